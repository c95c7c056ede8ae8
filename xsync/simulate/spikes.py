"""Simulated spike trains."""

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import from_array
from xsync.model.errors import number, positive, refusal, whole
from xsync.model.rng import Rng, entropy, stream
from xsync.model.time import TimeAxis, tidy
from xsync.progress import with_progress
from xsync.simulate.components import fraction, transient, trial_axis


@with_progress
def spikes(
    *,
    n_units: int = 4,
    n_trials: int = 100,
    duration: float = 1.0,
    bin_size: float = 0.001,
    rate: float = 20.0,
    synchrony: float = 0.0,
    lag: float = 0.0,
    evoked: float = 0.0,
    shared_gain: float = 0.0,
    shared_latency: float = 0.0,
    rng: Rng = None,
) -> xr.Dataset:
    """Simulate Poisson spike trains that share a part of their spikes.

    Parameters
    ----------
    n_units, n_trials, duration, bin_size
        The recording's size; times are in seconds.
    rate
        Each unit's rate in hertz, without the evoked response.
    synchrony
        The fraction of those spikes that all units share. Without an evoked response, this is the
        height of the correlogram's peak in coincidences per spike.
    lag
        Seconds by which each unit leads the next in the shared spikes, rounded to bins.
    evoked
        Peak in hertz of a transient at 30% of the trial, independent between units.
    shared_gain
        Standard deviation of a factor, gamma-distributed around 1, that scales all rates in a
        trial. The trial coordinate ``gain`` holds it.
    shared_latency
        Seconds. In each trial all units' transients move together by a whole number of bins, drawn
        evenly up to this far either way. The trial coordinate ``latency`` holds the delay.
    rng
        An integer or Generator.

    Returns
    -------
    A Dataset with ``spikes(trial, time, unit)``.

    Examples
    --------
    >>> dict(xsync.simulate.spikes(n_units=2, rng=0).sizes)
    {'trial': 100, 'time': 1000, 'unit': 2}
    """
    time = trial_axis(duration, 1 / positive("bin_size", bin_size, "seconds"))
    shape = (whole("n_trials", n_trials), time.size, whole("n_units", n_units))
    common = fraction("synchrony", synchrony) * positive("rate", rate, "hertz")
    response = number("evoked", evoked, "hertz") * transient(time)
    if (rate - common + response).min() < 0:
        raise refusal("a rate that stays positive", f"evoked={evoked:g}", "Raise evoked or rate.")
    root = entropy(rng)
    random = stream(root)
    gains = _gains(shared_gain, n_trials, stream(root, 0))
    latencies = _latencies(shared_latency, time, n_trials, stream(root, 1))
    delays = np.arange(n_units) * round(number("lag", lag, "seconds") * time.rate)
    taken = np.arange(time.size)[:, None] + delays.max() - delays
    counts = np.empty(shape, np.int16)
    for trial, gain, latency in zip(counts, gains, latencies, strict=True):
        own = gain * (rate - common + np.roll(response, latency))
        shared = random.poisson(gain * common * bin_size, taken.max() + 1)
        trial[...] = random.poisson(own[:, None] * bin_size, shape[1:]) + shared[taken]
    dims = ("trial", "time", "unit")
    data = from_array(counts, dims, sampling_rate=time.rate, name="spikes", units="spikes per bin")
    if shared_gain:
        data = data.assign_coords(gain=("trial", gains))
    if shared_latency:
        data = data.assign_coords(latency=("trial", tidy(latencies / time.rate), {"units": "s"}))
    return data


def _gains(sd: float, n_trials: int, random: np.random.Generator) -> Array:
    if number("shared_gain", sd) == 0:
        return np.ones(n_trials)
    variance = positive("shared_gain", sd) ** 2
    return random.gamma(1 / variance, variance, n_trials)


def _latencies(most: float, time: TimeAxis, n_trials: int, random: np.random.Generator) -> Array:
    if number("shared_latency", most, "seconds") == 0:
        return np.zeros(n_trials, int)
    reach = time.samples("shared_latency", most)
    if reach > 0.15 * time.size:
        expected = f"shared_latency of at most 15% of the trial, {0.15 * time.duration:g} s"
        raise refusal(expected, f"{most:g} s", "The transient must stay inside the trial.")
    return random.integers(-reach, reach + 1, n_trials)
