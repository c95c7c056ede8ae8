import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.optimize import curve_fit

import xsync
from tests.fits.gabor.koenig import LAGS, TABLE_1, drawn, expected, gabor
from xsync.kernels.gabor import curves
from xsync.kernels.lattice import whole_scale

PEAK = {"amplitude": 150, "frequency": 0, "decay": 0.008, "exponent": 2}
RHYTHM = {"amplitude": 100, "decay": 0.05, "exponent": 2}


@pytest.fixture(scope="module")
def spikes():
    return xsync.simulate.spikes(n_units=3, synchrony=0.1, lag=0.004, rng=0)


def test_all_eight_parameters_are_recovered_without_noise():
    truth = {**TABLE_1, "peak_lag": 0.0023, "decay": 0.03, "central_amplitude": -250}
    fit = expected(**truth, width=0.004).sync.fit_gabor()
    for name, value in {**truth, "central_width": 0.004}.items():
        assert float(fit[name]) == pytest.approx(value, rel=1e-6)
    assert (fit.n_parameters, fit.degrees_of_freedom) == (8, 153)


def test_table_1_is_recovered_under_poisson_noise():
    fit = drawn(40).sync.fit_gabor()
    assert (fit.synchronous & fit.oscillatory & fit.converged).all()
    for name, value in TABLE_1.items():
        error = abs(fit[name].mean() - value) - (name == "offset")  # √count errors cost one count
        assert error < 3.5 * fit[name].std() / np.sqrt(40)
    assert abs(fit.frequency - 54).max() < 1
    assert float((fit.chi_square / fit.degrees_of_freedom).mean()) == pytest.approx(1, abs=0.06)


def test_an_autocorrelogram_has_one_side_and_no_zero_bin():
    half = drawn(1).values[0, 81:]
    both = xr.DataArray([*half[::-1], 50_000, *half], {"lag": LAGS})
    fit = both.sync.fit_gabor()
    assert (fit.peak_lag, fit.degrees_of_freedom) == (0, 80 - 5)
    assert float(fit.frequency) == pytest.approx(54, abs=1)
    one_side = both.sel(lag=slice(0, None)).sync.fit_gabor(autocorrelogram=True)
    assert float(one_side.chi_square) == pytest.approx(float(fit.chi_square), rel=1e-5)
    assert both.sync.fit_gabor(autocorrelogram=False).chi_square > fit.chi_square + 50


def test_labels_tell_an_autocorrelogram_from_identical_trains(spikes):
    twins = spikes.isel(unit=[0, 0]).assign_coords(unit=["a", "b"])
    fit = twins.sync.ccg(correction="none", pairs=[("a", "a"), ("a", "b")]).sync.fit_gabor()
    assert fit.synchronous.values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("shape", "synchronous", "oscillatory"),
    [
        (RHYTHM, True, True),
        (PEAK, True, False),
        ({**PEAK, "exponent": 1}, True, False),
        ({**RHYTHM, "central_amplitude": -110, "width": 0.004}, False, True),
        ({**RHYTHM, "amplitude": -100, "decay": 0.03}, False, True),
        ({"amplitude": 0, "central_amplitude": -200, "width": 0.002}, False, False),
        ({"amplitude": 0}, False, False),
        ({**PEAK, "peak_lag": 0.05}, False, False),
    ],
)
def test_kinds_of_correlogram_are_told_apart(shape, synchronous, oscillatory):
    fit = drawn(20, **shape).sync.fit_gabor()
    assert ((fit.synchronous == synchronous) & (fit.oscillatory == oscillatory)).sum() >= 19


@pytest.mark.parametrize("frequency", [20, 90, 150])
def test_the_starts_reach_any_rhythm(frequency):
    fit = drawn(5, **RHYTHM, frequency=frequency).sync.fit_gabor()
    assert abs(fit.frequency - frequency).max() < 1.5


def test_chi_square_and_z_scores_agree_with_scipy():
    counts = drawn(1, peak_lag=0.002, exponent=1.4)[0]
    fit = counts.sync.fit_gabor(stage="exponent")
    start, sigma = [float(fit[name]) for name in TABLE_1], np.sqrt(counts.values)
    p, covariance = curve_fit(gabor, LAGS, counts.values, start, sigma, absolute_sigma=True)
    assert float(fit.chi_square) == pytest.approx((((gabor(LAGS, *p) - counts) / sigma) ** 2).sum())
    np.testing.assert_allclose(fit.fitted, gabor(LAGS, *p), rtol=1e-4)

    def z(height):
        steps = np.diag(np.sqrt(np.diag(covariance)) * 1e-3)
        slopes = np.array([(height(p + h) - height(p - h)) / (2 * h.sum()) for h in steps])
        return height(p) / np.sqrt(slopes @ covariance @ slopes)

    satellite = z(lambda q: gabor(q[3] + 1 / q[2], *q) - q[4])
    assert float(fit.satellite_z) == pytest.approx(satellite, rel=1e-3)
    assert float(fit.central_z) == pytest.approx(z(lambda q: gabor(0.002, *q) - q[4]), rel=5e-3)


def test_slopes_match_finite_differences():
    p = np.array([30, np.log(9), 0.05**2, 1.3, 50, np.log(1.4), -8, np.log(3)])
    steps = 1e-7 * np.eye(8)
    numeric = (curves(p + steps, -40.0, 81)[0] - curves(p - steps, -40.0, 81)[0]) / 2e-7
    np.testing.assert_allclose(curves(p[None], -40.0, 81)[1][0], numeric, rtol=1e-5, atol=1e-5)


def test_a_delayed_peak_is_found_on_a_stimulus_locked_hump():
    trains = xsync.simulate.spikes(n_units=5, synchrony=0.15, lag=0.003, evoked=60, rng=0)
    fit = trains.sync.ccg(correction="none").sync.fit_gabor()
    np.testing.assert_allclose(fit.peak_lag, 0.003 * (fit.unit_b - fit.unit_a), atol=5e-4)
    assert (fit.synchronous & ~fit.oscillatory).all()


def bell(centre, width):
    return np.exp(-(((LAGS - centre) / width) ** 2))


def fit_of(mean):
    counts = np.random.default_rng(0).poisson(mean, (20, LAGS.size))
    return xr.DataArray(counts, {"lag": LAGS}, ("draw", "lag")).sync.fit_gabor()


@pytest.mark.parametrize(
    ("mean", "lag", "tolerance"),
    [
        (100 + 60 * bell(0.015, 0.04) + 80 * bell(0, 0.002), 0, 0.001),
        (100 + 60 * bell(0, 0.03) + 80 * bell(0.005, 0.002), 0.005, 0.001),
        (50 + 15 * bell(0, 0.05) * np.cos(2 * np.pi * 40 * LAGS), 0, 0.002),
        (8 + 11 * bell(0, 0.012), 0, 0.004),
    ],
    ids=["sharp on a shifted hump", "shifted on a hump", "rhythm", "few counts"],
)
def test_peak_lag_is_that_of_the_peak(mean, lag, tolerance):
    fit = fit_of(mean)
    assert fit.synchronous.all()
    np.testing.assert_allclose(fit.peak_lag, lag, atol=tolerance)


def test_the_foot_of_a_distant_hump_is_no_central_peak():
    fit = fit_of(100 + 60 * bell(0.045, 0.04))
    np.testing.assert_allclose(fit.peak_lag, 0.045, atol=0.005)
    np.testing.assert_array_equal(fit.peak_lag, fit.gabor_lag)
    assert not fit.synchronous.any()


def test_a_modest_peak_is_fitted_although_it_leaves_most_bins_alone():
    assert (fit_of(100 + 17 * bell(0, 0.012)).n_parameters > 1).all()


def test_the_15_percent_rule_vetoes_a_significant_peak():
    counts = drawn(1, **PEAK)[0]
    fit = counts.sync.fit_gabor()
    weights = 1 / counts
    flat = (weights * (counts - counts.weighted(weights).mean()) ** 2).sum()
    assert float(fit.variance_explained) == pytest.approx(float(1 - fit.chi_square / flat))
    strict = counts.sync.fit_gabor(min_reduction=float(fit.variance_explained) + 0.01)
    assert fit.synchronous
    assert strict.central_z > 5
    assert not strict.synchronous


@pytest.mark.parametrize(
    ("duration", "rate", "max_lag"), [(0.5, 60, 0.1), (0.64, 20, 0.02), (1, 3, 0.1), (2, 20, 0.08)]
)
def test_independent_poisson_trains_are_rarely_synchronous(duration, rate, max_lag):
    trains = xsync.simulate.spikes(n_units=25, duration=duration, rate=rate, rng=1)
    fit = trains.sync.ccg(max_lag, correction="none").sync.fit_gabor()
    assert fit.converged.all()
    assert fit.synchronous.mean() <= 0.05
    assert fit.oscillatory.mean() <= 0.05


def test_the_triangle_passes_for_a_peak_unless_the_trial_length_is_known():
    trains = xsync.simulate.spikes(duration=0.5, rate=100, rng=1)
    bare = trains.sync.ccg(correction="none", normalize="count").drop_attrs(deep=False)
    assert bare.sync.fit_gabor().synchronous.all()
    assert not bare.sync.fit_gabor(trial_duration=0.5).synchronous.any()


@pytest.mark.parametrize("normalize", ["geometric", "none"])
def test_counts_are_recovered_although_trials_are_missing(spikes, normalize):
    holed = spikes.spikes.where((spikes.unit != 1) | (spikes.trial % 2 == 0))
    counts, scaled = (
        holed.sync.ccg(correction="none", normalize=name) for name in ("count", normalize)
    )
    reference, fit = counts.sync.fit_gabor(), scaled.sync.fit_gabor()
    for name in ("chi_square", "central_z", "peak_lag", "synchronous"):
        xr.testing.assert_equal(fit[name], reference[name])
    np.testing.assert_allclose(fit.fitted * counts / reference.fitted, scaled)
    np.testing.assert_allclose(fit.offset / reference.offset, (scaled / counts).sel(lag=0))
    assert fit.amplitude.units == scaled.units


@pytest.mark.parametrize(("mean", "n_lags"), [(0.2, 201), (30, 11), (1e4, 21), (3e7, 201)])
def test_the_scale_of_counts_is_found_exactly(mean, n_lags):
    for counts in np.random.default_rng(0).poisson(mean, (20, n_lags)):
        scale = np.sqrt(1234.0 * 56789)
        assert whole_scale(counts / scale, 2) == pytest.approx(scale, rel=1e-12)
    assert whole_scale(np.array([0, 2, 4, 0]) / np.sqrt(35), 2) == pytest.approx(np.sqrt(35))


def test_a_reversed_pair_is_the_mirror_image(spikes):
    fit = spikes.sync.ccg(correction="none", pairs=[(0, 1)]).sync.fit_gabor()
    back = spikes.sync.ccg(correction="none", pairs=[(1, 0)]).sync.fit_gabor()
    assert float(fit.peak_lag[0]) == pytest.approx(0.004, abs=3e-4)
    xr.testing.assert_allclose(fit.sync.pair(1, 0), back.isel(pair=0), rtol=1e-12)
    assert fit.peak_lag.sync.pair(1, 0) == -fit.peak_lag[0]
    assert fit.sync.to_matrix().synchronous.values.tolist() == [[False, True], [True, False]]


def test_a_failed_fit_is_flagged_and_spoils_no_other():
    counts = drawn(5).astype(float)
    counts[1], counts[2], counts[3, 5:], counts[4, 78:83] = 0, np.nan, np.nan, np.nan
    fit = counts.sync.fit_gabor()
    assert fit.converged.values.tolist() == [True, False, False, False, True]
    assert fit.synchronous.values.tolist() == [True, False, False, False, True]
    assert fit.amplitude[1:4].isnull().all()
    assert fit.degrees_of_freedom[4] + fit.n_parameters[4] == 156
    xr.testing.assert_allclose(fit.isel(draw=0), counts[0].sync.fit_gabor())


def test_errors_admit_a_corrected_correlogram_in_any_unit(spikes):
    ccg = spikes.sync.ccg(pairs=[(0, 1)])
    with pytest.raises(ValueError, match="correction='shuffle'.*errors="):
        ccg.sync.fit_gabor()
    raw, counts = (
        spikes.sync.ccg(pairs=[(0, 1)], correction="none", normalize=name)
        for name in ("geometric", "count")
    )
    errors = raw / np.sqrt(counts)
    fit = ccg.sync.fit_gabor(errors=errors)
    assert fit.synchronous
    assert float(fit.fitted.max()) == pytest.approx(0.1, abs=0.02)
    tiny = (ccg * 1e-15).sync.fit_gabor(errors=errors * 1e-15)
    np.testing.assert_allclose(tiny.central_z, fit.central_z, rtol=1e-3)
    with pytest.raises(ValueError, match="labels"):
        ccg.sync.fit_gabor(errors=errors.assign_coords(lag=errors.lag * 2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.mean("pair", keep_attrs=True), "averaging or smoothing"),
        (lambda c: c.drop_attrs(), "averaging or smoothing"),
        (lambda c: c - 0.05, "corrected"),
        (lambda c: c.assign_attrs(normalize="coefficient"), "normalize='coefficient'"),
        (lambda c: c.sel(lag=slice(-0.002, 0.002)), "at least 10 lags"),
        (lambda c: c.rename(lag="tau"), "'lag' dimension"),
        (lambda c: c.assign_coords(lag=c.lag.values * 1000), "trial_duration above"),
    ],
)
def test_what_cannot_be_fitted_is_refused(spikes, change, message):
    with pytest.raises(ValueError, match=message):
        change(spikes.sync.ccg(correction="none")).sync.fit_gabor()


def test_all_v1_pairs_are_fitted(v1):
    counts = v1.sync.ccg(correction="none", normalize="count")
    fit = v1.sync.ccg(correction="none").sync.fit_gabor()
    assert fit.sizes["pair"] == 820
    np.testing.assert_array_equal(fit.converged, counts.sum("lag") > 0)
    # χ² from the true counts shows that every pair's scale was recovered.
    scale = (counts / v1.sync.ccg(correction="none")) / (1 - abs(counts.lag) / 2)
    model = fit.fitted * scale.mean("lag") * (1 - abs(counts.lag) / 2)
    plain = ((counts - model) ** 2 / counts.clip(min=1)).sum("lag", skipna=False)
    np.testing.assert_allclose(fit.chi_square, plain, rtol=1e-9)
    assert fit.sync.pair(16, 21).synchronous
    assert not (fit.oscillatory & (fit.frequency > 150)).any()
    # Against a plain count of the coincidences within 10 ms and beyond 50 ms.
    near, far = (
        counts.where(at).sum("lag") for at in (abs(counts.lag) <= 0.01, abs(counts.lag) >= 0.05)
    )
    overlap = 2 - abs(counts.lag)
    ratio = overlap[abs(counts.lag) <= 0.01].sum() / overlap[abs(counts.lag) >= 0.05].sum()
    p = stats.binom.sf(near - 1, (near + far).astype(int), float(ratio / (1 + ratio)))
    assert fit.synchronous[p < 1e-5].mean() > 0.8
    assert fit.synchronous[p > 0.025].mean() < 0.01
