"""Lowering the sampling rate without aliasing."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from xsync.engine.contract import Array
from xsync.model.errors import positive, refusal, warn
from xsync.model.results import without_encoding
from xsync.model.time import TimeAxis, time_axis
from xsync.preprocess.overlap import Local, along_time, recorded_stretches, runs
from xsync.preprocess.variables import (
    Same,
    arrays_of,
    holds_spikes,
    rebuilt,
    result_like,
    variables_of,
    with_edges,
    with_step,
)
from xsync.progress import with_progress

# Kaiser's formulas for 80 dB between 0.8 of the new Nyquist frequency and that frequency itself.
_HALF_LENGTH, _BETA, _CUTOFF = 26, 8.0, 0.9
# New samples from an end beyond which the filter has under 1% of its energy.
_REACH = 6
_LARGEST_UP = 500
_LEAST_FOR_PRODUCT = 4
_COUNT_UNITS = re.compile(r"1?|(spike |spike_)?(count|spike|event)s?( per bin|/bin)?", re.I)


@lru_cache(maxsize=4)
def _taps(up: int, down: int) -> Array:
    from scipy.signal import firwin

    taps: Array = firwin(2 * _HALF_LENGTH * down + 1, _CUTOFF / down, window=("kaiser", _BETA))
    # Phases of unequal gain would turn a large baseline into a ripple.
    phase = np.arange(len(taps)) % up
    return np.asarray(taps / (up * np.bincount(phase, taps)[phase]))


@dataclass(frozen=True)
class Resample(Local):
    """A symmetric polyphase filter, over each recorded stretch and its mirror images."""

    up: int
    down: int

    name = "downsample"

    @property
    def halo(self) -> int:
        """Samples under half the filter."""
        return -(-(_HALF_LENGTH + 1) // self.up) * self.down

    def __call__(self, core: slice, rows: Array, /, *others: Array) -> Array:
        """Return the new samples; one that is nearest to a NaN is NaN."""
        result = np.full((len(rows), self.results(rows.shape[1])), np.nan)
        for which, start, stop in recorded_stretches(rows):
            first = -(-start * self.up // self.down)
            target = slice(first, min((stop - 1) * self.up // self.down + 1, result.shape[1]))
            if target.start < target.stop:
                result[which, target] = self._stretch(rows[which, start:stop], start, target)
        for number in np.flatnonzero(np.isnan(rows).any(axis=1)):
            gaps = runs(np.isnan(rows[number])) - [0, 1]
            for low, high in np.floor(gaps * self.up / self.down + 0.5).astype(int).tolist():
                result[number, low : high + 1] = np.nan
        return result[:, self.results(core.start) : self.results(core.stop)]

    def _stretch(self, values: Array, start: int, target: slice) -> Array:
        from scipy.signal import resample_poly

        before, level = self.halo + start % self.down, values[:, :1]
        # A mirror image, unlike the filters' point reflection, does not pin the result to the
        # last sample, which holds all the noise that is to be removed.
        padded = np.pad(values - level, ((0, 0), (before, self.halo)), "reflect")
        origin = self.results(start - before)
        wanted = slice(target.start - origin, target.stop - origin)
        if self.up == 1 and self.down >= _LEAST_FOR_PRODUCT:
            return np.asarray(_decimated(padded, self.down, wanted) + level)
        new = resample_poly(padded, self.up, self.down, 1, _taps(self.up, self.down))
        return np.asarray(new[:, wanted] + level)


def _decimated(rows: Array, down: int, wanted: slice) -> Array:
    """Filter by a matrix product of each ``down`` samples with each ``down`` taps."""
    taps = np.pad(_taps(1, down), (0, down - 1)).reshape(-1, down)
    under = rows[:, (wanted.start - _HALF_LENGTH) * down : (wanted.stop + _HALF_LENGTH) * down]
    result = np.empty((len(rows), wanted.stop - wanted.start))
    for row, out in zip(under, result, strict=True):
        products = taps @ row.reshape(-1, down).T
        shifted = sliding_window_view(products, len(out), axis=1)
        np.einsum("iij->j", shifted, out=out)
    return result


@dataclass(frozen=True)
class Widen(Local):
    """Sums of ``down`` bins, or their means."""

    down: int
    averages: bool = False

    name = "widen-bins"

    @property
    def halo(self) -> int:
        """No other bin is needed."""
        return 0

    def __call__(self, core: slice, rows: Array, /, *others: Array) -> Array:
        """Return the values of the wider bins."""
        whole = rows[:, : self.results(rows.shape[1]) * self.down].reshape(len(rows), -1, self.down)
        return np.asarray(whole.mean(axis=2) if self.averages else whole.sum(axis=2))


@with_progress
def downsample(data: Same, sampling_rate: float) -> Same:
    """Lower the sampling rate of everything that runs along ``time``.

    Signals pass a symmetric Kaiser filter, which shifts no phase, keeps frequencies up to 0.4 of
    the new rate to within 0.01%, and is 80 dB down from the new Nyquist frequency. Spike counts
    are summed into the wider bins; if their ``units`` are no count, as for rates in Hz, they are
    averaged. A new sample that is nearest to a NaN is NaN. Samples that do not fill a last new
    interval are left out.

    Parameters
    ----------
    data
        A recording, continuous or in trials.
    sampling_rate
        Hertz. It need not divide the old rate, unless there are spike counts. If the two are in no
        simple ratio, the nearest one is used, with a warning that gives the resulting rate.

    Returns
    -------
    The recording on the new time axis, which starts where the old one did, with the coordinate
    ``edge``.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(sampling_rate=1000, rng=0)
    >>> lfp.sync.downsample(250).time.values[:3]
    array([0.   , 0.004, 0.008])
    """
    arrays = [array for array in arrays_of(data) if "time" in array.dims]
    time = time_axis(data)
    up, down = _ratio(time, positive("sampling_rate", sampling_rate, "hertz"))
    if up == down:
        return without_encoding(data.copy())
    new = TimeAxis(time.start, time.rate * up / down, time.size * up // down)
    if new.size < 2:
        received = f"{new.size} in {time.duration:g} s at {new.rate:g} Hz"
        raise refusal("at least 2 new samples", received, "Give the rate in hertz.")
    picked = _nearest(data, arrays, up, down, new.size)
    lowered = {array.name: _lowered(array, up, down, time, new) for array in arrays}
    variables = {n: lowered[n] if n in lowered else picked[n].variable for n in variables_of(data)}
    coords = {name: coordinate.variable for name, coordinate in picked.coords.items()}
    result = rebuilt(data, variables, {**coords, "time": new.coordinate()})
    return result if all(map(holds_spikes, arrays)) else with_edges(result, "time", _REACH)


def _nearest(data: Same, signals: list[xr.DataArray], up: int, down: int, size: int) -> xr.Dataset:
    """Return all but the signals and the time labels, at the old samples nearest to the new."""
    if isinstance(data, xr.Dataset):
        rest = data.drop_vars([array.name for array in signals])
    else:
        rest = xr.Dataset({} if signals else variables_of(data), data.coords)
    rest = without_encoding(rest.drop_vars("time"))
    if "time" not in rest.dims:
        return rest
    if up == 1:
        return rest.isel(time=slice(0, size * down, down))
    return rest.isel(time=(np.arange(size) * down + up // 2) // up)


def _ratio(time: TimeAxis, rate: float) -> tuple[int, int]:
    if rate > time.rate * (1 + 1e-9):
        fix = "To raise the rate, use data.interp."
        raise refusal(f"a sampling_rate of at most {time.rate:g} Hz", f"{rate:g} Hz", fix)
    factor = Fraction(time.rate / rate).limit_denominator(_LARGEST_UP)
    if not math.isclose(reached := time.rate / factor, rate, rel_tol=1e-9):
        warn(
            f"{rate:.10g} Hz is no simple fraction of {time.rate:.10g} Hz, so the new rate is "
            f"{reached:.10g} Hz. The time labels are exact."
        )
    return factor.denominator, factor.numerator


def _lowered(array: xr.DataArray, up: int, down: int, old: TimeAxis, new: TimeAxis) -> xr.Variable:
    axis, dtype = array.dims.index("time"), np.result_type(array.dtype, np.float32)
    if not holds_spikes(array):
        values = along_time(Resample(up, down), dtype, axis, array.data)
        step = f"downsampled from {old.rate:g} to {new.rate:g} Hz"
        return result_like(array, values, with_step(array, step))
    if up > 1:
        expected = f"a rate that divides {old.rate:g} Hz, to sum the bins of {array.name!r}"
        fix = "Choose such a rate, or downsample the other variables by themselves."
        raise refusal(expected, f"{new.rate:g} Hz", fix)
    averages = not _COUNT_UNITS.fullmatch(str(array.attrs.get("units") or ""))
    if array.dtype.kind != "f" and not averages:
        dtype = np.result_type(array.dtype, np.int32)
    attrs = {"bin_size": 1 / new.rate} if "bin_size" in array.attrs else {}
    return result_like(array, along_time(Widen(down, averages), dtype, axis, array.data), attrs)
