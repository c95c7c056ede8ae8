"""From traces to phases, and from whole frames of phases to a few numbers each."""

import math
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget, fitting, parts, serial
from xsync.engine.memory.tiles import even_chunks, is_lazy, lazy_view, rechunk, tile_shape
from xsync.imaging.blockwise import mapped
from xsync.imaging.waves.grid import Grid
from xsync.model.recording import Recording
from xsync.transforms.transform import Spectra

#: What each frame gives, in order.
QUANTITIES = ("direction", "speed", "directionality", "singularities")


def of_each_frame(recording: Recording, source: Spectra, grid: Grid) -> Any:
    """Return a Dask array (trial, frequency, time, quantity).

    A task takes whole trials if they fit. A longer trial is filtered in tiles and then regrouped
    into frames, through scratch files if need be.
    """
    import dask.array as da

    values, (n_trials, n_times), sites = (
        recording.array.data,
        recording.array.shape[:2],
        recording.site_shape,
    )
    budget, precision = Budget.current(lazy=is_lazy(values)), recording.precision
    frame_bytes = recording.n_sites * precision.itemsize
    tile, run = sites, n_times
    if n_times * frame_bytes > 2 * budget.block:
        tile = tile_shape(sites, max(1, budget.block / (n_times * precision.itemsize)))
        run = fitting(budget.block / 2, frame_bytes, n_times)
    together = fitting(budget.block / 2, n_times * frame_bytes, n_trials)
    tiles = even_chunks(values.shape, (together, n_times, *tile))
    frames = even_chunks(values.shape, (together, run, *sites))
    traces = rechunk(values, tiles, budget) if is_lazy(values) else lazy_view(values, tiles)
    inside = np.isin(np.arange(recording.n_sites), grid.sites).reshape(sites)
    # Phases that differ by less than this differ by rounding.
    rounding = 2e-6 if precision == np.float32 else 1e-10
    margin = int(run < n_times)
    summarise = partial(_summaries, grid, recording.time.rate, rounding, margin)
    found = []
    for step in range(len(source.frequencies)):
        kernel = partial(_phases, source, step)
        phases = mapped("phase", kernel, precision, traces, da.from_array(inside, tiles[2:]))
        phases = rechunk(phases, frames, budget)
        if margin:
            phases = da.overlap.overlap(phases, {1: 1}, {1: np.nan}, allow_rechunk=False)
        chunks = (*frames[:2], (len(QUANTITIES),), *((1,),) * (len(sites) - 1))
        table = mapped("waves", summarise, float, phases, chunks=chunks)
        found.append(table[(..., *(0,) * (len(sites) - 1))])
    return da.stack(found, axis=1)


@serial()
def _phases(source: Spectra, step: int, samples: Array, inside: Array) -> Array:
    """Return the phase at the sites inside, and NaN elsewhere and where a trace is constant."""
    traces, wanted = samples.reshape(*samples.shape[:2], -1), np.flatnonzero(inside)
    precision = np.finfo(source.dtype).dtype
    result = np.full(traces.shape, np.nan, precision)
    for part in parts(len(wanted), fitting(2**18, math.prod(traces.shape[:2]), len(wanted))):
        some = traces.take(wanted[part], axis=2).astype(precision, copy=False)
        has_gaps(some)  # Refuses infinite values.
        z = source.features(some, slice(step, step + 1))[0, :, :, 0].swapaxes(0, 1)
        result[:, :, wanted[part]] = np.where(z == 0, np.nan, np.angle(z))
    return result.reshape(samples.shape)


@serial()
def _summaries(grid: Grid, rate: float, rounding: float, margin: int, phases: Array) -> Array:
    from xsync.kernels.phase_gradients import frame_means

    means = np.empty((len(phases), phases.shape[1] - 2 * margin, 5))
    for trial, out in zip(phases, means, strict=True):
        frames = np.ascontiguousarray(trial).reshape(len(trial), -1)
        frame_means(frames, grid.beside, grid.reach, margin, out)
    x, y, length, advance, singularities = np.moveaxis(means, -1, 0)
    length = np.where(length > rounding / grid.pitch, length, np.nan)
    flow = -(x + 1j * y) / length
    speed = np.abs(advance) * rate / length
    direction = np.where(np.abs(flow) > rounding, np.angle(flow), np.nan)
    table = np.stack([direction, speed, np.minimum(np.abs(flow), 1), singularities], axis=-1)
    return table.reshape(*table.shape, *(1,) * (phases.ndim - 3))
