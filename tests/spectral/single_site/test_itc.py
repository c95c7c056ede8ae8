import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import Case, SiteContract, assert_close, cases, forbid_computing, tiny_blocks

TRANSFORMS = [
    xsync.Fourier(fmin=10, fmax=60),
    xsync.Multitaper(nw=2, window=0.2, step=0.1, fmin=10, fmax=60),
    xsync.Morlet([30, 50], cycles=4),
    xsync.Hilbert([(20, 40), (40, 60)]),
]


def recording(n_trials=12, evoked=2, rng=0):
    options = {"n_channels": 3, "sampling_rate": 200, "evoked": evoked, "rng": rng}
    lfp = xsync.simulate.field_potentials(n_trials=n_trials, **options).lfp.astype(float)
    return lfp.assign_coords(condition=("trial", np.resize(["a", "b"], n_trials)))


@cases(
    Case("hilbert", xsync.itc, {"band": (20, 60)}),
    Case("tapers", xsync.itc, {"transform": TRANSFORMS[1]}),
)
class TestContract(SiteContract):
    pass


def formula(data, transform):
    z = data.sync.coefficients(transform)
    with np.errstate(invalid="ignore"):
        length = abs((z / abs(z)).mean("trial"))
    return length.mean("taper") if "taper" in z.dims else length


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_the_formula_with_missing_and_constant_trials_and_any_chunks(transform):
    data = recording()
    data[3, :, 0], data[5, 20, 1], data[7, :, 2] = np.nan, np.nan, 0
    result = data.sync.itc(transform)
    assert_close(result, formula(data, transform))
    assert result.n_trials_used.min() == 11
    with tiny_blocks(), forbid_computing():
        lazy = (
            (1e-15 * data.T)
            .astype("f4")
            .chunk(time=70, trial=5)
            .sync.itc(transform, by="condition")
        )
    assert_close(lazy.sel(condition="b"), formula(data[1::2], transform), 1e-4)


def test_bands_bad_sites_one_signal_and_saving(tmp_path):
    data = recording().assign_coords(bad=("channel", [False, True, False]))
    result = data.sync.itc(xsync.Fourier(), band=(10, 60))
    assert result.isnull().values.tolist() == [False, True, False]
    assert_close(result[::2], formula(data, TRANSFORMS[0]).mean("frequency")[::2])
    alone = data[..., 0].sync.itc(band=(20, 40))
    assert alone.dims == ("time",)
    alone.sync.save(tmp_path / "itc.zarr")
    xr.testing.assert_identical(xsync.open_recording(tmp_path / "itc.zarr"), alone)
    with pytest.raises(ValueError, match="at least 2 trials"):
        data[0].sync.itc()


def test_eeg_agrees_with_mne(eeg):
    from mne.time_frequency import tfr_array_morlet

    data = eeg.signal[..., :4]
    ours = data.sync.itc(xsync.Morlet([6, 10], cycles=5)).transpose("channel", ...)
    theirs = tfr_array_morlet(data.values.swapaxes(1, 2), 128, [6, 10], 5, output="itc")
    assert_close(ours[..., 100:-100], theirs[..., 100:-100], 5e-3)


def test_resampling_finds_the_response():
    data, options = recording(40, evoked=3), {"band": (25, 35), "n_resamples": 199, "rng": 0}
    test = data.sync.shuffle_test(xsync.itc, **options)
    assert_close(test.estimate, data.sync.itc(band=(25, 35)))
    assert test.null_mean.mean() == pytest.approx(0.89 / np.sqrt(40), rel=0.1)
    interval = data.sync.bootstrap(xsync.itc, **options)
    data[1::2] = 10 * recording(20, evoked=0, rng=1).values
    change = data.sync.compare(xsync.itc, factor="condition", between=("a", "b"), **options)
    for found in (test.significant, interval.ci_low > 0.5):
        assert found.sel(time=0.3).all()
        assert not found.sel(time=slice(0.6, 0.9)).any()
    assert change.significant.sel(time=slice(0.2, 0.4)).any("time").all()
    assert not change.significant.sel(time=slice(0.6, 0.9)).any()
    with pytest.raises(ValueError, match="order of the trials"):
        data.sync.shuffle_test(xsync.itc, null="trials")


def test_overlapping_trials_move_as_one_stretch():
    values = np.random.default_rng(0).standard_normal((4000, 2))
    onsets = np.cumsum(np.random.default_rng(1).integers(50, 90, 50))
    values[onsets[:, None] + np.arange(20), 0] += 3 * np.sin(np.arange(20) * np.pi / 5)
    data = xr.DataArray(values, {"time": np.arange(4000) / 200}, ("time", "channel"))
    trials, fourier = data.sync.cut_trials(onsets / 200, epoch=(-0.3, 0.4)), xsync.Fourier()
    test = trials.sync.shuffle_test(
        xsync.itc, transform=fourier, band=(15, 25), n_resamples=39, rng=0
    )
    assert test.significant.values.tolist() == [True, False]
