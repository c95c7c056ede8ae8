"""Several measures from one transform."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.job import PLANNERS, Job
from xsync.engine.joint_job import JointJob
from xsync.engine.streams.meeting import Shared
from xsync.engine.streams.over_time import OverTime
from xsync.engine.streams.tally import Sums, Tally
from xsync.model.errors import listing, refusal
from xsync.model.groups import Names, Trials
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data
from xsync.model.results import REVERSAL, flat_attributes, with_reversal
from xsync.model.sites import Index, Sites
from xsync.progress import with_progress
from xsync.spectral.band_mean import in_band
from xsync.transforms.band import Bands
from xsync.transforms.transform import Transform

Measure: TypeAlias = str | Callable[..., xr.DataArray]
USUAL = ("coherence", "imaginary_coherence", "plv", "ppc", "pli", "wpli")
_COLUMN = "_column"


@dataclass(frozen=True)
class Together(Statistic):
    """Statistics side by side in real columns; a complex one takes two."""

    members: tuple[Statistic, ...]

    @property
    def columns(self) -> list[slice]:
        """The columns of each member."""
        widths = [1 + (m.dtype(np.dtype(complex)).kind == "c") for m in self.members]
        return [
            slice(end - n, end) for n, end in zip(widths, np.cumsum(widths).tolist(), strict=True)
        ]

    @property
    def tail(self) -> dict[str, int]:
        """The columns."""
        return {_COLUMN: self.columns[-1].stop}

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return the real type of the coefficients' precision."""
        return np.finfo(features).dtype

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return the most that a member needs, and room for the columns."""
        return max(m.pair_bytes(n_trials, depth) for m in self.members) + 8 * self.tail[_COLUMN]

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether any member has an estimate."""
        return any(member.enough(trials, depth) for member in self.members)

    def pairs(self, block: Block) -> Array:
        """Return (point, pair, column)."""
        result: Array = self.blanks(block, 1)[0]
        for member, columns in zip(self.members, self.columns, strict=True):
            if member.enough(block.trials, block.a.shape[2]):
                values = member.pairs(block)
                result[..., columns.start] = values.real
                if values.dtype.kind == "c":
                    result[..., columns.start + 1] = values.imag
        return result


@dataclass(frozen=True)
class _Tallies(Tally):
    """The same along time; its sums are those of each member."""

    members: tuple[Tally, ...]
    together: Together

    @property
    def tail(self) -> dict[str, int]:
        return self.together.tail

    def pair_bytes(self, features: np.dtype[Any], gaps: bool) -> int:
        return sum(member.pair_bytes(features, gaps) for member in self.members)

    def sums(self, shared: Shared) -> Sums:
        return tuple(member.sums(shared) for member in self.members)

    def joined(self, earlier: Sums, later: Sums) -> Sums:
        return tuple(m.joined(*two) for m, *two in zip(self.members, earlier, later, strict=True))

    def finish(self, sums: Sums, points: Index) -> Array:
        found = []
        for member, own in zip(self.members, sums, strict=True):
            values = member.finish(own, points)
            found += [values.real, values.imag] if values.dtype.kind == "c" else [values]
        return np.stack(found, axis=-1)


@with_progress
def connectivity(
    data: Data,
    transform: Transform,
    measures: Iterable[Measure] | Mapping[str, Measure] = USUAL,
    *,
    over: str = "trial",
    band: Bands | None = None,
    remove_evoked: bool = False,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> xr.Dataset:
    """Several spectral measures at once, from one transform of the recording.

    Each variable equals the result of that measure's own function. ``phase_slope_index`` arranges
    the coefficients differently and transforms again, as does a measure with its own ``over``.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform
        ``Fourier``, ``Multitaper``, ``Morlet`` or ``Hilbert``.
    measures
        Spectral measures or their names, or ``{variable name: measure}``. Give one an option of its
        own with ``functools.partial(xsync.wpli, debiased=True)``.
    over, band, remove_evoked, pairs, seed, regions, by, within, var
        As for ``coherence``; they hold for all the measures.

    Returns
    -------
    A Dataset with one variable for each measure.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(coherence=0.6, rng=0)
    >>> result = lfp.sync.connectivity(xsync.Multitaper(), [xsync.coherence, "wpli"], band=(25, 35))
    >>> list(result), dict(result.sizes)
    (['coherence', 'wpli'], {'pair': 6})
    """
    sites = {"pairs": list(pairs) if isinstance(pairs, Iterable) else pairs, "seed": seed}
    shared: dict[str, Any] = {"transform": transform, "band": band, "remove_evoked": remove_evoked}
    shared |= {**sites, "regions": regions, "by": by, "within": within, "var": var}
    if transform is None:
        fix = "The measures' defaults differ; pass one, such as xsync.Multitaper()."
        raise refusal("a transform", "None", fix)
    planners = _planners(measures, shared)
    own = {name: plan.keywords.get("over", over) for name, plan in planners.items()}
    jobs = {name: plan(data, **shared, over=own[name]) for name, plan in planners.items()}
    alike = {
        n: job for n, job in jobs.items() if own[n] == over and job.name != "phase_slope_index"
    }
    alike = {name: job for name, job in alike.items() if not isinstance(job, JointJob)}
    found = _run_together(alike, band) if alike else {}
    found |= {name: job.run() for name, job in jobs.items() if name not in alike}
    coords: dict[Any, xr.Variable] = {}
    for result in found.values():
        coords = {name: c.variable for name, c in result.coords.items()} | coords
    attrs = [result.attrs.items() for result in found.values()]
    common = {k: v for k, v in attrs[0] if all((k, v) in other for other in attrs)}
    common = {k: v for k, v in common.items() if k not in ("long_name", "units", REVERSAL)}
    return with_reversal(xr.Dataset({name: found[name].variable for name in jobs}, coords, common))


def _run_together(jobs: dict[str, Job], band: Bands | None) -> dict[str, xr.DataArray]:
    together = Together(tuple(job.statistic for job in jobs.values()))
    rules = {job.reversal for job in jobs.values()}
    statistic: Statistic = together
    if along := [member for member in together.members if isinstance(member, OverTime)]:
        statistic = replace(along[0], tally=_Tallies(tuple(m.tally for m in along), together))
    table = replace(
        next(iter(jobs.values())),
        name="connectivity",
        statistic=statistic,
        reversal=rules.pop() if len(rules) == 1 else "none",
        attrs={},
        finish=in_band(band),
    ).run()
    found = {}
    for (name, job), columns in zip(jobs.items(), together.columns, strict=True):
        first = table.isel({_COLUMN: columns.start})
        values = first.data
        if columns.stop - columns.start == 2:
            values = values + 1j * table.isel({_COLUMN: columns.start + 1}).data
        found[name] = first.copy(deep=False, data=values)
        found[name].attrs = {**flat_attributes(job.attrs), **table.attrs, REVERSAL: job.reversal}
    return found


def _planners(measures: Any, shared: Mapping[str, Any]) -> dict[str, functools.partial[Job]]:
    """Return what plans each variable."""
    known = {
        function.__name__: (function, plan)
        for function, plan in PLANNERS.items()
        if set(shared) <= set(inspect.signature(plan).parameters)
        and plan.__module__.startswith("xsync.spectral.pairwise")
    }
    if isinstance(measures, str) or not isinstance(measures, Iterable):
        measures = [measures]
    named = measures.items() if isinstance(measures, Mapping) else [(None, m) for m in measures]
    found: dict[str, functools.partial[Job]] = {}
    for key, measure in named:
        options = measure.keywords if isinstance(measure, functools.partial) else {}
        function = measure.func if isinstance(measure, functools.partial) else measure
        name = next((n for n, (f, _) in known.items() if function in (n, f)), None)
        if name is None:
            shown = getattr(function, "__name__", function)
            raise refusal(f"measures among {listing(known)}", repr(shown), "Pick from these.")
        if clashing := set(options) & set(shared):
            fix = "Pass it to connectivity itself; it holds for all the measures."
            raise refusal(f"only options of {name} itself in its partial", listing(clashing), fix)
        if str(key or name) in found:
            fix = "Name each, as in measures={'plain': ..., 'debiased': ...}."
            raise refusal("distinct names for the measures", f"{name!r} twice", fix)
        found[str(key or name)] = functools.partial(known[name][1], **options)
    if not found:
        raise refusal("at least one measure", "none", "Write measures=[xsync.coherence, ...].")
    return found
