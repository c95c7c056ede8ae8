"""Where the pages of a TIFF file lie, what each shows, and reading them later."""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.io.cameras.imagej import Calibration
from xsync.io.files import COPY_AGAIN, reading
from xsync.io.pieces import RawFrames
from xsync.model.errors import optional, refusal

#: One grey image: its frame, plane and channel; the byte at which its page starts (the pixels if
#: ``raw``, and else the directory); its place among the page's colours; and its time in seconds.
IMAGE = np.dtype(
    [
        ("t", int),
        ("z", int),
        ("c", int),
        ("at", int),
        ("raw", bool),
        ("sample", int),
        ("time", float),
    ]
)
#: Up to this many values of a pixel are colours, even where nothing else could be time.
COLOURS = 4


@dataclass(frozen=True)
class Page:
    """The form that all pages of a file share."""

    file: Path
    #: Separate colours, y, x, interleaved colours.
    shape: tuple[int, ...]
    #: With the file's byte order.
    stored: str
    calibration: Calibration | None = None

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values once they are read."""
        stored = np.dtype(self.stored).newbyteorder("=")
        return stored if self.calibration is None else self.calibration.dtype

    @property
    def units(self) -> str | None:
        """The unit of the values, if they are calibrated."""
        return None if self.calibration is None else self.calibration.units


@dataclass(frozen=True)
class Stack:
    """A file's images, as its headers describe them."""

    page: Page
    images: Array
    #: The axes in the file's own words, for messages.
    shown: str
    #: The first file of the acquisition, where the header places this file among several.
    acquisition: Path | None = None
    #: The acquisition's files that hold further frames of the same channels and planes.
    further: Sequence[Path] = ()
    #: Seconds from frame to frame, and millimetres from pixel to pixel along (y, x).
    interval: float | None = None
    pixel_size: tuple[float, float] | None = None

    @property
    def file(self) -> Path:
        """The file that holds the images."""
        return self.page.file

    @property
    def is_still(self) -> bool:
        """Whether there is one moment only."""
        return bool((self.images["t"] == self.images["t"][0]).all())


def images_of(t: Any, z: Any, c: Any, at: Any, raw: Any = False, time: Any = np.nan) -> Array:
    """Return a row of `IMAGE` for each page."""
    images = np.zeros(len(at), IMAGE)
    for name, values in {"t": t, "z": z, "c": c, "at": at, "raw": raw, "time": time}.items():
        images[name] = values
    return images


def time_axis_of(frames: int, planes: int, channels: int) -> str:
    """Return the axis that is time. ImageJ calls frames slices, and tifffile channels."""
    if frames > 1:
        return "t"
    return "z" if planes > 1 else "c" if channels > COLOURS else "t"


def along(images: Array, axis: str) -> Array:
    """Return the images with ``axis`` as their time."""
    if axis != "t":
        images = images.copy()
        images["t"], images[axis] = images[axis].copy(), 0
    return images


@contextmanager
def opened(file: Path) -> Iterator[Any]:
    """Open a file. tifffile's guess at where ScanImage's pages lie can lose the last one."""
    tifffile = optional("tifffile", "tiff", "Reading TIFF files")
    with reading(file, "a TIFF file"), tifffile.TiffFile(file, is_scanimage=False) as tiff:
        yield tiff


def page_at(tiff: Any, directory: int) -> Any:
    """Read one page's tags without passing through the pages before it."""
    tiff.filehandle.seek(int(directory))
    return type(tiff.pages.first)(tiff, index=1)


def _entries(tiff: Any, directory: int) -> tuple[bytes, bytes]:
    """Return the tags of a directory and its link to the next, as far as the file has them."""
    form, handle = tiff.tiff, tiff.filehandle
    handle.seek(directory)
    head = handle.read(form.tagnosize)
    count = struct.unpack(form.tagnoformat, head)[0] if len(head) == form.tagnosize else 0
    return handle.read(min(count, 4096) * form.tagsize), handle.read(form.offsetsize)


def directories(tiff: Any, file: Path) -> Array:
    """Return where each page's tags are. tifffile reads a file cut short as a shorter movie."""
    found: dict[int, None] = {}
    at, size = tiff.pages.first.offset, tiff.filehandle.size
    while 0 < at < size and at not in found:
        found[at] = None
        link = _entries(tiff, at)[1]
        whole = len(link) == tiff.tiff.offsetsize
        at = struct.unpack(tiff.tiff.offsetformat, link)[0] if whole else size
    if not at:
        last = page_at(tiff, next(reversed(found))) if len(found) > 1 else tiff.pages.first
        if max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True))) <= size:
            return np.array(list(found))
    raise refusal("a whole TIFF file", f"{file}, which breaks off at page {len(found)}", COPY_AGAIN)


def tag_texts(tiff: Any, pages: Array, code: int) -> Iterator[str]:
    """Yield one tag's text on each page, several times faster than reading all tags."""
    form = tiff.byteorder + ("HHQQ" if tiff.is_bigtiff else "HHII")
    for directory in pages.tolist():
        text = b""
        for tag, _, count, at in struct.iter_unpack(form, _entries(tiff, directory)[0]):
            if tag == code and tiff.tiff.offsetsize < count <= tiff.filehandle.size - at:
                tiff.filehandle.seek(at)
                text = tiff.filehandle.read(count)
                break
        yield text.decode("latin-1")


def places(tiff: Any, pages: Array) -> tuple[Array, bool]:
    """Return where to read each page, and whether that is at pixels which need no decoding."""
    first, last = tiff.pages.first, page_at(tiff, pages[-1])
    at = first.dataoffsets[0] + first.nbytes * np.arange(len(pages))
    if first.is_final and last.is_final and last.dataoffsets[0] == at[-1]:
        return at, True
    return pages, False


@dataclass(frozen=True)
class Frames:
    """Images in the order of time, and for each its file's position in ``pages``."""

    pages: tuple[Page, ...]
    owners: Array
    images: Array

    def part(self, start: int, stop: int) -> "Frames":
        """Return some of the frames, with only the files that hold them."""
        used, owners = np.unique(self.owners[start:stop], return_inverse=True)
        return Frames(tuple(self.pages[i] for i in used), owners, self.images[start:stop])

    def __call__(self, start: int, stop: int) -> Array:
        """Read frames ``start`` to ``stop``."""
        frames = np.empty((stop - start, *self.pages[0].shape[1:3]), self.pages[0].dtype)
        for owner in np.unique(self.owners[start:stop]):
            rows = start + np.flatnonzero(self.owners[start:stop] == owner)
            page, images = self.pages[owner], self.images[rows]
            stored = (_raw if images["raw"].all() else _decoded)(page, images)
            for row, sample, values in zip(
                rows.tolist(), images["sample"].tolist(), stored, strict=True
            ):
                separate, interleaved = divmod(sample, page.shape[3])
                grey = values.reshape(page.shape)[separate, :, :, interleaved]
                frames[row - start] = grey if page.calibration is None else page.calibration(grey)
        return frames


def _raw(page: Page, images: Array) -> Iterator[Array]:
    size = RawFrames(page.file, 0, page.shape, page.stored).frame_bytes
    for run in np.split(images["at"], np.flatnonzero(np.diff(images["at"]) != size) + 1):
        yield from RawFrames(page.file, int(run[0]), page.shape, page.stored)(0, len(run))


def _decoded(page: Page, images: Array) -> Iterator[Array]:
    with opened(page.file) as tiff:
        for image in images:
            if image["raw"]:
                yield from _raw(page, image[None])
                continue
            values = page_at(tiff, image["at"]).asarray(maxworkers=1)
            if values.size != math.prod(page.shape) or values.dtype.str[1:] != page.stored[1:]:
                expected = f"frames of {page.shape[1:3]} {np.dtype(page.stored).name}"
                received = f"{values.shape} {values.dtype} in {page.file}"
                raise refusal(expected, received, "The file is damaged or has changed.")
            yield values
