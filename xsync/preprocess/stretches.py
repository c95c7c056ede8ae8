"""Copying stretches of equal length out of a long array, lazily if it belongs to Dask."""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.events.events import shown
from xsync.engine.memory.budget import Budget, fitting, lengths, parts
from xsync.engine.memory.tiles import Graph, from_graph, is_lazy
from xsync.model.sites import Index

_MISSING = {"m": "NaT", "M": "NaT", "U": "", "S": "", "T": ""}


def take_stretches(array: Any, starts: Index, length: int) -> Any:
    """Map (time, ...) to (stretch, time, ...), with ``length`` samples from each of ``starts``.

    Stretches may overlap and come in any order. Samples beyond an end of the array are NaN, which
    turns integers into floats. Of a Dask array, only the chunks under a stretch are read, and each
    is released as soon as its pieces are copied out. Events stay events.
    """
    starts = np.asarray(starts, np.intp)
    if (found := shown(array)) and found[1][0] == 1 and 0 not in found[1]:
        from xsync.engine.events.array import counts_array

        return counts_array(found[0].cut(starts, length), (0, *found[1]))
    dtype = array.dtype
    if starts.min() < 0 or starts.max() + length > len(array):
        dtype = np.result_type(dtype, np.float32) if dtype.kind in "biuf" else dtype
    if is_lazy(array):
        return _lazy_stretches(array, starts, length, dtype)
    spans = _spans(starts, length, 0, len(array))
    pieces = [array[low:high] for _, _, low, high in spans.tolist()]
    return _assemble([spans], (len(starts), length, *array.shape[1:]), dtype, [pieces])


def _spans(starts: Index, length: int, low: int, high: int) -> Index:
    """Return rows (stretch, place in it, from, to) for what lies in a chunk, counted from low."""
    first, last = np.maximum(starts, low), np.minimum(starts + length, high)
    rows = np.stack([np.arange(len(starts)), first - starts, first - low, last - low], axis=1)
    return np.asarray(rows[last > first])


def _copy_pieces(spans: Index, chunk: Array) -> list[Array]:
    return [np.array(chunk[low:high]) for _, _, low, high in spans.tolist()]


def _assemble(
    spans: Sequence[Index], shape: tuple[int, ...], dtype: Any, pieces: Sequence[Sequence[Array]]
) -> Array:
    result = np.empty(shape, dtype)
    if sum(len(piece) for some in pieces for piece in some) < shape[0] * shape[1]:
        result[...] = _MISSING.get(result.dtype.kind, np.nan)
    for rows, some in zip(spans, pieces, strict=True):
        for (stretch, place, _, _), piece in zip(rows.tolist(), some, strict=True):
            result[stretch, place : place + len(piece)] = piece
    return result


def _lazy_stretches(array: Any, starts: Index, length: int, dtype: Any) -> Any:
    from dask.base import tokenize

    block, others = Budget.current().block, array.chunks[1:]
    sample_bytes = math.prod(max(sizes) for sizes in others) * dtype.itemsize
    times = parts(length, fitting(block, sample_bytes, length))
    size = fitting(block, times[0].stop * sample_bytes, len(starts))
    if _waiting(starts, size) * length * sample_bytes > 4 * block:
        size = 1
    groups = parts(len(starts), size)
    chunks = (lengths(groups), lengths(times), *others)
    token, borders = tokenize(array.name, starts, chunks), np.cumsum((0, *array.chunks[0]))
    graph: Graph = {}
    for (g, group), (t, time) in itertools.product(enumerate(groups), enumerate(times)):
        spans = _spans_by_chunk(starts[group] + time.start, chunks[1][t], borders)
        for rest in np.ndindex(array.numblocks[1:]):
            keys = [(f"pieces-{token}", g, t, source, *rest) for source in spans]
            for key, (source, rows) in zip(keys, spans.items(), strict=True):
                graph[key] = (partial(_copy_pieces, rows), (array.name, source, *rest))
            shape = tuple(sizes[i] for sizes, i in zip(chunks, (g, t, *rest), strict=True))
            task = partial(_assemble, list(spans.values()), shape, dtype)
            graph[(f"cut-{token}", g, t, *rest)] = (task, keys)
    return from_graph(graph, f"cut-{token}", chunks, dtype, [array])


def _waiting(starts: Index, size: int) -> int:
    """Return the most stretches that wait for others of their group, as the array is read."""
    order = np.argsort(starts, kind="stable")
    last = np.zeros(-(-len(starts) // size), np.intp)
    np.maximum.at(last, order // size, np.arange(len(starts)))
    done = np.bincount(last[order // size], minlength=len(starts)).cumsum()
    return int((np.arange(1, len(starts) + 1) - done).max())


def _spans_by_chunk(starts: Index, length: int, borders: Index) -> dict[int, Index]:
    first = np.maximum(np.searchsorted(borders, starts, "right") - 1, 0)
    last = np.minimum(np.searchsorted(borders, starts + length), len(borders) - 1)
    touched = sorted({i for ends in set(zip(first, last, strict=True)) for i in range(*ends)})
    return {i: _spans(starts, length, borders[i], borders[i + 1]) for i in touched}
