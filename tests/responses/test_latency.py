import numpy as np
import pytest
from scipy import stats

from tests.responses.cases import AB, trials
from xsync.kernels.resampling.two_samples import rotated_sums

DIRECTIONS = ["two-sided", "greater", "less"]


@pytest.fixture
def ragged(random):
    """Trials that end at different times, with gaps and ties."""
    values = random.gamma(2, size=(24, 12)).round(1)
    values[:5, 9:], values[20, 3], values[21, :4], values[22, 6] = (np.nan,) * 4
    return trials(values, (10, 14))


@pytest.mark.parametrize("alternative", DIRECTIONS)
@pytest.mark.parametrize("test", ["t", "ks"])
def test_divergence_p_values_are_scipys(ragged, test, alternative):
    found = ragged.sync.divergence_latency(**AB, test=test, alternative=alternative, adjust="none")
    for p, column in zip(found.p_value.values, ragged.values.T, strict=True):
        a, b = (part[~np.isnan(part)] for part in (column[:10], column[10:]))
        welch = stats.ttest_ind(a, b, equal_var=False, alternative=alternative)
        # SciPy's "greater" is about distribution functions: it means that its second is larger.
        peer = welch if test == "t" else stats.ks_2samp(b, a, alternative)
        assert p == pytest.approx(peer.pvalue)


@pytest.mark.parametrize("alternative", DIRECTIONS)
def test_onset_p_values_are_those_of_scipys_paired_test(ragged, alternative):
    found = (ragged + 1e6).sync.onset_latency(
        baseline=(0, 0.04), alternative=alternative, adjust="none"
    )
    values = np.delete(ragged.values, 21, axis=0)
    changes = values[:, 4:] - np.nanmean(values[:, :4], axis=1, keepdims=True)
    peer = stats.ttest_1samp(changes, 0, nan_policy="omit", alternative=alternative)
    np.testing.assert_allclose(found.p_value, peer.pvalue, rtol=1e-7)


def test_rotation_keeps_missing_samples_in_place(ragged, random):
    courses, turns = np.delete(ragged.values, 21, axis=0), random.random((3, 23))
    found = rotated_sums(courses, 4, turns)
    for r, row in enumerate(turns):
        turned = courses.copy()
        for course, turn in zip(turned, row, strict=True):
            known = ~np.isnan(course)
            course[known] = np.roll(course[known], -int(turn * known.sum()))
        changes = turned[:, 4:] - np.nanmean(turned[:, :4], axis=1, keepdims=True)
        np.testing.assert_allclose(found[:, r], np.nansum([changes, changes**2], axis=1))


@pytest.mark.parametrize("adjust", ["max", "fdr", "none"])
@pytest.mark.parametrize(("duration", "latency"), [(0.03, 0.25), (0.04, 0.4), (0.051, np.nan)])
def test_the_first_long_enough_run_counts(random, adjust, duration, latency):
    values = random.normal(size=(40, 50, 2))
    values[:20, [25, 26, 27, 40, 41, 42, 43, 44], 0] += 6
    values[..., 1] = 7
    data = trials(values, (20, 20))
    options = {"min_duration": duration, "adjust": adjust, "alpha": 0.002, "rng": 0}
    for found in [
        data.sync.divergence_latency(**AB, **options),
        data.sync.divergence_latency(**AB, test="t", **options),
        data.sync.onset_latency(baseline=(0, 0.2), by="condition", **options).sel(condition="a"),
    ]:
        np.testing.assert_array_equal(found.latency, [latency, np.nan])
        assert found.significant.sum() == {0.03: 8, 0.04: 5, 0.051: 0}[duration]
        assert found.p_value.isel(channel=1).isnull().all()


def test_a_noiseless_step_is_found_where_it_is():
    step = np.where(np.arange(40) < 25, 0.1, 0.3)
    data = trials(np.repeat([step, np.full(40, 0.1)], 10, axis=0), (10, 10))
    assert data[:10].sync.onset_latency(baseline=(0, 0.1), rng=0).latency == 0.25
    assert data.sync.divergence_latency(**AB, test="t", rng=0).latency == 0.25


@pytest.mark.parametrize("test", ["t", "ks"])
def test_one_sided_tests_look_one_way(random, test):
    data = trials(random.normal(size=(30, 20)), (15, 15))
    data[:15, 10:] -= 5
    found = [
        data.sync.divergence_latency(**AB, test=test, alternative=side, rng=0).latency
        for side in ("less", "greater")
    ]
    np.testing.assert_array_equal(found, [0.1, np.nan])


def test_real_v1_responds_within_its_known_latencies(v1):
    population = v1.spikes.sum("unit").sel(time=slice(0, 0.1995)).coarsen(time=5).sum()
    assert 0.03 < population.sync.onset_latency(baseline=(0.0025, 0.025), rng=0).latency < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_duration": 10}, "in seconds, not in windows"),
        ({"epoch": (0.02, 0.1)}, "outside the baseline"),
        ({"baseline": (0, 0.12)}, "outside the baseline"),
        ({"adjust": "cluster"}, "'max', 'fdr', 'none'"),
        ({"alpha": 0.0005}, "at least 1999"),
    ],
)
def test_refusals(ragged, options, message):
    with pytest.raises(ValueError, match=message):
        ragged.sync.onset_latency(**{"baseline": (0, 0.04)} | options)
