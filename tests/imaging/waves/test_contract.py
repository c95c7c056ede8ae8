"""What ``tests/contract.py`` asks of pairwise measures, for a measure of whole frames."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xsync
from tests.calibration.waves import movie
from tests.contract import assert_close, forbid_computing, tiny_blocks, uneven_chunks


def waves(data):
    return data.sync.waves(band=(5, 15))


@pytest.fixture(scope="module")
def data():
    return movie(0, 2, n_trials=3)[:, :, :6, :7]


@settings(max_examples=5)
@given(drawn=st.data())
def test_any_chunking_is_lazy_and_gives_the_same(data, drawn):
    with forbid_computing(), tiny_blocks():
        result = waves(data.chunk(uneven_chunks(drawn.draw, data.sizes)))
    assert_close(result.compute(), waves(data))


def test_dimension_order_and_time_offset(data):
    result = waves(data.T.assign_coords(time=data.time + 86_400.25))
    assert_close(result, waves(data))
    np.testing.assert_allclose(result.time - 86_400.25, data.time, atol=1e-9)


@pytest.mark.parametrize(("dtype", "tolerance"), [(float, 1e-9), (np.float32, 1e-4)])
def test_amplitude_and_precision(data, dtype, tolerance):
    assert_close(waves((data * 1e-15).astype(dtype)), waves(data), tolerance)


def test_a_missing_trial_spoils_no_other(data):
    kept = xr.DataArray([True, False, True], dims="trial")
    assert_close(waves(data.where(kept)), waves(data).where(kept))


def test_a_site_that_was_never_recorded_is_as_if_masked(data):
    inside = (data.y != 2) | (data.x != 3)
    assert_close(waves(data.where(inside)), data.sync.waves(band=(5, 15), mask=inside))


@pytest.mark.parametrize("name", ["result.zarr", "result.nc"])
def test_saving(data, name, tmp_path):
    result = waves(data.chunk(trial=1))
    result.sync.save(tmp_path / name)
    xr.testing.assert_identical(xsync.open_recording(tmp_path / name), result.compute())
