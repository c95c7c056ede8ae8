"""ΔF/F: fluorescence relative to its resting level."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import serial
from xsync.imaging.blockwise import Same, mean_of_recorded, over_time, replaced, subtract
from xsync.model.errors import positive, refusal
from xsync.model.recording import as_recording
from xsync.model.results import EVOKED_REMOVED
from xsync.model.signal_kinds import refuse_spikes, warn_without_resting_level
from xsync.model.sites import site_mask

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
    refuse_spikes(array, "dff", "fluorescence")
    _require_resting_level(array)
    warn_without_resting_level(recording, "dff")
    if saturation is not None:
        saturation = positive("saturation", saturation, "counts")
    inside = None if mask is None else site_mask(recording, mask, "mask=")
    kernel = partial(_relative_change, span, saturation, recording.precision)
    attrs = {"long_name": _DFF, "units": "1", "dff_baseline": period_ends(baseline)}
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


def period_ends(period: Period) -> list[float]:
    """Return a period as an attribute."""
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
