"""A measure's values in every resample, as a lazy array that is never held whole."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.job import PLANNERS, Job
from xsync.engine.joint_job import require_one_quantity
from xsync.engine.memory.tiles import is_lazy
from xsync.model.errors import listing, refusal
from xsync.model.groups import Groups, make_groups
from xsync.model.layout import ListedPairs, RegionPairs, SeedMap
from xsync.model.recording import Data, with_labels_loaded
from xsync.stats.designs import Design, Repair
from xsync.stats.own_measure import own_distribution, own_options, require_real
from xsync.stats.resampled import Resampled

Measure = Callable[..., Any]


@dataclass(frozen=True)
class Plan:
    """A measure with its keywords, checked against a recording."""

    data: Data
    function: Measure
    options: dict[str, Any]
    groups: Groups
    #: The engine's plan for a built-in measure.
    job: Job | None

    @classmethod
    def of(cls, data: Data, function: Measure, options: dict[str, Any]) -> "Plan":
        """Check the arguments."""
        require_trials(data)
        while isinstance(function, partial) and not function.args:
            options, function = {**function.keywords, **options}, function.func
        if not callable(function):
            fix = "Pass the function itself, such as xsync.plv, and its arguments as keywords."
            raise refusal("a measure as a function", type(function).__name__, fix)
        planner = next((plan for known, plan in PLANNERS.items() if known is function), None)
        if planner is None:
            groups = make_groups(trial_labels(data), options.get("by"), options.get("within"))
            return cls(data, function, own_options(function, options), groups, None)
        job = planner(data, **options)
        require_one_quantity(job)
        require_real(job.statistic.dtype(job.source.dtype))
        return cls(data, function, options, job.groups, job)

    @property
    def lazy(self) -> bool:
        """Whether the input, and so the result, belongs to Dask."""
        if self.job:
            return self.job.lazy
        arrays = self.data.data_vars.values() if isinstance(self.data, xr.Dataset) else [self.data]
        return any(is_lazy(array.data) for array in arrays)

    def distribution(self, design: Design) -> xr.DataArray:
        """Return the measure with a last dimension ``resample``, in one chunk."""
        if self.job is None:
            return own_distribution(self.data, self.function, self.options, self.groups, design)
        if isinstance(design, Repair):
            return _shuffled(self.job, design)
        return _graph(self.job, design)

    def reported(self, values: xr.DataArray) -> xr.DataArray:
        """Give resamples the trials behind each value, and a warning if all are NaN."""
        return values if self.job is None else self.job.reported(values)


def require_trials(data: Data) -> None:
    """Refuse what has no trials to resample."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        fix = "Call it as data.sync.bootstrap(xsync.plv, ...)."
        raise refusal("a Dataset or DataArray before the measure", type(data).__name__, fix)
    if "trial" not in data.dims:
        fix = "Cut the recording into trials or segments first."
        raise refusal("several trials to resample", f"dimensions {listing(data.dims)}", fix)


def trial_labels(data: Data) -> xr.DataArray:
    """Return the trial coordinates, with those read that were lazy."""
    return with_labels_loaded(data["trial"], data)


def _graph(job: Job, design: Design) -> xr.DataArray:
    result = replace(job, statistic=Resampled(job.statistic, design)).graph()
    return result.transpose(..., "resample")


def _shuffled(job: Job, design: Repair) -> xr.DataArray:
    """Leave out a site's pairing with itself, which shuffling would always break."""
    if job.statistic.of_one_site:
        return _graph(job, design)
    layout = job.layout
    if isinstance(layout, SeedMap | RegionPairs):
        job = replace(job, layout=replace(layout, with_self=False))
    result = _graph(job, design)
    if isinstance(layout, ListedPairs) and (layout.a == layout.b).any():
        return _where(layout.a != layout.b, result, np.nan)
    if isinstance(layout, RegionPairs):
        members, (a, b) = layout.members, np.triu_indices(len(layout.names))
        apart = [not np.isin(members[i], members[j]).any() for i, j in zip(a, b, strict=True)]
        return _where(apart, result, _graph(job, replace(design, swaps=True)))
    return result


def _where(pairs: Any, result: xr.DataArray, other: Any) -> xr.DataArray:
    mask = np.reshape(pairs, [-1 if dim == "pair" else 1 for dim in result.dims])
    return result.copy(data=np.where(mask, result.data, getattr(other, "data", other)))
