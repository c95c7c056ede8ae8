"""Spectral measures under many resamples at once, without transforming again."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block
from xsync.engine.memory.budget import fitting, parts
from xsync.model.sites import Index

Finish = Callable[[Array], Array]


def weighted_terms(
    block: Block,
    terms: Callable[[Block], Array],
    sides: Sequence[tuple[Index, Finish]],
    dtype: np.dtype[Any],
) -> Array:
    """Return (resample, point, pair): a function of weights × terms, less a second if given."""
    from xsync.kernels.resampling.subset_sums import SubsetSums, in_batches, unbatch

    n_points, n_trials = block.a.shape[:2]
    tables = [weights for weights, _ in sides]
    adder = cache(lambda side: SubsetSums(tables[side]))
    n_resamples, n_pairs = len(tables[0]), len(block.first)
    result = np.empty((n_points, n_pairs, n_resamples), dtype)
    for part in parts(n_pairs, fitting(2**22, 32 * n_points * n_trials, n_pairs)):
        values = terms(replace(block, first=block.first[part], second=block.second[part]))
        batches = in_batches(values)
        size = fitting(2**19, 8 * n_resamples * batches.shape[-1], batches.shape[1])
        sums = np.empty((len(sides), len(values), size, n_resamples, batches.shape[-1]))
        fills = [_filler(term, tables, adder, sums[:, k]) for k, term in enumerate(batches)]
        for some in parts(batches.shape[1], size):
            for fill in fills:
                fill(some)
            found = [
                finish(own[:, : some.stop - some.start])
                for own, (_, finish) in zip(sums, sides, strict=True)
            ]
            unbatch(
                found[0] - found[1] if len(sides) > 1 else found[0], some.start, result[:, part]
            )
    return np.moveaxis(result, -1, 0)


def _filler(
    term: Array, tables: Sequence[Index], adder: Callable[[int], Any], sums: Array
) -> Callable[[slice], None]:
    """Return what puts the sums of some batches of a term into (side, batch, resample, row)."""
    if (term == 1).all():
        for target, weights in zip(sums, tables, strict=True):
            target[...] = weights[0].sum()
        return lambda _: None
    # The second side has what the first leaves, unless that could be an exact zero.
    totals = (
        (tables[0][0] + tables[1][0]).astype(float) @ term
        if len(tables) > 1 and term.all()
        else None
    )

    def fill(some: slice) -> None:
        own = sums[:, : some.stop - some.start]
        for side in range(len(tables) if totals is None else 1):
            adder(side)(term[some], own[side])
        if totals is not None:
            np.subtract(totals[some, None], own[0], out=own[1])

    return fill


def weighted_seed_squares(a: Array, b: Array, weights: Index) -> tuple[Array, Array]:
    """Return the mean over a's sites of squared coherence (resample, b's site), and their number.

    ``a`` and ``b`` are (trial, taper, site).
    """
    from xsync.kernels.spectral.cross_spectra import unit_vectors

    (n_trials, depth, n_seed), n_sites = a.shape, b.shape[-1]
    # Unit vectors keep fourth powers of any amplitude inside the range of float32.
    a, b = (unit_vectors(x.reshape(1, -1, x.shape[-1]))[0].reshape(x.shape) for x in (a, b))
    matrix = weights.astype(a.real.dtype)
    power_a, power_b = (matrix @ np.square(np.abs(x)).sum(axis=1) for x in (a, b))
    alive = (power_a > 0).sum(axis=1, keepdims=True)
    pooled = n_trials * depth**2 * (n_seed + n_sites) < 2 * n_seed * n_sites
    add = _squares_by_forms if pooled else _squares_by_pairs
    total = add(a, b, matrix, np.where(power_a > 0, 1 / power_a, 0))
    return np.where(power_b > 0, total / (power_b * alive), np.nan), alive


def _squares_by_pairs(a: Array, b: Array, weights: Array, shares: Array) -> Array:
    """Return Σ over a's sites of share × |Σ weight conj(a) b|², summing tapers only once."""
    n_sites, seed, shares = b.shape[-1], a.conj(), shares.repeat(2, axis=1)[..., None]
    total = np.empty((len(weights), n_sites))
    for sites in parts(n_sites, fitting(2**14, seed[0, 0].nbytes, n_sites)):
        cross = (b[..., sites].swapaxes(1, 2) @ seed).view(weights.dtype).reshape(len(a), -1)
        for rows in parts(len(weights), fitting(2**21, cross[0].nbytes, len(weights))):
            sums = weights[rows] @ cross
            squares = np.square(sums, out=sums).reshape(len(sums), -1, shares.shape[1])
            total[rows, sites] = (squares @ shares[rows])[..., 0]
    return total


def _squares_by_forms(a: Array, b: Array, weights: Array, shares: Array) -> Array:
    """Return the same from each resample's observations × observations matrix of the seed."""
    weights = weights.repeat(a.shape[1], axis=1)
    a, b = (x.reshape(-1, x.shape[-1]) for x in (a, b))
    total = np.zeros((len(weights), b.shape[1]))
    longest = max(len(weights), a.shape[1], b.shape[1])
    for rows in parts(len(a), fitting(2**21, longest * weights[0].nbytes, len(a))):
        gram = shares @ _outer_products(a, rows).T
        gram *= (weights[:, rows, None] * weights[:, None]).reshape(gram.shape)
        total += gram @ _outer_products(b, rows)
    return total


def _outer_products(x: Array, rows: slice) -> Array:
    """Return some rows of each site's xxᴴ as real part plus imaginary part: (element, site).

    One part is symmetric and the other antisymmetric, so the sum keeps inner products.
    """
    real, imag = x.real.copy(), x.imag.copy()
    products = (real[rows] + imag[rows])[:, None] * real + (imag[rows] - real[rows])[:, None] * imag
    return np.asarray(products.reshape(-1, x.shape[1]))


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
