"""The graph for measures whose pairs need further sites beside their own two."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.evaluate import Evaluator, alike, subset
from xsync.engine.graphs.features import Features, Gatherer, Side, Tiling
from xsync.engine.memory.budget import fitting, lengths, parts, require_room, serial
from xsync.engine.memory.tiles import from_graph, in_group, regular
from xsync.model.groups import Groups, Trials
from xsync.model.layout import Layout, RegionPairs, SeedMap, TraceMap
from xsync.model.recording import Recording
from xsync.model.sites import Index


@dataclass(frozen=True)
class Company:
    """The sites that a statistic gets beside those of its pairs.

    A block ends with the ``given`` sites. With ``members``, its pairs number regions instead, and
    it holds the sites of them all, in order.
    """

    given: Index
    #: Whether ``given`` stands for all other sites, so that a pair may hold some of them.
    every: bool = False
    members: tuple[Index, ...] = ()
    #: Whether a site has a value against itself.
    with_self: bool = True
    #: Whether each pair takes so long that even a few dozen are worth a task.
    costly: bool = False

    @property
    def constant(self) -> Index:
        """The sites of every block."""
        return np.unique(np.concatenate(self.members)) if self.members else self.given

    def columns(self, ends: Index) -> Index:
        """Return the sites of the block for pairs among ``ends``."""
        if self.members:
            return self.constant
        return np.concatenate([np.setdiff1d(ends, self.given), self.given])

    def usable(self, valid: Array, columns: Index) -> Array:
        """Map which (trial, column) were recorded to which (trial, end of a pair) can be used.

        A site without any trial is left out of a region and of all other sites, and spoils nothing.
        """
        absent = ~valid.any(axis=0)
        if self.members:
            own = [np.searchsorted(columns, sites) for sites in self.members]
            return np.stack([(valid | absent)[:, sites].all(axis=1) for sites in own], axis=1)
        given = (valid | (absent & self.every))[:, len(columns) - len(self.given) :]
        return np.asarray(valid & given.all(axis=1, keepdims=True))


@dataclass(frozen=True)
class _Cells:
    """The values of a layout, each the mean over some pairs."""

    layout: Layout
    company: Company
    n_ends: int

    def __len__(self) -> int:
        return self.n_ends if isinstance(self.layout, SeedMap) else len(self.layout)

    def pairs(self, part: slice) -> tuple[Index, Index, Index]:
        """Return the two ends of each pair that has a value, and its cell in the part."""
        layout, company = self.layout, self.company
        if isinstance(layout, SeedMap):
            seed = layout.seed
            cell = np.arange(part.stop - part.start).repeat(len(seed))
            a, b = np.resize(seed, len(cell)), cell + part.start
        elif isinstance(layout, RegionPairs):
            sides = list(itertools.combinations_with_replacement(layout.members, 2))[part]
            grids = [np.meshgrid(*two, [n], indexing="ij") for n, two in enumerate(sides)]
            a, b, cell = (np.concatenate([g[i].ravel() for g in grids]) for i in range(3))
        else:
            (a, b), cell = layout.indices(part), np.arange(part.stop - part.start)
        kept = (a != b) | (company.with_self and getattr(layout, "with_self", True))
        if not company.every:
            kept &= ~np.isin(a, company.given) & ~np.isin(b, company.given)
        return a[kept], b[kept], cell[kept]

    def sites(self, part: slice) -> Index:
        """Return the sites that some cells read."""
        return np.sort(self.company.columns(np.concatenate(self.pairs(part)[:2])))


def joint_graph(
    recording: Recording,
    evaluator: Evaluator,
    layout: Layout,
    company: Company,
    groups: Groups,
    name: str,
) -> Any:
    """Return a Dask array (*groups, step, point, pair or *sites, *tail)."""
    from dask.base import tokenize
    from dask.system import CPU_COUNT

    budget, source, n_sites = evaluator.budget, evaluator.source, recording.n_sites
    # A trace is numbered after the recording's sites.
    plain = SeedMap(np.array([n_sites])) if isinstance(layout, TraceMap) else layout
    cells = _Cells(plain, company, len(company.members) or n_sites)
    (n_steps, n_inner), cell_parts = source.grid, _cell_parts(cells, evaluator)
    needs = [cells.sites(part) for part in cell_parts]
    sites, step_bytes = np.unique(np.concatenate(needs)), n_inner * evaluator.site_bytes
    if not len(sites := sites[sites < n_sites]):
        sites = np.zeros(1, np.intp)
    widest = max(map(len, needs)) * evaluator.site_bytes
    fix = "Use fewer or smaller regions, fewer given sites, or bin the pixels."
    require_room(4 * widest, "the sites that are analysed together", fix)
    tilings = [Tiling(recording, source, step_bytes, budget, sites)]
    if isinstance(layout, TraceMap):
        tilings.append(Tiling(layout.trace, source, step_bytes, budget))
        tilings[1].graph = tilings[0].graph
    graph, inputs = tilings[0].graph, [tiling.array for tiling in tilings]
    token = tokenize([x.name for x in inputs], evaluator, cells, groups.members, groups.shape)
    cuts = []
    for n, (tiling, ids) in enumerate(zip(tilings, (sites, np.zeros(1, np.intp)), strict=False)):
        tiling.hold(ids, f"{n}-{token}")
        cuts.append({at: replace(c, ids=c.ids + n * n_sites) for at, c in tiling.cuts(ids).items()})

    point_bytes = max(widest, cell_parts[0].stop * evaluator.value_bytes)
    # Even one step of one group keeps every thread busy, if it is large enough to be worth it.
    share = max(2**22, n_inner * point_bytes / CPU_COUNT + point_bytes)
    inner_parts = parts(n_inner, fitting(min(budget.block / 4, share), point_bytes, n_inner))
    most_steps = 8 if company.costly else n_steps
    step_parts = parts(
        n_steps, min(most_steps, fitting(budget.block, n_inner * point_bytes, n_steps))
    )
    parked = budget.parks(step_parts[0].stop * step_bytes * len(sites))
    tiles = [list(tilings[0].cuts(own[own < n_sites])) if len(own) else [] for own in needs]
    each = step_parts[0].stop * len(sites) * evaluator.site_bytes
    name, zeros = f"{name}-{token}", (0,) * len(evaluator.tail)
    for (group, trials), (s, steps) in itertools.product(groups, enumerate(step_parts)):
        keys = [
            tiling.add_features(
                (f"features-{n}-{token}", *group, s), cuts[n], trials, steps, parked
            )
            for n, tiling in enumerate(tilings)
        ]
        sections = zip(*(tilings[0].sections(k, inner_parts, each) for k in keys), strict=True)
        for (i, ((own, inner), *more)), (p, part) in itertools.product(
            enumerate(sections), enumerate(cell_parts)
        ):
            trace = [key for section, _ in more for key in section.values()]
            task = partial(_cell_block, evaluator, cells, part, steps, inner, trials)
            pieces = [own[at] for at in tiles[p]] + trace if len(trials) else []
            graph[(name, *group, s, i, p, *zeros)] = (in_group(task, group), pieces)
    before = (*((1,) * size for size in groups.shape), lengths(step_parts), lengths(inner_parts))
    chunks = (*before, lengths(cell_parts), *((size,) for size in evaluator.tail))
    values = from_graph(graph, name, chunks, evaluator.dtype, inputs)
    if isinstance(layout, SeedMap) and not company.members:
        shape = (*values.shape[: len(before)], *recording.site_shape, *evaluator.tail)
        values = regular(values.reshape(shape))
    return values


def _cell_parts(cells: _Cells, evaluator: Evaluator) -> list[slice]:
    """Cut the cells into tasks, whose values and whose sites' features fit in a block."""
    from dask.system import CPU_COUNT

    block, company, total = evaluator.budget.block, cells.company, len(cells)
    most = block / evaluator.value_bytes
    if isinstance(cells.layout, RegionPairs):
        most = 1
    elif isinstance(cells.layout, SeedMap) and not company.every:
        most = min(most, max(8, block / evaluator.site_bytes / evaluator.source.grid[1]))
    if company.costly and not company.every:
        resampled = math.prod(evaluator.tail) > 3 * evaluator.source.depth
        most = min(most, max(1 if resampled else 32, total / (2 * CPU_COUNT)))
    return parts(total, fitting(most, 1, total))


@serial()
def _cell_block(
    evaluator: Evaluator,
    cells: _Cells,
    part: slice,
    steps: slice,
    inner: slice,
    trials: Trials,
    pieces: Sequence[Features],
) -> Array:
    (first, second, cell), company = cells.pairs(part), cells.company
    grid = lengths([steps, inner])
    shape = (math.prod(grid), part.stop - part.start, *evaluator.tail)
    total, count = np.zeros(shape), np.zeros(shape, np.int32)
    most = math.inf if company.every or company.members else 32 if company.costly else 256
    for rows in _few_sites(first, second, most) if len(trials) and len(first) else ():
        columns = company.columns(np.concatenate([first[rows], second[rows]]))
        side = Gatherer(pieces, np.sort(columns))((slice(None), inner))
        values = _values(evaluator, company, side, columns, first[rows], second[rows], trials)
        known = ~np.isnan(values)
        own, starts = np.unique(cell[rows], return_index=True)
        total[:, own] += np.add.reduceat(np.where(known, values, 0), starts, axis=1)
        count[:, own] += np.add.reduceat(known, starts, axis=1, dtype=np.int32)
    return np.asarray(total / count, evaluator.dtype).reshape(*grid, *shape[1:])


def _few_sites(first: Index, second: Index, most: float) -> Iterator[Index]:
    """Split pairs into rising runs that have at most so many sites."""
    pending = [np.arange(len(first))]
    while pending:
        rows = pending.pop()
        if len(np.union1d(first[rows], second[rows])) <= most:
            yield rows
            continue
        side = max(first[rows], second[rows], key=lambda ends: len(np.unique(ends)))
        lower = side < np.median(np.unique(side))
        pending += [rows[~lower], rows[lower]]


def _values(
    evaluator: Evaluator,
    company: Company,
    side: Side,
    columns: Index,
    first: Index,
    second: Index,
    trials: Trials,
) -> Array:
    """Return (point, pair, *tail) from the features of ``columns`` in rising order."""

    def places(sites: Index, ends: Index) -> Index:
        order = np.argsort(sites)
        return ends if company.members else order[np.searchsorted(sites, ends, sorter=order)]

    def complete(values: Array, sites: Index, pairs: Any, taken: Trials) -> Array:
        both = Side(values, None)
        return evaluator(
            both, both, places(sites, first[pairs]), places(sites, second[pairs]), taken
        )

    rising = np.sort(columns)
    order = np.searchsorted(rising, columns)
    if side.valid is None:
        values = side.values if (columns == rising).all() else np.take(side.values, order, axis=3)
        return complete(values, columns, slice(None), trials)
    result = evaluator.blank(len(side.values), len(first))
    for points in alike(side.valid):
        usable = company.usable(side.valid[points[0]][:, order], columns)
        shared = (usable[:, places(columns, first)] & usable[:, places(columns, second)]).T
        for pairs in alike(shared):
            keep = shared[pairs[0]]
            sites = company.columns(np.concatenate([first[pairs], second[pairs]]))
            values = subset(side.values, points, keep, np.searchsorted(rising, sites))
            values[np.isnan(values)] = 0
            result[np.ix_(points, pairs)] = complete(values, sites, pairs, trials[keep])
    return result
