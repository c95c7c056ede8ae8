"""Sums of trials under many small whole weights, from tables of the sums of their subsets.

The sum of any subset of six trials is looked up in one step, where a matrix product takes six.
"""

import numpy as np

from xsync.kernels.compiler import Array, compiled
from xsync.kernels.spectral.simd import load, scratch, store

# Rows that are summed at a time.
_WIDTH = 16
_BITS = 6


def in_batches(terms: Array) -> Array:
    """Turn (term, point, trial, pair) into (term, batch, trial, row); the last row fills up."""
    n_terms, n_points, n_trials, n_pairs = terms.shape
    result = np.empty((n_terms, -(-n_points * n_pairs // _WIDTH), n_trials, _WIDTH))
    _batch(np.ascontiguousarray(terms, float), result)
    return result


@compiled
def _batch(terms: Array, result: Array) -> None:
    n_terms, n_points, n_trials, n_pairs = terms.shape
    points, pairs = np.empty(_WIDTH, np.uintp), np.empty(_WIDTH, np.uintp)
    for batch in range(result.shape[1]):
        for lane in range(_WIDTH):
            row = min(batch * _WIDTH + lane, n_points * n_pairs - 1)
            points[lane], pairs[lane] = divmod(row, n_pairs)
        for k in range(n_terms):
            for t in range(n_trials):
                for lane in range(_WIDTH):
                    result[k, batch, t, lane] = terms[k, points[lane], t, pairs[lane]]


@compiled
def unbatch(values: Array, first_batch: int, result: Array) -> None:
    """Put values (batch, resample, row) into their places in (point, pair, resample)."""
    n_points, n_pairs, n_resamples = result.shape
    for start in range(0, n_resamples, 128):
        for row in range(min(len(values) * _WIDTH, n_points * n_pairs - first_batch * _WIDTH)):
            point, pair = divmod(first_batch * _WIDTH + row, n_pairs)
            source, target = values[row // _WIDTH, :, row % _WIDTH], result[point, pair]
            for r in range(np.uintp(start), np.uintp(min(start + 128, n_resamples))):
                target[r] = source[r]


class SubsetSums:
    """Weights (resample, trial), as the table entries that each resample adds up."""

    def __init__(self, weights: Array) -> None:
        self._starts = np.empty(len(weights) + 1, np.intp)
        self._entries = np.empty(int(weights[0].sum()) * len(weights) + 1, np.uint32)
        _encode(weights, self._starts, self._entries)
        self._tables = scratch(-(-weights.shape[1] // _BITS) << _BITS, float)

    def __call__(self, terms: Array, result: Array) -> None:
        """Fill (batch, resample, row of the batch) from (batch, trial, row of the batch)."""
        _add_up(terms, self._starts, self._entries, self._tables, result)


@compiled
def _encode(weights: Array, starts: Array, entries: Array) -> None:
    count = 0
    for r in range(len(weights)):
        starts[r] = count
        for first in range(0, weights.shape[1], _BITS):
            # One subset for the trials that are taken at all, one for those taken twice, and so on.
            level, more = 0, True
            while more:
                subset, more = 0, False
                for bit in range(min(_BITS, weights.shape[1] - first)):
                    subset |= (weights[r, first + bit] > level) << bit
                    more |= weights[r, first + bit] > level + 1
                entries[count] = (first // _BITS << _BITS) + subset
                count += subset > 0
                level += 1
    starts[-1] = count


@compiled
def _add_up(terms: Array, starts: Array, entries: Array, tables: Array, result: Array) -> None:
    n_batches, n_trials, _ = terms.shape
    n_resamples = len(starts) - 1
    for batch in range(n_batches):
        for trial in range(n_trials):
            table, size = trial // _BITS << _BITS, 1 << trial % _BITS
            term = load(terms, batch * n_trials + trial)
            for subset in range(table, table + size):
                store(tables, subset + size, load(tables, subset) + term)
        for r in range(n_resamples):
            total = load(tables, 0)
            for entry in range(np.uintp(starts[r]), np.uintp(starts[r + 1])):
                total = total + load(tables, entries[entry])
            store(result, batch * n_resamples + r, total)
