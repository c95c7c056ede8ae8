import warnings

import numpy as np
import pytest

import xsync
from tests import slow
from tests.contract import Case, Contract, assert_close, cases

CORRECTIONS = [
    "none",
    "shuffle",
    "shift",
    "psth",
    "excitability",
    "gain",
    "jitter",
    "interval_jitter",
]


def peak_lag(result):
    return float(result.idxmax("lag"))


@cases(
    Case("spikes", xsync.ccg, {"max_lag": 0.02}, spikes=True, scaling=None, lead=peak_lag),
    Case("shift", xsync.ccg, {"correction": "shift"}, spikes=True, scaling=None, mirrors=False),
    Case("jitter", xsync.ccg, {"correction": "jitter"}, spikes=True, scaling=None, lead=peak_lag),
    Case("signals", xsync.ccg, lead=peak_lag),
)
class TestCcg(Contract):
    pass


@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("normalize", ["none", "count", "geometric", "coefficient"])
@pytest.mark.parametrize(("rate", "reach"), [(30, 12), (3000, 12), (3000, 109)])
def test_against_the_formula(correction, normalize, rate, reach):
    data = xsync.simulate.spikes(
        n_units=3, n_trials=9, duration=0.11, rate=rate, synchrony=0.3, evoked=rate, rng=2
    ).spikes
    strata = np.array([0, 1, 0, 0, 1, 1, 1, 0, 1])
    data = data.assign_coords(block=("trial", strata))
    options = {"correction": correction, "normalize": normalize}
    a, b = data.values[..., 0], data.values[..., 2]
    assert_close(
        data.sync.ccg(reach / 1000, **options).sync.pair(0, 2), slow.ccg(a, b, reach, **options)
    )
    pooled = data.sync.ccg(reach / 1000, **options, within="block", pairs=[(2, 0)])
    assert_close(pooled[0], slow.ccg(b, a, reach, **options, strata=strata))


@pytest.mark.parametrize("correction", ["none", "shuffle", "psth", "excitability"])
def test_a_faint_signal_on_a_large_baseline(correction):
    faint = np.random.default_rng(0).integers(0, 4, (8, 60, 2))
    data = xsync.from_array((faint + 60_000).astype(np.uint16), sampling_rate=100)
    expected = slow.ccg(faint[..., 0], faint[..., 1], 10, correction, "coefficient")
    assert_close(data.sync.ccg(correction=correction)[0], expected)


def test_dense_counts_are_exact():
    counts = np.random.default_rng(0).poisson(50, (3, 400, 2))
    data = xsync.from_array(counts, ("trial", "time", "unit"), sampling_rate=1000)
    expected = sum(slow.star(trial[:, 0], trial[:, 1], 100) for trial in counts)
    np.testing.assert_array_equal(data.sync.ccg(correction="none", normalize="count")[0], expected)


@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("normalize", ["geometric", "coefficient"])
def test_a_silent_unit_is_nan_alone(correction, normalize):
    data = xsync.simulate.spikes(n_units=3, n_trials=6, duration=0.2, rate=60, rng=0).spikes
    data[:, :, 1] = 0
    data[2] = 0
    result = data.sync.ccg(correction=correction, normalize=normalize)
    assert result.isnull().mean("lag").values.tolist() == [1, 0, 1]


def test_independent_trains_are_flat_despite_a_shared_response():
    data = xsync.simulate.spikes(n_units=8, n_trials=200, evoked=100, rng=0)
    assert data.sync.ccg(correction="none").mean() > 0.04
    assert abs(data.sync.ccg().mean("pair")).max() < 0.002


def test_default_lag_fits_a_short_trial():
    lag = xsync.simulate.spikes(duration=0.05, rng=0).sync.ccg().lag
    assert (lag.size, float(lag[-1])) == (99, 0.049)
    assert xsync.simulate.spikes(bin_size=0.1, rng=0).sync.ccg(0.3).lag.size == 7


@pytest.mark.parametrize(
    "options", [{"correction": "gain"}, {"correction": "jitter"}, {"normalize": "geometric"}]
)
@pytest.mark.parametrize("baseline", [0, 100])
def test_counts_are_required(options, baseline):
    result = (
        (xsync.simulate.field_potentials(n_trials=4, rng=0) + baseline).chunk().sync.ccg(**options)
    )
    with pytest.raises(ValueError, match="non-negative counts"):
        result.compute()


def test_known_answers_in_v1(v1, route):
    assert v1.spikes.sum() == 129_740
    assert v1.spikes.sum(["trial", "unit"]).values @ np.arange(2000) == 127_690_062
    data = route(v1.drop_vars("direction"))
    raw = data.sync.ccg(0.003, correction="none", normalize="count").sync.pair(16, 21)
    assert raw.values.tolist() == [67, 43, 56, 53, 55, 59, 46]
    for correction, expected in {
        "none": (0.0270732, 0.0213840, 0.0185876),
        "shift": (0.0144752, 0.0120511, 0.0112726),
        "shuffle": (0.0168651, 0.0112165, 0.0085503),
        "psth": (0.0167692, 0.0111528, 0.0085017),
        "excitability": (0.0138964, 0.0082734, 0.0056111),
    }.items():
        result = data.sync.ccg(correction=correction, pairs=[(16, 21)])[0]
        np.testing.assert_allclose(result.sel(lag=[-0.003, 0, 0.003]), expected, atol=5e-8, rtol=0)


def test_against_elephant(v1):
    data = v1.spikes.sel(unit=[16, 21]).isel(trial=slice(30))
    with warnings.catch_warnings(action="ignore"):
        import quantities as pq
        from elephant.conversion import BinnedSpikeTrain
        from elephant.spike_train_correlation import cross_correlation_histogram

        expected = 0
        for trial in data.values:
            a, b = (
                BinnedSpikeTrain(x[None], bin_size=1 * pq.ms, t_start=0 * pq.ms, tolerance=None)
                for x in trial.T
            )
            expected += cross_correlation_histogram(a, b, window=[-50, 50])[0].magnitude.ravel()
    assert_close(data.sync.ccg(0.05, correction="none", normalize="count")[0], expected)
