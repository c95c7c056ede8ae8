"""The general way to resample: call the user's function once for each resample."""

import dataclasses
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.resources import Budget, fitting, lengths, parts
from xsync.engine.tiles import even_chunks, from_graph, rechunk, tile_shape
from xsync.model.errors import refusal
from xsync.model.groups import Groups
from xsync.model.layout import RegionPairs, SeedMap, make_layout
from xsync.model.recording import Data, as_recording
from xsync.model.results import labelled
from xsync.model.sites import Index
from xsync.stats.designs import Design, Relabel, Repair
from xsync.stats.resampled import RESAMPLE


def take_trials(value: Any, rows: Index) -> Any:
    """Select trials of anything that has them."""
    has_trials = isinstance(value, xr.Dataset | xr.DataArray) and "trial" in value.dims
    return value.isel(trial=rows) if has_trials else value


@dataclass(frozen=True)
class _Work:
    function: Callable[..., Any]
    options: Mapping[str, Any]
    groups: Groups
    design: Design
    #: The variable to shuffle, and for each of its sites the set that it moves with.
    shuffled: tuple[Any, Index] | None

    def table(self, design: Design, side: int, part: slice) -> Index:
        """Return the recording's trials in some resamples, over all groups."""
        members = [trials for trials in self.groups.members if len(trials)]
        rows = np.hstack([trials.index[design.rows(trials)[side][part]] for trials in members])
        if isinstance(design, Relabel):
            return np.sort(rows, axis=1)
        return rows[:, np.argsort(np.concatenate([trials.index for trials in members]))]

    def values(self, part: slice, sizes: Mapping[Any, int], data: Data) -> Array:
        """Return (*result's dimensions, resample)."""
        if self.shuffled is not None:
            results = [self.function(copy, **self.options) for copy in self._shuffles(data, part)]
            return _stack(results, sizes)
        sides = [
            _stack([self.call(data, rows) for rows in self.table(self.design, side, part)], sizes)
            for side in range(1 + isinstance(self.design, Relabel))
        ]
        return sides[0] - sides[1] if len(sides) > 1 else sides[0]

    def call(self, data: Data, rows: Index) -> Any:
        """Run the function on some trials, which keep distinct labels though some may repeat."""
        taken = {name: take_trials(value, rows) for name, value in self.options.items()}
        subset = data.isel(trial=rows)
        if "trial" in data.indexes and len(rows) == data.sizes["trial"]:
            subset = subset.assign_coords(trial=data["trial"].variable)
        return self.function(subset, **taken)

    def _shuffles(self, data: Data, part: slice) -> Any:
        assert self.shuffled is not None
        name, sets = self.shuffled
        array = (data[name] if isinstance(data, xr.Dataset) else data).variable
        ordered = array.transpose("trial", "time", ...)
        flat = ordered.values.reshape(*ordered.shape[:2], -1)
        designs = (
            dataclasses.replace(self.design, root=self.design.root + (n << 64))
            for n in range(sets.max() + 1)
        )
        tables = np.stack([self.table(design, 0, part) for design in designs], axis=-1)
        for rows in tables:
            values = np.take_along_axis(flat, rows[:, None, sets], axis=0).reshape(ordered.shape)
            moved = ordered.copy(data=values).transpose(*array.dims)
            yield (
                data.assign({name: moved})
                if isinstance(data, xr.Dataset)
                else data.copy(data=moved.data)
            )


def _stack(results: list[Any], sizes: Mapping[Any, int]) -> Array:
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
    design: Design,
) -> xr.DataArray:
    """Return the lazy result of every resample. Each task holds the whole recording."""
    import dask

    result = _as_array(function(data, **options))
    if "trial" in result.dims:
        raise refusal("a measure that reduces trials", "a 'trial' dimension", "Average over it.")
    require_real(result.dtype)
    sets = _moving_sets(data, options, result) if isinstance(design, Repair) else None
    work, budget = _Work(function, options, groups, design, sets), Budget.current()
    total, token = 1 + design.count, uuid.uuid4().hex
    batches = parts(total, min(32, fitting(budget.block, 8 * result.size, total)))
    whole = dask.delayed(data, name=f"recording-{token}", traverse=False)  # type: ignore[attr-defined]
    name, zeros = f"resample-{token}", (0,) * result.ndim
    graph = {
        (name, *zeros, i): (partial(work.values, part, dict(result.sizes)), whole.key)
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
