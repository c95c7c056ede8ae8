"""A store that lacks values, or is no longer the one that was opened, gives no wrong number."""

import functools
import http.server
import os
import pickle
import shutil
import threading

import dask
import fsspec
import numpy as np
import pytest
import tifffile
import xarray as xr

import xsync
from xsync.cli import main

ZARR = ["{}/a.zarr", "memory://{}/a.zarr", "simplecache::memory://{}/a.zarr"]


@pytest.fixture(autouse=True)
def _several_chunks():
    with dask.config.set({"xsync.block-size": 3200}):
        yield


def signal(seed=0):
    """The first channel is all zeros, which Zarr would rather not write."""
    values = np.random.default_rng(seed).integers(1, 99, (4, 50, 3)) * [0, 1, 1]
    return xsync.from_array(values, sampling_rate=100)["signal"]


def file_of(url, key):
    return fsspec.core.url_to_fs(f"{url.split('::')[-1]}/{key}")


@pytest.mark.parametrize("url", ZARR)
@pytest.mark.parametrize("key", ["signal/c/0/0/0", "signal/c/0/0/2", "channel/c/0"])
@pytest.mark.parametrize("fault", ["lost", "cut"])
def test_a_missing_or_short_chunk_raises(url, key, fault, tmp_path):
    signal().sync.save(url := url.format(tmp_path))
    fs, path = file_of(url, key)
    fs.rm_file(path) if fault == "lost" else fs.pipe_file(path, fs.cat_file(path)[:-5])
    with pytest.raises(OSError, match=f"a.zarr, but its file {key} is missing or cut short"):
        xsync.open_recording(url).compute()


@pytest.mark.parametrize("url", [*ZARR, "filecache::file://{}/a.zarr"])
def test_lazy_data_refuses_the_values_of_a_new_store(url, tmp_path):
    signal().sync.save(url := url.format(tmp_path))
    old, held = xsync.open_recording(url), xsync.open_recording(url).persist()
    signal(1).sync.save(url, overwrite=True)
    new = xsync.open_recording(url)
    assert (new - held).equals(signal(1) - signal())
    if "cache" in url:
        assert pickle.loads(pickle.dumps(old)).equals(signal())
    else:
        with pytest.raises(OSError, match="replaced, changed or moved"):
            old.compute()


def test_lazy_data_outlasts_a_save_of_the_same_values(tmp_path):
    signal().sync.save(path := tmp_path / "a.zarr")
    labelled = xsync.open_recording(path).assign_coords(side=("trial", list("llrr")))
    labelled.sync.save(path, overwrite=True)
    np.testing.assert_array_equal(labelled, signal())


@pytest.mark.parametrize("writer", ["xsync", 2, 3])
@pytest.mark.parametrize("fate", ["moved", "replaced"])
def test_a_store_of_any_writer_is_missed_once_it_is_gone(writer, fate, tmp_path):
    def write(data, path):
        data.sync.save(path) if writer == "xsync" else data.to_zarr(path, zarr_format=writer)

    write(signal().to_dataset(), path := tmp_path / "a.zarr")
    opened = xsync.open_recording(path)
    path.rename(tmp_path / "b.zarr")
    if fate == "replaced":
        write(signal(1).to_dataset(), path)
    with pytest.raises(OSError, match="replaced, changed or moved"):
        opened.compute()


def test_netcdf_keeps_its_values_while_open_and_refuses_after(tmp_path):
    signal().sync.save(path := tmp_path / "a.nc")
    with xsync.open_recording(path) as old:
        signal(1).sync.save(path, overwrite=True)
        assert (xsync.open_recording(path) - old).equals(signal(1) - signal())
    with pytest.raises(OSError, match="replaced, changed or moved"):
        old.compute()


def test_netcdf_that_is_written_over_or_cut_short_raises(tmp_path):
    signal().sync.save(path := tmp_path / "a.nc")
    signal(1).astype("i4").drop_vars(["trial", "channel"]).to_netcdf(
        classic := tmp_path / "b.nc", format="NETCDF3_CLASSIC"
    )
    with xsync.open_recording(path) as old:
        os.truncate(path, path.stat().st_size - 800)
        with pytest.raises(OSError, match="replaced, changed or moved"):
            old.compute()
    os.truncate(classic, classic.stat().st_size - 800)
    for file in (path, classic):
        with pytest.raises((OSError, ValueError), match=file.name):
            xsync.open_recording(file)


def test_a_copy_that_mixes_two_versions_is_noticed(tmp_path):
    for seed in (0, 1):
        signal(seed).sync.save(tmp_path / f"{seed}.zarr")
    shutil.copy(tmp_path / "0.zarr/signal/c/0/0/1", tmp_path / "1.zarr/signal/c/0/0/1")
    with pytest.warns(UserWarning, match="not those that xsync saved"):
        xsync.open_recording(tmp_path / "1.zarr").compute()


def test_plain_xarray_may_copy_and_extend_a_store(tmp_path):
    signal().to_dataset().sync.save(path := tmp_path / "a.zarr")
    opened = xsync.open_recording(path)
    xr.open_zarr(path).to_zarr(tmp_path / "copy.zarr")
    assert not (tmp_path / "copy.zarr/signal/c/0/0/0").exists()
    assert xsync.open_recording(tmp_path / "copy.zarr").identical(opened)
    xr.Dataset({"zeros": (opened.signal * 0).variable}).to_zarr(path, mode="a")
    assert opened.signal.equals(signal())
    assert xsync.open_recording(path).zeros.equals(signal() * 0)


def test_info_tells_lost_chunks_from_those_that_may_be_empty(tmp_path, capsys):
    signal().sync.save(ours := tmp_path / "ours.zarr")
    xr.open_zarr(ours).to_zarr(plain := tmp_path / "plain.zarr")
    assert main(["info", "--check", str(ours)]) == 0
    assert "chunks of" not in capsys.readouterr().out
    assert main(["info", "--check", str(plain)]) == 0
    assert "1 of 3 chunks of signal have no file" in capsys.readouterr().out
    (ours / "signal/c/0/0/0").unlink()
    assert main(["info", "--check", str(ours)]) == 1
    assert "1 of 3 chunks of signal are missing" in capsys.readouterr().out


def test_a_store_on_a_web_server(tmp_path):
    pytest.importorskip("aiohttp")
    signal().sync.save(tmp_path / "a.zarr")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            opened = xsync.open_recording(f"http://127.0.0.1:{server.server_port}/a.zarr")
            assert opened.equals(signal())
            (tmp_path / "a.zarr/signal/c/0/0/1").unlink()
            with pytest.raises(OSError, match="missing or cut short"):
                opened.compute()
        finally:
            server.shutdown()


def test_a_reader_refuses_only_the_file_that_has_changed(tmp_path):
    frames = np.arange(2 * 5 * 6 * 7, dtype="u2").reshape(2, 5, 6, 7)
    for trial, values in enumerate(frames):
        tifffile.imwrite(tmp_path / f"{trial}.tif", values)
    stack = xsync.read_tiff(tmp_path, sampling_rate=10).frames
    tifffile.imwrite(tmp_path / "1.tif", frames[0])
    np.testing.assert_array_equal(stack[0], frames[0])
    with pytest.raises(OSError, match="1.tif as it was when it was opened"):
        stack.compute()
