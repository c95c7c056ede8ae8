"""Sums of a signal around spikes."""

import numpy as np

from xsync.kernels.compiler import Array, compiled


@compiled
def triggered_sums(
    trial: Array, time: Array, count: Array, field: Array, partner: Array, reach: int
) -> Array:
    """Return (trial, lag): each trial's spikes against the field (trial, time) of its partner."""
    result = np.zeros((len(field), 2 * reach + 1))
    for n in range(len(trial)):
        low, high = max(time[n] - reach, 0), min(time[n] + reach + 1, field.shape[1])
        source = field[partner[trial[n]], low:high]
        target = result[trial[n], low - time[n] + reach :]
        weight = count[n]
        for k in range(len(source)):
            target[k] += weight * source[k]
    return result
