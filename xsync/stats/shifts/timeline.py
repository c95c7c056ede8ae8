"""Where trials lie in the recording that they were cut from, going by the coordinate ``onset``."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.trial_order import trial_onsets
from xsync.model.groups import Trials
from xsync.model.sites import Index
from xsync.model.time import TimeAxis


@dataclass(frozen=True)
class Timeline:
    """Each trial's start in samples. Trials that have no clock in common lie far apart."""

    starts: Array
    time: TimeAxis

    @classmethod
    def of(cls, labels: xr.DataArray, time: TimeAxis) -> "Timeline":
        """Read the coordinates of the ``trial`` dimension."""
        if (onsets := trial_onsets(labels)) is None:
            return cls(2.0 * time.size * np.arange(labels.size), time)
        onsets = onsets * time.rate
        starts, end = np.empty(labels.size), 0.0
        for rows in _clocks(onsets, labels, time.size):
            starts[rows] = end + onsets[rows] - onsets[rows].min()
            end = np.ceil(starts[rows].max()) + 2 * time.size
        return cls(starts, time)

    def gaps(self, index: Index) -> Array:
        """Return the samples from each start to the next, among some trials."""
        return np.diff(np.sort(self.starts[index]))

    def sharing(self, index: Index, length: int) -> float:
        """Return the share of ``length`` samples that a trial has in common with all the others.

        A sum over the trials' samples varies that much more than one over independent trials.
        """
        starts, total = np.sort(self.starts[index]), 0.0
        for distance in range(1, len(starts)):
            common = length - np.rint(starts[distance:] - starts[:-distance])
            if common.max() <= 0:
                break
            total += common.clip(0).sum()
        return 2 * total / (length * max(len(starts), 1))

    def regular(self, index: Index) -> bool:
        """Whether nearly all of some trials follow each other at one step, without a pause."""
        gaps = self.gaps(index)
        if not gaps.size or (step := np.median(gaps)) > self.time.size + 0.5:
            return False
        return bool(np.mean(np.abs(gaps - step) < 0.25) >= 0.95)

    @property
    def segments(self) -> bool:
        """Whether the trials look cut at equal steps, some perhaps dropped, and not at events."""
        gaps = self.gaps(np.arange(len(self.starts)))
        gaps = gaps[gaps < self.time.size + 0.5]
        if not gaps.size or self.time.start < 0 or gaps.min() < 0.5:
            return False
        return bool((np.abs(gaps - gaps.min() * np.rint(gaps / gaps.min())) < 0.25).all())

    def stretches(self, trials: Trials) -> list[Index]:
        """Return the positions among ``trials`` of each unbroken stretch, in order of time.

        A stretch stays inside a stratum, unless the strata overlap each other.
        """
        strata, size = trials.split(), self.time.size
        inside = sum(len(s) * self.sharing(trials.index[s], size) for s in strata)
        if inside < 0.8 * len(trials) * self.sharing(trials.index, size):
            strata = [np.arange(len(trials))]
        found = []
        for stratum in strata:
            starts = np.rint(self.starts[trials.index[stratum]])
            order = np.argsort(starts, kind="stable")
            found += np.split(stratum[order], 1 + np.flatnonzero(np.diff(starts[order]) > size))
        return found


def _clocks(onsets: Array, labels: xr.DataArray, size: int) -> list[Index]:
    """Split the trials into those of one recording each.

    Where onsets start anew, recordings were joined. Onsets in no order are those of one recording,
    unless they repeat or crowd into one trial's length, as times inside each trial do.
    """
    index = labels.get_index("trial")
    numbered = index.is_unique and index.dtype.kind in "iu"
    orders = [np.arange(len(index)), *([np.argsort(index)] if numbered else [])]
    runs = min(
        (np.split(order, 1 + np.flatnonzero(np.diff(onsets[order]) <= 0)) for order in orders),
        key=len,
    )
    if len(runs) <= max(1, len(onsets) / 4):
        return runs
    one = len(np.unique(onsets)) == len(onsets) and np.ptp(onsets) > 2 * size
    return [orders[0]] if one else list(orders[0][:, None])
