"""The Hilbert transform of two long signals at once, as the parts of one complex signal.

The signal is folded into a table. Transforms of eight columns, and then of eight rows, stay in the
processor's cache. A length that does not fold is padded, and meets the same circular kernel.
"""

import math
from functools import lru_cache

import numpy as np

from xsync.kernels.compiler import Array, compiled
from xsync.kernels.spectral.fft import plan, transform
from xsync.kernels.spectral.simd import (
    crosswise,
    load,
    load_parts,
    scratch,
    store,
    store_parts,
    times,
)

_LANES = 8


class Quadrature:
    """Transforms signals of one length, and keeps its working memory between them."""

    def __init__(self, size: int) -> None:
        rows, columns, self._factors = _folding(size)
        self._plans = *plan(rows), *plan(columns)
        longest = max(rows, columns)
        table = scratch(rows * columns // _LANES, float)
        self._work = table, scratch(longest, float), scratch(longest, float)

    def __call__(self, one: Array, other: Array, result: tuple[Array, Array]) -> None:
        """Fill in what ``scipy.signal.hilbert`` gives as the imaginary part of each signal."""
        _convolve(one, other, *self._plans, *self._factors, *self._work, *result)


@lru_cache(maxsize=1)
def _folding(size: int) -> tuple[int, int, tuple[Array, Array, Array]]:
    """Return the table's shape, the two parts of the twiddle factors, and the gains."""
    from scipy import fft

    total, gains = size, np.sign(size - 2 * np.arange(size)).astype(float)
    gains[0] = 0
    if size % _LANES or fft.next_fast_len(size, real=True) != size:
        total = _LANES * fft.next_fast_len(-(-2 * size // _LANES), real=True)
        kernel, padded = fft.irfft(1j * gains[: size // 2 + 1], size), np.zeros(total)
        padded[:size], padded[total - size :] = kernel, kernel
        gains = fft.fft(padded).imag
    rows = next(n for n in range(math.isqrt(total), 0, -1) if not total // _LANES % n)
    columns, first_rows = total // rows, np.arange(0, rows, _LANES)
    # Frequency row + rows * column lies in the lane row % 8 of the row's group.
    table = np.pad(gains.reshape(columns, rows) / total, ((0, 0), (0, -rows % _LANES)))
    table = np.ascontiguousarray(table.reshape(columns, -1, _LANES).swapaxes(0, 1))
    turns = -2j * np.pi / total * np.arange(columns)
    within, fine = np.exp(np.outer(turns, np.arange(_LANES))), scratch(columns, float)
    fine[:, 0], fine[:, 1] = within.real, within.imag
    return rows, columns, (np.exp(np.outer(first_rows, turns)), fine, table)


@compiled
def _convolve(
    one: Array,
    other: Array,
    row_radices: Array,
    row_roots: Array,
    radices: Array,
    roots: Array,
    coarse: Array,
    fine: Array,
    gains: Array,
    table: Array,
    x: Array,
    y: Array,
    first: Array,
    second: Array,
) -> None:
    """Multiply the spectrum by -i times the gains. The way back transforms the conjugate."""
    rows, columns, size = len(row_roots), len(roots), len(one)
    for column in range(0, columns, _LANES):
        for row in range(rows):
            start = row * columns + column
            if start + _LANES <= size:
                store(x, row, load_parts(one, other, start))
                continue
            x[row] = 0
            for lane in range(size - start):
                x[row, 0, lane], x[row, 1, lane] = one[start + lane], other[start + lane]
        z, _ = transform(x, y, row_radices, row_roots)
        for row in range(rows):
            store(table, column // _LANES * rows + row, load(z, row))
    for group in range(len(coarse)):
        _turn_over(table, rows, group * _LANES, x[:columns], False)
        for c in range(columns):
            store(x, c, times(load(x, c), load(fine, c)) * coarse[group, c])
        z, free = transform(x, y, radices, roots)
        for c in range(columns):
            gain = load_parts(gains, gains, (group * columns + c) * _LANES)
            store(z, c, crosswise(load(z, c), gain))
        z, _ = transform(z, free, radices, roots)
        for c in range(columns):
            store(z, c, times(load(z, c), load(fine, c)) * coarse[group, c])
        _turn_over(table, rows, group * _LANES, z[:columns], True)
    for column in range(0, columns, _LANES):
        z, _ = transform(table[column // _LANES * rows :], y, row_radices, row_roots)
        for row in range(rows):
            start = row * columns + column
            if start + _LANES <= size:
                store_parts(first, second, start, load(z, row))
                continue
            for lane in range(size - start):
                first[start + lane], second[start + lane] = z[row, 0, lane], z[row, 1, lane]
    for t in range(size):
        second[t] = -second[t]


@compiled
def _turn_over(table: Array, rows: int, row: int, lanes: Array, back: bool) -> None:
    """Copy up to eight rows of the table into lanes, or back."""
    cells, own = table.reshape(-1), lanes.reshape(-1)
    for block in range(len(lanes) // _LANES):
        for r in range(min(_LANES, rows - row)):
            here, there = np.uint64(16 * (block * rows + row + r)), np.uint64(128 * block + r)
            for c in range(_LANES):
                for part in range(2):
                    i, j = here + np.uint64(8 * part + c), there + np.uint64(16 * c + 8 * part)
                    if back:
                        cells[i] = own[j]
                    else:
                        own[j] = cells[i]
