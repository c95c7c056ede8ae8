"""How many trials stand behind each value of a result."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Source
from xsync.engine.memory.budget import fitting, parts, serial
from xsync.engine.memory.tiles import is_lazy
from xsync.model.groups import Groups
from xsync.model.layout import Layout, RegionPairs, SeedMap, TraceMap
from xsync.model.recording import Recording
from xsync.model.sites import TRIALS_USED, Index

ATTRIBUTES = {"long_name": "number of trials behind the value"}


def sites_used(recording: Recording, layout: Layout | None) -> Index:
    """Return the sites that a layout reads. Without one, each site stands alone."""
    if layout is None or isinstance(layout, SeedMap):
        return np.arange(recording.n_sites)
    if isinstance(layout, RegionPairs):
        return np.unique(np.concatenate(layout.members))
    return layout.sites()


def at_sites(recording: Recording, sites: Index, reduce: Callable[[Any], Any]) -> Any:
    """Apply a step along (trial, time, *sites) to some sites alone: (trial, time, site)."""
    values, places = _around(recording, sites)
    found = reduce(values)
    return found.reshape(*found.shape[:2], -1)[:, :, places]


def _around(recording: Recording, sites: Index) -> tuple[Any, Index | slice]:
    """Return the samples of a grid that holds some sites, and their flat places in it."""
    values = recording.array.data
    if 2 * len(sites) > recording.n_sites:
        return values, slice(None) if len(sites) == recording.n_sites else sites
    axes = [np.unique(i, return_inverse=True) for i in np.unravel_index(sites, values.shape[2:])]
    for axis, (index, _) in enumerate(axes, start=2):
        values = values[(slice(None),) * axis + (index,)]
    return values, np.ravel_multi_index([places for _, places in axes], values.shape[2:])


def holds_nan(recording: Recording, layout: Layout | None = None) -> bool:
    """Whether a recording in memory lacks a sample at the sites of a layout, or near them."""
    if isinstance(layout, TraceMap):
        lazy = is_lazy(recording.array.data) or is_lazy(layout.trace.array.data)
        return not lazy and (holds_nan(recording) or holds_nan(layout.trace))
    if recording.array.dtype.kind != "f" or is_lazy(recording.array.data):
        return False
    return bool(np.isnan(_around(recording, sites_used(recording, layout))[0].min()))


def trials_used(
    recording: Recording, source: Source, groups: Groups, layout: Layout | None = None
) -> xr.Variable:
    """Count the trials of each pair or site, over (*by, time if the source slides, *sites).

    A seed or a region gets the mean over its pairs. Lazy samples give lazy counts.
    """
    sites = sites_used(recording, layout)
    valid = at_sites(recording, sites, partial(_usable, source))
    if isinstance(layout, TraceMap):
        valid, layout = valid & _usable(source, layout.trace.array.data), None
    count = partial(_counts, groups, layout, sites)
    averaged = isinstance(layout, SeedMap | RegionPairs)
    if layout is None or isinstance(layout, SeedMap):
        dims, shape = recording.site_dims, recording.site_shape
    else:
        dims, shape = ("pair",), (len(layout),)
    if is_lazy(valid):
        valid = valid.rechunk((-1, "auto", -1))
        chunks = ((len(groups.members),), valid.chunks[1], (int(np.prod(shape)),))
        meta = np.empty((0, 0, 0), float if averaged else np.int64)
        counts = valid.map_blocks(count, chunks=chunks, meta=meta)
    else:
        counts = count(valid)
    counts = counts.reshape(*groups.shape, valid.shape[1], *shape)
    found = xr.Variable((*groups.labels, "time", *dims), counts, ATTRIBUTES)
    return found if valid.shape[1] > 1 else found.isel(time=0)


def with_trials_used(result: xr.DataArray, counts: xr.Variable, groups: Groups) -> xr.DataArray:
    """Add counts in memory as a coordinate, if any value stands on only some of its trials."""
    coordinate = partial_counts(result, counts, groups)
    return result if coordinate is None else result.assign_coords({TRIALS_USED: coordinate})


def partial_counts(result: xr.DataArray, counts: xr.Variable, groups: Groups) -> xr.Variable | None:
    """Return counts in the form of a result's coordinate, or None if they tell nothing new."""
    if "trial" in result.dims:
        return None
    if "time" in counts.dims:
        fewest = counts.min("time", keep_attrs=True)
        if result.sizes.get("time") != counts.sizes["time"] or (counts == fewest).all():
            counts = fewest
    if not ((counts > 0) & (counts < groups.coordinates()["n_trials"])).any():
        return None
    ordered = counts.transpose(*(dim for dim in result.dims if dim in counts.dims))
    return xr.Variable(ordered.dims, np.array(ordered.values, order="C"), ATTRIBUTES)


def _usable(source: Source, samples: Any) -> Any:
    """Return which (trial, time of the result, *sites) have their features."""
    if samples.dtype.kind != "f":
        return np.ones_like(samples[:, :1], bool)
    if source.whole_trial:
        return ~np.isnan(samples.min(axis=1, keepdims=True))
    if not is_lazy(samples):
        whole = ~np.isnan(samples.min(axis=1, keepdims=True))
        if (whole == ~np.isnan(np.fmax.reduce(samples, axis=1, keepdims=True))).all():
            return whole
        return _clear_of_gaps(source, np.isnan(samples))
    missing = np.isnan(samples).rechunk(("auto", -1, *["auto"] * (samples.ndim - 2)))
    chunks = (missing.chunks[0], (_n_times(source),), *missing.chunks[2:])
    meta = np.empty((0,) * samples.ndim, bool)
    return missing.map_blocks(partial(_clear_of_gaps, source), chunks=chunks, meta=meta)


def _n_times(source: Source) -> int:
    return source.grid[source.dims.index("time")] if "time" in source.dims else 1


@serial()
def _clear_of_gaps(source: Source, missing: Array) -> Array:
    """Ask the source itself how far a NaN reaches, once for each distinct pattern of them."""
    traces = np.moveaxis(missing, 1, -1).reshape(-1, missing.shape[1])
    packed = np.ascontiguousarray(np.packbits(traces, axis=1))
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, examples, kinds = np.unique(keys, return_index=True, return_inverse=True)
    (n_steps, n_inner), precision = source.grid, np.finfo(source.dtype).dtype
    others = tuple(axis for axis, dim in enumerate(source.dims) if dim != "time")
    clear = np.ones((_n_times(source), len(examples)), bool)
    step_bytes = 16 * n_inner * source.depth
    for some in parts(len(examples), fitting(2**23, 8 * missing.shape[1], len(examples))):
        samples = np.where(traces[examples[some]].T, np.nan, 0).astype(precision, order="C")[None]
        for steps in parts(n_steps, fitting(2**23, step_bytes * samples.shape[2], n_steps)):
            features = source.features(samples[:, source.span(steps)], steps)
            times = steps if source.dims[0] == "time" else slice(None)
            clear[times, some] &= ~np.isnan(features).any(axis=(*others, 2, 3))
    found = clear[:, kinds].reshape(-1, len(missing), *missing.shape[2:])
    return found.swapaxes(0, 1)


@serial()
def _counts(groups: Groups, layout: Layout | None, sites: Index, valid: Array) -> Array:
    """Map (trial, time, site) to (group, time, pair or site)."""
    found = [
        [_at_one_time(layout, sites, marks) for marks in valid[trials.index].swapaxes(0, 1)]
        for trials in groups.members
    ]
    return np.array(found, float if isinstance(layout, SeedMap | RegionPairs) else np.int64)


def _at_one_time(layout: Layout | None, sites: Index, valid: Array) -> Array:
    if layout is None:
        return np.asarray(valid.sum(axis=0))
    if isinstance(layout, SeedMap):
        own = np.zeros(len(sites), bool)
        own[layout.seed] = not layout.with_self
        shares, n_sites = _shares(valid[:, layout.seed])
        total = shares @ valid - own * valid.sum(axis=0)
        return np.asarray(total / np.maximum(n_sites - own, 1))
    if isinstance(layout, RegionPairs):
        each = [_shares(valid[:, np.searchsorted(sites, members)]) for members in layout.members]
        sums, sizes = np.array([s for s, _ in each]), np.maximum([n for _, n in each], 1)
        return np.asarray((sums @ sums.T / np.outer(sizes, sizes))[np.triu_indices(len(each))])
    a, b = (np.searchsorted(sites, side) for side in layout.indices())
    if len(sites) ** 2 > 8 * len(a):
        return np.asarray((valid[:, a] & valid[:, b]).sum(axis=0))
    ones = valid.astype(np.float32)
    return np.asarray((ones.T @ ones)[a, b])


def _shares(valid: Array) -> tuple[Array, int]:
    """Return how many of some sites have each trial, and how many have any."""
    return valid.sum(axis=1, dtype=float), int(valid.any(axis=0).sum())
