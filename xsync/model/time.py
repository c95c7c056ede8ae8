"""The time axis: an even grid in seconds, derived from the labels alone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xsync.model.errors import interval, listing, positive, refusal, warn
from xsync.model.time_labels import MOST_HELD, Grid, TimeLabels, computed_labels
from xsync.model.time_labels import tidy as tidy

_SPELLINGS = {
    1.0: ("s", "sec", "secs", "second", "seconds"),
    1e3: ("ms", "msec", "millisecond", "milliseconds"),
    1e6: ("us", "µs", "μs", "usec", "microsecond", "microseconds"),
    1e9: ("ns", "nanosecond", "nanoseconds"),
    1 / 60: ("min", "minute", "minutes"),
}
_PER_SECOND = {name: count for count, names in _SPELLINGS.items() for name in names}
# A product such as 0.3 * 10 may fall short of the whole number that it stands for.
SLACK = 1e-6
# Hertz and seconds: what 50 Hz and 20 s become if seconds are read as milliseconds.
_UNLIKELY_RATE, _UNLIKELY_DURATION = 50_000, 0.02


def per_second(unit: object) -> float:
    """Return how many of a time unit make one second."""
    try:
        return _PER_SECOND[str(unit).strip().lower()]
    except KeyError:
        known = listing(names[0] for names in _SPELLINGS.values())
        fix = "Convert the times to seconds, or name their unit."
        raise refusal(f"a time unit among {known}", repr(unit), fix) from None


def seconds(values: ArrayLike, dim: str = "time") -> xr.Variable:
    """Build a coordinate in seconds."""
    return xr.Variable(dim, tidy(values), {"long_name": dim, "units": "s"})


@dataclass(frozen=True)
class TimeAxis:
    """``size`` samples from ``start`` seconds, ``rate`` to the second."""

    start: float
    rate: float
    size: int

    @property
    def duration(self) -> float:
        """Length of a trial in seconds."""
        return self.size / self.rate

    def at(self, index: ArrayLike) -> NDArray[np.float64]:
        """Return the time of samples, which may be fractional."""
        return tidy(self.start + np.asarray(index) / self.rate)

    def coordinate(self, dim: str = "time", step: int = 1) -> xr.Variable:
        """Build the coordinate of every ``step``-th sample. A long one takes no memory."""
        kept = range(0, self.size, step)
        if len(kept) <= MOST_HELD:
            return seconds(self.at(np.arange(0, self.size, step)), dim)
        labels = Grid(self.start, self.rate, self.size, kept).index(dim)
        return xr.Variable(dim, labels, {"long_name": dim, "units": "s"})

    def samples(self, name: str, duration: float, minimum: int = 1) -> int:
        """Convert a duration to the nearest number of samples that fits in a trial."""
        count = math.floor(positive(name, duration, "seconds") * self.rate + 0.5 + SLACK)
        if count > self.size:
            expected = f"{name} no longer than the trial, {self.duration:g} s"
            raise refusal(expected, f"{duration:g} s", "Shorten it; all times are in seconds.")
        if count < minimum:
            expected = f"{name} of at least {minimum} sample(s), {minimum / self.rate:g} s"
            raise refusal(expected, f"{duration:g} s", "Lengthen it.")
        return count

    def span(self, name: str, period: tuple[float, float], minimum: int = 1) -> slice:
        """Return the samples of a (start, stop) period inside the trial, the stop excluded."""
        low, high = interval(name, period, "seconds")
        first, last = (math.ceil((end - self.start) * self.rate - 1e-3) for end in (low, high))
        received = f"({low:g}, {high:g})"
        if first < 0 or last > self.size:
            expected = f"{name} inside the trial, ({self.start:g}, {self.start + self.duration:g})"
            raise refusal(expected, received, "Give it in seconds on the time axis.")
        if last - first < minimum:
            expected = f"{name} to hold at least {minimum} sample(s) at {self.rate:g} Hz"
            raise refusal(expected, received, "Widen it; the stop is excluded.")
        return slice(first, last)


def time_axis(data: xr.DataArray | xr.Dataset, dim: str = "time") -> TimeAxis:
    """Read an even grid from the labels of ``dim``."""
    if dim not in data.dims:
        fix = f"Name it so, as in data.rename(t={dim!r})."
        raise refusal(f"a {dim!r} dimension", f"dimensions {listing(data.dims)}", fix)
    if dim not in data.coords:
        fix = f"Add them: data.assign_coords({dim}=np.arange(n) / sampling_rate)."
        raise refusal(f"labels in seconds on {dim!r}", "a dimension without a coordinate", fix)
    if data.sizes[dim] < 2:
        fix = f"Select a longer range; {dim} is in seconds."
        raise refusal(f"at least 2 samples along {dim!r}", str(data.sizes[dim]), fix)
    labels, scale = _numeric_labels(data[dim])
    axis = _exact_grid(labels, scale) or _fit_grid(np.asarray(labels), scale, dim)
    # xarray keeps the attribute through time / 1000, which would then be divided again.
    if scale > 1 and axis.rate >= _UNLIKELY_RATE and axis.duration < _UNLIKELY_DURATION:
        warn(
            f"The labels of {dim!r} have units={data[dim].attrs['units']!r}, so they cover only "
            f"{axis.duration:g} s at {axis.rate:g} Hz. If they are seconds already, set "
            f"data[{dim!r}].attrs['units'] = 's'."
        )
    return axis


def _numeric_labels(coordinate: xr.DataArray) -> tuple[Any, float]:
    if (index := computed_labels(coordinate.variable)) is not None:
        return index, per_second(coordinate.attrs.get("units") or "s")
    values = coordinate.values
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s"), 1.0
    if values.dtype.kind not in "iuf":
        fix = "Use seconds or timedeltas; from dates, subtract the first one."
        raise refusal(f"numbers as {coordinate.name} labels", f"dtype {values.dtype}", fix)
    return values.astype(np.float64, copy=False), per_second(coordinate.attrs.get("units") or "s")


def _exact_grid(labels: Any, scale: float) -> TimeAxis | None:
    """Accept a long axis that is even to within rounding, in pieces, since it may fill memory."""
    size, piece = labels.size, 2**15
    step = float(labels[-1] - labels[0]) / (size - 1)
    noise = 4 * float(np.spacing(max(abs(labels[0]), abs(labels[-1]))))
    if size <= piece or not noise < 0.01 * step:
        return None
    for start in () if isinstance(labels, TimeLabels) else range(0, size, piece):
        part = labels[start : start + piece]
        if not np.abs(part - labels[0] - step * np.arange(start, start + part.size)).max() <= noise:
            return None
    rate = _simplest_rate(step / scale, 2 * noise / (size - 1) / scale)
    return TimeAxis(_simplest(labels[0] / scale, noise / scale), rate, size)


def _fit_grid(labels: NDArray[np.float64], scale: float, dim: str) -> TimeAxis:
    steps = np.diff(labels)
    if not np.isfinite(labels).all() or (steps <= 0).any():
        where = int(np.argmin(np.isfinite(steps) & (steps > 0)))
        received = f"{listing(labels[where : where + 2])} at position {where}"
        fix = f"Use data.sortby({dim!r}) and drop repeated or missing labels."
        raise refusal(f"evenly spaced, increasing {dim} labels", received, fix)
    index = np.arange(labels.size) - (labels.size - 1) / 2
    step = float(labels[-1] - labels[0]) / (labels.size - 1)
    residual = labels - labels[0] - step * np.arange(labels.size)
    correction = float(index @ residual / (index @ index))
    step += correction
    misfit = float(np.abs(residual - residual.mean() - correction * index).max())
    if misfit > min(0.3 * step, max(0.01 * step, 0.75 * _resolution(labels))):
        where = int(np.argmax(np.abs(steps - np.median(steps))))
        received = (
            f"a step of {steps[where] / scale:g} s after {labels[where] / scale:g} s "
            f"among steps of {np.median(steps) / scale:g} s"
        )
        fix = "Fill gaps with NaN (data.reindex) or resample onto an even grid (data.interp)."
        raise refusal(f"evenly spaced {dim} labels", received, fix)
    doubt = 2 * (misfit + np.spacing(np.abs(labels).max())) / (labels.size - 1)
    rate = _simplest_rate(step / scale, doubt / scale)
    start = _simplest(labels[0] / scale, misfit / scale if misfit < 0.01 * step else 0)
    return TimeAxis(start, rate, labels.size)


def _resolution(labels: NDArray[np.float64]) -> float:
    """Return the coarsest rounding, decimal or float32, that the labels could have had."""
    largest = np.abs(labels).max()
    single = np.array_equal(labels, labels.astype(np.float32))
    noise = 2 * float(np.spacing(np.float32(largest) if single else largest))
    for decimals in range(10):
        if np.abs(labels - np.round(labels, decimals)).max() <= noise:
            return 10.0**-decimals + noise
    return noise


def _simplest(value: Any, doubt: float) -> float:
    """Return the number with the fewest digits within ``doubt`` of ``value``."""
    shorter = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(short for short in shorter if abs(short - value) <= doubt)


def _simplest_rate(step: float, doubt: float) -> float:
    """Among rates that the labels cannot tell apart, prefer a round rate or a round step."""
    for digits in range(1, 14):
        for rate in (float(f"{1 / step:.{digits}g}"), 1 / float(f"{step:.{digits}g}")):
            if abs(1 / rate - step) <= doubt:
                return rate
    return 1 / step
