"""Counting spikes that fall close together: coincidences per spike, and the tiling coefficient."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.job import Job, measure
from xsync.model.errors import one_of
from xsync.model.groups import Names, Trials, make_groups
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Index, Sites
from xsync.spikes.plan import HalfWidth, Widths, spike_job
from xsync.spikes.products import Resamples, lag_sums
from xsync.spikes.samples import Samples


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


def _products(block: Block, width: int, weights: Array, orders: Index | None) -> Array:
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


def _counts(signal: Array) -> Array:
    """Return each (trial, site)'s sum over time."""
    return np.asarray(signal[0].sum(axis=1, dtype=float))


@dataclass(frozen=True)
class CoincidenceRatio(Nearness):
    """Pairs of spikes within the half-width, over a number of spikes."""

    per: str

    def _at(self, block: Block, width: int, weights: Array, orders: Index | None) -> Array:
        close = _products(block, width, weights, orders)
        n_a = (weights @ _counts(block.a))[:, block.first]
        n_b = (weights @ _counts(block.b))[:, block.second]
        if self.per == "a":
            return np.asarray(close / n_a)
        if self.per == "geometric":
            return np.asarray(close / np.sqrt(n_a * n_b))
        return np.asarray((close / n_a + close / n_b) / 2)


@measure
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
    """Count the other unit's spikes within ``half_width`` of a spike (Dong et al. 2008).

    Nothing is subtracted. Unrelated steady trains give the other unit's rate times the window,
    which is twice the half-width plus one bin.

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


class TilingCoefficient(Nearness):
    """The spike time tiling coefficient."""

    def _at(self, block: Block, width: int, weights: Array, orders: Index | None) -> Array:
        tiles_b = _tiles(block.b, width)
        tiles_a = tiles_b if block.b is block.a else _tiles(block.a, width)
        forward = Block(block.a, tiles_b, block.first, block.second, block.trials)
        backward = Block(block.b, tiles_a, block.second, block.first, block.trials)
        inverse = None if orders is None else np.argsort(orders, axis=1)
        both = _excess(forward, weights, orders) + _excess(backward, weights, inverse)
        return np.asarray(both / 2)


def _tiles(signal: Array, width: int) -> Array:
    """Mark the bins within ``width`` of a spike, by doubling the marked stretch."""
    tiles, reach = signal > 0, 0
    while reach < width:
        step = min(reach + 1, width - reach)
        tiles[:, :, step:] |= tiles[:, :, :-step].copy()
        tiles[:, :, :-step] |= tiles[:, :, step:].copy()
        reach += step
    return tiles.view(np.uint8)


def _excess(block: Block, weights: Array, orders: Index | None) -> Array:
    """Return (P − T)/(1 − PT) for a's spikes in b's tiles."""
    spikes, tiled = _counts(block.a), _counts(block.b)
    total, chance = np.zeros((2, len(weights), len(block.first)))
    for stratum in block.trials.split():
        part = weights[:, stratum]
        count = (part @ spikes[stratum])[:, block.first]
        bins = np.maximum(part.sum(axis=1, keepdims=True), 1) * block.a.shape[2]
        chance += count * (part @ tiled[stratum] / bins)[:, block.second]
        total += count
    near, share = _products(block, 0, weights, orders) / total, chance / total
    return np.asarray((near - share) / (1 - near * share))


@measure
def sttc(
    data: Data,
    half_width: HalfWidth = 0.005,
    *,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Spike time tiling coefficient (Cutts & Eglen 2014), from −1 to 1 and 0 by chance.

    ``((P_a − T_b)/(1 − P_a T_b) + (P_b − T_a)/(1 − P_b T_a))/2``, where T_b is the fraction of bins
    within ``half_width`` of a spike of b, and P_a the fraction of a's spikes in those bins. Both
    are pooled over trials. With ``within``, T_b is the mean over conditions, weighted by a's
    spikes. A shared response to the stimulus raises the coefficient; ``shuffle_test`` allows for
    that. It is NaN if a unit is silent or its tiles cover everything.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites. One trial is enough.
    half_width
        Seconds, rounded down to whole bins; one or several. For unbinned spike times this stands
        for a Δt that is half a bin longer.
    {shared}

    Returns
    -------
    A DataArray over pair, or over (pair, half_width) for several widths.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(synchrony=0.3, rate=5, rng=0)
    >>> round(float(spikes.sync.sttc().mean()), 1)
    0.3
    """
    name, recording = "sttc", as_recording(data, var)
    widths = Widths.of(recording.time, half_width)
    return spike_job(
        name,
        {"long_name": "spike time tiling coefficient"},
        recording,
        Samples.of(recording, name),
        TilingCoefficient(widths),
        (pairs, seed, regions),
        make_groups(recording.array, by, within),
        widths.coordinates(recording.time),
    )
