"""A checked plan for one pairwise analysis, and the labelled result of running it."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ParamSpec

import numpy as np
import xarray as xr

from xsync.engine.contract import Source, Statistic, missing_value
from xsync.engine.evaluate import Evaluator
from xsync.engine.graphs.routes import pairwise_graph
from xsync.engine.memory.budget import Budget
from xsync.engine.memory.tiles import in_memory, is_lazy
from xsync.engine.missing.blank_results import Diagnosis, explained
from xsync.engine.missing.trials_used import holds_nan, sites_used, trials_used, with_trials_used
from xsync.engine.samples import Samples
from xsync.model.bad_sites import bad_sites
from xsync.model.errors import refusal
from xsync.model.groups import Groups
from xsync.model.layout import Layout, SeedMap, TraceMap
from xsync.model.recording import Recording
from xsync.model.results import REVERSAL, labelled, layout_coordinates, scalar_coordinates
from xsync.progress import with_progress

P = ParamSpec("P")

SHARED_PARAMETERS = """\
pairs
    Only these pairs of labels, in this order. By default, each unordered pair once.
seed
    A boolean mask or a list of labels. Gives a map: the measure from the seed (a) to every
    site (b), averaged over the seed's sites. It may also be a trace: a DataArray over the
    recording's ``time`` (and ``trial``), such as a region's mean or running speed.
regions
    ``{name: mask or labels}``, or the name of a site coordinate. Gives each region's seed map
    averaged over itself and over every later region.
by
    Trial coordinate(s). Gives a separate result for each value.
within
    Trial coordinate(s). Predictors and centring stay inside each value; sums are then pooled.
var
    The variable of a Dataset, if several fit."""


@dataclass(frozen=True)
class Job:
    """Everything that a pairwise result depends on."""

    name: str
    recording: Recording
    layout: Layout
    groups: Groups
    source: Source
    statistic: Statistic
    #: How the value for (b, a) follows from (a, b): same, lag, negate, conjugate or none.
    reversal: str
    attrs: dict[str, Any]
    coords: dict[str, xr.Variable] = field(default_factory=dict)
    #: Applied to the labelled lazy result, as for the mean over a band.
    finish: Callable[[xr.DataArray], xr.DataArray] | None = None
    #: Warns of a failed assumption. It returns the result, which for lazy input does the warning.
    check: Callable[["Job", xr.DataArray], xr.DataArray] | None = None
    #: Whether each trial is of the first of two conditions that a test keeps apart.
    compared: tuple[bool, ...] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.layout, TraceMap) and isinstance(self.source, Samples):
            vars(self).update(source=self.source.beside(self.layout.trace))

    @property
    def lazy(self) -> bool:
        """Whether the input, and so the result, belongs to Dask."""
        traces = [self.layout.trace] if isinstance(self.layout, TraceMap) else []
        return any(is_lazy(signal.array.data) for signal in (self.recording, *traces))

    def values(self) -> Any:
        """Return a Dask array (*groups, step, point, pair or *sites, *tail)."""
        layout, budget = self.layout, Budget.current(lazy=self.lazy)
        evaluator = Evaluator(self.source, self.statistic, self.groups.largest, budget)
        values = pairwise_graph(self.recording, evaluator, layout, self.groups, self.name)
        return self._without_bad_sites(values, layout) if isinstance(layout, SeedMap) else values

    def graph(self) -> xr.DataArray:
        """Return the result as a Dask array, whatever the input."""
        layout, source, values = self.layout, self.source, self.values()
        by, tail = tuple(self.groups.labels), tuple(self.statistic.tail)
        values = values[
            (slice(None),) * len(by) + tuple(slice(None) if d else 0 for d in source.dims)
        ]
        grid = tuple(dim for dim in source.dims if dim)
        sites = self.recording.site_dims if isinstance(layout, SeedMap) else ("pair",)
        dims = (*by, *grid, *sites, *tail)
        if len(set(dims)) < len(dims):
            fix = "Rename the coordinate or site dimension that clashes."
            raise refusal("distinct names for the result's dimensions", str(dims), fix)
        coords = {
            **scalar_coordinates(self.recording.array),
            **layout_coordinates(self.recording, layout, self.reversal),
            **self.groups.coordinates(),
            **source.coordinates(),
            **self.coords,
        }
        result = labelled(values, dims, coords, self.name, self._attributes())
        inner = (*sorted(grid), *tail)
        result = result.transpose(
            *by, *((*inner, *sites) if "pair" not in sites else (*sites, *inner))
        )
        result = self.finish(result) if self.finish else result
        return self.check(self, result) if self.check else result

    def _without_bad_sites(self, values: Any, layout: SeedMap) -> Any:
        """Put NaN at the bad sites of a map (..., *sites, *tail), unless they are its seed."""
        bad = bad_sites(self.recording)
        bad[layout.seed] = False
        if not bad.any():
            return values
        bad = bad.reshape(self.recording.site_shape + (1,) * len(self.statistic.tail))
        return np.where(bad, values.dtype.type(missing_value(values.dtype)), values)

    def _attributes(self) -> dict[str, Any]:
        seed = self.layout.seed if isinstance(self.layout, SeedMap) else None
        return {
            **self.attrs,
            **self.groups.attributes(),
            "seed_size": None if seed is None else max(1, len(seed)),
            REVERSAL: self.reversal,
        }

    def run(self) -> xr.DataArray:
        """Return the result: lazy for lazy input, computed otherwise."""
        result = self.graph()
        if not self.lazy:
            result = result.copy(deep=False, data=in_memory(result.data))
        return self.reported(result)

    def reported(self, result: xr.DataArray) -> xr.DataArray:
        """Give a result the trials behind each value, and warn if it is all NaN."""
        if self.lacks_samples():
            result = with_trials_used(result, self.trials_used(), self.groups)
        return explained(result, self.diagnosis())

    def lacks_samples(self) -> bool:
        """Whether the input is in memory and holds NaN."""
        return holds_nan(self.recording, self.layout)

    def trials_used(self) -> xr.Variable:
        """Count the trials behind each pair or site of the result; lazily for lazy input."""
        return trials_used(self.recording, self.source, self.groups, self.layout)

    def diagnosis(self) -> Diagnosis:
        """Return what finds the reasons for a result without any value."""
        sites = sites_used(self.recording, self.layout)
        return Diagnosis(self.recording, self.source.whole_trial, sites)


#: The function that plans each public measure, for those who run its plan in other ways.
PLANNERS: dict[Callable[..., Any], Callable[..., Job]] = {}


def measure(plan: Callable[P, Job], shared: str = SHARED_PARAMETERS) -> Callable[P, xr.DataArray]:
    """Make a public measure of a function that checks its arguments and returns a ``Job``.

    ``{shared}`` in the docstring stands for the parameters that all measures have.
    """

    @with_progress
    @functools.wraps(plan)
    def run(*args: P.args, **kwargs: P.kwargs) -> xr.DataArray:
        return plan(*args, **kwargs).run()

    signature = inspect.signature(plan).replace(return_annotation=xr.DataArray)
    run.__signature__ = signature  # type: ignore[attr-defined]
    run.__annotations__ = {**plan.__annotations__, "return": xr.DataArray}
    run.__doc__ = (inspect.getdoc(plan) or "").replace("{shared}", shared)
    PLANNERS[run] = plan
    return run
