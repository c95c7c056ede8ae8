"""What the simulations share."""

from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.model.errors import interval, number, positive, refusal
from xsync.model.time import TimeAxis
from xsync.transforms.band import Band, require_below_nyquist


def fraction(name: str, value: float) -> float:
    """Return a number from 0 to 1."""
    if not 0 <= number(name, value) <= 1:
        raise refusal(f"{name} from 0 to 1", f"{value:g}", "Give a fraction.")
    return float(value)


def trial_axis(duration: float, rate: float) -> TimeAxis:
    """Return the time axis of a trial that starts at zero."""
    size = round(positive("duration", duration, "seconds") * positive("the sampling rate", rate))
    if size < 2:
        raise refusal("at least 2 samples a trial", str(size), "Give the duration in seconds.")
    return TimeAxis(0.0, rate, size)


def transient(time: TimeAxis) -> Array:
    """Return a Gaussian bump of height 1, at 30% of the trial and 5% of it wide."""
    return np.exp(-0.5 * ((np.arange(time.size) / time.size - 0.3) / 0.05) ** 2)


def checked_band(band: Any, time: TimeAxis) -> Band:
    """Return a band that the sampling can hold."""
    edges = interval("band", band, "hertz")
    require_below_nyquist("band", edges, time)
    return edges


def mix(
    own: Array, shared: Array, time: TimeAxis, band: Band, coherence: float, delay: Any
) -> Array:
    """Blend white noises (time, site) and (time, 1) in a band, so that the result stays white.

    Any two sites then have that squared coherence in the band, and none outside it.
    """
    from scipy import fft

    frequencies = fft.rfftfreq(time.size, 1 / time.rate)[:, None]
    share = np.sqrt(coherence) * ((frequencies >= band[0]) & (frequencies <= band[1]))
    common = fft.rfft(shared, axis=0) * np.exp(-2j * np.pi * frequencies * delay)
    spectra = np.sqrt(1 - share) * fft.rfft(own, axis=0) + np.sqrt(share) * common
    return np.asarray(fft.irfft(spectra, time.size, axis=0))
