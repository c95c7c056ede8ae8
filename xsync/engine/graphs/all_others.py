"""The graph for each site's mean with all others: a seed map whose seed is as large as the map.

Such a seed's features are never stored. A first pass over the tiles adds them to one pool, and a
second measures each tile against it. Odd sites, which lack samples that others have, cannot join
the pool: they alone are kept, and are paired one by one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.evaluate import Evaluator
from xsync.engine.graphs.features import Cut, Features, Tiling, extract, gather
from xsync.engine.graphs.seeds import Pool, Seed, make_seed, seed_mean
from xsync.engine.memory.budget import fitting, lengths, parts, serial
from xsync.engine.memory.scratch import Held, keep
from xsync.engine.memory.tiles import from_graph, in_group, regular
from xsync.model.groups import Groups, Trials
from xsync.model.layout import SeedMap
from xsync.model.recording import Recording
from xsync.model.sites import Index

# The first pass has a task for each group and slab of steps, and should occupy several threads.
_LEAST_TASKS = 6


@dataclass(frozen=True)
class AllOthers(SeedMap):
    """Each site of the seed against the rest of it. Values outside the seed mean nothing."""

    with_self: bool = False


@dataclass(frozen=True)
class _Slab:
    """One group of trials over some steps."""

    evaluator: Evaluator
    trials: Trials
    steps: slice

    def features(self, cut: Cut, tile: Held) -> Features:
        return extract(self.evaluator.source, cut, self.trials, self.steps, tile)

    def mean(self, seed: Seed, target: Features) -> Array:
        side = gather([target], target.ids)
        return seed_mean(self.evaluator, seed, side, target.ids, self.trials, False)

    @property
    def grid(self) -> tuple[int, int]:
        return self.steps.stop - self.steps.start, self.evaluator.source.grid[1]


@dataclass(frozen=True)
class _Everyone:
    """The seed, and the finished values (point, site) of the odd sites in each tile."""

    seed: Seed | None
    odd: dict[int, tuple[Index, Held]]


@dataclass(frozen=True)
class _Recomputed:
    """Stands in for a tile's features, and makes them again when they are read."""

    slab: _Slab
    cut: Cut
    tile: Held

    def __getitem__(self, index: Any) -> Array:
        return self.slab.features(self.cut, self.tile).values[index]


def all_others_graph(
    recording: Recording, evaluator: Evaluator, layout: AllOthers, groups: Groups, name: str
) -> Any:
    """Return a Dask array (*groups, step, point, *sites) for a statistic that pools."""
    from dask.base import tokenize

    budget, (n_steps, n_inner) = evaluator.budget, evaluator.source.grid
    step_bytes = n_inner * max(evaluator.site_bytes, 4 * evaluator.value_bytes)
    tiling = Tiling(recording, evaluator.source, step_bytes, budget)
    token = tokenize(tiling.array.name, evaluator, layout.seed, groups.members, groups.shape)
    tiling.hold(layout.seed, token)
    cuts, name, graph = _numbered(tiling.cuts(layout.seed)), f"{name}-{token}", tiling.graph
    # Every slab needs every tile, but by way of this one task the graph has few edges.
    graph[f"tiles-{token}"] = (_after, tiling.checked, [tiling.key(at) for at in cuts])
    width = max(tiling.largest, evaluator.n_trials * evaluator.source.depth)
    most = math.ceil(n_steps / math.ceil(_LEAST_TASKS / len(groups.members)))
    slabs = parts(n_steps, min(most, fitting(budget.block, width * step_bytes, n_steps)))
    shapes = {at: tuple(map(len, tiling.axes_of(at))) for at in tiling.positions()}
    for group, trials in groups:
        for s, steps in enumerate(slabs):
            slab, pool = _Slab(evaluator, trials, steps), (f"pool-{token}", *group, s)
            graph[pool] = (partial(_everyone, slab, list(cuts.values())), f"tiles-{token}")
            for at, shape in shapes.items():
                task: tuple[Any, ...] = (
                    in_group(partial(evaluator.blank, *slab.grid, *shape), group),
                )
                if at in cuts and len(trials):
                    work = in_group(partial(_map_tile, slab, cuts[at], shape), group)
                    task = (work, tiling.key(at), pool)
                graph[(name, *group, s, 0, *at)] = task
    chunks = (*((1,) * size for size in groups.shape), lengths(slabs), (n_inner,), *tiling.chunks)
    return regular(from_graph(graph, name, chunks, evaluator.dtype, [tiling.array]))


def _after(_checked: None, tiles: list[Held]) -> tuple[Held, ...]:
    return tuple(tiles)


def _numbered(cuts: dict[Any, Cut]) -> dict[Any, Cut]:
    """Count the sites off tile after tile, so that a run of numbers touches few tiles."""
    stops = np.cumsum([len(cut.ids) for cut in cuts.values()])
    return {
        at: replace(cut, ids=np.arange(stop - len(cut.ids), stop))
        for (at, cut), stop in zip(cuts.items(), stops, strict=True)
    }


def _some(cut: Cut, which: Array) -> Cut:
    assert cut.columns is not None
    return Cut(cut.columns[which], cut.ids[which])


@serial()
def _everyone(slab: _Slab, cuts: Sequence[Cut], tiles: Sequence[Held]) -> _Everyone:
    counts, most = _samples_recorded(slab, cuts, tiles)
    hold, kept, usual, live = partial(keep, slab.evaluator.budget), {}, [], []
    for cut, count, tile in zip(cuts, counts, tiles, strict=True):
        if not count.any():
            continue
        alive = _some(cut, count > 0)
        stand_in: Any = _Recomputed(slab, alive, tile)
        live.append(Features(stand_in, alive.ids, True))
        if (count == most).any():
            usual.append((_some(cut, count == most), tile))
        if (odd := (count > 0) & (count < most)).any():
            features = slab.features(_some(cut, odd), tile)
            kept[int(cut.ids[0])] = replace(features, values=hold(features.values[...]))
    if not live:
        return _Everyone(None, {})
    ids, (pieces, pool) = np.concatenate([piece.ids for piece in live]), _pooled(slab, usual)
    values = _odd_values(slab, Seed(live, ids, None), list(kept.values()))
    finished = {n: (piece.ids, hold(v)) for (n, piece), v in zip(kept.items(), values, strict=True)}
    pool = pool and replace(pool, gram=hold(pool.gram[...]))
    return _Everyone(Seed([*pieces, *kept.values()], ids, pool), finished)


def _samples_recorded(
    slab: _Slab, cuts: Sequence[Cut], tiles: Sequence[Held]
) -> tuple[list[Index], int]:
    """Return how many samples each site has, and how many a site has that lacks none."""
    counts, anywhere = [], np.zeros((), bool)
    for cut, tile in zip(cuts, tiles, strict=True):
        missing = np.isnan(cut.of(tile[slab.trials.index, slab.evaluator.source.span(slab.steps)]))
        count = np.full(len(cut.ids), math.prod(missing.shape[:2]))
        if missing.any():
            counts.append(count - missing.sum(axis=(0, 1)))
            anywhere = anywhere | ~missing.all(axis=2)
        else:
            counts.append(count)
            anywhere = np.ones(missing.shape[:2], bool)
    return counts, int(anywhere.sum())


def _pooled(slab: _Slab, usual: Sequence[tuple[Cut, Held]]) -> tuple[list[Features], Pool | None]:
    """Return the pool of the usual sites; or their features, if they are too few for one to pay."""
    least = len(slab.trials) * slab.evaluator.source.depth
    left, batch, pool, ids = sum(len(cut.ids) for cut, _ in usual), [], None, []
    for cut, tile in usual:
        batch.append(slab.features(cut, tile))
        left -= len(cut.ids)
        if sum(len(piece.ids) for piece in batch) > least and not 0 < left <= least:
            new = make_seed(slab.evaluator, slab.trials, False, batch).pool
            assert new is not None
            if pool is not None:
                new = replace(
                    new, gram=new.gram[...] + pool.gram[...], count=new.count + pool.count
                )
            pool, batch = new, []
            ids.append(new.ids)
    return batch, pool and replace(pool, ids=np.concatenate(ids))


def _odd_values(slab: _Slab, everyone: Seed, pieces: Sequence[Features]) -> Iterator[Array]:
    """Yield each piece's values, passing over the tiles once for a whole block of odd sites."""
    room = slab.evaluator.budget.block / (math.prod(slab.grid) * slab.evaluator.site_bytes)
    sizes = np.array([len(piece.ids) for piece in pieces], int)
    batches = np.cumsum(sizes) // max(1, room)
    for batch in np.unique(batches):
        members = [pieces[i] for i in np.flatnonzero(batches == batch).tolist()]
        ids = np.concatenate([piece.ids for piece in members])
        values = seed_mean(slab.evaluator, everyone, gather(members, ids), ids, slab.trials, False)
        yield from np.split(values, np.cumsum(sizes[batches == batch])[:-1], axis=1)


@serial()
def _map_tile(
    slab: _Slab, cut: Cut, shape: tuple[int, ...], tile: Held, everyone: _Everyone
) -> Array:
    result = slab.evaluator.blank(math.prod(slab.grid), math.prod(shape))
    if int(cut.ids[0]) in everyone.odd:
        ids, values = everyone.odd[int(cut.ids[0])]
        odd = np.isin(cut.ids, ids)
        result[:, _some(cut, odd).columns], cut = values[...], _some(cut, ~odd)
    if everyone.seed is not None and len(cut.ids):
        result[:, cut.columns] = slab.mean(everyone.seed, slab.features(cut, tile))
    return result.reshape(*slab.grid, *shape)
