"""How well single trials tell two conditions apart."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.conditions import Between, comparison
from xsync.engine.contract import Array
from xsync.engine.graphs.points import Points
from xsync.model.groups import Names, Trials
from xsync.model.recording import Data
from xsync.model.rng import Rng, entropy
from xsync.progress import with_progress
from xsync.responses.arguments import interval_level
from xsync.responses.contrasts import Contrast, as_distribution, sorted_points
from xsync.responses.reach import warn_if_relabellings_too_few
from xsync.responses.values import described, name_of, units_of, values_along
from xsync.stats.designs import Redraw, Relabel
from xsync.stats.significance import Decision, assess
from xsync.stats.summaries import spread


@with_progress
def roc_curve(
    data: Data, *, factor: str, between: Between, by: Names = None, var: str | None = None
) -> xr.Dataset:
    """ROC curve: hits against false alarms when a threshold tells two conditions apart.

    The rule is that a value at or above the threshold means the first condition. The threshold
    starts at infinity and falls through every trial's value, so the curve runs from (0, 0) to
    (1, 1). Tied and missing trials repeat a point of it. Its trapezoid area is ``auc``.

    Parameters
    ----------
    data
        Any array with a value for each trial.
    factor
        A trial coordinate.
    between
        Its two values, (first, second).
    by
        Trial coordinate(s). Gives a separate curve for each value.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset of ``true_positive_rate`` (of the first condition), ``false_positive_rate`` (of the
    second) and ``threshold``, over ``criterion`` and the dimensions other than ``trial``.

    Examples
    --------
    >>> peaks = xr.DataArray([4, 2, 3, 1], {"side": ("trial", list("aabb"))}, "trial")
    >>> curve = peaks.sync.roc_curve(factor="side", between=("a", "b"))
    >>> curve.false_positive_rate.values, curve.true_positive_rate.values
    (array([0. , 0. , 0.5, 0.5, 1. ]), array([0. , 0.5, 0.5, 1. , 1. ]))
    """
    contrast = Contrast.of(values_along(data, var, ["trial"]), factor, between, by)
    groups, size = contrast.groups, contrast.groups.largest + 1
    points = Points.of(contrast.array, ["trial"], 3 * size * len(groups.members))
    packed = np.moveaxis(
        contrast.map(points, partial(_curve, size), 3 * size, "roc"), -1, len(groups.shape)
    )
    hits, alarms, threshold = (
        packed[(slice(None),) * len(groups.shape) + (slice(i * size, (i + 1) * size),)]
        for i in range(3)
    )
    leading = (*groups.labels, "criterion")
    variables = {
        "true_positive_rate": (leading, hits, described("true positive rate")),
        "false_positive_rate": (leading, alarms, described("false positive rate")),
        "threshold": (leading, threshold, described("threshold", units_of(contrast.array))),
    }
    attrs = {**comparison(factor, between), **groups.attributes()}
    return points.dataset(variables, attrs, contrast.coordinates())


def _curve(size: int, trials: Trials, is_first: Array, samples: Array) -> Array:
    order = np.argsort(-samples, axis=0)
    falling, count = np.take_along_axis(samples, order, axis=0), len(samples)
    ends = np.where(falling[1:] < falling[:-1], np.arange(count - 1)[:, None], count - 1)
    ends = np.pad(ends, ((0, 1), (0, 0)), constant_values=count - 1)
    last_equal = np.minimum.accumulate(ends[::-1], axis=0)[::-1]
    hits = np.take_along_axis(np.cumsum(is_first[order], axis=0), last_equal, axis=0)
    rates = [hits / is_first.sum(), (last_equal + 1 - hits) / (~is_first).sum()]
    curve = np.pad([*rates, falling], ((0, 0), (1, size - 1 - count), (0, 0)), mode="edge")
    curve[:, 0] = [[0], [0], [np.inf]]
    return np.asarray(curve.reshape(3 * size, -1))


@with_progress
def auc(
    data: Data,
    *,
    factor: str,
    between: Between,
    by: Names = None,
    confidence: float = 0.95,
    alternative: str = "two-sided",
    adjust: str = "max",
    family: Names = None,
    alpha: float = 0.05,
    n_resamples: int = 1000,
    rng: Rng = None,
    var: str | None = None,
) -> xr.Dataset:
    """How well single trials tell two conditions apart: the area under the ROC curve.

    At every point it is ``P(first > second) + P(first = second) / 2``. Chance is 0.5. The p-value
    comes from permuting the labels without replacement, and the interval from the percentiles of
    drawing each condition's trials with replacement. The interval holds for each point alone, and
    is too narrow when few trials overlap. NaN is left out; a point with fewer than 2 trials in a
    condition, or with all values equal, gives NaN.

    Parameters
    ----------
    data
        Any array with a value for each trial, such as a response feature or power.
    factor
        A trial coordinate.
    between
        Its two values, (first, second).
    by
        Trial coordinate(s). Gives a separate result for each value.
    confidence
        The interval's nominal coverage.
    alternative
        ``"two-sided"``, or ``"greater"`` or ``"less"`` for the first condition.
    adjust, family, alpha, n_resamples, rng
        As in ``compare``. By default p-values are corrected for all points by maximum statistic.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset of ``estimate``, ``ci_low``, ``ci_high``, ``p_value`` and ``significant``, over the
    dimensions other than ``trial``.

    Notes
    -----
    The call warns if the trials have too few relabellings to reach ``alpha``. It also warns if
    nothing is significant although the conditions do not overlap at some point.
    ``divergence_latency`` does the same, the second only for its test of ranks. One integer as
    ``rng`` gives the same result under any chunking.

    References
    ----------
    Mokri (2012), section 3.3.2.

    Examples
    --------
    >>> side = {"side": ("trial", ["a"] * 10 + ["b"] * 10)}
    >>> peaks = xr.DataArray(np.r_[7:17, 0:10], side, "trial")
    >>> area = peaks.sync.auc(factor="side", between=("a", "b"), rng=0)
    >>> float(area.estimate), bool(area.significant)
    (0.955, True)
    """
    decision = Decision(alternative, adjust, family, alpha, n_resamples)
    confidence, root = interval_level(confidence, n_resamples), entropy(rng)
    contrast = Contrast.of(values_along(data, var, ["trial"]), factor, between, by)
    groups = contrast.groups
    points = Points.of(contrast.array, ["trial"], (1 + n_resamples) * len(groups.members))
    leading = tuple(groups.labels)
    permuted = partial(_permuted_areas, contrast.relabelling(root, n_resamples))
    null = contrast.map(points, permuted, 1 + n_resamples, "permuted-auc")
    _, verdicts, attrs = assess(as_distribution(null, (*leading, *points.dims)), decision)
    bounded = bounded_area(contrast, points, confidence, root, n_resamples)
    variables = {name: (leading, v, own) for name, (v, own) in (bounded | verdicts).items()}
    attrs |= {"confidence": confidence, "n_resamples": n_resamples, "rng": root}
    attrs = {**comparison(factor, between), **groups.attributes(), **attrs}
    result = points.dataset(variables, attrs, contrast.coordinates())
    warn_if_relabellings_too_few(contrast, result, by_ranks=True)
    return result


def bounded_area(
    contrast: Contrast, points: Points, confidence: float, root: int, count: int
) -> dict[str, tuple[Any, dict[str, Any]]]:
    """Return the values and attributes of the area and of its bootstrap interval."""
    redrawn = partial(_redrawn_areas, Redraw(root, count, len(contrast.is_first)))
    areas = xr.DataArray(contrast.map(points, redrawn, 1 + count, "redrawn-auc"))
    estimate, _, _, low, high = spread(areas, confidence)
    name = f"area under the ROC curve of {name_of(contrast.array)}"
    return {
        "estimate": (estimate, described(name)),
        "ci_low": (low, described(f"lower bound of the {name}")),
        "ci_high": (high, described(f"upper bound of the {name}")),
    }


def _permuted_areas(design: Relabel, trials: Trials, is_first: Array, samples: Array) -> Array:
    """Ranks do not depend on the labels, so all permutations are one matrix product."""
    from scipy.stats import rankdata

    n_first, n_second = is_first.sum(), (~is_first).sum()
    rank_sums = (rankdata(samples.T, axis=1) @ design.weights(trials)[0].T.astype(float)).T
    return np.asarray((rank_sums - n_first * (n_first + 1) / 2) / (n_first * n_second))


def _redrawn_areas(design: Redraw, trials: Trials, is_first: Array, samples: Array) -> Array:
    from xsync.kernels.resampling.two_samples import weighted_areas

    (weights,) = design.weights(Trials(trials.index, is_first.astype(np.intp)))
    return weighted_areas(*sorted_points(samples), is_first, weights.T.astype(float, order="C")).T
