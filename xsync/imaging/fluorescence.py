"""Corrections of each trace by itself: ΔF/F, bleaching and artefact frames."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.features import has_gaps
from xsync.engine.resources import serial
from xsync.imaging.steps import Same, mean_of_recorded, over_time, replaced, subtract
from xsync.model.errors import positive, refusal
from xsync.model.recording import as_recording
from xsync.model.results import EVOKED_REMOVED
from xsync.model.sites import Index, site_mask

Period = tuple[float, float]

_DFF = "ΔF/F"
# The largest counts of 10- to 16-bit cameras, which all deliver them as uint16.
_CEILINGS = 2 ** np.arange(10, 17) - 1


def dff(
    data: Same,
    baseline: Period,
    *,
    mask: Any = None,
    saturation: float | None = None,
    var: str | None = None,
) -> Same:
    """Relative change of fluorescence, ``(F - F0) / F0``, for each pixel in each trial.

    F0 is that trace's mean over the baseline. A trace is NaN if its F0 is not above zero (a dead
    pixel) or its baseline saturates; a later saturated sample is NaN by itself.

    Parameters
    ----------
    data
        A recording of camera counts. Subtract the camera's dark level first, if it has one.
    baseline
        (start, stop) in seconds, the stop excluded.
    mask
        A boolean map. Pixels outside it become NaN.
    saturation
        The count at which the camera clips, such as 4095. By default the largest value of an
        integer type; a trace that never leaves the ceiling of a 10- to 16-bit camera also counts.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    The recording as a fraction (not per cent), in float32 for 8- and 16-bit counts.

    Examples
    --------
    >>> counts = xr.DataArray([100, 100, 103, 101], coords={"time": [-0.2, -0.1, 0, 0.1]})
    >>> counts.sync.dff(baseline=(-0.2, 0)).values
    array([0.  , 0.  , 0.03, 0.01])
    """
    recording = as_recording(data, var, sites=False)
    array, span = recording.array, recording.time.span("baseline", baseline)
    _require_resting_level(array)
    if saturation is not None:
        saturation = positive("saturation", saturation, "counts")
    inside = None if mask is None else site_mask(recording, mask, "mask=")
    kernel = partial(_relative_change, span, saturation, recording.precision)
    attrs = {"long_name": _DFF, "units": "1", "dff_baseline": _ends(baseline)}
    values = over_time("dff", kernel, recording, inside)
    return replaced(data, array, values, attrs | {"saturation": saturation})


def _require_resting_level(array: xr.DataArray) -> None:
    """Refuse data whose F0 an earlier step took away, since the ratio would be to noise."""
    if array.attrs.get("long_name") == _DFF and "dff_baseline" in array.attrs:
        raise refusal("camera counts", "data that is ΔF/F already", "Call dff once.")
    filters = str(array.attrs.get("preprocessing", ""))
    steps = {
        "remove_bleaching": "bleaching_baseline" in array.attrs,
        "subtract_blank": "blank_trials" in array.attrs,
        "subtract_evoked": EVOKED_REMOVED in array.coords,
        "highpass": "highpass" in filters,
        "bandpass": "bandpass" in filters,
    }
    if done := " and ".join(step for step, marked in steps.items() if marked):
        expected = "camera counts with their resting level"
        raise refusal(expected, f"data after {done}, which removed it", "Call dff first.")


def _ends(period: Period) -> list[float]:
    return [float(end) for end in period]


@serial()
def _relative_change(
    span: slice, saturation: float | None, dtype: Any, counts: Array, inside: Array | bool = True
) -> Array:
    level = mean_of_recorded(counts[:, span], 1)
    top = np.fmax.reduce(counts, axis=1, keepdims=True)
    usable = (level > 0) & inside
    if saturation is None:
        usable &= ~((top == level) & np.isin(top, _CEILINGS) & _is_flat(counts, top, level))
        saturation = np.iinfo(counts.dtype).max if counts.dtype.kind in "iu" else None
    clipped = None if saturation is None or not (top >= saturation).any() else counts >= saturation
    if clipped is not None:
        usable &= ~clipped[:, span].any(axis=1, keepdims=True)
    level = np.where(usable, level, np.nan)
    result = subtract(counts, level, np.empty(counts.shape, dtype))
    result /= level.astype(dtype)
    if clipped is not None:
        result[clipped] = np.nan
    return result


def _is_flat(counts: Array, top: Array, level: Array) -> Any:
    """Return which traces never change, sparing the pass over them when none can be flat."""
    return (top == level).any() and np.fmin.reduce(counts, axis=1, keepdims=True) == top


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
    kernel = partial(_less_line, recording.time.span("baseline", baseline, 2), recording.precision)
    values = over_time("remove-bleaching", kernel, recording)
    return replaced(data, recording.array, values, {"bleaching_baseline": _ends(baseline)})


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
    attrs = {"interpolated": [end for period in epochs for end in _ends(period)]}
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
