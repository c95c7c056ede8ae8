"""Simulated spike trains."""

import numpy as np
import xarray as xr

from xsync.io.arrays import from_array
from xsync.model.chance import Rng, entropy, stream
from xsync.model.errors import number, positive, refusal, whole
from xsync.simulate.parts import fraction, transient, trial_axis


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
    own = rate - common + number("evoked", evoked, "hertz") * transient(time)
    if own.min() < 0:
        raise refusal("a rate that stays positive", f"evoked={evoked:g}", "Raise evoked or rate.")
    random = stream(entropy(rng))
    delays = np.arange(n_units) * round(number("lag", lag, "seconds") * time.rate)
    taken = np.arange(time.size)[:, None] + delays.max() - delays
    counts = np.empty(shape, np.int16)
    for trial in counts:
        shared = random.poisson(common * bin_size, taken.max() + 1)
        trial[...] = random.poisson(own[:, None] * bin_size, shape[1:]) + shared[taken]
    dims = ("trial", "time", "unit")
    return from_array(counts, dims, sampling_rate=time.rate, name="spikes", units="spikes per bin")
