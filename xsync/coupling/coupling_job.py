"""Which units meet which channels, and the labels of the result."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.coupling.joint_recording import Choice, Sides
from xsync.engine.job import Job, P, measure
from xsync.engine.missing.blank_results import Diagnosis
from xsync.engine.missing.trials_used import holds_nan
from xsync.model.bad_sites import bad_sites, good_sites, select_good, warn_of_named
from xsync.model.errors import listing, refusal
from xsync.model.layout import MAX_PAIRS, ListedPairs, Pairs
from xsync.model.recording import Recording
from xsync.model.results import REVERSAL, SITE_AXIS, label_pairs, layout_coordinates, storable
from xsync.model.sites import Index, Sites, locate, named, per_site, site_coordinates
from xsync.model.traces import alone, is_trace

_SHARED = """\
spikes, field
    Each a variable's name, or another xarray object. By default the spikes are the variable called
    ``spikes`` or with a ``unit`` dimension, and the field is the other signal. Their sampling
    rates may differ.
remove_evoked
    First subtract the mean of the group's trials.
pairs
    Only these (unit, channel), by label. By default every unit with every channel.
seed
    A boolean mask or a list of units. Gives a map over the field's sites, averaged over the units.
    A trace of counts over ``time`` (and ``trial``), such as a sum of units, replaces the spikes.
regions
    The name of a site coordinate that both have. Averages over the units of each region (a) with
    the channels of each region (b).
by
    Trial coordinate(s). Gives a separate result for each value.
within
    Trial coordinate(s). Centring and resampling stay inside each value; sums are then pooled."""


def coupling_measure(plan: Callable[P, Job]) -> Callable[P, xr.DataArray]:
    """Like ``measure``, with the ``{shared}`` parameters of spike-field measures."""
    return measure(plan, _SHARED)


def trace_as_unit(spikes: Choice, seed: Sites | None) -> tuple[Choice, Sites | None]:
    """Return ``spikes=`` and ``seed=`` with a trace as the only unit."""
    if not is_trace(seed):
        return spikes, seed
    if spikes is not None:
        raise refusal("spikes= or a trace in seed=", "both", "The trace is the spike train.")
    labels = [name for name, c in alone(seed).coords.items() if not c.ndim]
    return alone(seed).drop_vars(labels).rename("spikes").expand_dims(unit=[0], axis=-1), [0]


@dataclass(frozen=True)
class Meeting:
    """The pairs to compute, and how they are averaged and labelled."""

    unit: Index
    channel: Index
    coords: dict[str, xr.Variable]
    #: For each value of the result, its pairs along the dimension ``member``, padded with -1.
    members: xr.Variable | None = None

    @classmethod
    def of(cls, sides: Sides, pairs: Pairs | None, seed: Sites | None, regions: Any) -> "Meeting":
        """Check the three ways to choose sites, of which at most one may be used."""
        options = {"pairs=": pairs, "seed=": seed, "regions=": regions}
        if len(given := [name for name, value in options.items() if value is not None]) > 1:
            expected = "at most one of pairs=, seed= and regions="
            raise refusal(expected, " and ".join(given), "Make one call for each.")
        if pairs is not None:
            unit, channel = _listed(sides, pairs)
            return cls(unit, channel, _pair_labels(sides, unit, channel, listed=True))
        field = sides.field
        channels = good_sites(field, np.arange(field.n_sites), "the field")
        if seed is None:
            units = good_sites(sides.spikes, np.arange(sides.spikes.n_sites), "the spikes")
        else:
            units = select_good(sides.spikes, seed, "seed=")
        if (total := len(units) * len(channels)) > MAX_PAIRS:
            fix = "Select fewer sites, or list pairs with pairs=."
            raise refusal(f"at most {MAX_PAIRS:,} pairs", f"{total:,}", fix)
        unit, channel = np.repeat(units, len(channels)), np.tile(channels, len(units))
        if seed is not None:
            slots = np.full((len(units), field.n_sites), -1)
            slots[:, channels] = np.arange(total).reshape(len(units), -1)
            table = slots.reshape(-1, *field.site_shape)
            coords = {name: storable(v) for name, v in site_coordinates(field).items()}
            return cls(unit, channel, coords, xr.Variable(("member", *field.site_dims), table))
        if regions is not None:
            return cls(unit, channel, *_regions(sides, regions))
        return cls(unit, channel, _pair_labels(sides, unit, channel, listed=False))

    def labelled(self, result: xr.DataArray) -> xr.DataArray:
        """Replace the joined recording's site numbers, after any averaging."""
        result = result.drop_vars([name for name, c in result.coords.items() if "pair" in c.dims])
        if self.members is not None:
            values: Any = result.variable.isel(pair=self.members)
            values = values.where(self.members >= 0)
            count = values.count("member")
            mean = values.sum("member") / count.where(count > 0).astype(values.dtype)
            if "pair" not in mean.dims:
                mean = mean.transpose(..., *self.members.dims[1:])
            result = xr.DataArray(mean.data, result.coords, mean.dims, result.name, result.attrs)
        return result.assign_coords(self.coords)


def _listed(sides: Sides, pairs: Any) -> tuple[Index, Index]:
    items: list[Any] = list(pairs) if hasattr(pairs, "__iter__") else []
    if not items or not all(
        hasattr(i, "__len__") and not isinstance(i, str) and len(i) == 2 for i in items
    ):
        fix = "Write pairs=[(unit, channel), ...], also for a single pair."
        raise refusal("a list of pairs of labels", listing(items or [pairs]), fix)
    units, channels = zip(*items, strict=True)
    unit, channel = locate(sides.spikes, units, "pairs="), locate(sides.field, channels, "pairs=")
    warn_of_named(sides.spikes, unit, "pairs=")
    warn_of_named(sides.field, channel, "pairs=")
    return unit, channel


def _pair_labels(
    sides: Sides, unit: Index, channel: Index, *, listed: bool
) -> dict[str, xr.Variable]:
    found: dict[str, xr.Variable] = {}
    for end, recording, index in (("_a", sides.spikes, unit), ("_b", sides.field, channel)):
        both = layout_coordinates(recording, ListedPairs(index, index), "none")
        found |= {name: variable for name, variable in both.items() if name.endswith(end)}
    labels = label_pairs(found, listed=listed)
    a, b = sides.spikes.site_dims, sides.field.site_dims
    if a != b:
        for variable in found.values():
            variable.attrs = {
                k: v for k, v in variable.attrs.items() if k not in (SITE_AXIS, REVERSAL)
            }
        if len(a) == len(b) == 1:
            # One name for both sides lets ``pair(unit, channel)`` find them.
            for end, dim in (("_a", a[0]), ("_b", b[0])):
                found[f"site{end}"] = _identifying(found[dim + end].values)
    return found | {"pair": labels}


def _identifying(labels: Any) -> xr.Variable:
    return storable(xr.Variable("pair", labels, {SITE_AXIS: 0, REVERSAL: "none"}))


def _regions(sides: Sides, name: Any) -> tuple[dict[str, xr.Variable], xr.Variable]:
    both = (sides.spikes, sides.field)
    known = [key for key in site_coordinates(both[0]) if key in site_coordinates(both[1])]
    if not isinstance(name, str) or name not in known:
        expected = f"regions= to name a site coordinate of both spikes and field ({listing(known)})"
        fix = "Attach one to each, as in assign_coords(area=('unit', areas))."
        raise refusal(expected, repr(name) if isinstance(name, str) else type(name).__name__, fix)
    (a, names_a), (b, names_b) = (
        pd.factorize(per_site(side, site_coordinates(side)[name])[~bad_sites(side)], sort=True)
        for side in both
    )
    if not (len(names_a) and len(names_b)):
        raise refusal("at least one region on each side", "only NaN", f"Fill in {name!r}.")
    grid = list(np.ndindex(len(names_a), len(names_b)))
    members = [np.flatnonzero(np.outer(a == i, b == j)) for i, j in grid]
    table = np.full((max(map(len, members)), len(grid)), -1)
    for column, some in zip(table.T, members, strict=True):
        column[: len(some)] = some
    first, second = np.transpose(grid)
    coords = {"region_a": _identifying(names_a[first]), "region_b": _identifying(names_b[second])}
    coords["pair"] = label_pairs(coords, listed=False)
    return coords, xr.Variable(("member", "pair"), table)


@dataclass(frozen=True, kw_only=True)
class CouplingJob(Job):
    """A job on the joined recording, whose result speaks of units and channels again."""

    meeting: Meeting
    #: The input. The joined recording is always lazy, so that no copy of it is held whole.
    sides: Sides

    @classmethod
    def of(cls, job: Job, sides: Sides, meeting: Meeting) -> "CouplingJob":
        """Give a job its pairs."""
        given = {field.name: getattr(job, field.name) for field in fields(job)}
        given["layout"] = ListedPairs(meeting.unit, sides.spikes.n_sites + meeting.channel)
        return cls(**given, meeting=meeting, sides=sides)

    @property
    def lazy(self) -> bool:
        """Whether the input, and so the result, belongs to Dask."""
        return self.sides.lazy

    def graph(self) -> xr.DataArray:
        """Return the result as a Dask array, with the labels of units and channels."""
        return self.meeting.labelled(super().graph())

    def lacks_samples(self) -> bool:
        """Whether the input is in memory and holds NaN."""
        return not self.lazy and (holds_nan(self.sides.spikes) or holds_nan(self.sides.field))

    def trials_used(self) -> xr.Variable:
        """Count the trials behind each pair, and average as the result does."""
        counts = super().trials_used()
        counts = counts if self.lazy else counts.compute(scheduler="threads")
        if self.meeting.members is None:
            return counts
        used = xr.DataArray(counts)
        return self.meeting.labelled(used.where(used > 0)).fillna(0).variable

    def diagnosis(self) -> Diagnosis:
        """Return what finds the reasons for a result without any value."""
        return replace(super().diagnosis(), namer=self._named)

    def _named(self, sites: Index) -> str:
        spikes, field = self.sides.spikes, self.sides.field
        units, channels = sites[sites < spikes.n_sites], sites[sites >= spikes.n_sites]
        both = ((spikes, units), (field, channels - spikes.n_sites))
        return " and ".join(named(side, some) for side, some in both if len(some))


#: Stands in for a job's pairs until ``CouplingJob.of`` sets them.
NO_PAIRS = ListedPairs(np.empty(0, np.intp), np.empty(0, np.intp))


def field_units(field: Recording) -> str:
    """Return the unit of the field's values."""
    return str(field.array.attrs.get("units", "1"))
