"""Intervals that need no resampling: the limits of a control, and those of the median."""

import math
from functools import partial

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.points import Points, dimension_names, trial_groups
from xsync.engine.independence import cells_of, warn_if_dependent
from xsync.model.errors import one_of, positive, probability, refusal
from xsync.model.groups import Names, Trials
from xsync.model.recording import Data
from xsync.model.time import time_axis
from xsync.progress import with_progress
from xsync.responses.features import as_period, epoch_samples
from xsync.responses.values import described, name_of, units_of, values_along

_NOTCH = 1.57


@with_progress
def control_limits(
    data: Data,
    *,
    dim: Names = "trial",
    n_sem: float = 3.0,
    epoch: tuple[float, float] | None = None,
    var: str | None = None,
) -> xr.Dataset:
    """Range within which a control condition's mean stays, to hold a response against.

    The limits are the extremes over time of ``mean ± n_sem × SEM``. Mean and SEM, ``SD / √n`` with
    n - 1 in the SD, are taken along ``dim`` at each time, leaving NaN out. The limits describe the
    control and are not a test: they ignore the noise of whatever is held against them, and
    neighbouring pixels are not independent observations.

    Parameters
    ----------
    data
        The control condition alone, such as fixation without a stimulus. It need not have time.
    dim
        The dimension(s) of the observations: trials, sessions, or ``("y", "x")``.
    n_sem
        Standard errors on each side of the mean.
    epoch
        (start, stop) in seconds, the stop excluded. By default, all of ``time``.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset of ``limit_low`` and ``limit_high``, without ``dim`` and ``time``.

    References
    ----------
    Gilad et al. (2012), PLoS ONE 7, e49391, figure 4A.

    Examples
    --------
    >>> blank = xr.DataArray([[1, 2], [3, 4]], {"trial": [0, 1], "time": [0, 0.01]})
    >>> limits = blank.sync.control_limits()
    >>> float(limits.limit_low), float(limits.limit_high)
    (-1.0, 6.0)
    """
    dims, n_sem = dimension_names(dim), positive("n_sem", n_sem)
    array, period = values_along(data, var, dims), None
    if (count := math.prod(array.sizes[name] for name in dims)) < 2:
        fix = "A standard error needs several; pick another dim."
        raise refusal(f"at least 2 observations along {', '.join(dims)}", str(count), fix)
    if epoch is not None:
        time = time_axis(array)
        samples = epoch_samples(time, epoch)
        array, period = array.isel(time=samples), as_period(time, samples)
    points = Points.of(array, [*dims, *{"time"}.intersection(array.dims).difference(dims)])
    low, high = points.map(partial(_limits, len(dims), n_sem), [2], "limits")
    name, units = name_of(array), units_of(array)
    variables = {
        "limit_low": ((), low, described(f"lower control limit of {name}", units)),
        "limit_high": ((), high, described(f"upper control limit of {name}", units)),
    }
    attrs = {"dim": ", ".join(dims), "n_sem": n_sem, "epoch": period}
    return points.dataset(variables, attrs, signed=True)


def _limits(n_dims: int, n_sem: float, samples: Array) -> Array:
    values = samples.reshape(math.prod(samples.shape[:n_dims]), -1, samples.shape[-1])
    count = (~np.isnan(values)).sum(axis=0)
    mean = np.nansum(values, axis=0) / count
    margin = n_sem * np.sqrt(np.nansum((values - mean) ** 2, axis=0) / (count - 1) / count)
    return np.stack([np.fmin.reduce(mean - margin), np.fmax.reduce(mean + margin)])


@with_progress
def median_interval(
    data: Data,
    *,
    dim: Names = "trial",
    confidence: float = 0.95,
    method: str = "order",
    by: Names = None,
    var: str | None = None,
) -> xr.Dataset:
    """Median with a confidence interval, at every point of an array. NaN is left out.

    Parameters
    ----------
    data
        Any array of observations, such as power per trial.
    dim
        The dimension(s) of the observations.
    confidence
        The interval's level.
    method
        ``"order"``: from the k-th smallest to the k-th largest of n values, for the largest k with
        ``P(Binomial(n, ½) < k) ≤ (1 - confidence) / 2``. It covers the true median at least as
        often as asked, for any distribution. ``"notch"``: ``median ± 1.57 IQR / √n``, the notch of
        a box plot, which is made for comparing two medians and covers less than 95%.
    by
        Trial coordinate(s). Gives a separate result for each value.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset of ``estimate``, ``ci_low`` and ``ci_high`` over the other dimensions. The bounds are
    NaN where too few values are left.

    References
    ----------
    Mokri (2012), figure 3.6, shows notches.

    Examples
    --------
    >>> median = xr.DataArray(np.arange(1, 21), dims="trial").sync.median_interval()
    >>> float(median.ci_low), float(median.estimate), float(median.ci_high)
    (6.0, 10.5, 15.0)
    """
    one_of("method", method, ("order", "notch"))
    dims, confidence = dimension_names(dim), probability("confidence", confidence)
    if method == "notch" and confidence != 0.95:
        fix = "The notch has one fixed width; use method='order' for another level."
        raise refusal("confidence=0.95 with method='notch'", f"{confidence:g}", fix)
    array = values_along(data, var, dims)
    fewest = 2 if method == "notch" else math.ceil(math.log2(2 / (1 - confidence)) - 1e-9)
    expected = f"at least {fewest} observations for a {100 * confidence:g}% interval of the median"
    fix = "Pool more observations, or lower confidence."
    count = math.prod(array.sizes[name] for name in dims)
    points = Points.of(array, sorted(dims, key=lambda name: name != "trial"))
    kernel = partial(_medians, method, confidence)
    if by is None:
        if count < fewest:
            raise refusal(expected, str(count), fix)
        found, leading, coords = points.map(partial(kernel, None), [3], "median"), {}, {}
    elif "trial" not in dims:
        raise refusal("'trial' in dim with by=", f"dim={dim!r}", "by= splits the trials.")
    else:
        groups, each = trial_groups(array, by), count // array.sizes["trial"]
        groups.require(lambda trials: len(trials) * each >= fewest, expected, fix)
        leading, coords = groups.labels, groups.coordinates()
        found = np.moveaxis(points.map_groups(kernel, groups, [3], "median"), len(leading), 0)
    warn_if_dependent(array, points.core, cells_of(array, points.core, by))
    name, units = f"median of {name_of(array)}", units_of(array)
    variables = {
        "estimate": (tuple(leading), found[0], described(name, units)),
        "ci_low": (tuple(leading), found[1], described(f"lower bound of the {name}", units)),
        "ci_high": (tuple(leading), found[2], described(f"upper bound of the {name}", units)),
    }
    attrs = {"dim": ", ".join(dims), "confidence": confidence, "method": method}
    return points.dataset(
        variables, attrs | {"by": ", ".join(leading) or None}, coords, signed=True
    )


def _medians(method: str, confidence: float, trials: Trials | None, samples: Array) -> Array:
    from scipy import stats

    ordered = np.sort(samples.reshape(-1, samples.shape[-1]), axis=0)
    count = (~np.isnan(ordered)).sum(axis=0)
    median = _quantile(ordered, count, 0.5)
    if method == "notch":
        lower, upper = (_quantile(ordered, count, q) for q in (0.25, 0.75))
        margin = np.where(count > 1, _NOTCH * (upper - lower) / np.sqrt(count), np.nan)
        return np.stack([median, median - margin, median + margin])
    sizes, which = np.unique(count, return_inverse=True)
    k = stats.binom.ppf((1 - confidence) / 2 * (1 + 1e-9), sizes, 0.5).astype(np.intp)[which]
    bounds = np.take_along_axis(ordered, np.stack([k - 1, count - np.maximum(k, 1)]), axis=0)
    return np.stack([median, *np.where(k > 0, bounds, np.nan)])


def _quantile(ordered: Array, count: Array, quantile: float) -> Array:
    """Interpolate a quantile of columns that hold ``count`` sorted values, and then NaN."""
    position = quantile * np.maximum(count - 1, 0)
    sides = np.stack([np.floor(position), np.ceil(position)]).astype(np.intp)
    below, above = np.take_along_axis(ordered, sides, axis=0)
    return np.asarray(below + (position - sides[0]) * (above - below))
