"""Correlograms under many weightings of the trials, as matrix products."""

from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.memory.budget import fitting, parts
from xsync.model.sites import Index


@dataclass(frozen=True)
class Reweighting:
    """Weights (resample, trial), and a correction whose predictor is made of trial means."""

    weights: Array
    strata: list[Index]
    correction: str
    max_lag: int

    def sums(
        self, a: Array, b: Array, first: Index, second: Index, normalize: str
    ) -> tuple[Array, Array, Array]:
        """Return the sums (resample, pair, lag), and each side's sizes (2, resample, site)."""
        from scipy.fft import next_fast_len

        n_fft = next_fast_len(a.shape[1] + self.max_lag, real=True)
        result = np.empty((len(self.weights), len(first), 2 * self.max_lag + 1))
        for site in np.unique(first):
            left = self._spectra(a[..., site], n_fft).conj()
            means = self._totals(left) if self._fits(n_fft) else None
            for pair in np.flatnonzero(first == site):
                result[:, pair] = self._pair(
                    left, means, self._spectra(b[..., second[pair]], n_fft), n_fft
                )
        return result, self._sizes(a, normalize), self._sizes(b, normalize)

    def _fits(self, n_fft: int) -> bool:
        return (
            self.correction != "none" and 8 * n_fft * len(self.weights) * len(self.strata) < 2**26
        )

    def _factors(self) -> tuple[Array, Array]:
        """Return the factor of each trial's own correlogram, and of each stratum's totals."""
        taken = np.array([self.weights[0, stratum].sum() for stratum in self.strata])
        lift = taken / (taken - 1) if self.correction == "shuffle" else np.ones(len(taken))
        own = np.empty(self.weights.shape[1])
        for stratum, factor in zip(self.strata, lift, strict=True):
            own[stratum] = factor
        return own, lift / taken

    def _prepared(self, signal: Array) -> Array:
        """Take off what the correction removes anyway, which keeps the products small."""
        values = signal.astype(float)
        if self.correction == "excitability":
            values -= values[:, :1].copy()
            values -= values.mean(axis=1, keepdims=True)
        for stratum in self.strata if self.correction != "none" else ():
            values[stratum] -= values[stratum[0]].copy()
        return values

    def _spectra(self, signal: Array, n_fft: int) -> Array:
        from scipy.fft import rfft

        return np.asarray(rfft(self._prepared(signal), n_fft))

    def _totals(self, spectra: Array, rows: slice = slice(None)) -> list[Array]:
        """Return each stratum's weighted sum of spectra (resample, frequency)."""
        return [(self.weights[rows, s] @ spectra[s].view(float)).view(complex) for s in self.strata]

    def _pair(self, left: Array, totals: list[Array] | None, right: Array, n_fft: int) -> Array:
        from scipy.fft import irfft

        lags, (own, pooled) = np.arange(-self.max_lag, self.max_lag + 1), self._factors()
        result: Array = self.weights @ (irfft(left * right, n_fft)[:, lags] * own[:, None])
        if self.correction == "none":
            return result
        for rows in parts(len(result), fitting(2**21, 8 * n_fft * len(pooled), len(result))):
            lefts = self._totals(left, rows) if totals is None else [t[rows] for t in totals]
            terms = zip(pooled, lefts, self._totals(right, rows), strict=True)
            result[rows] -= irfft(sum(factor * x * y for factor, x, y in terms), n_fft)[:, lags]
        return result

    def _sizes(self, signal: Array, normalize: str) -> Array:
        """Return each site's count, or its corrected energy, above a bound on its rounding."""
        if normalize != "coefficient":
            return np.array([self.weights @ signal.sum(axis=1, dtype=float)] * 2)
        own, pooled = self._factors()
        sizes = np.empty((2, len(self.weights), signal.shape[2]))
        for site in range(signal.shape[2]):
            values = self._prepared(signal[..., site])
            sizes[:, :, site] = self.weights @ (own * np.vecdot(values, values))
            for factor, stratum in zip(pooled, self.strata, strict=True):
                weights, gram = self.weights[:, stratum], values[stratum] @ values[stratum].T
                sizes[0, :, site] -= factor * np.vecdot(weights @ gram, weights)
        return sizes
