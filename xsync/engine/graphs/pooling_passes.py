"""Means over seeds that are too large to be held, in passes over the tiles.

One pass finds which samples were recorded, the next adds the seeds' features to a pool, and the
last measures each tile against it. Odd sites, which lack samples that the seeds have, can use no
pool. Their features are kept, and each tile adds its pairs with them to their sums.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.evaluate import Evaluator
from xsync.engine.graphs.features import Cut, Features, extract, gather
from xsync.engine.graphs.seeds import Pool, Seed, make_pool, seed_mean, seed_sums
from xsync.engine.memory.budget import Budget, fitting, parts, serial
from xsync.engine.memory.scratch import Held, bytes_in_memory, keep
from xsync.model.groups import Trials
from xsync.model.sites import Index

_NONE = np.zeros(0, np.intp)


@dataclass(frozen=True)
class Part:
    """The sites of one tile that are measured, and which of them (seed, site) are in each seed."""

    cut: Cut
    inside: Array

    def some(self, which: Array) -> Cut:
        """Return the sites that a mask picks."""
        assert self.cut.columns is not None
        return Cut(self.cut.columns[which], self.cut.ids[which])


@dataclass(frozen=True)
class Slab:
    """One group of trials over some steps."""

    evaluator: Evaluator
    trials: Trials
    steps: slice
    #: Whether each seed has enough sites for a pool to be smaller than their features.
    pooled: tuple[bool, ...]
    with_self: bool

    @property
    def grid(self) -> tuple[int, int]:
        """The numbers of steps, and of points in each."""
        return self.steps.stop - self.steps.start, self.evaluator.source.grid[1]

    def features(self, cut: Cut, tile: Held) -> Features:
        """Compute the features of some sites."""
        return extract(self.evaluator.source, cut, self.trials, self.steps, tile)

    def kept(self, cut: Cut, tile: Held) -> Features:
        """Compute features that wait for a later task."""
        features = self.features(cut, tile)
        return replace(features, values=keep(self.evaluator.budget, features.values[...]))


@dataclass(frozen=True)
class Census:
    """Which (trial, time) any site of a seed has, and the first site of each tile without NaN."""

    recorded: Array
    complete: Index


def census(part: Part, tile: Held) -> Census:
    """Look at one tile."""
    missing = np.isnan(part.cut.of(tile[...]))
    if not missing.any():
        return Census(np.ones(missing.shape[:2], bool), part.cut.ids[:1])
    return Census(np.asarray(~missing.all(axis=2, where=part.inside.any(axis=0))), _NONE)


def merge_censuses(a: Census, b: Census) -> Census:
    """Join what two sets of tiles have."""
    return Census(a.recorded | b.recorded, np.concatenate([a.complete, b.complete]))


@dataclass(frozen=True)
class Seeds:
    """What some tiles add to each seed over one slab, and the features of their odd sites."""

    each: list[Seed]
    odd: list[Features]

    def odd_ids(self) -> Index:
        """Return the odd sites, sorted."""
        return np.sort(np.concatenate([_NONE, *(piece.ids for piece in self.odd)]))

    def __sizeof__(self) -> int:
        return sum(map(sys.getsizeof, [*self.each, *self.odd]))


@serial()
def add_up(
    slabs: Sequence[Slab], batch: Sequence[Part], tiles: Sequence[Held], found: Census
) -> list[Seeds]:
    """Return what a few tiles add to the seeds, for each slab."""
    return [_add_up(slab, batch, tiles, found) for slab in slabs]


def _add_up(slab: Slab, batch: Sequence[Part], tiles: Sequence[Held], found: Census) -> Seeds:
    pools: list[Pool | None] = [None for _ in slab.pooled]
    pieces: list[list[Features]] = [[] for _ in slab.pooled]
    ids, odd_pieces = [[_NONE] for _ in slab.pooled], []
    for part, tile in zip(batch, tiles, strict=True):
        usual, odd = _usual_and_odd(slab, part, tile, found)
        if odd.any():
            odd_pieces.append(slab.kept(part.some(odd), tile))
        for n, inside in enumerate(part.inside):
            if (inside & odd).any():
                pieces[n].append(odd_pieces[-1])
                ids[n].append(part.cut.ids[inside & odd])
            if not len((cut := part.some(inside & usual)).ids):
                continue
            if slab.pooled[n]:
                features = slab.features(cut, tile)
                pools[n] = make_pool(slab.evaluator, slab.trials, [features], pools[n])
            else:
                pieces[n].append(slab.kept(cut, tile))
                ids[n].append(cut.ids)
    each = [
        Seed(own, np.sort(np.concatenate(numbers)), pool and _waiting(slab.evaluator.budget, pool))
        for own, numbers, pool in zip(pieces, ids, pools, strict=True)
    ]
    return Seeds(each, odd_pieces)


def _usual_and_odd(slab: Slab, part: Part, tile: Held, found: Census) -> tuple[Array, Array]:
    """Return the sites that have every sample that a seed has, and the others that have any."""
    if part.cut.ids[0] in found.complete:
        return np.ones(len(part.cut.ids), bool), np.zeros(len(part.cut.ids), bool)
    place = slab.trials.index, slab.evaluator.source.span(slab.steps)
    missing = np.isnan(part.cut.of(tile[place]))
    alive, lacking = ~missing.all(axis=(0, 1)), missing[found.recorded[place]].any(axis=0)
    return np.asarray(alive & ~lacking), np.asarray(alive & lacking)


def _waiting(budget: Budget, pool: Pool) -> Pool:
    """Each tile knows which of its sites are in a pool, so no list of them all travels with it."""
    return replace(pool, gram=keep(budget, pool.gram[...]), ids=_NONE)


def merge_seeds(budget: Budget, first: list[Seeds], second: list[Seeds]) -> list[Seeds]:
    """Join what two sets of tiles add."""

    def merged(a: Seed, b: Seed) -> Seed:
        pool = a.pool or b.pool
        if a.pool and b.pool:
            gram, count = a.pool.gram[...] + b.pool.gram[...], a.pool.count + b.pool.count
            pool = _waiting(budget, replace(a.pool, gram=gram, count=count))
        return Seed([*a.pieces, *b.pieces], np.union1d(a.ids, b.ids), pool)

    return [
        Seeds(list(map(merged, a.each, b.each)), a.odd + b.odd)
        for a, b in zip(first, second, strict=True)
    ]


@dataclass(frozen=True)
class OddSums:
    """The sums of the odd sites' pairs with each seed, and their counts: (2, point, seed, site)."""

    ids: Index
    sums: Held

    def __sizeof__(self) -> int:
        return bytes_in_memory(self.sums)


@serial()
def measure(
    slabs: Sequence[Slab], part: Part, tile: Held, seeds: Sequence[Seeds]
) -> tuple[list[Held], list[OddSums]]:
    """Return a tile's means (point, seed, site), and what it adds to those of all odd sites."""
    found = [_measure(slab, part, tile, own) for slab, own in zip(slabs, seeds, strict=True)]
    return [means for means, _ in found], [sums for _, sums in found]


def _measure(slab: Slab, part: Part, tile: Held, seeds: Seeds) -> tuple[Held, OddSums]:
    evaluator, ids, odd = slab.evaluator, part.cut.ids, seeds.odd_ids()
    n_points, usual = slab.grid[0] * slab.grid[1], ~np.isin(ids, odd)
    means = evaluator.blank(n_points, len(seeds.each), len(ids))
    pieces = [slab.features(part.some(usual), tile)] if usual.any() else []
    target = gather(pieces, ids[usual]) if pieces else None
    for n, seed in enumerate(seeds.each):
        if seed.pool is not None:
            pool = replace(seed.pool, ids=ids[part.inside[n] & usual])
            seed = Seed(seed.pieces, np.union1d(seed.ids, pool.ids), pool)
        if target is not None and (seed.pool or len(seed.ids)):
            options = slab.trials, slab.with_self
            means[:, n, usual] = seed_mean(evaluator, seed, target, ids[usual], *options)
    sums = np.zeros((2, n_points, len(seeds.each), len(odd)), np.result_type(means.dtype, float))
    for n, columns, values in _odd_sums(slab, part, [*pieces, *seeds.odd], odd):
        sums[:, :, n, columns] = values
    return keep(evaluator.budget, means), OddSums(odd, _kept(evaluator.budget, sums))


def _odd_sums(
    slab: Slab, part: Part, pieces: Sequence[Features], odd: Index
) -> Iterator[tuple[int, slice, tuple[Array, Array]]]:
    """Pair a tile's part of each seed with a block of odd sites at a time."""
    evaluator, options = slab.evaluator, (slab.trials, slab.with_self)
    each = slab.grid[0] * slab.grid[1] * evaluator.site_bytes
    for columns in parts(len(odd), fitting(evaluator.budget.block, each, len(odd))):
        target = gather(pieces, odd[columns])
        for n in np.flatnonzero(part.inside.any(axis=1)).tolist():
            seed = Seed(pieces, part.cut.ids[part.inside[n]], None)
            yield n, columns, seed_sums(evaluator, seed, target, odd[columns], *options)


def _kept(budget: Budget, sums: Array) -> Held:
    return keep(budget, sums) if sums.size else sums


def merge_sums(budget: Budget, first: list[OddSums], second: list[OddSums]) -> list[OddSums]:
    """Join what two sets of tiles add to the odd sites' sums."""
    return [
        OddSums(a.ids, _kept(budget, a.sums[...] + b.sums[...]))
        for a, b in zip(first, second, strict=True)
    ]


@serial()
def completed(number: int, part: Part, means: Sequence[Held], odd: Sequence[OddSums]) -> Array:
    """Return a tile's means (point, seed, site) over one slab, with those of its odd sites."""
    values = np.array(means[number][...])
    _, here, there = np.intersect1d(part.cut.ids, odd[number].ids, return_indices=True)
    if len(here):
        total, count = odd[number].sums[..., there]
        values[..., here] = total / np.where(count.real > 0, count.real, np.nan)
    return values
