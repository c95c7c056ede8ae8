"""Simulated field potentials."""

import numpy as np
import xarray as xr

from xsync.io.arrays import from_array
from xsync.model.errors import number, whole
from xsync.model.rng import Rng, entropy, stream
from xsync.progress import with_progress
from xsync.simulate.components import checked_band, fraction, mix, transient, trial_axis
from xsync.transforms.band import Band


@with_progress
def field_potentials(
    *,
    n_channels: int = 4,
    n_trials: int = 100,
    duration: float = 1.0,
    sampling_rate: float = 500.0,
    coherence: float = 0.0,
    band: Band = (20.0, 40.0),
    lag: float = 0.0,
    evoked: float = 0.0,
    rng: Rng = None,
) -> xr.Dataset:
    """Simulate white Gaussian signals of unit variance that are coherent in one band.

    Parameters
    ----------
    n_channels, n_trials, duration, sampling_rate
        The recording's size, in seconds and hertz.
    coherence
        The squared coherence of any two channels in ``band``.
    band
        (low, high) in hertz.
    lag
        Seconds by which each channel leads the next in the shared part.
    evoked
        Amplitude of a burst at the band's centre, at 30% of the trial, the same in every trial.
    rng
        An integer or Generator.

    Returns
    -------
    A Dataset with ``lfp(trial, time, channel)``.

    Examples
    --------
    >>> dict(xsync.simulate.field_potentials(coherence=0.5, rng=0).sizes)
    {'trial': 100, 'time': 500, 'channel': 4}
    """
    time = trial_axis(duration, sampling_rate)
    band, coherence = checked_band(band, time), fraction("coherence", coherence)
    delays = np.arange(whole("n_channels", n_channels)) * number("lag", lag, "seconds")
    wave = np.cos(np.pi * sum(band) * time.at(np.arange(time.size)))
    burst = number("evoked", evoked) * transient(time) * wave
    random = stream(entropy(rng))
    values = np.empty((whole("n_trials", n_trials), time.size, n_channels))
    for trial in values:
        noise = random.standard_normal((time.size, n_channels + 1))
        trial[...] = mix(noise[:, 1:], noise[:, :1], time, band, coherence, delays) + burst[:, None]
    return from_array(values, sampling_rate=time.rate, name="lfp")
