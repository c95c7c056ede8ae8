"""König's function written plainly, and correlograms drawn from it."""

import numpy as np
import xarray as xr

LAGS = np.arange(-80, 81) / 1000
TABLE_1 = {
    "amplitude": 389.5,
    "decay": 0.0159,
    "frequency": 54.0,
    "peak_lag": 0.0,
    "offset": 463.0,
    "exponent": 0.9,
}


def gabor(
    t, amplitude, decay, frequency, peak_lag, offset, exponent=2, central_amplitude=0, width=1
):
    envelope = np.exp(-((np.abs(t - peak_lag) / decay) ** exponent))
    wave = amplitude * envelope * np.cos(2 * np.pi * frequency * (t - peak_lag))
    return wave + offset + central_amplitude * np.exp(-((t / width) ** 2))


def expected(**changes):
    return xr.DataArray(gabor(LAGS, **{**TABLE_1, **changes}), {"lag": LAGS})


def drawn(n, rng=0, **changes):
    counts = np.random.default_rng(rng).poisson(expected(**changes), (n, LAGS.size))
    return xr.DataArray(counts, {"lag": LAGS}, ("draw", "lag"))
