import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xsync
from tests.contract import Case, assert_close, forbid_computing, tiny_blocks

FIELDS = Case("fields", xsync.coherence)
WAVELETS = xsync.Morlet([20, 30], 4)
FUNCTIONS = [xsync.circular_mean, xsync.rayleigh_test, xsync.kuiper_test]


def angles(n, points, kappa=0.0, mean=0.0):
    values = np.random.default_rng(0).vonmises(mean, kappa, (n, points))
    side = {"side": ("trial", np.resize(["a", "b", "b"], n))}
    return xr.DataArray(values, side, ("trial", "point"))


def test_phase_differences_carry_the_lag_and_give_the_plv(tmp_path):
    data = FIELDS.recording()
    data[3, :, 1] = np.nan
    shifts = data.sync.phase_difference(WAVELETS)
    assert shifts.dims == ("trial", "pair", "frequency", "time")
    assert shifts.isnull().any(["frequency", "time"]).sum() == 4
    summary = shifts.sync.circular_mean(by="condition")
    assert_close(summary.resultant_length, data.sync.plv(WAVELETS, by="condition"))
    reverse = data.sync.phase_difference(WAVELETS, pairs=[("b", "a")]).isel(pair=0)
    assert_close(shifts.sync.pair("b", "a"), reverse)
    assert_close(summary.sync.pair("b", "a"), reverse.sync.circular_mean(by="condition"))
    lead = shifts.sync.pair("a", "c").sel(frequency=30).sync.circular_mean(dim=["trial", "time"])
    assert float(lead.angle) / (2 * np.pi * 30) == pytest.approx(0.01, abs=0.001)
    shifts.to_netcdf(tmp_path / "shifts.nc")
    summary.to_zarr(tmp_path / "summary.zarr")


def test_bands_and_seeds_take_the_circular_mean():
    data = FIELDS.recording()
    each = data.sync.phase_difference(WAVELETS, pairs=[("a", "e"), ("b", "e")])
    with forbid_computing(), tiny_blocks():
        lazy = data.chunk(trial=5).sync.phase_difference(WAVELETS, band=(20, 30), seed=["a", "b"])
    assert_close(lazy.sel(channel="e"), np.angle(np.exp(1j * each).sum(["pair", "frequency"])))


def test_copies_and_constants_and_a_single_trial():
    data = FIELDS.recording()[0]
    data[:, 1], data[:, 2], data[:, 3] = 0.3 * data[:, 0], -0.3 * data[:, 0], 1
    shifts = data.sync.phase_difference(band=(20, 40))
    assert shifts.dims == ("pair", "time")
    assert (shifts[0] == 0).all()
    assert (shifts[1] == np.pi).all()
    assert shifts[2].isnull().all()


def test_mean_and_spread_are_scipys():
    data = angles(30, 4, kappa=2, mean=3)
    data[0, 0] = np.nan
    result = data.sync.circular_mean()
    assert_close(result.angle, stats.circmean(data, np.pi, -np.pi, 0, nan_policy="omit"))
    assert_close(result.spread, stats.circstd(data, axis=0, nan_policy="omit"))
    scaled = ["angle", "spread", "standard_error"]
    in_degrees = np.rad2deg(data).assign_attrs(units="degrees").sync.circular_mean()
    assert_close(in_degrees, np.rad2deg(result[scaled]))
    assert_close((np.rad2deg(data) / 2).sync.circular_mean(period=180), in_degrees[scaled] / 2)


def test_the_standard_error_is_the_scatter_of_the_mean():
    result = angles(60, 2000, kappa=2).sync.circular_mean()
    assert float(result.standard_error.mean()) == pytest.approx(float(result.angle.std()), rel=0.05)


@pytest.mark.filterwarnings("ignore:2 angles are too few")
def test_angles_that_cancel_or_are_missing_have_no_mean():
    values = [[0, np.nan, 1, 2], [np.pi, np.nan, np.nan, 2]]
    data = xr.DataArray(values, dims=("trial", "point"))
    result = data.sync.circular_mean()
    np.testing.assert_allclose(result.angle, [np.nan, np.nan, 1, 2])
    np.testing.assert_allclose(result.spread, [np.nan, np.nan, np.nan, 0], atol=1e-15)
    for test in FUNCTIONS[1:]:
        assert test(data).p_value.isnull().values.tolist() == [False, True, True, False]


@pytest.mark.parametrize("n", [10, 40])
@pytest.mark.parametrize("test", FUNCTIONS[1:])
def test_error_rates_and_power(test, n):
    p = test(angles(n, 10_000)).p_value
    for alpha in (0.01, 0.05, 0.2):
        assert float((p <= alpha).mean()) == pytest.approx(alpha, abs=3.5 * np.sqrt(alpha / p.size))
    assert (test(angles(n, 100, kappa=4, mean=2)).p_value < 0.05).mean() > 0.95


def test_kuipers_statistic_adds_the_two_of_kolmogorov_and_smirnov():
    data = (angles(30, 3, kappa=1) % (2 * np.pi)).round(1) % 6.2
    data[0, 0] = np.nan
    one, two = data.sync.kuiper_test(), data.sync.kuiper_test(factor="side", between=("a", "b"))
    for point in range(3):
        x = data[:, point].dropna("trial")
        for result, samples in [
            (one, (x.values, stats.uniform(0, 2 * np.pi).cdf)),
            (two, (x.values[x.side == "a"], x.values[x.side == "b"])),
        ]:
            sides = [stats.kstest(*samples, alternative=a).statistic for a in ("less", "greater")]
            assert float(result.statistic[point]) == pytest.approx(sum(sides))


def test_two_conditions():
    data, options = angles(90, 4000, kappa=1), {"factor": "side", "between": ("a", "b")}
    assert 0.025 < (data.sync.kuiper_test(**options).p_value <= 0.05).mean() < 0.06
    moved = (data + 2 * (data.side == "a"))[:, :100].sync.kuiper_test(**options)
    assert (moved.p_value <= 0.05).mean() > 0.95


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.filterwarnings("ignore:The values along 'time'")
def test_any_chunking_and_groups(function):
    data = FIELDS.recording().sync.phase(WAVELETS)
    with forbid_computing(), tiny_blocks():
        lazy = function(data.chunk(trial=5, time=30), dim=["time", "trial"], by="condition")
    assert dask.is_dask_collection(lazy)
    expected = function(data[data.condition == "left"], dim=["trial", "time"])
    assert not dask.is_dask_collection(expected)
    assert_close(lazy.sel(condition="left"), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: (x * 50).sync.rayleigh_test(), "period=360"),
        (lambda x: x.sync.circular_mean(dim="time"), "angles along 'time'"),
        (lambda x: x.sync.circular_mean(dim="point", by="side"), "add 'trial' to dim"),
        (lambda x: x.sync.kuiper_test(factor="side"), "together"),
        (lambda x: x.sync.kuiper_test(factor="side", between=("a", "c")), "among 'a', 'b'"),
        (lambda x: x.sync.kuiper_test(factor="hand", between=("a", "b")), "name a coordinate"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(angles(9, 2))


def test_a_label_that_a_conversion_left_behind_is_not_trusted():
    data = angles(30, 2, kappa=4, mean=1).assign_attrs(units="rad")
    degrees = np.rad2deg(data).assign_attrs(data.attrs)
    with pytest.raises(ValueError, match="period=360"):
        degrees.sync.circular_mean()
    angle = degrees.sync.circular_mean(period=360).angle
    assert angle.units == "degrees"
    assert_close(angle, np.rad2deg(data.sync.circular_mean().angle))
