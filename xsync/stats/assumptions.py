"""Checks that a test can mean what it says."""

import math
from collections.abc import Callable

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.job import Job
from xsync.engine.memory.budget import serial
from xsync.model.errors import listing, refusal, warn_assumption
from xsync.model.groups import centred_across
from xsync.model.layout import ListedPairs
from xsync.model.time import time_axis
from xsync.stats.distribution import Plan, trial_labels
from xsync.stats.shifts.timeline import Timeline

#: Overlap that adds less than this share to a null's variance is let pass.
_HARMLESS = 0.05


def require_exchangeable(plan: Plan) -> None:
    """Refuse trials that were centred in other groups than those of the test."""
    if names := centred_across(trial_labels(plan.data), plan.groups):
        raise refusal(
            "trials that are exchangeable inside each group of by= and within=",
            f"data that subtract_evoked centred by {listing(names)}",
            "Name that in by= or within=. If it is the factor to compare, pass the data as it was "
            "before that step, with remove_evoked=True, which is redone in each relabelling.",
        )


def warn_of_smoothing(plan: Plan) -> None:
    """Warn if the default transform would let a test find links that do not exist."""
    if plan.job and plan.job.statistic.smoothing_leaks and plan.options.get("transform") is None:
        warn_assumption(
            "The default Multitaper() smooths over frequencies. Near a sharp peak, that leaves a "
            "trace of an indirect or opposite link, which this test often calls significant. Pass "
            "transform=xsync.Fourier(), or name a Multitaper yourself if the spectra are smooth."
        )


def require_distinct(
    plan: Plan,
    distinct: Callable[..., float],
    alpha: float,
    what: str,
    fix: str = "Pool conditions or record more trials.",
) -> None:
    """Refuse groups with too few different resamples to reach ``alpha``."""
    plan.groups.require(
        lambda trials: distinct(trials) >= -math.log(alpha) - 1e-9,
        f"trials for {math.ceil(1 / alpha - 1e-9)} different {what}, to reach alpha={alpha:g}",
        fix,
    )


def timeline_of(plan: Plan) -> Timeline | None:
    """Return where the trials lie; None for a user's own data without a usable time axis."""
    if plan.job:
        return Timeline.of(plan.job.recording.array["trial"], plan.job.recording.time)
    try:
        time = time_axis(plan.data)
    except ValueError:
        return None
    return Timeline.of(trial_labels(plan.data), time)


def overlapping(plan: Plan, timeline: Timeline | None) -> bool:
    """Whether the trials of a group share enough samples to make them dependent."""
    if timeline is None:
        return False
    length = timeline.time.size
    if plan.job and not timeline.segments:
        length = min(length, reach(plan.job))
    return any(timeline.sharing(t.index, length) > _HARMLESS for t in plan.groups.members)


def reach(job: Job) -> int:
    """Return how many of a trial's samples enter one value."""
    source = job.source
    if source.dims[0] == "time":
        span = source.span(slice(0, 1))
        return int(span.stop - span.start)
    edge = source.coordinates().get("edge")
    return job.recording.time.size if edge is None else max(1, int(edge.sum("time").max()))


def warn_of_overlap(plan: Plan, harm: str, remedy: str = "") -> None:
    """Say that trials which a test takes for independent share samples."""
    if overlapping(plan, timeline_of(plan)):
        warn_assumption(
            "By their coordinate 'onset' the trials overlap in time, so they are not independent "
            f"and {harm}. {remedy}Cut segments without step=, or select trials or a range of time "
            "without overlap. If the onsets are not on one clock, use data.drop_vars('onset')."
        )


def warn_of_carry_over(plan: Plan, timeline: Timeline | None) -> None:
    """Say that adjacent segments resemble each other, as those of a slow or narrow rhythm do.

    This looks at a few sites of one group, and not at lazy data.
    """
    job = plan.job
    if job is None or timeline is None or job.lazy:
        return
    trials = max(job.groups.members, key=len)
    index = trials.index[max(trials.split(), key=len)]
    index = index[np.argsort(timeline.starts[index], kind="stable")][:200]
    adjacent = np.flatnonzero(timeline.gaps(index) < timeline.time.size + 0.5)
    if len(adjacent) < max(10, len(index) / 2):
        return
    likeness = _likeness(job, index, adjacent)
    # Chance gives about 1 / n, with a tail that is longer for real features than for complex ones.
    chance = (np.log(likeness.size) + 5) * (1 + (job.source.dtype.kind != "c")) / len(adjacent)
    if likeness.max() > 0.1 + chance:
        warn_assumption(
            "Each segment resembles the next, as those of a slow or narrow-band signal do, so they "
            "are not independent and shuffling them gives p-values that are too small. Use "
            "null='shift', or longer segments."
        )


@serial()
def shows_evoked(plan: Plan, timeline: Timeline) -> bool:
    """Whether the mean of the trials far exceeds chance, at a few sites of data in memory."""
    if plan.job is None or plan.job.lazy:
        return False
    index = max(plan.groups.members, key=len).index[:200]
    samples = _some_sites(plan.job, index).astype(float)
    samples = np.nan_to_num(samples - samples.mean(axis=1, keepdims=True))
    mean, each = np.square(samples.mean(axis=0)).mean(axis=0), np.square(samples).mean(axis=(0, 1))
    chance = (1 + timeline.sharing(index, timeline.time.size)) / len(index)
    return bool(np.median(np.nan_to_num(mean / each)) > 5 * chance)


def _some_sites(job: Job, index: Array) -> Array:
    """Return some trials (trial, time, site) of a few of the sites in use."""
    recording = job.recording
    listed = isinstance(job.layout, ListedPairs)
    sites = job.layout.sites() if listed else np.arange(recording.n_sites)  # type: ignore[union-attr]
    places = zip(*np.unravel_index(_spread(sites, 5), recording.site_shape), strict=True)
    values = recording.array.data
    samples = np.stack([np.asarray(values[(..., *at)][index]) for at in places], axis=-1)
    return np.where(np.isfinite(samples), samples, np.nan).astype(recording.precision)


@serial()
def _likeness(job: Job, index: Array, adjacent: Array) -> Array:
    """Return, at some points, the median site's squared correlation of a trial with the next."""
    source, samples, found = job.source, _some_sites(job, index), []
    for step in _spread(np.arange(source.grid[0]), 6).tolist():
        steps = slice(step, step + 1)
        x = source.features(np.ascontiguousarray(samples[:, source.span(steps)]), steps)[0]
        x = x[_spread(np.arange(len(x)), 256)].astype(np.result_type(x.dtype, float))
        known = np.isfinite(x)
        x = np.where(known, x - x.sum(1, where=known, keepdims=True) / known.sum(1)[:, None], 0)
        one, other = x[:, adjacent], x[:, adjacent + 1]
        shared = (np.abs((one * other.conj()).sum(axis=1)) ** 2).sum(axis=1)
        whole = ((np.abs(one) ** 2).sum(axis=1) * (np.abs(other) ** 2).sum(axis=1)).sum(axis=1)
        found.append(np.median(np.nan_to_num(shared / whole), axis=-1))
    return np.concatenate(found)


def _spread(values: Array, count: int) -> Array:
    """Return at most ``count`` of some values, evenly spaced."""
    places = (np.arange(count) + 0.5) * len(values) / count
    return np.asarray(values[np.unique(places.astype(int))])
