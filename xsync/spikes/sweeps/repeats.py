"""The predictors that rest on the PSTH, at a cost that does not grow with trials times bins."""

from collections.abc import Iterator

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.events.sweep import Lane, Meeting, Trains
from xsync.engine.memory.budget import fitting, parts
from xsync.model.sites import Index
from xsync.spikes.correlograms.sums import CorrelogramSum
from xsync.spikes.sweeps.lag_counts import Windows, is_scattered


class Repeats:
    """The sum of a lane's trials in each bin, and each trial's count in each jitter window."""

    def __init__(self, lane: Lane, pairs: Meeting, windows: Windows, *, by_window: bool) -> None:
        self._pairs, self._windows, self._n_trials = pairs, windows, lane.n_trials
        size, around, n_sites = windows.size, windows.around, len(pairs.sites)
        self._origin = lane.bins.start - around * size
        self._n_own = -(-(lane.bins.stop - lane.bins.start) // size)
        self._bins, n_windows = lane.bins, self._n_own + 2 * around
        self._total = np.zeros((n_windows * size, n_sites))
        self._counts = np.zeros((n_windows, lane.n_trials, n_sites)) if by_window else None
        self._recorded = np.ones(n_sites, bool)

    def add(self, trains: Trains) -> None:
        """Add a piece."""
        # Where a lane is cut in time, the margins of its pieces hold each other's spikes.
        new = trains.own.copy()
        if trains.bins.start == self._bins.start:
            new |= trains.bin < self._bins.start
        if trains.bins.stop == self._bins.stop:
            new |= trains.bin >= self._bins.stop
        weights = new * (1.0 if trains.value is None else trains.value)
        bins, n_sites = trains.bin - self._origin, len(self._recorded)
        np.add.at(self._total.reshape(-1), bins * n_sites + trains.site, weights)
        if self._counts is not None:
            rows = bins // self._windows.size * self._n_trials + trains.trial + trains.first_trial
            np.add.at(self._counts.reshape(-1), rows * n_sites + trains.site, weights)
        if trains.valid is not None:
            self._recorded = trains.valid[0]

    def subtract_from(self, lags: Array) -> Array:
        """Subtract the predictor from (pair, lag), and return each side's own at lag zero."""
        energy = self._of_psth(lags) if self._counts is None else self._of_jitter(lags)
        sides = np.array([self._pairs.first, self._pairs.second])
        return np.asarray(energy[sides] * self._recorded[sides[::-1]])[..., None]

    def _rectangles(self) -> Iterator[tuple[slice, Index, Index, Index, Index]]:
        """Yield pairs that fill much of a rectangle, its two sides, and their places on those."""
        pairs = self._pairs
        few = is_scattered(pairs, 2 * self._windows.reach + 1)
        for part in parts(len(pairs), 8 if few else len(pairs)):
            sites_a, first = np.unique(pairs.first[part], return_inverse=True)
            sites_b, second = np.unique(pairs.second[part], return_inverse=True)
            yield part, sites_a, sites_b, first, second

    def _of_psth(self, lags: Array) -> Array:
        reach, total = self._windows.reach, self._total
        own = slice(reach, reach + self._n_own)
        for part, sites_a, sites_b, first, second in self._rectangles():
            a = np.zeros((1, len(total), len(sites_a)))
            a[0, own] = total[own, sites_a]
            products = CorrelogramSum(first, second, len(total), reach)
            products.add(np.ones(1), a, total[None].take(sites_b, axis=2))
            lags[part] -= products.result() / self._n_trials
        return np.asarray(np.einsum("ij,ij->j", total[own], total[own]) / self._n_trials)

    def _of_jitter(self, lags: Array) -> Array:
        """Weigh the correlogram of each two windows' shares by the trials' products of counts."""
        from scipy.fft import irfft, next_fast_len, rfft

        from xsync.kernels.spikes.jitter import add_weighted_spectra

        assert self._counts is not None
        windows, counts, size = self._windows, self._counts, self._windows.size
        shares = self._total.reshape(len(counts), size, -1).transpose(2, 0, 1)
        totals = shares.sum(axis=2, keepdims=True)
        shares = shares / np.where(totals > 0, totals, 1)
        n_fft = next_fast_len(2 * size - 1, real=True)
        spectra = rfft(shares, n_fft)
        for part, sites_a, sites_b, first, second in self._rectangles():
            most = fitting(2**22, 8 * len(sites_a) * len(sites_b), self._n_own)
            for offset in windows.offsets:
                cross = np.zeros((len(first), spectra.shape[2]), complex)
                for some in parts(self._n_own, most):
                    here, there = (
                        slice(some.start + shift, some.stop + shift)
                        for shift in (windows.around, windows.around + offset)
                    )
                    a, b = counts[here].take(sites_a, 2), counts[there].take(sites_b, 2)
                    sides = spectra[sites_a, here], spectra[sites_b, there]
                    add_weighted_spectra(a.swapaxes(1, 2) @ b, *sides, first, second, cross)
                centre = offset * size
                low, high = max(centre - size + 1, -windows.reach), centre + size
                wanted = np.arange(low, min(high, windows.reach + 1))
                lags[part, wanted + windows.reach] -= irfft(cross, n_fft)[:, wanted - centre]
        own = slice(windows.around, windows.around + self._n_own)
        squares = np.einsum("wms,wms->sw", counts[own], counts[own])
        return np.asarray((squares * (shares[:, own] ** 2).sum(axis=2)).sum(axis=1))
