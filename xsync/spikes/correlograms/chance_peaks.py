"""Whether a correlogram's peak is more than a few chance coincidences could make."""

import numpy as np

from xsync.engine.contract import Array

# Skew is itself estimated from the flanks. Asking for this share of the threshold, rather than all
# of it, keeps that noise from deciding about correlograms with many coincidences.
_LENIENCE = 0.8
# Below this skew, a Poisson distribution is as good as normal.
_LEAST_SKEW = 0.01


def beyond_chance(flanks: Array, z: Array, n_trials: Array, threshold: float) -> Array:
    """Return whether each ``z`` stays rare given the skew and number of its flanks (..., lag).

    A Poisson count of mean μ has a skew of 1/√μ whatever its scale, so the flanks tell how many
    coincidences a bin holds even after they were normalised and corrected.
    """
    from scipy.special import gammainc, ndtr, stdtr

    count = (~np.isnan(flanks)).sum(axis=-1)
    mean = np.asarray(np.nansum(flanks, axis=-1) / count)
    centred = flanks - mean[..., None]
    variance = np.nansum(centred**2, axis=-1) / count
    skew = np.nansum(centred**2 * centred, axis=-1) / count / variance**1.5
    # Flanks without a coincidence hold the predictor alone, whose steps are M - 1 times smaller.
    empty = np.abs(np.fmax.reduce(flanks, axis=-1)) <= 1e-6 * np.sqrt(variance)
    step = np.maximum(n_trials - 1, 1) * variance / -mean
    expected = np.where(empty, -mean / step, np.maximum(skew, _LEAST_SKEW) ** -2.0)
    excess = z * np.where(empty, np.sqrt(variance) / step, np.sqrt(expected))
    level = ndtr(-_LENIENCE * threshold)
    return np.asarray(
        (gammainc(expected + excess, expected) < level) & (stdtr(count - 1, -z) < level)
    )
