"""Cutting a continuous recording into trials."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import interval, listing, one_of, refusal, warn
from xsync.model.event_table import EVENT, has_events, trial_facts
from xsync.model.recording import Data
from xsync.model.sites import Index
from xsync.model.tables import Table, table_coordinates
from xsync.model.time import SLACK, TimeAxis, time_axis
from xsync.preprocess.dropped_trials import noted
from xsync.preprocess.stretches import take_stretches
from xsync.preprocess.variables import (
    Same,
    edge_name,
    in_seconds,
    rebuilt,
    required_clocks,
    variables_of,
)
from xsync.progress import with_progress


@dataclass(frozen=True)
class Cuts:
    """Where trials start on one clock, and their own time axis."""

    recording: TimeAxis
    trial: TimeAxis
    starts: Index

    @classmethod
    def around(cls, time: TimeAxis, onsets: Array, epoch: tuple[float, float]) -> "Cuts":
        """Put each onset on its nearest sample."""
        first, last = (math.ceil(end * time.rate - 1e-3) for end in epoch)
        if not 2 <= last - first <= 2 * time.size:
            expected = f"an epoch from 2 samples to the recording's {time.duration:g} s"
            received = f"({listing(epoch)}), {last - first:,} sample(s) at {time.rate:g} Hz"
            raise refusal(expected, received, "Give it in seconds from the onset.")
        nearest = np.floor((onsets - time.start) * time.rate + 0.5 + 1e-3).clip(-(2**60), 2**60)
        trial = TimeAxis(first / time.rate, time.rate, last - first)
        return cls(time, trial, nearest.astype(np.intp) + first)

    @property
    def overhang(self) -> Array:
        """Seconds of each trial that lie beyond the recording's ends."""
        beyond = np.maximum(-self.starts, self.starts + self.trial.size - self.recording.size)
        return np.asarray(np.maximum(beyond, 0) / self.trial.rate)


@with_progress
def cut_trials(
    data: Same,
    onsets: Any,
    *,
    epoch: tuple[float, float],
    trials: Table = None,
    incomplete: str = "raise",
) -> Same:
    """Cut a continuous recording into trials around events.

    Each onset moves to its nearest sample, which becomes time zero. Trials keep the order of
    ``onsets`` and may overlap. Every variable that runs in time is cut, each on its own clock.

    Parameters
    ----------
    data
        A recording without a ``trial`` dimension, or with a single trial.
    onsets
        Seconds on the recording's clock. If they are picked from its ``event_onset``, the events'
        labels become ``condition``.
    epoch
        (start, stop) in seconds from the onset, the stop excluded.
    trials
        A table with a row for each onset, whose columns become coordinates. A column ``onset`` with
        other values becomes ``trial_onset``.
    incomplete
        What to do with a trial that runs past an end of the recording: ``"raise"``, ``"pad"`` it
        with NaN, or ``"drop"`` it with a warning and an entry in ``dropped_trials``.

    Returns
    -------
    The recording over (trial, time, sites), with the coordinate ``onset``.

    Examples
    --------
    >>> trace = xsync.from_array(np.arange(100), ["time"], sampling_rate=10)
    >>> trace.sync.cut_trials([2.0, 5.0], epoch=(-0.1, 0.2)).signal.values
    array([[19, 20, 21],
           [49, 50, 51]])
    """
    one_of("incomplete", incomplete, ("raise", "pad", "drop"))
    data, epoch = _continuous(data), interval("epoch", epoch, "seconds")
    axes = {dim: time_axis(data, dim) for dim in required_clocks(data)}
    times = _checked_onsets(onsets, max(axis.rate for axis in axes.values()))
    cuts = {dim: Cuts.around(axis, times, epoch) for dim, axis in axes.items()}
    facts = {name: fact for name, fact in trial_facts(onsets).items() if name not in data.coords}
    labels = facts | _trial_labels(data, times, trials)
    outside = np.any([cut.overhang > 0 for cut in cuts.values()], axis=0)
    if outside.any():
        _report(max(cuts.values(), key=lambda c: c.overhang.max()), times, outside, incomplete)
    if incomplete == "drop":
        data = noted(data, "past an end of the recording", labels["trial"].values[outside])
        cuts = {dim: replace(cut, starts=cut.starts[~outside]) for dim, cut in cuts.items()}
        labels = {name: label[~outside] for name, label in labels.items()}
    return _cut(data, cuts, labels)


@with_progress
def cut_segments(data: Same, window: float, *, step: float | None = None) -> Same:
    """Cut a continuous recording into equal segments, which then count as trials.

    A remainder shorter than a segment is left out; the attribute ``seconds_left_over`` gives its
    length. Overlapping segments are not independent, which ``bootstrap`` and debiasing assume;
    ``shuffle_test`` allows for it.

    Parameters
    ----------
    data
        A recording without a ``trial`` dimension, or with a single trial.
    window
        Seconds in a segment, rounded to samples.
    step
        Seconds between the starts of segments, rounded to samples; by default ``window``.

    Returns
    -------
    The recording over (trial, time, sites). Time starts at zero in each segment, and the
    coordinate ``onset`` says where that is in the recording.

    Examples
    --------
    >>> trace = xsync.from_array(np.arange(100), ["time"], sampling_rate=10)
    >>> trace.sync.cut_segments(3.0).onset.values
    array([0., 3., 6.])
    """
    data = _continuous(data)
    axes = [time_axis(data, dim) for dim in required_clocks(data)]
    slowest = min(axes, key=lambda axis: axis.rate)
    size = slowest.samples("window", window, 2)
    hop = size if step is None else slowest.samples("step", step)
    first = math.ceil((max(axis.start for axis in axes) - slowest.start) * slowest.rate - SLACK)
    stop = min(axis.start + axis.duration for axis in axes)
    last = math.floor((stop - slowest.start) * slowest.rate + 1e-3)
    starts = np.arange(first, last - size + 1, hop)
    if not starts.size:
        received = f"{max(last - first, 0) / slowest.rate:g} s in common"
        raise refusal(f"clocks that overlap by {window:g} s", received, "Shorten the window.")
    result = cut_trials(data, slowest.at(starts), epoch=(0, size / slowest.rate))
    return result.assign_attrs(seconds_left_over=float(last - starts[-1] - size) / slowest.rate)


def _continuous(data: Same) -> Same:
    required_clocks(data)
    if data.sizes.get("trial", 1) != 1:
        fix = "It is cut already. Pick a time range with .sel, or one trial with .isel(trial=0)."
        raise refusal("a continuous recording", f"{data.sizes['trial']} trials", fix)
    data = data.isel(trial=0) if "trial" in data.dims else data
    # Events are timed on the recording's clock, which trials leave behind.
    events: list[Any] = (
        [n for n, c in data.coords.items() if EVENT in c.dims] if has_events(data) else []
    )
    return data.drop_vars(["trial", "onset", *events], errors="ignore")


def _checked_onsets(onsets: Any, rate: float) -> Array:
    times, given = in_seconds("onsets", onsets), np.asarray(onsets).dtype
    if not np.isfinite(times).all():
        where = listing(np.flatnonzero(~np.isfinite(times)))
        raise refusal("finite onsets", f"NaN or infinity at position(s) {where}", "Drop those.")
    if given.kind == "f" and (spacing := np.abs(times).max() * np.finfo(given).eps) > 1 / rate:
        fix = "Read them as float64 from their source."
        raise refusal("onsets finer than a sample", f"{given} values {spacing:.2g} s apart", fix)
    return times


def _trial_labels(data: Data, onsets: Array, trials: Table) -> dict[str, xr.Variable]:
    taken = [str(name) for name in (*data.dims, *data.coords, *variables_of(data))]
    facts = table_coordinates(trials, "trial", len(onsets), taken)
    if "onset" in facts and not np.array_equal(facts["onset"].values, onsets):
        facts["trial_onset"] = facts["onset"]
    onset = xr.Variable("trial", onsets, {"long_name": "onset", "units": "s"})
    return {"trial": xr.Variable("trial", np.arange(len(onsets))), **facts, "onset": onset}


def _report(cuts: Cuts, onsets: Array, outside: Array, incomplete: str) -> None:
    """Say which trials do not fit, and by how much."""
    time, trial = cuts.recording, cuts.trial
    low, high = time.start - trial.start, time.start + time.duration - trial.start - trial.duration
    expected = (
        f"onsets from {low:.10g} to {high:.10g} s, so that the epoch ({trial.start:g}, "
        f"{trial.start + trial.duration:g}) fits in the recording's "
        f"({time.start:.10g}, {time.start + time.duration:.10g}) s"
    )
    received = (
        f"{outside.sum()} of {len(onsets)} outside: {listing(onsets[outside])} s at position(s) "
        f"{listing(np.flatnonzero(outside))}, by up to {cuts.overhang.max():g} s"
    )
    if cuts.overhang.min() >= trial.duration or (outside.all() and incomplete == "drop"):
        raise refusal(expected, received, "Give onsets in seconds on the recording's clock.")
    if incomplete == "raise":
        fix = "Shorten the epoch, or pass incomplete='pad' (with NaN) or incomplete='drop'."
        raise refusal(expected, received, fix)
    if incomplete == "drop":
        warn(str(refusal(expected, received, "Those are dropped.")))


def _cut(data: Same, cuts: dict[str, Cuts], labels: dict[str, xr.Variable]) -> Same:
    coords = {
        name: _cut_variable(coordinate.variable, cuts)
        for name, coordinate in data.coords.items()
        if name not in cuts
    }
    for dim, cut in cuts.items():
        if (name := edge_name(dim)) in coords and data[name].dtype == bool:
            # Padding made floats of the marks; what lies beyond an end is at the edge too.
            coords[name] = coords[name].copy(data=coords[name].data != 0)
        coords[dim] = cut.trial.coordinate(dim)
    variables = {name: _cut_variable(v, cuts) for name, v in variables_of(data).items()}
    return rebuilt(data, variables, {**labels, **coords})


def _cut_variable(variable: xr.Variable, cuts: dict[str, Cuts]) -> xr.Variable:
    for dim, cut in cuts.items():
        if dim in variable.dims:
            ordered = variable.transpose(dim, ...)
            values = take_stretches(ordered.data, cut.starts, cut.trial.size)
            return xr.Variable(("trial", *ordered.dims), values, variable.attrs)
    return variable
