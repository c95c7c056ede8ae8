"""One signal from outside the recording, such as running speed, that stands in for a seed."""

from typing import Any, TypeGuard

import numpy as np
import xarray as xr

from xsync.model.errors import listing, refusal
from xsync.model.recording import Recording
from xsync.model.time import TimeAxis, time_axis


def is_trace(seed: Any) -> TypeGuard[xr.DataArray]:
    """Whether ``seed=`` is a signal along time, and not a choice of sites."""
    return isinstance(seed, xr.DataArray) and "time" in seed.dims


def alone(trace: xr.DataArray) -> xr.DataArray:
    """Return a trace without dimensions of length one, refusing several signals."""
    others = [dim for dim in trace.dims if dim not in ("trial", "time")]
    if several := [dim for dim in others if trace.sizes[dim] != 1]:
        fix = f"Pick one signal, or average: seed=trace.mean([{listing(several)}])."
        expected = "a trace in seed= to have only the dimensions time and trial"
        raise refusal(expected, f"also {listing(several)}", fix)
    return trace.squeeze(others, drop=True)


def as_trace(recording: Recording, trace: xr.DataArray, name: str = "seed=") -> Recording:
    """Return a trace as a recording of one site, with the trials and times of another."""
    values = in_step(recording, alone(trace), name)
    array = xr.DataArray(values[..., None], dims=("trial", "time", "trace"), name=trace.name)
    return Recording(array, recording.time)


def in_step(recording: Recording, trace: xr.DataArray, name: str) -> Any:
    """Return the values of one or more traces, led by the trials and times of a recording."""
    if trace.dtype.kind not in "biuf":
        fix = "Convert them with .astype(float)."
        raise refusal(f"real numbers in the trace of {name}", f"dtype {trace.dtype}", fix)
    _require_same_times(recording.time, time_axis(trace), name)
    if "trial" in trace.dims:
        ordered = in_trial_order(recording.array, trace, name)
        return ordered.variable.transpose("trial", "time", ...).data
    _require_no_other_trial(recording.array, trace, name)
    values = trace.variable.transpose("time", ...).data
    return np.broadcast_to(values, (recording.n_trials, *values.shape))


def _require_same_times(ours: TimeAxis, theirs: TimeAxis, name: str) -> None:
    ends = [time.at([0, time.size - 1]) for time in (ours, theirs)]
    if ours.size != theirs.size or np.abs(ends[0] - ends[1]).max() * ours.rate > 0.05:
        expected, received = (
            f"{time.size} samples from {first:.10g} to {last:.10g} s"
            for time, (first, last) in zip((ours, theirs), ends, strict=True)
        )
        fix = (
            "Select the same range of both. If the trace has its own clock or rate, use "
            "trace.interp(time=data.time), after downsample if it is the faster."
        )
        raise refusal(f"the trace in {name} at the recording's times, {expected}", received, fix)


def in_trial_order(
    data: xr.DataArray | xr.Dataset, trace: xr.DataArray, name: str = "seed="
) -> xr.DataArray:
    """Return a trace with its trials in the order of a recording's; by label if both have them."""
    ours, theirs = (array.indexes.get("trial") for array in (data, trace))
    fix = "Select the same trials of both, as in trace.sel(trial=data.trial)."
    if (count := data.sizes["trial"]) != trace.sizes["trial"]:
        expected = f"the trace in {name} to have the recording's {count} trial(s)"
        raise refusal(expected, str(trace.sizes["trial"]), fix)
    if ours is None or theirs is None or ours.equals(theirs):
        return trace
    order = theirs.get_indexer(ours) if ours.is_unique and theirs.is_unique else np.array([-1])
    if (order < 0).any():
        expected = f"the trace in {name} to have the trial labels {listing(ours)}"
        raise refusal(expected, listing(theirs), fix)
    return trace.isel(trial=order)


def _require_no_other_trial(array: xr.DataArray, trace: xr.DataArray, name: str) -> None:
    """Refuse a trace that was picked from one trial, and would be repeated for others."""
    if "trial" in trace.coords and "trial" in array.coords:
        label, ours = trace["trial"].values, array["trial"].values
        if (ours != label).any():
            fix = "To use this one signal in every trial, pass trace.drop_vars('trial')."
            expected = f"the trace in {name} to have the trial labels {listing(ours)}"
            raise refusal(expected, f"only {listing([label.item()])}", fix)
