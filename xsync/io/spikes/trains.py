"""From the spike times that a reader found to a labelled recording."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.events.events import events_of
from xsync.io.arrays import with_facts
from xsync.io.cuts import Cuts
from xsync.io.spikes.binning import Bins, filled, most_bins
from xsync.io.spikes.spike_times import from_spike_times
from xsync.model.errors import listing, positive, refusal


@dataclass(frozen=True)
class Trains:
    """Each spike's time in seconds and its unit, all units in order, and facts about them."""

    times: Array
    units: Array
    labels: Sequence[Any]
    #: Says where the spike at a position stands in its source.
    place: Callable[[int], str]
    facts: Mapping[str, Any] = field(default_factory=dict)
    #: For each unit, the (start, stop) periods in which it was observed.
    observed: Sequence[Array] | None = None


def bin_trains(
    trains: Trains, cuts: Cuts | None, epoch: Any, bin_size: float, lazy: bool
) -> xr.Dataset:
    """Count spikes in trials, or without ``cuts`` in one trial; NaN where none could be seen."""
    if (bad := np.flatnonzero(~np.isfinite(trains.times))).size:
        raise refusal("finite spike times", trains.place(int(bad[0])), "Drop that spike.")
    onsets, limits = np.zeros(1), None
    if cuts is not None:
        onsets, (epoch, limits) = cuts.onsets, cuts.extent(epoch)
        if limits is not None:
            size = positive("bin_size", bin_size, "seconds")
            epoch = (math.ceil(epoch[0] / size - 1e-4) * size, epoch[1])
    elif epoch is None:
        epoch = whole_epoch(trains, bin_size)
    known = np.isfinite(onsets)
    if not known.any():
        raise refusal("a trial with an onset", "only NaN", "Align the trials on another event.")
    data = from_spike_times(
        trains.times,
        trains.units,
        epoch=epoch,
        bin_size=bin_size,
        # A trial without an onset borrows one, and is blanked below.
        onsets=None if cuts is None else np.where(known, onsets, onsets[known][0]),
        unit_labels=trains.labels,
        lazy=True,
    )
    if trains.observed is not None or limits is not None or not known.all():
        gaps = _gaps(Bins.of(epoch, bin_size), onsets, limits, trains.observed, len(trains.labels))
        data = blanked(data, gaps)
    data = with_trial_facts(filled(data, lazy), cuts.facts if cuts else {})
    return with_facts(data, "unit", trains.facts)


def with_trial_facts(data: xr.Dataset, facts: Mapping[str, Any]) -> xr.Dataset:
    """Add facts about trials; a ``trial`` column labels them if it tells them all apart."""
    facts = dict(facts)
    if "trial" in facts:
        labels = pd.Index(facts["trial"])
        if labels.is_unique and not labels.hasnans:
            data = data.assign_coords(trial=np.asarray(facts.pop("trial")))
        else:
            facts.setdefault("trial_number", facts.pop("trial"))
    return with_facts(data, "trial", facts)


def whole_epoch(trains: Trains, bin_size: float) -> tuple[float, float]:
    """Return the bins from zero to the last spike, unless a stray time would make them absurd."""
    size = positive("bin_size", bin_size, "seconds")
    if not trains.times.size:
        raise refusal("some spikes", f"none for units {listing(trains.labels)}", "Pick others.")
    reach = np.abs(trains.times)
    farthest = int(np.argmax(reach))
    count = (max(trains.times.max(), 0) - min(trains.times.min(), 0)) / size
    stray = count > 1e6 and reach[farthest] > 100 * np.quantile(reach, 0.99, method="lower")
    if stray or count >= most_bins(size) - 2:
        needs = f"{count:.3g} bins, {count * len(trains.labels) * 2 / 1e9:,.3g} GB"
        received = f"{trains.place(farthest)}, which would need {needs}"
        fix = "Drop that spike, check the time unit, or give epoch=(start, stop)."
        raise refusal("spike times within one recording", received, fix)
    first = min(0, math.floor(trains.times.min() / size))
    last = Bins(first * size, size, 0).index(trains.times.max(keepdims=True), 0.0, 0.0)[0]
    return first * size, (first + int(last) + 1) * size


def merged(periods: Array) -> Array:
    """Return (start, stop) periods in order, with those that touch or overlap made one."""
    periods = np.reshape(periods, (-1, 2)).astype(float)
    # A period with an unknown end, or without length, covers nothing.
    periods = periods[periods[:, 1] > periods[:, 0]]
    if not len(periods):
        return periods
    periods = periods[np.argsort(periods[:, 0])]
    reach = np.maximum.accumulate(periods[:, 1])
    new = np.r_[True, periods[1:, 0] > reach[:-1] + 1e-9]
    return np.column_stack([periods[new, 0], reach[np.r_[new[1:], True]]])


def outside(periods: Array) -> Array:
    """Return the periods before, between and after those given."""
    rest = np.r_[-np.inf, merged(periods).ravel(), np.inf].reshape(-1, 2)
    return np.asarray(rest[rest[:, 1] > rest[:, 0]])


def _gaps(
    bins: Bins, onsets: Array, limits: Array | None, observed: Sequence[Array] | None, n_units: int
) -> list[tuple[Array, Array]]:
    """Return groups of units, each with the (trial, first bin, last bin + 1) that it missed."""
    groups: dict[bytes, list[int]] = {}
    for unit, periods in enumerate(() if observed is None else observed):
        groups.setdefault(np.asarray(periods, float).tobytes(), []).append(unit)
    known = np.flatnonzero(np.isfinite(onsets)).tolist()
    absent = np.flatnonzero(~np.isfinite(onsets))
    rows = [np.array([(trial, 0, bins.count) for trial in absent], int).reshape(-1, 3)]
    if limits is not None:
        rows += [missed(bins, trial, onsets[trial], outside(limits[trial])) for trial in known]
    gaps = [(np.arange(n_units), np.concatenate(rows))]
    for key, units in groups.items():
        unseen = outside(np.frombuffer(key))
        rows = [missed(bins, trial, onsets[trial], unseen) for trial in known]
        gaps.append((np.array(units), np.concatenate(rows)))
    return gaps


def missed(bins: Bins, trial: int, onset: float, unseen: Array) -> Array:
    """Return (trial, first, last + 1) for the bins that any unseen period touches."""
    edges = (unseen - onset - bins.start) / bins.size
    first, last = np.clip(
        [np.floor(edges[:, 0] + 1e-4), np.ceil(edges[:, 1] - 1e-4)], 0, bins.count
    )
    rows = np.array([np.full(len(first), trial), first, last], int).T
    return np.compress(last > first, rows, axis=0)


def blanked(data: xr.Dataset, gaps: Sequence[tuple[Array, Array]]) -> xr.Dataset:
    """Set bins of newly counted, lazy spikes to NaN. Counts stay integers if there are none."""
    from xsync.engine.events.array import counts_array

    events = events_of(data["spikes"].data)
    assert events is not None
    runs = [(units, rows[:, :1] * events.n_bins + rows[:, 1:]) for units, rows in gaps if len(rows)]
    if not runs:
        return data
    events = replace(events, page_gaps=events.page_gaps.adding(runs), dtype=np.dtype(np.float32))
    return data.assign(spikes=data["spikes"].variable.copy(deep=False, data=counts_array(events)))
