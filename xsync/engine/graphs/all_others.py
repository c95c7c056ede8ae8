"""The graph for seeds as large as the map, such as each site's mean with all others.

Such a seed's features are never stored, and no task is given more than a few tiles.
``pooling_passes.py`` holds the tasks.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.evaluate import Evaluator
from xsync.engine.graphs import pooling_passes as passes
from xsync.engine.graphs.features import Position, Tiling
from xsync.engine.graphs.pooling_passes import Census, Part, Slab
from xsync.engine.memory.budget import fitting, lengths, parts
from xsync.engine.memory.passes import add_merged
from xsync.engine.memory.tiles import from_graph, in_group, regular
from xsync.engine.missing.trial_lengths import TrialLengths
from xsync.model.groups import Groups
from xsync.model.layout import SeedMap
from xsync.model.recording import Recording
from xsync.model.sites import Index

# Even a recording of one tile should occupy several threads.
_LEAST_TASKS = 6
_TILES_A_TASK = 4


@dataclass(frozen=True)
class AllOthers(SeedMap):
    """Each site of the seed against the rest of it. Values outside the seed mean nothing."""

    with_self: bool = False


class PooledPlan:
    """The tasks that give the mean over each seed at some ``sites``, for a statistic that pools."""

    def __init__(
        self,
        recording: Recording,
        evaluator: Evaluator,
        seeds: Sequence[Index],
        sites: Index,
        groups: Groups,
        with_self: bool,
    ) -> None:
        from dask.base import tokenize

        budget, (n_steps, n_inner) = evaluator.budget, evaluator.source.grid
        step_bytes = n_inner * max(evaluator.site_bytes, 4 * len(seeds) * evaluator.value_bytes)
        self.tiling = tiling = Tiling(recording, evaluator.source, step_bytes, budget)
        inputs = tiling.array.name, evaluator, seeds, sites, groups.members, groups.shape
        self.token = tokenize(*inputs, with_self)
        member = np.zeros((len(seeds), recording.n_sites), bool)
        for row, seed in zip(member, seeds, strict=True):
            row[seed] = True
        self.parts = {at: Part(cut, member[:, cut.ids]) for at, cut in tiling.cuts(sites).items()}
        tiling.park(list(self.parts), self.token)
        self._batches = _batched(list(self.parts), _TILES_A_TASK)

        # A pool is as large as the features of as many sites as there are observations.
        depth, least = evaluator.source.depth, math.ceil(_LEAST_TASKS / len(self._batches))
        seed_width = sum(min(len(seed), evaluator.n_trials * depth) for seed in seeds)
        most = fitting(budget.block, max(tiling.largest, seed_width) * step_bytes, n_steps)
        size = min(most, math.ceil(n_steps / math.ceil(least / len(groups.members))))
        self.steps = parts(n_steps, size)
        self.slabs = {}
        for (group, trials), (s, steps) in itertools.product(groups, enumerate(self.steps)):
            pooled = tuple(len(seed) > len(trials) * depth for seed in seeds)
            self.slabs[(*group, s)] = Slab(evaluator, trials, steps, pooled, with_self)

        # A task takes as many slabs as leave its results small, since a cluster's workers read a
        # whole tile back from disk for every task that uses it.
        values = tiling.largest * len(seeds) * evaluator.value_bytes
        slab_bytes = size * n_inner * max(seed_width * evaluator.site_bytes, values)
        live = [place for place, slab in self.slabs.items() if len(slab.trials)]
        count = min(fitting(2 * budget.block, slab_bytes, len(live)), math.ceil(len(live) / least))
        found = self._add_census()
        self._means: dict[tuple[Position, Position], tuple[Any, ...]] = {}
        for r, run in enumerate(_batched(live, max(1, count))):
            self._add_run(r, run, found)

    def _add_census(self) -> Any:
        tiling, name = self.tiling, f"census-{self.token}"
        seeded = {at: part for at, part in self.parts.items() if part.inside.any()}
        for at, part in seeded.items():
            tiling.graph[(name, *at)] = (partial(passes.census, part), tiling.key(at))
        keys = [(name, *at) for at in seeded]
        found = add_merged(tiling.graph, f"merge-{name}", passes.merge_censuses, keys)
        if not tiling.source.whole_trial:
            return found
        tiling.graph[f"check-{name}"] = (partial(_checked, tiling.lengths), found)
        return f"check-{name}"

    def _add_run(self, r: int, run: Sequence[Position], found: Any) -> None:
        tiling, graph, slabs = self.tiling, self.tiling.graph, [self.slabs[place] for place in run]
        pool, tile, means, odd = (
            f"{stage}-{r}-{self.token}" for stage in ("pool", "measure", "means", "odd-sums")
        )
        for b, batch in enumerate(self._batches):
            task = partial(passes.add_up, slabs, [self.parts[at] for at in batch])
            graph[pool, b] = (task, [tiling.key(at) for at in batch], found)
        keys: list[Any] = [(pool, b) for b in range(len(self._batches))]
        merge = partial(passes.merge_seeds, tiling.budget)
        seeds = add_merged(graph, f"merge-{pool}", merge, keys, at_once=2)
        for at, part in self.parts.items():
            graph[(tile, *at)] = (partial(passes.measure, slabs, part), tiling.key(at), seeds)
            graph[(means, *at)] = (itemgetter(0), (tile, *at))
            graph[(odd, *at)] = (itemgetter(1), (tile, *at))
        keys = [(odd, *at) for at in self.parts]
        sums = add_merged(graph, f"merge-{odd}", partial(passes.merge_sums, tiling.budget), keys)
        for (number, place), (at, part) in itertools.product(enumerate(run), self.parts.items()):
            self._means[place, at] = (partial(passes.completed, number, part), (means, *at), sums)

    def task(self, place: Position, at: Position, finish: Callable[[Array | None], Array]) -> Any:
        """Return the task that makes a chunk from a tile's means (point, seed, site) over a slab.

        ``finish`` is given None where there are no trials or no sites.
        """
        return (in_group(finish, place[:-1]), self._means.get((place, at)))

    def grid_chunks(self, groups: Groups) -> tuple[tuple[int, ...], ...]:
        """Return the chunks along the groups, the steps and the points of a step."""
        n_inner = self.tiling.source.grid[1]
        return (*((1,) * size for size in groups.shape), lengths(self.steps), (n_inner,))


def _batched(items: list[Position], size: int) -> list[list[Position]]:
    return [items[part] for part in parts(len(items), size)]


def _checked(trial_lengths: TrialLengths, found: Census) -> Census:
    trial_lengths.require_equal([found.recorded])
    return found


def pooled_map_graph(
    recording: Recording, evaluator: Evaluator, layout: SeedMap, groups: Groups, name: str
) -> Any:
    """Return a Dask array (*groups, step, point, *sites) for a statistic that pools."""
    sites = layout.seed if isinstance(layout, AllOthers) else np.arange(recording.n_sites)
    plan = PooledPlan(recording, evaluator, [layout.seed], sites, groups, layout.with_self)
    tiling, name = plan.tiling, f"{name}-pooled-map-{plan.token}"
    for at in tiling.positions():
        shape = tuple(map(len, tiling.axes_of(at)))
        for place, slab in plan.slabs.items():
            finish = partial(_as_map, slab, plan.parts.get(at), shape)
            tiling.graph[(name, *place, 0, *at)] = plan.task(place, at, finish)
    chunks = (*plan.grid_chunks(groups), *tiling.chunks)
    return regular(from_graph(tiling.graph, name, chunks, evaluator.dtype, [tiling.array]))


def _as_map(slab: Slab, part: Part | None, shape: tuple[int, ...], means: Array | None) -> Array:
    result = slab.evaluator.blank(math.prod(slab.grid), math.prod(shape))
    if part is not None and means is not None:
        result[:, part.cut.columns] = means[:, 0]
    return result.reshape(*slab.grid, *shape)
