"""A Dask array of counts that keeps its events through selection.

Importing this module imports ``dask.array``, so it is done inside functions.
"""

# The methods of Dask's array have no annotations.
# mypy: allow-untyped-calls

import itertools
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks
from dask.array.slicing import normalize_index
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from numpy.lib.array_utils import normalize_axis_tuple

from xsync.engine.contract import Array
from xsync.engine.events.events import Events, Spikes, shown
from xsync.engine.events.sums import run_sums
from xsync.engine.memory.budget import Budget, fitting
from xsync.engine.memory.tiles import SHOWN, Chunks, Graph, even_chunks, slices

#: For each axis of an array: 0 for trials, 1 for time, 2 for units, None for one more of length 1.
Axes: TypeAlias = tuple[int | None, ...]


def counts_array(events: Events, axes: Axes = (0, 1, 2), chunks: Chunks | None = None) -> Any:
    """Return events as lazy counts. An axis of theirs that is left out must have length one."""
    if chunks is None:
        room, tile = Budget.current().block / events.dtype.itemsize, [0, 0, 0]
        for axis in (1, 0, 2):
            tile[axis] = fitting(room, 1, events.shape[axis])
            room /= tile[axis]
        each = even_chunks(events.shape, tile)
        chunks = tuple((1,) if axis is None else each[axis] for axis in axes)
    name = f"spike-counts-{tokenize(events.token, axes, chunks)}"
    tasks = _Tasks(name, events, axes, chunks)
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=events.inputs)
    array = EventArray(graph, name, chunks, meta=np.empty((0,) * len(axes), events.dtype))
    setattr(array, SHOWN, (name, events, axes))
    return array


class _SameType(type):
    """Makes a class equal to Dask's, since xarray will not compute arrays of two types together."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is da.Array

    def __hash__(cls) -> int:
        return hash(da.Array)


class EventArray(da.Array, metaclass=_SameType):
    """Indexing, transposing and rechunking keep the events. All else gives a plain Dask array."""

    def __getitem__(self, index: Any) -> Any:
        found = shown(self)
        selected = found and _selected(*found, self.chunks, index)
        return counts_array(*selected) if selected else super().__getitem__(index)

    def transpose(self, *axes: Any) -> Any:
        """Reorder the axes."""
        order = tuple(axes[0]) if len(axes) == 1 and np.iterable(axes[0]) else axes
        if (found := shown(self)) is None or set(order) != set(range(self.ndim)):
            return super().transpose(*axes)
        events, old = found
        return counts_array(
            events, tuple(old[i] for i in order), tuple(self.chunks[i] for i in order)
        )

    def rechunk(self, chunks: Any = "auto", *args: Any, **kwargs: Any) -> Any:
        """Fill other chunks from the same events."""
        if (found := shown(self)) is None or args or any(kwargs.values()):
            return super().rechunk(chunks, *args, **kwargs)
        if isinstance(chunks, dict):
            given = {range(self.ndim)[axis]: sizes for axis, sizes in chunks.items()}
            chunks = [given.get(axis) for axis in range(self.ndim)]
        if isinstance(chunks, tuple | list) and len(chunks) == self.ndim:
            both = zip(chunks, self.chunks, strict=True)
            chunks = tuple(old if new is None else new for new, old in both)
        chunks = normalize_chunks(chunks, self.shape, dtype=self.dtype, previous_chunks=self.chunks)
        return counts_array(*found, chunks)

    def sum(self, axis: Any = None, dtype: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Add up; over time, by counting the spikes."""
        found = shown(self)
        over = normalize_axis_tuple(range(self.ndim) if axis is None else axis, self.ndim)
        if not found or args or any(kwargs.values()) or 1 not in [found[1][i] for i in over]:
            return super().sum(axis, dtype, *args, **kwargs)
        events, axes = found
        counts = _arranged(run_sums(events, events.n_bins), axes)
        return counts.sum(axis=over).astype(np.zeros(1, self.dtype).sum(dtype=dtype).dtype)

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if func is np.sum and args and args[0] is self and "out" not in kwargs:
            return self.sum(*args[1:], **kwargs)
        return super().__array_function__(func, types, args, kwargs)

    def copy(self) -> Any:
        """Return an array that can be changed without changing this one."""
        return counts_array(*found, self.chunks) if (found := shown(self)) else super().copy()

    def __reduce__(self) -> Any:
        found = shown(self)
        return (counts_array, (*found, self.chunks)) if found else super().__reduce__()


def _selected(
    events: Events, axes: Axes, chunks: Chunks, index: Any
) -> tuple[Events, Axes, Chunks] | None:
    """Apply an index, unless its result is empty or has no even time axis."""
    index = index if isinstance(index, tuple) else (index,)
    if any(isinstance(key, str | da.Array) for key in index):
        return None
    index = normalize_index(index, tuple(map(sum, chunks)))
    if sum(isinstance(key, np.ndarray) for key in index) > 1:
        return None
    keys: list[Any] = [slice(None)] * 3
    kept: list[tuple[int | None, tuple[int, ...]]] = []
    old = zip(axes, chunks, strict=True)
    for key in index:
        if key is None:
            kept.append((None, (1,)))
            continue
        axis, sizes = next(old)
        if np.ndim(key) > 1:
            return None
        chosen = range(sum(sizes))[key] if isinstance(key, slice) else np.atleast_1d(key)
        if not len(chosen) or (axis is None and len(chosen) > 1):
            return None
        first, stop = int(chosen[0]), int(chosen[-1]) + 1
        run = stop - first == len(chosen) and (
            isinstance(chosen, range) or bool((np.diff(chosen) == 1).all())
        )
        if axis == 1 and not run:
            return None
        if axis is not None:
            keys[axis] = slice(first, stop) if run else key
        if isinstance(key, slice | np.ndarray) and run:
            edges = np.unique(np.cumsum((0, *sizes)).clip(first, stop))
            kept.append((axis, tuple(np.diff(edges).tolist())))
        elif isinstance(key, slice | np.ndarray):
            kept.append((axis, even_chunks([len(chosen)], [max(sizes)])[0]))
    if not kept:
        return None
    new_axes, new_chunks = zip(*kept, strict=True)
    return events.select(*keys), new_axes, new_chunks


class _Tasks(Mapping[Any, Any]):
    """The tasks that fill the chunks. Measures that read events never need them built."""

    def __init__(self, name: str, events: Events, axes: Axes, chunks: Chunks) -> None:
        self._name, self._events, self._axes, self._chunks = name, events, axes, chunks

    @cached_property
    def _graph(self) -> Graph:
        fill, graph = partial(_filled, self._events.dtype, self._axes), {}
        pieces = itertools.product(*map(slices, self._chunks))
        for key, piece in zip(self, pieces, strict=True):
            parts = dict(zip(self._axes, piece, strict=True))
            part = self._events.select(*(parts.get(axis, slice(None)) for axis in range(3)))
            graph[key] = part.task(fill)
        return graph

    def __getitem__(self, key: Any) -> Any:
        return self._graph[key]

    def __iter__(self) -> Iterator[Any]:
        return itertools.product([self._name], *(range(len(sizes)) for sizes in self._chunks))

    def __len__(self) -> int:
        return int(np.prod([len(sizes) for sizes in self._chunks]))

    def __reduce__(self) -> Any:
        return _Tasks, (self._name, self._events, self._axes, self._chunks)


def _filled(dtype: Any, axes: Axes, spikes: Spikes) -> Array:
    return np.asarray(_arranged(spikes.counts(dtype), axes))


def _arranged(counts: Any, axes: Axes) -> Any:
    """Lay values over (trial, time, unit) out along ``axes``."""
    order = [axis for axis in axes if axis is not None]
    counts = counts[tuple(slice(None) if axis in order else 0 for axis in range(3))]
    counts = counts.transpose([sorted(order).index(axis) for axis in order])
    return counts[tuple(None if axis is None else slice(None) for axis in axes)]
