"""Bridging frames that hold an artefact."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.memory.budget import serial
from xsync.imaging.blockwise import Same, over_time, replaced
from xsync.imaging.dff import Period, period_ends
from xsync.model.errors import refusal
from xsync.model.recording import as_recording
from xsync.model.sites import Index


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
    values = over_time("interpolate", partial(_bridged, gaps, recording.precision), recording)
    attrs = {"interpolated": [end for period in epochs for end in period_ends(period)]}
    return replaced(data, recording.array, values, attrs)


@serial()
def _bridged(gaps: Index, dtype: Any, block: Array) -> Array:
    """Fill the frames between each (before, after)."""
    result = block.astype(dtype)
    for before, after in gaps.tolist():
        rise = result[:, after] - result[:, before]
        for frame in range(before + 1, after):
            result[:, frame] = result[:, before] + rise * ((frame - before) / (after - before))
    return result
