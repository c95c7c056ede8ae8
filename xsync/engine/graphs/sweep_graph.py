"""The graph for a pair measure of spikes that goes through time in overlapping pieces.

A task sums one *lane*, a run of pieces in one stratum, for one part of the pairs. Its memory is
that of a piece and of the sums, whatever the duration.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.events.events import events_of
from xsync.engine.events.feeds import DenseFeed, Entries, EventFeed
from xsync.engine.events.sweep import Lane, Meeting, Sums, Sweep, Trains
from xsync.engine.memory.budget import Budget, fitting, lengths, parts, serial
from xsync.engine.memory.tiles import from_graph, in_group, is_lazy, slices
from xsync.engine.samples import Samples
from xsync.model.groups import Groups
from xsync.model.layout import AllPairs, Layout, ListedPairs, PairList, RegionPairs, SeedMap
from xsync.model.recording import Recording
from xsync.model.sites import Index

# The most pieces in a lane, and the most lanes that one task adds up.
_PIECES, _FAN_IN = 8, 3
# Beyond this many spikes in a bin of a site, the FFT of the counts beats a sweep.
_CROWDED = 0.1


@dataclass(frozen=True)
class _SeedPairs:
    """Each target with every site of a seed."""

    seed: Index
    targets: Index

    def __len__(self) -> int:
        return len(self.targets)

    def indices(self, part: slice) -> tuple[Index, Index]:
        targets = self.targets[part]
        return np.tile(self.seed, len(targets)), np.repeat(targets, len(self.seed))


@dataclass(frozen=True)
class _Piece:
    read: Callable[[Any], Entries]
    #: Positions among the trials of the stratum.
    rows: slice
    bins: slice


@dataclass(frozen=True)
class _Work:
    """One part of the pairs."""

    sweep: Sweep
    pairs: PairList | _SeedPairs
    part: slice
    n_sites: int
    tail: tuple[int, ...]

    def meeting(self) -> Meeting:
        return Meeting.of(*self.pairs.indices(self.part))


class SweepPlan:
    """A recording cut into lanes of pieces, for one measure."""

    def __init__(
        self, recording: Recording, source: Samples, sweep: Sweep, layout: Layout, groups: Groups
    ) -> None:
        self.recording, self.sweep, self.layout, self.groups = recording, sweep, layout, groups
        self.budget = budget = Budget.current(lazy=is_lazy(recording.array.data))
        if isinstance(layout, RegionPairs):
            self.leading = np.unique(np.concatenate(layout.members))
        else:
            self.leading = layout.seed if isinstance(layout, SeedMap) else layout.sites()
        self.feed: EventFeed | DenseFeed
        if (events := events_of(recording.array.data)) is None:
            self.feed = DenseFeed(recording, source, budget, self.leading, sweep.single_spikes)
        else:
            self.feed = EventFeed(recording, events, budget)

    @classmethod
    def if_faster(
        cls, recording: Recording, source: Samples, sweep: Sweep, layout: Layout, groups: Groups
    ) -> "SweepPlan | None":
        """Plan a sweep for events and for long trials of counts, where it can be had and pays."""
        data, n_bins = recording.array.data, recording.time.size
        plain = type(layout) in (AllPairs, ListedPairs, SeedMap, RegionPairs)
        if not (plain and getattr(layout, "with_self", True)) or len(recording.site_dims) != 1:
            return None
        if (events := events_of(data)) is None:
            long = n_bins > max(Budget.current().block // 512, 8 * sweep.margin)
            if not (long and recording.is_spikes):
                return None
            if not is_lazy(data) and np.mean(abs(data[0, :: 1 + n_bins // 997]) > 0) > _CROWDED:
                return None
        plan = cls(recording, source, sweep, layout, groups)
        if events is not None and isinstance(plan.feed, EventFeed):
            bins = math.prod(events.shape[:2]) * events.pages.n_units
            if plan.feed.n_spikes(np.arange(recording.n_trials)) > _CROWDED * bins:
                return None
        return None if sweep.slab_bytes(2) and plan._is_ragged() else plan

    def _strata(self) -> list[list[Index]]:
        """Return the trials of each stratum of each group, less those that can give nothing."""
        valid, least = self.feed.valid, 2 if self.sweep.slab_bytes(2) else 1
        alive: Any = np.ones(self.recording.n_trials, bool)
        alive = valid.any(axis=1) if isinstance(valid, np.ndarray) else alive
        living = (trials[alive[trials.index]] for trials in self.groups.members)
        return [[t.index[rows] for rows in t.split() if len(rows) >= least] for t in living]

    def _is_ragged(self) -> bool:
        """Whether a site may have some trials of a stratum and lack others."""
        if not isinstance(valid := self.feed.valid, np.ndarray):
            return valid is not None
        return any((valid[t] != valid[t[0]]).any() for strata in self._strata() for t in strata)

    def graph(self, name: str, tail: tuple[int, ...]) -> Any:
        """Return a Dask array (*groups, pair or site, *tail)."""
        import dask.array as da

        layout, axis = self.layout, len(self.groups.shape)
        if isinstance(layout, SeedMap):
            sites = np.arange(self.recording.n_sites)
            values = self._graph(name, _SeedPairs(layout.seed, sites), tail)
        elif isinstance(layout, RegionPairs):
            means = []
            for a, seed in enumerate(layout.members):
                sites = np.unique(np.concatenate(layout.members[a:]))
                mapped = self._graph(name, _SeedPairs(seed, sites), tail)
                for members in layout.members[a:]:
                    some = da.take(mapped, np.searchsorted(sites, members), axis)
                    count = (~da.isnan(some)).sum(axis)
                    means.append(da.nansum(some, axis) / da.where(count > 0, count, np.nan))
            values = da.stack(means, axis).rechunk({axis: -1})
        else:
            values = self._graph(name, layout, tail)
        return self.feed.checked(values, self.leading)

    def _graph(self, name: str, pairs: PairList | _SeedPairs, tail: tuple[int, ...]) -> Any:
        import dask
        from dask.base import tokenize
        from dask.system import CPU_COUNT

        feed, sweep, groups, budget = self.feed, self.sweep, self.groups, self.budget
        threads = dask.config.get("num_workers", None) or CPU_COUNT
        size, each = len(pairs), len(pairs.seed) if isinstance(pairs, _SeedPairs) else 1
        n_parts = math.ceil(size / fitting(budget.block, each * sweep.pair_bytes, size))
        n_parts += n_parts % 2 if n_parts > 1 else 0
        pair_parts = parts(size, math.ceil(size / n_parts))
        token = tokenize(feed.token, sweep, pairs, groups.members, groups.shape, budget, threads)
        name, graph, valid = f"{name}-sweep-{token}", dict(feed.graph), feed.valid
        if isinstance(valid, np.ndarray):
            valid, graph[f"valid-{token}"] = f"valid-{token}", valid
        all_strata = self._strata()
        spare = math.ceil(threads / max(1, len(pair_parts) * sum(map(len, all_strata))))
        # Several parts keep the spikes in memory anyway, and more lanes would add waiting sums.
        longest = _PIECES if len(pair_parts) == 1 else math.inf
        for (group, _), strata in zip(groups, all_strata, strict=True):
            lanes = [self._lanes(trials, spare, longest) for trials in strata]
            for p, part in enumerate(pair_parts):
                work, pooled = _Work(sweep, pairs, part, self.recording.n_sites, tail), []
                for s, trials in enumerate(strata):
                    tasks = [
                        (partial(_lane, work, trials, pieces), keys, valid)
                        for pieces, keys in lanes[s]
                    ]
                    total = _added(graph, (f"lanes-{token}", *group, p, s), tasks)
                    pooled.append((partial(_pooled, work, trials), total, valid))
                total = _added(graph, (f"strata-{token}", *group, p), pooled) if pooled else None
                finish = in_group(partial(_finished, work), group)
                graph[name, *group, p, *(0,) * len(tail)] = (finish, total)
        chunks = (*((1,) * n for n in groups.shape), lengths(pair_parts), *((n,) for n in tail))
        return from_graph(graph, name, chunks, np.float64, feed.inputs)

    def _lanes(
        self, trials: Index, least: int, longest: float
    ) -> list[tuple[list[_Piece], list[Any]]]:
        """Cut a stratum into lanes, ``least`` or more if it can, of up to ``longest`` pieces."""
        n_bins, n_sites, window = self.sweep.n_bins, self.recording.n_sites, self.sweep.window
        margin = self.sweep.margin
        # Where trials are missing, each has its own row in the tables of single sites.
        most_trials = fitting(self.budget.block, n_sites * self.sweep.pair_bytes, len(trials))
        most_trials = len(trials) if self.feed.valid is None else most_trials
        if each := self.sweep.slab_bytes(len(trials)):
            size = max(min(self.budget.block / (each * n_sites), n_bins / least), 4 * margin, 1)
            windows = math.ceil(n_bins / window)
            runs = []
            for slab in parts(n_bins, window * fitting(size + window - 1, window, windows)):
                runs.append(self._blocks(trials, slab, most_trials))
        else:
            blocks = self._blocks(trials, slice(0, n_bins), most_trials)
            count = min(least * max(1, math.ceil(len(blocks) / longest / least)), len(blocks))
            sizes = [len(run) for run in np.array_split(range(len(blocks)), count)]
            runs = [blocks[run] for run in slices(sizes)]
        lanes = []
        for run in runs:
            pieces, keys = [], []
            for rows, bins in run:
                wide = slice(max(bins.start - margin, 0), min(bins.stop + margin, n_bins))
                read, needs = self.feed.reader(trials[rows], wide)
                pieces.append(_Piece(read, rows, bins))
                keys.append(needs)
            lanes.append((pieces, keys))
        return lanes

    def _blocks(self, trials: Index, slab: slice, most_trials: int) -> list[tuple[slice, slice]]:
        """Return the feed's blocks, with their edges moved to those of windows."""
        window, found = self.sweep.window, []
        for rows, bins in self.feed.blocks(trials, slab, most_trials):
            edges = (slab.start + -(-edge // window) * window for edge in (bins.start, bins.stop))
            start, stop = (min(edge, slab.stop) for edge in edges)
            if stop > start:
                found.append((rows, slice(start, stop)))
        return found


def _added(graph: dict[Any, Any], key: tuple[Any, ...], tasks: list[Any]) -> Any:
    """Return a task for the sum of some tasks' sums. Its result is no other task's input."""
    for level in itertools.count():
        if len(tasks) == 1:
            break
        keys = [(*key, level, i) for i in range(len(tasks))]
        graph.update(zip(keys, tasks, strict=True))
        tasks = [(_add, keys[some]) for some in parts(len(keys), _FAN_IN)]
    return tasks[0]


def _add(terms: Sequence["_Total"]) -> "_Total":
    first, *others = (term.sums for term in terms)
    sums = {name: first[name] + (others[0][name] if others else 0) for name in first}
    for other, name in itertools.product(others[1:], sums):
        sums[name] += other[name]
    return _Total(sums)


@dataclass(frozen=True)
class _Total:
    """Sums in a form that Dask does not look into."""

    sums: Sums


@serial()
def _lane(
    work: _Work, trials: Index, pieces: list[_Piece], inputs: list[Any], valid: Array | None
) -> _Total:
    pairs = work.meeting()
    bins = slice(pieces[0].bins.start, pieces[-1].bins.stop)
    trains = _trains(work, pairs, None if valid is None else valid[trials], pieces, inputs)
    return _Total(work.sweep.sums(Lane(trains, len(trials), bins), pairs))


def _trains(
    work: _Work, pairs: Meeting, valid: Array | None, pieces: list[_Piece], inputs: list[Any]
) -> Iterator[Trains]:
    from xsync.kernels.spikes.trains import chosen

    sweep, local = work.sweep, np.full((1, work.n_sites), -1)
    local[0, pairs.sites] = np.arange(len(pairs.sites))
    stride = (sweep.n_bins // sweep.window + 2) * sweep.window + 2 * sweep.margin
    for piece, needs in zip(pieces, inputs, strict=True):
        trial, bins, site, value = piece.read(needs)
        there = None if valid is None else valid[piece.rows][:, pairs.sites]
        there = None if there is None or there.all() else there
        if there is not None or len(pairs.sites) < work.n_sites:
            wanted = local if valid is None else np.where(valid[piece.rows], local, -1)
            kept, site = chosen(trial, site, wanted)
            trial, bins, value = trial[kept], bins[kept], None if value is None else value[kept]
        own = (bins >= piece.bins.start) & (bins < piece.bins.stop)
        rows = piece.rows.start, piece.rows.stop - piece.rows.start
        yield Trains(trial, bins, site, value, own, piece.bins, *rows, there, stride)


@serial()
def _pooled(work: _Work, trials: Index, total: _Total, valid: Array | None) -> _Total:
    pairs = work.meeting()
    n_trials = np.full(len(pairs), float(len(trials)))
    if valid is not None:
        there = valid[np.ix_(trials, pairs.sites)].astype(float)
        n_trials = (there.T @ there)[pairs.first, pairs.second]
    return _Total({**work.sweep.pooled(total.sums, n_trials), "trials": n_trials})


@serial()
def _finished(work: _Work, total: _Total | None) -> Array:
    if total is None:
        return np.full((work.part.stop - work.part.start, *work.tail), np.nan)
    values = work.sweep.finish(total.sums, total.sums["trials"])
    values[total.sums["trials"] == 0] = np.nan
    if not isinstance(work.pairs, _SeedPairs):
        return values
    values = values.reshape(-1, len(work.pairs.seed), *work.tail)
    return np.asarray(np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1))
