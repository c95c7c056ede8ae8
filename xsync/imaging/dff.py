"""ΔF/F: fluorescence relative to its resting level."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.imaging.baselines import Correction, Summary, corrected
from xsync.imaging.blockwise import Same, replaced, subtract, sum_of_recorded
from xsync.model.errors import positive, refusal
from xsync.model.recording import Recording, as_recording
from xsync.model.results import EVOKED_REMOVED
from xsync.model.signal_kinds import refuse_spikes, warn_without_resting_level
from xsync.model.sites import site_mask
from xsync.preprocess.overlap import Local, along_time
from xsync.progress import with_progress

Period = tuple[float, float]

_DFF = "ΔF/F"
# The largest counts of 10- to 16-bit cameras, which all deliver them as uint16.
_CEILINGS = 2 ** np.arange(10, 17) - 1
# A trace that stays at a ceiling for so many frames is saturated, and not there by chance.
_PINNED = 256


@with_progress
def dff(
    data: Same,
    baseline: Period | None = None,
    *,
    window: float | None = None,
    mask: Any = None,
    saturation: float | None = None,
    var: str | None = None,
) -> Same:
    """Relative change of fluorescence, ``(F - F0) / F0``, for each pixel in each trial.

    F0 is that trace's mean over the baseline. A trace is NaN if its F0 is not above zero (a dead
    pixel) or its baseline saturates; a later saturated sample is NaN by itself.

    A resting movie has no time before a stimulus. Without ``baseline``, F0 is the mean of the whole
    recording, or with ``window`` a running mean, which follows bleaching and drift. Saturated
    samples are then NaN by themselves, and left out of the mean.

    Spikes are refused, and so is data whose resting level ``remove_bleaching``, ``subtract_blank``,
    ``subtract_evoked``, ``highpass`` or ``bandpass`` removed, as their attributes show.
    For data in memory it warns if nearly every trace reaches zero, as field potentials and ΔF/F
    from another program do.

    Parameters
    ----------
    data
        A recording of camera counts. Subtract the camera's dark level first, if it has one.
    baseline
        (start, stop) in seconds, the stop excluded. Several trials need this or ``window``.
    window
        Seconds of a running mean that is centred on each frame, and cut short at the ends. It
        also removes activity slower than about ``1 / window`` hertz.
    mask
        A boolean map. Pixels outside it become NaN.
    saturation
        The count at which the camera clips, such as 4095. By default the largest value of an
        integer type; a trace also counts if it stays at the ceiling of a 10- to 16-bit camera
        throughout its baseline, widened to 256 frames.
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
    >>> counts.sync.dff().values.round(2)
    array([-0.01, -0.01,  0.02,  0.  ])
    """
    recording = as_recording(data, var, sites=False)
    array: xr.DataArray = recording.array
    time = recording.time
    _require_one_baseline(recording, baseline, window)
    span = slice(0, time.size) if baseline is None else time.span("baseline", baseline)
    refuse_spikes(array, "dff", "fluorescence")
    require_resting_level(array, "dff")
    warn_without_resting_level(recording, "dff")
    if saturation is not None:
        saturation = positive("saturation", saturation, "counts")
    inside = None if mask is None else site_mask(recording, mask, "mask=")
    largest = np.iinfo(array.dtype).max if array.dtype.kind in "iu" else np.inf
    limit, guesses = saturation or largest, saturation is None
    if window is None:
        step = _Fixed(span, time.size, limit, guesses, baseline is not None, recording.precision)
        values = corrected(step, recording, inside)
    else:
        running = _Running(time.samples("window", window, 2) // 2, limit, guesses)
        shape = (array.shape[0], 1, *array.shape[2:])
        counted = np.broadcast_to(True if inside is None else inside, shape)
        values = along_time(running, recording.precision, 1, array.data, counted)
    period = (time.start, time.start + time.duration) if baseline is None else baseline
    attrs = {"long_name": _DFF, "units": "1", "dff_baseline": period_ends(period)}
    return replaced(data, array, values, attrs | {"dff_window": window, "saturation": saturation})


def _require_one_baseline(recording: Recording, baseline: Any, window: Any) -> None:
    if baseline is not None and window is not None:
        raise refusal("baseline or window", "both", "A window is a baseline that moves with time.")
    if baseline is None and window is None and recording.n_trials > 1:
        fix = (
            "Give baseline=(start, stop) in seconds, before the stimulus. For segments of a "
            "resting movie, call dff before cutting."
        )
        raise refusal(f"a baseline for {recording.n_trials} trials", "none", fix)


def require_resting_level(array: xr.DataArray, caller: str) -> None:
    """Refuse data whose F0 an earlier step took away, since the ratio would be to noise."""
    if array.attrs.get("long_name") == _DFF and "dff_baseline" in array.attrs:
        fix = "Call dff once." if caller == "dff" else f"Call {caller} before dff."
        raise refusal("camera counts", "data that is ΔF/F already", fix)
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
        raise refusal(expected, f"data after {done}, which removed it", f"Call {caller} first.")


def period_ends(period: Period) -> list[float]:
    """Return a period as an attribute."""
    return [float(end) for end in period]


@dataclass(frozen=True)
class _Fixed(Correction):
    """Summarises by the baseline's sum, count and top, and by the range around it."""

    span: slice
    n_samples: int
    limit: float
    guesses_ceiling: bool
    #: Whether one saturated sample in the baseline spoils the trace.
    strict: bool
    dtype: Any

    name, in_place = "dff", False

    @property
    def needed(self) -> slice:
        first = max(0, min(self.span.start, self.n_samples - _PINNED))
        return slice(first, min(self.n_samples, max(self.span.stop, first + _PINNED)))

    def summary(self, first: int, block: Array) -> Summary:
        baseline = block[:, max(self.span.start - first, 0) : max(self.span.stop - first, 0)]
        top = np.fmax.reduce(baseline, 1, keepdims=True, initial=0)
        if not self.strict and np.isfinite(self.limit) and (top >= self.limit).any():
            baseline = np.where(baseline >= self.limit, np.nan, baseline)
        total, count = sum_of_recorded(baseline, 1)
        return total, count, top, self._range(block, top, total == count * 1.0 * top)

    def _range(self, block: Array, top: Array, flat: Array) -> Array:
        """Return the (least, -greatest) sample, sparing the pass if no trace can be pinned."""
        if not (flat & ((top == 0) | np.isin(top, _CEILINGS))).any():
            return np.full((2, *top.shape), -np.inf)
        ends = [each.reduce(block, 1, keepdims=True).astype(float) for each in (np.fmin, np.fmax)]
        return np.stack([ends[0], -ends[1]])

    def merged(self, a: Summary, b: Summary) -> Summary:
        return a[0] + b[0], a[1] + b[1], np.fmax(a[2], b[2]), np.fmin(a[3], b[3])

    def corrected(self, first: int, block: Array, summary: Summary, inside: Any = True) -> Array:
        total, count, top, (least, negated) = summary
        level = total / count
        usable = (level > 0) & inside
        if self.guesses_ceiling:
            usable &= ~((least == -negated) & np.isin(least, _CEILINGS))
        if self.strict:
            usable &= top < self.limit
        level = np.where(usable, level, np.nan)
        result = subtract(block, level, np.empty(block.shape, self.dtype))
        result /= level.astype(self.dtype)
        if np.isfinite(self.limit) and np.fmax.reduce(block, None) >= self.limit:
            result[block >= self.limit] = np.nan
        return result


@dataclass(frozen=True)
class _Running(Local):
    """ΔF/F against the mean of the recorded samples within ``half`` of each."""

    half: int
    limit: float
    guesses_ceiling: bool

    name = "dff"

    @property
    def halo(self) -> int:
        return self.half

    def __call__(self, core: slice, rows: Array, /, *others: Array) -> Array:
        has_gaps(rows)
        rows[rows >= self.limit] = np.nan
        present = ~np.isnan(rows)
        # Sums about a sample of the trace stay small, and those of a constant are exactly zero.
        origin = np.fmin.reduce(rows, axis=1, keepdims=True)
        count = self._sums(core, present)
        level = origin + self._sums(core, np.where(present, rows - origin, 0)) / count
        usable = level > 0
        for ceiling in _CEILINGS if self.guesses_ceiling else ():
            if (pinned := rows == ceiling).any():
                usable &= self._sums(core, pinned) < count
        level[~usable | (others[0] == 0)] = np.nan
        return np.asarray((rows[:, core] - level) / level)

    def _sums(self, core: slice, values: Array) -> Array:
        sums = np.zeros((len(values), values.shape[1] + 1))
        np.cumsum(values, axis=1, out=sums[:, 1:])
        at = np.arange(core.start, core.stop)
        stops = np.minimum(at + self.half + 1, values.shape[1])
        return np.asarray(sums[:, stops] - sums[:, np.maximum(at - self.half, 0)])
