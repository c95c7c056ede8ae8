"""Block files of Optical Imaging's VDAQ."""

import re
import struct
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from xsync.io.arrays import from_array
from xsync.io.files import COPY_AGAIN, Paths, find_files, require_alike
from xsync.io.pieces import Piece, RawFrames, assemble
from xsync.io.pixels import PixelSize
from xsync.io.spikes.trains import with_trial_facts
from xsync.io.tables.sheet import TableFile
from xsync.io.tables.trial_table import Conditions, TrialTable, file_facts
from xsync.model.errors import refusal
from xsync.model.tables import Table
from xsync.progress import counted, with_progress

_TYPES = {11: "u1", 12: "<u2", 13: "<i4", 14: "<f4"}
_FIELDS = struct.Struct("<12xi12x6i")
# The C of a condition starts a word, unlike that of "rec1_".
_CONDITION = r"(?-i:(?<![A-Za-z])[Cc]|(?<=[a-z])C)(?P<condition>\d+)_"
_NAME = rf"(?:.*{_CONDITION}.*?|.*)(?<=_)E(?P<experiment>\d+)B(?P<block>\d+)"


@with_progress
def read_blk(
    paths: Paths,
    *,
    sampling_rate: float,
    start: float = 0.0,
    trials: TableFile | Table = None,
    conditions: Conditions = None,
    pixel_size: PixelSize = None,
) -> xr.Dataset:
    """Open VDAQ ``.BLK`` files lazily. Each stimulus in each file is a trial.

    Parameters
    ----------
    paths, conditions, pixel_size
        As in `read_tiff`.
    sampling_rate
        Frames a second, which the header does not reliably hold.
    start
        Time of the first frame in seconds.
    trials
        A table, or its path, with a row for each file or for each trial.

    Returns
    -------
    A Dataset with ``frames(trial, time, y, x)`` and, if the files have reference frames,
    ``background(trial, y, x)``. Trials have their ``file``, their ``stimulus`` within it (from
    zero), and from names like ``vsd_C03_0112_E01B007.BLK`` their ``condition``, ``experiment`` and
    ``block``. A folder's files come in natural order; ``.sortby("block")`` gives that of time.

    Notes
    -----
    If a file has room for one more frame per stimulus than its header states, the first is taken as
    the reference frame. 32-bit integers are read as signed.

    Examples
    --------
    >>> stack = xsync.read_blk("session/*.BLK", sampling_rate=110)  # doctest: +SKIP
    """
    files = find_files(paths, (".blk",), "VDAQ .BLK files")
    blocks = [_block(file) for file in counted(files)]
    require_alike(files, [block.kind for block in blocks], "block")
    first = blocks[0]
    places = [(block, stimulus) for block in blocks for stimulus in range(block.stimuli)]
    starts = [(block.raw, i * (block.count + block.reference)) for block, i in places]
    pieces = [[Piece(raw, first.count, at + first.reference)] for raw, at in starts]
    frames = assemble(pieces, (first.count, *first.raw.shape), first.raw.dtype, files)
    data = from_array(
        frames, sampling_rate=sampling_rate, start=start, name="frames", pixel_size=pixel_size
    )
    if first.reference:
        pieces = [[Piece(raw, 1, at)] for raw, at in starts]
        images = assemble(pieces, (1, *first.raw.shape), first.raw.dtype, files)[:, 0]
        data["background"] = (("trial", "y", "x"), images, {"long_name": "reference image"})
    table = None if trials is None else TrialTable.of(trials)
    each = (
        table is not None and len(files) < len(table) == len(places) and "file" not in table.columns
    )
    facts = _from_names(files) | file_facts(files, None if each else trials, conditions)
    facts = {name: np.repeat(v, [block.stimuli for block in blocks]) for name, v in facts.items()}
    facts = {"stimulus": np.array([stimulus for _, stimulus in places])} | facts
    return with_trial_facts(data, facts | (table.by_position() if table and each else {}))


@dataclass(frozen=True)
class _Block:
    raw: RawFrames
    count: int
    stimuli: int
    #: The frames before each stimulus's own: one or none.
    reference: int = 0

    @property
    def kind(self) -> str:
        frames = f"{self.count} frames of {self.raw.shape} {np.dtype(self.raw.dtype)}"
        return frames + " and a reference" * self.reference


def _block(file: Path) -> _Block:
    with file.open("rb") as opened:
        head, size = opened.read(_FIELDS.size), file.stat().st_size
    if len(head) < _FIELDS.size:
        raise refusal("a header", f"{size} bytes in {file}", COPY_AGAIN)
    offset, code, itemsize, width, height, count, stimuli = _FIELDS.unpack(head)
    for name, fits, value in (
        ("header length", offset >= _FIELDS.size, offset),
        ("sample type (11 to 14)", code in _TYPES, code),
        ("bytes per sample", itemsize == np.dtype(_TYPES.get(code)).itemsize, itemsize),
        ("width and height", min(width, height) > 0, (width, height)),
        ("number of frames and stimuli", min(count, stimuli) > 0, (count, stimuli)),
    ):
        if not fits:
            raise refusal(f"a valid {name}", f"{value} in the header of {file}", COPY_AGAIN)
    block = _Block(RawFrames(file, offset, (height, width), _TYPES[code]), count, stimuli)
    block.raw.require(count * stimuli)
    held, rest = divmod(size - offset, block.raw.frame_bytes)
    if rest or held not in (count * stimuli, (count + 1) * stimuli):
        expected = f"{stimuli} × {count} frames, or {count + 1} with a reference frame"
        raise refusal(expected, f"{held:,} and {rest:,} more bytes in {file}", COPY_AGAIN)
    return replace(block, reference=held // stimuli - count)


def _from_names(files: list[Path]) -> dict[str, np.ndarray]:
    """Return the numbers that VDAQ writes into a name, as far as every file has them."""
    matches = [re.fullmatch(_NAME, file.stem, re.I) for file in files]
    found = {
        key: [match and match[key] for match in matches]
        for key in ("condition", "experiment", "block")
    }
    return {key: np.array(values, int) for key, values in found.items() if all(values)}
