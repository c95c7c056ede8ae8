"""What each unit does by itself: its PSTH, rate and variability, and whether to include it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.events.events import events_of
from xsync.engine.events.sums import of_one_length, run_sums
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.tiles import apart, is_lazy
from xsync.engine.missing.blank_results import Diagnosis, explained
from xsync.engine.missing.trial_lengths import TrialLengths
from xsync.engine.missing.trials_used import holds_nan, trials_used, with_trials_used
from xsync.engine.samples import Samples
from xsync.model.errors import number, positive, refusal, warn_assumption, whole
from xsync.model.groups import Groups, Names, make_groups
from xsync.model.recording import Data, Recording, as_recording
from xsync.model.results import labelled, scalar_coordinates
from xsync.model.sites import site_coordinates
from xsync.model.time import TimeAxis
from xsync.progress import with_progress
from xsync.spikes.pooled_stimuli import Pooling
from xsync.spikes.recorded_time import kept_trials, mean_count, rate_terms, recorded_sums
from xsync.spikes.spike_job import stimuli


@with_progress
def psth(
    data: Data, bin_size: float | None = None, *, by: Names = None, var: str | None = None
) -> xr.DataArray:
    """Peristimulus time histogram: each unit's firing rate over time, averaged over trials.

    It is the trial mean of each bin's count over its width, in hertz. Each bin stands on the
    samples that were recorded in it, so trials may differ in length.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    bin_size
        Seconds; a whole number of the recording's bins, by default one. Bins start with the trial
        and are labelled by their left edge. The last may be shorter.
    by
        Trial coordinate(s). Gives a separate result for each value.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A DataArray over (time, sites).

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(evoked=100, rng=0)
    >>> float(spikes.sync.psth(0.2).mean("unit").idxmax())
    0.2
    """
    recording = as_recording(data, var, sites=False)
    time, groups = recording.time, make_groups(recording.array, by)
    width = 1 if bin_size is None else merged_bins(time, bin_size)

    def rate(samples: Any) -> Any:
        if events := events_of(samples):
            rates = run_sums(events, width, partial(_rate, time.rate), pooled=True)
            return rates[0] if samples.ndim == 3 else rates[0, :, 0]
        spikes, recorded = (_merge(sums, width) for sums in recorded_sums(samples))
        return _rate(time.rate, spikes, recorded)

    values = _each_group(_checked(recording, "psth"), groups, rate)
    attrs = {"long_name": "firing rate", "units": "Hz", "bin_size": width / time.rate}
    starts = {"time": time.coordinate(step=width)}
    result = site_result(values, recording, groups, "psth", attrs, starts)
    if holds_nan(recording):
        sizes = _merge(np.ones(time.size), width).reshape(-1, *(1,) * len(recording.site_dims))
        used = _each_group(
            recording.array.data, groups, lambda x: _merge(recorded_sums(x)[1], width) / sizes
        )
        result = with_trials_used(result, xr.Variable(result.dims, np.nan_to_num(used)), groups)
    return explained(result, Diagnosis(recording))


@with_progress
def firing_rate(data: Data, *, by: Names = None, var: str | None = None) -> xr.DataArray:
    """Mean firing rate: a trial's mean spike count over its duration, in hertz.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites. A trial with a gap (NaN) is left out for that site,
        so that all parts of the response weigh alike. Where most trials have one, as when each
        stimulus pulse is blanked, the rate is that of all the recorded time instead.
    by
        Trial coordinate(s). Gives a separate result for each value: a tuning curve.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A DataArray over the sites.

    Examples
    --------
    >>> xsync.simulate.spikes(rate=20, n_trials=500, rng=0).sync.firing_rate().round().values
    array([20., 20., 20., 20.])
    """
    recording = as_recording(data, var, sites=False)
    groups, duration = make_groups(recording.array, by), recording.time.duration
    counts, samples, used = trial_counts(recording, "firing_rate"), recording.array.data, None
    if samples.dtype.kind != "f" or not (is_lazy(counts) or np.isnan(counts).any()):
        values = _each_group(counts, groups, _mean) / duration
    else:
        each = rate_terms(samples, counts)
        values = _each_group(each, groups, mean_count) / duration
        used = (
            None
            if is_lazy(each)
            else _each_group(each, groups, lambda x: kept_trials(x).sum(axis=0))
        )
    attrs = {"long_name": "firing rate", "units": "Hz", "trial_duration": duration}
    result = site_result(values, recording, groups, "firing_rate", attrs)
    if used is not None:
        result = with_trials_used(result, xr.Variable(result.dims, used), groups)
    return explained(result, Diagnosis(recording))


@with_progress
def fano_factor(data: Data, *, by: Names = None, var: str | None = None) -> xr.DataArray:
    """Fano factor: how much a unit's spike count varies between trials, relative to its mean.

    It is the variance of the count over M trials, with M − 1, divided by its mean. It is 1 for
    Poisson spikes, and NaN for a silent unit. Without ``by``, differences between conditions count
    as variance, and a trial coordinate that drives the rates gives a warning.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites. A trial with a NaN is left out for that site.
    by
        Trial coordinate(s). Gives a separate result for each value.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A DataArray over the sites.

    Examples
    --------
    >>> round(float(xsync.simulate.spikes(n_trials=500, rng=0).sync.fano_factor().mean()))
    1
    """
    recording = as_recording(data, var, sites=False)
    groups = make_groups(recording.array, by)
    fix = "A variance needs repeats: cut the recording into several trials."
    groups.require(lambda trials: len(trials) > 1, "at least 2 trials in each group", fix)
    counts = trial_counts(recording, "fano_factor")
    values = _fano_checked(_each_group(counts, groups, _fano), counts, recording, groups, "by")
    attrs = {"long_name": "Fano factor", "units": "1", "trial_duration": recording.time.duration}
    result = site_result(values, recording, groups, "fano_factor", attrs)
    if holds_nan(recording):
        used = trials_used(recording, Samples.of(recording), groups)
        result = with_trials_used(result, used, groups)
    return explained(result, Diagnosis(recording))


@with_progress
def unit_inclusion(
    data: Data,
    stimulus: Names = None,
    *,
    min_trials: int = 30,
    max_fano: float = 20.0,
    min_rate: float = 0.0,
    var: str | None = None,
) -> xr.Dataset:
    """Say which units have enough trials, a reliable count and a response.

    The defaults are those of Kohn & Smith (2005). Dong et al. (2008) ask for ``min_rate=5``.
    A pair is analysed if both its units are included. A silent unit never is.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    stimulus
        Trial coordinate(s) whose values are the stimulus conditions.
    min_trials
        Recorded trials that every condition needs.
    max_fano
        The largest Fano factor that any condition may have.
    min_rate
        Hertz that at least one condition must reach.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset over the sites: ``included``, and the ``fewest_trials``, ``highest_fano`` and
    ``highest_rate`` over conditions that decided it.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(rng=0)
    >>> kept = spikes.sel(unit=spikes.sync.unit_inclusion(min_rate=5).included)
    >>> kept.sizes["unit"]
    4
    """
    rules = {
        "min_trials": whole("min_trials", min_trials),
        "max_fano": positive("max_fano", max_fano),
        "min_rate": number("min_rate", min_rate, "hertz"),
    }
    recording = as_recording(data, var, sites=False)
    counts = trial_counts(recording, "unit_inclusion")
    conditions = make_groups(recording.array, stimuli(recording, stimulus))
    each = [counts[trials.index] for _, trials in conditions if len(trials)]
    fewest = np.stack([recorded_sums(part)[1] for part in each]).min(axis=0)
    fano = _highest([_fano(part) for part in each])
    fano = _fano_checked(fano, counts, recording, conditions, "stimulus")
    rate = _highest([_mean(part) for part in each]) / recording.time.duration
    included = (fewest >= min_trials) & (fano <= max_fano) & (rate >= min_rate)
    found = {
        "included": (included, "unit meets the inclusion rules", "1"),
        "fewest_trials": (apart(fewest), "recorded trials in the smallest condition", "1"),
        "highest_fano": (apart(fano), "largest Fano factor of any condition", "1"),
        "highest_rate": (apart(rate), "largest firing rate of any condition", "Hz"),
    }
    pooled = make_groups(recording.array)
    variables = {
        name: site_result(values, recording, pooled, name, {"long_name": text, "units": units})
        for name, (values, text, units) in found.items()
    }
    attrs = {**rules, "stimulus": ", ".join(conditions.labels) or "all trials"}
    return xr.Dataset(variables, attrs=attrs).drop_vars("n_trials")


def merged_bins(time: TimeAxis, bin_size: float) -> int:
    """Return how many of a recording's bins make one of ``bin_size`` seconds."""
    width = time.samples("bin_size", bin_size)
    if abs(bin_size * time.rate - width) > 1e-3:
        expected = f"bin_size to be a multiple of the recording's {1 / time.rate:g} s"
        raise refusal(expected, f"{bin_size:g} s", f"Use {width / time.rate:g}, or bin anew.")
    return width


def trial_counts(recording: Recording, purpose: str) -> Any:
    """Return the spike counts (trial, *sites), NaN where a trial has a gap."""
    samples = _checked(recording, purpose)
    counts = samples.sum(axis=1, dtype=np.float64)
    if samples.dtype.kind != "f":
        return counts
    if events := events_of(samples):
        return of_one_length(counts, events, TrialLengths.of(recording))
    recorded = ~np.isnan(samples).all(axis=tuple(range(2, samples.ndim)))
    check = partial(_if_one_length, TrialLengths.of(recording))
    if not is_lazy(counts):
        return check(counts, recorded)
    import dask.array as da

    axes, meta = tuple(range(counts.ndim)), np.empty((0,) * counts.ndim)
    mask = (recorded.rechunk(-1), (-1, -2))
    return da.blockwise(check, axes, counts, axes, *mask, concatenate=True, meta=meta)


def site_result(
    values: Any,
    recording: Recording,
    groups: Groups,
    name: str,
    attrs: Mapping[str, Any],
    inner: Mapping[str, xr.Variable] | None = None,
) -> xr.DataArray:
    """Label values over (*groups, *inner, *sites)."""
    dims = (*groups.labels, *(inner or {}), *recording.site_dims)
    coords = {
        **scalar_coordinates(recording.array),
        **site_coordinates(recording),
        **groups.coordinates(),
        **(inner or {}),
    }
    return labelled(values, dims, coords, name, {**attrs, **groups.attributes()})


def _if_one_length(lengths: TrialLengths, counts: Array, recorded: Array) -> Array:
    lengths.require_equal([recorded])
    return counts


def _checked(recording: Recording, purpose: str) -> Any:
    samples = recording.array.data
    check = partial(_if_counts, Samples.of(recording, purpose))
    if events_of(samples):
        return samples
    if is_lazy(samples):
        return samples.map_blocks(check, meta=np.empty((0,) * samples.ndim, samples.dtype))
    for trial in samples:
        check(trial)
    return samples


def _if_counts(source: Samples, samples: Array) -> Array:
    if samples.size:
        has_gaps(samples)
        source.features(samples, slice(None))
    return samples


def _each_group(values: Any, groups: Groups, reduce: Callable[[Any], Any]) -> Any:
    """Reduce the first axis for each group, and lay the results out on the groups' grid."""
    if not groups.labels:
        return reduce(values)
    found = {at: reduce(values[trials.index]) for at, trials in groups if len(trials)}
    example = next(iter(found.values()))
    blank = np.full_like(example, np.nan if example.dtype.kind == "f" else 0)

    def stacked(at: tuple[int, ...]) -> Any:
        if len(at) == len(groups.shape):
            return found.get(at, blank)
        return np.stack([stacked((*at, i)) for i in range(groups.shape[len(at)])])

    return stacked(())


def _merge(values: Any, width: int) -> Any:
    if width == 1:
        return values
    padded: Any = np.pad(values, [(0, -len(values) % width)] + [(0, 0)] * (values.ndim - 1))
    if is_lazy(padded):
        padded = padded.rechunk({0: width * -(-padded.chunksize[0] // width)})
    return padded.reshape(-1, width, *values.shape[1:]).sum(axis=1)


def _ratio(above: Any, below: Any) -> Any:
    return above / np.where(below > 0, below, np.nan)


def _rate(bins_per_second: float, spikes: Any, recorded: Any, _bins: Any = None) -> Any:
    return _ratio(spikes * bins_per_second, recorded)


def _mean(counts: Any) -> Any:
    return _ratio(*recorded_sums(counts))


def _fano(counts: Any) -> Any:
    mean = _mean(counts)
    squares, n_trials = recorded_sums((counts - mean) ** 2)
    return _ratio(_ratio(squares, n_trials - 1), mean)


def _fano_checked(
    values: Any, counts: Any, recording: Recording, groups: Groups, argument: str
) -> Any:
    """Return values that rest on Fano factors, warning of what would make those wrong."""
    if not is_lazy(counts) and (np.abs(counts - np.rint(counts)) > 1e-3).any():
        warn_assumption(
            "The Fano factor depends on the scale of the counts, and these are not whole numbers. "
            "Pass the spikes from before they were scaled, smoothed or averaged."
        )
    harm = "Fano factor counts their tuning as variability"
    table = counts.reshape(len(counts), -1)
    return Pooling.of(recording, groups).checked(values, table, harm, argument, fewest=1)


def _highest(values: list[Any]) -> Any:
    stacked = np.stack(values)
    highest = np.where(np.isnan(stacked), -1, stacked).max(axis=0)
    return np.where(highest < 0, np.nan, highest)
