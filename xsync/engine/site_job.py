"""The job of a measure of each site with itself, which can be resampled like that of a pair."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.evaluate import Evaluator
from xsync.engine.graphs.features import Side
from xsync.engine.graphs.site_graph import SiteStep, site_graph
from xsync.engine.job import Job
from xsync.engine.memory.budget import Budget
from xsync.engine.missing.trials_used import trials_used
from xsync.model.groups import Trials
from xsync.model.layout import SeedMap
from xsync.model.recording import Data, Recording, as_recording
from xsync.model.sites import Index

ONLY_SITE = "_only_site"


@dataclass(frozen=True)
class EachSite(SeedMap):
    """A map in which every site is its own seed."""

    seed: Index = field(default_factory=lambda: np.empty(0, np.intp))


def with_any_sites(data: Data, var: str | None) -> Recording:
    """Check a recording that may be one bare signal, which then gets the site ``ONLY_SITE``."""
    recording = as_recording(data, var, sites=False)
    if recording.site_dims:
        return recording
    return replace(recording, array=recording.array.expand_dims(ONLY_SITE, -1))


class _Diagonal(Evaluator):
    """An evaluator for as many pairs as there are sites."""

    def batch(self, n_a: int, n_b: int) -> int:
        return max(1, self.budget.batch // (n_a * (2 * self.site_bytes + self.pair_bytes)))


@dataclass(frozen=True)
class _WithItself(SiteStep):
    """A statistic of each site paired with itself; its tail takes the place of the depth."""

    evaluator: Evaluator

    def shape(self, n_trials: int, depth: int) -> tuple[int, int]:
        return 1, math.prod(self.evaluator.tail)

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        return self.evaluator.dtype

    def __call__(self, features: Array, trials: Trials) -> Array:
        flat, sites = features.reshape(-1, *features.shape[2:]), np.arange(features.shape[-1])
        valid = np.asarray(~np.isnan(flat).any(axis=2))
        side = Side(flat, None if valid.all() else valid)
        values = self.evaluator(side, side, sites, sites, trials)
        return values.reshape(*features.shape[:2], 1, len(sites), -1).swapaxes(3, 4)


class SiteJob(Job):
    """A job with the layout ``EachSite``, whose result has the sites' own dimensions."""

    def values(self) -> Any:
        """Return a Dask array (*groups, step, point, *sites, *tail), NaN at bad sites."""
        groups, budget = self.groups, Budget.current(lazy=self.lazy)
        evaluator = _Diagonal(self.source, self.statistic, groups.largest, budget)
        values = site_graph(self.recording, self.source, _WithItself(evaluator), groups, self.name)
        axis = len(groups.shape) + 2
        values = np.moveaxis(values[(slice(None),) * axis + (0,)], axis, -1)
        values = values.reshape(*values.shape[:-1], *evaluator.tail)
        return self._without_bad_sites(values, EachSite())

    def graph(self) -> xr.DataArray:
        """Return the result as a Dask array, whatever the input."""
        result = super().graph().isel({ONLY_SITE: 0}, drop=True, missing_dims="ignore")
        del result.attrs["seed_size"]
        return result

    def trials_used(self) -> xr.Variable:
        """Count the trials behind each site."""
        counts = trials_used(self.recording, self.source, self.groups)
        return counts.isel({ONLY_SITE: 0}, missing_dims="ignore")
