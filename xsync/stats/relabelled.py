"""The relabellings of ``compare``, after the measure has made the conditions alike."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.standardising import Conditions
from xsync.model.groups import Trials
from xsync.stats.designs import Relabel
from xsync.stats.distribution import Plan
from xsync.stats.resampled import RESAMPLE, Resampled


@dataclass(frozen=True)
class Relabelled(Resampled):
    """The difference between standardised conditions, as labelled and in each relabelling."""

    spikes: bool
    #: Whether the difference of the untouched data follows in a last column.
    with_recorded: bool

    @property
    def tail(self) -> dict[str, int]:
        """The data as labelled, each relabelling, and perhaps the recorded difference."""
        return {**self.base.tail, RESAMPLE: 1 + self.design.count + self.with_recorded}

    def pairs(self, block: Block) -> Array:
        """Return (point, pair, *base's tail, resample)."""
        values = super().pairs(self._standardised(block))
        if not self.with_recorded:
            return values
        # The plain route calls the measure on each condition, as a user would.
        first, second = (
            Statistic.weighted(self.base, block, weights[:1])[0]
            for weights in self.design.weights(block.trials)
        )
        return np.concatenate([values, (first - second)[..., None]], axis=-1)

    def seed_sums(self, a: Array, b: Array, trials: Trials) -> tuple[Array, Array]:
        """Return the sum and the count of the values over a's sites, (point, site, resample)."""
        no_pairs = np.empty(0, np.intp)
        block = self._standardised(Block(a, b, no_pairs, no_pairs, trials))
        total, count = super().seed_sums(block.a, block.b, trials)
        if not self.with_recorded:
            return total, count
        more = Resampled(self.base, replace(self.design, count=0)).seed_sums(a, b, trials)
        return np.concatenate([total, more[0]], -1), np.concatenate([count, more[1]], -1)

    def _standardised(self, block: Block) -> Block:
        first, second = (rows[0] for rows in self.design.rows(block.trials))
        one, other = block.trials.strata[first], block.trials.strata[second]
        strata = tuple((first[one == s], second[other == s]) for s in np.intersect1d(one, other))
        if not strata:
            return block
        return self.base.standardised(block, Conditions(strata, self.design.root, self.spikes))


def relabellings(plan: Plan, design: Relabel) -> tuple[xr.DataArray, Any]:
    """Return the distribution to test, and the difference as recorded."""
    if (job := plan.job) is None:
        values = plan.distribution(design)
        return values, values.data[..., 0]
    changes = job.statistic.standardising_changes_value(stratified=bool(job.groups.within))
    counted = job.recording.is_spikes or bool(getattr(job.source, "counts_for", None))
    statistic = Relabelled(job.statistic, design, counted and not job.recording.is_rate, changes)
    values = (
        replace(job, statistic=statistic, compared=design.first).graph().transpose(..., RESAMPLE)
    )
    if not changes:
        return values, values.data[..., 0]
    tested = values.isel({RESAMPLE: slice(-1)})
    both = values.data.rechunk({-1: -1})
    meta = np.empty((0,) * both.ndim, both.dtype)
    milder = both.map_blocks(_milder, chunks=(*both.chunks[:-1], tested.shape[-1:]), meta=meta)
    return tested.copy(deep=False, data=milder), both[..., -1]


def _milder(block: Array) -> Array:
    """Test the standardised or the recorded difference, whichever is nearer to the null's mean.

    A change of rate may leave the measure as it is and so move the thinned one, or the other way
    round. A change of coupling moves both, and to the same side.
    """
    result, null = block[..., :-1].copy(order="K"), block[..., 1:-1]
    known = np.isfinite(null)
    mean = null.sum(axis=-1, where=known) / np.maximum(known.sum(axis=-1), 1)
    ends = block[..., 0], block[..., -1]
    result[..., 0] = np.clip(mean, np.minimum(*ends), np.maximum(*ends))
    return result
