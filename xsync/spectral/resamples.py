"""Spectral measures under many resamples at once, by matrix products."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block
from xsync.engine.resources import fitting, parts
from xsync.model.sites import Index

Finish = Callable[[Array], Array]


def weighted_terms(
    block: Block,
    terms: Callable[[Block], Array],
    sides: Sequence[tuple[Index, Finish]],
    dtype: np.dtype[Any],
) -> Array:
    """Return (resample, point, pair): a function of weights × terms, less a second if given."""
    n_points, n_trials = block.a.shape[:2]
    matrices = [np.ascontiguousarray(weights.T, float) for weights, _ in sides]
    n_resamples, n_pairs = matrices[0].shape[1], len(block.first)
    result = np.empty((n_points, n_pairs, n_resamples), dtype)
    for part in parts(n_pairs, fitting(2**22, 32 * n_points * n_trials, n_pairs)):
        values = terms(replace(block, first=block.first[part], second=block.second[part]))
        values = values.swapaxes(2, 3).reshape(len(values), -1, n_trials)
        whole = part.stop - part.start == n_pairs
        target = (
            result.reshape(-1, n_resamples) if whole else np.empty((values.shape[1], n_resamples))
        )
        for rows in parts(len(target), fitting(2**20, 8 * n_resamples, len(target))):
            sums = _sums(values[:, rows], matrices)
            if len(sides) == 1:
                target[rows] = sides[0][1](sums[0])
            else:
                np.subtract(sides[0][1](sums[0]), sides[1][1](sums[1]), out=target[rows])
        if not whole:
            result[:, part] = target.reshape(n_points, -1, n_resamples)
    return np.moveaxis(result, -1, 0)


def _sums(terms: Array, matrices: Sequence[Array]) -> Array:
    """Return (side, term, row, resample) from terms (term, row, trial)."""
    sums = np.empty((len(matrices), *terms.shape[:2], matrices[0].shape[1]))
    for k, term in enumerate(terms):
        if (term == 1).all():
            for side, matrix in enumerate(matrices):
                sums[side, k] = matrix[:, 0].sum()
            continue
        np.matmul(term, matrices[0], out=sums[0, k])
        if len(matrices) == 1:
            continue
        # The second side has what the first leaves, unless that could be an exact zero.
        if term.all():
            total = term @ (matrices[0][:, 0] + matrices[1][:, 0])
            np.subtract(total[:, None], sums[0, k], out=sums[1, k])
        else:
            np.matmul(term, matrices[1], out=sums[1, k])
    return sums


def weighted_seed_squares(a: Array, b: Array, weights: Index) -> tuple[Array, Array]:
    """Return the mean over a's sites of squared coherence (resample, b's site), and their number.

    ``a`` and ``b`` are (trial, taper, site). Tapers are summed once, not in every resample.
    """
    from xsync.kernels.spectra import unit_vectors

    # Unit vectors keep fourth powers of any amplitude inside the range of float32.
    a, b = (unit_vectors(x.reshape(1, -1, x.shape[-1]))[0].reshape(x.shape) for x in (a, b))
    matrix = weights.astype(a.real.dtype)
    power_a, power_b = (matrix @ np.square(np.abs(x)).sum(axis=1) for x in (a, b))
    alive = (power_a > 0).sum(axis=1, keepdims=True)
    shares = np.where(power_a > 0, 1 / power_a, 0).repeat(2, axis=1)[..., None]
    total, seed = np.empty(power_b.shape), a.conj()
    for sites in parts(b.shape[-1], fitting(2**14, seed[0, 0].nbytes, b.shape[-1])):
        cross = (b[..., sites].swapaxes(1, 2) @ seed).view(matrix.dtype).reshape(len(a), -1)
        for rows in parts(len(matrix), fitting(2**21, cross[0].nbytes, len(matrix))):
            sums = matrix[rows] @ cross
            squares = np.square(sums, out=sums).reshape(len(sums), -1, shares.shape[1])
            total[rows, sites] = (squares @ shares[rows])[..., 0]
    return total / (power_b * alive), alive


def as_points(
    block: Block, rows: Index, dtype: np.dtype[Any], values: Callable[[int, Index], Array]
) -> Array:
    """Return (resample, point, pair), given the values of one point under some rows of trials."""
    result = np.empty((len(block.a), len(block.first), len(rows)), dtype)
    each = block.a[0].nbytes + block.b[0].nbytes + 32 * block.a.shape[-1] * block.b.shape[-1]
    for point, target in enumerate(result):
        for part in parts(len(rows), fitting(2**22, each, len(rows))):
            target[:, part] = values(point, rows[part]).T
    return np.moveaxis(result, -1, 0)


def taken_rows(weights: Index, strata: Index) -> Index:
    """Return the trials that each row of weights takes, ordered by stratum."""
    order = np.argsort(strata, kind="stable")
    return np.repeat(np.tile(order, len(weights)), weights[:, order].ravel()).reshape(
        len(weights), -1
    )
