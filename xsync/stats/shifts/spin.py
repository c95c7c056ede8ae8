"""A null in which the measure itself turns each trial, without a second transform."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Block
from xsync.engine.job import Job
from xsync.model.groups import Trials
from xsync.model.sites import Index
from xsync.stats.designs import Repair
from xsync.stats.resampled import RESAMPLE, Resampled


@dataclass(frozen=True)
class Spin(Repair):
    """Each trial keeps its partner, and is turned by its own uniform share of a circle."""

    #: Whether the user left the choice of the null to us.
    wary: bool = False

    def _draw(self, keys: Array, trials: Trials) -> tuple[Index, ...]:
        return (np.broadcast_to(np.arange(len(trials)), keys.shape),)

    def distribution(self, job: Job) -> xr.DataArray:
        """Run a job whose statistic has ``rotated``."""
        return replace(job, statistic=_Spun(job.statistic, self)).graph().transpose(..., RESAMPLE)


@dataclass(frozen=True)
class _Spun(Resampled):
    design: Spin

    def pairs(self, block: Block) -> Array:
        turns = self.design.keys(block.trials)
        turns[0] = 0
        return np.moveaxis(self.base.rotated(block, turns, wary=self.design.wary), 0, -1)
