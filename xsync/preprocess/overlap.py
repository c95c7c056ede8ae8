"""Running a local operation along time, in overlapping tiles of bounded size.

The tiles follow from the shape and the operation alone, never from the input's chunks. Every
chunking, and NumPy input too, therefore does the same arithmetic and gives the same bits.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget, fitting, lengths, parts, serial
from xsync.engine.memory.tiles import (
    Graph,
    aligned_chunks,
    from_graph,
    in_memory,
    is_lazy,
    lazy_view,
    rechunk,
    regular,
)


class Local(ABC):
    """An operation whose result at a sample depends on nearby samples only."""

    #: Names the tasks.
    name: str
    #: Every ``down`` samples give ``up`` results.
    up = 1
    down = 1
    #: Whether it is fastest on many rows at once, with those of one time adjacent in memory.
    side_by_side = False

    @property
    @abstractmethod
    def halo(self) -> int:
        """Samples needed on either side, a multiple of ``down``."""

    @abstractmethod
    def __call__(self, core: slice, rows: Array, /, *others: Array) -> Array:
        """Map float64 (row, time), which may be overwritten, to the results for ``core``."""

    def results(self, n_samples: int) -> int:
        """Return how many results some samples give."""
        return n_samples * self.up // self.down


def along_time(operation: Local, dtype: np.dtype[Any], axis: int, array: Any, *others: Any) -> Any:
    """Apply an operation along an axis. ``others`` have the array's shape, or one sample."""
    lazy = any(is_lazy(each) for each in (array, *others))
    budget = Budget.current(lazy=lazy)
    array, *rest = (_time_first(each, axis) for each in (array, *others))
    times = _tile_lengths(operation, array.shape, budget)
    # Rows are split reluctantly along a chain of tiles: each part would keep the others waiting.
    room = budget.block * (1 if len(times) == 1 or not lazy else 2) / (times[0] * dtype.itemsize)
    chunks = array.chunks if is_lazy(array) else tuple((size,) for size in array.shape)
    rows = aligned_chunks(chunks[1:], max(1, room)) if array.ndim > 1 else ()
    inputs = [
        _tiles(each, (times if len(each) == len(array) else (1,), *rows), budget)
        for each in (array, *rest)
    ]
    result = np.moveaxis(_graph(operation, dtype, inputs), 0, axis)
    return regular(result) if lazy else in_memory(result)


def _time_first(array: Any, axis: int) -> Any:
    return np.moveaxis(array if is_lazy(array) else np.asarray(array), axis, 0)


def _tile_lengths(operation: Local, shape: tuple[int, ...], budget: Budget) -> tuple[int, ...]:
    roomy = min(budget.block // (8 * math.prod(shape[1:])), budget.block // 32)
    size = -(-max(4 * operation.halo, roomy, 1) // operation.down) * operation.down
    if shape[0] <= max(2 * size, budget.block // 256):
        return (shape[0],)
    return lengths(parts(shape[0], size))


def _tiles(array: Any, chunks: tuple[tuple[int, ...], ...], budget: Budget) -> Any:
    return rechunk(array, chunks, budget) if is_lazy(array) else lazy_view(array, chunks)


def _graph(operation: Local, dtype: np.dtype[Any], inputs: list[Any]) -> Any:
    from dask.base import tokenize

    name = f"{operation.name}-{tokenize(operation, dtype, [each.name for each in inputs])}"
    times, *rows = inputs[0].chunks
    counts = tuple(count for size in times if (count := operation.results(size)))
    graph: Graph = {}
    for i, *rest in np.ndindex(len(counts), *inputs[0].numblocks[1:]):
        start = operation.halo if i else 0
        task = partial(_tile, operation, dtype, slice(start, start + times[i]))
        pieces = [_with_margins(graph, each, operation.halo, i, rest) for each in inputs]
        graph[(name, i, *rest)] = (task, *pieces)
    return from_graph(graph, name, (counts, *rows), dtype, inputs)


def _with_margins(graph: Graph, array: Any, halo: int, i: int, rest: list[int]) -> list[Any]:
    """Return the keys of a tile and its margins, which are copies so that neighbours can go."""
    if array.numblocks[0] == 1:
        return [(array.name, 0, *rest)]
    keys = []
    for j, part in ((i - 1, slice(-halo, None)), (i, None), (i + 1, slice(halo))):
        if part is None:
            keys.append((array.name, i, *rest))
        elif halo and 0 <= j < array.numblocks[0]:
            keys.append((f"margin-{j - i}-{halo}-{array.name}", j, *rest))
            graph[keys[-1]] = (partial(_copy, part), (array.name, j, *rest))
    return keys


def _copy(part: slice, tile: Array) -> Array:
    return np.array(tile[part])


@serial()
def _tile(operation: Local, dtype: np.dtype[Any], core: slice, *inputs: Sequence[Array]) -> Array:
    shape = inputs[0][0].shape[1:]
    flat = [[piece.reshape(len(piece), -1) for piece in pieces] for pieces in inputs]
    n_rows, n_samples = math.prod(shape), sum(len(piece) for piece in flat[0])
    result = np.empty((operation.results(core.stop - core.start), n_rows), dtype)
    room = max(2**23, 8 * n_samples * 16 * operation.side_by_side)
    for some in parts(n_rows, fitting(room, 8 * n_samples, n_rows)):
        rows = (_rows(pieces, some, operation.side_by_side) for pieces in flat)
        result[:, some] = operation(core, *rows).T
    return result.reshape(len(result), *shape)


def _rows(pieces: Sequence[Array], some: slice, side_by_side: bool) -> Array:
    shape = (some.stop - some.start, sum(len(piece) for piece in pieces))
    rows = np.empty(shape, order="F" if side_by_side else "C")
    return np.concatenate([piece[:, some].T for piece in pieces], axis=1, out=rows)


def runs(flags: Array) -> Array:
    """Return (start, stop) of each run of True."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def recorded_stretches(rows: Array) -> Iterator[tuple[Any, int, int]]:
    """Yield (which rows, start, stop) for each stretch without NaN."""
    if not has_gaps(rows):
        yield slice(None), 0, rows.shape[1]
        return
    sharing: dict[tuple[int, int], list[int]] = {}
    for number, row in enumerate(~np.isnan(rows)):
        for start, stop in runs(row).tolist():
            sharing.setdefault((start, stop), []).append(number)
    for (start, stop), numbers in sharing.items():
        yield numbers, start, stop
