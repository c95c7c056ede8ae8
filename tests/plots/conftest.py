import matplotlib
import numpy as np
import pytest

import xsync

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    from matplotlib import pyplot

    yield
    pyplot.close("all")


@pytest.fixture(scope="package")
def spikes():
    """Three units, each 5 ms behind the one before."""
    data = xsync.simulate.spikes(n_units=3, n_trials=40, synchrony=0.3, lag=0.005, rng=0)
    return data.assign_coords(unit=[7, 3, 12], side=("trial", ["right", "left"] * 20))


@pytest.fixture(scope="package")
def lfp():
    data = xsync.simulate.field_potentials(
        n_channels=3, n_trials=40, sampling_rate=250, coherence=0.6, lag=0.005, rng=0
    )
    return data.assign_coords(channel=["V1", "V2", "V4"], task=("trial", ["on", "off"] * 20))


@pytest.fixture
def image():
    """A map of 4 rows and 6 columns whose first row and last column hold the maximum."""
    import xarray as xr

    values = np.arange(24.0).reshape(4, 6)[::-1]
    coords = {"y": 0.5 * np.arange(4), "x": 0.5 * np.arange(6)}
    return xr.DataArray(values, coords, ("y", "x"), "snr")


@pytest.fixture(scope="package")
def cap(eeg_epochs):
    """Real EEG with the positions of its 30 electrodes, and two eye channels without any."""
    return xsync.from_mne(eeg_epochs).signal
