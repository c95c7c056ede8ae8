"""Smoothing correlograms along their lags."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import listing, positive, refusal
from xsync.model.results import REVERSAL
from xsync.model.time import time_axis
from xsync.progress import with_progress
from xsync.spikes.derived import along, as_result, derived

_FIVE_BINS = (0.05, 0.25, 0.40, 0.25, 0.05)


@with_progress
def smooth_correlogram(
    result: xr.DataArray, kernel: Sequence[float] | None = None, *, sigma: float | None = None
) -> xr.DataArray:
    """Replace each bin of a correlogram with a weighted mean of its neighbours.

    At the ends and beside a NaN, the mean is over the bins that exist. A NaN stays NaN, so masking
    a hole at lag zero keeps it from spreading.

    Parameters
    ----------
    result
        Correlograms over ``lag``.
    kernel
        An odd number of symmetric weights, one for each bin. By default (0.05, 0.25, 0.4, 0.25,
        0.05), which Kohn & Smith (2005) use on bins of 1 ms.
    sigma
        Instead of a kernel, a Gaussian's standard deviation in seconds, cut off at four of them.
        Dong et al. (2008) use 0.01.

    Returns
    -------
    A DataArray like ``result``. Its attribute ``smoothing`` lists the weights.

    Examples
    --------
    >>> ccg = xr.DataArray([0, 0, 0, 0, 100, 0, 0, 0, 0], {"lag": np.arange(-4, 5) / 1000})
    >>> ccg.sync.smooth_correlogram().values
    array([ 0.,  0.,  5., 25., 40., 25.,  5.,  0.,  0.])
    """
    result = as_result(result, "lag", "ccg")
    axis = time_axis(result, "lag")
    if sigma is None:
        weights = _checked(_FIVE_BINS if kernel is None else kernel)
    elif kernel is not None:
        raise refusal("one of kernel= and sigma=", "both", "Leave one out.")
    else:
        if positive("sigma", sigma, "seconds") > axis.duration:
            expected = f"sigma within the range of lags, {axis.duration:g} s"
            raise refusal(expected, f"{sigma:g} s", "Shorten it; all times are in seconds.")
        weights = gaussian_kernel(float(sigma) * axis.rate)

    def smooth(values: Array) -> tuple[Array]:
        from scipy.ndimage import convolve1d

        known = ~np.isnan(values)
        total = convolve1d(np.where(known, values, 0), weights, mode="constant")
        share = convolve1d(known.astype(float), weights, mode="constant")
        return (total / np.where(known & (share > 0), share, np.nan),)

    values = along(result, "lag", smooth, 1, keep=True)[0].transpose(*result.dims)
    total = np.convolve(np.ravel(result.attrs.get("smoothing", 1.0)), weights)
    attrs = {**result.attrs, REVERSAL: result.attrs.get(REVERSAL), "smoothing": total}
    return derived(result, values, result.name, attrs)


def gaussian_kernel(sigma: float) -> Array:
    """Return weights that add up to 1, out to four standard deviations of ``sigma`` bins."""
    reach = int(4 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return np.asarray(weights / weights.sum())


def _checked(kernel: Sequence[float]) -> Array:
    weights = np.asarray(kernel, float)
    shaped = weights.ndim == 1 and len(weights) % 2 == 1 and np.isfinite(weights).all()
    if (
        not shaped
        or weights.min() < 0
        or not weights.any()
        or not np.allclose(weights, weights[::-1])
    ):
        expected = "a kernel of an odd number of symmetric, non-negative weights"
        fix = "Any other would move the peak. For a Gaussian write sigma=, in seconds."
        raise refusal(expected, listing(weights.ravel()), fix)
    return np.asarray(weights / weights.sum())
