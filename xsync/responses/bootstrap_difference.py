"""Mokri's two rules for a pairwise measure: where conditions differ, and why."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.conditions import Between, comparison
from xsync.engine.contract import Array
from xsync.engine.memory.tiles import is_lazy, regular
from xsync.model.errors import listing, number, refusal
from xsync.model.groups import as_names
from xsync.model.recording import Data
from xsync.model.results import REVERSAL, flat_attributes
from xsync.model.rng import Rng, entropy, stream
from xsync.model.sites import Index
from xsync.model.time import time_axis
from xsync.progress import with_progress
from xsync.responses.arguments import interval_level
from xsync.responses.features import as_period, epoch_samples
from xsync.responses.runs import in_runs, run_length, whole_axis
from xsync.responses.values import described
from xsync.stats.compare import check_order, two_conditions
from xsync.stats.designs import Design, Redraw, Relabel, Repair
from xsync.stats.distribution import Measure, Plan, require_trials
from xsync.stats.own_measure import take_trials
from xsync.stats.summaries import assemble, spread, unsigned


@with_progress
def bootstrap_difference(
    data: Data,
    measure: Measure,
    *,
    factor: str,
    between: Between,
    min_duration: float | None = None,
    baseline: tuple[float, float] | None = None,
    n_sd: float = 3.0,
    epoch: tuple[float, float] | None = None,
    equalize: bool = True,
    confidence: float = 0.95,
    n_resamples: int = 1000,
    rng: Rng = None,
    **options: Any,
) -> xr.Dataset:
    """Bootstrap interval of the difference of a measure between two conditions, at each point.

    A point is ``significant`` inside a run of intervals that lie on one side of zero. **This is
    not corrected for testing many points**, and a run does not make up for that: over seven
    bands it finds a difference in most pairs that are equally coupled in both conditions. To
    test, use ``compare``.

    Parameters
    ----------
    data
        A recording with several trials.
    measure
        A function such as ``xsync.plv``, or your own, as in ``bootstrap``.
    factor
        A trial coordinate.
    between
        Its two values, (first, second).
    min_duration
        The shortest run in seconds. By default 0.02, or none if the measure has no ``time``.
    baseline, n_sd
        With a baseline (start, stop), a point counts only where the measure in either condition
        exceeds ``threshold``: the mean plus ``n_sd`` standard deviations of both conditions'
        values in the baseline, less any NaN. This hides differences between decreases.
    epoch
        (start, stop) in seconds. Only points inside it count.
    equalize
        Drop trials of the larger condition at random. Unequal counts bias coherence and PLV.
    confidence, n_resamples, rng
        The interval's nominal coverage, the resamples, and an integer or Generator.
    **options
        Passed to the measure; give a transform as ``transform=``.

    Returns
    -------
    A Dataset of ``difference`` (first less second), ``ci_low``, ``ci_high`` and ``significant``
    over the measure's dimensions; with a baseline also ``threshold``, without ``time``.

    References
    ----------
    Mokri (2012), sections 4.1 and 4.2.

    Examples
    --------
    >>> on, off = (xsync.simulate.field_potentials(coherence=c, rng=0) for c in (0.8, 0))
    >>> lfp = xr.concat([on, off], "trial").assign_coords(task=("trial", [1] * 100 + [0] * 100))
    >>> result = lfp.sync.bootstrap_difference(
    ...     xsync.plv, factor="task", between=(1, 0), band=(25, 35), pairs=[(0, 1)], rng=0
    ... )
    >>> bool(result.significant.sel(time=0.5).all())
    True
    """
    confidence, n_sd = interval_level(confidence, n_resamples), number("n_sd", n_sd)
    if options.get("correction") == "shift":
        fix = "It depends on the order of the trials, which drawing destroys; use 'shuffle'."
        raise refusal("a correction that can be bootstrapped", "correction='shift'", fix)
    both = _Conditions.of(data, measure, options, factor, between, bool(equalize), entropy(rng))
    sides = both.distributions(Redraw, n_resamples)
    values = both.difference(sides)
    difference, _, _, low, high = spread(values, confidence)
    variables = _bounded(values, ("difference", "ci_low", "ci_high"), [difference, low, high])
    rule = _timing(values, sides, min_duration, baseline, n_sd, epoch)
    higher, lower = rule.apply(low > 0), rule.apply(high < 0)
    attrs = {**both.attrs, "confidence": confidence, **rule.attrs, "adjust": "none"}
    mirror = {REVERSAL: unsigned(values, directed=baseline is not None)}
    variables["significant"] = (higher | lower, described("significant, uncorrected") | mirror)
    result = assemble(values, variables, attrs, lazy=True)
    if rule.threshold is not None:
        own = described("baseline threshold", values.attrs.get("units")) | mirror
        result["threshold"] = _without_time(result, rule.threshold, own)
    return result if both.lazy else result.compute(scheduler="threads")


@dataclass(frozen=True)
class _Timing:
    """Which points may count, and how many in a row it takes."""

    allowed: Any = True
    axis: int = 0
    length: int = 1
    threshold: Any = None
    attrs: dict[str, Any] = field(default_factory=dict)

    def apply(self, flags: Any) -> Any:
        flags = flags & self.allowed
        return in_runs(flags, self.axis, self.length) if self.length > 1 else flags


def _timing(
    values: xr.DataArray,
    sides: list[xr.DataArray],
    min_duration: float | None,
    baseline: tuple[float, float] | None,
    n_sd: float,
    epoch: tuple[float, float] | None,
) -> _Timing:
    if "time" not in values.dims and min_duration is None and baseline is None and epoch is None:
        return _Timing()
    time, axis = time_axis(values), values.get_axis_num("time")
    samples = epoch_samples(time, epoch)
    duration = 0.02 if min_duration is None else min_duration
    length = run_length(time, duration, samples.stop - samples.start)
    inside = np.isin(np.arange(time.size), np.r_[samples])
    allowed = inside.reshape(-1, *(1,) * (values.ndim - axis - 2))
    attrs = {"epoch": as_period(time, samples), "min_duration": length / time.rate}
    if baseline is None:
        return _Timing(allowed, axis, length, None, attrs)
    before, courses = time.span("baseline", baseline, 2), [side.data[..., 0] for side in sides]
    quiet = np.concatenate([c[(slice(None),) * axis + (before,)] for c in courses], axis=axis)
    threshold = whole_axis(quiet, axis).map_blocks(
        partial(_threshold, axis, n_sd), drop_axis=axis, dtype=quiet.dtype
    )
    above = np.maximum(*courses) > np.expand_dims(threshold, axis)
    attrs |= {"baseline": as_period(time, before), "n_sd": n_sd}
    return _Timing(above & allowed, axis, length, threshold, attrs)


def _threshold(axis: int, n_sd: float, quiet: Array) -> Array:
    """Return mean + n_sd × SD of the values that are not NaN; it takes two of them."""
    count = (~np.isnan(quiet)).sum(axis=axis, keepdims=True)
    count = np.where(count > 1, count, np.nan)
    mean = np.nansum(quiet, axis=axis, keepdims=True) / count
    variance = np.nansum((quiet - mean) ** 2, axis=axis, keepdims=True) / (count - 1)
    return np.asarray((mean + n_sd * np.sqrt(variance)).squeeze(axis), quiet.dtype)


@with_progress
def locked_or_induced(
    data: Data,
    measure: Measure,
    *,
    factor: str,
    between: Between,
    significant: xr.DataArray,
    equalize: bool = True,
    confidence: float = 0.95,
    n_resamples: int = 1000,
    rng: Rng = None,
    **options: Any,
) -> xr.Dataset:
    """Tell whether a difference in coupling between conditions is locked to the stimulus.

    In each condition one site's trials are shuffled against the other's, which keeps only what is
    locked to the stimulus. A difference is ``locked`` if, at some time at which it is significant,
    the interval of the shuffled difference also excludes zero; otherwise it is ``induced``. So
    ``induced`` only says that no locking was found, and ``locked`` allows an induced part as well.

    Parameters
    ----------
    data, measure, factor, between, equalize, **options
        As in ``bootstrap_difference``.
    significant
        Where the conditions differ: that variable of ``compare`` or ``bootstrap_difference``, for
        the same measure and options.
    confidence, n_resamples, rng
        The central share of the shuffles, their number, and an integer or Generator.

    Returns
    -------
    A Dataset of the shuffled difference's ``null_mean``, ``null_low`` and ``null_high`` over the
    measure's dimensions, and of ``locked`` and ``induced`` without ``time``. Both are false where
    nothing is significant or there is nothing to shuffle, as for a site with itself.

    References
    ----------
    Mokri (2012), section 4.4.

    Examples
    --------
    >>> on = xsync.simulate.field_potentials(n_channels=2, evoked=3, rng=0)
    >>> off = xsync.simulate.field_potentials(n_channels=2, rng=1)
    >>> lfp = xr.concat([on, off], "trial").assign_coords(task=("trial", [1] * 100 + [0] * 100))
    >>> same = dict(factor="task", between=(1, 0), band=(25, 35), n_resamples=200, rng=0)
    >>> found = lfp.sync.compare(xsync.plv, **same).significant
    >>> lfp.sync.locked_or_induced(xsync.plv, significant=found, **same).locked.values
    array([ True])
    """
    confidence = interval_level(confidence, n_resamples)
    both = _Conditions.of(data, measure, options, factor, between, bool(equalize), entropy(rng))
    values = both.difference(both.distributions(Repair, n_resamples))
    _, mean, _, low, high = spread(values, confidence)
    names = ("null_mean", "null_low", "null_high")
    variables = _bounded(values, names, [mean, low, high], "shuffled ")
    result = assemble(values, variables, {**both.attrs, "confidence": confidence}, lazy=True)
    found = ~np.isnan(mean) & _aligned(significant, result["null_mean"])
    axes = tuple(axis for axis, dim in enumerate(values.dims) if dim == "time")
    locked = (found & ((low > 0) | (high < 0))).any(axis=axes)
    mirror = {REVERSAL: significant.attrs.get(REVERSAL, unsigned(values))}
    for name, flags in (("locked", locked), ("induced", found.any(axis=axes) & ~locked)):
        result[name] = _without_time(result, flags, described(f"stimulus-{name}") | mirror)
    return result if both.lazy or is_lazy(significant.data) else result.compute(scheduler="threads")


def _aligned(significant: Any, like: xr.DataArray) -> Any:
    """Return the values of a mask that has a result's points, in the result's order."""
    fix = "Pass the variable 'significant' of a test with the same measure and options."
    if not isinstance(significant, xr.DataArray) or significant.dtype != bool:
        received = f"{type(significant).__name__} {getattr(significant, 'dtype', '')}".strip()
        raise refusal("significant= to be a boolean DataArray", received, fix)
    if dict(significant.sizes) != dict(like.sizes):
        raise refusal(
            f"significant= of sizes {dict(like.sizes)}", str(dict(significant.sizes)), fix
        )
    for name, ours in like.coords.items():
        theirs = significant.coords.get(name)
        if theirs is None or ours.ndim != 1 or str(name).startswith("n_trials"):
            continue
        if not ours.variable.equals(theirs.variable):
            expected = f"significant= with {name} {listing(ours.values)}"
            raise refusal(expected, listing(theirs.values.flat), fix)
    return significant.transpose(*like.dims).data


def _bounded(
    values: xr.DataArray, names: tuple[str, ...], arrays: list[Any], kind: str = ""
) -> dict[str, tuple[Any, dict[str, Any]]]:
    what = f"{kind}difference in {values.attrs.get('long_name', values.name)}"
    shared = {key: values.attrs.get(key) for key in ("units", REVERSAL)}
    return {
        name: (array, {"long_name": prefix + what, **shared})
        for name, array, prefix in zip(
            names, arrays, ("", "lower bound of ", "upper bound of "), strict=True
        )
    }


def _without_time(result: xr.Dataset, values: Any, attrs: dict[str, Any]) -> xr.Variable:
    dims = [dim for dim in next(iter(result.values())).dims if dim != "time"]
    return xr.Variable(dims, regular(values), flat_attributes(attrs))


@dataclass(frozen=True)
class _Conditions:
    """A measure planned on the trials of each of two conditions."""

    plans: tuple[Plan, ...]
    root: int
    attrs: dict[str, Any]

    @classmethod
    def of(
        cls,
        data: Data,
        measure: Measure,
        options: dict[str, Any],
        factor: str,
        between: Between,
        equalize: bool,
        root: int,
    ) -> "_Conditions":
        require_trials(data)
        rows, first = two_conditions(data, factor, between)
        pooled = _plan(data, measure, options, rows)
        if factor in (*as_names(pooled.options.get("by")), *as_names(pooled.options.get("within"))):
            fix = "The conditions are analysed apart anyway; leave the factor out of them."
            raise refusal("a factor that is not in by= or within=", repr(factor), fix)
        design = Relabel(root, 0, len(rows), tuple(first.tolist()), equalize)
        pooled.groups.require(
            lambda trials: _can_resample(design.conditions(trials)),
            f"at least 3 trials of each of {listing(between)}, and 2 for each value of within",
            "Pool conditions or record more trials.",
        )
        check_order(pooled, factor, first)
        members = [trials for trials in pooled.groups.members if len(trials)]
        sides = [np.concatenate([m.index[design.rows(m)[i][0]] for m in members]) for i in (0, 1)]
        plans = tuple(_plan(data, measure, options, rows[np.sort(side)]) for side in sides)
        return cls(plans, root, {**comparison(factor, between), "equalize": equalize, "rng": root})

    @property
    def lazy(self) -> bool:
        return self.plans[0].lazy

    def distributions(self, kind: Callable[..., Design], count: int) -> list[xr.DataArray]:
        """Resample each condition with random numbers of its own."""
        roots = (int(stream(self.root, side).integers(2**63)) for side in (0, 1))
        return [
            plan.distribution(kind(root, count, plan.data.sizes["trial"]))
            for plan, root in zip(self.plans, roots, strict=True)
        ]

    def difference(self, sides: list[xr.DataArray]) -> xr.DataArray:
        """Return first less second in each resample."""
        first, second = sides
        counts = {
            f"n_trials_{name}": plan.groups.coordinates()["n_trials"]
            for name, plan in zip(("first", "second"), self.plans, strict=True)
        }
        if first.sizes != second.sizes:
            fix = "Pass by= as a keyword, so that both conditions keep the same groups."
            raise refusal(f"sizes {dict(first.sizes)} in both", str(dict(second.sizes)), fix)
        values = first.copy(deep=False, data=first.data - second.transpose(*first.dims).data)
        return values.drop_vars("n_trials", errors="ignore").assign_coords(counts)


def _plan(data: Data, measure: Measure, options: dict[str, Any], rows: Index) -> Plan:
    taken = {name: _same_trials(value, data, rows) for name, value in options.items()}
    return Plan.of(data.isel(trial=rows), measure, taken)


def _same_trials(option: Any, data: Data, rows: Index) -> Any:
    """Select an option's trials, such as those of ``field=``: by label, if the labels differ."""
    if "trial" in getattr(option, "indexes", ()) and "trial" in data.indexes:
        ours, theirs = data.indexes["trial"], option.indexes["trial"]
        if not ours.equals(theirs):
            if not theirs.is_unique or not ours.isin(theirs).all():
                fix = "Select the same trials of both."
                raise refusal(f"options with the trials {listing(ours)}", listing(theirs), fix)
            rows = theirs.get_indexer(ours)[rows]
    return take_trials(option, rows)


def _can_resample(strata: list[tuple[Index, Index]]) -> bool:
    sizes = [min(len(first), len(second)) for first, second in strata]
    return min(sizes) >= 2 and sum(sizes) >= 3
