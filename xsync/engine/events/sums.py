"""Counts in runs of bins, at the cost of the spikes."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.events.events import Events, Spikes
from xsync.engine.events.gaps import Gaps
from xsync.engine.memory.budget import Budget, fitting, lengths, parts
from xsync.engine.memory.tiles import Graph, from_graph
from xsync.engine.missing.trial_lengths import TrialLengths

#: From the spikes, the bins that were recorded, and all bins of each run, to its value.
Finish: TypeAlias = Callable[[Array, Array, Array], Array]


def complete(spikes: Array, recorded: Array, bins: Array) -> Array:
    """Return the counts, and NaN for a run with a gap."""
    return np.where(recorded < bins, np.nan, spikes)


def as_recorded(spikes: Array, recorded: Array, bins: Array) -> Array:
    """Return the counts in whatever was recorded of each run."""
    return spikes


def run_sums(events: Events, width: int, finish: Finish = complete, *, pooled: bool = False) -> Any:
    """Return lazy floats (trial, run, unit) for runs of ``width`` bins; the last may be shorter.

    With ``pooled``, all trials are summed into one.
    """
    from dask.base import tokenize

    budget, (n_trials, n_bins, n_units) = Budget.current(), events.shape
    n_runs = -(-n_bins // width)
    # Pooled trials give a whole tile for each block of spikes, which must not outweigh the spikes.
    room = budget.batch if pooled and n_trials > 1 else budget.block / 4
    runs = parts(n_runs, fitting(room, 8 * n_units, n_runs))
    together = n_trials if pooled else fitting(room, 8 * n_units * runs[0].stop, n_trials)
    trials = parts(n_trials, together)
    token, graph = tokenize(events.token, width, finish, pooled, budget), Graph()
    for (i, some), (j, run) in itertools.product(enumerate(trials), enumerate(runs)):
        tile, keys = events.select(some, slice(run.start * width, run.stop * width)), []
        for k, (rows, bins) in enumerate(tile.blocks(budget)):
            keys.append((f"count-{token}", i, j, k))
            work = partial(_count, rows.start, bins.start, width, pooled)
            graph[keys[-1]] = tile.select(rows, bins).task(work)
        join = partial(_join, tile.shape, tile.gaps, width, pooled, finish)
        graph[f"run-sums-{token}", i, j, 0] = (join, keys)
    chunks = ((1,) if pooled else lengths(trials), lengths(runs), (n_units,))
    return from_graph(graph, f"run-sums-{token}", chunks, np.float64, events.inputs)


def of_one_length(values: Any, events: Events, check: TrialLengths) -> Any:
    """Return lazy values that raise on computing if the events' trials differ in length."""
    first, last = events.gaps.extent(*events.shape[:2])
    if ((last < 0) | ((first == 0) & (last == events.n_bins - 1))).all():
        return values
    return values.map_blocks(partial(_if_one_length, check, first, last), meta=values._meta)


def _if_one_length(check: TrialLengths, first: Array, last: Array, values: Array) -> Array:
    bins = np.arange(check.time.size)
    check.require_equal([(bins >= first[:, None]) & (bins <= last[:, None])])
    return values


def _count(trial: int, first: int, width: int, pooled: bool, spikes: Spikes) -> tuple[Any, Array]:
    """Return where in its tile a block lies, and its counts."""
    n_trials, n_bins, n_units = spikes.shape
    run, inside = divmod(first, width)
    shape = (1 if pooled else n_trials, -(-(inside + n_bins) // width), n_units)
    places = (spikes.bin + inside) // width
    if shape[0] > 1:
        places += spikes.trial * shape[1]
    counts = np.bincount(places * n_units + spikes.unit, minlength=int(np.prod(shape)))
    rows = slice(None) if pooled else slice(trial, trial + n_trials)
    return (rows, slice(run, run + shape[1])), counts.reshape(shape)


def _join(
    shape: tuple[int, int, int],
    gaps: Gaps,
    width: int,
    pooled: bool,
    finish: Finish,
    blocks: Sequence[tuple[Any, Array]],
) -> Array:
    n_trials, n_bins, n_units = shape
    edges = np.r_[0:n_bins:width, n_bins]
    spikes = np.zeros((1 if pooled else n_trials, len(edges) - 1, n_units))
    for place, counts in blocks:
        spikes[place] += counts
    bins = np.diff(edges)[:, None] * (n_trials if pooled else 1)
    return finish(spikes, bins - gaps.missing(n_trials, n_bins, edges, pooled=pooled), bins)
