"""The number of coincidences, and its mean and variance if both trains are jittered.

Jitter moves every spike to any bin of its window, independently. The count is a sum over pairs of
spikes, each of which coincides with a chance p that depends on the offset of their windows. The
mean is Σp. The variance is Σp(1 − p), plus the covariances of the pairs that share a spike.
"""

from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.events.sweep import Lane, Meeting, SiteSums, Sums, Sweep
from xsync.spikes.sweeps.lag_counts import LagCounts, WindowCounts, Windows

# Harmonics of the window at which clustering is measured. Beyond them a train counts as even.
_HARMONICS = 12


@dataclass(frozen=True)
class JitterMoments(Sweep):
    """Gives each pair's count, mean, variance, and the factor by which bursts raise that."""

    n_bins: int
    lags: tuple[int, int]
    jitter_bins: int

    @property
    def window(self) -> int:
        """The jitter window."""
        return self.jitter_bins

    @property
    def margin(self) -> int:
        """The windows that the lags reach."""
        return self._windows.around * self.window

    @property
    def pair_bytes(self) -> int:
        """A count at each lag and offset, and both sites' clustering."""
        return 16 * (self._windows.reach + len(self._windows.offsets) + _HARMONICS)

    @property
    def single_spikes(self) -> bool:
        """Each spike moves by itself."""
        return True

    @property
    def _windows(self) -> Windows:
        return Windows(self.n_bins, self.window, max(map(abs, self.lags)))

    @property
    def _harmonics(self) -> Array:
        return np.arange(1, min(self.window // 2, _HARMONICS) + 1)

    def sums(self, lane: Lane, pairs: Meeting) -> Sums:
        """Return the moments, and each site's spikes and their clustering inside the windows."""
        from xsync.kernels.spikes.jitter import add_clustering, add_covariances

        windows, (low, high), n_sites = self._windows, self.lags, len(pairs.sites)
        raw, coarse = LagCounts(pairs, windows.reach), WindowCounts(pairs, windows)
        spikes, clustering = SiteSums(pairs), SiteSums(pairs, len(self._harmonics))
        waves = np.cos(2 * np.pi / self.window * np.outer(range(self.window), self._harmonics))
        needed = np.array([pairs.rows >= 0, np.ones(n_sites, bool)])
        sides = [(self._covariances(low, high), needed)]
        if low == -high and 3 * needed[0].sum() > n_sites:
            # One pass over all sites then serves both a and b.
            needed[0] = True
        else:
            sides.append((self._covariances(-high, -low), needed[::-1].copy()))
        shared = np.zeros((len(sides), n_sites, n_sites))
        for trains in lane.pieces:
            raw.add(trains)
            coarse.add(trains)
            spikes.add_own(trains, None)
            window, to_end = trains.times(self.window), windows.last - trains.bin // self.window
            for side, total in zip(sides, shared, strict=True):
                add_covariances(window, trains.site, trains.own, to_end, *side, total)
            whole = trains.own if windows.last_size == self.window else trains.own & (to_end > 0)
            table = clustering.table(trains)
            add_clustering(trains.bin, window, trains.site, whole, trains.trial, waves, table)
            clustering.add_table(trains, table)
        wanted = slice(low + windows.reach, high + windows.reach + 1)
        chances, counts = windows.lag_chances()[:, wanted].sum(axis=1), coarse.result()
        linked = shared[0, pairs.first, pairs.second] + shared[-1, pairs.second, pairs.first]
        return {
            "count": raw.result()[:, wanted].sum(axis=1),
            "mean": counts @ chances,
            "variance": counts @ (chances * (1 - chances)) + linked,
            "spikes": spikes.result(),
            "clustering": clustering.result(),
        }

    def _covariances(self, low: int, high: int) -> Array:
        """Return the tables of ``add_covariances``, for partners from ``low`` to ``high`` later."""
        windows, tables = self._windows, []
        offsets = np.array(windows.offsets)[:, None]
        for to_end in range(windows.around + 2):
            sizes = np.where(offsets == to_end, windows.last_size, self.window)
            start = np.arange(sizes[windows.around, 0]) - offsets * self.window
            chances = ((start + high + 1).clip(0, sizes) - (start + low).clip(0, sizes)) / sizes
            chances -= chances.mean(axis=1, keepdims=True)
            tables.append(chances @ chances.T / chances.shape[1])
        return np.array(tables)

    def finish(self, sums: Sums, n_trials: Array) -> Array:
        """Return (pair, 4). Where a site is silent, the variance is NaN.

        If each window's spikes moved as one, the variance would be larger by the mean product of
        the two trains' spectra, at the harmonics of the window that the lags let through.
        """
        lags = np.bincount(np.arange(self.lags[0], self.lags[1] + 1) % self.window)
        gains = np.abs(np.fft.fft(lags, self.window)) ** 2
        sides = np.where(2 * self._harmonics == self.window, 1, 2)
        shares = sides * gains[self._harmonics] / max(gains[1:].sum(), 1)
        spectra = 1 + 2 * sums["clustering"] / sums["spikes"]
        factor = 1 + (spectra[0] * spectra[1] - 1) @ shares
        variance = np.where(np.isnan(factor), np.nan, sums["variance"].clip(0))
        return np.stack([sums["count"], sums["mean"], variance, factor], axis=1)
