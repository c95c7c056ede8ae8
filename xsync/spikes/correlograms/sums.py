"""Sums of correlograms over trials, each part by the faster of a sweep and the FFT."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xsync.engine.contract import Array
from xsync.engine.memory.budget import fitting, parts
from xsync.model.sites import Index

# Bytes of spectra handled at a time.
_WORKING = 4 << 20


def sweep_is_faster(a: Array, b: Array, max_lag: int) -> bool:
    """Compare rough costs in nanoseconds for (trial, time, site) signals, judged on a sample."""
    samples = [side[:: 1 + len(a) // 32, :: 1 + a.shape[1] // 64] for side in (a, b)]
    events_a, events_b = (np.count_nonzero(s) / (s.shape[0] * s.shape[1]) for s in samples)
    n_a, n_b = a.shape[2], b.shape[2]
    return bool(events_a * (events_b * (2 * max_lag + 1) + 50) < 15 * (n_a + n_b) + 0.2 * n_a * n_b)


class CorrelogramSum:
    """A running weighted sum of ``a_i ⋆ b_i`` for some pairs of sites."""

    def __init__(self, first: Index, second: Index, n_bins: int, max_lag: int) -> None:
        from scipy.fft import next_fast_len

        self.first, self.second, self.max_lag = first, second, max_lag
        # Cutting long trials into segments keeps a pair's spectrum as short as its lags allow.
        self.segment = n_bins if n_bins <= max(8 * max_lag, 64) else max(4 * max_lag, 64)
        margin = max_lag if self.segment == n_bins else 2 * max_lag
        self.n_fft = next_fast_len(self.segment + margin, real=True)
        self.counts = np.zeros((len(first), 2 * max_lag + 1))
        self.spectra: Array | None = None

    def add(self, weights: Array, a: Array, b: Array) -> None:
        """Add trials of (trial, time, site) signals."""
        from xsync.kernels.spikes.sweep import sweep

        if sweep_is_faster(a, b, self.max_lag):
            self.counts += sweep(weights, a, b, self.first, self.second, self.max_lag)
            return
        each = 32 * a.shape[1] * (a.shape[2] + b.shape[2])
        for part in parts(len(a), fitting(8 * _WORKING, each, len(a))):
            left = a[part]
            self._add_spectra(weights[part], left, left if b is a else b[part])

    def _add_spectra(self, weights: Array, a: Array, b: Array) -> None:
        from xsync.kernels.spectral.cross_spectra import cross_sums

        left = self._spectra(a, 0)
        whole = self.segment == a.shape[1]
        right = left if whole and b is a else self._spectra(b, 0 if whole else self.max_lag)
        uniform = (weights == weights[0]).all()
        if not uniform:
            left = left * np.repeat(weights, left.shape[1] // len(a))[:, None]
        if self.spectra is None:
            self.spectra = np.zeros((len(left), len(self.first)), np.complex128)
        for part in parts(len(left), fitting(_WORKING, 32 * a.shape[2] * b.shape[2], len(left))):
            later = right[part]
            earlier = later if left is right else left[part]
            cross = cross_sums(later, earlier, self.second, self.first)
            self.spectra[part] += weights[0] * cross if uniform else cross

    def _spectra(self, signal: Array, margin: int) -> Array:
        """Return (frequency, trial and segment, site) of segments with a margin on each side."""
        from scipy.fft import rfft

        n_trials, n_bins, n_sites = signal.shape
        n_segments, length = -(-n_bins // self.segment), self.segment + 2 * margin
        padded = np.zeros((n_segments * self.segment + 2 * margin, n_trials, n_sites))
        padded[margin : margin + n_bins] = signal.swapaxes(0, 1)
        windows = sliding_window_view(padded, length, axis=0)[:: self.segment].transpose(3, 1, 0, 2)
        frames = np.zeros((self.n_fft, n_trials, n_segments, n_sites))
        # The leading margin wraps around, so that lag zero is the first sample of the inverse.
        frames[: length - margin] = windows[margin:]
        frames[self.n_fft - margin :] = windows[:margin]
        return np.asarray(rfft(frames, axis=0)).reshape(-1, n_trials * n_segments, n_sites)

    def result(self) -> Array:
        """Return the sum, (pair, lag)."""
        from scipy.fft import irfft

        if self.spectra is not None:
            lags = np.arange(-self.max_lag, self.max_lag + 1)
            n_pairs = len(self.first)
            for part in parts(n_pairs, fitting(_WORKING / 4, 16 * self.n_fft, n_pairs)):
                self.counts[part] += irfft(self.spectra[:, part], self.n_fft, axis=0)[lags].T
            self.spectra = None
        return self.counts
