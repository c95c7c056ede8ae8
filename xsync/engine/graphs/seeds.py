"""The mean of a measure over a seed's sites, for each site of a tile."""

import itertools
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.evaluate import Evaluator, alike, subset, validity
from xsync.engine.graphs.features import Features, Side, gather
from xsync.engine.memory.budget import fitting, parts, serial
from xsync.engine.memory.scratch import Held, bytes_in_memory, park
from xsync.model.groups import Trials
from xsync.model.sites import Index


@dataclass(frozen=True)
class Pool:
    """The sum of uuᴴ over the sites ``ids``, which all have the trials in ``recorded``.

    Its size does not depend on the number of sites. Where trials are missing, the matrix of a
    point fills the upper left corner.
    """

    gram: Held
    count: Array
    recorded: Array
    ids: Index


@dataclass(frozen=True)
class Seed:
    """A seed's features, and their pool where that is the faster way."""

    pieces: Sequence[Features]
    ids: Index
    pool: Pool | None

    def __sizeof__(self) -> int:
        pooled = bytes_in_memory(self.pool.gram) if self.pool else 0
        return pooled + sum(map(sys.getsizeof, self.pieces))


@serial()
def make_seed(
    evaluator: Evaluator, trials: Trials, parked: bool, pieces: Sequence[Features]
) -> Seed:
    """Join the features of a seed's tiles."""
    ids = np.sort(np.concatenate([piece.ids for piece in pieces]))
    pays = evaluator.statistic.pooling and len(ids) > len(trials) * evaluator.source.depth
    pool = make_pool(evaluator, trials, pieces) if pays else None
    return Seed(pieces, ids, replace(pool, gram=park(pool.gram[...])) if pool and parked else pool)


def make_pool(
    evaluator: Evaluator, trials: Trials, pieces: Sequence[Features], onto: Pool | None = None
) -> Pool:
    """Pool some features. Their sums are added in place to those of ``onto``, if it is given."""
    pooling = evaluator.statistic.pooling
    assert pooling is not None
    if onto is None:
        recorded = np.logical_or.reduce([validity(gather([p], p.ids)).any(axis=2) for p in pieces])
        size = len(trials) * evaluator.source.depth
        gram = np.zeros((len(recorded), size, size), evaluator.source.dtype)
        onto = Pool(gram, np.zeros(len(recorded)), recorded, np.zeros(0, np.intp))
    gram, count, recorded, ids = onto.gram[...], onto.count, onto.recorded, [onto.ids]
    for piece in pieces:
        side = gather([piece], piece.ids)
        sites = _having(side, recorded)
        ids.append(piece.ids[sites])
        for points, keep, values in _batches(evaluator, side, sites, recorded, trials):
            vectors = pooling.vectors(values, trials[keep])
            n = vectors.shape[1]
            gram[points, :n, :n] += vectors @ vectors.conj().swapaxes(1, 2)
            count[points] += vectors.any(axis=1).sum(axis=1)
    return Pool(gram, count, recorded, np.sort(np.concatenate(ids)))


def _having(side: Side, recorded: Array) -> Index:
    """Return the sites that have every recorded trial at every point."""
    if side.valid is None:
        return np.arange(side.values.shape[-1])
    return np.flatnonzero((side.valid | ~recorded[..., None]).all(axis=(0, 1)))


def _batches(
    evaluator: Evaluator, side: Side, sites: Index, recorded: Array, trials: Trials
) -> Iterator[tuple[Index, Array, Array]]:
    """Yield a few points at a time, their trials, and the features of both at some sites."""
    for group in alike(recorded) if len(sites) else ():
        keep = recorded[group[0]]
        if not evaluator.statistic.enough(trials[keep], evaluator.source.depth):
            continue
        size = fitting(evaluator.budget.batch, 2 * len(sites) * evaluator.site_bytes, len(group))
        for part in parts(len(group), size):
            points = group[part]
            if recorded.all() and len(sites) == side.values.shape[-1]:
                yield points, keep, side.values[part]
            else:
                yield points, keep, subset(side.values, points, keep, sites)


def seed_mean(
    evaluator: Evaluator, seed: Seed, target: Side, ids: Index, trials: Trials, with_self: bool
) -> Array:
    """Return (point, site, *tail). A pair without an estimate is left out of the mean."""
    pool = seed.pool
    whole = pool is not None and len(pool.ids) == len(seed.ids) and pool.recorded.all()
    if whole and with_self and target.valid is None:
        return _pooled_mean(evaluator, seed, target, trials)
    total, count = seed_sums(evaluator, seed, target, ids, trials, with_self)
    return np.asarray(total / np.where(count > 0, count, np.nan), evaluator.dtype)


def seed_sums(
    evaluator: Evaluator, seed: Seed, target: Side, ids: Index, trials: Trials, with_self: bool
) -> tuple[Array, Array]:
    """Return the sum (point, site, *tail) over the pairs that have an estimate, and their count."""
    shape = (len(target.values), len(ids), *evaluator.tail)
    total, count = np.zeros(shape, np.result_type(evaluator.dtype, float)), np.zeros(shape)
    alive = np.flatnonzero(validity(target).any(axis=(0, 1)))
    todo = [(seed.ids, alive)]
    if seed.pool is not None:
        pooled = _having(target, seed.pool.recorded)
        own = np.zeros(len(pooled), bool) if with_self else np.isin(ids[pooled], seed.pool.ids)
        _add_pooled(evaluator, seed.pool, target, pooled, own, trials, total, count)
        rest = np.setdiff1d(seed.ids, seed.pool.ids, assume_unique=True)
        todo = [(seed.ids, np.setdiff1d(alive, pooled)), (rest, pooled)]
    block, n_points = evaluator.budget.block, shape[0]
    for seed_ids, sites in todo:
        most = fitting(block, n_points * evaluator.site_bytes, len(seed_ids))
        for rows in parts(len(seed_ids), most) if len(sites) else ():
            a = gather(seed.pieces, seed_ids[rows])
            if validity(a).any():
                skip = None if with_self else (seed_ids[rows], ids)
                observations = len(trials) * evaluator.source.depth
                summed = evaluator.statistic.sums_seeds(a.values.shape[-1], observations)
                add = _add_sums if summed else _add_pairs
                add(evaluator, a, target, sites, skip, trials, total, count)
    return total, count


def _pooled_mean(evaluator: Evaluator, seed: Seed, target: Side, trials: Trials) -> Array:
    """Return the mean where nothing is missing, which needs no counting site by site."""
    from xsync.kernels.spectral.quadratic_forms import quadratic_forms

    pooling, pool = evaluator.statistic.pooling, seed.pool
    assert pooling is not None
    assert pool is not None
    n_points, n_sites = len(target.values), target.values.shape[-1]
    result, gram = evaluator.blank(n_points, n_sites), pool.gram[...]
    for points, _, values in _batches(evaluator, target, np.arange(n_sites), pool.recorded, trials):
        squares = quadratic_forms(gram[points], pooling.directions(values, trials))
        squares /= pool.count[points, None]
        result[points] = pooling.finish(squares, trials, evaluator.source.depth)
    return result


def _add_pooled(
    evaluator: Evaluator,
    pool: Pool,
    target: Side,
    sites: Index,
    own: Array,
    trials: Trials,
    total: Array,
    count: Array,
) -> None:
    from xsync.kernels.spectral.quadratic_forms import quadratic_forms

    pooling = evaluator.statistic.pooling
    assert pooling is not None
    gram = pool.gram[...]
    columns = slice(None) if len(sites) == total.shape[1] else sites
    for points, keep, values in _batches(evaluator, target, sites, pool.recorded, trials):
        vectors = pooling.directions(values, trials[keep])
        n = vectors.shape[1]
        squares = quadratic_forms(gram[points, :n, :n], vectors)
        others = np.where(np.isnan(squares), 0, pool.count[points, None] - own)
        mean = pooling.finish((squares - own) / others, trials[keep], evaluator.source.depth)
        place = (points, columns) if isinstance(columns, slice) else np.ix_(points, columns)
        total[place] = np.where(others > 0, mean * others, 0)
        count[place] = others


def _add_sums(
    evaluator: Evaluator,
    a: Side,
    target: Side,
    sites: Index,
    skip: tuple[Index, Index] | None,
    trials: Trials,
    total: Array,
    count: Array,
) -> None:
    """Do what ``_add_pairs`` does with the statistic's own sums, for sites with like trials."""
    valid_a, valid_b = validity(a), validity(target)[..., sites]
    for points in alike(np.concatenate([valid_a, valid_b], axis=2)):
        here_a, here_b = valid_a[points[0]].T, valid_b[points[0]].T
        for rows, group in itertools.product(alike(here_a), alike(here_b)):
            keep, columns = here_a[rows[0]] & here_b[group[0]], sites[group]
            if evaluator.statistic.enough(trials[keep], evaluator.source.depth):
                sums, counts = evaluator.statistic.seed_sums(
                    subset(a.values, points, keep, rows),
                    subset(target.values, points, keep, columns),
                    trials[keep],
                )
                total[np.ix_(points, columns)] += sums
                count[np.ix_(points, columns)] += counts
    if skip is None:
        return
    _, rows, columns = np.intersect1d(skip[0], skip[1][sites], return_indices=True)
    for row, column in zip(rows, sites[columns], strict=True):
        one, first = a.part(slice(None), np.array([row])), np.zeros(1, np.intp)
        own = evaluator(one, one, first, first, trials)[:, 0]
        total[:, column] -= np.nan_to_num(own)
        count[:, column] -= ~np.isnan(own)


def _add_pairs(
    evaluator: Evaluator,
    a: Side,
    target: Side,
    sites: Index,
    skip: tuple[Index, Index] | None,
    trials: Trials,
    total: Array,
    count: Array,
) -> None:
    """Add each pair of a seed site and a target site, except those whose ids in ``skip`` match."""
    n_points, n_seed, block = len(a.values), a.values.shape[-1], evaluator.budget.block
    most_rows = fitting(block, evaluator.pair_bytes, n_seed)
    most_columns = fitting(block / 4, most_rows * evaluator.pair_bytes, len(sites))
    pair_count = most_rows * most_columns
    most_points = fitting(block / 4, pair_count * evaluator.value_bytes, n_points)
    for rows, part in itertools.product(parts(n_seed, most_rows), parts(len(sites), most_columns)):
        columns = sites[part]
        first, second = np.indices((rows.stop - rows.start, len(columns))).reshape(2, -1)
        for points in parts(n_points, most_points):
            values = evaluator(
                a.part(points, rows), target.part(points, columns), first, second, trials
            )
            values = values.reshape(len(values), -1, len(columns), *evaluator.tail)
            if skip is not None:
                values[:, skip[0][rows, None] == skip[1][columns]] = np.nan
            sums = values.sum(axis=1, dtype=total.dtype)
            if np.isnan(sums).any():
                total[points, columns] += np.nansum(values, axis=1, dtype=total.dtype)
                count[points, columns] += (~np.isnan(values)).sum(axis=1)
            else:
                total[points, columns] += sums
                count[points, columns] += values.shape[1]
