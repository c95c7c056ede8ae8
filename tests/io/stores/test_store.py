import os
import signal
import subprocess
import sys

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsync
from tests.contract import forbid_computing, tiny_blocks

FORMATS = pytest.mark.parametrize("name", ["störe [1].zarr", "störe [1].nc"])


@pytest.fixture
def spikes():
    data = xsync.simulate.spikes(n_trials=4, duration=0.1, rng=0)
    return data.assign_coords(unit=["007", "né", "a/b", ""], hit=("trial", [True, False] * 2))


def failing(data):
    def fail(block, block_id=None):
        if block_id[0] == 2:
            raise OSError("No space left on device")
        return block

    values = data.spikes.chunk(trial=1).data
    return data.assign(spikes=data.spikes.copy(data=values.map_blocks(fail, meta=values._meta)))


@FORMATS
def test_a_recording_comes_back_whole_and_lazy(name, spikes, tmp_path):
    spikes.chunk(time=(7, 60, 33)).sync.save(tmp_path / name)
    with forbid_computing():
        reopened = xsync.open_recording(tmp_path / name)
    assert dask.is_dask_collection(reopened.spikes)
    assert reopened.spikes.dtype == np.int16
    xr.testing.assert_identical(reopened.compute(), spikes)
    with xr.open_dataset(
        tmp_path / name, engine="netcdf4" if name.endswith("nc") else "zarr"
    ) as plain:
        assert plain.xsync_format_version == 1


@FORMATS
def test_awkward_objects_are_stored(name, tmp_path):
    data = xr.DataArray(np.arange(6).reshape(2, 3) * 1j, {"y": [0, 1], "x": [0, 1, 2]}).stack(
        pixel=("y", "x")
    )
    data = data.assign_coords(kind=("pixel", pd.Categorical(list("aabbcc"))))
    data.attrs = {"none": None, "flag": True, "nested": {"a": 1}, "array": np.arange(2)}
    data.sync.save(tmp_path / name)
    reopened = xsync.open_recording(tmp_path / name)
    assert reopened.name is None
    np.testing.assert_array_equal(reopened, data)
    assert (reopened.x.values.tolist(), "".join(reopened.kind.values)) == ([0, 1, 2] * 2, "aabbcc")
    assert {"flag", "nested", "array"} <= set(reopened.attrs)


def test_images_are_stored_in_tiles(tmp_path):
    stack = xsync.simulate.vsdi(shape=(9, 10), n_trials=6, duration=0.32, rng=0)
    with tiny_blocks():
        stack.sync.save(tmp_path / "stack.zarr")
    frames = xsync.open_recording(tmp_path / "stack.zarr").frames
    assert frames.data.numblocks[:2] == (1, 1)
    assert min(frames.data.numblocks[2:]) > 1
    np.testing.assert_array_equal(frames, stack.frames)


@FORMATS
def test_replacing_needs_overwrite_and_may_read_the_old_store(name, spikes, tmp_path):
    path = tmp_path / name
    spikes.sync.save(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        spikes.sync.save(path)
    (xsync.open_recording(path) + 1).sync.save(path, overwrite=True)
    xr.testing.assert_equal(xsync.open_recording(path), spikes + 1)
    assert os.listdir(tmp_path) == [name]


@FORMATS
def test_a_store_replaced_while_it_is_open_opens_with_the_new_data(name, spikes, tmp_path):
    path, held = tmp_path / name, []
    for data in (spikes, spikes + 1, spikes.isel(trial=[2, 0]) + 2):
        data.sync.save(path, overwrite=True)
        held += [xsync.open_recording(path), xsync.open_recording(path)]
        for opened in held[-2:]:
            xr.testing.assert_identical(opened, data)


def test_what_is_not_a_store_is_never_replaced(spikes, tmp_path):
    (tmp_path / "thesis.txt").write_text("words")
    for path in (tmp_path, tmp_path / "thesis.txt"):
        with pytest.raises(FileExistsError, match="never replaced"):
            spikes.sync.save(path, overwrite=True)
        with pytest.raises(ValueError, match="complete Zarr or netCDF"):
            xsync.open_recording(path)
    assert (tmp_path / "thesis.txt").read_text() == "words"


@pytest.mark.parametrize("url", ["{}/store.zarr", "{}/store.nc", "memory://{}/store.zarr"])
def test_a_failed_save_leaves_the_old_store(url, spikes, tmp_path):
    url = url.format(tmp_path)
    with pytest.raises(OSError, match="No space"):
        failing(spikes).sync.save(url)
    with pytest.raises(FileNotFoundError):
        xsync.open_recording(url)
    spikes.sync.save(url)
    with pytest.raises(OSError, match="No space"):
        failing(spikes + 1).sync.save(url, overwrite=True)
    xr.testing.assert_identical(xsync.open_recording(url).compute(), spikes)
    (spikes + 2).sync.save(url, overwrite=True)
    xr.testing.assert_equal(xsync.open_recording(url), spikes + 2)


KILLED = """
import os, signal, sys, xsync
def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)
data = xsync.simulate.spikes(n_trials=4, duration=0.1, rng=1).spikes.chunk()
if sys.argv[2] == "writing":
    data = data.copy(data=data.data.map_blocks(die, meta=data.data._meta))
else:
    rename = os.replace
    os.replace = lambda a, b: die() if str(b) == sys.argv[1] else rename(a, b)
data.sync.save(sys.argv[1], overwrite=True)
"""


@pytest.mark.parametrize("moment", ["writing", "swapping"])
def test_a_killed_save_leaves_the_old_store(moment, spikes, tmp_path):
    path = tmp_path.resolve() / "store.zarr"
    spikes.sync.save(path)
    assert (
        subprocess.run([sys.executable, "-c", KILLED, path, moment]).returncode == -signal.SIGKILL
    )
    xr.testing.assert_identical(xsync.open_recording(path).compute(), spikes)
    (partial,) = tmp_path.glob(".*partial*")
    with pytest.raises(ValueError, match="did not finish"):
        xsync.open_recording(partial)
    if moment == "writing":
        with pytest.raises(FileNotFoundError):
            xr.open_zarr(partial, consolidated=False)
    (spikes + 1).sync.save(path, overwrite=True)
    xr.testing.assert_equal(xsync.open_recording(path), spikes + 1)


def test_a_later_format_is_refused(tmp_path):
    xr.Dataset(attrs={"xsync_format_version": 3}).to_zarr(tmp_path / "new.zarr")
    with pytest.raises(ValueError, match="upgrade"):
        xsync.open_recording(tmp_path / "new.zarr")


def test_transposed_text_keeps_its_order(tmp_path):
    text = xr.DataArray(np.array([list("abc"), list("def")], object), dims=("y", "x")).T
    xr.Dataset({"label": text}, {"area": text}).sync.save(tmp_path / "text.zarr")
    reopened = xsync.open_recording(tmp_path / "text.zarr")
    assert reopened.label.values.tolist() == reopened.area.values.tolist() == text.values.tolist()
