"""From the spike times that a reader found to a labelled recording."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import with_facts
from xsync.io.cuts import Cuts
from xsync.io.spikes.binning import Bins, filled, most_bins
from xsync.io.spikes.gaps import blanked, missed, outside
from xsync.io.spikes.padding import repeated_filler
from xsync.io.spikes.silence import without_false_silence
from xsync.io.spikes.spike_times import counted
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
    #: The times of units that were left out too, since they show when the recording ran.
    every: Array | None = None
    #: The unit that the user gave for the times, for messages.
    time_unit: str | None = None

    def without_filler(self) -> "Trains":
        """Return the trains without a value that only fills up an array."""
        if (filler := repeated_filler(self.times, self.units)) is None:
            return self
        rows = np.flatnonzero(self.times != filler)
        return replace(
            self,
            times=self.times[rows],
            units=self.units[rows],
            place=lambda at: self.place(rows[at]),
            every=None if self.every is None else self.every[self.every != filler],
        )


def bin_trains(
    trains: Trains, cuts: Cuts | None, epoch: Any, bin_size: float, lazy: bool
) -> xr.Dataset:
    """Count spikes in trials, or without ``cuts`` in one trial; NaN where none could be seen."""
    if (bad := np.flatnonzero(~np.isfinite(trains.times))).size:
        raise refusal("finite spike times", trains.place(int(bad[0])), "Drop that spike.")
    trains, onsets, limits = trains.without_filler(), np.zeros(1), None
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
    bins = Bins.of(epoch, bin_size)
    counts = counted(
        [trains.times],
        trains.units,
        bins,
        # A trial without an onset borrows one, and is blanked below.
        onsets=None if cuts is None else np.where(known, onsets, onsets[known][0]),
        unit_labels=trains.labels,
        given_unit=trains.time_unit,
    )
    data = counts.data
    if trains.observed is not None or limits is not None or not known.all():
        data = blanked(data, _gaps(bins, onsets, limits, trains.observed, len(trains.labels)))
    # A source that says when it began and ended is believed.
    stated = trains.observed is not None and all(np.isfinite(p).all() for p in trains.observed)
    every = counts.times if trains.every is None else trains.every
    counts = replace(counts, data=data, times=every, onsets=None if stated else onsets)
    data = without_false_silence(counts, limits)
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
