"""Carrying a mask from one grid of pixels to another."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.recording import Data

# Labels may be off by this share of a pixel, as those in float32 are.
_SLACK = 1e-3
_PIXELS = ("", "1", "px", "pixel", "pixels")


def spacing(labels: Array) -> float:
    """Return the least distance between labels; zero if there is only one."""
    steps = np.diff(np.unique(labels))
    return float(steps.min()) if steps.size else 0.0


def unit_of(axis: xr.DataArray) -> str:
    """Return the unit of some labels; without one they count pixels."""
    unit = str(axis.attrs.get("units", ""))
    return "pixels" if unit.lower() in _PIXELS else unit


def carried(mask: Array, old: Sequence[Array], new: Sequence[Array]) -> Array:
    """Return the pixels of a new (y, x) grid that a mask covers by at least half."""
    rows, columns = (_shares(*axes) for axes in zip(old, new, strict=True))
    return np.asarray(rows @ mask.astype(float) @ columns.T >= 0.5 - _SLACK)


def _shares(old: Array, new: Array) -> Array:
    """Return how much of each new pixel each old one covers, along one axis."""
    ours = spacing(old) or spacing(new) or 1.0
    width, apart = spacing(new) or ours, np.abs(new[:, None] - old)
    # Bins of an even size have their centres between pixels, so these were picked, as by [::2].
    if round(width / ours) % 2 == 0 and (apart.min(axis=1) < _SLACK * ours).all():
        width = min(width, ours)
    return np.asarray(np.clip((ours + width) / 2 - apart, 0, min(ours, width)) / width)


def camera_pixels(data: Data, dim: str) -> Array | None:
    """Return where labels lie in the frame as it was read, in pixels; None if they do not tell."""
    axis = data[dim]
    labels = axis.values.astype(float)
    stated = axis.attrs.get("pixel_size")
    if unit_of(axis) == "mm" and stated is None and "pixel_size" in data.attrs:
        stated = np.broadcast_to(data.attrs["pixel_size"], 2)["yx".index(dim)]
    step = spacing(labels)
    sizes = [stated if unit_of(axis) == "mm" else 1.0 if unit_of(axis) == "pixels" else None]
    # A binned axis does not start at zero, so here the step is that of the camera.
    sizes += [step if labels.min() == 0 else None]
    for size in filter(None, sizes):
        # The centre of a bin is on a pixel or halfway between two.
        if _is_whole(2 * labels / size) and _is_whole(step / size) and labels.min() >= 0:
            return np.asarray(np.round(2 * labels / size) / 2)
    return None


def _is_whole(values: Array | float) -> bool:
    return bool(np.abs(values - np.round(values)).max() < _SLACK)
