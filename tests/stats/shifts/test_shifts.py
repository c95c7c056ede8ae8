"""shuffle_test with shifts in time, and the checks for trials that are not independent."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import signal

import xsync
from tests.calibration.time_shifts import SHIFT_NULL

BAND = {"band": (8, 12), "n_resamples": 39, "rng": 0}


def rest(seconds=20, n_channels=3, seed=0):
    """Channels 0 and 1 share a signal."""
    values = np.random.default_rng(seed).standard_normal((50 * seconds, n_channels))
    values[:, 1] += values[:, 0]
    return xsync.from_array(values, ("time", "channel"), sampling_rate=50).signal


def null_of(data, **options):
    return data.sync.shuffle_test(xsync.coherence, **{**BAND, **options}).attrs["null"]


def among(values, candidates):
    return np.abs(np.subtract.outer(np.ravel(values), candidates)).min(axis=1).max() < 1e-9


def test_one_trial_is_tested_against_circular_shifts():
    data = rest(4, 2)
    options = {"max_lag": 0, "correction": "none", "n_resamples": 39, "rng": 0}
    result = data.sync.shuffle_test(xsync.ccg, keep_resamples=True, **options)
    a, b = data.values.T
    assert among(result.resamples, [np.corrcoef(a, np.roll(b, k))[0, 1] for k in range(200)])
    assert len(np.unique(result.resamples)) > 30
    assert result.attrs["null"] == "shift"
    assert result.significant.all()
    assert "by" not in result.attrs
    xr.testing.assert_allclose(
        result,
        data.expand_dims("trial").sync.shuffle_test(xsync.ccg, keep_resamples=True, **options),
    )


def test_even_segments_go_through_every_whole_step():
    data = rest(n_channels=2).sync.cut_segments(1.0, step=0.5)
    mixed = data.isel(trial=np.random.default_rng(0).permutation(39))
    result = mixed.sync.shuffle_test(
        xsync.coherence, keep_resamples=True, **{**BAND, "n_resamples": 38}
    )
    expected = []
    for k in range(1, 39):
        moved = data.copy()
        moved.values[..., 1] = np.roll(data.values[..., 1], k, axis=0)
        expected.append(moved.sync.coherence(band=(8, 12)).item())
    np.testing.assert_allclose(np.sort(result.resamples.values[0]), np.sort(expected))
    assert result.p_value.item() == pytest.approx(1 / 39)


def test_uneven_trials_are_cut_anew_from_the_shifted_recording():
    data, onsets = rest(2, 2), [0.0, 0.3, 0.4, 1.0]
    result = data.sync.cut_trials(onsets, epoch=(0, 1)).sync.shuffle_test(
        xsync.coherence, null="shift", keep_resamples=True, **BAND
    )
    starts, expected = np.rint(np.multiply(onsets, 50)).astype(int), []
    for k in range(100):
        values = np.stack([data.values[:, 0], np.roll(data.values[:, 1], k)], axis=-1)
        expected.append(values[starts[:, None] + np.arange(50)])
    every = xsync.from_array(
        np.concatenate(expected), ("trial", "time", "channel"), sampling_rate=50
    )
    every = every.assign_coords(k=("trial", np.repeat(range(100), 4)))
    assert among(result.resamples, every.sync.coherence(band=(8, 12), by="k").values.ravel())


def test_overlap_is_recognised_after_selecting_and_reopening(tmp_path):
    data = rest().sync.cut_segments(1.0, step=0.25)
    data.sync.save(tmp_path / "segments.zarr")
    assert null_of(xsync.open_recording(tmp_path / "segments.zarr")) == "shift"
    assert null_of(data.isel(trial=slice(None, None, 5))) == "trials"
    assert (
        null_of(data.sel(time=slice(0, 0.23)), band=(8, 20), transform=xsync.Fourier()) == "trials"
    )


def test_onsets_of_different_clocks_are_no_overlap():
    parts = [rest(seed=n).sync.cut_trials(np.arange(9) * 2 + n / 5, epoch=(0, 1)) for n in (0, 1)]
    joined = xr.concat(parts, "trial")
    assert null_of(joined) == "trials"
    assert null_of(joined.assign_coords(trial=np.arange(18))) == "trials"
    inside_each = np.random.default_rng(0).uniform(0.2, 0.4, 18)
    assert null_of(joined.assign_coords(onset=("trial", inside_each))) == "trials"
    overlapping = [rest(seed=n).sync.cut_segments(1.0, step=0.5) for n in (0, 1)]
    assert null_of(xr.concat(overlapping, "trial")) == "shift"


def test_windows_that_never_meet_are_no_overlap():
    data = rest(40).sync.cut_trials(np.arange(2, 38, 1.5), epoch=(-1, 1))
    assert null_of(data, transform=xsync.Fourier(window=0.4, step=0.4)) == "trials"


def test_tests_that_need_independent_trials_warn_of_overlap():
    data = rest().sync.cut_segments(1.0, step=0.5)
    with pytest.warns(xsync.AssumptionWarning, match="overlap.*null='shift'"):
        assert null_of(data, null="trials") == "trials"
    with pytest.warns(xsync.AssumptionWarning, match="overlap.*not independent"):
        data.sync.bootstrap(xsync.coherence, **BAND)
    rest().sync.cut_segments(1.0).sync.bootstrap(xsync.coherence, **BAND)


def test_shifting_trials_away_from_their_events_warns():
    onsets = np.sort(np.random.default_rng(0).uniform(1, 19, 30))
    data = rest().sync.cut_trials(onsets, epoch=(-0.2, 0.8))
    with pytest.warns(xsync.AssumptionWarning, match="remove_evoked"):
        null_of(data)
    assert null_of(data, remove_evoked=True) == "shift"
    even = rest().sync.cut_segments(1.0, step=0.5).drop_isel(trial=[3, 9, 30])
    assert null_of(even) == "shift"
    with pytest.warns(xsync.AssumptionWarning, match="remove_evoked"):
        null_of(even + 3 * np.sin(20 * np.pi * even.time))


def test_adjacent_segments_of_a_narrow_rhythm_warn():
    noise = rest(60)
    pole = np.exp(-1 / 200 + 2j * np.pi * 10.3 / 50)
    narrow = noise.copy(data=signal.lfilter([1], [1, -pole], noise, axis=0).real)
    with pytest.warns(xsync.AssumptionWarning, match="resembles the next"):
        null_of(narrow.sync.cut_segments(1.0))
    assert null_of(noise.sync.cut_segments(1.0)) == "trials"
    assert null_of(narrow.sync.cut_segments(1.0), null="shift") == "shift"


def test_too_few_shifts_or_resamples_are_reported():
    few = rest().sync.cut_trials(1 + np.arange(10) / 2, epoch=(-0.2, 0.8))
    with pytest.warns(xsync.AssumptionWarning, match="too few distinct shifts"):
        null_of(few)
    with pytest.warns(xsync.AssumptionWarning, match="distinct shifts.*max_lag"):
        rest(4).sync.shuffle_test(xsync.ccg, max_lag=0.2, correction="none", n_resamples=19)
    data = rest(n_channels=4).sync.cut_segments(1.0)
    with pytest.warns(xsync.AssumptionWarning, match="n_resamples=120"):
        null_of(data, adjust="fdr")
    enough = data.sync.shuffle_test(xsync.coherence, adjust="fdr", **{**BAND, "n_resamples": 120})
    assert enough.significant[0]


@pytest.mark.parametrize("step", [None, 0.5], ids=["one trial", "segments"])
def test_maps_are_lazy_and_agree_with_pairs(step):
    data = rest(n_channels=4)
    data = data if step is None else data.sync.cut_segments(1.0, step=step)
    test = {"keep_resamples": True, **BAND}
    pairs = data.sync.shuffle_test(xsync.coherence, pairs=[(0, 0), (0, 1), (0, 3)], **test)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed at the call")):
        lazy = data.chunk(time=30, channel=1).sync.shuffle_test(xsync.coherence, seed=[0], **test)
    np.testing.assert_allclose(lazy.resamples.sel(channel=[0, 1, 3]), pairs.resamples)
    assert pairs.estimate[0].isnull()
    regions = data.sync.shuffle_test(xsync.coherence, regions={"a": [0], "b": [1]}, **test)
    np.testing.assert_allclose(regions.resamples[1], pairs.resamples[1])


def test_groups_and_gaps_keep_the_estimate():
    data = rest().sync.cut_segments(1.0, step=0.5).drop_isel(trial=[3, 9, 30])
    data = data.assign_coords(half=data.onset > 10)
    data[5, :, 1] = np.nan
    result = data.sync.shuffle_test(xsync.coherence, by="half", keep_resamples=True, **BAND)
    xr.testing.assert_allclose(result.estimate, data.sync.coherence(band=(8, 12), by="half"))
    assert result.attrs["by"] == "half"
    assert result.resamples.notnull().all()
    assert (result.estimate > result.null_mean)[:, 0].all()


def test_spike_field_measures_and_own_functions():
    field = rest()
    both = xr.Dataset({"lfp": field, "spikes": (field[:, :1] > 1).rename(channel="unit")})
    options = {"n_resamples": 39, "rng": 0}
    average = both.sync.shuffle_test(xsync.spike_triggered_average, max_lag=0.02, **options)
    assert average.significant.sel(lag=0).values.tolist() == [True, True, False]
    own = field.sync.shuffle_test(lambda d: np.corrcoef(d.values.T)[0, 1:], **options)
    assert own.significant.values.tolist() == [True, False]


def test_overlapping_segments_hold_the_error_rate():
    assert SHIFT_NULL["segments overlapping by 75%, coherence"](0).mean() <= 0.12


def test_an_unknown_null_is_refused():
    with pytest.raises(ValueError, match="'auto', 'trials', 'shift'"):
        null_of(rest(), null="phase")
