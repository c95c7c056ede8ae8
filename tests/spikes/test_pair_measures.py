import warnings

import numpy as np
import pytest

import xsync
from tests import slow
from tests.contract import Case, Contract, assert_close, cases
from tests.spikes import formulas
from xsync.engine.contract import Block, Statistic
from xsync.engine.job import PLANNERS


def counted(name, function, options=None, **more):
    return Case(name, function, options or {}, spikes=True, scaling=None, **more)


def signal_correlation(data, within=None, **options):
    return data.assign_coords(stimulus=data.trial // 3).sync.signal_correlation(
        "stimulus", **options
    )


@cases(
    counted("noise", xsync.noise_correlation, {"outlier_sd": 2}),
    counted("signal", signal_correlation),
    counted("rate", xsync.pair_rate),
    Case("rccg", xsync.rccg, {"half_width": [0.002, 0.01]}, spikes=True),
    Case("synchrony", xsync.synchrony_strength, {"half_width": 0.006}, spikes=True),
    counted("correlation", xsync.correlation_strength, {"half_width": 0.004}),
    counted("coincidences", xsync.coincidences_per_spike),
    counted("sttc", xsync.sttc),
    counted("jpsth", xsync.jpsth, {"bin_size": 0.05}, mirrors=False),
    counted("aligned", xsync.aligned_strength, {"half_width": 0.004, "search_half_width": 0.005}),
)
class TestContract(Contract):
    pass


STRATA = np.array([0, 1, 0, 0, 1, 1, 1, 0, 1, 0, 1, 1, 0, 0])


def recording(rate=60):
    data = xsync.simulate.spikes(
        n_units=3,
        n_trials=len(STRATA),
        duration=0.12,
        rate=rate,
        synchrony=0.4,
        lag=0.003,
        evoked=2 * rate,
        shared_gain=0.3,
        rng=2,
    ).spikes
    return data.assign_coords(block=("trial", STRATA))


@pytest.fixture(params=[None, "block"])
def one_pair(request):
    """A recording, the options for one pair of it, and that pair's counts and strata."""
    data, options = recording(), {"within": request.param, "pairs": [(2, 0)]}
    return data, options, data.values[..., 2], data.values[..., 0], STRATA * bool(request.param)


@pytest.mark.parametrize("outlier_sd", [None, 1.5])
def test_noise_correlation(one_pair, outlier_sd):
    data, options, a, b, strata = one_pair
    expected = formulas.noise_correlation(a, b, strata, outlier_sd)
    assert_close(data.sync.noise_correlation(outlier_sd=outlier_sd, **options), [expected])
    fisher = data.sync.noise_correlation(outlier_sd=outlier_sd, fisher=True, **options)
    assert_close(fisher, [np.log((1 + expected) / (1 - expected)) / 2])


def test_an_outlier_leaves_other_pairs_their_trial():
    data = recording()
    data[0, :, 1] = 1
    result = data.sync.noise_correlation(outlier_sd=3)
    assert_close(result.sync.pair(0, 2), data.sync.noise_correlation().sync.pair(0, 2))
    assert_close(result.sync.pair(0, 1), data[1:].sync.noise_correlation().sync.pair(0, 1))


def test_a_condition_without_variance_is_left_out():
    data = recording()
    data[STRATA == 0, :, 1] = 0
    expected = data[STRATA == 1].sync.noise_correlation().sync.pair(0, 1)
    assert_close(data.sync.noise_correlation(within="block").sync.pair(0, 1), expected)


def test_signal_correlation_and_rate():
    data = recording().assign_coords(stimulus=("trial", np.arange(14) % 4))
    tuning = data.sum("time").groupby("stimulus").mean() / 0.12
    result = data.sync.signal_correlation("stimulus")
    assert_close(result, np.corrcoef(tuning.T)[np.triu_indices(3, 1)])
    rate = data.sync.pair_rate(by="stimulus").sync.pair(0, 2)
    assert_close(rate, np.sqrt(tuning[:, 0] * tuning[:, 2]))


def test_areas(one_pair):
    data, options, a, b, strata = one_pair
    widths = np.array([0, 9, 4, 30])
    for function, correction in ((xsync.rccg, "psth"), (xsync.synchrony_strength, "excitability")):
        expected = [formulas.strength(a, b, width, correction, strata) for width in widths]
        assert_close(function(data, widths / 1000, **options)[0], expected)
    for search, sigma in ((20, 2), (100, 10)):
        expected = [formulas.correlation_strength(a, b, w, search, sigma, strata) for w in widths]
        more = {"search": search / 1000, "sigma": sigma / 1000, **options}
        assert_close(data.sync.correlation_strength(widths / 1000, **more)[0], expected)


def test_an_area_that_is_not_positive_gives_nan():
    data = recording()
    data[..., 0] = np.eye(14, 120, dtype=int)
    curve = data.sync.rccg().sync.pair(0, 1)
    assert curve.sizes == {"half_width": 120}
    assert curve[:13].notnull().all()
    assert curve[13:].isnull().all()


def test_coincidences_and_tiling(one_pair):
    data, options, a, b, strata = one_pair
    close = len(a) * slow.mean_star(a, b, 2).sum()
    for per, expected in {
        "each": (close / a.sum() + close / b.sum()) / 2,
        "a": close / a.sum(),
        "geometric": close / np.sqrt(a.sum() * b.sum()),
    }.items():
        assert_close(data.sync.coincidences_per_spike(per=per, **options), [expected])
    widths = np.array([0, 1, 2, 6, 11])
    expected = [formulas.sttc(a, b, width, strata) for width in widths]
    assert_close(data.sync.sttc(widths / 1000, **options)[0], expected)


def test_sttc_against_elephant(v1):
    data = v1.spikes.sel(unit=[16, 21, 29])
    assert (data.sum("time") > 5).all("unit").sum() >= 3
    for trial in np.flatnonzero((data.sum("time") > 5).all("unit"))[:3]:
        ours = data.isel(trial=trial).sync.sttc(0.01)
        with warnings.catch_warnings(action="ignore"):
            import neo
            import quantities as pq
            from elephant.spike_train_correlation import spike_time_tiling_coefficient

            trains = [
                neo.SpikeTrain(np.repeat(np.arange(2000) + 0.5, counts), 2000, "ms")
                for counts in data.values[trial].T
            ]
            expected = [
                spike_time_tiling_coefficient(trains[i], trains[j], dt=10.5 * pq.ms)
                for i, j in ((0, 1), (0, 2), (1, 2))
            ]
        assert_close(ours, expected)


def test_jpsth():
    data = recording()
    a, b = (data.values[..., unit].reshape(14, 4, 30).sum(axis=2) for unit in (0, 2))
    for options, expected in (
        ({}, np.corrcoef(a.T, b.T)[:4, 4:]),
        ({"normalize": "none"}, np.cov(a.T, b.T, ddof=0)[:4, 4:]),
        ({"correction": "none"}, a.T @ b / 14),
    ):
        assert_close(data.sync.jpsth(0.03, **options).sync.pair(0, 2), expected)
    joint = data.sync.jpsth(0.001, normalize="none", within="block")[1].values
    ccg = data.sync.ccg(0.01, correction="psth", normalize="none", within="block")[1]
    assert_close([np.trace(joint, lag) for lag in range(-10, 11)], ccg)


def test_latency_search(one_pair):
    data, options, a, b, strata = one_pair
    options |= {"max_shift": 0.002, "search_half_width": 0.008}
    shifts = formulas.latency_shifts(a, b, 2, 8, strata)
    assert_close(data.sync.latency_shifts(**options)[0], shifts / 1000)
    a, b = (formulas.windows(x, shifts, 2) for x in (a, b))
    expected = formulas.strength(a, b, 5, strata=strata)
    assert_close(data.sync.aligned_strength(0.005, **options), [expected])


def test_shifts_keep_their_trials():
    data = recording().astype(float)
    data[3, :, 0] = np.nan
    result = data.chunk(trial=4).sync.latency_shifts(by="block", search_half_width=0.01).compute()
    kept = (STRATA == 0) & (np.arange(14) != 3)
    assert (result.sel(block=0)[0].notnull() == kept).all()
    alone = data[kept].sync.latency_shifts(search_half_width=0.01)
    assert_close(result.sel(block=0, trial=alone.trial)[0], alone[0])


FAST = [
    (xsync.noise_correlation, {}),
    (xsync.noise_correlation, {"outlier_sd": 1.7}),
    (xsync.pair_rate, {}),
    (xsync.rccg, {"half_width": [0.119, 0, 0.01]}),
    (xsync.synchrony_strength, {"half_width": 0.01}),
    (xsync.correlation_strength, {"half_width": [0.003, 0.02], "search": 0.01, "sigma": 0.0017}),
    (xsync.coincidences_per_spike, {"half_width": [0, 0.004]}),
    (xsync.sttc, {"half_width": 0.001}),
]


@pytest.mark.parametrize(("function", "options"), FAST, ids=[f.__name__ for f, _ in FAST])
@pytest.mark.parametrize(("rate", "within"), [(30, None), (30, "block"), (300, "block")])
def test_fast_resampling_is_the_slow_way(function, options, rate, within):
    data = recording(rate)
    data[1:, :, 1] = 0
    job = PLANNERS[function](data, **options, within=within)
    trials, statistic = job.groups.members[0], job.statistic
    features = job.source.features(data.values, slice(None))[0]
    random, orders, draws = np.random.default_rng(0), *np.empty((2, 8, len(trials)), int)
    for stratum in trials.split():
        orders[:, stratum] = [random.permutation(stratum) for _ in orders]
        draws[:, stratum] = random.choice(stratum, (8, len(stratum)))
    weights = np.array([np.bincount(row, minlength=len(trials)) for row in draws])
    for block in (
        Block(features, features, np.array([0, 2, 0, 1]), np.array([2, 0, 1, 2]), trials),
        Block(features[..., 1:], features[..., :1], np.array([1, 0]), np.array([0, 0]), trials),
    ):
        with np.errstate(invalid="ignore", divide="ignore"):
            slow_way = Statistic.shuffled(statistic, block, orders)
            assert_close(statistic.shuffled(block, orders), slow_way)
            slow_way = Statistic.weighted(statistic, block, weights)
            assert_close(statistic.weighted(block, weights), slow_way)


def test_areas_of_a_faint_signal_on_a_large_baseline():
    faint = xsync.from_array(np.random.default_rng(0).integers(0, 4, (8, 60, 2)), sampling_rate=100)
    options = {"n_resamples": 40, "rng": 0, "keep_resamples": True}
    for resample in (xsync.shuffle_test, xsync.bootstrap):
        expected = resample(faint, xsync.synchrony_strength, **options).resamples
        raised = (faint + 60_000).astype(np.uint16)
        assert_close(resample(raised, xsync.synchrony_strength, **options).resamples, expected)


@pytest.mark.parametrize(
    "function",
    [
        xsync.noise_correlation,
        xsync.rccg,
        xsync.synchrony_strength,
        xsync.correlation_strength,
        xsync.aligned_strength,
        xsync.latency_shifts,
        xsync.coincidences_per_spike,
        xsync.sttc,
        xsync.jpsth,
    ],
)
def test_a_silent_unit_is_nan_alone(function):
    data = xsync.simulate.spikes(n_units=3, n_trials=30, duration=0.2, rate=60, rng=0).spikes
    data[:, :, 1] = 0
    data[2] = 0
    assert [bool(pair.isnull().all()) for pair in function(data)] == [True, False, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: data.sync.rccg(34), "all times are in seconds"),
        (lambda data: data.sync.rccg([0.001, 0.0015]), "differ in whole bins"),
        (lambda data: data[0].sync.synchrony_strength(), "at least 2 trials"),
        (lambda data: data[:2].sync.noise_correlation(), "at least 3 trials"),
        (lambda data: data.sync.signal_correlation("block"), "at least 3 stimuli"),
        (lambda data: data.sync.latency_shifts(max_shift=0.06), "under half the trial"),
        (lambda data: data.sync.jpsth(correction="none", normalize="coefficient"), "'none'"),
        (lambda data: data.sync.jpsth(0.001, pairs=[(0, 1)] * 70_000), "8 GB in memory"),
        (lambda data: data.sync.aligned_strength([0.01, 0.02]), "search_half_width="),
        (lambda data: (-data).sync.sttc(), "non-negative counts for sttc"),
        (
            lambda data: data.assign_coords(stimulus=data.trial % 3).sync.shuffle_test(
                xsync.signal_correlation, stimulus="stimulus"
            ),
            "leaves tuning curves as they are",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(recording())
