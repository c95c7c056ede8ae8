"""Squared moduli and means over trials of one site's coefficients, which may be NaN."""

import numpy as np

from xsync.kernels.compiler import Array, compiled
from xsync.kernels.spectral.cross_spectra import interleaved


def mean_squares(values: Array, *, per_trial: bool) -> Array:
    """Average ``|X|²`` of (point, trial, taper, site) over tapers, in float64.

    Unless ``per_trial``, also average over the trials that are not NaN. Both axes remain.
    """
    result = np.zeros((len(values), values.shape[1] if per_trial else 1, 1, values.shape[3]))
    _mean_squares(interleaved(values), result)
    return result


@compiled
def _mean_squares(values: Array, result: Array) -> None:
    n_points, n_trials, n_tapers, width = values.shape
    squares, count = np.empty(width), np.empty(width // 2)
    per_trial = result.shape[1] == n_trials
    for p in range(n_points):
        count[:] = 0
        for t in range(n_trials):
            squares[:] = 0
            for k in range(n_tapers):
                row = values[p, t, k]
                for j in range(width):
                    squares[j] += np.float64(row[j]) ** 2
            target = result[p, t if per_trial else 0, 0]
            for s in range(width // 2):
                square = (squares[2 * s] + squares[2 * s + 1]) / n_tapers
                present = square == square
                target[s] += square if present or per_trial else 0.0
                count[s] += present
        if not per_trial:
            for s in range(width // 2):
                result[p, 0, 0, s] /= count[s]


@compiled
def centre_recorded(values: Array, trials: Array) -> None:
    """Subtract, in place, the mean of those ``trials`` of (point, trial, column) that are not NaN.

    A trial without another becomes NaN. Starting from a difference leaves exactly zero of
    identical trials.
    """
    width = values.shape[2]
    origin, mean = np.empty(width, values.dtype), np.empty(width, np.complex128)
    count = np.empty(width)
    for p in range(len(values)):
        mean[:] = 0
        count[:] = 0
        for t in trials:
            for j in range(width):
                if not count[j]:
                    origin[j] = values[p, t, j]
                if not np.isnan(values[p, t, j]):
                    mean[j] += values[p, t, j] - origin[j]
                    count[j] += 1
        for j in range(width):
            mean[j] *= 1 / count[j] if count[j] > 1 else np.nan
        for t in trials:
            for j in range(width):
                values[p, t, j] = (values[p, t, j] - origin[j]) - mean[j]
