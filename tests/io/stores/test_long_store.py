"""Stores of one long trial."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xsync
from xsync.engine.memory import scratch
from xsync.model.time_labels import MOST_HELD, computed_labels


@pytest.mark.parametrize("frames", [10, 100, 1003, None])
def test_a_long_movie_is_stored_in_order(tmp_path, monkeypatch, frames):
    values = np.random.default_rng(0).integers(0, 4096, (5000, 8, 8), np.uint16)
    movie = xsync.from_array(values, ("time", "y", "x"), sampling_rate=50)
    monkeypatch.delattr(scratch._Folder, "current")
    with dask.config.set({"xsync.block-size": "32kiB"}):
        (movie.chunk(time=frames) if frames else movie).sync.save(tmp_path / "a.zarr")
    stored = xsync.open_recording(tmp_path / "a.zarr")
    xr.testing.assert_identical(stored.compute(), movie)
    length, *frame = stored.signal.data.chunksize
    assert (100 <= length <= 256, frame) == (True, [8, 8])


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_many_time_labels_are_written_but_never_held(tmp_path, name):
    values = da.arange(3 * MOST_HELD, dtype="f4", chunks=MOST_HELD)
    data = xsync.from_array(values, ["time"], sampling_rate=30_000, start=2).isel(
        time=slice(5, None)
    )
    data.sync.save(tmp_path / name)
    with xsync.open_recording(tmp_path / name) as stored, xr.open_dataset(tmp_path / name) as plain:
        for each in (data, stored):
            assert "values" not in vars(computed_labels(each.time.variable).grid)
        xr.testing.assert_identical(stored, data)
        xr.testing.assert_equal(plain, data)
        plain.assign_coords(time=plain.time - 1).drop_encoding().to_zarr(tmp_path / "moved.zarr")
    assert xsync.open_recording(tmp_path / "moved.zarr").time[0] == data.time[0] - 1
