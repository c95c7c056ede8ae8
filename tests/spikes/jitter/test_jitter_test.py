"""The test against interval jitter, beside every possible jitter of a few spikes."""

import itertools

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xsync
from tests.calibration import jitter, rate
from xsync.engine.graphs.sweep_graph import SweepPlan
from xsync.engine.samples import Samples
from xsync.model.groups import make_groups
from xsync.model.layout import AllPairs
from xsync.model.recording import as_recording
from xsync.spikes.jitter.moments import JitterMoments
from xsync.spikes.jitter.tails import lower_tail, upper_tail


def of_bins(trains, n_bins):
    times = [(np.array(train) + 0.5) / 1000 for train in trains]
    return xsync.from_spike_times(times, epoch=(0, n_bins / 1000), bin_size=0.001, lazy=True)


def every_jitter(a, b, n_bins, lags, window):
    """Return the count for each way to place the spikes in their windows."""
    starts = [t // window * window for t in (*a, *b)]
    places = np.meshgrid(*(range(s, min(s + window, n_bins)) for s in starts), sparse=True)
    pairs = itertools.product(places[: len(a)], places[len(a) :])
    return sum((v - u >= lags[0]) & (v - u <= lags[1]) for u, v in pairs).ravel()


@pytest.mark.parametrize("lags", [(-1, 1), (0, 0), (1, 3), (-7, -2)])
@pytest.mark.parametrize(
    ("a", "b"), [([0, 3, 6, 16], [4, 7, 7, 11]), ([9, 12, 15, 17], [8, 14, 15, 16])]
)
def test_mean_and_variance_are_exact(a, b, lags):
    recording = as_recording(of_bins([a, b], 18))
    sweep, groups = JitterMoments(18, lags, 5), make_groups(recording.array)
    plan = SweepPlan(recording, Samples.of(recording), sweep, AllPairs(2), groups)
    count, mean, variance, _ = plan.graph("moments", (4,)).compute()[0]
    assert count == sum(lags[0] <= v - u <= lags[1] for u in a for v in b)
    counts = every_jitter(a, b, 18, lags, 5)
    np.testing.assert_allclose([mean, variance], [counts.mean(), counts.var()], rtol=1e-12)


@pytest.mark.parametrize("tosses", [(1, 0), (3, 2), (8, 30), (60, 100), (3000, 6000)])
def test_tails_are_never_too_small(tosses):
    """Lone spikes make the count a sum of two binomials."""
    chances = np.array([119, 3]) / 625
    exact = np.convolve(
        *(stats.binom.pmf(range(n + 1), n, p) for n, p in zip(tosses, chances, strict=True))
    )
    count = np.arange(len(exact), dtype=float)
    mean, variance = (np.full(len(exact), x @ tosses) for x in (chances, chances * (1 - chances)))
    for tail, truth in [(upper_tail, exact[::-1].cumsum()[::-1]), (lower_tail, exact.cumsum())]:
        # More skew makes a tail heavier only beyond one standard deviation.
        telling = (truth < 0.1) & (truth > 1e-200)
        p = tail(count, mean, variance)
        assert (p[telling] >= truth[telling] * (1 - 1e-9)).all()
        if tosses[0] > 1000:
            usual = telling & (truth > 0.001)
            assert (p[usual] < 1.2 * truth[usual]).all()


@pytest.fixture(scope="module")
def connected():
    """Unit 0 drives unit 1 after 2 ms and silences unit 2; unit 4 is silent."""
    rng = np.random.default_rng(0)
    trains = list(np.sort(rng.integers(0, 60_007, (4, 1200))))
    trains[1] = np.r_[trains[1], trains[0][:-10:8] + 2]
    trains[2] = trains[2][~np.isin(trains[2], trains[0][:, None] + [1, 2, 3])]
    return of_bins([*trains, []], 60_007)


def found(result):
    return list(
        zip(*(result[u].values[result.significant] for u in ("unit_a", "unit_b")), strict=True)
    )


def test_finds_the_planted_pairs_and_their_direction(connected):
    ordered = list(itertools.permutations(range(5), 2))
    for alternative, planted in {"greater": [(0, 1)], "less": [(0, 2)]}.items():
        result = connected.sync.jitter_test(
            (0.001, 0.003), pairs=ordered, alternative=alternative, adjust="max"
        ).compute()
        assert found(result) == planted
    assert result.sync.to_matrix().significant.sel(unit_a=0, unit_b=2)
    assert result.p_value.where((result.unit_a == 4) | (result.unit_b == 4)).isnull().all()
    both = connected.sync.jitter_test((0.001, 0.003), alternative="two-sided", alpha=0.001)
    assert found(both.compute()) == [(0, 1), (0, 2)]


def test_excess_is_that_of_the_corrected_correlogram(connected):
    result = connected.sync.jitter_test((-0.0015, 0.004))
    ccg = connected.compute().sync.ccg(0.01, correction="interval_jitter", normalize="count")
    excess = ccg.sel(lag=slice(-0.001, 0.004)).sum("lag")
    np.testing.assert_allclose(result["count"] - result.expected, excess, atol=1e-8)


def test_any_form_of_input_gives_the_same(connected):
    expected = connected.sync.jitter_test()
    assert expected.p_value.chunks
    dense = connected.compute()
    assert dense.sync.jitter_test().p_value.chunks is None
    with dask.config.set({"xsync.block-size": 40_000}):
        for data in (connected, dense, dense.astype("f4").chunk(time=7001, unit=3)):
            xr.testing.assert_allclose(data.sync.jitter_test(), expected, rtol=1e-9, atol=0)


def test_one_unit_against_the_others_gives_the_same(connected):
    expected = connected.sync.jitter_test(adjust="none").isel(pair=[0, 1, 2])
    listed = connected.sync.jitter_test(adjust="none", pairs=[(0, 1), (0, 2), (0, 3)])
    np.testing.assert_allclose(listed.p_value, expected.p_value, rtol=1e-9)


def test_groups_and_missing_trials():
    data = xsync.simulate.spikes(n_units=3, n_trials=8, rate=30, rng=0).spikes.astype(float)
    data = data.assign_coords(side=("trial", np.arange(8) % 2))
    expected = data.isel(trial=[0, 4, 6]).sync.jitter_test(adjust="none").isel(pair=[0, 2])
    data[2, 5, 1] = np.nan
    result = data.sync.jitter_test(by="side", adjust="none").sel(side=0).isel(pair=[0, 2])
    np.testing.assert_allclose(result.to_dataarray(), expected.to_dataarray(), rtol=1e-9)


def test_adjustments(connected):
    from statsmodels.stats.multitest import multipletests

    data = connected.isel(unit=slice(4))
    plain = data.sync.jitter_test(adjust="none").p_value.values
    for adjust, method in {"fdr": "fdr_bh", "max": "holm"}.items():
        expected = multipletests(plain, method=method)[1]
        np.testing.assert_allclose(data.sync.jitter_test(adjust=adjust).p_value, expected)


@pytest.mark.parametrize("name", ["result.zarr", "result.nc"])
def test_mirrors_and_saves(connected, tmp_path, name):
    result = connected.sync.jitter_test(adjust="none")
    result.sync.save(tmp_path / name)
    reopened = xsync.open_recording(tmp_path / name)
    xr.testing.assert_equal(reopened, result.compute())
    reverse = connected.sync.jitter_test(adjust="none", pairs=[(1, 0)]).isel(pair=0)
    np.testing.assert_allclose(reopened.sync.pair(1, 0).to_dataarray(), reverse.to_dataarray())
    with pytest.raises(ValueError, match=r"pairs=\[\(b, a\)\]"):
        connected.sync.jitter_test((0.001, 0.004)).sync.pair(1, 0)


@pytest.mark.parametrize("lags", [(-0.002, 0.002), (0.001, 0.003)])
def test_plots(connected, lags):
    import matplotlib.pyplot as plt

    connected.sync.jitter_test(lags).sync.plot()
    assert any(line.get_gid() == "significant" for line in plt.gcf().axes[0].lines)
    plt.close("all")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"lags": 0.002}, "first, last"),
        ({"lags": (0.002, -0.002)}, "earlier first"),
        ({"lags": (0.0002, 0.0008)}, "shorter bins"),
        ({"lags": (-2, 2)}, "twice the jitter_window"),
        ({"lags": (70, 70)}, "in seconds"),
        ({"pairs": [(1, 1)]}, "different units"),
        ({"adjust": "cluster"}, "fdr"),
        ({"alpha": 5}, "alpha"),
    ],
)
def test_bad_arguments(connected, keywords, message):
    with pytest.raises(ValueError, match=message):
        connected.sync.jitter_test(**keywords)


def test_fractions_are_refused(connected):
    with pytest.raises(ValueError, match="whole counts"):
        (connected.compute() / 2).sync.jitter_test()


@pytest.mark.parametrize("trains", [jitter.shared_gain, jitter.bursts])
def test_error_rate(trains):
    assert 0.025 < rate(jitter.rejects(trains, 0.05), 1500) < 0.065
