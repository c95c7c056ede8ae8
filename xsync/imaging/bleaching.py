"""Removing the dye's bleaching from each trace."""

from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import serial
from xsync.imaging.blockwise import Same, mean_of_recorded, over_time, replaced
from xsync.imaging.dff import Period, period_ends
from xsync.model.recording import as_recording
from xsync.model.signal_kinds import refuse_spikes


def remove_bleaching(data: Same, baseline: Period, *, var: str | None = None) -> Same:
    """Subtract from each trace the least-squares line through its baseline (Gilad et al. 2012).

    The line is extended over the whole trial, and so is its error: with n baseline samples of
    noise σ, that is about ``σ d √(12 / n³)`` at d samples from the baseline's middle. Use a long
    baseline. Missing samples are left out of the fit; a trace with fewer than two is NaN.

    Parameters
    ----------
    data
        A recording, usually ΔF/F.
    baseline
        (start, stop) in seconds, the stop excluded.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    The recording in its own units, with a baseline that is level at zero.

    Examples
    --------
    >>> fading = xr.DataArray([9.0, 8, 7, 8, 5], coords={"time": [-3, -2, -1, 0, 1]})
    >>> fading.sync.remove_bleaching(baseline=(-3, 0)).values
    array([0., 0., 0., 2., 0.])
    """
    recording = as_recording(data, var, sites=False)
    refuse_spikes(recording.array, "remove_bleaching", "fluorescence")
    kernel = partial(_less_line, recording.time.span("baseline", baseline, 2), recording.precision)
    values = over_time("remove-bleaching", kernel, recording)
    return replaced(data, recording.array, values, {"bleaching_baseline": period_ends(baseline)})


@serial()
def _less_line(span: slice, dtype: Any, block: Array) -> Array:
    traces = block.reshape(*block.shape[:2], -1)
    result = np.empty(traces.shape, dtype)
    index = np.arange(traces.shape[1], dtype=float)[:, None]
    most = max(1, 2**17 // traces[0].size)
    for start in range(0, len(traces), most):
        part = traces[start : start + most].astype(float)
        baseline = part[:, span]
        part -= mean_of_recorded(baseline, 1, least=2)
        times = np.where(np.isnan(baseline), np.nan, index[span]) if has_gaps(baseline) else None
        middle = index[span].mean() if times is None else mean_of_recorded(times, 1)
        offsets = (index[None, span] if times is None else times) - middle
        slope = mean_of_recorded(offsets * baseline, 1) / mean_of_recorded(offsets**2, 1)
        result[start : start + most] = part - slope * (index - middle)
    return result.reshape(block.shape)
