"""The spike time tiling coefficient."""

import numpy as np

from xsync.engine.contract import Array, Block
from xsync.engine.job import Job, measure
from xsync.engine.samples import Samples
from xsync.engine.sampling import CORRELATION, Sampling
from xsync.engine.standardising import Conditions, thinned
from xsync.engine.swept_job import sweeping
from xsync.model.groups import Names, make_groups
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Index, Sites
from xsync.spikes.coincidences import Nearness, near_products, spike_counts
from xsync.spikes.spike_job import HalfWidth, Widths, spike_job
from xsync.spikes.sweeps.nearness import TilingSweep


class TilingCoefficient(Nearness):
    """The spike time tiling coefficient."""

    @property
    def sampling(self) -> Sampling:
        """It lies between -1 and 1."""
        return CORRELATION

    def swept(self, n_bins: int) -> TilingSweep:
        """Return the same from lists of spikes."""
        return TilingSweep(n_bins, self.widths)

    def _at(self, block: Block, width: int, weights: Array, orders: Index | None) -> Array:
        tiles_b = spike_tiles(block.b, width)
        tiles_a = tiles_b if block.b is block.a else spike_tiles(block.a, width)
        forward = Block(block.a, tiles_b, block.first, block.second, block.trials)
        backward = Block(block.b, tiles_a, block.second, block.first, block.trials)
        inverse = None if orders is None else np.argsort(orders, axis=1)
        both = _excess(forward, weights, orders) + _excess(backward, weights, inverse)
        return np.asarray(both / 2)

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Thin the trains to equal rates."""
        return block.mapped(thinned, conditions)

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Thinning does."""
        return True


def spike_tiles(signal: Array, width: int) -> Array:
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
    spikes, tiled = spike_counts(block.a), spike_counts(block.b)
    total, chance = np.zeros((2, len(weights), len(block.first)))
    for stratum in block.trials.split():
        part = weights[:, stratum]
        count = (part @ spikes[stratum])[:, block.first]
        bins = np.maximum(part.sum(axis=1, keepdims=True), 1) * block.a.shape[2]
        chance += count * (part @ tiled[stratum] / bins)[:, block.second]
        total += count
    near, share = near_products(block, 0, weights, orders) / total, chance / total
    return np.asarray((near - share) / (1 - near * share))


@measure
@sweeping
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
    """Spike time tiling coefficient: one number for a pair's synchrony, whatever its rates.

    It runs from −1 to 1, and is 0 by chance (Cutts & Eglen 2014). It is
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

    Notes
    -----
    The value equals Elephant's for spikes at bin centres and a ``dt`` half a bin longer than
    ``half_width``, except where it is NaN because one unit's tiles cover everything.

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
