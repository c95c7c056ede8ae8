"""Least-squares lines of each trace against a regressor.

Traces are (trial, time, site). The regressor has the same axes, with one site if all share it.
"""

import math

import numpy as np

from xsync.kernels.compiler import Array, compiled

# The sums of so many sites stay in the cache.
_SITES = 4096


@compiled
def _fill(row: Array, regressor: Array, first: int) -> None:
    if len(regressor) == 1:
        value = regressor[0]
        for i in range(len(row)):
            row[i] = value
    else:
        part = regressor[first:]
        for i in range(len(row)):
            row[i] = part[i]


@compiled
def fit_lines(values: Array, regressor: Array) -> Array:
    """Return (5, trial, site): the count, both means, and the sums of squares and of products."""
    n_trials, n_times, n_sites = values.shape
    sums = np.zeros((5, n_trials, n_sites))
    for first in range(0, n_sites, _SITES):
        x = np.empty(min(_SITES, n_sites - first))
        for n in range(n_trials):
            count, middle, level = sums[0, n, first:], sums[1, n, first:], sums[2, n, first:]
            spread, product = sums[3, n, first:], sums[4, n, first:]
            for t in range(n_times):
                _fill(x, regressor[n, t], first)
                y = values[n, t, first:]
                for i in range(len(x)):
                    a, b = x[i], np.float64(y[i])
                    missing = math.isnan(a) | math.isnan(b)
                    count[i] += 0.0 if missing else 1.0
                    middle[i] += 0.0 if missing else a
                    level[i] += 0.0 if missing else b
            for i in range(len(x)):
                middle[i] /= max(count[i], 1.0)
                level[i] /= max(count[i], 1.0)
            for t in range(n_times):
                _fill(x, regressor[n, t], first)
                y = values[n, t, first:]
                for i in range(len(x)):
                    a, b = x[i] - middle[i], y[i] - level[i]
                    missing = math.isnan(a) | math.isnan(b)
                    spread[i] += 0.0 if missing else a * a
                    product[i] += 0.0 if missing else a * b
    return sums


@compiled
def subtract_lines(values: Array, regressor: Array, lines: Array) -> None:
    """Subtract ``level + slope × (regressor - middle)``, given as (3, trial, site)."""
    n_trials, n_times, n_sites = values.shape
    for first in range(0, n_sites, _SITES):
        x = np.empty(min(_SITES, n_sites - first))
        for n in range(n_trials):
            level, slope, middle = lines[0, n, first:], lines[1, n, first:], lines[2, n, first:]
            for t in range(n_times):
                _fill(x, regressor[n, t], first)
                y = values[n, t, first:]
                for i in range(len(x)):
                    y[i] = y[i] - level[i] - slope[i] * (x[i] - middle[i])
