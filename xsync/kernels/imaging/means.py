"""Means over trials, times and sites of the samples that were recorded."""

import math

import numpy as np

from xsync.kernels.compiler import Array, compiled, summing

# So many columns of all trials stay in the cache between summing and subtracting.
_COLUMNS = 1024


@compiled
def subtract_mean(values: Array, targets: Array, sources: Array, least: int) -> bool:
    """Take the mean of some rows from others; NaN where fewer than ``least`` were recorded.

    Stops, and returns False, at an infinity among the sources.
    """
    origin, total, count = np.empty(_COLUMNS), np.empty(_COLUMNS), np.empty(_COLUMNS)
    for first in range(0, values.shape[1], _COLUMNS):
        size, infinite = min(_COLUMNS, values.shape[1] - first), 0
        origin[:], total[:], count[:] = np.nan, 0.0, 0.0
        for source in sources:
            row = values[source, first:]
            for i in range(size):
                value, start = np.float64(row[i]), origin[i]
                # Summing differences from the first leaves exactly zero of identical rows.
                origin[i] = start = value if math.isnan(start) else start
                total[i] += 0.0 if math.isnan(value) else value - start
                count[i] += 0.0 if math.isnan(value) else 1.0
                infinite += abs(value) == np.inf
        if infinite:
            return False
        for i in range(size):
            origin[i] += total[i] / count[i] if count[i] >= least else np.nan
        for target in targets:
            row = values[target, first:]
            for i in range(size):
                row[i] -= origin[i]
    return True


@compiled
def site_sums(values: Array) -> Array:
    """Map (trial, time, site) to (sum or count, trial, site)."""
    sums = np.zeros((2, len(values), values.shape[2]))
    for n in range(len(values)):
        total, count = sums[0, n], sums[1, n]
        for t in range(values.shape[1]):
            row = values[n, t]
            for i in range(len(row)):
                value = np.float64(row[i])
                total[i] += 0.0 if math.isnan(value) else value
                count[i] += 0.0 if math.isnan(value) else 1.0
    return sums


@summing
def frame_sums(values: Array, levels: Array) -> Array:
    """Map (trial, time, site) to (sum or count, trial, time), less levels (trial, site).

    A site whose level is NaN does not count.
    """
    sums = np.empty((2, len(values), values.shape[1]))
    for n in range(len(values)):
        for t in range(values.shape[1]):
            row, level, total, count = values[n, t], levels[n], 0.0, 0.0
            for i in range(len(row)):
                value = row[i] - level[i]
                total += 0.0 if math.isnan(value) else value
                count += 0.0 if math.isnan(value) else 1.0
            sums[0, n, t], sums[1, n, t] = total, count
    return sums
