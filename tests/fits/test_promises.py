"""What every fit promises: laziness, the same numbers under any chunking, and plain saving."""

import pickle
from functools import cache

import dask
import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import forbid_computing


@cache
def spikes():
    data = xsync.simulate.spikes(
        n_units=3, n_trials=48, duration=0.4, rate=50, synchrony=0.2, evoked=150, rng=0
    )
    return data.assign_coords(
        unit=np.array(["a", "b", "c"], object),
        direction=("trial", np.tile(np.arange(0, 360, 45), 6)),
        side=("trial", np.repeat(["left", "right"], 24)),
        rf_x=("unit", [0, 0.3, 1]),
    )


def per_site():
    return spikes().sync.firing_rate(by="side").rename("preferred_sf") / 50


def table():
    values = np.random.default_rng(0).normal(size=(3, 12, 2))
    dims = ("pair", "side")
    found = {"y": (dims, values[0] + 2 * values[2, :, :1]), "x": (dims, values[1])}
    return xr.Dataset(found, {"side": np.array(["left", "right"], object)})


CASES = {
    "fit_gabor": (lambda: spikes().sync.ccg(0.03, correction="none", by="side"), (), {}),
    "tuning_curve": (spikes, ("side",), {}),
    "direction_tuning": (spikes, (), {}),
    "fit_orientation_tuning": (spikes, ("direction",), {"period": 360}),
    "fit_frequency_tuning": (spikes, ("direction",), {}),
    "fit_size_tuning": (spikes, ("direction",), {}),
    "selectivity": (spikes, ("side",), {"within": "direction"}),
    "fit_psth": (spikes, (), {}),
    "tuning_difference": (per_site, (), {}),
    "receptive_field_overlap": (per_site, ("rf_x", "rf_x"), {}),
    "pair_selectivity": (per_site, (), {}),
    "peak_lag_test": (per_site, (2,), {"dim": "unit"}),
    "mixed_model": (table, ("y ~ x * side",), {}),
    "bootstrap_regression": (table, ("y ~ x * side",), {"rng": 0, "n_resamples": 200}),
}


@pytest.mark.parametrize("name", xsync.fits.__all__)
def test_lazy_input_gives_the_same_result_and_it_saves(name, tmp_path):
    make, arguments, options = CASES[name]
    data, function = make(), getattr(xsync, name)
    eager = function(data, *arguments, **options)
    assert not dask.is_dask_collection(eager)
    uneven = {dim: (1, size - 1) for dim, size in data.sizes.items()}
    with forbid_computing():
        lazy = function(data.chunk(uneven), *arguments, **options)
    assert dask.is_dask_collection(lazy)
    xr.testing.assert_allclose(pickle.loads(pickle.dumps(lazy)).compute(), eager, rtol=1e-9)
    if isinstance(eager, xr.DataArray):
        eager, lazy = eager.to_dataset(), lazy.to_dataset()
    assert all("long_name" in variable.attrs for variable in eager.values())
    lazy.to_zarr(tmp_path / "fit.zarr")
    eager.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "fit.zarr", engine="zarr"), eager)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "fit.nc"), eager)
