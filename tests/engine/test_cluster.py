"""The same numbers from worker processes as from threads."""

import os
import pickle
import signal

import cloudpickle
import dask
import pytest

import xsync
from tests.contract import assert_close, tiny_blocks

SLIDING = xsync.Fourier(window=0.16, step=0.08)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    stack = xsync.simulate.vsdi(shape=(12, 12), n_trials=12, duration=0.48, coherence=0.5, rng=0)
    xsync.simulate.spikes(n_trials=12, synchrony=0.2, rng=0).sync.save(folder / "spikes.zarr")
    stack.assign_coords(side=("trial", [0, 1] * 6)).to_zarr(folder / "stack.zarr")
    return [xsync.open_recording(folder / name) for name in ("spikes.zarr", "stack.zarr")]


def analyses(spikes, stack):
    options = {"transform": SLIDING, "band": (7, 14), "seed": stack.y < 2}
    few = {"n_resamples": 39, "rng": 0}
    with tiny_blocks():
        staged = stack.isel(y=slice(6)).sync.coherence(SLIDING, band=(7, 14), seed=[(0, 0)])
    return [
        spikes.sync.ccg(),
        staged,
        stack.sync.coherence(by="side", **options),
        stack.sync.compare(xsync.coherence, factor="side", between=(0, 1), **options, **few),
        spikes.sync.shuffle_test(xsync.ccg, adjust="cluster", **few),
        spikes.sync.bootstrap(lambda data: data.spikes.mean(["trial", "time"]), **few),
    ]


def test_workers_agree_with_threads(cluster, stores):
    results = cluster.gather(cluster.compute(analyses(*stores)))
    for result, expected in zip(results, analyses(*stores), strict=True):
        assert_close(result, expected.compute(), 1e-5)


def test_corrections_that_read_twice_agree_with_threads(cluster):
    stack = xsync.simulate.vsdi(shape=(16, 16), n_trials=4, duration=0.4, rng=0).frames.compute()
    stack = stack + 5000.0 * stack.patch
    tiles = stack.chunk(y=8, x=8) + 0
    for correct in (lambda data: data.sync.regress_out("global"), xsync.correct_motion):
        with dask.config.set({"xsync.block-size": "4KiB"}, scheduler="distributed"):
            lazy = correct(tiles)
        assert any(layer.startswith("apart-") for layer in lazy.data.dask.layers)
        assert_close(cluster.compute(lazy).result(), correct(stack), 1e-5)


def test_workers_with_a_cold_cache_agree_with_threads(stores, tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with (
        LocalCluster(n_workers=2, env={"NUMBA_CACHE_DIR": str(tmp_path)}, **options) as workers,
        Client(workers) as client,
    ):
        # One of spikes and one of a movie, since compiling is slow.
        results = client.gather(client.compute(analyses(*stores)[:2]))
    assert list(tmp_path.rglob("*.nbi"))
    for result, expected in zip(results, analyses(*stores)[:2], strict=True):
        assert_close(result, expected.compute(), 1e-5)


def test_workers_save_to_a_store(cluster, stores, tmp_path):
    result = analyses(*stores)[2]
    with dask.config.set(scheduler=cluster):
        result.sync.save(f"file://{tmp_path}/result.zarr")
    assert_close(xsync.open_recording(tmp_path / "result.zarr"), result, 1e-6)


def test_whole_trials_become_tiles_while_a_client_is_the_default(cluster, tmp_path):
    stack = xsync.simulate.vsdi(shape=(10, 10), n_trials=24, duration=0.16, rng=0).frames.compute()
    with cluster.as_current(), dask.config.set({"xsync.block-size": "16KiB"}, scheduler=cluster):
        by_trial = stack.chunk(trial=1)
        by_trial.sync.save(tmp_path / "ours.zarr")
        tiles = by_trial.data.rechunk((-1, -1, 5, 5), method="p2p")
        stack.copy(data=tiles).sync.save(tmp_path / "peer-to-peer.zarr")
    for name in ("ours.zarr", "peer-to-peer.zarr"):
        assert xsync.open_recording(tmp_path / name).equals(stack)


def test_a_killed_worker_changes_nothing(cluster, stores, tmp_path):
    stack, marker = stores[1], tmp_path / "killed"

    def die_once(block, block_id=None):
        if block_id[0] == 9 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    values = stack.frames.data
    risky = stack.frames.copy(data=values.map_blocks(die_once, meta=values._meta))
    with tiny_blocks():
        result = risky.sync.coherence(SLIDING, band=(7, 14), seed=stack.y < 2)
    assert_close(
        cluster.compute(result).result(),
        stack.sync.coherence(SLIDING, band=(7, 14), seed=stack.y < 2),
        1e-5,
    )
    assert marker.exists()
    cluster.wait_for_workers(2)


def test_graphs_carry_no_data_and_no_open_files(tmp_path):
    stack = xsync.simulate.vsdi(shape=(64, 64), n_trials=20, rng=0)
    stack.assign_coords(side=("trial", [0, 1] * 10)).sync.save(tmp_path / "stack.zarr")
    stack = xsync.open_recording(tmp_path / "stack.zarr")
    options = {"transform": SLIDING, "band": (7, 14), "seed": stack.patch == 1}
    for result in (
        stack.sync.coherence(**options),
        stack.sync.compare(xsync.coherence, factor="side", between=(0, 1), **options).p_value,
    ):
        graph = cloudpickle.dumps(result.data)
        assert len(graph) < stack.nbytes / 100
        assert pickle.loads(graph).shape == result.shape
