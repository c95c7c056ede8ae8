"""Geweke's (1984) spectral measure of how one site drives another, given some more.

With (b, given, a) factorised into H and Σ, (b, given) into G and Γ, and q the row b of G⁻¹ times H
without its row a, it is ``ln(Γ_bb Σ_bb / |q Σ_·b|²)``.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.model.errors import warn_assumption
from xsync.model.sites import Index
from xsync.spectral.multivariate.factorisation import factorise
from xsync.spectral.multivariate.statistic import is_singular, warn_of_singular


class Drives:
    """Some (driver, driven, given sites), with each set of sites factorised only once."""

    def __init__(self, wanted: Sequence[tuple[Any, Any, Index]], n_fft: int, bins: Index) -> None:
        self._ends = np.array([(a, b) for a, b, _ in wanted]).T
        self._n_fft, self._bins = n_fft, bins
        reduced = [tuple(sorted({int(b), *given.tolist()})) for _, b, given in wanted]
        # Only a bad site that is named beside given="all" makes sets of several sizes.
        self._kinds = []
        for size in sorted({len(sites) for sites in reduced}):
            rows = np.flatnonzero([len(sites) == size for sites in reduced])
            without = np.array([reduced[row] for row in rows])
            full = np.sort(np.column_stack([without, self._ends[0, rows]]), axis=1)
            self._kinds.append((rows, without, full))

    def __call__(self, covariances: Array) -> Array:
        """Map (batch, lag, site, site), which it changes, to (batch, drive, frequency)."""
        from xsync.kernels.spectral.wilson import inverted

        scale = np.sqrt(np.einsum("bii->bi", covariances[:, 0]))
        alive, scale = scale > 0, np.where(scale > 0, scale, 1)
        covariances /= scale[:, None, :, None] * scale[:, None, None, :]
        # A silent site becomes unrelated white noise, which explains nothing.
        np.einsum("bii->bi", covariances[:, 0])[...] = 1
        result = np.empty((len(covariances), self._ends.shape[1], len(self._bins)))
        for rows, without, full in self._kinds:
            a, b = self._ends[:, rows, None]
            psi, first, of_full = self._factors(covariances, full)
            phi, start, of_rest = self._factors(covariances, without)
            inverse = inverted(phi.reshape(-1, *phi.shape[2:])).reshape(phi.shape)
            in_full, in_rest = (full == b).argmax(axis=1), (without == b).argmax(axis=1)
            # Indexing on both sides of the frequencies puts the drives first.
            left = (start[:, :, None] @ inverse)[:, of_rest, :, in_rest]
            right = (psi @ first.swapaxes(2, 3)[:, :, None])[:, of_full, :, :, in_full]
            others = np.nonzero(full != a)[1].reshape(len(rows), 1, 1, -1)
            own = (left * np.take_along_axis(right, others, axis=3)).sum(axis=3).swapaxes(0, 1)
            noises = np.square(first[:, of_full, in_full]).sum(axis=2)
            noises *= np.square(start[:, of_rest, in_rest]).sum(axis=2)
            result[:, rows] = np.log(noises[..., None] / (own.real**2 + own.imag**2))
        result[~alive[:, self._ends].all(axis=1)] = np.nan
        return np.asarray(np.maximum(result, 0))

    def _factors(self, covariances: Array, sets: Index) -> tuple[Array, Array, Index]:
        """Return ψ (batch, set, frequency, n, n), its first lag, and each row's set."""
        from scipy.fft import rfft

        sets, places = np.unique(sets, axis=0, return_inverse=True)
        own = covariances[:, :, sets[:, :, None], sets[:, None]].swapaxes(1, 2)
        singular, lags = is_singular(own[:, :, 0]), np.full(own.shape, np.nan)
        lags[~singular] = factorise(own[~singular])
        if singular.any():
            warn_of_singular("granger")
        if np.isnan(lags[:, :, 0, 0, 0][~singular]).any():
            warn_assumption(
                "Some values of granger are NaN, because the factorisation of their spectrum did "
                "not converge. That happens where some frequency has almost no power of its own: "
                "pass unfiltered signals, downsample so that they fill the range up to Nyquist, "
                "use more trials or tapers, or give fewer sites."
            )
        return rfft(lags, self._n_fft, axis=2)[:, :, self._bins], lags[:, :, 0], places.ravel()
