"""Bridging frames that hold an artefact."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.memory.budget import Budget, serial
from xsync.engine.memory.chains import Step
from xsync.engine.memory.passes import is_long
from xsync.engine.memory.tiles import Graph, from_graph, slices
from xsync.imaging.blockwise import Same, over_time, replaced
from xsync.imaging.dff import Period, period_ends
from xsync.model.errors import refusal
from xsync.model.recording import as_recording
from xsync.model.sites import Index
from xsync.progress import with_progress


@with_progress
def interpolate_frames(
    data: Same, epoch: Period | Sequence[Period], *, var: str | None = None
) -> Same:
    """Replace the frames of an artefact by a straight line between the frames on either side.

    Parameters
    ----------
    data
        A recording.
    epoch
        (start, stop) of the artefact in seconds, the stop excluded; or a list of several.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    The recording in its own units. The replaced frames are NaN where a neighbour is.

    Examples
    --------
    >>> flash = xr.DataArray([1.0, 2, 90, 70, 5], coords={"time": [0, 0.1, 0.2, 0.3, 0.4]})
    >>> flash.sync.interpolate_frames((0.2, 0.4)).values
    array([1., 2., 3., 4., 5.])
    """
    recording = as_recording(data, var, sites=False)
    several = isinstance(epoch, Iterable) and any(np.ndim(part) for part in epoch)
    epochs: Any = epoch if several else [epoch]
    spoiled = np.zeros(recording.time.size, bool)
    for period in epochs:
        spoiled[recording.time.span("epoch", period)] = True
    if spoiled[0] or spoiled[-1]:
        fix = "Cut the trial there instead, with data.sel(time=slice(start, stop))."
        raise refusal("a sound frame on both sides of each epoch", repr(epoch), fix)
    gaps = np.flatnonzero(np.diff(spoiled)).reshape(-1, 2) + np.array([0, 1])
    if is_long(recording.array.data, 1, Budget.current()):
        values = _in_pieces(gaps, recording.precision, recording.array.data)
    else:
        step = Step("interpolate", partial(_bridge, gaps), recording.precision, (1,))
        values = over_time(step, recording.array.data)
    attrs = {"interpolated": [end for period in epochs for end in period_ends(period)]}
    return replaced(data, recording.array, values, attrs)


def _in_pieces(gaps: Index, dtype: Any, array: Any) -> Any:
    """Bridge each chunk along time, with copies of the frames that it needs from others."""
    from dask.base import tokenize

    name, times = f"interpolate-{tokenize(gaps, array.name)}", slices(array.chunks[1])
    owners = np.searchsorted([part.stop for part in times], gaps, "right")
    graph: Graph = {}
    for trial, i, *at in np.ndindex(array.numblocks):
        own, ends = (owners[:, 0] <= i) & (i <= owners[:, 1]), []
        for frame, j in zip(gaps[own].ravel().tolist(), owners[own].ravel().tolist(), strict=True):
            ends.append((f"frame-{name}", trial, frame, *at))
            take = partial(np.take, indices=frame - times[j].start, axis=1)
            graph[ends[-1]] = (take, (array.name, trial, j, *at))
        task = partial(_bridged, gaps[own] - times[i].start, dtype)
        graph[(name, trial, i, *at)] = (task, (array.name, trial, i, *at), ends)
    return from_graph(graph, name, array.chunks, dtype, [array])


@serial()
def _bridged(gaps: Index, dtype: Any, block: Array, ends: Sequence[Array]) -> Array:
    return _bridge(gaps, block.astype(dtype), [end.astype(dtype) for end in ends])


def _bridge(gaps: Index, block: Array, ends: Sequence[Array] = ()) -> Array:
    """Fill the frames between each (before, after). ``ends`` are those two, if not in the block."""
    ends = ends or [block[:, frame] for frame in gaps.ravel()]
    for (before, after), left, right in zip(gaps.tolist(), ends[::2], ends[1::2], strict=True):
        for frame in range(max(before + 1, 0), min(after, block.shape[1])):
            block[:, frame] = left + (right - left) * ((frame - before) / (after - before))
    return block
