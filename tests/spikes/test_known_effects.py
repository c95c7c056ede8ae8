"""What each method is for, on planted effects and on a real recording."""

import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import assert_close
from xsync.simulate import spikes


def area(data, correction):
    return float(data.sync.ccg(0.03, correction=correction).mean("pair").sum())


def test_the_simulation_plants_what_it_says():
    data = spikes(
        n_trials=1500, duration=0.2, evoked=2000, shared_gain=0.3, shared_latency=0.01, rng=0
    )
    counts = data.spikes.sum("unit")
    assert data.gain.std() == pytest.approx(0.3, rel=0.1)
    assert_close(counts.sum("time") / counts.sum("time").mean(), data.gain, 0.15)
    assert np.unique(data.latency).tolist() == (np.arange(-10, 11) / 1000).tolist()
    early = counts.sel(time=slice(0, 0.12))
    assert_close(early.time.weighted(early).mean("time"), 0.06 + data.latency, 0.07)


def test_rccg_finds_the_time_scale():
    fast = spikes(synchrony=0.3, lag=0.004, n_units=2, n_trials=400, duration=0.3, rng=0)
    slow = spikes(shared_gain=0.4, n_units=2, n_trials=400, duration=0.3, rng=0)
    rise = []
    for data in (fast, slow):
        curve = data.sync.rccg()
        assert_close(curve.isel(half_width=-1), data.sync.noise_correlation())
        rise.append(curve.sync.rccg_rise_time(0.7).item())
    assert rise[0] == 0.004
    assert rise[1] > 0.08


def test_shared_gain_on_a_flat_response():
    gain, both = (spikes(n_trials=200, shared_gain=0.4, synchrony=s, rng=0) for s in (0, 0.15))
    assert gain.sync.rccg(0.034).min() > 0.1
    assert abs(gain.sync.synchrony_strength().mean()) < 0.015
    assert area(both, "excitability") == pytest.approx(0.15, abs=0.03)
    options = {"n_resamples": 200, "rng": 0}
    assert gain.sync.shuffle_test(xsync.rccg, half_width=0.034, **options).significant.all()
    assert not gain.sync.shuffle_test(xsync.synchrony_strength, **options).significant.any()
    assert both.sync.shuffle_test(xsync.synchrony_strength, **options).significant.all()


def test_shared_gain_on_a_transient_needs_the_gain_correction():
    options = {"n_trials": 200, "shared_gain": 0.4, "evoked": 150, "rng": 0}
    gain, both = spikes(**options), spikes(**options, synchrony=0.5)
    assert area(gain, "excitability") > 0.4 * area(gain, "psth") > 0.2
    assert abs(area(gain, "gain")) < 0.05 * area(gain, "psth")
    planted = 0.5 * 20 / float(both.sync.firing_rate().mean())
    assert area(both, "gain") == pytest.approx(planted, rel=0.2)


def test_shared_latency_goes_and_planted_synchrony_stays():
    options = {"duration": 0.3, "evoked": 600, "rate": 80, "shared_latency": 0.01, "rng": 0}
    latency, both = spikes(**options), spikes(**options, synchrony=1)
    test = {"half_width": 0.02, "alternative": "greater", "n_resamples": 200, "rng": 0}
    assert latency.sync.shuffle_test(xsync.synchrony_strength, **test).significant.all()
    assert not latency.sync.shuffle_test(xsync.aligned_strength, **test).significant.any()
    assert both.sync.shuffle_test(xsync.aligned_strength, **test).significant.all()
    assert xr.corr(latency.sync.latency_shifts(), latency.latency, "trial").min() > 0.7


def test_the_search_never_raises_the_strength_that_it_reports():
    data = spikes(duration=0.2, evoked=1000, rng=0)
    before = data.isel(time=slice(10, -10)).sync.synchrony_strength(0.02)
    assert (data.sync.aligned_strength() < before).all()
    # The wide search scatters a sharp response, which is why it is not the default.
    assert data.sync.aligned_strength(search_half_width=0.05).mean() > 0.3


def test_a_delayed_peak_is_correlation_but_not_synchrony():
    data = spikes(n_units=2, synchrony=0.3, lag=0.04, rng=0)
    assert abs(data.sync.synchrony_strength(0.018)) < 0.08
    interval = data.sync.bootstrap(xsync.correlation_strength, n_resamples=100, rng=0)
    assert 0.2 < interval.ci_low < 0.3 < interval.ci_high < 0.4


@pytest.mark.parametrize(
    "measure", [xsync.synchrony_strength, xsync.correlation_strength, xsync.sttc]
)
def test_independent_trains_are_significant_by_chance_only(measure):
    options, found = {"alternative": "greater", "adjust": "none", "n_resamples": 99, "rng": 0}, 0
    for duration in (0.5, 2):
        data = spikes(n_units=30, n_trials=20, duration=duration, bin_size=0.002, evoked=50, rng=0)
        found += int(data.sync.shuffle_test(measure, **options).significant.sum())
    # 99% of binomial counts with 870 pairs and a chance of 5% lie in this range.
    assert 28 <= found <= 61


def test_independent_trains_have_no_peak():
    ccg = spikes(n_units=21, n_trials=30, duration=2, rng=0).sync.ccg(1, correction="shift")
    assert not ccg.sync.smooth_correlogram().sync.correlogram_peak().significant.any()


def test_known_answers_in_v1(v1, route):
    data, pair = route(v1.sel(unit=[16, 21])), {"pairs": [(16, 21)]}
    pooled = data.drop_vars("direction")
    found = [
        pooled.sync.noise_correlation(**pair),
        data.sync.noise_correlation(within="direction", **pair),
        pooled.sync.rccg(half_width=0.01, **pair),
        pooled.sync.rccg(**pair).sel(half_width=0.1),
        pooled.sync.synchrony_strength(half_width=0.034, **pair),
    ]
    expected = [0.280535, 0.320992, 0.166580, 0.287498, 0.156286]
    np.testing.assert_allclose(np.ravel(found), expected, atol=5e-7, rtol=0)


@pytest.mark.filterwarnings("ignore:The trials differ in 'direction'")
def test_all_pairs_of_v1(v1):
    r_sc = v1.sync.noise_correlation()
    assert_close(r_sc, np.corrcoef(v1.spikes.sum("time").T)[np.triu_indices(41, 1)])
    curves = v1.sync.rccg()
    assert_close(curves.isel(half_width=-1), r_sc)
    peak = v1.sync.ccg(1, correction="shift").sync.smooth_correlogram().sync.correlogram_peak()
    assert peak.significant.isel(pair=(peak.unit_a == 16) & (peak.unit_b == 21)).all()
    results = {
        xsync.signal_correlation: {"stimulus": "direction"},
        xsync.noise_correlation: {"outlier_sd": 3},
        xsync.synchrony_strength: {},
        xsync.correlation_strength: {},
        xsync.aligned_strength: {"max_shift": 0.002, "half_width": 0.005},
        xsync.coincidences_per_spike: {},
        xsync.sttc: {},
        xsync.jpsth: {"bin_size": 0.5},
    }
    for function, options in results.items():
        result = function(v1, **options)
        assert result.sizes["pair"] == 820
        assert np.isfinite(result).mean() > 0.95
        alone = function(v1, **options, pairs=[(16, 21)])[0]
        assert_close(result.sync.pair(16, 21), alone)


def test_conditions_ranked_in_v1(v1):
    rate = v1.sync.pair_rate(by="direction")
    ccg = v1.sync.ccg(0.1, by="direction").sync.smooth_correlogram().sync.rank_conditions(rate)
    assert (ccg.rate.diff("rate_rank") <= 0).all()
    best = ccg.sync.correlogram_peak(flanks=(0.05, 0.1)).sel(rate_rank=1)
    result = ccg.sync.population_average(best.height.where(best.significant))
    assert result.n_pairs.sel(rate_rank=1, lag=0) == best.significant.sum() > 5
    average = result.average.sel(rate_rank=1)
    assert average.sel(lag=slice(-0.01, 0.01)).mean() > 3 * abs(average[abs(ccg.lag) > 0.05].mean())
