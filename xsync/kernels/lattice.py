"""Whole numbers recovered from values that are all one multiple of them."""

import numpy as np

from xsync.kernels.compiler import Array

# Beyond this, rounding error could pass for a whole number.
_LARGEST = 1e9


def whole_scale(values: Array, power: int) -> float:
    """Return the least s that makes s·values whole, or NaN if there is none.

    Where the counts share a small factor, ``s ** power`` being whole as well gives it away.
    """
    levels = np.unique(np.append(values[np.isfinite(values)], 0.0))
    if len(levels) == 1:
        return 1.0
    gaps = np.diff(levels)
    # The closest two distinct values are a whole number of counts apart, and nearly always one.
    closest = gaps[gaps > 1e-12 * levels[-1]].min()
    for apart in range(1, 1000):
        scale = _refined(levels, gaps, apart / closest)
        if np.isfinite(scale):
            multiples = scale * np.arange(1, 13)
            raised = multiples**power
            return float(multiples[np.argmax(np.abs(raised - np.rint(raised)) <= 1e-13 * raised)])
    return np.nan


def _refined(levels: Array, gaps: Array, guess: float) -> float:
    """Sharpen a scale on ever larger differences, and return NaN unless it then fits exactly."""
    if levels[-1] * guess > _LARGEST:
        return np.nan
    scale = guess
    for length in (np.sort(gaps)[len(gaps) // 2], levels[-1] - levels[1], levels[-1]):
        if length * scale > 0.5:
            scale = np.rint(length * scale) / length
    counts = levels * scale
    exact = np.abs(counts - np.rint(counts)).max() <= 1e-13 * counts[-1]
    return float(scale) if exact else np.nan
