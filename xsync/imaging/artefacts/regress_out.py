"""Removing from each trace what a nuisance signal explains."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget, serial
from xsync.engine.memory.chains import Step, as_floats, chained
from xsync.engine.memory.passes import add_merged, is_long, read_apart
from xsync.engine.memory.tiles import Graph, from_graph, is_lazy, rechunk, slices
from xsync.imaging.baselines import Summary, less_lines, line_sums, merged_lines
from xsync.imaging.blockwise import (
    Same,
    as_dask,
    as_given,
    by_site,
    chunks_with_whole,
    replaced,
)
from xsync.model.bad_sites import bad_sites, good_sites
from xsync.model.errors import listing, one_of, refusal
from xsync.model.recording import Recording, as_recording, pick_variable
from xsync.model.signal_kinds import refuse_spikes
from xsync.model.sites import require_same_sites, site_mask
from xsync.model.traces import as_trace, in_step
from xsync.progress import with_progress


@with_progress
def regress_out(data: Same, nuisance: Any, *, mask: Any = None, var: str | None = None) -> Same:
    """Remove a nuisance signal, such as the heartbeat or the image's mean, from every site.

    The least-squares fit of the nuisance r is subtracted from each site, in each trial. A trace x
    becomes ``x - β (r - mean r)`` with ``β = cov(x, r) / var r``, so it keeps its mean. Whatever
    activity resembles r goes too, such as a response that fills the image. Noise in r makes β too
    small: by half if it is as strong as r's signal, so smooth a noisy reference.

    A large movie is read twice instead of being held, or up to four times for ``"global"``.

    Parameters
    ----------
    data
        A recording, usually ΔF/F.
    nuisance
        ``"global"``: the mean over sites, without those marked ``bad``. The residuals then sum to
        zero, which makes unrelated sites correlate negatively.

        A trace: a DataArray over ``time``, and ``trial`` if it differs between trials.

        A second movie with the same trials, times and sites, such as a haemodynamic reference
        channel. Each pixel is then regressed on its own reference.
    mask
        A boolean map of the sites in the global mean. Every site is corrected.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    The recording in its own units. A sample that is NaN in x or r is left out of the fit, and is
    NaN. The global mean is of each site's deviation from its own mean, so it does not jump when
    a site drops out. A constant r changes nothing.

    Examples
    --------
    >>> time = {"time": [0, 0.1, 0.2, 0.3]}
    >>> pulse = xr.DataArray([1.0, -1, 1, -1], coords=time)
    >>> (xr.DataArray([5.0, 5, 7, 7], coords=time) + 3 * pulse).sync.regress_out(pulse).values
    array([5., 5., 7., 7.])
    """
    recording = as_recording(data, var, sites=False)
    refuse_spikes(recording.array, "regress_out", "a continuous signal")
    if recording.time.size < 3:
        raise refusal("at least 3 samples", str(recording.time.size), "Select a longer period.")
    values = source = recording.array.data
    budget, array = Budget.current(lazy=is_lazy(values)), as_dask(values, [1])
    chunks = array.chunks if is_long(array, 1, budget) else chunks_with_whole(array, [1], budget)
    counted = given = step = None
    if isinstance(nuisance, str):
        one_of("a nuisance that is text", nuisance, ["global"])
        counted, whole = _counted(recording, mask), tuple(range(1, array.ndim))
        step = Step("regress-out", _less_global, recording.precision, whole, (counted,))
    elif mask is not None:
        raise refusal("mask= only with 'global'", "another nuisance", "Leave mask= out.")
    elif is_lazy(given := _regressor(recording, nuisance)):
        source = given
    elif max(given.shape[2:], default=1) == 1:
        step = Step("regress-out", _less_fit, recording.precision, (1,), (given,))
    if step is not None and step.fits(chunks):
        result = chained(step, array, chunks, budget)
    else:
        array = rechunk(array, chunks, budget)
        # What waits for a sum over other chunks is read again, unless it is small or in memory.
        large = is_lazy(values) and budget.outgrown_by(
            array.nbytes * array.chunksize[0] / len(array)
        )
        again = read_apart if large else _same
        result = _in_pieces(array, given, counted, again, recording.precision, budget)
    result = as_given(result, source)
    mark = nuisance if isinstance(nuisance, str) else getattr(nuisance, "name", None)
    return replaced(data, recording.array, result, {"regressed_out": str(mark or "a signal")})


def _in_pieces(array: Any, given: Any, counted: Any, again: Any, dtype: Any, budget: Budget) -> Any:
    """Regress on a given nuisance, or on the mean of the sites counted, summing over chunks."""
    if given is None:
        summed = again(array) if array.numblocks[1] > 1 else array
        regressor = _global_mean(array, summed, counted)
        array = again(summed) if max(array.numblocks[2:]) > 1 else summed
    else:
        regressor = _in_chunks_of(array, given, budget)
    fitted = corrected = array, regressor
    if array.numblocks[1] > 1:
        is_movie = regressor.shape == array.shape
        corrected = again(array), again(regressor) if is_movie else regressor
    return _residuals(corrected, fitted, dtype)


def _same(array: Any) -> Any:
    return array


def _counted(recording: Recording, mask: Any) -> Array:
    """Return which sites enter the global mean."""
    inside = np.ones(recording.site_shape, bool)
    if mask is not None:
        inside = site_mask(recording, mask, "mask=")
    if inside.sum() < 2:
        fix = "For one site's signal as the nuisance, pass it as a trace."
        raise refusal("at least 2 sites in the global mean", str(inside.sum()), fix)
    good_sites(recording, np.flatnonzero(inside), "the global mean", 2)
    return inside & ~bad_sites(recording).reshape(inside.shape)


def _regressor(recording: Recording, nuisance: Any) -> Any:
    """Return a trace or a movie with the recording's axes; a trace has one site."""
    array = recording.array
    if isinstance(nuisance, xr.Dataset):
        nuisance = pick_variable(nuisance, None, sites=False)
    if not isinstance(nuisance, xr.DataArray):
        dims = {array.shape[1:2]: ["time"], array.shape[:2]: ["trial", "time"]}
        if (shape := np.shape(nuisance)) not in dims:
            expected = f"'global', a DataArray, or a plain trace of shape {listing(dims)}"
            fix = "Label a second movie like the first, as in data.copy(data=reference)."
            raise refusal(expected, f"{type(nuisance).__name__} of shape {shape}", fix)
        nuisance = xr.DataArray(nuisance, {"time": array["time"].variable}, dims[shape])
    sites = {dim: n for dim, n in nuisance.sizes.items() if dim not in ("trial", "time")}
    if "time" in nuisance.dims and all(n == 1 for n in sites.values()):
        trace = as_trace(recording, nuisance, "nuisance=").array.data
        return trace[(slice(None), slice(None), 0, *[None] * len(recording.site_dims))]
    ours = dict(zip(recording.site_dims, recording.site_shape, strict=True))
    fix = "Crop and bin both in the same way. For several traces, call regress_out for each."
    if "time" not in nuisance.dims or sites != ours:
        expected = f"a nuisance over time, with no sites or with {ours}"
        raise refusal(expected, f"sizes {dict(nuisance.sizes)}", fix)
    require_same_sites(array, nuisance, "nuisance", fix)
    return in_step(recording, nuisance.transpose(..., *recording.site_dims), "nuisance=")


def _in_chunks_of(array: Any, regressor: Any, budget: Budget) -> Any:
    sides = zip(regressor.shape, array.chunks, strict=True)
    chunks = tuple((1,) if size == 1 else sizes for size, sizes in sides)
    if is_lazy(regressor) and regressor.shape != array.shape and budget.outgrown_by(array.nbytes):
        # A trace may be a mean of this very movie, all of which would wait for it.
        regressor = read_apart(regressor)
    return rechunk(as_dask(regressor, [1]), chunks, budget)


def _global_mean(array: Any, again: Any, counted: Array) -> Any:
    """Average each site's deviation from its mean over time. Both arrays hold the same values."""
    from dask.base import tokenize

    name, graph = f"global-mean-{tokenize(array.name, again.name, counted)}", Graph()
    tiles, times = list(np.ndindex(array.numblocks[2:])), range(array.numblocks[1])
    sites = [slices(sizes) for sizes in array.chunks[2:]]
    for trial in range(array.numblocks[0]):
        for at in tiles:
            inside = counted[tuple(each[i] for each, i in zip(sites, at, strict=True))]
            keys = [(f"level-{name}", trial, i, *at) for i in times]
            graph |= {key: (_site_sums, (array.name, *key[1:])) for key in keys}
            level = add_merged(graph, f"levels-{name}", np.add, keys)
            for i in times:
                block = (again.name, trial, i, *at)
                graph[(f"sum-{name}", *block[1:])] = (partial(_frame_sums, inside), block, level)
        for i in times:
            keys = [(f"sum-{name}", trial, i, *at) for at in tiles]
            total = add_merged(graph, f"sums-{name}", np.add, keys)
            graph[(name, trial, i, *tiles[0])] = (partial(_mean, len(sites)), total)
    chunks = (*array.chunks[:2], *[(1,)] * len(sites))
    return from_graph(graph, name, chunks, float, [array, again])


def _site_sums(block: Array) -> Array:
    from xsync.kernels.imaging.means import site_sums

    return site_sums(by_site(as_floats(block)))


@serial()
def _frame_sums(inside: Array, block: Array, site_sums: Array) -> Array:
    from xsync.kernels.imaging.means import frame_sums

    levels = np.where(inside.ravel(), site_sums[0] / site_sums[1], np.nan)
    if np.isinf(levels).any():
        has_gaps(block)  # Refuses infinite values.
    return frame_sums(by_site(as_floats(block)), levels)


@serial()
def _mean(n_site_dims: int, sums: Array) -> Array:
    return np.asarray(sums[0] / sums[1])[(..., *[None] * n_site_dims)]


def _residuals(corrected: tuple[Any, Any], fitted: tuple[Any, Any], dtype: Any) -> Any:
    """Fit one (data, regressor) chunk by chunk, and correct another with the same values."""
    from dask.base import tokenize

    inputs, array = [*corrected, *fitted], corrected[0]
    name, graph = f"regress-out-{tokenize(*(each.name for each in inputs))}", Graph()

    def blocks(pair: tuple[Any, Any], at: tuple[int, ...]) -> list[Any]:
        return [(a.name, *(i % n for i, n in zip(at, a.numblocks, strict=True))) for a in pair]

    for trial, *tile in np.ndindex(array.numblocks[0], *array.numblocks[2:]):
        places = [(trial, i, *tile) for i in range(array.numblocks[1])]
        graph |= {(f"fit-{name}", *at): (_fit, *blocks(fitted, at)) for at in places}
        keys = [(f"fit-{name}", *at) for at in places]
        line = add_merged(graph, f"merge-{name}", merged_lines, keys)
        for at in places:
            graph[(name, *at)] = (partial(_subtract, dtype), *blocks(corrected, at), line)
    return from_graph(graph, name, array.chunks, dtype, inputs)


def _less_global(block: Array, inside: Array) -> Array:
    return _less_fit(block, _mean(0, _frame_sums(inside, block, _site_sums(block))))


def _less_fit(block: Array, regressor: Array) -> Array:
    return _less_line(block, regressor, line_sums(regressor, block))


def _fit(block: Array, regressor: Array) -> Summary:
    return line_sums(regressor, block)


@serial()
def _subtract(dtype: Any, block: Array, regressor: Array, line: Summary) -> Array:
    return _less_line(as_floats(block, copy=True), regressor, line).astype(dtype, copy=False)


def _less_line(block: Array, regressor: Array, line: Summary) -> Array:
    count, middle, _, spread, product = line
    # What is left of a constant after subtracting its mean is rounding, and explains nothing.
    slope = np.where(spread > count * (1e-13 * middle) ** 2, product / spread, 0)
    return less_lines(regressor, block, 0.0, slope, middle)
