import dask
import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import assert_close, forbid_computing

FUNCTIONS = {
    "psth": lambda data: data.sync.psth(0.03, by="side"),
    "rate": lambda data: data.sync.firing_rate(by="side"),
    "fano": lambda data: data.sync.fano_factor(by="side"),
    "inclusion": lambda data: data.sync.unit_inclusion("side", min_trials=4),
    "acg": lambda data: data.sync.acg(0.01, by="side"),
}


@pytest.fixture
def data():
    spikes = xsync.simulate.spikes(n_units=3, n_trials=12, duration=0.2, rate=60, rng=0).spikes
    return spikes.assign_coords(side=("trial", np.resize(["left", "right", "right"], 12)))


def test_against_xarray(data):
    counts = data.sum("time").groupby("side")
    assert_close(data.sync.firing_rate(by="side"), counts.mean() / 0.2)
    assert_close(data.sync.fano_factor(by="side"), counts.var(ddof=1) / counts.mean())
    assert_close(data.sync.psth(), data.mean("trial") * 1000)
    coarse = data.sync.psth(0.03, by="side")
    means = data.astype(float).groupby("side").mean()
    assert_close(coarse, means.coarsen(time=30, boundary="pad").mean() * 1000)
    assert coarse.time.values.tolist() == [0, 0.03, 0.06, 0.09, 0.12, 0.15, 0.18]


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_lazy_reordered_and_saved(data, function, tmp_path):
    data = data.astype(float)
    data[3, :, 1] = np.nan
    with forbid_computing():
        result = function(data.transpose("unit", "time", "trial").chunk(trial=5, time=70, unit=2))
    assert dask.is_dask_collection(result)
    expected = function(data).drop_vars("n_trials_used", errors="ignore")
    assert not dask.is_dask_collection(expected)
    xr.testing.assert_allclose(dask.compute(result)[0], expected)
    result.sync.save(tmp_path / "result.zarr")
    xr.testing.assert_allclose(xsync.open_recording(tmp_path / "result.zarr").compute(), expected)


@pytest.mark.parametrize("name", ["psth", "rate", "fano", "acg"])
def test_a_missing_trial_is_left_out_for_its_unit_alone(data, name):
    function, holed = FUNCTIONS[name], data.astype(float)
    holed[3, :, 1] = np.nan
    assert_close(function(holed).sel(unit=1), function(data.drop_isel(trial=3)).sel(unit=1))
    assert_close(function(holed).sel(unit=2), function(data).sel(unit=2))


def test_trials_that_end_early(data):
    ragged = data.astype(float)
    ragged[0, 150:] = np.nan
    assert_close(ragged.sync.psth()[150:], data[1:].sync.psth()[150:])
    for source in (ragged, ragged.chunk(trial=5, unit=1)):
        with pytest.raises(ValueError, match="0.0 to 0.149 s"):
            source.sync.firing_rate().compute()


def test_a_combination_that_never_occurs_is_nan(data):
    data = data.assign_coords(late=data.trial == 11)
    rate = data.sync.firing_rate(by=["side", "late"])
    assert rate.isnull().all("unit").values.tolist() == [[False, True], [False, False]]


def test_each_inclusion_rule(data):
    data = data.isel(unit=[0] * 5).assign_coords(unit=list("abcde")).astype(float)
    data[0, :, 1] = np.nan
    data[1, :, 2] = 1
    data[:, 10:, 3] = 0
    data[..., 4] = 0
    verdict = data.sync.unit_inclusion("side", min_trials=4, min_rate=20)
    assert verdict.included.values.tolist() == [True, False, False, False, False]
    assert verdict.fewest_trials.values.tolist() == [4, 3, 4, 4, 4]
    lenient = data.sync.unit_inclusion("side", min_trials=3, max_fano=1000)
    assert lenient.included.values.tolist() == [True, True, True, True, False]
    assert data.sync.firing_rate().sel(unit="e") == 0


def test_acg_is_the_formula_on_any_sites(data):
    result = data.sync.acg(0.01, correction="none", normalize="count")
    x = data.values[..., 2]
    assert result.sel(unit=2, lag=[0, -0.003]).values.tolist() == [
        (x * x).sum(),
        (x[:, 3:] * x[:, :-3]).sum(),
    ]
    pixels = xsync.from_array(np.random.default_rng(0).random((4, 30, 2, 3)), sampling_rate=100)
    expected = pixels.sync.ccg(pairs=[((1, 0), (1, 0))])[0]
    assert_close(pixels.sync.acg().isel(y=1, x=0), expected)


def test_refusals(data):
    with pytest.raises(ValueError, match="multiple of the recording's 0.001 s"):
        data.sync.psth(0.0025)
    with pytest.raises(ValueError, match="non-negative counts for psth"):
        xsync.simulate.field_potentials(n_trials=2, rng=0).sync.psth()
    with pytest.raises(ValueError, match="stimulus= to name a trial coordinate"):
        data.sync.unit_inclusion("direction")
    with pytest.raises(ValueError, match="at least 2 trials"):
        data[0].sync.fano_factor()
