"""The steps of Wilson's factorisation at each frequency, on stacks of small complex matrices."""

import numpy as np

from xsync.kernels.compiler import Array, compiled

# From this size on, LAPACK's speed outweighs the cost of calling it for each matrix.
_LARGE = 9


def whitened(factor: Array, spectrum: Array) -> tuple[Array, Array]:
    """Return ``ψ⁻¹ S ψ⁻ᴴ − I`` (batch, frequency, n, n), and its largest norm in each batch."""
    size = factor.shape[-1]
    if size >= _LARGE:
        inverse = inverted(factor)
        excess = inverse @ spectrum @ inverse.conj().swapaxes(2, 3) - np.eye(size)
    else:
        excess = np.empty_like(factor)
        (_whiten_two if size == 2 else _whiten)(factor, spectrum, excess)
    parts = excess.reshape(*excess.shape[:2], -1).view(float)
    return excess, np.sqrt(np.einsum("bfk,bfk->bf", parts, parts).max(axis=1))


def inverted(matrices: Array) -> Array:
    """Return the inverses of (batch, frequency, n, n)."""
    if matrices.shape[-1] >= _LARGE:
        try:
            return np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            pass  # The kernel gives NaN for the singular ones alone.
    result = np.empty_like(matrices, order="C")
    _invert_all(np.ascontiguousarray(matrices), result)
    return result


def advance(factor: Array, step: Array) -> None:
    """Add ``ψ step`` to ψ."""
    if factor.shape[-1] >= _LARGE:
        factor += factor @ step
    else:
        _advance(factor, step)


def log_determinants(matrices: Array) -> Array:
    """Return ``ln |det|`` of (..., n, n)."""
    if matrices.shape[-1] != 2:
        return np.asarray(np.linalg.slogdet(matrices)[1])
    both = matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    return np.asarray(np.log(both.real**2 + both.imag**2) / 2)


@compiled
def _invert(source: Array, b: int, f: int, work: Array, inverse: Array) -> None:
    """Gauss-Jordan elimination with row exchanges."""
    n = len(work)
    for i in range(n):
        for j in range(n):
            work[i, j], inverse[i, j] = source[b, f, i, j], i == j
    for k in range(n):
        pivot, largest = k, -1.0
        for i in range(k, n):
            size = work[i, k].real ** 2 + work[i, k].imag ** 2
            if size > largest:
                pivot, largest = i, size
        scale = work[pivot, k].conjugate() * (1 / largest)
        for j in range(n):
            one, other = work[pivot, j] * scale, inverse[pivot, j] * scale
            work[pivot, j], inverse[pivot, j] = work[k, j], inverse[k, j]
            work[k, j], inverse[k, j] = one, other
        for i in range(n):
            if i != k:
                share = work[i, k]
                for j in range(n):
                    work[i, j] -= share * work[k, j]
                    inverse[i, j] -= share * inverse[k, j]


@compiled
def _invert_all(matrices: Array, result: Array) -> None:
    work = np.empty_like(matrices[0, 0])
    for b in range(matrices.shape[0]):
        for f in range(matrices.shape[1]):
            _invert(matrices, b, f, work, result[b, f])


@compiled
def _whiten(factor: Array, spectrum: Array, excess: Array) -> None:
    n = factor.shape[2]
    work, inverse = np.empty_like(factor[0, 0]), np.empty_like(factor[0, 0])
    for b in range(factor.shape[0]):
        for f in range(factor.shape[1]):
            _invert(factor, b, f, work, inverse)
            for i in range(n):
                for j in range(n):
                    total = 0j
                    for k in range(n):
                        total += inverse[i, k] * spectrum[b, f, k, j]
                    work[i, j] = total
                for j in range(i + 1):
                    total = 0j - (i == j)
                    for k in range(n):
                        total += work[i, k] * inverse[j, k].conjugate()
                    excess[b, f, j, i], excess[b, f, i, j] = total.conjugate(), total


@compiled
def _whiten_two(factor: Array, spectrum: Array, excess: Array) -> None:
    for b in range(factor.shape[0]):
        for f in range(factor.shape[1]):
            p, q = factor[b, f, 1, 1], -factor[b, f, 0, 1]
            r, s = -factor[b, f, 1, 0], factor[b, f, 0, 0]
            one, cross = spectrum[b, f, 0, 0].real, spectrum[b, f, 0, 1]
            other, determinant = spectrum[b, f, 1, 1].real, p * s - q * r
            scale = 1 / (determinant.real**2 + determinant.imag**2)
            u, v = p * one + q * cross.conjugate(), p * cross + q * other
            x, y = r * one + s * cross.conjugate(), r * cross + s * other
            corner = (u * r.conjugate() + v * s.conjugate()) * scale
            excess[b, f, 0, 0] = (u * p.conjugate() + v * q.conjugate()).real * scale - 1
            excess[b, f, 1, 1] = (x * r.conjugate() + y * s.conjugate()).real * scale - 1
            excess[b, f, 0, 1], excess[b, f, 1, 0] = corner, corner.conjugate()


@compiled
def _advance(factor: Array, step: Array) -> None:
    n = factor.shape[2]
    row = np.empty_like(factor[0, 0, 0])
    for b in range(factor.shape[0]):
        for f in range(factor.shape[1]):
            for i in range(n):
                if n == 2:
                    p, q = factor[b, f, i, 0], factor[b, f, i, 1]
                    factor[b, f, i, 0] = p + p * step[b, f, 0, 0] + q * step[b, f, 1, 0]
                    factor[b, f, i, 1] = q + p * step[b, f, 0, 1] + q * step[b, f, 1, 1]
                    continue
                for j in range(n):
                    total = factor[b, f, i, j]
                    for k in range(n):
                        total += factor[b, f, i, k] * step[b, f, k, j]
                    row[j] = total
                for j in range(n):
                    factor[b, f, i, j] = row[j]
