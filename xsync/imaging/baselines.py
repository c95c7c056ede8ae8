"""Correcting each trace by a summary of its baseline, whole or piece by piece along time."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget, serial
from xsync.engine.memory.passes import add_merged, is_long, read_apart
from xsync.engine.memory.tiles import Graph, from_graph, slices
from xsync.imaging.blockwise import over_time
from xsync.model.recording import Recording

Summary = tuple[Array, ...]
# A baseline in more chunks than this is read twice instead of waiting in memory.
_CHUNKS_HELD = 4


class Correction(ABC):
    """A step on blocks (trial, time, sites), whose ``first`` sample may be any of the trial."""

    #: Names the tasks.
    name: str

    @property
    @abstractmethod
    def needed(self) -> slice:
        """The samples that are summarised."""

    @abstractmethod
    def summary(self, first: int, block: Array) -> Summary:
        """Summarise some of the needed samples, keeping an axis of length one for time."""

    @abstractmethod
    def merged(self, a: Summary, b: Summary) -> Summary:
        """Return the summary of two blocks together."""

    @abstractmethod
    def corrected(self, first: int, block: Array, summary: Summary, inside: Any = True) -> Array:
        """Correct a block, given the summary of all needed samples and a mask of the sites."""


def line_sums(x: Array, values: Array) -> Summary:
    """Summarise recorded values against x along axis 1, for a least-squares line.

    Returns the count, the means of x and of the values, and the sums of x times each about those.
    """
    values = values.astype(float)
    present = ~np.isnan(values) if has_gaps(values) else np.ones(x.shape, bool)
    count = present.sum(1, keepdims=True)
    np.copyto(values, 0, where=~present)
    middle = (x * present).sum(1, keepdims=True) / np.maximum(count, 1)
    level = values.sum(1, keepdims=True) / np.maximum(count, 1)
    offsets = (x - middle) * present
    values -= level
    sums = [(offsets * other).sum(1, keepdims=True) for other in (offsets, values)]
    return tuple(np.broadcast_arrays(count, middle, level, *sums))


def merged_lines(a: Summary, b: Summary) -> Summary:
    """Return the ``line_sums`` of two blocks together."""
    count, later, higher = a[0] + b[0], b[1] - a[1], b[2] - a[2]
    share = b[0] / np.maximum(count, 1)
    spread = a[3] + b[3] + a[0] * share * later**2
    product = a[4] + b[4] + a[0] * share * later * higher
    return count, a[1] + share * later, a[2] + share * higher, spread, product


def corrected(step: Correction, recording: Recording, mask: Array | None = None) -> Any:
    """Apply a correction. A long recording that comes in pieces along time stays in them."""
    values, budget = recording.array.data, Budget.current()
    if not is_long(values, 1, budget):
        return over_time(step.name, partial(_whole, step), recording, mask)
    return _in_pieces(step, values, recording.precision, mask, budget)


@serial()
def _whole(step: Correction, block: Array, inside: Any = True) -> Array:
    summary = step.summary(step.needed.start, block[:, step.needed])
    return step.corrected(0, block, summary, inside)


def _in_pieces(step: Correction, array: Any, dtype: Any, mask: Array | None, budget: Budget) -> Any:
    from dask.base import tokenize

    name, baseline = f"{step.name}-{tokenize(step, array.name, mask)}", array[:, step.needed]
    if baseline.numblocks[1] > _CHUNKS_HELD and is_long(baseline, 1, budget):
        baseline = read_apart(baseline)
    graph: Graph = {}
    times, sites = slices(array.chunks[1]), [slices(sizes) for sizes in array.chunks[2:]]
    for trial, *at in np.ndindex(array.numblocks[0], *array.numblocks[2:]):
        keys = [(f"summary-{name}", trial, i, *at) for i in range(baseline.numblocks[1])]
        for key, part in zip(keys, slices(baseline.chunks[1]), strict=True):
            task = partial(_run, step.summary, step.needed.start + part.start)
            graph[key] = (task, (baseline.name, *key[1:]))
        summary = add_merged(graph, f"merge-{name}", partial(_run, step.merged), keys)
        where = tuple(each[i] for each, i in zip(sites, at, strict=True))
        inside = True if mask is None else mask[where]
        for i, part in enumerate(times):
            task = partial(_run, step.corrected, part.start, inside=inside)
            graph[(name, trial, i, *at)] = (task, (array.name, trial, i, *at), summary)
    return from_graph(graph, name, array.chunks, dtype, [array, baseline])


@serial()
def _run(method: Any, *arguments: Any, **options: Any) -> Any:
    return method(*arguments, **options)
