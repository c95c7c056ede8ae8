"""Means and sums of squares along the observations of (row, observation, site), in float64."""

import numpy as np

from xsync.kernels.compiler import Array, compiled


def energies(values: Array) -> Array:
    """Return the sum of ``|x|²`` over the second axis of complex values, (row, site)."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    result = np.zeros(parts.shape[::2])
    _add_squares(parts, result)
    return np.asarray(result[:, ::2] + result[:, 1::2])


@compiled
def _add_squares(values: Array, result: Array) -> None:
    for r in range(len(values)):
        total = result[r]
        for t in range(values.shape[1]):
            row = values[r, t]
            for s in range(len(row)):
                total[s] += np.float64(row[s]) ** 2


def deviations(values: Array, dtype: np.dtype[np.generic]) -> tuple[Array, Array, Array]:
    """Return real values less their mean, that mean, and the deviations' sum of squares."""
    result = np.empty(values.shape, dtype)
    mean, squares = np.zeros((2, *values.shape[::2]))
    _deviations(np.ascontiguousarray(values), result, mean, squares)
    return result, mean, squares


@compiled
def _deviations(values: Array, result: Array, means: Array, squares: Array) -> None:
    n_rows, count, n_sites = values.shape
    for r in range(n_rows):
        # Starting from a difference makes the mean of a constant exact.
        origin, mean, total = values[r, 0].astype(np.float64), means[r], squares[r]
        for t in range(count):
            row = values[r, t]
            for s in range(n_sites):
                mean[s] += np.float64(row[s]) - origin[s]
        for s in range(n_sites):
            mean[s] = origin[s] + mean[s] / count
        for t in range(count):
            row, target = values[r, t], result[r, t]
            for s in range(n_sites):
                deviation = np.float64(row[s]) - mean[s]
                target[s] = deviation
                total[s] += deviation * deviation
