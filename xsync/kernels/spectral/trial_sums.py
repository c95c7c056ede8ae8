"""Sums over trials of functions of each trial's cross-spectrum, without forming trial × pair.

Each point's coefficients are first laid out with trials last, so that the loops vectorise
whichever pairs are asked for. All arithmetic is float64.
"""

from collections.abc import Callable

import numpy as np

from xsync.kernels.compiler import Array, compiled, summing


def _by_point(
    kernel: Callable[..., None], n_sums: int, a: Array, b: Array, first: Array, *more: object
) -> Array:
    """Return (sum, point, pair) from (point, trial, taper, site)."""
    result = np.empty((n_sums, len(a), len(first)))
    left = np.ascontiguousarray(a)
    kernel(left, left if b is a else np.ascontiguousarray(b), b is a, first, *more, result)
    return result


@compiled
def _planes(values: Array) -> Array:
    """Map complex (trial, taper, site) to real (site, taper, part, trial)."""
    n_trials, n_tapers, n_sites = values.shape
    planes = np.empty((n_sites, n_tapers, 2, n_trials))
    for start in range(0, n_sites, 16):
        for k in range(n_tapers):
            for t in range(n_trials):
                for s in range(start, min(start + 16, n_sites)):
                    planes[s, k, 0, t] = values[t, k, s].real
                    planes[s, k, 1, t] = values[t, k, s].imag
    return planes


@compiled
def _cross(a: Array, b: Array, i: int, j: int, real: Array, imag: Array) -> None:
    """Fill each trial's ``A conj(B)``, summed over tapers, for sites i and j of two planes."""
    for t in range(len(real)):
        real[t] = a[i, 0, 0, t] * b[j, 0, 0, t] + a[i, 0, 1, t] * b[j, 0, 1, t]
        imag[t] = a[i, 0, 1, t] * b[j, 0, 0, t] - a[i, 0, 0, t] * b[j, 0, 1, t]
    for k in range(1, a.shape[1]):
        for t in range(len(real)):
            real[t] += a[i, k, 0, t] * b[j, k, 0, t] + a[i, k, 1, t] * b[j, k, 1, t]
            imag[t] += a[i, k, 1, t] * b[j, k, 0, t] - a[i, k, 0, t] * b[j, k, 1, t]


def lag_sums(a: Array, b: Array, first: Array, second: Array, floor: float, signs: bool) -> Array:
    """Return the sums of v, v², ``|Im S|``, ``|Re S|`` and ``S != 0``.

    v is ``Im S``, or its sign. An imaginary part up to ``floor`` times the real one counts as zero.
    """
    return _by_point(_lag_sums, 5, a, b, first, second, floor, signs)


@summing
def _lag_sums(
    a: Array,
    b: Array,
    same: bool,
    first: Array,
    second: Array,
    floor: float,
    signs: bool,
    result: Array,
) -> None:
    real, imag = np.empty(a.shape[1]), np.empty(a.shape[1])
    for p in range(len(a)):
        left = _planes(a[p])
        right = left if same else _planes(b[p])
        for n in range(len(first)):
            _cross(left, right, first[n], second[n], real, imag)
            total = squares = lagged = level = count = 0.0
            for t in range(len(real)):
                along, across = abs(real[t]), abs(imag[t])
                counts = across > floor * along
                value = (np.copysign(1.0, imag[t]) if signs else imag[t]) if counts else 0.0
                total, squares = total + value, squares + value * value
                lagged, level = lagged + (across if counts else 0.0), level + along
                count += 1.0 if along + across > 0 else 0.0
            result[0, p, n], result[1, p, n], result[2, p, n] = total, squares, lagged
            result[3, p, n], result[4, p, n] = level, count


def phasor_sums(a: Array, b: Array, first: Array, second: Array) -> Array:
    """Return the sums of the two parts of ``S / |S|``, and the number of trials with ``S != 0``."""
    return _by_point(_phasor_sums, 3, a, b, first, second)


@summing
def _phasor_sums(
    a: Array, b: Array, same: bool, first: Array, second: Array, result: Array
) -> None:
    real, imag = np.empty(a.shape[1]), np.empty(a.shape[1])
    for p in range(len(a)):
        left = _planes(a[p])
        right = left if same else _planes(b[p])
        for n in range(len(first)):
            _cross(left, right, first[n], second[n], real, imag)
            cosines = sines = count = 0.0
            for t in range(len(real)):
                square = real[t] * real[t] + imag[t] * imag[t]
                scale = 1 / np.sqrt(square if square > 0 else 1.0)
                cosines, sines = cosines + real[t] * scale, sines + imag[t] * scale
                count += 1.0 if square > 0 else 0.0
            result[0, p, n], result[1, p, n], result[2, p, n] = cosines, sines, count


def orthogonal_sums(a: Array, b: Array, first: Array, second: Array) -> Array:
    """Return the count, then the sums of x, u, x², u² and xu, then those of y and v.

    x and y are the moduli of a and b, ``u = |Im S| / x`` and ``v = |Im S| / y``. A trial counts if
    neither modulus is zero.
    """
    return _by_point(_orthogonal_sums, 11, a, b, first, second)


@compiled
def _moduli(planes: Array) -> Array:
    """Return (site, kind, trial): the length over tapers, and its inverse or zero."""
    result = np.zeros((len(planes), 2, planes.shape[3]))
    for s in range(len(planes)):
        for k in range(planes.shape[1]):
            for t in range(planes.shape[3]):
                result[s, 0, t] += planes[s, k, 0, t] ** 2 + planes[s, k, 1, t] ** 2
        for t in range(planes.shape[3]):
            length = np.sqrt(result[s, 0, t])
            result[s, 0, t], result[s, 1, t] = length, 1 / length if length > 0 else 0.0
    return result


@summing
def _orthogonal_sums(
    a: Array, b: Array, same: bool, first: Array, second: Array, result: Array
) -> None:
    real, imag = np.empty(a.shape[1]), np.empty(a.shape[1])
    for p in range(len(a)):
        left = _planes(a[p])
        right = left if same else _planes(b[p])
        of_a = _moduli(left)
        of_b = of_a if same else _moduli(right)
        for n in range(len(first)):
            i, j = first[n], second[n]
            _cross(left, right, i, j, real, imag)
            count = sx = su = sxx = suu = sxu = sy = sv = syy = svv = syv = 0.0
            for t in range(len(real)):
                counts = 1.0 if of_a[i, 0, t] * of_b[j, 0, t] > 0 else 0.0
                x, y = counts * of_a[i, 0, t], counts * of_b[j, 0, t]
                u, v = abs(imag[t]) * of_a[i, 1, t], abs(imag[t]) * of_b[j, 1, t]
                count += counts
                sx, su, sy, sv = sx + x, su + u, sy + y, sv + v
                sxx, suu, sxu = sxx + x * x, suu + u * u, sxu + x * u
                syy, svv, syv = syy + y * y, svv + v * v, syv + y * v
            for row, total in enumerate((count, sx, su, sxx, suu, sxu, sy, sv, syy, svv, syv)):
                result[row, p, n] = total
