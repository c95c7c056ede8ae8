"""The graph for a list of pairs: features once for each tile, then blocks of pairs."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.evaluate import Evaluator
from xsync.engine.graphs.features import Features, Gatherer, Tiling
from xsync.engine.memory.budget import fitting, lengths, parts, serial
from xsync.engine.memory.tiles import from_graph, in_group
from xsync.model.groups import Groups, Trials
from xsync.model.layout import PairList
from xsync.model.recording import Recording
from xsync.model.sites import Index


def pair_graph(
    recording: Recording, evaluator: Evaluator, pairs: PairList, groups: Groups, name: str
) -> Any:
    """Return a Dask array (*groups, step, point, pair, *tail)."""
    from dask.base import tokenize

    budget, (n_steps, n_inner) = evaluator.budget, evaluator.source.grid
    sites, step_bytes = pairs.sites(), n_inner * evaluator.site_bytes
    tiling = Tiling(recording, evaluator.source, step_bytes, budget, sites)
    token = tokenize(tiling.array.name, evaluator, pairs, groups.members, groups.shape)
    tiling.hold(sites, token)
    cuts = tiling.cuts(sites)

    pair_parts = parts(len(pairs), fitting(budget.block, evaluator.value_bytes, len(pairs)))
    point_bytes = max(len(sites) * evaluator.site_bytes, pair_parts[0].stop * evaluator.value_bytes)
    inner_parts = parts(n_inner, fitting(budget.block, point_bytes, n_inner))
    steps_a_task = fitting(budget.block, n_inner * point_bytes, n_steps)
    step_parts = parts(n_steps, steps_a_task)
    parked = budget.parks(steps_a_task * step_bytes * len(sites))
    needs = [list(tiling.cuts(pairs.sites(part))) for part in pair_parts]

    name, zeros = f"{name}-{token}", (0,) * len(evaluator.tail)
    each = steps_a_task * len(sites) * evaluator.site_bytes
    for (group, trials), (s, steps) in itertools.product(groups, enumerate(step_parts)):
        keys = tiling.add_features((f"features-{token}", *group, s), cuts, trials, steps, parked)
        for (i, (own, inner)), (p, part) in itertools.product(
            enumerate(tiling.sections(keys, inner_parts, each)), enumerate(pair_parts)
        ):
            task = partial(_pair_block, evaluator, pairs, part, steps, inner, trials)
            inputs = [own[position] for position in needs[p]] if len(trials) else []
            tiling.graph[(name, *group, s, i, p, *zeros)] = (in_group(task, group), inputs)
    chunks = (
        *((1,) * size for size in groups.shape),
        *(lengths(axis) for axis in (step_parts, inner_parts, pair_parts)),
        *((size,) for size in evaluator.tail),
    )
    return from_graph(tiling.graph, name, chunks, evaluator.dtype, [tiling.array])


@serial()
def _pair_block(
    evaluator: Evaluator,
    pairs: PairList,
    part: slice,
    steps: slice,
    inner: slice,
    trials: Trials,
    pieces: Sequence[Features],
) -> Array:
    first, second = pairs.indices(part)
    shape = (*lengths([steps, inner]), len(first))
    if not len(trials):
        return evaluator.blank(*shape)
    result = np.empty((*shape, *evaluator.tail), evaluator.dtype)
    for rows in _rectangles(evaluator, first, second):
        ids_a, ids_b = np.unique(first[rows]), np.unique(second[rows])
        both = np.union1d(ids_a, ids_b)
        # A triangle of pairs is cheaper as one side against itself.
        if len(both) ** 2 < 2 * len(ids_a) * len(ids_b):
            ids_a = ids_b = both
        local = np.searchsorted(ids_a, first[rows]), np.searchsorted(ids_b, second[rows])
        gather_a, gather_b = Gatherer(pieces, ids_a), Gatherer(pieces, ids_b)
        most = evaluator.batch(len(ids_a), len(ids_b))
        # Gathering a batch at a time leaves it in the processor's cache for the kernel.
        for some, points in itertools.product(
            parts(shape[0], fitting(most, shape[1], shape[0])),
            parts(shape[1], fitting(most, 1, shape[1])),
        ):
            where = (some, slice(inner.start + points.start, inner.start + points.stop))
            a = gather_a(where)
            values = evaluator(a, a if ids_b is ids_a else gather_b(where), *local, trials)
            values = values.reshape(*lengths([some, points]), *values.shape[1:])
            if values.shape == result.shape:
                return values
            result[some, points, slice(None) if len(rows) == len(first) else rows] = values
    return result


def _rectangles(evaluator: Evaluator, first: Index, second: Index) -> Iterator[Index]:
    """Split pairs into sets whose sites fit in memory and fill most of a rectangle."""
    block = evaluator.budget.block
    most_sites = max(1, 2 * block // evaluator.site_bytes)
    most_pairs = max(1, 2 * block // evaluator.pair_bytes)
    pending = [np.arange(len(first))]
    while pending:
        rows = pending.pop()
        sides = [(np.unique(side[rows]), side[rows]) for side in (first, second)]
        area = math.prod(len(ids) for ids, _ in sides)
        ids, side = max(sides, key=lambda candidate: len(candidate[0]))
        if len(ids) <= most_sites and area <= min(most_pairs, 4 * len(rows) + 64):
            yield rows
        else:
            lower = side < ids[len(ids) // 2]
            pending += [rows[~lower], rows[lower]]
