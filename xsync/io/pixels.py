"""The size of a movie's pixels, which puts ``y`` and ``x`` in millimetres."""

from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsync.model.errors import listing, positive, refusal

#: Millimetres from one pixel to the next, or those along (y, x).
PixelSize: TypeAlias = float | tuple[float, float] | None
_PREFIXES = {"nano": 1e-6, "micro": 1e-3, "milli": 1.0, "centi": 10.0, "deci": 100.0, "": 1e3}
#: The units of length that files state, as symbols and as words.
MILLIMETRES = {"nm": 1e-6, "mm": 1.0, "cm": 10.0, "dm": 100.0, "m": 1e3}
MILLIMETRES |= dict.fromkeys(("um", "µm", "μm", "\\u00b5m", "micron", "microns"), 1e-3)
MILLIMETRES |= {
    prefix + word: size
    for prefix, size in _PREFIXES.items()
    for word in ("meter", "meters", "metre", "metres")
}


def with_pixel_size(
    data: xr.Dataset, pixel_size: PixelSize, stated: tuple[float, float] | None = None
) -> xr.Dataset:
    """Label ``y`` and ``x`` in millimetres from the first pixel, if ``pixel_size`` is given.

    ``stated`` is the file's own figure in millimetres along (y, x). It becomes the attribute
    ``pixel_size`` and changes no label, since a microscope is often not calibrated.
    """
    if stated is not None and np.isfinite(stated).all() and min(stated) > 0:
        y, x = map(_tidy, stated)
        data = data.assign_attrs(pixel_size=y if y == x else [y, x])
    if pixel_size is None:
        return data
    if not {"y", "x"} <= set(data.dims):
        fix = "Name the axes of the image so, or leave pixel_size= out."
        raise refusal("dimensions 'y' and 'x' with pixel_size=", listing(data.dims), fix)
    given: Any = pixel_size
    sides = list(given) if np.ndim(given) else [given, given]
    if len(sides) != 2:
        raise refusal("one pixel size, or (y, x)", repr(pixel_size), "Give millimetres.")
    for dim, side in zip("yx", sides, strict=True):
        # Rounded, so that .sel(x=0.15) finds the fourth pixel of 0.05 mm.
        labels = np.round(np.arange(data.sizes[dim]) * positive("pixel_size", side, "mm"), 12)
        # The camera's pixel stays known through cropping and binning, for regions from files.
        data = data.assign_coords({dim: (dim, labels, {"units": "mm", "pixel_size": float(side)})})
    y, x = map(float, sides)
    return data.assign_attrs(pixel_size=y if y == x else [y, x])


def _tidy(value: float) -> float:
    return float(f"{value:.7g}")
