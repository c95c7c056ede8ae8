"""What keeps a stack larger than memory out of it: staging, waiting on disk, and reading little."""

import gc
import os
import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given, settings
from hypothesis import strategies as st

import xsync
from tests.contract import assert_close, uneven_chunks
from tests.imaging.reading import counted
from xsync.engine.memory import scratch as scratch_files
from xsync.engine.memory import tiles
from xsync.engine.memory.budget import Budget

SLIDING = xsync.Fourier(window=0.16, step=0.08, taper="hamming")


@pytest.fixture(scope="module")
def frames():
    stack = xsync.simulate.collinear(shape=(12, 12), n_trials=6, epoch=(-0.2, 0.2), rng=0)
    return stack.frames.compute()


@pytest.fixture
def scratch(tmp_path):
    with dask.config.set(temporary_directory=str(tmp_path)):
        yield tmp_path


def small_blocks():
    """Make the frames too large for memory."""
    return dask.config.set({"xsync.block-size": "18kiB"})


def seed_map(frames, **options):
    clean = frames.sync.dff((-0.2, 0)).sync.subtract_blank()
    return clean.sync.coherence(SLIDING, band=(7, 14), seed=clean.y < 2, **options)


@pytest.mark.parametrize(
    ("most_pieces", "block"),
    [(1, 8), (tiles.MOST_PIECES, 8), (tiles.MOST_PIECES, 160)],
    ids=["two steps", "one step", "merging"],
)
@settings(max_examples=15)
@given(drawn=st.data())
def test_staging_moves_every_value_to_its_place(most_pieces, block, drawn):
    sizes = dict(enumerate((7, 5, 6, 4)))
    values = np.arange(840, dtype=">u2").reshape(7, 5, 6, 4)
    old, new = (tuple(uneven_chunks(drawn.draw, sizes).values()) for _ in range(2))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiles, "MOST_PIECES", most_pieces)
        result = tiles.rechunk(da.from_array(values, old), new, Budget(block, cluster=False))
    assert result.chunks == new
    np.testing.assert_array_equal(result.compute(scheduler="synchronous"), values)


@settings(max_examples=200)
@given(st.integers(1, 600), st.integers(1, 600), st.floats(1, 1e5))
def test_tiles_fit_and_can_be_binned(height, width, n_sites):
    tile = tiles.tile_shape((height, width), n_sites)
    assert min(n_sites, height * width) / 4 <= tile[0] * tile[1] <= n_sites + 1e-3
    for side, whole in zip(tile, (height, width), strict=True):
        assert side == whole or (side < whole and (side % 4 == 0 or side <= 2))


def test_many_small_pieces_travel_in_two_steps(monkeypatch):
    values, written = np.arange(64 * 64.0).reshape(64, 64), []
    write = tiles._write_pieces
    monkeypatch.setattr(tiles, "MOST_PIECES", 32)
    monkeypatch.setattr(
        tiles, "_write_pieces", lambda cuts, block: written.append(cuts) or write(cuts, block)
    )
    budget = Budget(values[0].nbytes, cluster=False)
    result = tiles.rechunk(da.from_array(values, (1, 64)), ((64,), (1,) * 64), budget)
    np.testing.assert_array_equal(result, values)
    assert sum(len(rows) * len(columns) for rows, columns in written) == 2 * 64 * 8


def test_counts_are_read_once_and_staged_as_counts(frames, scratch, monkeypatch):
    staged, write = [], tiles._write_pieces
    monkeypatch.setattr(
        tiles,
        "_write_pieces",
        lambda cuts, block: staged.append(block.nbytes) or write(cuts, block),
    )
    lazy, reads = counted(frames.chunk(trial=1))
    with small_blocks():
        result = seed_map(lazy, by="condition")
    assert_close(result.compute(), seed_map(frames, by="condition"), 1e-5)
    assert len(reads) == frames.sizes["trial"]
    assert sum(staged) == frames.nbytes
    assert not list(scratch.iterdir())


def test_an_assignment_after_a_step_is_not_lost_in_staging(frames):
    with small_blocks():
        lazy = frames.chunk(trial=1).sync.dff((-0.2, 0))
        lazy[3] = np.nan
        assert lazy.sync.subtract_blank()[3].isnull().all()


CHAINS = {
    "seed map": lambda d: seed_map(d, by="condition"),
    "binned": lambda d: seed_map((d - 100).coarsen(y=2, x=2).mean()),
    "smoothed": lambda d: d.sync.smooth_pixels(0.5).sync.reject_outliers().sync.subtract_evoked(),
    "cut by the user": lambda d: seed_map(d.astype("f4").chunk(y=8, x=8)),
    "blank apart": lambda d: (d[:6] / 2).chunk(y=12, x=12).sync.subtract_blank(d[6:] / 2),
    "all others": lambda d: d.sync.dff((-0.2, 0)).sync.mean_coherence(SLIDING, band=(7, 14)),
}


def share_held(chain):
    """The most that Dask holds between tasks, as a share of a stack of 65 blocks in float32."""
    labels = {"time": np.arange(-20, 12) / 100, "condition": ("trial", ["blank", "a", "b"] * 8)}
    noise = da.random.default_rng(0).integers(
        900, 1100, (24, 32, 48, 48), np.uint16, chunks=(1, -1, -1, -1)
    )
    held = []

    def look(key, result, graph, state, worker):
        held.append(sum(getattr(value, "nbytes", 0) for value in state["cache"].values()))

    with dask.config.set({"xsync.block-size": "106kiB"}), Callback(posttask=look):
        result = chain(xr.DataArray(noise, labels, ("trial", "time", "y", "x")))
        result.data.sum().compute(num_workers=2)
    return max(held) / (2 * noise.nbytes)


@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
def test_only_a_part_of_the_stack_is_ever_in_memory(chain):
    assert share_held(chain) < 0.25


def test_dask_by_itself_would_hold_the_stack():
    assert share_held(lambda d: (d - d.mean("trial")).chunk(trial=-1, y=6, x=6)) > 0.9


@pytest.mark.parametrize(
    ("chunks", "selection", "expected"),
    [
        ({"y": 4, "x": 4}, {"y": slice(0, 3), "x": slice(3, 7)}, [(0, 0, 0, 0), (0, 0, 0, 1)]),
        ({"time": 10}, {"time": slice(-0.2, 0.05)}, [(0, t, 0, 0) for t in range(3)]),
        ({"trial": 1}, {"trial": [0, 2, 3, 5]}, [(t, 0, 0, 0) for t in (0, 2, 3, 5)]),
    ],
    ids=["pixels", "times", "conditions"],
)
def test_a_selection_reads_only_its_chunks(frames, chunks, selection, expected):
    lazy, reads = counted(frames.chunk(chunks))
    with small_blocks():
        result = seed_map(lazy.sel(selection))
    assert not reads
    assert_close(result.compute(), seed_map(frames.sel(selection)), 1e-5)
    assert sorted(reads) == expected


def test_a_selection_from_a_store_needs_no_other_chunk_file(frames, tmp_path):
    with dask.config.set({"xsync.block-size": "48kiB"}):
        frames.sync.save(tmp_path / "tiled.zarr")
    files = sorted(path for path in (tmp_path / "tiled.zarr/frames/c").rglob("*") if path.is_file())
    for path in files[1:]:
        path.write_bytes(b"damaged")
    stack = xsync.open_recording(tmp_path / "tiled.zarr")
    assert_close(seed_map(stack[:, :, :3, :3]), seed_map(frames[:, :, :3, :3]), 1e-5)
    with pytest.raises(OSError, match="missing or cut short"):
        seed_map(stack).compute()


def test_looking_at_one_corrected_trial_reads_that_trial(frames):
    lazy, reads = counted(frames.chunk(trial=1))
    with small_blocks():
        lazy.sync.dff((-0.2, 0)).sync.remove_bleaching((-0.2, 0)).sync.smooth_pixels(1)[4].compute()
    assert reads == [(4, 0, 0, 0)]


def test_worker_processes_give_the_same(frames, cluster):
    def chain(data):
        clean = data.sync.dff((-0.2, 0)).sync.reject_outliers().sync.subtract_blank()
        return clean.sync.mean_coherence(SLIDING, band=(7, 14))

    with dask.config.set({"xsync.block-size": "30kiB"}):
        lazy = chain(frames.chunk(trial=3))
    assert_close(cluster.compute(lazy).result(), chain(frames), 1e-5)


def test_arrays_wait_in_memory_up_to_the_limit_and_then_on_disk(scratch):
    gc.collect()
    budget = Budget(500, cluster=False)
    held = [scratch_files.keep(budget, np.full(100, float(n))) for n in range(3)]
    assert [isinstance(item, scratch_files.Parked) for item in held] == [False, False, True]
    assert [item[...].sum() for item in held] == [0, 100, 200]
    held.clear()
    assert not list(scratch.iterdir())
    assert isinstance(scratch_files.keep(budget, np.zeros(250)), np.ndarray)


def test_a_failed_computation_leaves_no_scratch(frames, scratch):
    data = frames.astype(float)
    data[-1, 0, -1, -1] = np.inf
    with small_blocks(), pytest.raises(ValueError, match="infinite"):
        seed_map(data.chunk(trial=1)).compute(scheduler="synchronous")
    gc.collect()
    assert not list(scratch.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="folders cannot be locked")
def test_scratch_of_a_killed_process_is_removed_but_not_while_it_lives(scratch):
    script = (
        "import numpy, sys; from xsync.engine.memory.scratch import park; "
        "held = park(numpy.ones(9)); print(flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    settings = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(scratch)}
    with subprocess.Popen([sys.executable, "-c", script], env=settings, **pipes) as other:
        other.stdout.readline()
        scratch_files.park(np.ones(3))
        assert len(list(scratch.rglob("*.scratch"))) == 1
        other.kill()
    scratch_files.park(np.ones(3))
    assert not list(scratch.iterdir())
