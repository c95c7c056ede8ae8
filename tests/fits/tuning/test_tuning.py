import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.optimize import curve_fit
from scipy.special import erf

import xsync

ANGLES = np.arange(0, 180, 15)
FREQUENCIES = 2.0 ** np.arange(-3, 4.5, 0.75)


def bell(angles, preferred, width, amplitude, offset):
    distance = (angles - preferred + 90) % 180 - 90
    return offset + amplitude * np.exp(-2 * (distance / width) ** 2)


def trials(means, stimuli, name, repeats=12, noise=1.0):
    values = np.repeat(means, repeats, axis=0)
    values = values + noise * np.random.default_rng(0).normal(size=values.shape)
    return xr.DataArray(values, {name: ("trial", np.repeat(stimuli, repeats))}, ("trial", "unit"))


@pytest.fixture(scope="module")
def power():
    shapes = [(178, 50, 8, -1), (60, 30, 5, 2), (0, 50, 0, 2)]
    return trials(np.transpose([bell(ANGLES, *s) for s in shapes]), ANGLES, "orientation")


def test_tuning_curve_and_anova_agree_with_scipy(power):
    holed = power.where((power.trial % 7 != 0) | (power.unit != 2))
    curve = holed.sync.tuning_curve("orientation").isel(unit=2)
    groups = [part.dropna("trial").values for _, part in holed[:, 2].groupby("orientation")]
    np.testing.assert_allclose([curve.f_statistic, curve.p_value], stats.f_oneway(*groups))
    np.testing.assert_allclose(curve.response, [g.mean() for g in groups])
    np.testing.assert_allclose(curve.standard_error, [stats.sem(g) for g in groups])
    assert curve.n_recorded.values.tolist() == [len(g) for g in groups]


def test_circular_gaussian_agrees_with_scipy_across_the_wrap(power):
    fit = power.sync.fit_orientation_tuning()
    assert fit.tuned.values.tolist() == [True, True, False]
    groups = power[:, 0].groupby("orientation")
    means = groups.mean().values
    p = curve_fit(bell, ANGLES, means, (178, 50, 8, -1))[0]
    first = fit.isel(unit=0)
    found = [first.preferred_orientation, first.width, first.amplitude, first.offset]
    np.testing.assert_allclose(found, p, rtol=1e-4)
    noise = groups.std(ddof=1).values[np.argmin(abs(means - p[3]))]
    assert float(first.strength) == pytest.approx((p[2] + p[3]) / noise, rel=1e-4)
    explained = 1 - np.var(means - bell(ANGLES, *p)) / np.var(means)
    assert float(first.variance_explained) == pytest.approx(explained)
    tiny = (power * 1e-15).sync.fit_orientation_tuning()
    np.testing.assert_allclose(tiny.width, fit.width, rtol=1e-4)


def test_trials_may_lie_along_their_own_dimension(power):
    grid = xr.DataArray(
        power.values.reshape(12, 12, 3), {"orientation": ANGLES}, ("orientation", "trial", "unit")
    )
    xr.testing.assert_allclose(
        grid.T.sync.tuning_curve("orientation"), power.sync.tuning_curve("orientation")
    )


def test_constant_and_missing_sites_are_nan_and_spoil_no_other(power):
    odd = power.copy(data=power.values * [1, 0, np.nan] + [0, 0.1, 0])
    fit = odd.sync.fit_orientation_tuning()
    assert fit.preferred_orientation.notnull().values.tolist() == [True, False, False]
    assert fit.tuned.values.tolist() == [True, False, False]
    vectors = odd.sync.direction_tuning("orientation")
    assert set(vectors) == {"preferred_orientation", "orientation_selectivity"}
    assert vectors.preferred_orientation.notnull().values.tolist() == [True, False, False]


def test_vector_sums_on_v1_follow_the_formula_and_agree_with_the_fit(v1):
    tuning = v1.sync.direction_tuning()
    rates = v1.spikes.sum("time").groupby("direction").mean().transpose("direction", "unit")
    theta = np.deg2rad(rates.direction.values)
    for name, k in (("direction", 1), ("orientation", 2)):
        x, y = np.cos(k * theta) @ rates.values, np.sin(k * theta) @ rates.values
        angle = np.rad2deg(np.arctan2(y, x)) % 360 / k
        np.testing.assert_allclose(tuning[f"preferred_{name}"], angle, atol=1e-9)
        length = np.hypot(x, y) / rates.sum("direction")
        np.testing.assert_allclose(tuning[f"{name}_selectivity"], length)
    fit = v1.sync.fit_orientation_tuning("direction")
    np.testing.assert_allclose(fit.response.T, rates / 2)
    clear = fit.tuned & (fit.variance_explained > 0.7)
    apart = abs((fit.preferred_orientation - tuning.preferred_orientation + 90) % 180 - 90)
    assert clear.sum() > 10
    assert apart[clear].max() < 22.5  # The two estimators differ by less than one stimulus step.
    differences = tuning.sync.tuning_difference()
    labels = v1.sync.ccg(0.001, correction="none").unit_b
    xr.testing.assert_equal(differences.unit_b, labels.drop_vars("n_trials"))


def test_360_degrees_is_the_same_stimulus_as_0():
    rates = xr.DataArray(np.ones(9), {"direction": np.arange(0, 361, 45)})
    assert rates.sync.direction_tuning().direction_selectivity < 1e-12


@pytest.mark.parametrize(
    ("angles", "message"),
    [
        ([0, 20, 40, 60], "evenly spread"),
        (np.arange(4) * np.pi / 2, "degrees"),
        ("abcd", "numbers"),
    ],
)
def test_angles_that_would_mislead_are_refused(angles, message):
    with pytest.raises(ValueError, match=message):
        xr.DataArray([1, 2, 3, 4], {"direction": list(angles)}).sync.direction_tuning()


def test_difference_of_gaussians_is_recovered():
    f = FREQUENCIES[:, None]
    means = 3 + 40 * np.exp(-((f / 6) ** 2)) - [30, 0] * np.exp(-((f / 1.2) ** 2))
    fit = trials(means, FREQUENCIES, "sf", noise=0).sync.fit_frequency_tuning("sf")
    names = ["center_gain", "center_width", "surround_gain", "surround_width", "offset"]
    np.testing.assert_allclose([fit[name][0] for name in names], [40, 6, 30, 1.2, 3], rtol=1e-4)
    peak = np.sqrt(np.log(30 * 6**2 / (40 * 1.2**2)) / (1 / 1.2**2 - 1 / 6**2))
    np.testing.assert_allclose(fit.preferred_sf, [peak, 0.125], rtol=1e-4)
    assert fit.at_edge.values.tolist() == [False, True]
    noisy = trials(means, FREQUENCIES, "sf", noise=2).sync.fit_frequency_tuning("sf")
    assert abs(np.log2(noisy.preferred_sf[0] / peak)) < 0.15
    assert 0.98 < noisy.variance_explained[0] < 1


def test_size_tuning_finds_the_summation_peak():
    sizes = np.array([0, 0.1, 0.2, 0.4, 0.7, 1, 2, 4, 8])
    means = 2 + 60 * erf(sizes[:, None] / 0.5) - [45, 0] * erf(sizes[:, None] / 2)
    fit = trials(means, sizes, "size", noise=0).sync.fit_size_tuning()
    peak = np.sqrt(np.log(60 * 2 / (45 * 0.5)) / (1 / 0.5**2 - 1 / 2**2))
    np.testing.assert_allclose(fit.preferred_size, [peak, 8], rtol=1e-4)
    np.testing.assert_allclose(fit.surround_width[0], 2, rtol=1e-4)
    below = trials(means - 5, sizes, "size", noise=0)
    with pytest.raises(ValueError, match="weighting='equal'"):
        below.sync.fit_size_tuning()
    np.testing.assert_allclose(below.sync.fit_size_tuning(weighting="equal").offset, -3, rtol=1e-4)


def test_differences_in_degrees_and_octaves():
    sites = xr.Dataset(
        {
            "preferred_direction": ("unit", [350, 160, 20]),
            "preferred_orientation": ("unit", [170, 160, 20]),
            "directional": ("unit", [True, True, False]),
            "preferred_sf": ("unit", [1, 8, 0]),
        },
        {"unit": ["a", "b", "c"], "depth": ("unit", [1, 2, 3])},
    )
    found = sites.sync.tuning_difference()
    assert found.direction_difference.values.tolist() == [170, 30, 140]
    assert found.angle_difference.values.tolist() == [170, 30, 40]
    np.testing.assert_array_equal(found.sf_difference, [3, np.nan, np.nan])
    assert found.sync.pair("c", "a").depth_a == 3
    assert sites.sync.tuning_difference(pairs=[("c", "b")]).orientation_difference == [40]


def test_overlap_agrees_with_counting_points():
    x, y, diameter = np.random.default_rng(3).uniform(0.2, 2, (3, 6))
    x[1], y[1] = x[0], y[0]
    sizes = xr.DataArray(diameter, {"rf_x": ("unit", x), "rf_y": ("unit", y)}, "unit")
    overlap = xsync.receptive_field_overlap(sizes, "rf_x", sizes.rf_y)
    grid = np.mgrid[-1:3:800j, -1:3:800j]
    inside = [np.hypot(grid[0] - x[i], grid[1] - y[i]) < diameter[i] / 2 for i in range(6)]
    counted = [
        (inside[a] & inside[b]).sum() / min(inside[a].sum(), inside[b].sum())
        for a, b in zip(overlap.unit_a.values, overlap.unit_b.values, strict=True)
    ]
    assert {0, 1} < set(counted)
    np.testing.assert_allclose(overlap, counted, atol=3e-3)
