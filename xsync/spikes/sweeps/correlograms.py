"""Correlograms from lists of spikes: raw, and less the predictors of jitter or of the PSTH."""

from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.events.sweep import Lane, Meeting, SiteSums, Sums, Sweep, Trains
from xsync.spikes.correlograms.bounded import bounded, energy_root
from xsync.spikes.sweeps.lag_counts import LagCounts, WindowCounts, Windows
from xsync.spikes.sweeps.repeats import Repeats

_OF_REPEATS = ("shuffle", "psth", "jitter")
SWEPT_CORRECTIONS = ("none", "interval_jitter", *_OF_REPEATS)


@dataclass(frozen=True)
class CorrelogramSweep(Sweep):
    """The values of ``Correlogram``; lengths are in bins."""

    n_bins: int
    reach: int
    correction: str
    normalize: str
    jitter_bins: int

    @property
    def window(self) -> int:
        """The jitter window."""
        return self.jitter_bins or 1

    @property
    def margin(self) -> int:
        """The windows that the lags reach."""
        return self._windows.around * self.window

    @property
    def pair_bytes(self) -> int:
        """A sum at each lag, and what the predictor needs beside it."""
        lags = 8 * (2 * self.reach + 1) * (3 if self._demeans else 1)
        if self.correction == "jitter":
            return lags + 32 * min(self.window, self.n_bins)
        return lags + 64 + 48 * len(self._windows.offsets) * bool(self.jitter_bins)

    def slab_bytes(self, n_trials: int) -> float:
        """Room for the PSTH and its spectra, and for each trial's counts in the windows."""
        if self.correction == "jitter":
            return 32 + 8 * n_trials / self.window
        return 16 if self.correction in _OF_REPEATS else 0

    @property
    def _windows(self) -> Windows:
        return Windows(self.n_bins, self.window, self.reach)

    @property
    def _demeans(self) -> bool:
        return self.correction == "none" and self.normalize == "coefficient"

    def sums(self, lane: Lane, pairs: Meeting) -> Sums:
        """Return the correlograms, and each site's spikes or squares if they are to divide."""
        from xsync.kernels.spikes.trains import square_steps

        windows, n_sites, even = self._windows, len(pairs.sites), None
        raw, spikes, squares, spread = LagCounts(pairs, self.reach), *map(SiteSums, [pairs] * 3)
        lost = SiteSums(pairs, 2 * self.reach + 1) if self._demeans else None
        if self.correction == "interval_jitter":
            even = WindowCounts(pairs, windows)
        repeats = None
        if self.correction in _OF_REPEATS:
            repeats = Repeats(lane, pairs, windows, by_window=self.correction == "jitter")
        for trains in lane.pieces:
            raw.add(trains)
            if predictor := even or repeats:
                predictor.add(trains)
            if self.normalize == "geometric" or lost:
                spikes.add_own(trains, trains.value)
            if self.normalize == "coefficient":
                entries = (trains.site, trains.value, n_sites)
                squares.add_own(trains, square_steps(trains.times(), *entries))
                if even:
                    in_last = trains.bin >= windows.last * windows.size
                    sizes = np.where(in_last, windows.last_size, windows.size)
                    spread.add_own(
                        trains, square_steps(trains.times(self.window), *entries) / sizes
                    )
            if lost:
                self._add_edges(trains, lost)
        sums = {"lags": raw.result(), "spikes": spikes.result(), "squares": squares.result()}
        sums["predicted"] = spread.result()
        if even:
            sums["windows"] = even.result()
        if lost:
            sums["edges"] = lost.result()
        if repeats:
            sums["predicted"] = repeats.subtract_from(sums["lags"])
        return sums

    def _add_edges(self, trains: Trains, lost: SiteSums) -> None:
        """Count each spike of a at the shortest lag that takes its partner out of the trial."""
        for room, sign in ((trains.bin + 1, -1), (self.n_bins - trains.bin, 1)):
            near = np.flatnonzero((room <= self.reach) & trains.own)
            some = trains[near]
            lost.add(some, some.value, self.reach + sign * room[near])

    def pooled(self, sums: Sums, n_trials: Array) -> Sums:
        """Subtract the predictor."""
        lags, weight = sums["lags"], np.ones((len(n_trials), 1))
        if "windows" in sums:
            lags -= sums.pop("windows") @ self._windows.lag_chances()
        if self.correction == "shuffle":
            weight = (n_trials / (n_trials - 1))[:, None]
            lags *= weight
        if self._demeans:
            spikes, lost, zero = sums["spikes"], sums.pop("edges"), self.reach
            for side in (lost[..., zero:], lost[..., zero::-1]):
                np.cumsum(side, axis=-1, out=side)
            means = spikes / (np.maximum(n_trials, 1)[:, None] * self.n_bins)
            lags -= means[1] * (spikes[0] - lost[0]) + means[0] * (spikes[1] - lost[1, :, ::-1])
            lags += means[0] * means[1] * n_trials[:, None] * self._overlap
            sums["predicted"] = spikes * means
        squares, predicted = sums.pop("squares"), sums.pop("predicted")
        sums["energy"] = weight * np.array([squares - predicted, squares + predicted])
        return sums

    @property
    def _overlap(self) -> Array:
        return np.asarray(self.n_bins - np.abs(np.arange(-self.reach, self.reach + 1)))

    def finish(self, sums: Sums, n_trials: Array) -> Array:
        """Normalise."""
        lags = sums["lags"]
        if self.normalize == "none":
            lags /= n_trials[:, None]
        elif self.normalize == "geometric":
            lags /= energy_root(np.array([sums["spikes"]] * 2)).prod(axis=0)
            lags /= self._overlap / self.n_bins
        elif self.normalize == "coefficient":
            lags /= energy_root(sums["energy"]).prod(axis=0)
            bounded(lags)
        return lags
