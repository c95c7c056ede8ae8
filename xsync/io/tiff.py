"""Image stacks with one TIFF file for each trial."""

import math
import os
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import from_array
from xsync.io.files import COPY_AGAIN, Paths, find_files, reading, require_alike
from xsync.io.pieces import Piece, RawFrames, Read, assemble
from xsync.io.tables import TableFile
from xsync.io.trains import with_trial_facts
from xsync.io.trial_table import Conditions, file_facts
from xsync.model.errors import listing, optional, positive, refusal, warn
from xsync.model.tables import Table

MAX_FRAME_BYTES = 2**30


def read_tiff(
    paths: Paths,
    *,
    sampling_rate: float,
    start: float = 0.0,
    trials: TableFile | Table = None,
    conditions: Conditions = None,
) -> xr.Dataset:
    r"""Open TIFF stacks lazily, one file for each trial. Only their headers are read now.

    Parameters
    ----------
    paths
        A list of files, kept in that order; or a folder or a pattern such as ``"run/*.tif"``,
        taken in natural order (2 before 10). A folder's single images, such as a mask, are left
        out with a warning.
    sampling_rate
        Frames a second.
    start
        Time of the first frame in seconds.
    trials
        A table, or its path, whose columns become coordinates. Its rows are matched to the files
        by a ``file`` column, or else in order.
    conditions
        Facts in the files' names: a pattern for each condition, ``{"blank": "NO*", ...}``, or a
        regular expression whose named groups become coordinates.

    Returns
    -------
    A Dataset with ``frames(trial, time, y, x)`` and each trial's ``file`` name.

    Examples
    --------
    >>> import tifffile
    >>> for name in ("grating_10.tif", "grating_2.tif", "blank_1.tif"):
    ...     tifffile.imwrite(folder / name, np.zeros((20, 8, 8), "uint16"))
    >>> stack = xsync.read_tiff(folder, sampling_rate=100, conditions=r"(?P<kind>\w+)_(?P<run>\d+)")
    >>> stack.kind.values.tolist(), stack.run.values.tolist()
    (['blank', 'grating', 'grating'], [1, 2, 10])
    """
    positive("sampling_rate", sampling_rate, "hertz")
    files = find_files(paths, (".tif", ".tiff"), "TIFF files")
    if isinstance(paths, str | os.PathLike) and Path(paths).expanduser().is_dir():
        files = _without_stills(files)
    stacks = [_stack(file) for file in files]
    require_alike(files, [f"{stack.shape} of {stack.dtype}" for stack in stacks], "stack")
    pieces = [[Piece(stack.read, stack.shape[0])] for stack in stacks]
    frames = assemble(pieces, stacks[0].shape, stacks[0].dtype, files)
    data = from_array(frames, sampling_rate=sampling_rate, start=start, name="frames")
    return with_trial_facts(data, file_facts(files, trials, conditions))


@dataclass(frozen=True)
class _Stack:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Read


def _open(file: Path) -> Any:
    return optional("tifffile", "tiff", "Reading TIFF files").TiffFile(file)


def _without_stills(files: list[Path]) -> list[Path]:
    """Leave out the masks and snapshots that lie in a folder beside its movies."""
    stills = [file for file in files if _is_still(file)]
    if len(stills) == len(files):
        received = f"only single images in {files[0].parent}"
        raise refusal("a stack for each trial", received, "Join each trial's frames in one file.")
    if stills:
        names = listing(file.name for file in stills)
        warn(f"Single images are not trials, so these are left out: {names}.")
    return [file for file in files if file not in stills]


def _is_still(file: Path) -> bool:
    with reading(file, "a TIFF file"), _open(file) as tiff:
        if tiff.pages.is_multipage or tiff.series[0].shape != tiff.pages[0].shape:
            return False
        _require_whole(tiff, file)
        _require_claims(tiff, file, (1, tiff.pages[0].imagelength, tiff.pages[0].imagewidth))
        return str(tiff.series[0].axes) in ("YX", "YXS")


def _stack(file: Path) -> _Stack:
    with reading(file, "a TIFF file"), _open(file) as tiff:
        _require_whole(tiff, file)
        page, series = tiff.pages[0], tiff.series
        shape = series[0].shape if len(series) == 1 else (len(tiff.pages), *page.shape)
        if page.bitspersample % 8:
            optional("imagecodecs", "tiff", f"Reading {page.bitspersample}-bit TIFF files")
        if len(shape) != 3 or series[0].axes.endswith("S"):
            fix = "Leave that file out, or save it as a grey stack."
            raise refusal("a stack of (frames, y, x)", f"shape {shape} in {file}", fix)
        dtype, offset = np.dtype(page.dtype), series[0].dataoffset if len(series) == 1 else None
        _require_claims(tiff, file, shape)
        if offset is None:
            return _Stack(tuple(shape), dtype, _Pages(file, tuple(shape)))
        raw = RawFrames(file, offset, tuple(shape[1:]), dtype.newbyteorder(tiff.byteorder).str)
    raw.require(shape[0])
    return _Stack(tuple(shape), dtype, raw)


def _require_whole(tiff: Any, file: Path) -> None:
    """Refuse a file that is cut short, which tifffile would read as a shorter movie."""
    count, size = len(tiff.pages), tiff.filehandle.size
    last = tiff.pages[count - 1]
    ends = [start + n for start, n in zip(last.dataoffsets, last.databytecounts, strict=True)]
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    ended = len(link) == tiff.tiff.offsetsize and not struct.unpack(tiff.tiff.offsetformat, link)[0]
    if not ended or max(ends) > size:
        raise refusal("a whole TIFF file", f"{file}, which breaks off at page {count}", COPY_AGAIN)


def _require_claims(tiff: Any, file: Path, shape: tuple[int, ...]) -> None:
    """Refuse a header that promises more than the file can hold."""
    page = tiff.pages[0]
    claimed = (tiff.imagej_metadata or {}).get("images", shape[0])
    for described in tiff.shaped_metadata or ():
        claimed = max(claimed, described["shape"][0] if described.get("truncated") else 0)
    frame = math.prod(shape[1:]) * page.bitspersample / 8
    room = tiff.filehandle.size if page.compression == 1 else math.inf
    if claimed > shape[0] or frame > MAX_FRAME_BYTES or frame * shape[0] > room:
        expected = f"the {claimed:,} frames of {shape[1]:,} × {shape[2]:,} that its header states"
        raise refusal(expected, f"{tiff.filehandle.size:,} bytes in {file}", COPY_AGAIN)
    if len(tiff.series) > 1 and any(s.shape[-2:] != shape[1:] for s in tiff.series):
        raise refusal("frames of one size", f"several in {file}", "Save one stack in each file.")


@dataclass(frozen=True)
class _Pages:
    """Frames that are compressed, packed or scattered, which tifffile has to decode."""

    file: Path
    shape: tuple[int, ...]

    def __call__(self, start: int, stop: int) -> Array:
        with reading(self.file, "a TIFF file"), _open(self.file) as tiff:
            if len(tiff.pages) == self.shape[0]:
                frames = tiff.asarray(key=slice(start, stop), maxworkers=1)
            else:
                frames = tiff.asarray(maxworkers=1)[start:stop]
        if frames.size != (stop - start) * math.prod(self.shape[1:]):
            fix = "The file is damaged or has changed; read it again."
            raise refusal(f"shape {self.shape} in {self.file}", str(frames.shape), fix)
        return np.asarray(frames)
