"""Tail probabilities of a count of coincidences, from its mean and variance.

The count is close to a sum of unequal coin tosses. Each tail is taken from a distribution with the
same mean, and no less variance, whose skew makes that tail the heavier beyond one standard
deviation. A normal curve would give far too small a p-value to a few coincidences.
"""

import numpy as np

from xsync.engine.contract import Array

# Relative differences below this are rounding.
_ROUNDING = 1e-9


def upper_tail(count: Array, mean: Array, variance: Array) -> Array:
    """Return P(X ≥ count): Poisson plus a whole number, or negative binomial if that is wider."""
    from scipy.special import betainc, gammainc

    shift = np.floor((mean - variance).clip(0) + _ROUNDING)
    p = gammainc(np.maximum(count - shift, 1), (mean - shift).clip(0))
    wide = variance > mean * (1 + _ROUNDING)
    odds = variance[wide] / mean[wide] - 1
    p[wide] = betainc(np.maximum(count[wide], 1), mean[wide] / odds, odds / (1 + odds))
    # A single toss comes up more often than a Poisson count of its mean does.
    p = np.where(count == 1, np.maximum(p, mean.clip(max=1)), p)
    return np.where(count <= shift, 1, p)


def lower_tail(count: Array, mean: Array, variance: Array) -> Array:
    """Return P(X ≤ count): binomial, or a multiple of a Poisson count if that is wider."""
    from scipy.special import betainc, gammaincc

    ratio = variance / mean
    scale = np.maximum(ratio, 1)
    p = gammaincc((count + 0.5) / scale + 0.5, mean / scale)
    narrow = ratio < 1 - _ROUNDING
    left = (mean[narrow] / (1 - ratio[narrow]) - count[narrow]).clip(0)
    tosses = betainc(left, count[narrow] + 1, ratio[narrow])
    p[narrow] = np.where(left > _ROUNDING, tosses, 1)
    return np.where(mean > 0, p, 1)
