"""Running a statistic on features in memory, each pair on the trials that both its sites have."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array, Block, Source, Statistic, missing_value
from xsync.engine.graphs.features import Side
from xsync.engine.memory.budget import Budget, fitting, parts
from xsync.engine.missing.masks import Masks, has_route, masked_pairs
from xsync.model.groups import Trials
from xsync.model.sites import Index

# Up to this many sets of pairs with the same trials, a call for each beats products with masks.
_FEW_SETS = 4


@dataclass(frozen=True)
class Evaluator:
    """A measure, with the sizes that say how much of it fits in memory."""

    source: Source
    statistic: Statistic
    n_trials: int
    budget: Budget

    @property
    def tail(self) -> tuple[int, ...]:
        """Shape of one pair's value at one point."""
        return tuple(self.statistic.tail.values())

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """Type of the values."""
        return self.statistic.dtype(self.source.dtype)

    @property
    def site_bytes(self) -> int:
        """Size of one site's features at one point."""
        return self.n_trials * self.source.depth * self.source.dtype.itemsize

    @property
    def value_bytes(self) -> int:
        """Size of one pair's value at one point."""
        return math.prod(self.tail) * self.dtype.itemsize

    @property
    def pair_bytes(self) -> int:
        """Working memory for one pair at one point."""
        return self.statistic.pair_bytes(self.n_trials, self.source.depth)

    def batch(self, n_a: int, n_b: int) -> int:
        """Return how many points to take at a time, for so many sites on each side."""
        each = (n_a + n_b) * self.site_bytes + n_a * n_b * self.pair_bytes
        return max(1, self.budget.batch // each)

    def blank(self, *shape: int) -> Array:
        """Return values that are all NaN."""
        return np.full((*shape, *self.tail), missing_value(self.dtype), self.dtype)

    def __call__(self, a: Side, b: Side, first: Index, second: Index, trials: Trials) -> Array:
        """Return (point, pair, *tail) for the pairs (a[first], b[second])."""
        if a.valid is None and b.valid is None:
            return self._complete(Block(a.values, b.values, first, second, trials))
        if has_route(self.statistic) and _is_varied(a, b):
            masked = self._masked(a, b, first, second, trials)
            if masked is not None:
                return masked
        result = self.blank(len(a.values), len(first))
        valid_a, valid_b = validity(a), validity(b)
        for points in alike(np.concatenate([valid_a, valid_b], axis=2)):
            for pairs, keep in _shared_trials(
                valid_a[points[0]], valid_b[points[0]], first, second
            ):
                if not self.statistic.enough(trials[keep], self.source.depth):
                    continue
                sites_a, local_a = np.unique(first[pairs], return_inverse=True)
                sites_b, local_b = np.unique(second[pairs], return_inverse=True)
                block = Block(
                    subset(a.values, points, keep, sites_a),
                    subset(b.values, points, keep, sites_b),
                    local_a,
                    local_b,
                    trials[keep],
                )
                result[np.ix_(points, pairs)] = self._complete(block)
        return result

    def _masked(
        self, a: Side, b: Side, first: Index, second: Index, trials: Trials
    ) -> Array | None:
        """Take all pairs at once, with zeros for the missing trials, if the statistic can."""
        n_points, n_a, n_b = len(a.values), a.values.shape[-1], b.values.shape[-1]
        result = np.empty((n_points, len(first), *self.tail), self.dtype)
        for batch in parts(n_points, fitting(self.batch(n_a, n_b), 1, n_points)):
            left = _zeroed(a, batch)
            right = left if b is a else _zeroed(b, batch)
            block = Block(left[0], right[0], first, second, trials)
            values = masked_pairs(self.statistic, block, Masks.of(block, left[1], right[1]))
            if values is None:
                return None
            result[batch] = values
        return result

    def _complete(self, block: Block) -> Array:
        n_points, n_a, n_b = len(block.a), block.a.shape[-1], block.b.shape[-1]
        if not self.statistic.enough(block.trials, self.source.depth):
            return self.blank(n_points, len(block.first))
        batches = parts(n_points, fitting(self.batch(n_a, n_b), 1, n_points))
        if len(batches) == 1:
            return self.statistic.pairs(block).astype(self.dtype, copy=False)
        result = np.empty((n_points, len(block.first), *self.tail), self.dtype)
        for batch in batches:
            a = block.a[batch]
            b = a if block.b is block.a else block.b[batch]
            result[batch] = self.statistic.pairs(
                Block(a, b, block.first, block.second, block.trials)
            )
        return result


def _is_varied(a: Side, b: Side) -> bool:
    """Whether the points and sites fall into many sets by the trials that they have."""
    n_sets = 1
    for valid in (side.valid for side in (a, b) if side.valid is not None):
        times = alike(valid)
        n_sets *= len(times) * max(len(alike(valid[points[0]].T)) for points in times[:_FEW_SETS])
        if n_sets > _FEW_SETS:
            return True
    return False


def _zeroed(side: Side, points: slice) -> tuple[Array, Array]:
    """Return the features at some points with zero for a missing trial, and which are there."""
    values, valid = side.values[points], validity(side)[points]
    if side.valid is None:
        return values, valid
    return np.where(valid[:, :, None], values, values.dtype.type(0)), valid


def validity(side: Side) -> Array:
    """Return which (point, trial, site) were recorded."""
    if side.valid is not None:
        return side.valid
    n_points, n_trials, _, n_sites = side.values.shape
    return np.broadcast_to(True, (n_points, n_trials, n_sites))


def alike(masks: Array) -> list[Index]:
    """Group the positions along the first axis that hold equal masks."""
    if masks.all():
        return [np.arange(len(masks))]
    groups: dict[bytes, list[int]] = {}
    for position, row in enumerate(np.packbits(masks.reshape(len(masks), -1), axis=1)):
        groups.setdefault(row.tobytes(), []).append(position)
    return [np.array(group) for group in groups.values()]


def subset(values: Array, points: Index, keep: Array, sites: Index) -> Array:
    """Copy some points, trials and sites out of features."""
    return values[np.ix_(points, np.flatnonzero(keep), np.arange(values.shape[2]), sites)]


def _shared_trials(
    valid_a: Array, valid_b: Array, first: Index, second: Index
) -> Iterator[tuple[Index, Array]]:
    """Yield the pairs that have the same trials, with those trials."""
    kinds = []
    for valid in (valid_a, valid_b):
        kind = np.empty(valid.shape[1], np.intp)
        for number, sites in enumerate(alike(valid.T)):
            kind[sites] = number
        kinds.append(kind)
    combined = kinds[0][first] * valid_b.shape[1] + kinds[1][second]
    order = np.argsort(combined, kind="stable")
    for pairs in np.split(order, np.flatnonzero(np.diff(combined[order])) + 1):
        yield pairs, valid_a[:, first[pairs[0]]] & valid_b[:, second[pairs[0]]]
