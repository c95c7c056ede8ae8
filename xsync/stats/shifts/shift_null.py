"""Choosing how to shift, and saying where a shift cannot do what the test asks of it."""

import itertools
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import serial
from xsync.model.errors import refusal, warn_assumption
from xsync.model.layout import ListedPairs, RegionPairs, SeedMap
from xsync.stats.assumptions import overlapping, shows_evoked
from xsync.stats.distribution import Plan
from xsync.stats.own_measure import own_distribution
from xsync.stats.shifts.spin import Spin
from xsync.stats.shifts.time_shift import Rotate, Slide
from xsync.stats.shifts.timeline import Timeline
from xsync.stats.significance import Decision


def shift_design(
    plan: Plan, timeline: Timeline | None, decision: Decision, root: int, *, asked: bool
) -> tuple[Rotate | Slide | Spin, float]:
    """Return the shifts, and the smallest p-value that they can give.

    Whole steps are fast, and keep evenly spaced trials locked to their events. Shifts by samples
    serve all else, and segments too few to give enough whole steps.
    """
    if timeline is None:
        fix = "Give it evenly spaced labels in seconds, or use null='trials'."
        raise refusal("a 'time' dimension to shift along", "none that can be used", fix)
    count, groups = decision.n_resamples, [t for t in plan.groups.members if len(t)]
    statistic = plan.job.statistic if plan.job else None
    if statistic and statistic.of_one_site and not overlapping(plan, timeline):
        return Spin(root, count, len(timeline.starts), wary=not asked), 1 / (1 + count)
    by_steps = statistic is None or "trials" in statistic.nulls
    if by_steps and all(timeline.regular(t.index[s]) for t in groups for s in t.split()):
        starts = tuple(timeline.starts.tolist())
        rotate = Rotate(root, count, len(starts), starts=starts, in_turn=plan.job is not None)
        least = max(map(rotate.least_p, groups))
        wanted = 1 / (1 + count) if decision.adjust == "fdr" else decision.alpha
        if not timeline.segments and least > decision.alpha:
            warn_assumption(
                f"These {min(map(len, groups))} trials give too few distinct shifts to reach "
                f"alpha={decision.alpha:g}: the smallest p-value is {least:.2g}. Pool conditions, "
                "or select a range of time without overlap and use null='trials'."
            )
        if not timeline.segments or (plan.job and least <= wanted):
            return rotate, least
    exposed = by_steps and not asked and plan.groups.largest > 1 and _keeps_evoked(plan)
    # Events that come at equal steps look like segments, but for the response to them.
    if exposed and (not timeline.segments or shows_evoked(plan, timeline)):
        warn_assumption(
            "The trials overlap, so shuffle_test shifts them in time. That also undoes their "
            "locking to the events, so a response that both sites show counts as coupling. Remove "
            "it (remove_evoked=True, or a correlogram's correction), or select a range of time in "
            "which the trials do not overlap. If there is no such response, pass null='shift'."
        )
    _check_length(plan, timeline, decision)
    return Slide(root, count, timeline), 1 / (1 + count)


def shifted(plan: Plan, design: Rotate | Slide | Spin) -> xr.DataArray:
    """Return the measure under every shift, without any site's pairing with itself."""
    if (job := plan.job) is None:
        return own_distribution(plan.data, plan.function, plan.options, plan.groups, design)
    if job.statistic.of_one_site:
        return design.distribution(job)
    layout = job.layout
    if isinstance(layout, SeedMap | RegionPairs):
        job = replace(job, layout=replace(layout, with_self=False))
    result = design.distribution(job)
    along = [-1 if dim == "pair" else 1 for dim in result.dims]
    if isinstance(layout, ListedPairs) and (layout.a == layout.b).any():
        return result.copy(
            data=np.where((layout.a != layout.b).reshape(along), result.data, np.nan)
        )
    if not isinstance(layout, RegionPairs):
        return result
    values = result.data.rechunk({result.get_axis_num("pair"): -1})
    factors = _mirror_factors(layout).reshape(along)
    meta = np.empty((0,) * values.ndim, values.dtype)
    return result.copy(deep=False, data=values.map_blocks(partial(_widened, factors), meta=meta))


def _mirror_factors(layout: RegionPairs) -> Array:
    """Return how much too narrow the null of each pair of regions is.

    Among common sites, (a, b) and (b, a) are one value in the data, but two after a shift.
    """
    factors = []
    for one, other in itertools.combinations_with_replacement(layout.members, 2):
        common = np.isin(one, other).sum()
        factors.append(1 + common * (common - 1) / max(len(one) * len(other) - common, 1))
    return np.sqrt(factors)


@serial()
def _widened(factors: Array, block: Array) -> Array:
    known = ~np.isnan(block)
    mean = block.sum(-1, dtype=float, where=known, keepdims=True) / known.sum(-1, keepdims=True)
    same = (block == block[..., :1]) | (factors == 1)
    return np.where(same, block, mean + factors * (block - mean)).astype(block.dtype)


def _keeps_evoked(plan: Plan) -> bool:
    said = plan.job.attrs if plan.job else plan.options
    corrected = said.get("correction", "none") not in ("none", "interval_jitter")
    return not (said.get("remove_evoked") or corrected)


def _check_length(plan: Plan, timeline: Timeline, decision: Decision) -> None:
    """Warn of a recording so short that too many shifts leave a peak in view, at another lag."""
    lags = plan.job.statistic.tail.get("lag", 1) if plan.job else 1
    together = decision.adjust in ("max", "cluster") and "lag" in (decision.family or "lag")
    width, time = lags if together else 1, timeline.time
    for trials in plan.groups.members:
        ends = [timeline.starts[trials.index[rows]] for rows in timeline.stretches(trials)]
        distinct = np.sum([np.log(max(1, (np.ptp(e) + time.size) / width)) for e in ends])
        if ends and distinct < -np.log(decision.alpha) - 1e-9:
            warn_assumption(
                f"The recording gives only {np.exp(distinct):.0f} distinct shifts of "
                f"{width / time.rate:g} s, too few to reach alpha={decision.alpha:g}. "
                f"Use a longer recording{' or a shorter max_lag' * (width > 1)}."
            )
            return
