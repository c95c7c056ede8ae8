"""Fits find the lowest minimum, flag their limits, and notice what is not independent."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import xsync
from tests.calibration import fits


def told(match):
    return pytest.warns(xsync.AssumptionWarning, match=match)


@pytest.mark.parametrize("period", [180, 360])
def test_no_curve_on_a_grid_fits_a_v1_unit_better(v1, period):
    fit = v1.sync.fit_orientation_tuning("direction", period=period)
    best = fits.best_bell(fit.response.values, fit.direction.values, period)
    assert (fit.variance_explained >= best - 1e-6).all()


def test_no_curve_on_a_grid_fits_simulated_responses_better():
    assert not np.any([fits.surround(True, 0, 8), fits.surround(False, 0, 8), fits.decay(0, 8)])
    assert not any(map(fits.patch, range(4)))


def test_tuning_widths_at_a_limit_are_flagged():
    angles = np.arange(0, 180, 15)
    curves = [np.exp(-((angles - 90) ** 2) / 800), angles == 90, 1 - ((angles - 90) / 90) ** 2]
    fit = xr.DataArray(curves, {"orientation": angles}, ("unit", "orientation"))
    fit = fit.sync.fit_orientation_tuning()
    assert fit.at_bound.values.tolist() == [False, True, True]
    np.testing.assert_allclose(fit.width, [40, 10, 180], rtol=0.01)
    f = fits.LEVELS
    curves = [40 * np.exp(-((f / 6) ** 2)) - 30 * np.exp(-(f**2)), np.exp(-(f**2)), 300 - f**2]
    fit = xr.DataArray(curves, {"f": f}, ("unit", "f")).sync.fit_frequency_tuning("f")
    assert fit.at_bound.values.tolist() == [False, False, True]


def test_a_decay_at_a_limit_is_flagged():
    time = np.arange(100) / 100
    curves = xr.DataArray([np.exp(-10 * time), 1 - time], {"time": time}, ("unit", "time"))
    assert (curves + 1).sync.fit_psth().at_bound.values.tolist() == [False, True]


def test_a_gabor_parameter_at_a_limit_is_flagged():
    bins = np.arange(-50, 51)
    peaks = [np.exp(-(((bins - 3) / 6) ** 2)), bins == 3, 0 * bins]
    counts = xr.DataArray(100 + 200 * np.array(peaks), {"lag": bins / 1000}, ("pair", "lag"))
    fit = counts.sync.fit_gabor(stage="auto", autocorrelogram=False)
    assert fit.at_bound.values.tolist() == [False, True, False]
    with told("smoothed"):
        counts.sync.smooth_correlogram().sync.fit_gabor(errors=5)


def test_a_patch_off_the_map_is_flagged_and_a_bright_speck_does_not_hide_one():
    y, x = np.mgrid[:40, :40]

    def patch(centre_y, centre_x, sigma):
        values = np.exp(-((y - centre_y) ** 2 + (x - centre_x) ** 2) / (2 * sigma**2))
        return xr.DataArray(values, dims=("y", "x"))

    assert patch(20, 44, 6).sync.fit_patch().at_bound == 1
    fit = (patch(25, 25, 5) + 2.5 * patch(5, 5, 1)).sync.fit_patch()
    assert fit.at_bound == 0
    assert float(fit.centre_x) == pytest.approx(25, abs=0.1)


def test_smoothing_makes_no_transient():
    assert fits.transient(0, 5, seed=0).sum() <= 1
    assert fits.transient(10, 5, seed=0).mean() > 0.85


def test_tuning_notices_time_samples_and_single_trials():
    values = np.random.default_rng(0).normal(size=400)
    data = xr.DataArray(values, {"angle": ("time", np.repeat([0, 45, 90, 135], 100))}, "time")
    assert not data.sync.tuning_curve("angle").tuned
    for function in (xsync.tuning_curve, xsync.fit_orientation_tuning):
        with told("along 'time'"):
            function(data.copy(data=gaussian_filter1d(values, 4)), "angle")
        with told("One trial"):
            function(data[::100].rename(time="trial"), "angle")


def test_degrees_that_kept_the_label_radians():
    angles = xr.Variable("direction", np.arange(0, 360, 90), {"units": "rad"})
    tuning = xr.DataArray([1, 5, 1, 1], {"direction": angles}).sync.direction_tuning()
    assert float(tuning.preferred_direction) == pytest.approx(90)


def peaks(lags, **attrs):
    return xr.DataArray(lags, dims="pair", attrs={"bin_size": 0.001, "max_lag": 0.1, **attrs})


def test_peak_lags_that_contradict_their_attributes():
    random = np.random.default_rng(0)
    narrowed = random.integers(-50, 51, 200) / 1000
    with told("stop there"):
        peaks(narrowed).sync.peak_lag_test(0.1)
    lazy = peaks(narrowed).chunk().sync.peak_lag_test(0.1)
    with told("stop there"):
        lazy.compute()
    assert not peaks(narrowed).sync.peak_lag_test(0.05).significant.any()
    assert peaks(random.normal(0, 0.01, 200).round(3)).sync.peak_lag_test(0.1).significant[0]
    with told("not on the grid"):
        peaks(narrowed + 0.0004).sync.peak_lag_test(0.1)


def test_a_thinned_or_widened_grid_is_read_from_the_lags():
    lags = np.random.default_rng(0).integers(-20, 21, 300) * 5
    wanted = peaks(lags / 1000, bin_size=0.005).sync.peak_lag_test(0.1)
    for attrs in ({}, {"max_lag": 0.05}):
        found = peaks(lags / 1000, **attrs).sync.peak_lag_test(0.1)
        np.testing.assert_allclose(found.p_value, wanted.p_value)


def test_too_few_or_repeated_peaks():
    with told("2 peak"):
        peaks([0, 0, np.nan]).sync.peak_lag_test(0.1)
    assert peaks([0.0, 0, 0]).sync.peak_lag_test(0.1).significant[0]
    lags = peaks(np.random.default_rng(0).integers(-99, 100, 50) / 1000)
    with told("along 'contrast'"):
        lags.expand_dims(contrast=3).sync.peak_lag_test(0.1)


def table(shared, dim="half_width"):
    random = np.random.default_rng(0)
    values = random.normal(size=(20, 1, 1)) + random.normal(size=(20, 2, 10))
    values += shared * random.normal(size=(20, 2, 1))
    return xr.Dataset({"y": (("pair", "task", dim), values)}, {"task": ["a", "b"]})


@pytest.mark.parametrize("dim", ["half_width", "repeat"])
def test_a_dimension_of_repeats_is_no_source_of_observations(dim):
    for data in (table(1, dim), table(1, dim).chunk()):
        with told(f"Each value of '{dim}'"):
            assert dim in data.sync.mixed_model("y ~ task").caution
    for fit in (
        table(0, dim).sync.mixed_model("y ~ task"),
        table(1, dim).mean(dim).sync.mixed_model("y ~ task"),
        table(1, dim).assign(x=("pair", np.arange(20))).sync.mixed_model("y ~ x"),
        table(1, dim).sync.bootstrap_regression("y ~ task", n_resamples=50),
    ):
        assert "caution" not in fit.attrs


def test_bootstrap_regression_notices_what_it_cannot_draw():
    options = {"formula": "y ~ task", "n_resamples": 50}
    with told("5 values of 'pair' are too few"):
        table(0).isel(pair=slice(5)).sync.bootstrap_regression(**options)
    subjects = table(2).rename(pair="subject", half_width="pair")
    with told("rows of one subject"):
        subjects.sync.bootstrap_regression(**options)
    assert "caution" not in subjects.sync.bootstrap_regression(groups="subject", **options).attrs
    smooth = gaussian_filter1d(np.random.default_rng(0).normal(size=(2, 200)), 4)
    courses = xr.Dataset({"y": ("time", smooth[0]), "x": ("time", smooth[1])})
    for function in (xsync.mixed_model, xsync.bootstrap_regression):
        with told("Each value of 'time'"):
            function(courses, "y ~ x", groups="time")
