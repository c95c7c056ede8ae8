"""Coincidences and the tiling coefficient from lists of spikes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.events.sweep import Lane, Meeting, SiteSums, Sums, Sweep
from xsync.spikes.spike_job import Widths
from xsync.spikes.sweeps.lag_counts import LagCounts


@dataclass(frozen=True)
class CoincidenceSweep(Sweep):
    """A ``ratio`` of the pairs of spikes within each half-width and each site's spikes."""

    n_bins: int
    widths: Widths
    ratio: Callable[[Array, Array, Array], Array]

    @property
    def margin(self) -> int:
        """The largest half-width."""
        return max(self.widths.bins)

    @property
    def pair_bytes(self) -> int:
        """A count at each lag."""
        return 16 * self.margin + 64

    def sums(self, lane: Lane, pairs: Meeting) -> Sums:
        """Return the centres of the raw correlograms, and the spikes."""
        raw, spikes, zero = LagCounts(pairs, self.margin), SiteSums(pairs), self.margin
        for trains in lane.pieces:
            raw.add(trains)
            spikes.add_own(trains, trains.value)
        lags = raw.result()
        close = [lags[:, zero - width : zero + width + 1].sum(axis=1) for width in self.widths.bins]
        return {"close": np.stack(close, axis=1), "spikes": spikes.result()}

    def finish(self, sums: Sums, n_trials: Array) -> Array:
        """Return the ratio."""
        return self.widths.shaped(self.ratio(sums["close"], *sums["spikes"]))


@dataclass(frozen=True)
class TilingSweep(Sweep):
    """The spike time tiling coefficient."""

    n_bins: int
    widths: Widths

    @property
    def margin(self) -> int:
        """Enough to tell whether an earlier spike has counted a neighbour already."""
        return 2 * max(self.widths.bins)

    @property
    def pair_bytes(self) -> int:
        """A few sums for each side and half-width."""
        return 64 * len(self.widths.bins)

    def sums(self, lane: Lane, pairs: Meeting) -> Sums:
        """Return, for a and b, the spikes, those near the other's, and the bins in their tiles."""
        from xsync.kernels.spikes.trains import add_near, previous_times

        widths, n_sites = self.widths.bins, len(pairs.sites)
        near = np.zeros((len(widths), pairs.rows.max() + 1, n_sites, 2))
        spikes, tiled = SiteSums(pairs), [SiteSums(pairs) for _ in widths]
        for trains in lane.pieces:
            spikes.add_own(trains, trains.value)
            time = trains.times()
            previous = previous_times(time, trains.site, n_sites)
            entries = (time, trains.site, trains.value, trains.own, previous)
            for width, counts, tiles in zip(widths, near, tiled, strict=True):
                add_near(*entries, pairs.rows, width, counts)
                stop = trains.bin + (width + 1)
                start = stop - np.minimum(time - previous, 2 * width + 1)
                edges = (trains.bins.start, trains.bins.stop)
                tiles.add(trains, stop.clip(*edges) - start.clip(*edges))
        return {
            "near": near[:, pairs.rows[pairs.first], pairs.second].T,
            "spikes": spikes.result(),
            "tiled": np.concatenate([tiles.result() for tiles in tiled], axis=2),
        }

    def pooled(self, sums: Sums, n_trials: Array) -> Sums:
        """Count the spikes that would lie in the other's tiles by chance."""
        bins = np.maximum(n_trials, 1)[:, None] * self.n_bins
        sums["chance"] = sums["spikes"] * (sums.pop("tiled")[::-1] / bins)
        return sums

    def finish(self, sums: Sums, n_trials: Array) -> Array:
        """Return the mean of (P − T)/(1 − PT) over the two sides."""
        near, share = sums["near"] / sums["spikes"], sums["chance"] / sums["spikes"]
        return self.widths.shaped(((near - share) / (1 - near * share)).mean(axis=0))
