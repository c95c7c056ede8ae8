"""Hermitian forms uᴴGu, which give a site's mean squared coherence with a whole seed."""

import numpy as np

from xsync.kernels.compiler import Array, compiled
from xsync.kernels.spectral.cross_spectra import interleaved, unit_vectors
from xsync.kernels.spectral.simd import (
    add_product,
    load,
    load_interleaved,
    partwise,
    scratch,
    store,
)


def quadratic_forms(gram: Array, vectors: Array) -> Array:
    """Return uᴴGu / uᴴu for each column u of (point, row, site); NaN where u is zero."""
    result = np.empty(vectors.shape[::2])
    n_rows = vectors.shape[1]
    # One triangle of G is half the work of a matrix product, while u stays in the fastest cache.
    if n_rows <= 128 and vectors.size >= 2**16 and vectors.shape[2] >= 32:
        upper = np.zeros((n_rows + -n_rows % 4, n_rows), vectors.dtype)
        work = scratch(len(upper) + 2, vectors.real.dtype)
        matrices = np.ascontiguousarray(gram)
        if not _by_triangle(matrices, interleaved(vectors), upper, work, result):
            _by_triangle(matrices, interleaved(unit_vectors(vectors)[0]), upper, work, result)
    else:
        unit = unit_vectors(vectors)[0]
        _column_products(interleaved(unit), interleaved(gram @ unit), result)
    return result


@compiled
def _by_triangle(gram: Array, vectors: Array, g: Array, u: Array, result: Array) -> bool:
    """Fill the result, and return whether all squares were well inside the range of float32."""
    safe = True
    n_rows, n_sites, width = vectors.shape[1], result.shape[1], u.shape[2]
    last = len(u) - 1
    for p in range(len(vectors)):
        for i in range(n_rows):
            for j in range(i, n_rows):
                g[i, j] = gram[p, i, j] * (1 + (j > i))
        for site in range(0, n_sites, width):
            count = min(width, n_sites - site)
            for r in range(n_rows):
                if count == width:
                    store(u, r, load_interleaved(vectors, 2 * ((p * n_rows + r) * n_sites + site)))
                    continue
                for lane in range(count):
                    u[r, 0, lane] = vectors[p, r, 2 * (site + lane)]
                    u[r, 1, lane] = vectors[p, r, 2 * (site + lane) + 1]
            total = size = zero = load(u, n_rows) * 0
            for i in range(0, n_rows, 4):
                a = b = c = d = zero
                for j in range(i, n_rows):
                    v = load(u, j)
                    a, b = add_product(a, v, g[i, j]), add_product(b, v, g[i + 1, j])
                    c, d = add_product(c, v, g[i + 2, j]), add_product(d, v, g[i + 3, j])
                total = total + partwise(load(u, i), a) + partwise(load(u, i + 1), b)
                total = total + partwise(load(u, i + 2), c) + partwise(load(u, i + 3), d)
            for r in range(n_rows):
                size = size + partwise(load(u, r), load(u, r))
            store(u, last, total)
            for lane in range(count):
                result[p, site + lane] = u[last, 0, lane] + u[last, 1, lane]
            store(u, last, size)
            for lane in range(count):
                energy = u[last, 0, lane] + u[last, 1, lane]
                result[p, site + lane] /= energy
                safe &= (energy > 1e-25) & (energy < 1e25)
    return safe


@compiled
def _column_products(left: Array, right: Array, result: Array) -> None:
    n_points, n_rows, width = left.shape
    total, size = np.empty(width, left.dtype), np.empty(width, left.dtype)
    for p in range(n_points):
        total[:] = 0
        size[:] = 0
        for r in range(n_rows):
            for j in range(width):
                total[j] += left[p, r, j] * right[p, r, j]
                size[j] += abs(left[p, r, j])
        for s in range(width // 2):
            alive = size[2 * s] + size[2 * s + 1] > 0
            result[p, s] = total[2 * s] + total[2 * s + 1] if alive else np.nan
