import numpy as np
import pytest
import xarray as xr
from scipy import signal

import xsync
from tests.contract import Case, Contract, assert_close, cases, forbid_computing, tiny_blocks

PERIODS = {"baseline": (-0.2, -0.1), "epoch": (0.02, 0.15)}


def trials():
    values = np.random.default_rng(0).normal(size=(12, 400, 3))
    data = xsync.from_array(values, sampling_rate=1000, start=-0.2).signal
    return data.assign_coords(orientation=("trial", np.arange(12) % 4 * 45))


def test_the_power_response_by_scipy():
    data = trials()

    def spectrogram(start, stop):
        return signal.spectrogram(data.values[:, start:stop], 1000, np.hanning(50), 50, 49, axis=1)[
            2
        ]

    expected = (spectrogram(220, 350) - spectrogram(0, 100).mean(-1, keepdims=True)).sum(-1)
    result = data.sync.power_response(**PERIODS)
    assert_close(result, expected)
    assert (result.n_windows, result.orientation.dims) == (81, ("trial",))
    with forbid_computing(), tiny_blocks():
        lazy = data.chunk(trial=5, time=90).sync.power_response(band=(20, 80), **PERIODS)
    assert_close(lazy, expected[:, 1:5].mean(axis=1))


def test_a_trial_that_ends_inside_the_epoch_has_no_response():
    data = trials()
    data[0, 340:], data[1, 350:] = np.nan, np.nan
    result = data.sync.power_response(**PERIODS)
    assert result[0].isnull().all()
    assert_close(result[1:], trials()[1:].sync.power_response(**PERIODS))


@pytest.mark.parametrize("epoch", [None, (0, 0.15)])
@pytest.mark.parametrize(
    "transform", [xsync.Hilbert([(25, 55), (55, 85)]), xsync.Multitaper(2, 0.1, 0.02, fmax=50)]
)
def test_tuning_correlation_is_that_of_the_mean_envelopes(transform, epoch):
    data = trials()
    envelope = data.sync.envelope(transform)
    if epoch:
        inside = (0, 0.1495) if isinstance(transform, xsync.Hilbert) else (0.049, 0.1)
        envelope = envelope.sel(time=slice(*inside))
    curves = envelope.mean("time").groupby("orientation").mean()
    expected = xr.corr(curves.sel(channel=0), curves.sel(channel=2), "orientation")
    result = data.sync.envelope_tuning_correlation(transform, stimulus="orientation", epoch=epoch)
    assert_close(result.sync.pair(0, 2), expected)


def test_flat_and_short_tuning_curves():
    data, options = trials(), {"stimulus": "orientation", "band": (25, 55)}
    data[..., 1] = data[0, :, 1]
    assert data.sync.envelope_tuning_correlation(**options).isnull().values.tolist() == [1, 0, 1]
    with pytest.raises(ValueError, match="at least 3 stimuli"):
        data[data.orientation < 90].sync.envelope_tuning_correlation(**options)
    with pytest.raises(ValueError, match="Use bootstrap"):
        data.sync.shuffle_test(xsync.envelope_tuning_correlation, **options)


class Tuned(Case):
    def __call__(self, data, within=None, **more):
        return super().__call__(data, **more)

    def recording(self):
        return super().recording().assign_coords(angle=("trial", np.arange(12) % 4))


@cases(
    Tuned(
        "tuning",
        xsync.envelope_tuning_correlation,
        {"transform": xsync.Fourier(0.2, fmin=20, fmax=30), "stimulus": "angle"},
    )
)
class TestTuning(Contract):
    pass
