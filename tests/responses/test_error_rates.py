"""A small run of the calibration whose full table is in the docs."""

import numpy as np
import pytest
from scipy import stats

from tests.benchmarks import response_calibration as calibration


@pytest.mark.filterwarnings("ignore:There are too few observations")
def test_defaults_hold_their_level_on_skewed_smooth_and_ragged_nulls():
    random, count = np.random.default_rng(0), 100
    data = calibration.ending_early(random, calibration.power(random, count, (12, 20)))
    found = calibration.false_alarms(data.isel(time=slice(None, None, 5)), rng=0)
    most = stats.binom.ppf(0.999, count, 0.05)
    assert all(hits.sum() <= most for name, hits in found.items() if "thesis" not in name)
    assert all(found[name].any() for name in ("auc", "onset, no run", "ks, no run", "t, no run"))
