import numpy as np
import pytest
import xarray as xr
from scipy import signal

import xsync
from tests.responses.cases import trials


def test_features_of_a_course_checkable_by_hand():
    counts = np.array([[9, 1, 2, 6, 7, 7, 3, 8]], np.uint16)
    found = trials(counts).sync.response_features(epoch=(0.01, 0.07)).squeeze()
    assert (found.peak, found.steepest_slope, found.time_to_peak) == (7, 400, 0.04)
    assert [found[name].units for name in found] == ["V", "V/s", "s"]
    assert found.attrs["epoch"] == [0.01, 0.07]


def test_time_to_peak_is_in_seconds_whatever_the_labels():
    course = xr.DataArray([0, 1, 5, 2], {"time": ("time", [-10, 0, 10, 20], {"units": "ms"})})
    assert course.sync.time_to_peak() == 0.01


def test_a_flat_or_interrupted_course_spoils_only_itself(random):
    values = random.normal(size=(3, 20, 2))
    values[0, :, 0], values[1, 5, 0], values[2, 15, 0] = 4, np.nan, np.nan
    found = trials(values).sync.time_to_peak(epoch=(0, 0.1))
    expected = values[:, :10].argmax(axis=1) / 100
    expected[:2, 0] = np.nan
    np.testing.assert_array_equal(found, expected)


def test_time_to_peak_of_a_pair_mirrors_only_where_it_can():
    lfp = xsync.simulate.field_potentials(n_channels=2, n_trials=10, rng=0)
    plv = lfp.sync.plv(band=(25, 35))
    found = plv.sync.time_to_peak()
    assert found.sync.pair(1, 0) == plv.idxmax("time").item()
    with pytest.raises(ValueError, match="without a mirror image"):
        plv.assign_attrs(reversal="negate").sync.time_to_peak().sync.pair(1, 0)


def test_the_laser_artefact_is_the_peak_of_a_real_stack(data_folder):
    stack = xsync.read_tiff(data_folder / "lim-mouse-vsd" / "BCL*.tif", sampling_rate=150)
    course = stack.astype(float).mean(["trial", "y", "x"])
    assert float(course.sync.time_to_peak()) == pytest.approx(31 / 150)


def test_an_epoch_outside_the_trial_is_refused():
    with pytest.raises(ValueError, match="epoch inside the trial"):
        trials(np.zeros((2, 10))).sync.time_to_peak(epoch=(0, 100))


def test_band_power_is_the_periodogram_of_the_epoch(random):
    values = random.normal(size=(4, 100, 2))
    found = trials(values).sync.response_features(epoch=(0.2, 0.7), bands={"alpha": (7, 14)})
    hertz, density = signal.periodogram(values[:, 20:70], 100, signal.windows.hann(50), axis=1)
    np.testing.assert_allclose(found.alpha_power, density[:, (hertz >= 7) & (hertz <= 14)].mean(1))
    assert found.alpha_power.units == "V^2/Hz"


def test_sliding_power_averages_the_windows_centred_in_the_epoch(random):
    values = random.normal(size=(4, 60))
    sliding = xsync.Fourier(window=0.16, step=0.01, taper="hamming")
    found = trials(values).sync.response_features(sliding, epoch=(0.2, 0.3), bands={"a": (7, 14)})
    windows = np.stack([values[:, first : first + 16] for first in range(13, 23)])
    density = signal.periodogram(windows, 100, signal.windows.hamming(16))[1]
    np.testing.assert_allclose(found.a_power, density[..., 2].mean(axis=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": [(7, 14)]}, "Write bands="),
        ({"transform": xsync.Fourier()}, "Write bands="),
        (
            {"transform": xsync.Fourier(window=0.5), "bands": {"a": (7, 14)}, "epoch": (0, 0.1)},
            "a window's centre",
        ),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        trials(np.zeros((2, 100))).sync.response_features(**options)
