"""Trials whose response lies far from the rest."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget, serial
from xsync.engine.memory.chains import Step, chained
from xsync.engine.memory.tiles import Graph, from_graph, is_lazy, slices
from xsync.imaging.blockwise import Same, as_dask, as_given, replaced
from xsync.model.bad_sites import good_sites
from xsync.model.errors import positive, refusal
from xsync.model.groups import Groups, Names, make_groups
from xsync.model.recording import Data, Recording, as_recording
from xsync.model.results import labelled
from xsync.model.sites import site_mask
from xsync.progress import with_progress


@with_progress
def outlier_trials(
    data: Data,
    threshold: float = 2.0,
    *,
    epoch: tuple[float, float] | None = None,
    mask: Any = None,
    by: Names = None,
    var: str | None = None,
) -> xr.DataArray:
    """Find the trials whose response is more than ``threshold`` SD from their group's mean.

    A trial's response r is its mean over the recorded samples of the epoch and the mask. It is an
    outlier if ``|r - mean r| > threshold × SD r``, with n - 1 in the SD (Gilad et al. 2012). The
    rule runs once. At 2 SD it takes about one sound trial in twenty, and none from fewer than six.

    Parameters
    ----------
    data
        A recording, usually ΔF/F.
    threshold
        Standard deviations over trials.
    epoch
        (start, stop) in seconds, the stop excluded. By default the whole trial.
    mask
        A boolean map of the sites that count. By default all.
    by
        Trial coordinate(s). Name the condition, or a strong response may count as an outlier.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A boolean DataArray over ``trial``.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(rng=0).lfp
    >>> lfp[7] += 100
    >>> np.flatnonzero(lfp.sync.outlier_trials()).tolist()
    [7]
    """
    recording = as_recording(data, var, sites=False)
    array = recording.array
    flags, attrs = _flags(recording, as_dask(array.data, [1]), threshold, epoch, mask, by)
    coords = {str(n): c.variable for n, c in array.coords.items() if c.dims in (("trial",), ())}
    attrs = {"long_name": "outlier trial", "units": "1", **attrs}
    return labelled(as_given(flags, array.data), ("trial",), coords, "outlier", attrs)


@with_progress
def reject_outliers(
    data: Same,
    threshold: float = 2.0,
    *,
    epoch: tuple[float, float] | None = None,
    mask: Any = None,
    by: Names = None,
    var: str | None = None,
) -> Same:
    """Set to NaN the trials whose response is far from that of the others.

    These are the trials that ``outlier_trials`` finds with the same arguments, at every site. The
    shape does not change, so nothing is computed now. Every measure leaves those trials out.

    Returns
    -------
    The recording in its own units.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(rng=0).lfp
    >>> lfp[7] += 100
    >>> np.flatnonzero(lfp.sync.reject_outliers().isnull().all(["time", "channel"])).tolist()
    [7]
    """
    recording = as_recording(data, var, sites=False)
    values = recording.array.data
    array: Any = as_dask(values, [1])
    flags, attrs = _flags(recording, array, threshold, epoch, mask, by)
    flags = as_given(flags, values)[(slice(None), *[None] * (array.ndim - 1))]
    step = Step("reject", _without, recording.precision, (), (flags,), drops_trials=True)
    result = chained(step, array, array.chunks, Budget.current(lazy=is_lazy(values)))
    attrs = {f"outlier_{key}": value for key, value in attrs.items()}
    return replaced(data, recording.array, as_given(result, values), attrs)


def _flags(
    recording: Recording, array: Any, threshold: float, epoch: Any, mask: Any, by: Names
) -> tuple[Any, dict[str, Any]]:
    """Return a lazy boolean for each trial, in one chunk, and the parameters used."""
    import dask.array as da
    from dask.base import tokenize

    threshold = positive("threshold", threshold, "standard deviations")
    groups = make_groups(recording.array, by)
    fix = "Drop that group, or group more coarsely."
    groups.require(lambda trials: len(trials) > 2, "at least 3 trials in each group", fix)
    span = slice(0, recording.time.size) if epoch is None else recording.time.span("epoch", epoch)
    inside = np.ones(recording.site_shape, bool)
    if mask is not None and not (inside := site_mask(recording, mask, "mask=")).any():
        raise refusal("at least one site in mask=", "an empty selection", "Widen it.")
    good = good_sites(recording, np.flatnonzero(inside), "the mean of a trial")
    inside = np.isin(np.arange(inside.size), good).reshape(inside.shape)
    name = f"trial-sums-{tokenize(array.name, span, inside)}"
    graph, n_parts = _sum_tasks(name, array, span, inside)
    chunks = (array.chunks[0], (2,), (1,) * n_parts)
    sums = from_graph(graph, name, chunks, float, [array]).sum(axis=2).rechunk(-1)
    judge, meta = partial(_far_out, groups, threshold), np.empty(0, bool)
    flags = da.map_blocks(judge, sums, drop_axis=1, dtype=bool, meta=meta)
    ends = None if epoch is None else [float(end) for end in epoch]
    return flags, {"threshold": threshold, "epoch": ends, "by": groups.attributes()["by"]}


def _sum_tasks(name: str, array: Any, span: slice, inside: Array) -> tuple[Graph, int]:
    """Return tasks for the sums of the blocks that the epoch and the mask touch."""
    cuts, graph, part = [slices(sizes) for sizes in array.chunks], {}, 0
    for at in np.ndindex(array.numblocks[1:]):
        times, *sites = (cut[i] for cut, i in zip(cuts[1:], at, strict=True))
        start, stop = max(span.start, times.start), min(span.stop, times.stop)
        here = np.asarray(inside[tuple(sites)])
        if start < stop and here.any():
            task = partial(_sums, slice(start - times.start, stop - times.start), here)
            for trials in range(array.numblocks[0]):
                graph[(name, trials, 0, part)] = (task, (array.name, trials, *at))
            part += 1
    return graph, part


@serial()
def _sums(times: slice, inside: Array, block: Array) -> Array:
    """Return (trial, sum or count, 1)."""
    values = block[:, times] if inside.all() else block[:, times][:, :, inside]
    axes = tuple(range(1, values.ndim))
    total = values.sum(axes, np.float64)
    count = np.full(len(values), values[0].size)
    if not np.isfinite(total).all() and has_gaps(values):
        present = ~np.isnan(values)
        total, count = values.sum(axes, np.float64, where=present), present.sum(axes)
    return np.stack([total, count], axis=1)[..., None]


@serial()
def _far_out(groups: Groups, threshold: float, sums: Array) -> Array:
    response, flags = sums[:, 0] / sums[:, 1], np.zeros(len(sums), bool)
    for trials in groups.members:
        index = trials.index[~np.isnan(response[trials.index])]
        if len(index) > 2:
            values = response[index] - response[index[0]]
            flags[index] = np.abs(values - values.mean()) > threshold * values.std(ddof=1)
    return flags


def _without(block: Array, flags: Array) -> Array:
    block[flags.ravel()] = np.nan
    return block
