"""Counting spike times in bins, exactly at the edges."""

import itertools
import math
import os
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.memory.budget import Budget, fitting
from xsync.engine.memory.tiles import even_chunks, from_graph
from xsync.model.errors import interval, positive, refusal
from xsync.model.time import SLACK

# Times that were cut from a clock a day old carry rounding errors of this size, in seconds.
_CLOCK_ERROR = 1e-10
#: The labels of a time axis are held in memory, at 8 bytes each.
MAX_BINS = 200_000_000


@dataclass(frozen=True)
class Bins:
    """``count`` bins of ``size`` seconds, from ``start`` after each onset."""

    start: float
    size: float
    count: int

    @classmethod
    def of(cls, epoch: Any, bin_size: float) -> "Bins":
        """Return the whole bins that fit in an epoch."""
        start, stop = interval("epoch", epoch, "seconds")
        size = positive("bin_size", bin_size, "seconds")
        count = (stop - start) / size + SLACK
        if not 1 <= count <= MAX_BINS:
            received = f"{np.floor(count):,.0f} bins of {size:g} s in ({start:g}, {stop:g})"
            fix = "Give both epoch and bin_size in seconds."
            raise refusal(f"1 to {MAX_BINS:,} bins in a trial", received, fix)
        return cls(start, size, math.floor(count))

    def index(self, times: Array, onsets: Array | float, error: Array | float) -> Array:
        """Return each time's bin as a float. A time within rounding of an edge is on that edge."""
        scale = np.maximum(np.abs(times), np.abs(onsets)) + abs(self.start)
        slack = 4 * np.spacing(scale) + min(_CLOCK_ERROR, 1e-3 * self.size) + error
        return np.asarray(np.floor(((times - onsets) - self.start + slack) / self.size))


def count_spikes(trial: Array, time: Array, unit: Array, shape: tuple[int, ...], lazy: bool) -> Any:
    """Return counts (trial, time, unit) from each spike's three indices."""
    if math.prod(shape) >= 2**62:
        raise refusal("fewer than 2**62 bins", f"shape {shape}", "Use wider bins.")
    places, counts = np.unique(np.ravel_multi_index((trial, time, unit), shape), return_counts=True)
    counts = counts.astype(np.int16 if counts.max(initial=0) < 2**15 else np.int64)
    if lazy:
        return _lazy_counts(np.unravel_index(places, shape), counts, shape)
    needed = math.prod(shape) * counts.itemsize
    if needed > _memory() / 2:
        raise refusal(
            f"counts that fit in half of this machine's {_memory() / 1e9:.0f} GB of memory",
            f"{shape[0]:,} trials × {shape[1]:,} bins × {shape[2]:,} units, {needed / 1e9:,.0f} GB",
            "Check that epoch and bin_size are in seconds, or pass lazy=True.",
        )
    return _fill(places, counts, shape)


def _memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        return 16e9


def _fill(places: Array, counts: Array, shape: tuple[int, ...]) -> Array:
    result = np.zeros(shape, counts.dtype)
    result.reshape(-1)[places] = counts
    return result


def _lazy_counts(indices: tuple[Array, ...], counts: Array, shape: tuple[int, ...]) -> Any:
    """Return a Dask array in which each chunk's task carries only its own spikes."""
    from dask.base import tokenize

    room, tile = Budget.current().block / counts.itemsize, [0, 0, 0]
    for axis in (1, 0, 2):
        tile[axis] = fitting(room, 1, shape[axis])
        room /= tile[axis]
    chunks = even_chunks(shape, tile)
    blocks, local = np.divmod(indices, np.array(tile)[:, None])
    grid = tuple(map(len, chunks))
    block = np.ravel_multi_index(tuple(blocks), grid)
    order = np.argsort(block, kind="stable")
    bounds = np.searchsorted(block[order], np.arange(math.prod(grid) + 1))
    name, graph = f"bin-spikes-{tokenize(indices, counts, chunks)}", {}
    for position, (start, stop) in zip(np.ndindex(grid), itertools.pairwise(bounds), strict=True):
        own = order[start:stop]
        sizes = tuple(axis[i] for axis, i in zip(chunks, position, strict=True))
        places = np.ravel_multi_index(tuple(local[:, own]), sizes)
        places = places.astype(np.min_scalar_type(math.prod(sizes)))
        graph[(name, *position)] = (partial(_fill, places, counts[own], sizes),)
    return from_graph(graph, name, chunks, counts.dtype, [])
