"""Running a NumPy function over a recording block by block, and handing the recording back."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget, fitting
from xsync.engine.memory.chains import Step, chained
from xsync.engine.memory.tiles import (
    Chunks,
    aligned_chunks,
    even_chunks,
    in_memory,
    is_lazy,
    lazy_view,
    tiled,
)
from xsync.model.results import flat_attributes, without_encoding

#: A step gives back the kind of object that it was given.
Same = TypeVar("Same", xr.Dataset, xr.DataArray)
Kernel = Callable[..., Array]


def chunks_with_whole(values: Any, axes: Collection[int], budget: Budget) -> Chunks:
    """Return chunks with some axes in one piece, the others split only if a block is too large."""
    old = values.chunks if is_lazy(values) else tuple((size,) for size in values.shape)
    itemsize = np.result_type(values.dtype, np.float32).itemsize
    room = max(1, budget.block / (itemsize * math.prod(values.shape[axis] for axis in axes)))
    free = tuple(sizes for axis, sizes in enumerate(old) if axis not in axes)
    if math.prod(max(sizes) for sizes in free) > 2 * room:
        free = aligned_chunks(free, room)
    rest = iter(free)
    return tuple((size,) if i in axes else next(rest) for i, size in enumerate(values.shape))


def chunks_of_frames(values: Any, budget: Budget) -> Chunks:
    """Return chunks of whole images, along the last two axes.

    Tiles become whole trials if those fit, so that steps along time need no other chunks.
    """
    chunks = chunks_with_whole(values, [values.ndim - 2, values.ndim - 1], budget)
    if values.ndim != 4 or values.numblocks[1] > 1:
        return chunks
    trial_bytes = math.prod(values.shape[1:]) * np.result_type(values.dtype, np.float32).itemsize
    if len(chunks[1]) == 1 or trial_bytes > 2 * budget.block:
        return chunks
    together = fitting(budget.block, trial_bytes, values.chunksize[0])
    return even_chunks(values.shape, (together, *values.shape[1:]))


def as_dask(values: Any, whole: Collection[int]) -> Any:
    """Wrap a NumPy array in blocks that have some axes whole; leave a Dask array as it is."""
    if is_lazy(values):
        return values
    return lazy_view(np.asarray(values), chunks_with_whole(values, whole, Budget.current()))


def as_given(result: Any, values: Any) -> Any:
    """Compute a result if its input was in memory."""
    return result if is_lazy(values) else in_memory(result)


def mapped(name: str, kernel: Kernel, dtype: Any, array: Any, *others: Any, **options: Any) -> Any:
    """Map a kernel over blocks, under a readable name and without trying it out first."""
    from dask.base import tokenize

    key = f"{name}-{tokenize(kernel, array, others)}"
    meta = np.empty((0,) * array.ndim, dtype)
    return array.map_blocks(kernel, *others, name=key, dtype=dtype, meta=meta, **options)


def over_time(step: Step, values: Any) -> Any:
    """Run a step that needs whole traces, so that a trial still reads only its own chunks."""
    array, budget = as_dask(values, [1]), Budget.current(lazy=is_lazy(values))
    return as_given(chained(step, array, chunks_with_whole(array, [1], budget), budget), values)


def by_site(values: Array) -> Array:
    """Return (trial, time, site). It is a view of contiguous values."""
    return values.reshape(*values.shape[:2], -1)


def in_tiles(values: Any) -> Any:
    """Return a Dask array whose chunks hold all trials and times of a few sites."""
    array, budget = as_dask(values, [0, 1]), Budget.current(lazy=is_lazy(values))
    site_bytes = math.prod(array.shape[:2]) * np.result_type(array.dtype, np.float32).itemsize
    return tiled(array, 2, budget, budget.block / site_bytes)


def sum_of_recorded(values: Array, axis: int) -> tuple[Array, Any]:
    """Sum in float64 what is not NaN, and count it."""
    count: Any = values.shape[axis]
    total = values.sum(axis, np.float64, keepdims=True)
    if not np.isfinite(total).all() and has_gaps(values):
        present = ~np.isnan(values)
        count = present.sum(axis, keepdims=True)
        total = values.sum(axis, np.float64, keepdims=True, where=present)
    return total, count


def mean_of_recorded(values: Array, axis: int, least: int = 1) -> Array:
    """Average in float64 over what is not NaN; NaN where fewer than ``least`` values are."""
    total, count = sum_of_recorded(values, axis)
    return np.asarray(total / np.where(count >= least, count, np.nan))


def subtract(values: Array, level: Array, out: Array) -> Array:
    """Subtract a float64 level in the precision of ``out``, losing nothing of a faint signal."""
    coarse = level.astype(out.dtype)
    np.subtract(values, coarse, out=out, dtype=out.dtype)
    if out.dtype != level.dtype:
        out -= (level - coarse).astype(out.dtype)
    return out


def replaced(data: Same, array: xr.DataArray, values: Any, attrs: Mapping[str, Any]) -> Same:
    """Return ``data`` with new values, which are ordered like ``array``, one of its variables."""
    data = without_encoding(data)
    original = data[array.name] if isinstance(data, xr.Dataset) else data
    variable = xr.Variable(array.dims, values, {**original.attrs, **flat_attributes(attrs)})
    variable = variable.isel({dim: 0 for dim in array.dims if dim not in original.dims})
    variable = variable.transpose(*original.dims)
    if isinstance(data, xr.Dataset):
        return data.assign({array.name: variable})
    result = data.copy(deep=False, data=variable.data)
    result.attrs = variable.attrs
    return result
