"""The firing rate of a pair, from its two units' rates."""

from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.job import Job, measure
from xsync.engine.sampling import Sampling
from xsync.model.groups import Names, Trials, make_groups
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Index, Sites
from xsync.spikes.spike_job import Counts, spike_job


@dataclass(frozen=True)
class PairRate(Statistic):
    """The geometric mean of two rates."""

    duration: float

    @property
    def sampling(self) -> Sampling:
        """A rate is never negative."""
        return Sampling(limits=(0, np.inf))

    def enough(self, trials: Trials, depth: int) -> bool:
        """One trial has a rate."""
        return len(trials) > 0

    def pairs(self, block: Block) -> Array:
        """Return (1, pair)."""
        return self.weighted(block, np.ones((1, len(block.trials)), np.intp))[:, 0]

    def weighted(self, block: Block, weights: Index) -> Array:
        """Weight the counts, without copying trials."""
        a, b = (weights @ counts[0, :, 0] for counts in (block.a, block.b))
        recorded = self.duration * weights.sum(axis=1, keepdims=True)
        return np.asarray(np.sqrt(a[:, block.first] * b[:, block.second]) / recorded)[:, None]


@measure
def pair_rate(
    data: Data,
    *,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Geometric mean of the firing rates of each pair of units, in hertz.

    It is ``√(λ_a λ_b)``, on the trials that the two units share.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    {shared}

    Returns
    -------
    A DataArray over pair, or over the sites with ``seed``.

    Examples
    --------
    >>> round(float(xsync.simulate.spikes(rate=20, rng=0).sync.pair_rate().mean()))
    20
    """
    name, recording = "pair_rate", as_recording(data, var)
    groups, statistic = make_groups(recording.array, by, within), PairRate(recording.time.duration)
    attrs = {"long_name": "geometric mean firing rate", "units": "Hz"}
    source = Counts.of(recording, name)
    return spike_job(name, attrs, recording, source, statistic, (pairs, seed, regions), groups)
