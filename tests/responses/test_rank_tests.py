import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests.responses.cases import AB, trials


@pytest.fixture
def mixed(random):
    """Points that SciPy treats in different ways: plain, tied, and with missing values."""
    values = random.normal(0.4, size=(19, 6))
    values[:, 1:3] = values[:, 1:3].round()
    values[[0, 9, 10], 2:4] = np.nan
    return values


def without_nan(values):
    return values[~np.isnan(values)]


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_each_point_gets_what_scipy_gives_it_alone(mixed, alternative):
    options = {"alternative": alternative, "adjust": "none"}
    unpaired = trials(mixed, (7, 9, 3)).sync.mann_whitney(**AB, **options)
    paired = trials(mixed[:8]).sync.signed_rank(**options)
    for point, column in enumerate(mixed.T):
        a, b, first_eight = (without_nan(part) for part in (column[:7], column[7:16], column[:8]))
        for found, expected in [
            (unpaired, stats.mannwhitneyu(a, b, alternative=alternative)),
            (paired, stats.wilcoxon(first_eight, alternative=alternative)),
        ]:
            np.testing.assert_allclose([found.statistic[point], found.p_value[point]], expected)


@pytest.mark.parametrize("count", [14, 60])
def test_larger_signed_rank_samples_also_agree(random, count):
    values = random.normal(0.3, size=(count, 2))
    values[:, 1] = values[:, 1].round()
    expected = [stats.wilcoxon(column).pvalue for column in values.T]
    np.testing.assert_allclose(trials(values).sync.signed_rank().p_uncorrected, expected)


def test_corrections_count_only_the_points_tested(random):
    values = random.normal(size=(30, 5, 2)) + np.repeat([1.5, 0], 15)[:, None, None]
    values[:, 0, 0], values[1:15, 1, 0] = 3, np.nan
    data = trials(values, (15, 15))
    found = data.sync.mann_whitney(**AB)
    raw = found.p_uncorrected.values
    assert np.isnan(raw[:2, 0]).all()
    assert not found.significant[:2, 0].any()
    np.testing.assert_allclose(found.p_value, np.minimum(8 * raw, 1))
    rates = data.sync.mann_whitney(**AB, adjust="fdr", family="time").p_value
    np.testing.assert_allclose(rates[2:, 0], stats.false_discovery_control(raw[2:, 0]))
    np.testing.assert_allclose(rates[:, 1], stats.false_discovery_control(raw[:, 1]))


def test_conditions_may_be_a_dimension_and_observations_pixels(random):
    values = random.normal(size=(4, 3, 5))
    maps = xr.DataArray(values, {"condition": ["b", "c", "a"]}, ("y", "condition", "x"))
    a, b = values[:, 2].ravel(), values[:, 0].ravel()
    options = {**AB, "dim": ("y", "x"), "alternative": "greater"}
    expected = stats.mannwhitneyu(a, b, alternative="greater").pvalue
    assert maps.sync.mann_whitney(**options).p_value == pytest.approx(expected)
    expected = stats.wilcoxon(a, b, alternative="greater").pvalue
    assert maps.sync.signed_rank(**options).p_value == pytest.approx(expected)


def test_a_p_value_is_never_zero():
    found = trials(np.arange(6000), (3000, 3000)).sync.mann_whitney(**AB)
    assert 0 < found.p_value < 1e-300


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between": ("a", "z")}, "among 'a', 'b', 'c'"),
        ({"between": ("a", "a")}, "two different conditions"),
        ({"between": "ab"}, "two conditions in between"),
        ({"between": ("a", "c")}, "at least 2 observations.*4 and 1"),
        ({"factor": "side"}, "factor= to name a coordinate"),
        ({"dim": "time"}, "Add 'trial' to dim"),
        ({"family": "trial"}, "family= among 'time'"),
        ({"adjust": "max"}, "'bonferroni', 'fdr', 'none'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        trials(np.zeros((9, 3)), (4, 4, 1)).sync.mann_whitney(**AB | options)


def test_trials_of_two_conditions_are_not_paired():
    with pytest.raises(ValueError, match="use mann_whitney"):
        trials(np.arange(8), (4, 4)).sync.signed_rank(**AB)
