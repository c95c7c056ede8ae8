"""Spatial smoothing."""

from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import serial
from xsync.imaging.blockwise import Same, replaced
from xsync.imaging.images import Images, blurred
from xsync.model.errors import positive, refusal
from xsync.progress import with_progress


@with_progress
def smooth_pixels(
    data: Same, sigma: float | tuple[float, float], *, mask: Any = None, var: str | None = None
) -> Same:
    """Smooth each image with a Gaussian, over the pixels that were recorded and are in the mask.

    Each pixel becomes ``Σ g v x / Σ g v``, with g the Gaussian out to 4 sigma and v one for a
    pixel that counts. So borders do not darken, and nothing leaks in from outside the mask.
    Neighbours then share their noise, and are coherent up to about 4 sigma apart for that reason.

    Parameters
    ----------
    data
        A stack or a map over ``y`` and ``x``.
    sigma
        The standard deviation in pixels, whatever the labels; or one for y and one for x.
    mask
        A boolean map. Pixels outside it become NaN.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    The data in its own units. A NaN pixel stays NaN and spoils no other.

    Examples
    --------
    >>> image = xr.DataArray([[2.0, 2, np.nan], [2, 2, 2]], dims=("y", "x"))
    >>> image.sync.smooth_pixels(1).values
    array([[ 2.,  2., nan],
           [ 2.,  2.,  2.]])
    """
    images = Images.of(data, var, mask)
    sides: Any = sigma if np.ndim(sigma) else (sigma, sigma)
    if len(sides) != 2:
        raise refusal("sigma to be one number or two", repr(sigma), "Write sigma=(y, x).")
    y, x = (positive("sigma", side, "pixels") for side in sides)
    kernel = partial(_smoothed, (y, x), images.precision)
    values = images.apply("smooth-pixels", kernel, images.precision)
    return replaced(data, images.array, values, {"smoothing_sigma": y if y == x else [y, x]})


@serial()
def _smoothed(sigma: tuple[float, float], dtype: Any, images: Array, inside: Array) -> Array:
    if images.dtype.kind == "f" and np.isinf(images).any():
        has_gaps(images[..., inside])
    return blurred(images, inside, sigma, dtype)
