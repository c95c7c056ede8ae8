"""Noticing that a test could not have been significant, however large the effect."""

import math
from functools import partial

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.points import Points
from xsync.engine.memory.tiles import is_lazy
from xsync.model.errors import warn_assumption
from xsync.model.groups import Trials
from xsync.responses.contrasts import Contrast


def smallest_p(arrangements: int, alternative: str) -> float:
    """Return the p-value of the most extreme among equally likely arrangements."""
    return min(1.0, (2 if alternative == "two-sided" else 1) / arrangements)


def warn_if_ranks_too_few(
    floors: Array, axes: tuple[int, ...], adjust: str, alpha: float, remedy: str
) -> None:
    """Warn if most points cannot reach alpha; ``floors`` are their smallest p-values, or NaN."""
    tested = ~np.isnan(floors)
    # The false discovery rate costs nothing where all points show the effect.
    counts = tested.sum(axis=axes, keepdims=True) if adjust == "bonferroni" else 1
    best = np.asarray(np.minimum(floors * counts, 1))[tested]
    if not best.size or np.mean(best > alpha) <= 0.5:
        return
    if np.median(floors[tested]) <= alpha:
        cause = f"with Bonferroni's correction for {np.max(counts)} points"
        fix = f"{remedy} Or test fewer points, such as the mean of a band, or use adjust='fdr'."
    else:
        cause, fix = "even without a correction", "Record more, or pool conditions."
    warn_assumption(
        f"There are too few observations to reach alpha={alpha:g} {cause}: the smallest p-value "
        f"that their ranks can give is {np.median(best):.2g}, however large the effect. {fix}"
    )


def warn_if_relabellings_too_few(contrast: Contrast, result: xr.Dataset, *, by_ranks: bool) -> None:
    """Warn if the trials of two conditions cannot be relabelled in enough ways to reach alpha."""
    alpha, alternative = result.attrs["alpha"], result.attrs["alternative"]
    for trials in contrast.groups.members:
        n, first = len(trials), int(contrast.is_first[trials.index].sum())
        if not n:
            continue
        # The mirror image of a labelling is as extreme in ranks, and in means if the counts agree.
        side = alternative if by_ranks or 2 * first == n else "greater"
        if (floor := smallest_p(math.comb(n, first), side)) > alpha:
            warn_assumption(
                f"{first} and {n - first} trials are too few to reach alpha={alpha:g}: relabelling "
                f"them cannot show a p-value below {floor:.2g}, however large the effect. Pool "
                "conditions or record more trials."
            )
            return
    # What a correction costs depends on how the points correlate, which only the data can show.
    if not by_ranks or is_lazy(contrast.array.data) or (result["p_value"] <= alpha).any():
        return
    if "n_resamples" in result.attrs and result.attrs["adjust"] == "fdr":
        return  # The correction itself reports resamples that are too few for it.
    points = Points.of(contrast.array, ["trial"])
    sizes = {trials.index[0]: len(trials) for trials in contrast.groups.members if len(trials)}
    apart = contrast.map(points, partial(_apart, alternative, sizes), 1, "apart")
    if (apart.compute(scheduler="threads") == 1).any():
        warn_assumption(
            f"There are too few trials to reach alpha={alpha:g} with adjust="
            f"{result.attrs['adjust']!r}: even a point at which the conditions do not overlap at "
            "all is not significant. Use more trials, or test fewer points, such as the mean of a "
            "period."
        )


def _apart(
    alternative: str, sizes: dict[int, int], trials: Trials, is_first: Array, samples: Array
) -> Array:
    """Return whether all of a group's trials were recorded, and the conditions do not overlap."""
    a, b = samples[is_first], samples[~is_first]
    above = (a.min(axis=0) > b.max(axis=0)) & (alternative != "less")
    below = (a.max(axis=0) < b.min(axis=0)) & (alternative != "greater")
    return np.asarray((above | below) & (sizes.get(trials.index[0]) == len(trials)))[None]
