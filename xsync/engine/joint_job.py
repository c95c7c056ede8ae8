"""Plans of measures that need further sites beside a pair's own, and give several quantities."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.evaluate import Evaluator
from xsync.engine.graphs.joint_graph import Company, joint_graph
from xsync.engine.job import PLANNERS, Job, P
from xsync.engine.memory.budget import Budget
from xsync.engine.missing.blank_results import Diagnosis
from xsync.engine.missing.trials_used import at_sites, holds_nan, sites_used, trials_used
from xsync.model.errors import listing, one_of, refusal
from xsync.model.layout import ListedPairs, SeedMap
from xsync.model.recording import Recording
from xsync.model.results import REVERSAL, with_reversal
from xsync.model.sites import Index
from xsync.progress import with_progress

QUANTITY = "_quantity"


@dataclass(frozen=True)
class JointJob(Job):
    """A job whose statistic also gets the sites of ``company``."""

    company: Company = field(kw_only=True)
    #: What is read. If pairs are of regions, ``recording`` has just one site to stand for each.
    whole: Recording = field(kw_only=True)

    @classmethod
    def of(cls, job: Job, company: Company, whole: Recording | None = None) -> "JointJob":
        """Extend a job. Its coefficients get double precision, since matrices are inverted."""
        source: Any = job.source
        source = replace(source, dtype=np.result_type(source.dtype, float))
        fields = {**vars(job), "source": source}
        return cls(**fields, company=company, whole=whole or job.recording)

    def values(self) -> Any:
        """Return a Dask array (*groups, step, point, pair or *sites, *tail)."""
        layout, budget = self.layout, Budget.current(lazy=self.lazy)
        evaluator = Evaluator(self.source, self.statistic, self.groups.largest, budget)
        values = joint_graph(self.whole, evaluator, layout, self.company, self.groups, self.name)
        return self._without_bad_sites(values, layout) if isinstance(layout, SeedMap) else values

    def lacks_samples(self) -> bool:
        """Whether the input is in memory and holds NaN."""
        sites = self._sites()
        return super().lacks_samples() or holds_nan(self.whole, ListedPairs(sites, sites))

    def trials_used(self) -> xr.Variable:
        """Count the trials that a pair's sites and their company all have."""
        company, array = self.company, self.recording.array
        if company.members:
            gaps = np.stack([self._gaps(sites, lenient=True) for sites in company.members], -1)
            array = array.copy(data=np.where(gaps, np.float32(np.nan), np.float32(0)))
        elif len(company.given):
            gaps = self._gaps(company.given, lenient=company.every)
            gaps = gaps.reshape(*gaps.shape, *(1,) * (array.ndim - 2))
            array = array.copy(data=np.where(gaps, np.float32(np.nan), array.data))
        recording = replace(self.recording, array=array)
        return trials_used(recording, self.source, self.groups, self.layout)

    def diagnosis(self) -> Diagnosis:
        """Return what finds the reasons for a result without any value."""
        return Diagnosis(self.whole, self.source.whole_trial, self._sites())

    def _sites(self) -> Index:
        return np.sort(self.company.columns(sites_used(self.recording, self.layout)))

    def _gaps(self, sites: Index, *, lenient: bool) -> Any:
        """Return which (trial, time) any site lacks; if ``lenient``, any that was recorded."""
        missing = at_sites(self.whole, sites, np.isnan)
        if not lenient:
            return missing.any(axis=2)
        lost = missing.any(axis=1) if self.source.whole_trial else missing.all(axis=1)
        absent = lost.all(axis=0)
        return (missing & ~absent).any(axis=2) | absent.all()


@dataclass(frozen=True)
class Quantity:
    """One variable of a measure that gives several."""

    long_name: str
    units: str = "1"
    reversal: str = "same"


def chosen(quantities: Mapping[str, Quantity], quantity: str | None) -> tuple[str, ...]:
    """Check ``quantity=``, and return the names of the variables to compute."""
    if quantity is None:
        return tuple(quantities)
    one_of("quantity", quantity, quantities)
    return (quantity,)


def require_one_quantity(job: Job) -> None:
    """Refuse to resample several quantities at once."""
    if QUANTITY in job.statistic.tail:
        names = vars(job.statistic)["quantities"]
        fix = f"Name one, as in quantity={names[0]!r}."
        raise refusal(f"one quantity of {job.name} to resample", listing(names), fix)


def several(
    quantities: Mapping[str, Quantity], shared: str = ""
) -> Callable[[Callable[P, Job]], Callable[P, Any]]:
    """Like ``measure``, for a Dataset of quantities, or the one that ``quantity=`` names."""
    described = {name: dict(vars(quantity)) for name, quantity in quantities.items()}

    def decorate(plan: Callable[P, Job]) -> Callable[P, Any]:
        @functools.wraps(plan)
        def labelled(*args: P.args, **kwargs: P.kwargs) -> Job:
            job, name = plan(*args, **kwargs), kwargs.get("quantity")
            if name is None:
                return replace(job, reversal=next(iter(quantities.values())).reversal)
            # Alone, a quantity has no partner to swap with.
            rule = quantities[str(name)].reversal.replace("swap", "none")
            attrs = {**job.attrs, **described[str(name)]}
            return replace(job, name=str(name), reversal=rule, attrs=attrs)

        @with_progress
        @functools.wraps(plan)
        def run(*args: P.args, **kwargs: P.kwargs) -> Any:
            table = labelled(*args, **kwargs).run()
            if QUANTITY not in table.dims:
                return table
            variables = {
                name: table.isel({QUANTITY: i}).assign_attrs(own)
                for i, (name, own) in enumerate(described.items())
            }
            attrs = {k: v for k, v in table.attrs.items() if k not in ("units", REVERSAL)}
            return with_reversal(xr.Dataset(variables, attrs=attrs))

        returned = xr.Dataset | xr.DataArray
        run.__signature__ = inspect.signature(plan).replace(return_annotation=returned)  # type: ignore[attr-defined]
        run.__annotations__ = {**plan.__annotations__, "return": returned}
        run.__doc__ = (inspect.getdoc(plan) or "").replace("{shared}", shared)
        PLANNERS[run] = labelled
        return run

    return decorate
