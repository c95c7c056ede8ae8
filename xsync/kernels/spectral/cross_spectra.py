"""Products of complex coefficients, laid out with sites last.

The loops see complex arrays as interleaved real and imaginary parts, which vectorises, and take
squares in float64, so that float32 amplitudes of 1e-15 do not underflow.
"""

import numpy as np

from xsync.kernels.compiler import Array, compiled


def interleaved(values: Array) -> Array:
    """View complex values as real ones, with a last axis twice as long."""
    return np.ascontiguousarray(values).view(values.real.dtype)


def unit_vectors(values: Array) -> tuple[Array, Array]:
    """Scale each column of (point, row, site) to length one; also return which have a length."""
    result = np.empty(values.shape, values.dtype)
    alive = np.empty(values.shape[::2], bool)
    _unit_vectors(interleaved(values), interleaved(result), alive)
    return result, alive


@compiled
def _unit_vectors(values: Array, result: Array, alive: Array) -> None:
    n_points, n_rows, width = values.shape
    energy, scale = np.empty(width), np.empty(width)
    for p in range(n_points):
        energy[:] = 0
        for r in range(n_rows):
            for j in range(width):
                energy[j] += np.float64(values[p, r, j]) ** 2
        for s in range(width // 2):
            total = energy[2 * s] + energy[2 * s + 1]
            alive[p, s] = total > 0
            scale[2 * s] = scale[2 * s + 1] = 1 / np.sqrt(total) if total > 0 else 0.0
        for r in range(n_rows):
            for j in range(width):
                result[p, r, j] = values[p, r, j] * scale[j]


def phasors(values: Array) -> tuple[Array, bool]:
    """Scale each value to modulus one, leaving zeros; also return whether there was a zero."""
    result = np.empty(values.shape, values.dtype)
    zeros = _phasors(interleaved(values).reshape(-1), interleaved(result).reshape(-1))
    return result, zeros > 0


@compiled
def _phasors(values: Array, result: Array) -> int:
    zeros = 0
    for i in range(len(values) // 2):
        real, imag = np.float64(values[2 * i]), np.float64(values[2 * i + 1])
        square = real * real + imag * imag
        zeros += square == 0
        scale = 1 / np.sqrt(square + (square == 0))
        result[2 * i], result[2 * i + 1] = real * scale, imag * scale
    return zeros


def cross_sums(a: Array, b: Array, first: Array, second: Array) -> Array:
    """Return the sum over rows of a[first] conj(b[second]), (point, pair), by matrix products."""
    left = interleaved(a)
    # BLAS computes only one triangle of a product of an array with itself.
    products = left.swapaxes(1, 2) @ (left if b is a else interleaved(b))
    result = np.empty((len(products), len(first)), a.dtype)
    _pick_complex(products, first, second, interleaved(result))
    return result


@compiled
def _pick_complex(products: Array, first: Array, second: Array, result: Array) -> None:
    for p in range(len(products)):
        matrix = products[p]
        for n in range(len(first)):
            i, j = 2 * first[n], 2 * second[n]
            result[p, 2 * n] = matrix[i, j] + matrix[i + 1, j + 1]
            result[p, 2 * n + 1] = matrix[i + 1, j] - matrix[i, j + 1]


def trial_cross(a: Array, b: Array, first: Array, second: Array) -> Array:
    """Return each trial's cross-spectrum (point, trial, pair), averaged over tapers, in float64."""
    result = np.empty((*a.shape[:2], len(first)), np.complex128)
    _trial_cross(interleaved(a), interleaved(b), first, second, interleaved(result))
    return result


@compiled
def _trial_cross(a: Array, b: Array, first: Array, second: Array, result: Array) -> None:
    n_points, n_trials, n_tapers, _ = a.shape
    for p in range(n_points):
        for t in range(n_trials):
            for n in range(len(first)):
                i, j = 2 * first[n], 2 * second[n]
                real = forward = backward = 0.0
                for k in range(n_tapers):
                    ar, ai = np.float64(a[p, t, k, i]), np.float64(a[p, t, k, i + 1])
                    br, bi = np.float64(b[p, t, k, j]), np.float64(b[p, t, k, j + 1])
                    real += ar * br + ai * bi
                    # Two like sums make the imaginary part of equal signals exactly zero.
                    forward += ai * br
                    backward += ar * bi
                result[p, t, 2 * n] = real / n_tapers
                result[p, t, 2 * n + 1] = (forward - backward) / n_tapers


@compiled
def resultants(real: Array, imag: Array, count: Array, result: Array) -> None:
    """Fill in the length of each mean of ``count`` phasors from their sum; NaN for fewer than 2."""
    for i in range(len(result)):
        length = np.sqrt(real[i] * real[i] + imag[i] * imag[i]) / count[i]
        result[i] = (1.0 if length > 1 else length) if count[i] > 1.5 else np.nan


@compiled
def moduli(values: Array, scale: float, result: Array) -> None:
    """Fill in the scaled modulus of interleaved values, which rounding may not take past 1."""
    for i in range(len(result)):
        length = np.sqrt(values[2 * i] ** 2 + values[2 * i + 1] ** 2) * scale
        result[i] = 1.0 if length > 1 else length
