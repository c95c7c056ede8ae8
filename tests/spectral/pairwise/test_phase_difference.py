import numpy as np
import pytest

import xsync
from tests.contract import forbid_computing, tiny_blocks

WINDOWS = xsync.Fourier(window=0.2, step=0.1, fmin=20, fmax=40)


@pytest.fixture(scope="module")
def lfp():
    options = {"n_channels": 3, "duration": 3, "sampling_rate": 200, "coherence": 0.8, "rng": 0}
    return xsync.simulate.field_potentials(n_trials=4, lag=0.005, **options).lfp.astype(float)


def mean_phasors(data):
    """Return (trial, pair, frequency), from the windows that both sites have."""
    frames = np.lib.stride_tricks.sliding_window_view(data.values, 40, axis=1)[:, ::20]
    z = np.fft.rfft((frames - frames.mean(axis=-1, keepdims=True)) * np.hanning(40))[..., 4:9]
    cross = z[:, :, [0, 0, 1]] * z[:, :, [1, 2, 2]].conj()
    return np.nanmean(np.exp(1j * np.angle(cross)), axis=1)


@pytest.mark.parametrize("n_trials", [1, 4])
def test_along_time_is_each_trials_circular_mean(lfp, n_trials):
    data = lfp[:n_trials].copy()
    data[0, 100:150, 1] = np.nan
    result = data.sync.phase_difference(WINDOWS, over="time")
    assert result.dims == ("trial", "pair", "frequency")
    np.testing.assert_allclose(result, np.angle(mean_phasors(data)), atol=1e-9)
    with tiny_blocks(), forbid_computing():
        lazy = data.chunk(time=130).sync.phase_difference(WINDOWS, over="time", band=(20, 40))
    np.testing.assert_allclose(lazy, np.angle(mean_phasors(data).mean(axis=-1)), atol=1e-9)
    seeded = data.sync.phase_difference(WINDOWS, over="time", seed=[0])
    np.testing.assert_allclose(seeded.sel(channel=2), result.sync.pair(0, 2), atol=1e-9)


def test_along_time_without_the_evoked_response(lfp):
    result = lfp.sync.phase_difference(WINDOWS, over="time", remove_evoked=True)
    np.testing.assert_allclose(result, np.angle(mean_phasors(lfp - lfp.mean("trial"))), atol=1e-9)


def test_one_recording_without_trials_gives_the_planted_lag(lfp):
    result = (lfp[0] * (lfp.channel != 2)).sync.phase_difference(band=(25, 35), over="time")
    assert result.dims == ("pair",)
    assert result.sync.pair(1, 0) / (2 * np.pi * 30) == pytest.approx(-0.005, abs=0.001)
    assert result.isnull().values.tolist() == [False, True, True]
