"""Where a save goes, and what it leaves when it fails."""

import itertools
import os
import signal
import stat
import threading

import dask
import fsspec
import numpy as np
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import xsync

EVERYWHERE = pytest.mark.parametrize("url", ["{}/a.zarr", "{}/a.nc", "memory://{}/a.zarr"])
OLD = xsync.from_array(np.arange(80.0).reshape(4, 10, 2), sampling_rate=10)["signal"]


def mapped(function):
    values = (OLD + 1).rename(time="t").chunk(trial=1)
    return values.copy(data=values.data.map_blocks(function, meta=values.data._meta))


def listed(folder):
    return sorted([*os.listdir(folder), *fsspec.filesystem("memory").find(str(folder))])


@pytest.mark.parametrize("suffix", [".zarr", ".nc4"])
@pytest.mark.parametrize("name", ["m#3/a?b;c", "a::b %41*", "m.partial-12345678", "n" * 245])
def test_any_name_is_taken_as_it_is(name, suffix, tmp_path):
    for data in (OLD, OLD + 1):
        data.sync.save(tmp_path / (name + suffix), overwrite=True)
    assert xsync.open_recording(tmp_path / (name + suffix)).equals(OLD + 1)
    assert (tmp_path / (name + suffix)).is_file() == (suffix == ".nc4")
    assert len(listed(tmp_path)) == 1


@pytest.mark.parametrize("name", ["a.mat", "a.H5", "a.csv.gz", ".a.zarr.replaced"])
def test_the_name_of_something_else_is_refused(name, tmp_path):
    with pytest.raises(ValueError, match=name):
        OLD.sync.save(tmp_path / name)
    assert not listed(tmp_path)


@EVERYWHERE
def test_a_store_that_appears_meanwhile_stays(url, tmp_path):
    url, first = url.format(tmp_path), itertools.count()

    def meanwhile(block):
        if not next(first):
            OLD.sync.save(url)
        return block

    with pytest.raises(FileExistsError, match="overwrite=True"):
        mapped(meanwhile).sync.save(url)
    assert xsync.open_recording(url).equals(OLD)
    assert not any("partial" in name for name in listed(tmp_path))


@EVERYWHERE
def test_a_task_that_outlives_a_failure_leaves_nothing(url, tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    calls, failed = itertools.count(), threading.Event()

    def read(block):
        if next(calls):
            raise OSError("unreadable")
        failed.wait(30)
        return block

    with ThreadPoolExecutor(2) as pool, dask.config.set(pool=pool):
        with pytest.raises(OSError, match="unreadable"):
            mapped(read).sync.save(url.format(tmp_path / "new" / "folders"))
        failed.set()
    assert not listed(tmp_path)


@pytest.mark.parametrize("moment", [2, 9, 12])
def test_a_copy_that_fails_during_the_swap_changes_nothing(moment, tmp_path, monkeypatch):
    OLD.sync.save(url := f"memory://{tmp_path}/a.zarr")
    before, calls, copy = listed(tmp_path), itertools.count(), MemoryFileSystem.cp_file

    def flaky(*arguments):
        if next(calls) == moment:
            raise OSError("connection lost")
        copy(*arguments)

    monkeypatch.setattr(MemoryFileSystem, "cp_file", flaky)
    with pytest.raises(OSError, match="connection lost"):
        (OLD + 1).sync.save(url, overwrite=True)
    assert listed(tmp_path) == before
    assert xsync.open_recording(url).equals(OLD)


def test_a_save_checks_that_its_chunks_arrived(tmp_path, monkeypatch):
    write = MemoryFileSystem.pipe_file
    monkeypatch.setattr(
        MemoryFileSystem,
        "pipe_file",
        lambda fs, path, value: "signal/c" in path or write(fs, path, value),
    )
    with pytest.raises(OSError, match="all workers share"):
        OLD.sync.save(f"memory://{tmp_path}/a.zarr")
    assert not listed(tmp_path)


def test_workers_that_see_other_files_fail_the_save(cluster, tmp_path):
    with dask.config.set(scheduler=cluster), pytest.raises(OSError, match="all workers share"):
        OLD.chunk().sync.save(f"memory://{tmp_path}/a.zarr")
    assert not listed(tmp_path)


@pytest.mark.skipif(os.name == "nt", reason="modes are POSIX")
@pytest.mark.parametrize("name", ["a.zarr", "a.nc", "a.csv"])
@pytest.mark.parametrize("folders", [0o700, 0o2770, 0o555])
def test_a_replaced_store_keeps_its_permissions(name, folders, tmp_path):
    def modes():
        return {path: stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*")}

    OLD.sync.save(tmp_path / name)
    for path in modes():
        path.chmod(folders if path.is_dir() else folders & 0o666)
    before = modes()
    (OLD + 1).sync.save(tmp_path / name, overwrite=True)
    assert modes() == before


@pytest.mark.parametrize("action", ["save", "compute"])
def test_scratch_files_go_while_the_interrupt_is_still_held(action, tmp_path):
    calls, seen = itertools.count(), []

    def read(block):
        if next(calls) == 15:
            seen.extend(tmp_path.rglob("*.scratch"))
            signal.default_int_handler(signal.SIGINT, None)
        return block

    ones = dask.array.ones((20, 32, 8, 8), chunks=(1, -1, -1, -1))
    stack = xsync.from_array(ones.map_blocks(read, meta=ones._meta), sampling_rate=100)
    settings = {"temporary-directory": str(tmp_path), "xsync.block-size": "16KiB"}
    with dask.config.set(settings, scheduler="synchronous"):
        run = stack.sync.coherence(seed=[(0, 0)]).compute
        with pytest.raises(KeyboardInterrupt) as held:
            run() if action == "compute" else stack.sync.save(tmp_path / "a.zarr")
    assert held.value
    assert seen
    assert not list(tmp_path.rglob("*.scratch"))
