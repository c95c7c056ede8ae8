"""What a pair measure gives the engine to be computed from lists of spikes, a piece at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from xsync.engine.contract import Array
from xsync.model.sites import Index

Sums: TypeAlias = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Meeting:
    """Some pairs, as positions among the sites that they touch."""

    sites: Index
    first: Index
    second: Index

    @classmethod
    def of(cls, a: Index, b: Index) -> "Meeting":
        """List the sites of the pairs (a, b)."""
        used = np.zeros(max(a.max(), b.max()) + 1, bool)
        used[a] = used[b] = True
        position = np.cumsum(used) - 1
        return cls(np.flatnonzero(used), position[a], position[b])

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def rows(self) -> Index:
        """Each site's position among those that come first in a pair, or -1."""
        leads = np.bincount(self.first, minlength=len(self.sites)) > 0
        return np.where(leads, np.cumsum(leads) - 1, -1)


@dataclass(frozen=True, eq=False)
class Trains:
    """The spikes of some trials in a stretch of bins and its margins, in order of trial and bin.

    A trial that a site lacks any of has no spike of that site.
    """

    trial: Index
    #: Counted from the start of the trial.
    bin: Index
    site: Index
    #: The count at each entry; None if each is one spike.
    value: Array | None
    #: Which entries lie in the stretch itself.
    own: Array
    bins: slice
    #: The position of the first trial in its lane, and the number of trials.
    first_trial: int
    n_trials: int
    #: Which (trial, site) were recorded, unless all were.
    valid: Array | None
    #: A distance in bins at which trials do not meet; whole windows.
    stride: int

    def times(self, width: int = 1) -> Index:
        """Return each entry's bin, or window of ``width`` bins, on one clock for all trials."""
        times = self.bin if width == 1 else self.bin // width
        return times if self.n_trials == 1 else times + self.trial * (self.stride // width)

    def __getitem__(self, which: Index) -> "Trains":
        value = None if self.value is None else self.value[which]
        trial, bins, site, own = (x[which] for x in (self.trial, self.bin, self.site, self.own))
        return replace(self, trial=trial, bin=bins, site=site, value=value, own=own)


@dataclass(frozen=True, eq=False)
class Lane:
    """The pieces that one task sums, read one after another. Their trials share a stratum."""

    pieces: Iterator[Trains]
    #: For a measure with ``slab_bytes``: the trials of the stratum, and the bins of all pieces.
    n_trials: int
    bins: slice


class Sweep(ABC):
    """A pair measure whose sums add up over trials and over stretches of time."""

    #: Bins in a trial.
    n_bins: int

    @property
    @abstractmethod
    def margin(self) -> int:
        """Bins that a stretch needs on each side; whole windows."""

    @property
    @abstractmethod
    def pair_bytes(self) -> int:
        """The size of one pair's sums."""

    @property
    def window(self) -> int:
        """Stretches start at multiples of this many bins."""
        return 1

    @property
    def single_spikes(self) -> bool:
        """Whether each entry must be one spike, which takes whole counts."""
        return False

    def slab_bytes(self, n_trials: int) -> float:
        """Return the memory for each bin and site, if a lane must hold all trials of its stratum.

        Such a measure needs two trials, and sites that have all of them or none.
        """
        return 0

    @abstractmethod
    def sums(self, lane: Lane, pairs: Meeting) -> Sums:
        """Return the sums over one lane."""

    def pooled(self, sums: Sums, n_trials: Array) -> Sums:
        """Turn a stratum's sums, in place, into what adds up over strata. Trials are by pair."""
        return sums

    @abstractmethod
    def finish(self, sums: Sums, n_trials: Array) -> Array:
        """Return (pair, *tail). The sums may be overwritten."""


class SiteSums:
    """Sums of single sites, for each pair over the trials that its other site has too."""

    def __init__(self, pairs: Meeting, depth: int = 1) -> None:
        self._pairs, self._depth = pairs, depth
        self._sites = np.zeros((len(pairs.sites), depth))
        self._shared: Array | float = 0.0

    def table(self, trains: Trains) -> Array:
        """Return zeros (trial, site, depth), with one row for all trials if none is missing."""
        return np.zeros((1 if trains.valid is None else trains.n_trials, *self._sites.shape))

    def add(self, trains: Trains, weights: Array | None, column: Index | None = None) -> None:
        """Add a weight for each entry, at some place along the depth."""
        table = self.table(trains)
        places = trains.site if len(table) == 1 else trains.trial * table.shape[1] + trains.site
        places = places if column is None else places * self._depth + column
        table += np.bincount(places, weights, table.size).reshape(table.shape)
        self.add_table(trains, table)

    def add_own(self, trains: Trains, weights: Array | None) -> None:
        """Add the weights of the entries that are not in a margin."""
        self.add(trains, trains.own if weights is None else weights * trains.own)

    def add_table(self, trains: Trains, table: Array) -> None:
        """Add a filled ``table``."""
        if trains.valid is None:
            self._sites += table[0]
            return
        first, second = self._pairs.first, self._pairs.second
        both = np.tensordot(trains.valid.astype(float), table, (0, 0))
        self._shared = self._shared + np.array([both[second, first], both[first, second]])

    def result(self) -> Array:
        """Return (a or b, pair, depth)."""
        return np.asarray(self._sites[[self._pairs.first, self._pairs.second]] + self._shared)
