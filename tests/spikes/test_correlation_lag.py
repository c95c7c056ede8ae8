import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import xsync
from tests.contract import Case, Contract, cases


def test_it_is_the_peak_around_which_the_strength_sums():
    spikes = xsync.simulate.spikes(n_units=5, n_trials=20, synchrony=0.02, lag=0.01, rng=0)
    lag = spikes.chunk().sync.correlation_lag().compute()
    ccg = spikes.sync.ccg(0.15, correction="excitability", normalize="count")
    smooth = ccg.copy(data=gaussian_filter1d(ccg.values, 10)).sel(lag=slice(-0.05, 0.05))
    np.testing.assert_allclose(lag, smooth.idxmax("lag"), atol=1e-9)
    area, central = (ccg.where(abs(ccg.lag - at) < 0.0185).sum("lag") for at in (lag, 0))
    ratio = spikes.sync.correlation_strength() / spikes.sync.synchrony_strength(0.018)
    np.testing.assert_allclose(ratio, area / central, rtol=1e-6)


def test_a_lead_is_positive_and_a_silent_unit_has_no_lag():
    spikes = xsync.simulate.spikes(n_units=3, synchrony=0.3, lag=0.02, rng=0).spikes
    lag = (spikes * (spikes.unit != 2)).sync.correlation_lag()
    assert abs(lag.sync.pair(0, 1) - 0.02) < 0.002
    assert lag.sync.pair(1, 0) == -lag.sync.pair(0, 1)
    assert lag.isnull().values.tolist() == [False, True, True]


def test_it_can_be_bootstrapped():
    spikes = xsync.simulate.spikes(n_units=2, n_trials=20, synchrony=0.3, lag=0.02, rng=0)
    found = spikes.sync.bootstrap(xsync.correlation_lag, n_resamples=100, rng=0)
    assert 0.01 < found.ci_low <= 0.02 <= found.ci_high < 0.03


# Each site of the shared recording leads the next, so no lag is negative.
@pytest.mark.filterwarnings("ignore:This measure changes sign")
@cases(Case("lag", xsync.correlation_lag, {"sigma": 0.002}, spikes=True, lead=float))
class TestContract(Contract):
    pass
