"""The graphs for seed maps and regions: the seeds first, then one pass over the tiles."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.evaluate import Evaluator
from xsync.engine.graphs.all_others import AllOthers, PooledPlan, pooled_map_graph
from xsync.engine.graphs.features import Cut, Position, Side, Tiling, extract, gather
from xsync.engine.graphs.seeds import Seed, make_seed, seed_mean
from xsync.engine.memory.budget import fitting, lengths, parts, serial
from xsync.engine.memory.scratch import Held
from xsync.engine.memory.tiles import add_waiting, from_graph, in_group, regular
from xsync.model.groups import Groups, Trials
from xsync.model.layout import RegionPairs, SeedMap, TraceMap
from xsync.model.recording import Recording
from xsync.model.sites import Index


class _Plan:
    """Tiles, with the tasks that make each seed for each group and slab of steps."""

    def __init__(
        self,
        recording: Recording,
        evaluator: Evaluator,
        seeds: Sequence[Index],
        groups: Groups,
        needed: Index | None,
        with_self: bool,
        trace: Recording | None = None,
    ) -> None:
        from dask.base import tokenize

        budget, (n_steps, n_inner) = evaluator.budget, evaluator.source.grid
        step_bytes = n_inner * max(evaluator.site_bytes, 4 * evaluator.value_bytes)
        self.tiling = tiling = Tiling(recording, evaluator.source, step_bytes, budget, needed)
        # Seeds come from the recording's own tiles, or from those of a trace.
        origin = tiling if trace is None else Tiling(trace, evaluator.source, step_bytes, budget)
        origin.graph, self.inputs = tiling.graph, [tiling.array, origin.array]
        names = [array.name for array in self.inputs]
        self.token = tokenize(names, evaluator, seeds, groups.members, groups.shape, with_self)
        self._waits = tiling.lazy and budget.parks(tiling.array.nbytes)
        origin.hold(np.unique(np.concatenate(seeds)), self.token)
        # A pool is smaller than the features of as many sites as there are observations.
        observations = evaluator.n_trials * evaluator.source.depth
        pooled = evaluator.statistic.pooling and max(map(len, seeds)) > observations
        width = max(tiling.largest, observations if pooled else 1)
        seed_bytes = sum(map(len, seeds)) * n_steps * n_inner * evaluator.site_bytes
        # On a cluster a task is sent the seeds of all its steps, which threads read from disk.
        most = (
            fitting(budget.held / 2, seed_bytes / n_steps, n_steps) if budget.cluster else n_steps
        )
        slabs = parts(n_steps, min(most, fitting(budget.block, width * step_bytes, n_steps)))
        slab_values = tiling.largest * slabs[0].stop * n_inner * evaluator.value_bytes
        # One task runs through as many slabs as leave its result small.
        count = fitting(budget.block, slab_values, len(slabs))
        if most < n_steps:
            count = min(count, most // slabs[0].stop)
        self.runs = [slabs[run] for run in parts(len(slabs), count)]
        parked = budget.parks(2 * seed_bytes * recording.n_trials / evaluator.n_trials)
        for number, seed in enumerate(seeds):
            cuts = origin.cuts(seed)
            if trace is not None:
                cuts = {
                    at: replace(cut, ids=cut.ids + recording.n_sites) for at, cut in cuts.items()
                }
            for (group, trials), steps in itertools.product(groups, slabs):
                place = (number, *group, steps.start)
                keys = origin.add_features(
                    (f"features-{self.token}", *place), cuts, trials, steps, parked
                )
                task = partial(make_seed, evaluator, trials, parked)
                tiling.graph[(f"seed-{self.token}", *place)] = (task, list(keys.values()))
        self.grid_chunks = (
            *((1,) * size for size in groups.shape),
            tuple(sum(lengths(run)) for run in self.runs),
            (n_inner,),
        )

    def tile(self, position: Position) -> Any:
        """Return the key of a tile's samples, for a task that also waits for seeds."""
        tiling, key = self.tiling, self.tiling.key(position)
        if key[0] != tiling.array.name or not self._waits:
            return key
        return add_waiting(tiling.graph, f"wait-{self.token}", key, tiling.budget)

    def seeds(self, number: int, group: tuple[int, ...], trials: Trials, run: list[slice]) -> Any:
        """Return the keys of one seed over a run of slabs; none for a group without trials."""
        keys = [(f"seed-{self.token}", number, *group, steps.start) for steps in run]
        return keys if len(trials) else []


@dataclass(frozen=True)
class _Pass:
    """What all tiles of one group and run of slabs have in common."""

    evaluator: Evaluator
    trials: Trials
    run: list[slice]
    with_self: bool

    def target(self, cut: Cut, steps: slice, tile: Held) -> Side:
        return gather([extract(self.evaluator.source, cut, self.trials, steps, tile)], cut.ids)

    def mean(self, seed: Seed, target: Side, ids: Index) -> Array:
        return seed_mean(self.evaluator, seed, target, ids, self.trials, self.with_self)

    @property
    def grid(self) -> tuple[int, int]:
        return sum(lengths(self.run)), self.evaluator.source.grid[1]


def _pools(evaluator: Evaluator) -> bool:
    return evaluator.statistic.pooling is not None and not evaluator.tail


def _only_pools_fit(evaluator: Evaluator, seeds: Sequence[Index], groups: Groups) -> bool:
    """Whether seeds can be pooled whose features are too large to send to every worker."""
    source, budget, sizes = evaluator.source, evaluator.budget, list(map(len, seeds))
    nbytes = sum(sizes) * len(groups.members) * math.prod(source.grid) * evaluator.site_bytes
    pays = _pools(evaluator) and max(sizes) > evaluator.n_trials * source.depth
    return pays and budget.cluster and budget.outgrown_by(nbytes)


def map_graph(
    recording: Recording, evaluator: Evaluator, layout: SeedMap, groups: Groups, name: str
) -> Any:
    """Return a Dask array (*groups, step, point, *sites, *tail)."""
    everyone = isinstance(layout, AllOthers)
    large = not isinstance(layout, TraceMap) and _only_pools_fit(evaluator, [layout.seed], groups)
    if large or (everyone and _pools(evaluator)):
        return pooled_map_graph(recording, evaluator, layout, groups, name)
    if isinstance(layout, TraceMap):
        plan = _Plan(recording, evaluator, [np.zeros(1, np.intp)], groups, None, True, layout.trace)
    else:
        plan = _Plan(recording, evaluator, [layout.seed], groups, None, layout.with_self)
    tiling, name, zeros = plan.tiling, f"{name}-map-{plan.token}", (0,) * len(evaluator.tail)
    tiles = [(at, tiling.axes_of(at), plan.tile(at)) for at in tiling.positions()]
    for (group, trials), (r, run) in itertools.product(groups, enumerate(plan.runs)):
        work = _Pass(evaluator, trials, run, layout.with_self)
        seeds = plan.seeds(0, group, trials, run)
        for position, axes, tile in tiles:
            task = in_group(partial(_map_tile, work, axes, tiling.shape), group)
            tiling.graph[(name, *group, r, 0, *position, *zeros)] = (task, tile, seeds)
    chunks = (*plan.grid_chunks, *tiling.chunks, *((size,) for size in evaluator.tail))
    return regular(from_graph(tiling.graph, name, chunks, evaluator.dtype, plan.inputs))


@serial()
def _map_tile(
    work: _Pass, axes: Sequence[Index], shape: tuple[int, ...], tile: Held, seeds: Sequence[Seed]
) -> Array:
    cut, tile_shape = Cut.whole(axes, shape), tuple(len(axis) for axis in axes)
    if not seeds:
        return work.evaluator.blank(*work.grid, *tile_shape)
    maps = [
        work.mean(seed, work.target(cut, steps, tile), cut.ids)
        for steps, seed in zip(work.run, seeds, strict=True)
    ]
    return np.concatenate(maps).reshape(*work.grid, *tile_shape, *work.evaluator.tail)


def region_graph(
    recording: Recording, evaluator: Evaluator, layout: RegionPairs, groups: Groups, name: str
) -> Any:
    """Return a Dask array (*groups, step, point, pair of regions, *tail)."""
    add = _pooled_sums if _only_pools_fit(evaluator, layout.members, groups) else _tile_sums
    sums = add(recording, evaluator, layout, groups, name).sum(axis=-1)
    divide = partial(_divide, evaluator.dtype)
    return sums.map_blocks(divide, drop_axis=sums.ndim - 1, dtype=evaluator.dtype)


def _pooled_sums(
    recording: Recording, evaluator: Evaluator, layout: RegionPairs, groups: Groups, name: str
) -> Any:
    """Return what ``_tile_sums`` does, without holding the regions' features."""
    sites = np.unique(np.concatenate(layout.members))
    plan = PooledPlan(recording, evaluator, layout.members, sites, groups, layout.with_self)
    name, graph = f"{name}-pooled-regions-{plan.token}", plan.tiling.graph
    for t, (at, part) in enumerate(plan.parts.items()):
        for place, slab in plan.slabs.items():
            finish = partial(_sums_of_means, slab.grid, part.inside)
            graph[(name, *place, 0, 0, 0, t)] = plan.task(place, at, finish)
    chunks = (*plan.grid_chunks(groups), (len(layout),), (2,), (1,) * len(plan.parts))
    return from_graph(graph, name, chunks, float, [plan.tiling.array])


def _sums_of_means(grid: tuple[int, int], inside: Array, means: Array | None) -> Array:
    region_pairs = list(itertools.combinations_with_replacement(range(len(inside)), 2))
    sums = np.zeros((math.prod(grid), len(region_pairs), 2, 1))
    if means is not None:
        for pair, (a, b) in enumerate(region_pairs):
            _sum_sites(means[:, a, inside[b]], sums[:, pair])
    return sums.reshape(*grid, *sums.shape[1:])


def _sum_sites(values: Array, into: Array) -> None:
    into[..., 0, 0] = np.nansum(values, axis=1, dtype=into.dtype)
    into[..., 1, 0] = (~np.isnan(values)).sum(axis=1)


def _tile_sums(
    recording: Recording, evaluator: Evaluator, layout: RegionPairs, groups: Groups, name: str
) -> Any:
    """Return (*groups, step, point, pair of regions, *tail, sum and count, tile)."""
    sites = np.unique(np.concatenate(layout.members))
    plan = _Plan(recording, evaluator, layout.members, groups, sites, layout.with_self)
    tiling, name, zeros = plan.tiling, f"{name}-regions-{plan.token}", (0,) * len(evaluator.tail)
    cuts = tiling.cuts(sites)
    for t, (position, cut) in enumerate(cuts.items()):
        inside = np.array([np.isin(cut.ids, members) for members in layout.members])
        tile = plan.tile(position)
        for (group, trials), (r, run) in itertools.product(groups, enumerate(plan.runs)):
            work = _Pass(evaluator, trials, run, layout.with_self)
            task = in_group(partial(_region_sums, work, cut, inside), group)
            seeds = [plan.seeds(number, group, trials, run) for number in range(len(inside))]
            key = (name, *group, r, 0, 0, *zeros, 0, t)
            tiling.graph[key] = (task, tile, seeds)
    sizes = (len(layout), *evaluator.tail, 2)
    chunks = (*plan.grid_chunks, *((size,) for size in sizes), (1,) * len(cuts))
    wide = np.result_type(evaluator.dtype, float)
    return from_graph(tiling.graph, name, chunks, wide, [tiling.array])


@serial()
def _region_sums(
    work: _Pass, cut: Cut, inside: Array, tile: Held, seeds: Sequence[Sequence[Seed]]
) -> Array:
    """Return the sum and the count of each region's map over this tile's part of each other."""
    region_pairs = list(itertools.combinations_with_replacement(range(len(inside)), 2))
    shape = (len(region_pairs), *work.evaluator.tail, 2, 1)
    sums = np.zeros((math.prod(work.grid), *shape), np.result_type(work.evaluator.dtype, float))
    start = 0
    for s, steps in enumerate(work.run if len(work.trials) else ()):
        target = work.target(cut, steps, tile)
        points = slice(start, start + len(target.values))
        start = points.stop
        for a, seed in enumerate(seeds):
            sites = np.flatnonzero(inside[a:].any(axis=0))
            if not sites.size:
                break
            values = work.mean(seed[s], target.part(slice(None), sites), cut.ids[sites])
            for b in range(a, len(inside)):
                _sum_sites(values[:, inside[b, sites]], sums[points, region_pairs.index((a, b))])
    return sums.reshape(*work.grid, *shape)


@serial()
def _divide(dtype: np.dtype[Any], sums: Array) -> Array:
    return np.asarray(sums[..., 0] / sums[..., 1].real, dtype)
