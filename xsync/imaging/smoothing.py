"""Spatial smoothing."""

from functools import partial
from typing import Any

import numpy as np

from xsync.engine.memory.budget import Budget
from xsync.engine.memory.chains import Step, chained
from xsync.engine.memory.tiles import is_lazy
from xsync.imaging.blockwise import Same, as_dask, as_given, chunks_of_frames, replaced
from xsync.imaging.images import Images, blur_in_place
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
    given, kernel = images.array.data, partial(blur_in_place, (y, x))
    whole, budget = (given.ndim - 2, given.ndim - 1), Budget.current(lazy=is_lazy(given))
    step = Step("smooth-pixels", kernel, images.precision, whole, (images.inside,))
    array = as_dask(given, whole)
    values = as_given(chained(step, array, chunks_of_frames(array, budget), budget), given)
    return replaced(data, images.array, values, {"smoothing_sigma": y if y == x else [y, x]})
