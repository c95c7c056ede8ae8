"""Reading ImageJ's ROI files and mask images."""

import struct
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.imaging.drawing.shapes import enclosed
from xsync.model.errors import listing, optional, refusal

_AREAS = ("POLYGON", "RECT", "OVAL", "FREEHAND", "TRACED")


def is_imagej(path: Path) -> bool:
    """Whether a path names ImageJ's outlines, or one of them inside an archive."""
    return path.suffix.lower() in (".roi", ".zip") or _in_archive(path)


def _in_archive(path: Path) -> bool:
    return path.parent.suffix.lower() == ".zip" and not path.parent.is_dir()


def imagej_mask(path: Path, rows: Array, columns: Array) -> Array:
    """Return which pixels of some rows and columns lie in any outline of a file."""
    roifile = optional("roifile", "imagej", "Reading ImageJ's ROI files")
    # ImageJ counts from the corner of the first pixel.
    y, x = rows[:, None] + 0.5, columns + 0.5
    mask = np.zeros((len(rows), len(columns)), bool)
    for name, content in _entries(path).items():
        try:
            outline = roifile.ImagejRoi.frombytes(content)
            paths = outline.coordinates(multi=True)
        except (ValueError, TypeError, RuntimeError, IndexError, struct.error) as error:
            fix = "Save it again from ImageJ, or as an image with Edit > Selection > Create Mask."
            raise refusal("an ImageJ ROI", f"{name!r} ({error})", fix) from error
        if outline.roitype.name not in _AREAS:
            received = f"{name!r}, which is of the kind {outline.roitype.name.lower()}"
            fix = "Draw an area, or name one ROI of an archive, as in file='RoiSet.zip/V1.roi'."
            raise refusal("an ROI that encloses an area", received, fix)
        if outline.options & roifile.ROI_OPTIONS.SPLINE_FIT:
            fix = "Its file lacks the curve. Apply Edit > Selection > Interpolate, and save again."
            raise refusal("an ROI with straight edges", f"the spline {name!r}", fix)
        if outline.roitype.name in ("RECT", "OVAL") and outline.multi_coordinates is None:
            mask |= _in_box(outline, y, x)
        else:
            # The inner paths of a composite are its holes.
            parts = [enclosed(y, x, np.asarray(path, float)[:, ::-1]) for path in paths]
            mask |= np.logical_xor.reduce(parts)
    return mask


def _entries(path: Path) -> dict[str, bytes]:
    if path.suffix.lower() != ".zip" and not _in_archive(path):
        return {path.name: path.read_bytes()}
    file = path.parent if _in_archive(path) else path
    try:
        with zipfile.ZipFile(file) as archive:
            # macOS adds a hidden twin of each file to an archive.
            names = [n for n in archive.namelist() if n.lower().endswith(".roi")]
            names = [n for n in names if not Path(n).name.startswith("._")]
            wanted = (path.name, f"{path.name}.roi")
            chosen = [n for n in names if file == path or Path(n).name in wanted]
            if not chosen:
                expected = "ROIs" if file == path else f"the ROI {path.name!r}"
                raise refusal(f"{expected} in {file.name}", listing(names), "Check the name.")
            return {name: archive.read(name) for name in chosen}
    except zipfile.BadZipFile as error:
        fix = "Save it again from ImageJ's ROI Manager."
        raise refusal("a zip archive", f"{file.name!r} ({error})", fix) from error


def _in_box(outline: Any, y: Array, x: Array) -> Array:
    """Fill a rectangle, whose corners may be rounded, or the oval inside it."""
    top, left = outline.top, outline.left
    height, width = outline.bottom - top, outline.right - left
    if outline.subpixelrect:
        top, left, height, width = outline.yd, outline.xd, outline.heightd, outline.widthd
    inside = (top < y) & (y <= top + height) & (left < x) & (x <= left + width)
    arc = np.inf if outline.roitype.name == "OVAL" else outline.rounded_rect_arc_size
    if not arc or not inside.any():
        return np.asarray(inside)
    dy, dx = (
        np.maximum(2 * np.abs(at - start - side / 2) - side + min(arc, side), 0) / min(arc, side)
        for at, start, side in ((y, top, height), (x, left, width))
    )
    return np.asarray(inside & (dy**2 + dx**2 <= 1))


def mask_image(path: Path) -> Array:
    """Return where an image is neither zero nor NaN, whatever colours it is shown in."""
    image, coloured = _pixels(path)
    image = np.nan_to_num(image)
    if coloured:
        opaque = image[..., -1] > 0 if image.shape[-1] in (2, 4) else True
        image = image[..., : 1 if image.shape[-1] == 2 else 3].max(axis=-1) * opaque
    if image.ndim != 2:
        fix = "Save a single image."
        raise refusal("one mask image", f"shape {image.shape} in {path.name!r}", fix)
    if len(levels := np.unique(image[image != 0])) > 1:
        fix = (
            "For an atlas or a grey image, load it and choose the pixels yourself, as in "
            "data.sync.roi(mask=image == 3)."
        )
        received = f"{path.name!r} with the values {listing(levels, 6)}"
        raise refusal("a mask image of zero and one other value", received, fix)
    return np.asarray(image != 0)


def _pixels(path: Path) -> tuple[Array, bool]:
    """Return an image's stored numbers, and whether the last axis holds colours."""
    if path.suffix.lower() in (".tif", ".tiff"):
        with optional("tifffile", "tiff", "Reading a TIFF mask").TiffFile(path) as file:
            image, axes = file.series[0].asarray(), file.series[0].axes
        image = np.moveaxis(image, axes.index("S"), -1) if "S" in axes else image
        leading = range(image.ndim - 2 - ("S" in axes))
        return image.squeeze(tuple(n for n in leading if image.shape[n] == 1)), "S" in axes
    from PIL import Image, UnidentifiedImageError

    try:
        with Image.open(path) as picture:
            image = np.asarray(picture)
    except UnidentifiedImageError as error:
        fix = "Load it yourself, and pass the booleans as mask=."
        expected = "an ImageJ .roi or .zip, or an image such as a TIFF or PNG"
        raise refusal(expected, repr(path.name), fix) from error
    return image, image.ndim == 3
