import itertools

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xsync
from tests.responses.cases import AB, trials
from xsync.kernels.resampling.two_samples import weighted_areas


def slow_area(a, b):
    a, b = a[~np.isnan(a)], b[~np.isnan(b)]
    return np.mean(np.sign(a[:, None] - b) + 1) / 2


@pytest.fixture
def counts(random):
    """Tied and missing values, in three conditions whose trials are interleaved."""
    values = random.poisson(np.repeat([4, 3, 9], [12, 17, 5])[:, None], (34, 4)).astype(float)
    values[random.random(values.shape) < 0.15] = np.nan
    return trials(values, (12, 17, 5)).isel(trial=random.permutation(34))


def sides(data):
    return (data.values[data.condition == label] for label in "ab")


def test_the_area_is_the_share_of_pairs_won(counts):
    a, b = sides(counts)
    expected = [slow_area(a[:, i], b[:, i]) for i in range(4)]
    found = counts.sync.auc(**AB, n_resamples=99)
    np.testing.assert_allclose(found.estimate, expected)
    assert (found.n_trials_first, found.n_trials_second) == (12, 17)


def test_the_curve_gives_the_rates_at_its_thresholds_and_encloses_the_area(counts):
    curve = counts.sync.roc_curve(**AB)
    for values, rate in zip(sides(counts), ("true", "false"), strict=True):
        above = (values >= curve.threshold.values[:, None]).sum(axis=1)
        expected = above / (~np.isnan(values)).sum(axis=0)
        np.testing.assert_allclose(curve[f"{rate}_positive_rate"], expected)
    area = np.trapezoid(curve.true_positive_rate, curve.false_positive_rate, axis=0)
    np.testing.assert_allclose(area, counts.sync.auc(**AB, n_resamples=99).estimate)


def test_weights_count_as_repeated_trials(random):
    values, is_first = random.integers(5, size=(3, 12)).astype(float), np.arange(12) % 3 == 0
    weights = np.empty((12, 6))
    for side in (is_first, ~is_first):
        weights[side] = random.multinomial(side.sum(), np.ones(side.sum()) / side.sum(), 6).T
    found = weighted_areas(values, np.argsort(values), is_first, weights)
    for point, r in itertools.product(range(3), range(6)):
        a, b = (
            np.repeat(values[point, s], weights[s, r].astype(int)) for s in (is_first, ~is_first)
        )
        assert found[point, r] == pytest.approx(slow_area(a, b))


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_p_value_approaches_the_exact_one(random, alternative):
    a, b = random.normal(0.6, size=14), random.normal(size=9)
    found = trials(np.r_[a, b], (14, 9)).sync.auc(
        **AB, alternative=alternative, n_resamples=20_000, rng=0
    )
    exact = stats.mannwhitneyu(a, b, alternative=alternative, method="exact").pvalue
    assert found.p_value == pytest.approx(exact, abs=0.02)


def test_the_interval_approaches_scipys_bootstrap(random):
    a, b = random.normal(1, size=40), random.normal(size=25)
    found = trials(np.r_[a, b], (40, 25)).sync.auc(**AB, confidence=0.9, n_resamples=5000, rng=0)
    peer = stats.bootstrap(
        (a, b), slow_area, n_resamples=5000, confidence_level=0.9, method="percentile", rng=1
    )
    np.testing.assert_allclose([found.ci_low, found.ci_high], peer.confidence_interval, atol=0.01)


def test_only_the_planted_point_survives_the_correction(random):
    values = random.normal(size=(60, 200))
    values[:30, 7] += 3
    values[:, 8], values[1:30, 9] = 1, np.nan
    data = trials(values, (30, 30))
    found = data.sync.auc(**AB, alpha=0.01, rng=0)
    assert np.flatnonzero(found.significant).tolist() == [7]
    assert found.p_value[7] == 1 / 1001
    assert found.drop_vars("significant").isel(time=[8, 9]).to_dataarray().isnull().all()
    assert data.sync.auc(**AB, adjust="none", rng=0).significant.sum() > 4


def test_by_gives_each_groups_own_result(counts):
    data = counts.assign_coords(block=("trial", np.arange(34) % 2))
    found = data.sync.auc(**AB, by="block", n_resamples=99)
    a, b = sides(data[1::2])
    assert found.estimate.sel(block=1)[0] == pytest.approx(slow_area(a[:, 0], b[:, 0]))
    assert found.n_trials_first.sel(block=1) == len(a)
    curve = data.sync.roc_curve(**AB, by="block")
    area = np.trapezoid(curve.true_positive_rate, curve.false_positive_rate, axis=1)
    np.testing.assert_allclose(area, found.estimate)


def test_real_units_tell_orthogonal_gratings_apart(v1):
    counts = v1.spikes.sum("time")
    found = counts.sync.auc(factor="direction", between=(0, 90), rng=0)
    a, b = (counts.values[counts.direction == angle] for angle in (0, 90))
    alive = np.ptp(np.r_[a, b], axis=0) > 0
    expected = stats.mannwhitneyu(a, b).statistic / 121
    np.testing.assert_allclose(found.estimate, np.where(alive, expected, np.nan))
    assert found.significant[alive & (np.abs(expected - 0.5) > 0.45)].all()
    assert found.significant.sum() >= 3


@pytest.fixture
def saliencies(random):
    levels = np.repeat(["high", "mid", "low", "background"], 40)
    strength = np.repeat([2, 1, 0.3, 0], 40)
    power = random.normal(strength[:, None] * [1, -1, 0], [1, 1, 0])
    return xr.Dataset(
        {
            "power": (("trial", "channel"), power),
            "correct": ("trial", np.arange(160) % 40 < np.repeat([38, 30, 22, 38], 40)),
        },
        {"saliency": ("trial", levels)},
    )


CURVE = {"factor": "saliency", "reference": "background", "correct": "correct"}


def test_the_neurometric_curve_is_the_area_of_each_level(saliencies):
    curve = saliencies.sync.neurometric_curve(**CURVE, levels=["low", "mid", "high"], rng=0)
    middle = saliencies.power.sync.auc(factor="saliency", between=("mid", "background"), rng=0)
    for name in ("estimate", "ci_low", "ci_high"):
        np.testing.assert_array_equal(curve[name].sel(saliency="mid"), middle[name])
    shares = np.array([22, 30, 38]) / 40
    np.testing.assert_allclose(curve.performance, shares)
    np.testing.assert_allclose(curve.performance_error, np.sqrt(shares * (1 - shares) / 40))
    expected = [stats.pearsonr(curve.estimate[:, i], shares).statistic for i in (0, 1)]
    np.testing.assert_allclose(curve.correlation, [*expected, np.nan])
    assert expected[0] > 0.9 > -0.9 > expected[1]


def test_flat_behaviour_has_no_correlation(saliencies):
    flat = saliencies.assign(correct=("trial", np.arange(160) % 10 > 2))
    assert flat.sync.neurometric_curve(**CURVE, n_resamples=39).correlation.isnull().all()


def test_trials_without_an_outcome_are_left_out_of_performance():
    labels = {"level": ("trial", [1, 1, 1, 2]), "hit": ("trial", [1, 0, np.nan, np.nan])}
    found = xsync.psychometric_curve(xr.Dataset(coords=labels), by="level", correct="hit")
    np.testing.assert_allclose(found.to_dataarray(), [[0.5, np.nan], [0.125**0.5, np.nan]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": "blank"}, "reference among"),
        ({"levels": ["high", "background", "low"]}, "without the reference"),
        ({"levels": ["high", "low"]}, "always correlate"),
        ({"correct": "saliency"}, "true or false"),
        ({"correct": "hit"}, "correct= to name"),
        ({"n_resamples": 10}, "at least 39"),
    ],
)
def test_curve_refusals(saliencies, options, message):
    with pytest.raises(ValueError, match=message):
        saliencies.sync.neurometric_curve(**CURVE | options, var="power")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0.0001}, "n_resamples of at least 9999"),
        ({"by": "condition"}, "not in by="),
        ({"factor": "time"}, "a trial coordinate"),
    ],
)
def test_area_refusals(counts, options, message):
    with pytest.raises(ValueError, match=message):
        counts.sync.auc(**AB | options)
