"""A site's coefficients less their mean over the trials that it shares with another site."""

import numpy as np

from xsync.kernels.compiler import Array, compiled


def pair_residuals(values: Array, sites: Array, shared: Array, strata: Array) -> Array:
    """Map (point, trial, taper, site) to (point, trial, taper, pair), zero where not shared.

    ``shared`` is (point or 1, trial, pair), and each stratum of trials has its own mean.
    """
    result = np.take(values, sites, axis=3)
    weights = np.repeat(shared, 2, axis=2).astype(values.real.dtype)
    for stratum in np.unique(strata):
        _centre(result.view(weights.dtype), weights, np.flatnonzero(strata == stratum))
    return result


@compiled
def _centre(values: Array, weights: Array, rows: Array) -> None:
    width = values.shape[3]
    origin, total, count = np.empty(width), np.empty(width), np.empty(width)
    for p in range(len(values)):
        shares = weights[p % len(weights)]
        for k in range(values.shape[2]):
            origin[:], total[:], count[:] = 0, 0, 0
            for t in rows:
                row, share = values[p, t, k], shares[t]
                for j in range(width):
                    # Starting from a difference leaves exactly zero of identical trials.
                    origin[j] = origin[j] if count[j] > 0 else row[j]
                    total[j] += share[j] * (row[j] - origin[j])
                    count[j] += share[j]
            for j in range(width):
                total[j] /= max(count[j], 1)
            for t in rows:
                row, share = values[p, t, k], shares[t]
                for j in range(width):
                    row[j] = share[j] * ((row[j] - origin[j]) - total[j])
