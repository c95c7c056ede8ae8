"""From the headers of one TIFF file, in any dialect, to the list of its images."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.io.cameras import imagej
from xsync.io.cameras.ome import OmeHeaders
from xsync.io.cameras.scanimage import scanimage_stack
from xsync.io.cameras.tiff_pages import (
    COLOURS,
    Page,
    Stack,
    along,
    directories,
    images_of,
    opened,
    tag_texts,
    time_axis_of,
)
from xsync.io.files import COPY_AGAIN, files_in
from xsync.io.pieces import RawFrames
from xsync.model.errors import optional, refusal

MAX_FRAME_BYTES = 2**30
STACK = "a stack of (frames, y, x)"
_MICRO_MANAGER = 51123
_ELAPSED = re.compile(r'"ElapsedTime-ms"\s*:\s*"?(\d+\.?\d*(?:[eE]\d+)?)')


def read_stack(file: Path, headers: OmeHeaders) -> Stack:
    """Read a file's headers, and refuse it if they promise more than it holds."""
    with opened(file) as tiff:
        pages, first = directories(tiff, file), tiff.pages.first
        if first.bitspersample % 8:
            optional("imagecodecs", "tiff", f"Reading {first.bitspersample}-bit TIFF files")
        header, dtype = tiff.imagej_metadata or {}, np.dtype(first.dtype)
        separate, depth, *shape = first.shaped
        if depth > 1:
            raise refusal(STACK, f"volumes as pages in {file}", "Save a page for each image.")
        calibration = imagej.Calibration.of(header, dtype, file)
        page = Page(file, (separate, *shape), dtype.newbyteorder(tiff.byteorder).str, calibration)
        _require_room(tiff, page, 1, 1)
        stack = _micro_manager(tiff, page) if tiff.is_mmstack else None
        if stack is None and tiff.is_ome:
            stack = headers.stack(tiff, page, pages)
        if stack is None and not header:
            stack = scanimage_stack(tiff, page, pages)
        stack = stack or _from_series(tiff, page)
        images = stack.images
        if np.isnan(images["time"]).all() and len(images) == len(pages):
            images["time"] = _elapsed(tiff, pages)[np.argsort(np.argsort(images["at"]))]
        return replace(
            stack,
            images=_with_colours(images, page),
            interval=stack.interval or imagej.frame_interval(header),
            pixel_size=stack.pixel_size or imagej.pixel_size(header, first),
        )


def _with_colours(images: Array, page: Page) -> Array:
    """Give each colour of a page a channel. Many of them in a lone page are frames."""
    if (count := page.shape[0] * page.shape[3]) == 1:
        return images
    images = np.repeat(images, count)
    images["sample"] = np.arange(len(images)) % count
    images["c"] = images["c"] * count + images["sample"]
    return along(images, "c") if len(images) == page.shape[0] > COLOURS else images


def _elapsed(tiff: Any, pages: Array) -> Array:
    """Return the seconds that Micro-Manager notes with each image, or NaN."""
    if _MICRO_MANAGER in tiff.pages.first.tags:
        texts = tag_texts(tiff, pages, _MICRO_MANAGER)
    elif len(pages) == 1:
        texts = iter([str((tiff.imagej_metadata or {}).get("Info"))])
    else:
        return np.full(len(pages), np.nan)
    return np.array([float(at[1]) / 1e3 if at else np.nan for at in map(_ELAPSED.search, texts)])


def _micro_manager(tiff: Any, page: Page) -> Stack | None:
    """Follow Micro-Manager's index, which lists the images that were taken, in any order."""
    index = np.asarray(tiff.micromanager_metadata["IndexMap"], np.int64)
    if not len(index := index[index[:, 4] > 0]):
        return None
    channel, plane, frame, position, pages = index.T
    if np.ptp(position):
        received = f"{len(set(position))} stage positions in {page.file}"
        raise refusal("one movie", received, "Save each in a file of its own.")
    summary = tiff.micromanager_metadata["Summary"]
    sizes = [int(values.max()) + 1 for values in (frame, plane, channel)]
    images = images_of(frame, plane, channel, pages, time=_elapsed(tiff, pages))
    images = along(images, time_axis_of(*sizes)) if int(summary.get("Frames", 1)) < 2 else images
    # At 4 GB, run.ome.tif continues in run_1.ome.tif.
    file = page.file
    first = file.with_name(re.sub(r"_\d+(?=(\.ome)?\.tif$)", "", file.name))
    first = first if "_MMStack" in first.name and first.is_file() else file
    pattern = re.escape(re.sub(r"(\.ome)?\.tif$", "", first.name)) + r"(_\d+)?(\.ome)?\.tif"
    others = files_in(file.parent, (".tif",)) if "_MMStack" in file.name else []
    further = [other for other in others if other != file and re.fullmatch(pattern, other.name)]
    side = float(summary.get("PixelSize_um") or 0) / 1e3
    shown = f"axes TZCYX and shape {(*sizes, *page.shape[1:3])}"
    return Stack(
        page,
        images,
        shown,
        first if further else None,
        further,
        None,
        (side, side) if side else None,
    )


def _from_series(tiff: Any, page: Page) -> Stack:
    """Take the axes that tifffile finds. Blocks that were appended to a file follow each other."""
    file = page.file
    series = [s for s in tiff.series if not s.keyframe.is_reduced] or tiff.series
    if any(s.keyframe.shaped != tiff.pages.first.shaped for s in series):
        raise refusal("frames of one size", f"several in {file}", "Save one stack in each file.")
    if any(s.dtype != series[0].dtype for s in series):
        raise refusal("frames of one type", f"several in {file}", "Save one stack in each file.")
    blocks, count = [], 0
    for block in series:
        blocks.append(_block(tiff, block, page))
        blocks[-1]["t"] += count
        count = blocks[-1]["t"].max() + 1
    images = np.concatenate(blocks)
    if len(series) > 1 and count == len(images) and not images["raw"].any():
        # tifffile sorts pages of different compression into different series.
        images["at"].sort()
    claimed = (tiff.imagej_metadata or {}).get("images", 0) // page.shape[0]
    for described in tiff.shaped_metadata or ():
        claimed = max(claimed, described["shape"][0] if described.get("truncated") else 0)
    _require_room(tiff, page, len(images), claimed)
    return Stack(page, images, f"axes {series[0].axes} and shape {series[0].shape}")


def _block(tiff: Any, series: Any, page: Page) -> Array:
    sizes = _outer_axes(series, page)
    count = math.prod(sizes.values())
    _require_room(tiff, page, count, count)
    index = dict(zip(sizes, np.unravel_index(np.arange(count), tuple(sizes.values())), strict=True))
    if raw := series.dataoffset is not None:
        frames = RawFrames(page.file, series.dataoffset, page.shape, page.stored)
        frames.require(count)
        at = series.dataoffset + frames.frame_bytes * np.arange(count)
    else:
        own = [p for p in series if p is not None and p.parent is tiff]
        # Pages that tifffile takes from an index have pixels but no directory.
        raw = series.keyframe.is_final and not all(p.offset for p in own)
        at = np.array([p.dataoffsets[0] if raw else p.offset for p in own])
        _require_room(tiff, page, len(at), count)
    images = images_of(index["t"], index["z"], index["c"], at[:count], raw)
    return along(images, time_axis_of(*(sizes[axis] for axis in "tzc")))


def _outer_axes(series: Any, page: Page) -> dict[str, int]:
    """Return the frames, planes and channels over which the pages run, the slowest first."""
    axes = [(a, n) for a, n in zip(series.axes, series.shape, strict=True) if n > 1]
    inner = [n for n in page.shape if n > 1]
    outer, own = axes[: len(axes) - len(inner)], axes[len(axes) - len(inner) :]
    names = [axis.lower() for axis, _ in outer]
    # Axes without a name follow ImageJ's order, in which one beside time is the channel.
    free = [axis for axis in ("tzc" if len(outer) > 2 else "tc") if axis not in names]
    names = [free.pop(0) if a not in "tzc" and free and a in "iqs" else a for a in names]
    names = ["t"] if len(names) == 1 and names[0] not in "zc" else names
    image = "".join(axis for axis, _ in own if axis not in "SC")
    if (
        [n for _, n in own] != inner
        or page.shape[3] > COLOURS
        or not (image.endswith("YX") or "Q" in image or min(page.shape[1:3]) == 1)
        or len(set(names) & set("tzc")) < len(names)
    ):
        received = f"axes {series.axes} and shape {series.shape} in {page.file}"
        raise refusal(STACK, received, "Leave that file out, or save it with time first.")
    sizes = dict(zip(names, (n for _, n in outer), strict=True))
    return sizes | {axis: 1 for axis in "tzc" if axis not in sizes}


def _require_room(tiff: Any, page: Page, held: int, claimed: int) -> None:
    """Refuse a header that promises more than the file can hold."""
    first, size = tiff.pages.first, tiff.filehandle.size
    frame = math.prod(page.shape) * first.bitspersample / 8
    # Even a compressed frame takes a byte.
    needed = held * (frame if first.compression == 1 else 1)
    if claimed > held or frame > MAX_FRAME_BYTES or needed > size:
        frames = f"{max(held, claimed):,} frames of {page.shape[1]:,} × {page.shape[2]:,}"
        raise refusal(
            f"the {frames} that its header states", f"{size:,} bytes in {page.file}", COPY_AGAIN
        )
