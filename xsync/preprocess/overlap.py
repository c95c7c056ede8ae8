"""Running a local operation along time, in overlapping tiles of bounded size.

For data that fits in memory, the tiles follow from the shape and the operation alone, so every
chunking does the same arithmetic and gives the same bits. Larger data is read in order, in tiles
that follow its own chunks, and agrees to rounding.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget, fitting, lengths, parts, serial
from xsync.engine.memory.passes import in_order
from xsync.engine.memory.tiles import (
    Chunks,
    Graph,
    aligned_chunks,
    from_graph,
    in_memory,
    is_lazy,
    lazy_view,
    rechunk,
    regular,
    slices,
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
    times, rows = _tiles_by_shape(operation, dtype, array, budget, lazy)
    stays = False
    if _is_large(array, budget) and max(len(times), array.numblocks[0]) > 1:
        times, rows, stays = _tiles_by_chunks(operation, dtype, array, budget)
    sources = array.chunks[1:] if stays else rows
    inputs = []
    for each in (array, *rest):
        own = each.chunks[0] if stays and is_lazy(each) else times
        chunks = (own if len(each) == len(array) else (1,), *sources)
        inputs.append(rechunk(each, chunks, budget) if is_lazy(each) else lazy_view(each, chunks))
    result = _graph(operation, dtype, inputs, times, rows)
    result = np.moveaxis(in_order(result, 0) if stays else result, 0, axis)
    return regular(result) if lazy else in_memory(result)


def _time_first(array: Any, axis: int) -> Any:
    return np.moveaxis(array if is_lazy(array) else np.asarray(array), axis, 0)


def _is_large(array: Any, budget: Budget) -> bool:
    """Whether reading in order matters more than giving the same bits under any chunking."""
    if not is_lazy(array) or 2 * array.nbytes <= budget.held:
        return False
    return bool(array.numblocks[0] > 4 or array.nbytes > 2**24)


def _tiles_by_shape(
    operation: Local, dtype: np.dtype[Any], array: Any, budget: Budget, lazy: bool
) -> tuple[tuple[int, ...], Chunks]:
    """Return the tiles' lengths in time, and their chunks along the other axes."""
    size = _length(operation, 4 * operation.halo, math.prod(array.shape[1:]), budget)
    short = len(array) <= max(2 * size, budget.block // 256)
    times = (len(array),) if short else lengths(parts(len(array), size))
    # Rows are split reluctantly along a chain of tiles: each part would keep the others waiting.
    room = budget.block * (1 if short or not lazy else 2) / (times[0] * dtype.itemsize)
    chunks = array.chunks if is_lazy(array) else tuple((size,) for size in array.shape)
    return times, aligned_chunks(chunks[1:], max(1, room))


def _tiles_by_chunks(
    operation: Local, dtype: np.dtype[Any], array: Any, budget: Budget
) -> tuple[tuple[int, ...], Chunks, bool]:
    """Return tiles that join no rows, and whether the chunks under one can wait in memory."""
    n_rows, halo = math.prod(array.chunksize[1:]), operation.halo
    fit = budget.held // (n_rows * array.dtype.itemsize)
    stays = min(3 * halo, len(array)) <= 2 * fit
    # Shorter tiles hold less, but spend more of their work on the margins.
    least = max(halo, min(4 * halo, fit // 2 - 2 * halo)) if stays else 4 * halo
    size, step = (
        _length(operation, least, n_rows, budget),
        math.lcm(array.chunksize[0], operation.down),
    )
    if step <= max(2 * size, fit // 4):
        # Whole chunks then wait for one tile only.
        size = step * max(1, round(size / step))
    times = lengths(parts(len(array), size))
    room = min(n_rows, budget.block / (times[0] * dtype.itemsize))
    return times, aligned_chunks(array.chunks[1:], max(1, room)), stays


def _length(operation: Local, least: int, n_rows: int, budget: Budget) -> int:
    roomy = min(budget.block // (8 * n_rows), budget.block // 32)
    return -(-max(least, roomy, 1) // operation.down) * operation.down


def _graph(
    operation: Local, dtype: np.dtype[Any], inputs: list[Any], times: tuple[int, ...], rows: Chunks
) -> Any:
    from dask.base import tokenize

    token = tokenize(operation, dtype, [each.name for each in inputs], times, rows)
    name, halo = f"{operation.name}-{token}", operation.halo
    counts = tuple(count for size in times if (count := operation.results(size)))
    borders = [np.cumsum((0, *each.chunks[0])) for each in inputs]
    owners = [_owners(old, new) for old, new in zip(inputs[0].chunks[1:], rows, strict=True)]
    graph: Graph = {}
    for i, core in enumerate(slices(times)[: len(counts)]):
        span = slice(max(core.start - halo, 0), core.stop + halo)
        inner = slice(core.start - span.start, core.stop - span.start)
        under = [_under(each, span) for each in borders]
        for at in np.ndindex(tuple(map(len, rows))):
            source, some = (
                [each[j][k] for each, j in zip(owners, at, strict=True)] for k in (0, 1)
            )
            keys, cuts = [], []
            for array, pieces in zip(inputs, under, strict=True):
                found = [_piece(graph, array, *piece, source) for piece in pieces]
                keys.append([key for key, _ in found])
                cuts.append([(cut, *some) for _, cut in found])
            graph[(name, i, *at)] = (partial(_cut_tile, operation, dtype, inner, cuts), *keys)
    return from_graph(graph, name, (counts, *rows), dtype, inputs)


def _owners(old: tuple[int, ...], new: tuple[int, ...]) -> list[tuple[int, slice]]:
    """Return the old chunk that each new one lies in, and where."""
    borders = np.cumsum((0, *old))
    return [_under(borders, part)[0] for part in slices(new)]


def _under(borders: Array, span: slice) -> list[tuple[int, slice]]:
    """Return the chunks that a span touches, and its part of each. One sample serves any span."""
    if borders[-1] == 1:
        return [(0, slice(0, 1))]
    first = int(np.searchsorted(borders, span.start, "right")) - 1
    ends = borders[first : np.searchsorted(borders, span.stop) + 1].tolist()
    return [
        (first + n, slice(max(span.start, low) - low, min(span.stop, high) - low))
        for n, (low, high) in enumerate(itertools.pairwise(ends))
        if high > low
    ]


def _piece(graph: Graph, array: Any, i: int, cut: slice, at: list[int]) -> tuple[Any, slice]:
    """Return a key, and the part of it to use. A margin is a copy, so that its chunk can go."""
    if 2 * (cut.stop - cut.start) > array.chunks[0][i] or array.numblocks[0] == 1:
        return (array.name, i, *at), cut
    key = (f"margin-{array.name}", i, cut.start, cut.stop, *at)
    graph[key] = (partial(_copy, cut), (array.name, i, *at))
    return key, slice(None)


def _copy(part: slice, tile: Array) -> Array:
    return np.array(tile[part])


def _cut_tile(
    operation: Local, dtype: np.dtype[Any], core: slice, cuts: list[list[Any]], *inputs: Any
) -> Array:
    pieces = (
        [chunk[cut] for chunk, cut in zip(*each, strict=True)]
        for each in zip(inputs, cuts, strict=True)
    )
    return _tile(operation, dtype, core, *pieces)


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
