"""The general way to resample: call the user's function once for each resample."""

import dataclasses
import inspect
import itertools
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import Budget, fitting, lengths, parts
from xsync.engine.memory.tiles import even_chunks, from_graph, rechunk, tile_shape
from xsync.model.errors import listing, refusal
from xsync.model.groups import Groups, Trials
from xsync.model.layout import RegionPairs, SeedMap, make_layout
from xsync.model.recording import Data, as_recording
from xsync.model.results import labelled
from xsync.model.sites import Index
from xsync.model.traces import in_trial_order, is_trace
from xsync.stats.designs import Design, Relabel, Repair
from xsync.stats.resampled import RESAMPLE
from xsync.stats.shifts.time_shift import Slide


def take_trials(value: Any, rows: Index) -> Any:
    """Select trials of anything that has them."""
    has_trials = isinstance(value, xr.Dataset | xr.DataArray) and "trial" in value.dims
    return value.isel(trial=rows) if has_trials else value


def own_options(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return keywords that serve many calls; ``within`` may be meant for the resampling alone."""
    kept = {name: list(v) if isinstance(v, Iterator) else v for name, v in options.items()}
    if "within" in kept:
        try:
            inspect.signature(function).bind_partial(within=None)
        except TypeError:
            del kept["within"]
    return kept


def _recorded_trials(data: Data) -> Array:
    """Return which trials have any sample."""
    arrays = data.data_vars.values() if isinstance(data, xr.Dataset) else [data]
    signals = [array.variable for array in arrays if {"trial", "time"} <= set(array.dims)]
    found = [s.notnull().any([dim for dim in s.dims if dim != "trial"]).values for s in signals]
    return np.asarray(np.any(found, axis=0)) if found else np.ones(data.sizes["trial"], bool)


@dataclass(frozen=True)
class _Work:
    function: Callable[..., Any]
    options: Mapping[str, Any]
    groups: Groups
    design: Design | Slide
    #: The variable to shuffle, and for each of its sites the set that it moves with.
    shuffled: tuple[Any, Index] | None

    def table(self, design: Design, side: int, part: slice, recorded: Array) -> Index:
        """Return the recording's trials in some resamples, over all groups.

        Missing trials form strata of their own. Otherwise resamples would differ from the data in
        the number of usable trials, and so in bias.
        """
        members = [
            Trials(trials.index, 2 * trials.strata + ~recorded[trials.index])
            for trials in self.groups.members
            if len(trials)
        ]
        rows = np.hstack([trials.index[design.rows(trials)[side][part]] for trials in members])
        if isinstance(design, Relabel):
            return np.sort(rows, axis=1)
        return rows[:, np.argsort(np.concatenate([trials.index for trials in members]))]

    def values(self, part: slice, sizes: Mapping[Any, int], data: Data) -> Array:
        """Return (*result's dimensions, resample)."""
        if self.shuffled is not None:
            results = [self.function(copy, **self.options) for copy in self._shuffles(data, part)]
            return stacked(results, sizes)
        assert isinstance(self.design, Design)
        recorded, sides = _recorded_trials(data), []
        for side in range(1 + isinstance(self.design, Relabel)):
            table = self.table(self.design, side, part, recorded)
            sides.append(stacked([self.call(data, rows) for rows in table], sizes))
        return sides[0] - sides[1] if len(sides) > 1 else sides[0]

    def call(self, data: Data, rows: Index) -> Any:
        """Run the function on some trials, which keep distinct labels though some may repeat."""
        taken = {name: take_trials(value, rows) for name, value in self.options.items()}
        subset = data.isel(trial=rows)
        index = data.indexes.get("trial")
        if index is not None and index.nlevels == 1 and len(rows) == len(index):
            subset = subset.assign_coords(trial=data["trial"].variable)
            if is_trace(seed := taken.get("seed")) and "trial" in seed.dims:
                taken["seed"] = seed.assign_coords(trial=data["trial"].variable)
        return self.function(subset, **taken)

    def _shuffles(self, data: Data, part: slice) -> Any:
        assert self.shuffled is not None
        name, sets = self.shuffled
        array = (data[name] if isinstance(data, xr.Dataset) else data).variable
        ordered = array.transpose("trial", "time", ...)
        flat = ordered.values.reshape(*ordered.shape[:2], -1)
        designs: list[Any] = [
            dataclasses.replace(self.design, root=self.design.root + (n << 64))
            for n in range(sets.max() + 1)
        ]
        move = self._shifted if isinstance(self.design, Slide) else self._paired_anew
        for values in move(flat, sets, designs, part):
            moved = ordered.copy(data=values.reshape(ordered.shape)).transpose(*array.dims)
            yield (
                data.assign({name: moved})
                if isinstance(data, xr.Dataset)
                else data.copy(data=moved.data)
            )

    def _paired_anew(
        self, flat: Array, sets: Index, designs: list[Design], part: slice
    ) -> Iterator[Array]:
        recorded: Any = ~np.isnan(flat).all(axis=1)
        tables = [
            self.table(design, 0, part, recorded[:, sets == n].any(axis=1))
            for n, design in enumerate(designs)
        ]
        for rows in np.stack(tables, axis=-1):
            yield np.take_along_axis(flat, rows[:, None, sets], axis=0)

    def _shifted(
        self, flat: Array, sets: Index, designs: list[Slide], part: slice
    ) -> Iterator[Array]:
        for resample in range(part.start, part.stop):
            values = np.empty_like(flat)
            for (n, slide), trials in itertools.product(enumerate(designs), self.groups.members):
                place = np.ix_(trials.index, np.arange(flat.shape[1]), np.flatnonzero(sets == n))
                values[place] = slide.moved(flat[place], trials, resample)
            yield values


def stacked(results: list[Any], sizes: Mapping[Any, int]) -> Array:
    """Return some resamples' results along a last axis."""
    arrays = [_as_array(result) for result in results]
    for array in arrays:
        if dict(array.sizes) != sizes:
            fix = "Pass by= or within= as keywords, so that resampling keeps those groups."
            raise refusal(f"sizes {sizes} from every resample", str(dict(array.sizes)), fix)
    return np.stack([array.transpose(*sizes).values for array in arrays], axis=-1, dtype=float)


def _as_array(result: Any) -> xr.DataArray:
    if not isinstance(result, xr.DataArray | np.ndarray | np.number | float | int):
        fix = "Wrap the function to pick one quantity: lambda data: function(data)['name']."
        raise refusal("a measure that returns a DataArray or a number", type(result).__name__, fix)
    return xr.DataArray(result)


def _require_same_groups(result: xr.DataArray, groups: Groups) -> None:
    """Refuse to shuffle across groups that the function keeps apart."""
    used = {name for key in ("by", "within") for name in str(result.attrs.get(key, "")).split(", ")}
    if names := sorted(used - {"", *groups.labels, *groups.within}):
        fix = f"Add within={names}, so that trials are shuffled inside those groups."
        raise refusal("the function's groups in this call", f"{listing(names)} inside it only", fix)


def _moving_sets(data: Data, options: Mapping[str, Any], result: xr.DataArray) -> tuple[Any, Index]:
    """Say which sites keep their trials together: a seed's, a region's, or each site alone."""
    recording = as_recording(data, options.get("var"))
    chosen = options.get("seed"), options.get("regions")
    if chosen[0] is None and chosen[1] is None:
        if "seed_size" in result.attrs or "region_a" in result.coords:
            fix = "Pass them as keywords, so that the sites of each keep their trials together."
            raise refusal("seed= or regions= in this call", "them fixed inside the function", fix)
        return recording.array.name, np.arange(recording.n_sites)
    layout, sets = make_layout(recording, None, *chosen), np.zeros(recording.n_sites, np.intp)
    assert isinstance(layout, SeedMap | RegionPairs)
    for number, sites in enumerate(
        [layout.seed] if isinstance(layout, SeedMap) else layout.members
    ):
        if sets[sites].any():
            raise refusal("regions without common sites", "overlapping ones", "Separate them.")
        sets[sites] = 1 + number
    return recording.array.name, sets


def own_distribution(
    data: Data,
    function: Callable[..., Any],
    options: Mapping[str, Any],
    groups: Groups,
    design: Design | Slide,
) -> xr.DataArray:
    """Return the lazy result of every resample. Each task holds the whole recording."""
    if is_trace(seed := options.get("seed")) and "trial" in seed.dims:
        options = {**options, "seed": in_trial_order(data, seed)}
    result, sets = own_result(data, function, options), None
    if isinstance(design, Repair | Slide):
        _require_same_groups(result, groups)
        sets = _moving_sets(data, options, result)
    work = _Work(function, options, groups, design, sets)
    return in_batches(data, result, work.values, design.count)


def own_result(
    data: Data, function: Callable[..., Any], options: Mapping[str, Any]
) -> xr.DataArray:
    """Call the function on the data as recorded, and check what it gives."""
    result = _as_array(function(data, **options))
    if "trial" in result.dims:
        raise refusal("a measure that reduces trials", "a 'trial' dimension", "Average over it.")
    require_real(result.dtype)
    return result


def in_batches(
    data: Data,
    result: xr.DataArray,
    task: Callable[[slice, Mapping[Any, int], Data], Array],
    count: int,
) -> xr.DataArray:
    """Label, like ``result``, what a task makes of some resamples, those sizes and the data."""
    import dask

    total, token, budget = 1 + count, uuid.uuid4().hex, Budget.current()
    batches = parts(total, min(32, fitting(budget.block, 8 * result.size, total)))
    whole = dask.delayed(data, name=f"recording-{token}", traverse=False)  # type: ignore[attr-defined]
    name, zeros = f"resample-{token}", (0,) * result.ndim
    graph = {
        (name, *zeros, i): (partial(task, part, dict(result.sizes)), whole.key)
        for i, part in enumerate(batches)
    }
    values = from_graph(
        graph, name, (*((n,) for n in result.shape), lengths(batches)), float, [whole]
    )
    tile = tile_shape(result.shape, max(1, budget.block / (8 * total)))
    values = rechunk(values, (*even_chunks(result.shape, tile), (total,)), budget)
    coords = {str(key): coordinate.variable for key, coordinate in result.coords.items()}
    return labelled(
        values, (*result.dims, RESAMPLE), coords, str(result.name or "measure"), result.attrs
    )


def require_real(dtype: np.dtype[Any]) -> None:
    """Refuse values that have no order."""
    if dtype.kind not in "biuf":
        fix = "For coherency, resample coherence or imaginary_coherence."
        raise refusal("a measure with real values", f"dtype {dtype}", fix)
