"""Where a sweep gets its spikes: from events, or from dense counts that are read once."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.events.events import Events, Spikes
from xsync.engine.events.gaps import ranges
from xsync.engine.events.sums import of_one_length
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget, fitting, parts
from xsync.engine.memory.tiles import Graph, even_chunks, is_lazy, lazy_view, slices
from xsync.engine.missing.trial_lengths import TrialLengths
from xsync.engine.samples import Samples
from xsync.model.errors import refusal
from xsync.model.recording import Recording
from xsync.model.sites import Index

#: Each entry's trial, bin, site and count, in order of trial and bin. No counts stand for ones.
Entries: TypeAlias = tuple[Index, Index, Index, Array | None]
#: A function that gives the entries of a piece, and the keys of what it takes.
Reader: TypeAlias = tuple[Callable[[Any], Entries], list[Any]]


class EventFeed:
    """Spikes that are events already."""

    def __init__(self, recording: Recording, events: Events, budget: Budget) -> None:
        self._events, self._budget, self._lengths = events, budget, TrialLengths.of(recording)
        self.token, self.inputs, self.graph = events.token, events.inputs, Graph()
        gaps, (n_trials, n_bins, _) = events.gaps, events.shape
        #: Which (trial, site) were recorded whole, or None if all were.
        self.valid: Any = None
        if gaps:
            self.valid = gaps.missing(n_trials, n_bins, np.array([0, n_bins]))[:, 0] == 0

    def n_spikes(self, trials: Index) -> float:
        """Return roughly how many spikes are read for some trials."""
        low, high = np.interp(self._events.limits[trials], *self._events.pages.profile()).T
        return float((high - low).sum())

    def blocks(self, trials: Index, bins: slice, most_trials: int) -> list[tuple[slice, slice]]:
        """Cut into pieces, by position in the selection."""
        return self._events.select(trials, bins).blocks(self._budget, most_trials)

    def reader(self, trials: Index, bins: slice) -> Reader:
        """Return how to read a piece."""
        read, keys = self._events.select(trials, bins).task(partial(_of_spikes, bins.start))
        return read, keys

    def checked(self, values: Any, sites: Index) -> Any:
        """Make a result raise on computing if the trials differ in length at some sites."""
        return of_one_length(values, self._events.select(units=sites), self._lengths)


def _of_spikes(first_bin: int, spikes: Spikes) -> Entries:
    return spikes.trial, np.add(spikes.bin, first_bin, out=spikes.bin), spikes.unit, None


@dataclass(frozen=True, eq=False)
class _Found:
    """The bins of a chunk that hold spikes, by their flat positions in it."""

    where: tuple[slice, ...]
    places: Index
    values: Array
    #: Which (trial, site) hold no NaN, and each trial's first and last recorded bin.
    marks: tuple[Array, Index, Index] | None


class DenseFeed:
    """Counts in memory, or in chunks of any shape, of which only the spikes are kept."""

    def __init__(
        self, recording: Recording, source: Samples, budget: Budget, leading: Index, single: bool
    ) -> None:
        """Plan the reading. The trials must be of one length at the ``leading`` sites."""
        from dask.base import tokenize

        data, self._budget, self._single = recording.array.data, budget, single
        data = data.reshape(*data.shape[:2], -1)
        n_trials, n_bins, self._n_sites = data.shape
        if not is_lazy(data):
            room = budget.batch / data.dtype.itemsize / self._n_sites
            tile = fitting(room, n_bins, n_trials), fitting(room, 1, n_bins), self._n_sites
            data = lazy_view(np.asarray(data), even_chunks(data.shape, tile))
        self.token, self.inputs = tokenize(data.name, source, leading, single), [data]
        self._edges = [np.cumsum(sizes) for sizes in data.chunks]
        self.graph, self.valid = Graph(), None
        chunks = itertools.product(*map(slices, data.chunks))
        for at, where in zip(np.ndindex(data.numblocks), chunks, strict=True):
            find = partial(_find, source, single, leading, where)
            self.graph[f"find-spikes-{self.token}", *at] = (find, (data.name, *at))
        if data.dtype.kind == "f":
            self.valid = f"recorded-{self.token}"
            check = partial(_valid, TrialLengths.of(recording), data.shape)
            self.graph[self.valid] = (check, list(self.graph))

    def blocks(self, trials: Index, bins: slice, most_trials: int) -> list[tuple[slice, slice]]:
        """Cut into pieces, by position in the selection."""
        room, n_bins = self._budget.block / 2 / self._n_sites, bins.stop - bins.start
        rows = parts(len(trials), min(most_trials, fitting(room, n_bins, len(trials))))
        return list(itertools.product(rows, parts(n_bins, fitting(room, 1, n_bins))))

    def reader(self, trials: Index, bins: slice) -> Reader:
        """Return how to read a piece."""
        rows = np.unique(np.searchsorted(self._edges[0], trials, "right")).tolist()
        first, last = np.searchsorted(self._edges[1], [bins.start, bins.stop - 1], "right").tolist()
        chunks = itertools.product(rows, range(first, last + 1), range(len(self._edges[2])))
        keys = [(f"find-spikes-{self.token}", *at) for at in chunks]
        return partial(_of_chunks, trials, bins, self._single), keys

    def checked(self, values: Any, sites: Index) -> Any:
        """Return the result; the lengths of its trials are checked along with ``valid``."""
        return values


def _find(
    source: Samples, single: bool, leading: Index, where: tuple[slice, ...], chunk: Array
) -> _Found:
    chunk, marks = np.asarray(chunk), None
    busy = chunk != 0
    if chunk.dtype.kind == "f":
        first, last = np.full((2, len(chunk)), [[where[1].start], [where[1].stop - 1]])
        whole: Any = np.ones(chunk.shape[::2], bool)
        columns = np.isin(np.arange(where[2].start, where[2].stop), leading)
        recorded: Any = np.broadcast_to(columns.any(), chunk.shape[:2])
        if has_gaps(chunk):
            there = ~np.isnan(chunk)
            busy, whole, recorded = busy & there, there.all(axis=1), there[..., columns].any(axis=2)
        if chunk.size:
            first, last = first + recorded.argmax(1), last - recorded[:, ::-1].argmax(1)
        some = recorded.any(axis=1)
        marks = whole, np.where(some, first, np.iinfo(np.intp).max), np.where(some, last, -1)
    places = np.flatnonzero(busy)
    values = chunk[np.unravel_index(places, chunk.shape)].astype(source.dtype)
    if len(values):
        source.features(values, slice(None))
    if single and (values != np.floor(values)).any():
        fix = "Pass the spikes themselves, not rates or smoothed trains."
        raise refusal(f"whole counts for {source.counts_for}", "fractions", fix)
    return _Found(where, places, values, marks)


def _valid(lengths: TrialLengths, shape: tuple[int, ...], chunks: Sequence[_Found]) -> Array | None:
    valid = np.ones(shape[::2], bool)
    first, last = np.full(shape[0], shape[1]), np.full(shape[0], -1)
    for chunk in chunks:
        assert chunk.marks is not None
        trials, _, sites = chunk.where
        valid[trials, sites] &= chunk.marks[0]
        first[trials] = np.minimum(first[trials], chunk.marks[1])
        last[trials] = np.maximum(last[trials], chunk.marks[2])
    if valid.all():
        return None
    bins = np.arange(shape[1])
    lengths.require_equal([(bins >= first[:, None]) & (bins <= last[:, None])])
    return valid


def _of_chunks(trials: Index, bins: slice, single: bool, chunks: Sequence[_Found]) -> Entries:
    found = []
    for chunk in chunks:
        rows, times, sites = chunk.where
        n_bins, n_sites = times.stop - times.start, sites.stop - sites.start
        inside = np.flatnonzero((trials >= rows.start) & (trials < rows.stop))
        origins = (trials[inside] - rows.start) * n_bins
        ends = np.clip(np.array([[bins.start], [bins.stop]]) - times.start, 0, n_bins)
        row, entry = ranges(*np.searchsorted(chunk.places, (origins + ends) * n_sites))
        at, site = np.divmod(chunk.places[entry], max(n_sites, 1))
        at += times.start - origins[row]
        found.append((inside[row], at, site + sites.start, chunk.values[entry]))
    trial, at, site, value = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(trial * bins.stop + at, kind="stable")
    if single:
        order = np.repeat(order, value[order].astype(np.intp))
    return trial[order], at[order], site[order], None if single else value[order].astype(float)
