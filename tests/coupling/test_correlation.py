"""Pearson's correlation along time and across trials."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsync
from tests.contract import Case, Contract, assert_close, cases, tiny_blocks
from xsync.coupling.correlation import _pooled_trace
from xsync.model.recording import as_recording


@cases(
    Case("time", xsync.correlation),
    Case("trial", xsync.correlation, {"over": "trial"}),
)
class TestContract(Contract):
    pass


def signals(*shape, dims=("trial", "time", "channel")):
    rng = np.random.default_rng(0)
    values = rng.standard_normal(shape) + rng.standard_normal((*shape[:-1], 1))
    return xsync.from_array(values, dims=dims[-len(shape) :], sampling_rate=100).signal


def upper(matrix):
    return np.asarray(matrix)[np.triu_indices(len(matrix), 1)]


def test_each_pair_uses_the_samples_that_both_have():
    data = signals(900, 4) + 1e4
    data[:300, 0], data[450:470, 1], data[600] = np.nan, np.nan, np.nan
    expected = upper(pd.DataFrame(data.values - 1e4).corr())
    assert_close(data.sync.correlation(), expected)
    with tiny_blocks():
        assert_close(data.chunk(time=70).sync.correlation(), expected)
        assert_close(data.chunk(time=70).sync.correlation(fisher=True), np.arctanh(expected))


def test_fishers_z_is_taken_before_the_mean():
    data = signals(3, 50, 3)
    each = np.array([upper(np.corrcoef(trial.T)) for trial in data.values])
    assert_close(data.sync.correlation(by="trial").values, each)
    assert_close(data.sync.correlation(fisher=True), np.arctanh(each).mean(axis=0))
    assert data.astype(np.float32).sync.correlation(fisher=True, seed=[1])[1] == np.inf


def test_across_trials_each_condition_loses_its_mean():
    data = signals(10, 6, 3).assign_coords(state=("trial", [0, 1] * 5))
    data = data + 5 * data.state
    residuals = data.groupby("state") - data.groupby("state").mean()
    for within, values in ((None, data), ("state", residuals)):
        expected = [upper(np.corrcoef(values.values[:, t].T)) for t in range(6)]
        assert_close(data.sync.correlation(over="trial", within=within).values.T, expected)


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_a_faint_signal_on_a_camera_baseline(dtype):
    values = np.rint(60_000 + 0.7 * signals(3000, 6, 5).values).astype(dtype)
    values[:, 0, 0] = 65_535
    movie = xsync.from_array(values, dims=("time", "y", "x"), sampling_rate=30).signal
    with np.errstate(invalid="ignore"):
        expected = np.corrcoef(values.reshape(3000, -1).T.astype(float))[13].reshape(6, 5)
    assert_close(movie.sync.correlation(seed=[(2, 3)]), expected, 1e-6)
    with tiny_blocks():
        assert_close(movie.chunk(time=500, x=3).sync.correlation(seed=[(2, 3)]), expected, 1e-6)


def test_a_site_that_is_constant_where_the_other_was_recorded_gives_nan():
    data = signals(400, 3)
    data[100:, 0], data[:100, 1] = 0.1, np.nan
    with tiny_blocks():
        result = data.chunk(time=37).sync.correlation().compute()
    assert result.isnull().values.tolist() == [True, False, False]


@pytest.mark.parametrize("over", ["time", "trial"])
def test_resamples_equal_those_of_a_plain_loop(over):
    data = signals(16, 12, 3).assign_coords(state=("trial", [0, 1] * 8))

    def own(data, **options):
        return xsync.correlation(data, **options)

    options = {"over": over, "within": "state", "n_resamples": 40, "rng": 0}
    fast, slow = (xsync.bootstrap(data, f, **options) for f in (xsync.correlation, own))
    assert_close(fast.standard_error, slow.standard_error)
    louder = data * (1 + 9 * data.state) + 100 * data.state
    options = {"over": over, "factor": "state", "between": (0, 1), "n_resamples": 100, "rng": 0}
    same, other = (x.sync.compare(xsync.correlation, **options) for x in (data, louder))
    assert_close(other.difference, same.difference)
    assert not other.significant.any()


def test_shifts_tell_coupling_from_two_slow_drifts():
    data = signals(2000, 3)
    data[:, 2] = np.convolve(np.random.default_rng(1).standard_normal(2199), np.ones(200), "valid")
    test = data.sync.shuffle_test(xsync.correlation, n_resamples=100, rng=0)
    assert test.significant.values.tolist() == [True, False, False]
    assert_close(test.estimate, data.sync.correlation())


def test_refusals():
    with pytest.raises(ValueError, match="over='time'"):
        signals(50, 3).sync.correlation(over="trial")
    with pytest.raises(ValueError, match="3 samples"):
        signals(5, 2, 3).sync.correlation()


@pytest.mark.parametrize(
    ("flaw", "value", "pools"),
    [
        (np.s_[:0], 0, True),
        (np.s_[:, :, 0, :2], np.nan, True),
        (np.s_[:, :, 1, 1], 7.0, True),
        (np.s_[2], np.nan, True),
        (np.s_[1, :, 4, 3], np.nan, True),
        (np.s_[3, :, 4, 2], 7.0, True),
        (np.s_[1, :, 1, 1], 7.0, False),
        (np.s_[1, :, 1, 1], np.nan, False),
        (np.s_[1, 5:9, 4, 3], np.nan, False),
    ],
)
def test_a_large_seed_is_the_mean_of_its_pairs_whether_or_not_it_is_pooled(flaw, value, pools):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(4, 30, 5, 4)) + rng.normal(size=(4, 30, 1, 1))
    values = 1000 + values * rng.uniform(0.1, 10, (4, 1, 5, 4))
    values[flaw] = value
    movie = xr.DataArray(values, {"time": np.arange(30) / 10}, ("trial", "time", "y", "x"))
    assert (_pooled_trace(as_recording(movie), np.arange(12)) is not None) == pools
    each = [pd.DataFrame(trial.reshape(30, 20)).corr().to_numpy()[:12] for trial in values]
    expected = xr.DataArray(each, dims=("trial", "seed", "site")).mean("trial").mean("seed")
    result = movie.sync.correlation(seed=movie.y < 3)
    np.testing.assert_allclose(result.values.ravel(), expected, atol=1e-10)
    assert result.attrs["seed_size"] == 12
