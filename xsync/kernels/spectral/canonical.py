"""Whitening regions, and their largest coherence, on matrices too small for LAPACK to pay."""

import numpy as np

from xsync.kernels.compiler import Array, compiled, summing

_PHASES, _MOST_STEPS = 16, 30
_SPACING = 2 * np.pi / _PHASES


@summing
def inverse_roots(matrices: Array) -> tuple[Array, Array]:
    """Return the inverse of each Cholesky factor, and an upper bound on each condition number.

    The bound is NaN or infinite for a matrix that is not positive definite.
    """
    inverses, bounds = np.zeros_like(matrices), np.empty(len(matrices))
    n = matrices.shape[1]
    row = np.empty(n)
    for p in range(len(matrices)):
        matrix, inverse, trace = matrices[p], inverses[p], 0.0
        for i in range(n):
            rest = matrix[i, i]
            for j in range(i):
                total = 0.0
                for k in range(j + 1):
                    total += inverse[j, k] * matrix[i, k]
                row[j], rest = total, rest - total * total
            scale = 1 / np.sqrt(rest)
            for j in range(i):
                for k in range(j + 1):
                    inverse[i, k] -= scale * row[j] * inverse[j, k]
            inverse[i, i], trace = scale, trace + matrix[i, i]
        bounds[p] = trace * _inner(inverse, inverse)
    return inverses, bounds


@compiled
def top_eigenvalues(matrices: Array) -> Array:
    """Return the largest eigenvalue of each positive semidefinite matrix."""
    n, tops = matrices.shape[1], np.zeros(len(matrices))
    work, spare = np.empty((n, n)), np.empty((3, n))
    for p in range(len(matrices)):
        trace = np.trace(matrices[p])
        if trace == 0:
            continue
        for i in range(n):
            for j in range(n):
                work[i, j] = matrices[p, i, j] / trace
        _tridiagonalise(work, spare)
        tops[p] = trace * _top_root(work, spare[2])
    return tops


@compiled
def _top_root(matrix: Array, squares: Array) -> float:
    """Fall from 1 by Laguerre's method. A tridiagonal determinant is the product of the pivots."""
    n, top = len(matrix), 1.0
    for _ in range(100):
        # d1 and d2 are a pivot's derivatives over itself.
        pivot = 1.0
        d1 = d2 = first = second = 0.0
        for i in range(n):
            pull = squares[i] / pivot
            pivot = top - matrix[i, i] - pull
            if not pivot > 0:
                return top
            d2 = pull * (d2 - 2 * d1 * d1) / pivot
            d1 = (1 + pull * d1) / pivot
            first += d1
            second += d1 * d1 - d2
        # The margin keeps rounding from carrying the step into a cluster of roots.
        spread = n * second * (1 + 1e-12) - first * first
        step = n / (first + np.sqrt(max((n - 1) * spread, 0.0)))
        if not step > 1e-15:
            break
        top -= step
    return top


@summing
def _tridiagonalise(matrix: Array, spare: Array) -> None:
    """Leave the diagonal in place and the squares beside it in ``spare[2]``, by reflections."""
    spare[2, 0] = 0
    for last in range(len(matrix) - 1, 0, -1):
        square, along = 0.0, 0.0
        for i in range(last):
            spare[0, i] = matrix[last, i]
            square += matrix[last, i] ** 2
        spare[2, last] = square
        if last == 1 or square < 1e-40:
            continue
        length = np.copysign(np.sqrt(square), matrix[last, last - 1])
        spare[0, last - 1] += length
        scale = 1 / (length * spare[0, last - 1])
        for i in range(last):
            total = 0.0
            for j in range(last):
                total += matrix[i, j] * spare[0, j]
            spare[1, i] = scale * total
            along += spare[1, i] * spare[0, i]
        for i in range(last):
            spare[1, i] -= scale * along / 2 * spare[0, i]
        for i in range(last):
            u, w = spare[0, i], spare[1, i]
            for j in range(last):
                matrix[i, j] -= u * spare[1, j] + w * spare[0, j]


@compiled
def top_over_phase(mean: Array, even: Array, odd: Array) -> Array:
    """Return the top eigenvalue of ``mean + cos θ even + sin θ odd`` at its best θ, for each point.

    It may have several peaks. As a squared singular value it falls from each no faster than
    cos² (θ/2), so a grid shows where Newton's method must start.
    """
    best, low, high = np.zeros(len(mean)), np.empty(_PHASES), np.empty(_PHASES)
    work = np.empty((3, mean.shape[1], mean.shape[1]))
    for p in range(len(mean)):
        own = mean[p], even[p], odd[p]
        for k in range(_PHASES):
            _mix(own, 1.0, k * _SPACING, work[0])
            low[k], high[k] = _bounds(work[0], work[1], work[2])
        best[p] = low.max()
        for k in range(_PHASES):
            if high[k] > best[p] * np.cos(_SPACING / 4) ** 2:
                # A start on a slope stops where it leaves its cell: its neighbour goes that way.
                peak = low[k] >= low[k - 1] and low[k] >= low[(k + 1) % _PHASES]
                reach = _SPACING * (2.0 if peak else 0.6)
                best[p] = max(best[p], _climb(own, k * _SPACING, reach, work))
    return best


@compiled
def _mix(parts: tuple[Array, Array, Array], share: float, theta: float, result: Array) -> None:
    (mean, even, odd), cos, sin = parts, np.cos(theta), np.sin(theta)
    for i in range(len(mean)):
        for j in range(len(mean)):
            result[i, j] = share * mean[i, j] + cos * even[i, j] + sin * odd[i, j]


@summing
def _inner(one: Array, other: Array) -> float:
    total = 0.0
    for i in range(len(one)):
        for j in range(len(one)):
            total += one[i, j] * other[i, j]
    return total


@summing
def _bounds(matrix: Array, power: Array, spare: Array) -> tuple[float, float]:
    """Return close bounds on the top eigenvalue from traces of powers, which cost far less."""
    scale = np.trace(matrix)
    if not scale > 0:
        return 0.0, 0.0
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            power[i, j] = matrix[i, j] / scale
    for _ in range(5):
        np.dot(power, power, spare)
        power, spare = spare, power
    return _inner(power, matrix) / np.trace(power), scale * _inner(power, power) ** (1 / 64)


@compiled
def _climb(parts: tuple[Array, Array, Array], start: float, reach: float, work: Array) -> float:
    """Follow the top eigenvalue uphill; its derivatives come from perturbation theory."""
    best, theta, n = 0.0, start, work.shape[1]
    for _ in range(_MOST_STEPS):
        _mix(parts, 1.0, theta, work[0])
        sizes, vectors = np.linalg.eigh(work[0])
        _mix(parts, 0.0, theta + np.pi / 2, work[1])
        turned, bend = work[2, 0], sizes[-1]
        for i in range(n):
            turned[i] = 0
            for j in range(n):
                turned[i] += work[1, i, j] * vectors[j, -1]
                bend -= vectors[i, -1] * parts[0][i, j] * vectors[j, -1]
        slope = 0.0
        for k in range(n):
            slope = 0.0
            for i in range(n):
                slope += vectors[i, k] * turned[i]
            if k < n - 1:
                bend -= 2 * slope**2 / max(sizes[-1] - sizes[k], 1e-300)
        step = slope / max(bend, abs(slope) / (0.7 * _SPACING) + 1e-300)
        if abs(step) < 1e-4:
            return float(max(best, sizes[-1] + slope * step / 2))
        best, theta = max(best, sizes[-1]), theta + step
        if abs(theta - start) > reach:
            break
    return best
