"""Resampled correlograms from one trial × trial matrix for each pair and range of lags.

Entry (i, j) is the correlogram of a's trial i with b's trial j, summed over the range. A shuffle is
then a sum along a permutation, and a bootstrap a quadratic form in the weights.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block
from xsync.engine.memory.budget import fitting, parts
from xsync.model.sites import Index

#: First and last lag of a sum, in bins.
Span = tuple[int, int]
# Bytes of matrices and sums handled at a time.
_WORKING = 32 << 20


@dataclass(frozen=True)
class Resamples:
    """A way to reduce each stratum's matrices (site, trial, trial) to (resample, site)."""

    count: int
    strata: list[Index]
    reduce: Callable[[list[Array]], Array]

    @classmethod
    def shuffles(cls, orders: Index, strata: list[Index]) -> "Resamples":
        """Sum along permutations, as the product with a sparse matrix that picks their entries."""
        from scipy.sparse import csr_array

        rank, row = np.empty((2, orders.shape[1]), np.intp)
        size = 0
        for stratum in strata:
            rank[stratum] = np.arange(len(stratum))
            row[stratum] = size + rank[stratum] * len(stratum)
            size += len(stratum) ** 2
        entries = (rank[orders] + row).ravel()
        starts = np.arange(len(orders) + 1) * orders.shape[1]
        picks = csr_array((np.ones(len(entries)), entries, starts), (len(orders), size))

        def reduce(matrices: list[Array]) -> Array:
            return np.asarray(picks @ np.concatenate([m.reshape(len(m), -1).T for m in matrices]))

        return cls(len(orders), strata, reduce)

    @classmethod
    def weightings(cls, weights: Index, strata: list[Index]) -> "Resamples":
        """Sum the diagonal, less the correlogram of the weighted trial means."""
        each = [weights[:, stratum].astype(float) for stratum in strata]
        sizes = [np.maximum(part.sum(axis=1), 1) for part in each]

        def reduce(matrices: list[Array]) -> Array:
            total = np.zeros((len(weights), len(matrices[0])))
            for part, size, stack in zip(each, sizes, matrices, strict=True):
                total += part @ np.einsum("sii->is", stack)
                for site, matrix in enumerate(stack):
                    total[:, site] -= np.einsum("ri,ri->r", part @ matrix, part) / size
            return total

        return cls(len(weights), strata, reduce)


def lag_sums(
    block: Block, spans: Sequence[Span], correction: str, resamples: Resamples
) -> Iterator[tuple[Index, Array]]:
    """Yield some pairs, and their corrected sums over trials and lags, (resample, pair, span).

    The correction is "none", "psth" or "excitability".
    """
    strata, (_, n_trials, n_bins, _) = resamples.strata, block.a.shape
    entries = sum(len(stratum) ** 2 for stratum in strata)
    each = 8 * (2 * entries + resamples.count * len(spans))
    sites = np.unique(block.first)
    sparse = bool(np.count_nonzero(block.a) < 0.1 * block.a.size)
    each += 0 if sparse else 8 * n_trials * n_bins
    reach = max(max(-low, high) for low, high in spans)
    for part in parts(len(sites), fitting(_WORKING, each, len(sites))):
        rows = np.flatnonzero(np.isin(block.first, sites[part]))
        left = [
            _Trains(block.a[0][stratum[:, None], :, sites[part]], correction, sparse)
            for stratum in strata
        ]
        for site in np.unique(block.second[rows]):
            pairs = rows[block.second[rows] == site]
            partners = np.searchsorted(sites[part], block.first[pairs])
            chosen = [trains.rows(partners) for trains in left]
            right = [
                _running(block.b[0, stratum, :, site], correction, reach) for stratum in strata
            ]
            sums = np.empty((resamples.count, len(pairs), len(spans)))
            for column, (low, high) in enumerate(spans):
                ends = [slice(start, start + n_bins) for start in (reach + high + 1, reach + low)]
                sums[..., column] = resamples.reduce(
                    [
                        _matrices(trains, running[ends[0]] - running[ends[1]], correction)
                        for trains, running in zip(chosen, right, strict=True)
                    ]
                )
            yield pairs, sums


class _Trains:
    """One stratum of a's trials, as a matrix with a row for each site and trial."""

    def __init__(self, signal: Array, correction: str, sparse: bool) -> None:
        """Take (trial, site, time)."""
        from scipy.sparse import csr_array

        self.n_trials, _, n_bins = signal.shape
        if not sparse and correction != "none":
            signal = signal - signal[0].astype(float)
        flat = signal.swapaxes(0, 1).reshape(-1, n_bins)
        self.matrix: Any = csr_array(flat, dtype=float) if sparse else flat.astype(float)

    def rows(self, sites: Index) -> Any:
        """Return the rows of some sites."""
        return self.matrix[(sites[:, None] * self.n_trials + np.arange(self.n_trials)).ravel()]


def residuals(signal: Array, correction: str) -> Array:
    """Return one stratum's (trial, time, ...) less what a correction predicts."""
    if correction == "none":
        return signal.astype(float)
    # Starting from a difference makes the residuals of identical trials exactly zero.
    values: Array = signal - signal[0].astype(float)
    values -= values.mean(axis=0)
    if correction == "excitability":
        values -= values.mean(axis=1, keepdims=True)
    return values


def _running(signal: Array, correction: str, reach: int) -> Array:
    """Return the running sums (time, trial) of residuals that are zero ``reach`` bins each side."""
    n_trials, n_bins = signal.shape
    padded = np.zeros((n_bins + 2 * reach + 1, n_trials))
    padded[reach + 1 : reach + 1 + n_bins] = residuals(signal, correction).T
    return np.cumsum(padded, axis=0, out=padded)


def _matrices(trains: Any, windows: Array, correction: str) -> Array:
    """Return (site, trial of a, trial of b). Centring comes last, so that a stays sparse."""
    if correction == "excitability":
        # Taking the mean over time from either factor gives the same product.
        windows -= windows.mean(axis=0)
    n_trials = windows.shape[1]
    matrices: Array = (trains @ windows).reshape(-1, n_trials, n_trials)
    if correction != "none":
        matrices -= matrices.mean(axis=1, keepdims=True)
    return matrices
