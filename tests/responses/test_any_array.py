"""What all the functions promise: laziness, the same numbers in any layout, and saving."""

import pickle
import tracemalloc
from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import forbid_computing, tiny_blocks
from tests.responses.cases import AB, trials

FEW = {"n_resamples": 39, "rng": 3}
SEEDED = {"measure": xsync.plv, "band": (10, 30), "seed": [(0, 0)], **AB, **FEW}


def verdict(data):
    significant = xsync.bootstrap_difference(data, **SEEDED).significant
    return xsync.locked_or_induced(data, significant=significant, **SEEDED)


CALLS = {
    "features": partial(xsync.response_features, bands={"beta": (15, 25)}),
    "limits": xsync.control_limits,
    "median": partial(xsync.median_interval, by="condition"),
    "mann_whitney": partial(xsync.mann_whitney, **AB, adjust="fdr"),
    "signed_rank": partial(xsync.signed_rank, family="time"),
    "roc": partial(xsync.roc_curve, **AB),
    "auc": partial(xsync.auc, **AB, **FEW),
    "neurometric": partial(
        xsync.neurometric_curve, factor="condition", reference="d", correct="correct", **FEW
    ),
    "onset": partial(xsync.onset_latency, baseline=(0, 0.1), by="correct", **FEW),
    "ks": partial(xsync.divergence_latency, **AB, **FEW),
    "t": partial(xsync.divergence_latency, **AB, test="t", family="time", **FEW),
    "difference": partial(xsync.bootstrap_difference, **SEEDED, baseline=(0, 0.1)),
    "verdict": verdict,
}


@pytest.fixture(scope="module")
def stack():
    values = np.random.default_rng(0).normal(size=(30, 40, 2, 3))
    values[:9, 20:] += 4
    values[3], values[:, :, 1, 1], values[11, :, 1, 2] = np.nan, 5, np.nan
    data = trials(values, (9, 7, 6, 8), dims=("trial", "time", "y", "x"))
    area = (("y", "x"), [["V1"] * 3, ["V2"] * 3])
    return data.assign_coords(correct=("trial", np.arange(30) % 4 > 0), area=area, monkey="Clark")


@pytest.mark.parametrize("name", CALLS)
def test_lazy_input_in_any_layout_gives_the_same_result_which_saves(stack, name, tmp_path):
    expected = CALLS[name](stack)
    assert not expected.chunks
    chunked = stack.transpose("x", "time", "y", "trial").chunk(
        trial=(7, 23), time=(9, 31), x=(1, 2)
    )
    with forbid_computing(), dask.config.set({"xsync.block-size": "20kiB"}):
        lazy = CALLS[name](chunked.to_dataset())
    assert all(v.chunks for key, v in lazy.items() if not key.startswith("performance"))
    pickle.loads(pickle.dumps(lazy)).to_zarr(tmp_path / "result.zarr")
    found = xr.open_zarr(tmp_path / "result.zarr").compute()
    xr.testing.assert_allclose(found, expected, rtol=1e-9, check_dim_order=False)
    expected.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), expected)
    assert {"area", "monkey"} <= set(found.coords)
    assert all(v.attrs["long_name"] and v.attrs["units"] for v in found.values())


@pytest.mark.parametrize("name", ["auc", "onset", "t"])
def test_p_values_do_not_depend_on_the_unit_or_an_offset(stack, name):
    expected = CALLS[name](stack).p_value
    for changed in (stack * 1e-15, stack + 30_000):
        np.testing.assert_array_equal(CALLS[name](changed).p_value, expected)


def test_stacked_sites_and_labels_computed_from_the_samples_are_kept(stack):
    pixels = stack.stack(pixel=("y", "x")).chunk(trial=10)
    pixels = pixels.assign_coords(level=pixels.mean(["trial", "time"]).variable)
    with forbid_computing(), tiny_blocks():
        found = pixels.sync.time_to_peak()
    assert found.level.chunks
    assert found.x.values.tolist() == [0, 1, 2] * 2


def test_infinite_values_are_refused_on_computing(stack):
    lazy = stack.where(stack < 3, np.inf).chunk().sync.control_limits()
    with pytest.raises(ValueError, match="infinite values"):
        lazy.compute()


@pytest.mark.filterwarnings("ignore:There are too few trials")
def test_memory_does_not_grow_with_resamples_times_points(random):
    data = trials(random.normal(size=(10, 4000)), (5, 5))
    data[:, :2].sync.auc(**AB)
    with dask.config.set({"xsync.block-size": "1MiB", "num_workers": 1}):
        tracemalloc.start()
        data.sync.auc(**AB, n_resamples=1000)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 4000 * 1000 * 8 / 3
