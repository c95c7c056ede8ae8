"""SciPy's rank tests, at every point of a labelled array."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.conditions import Between, comparison, conditions, labels_of, two_samples
from xsync.engine.contract import Array
from xsync.engine.graphs.points import Kernel, Points, dimension_names
from xsync.engine.independence import warn_if_dependent
from xsync.engine.memory.budget import parts
from xsync.engine.memory.tiles import apart, is_lazy
from xsync.model.errors import listing, one_of, probability, refusal
from xsync.model.groups import Names
from xsync.model.recording import Data
from xsync.progress import with_progress
from xsync.responses.arguments import ALTERNATIVES
from xsync.responses.contrasts import alike
from xsync.responses.p_values import corrected, family_axes, verdict
from xsync.responses.reach import smallest_p, warn_if_ranks_too_few
from xsync.responses.values import described, values_along, varies

_ADJUSTMENTS = ("bonferroni", "fdr", "none")
# With ties, SciPy lists every pattern of signs for up to this many values.
_ENUMERATED = 13


@with_progress
def mann_whitney(
    data: Data,
    *,
    factor: str,
    between: Between,
    dim: Names = "trial",
    alternative: str = "two-sided",
    alpha: float = 0.05,
    adjust: str = "bonferroni",
    family: Names = None,
    var: str | None = None,
) -> xr.Dataset:
    """Mann-Whitney U test of two conditions at every point, by ``scipy.stats.mannwhitneyu``.

    U counts the pairs of observations in which the first condition's is larger, a tie as a half.
    NaN is left out. A point with fewer than 2 observations in a condition, or with all of them
    equal, gives NaN. Observations must be independent, which neighbouring pixels are not. The
    call warns where they visibly are not, or are too few to reach ``alpha``.

    Parameters
    ----------
    data
        Any array of observations.
    factor
        A coordinate along ``dim``, or a dimension of its own, such as one made by ``by=``.
    between
        The two values of ``factor``, (first, second).
    dim
        The dimension(s) of the observations.
    alternative
        ``"two-sided"``, or ``"greater"`` or ``"less"`` for the first condition.
    alpha
        The level of ``significant``.
    adjust
        The correction for testing many points: ``"bonferroni"``, ``"fdr"`` or ``"none"``. ``auc``
        is the same test with a correction by maximum statistic.
    family
        The dimensions corrected together. By default, all.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset of ``statistic``, ``p_value``, ``p_uncorrected`` and ``significant``, over the other
    dimensions.

    Examples
    --------
    >>> side = {"side": ("trial", list("aaaabbbb"))}
    >>> peaks = xr.DataArray([5, 6, 7, 8, 1, 2, 3, 4], side, "trial")
    >>> test = peaks.sync.mann_whitney(factor="side", between=("a", "b"))
    >>> float(test.statistic), round(float(test.p_value), 4)
    (16.0, 0.0286)
    """
    dims = dimension_names(dim)
    array, core, is_first = two_samples(values_along(data, var, dims), factor, between, dims)
    warn_if_dependent(array, core, is_first)
    floor = _floor_of_rank_sums(int(is_first.sum()), int((~is_first).sum()), alternative)
    return _rank_test(
        Points.of(array, core),
        partial(_rank_sums, is_first, alternative),
        (floor, "auc (for trials) and group_test (for subjects) correct by maximum statistic."),
        "Mann-Whitney U",
        {"dim": ", ".join(dims), **comparison(factor, between)},
        (alternative, alpha, adjust, family),
    )


@with_progress
def signed_rank(
    data: Data,
    *,
    dim: Names = "trial",
    factor: str | None = None,
    between: Between | None = None,
    alternative: str = "two-sided",
    alpha: float = 0.05,
    adjust: str = "bonferroni",
    family: Names = None,
    var: str | None = None,
) -> xr.Dataset:
    """Wilcoxon signed-rank test against zero at every point, by ``scipy.stats.wilcoxon``.

    It asks whether values, or paired differences, lie symmetrically about zero. The statistic is
    SciPy's: the sum of the ranks of the positive values or, when two-sided, the smaller of the two
    signs' sums. Zeros and NaN are left out. A point with fewer than 2 observations, or only
    zeros, gives NaN. The smallest two-sided p-value of n observations is 2 / 2ⁿ; the call warns if
    that cannot reach ``alpha``, or if the observations are visibly not independent.

    Parameters
    ----------
    data
        Any array of differences, or of paired values with ``factor`` and ``between``.
    dim
        The dimension(s) of the observations, such as ``"session"``.
    factor, between
        A dimension, such as one made by ``by=``, and two of its labels. Tests first minus second.
    alternative
        ``"two-sided"``, ``"greater"`` or ``"less"``.
    alpha
        The level of ``significant``.
    adjust
        The correction for testing many points: ``"bonferroni"``, ``"fdr"`` or ``"none"``.
    family
        The dimensions corrected together. By default, all.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset of ``statistic``, ``p_value``, ``p_uncorrected`` and ``significant``, over the other
    dimensions.

    Notes
    -----
    Too few observations give a warning if the smallest corrected p-value exceeds ``alpha`` at most
    points.

    Observations count as dependent if neighbours correlate by more than 0.2, and beyond chance,
    along ``time``, ``lag``, ``half_width``, ``frequency``, ``y``, ``x`` or ``pixel``. Tests of one
    sample also check trials that were cut at equal steps, such as overlapping segments. Where
    ``dim`` names several dimensions, the values along one must not share a level, as the channels
    of one trial do. Lazy values are not read, so their shape decides: any dimension listed here
    warns, and so do sites pooled with trials. ``mann_whitney``, ``median_interval``,
    ``rayleigh_test`` and ``kuiper_test`` check independence in the same way.

    Examples
    --------
    >>> gains = xr.DataArray([0.3, 0.1, 0.4, 0.2, 0.6, 0.5], dims="session")
    >>> float(gains.sync.signed_rank(dim="session").p_value)
    0.03125
    """
    dims = dimension_names(dim)
    array, core = values_along(data, var, dims), dims
    if (count := int(np.prod([array.sizes[name] for name in dims]))) < 2:
        raise refusal(f"at least 2 observations along {listing(dims)}", str(count), "Check dim.")
    if (factor is None) != (between is None):
        fix = "Give both for paired values, or neither for differences."
        raise refusal("factor= and between= together", f"{factor=}, {between=}", fix)
    if factor is not None and between is not None:
        array, along = _paired(array, factor, between, dims)
        core = (along, *dims)
    warn_if_dependent(array if factor is None else _differences(array, core[0]), dims)
    return _rank_test(
        Points.of(array, core),
        partial(_signed_ranks, factor is not None, alternative),
        (smallest_p(2**count, alternative), "Use group_test, which corrects by maximum statistic."),
        "signed-rank sum",
        {"dim": ", ".join(dims), **comparison(factor, between)},
        (alternative, alpha, adjust, family),
    )


def _paired(
    array: xr.DataArray, factor: str, between: Between, dims: tuple[str, ...]
) -> tuple[xr.DataArray, str]:
    labels = labels_of(array, factor)
    along, (first, second) = str(labels.dims[0]), conditions(labels, between)
    if along in dims or len(first) + len(second) > 2:
        expected = f"{factor!r} to be a dimension of its own, so that the observations pair up"
        fix = "Trials of different conditions are not paired: use mann_whitney."
        raise refusal(expected, f"a coordinate along {along!r}", fix)
    return array.isel({along: [first[0], second[0]]}), along


def _differences(array: xr.DataArray, along: str) -> xr.DataArray:
    first, second = (array.variable.isel({along: side}).astype(float) for side in (0, 1))
    return array.isel({along: 0}).copy(deep=False, data=(first - second).data)


def _rank_test(
    points: Points,
    kernel: Kernel,
    reach: tuple[float, str],
    name: str,
    attrs: dict[str, Any],
    options: tuple[str, float, str, Names],
) -> xr.Dataset:
    """Run a test; ``reach`` is its smallest p-value without gaps, and what to use instead."""
    alternative, alpha, adjust, family = options
    one_of("alternative", alternative, ALTERNATIVES)
    one_of("adjust", adjust, _ADJUSTMENTS)
    alpha, axes = probability("alpha", alpha), family_axes(family, points.dims)
    statistic, p, floors = points.map(kernel, [3], "rank-test")
    p_value = corrected(p, adjust, axes)
    alone = apart(corrected(p, "none", axes))
    variables = {
        "statistic": ((), statistic, described(name)),
        **verdict((), p_value, p_value <= alpha),
        "p_uncorrected": ((), alone, described("p-value of a point alone")),
    }
    together = ", ".join(str(points.dims[axis]) for axis in axes) or None
    attrs |= {"alternative": alternative, "alpha": alpha, "adjust": adjust, "family": together}
    if is_lazy(points.array.data):
        # All points are alike here, so one stands for each family.
        shape = [size if axis in axes else 1 for axis, size in enumerate(p.shape)]
        warn_if_ranks_too_few(np.broadcast_to(reach[0], shape), axes, adjust, alpha, reach[1])
        return points.dataset(variables, attrs)
    result = points.dataset(variables | {"floors": ((), floors, {})}, attrs)
    if not result["significant"].any():
        warn_if_ranks_too_few(result["floors"].values, axes, adjust, alpha, reach[1])
    return result.drop_vars("floors")


def _recorded(samples: Array) -> Array:
    """Count the values that are not NaN at each point."""
    return np.asarray((~np.isnan(samples)).sum(axis=0))


def _has_ties(samples: Array) -> Array:
    ordered = np.sort(samples, axis=0)
    return np.asarray((ordered[1:] == ordered[:-1]).any(axis=0))


def _floor_of_rank_sums(n_a: int, n_b: int, alternative: str) -> float:
    """Return SciPy's p-value for samples that do not overlap; above 8 it is not the exact one."""
    from scipy import stats

    side = "two-sided" if alternative == "two-sided" else "less"
    return float(stats.mannwhitneyu(np.arange(n_a), n_a + np.arange(n_b), alternative=side).pvalue)


def _rank_sums(is_first: Array, alternative: str, samples: Array) -> Array:
    from scipy import stats

    values = samples.reshape(-1, samples.shape[-1])
    a, b = np.sort(values[is_first], axis=0), np.sort(values[~is_first], axis=0)
    result = np.full((3, values.shape[1]), np.nan)
    # SciPy picks one method for all the points of a call, so a point shares a call only with those
    # that would get the same method alone. Otherwise chunking would change p-values.
    keys = _recorded(a), _recorded(b), varies(values), _has_ties(values)
    for (n_a, n_b, alive, _), at in alike(*keys):
        if alive and min(n_a, n_b) >= 2:
            result[:2, at] = stats.mannwhitneyu(a[:n_a, at], b[:n_b, at], alternative=alternative)
            result[2, at] = _floor_of_rank_sums(n_a, n_b, alternative)
    return result


def _signed_ranks(paired: bool, alternative: str, samples: Array) -> Array:
    from scipy import stats

    values = (samples[0] - samples[1] if paired else samples).reshape(-1, samples.shape[-1])
    values, result = np.sort(values, axis=0), np.full((3, values.shape[1]), np.nan)
    tied = _has_ties(np.abs(values)) | (values == 0).any(axis=0)
    for (n, alive, ties), at in alike(_recorded(values), (np.abs(values) > 0).any(axis=0), tied):
        if not alive or n < 2:
            continue
        result[2, at] = smallest_p(2**n, alternative)
        if ties and n <= _ENUMERATED:
            for part in parts(len(at), 32):
                result[:2, at[part]] = _every_sign(values[:n, at[part]], alternative)
        else:
            result[:2, at] = stats.wilcoxon(values[:n, at], alternative=alternative)
    return result


def _every_sign(values: Array, alternative: str) -> tuple[Array, Array]:
    """Return what SciPy gives for a few tied values, where it ranks each pattern anew."""
    from scipy.stats import rankdata

    zeros, count = values == 0, len(values)
    ranks = np.where(zeros, 0, rankdata(np.abs(values), axis=0) - zeros.sum(axis=0))
    positive = (ranks * (values > 0)).sum(axis=0)
    null = ((np.arange(2**count)[:, None] >> np.arange(count)) & 1) @ ranks
    above, below = (null >= positive).mean(axis=0), (null <= positive).mean(axis=0)
    if alternative != "two-sided":
        return positive, above if alternative == "greater" else below
    smaller = np.minimum(positive, ranks.sum(axis=0) - positive)
    return smaller, np.minimum(2 * np.minimum(above, below), 1)
