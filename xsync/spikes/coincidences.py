"""Counting spikes that fall close together: coincidences per spike."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.job import Job, measure
from xsync.engine.samples import Samples
from xsync.engine.sampling import Sampling
from xsync.engine.swept_job import sweeping
from xsync.model.errors import one_of
from xsync.model.groups import Names, Trials, make_groups
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Index, Sites
from xsync.spikes.correlograms.trial_products import Resamples, lag_sums
from xsync.spikes.spike_job import HalfWidth, Widths, spike_job
from xsync.spikes.sweeps.nearness import CoincidenceSweep


@dataclass(frozen=True)
class Nearness(Statistic):
    """A ratio of sums over trials, for each half-width."""

    widths: Widths

    @property
    def tail(self) -> dict[str, int]:
        """One value for each half-width."""
        return self.widths.tail

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Room for a count in each trial."""
        return 64 + 8 * (n_trials + len(self.widths.bins))

    def enough(self, trials: Trials, depth: int) -> bool:
        """One trial will do."""
        return len(trials) > 0

    def pairs(self, block: Block) -> Array:
        """Return (1, pair, half-width)."""
        return self.weighted(block, np.ones((1, len(block.trials)), np.intp))[:, 0]

    def weighted(self, block: Block, weights: Index) -> Array:
        """Weight each trial's counts, without copying trials."""
        return self._stack([self._at(block, w, weights * 1.0, None) for w in self.widths.bins])

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Sum the counts of all pairs of trials along each order."""
        once = np.ones((1, len(block.trials)))
        return self._stack([self._at(block, width, once, orders) for width in self.widths.bins])

    def _stack(self, values: list[Array]) -> Array:
        return self.widths.shaped(np.stack(values, axis=-1))[:, None]

    @abstractmethod
    def _at(self, block: Block, width: int, weights: Array, orders: Index | None) -> Array:
        """Return (resample, pair) for one half-width, under either weights or orders."""


def near_products(block: Block, width: int, weights: Array, orders: Index | None) -> Array:
    """Return (resample, pair): a's spikes times the sum of b within ``width`` bins of each."""
    if orders is not None:
        result = np.empty((len(orders), len(block.first)))
        resamples = Resamples.shuffles(orders, block.trials.split())
        for pairs, sums in lag_sums(block, [(-width, width)], "none", resamples):
            result[:, pairs] = sums[..., 0]
        return result
    each = np.empty((len(block.trials), len(block.first)))
    for target, a, b in zip(each, block.a[0], block.b[0], strict=True):
        times = np.flatnonzero(a.any(axis=1))
        target[...] = (a[times].T @ _window_sums(b, width, times))[block.first, block.second]
    return np.asarray(weights @ each)


def _window_sums(signal: Array, width: int, times: Index) -> Array:
    """Sum (time, site) over the bins within ``width`` of some times."""
    if not width:
        return signal[times].astype(float)
    running = np.zeros((len(signal) + 1, signal.shape[1]))
    np.cumsum(signal, axis=0, dtype=float, out=running[1:])
    stop, start = np.minimum(times + width + 1, len(signal)), np.maximum(times - width, 0)
    return np.asarray(running[stop] - running[start])


def spike_counts(signal: Array) -> Array:
    """Return each (trial, site)'s sum over time."""
    return np.asarray(signal[0].sum(axis=1, dtype=float))


@dataclass(frozen=True)
class CoincidenceRatio(Nearness):
    """Pairs of spikes within the half-width, over a number of spikes."""

    per: str

    @property
    def sampling(self) -> Sampling:
        """A ratio of counts is never negative."""
        return Sampling(limits=(0, np.inf))

    def _at(self, block: Block, width: int, weights: Array, orders: Index | None) -> Array:
        close = near_products(block, width, weights, orders)
        n_a = (weights @ spike_counts(block.a))[:, block.first]
        n_b = (weights @ spike_counts(block.b))[:, block.second]
        return self.ratio(close, n_a, n_b)

    def swept(self, n_bins: int) -> CoincidenceSweep:
        """Return the same from lists of spikes."""
        return CoincidenceSweep(n_bins, self.widths, self.ratio)

    def ratio(self, close: Array, n_a: Array, n_b: Array) -> Array:
        """Return the measure from the numbers of close pairs and of each site's spikes."""
        if self.per == "a":
            return np.asarray(close / n_a)
        if self.per == "geometric":
            return np.asarray(close / np.sqrt(n_a * n_b))
        return np.asarray((close / n_a + close / n_b) / 2)


@measure
@sweeping
def coincidences_per_spike(
    data: Data,
    half_width: HalfWidth = 0.002,
    *,
    per: str = "each",
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Mean number of another unit's spikes that lie close to each spike of a unit.

    Spikes count if they lie within ``half_width`` (Dong et al. 2008). Nothing is subtracted.
    Unrelated steady trains give the other unit's rate times the window, which is twice the
    half-width plus one bin.

    So ``compare`` finds a change of rate alone. To compare coupling, use ``sttc`` or ``ccg``.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    half_width
        Seconds, rounded down to whole bins; one or several.
    per
        With C coincidences, and n_a and n_b spikes: ``"each"`` gives the mean of C/n_a and C/n_b,
        as the paper averages over neurons; ``"a"`` gives C/n_a; ``"geometric"`` C/√(n_a n_b).
    {shared}

    Returns
    -------
    A DataArray over pair, or over (pair, half_width) for several widths.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(rate=20, rng=0)
    >>> round(float(spikes.sync.coincidences_per_spike().mean()), 1)
    0.1
    """
    name, recording = "coincidences_per_spike", as_recording(data, var)
    one_of("per", per, ("each", "a", "geometric"))
    widths = Widths.of(recording.time, half_width)
    return spike_job(
        name,
        {"long_name": "coincidences per spike", "per": per},
        recording,
        Samples.of(recording, name),
        CoincidenceRatio(widths, per),
        (pairs, seed, regions),
        make_groups(recording.array, by, within),
        widths.coordinates(recording.time),
        "none" if per == "a" else "same",
    )
