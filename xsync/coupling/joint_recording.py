"""Spikes and a field as the sites of one recording, on the field's time axis."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.events.events import Events, Spikes, events_of
from xsync.engine.memory.budget import Budget, fitting
from xsync.engine.memory.tiles import (
    even_chunks,
    from_graph,
    is_lazy,
    lazy_view,
    slices,
    tile_shape,
    tiled,
)
from xsync.model.errors import listing, refusal
from xsync.model.recording import Data, Recording
from xsync.model.time import TimeAxis
from xsync.preprocess.variables import arrays_of, holds_spikes, on_own_clock, pick_signal

Choice: TypeAlias = str | Data | None


@dataclass(frozen=True)
class Sides:
    """A spike variable and a field variable with the same trials."""

    spikes: Recording
    field: Recording

    @classmethod
    def of(cls, data: Data, spikes: Choice, field: Choice) -> "Sides":
        """Find both variables; the trials are those of ``data``."""
        for argument, choice in (("spikes", spikes), ("field", field)):
            if not isinstance(choice, str | xr.Dataset | xr.DataArray | None):
                fix = "Label an array first with xsync.from_array."
                expected = f"{argument}= to be a variable's name or an xarray object"
                raise refusal(expected, type(choice).__name__, fix)
        counts = _pick_spikes(*_source(data, spikes), alone=field is not None)
        holder, name = _source(data, field)
        if holder is data and not isinstance(spikes, xr.Dataset | xr.DataArray):
            if len(arrays_of(data)) < 2:
                fix = "Pass the other as field= or spikes=."
                raise refusal("spikes and a field", f"only {counts.name!r}", fix)
            holder = data.drop_vars([counts.name])
        signal = pick_signal(holder, name, "field")
        if holds_spikes(signal):
            fix = "For two spike trains use ccg or coherence."
            raise refusal("a continuous signal as the field", f"spikes ({signal.name!r})", fix)
        a, b = _with_sites(counts, "unit"), _with_sites(signal, "channel")
        if isinstance(spikes, xr.Dataset | xr.DataArray):
            return cls(_on_trials(a, b), b)
        return cls(a, _on_trials(b, a))

    @property
    def lazy(self) -> bool:
        """Whether either belongs to Dask."""
        return is_lazy(self.spikes.array.data) or is_lazy(self.field.array.data)

    def overlap(self) -> tuple[slice, TimeAxis]:
        """Return the field's samples at whose times spikes were recorded, and their time axis."""
        span, time = _overlap(self.spikes.time, self.field.time), self.field.time
        return span, TimeAxis(float(time.at(span.start)), time.rate, span.stop - span.start)

    def events(self) -> Events | None:
        """Return the spikes as events, if they are kept so and have no gaps."""
        events = events_of(self.spikes.array.data)
        return None if events is None or events.gaps else events

    def joined(self) -> Recording:
        """Return a lazy recording whose sites are the units and then the channels."""
        span, time = self.overlap()
        dtype, budget = self.field.precision, Budget.current(lazy=self.lazy)
        if events := self.events():
            counts = _from_events(events, self.spikes.time, time, dtype, budget)
        else:
            counts = _whole_trials(self.spikes.array.data, budget)
            counts = counts.map_blocks(
                partial(_on_field_axis, self.spikes.time, time, dtype),
                chunks=(counts.chunks[0], (time.size,), counts.chunks[2]),
                meta=np.empty((0, 0, 0), dtype),
            )
        field = _whole_trials(self.field.array.data[:, span], budget)
        field = field.map_blocks(partial(checked_field, dtype), meta=np.empty((0, 0, 0), dtype))
        taken = {"site", *self.spikes.site_dims, *self.field.site_dims}
        labels = {
            name: coordinate.variable
            for side in (self.field, self.spikes)
            for name, coordinate in side.array.coords.items()
            if coordinate.dims in ((), ("trial",)) and name not in taken
        }
        values = np.concatenate([counts, field], axis=2)
        return Recording(xr.DataArray(values, labels, ("trial", "time", "site")), time)


def _source(data: Data, choice: Choice) -> tuple[Data, str | None]:
    return (data, choice) if isinstance(choice, str | None) else (choice, None)


def _pick_spikes(holder: Data, name: str | None, *, alone: bool) -> xr.DataArray:
    """Return the named variable, the one named like spikes, or, if ``alone``, the only one."""
    if name is not None:
        return pick_signal(holder, name, "spikes")
    arrays = arrays_of(holder)
    found = [array for array in arrays if holds_spikes(array)]
    if len(arrays) == 1 and (alone or arrays[0].dtype.kind != "f"):
        found = arrays
    if len(found) != 1:
        fix = "Name it with spikes=; or call it 'spikes', or give it a 'unit' dimension."
        raise refusal("one variable of spike counts", listing(a.name for a in found or arrays), fix)
    return found[0]


def _with_sites(array: xr.DataArray, dim: str) -> Recording:
    recording = on_own_clock(array)
    if recording.site_dims:
        return recording
    return Recording(recording.array.expand_dims(dim, axis=2), recording.time)


def _on_trials(other: Recording, lead: Recording) -> Recording:
    """Pick, by label, the trials of ``lead``, and check that both say the same of them."""
    array, wanted, present = (
        other.array,
        lead.array.get_index("trial"),
        other.array.get_index("trial"),
    )
    labelled = "trial" in array.indexes and "trial" in lead.array.indexes
    if len(wanted) != len(present) or (labelled and not wanted.equals(present)):
        if not (labelled and present.is_unique and wanted.isin(present).all()):
            received = f"trials {listing(wanted)} in one and {listing(present)} in the other"
            fix = "Cut both around the same events, and select the same trials of both."
            raise refusal("spikes and a field from the same trials", received, fix)
        array = array.isel(trial=present.get_indexer(wanted))
    for name in set(array.coords) & set(lead.array.coords):
        ours, theirs = lead.array[name].variable, array[name].variable
        if ours.dims == theirs.dims == ("trial",) and not _agree(ours, theirs):
            received = (
                f"{listing(ours.values, 6)} in one and {listing(theirs.values, 6)} in the other"
            )
            fix = "Put the trials in the same order, or drop that coordinate from one."
            raise refusal(f"the same {name!r} for spikes and field", received, fix)
    return Recording(array, other.time)


def _agree(a: xr.Variable, b: xr.Variable) -> bool:
    if a.dtype.kind == b.dtype.kind == "f":
        return bool(np.allclose(a.values, b.values, rtol=1e-7, atol=1e-9, equal_nan=True))
    return bool(a.equals(b))  # type: ignore[no-untyped-call]


def bin_edges(spikes: TimeAxis, field: TimeAxis) -> tuple[float, float]:
    """Return where the first bin starts and a bin's width, with field sample j from j to j + 1.

    A bin is taken to start half the finer step before its label. On one grid it then covers its
    own sample exactly, and a finer bin falls to the nearest sample.
    """
    width = field.rate / spikes.rate
    return (spikes.start - field.start) * field.rate + 0.5 - min(width, 1) / 2, width


def _overlap(spikes: TimeAxis, field: TimeAxis) -> slice:
    """Return the field's samples at whose times spikes were recorded."""
    start, width = bin_edges(spikes, field)
    first = max(math.ceil(start - 0.5 - 1e-3), 0)
    last = min(math.ceil(start + width * spikes.size - 0.5 - 1e-3), field.size)
    if last - first < 2:
        received = ", ".join(
            f"{name} from {axis.start:g} to {axis.start + axis.duration:g} s"
            for name, axis in (("spikes", spikes), ("a field", field))
        )
        raise refusal("time ranges that overlap", received, "Measure both from the same event.")
    return slice(first, last)


def _whole_trials(values: Any, budget: Budget) -> Any:
    """Return Dask (trial, time, site), with time in one piece."""
    if not is_lazy(values):
        rows = (len(values), *values.shape[2:])
        tile = tile_shape(rows, max(1, budget.block / (8 * values.shape[1])))
        shape = (tile[0], values.shape[1], *tile[1:])
        values = lazy_view(np.asarray(values), even_chunks(values.shape, shape))
    values = values.reshape(*values.shape[:2], -1)
    return tiled(values.swapaxes(0, 1), 1, budget).swapaxes(0, 1)


def _on_field_axis(spikes: TimeAxis, field: TimeAxis, dtype: np.dtype[Any], counts: Array) -> Array:
    """Share each bin's count among the field samples that it covers."""
    _require_no_comb(counts, "the spikes")
    if (lowest := np.fmin.reduce(counts, axis=None)) < 0:
        fix = "Check which variable is spikes= and which is field=."
        raise refusal("spike counts", f"a value of {lowest:g}", fix)
    if (shift := _shift(spikes, field)) is not None:
        return counts[:, -shift : field.size - shift].astype(dtype)
    trial, time, site = np.nonzero(counts)
    which, sample, share = shares(spikes, field, time)
    result = np.zeros((len(counts), field.size, counts.shape[2]), dtype)
    np.add.at(result, (trial[which], sample, site[which]), counts[trial, time, site][which] * share)
    return result


def _shift(spikes: TimeAxis, field: TimeAxis) -> int | None:
    """Return the field sample of the first bin, if bins and samples lie on one grid."""
    start, width = bin_edges(spikes, field)
    return round(start) if abs(start - round(start)) + abs(width - 1) * spikes.size < 1e-3 else None


def shares(spikes: TimeAxis, field: TimeAxis, bins: Array) -> tuple[Array, Array, Array]:
    """Return, for each field sample that one of ``bins`` covers: which, the sample, its share."""
    shift = _shift(spikes, field)
    start, width = bin_edges(spikes, field) if shift is None else (shift, 1)
    low, found = start + width * bins, []
    for step in range(math.ceil(width) + 1):
        sample = np.floor(low).astype(np.intp) + step
        share = (np.minimum(low + width, sample + 1) - np.maximum(low, sample)) / width
        # A sliver is the rounding of an edge that the two grids share.
        used = (share > 1e-6 / max(width, 1)) & (sample >= 0) & (sample < field.size)
        found.append((np.flatnonzero(used), sample[used], share[used]))
    which, sample, share = map(np.concatenate, zip(*found, strict=True))
    return which, sample, share


def _from_events(
    events: Events, spikes: TimeAxis, field: TimeAxis, dtype: np.dtype[Any], budget: Budget
) -> Any:
    """Return lazy counts on the field's axis, without filling the spikes' own bins."""
    from dask.base import tokenize

    n_trials, _, n_units = events.shape
    room = budget.block / (field.size * dtype.itemsize)
    trials = fitting(room, 1, n_trials)
    tile = (trials, field.size, fitting(room, trials, n_units))
    chunks = even_chunks((n_trials, field.size, n_units), tile)
    name = f"on-field-axis-{tokenize(events.token, spikes, field, dtype, chunks)}"
    work = partial(_shared_out, spikes, field, dtype)
    graph = {
        (name, i, 0, j): events.select(rows, units=units).task(work)
        for i, rows in enumerate(slices(chunks[0]))
        for j, units in enumerate(slices(chunks[2]))
    }
    return from_graph(graph, name, chunks, dtype, events.inputs)


def _shared_out(time: TimeAxis, field: TimeAxis, dtype: np.dtype[Any], spikes: Spikes) -> Array:
    which, sample, share = shares(time, field, spikes.bin)
    result = np.zeros((spikes.shape[0], field.size, spikes.shape[2]), dtype)
    np.add.at(result, (spikes.trial[which], sample, spikes.unit[which]), share)
    return result


def checked_field(dtype: np.dtype[Any], values: Array) -> Array:
    """Return a block of the field, refusing one that was merged with a faster signal."""
    _require_no_comb(values, "the field")
    return values.astype(dtype, copy=False)


def _require_no_comb(values: Array, name: str) -> None:
    """Refuse what ``xr.merge`` makes of the slower of two signals."""
    if values.dtype.kind != "f" or (there := ~np.isnan(values)).all():
        return
    if there.sum(axis=1).max() > 2 and not (there[:, 1:] & there[:, :-1]).any():
        fix = (
            "Merging two sampling rates on one 'time' does this. Pass the two as separate objects, "
            "or give one its own dimension, as in lfp.rename(time='lfp_time')."
        )
        raise refusal(f"consecutive samples of {name}", "NaN between every two", fix)
