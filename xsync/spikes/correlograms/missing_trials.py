"""Correlograms of all pairs at once, where sites lack different trials.

A missing trial is zero, so it adds nothing to the raw correlogram. What differs from pair to pair
is the predictor: each site's sum over the trials that the other site has. One product with the
validity mask gives those sums for all pairs, and the FFT correlates them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block
from xsync.engine.missing.masks import Masks, masked_route, residuals
from xsync.model.sites import Index
from xsync.spikes.correlograms.bounded import bounded
from xsync.spikes.correlograms.ccg import Correlogram
from xsync.spikes.correlograms.corrections import SINGLE_TRIAL
from xsync.spikes.correlograms.sums import CorrelogramSum, sweep_is_faster

# Bytes of the pairs' own sums that are handled at a time.
_WORKING = 2 << 20
_CENTRED = ("shuffle", "psth", "excitability")


@dataclass(frozen=True)
class Stratum:
    """Signals (trial, time, site) of trials that share a mean, zero where they are missing."""

    a: Array
    b: Array
    masks: Masks
    sparse: bool

    @classmethod
    def of(cls, block: Block, masks: Masks, rows: Index, how: str, max_lag: int) -> "Stratum":
        """Prepare trials for a correction, or for ``"level"``: the removal of each site's mean."""
        whole = len(rows) == len(block.trials)
        masks = masks if whole else masks[rows]
        a = block.a[0] if whole else block.a[0, rows]
        b = a if block.b is block.a else block.b[0] if whole else block.b[0, rows]
        if how in ("shuffle", "psth") and sweep_is_faster(a, b, max_lag):
            return cls(a, b, masks, True)
        left = _centred(a, masks.a, how)
        return cls(left, left if b is a else _centred(b, masks.b, how), masks, False)

    def raw(self, max_lag: int) -> Array:
        """Return the sum of each trial's correlogram, (pair, lag)."""
        total = CorrelogramSum(self.masks.first, self.masks.second, self.a.shape[1], max_lag)
        total.add(np.ones(len(self.a)), self.a, self.b)
        return total.result()

    def trial_sums(self) -> Iterator[tuple[Index, Array, Array]]:
        """Yield a few pairs at a time, with a's and b's sums over their trials (pair, time)."""
        masks, n_bins = self.masks, self.a.shape[1]
        side = max(1, int((_WORKING / (8 * n_bins)) ** 0.5))
        tile = masks.first // side * self.b.shape[2] + masks.second // side
        order = np.argsort(tile, kind="stable")
        for pairs in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1):
            first, second = masks.first[pairs], masks.second[pairs]
            yield (
                pairs,
                _shared_sums(self._columns[0], n_bins, first, masks.b[0], second),
                _shared_sums(self._columns[1], n_bins, second, masks.a[0], first),
            )

    @cached_property
    def _columns(self) -> tuple[Any, Any]:
        a = _as_matrix(self.a, self.sparse)
        return a, a if self.b is self.a else _as_matrix(self.b, self.sparse)


def _centred(signal: Array, valid: Array, how: str) -> Array:
    if how == "level":
        n_trials, n_bins, n_sites = signal.shape
        samples = signal.reshape(1, n_trials * n_bins, 1, n_sites)
        return residuals(samples, valid.repeat(n_bins, axis=1)).reshape(signal.shape)
    values = residuals(signal[None], valid)[0]
    if how == "excitability":
        values -= values[:, :1].copy()
        values -= values.mean(axis=1, keepdims=True)
    return np.asarray(values)


def _as_matrix(signal: Array, sparse: bool) -> Any:
    """Return (site and time, trial)."""
    from scipy.sparse import csr_array

    n_trials, n_bins, n_sites = signal.shape
    if not sparse:
        return np.ascontiguousarray(signal.T).reshape(-1, n_trials)
    trial, time, site = np.unravel_index(np.flatnonzero(signal != 0), signal.shape)
    values = signal[trial, time, site].astype(float)
    return csr_array((values, (site * n_bins + time, trial)), (n_sites * n_bins, n_trials))


def _shared_sums(matrix: Any, n_bins: int, sites: Index, valid: Array, partners: Index) -> Array:
    start, lowest = sites.min(), partners.min()
    rows = matrix[start * n_bins : (sites.max() + 1) * n_bins]
    sums = rows @ valid[:, lowest : partners.max() + 1].astype(float)
    return np.asarray(sums.reshape(-1, n_bins, sums.shape[1])[sites - start, :, partners - lowest])


def correlated(x: Array, y: Array, max_lag: int) -> Array:
    """Return ``x ⋆ y`` along the last axis, at lags up to ``max_lag``."""
    from scipy.fft import irfft, next_fast_len, rfft

    n_fft = next_fast_len(x.shape[-1] + max_lag, real=True)
    left = rfft(x, n_fft)
    cross = left.conj() * (left if y is x else rfft(y, n_fft))
    return np.asarray(irfft(cross, n_fft)[..., np.arange(-max_lag, max_lag + 1)])


@masked_route(Correlogram)
def _correlogram(statistic: Correlogram, block: Block, masks: Masks) -> Array | None:
    """Return (1, pair, lag), unless the predictor of each trial depends on the pair."""
    correction, normalize = statistic.correction, statistic.normalize
    strata, coefficient = block.trials.split(), normalize == "coefficient"
    if correction in _CENTRED or (correction == "none" and coefficient):
        how = "level" if correction == "none" else correction
        sums = energies = np.zeros(())
        for rows in strata:
            stratum = Stratum.of(block, masks, rows, how, statistic.max_lag)
            lags, energy = _corrected(stratum, how, statistic.max_lag, coefficient)
            sums, energies = sums + lags, energies + energy
    elif correction in SINGLE_TRIAL and not coefficient:
        sums = replace(statistic, normalize="count").pairs(block)[0]
    else:
        return None
    # A trial that is alone in its stratum has no predictor, and does not count.
    least, sizes = 1 if correction in SINGLE_TRIAL else 2, np.zeros((3, len(block.first)))
    spikes = [side.sum(axis=2, dtype=float) for side in (block.a, block.b)]
    for rows in strata:
        part = masks[rows]
        found = (part.count, *part.sums(*(side[:, rows] for side in spikes)))
        sizes += np.concatenate(found) * (part.count >= least)
    n_trials, spikes_a, spikes_b = sizes[..., None]
    if coefficient:
        left, whole = energies
        scale = np.sqrt(np.where(left > 1e-13 * whole, left, np.nan)).prod(axis=0)[:, None]
    elif normalize == "geometric":
        overlap = (
            1 - np.abs(np.arange(-statistic.max_lag, statistic.max_lag + 1)) / block.a.shape[2]
        )
        scale = np.sqrt(np.where(spikes_a * spikes_b > 0, spikes_a * spikes_b, np.nan)) * overlap
    else:
        scale = n_trials if normalize == "none" else np.ones(1)
    values: Array = sums / np.where(n_trials > 0, scale, np.nan)
    return (bounded(values) if coefficient else values)[None]


def _corrected(stratum: Stratum, how: str, max_lag: int, energies: bool) -> tuple[Array, Array]:
    """Return one stratum's corrected sums (pair, lag) and, if asked, each side's at lag zero.

    Those are (what is left or what it was taken from, a or b, pair).
    """
    count = stratum.masks.count[0]
    lags, divisor = stratum.raw(max_lag), np.maximum(count, 1)
    energy = np.zeros((2, 2, len(count)))
    if energies:
        squares = (
            np.einsum("ijk,ijk->ik", x, x, dtype=float)[None] for x in (stratum.a, stratum.b)
        )
        energy[:] = np.concatenate(stratum.masks.sums(*squares))
    for pairs, *sums in stratum.trial_sums():
        removed = correlated(sums[0], sums[1], max_lag)
        own = np.array([np.einsum("ij,ij->i", x, x) for x in sums])
        if how == "level":
            # Of the mean trial, only its mean over time goes.
            courses = [x - x.mean(axis=1, keepdims=True) for x in sums]
            removed -= correlated(courses[0], courses[1], max_lag)
            own -= np.square(courses).sum(axis=2)
        lags[pairs] -= removed / divisor[pairs, None]
        energy[0][:, pairs] -= own / divisor[pairs]
    weight = count / np.maximum(count - 1, 1) if how == "shuffle" else np.ones(len(count))
    weight *= count > (how != "level")
    return lags * weight[:, None], energy * weight
