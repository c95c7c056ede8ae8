"""The ways in which subjects could have fallen under the null, and a statistic for each."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.memory.budget import serial


@dataclass(frozen=True)
class Permutations:
    """Sign flips of one group, or relabellings of two."""

    #: (permutation, subject): 1 for unflipped or in the first group, else 0. The record is first.
    table: Array
    two_groups: bool
    exact: bool

    @classmethod
    def of(cls, first: Array, count: int, root: int) -> "Permutations":
        """List all of them if they are at most ``count`` beside the record, else draw as many."""
        n, k, rng = len(first), int(first.sum()), np.random.default_rng(root)
        exact = (math.comb(n, k) if k < n else 2**n) <= count + 1
        if exact and k < n:
            table = np.zeros((math.comb(n, k), n))
            order = np.argsort(~first, kind="stable")
            np.put_along_axis(table, np.array(list(itertools.combinations(order, k))), 1, axis=1)
        elif exact:
            table = 1.0 - (np.arange(2**n)[:, None] >> np.arange(n) & 1)
        else:
            table = np.tile(first.astype(float), (count + 1, 1))
            table[1:] = (
                rng.permuted(table[1:], axis=1) if k < n else rng.integers(2, size=(count, n))
            )
        return cls(table, k < n, exact)

    def smallest_p(self, first: Array, second: Array, two_sided: bool) -> Array:
        """Return the least p-value that so many subjects in each group can give."""
        from scipy.special import comb

        if not self.two_groups:
            return np.asarray((1 + two_sided) * 0.5**first)
        return np.asarray((1 + two_sided * (first == second)) / comb(first + second, first))

    def scores(self, values: Array) -> Array:
        """Map (..., subject) to (..., permutation). Each score rises with the t statistic."""
        rows = values.reshape(-1, values.shape[-1]).astype(float)
        known = ~np.isnan(rows)
        rows[~known] = 0
        with serial(), np.errstate(invalid="ignore", divide="ignore"):
            if self.two_groups:
                found = self._welch(rows, known, 8 * np.finfo(values.dtype).eps)
            else:
                length = np.linalg.norm(rows, axis=1, keepdims=True)
                found = (rows / np.where(length > 0, length, 1)) @ (2 * self.table.T - 1)
                found[~known.any(axis=1)] = np.nan
        return found.reshape(*values.shape[:-1], -1)

    def _welch(self, rows: Array, known: Array, rounding: float) -> Array:
        """Score Welch's t, such that a group without spread stays finite."""
        n = known.sum(axis=1, keepdims=True)
        mean = rows.sum(axis=1, keepdims=True) / n
        centred = np.where(known, rows - mean, 0)
        spread = np.abs(centred).max(axis=1, keepdims=True)
        # What varies by rounding alone does not vary.
        centred /= np.where(spread > rounding * np.abs(mean), spread, np.inf)
        count, total, squares = (x @ self.table.T for x in (known * 1.0, centred, centred**2))
        rest = n - count
        difference = total / count + total / rest
        one = np.maximum(squares - total**2 / count, 0) / np.maximum(count - 1, 1)
        squares = (centred**2).sum(axis=1, keepdims=True) - squares
        other = np.maximum(squares - total**2 / rest, 0) / np.maximum(rest - 1, 1)
        # A lone subject has no spread of its own, and borrows that of the other group.
        one, other = np.where(count > 1, one, other) / count, np.where(rest > 1, other, one) / rest
        error, freedom = one + other, np.maximum(n - 2, 1)
        if 2 * self.table[0].sum() == self.table.shape[1]:
            # Equal groups need no more, and stay in the order of their mean difference.
            size = np.sqrt(difference**2 + freedom * error)
            scores = difference / np.where(size > 0, size, 1)
        else:
            # A small group with a wide spread gives t long tails. Its own degrees of freedom
            # allow for that, in an approximate normal score.
            own = error**2 / (one**2 / (count - 1) + other**2 / (rest - 1))
            freedom = np.where((count > 1) & (rest > 1) & (error > 0), own, freedom)
            ratio = difference**2 / (freedom * np.maximum(error, 1e-12))
            scores = np.sign(difference) * np.sqrt((freedom - 0.5) * np.log1p(ratio))
        return np.where(count * rest > 0, scores, np.nan)
