"""Testing whether a time-resolved measure leaves its own baseline."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.job import Job
from xsync.engine.joint_job import JointJob
from xsync.engine.memory.budget import serial
from xsync.model.errors import interval, listing, refusal
from xsync.model.groups import Names
from xsync.model.recording import Data
from xsync.model.rng import Rng, entropy, stream
from xsync.model.time import time_axis
from xsync.progress import with_progress
from xsync.stats.assumptions import reach, warn_of_overlap
from xsync.stats.baseline.even_rates import EvenRates
from xsync.stats.baseline.turned_trials import Turned, WholeCourses
from xsync.stats.distribution import Measure, Plan
from xsync.stats.docstrings import documented
from xsync.stats.own_measure import in_batches, own_result, stacked
from xsync.stats.resampled import RESAMPLE
from xsync.stats.significance import Decision, assess
from xsync.stats.summaries import assemble, in_units_of
from xsync.transforms.periods import Period, points_inside


@with_progress
@documented
def baseline_test(
    data: Data,
    measure: Measure,
    *,
    baseline: tuple[float, float],
    alternative: str = "two-sided",
    adjust: str = "max",
    family: Names = None,
    alpha: float = 0.05,
    n_resamples: int = 1000,
    rng: Rng = None,
    keep_resamples: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Test at which times a measure differs from its own mean over a baseline.

    Each resample turns every trial circularly in time by its own random amount, both sites
    together, and takes the difference from the baseline anew.

    The question is whether the coupling changes. So a built-in measure's coefficients are first
    scaled to the same power at all times, and with ``remove_evoked=True`` lose their evoked
    response; without it, a response that both sites show counts as coupling. Spike trains whose
    rate changes are also tested after thinning to an even rate, and must differ both ways. Your own
    function gets the turned recording, with none of these steps.

    ``Hilbert``'s filter lowers the coupling near a trial's ends, so the outer half of the samples
    marked ``edge`` is not tested, and has a p-value of 1.

    Parameters
    ----------
    {input}
    baseline
        (start, stop) in seconds, the stop excluded. A sliding window belongs to it only if it lies
        wholly inside. Times without a value are left out of its mean.
    {test}
    {common}

    Returns
    -------
    A Dataset with ``difference`` (the measure less its mean over the baseline), ``p_value`` and
    ``significant``.

    Examples
    --------
    >>> rest = xsync.simulate.field_potentials(n_channels=2, rng=0)
    >>> task = xsync.simulate.field_potentials(n_channels=2, coherence=0.5, rng=1)
    >>> lfp = rest.where(rest.time < 0.6, task)
    >>> result = lfp.sync.baseline_test(
    ...     xsync.coherence,
    ...     baseline=(0, 0.4),
    ...     transform=xsync.Fourier(window=0.2, step=0.2),
    ...     band=(25, 35),
    ...     rng=0,
    ... )
    >>> result.significant.values
    array([[False, False, False,  True,  True]])
    """
    decision = Decision(alternative, adjust, family, alpha, n_resamples)
    period, root = interval("baseline", baseline, "seconds"), entropy(rng)
    plan = Plan.of(data, measure, options)
    # Turning features goes site by site, which would part a pair from its company.
    if plan.job and not isinstance(plan.job, JointJob):
        inside, (values, *others) = _built_in(plan.job, period, root, n_resamples)
    else:
        inside, values, others = *_own(plan, period, root, n_resamples), []
    plan.groups.require(
        lambda trials: (len(trials) - 1) * math.log(len(inside)) >= -math.log(alpha) - 1e-9,
        f"trials whose {len(inside)} times can be turned against each other in "
        f"{math.ceil(1 / alpha - 1e-9)} different ways, to reach alpha={alpha:g}",
        "Pool conditions or record more trials.",
    )
    warn_of_overlap(plan, "p-values may be too small")
    values = _less_baseline(plan.reported(values), inside)
    difference, verdicts, attrs = assess(values, decision)
    for other in others:
        second = assess(_less_baseline(other, inside), decision)[1]
        for name, both in (("p_value", np.maximum), ("significant", np.logical_and)):
            verdicts[name] = (both(verdicts[name][0], second[name][0]), verdicts[name][1])
    described = {**values.attrs, **in_units_of(values, "difference in {} from baseline")}
    variables = {"difference": (difference, described), **verdicts}
    attrs = {"resampling": "baseline_test", "baseline": period, **attrs, "rng": root}
    return assemble(values, variables, attrs, lazy=plan.lazy, keep=keep_resamples)


def _built_in(job: Job, period: Period, root: int, count: int) -> tuple[Array, list[xr.DataArray]]:
    """Return the baseline's times and the resamples; for spikes also those after thinning."""
    recording, time = job.recording, job.recording.time
    if "time" not in job.source.dims:
        fix = (
            "Give a spectral measure a transform with window=, xsync.Morlet or xsync.Hilbert. For "
            "other measures, cut both periods as trials and use compare."
        )
        raise refusal("a measure over time", f"{job.name} of whole trials", fix)
    inside = points_inside(job.source, "baseline", period, time=time)
    _require_other_times(inside, period)
    sources = [WholeCourses(job.source)]
    if (recording.is_spikes and not recording.is_rate) or job.name.startswith("spike_"):
        span, width = time.span("baseline", period), min(reach(job), max(2, time.size // 4))
        sources.append(WholeCourses(job.source, EvenRates(width, (span.start, span.stop), root)))
    statistic = Turned(job.statistic, tuple(inside.tolist()), root, count, recording.n_trials)
    graphs = (replace(job, source=source, statistic=statistic).graph() for source in sources)
    return inside, [graph.transpose(..., RESAMPLE) for graph in graphs]


def _require_other_times(inside: Array, period: Period) -> None:
    if inside.all() or not inside.any():
        received = f"({listing(period)}), which holds {inside.sum()} of {len(inside)}"
        fix = "Give it in seconds on the time axis; a window must lie wholly inside."
        raise refusal("a baseline with some of the measure's times, and not all", received, fix)


def _own(plan: Plan, period: Period, root: int, count: int) -> tuple[Array, xr.DataArray]:
    time = time_axis(plan.data)
    time.span("baseline", period)
    result = own_result(plan.data, plan.function, plan.options)
    if "time" not in result.dims or "time" not in result.coords:
        fix = "Keep 'time' in the result, labelled in seconds."
        raise refusal("a measure over time", f"dimensions {listing(result.dims)}", fix)
    centres, slack = time_axis(result).at(np.arange(result.sizes["time"])), 1e-3 / time.rate
    half = max(float(result.attrs.get("window", 0)) - 1 / time.rate, 0) / 2
    inside = (centres - half > period[0] - slack) & (centres + half < period[1] - slack)
    _require_other_times(inside, period)
    task = partial(_own_values, plan.function, plan.options, root)
    return inside, in_batches(plan.data, result, task, count)


def _own_values(
    function: Measure,
    options: Mapping[str, Any],
    root: int,
    part: slice,
    sizes: Mapping[Any, int],
    data: Data,
) -> Array:
    results = []
    for resample in range(part.start, part.stop):
        turns = stream(root, resample).random(data.sizes["trial"]) * (resample > 0)
        moved = {name: _turned(value, turns) for name, value in options.items()}
        results.append(function(_turned(data, turns), **moved))
    return stacked(results, sizes)


def _turned(data: Any, turns: Array) -> Any:
    """Roll each trial of anything that has trials and time; what is missing stays in place."""
    if isinstance(data, xr.Dataset):
        return data.assign({name: _turned(array, turns) for name, array in data.items()})
    if not isinstance(data, xr.DataArray) or "trial" not in data.dims:
        return data
    clocks = [dim for dim in data.dims if dim == "time" or str(dim).endswith("_time")]
    if not clocks:
        return data
    ordered = data.variable.transpose("trial", clocks[0], ...)
    values = ordered.values.copy()
    for trial, turn in zip(values, turns, strict=True):
        gaps = np.isnan(trial).reshape(len(trial), -1)
        times = np.flatnonzero(~gaps[:, ~gaps.all(axis=0)].any(axis=1))
        trial[times] = np.roll(trial[times], int(turn * len(times)), axis=0)
    return data.copy(data=ordered.copy(data=values).transpose(*data.dims).data)


def _less_baseline(values: xr.DataArray, inside: Array) -> xr.DataArray:
    axis = values.get_axis_num("time")
    whole = values.data.rechunk({axis: -1, values.ndim - 1: -1})
    task = partial(_subtract, axis, np.flatnonzero(inside))
    meta = np.empty((0,) * values.ndim, values.dtype)
    return _without_ends(values.copy(deep=False, data=whole.map_blocks(task, meta=meta)))


def _without_ends(values: xr.DataArray) -> xr.DataArray:
    """Repeat the recorded value in every resample at the times that a filter distorts.

    A filter's padding lowers the coupling over the outer half of the edge. Wavelets have no such
    bias. Those times thus get a p-value of 1.
    """
    if values.attrs.get("transform") != "Hilbert" or "edge" not in values.coords:
        return values
    index = xr.Variable("time", np.arange(values.sizes["time"]))
    outer: Any = 4 * np.minimum(index, index[::-1]) < values["edge"].variable.sum("time")
    mask = outer.set_dims(values.dims).values
    return values.copy(deep=False, data=np.where(mask, values.data[..., :1], values.data))


@serial()
def _subtract(axis: int, times: Array, block: Array) -> Array:
    before = np.take(block, times, axis)
    known = ~np.isnan(before)
    total = before.sum(axis, dtype=float, where=known, keepdims=True)
    return np.asarray(block - (total / known.sum(axis, keepdims=True)).astype(block.dtype))
