"""Keeping a correlogram over its two autocorrelograms in the range of a correlation."""

import numpy as np

from xsync.engine.contract import Array

# Noise can carry the ratio of a near-perfect pair this far.
_OVERSHOOT = 1.1


def bounded(ratios: Array) -> Array:
    """Keep ratios from -1 to 1, in place.

    One far outside comes from an autocorrelogram that is nearly zero, and is no estimate.
    """
    ratios[np.abs(ratios) > _OVERSHOOT] = np.nan
    return np.clip(ratios, -1, 1, out=ratios)


def energy_root(energy: Array) -> Array:
    """Return the root of an energy, or NaN where the terms cancel to within rounding."""
    return np.sqrt(np.where(energy[0] > 1e-13 * energy[1], energy[0], np.nan))
