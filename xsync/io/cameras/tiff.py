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
from xsync.io.spikes.trains import with_trial_facts
from xsync.io.tables.sheet import TableFile
from xsync.io.tables.trial_table import Conditions, file_facts
from xsync.model.errors import listing, optional, positive, refusal, warn
from xsync.model.tables import Table

MAX_FRAME_BYTES = 2**30
_STACK, _GREY = "a stack of (frames, y, x)", "Leave that file out, or save it as a grey stack."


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
        by a ``file`` column or any other that names them all, or else in order.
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
        if page.bitspersample % 8:
            optional("imagecodecs", "tiff", f"Reading {page.bitspersample}-bit TIFF files")
        _require_one_movie(tiff, file)
        # An OME header may describe all the files of a set, of which this trial is one.
        alone = len(series) == 1 and not series[0].is_multifile
        pages = (len(tiff.pages), *page.shape) if tiff.pages.is_multipage else page.shape
        shape = series[0].shape if alone else pages
        if len(shape) != 3:
            raise refusal(_STACK, f"shape {shape} in {file}", _GREY)
        dtype, offset = np.dtype(page.dtype), series[0].dataoffset if alone else None
        _require_claims(tiff, file, shape)
        if offset is None:
            return _Stack(tuple(shape), dtype, _Pages(file, tuple(shape)))
        raw = RawFrames(file, offset, tuple(shape[1:]), dtype.newbyteorder(tiff.byteorder).str)
    raw.require(shape[0])
    return _Stack(tuple(shape), dtype, raw)


def _require_one_movie(tiff: Any, file: Path) -> None:
    """Refuse colours, planes and positions, whose pages would pass for further frames."""
    own = [s for s in tiff.series if not tiff.is_ome or _pages_in(s, tiff)] or tiff.series
    for series in own:
        if series.ndim > 3 or not series.axes.endswith("YX"):
            raise refusal(_STACK, f"axes {series.axes} and shape {series.shape} in {file}", _GREY)
    if not tiff.is_ome:
        return
    if len(own) > 1 and any(series.ndim == 3 for series in own):
        received = f"{len(own)} OME images in {file}"
        raise refusal("one movie", received, "Save each in a file of its own.")
    # tifffile fills in zeros for the frames of a recording that was stopped early.
    if not own[0].is_multifile and (held := _pages_in(own[0], tiff)) < len(own[0]):
        fix = "Save the frames that were recorded as a new stack."
        raise refusal(f"the {len(own[0]):,} frames of its header", f"{held:,} in {file}", fix)


def _pages_in(series: Any, tiff: Any) -> int:
    return sum(page is not None and page.parent is tiff for page in series)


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
                # Read together, all pages would be decoded as the first one is.
                pages = (tiff.pages.get(i) for i in range(start, stop))
                frames = np.stack([page.asarray(maxworkers=1) for page in pages])
            else:
                frames = tiff.asarray(maxworkers=1)[start:stop]
        if frames.size != (stop - start) * math.prod(self.shape[1:]):
            fix = "The file is damaged or has changed; read it again."
            raise refusal(f"shape {self.shape} in {self.file}", str(frames.shape), fix)
        return np.asarray(frames)
