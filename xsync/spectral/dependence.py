"""How many independent observations some overlapping windows, or neighbouring samples, are worth.

A sum of n terms with correlation c(l) at a distance of l varies as much as one of independent
terms would, times ``1 + 2 Σ (1 - l / n) c(l)``. The correlations are those of unrelated Gaussian
signals with a spectrum that is flat across the transform's resolution.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from xsync.engine.contract import Array
from xsync.model.sites import Index
from xsync.transforms.observations import Coefficients

#: From the correlation of two observations' ``A conj(B)``, and the number of tapers, to that of a
#: measure's terms.
Terms: TypeAlias = Callable[[Array, int], Array]
#: From the kind of terms and each pair's number of observations, to the factor above.
Inflation: TypeAlias = Callable[[Terms, Array], Array]


def of_products(likeness: Array, n_tapers: int) -> Array:
    """Return the correlation of the cross-spectra themselves."""
    return likeness


def of_phases(likeness: Array, n_tapers: int) -> Array:
    """Return that of their phasors. A sum over several tapers is taken for Gaussian."""
    return _moment(1, np.sqrt(likeness)) ** 2 if n_tapers == 1 else _moment(1, likeness)


def of_signs(likeness: Array, n_tapers: int) -> Array:
    """Return that of the signs of their imaginary parts, by the series of a square wave."""
    if n_tapers > 1:
        return np.asarray(2 / np.pi * np.arcsin(likeness))
    orders = np.arange(1, 32, 2)
    weights = 8 / (np.pi * orders) ** 2
    weights[-1] += 1 - weights.sum()
    return np.asarray(weights @ _moment(orders[:, None], np.sqrt(likeness)) ** 2)


def _moment(order: Array | int, correlation: Array) -> Array:
    """Return the mean cosine of a multiple of the angle between two complex Gaussians."""
    from scipy.special import gamma, hyp2f1

    scale = gamma(order / 2 + 1) ** 2 / gamma(order + 1) * correlation**order
    series = hyp2f1(order / 2, order / 2, order + 1, correlation**2)
    return np.asarray(np.minimum(scale * series, 1))


def inflation(of: Coefficients, points: Index, terms: Terms, count: Array) -> Array:
    """Return the factor for each (row, *pairs), as if a pair's observations were in one run."""
    count = np.broadcast_to(count, (len(points), *count.shape[1:]))
    result = np.empty(count.shape)
    for point in np.unique(points) if of.apart else (0,):
        rows = points == point if of.apart else slice(None)
        plain, by_lag = _running_sums(of, int(point), terms)
        n = np.maximum(count[rows], 1)
        last = np.minimum(n - 1, len(plain) - 1).astype(np.intp)
        result[rows] = 1 + 2 * (plain[last] - by_lag[last] / n)
    return result


@lru_cache(maxsize=128)
def _running_sums(of: Coefficients, point: int, terms: Terms) -> tuple[Array, Array]:
    each = np.concatenate([[0], terms(np.minimum(of.likeness(point), 1), of.n_tapers)])
    return np.cumsum(each), np.cumsum(each * np.arange(len(each)))


def independent(count: Array, factor: Array | float) -> Array:
    """Return what some observations are worth; NaN if that is closer to one than to two."""
    worth = count / factor
    return np.where(worth > 1.5, worth, np.nan)
