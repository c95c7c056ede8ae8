import numpy as np
import pytest
from matplotlib.cbook import boxplot_stats
from scipy import stats

from tests.responses.cases import trials


def test_control_limits_follow_the_formula_and_leave_nan_out(random):
    values = random.normal(size=(12, 30, 3))
    values[:4, :, 1], values[1:, :, 2] = np.nan, np.nan
    found = trials(values).sync.control_limits(epoch=(0.1, 0.2), n_sem=2)
    for channel, kept in enumerate([values[:, 10:20, 0], values[4:, 10:20, 1]]):
        mean, margin = kept.mean(axis=0), 2 * stats.sem(kept)
        assert found.limit_low[channel] == pytest.approx((mean - margin).min())
        assert found.limit_high[channel] == pytest.approx((mean + margin).max())
    assert found.isel(channel=2).to_dataarray().isnull().all()


def test_control_limits_over_the_pixels_of_a_region(random):
    maps = trials(random.normal(size=(9, 4, 5)), dims=("time", "y", "x"))
    found = maps.where(maps.x < 3).sync.control_limits(dim=("y", "x"))
    pixels = maps.values[..., :3].reshape(9, 12)
    assert found.limit_high == pytest.approx((pixels.mean(1) + 3 * stats.sem(pixels, 1)).max())


@pytest.mark.parametrize("confidence", [0.8, 0.95, 0.99])
def test_the_median_interval_is_scipys_for_every_count(random, confidence):
    values = random.exponential(size=(40, 41))
    values[np.arange(40)[:, None] >= np.arange(41)] = np.nan
    found = trials(values).sync.median_interval(confidence=confidence).to_dataarray().values
    assert np.isnan(found[:, 0]).all()
    for count in range(1, 41):
        kept = values[:count, count]
        bounds = stats.quantile_test(kept).confidence_interval(confidence)
        np.testing.assert_allclose(found[:, count], [np.median(kept), *bounds])


def test_notches_are_matplotlibs_for_each_group(random):
    data = trials(random.exponential(size=(25, 2)), (10, 15))
    found = data.sync.median_interval(method="notch", by="condition")
    assert found.n_trials.values.tolist() == [10, 15]
    box = boxplot_stats(data.values[10:, 1])[0]
    np.testing.assert_allclose(
        found.sel(condition="b", time=0.01).to_dataarray(), [box["med"], box["cilo"], box["cihi"]]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "condition"}, "at least 6 observations.*5 trials with condition='a'"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"method": "notch", "confidence": 0.9}, "one fixed width"),
        ({"dim": "session"}, "an array over 'session'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        trials(np.arange(12), (5, 7)).sync.median_interval(**options)
