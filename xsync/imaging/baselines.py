"""Correcting each trace by a summary of its baseline, whole or piece by piece along time."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget, serial
from xsync.engine.memory.chains import Step, as_floats
from xsync.engine.memory.passes import add_merged, is_long, read_apart
from xsync.engine.memory.tiles import Graph, from_graph, slices
from xsync.imaging.blockwise import by_site, over_time
from xsync.model.recording import Recording

Summary = tuple[Array, ...]
# A baseline in more chunks than this is read twice instead of waiting in memory.
_CHUNKS_HELD = 4


class Correction(ABC):
    """A step on blocks (trial, time, sites), whose ``first`` sample may be any of the trial."""

    #: Names the tasks.
    name: str
    #: Whether ``corrected`` is given contiguous floats to overwrite.
    in_place: bool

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
    from xsync.kernels.imaging.lines import fit_lines

    sums = fit_lines(by_site(as_floats(values)), _regressor(x, values))
    if not np.isfinite(sums).all():
        has_gaps(values)  # Refuses infinite values.
        has_gaps(x)
    return tuple(sums.reshape(5, len(values), 1, *values.shape[2:]))


def less_lines(x: Array, values: Array, level: Any, slope: Array, middle: Array) -> Array:
    """Subtract ``level + slope × (x - middle)`` from contiguous floats, which are overwritten."""
    from xsync.kernels.imaging.lines import subtract_lines

    lines = np.stack(np.broadcast_arrays(level, slope, middle)).reshape(3, len(values), -1)
    subtract_lines(by_site(values), _regressor(x, values), lines)
    return values


def _regressor(x: Array, values: Array) -> Array:
    x = by_site(x)
    x = np.broadcast_to(x, (len(values), *x.shape[1:]))
    return as_floats(x, float if x.shape[2] == 1 else np.float32)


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
        kernel, masks = partial(_whole, step), () if mask is None else (mask,)
        whole = Step(step.name, kernel, recording.precision, (1,), masks, step.in_place)
        return over_time(whole, values)
    return _in_pieces(step, values, recording.precision, mask, budget)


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
            task = partial(_piece, step, dtype, part.start, inside)
            graph[(name, trial, i, *at)] = (task, (array.name, trial, i, *at), summary)
    return from_graph(graph, name, array.chunks, dtype, [array, baseline])


@serial()
def _piece(step: Correction, dtype: Any, first: int, inside: Any, block: Array, sums: Any) -> Array:
    block = as_floats(block, dtype, copy=True) if step.in_place else block
    return step.corrected(first, block, sums, inside).astype(dtype, copy=False)


@serial()
def _run(method: Any, *arguments: Any) -> Any:
    return method(*arguments)
