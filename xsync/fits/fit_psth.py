"""The decay of a response's transient, and where its sustained period starts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.fits.each_curve import Output, Values, each_curve, one_variable
from xsync.fits.tuning.least_squares import can_fit, fit_shapes
from xsync.model.errors import number, positive, probability, refusal
from xsync.model.recording import Data, as_recording
from xsync.model.time import TimeAxis, time_axis
from xsync.progress import with_progress
from xsync.spikes.rates import psth

_FEWEST = 6


@with_progress
def fit_psth(
    data: Data,
    *,
    start: float | None = None,
    tolerance: float = 0.25,
    alpha: float = 0.01,
    var: str | None = None,
) -> xr.Dataset:
    """Fit a decaying exponential to each PSTH, and find where the sustained period starts.

    From ``start`` on, the curve is ``offset + amplitude · exp(−(t − start)/decay)`` (Dong et al.
    2008). The sustained period starts once it is within ``tolerance`` of the offset. The paper
    gives no rule; the default turns its fitted values into the 160 ms that it chose.

    Parameters
    ----------
    data
        A PSTH or any response over ``time``, or a spike recording, whose PSTH is taken. End it
        before the stimulus does. For one period for all units, average their PSTHs first.
    start
        Seconds at which the fit starts. By default each curve's peak, after a running mean over 2%
        of its length.
    tolerance
        The transient that may remain, as a fraction of the offset.
    alpha
        The level of the F-test against a constant, corrected for the search for the peak. Samples
        that correlate, as after smoothing, count as fewer.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset over the other dimensions: ``sustained_start`` (s), ``offset`` (the sustained rate),
    ``amplitude``, ``decay`` (s), ``fit_start`` (s), ``variance_explained``, ``transient`` (the
    F-test's verdict), and the curve ``fitted`` over ``time``, NaN before its start.
    ``sustained_start`` is NaN without a transient, or if that outlasts the data. Where
    ``at_bound`` is true, ``decay`` has stopped at half a bin or at twice the fitted period.

    Notes
    -----
    Times follow the bins' labels, which are their left edges, so that they go straight into
    ``.sel``. Add half a bin for the time on the underlying curve. The F-test divides the number of
    samples by the correlation time of the residuals. The decay constant that the paper prints has
    the wrong sign.

    Examples
    --------
    >>> time = np.arange(60, 800) / 1000
    >>> rate = xr.DataArray(23 + 120 * np.exp(-19 * time), {"time": time})
    >>> round(float(rate.sync.fit_psth().sustained_start), 3)
    0.16
    """
    array = one_variable(data, var, "time")
    if "trial" in array.dims:
        recording = as_recording(array, sites=False)
        if recording.is_rate or not recording.is_spikes:
            fix = "Average them first: data.mean('trial')."
            raise refusal("a mean response, or spikes", "single trials of another signal", fix)
        array = psth(array)
    time = time_axis(array)
    first = 0
    if start is not None:
        first = math.ceil((number("start", start, "seconds") - time.start) * time.rate - 1e-3)
        if not 0 <= first < time.size:
            expected = f"start from {time.start:g} to {time.start + time.duration:g} s"
            raise refusal(expected, f"{start:g}", "Give it in seconds on the time axis.")
    if time.size - first < _FEWEST:
        expected = f"at least {_FEWEST} samples to fit"
        raise refusal(expected, str(time.size - first), "Use smaller bins or a longer range.")
    units = array.attrs.get("units")
    outputs = {
        "sustained_start": Output("start of the sustained period", "s"),
        "offset": Output("sustained response", units),
        "amplitude": Output("height of the transient where the fit starts", units),
        "decay": Output("time constant of the transient", "s"),
        "fit_start": Output("start of the fit", "s"),
        "variance_explained": Output("variance that the fit explains"),
        "transient": Output("the transient is significant", dtype=bool),
        "at_bound": Output("the decay is at a limit of the fit", dtype=bool),
        "fitted": Output("fitted response", units, "time"),
    }
    levels = positive("tolerance", tolerance), probability("alpha", alpha)
    task = _Decay(time, None if start is None else first, *levels)
    attrs = {"long_name": "exponential fit", "start": start, "tolerance": tolerance, "alpha": alpha}
    return each_curve(task, [array], ["time"], outputs, attrs, {"time": time.coordinate()})


def _exponential(bins: Array, parameters: Array) -> Array:
    return np.asarray(np.exp(-bins / np.exp(parameters[..., None])))


@dataclass(frozen=True)
class _Decay:
    time: TimeAxis
    first: int | None
    tolerance: float
    alpha: float

    def __call__(self, values: Array) -> Values:
        fits = [self._fit(row) for row in values]
        return {name: np.array([fit[name] for fit in fits]) for name in fits[0]}

    def _fit(self, row: Array) -> dict[str, Any]:
        from scipy.special import fdtrc

        first = _peak(row) if self.first is None else self.first
        fitted, rate = np.full(len(row), np.nan), self.time.rate
        if not can_fit(row[first:], _FEWEST):
            names = ("sustained_start", "offset", "amplitude", "decay", "fit_start")
            missing = dict.fromkeys((*names, "variance_explained"), np.nan)
            return {**missing, "transient": False, "at_bound": False, "fitted": fitted}
        bins = np.flatnonzero(np.isfinite(row[first:]))
        y, decays = row[first + bins], np.log(np.geomspace(0.5, 2 * bins[-1], 100))
        curve = fit_shapes(_exponential, bins, y, np.ones(len(y)), [decays])
        fitted[first:] = curve(np.arange(len(row) - first))
        amplitude, decay = curve.amounts[0], np.exp(curve.parameters[0])
        explained = np.clip(curve.variance_explained(bins, y), 0, 1)
        freedom = _independent_samples(y - fitted[first + bins], np.ptp(y)) - 3
        p = fdtrc(2, freedom, explained / 2 / ((1 - explained) / freedom))
        transient = p * (len(row) if self.first is None else 1) < self.alpha
        wait = np.maximum(decay * np.log(amplitude / (self.tolerance * curve.offset)), 0)
        found = transient and wait <= bins[-1]
        return {
            "sustained_start": self.time.start + (first + wait) / rate if found else np.nan,
            "offset": curve.offset,
            "amplitude": amplitude,
            "decay": decay / rate if amplitude > 0 else np.nan,
            "fit_start": self.time.at(first),
            "variance_explained": explained,
            "transient": transient,
            "at_bound": amplitude > 0 and curve.sides.any(),
            "fitted": fitted,
        }


def _independent_samples(residuals: Array, size: float) -> float:
    """Return how many independent samples residuals are worth; smoothing makes them fewer."""
    n, total = len(residuals), residuals @ residuals
    if total < n * (1e-6 * size) ** 2:
        return n
    correlation = np.fft.irfft(np.abs(np.fft.rfft(residuals, 2 * n)) ** 2)[1:n] / total
    if correlation[0] < 2 / np.sqrt(n):
        return n
    return float(max(n / (1 + 2 * correlation[: np.argmax(correlation <= 0)].sum()), _FEWEST))


def _peak(row: Array) -> int:
    """Return where a running mean is highest; it looks ahead, so a decay peaks at its start."""
    window, known = np.ones(max(1, len(row) // 50)), np.isfinite(row)
    sums = np.convolve(np.where(known, row, 0), window, "valid")
    means = sums / np.convolve(known, window, "valid")
    return int(np.argmax(np.where(known[: len(means)], means, -np.inf)))
