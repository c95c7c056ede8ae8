"""The graph for sums along time: each block of time is summed, added to the rest and dropped.

No task that sums a block waits for an earlier block, so a thread that reads ahead also uses up
what it read. Only the sums of every pair stay in memory.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Source, Statistic
from xsync.engine.memory.budget import Budget, fitting, lengths, parts
from xsync.engine.memory.tiles import Graph, from_graph, in_group, is_lazy, regular
from xsync.engine.streams.over_time import OverTime, TimeCourses
from xsync.engine.streams.reader import Columns, Reader
from xsync.engine.streams.shares import PairShare, RegionShare, Share, TileShare, observe
from xsync.engine.streams.tally import LONGEST_RUN, Observations, Tally
from xsync.model.groups import Groups, Trials
from xsync.model.layout import Layout, RegionPairs, SeedMap, TraceMap
from xsync.model.recording import Recording
from xsync.model.sites import Index

#: Bytes of running sums, and of the shortest block, beyond which tiles of whole trials do better.
MOST_HELD = 2**29


def sum_graph(
    recording: Recording,
    source: Source,
    statistic: Statistic,
    layout: Layout | None,
    groups: Groups,
    budget: Budget,
    name: str,
) -> Any:
    """Return a Dask array (*groups, step, point, pair or *sites, *tail), if the job can stream.

    Without a layout, each site stands alone.
    """
    from dask.base import tokenize

    if not (isinstance(source, TimeCourses) and isinstance(statistic, OverTime)):
        return None
    data = recording.array.data
    in_tiles = is_lazy(data) and data.numblocks[1] == 1 and math.prod(data.numblocks[2:]) > 1
    if statistic.centred or in_tiles:
        return None
    plan = _Plan(recording, source.observations, statistic.tally, layout, budget)
    if not plan.fits():
        return None
    inputs = [plan.reader.array, plan.common.array]
    chosen = layout.with_self if isinstance(layout, TraceMap) else layout
    token = tokenize([x.name for x in inputs], source, statistic, chosen, groups.members, budget)
    name, dtype = f"{name}-{tokenize(token, groups.shape)}", statistic.dtype(source.dtype)
    shares, zeros = list(plan.shares()), (0,) * len(statistic.tail)
    rows = {start: row for row, start in enumerate(sorted({s.points.start for s in shares}))}
    for group, trials in groups:
        for share, (n_trials, key) in zip(
            shares, plan.add_sums(shares, trials, (name, *group)), strict=True
        ):
            task = in_group(partial(share.chunk, dtype, n_trials), group)
            plan.graph[(name, *group, rows[share.points.start], *share.position, *zeros)] = (
                task,
                key,
            )
    points = {share.points.start: share.points for share in shares}
    extents = [
        {share.position[axis]: share.shape[axis] for share in shares}
        for axis in range(len(shares[0].shape))
    ]
    chunks = (
        *((1,) * size for size in groups.shape),
        lengths([points[start] for start in rows]),
        *(tuple(sizes[i] for i in range(len(sizes))) for sizes in extents),
        *((size,) for size in statistic.tail.values()),
    )
    values = regular(from_graph(plan.graph, name, chunks, dtype, inputs))
    return values[(slice(None),) * (len(groups.shape) + source.observations.apart) + (None,)]


class _Plan:
    """How long the blocks are, how the result is shared out, and the tasks so far."""

    def __init__(
        self,
        recording: Recording,
        of: Observations,
        tally: Tally,
        layout: Layout | None,
        budget: Budget,
    ) -> None:
        self.of, self.tally, self.layout, self.budget = of, tally, layout, budget
        self.lazy, self.graph = is_lazy(recording.array.data), Graph()
        # All shares need the ``sites`` of ``common``: the seed, or those of the pairs.
        self.reader = self.common = Reader(recording.array.data)
        self.sites, self.n_pairs = _sites_and_pairs(recording, layout)
        if isinstance(layout, TraceMap):
            self.common = Reader(layout.trace.array.data)
        self.is_map = layout is None or isinstance(layout, SeedMap)
        self.pair_bytes = tally.pair_bytes(of.dtype, self.reader.dtype.kind == "f")
        self.feature_bytes = of.depth * of.dtype.itemsize

        block, shortest = budget.block, min(of.unit, of.count)
        common_bytes = max(1, len(self.sites)) * self.feature_bytes
        n_points = fitting(block, shortest * common_bytes, of.n_points) if of.apart else of.n_points
        self.slabs = parts(of.n_points, n_points)
        # Adding up sums costs more than making them unless a block is about as large as they are.
        state = self.n_pairs * n_points * self.pair_bytes
        hop = max(1, recording.time.size / of.count)
        read = recording.n_sites if self.is_map else self._sites_read()
        room = min(
            min(max(block, state), 4 * block) / (n_points * common_bytes),
            2 * block / (hop * read * self.reader.dtype.itemsize),
        )
        # Overlap is read twice, and should stay the smaller part of a block.
        overlap = (of.span(slice(0, 1)).stop / hop) if of.unit == 1 else 0
        length = min(max(room, overlap), LONGEST_RUN)
        self.runs = parts(of.count, of.unit * fitting(length, of.unit, -(-of.count // of.unit)))
        most = min(room / of.count, 2 * block / state)
        self.n_trials = fitting(most, 1, recording.n_trials)
        self.span = max(s.stop - s.start for s in map(of.span, self.runs[:2]))
        self.block_bytes = max(
            self.runs[0].stop * n_points * common_bytes,
            self.span * read * self.reader.dtype.itemsize * self.lazy,
        )

    def _sites_read(self) -> int:
        """Return how many sites are in memory while a block of the pairs' sites is gathered."""
        if not self.lazy:
            return len(self.sites)
        return len(self.reader.columns(self.sites)) * math.prod(self.reader.array.chunksize[2:])

    def fits(self) -> bool:
        """Whether a block, and the sums of all trials that are read together, fit in memory."""
        array = self.reader.array
        together = array.chunksize[0] if self.lazy and array.numblocks[1] > 1 else 1
        state = together * self.n_pairs * self.of.n_points * self.pair_bytes
        return bool(max(state, 3 * together * self.block_bytes) <= MOST_HELD)

    def shares(self) -> Iterator[Share]:
        """Split the result, so that a task's sums stay well within a block."""
        room, layout = self.budget.block / 4 / (self.n_trials * self.pair_bytes), self.layout
        for slab in self.slabs:
            if layout is None or isinstance(layout, SeedMap):
                yield from self._tiles(slab, room)
                continue
            count = slab.stop - slab.start
            for some in parts(count, fitting(room, self.n_pairs, count)):
                start = (self.tally, slice(slab.start + some.start, slab.start + some.stop), slab)
                if isinstance(layout, RegionPairs):
                    yield RegionShare(*start, (0,), (len(layout),), layout, self.sites)
                    continue
                for p, part in enumerate(parts(len(layout), fitting(room, 1, len(layout)))):
                    yield PairShare(*start, (p,), lengths([part]), layout, part, self.sites)

    def _tiles(self, slab: slice, room: float) -> Iterator[TileShare]:
        """Cut each chunk of sites along its first axis."""
        array, edges, n_points = self.reader.array, self.reader.edges[2:], self.slabs[0].stop
        most = room / (n_points * max(1, len(self.sites)))
        each = max(self.runs[0].stop * n_points * self.feature_bytes, 4 * self.span)
        width = min(most, self.budget.batch / (self.n_trials * each))
        # Kernels take eight sites at a time.
        width = 8 * int(width // 8) if width >= 8 else max(1, int(width))
        height = fitting(most, math.prod(array.chunksize[3:]), array.chunksize[2])
        rows = [(i, part) for i, n in enumerate(array.chunks[2]) for part in parts(n, height)]
        layout = self.layout
        skipped = layout.seed if isinstance(layout, SeedMap) and not layout.with_self else None
        for (r, (i, part)), rest in itertools.product(
            enumerate(rows), np.ndindex(array.numblocks[3:])
        ):
            axes = [np.arange(e[j], e[j + 1]) for e, j in zip(edges, (i, *rest), strict=True)]
            axes[0] = axes[0][part]
            ids = np.ravel(np.ravel_multi_index(np.ix_(*axes), array.shape[2:]))
            yield TileShare(
                *(self.tally, slab, slab, (r, *rest), tuple(map(len, axes))),
                *(self.of, Columns((i, *rest), (part,), slice(None)), ids, width),
                None if isinstance(layout, TraceMap) else skipped,
            )

    def add_sums(
        self, shares: list[Share], trials: Trials, place: tuple[Any, ...]
    ) -> list[tuple[int | None, Any]]:
        """Add the tasks of one group; return what ``Share.chunk`` takes of each share."""
        if not len(trials):
            return [(None, [])] * len(shares)
        batches = self._batches(trials.index)
        name, group, totals = place[0], place[1:], list[Any]()
        for b, batch in enumerate(batches):
            keys = self._add_trials(shares, batch, name, (*group, b))
            if len(batches) == 1:
                return [(len(batch), key) for key in keys]
            earlier, totals = totals, [(f"trials-{name}", *group, b, s) for s in range(len(keys))]
            for s, share in enumerate(shares):
                task = partial(share.add_trials, len(batch))
                self.graph[totals[s]] = (task, keys[s], *earlier[s : s + 1])
        return [(None, key) for key in totals]

    def _batches(self, trials: Index) -> list[Index]:
        """Split a group's trials so that a batch spans few chunks, however sparse the group."""
        if not self.lazy:
            return [trials[part] for part in parts(len(trials), self.n_trials)]
        return np.split(trials, 1 + np.flatnonzero(np.diff(trials // self.n_trials)))

    def _add_trials(
        self, shares: list[Share], trials: Index, name: str, place: tuple[int, ...]
    ) -> list[Any]:
        """Add the tasks that run through some trials; return the key of each share's sums."""
        graph, of, totals = self.graph, self.of, list[Any]()
        columns = self.common.columns(self.sites) if len(self.sites) else []
        for r, run in enumerate(self.runs):
            span, observed = of.span(run), dict[int, Any]()
            for slab in self.slabs if columns else ():
                excerpt, chunks = self.common.excerpt(trials, span, columns, len(self.sites))
                observed[slab.start] = (f"observe-{name}", *place, r, slab.start)
                graph[observed[slab.start]] = (partial(observe, of, excerpt, run, slab), chunks)
            keys = [(f"sum-{name}", *place, r, s) for s in range(len(shares))]
            for key, share in zip(keys, shares, strict=True):
                if isinstance(share, TileShare):
                    tile = [share.columns]
                    excerpt, chunks = self.reader.excerpt(trials, span, tile, len(share.ids))
                    task = partial(share.sums, excerpt, run)
                    graph[key] = (task, chunks, observed.get(share.slab.start))
                else:
                    assert isinstance(share, PairShare | RegionShare)
                    graph[key] = (partial(share.sums), observed[share.slab.start])
            for s, earlier in enumerate(totals):
                later, keys[s] = keys[s], (f"add-{name}", *place, r, s)
                graph[keys[s]] = (partial(shares[s].joined), earlier, later)
            totals = keys
        return totals


def _sites_and_pairs(recording: Recording, layout: Layout | None) -> tuple[Index, int]:
    """Return the sites that all shares need, and the number of pairs that are summed."""
    if layout is None:
        return np.empty(0, np.intp), recording.n_sites
    if isinstance(layout, TraceMap):
        return np.zeros(1, np.intp), recording.n_sites
    if isinstance(layout, SeedMap):
        return layout.seed, len(layout.seed) * recording.n_sites
    if isinstance(layout, RegionPairs):
        sites = np.unique(np.concatenate(layout.members))
        return sites, len(sites) ** 2
    return layout.sites(), len(layout)
