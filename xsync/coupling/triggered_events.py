"""The spike-triggered average of long trials, from events and one pass over the field."""

import itertools
import math
from functools import partial
from typing import Any

import numpy as np

from xsync.coupling.joint_recording import Sides, bin_edges, checked_field, shares
from xsync.engine.contract import Array
from xsync.engine.events.events import Events, Spikes
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget, fitting, lengths, parts, serial
from xsync.engine.memory.tiles import (
    Graph,
    aligned_chunks,
    even_chunks,
    from_graph,
    is_lazy,
    lazy_view,
    slices,
)
from xsync.model.groups import Groups
from xsync.model.sites import Index
from xsync.model.time import TimeAxis


def triggered_graph(
    sides: Sides, events: Events, unit: Index, channel: Index, groups: Groups, reach: int
) -> Any:
    """Return lazy (*groups, pair, lag), for events without gaps.

    Each piece of the field meets the spikes within ``reach`` samples of it, so none is read twice.
    """
    from dask.base import tokenize

    budget, (span, time), n_lags = Budget.current(), sides.overlap(), 2 * reach + 1
    used, channel = np.unique(channel, return_inverse=True)
    field = _pieces(sides.field.array.data[:, span], used, budget)
    start, width = bin_edges(sides.spikes.time, time)
    order, tiles = np.argsort(channel, kind="stable"), []
    for column, sites in enumerate(slices(field.chunks[2])):
        own = order[slice(*np.searchsorted(channel[order], [sites.start, sites.stop]))]
        size = fitting(budget.batch, 16 * n_lags, len(own))
        tiles += [(column, own[part], sites.start) for part in parts(len(own), size)]
    token = tokenize(events.token, field.name, unit, channel, reach, start, width, budget)
    name, graph = f"triggered-{token}", Graph()
    for (i, piece), (j, (column, pairs, first_site)) in itertools.product(
        enumerate(slices(field.chunks[1])), enumerate(tiles)
    ):
        first = max(math.floor((piece.start - reach - start) / width) - 1, 0)
        bins = slice(first, math.ceil((piece.stop + reach - start) / width) + 1)
        units, a = np.unique(unit[pairs], return_inverse=True)
        place = (sides.spikes.time, time, first, piece.start)
        work = partial(_sums, place, a, channel[pairs] - first_site, reach)
        for trial in range(events.shape[0]):
            near = events.select(slice(trial, trial + 1), bins, units)
            graph[name, trial, i, 0, j, 0] = near.task(work, (field.name, trial, i, column))
    sizes = tuple(len(pairs) for _, pairs, _ in tiles)
    chunks = (field.chunks[0], (1,) * field.numblocks[1], (2,), sizes, (n_lags,))
    sums = from_graph(graph, name, chunks, np.float64, [*events.inputs, field]).sum(axis=1)
    # A trial in which the channel has a gap is left out for its pairs.
    sums = np.where(np.isnan(sums[:, :1]), 0, sums)
    pooled = np.stack([sums[trials.index].sum(axis=0) for trials in groups.members])
    means = pooled[:, 0] / np.where(pooled[:, 1] > 0, pooled[:, 1], np.nan)
    return means[:, np.argsort(order)].reshape(*groups.shape, len(unit), n_lags)


def _pieces(values: Any, sites: Index, budget: Budget) -> Any:
    """Return some sites as Dask (trial, time, site), in chunks of one trial and a short time."""
    longest = max(1, budget.block // 128)
    values = values.reshape(*values.shape[:2], -1)
    if not is_lazy(values):
        values = lazy_view(values, even_chunks(values.shape, (1, longest, 16)))
    values = values if len(sites) == values.shape[2] else values[:, :, sites]
    most = min(longest, max(1, budget.block // (8 * values.chunksize[2])))
    (times,) = aligned_chunks(values.chunks[1:2], most)
    return values.rechunk((lengths(parts(len(values), 1)), times, values.chunks[2]))


@serial()
def _sums(
    place: tuple[TimeAxis, TimeAxis, int, int],
    a: Index,
    b: Index,
    reach: int,
    spikes: Spikes,
    samples: Array,
) -> Array:
    """Return (1, 1, 2, pair, lag): the field's sums, and the spikes that have a sample there."""
    from xsync.kernels.spikes.triggered import triggered_sums

    spike_time, field_time, first_bin, first_sample = place
    gaps = has_gaps(samples)
    fields = np.ascontiguousarray(checked_field(samples.dtype, samples).transpose(2, 0, 1), float)
    spike, sample, share = shares(spike_time, field_time, spikes.bin + first_bin)
    sample -= first_sample
    near = np.flatnonzero((sample >= -reach) & (sample < samples.shape[1] + reach))
    unit = spikes.unit[spike[near]]
    near = near[np.argsort(unit.astype(np.min_scalar_type(spikes.shape[2])), kind="stable")]
    borders = np.cumsum(np.bincount(unit, minlength=spikes.shape[2]))[:-1]
    result = np.empty((2, len(a), 2 * reach + 1))
    ones, same = np.ones_like(fields[0]), np.zeros(1, np.intp)
    for number, own in enumerate(np.split(near, borders)):
        train, pairs = (np.zeros(len(own), np.intp), sample[own], share[own]), a == number
        result[1, pairs] = triggered_sums(*train, ones, same, reach)
        for pair in np.flatnonzero(pairs).tolist():
            result[0, pair] = triggered_sums(*train, fields[b[pair]], same, reach)[0]
    if gaps:
        result[0, np.isnan(fields).any(axis=(1, 2))[b]] = np.nan
    return result[None, None]
