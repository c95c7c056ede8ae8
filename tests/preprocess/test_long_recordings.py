"""Steps on one long recording that comes in pieces along time."""

import pickle

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from scipy import signal

import xsync
from tests.imaging.reading import counted
from xsync.engine.memory import scratch
from xsync.engine.memory.passes import read_apart

RATE = 100
# Each step, and how often it may read a chunk.
STEPS = {
    "bandpass": (lambda d: d.sync.bandpass((10, 30)), 1),
    "notch": (lambda d: d.sync.notch(25, width=8), 1),
    "downsample": (lambda d: d.sync.downsample(50), 1),
    "resample": (lambda d: d.sync.downsample(60), 1),
    "dff of the start": (lambda d: d.sync.dff((0.5, 2.5)), 1),
    "dff of the whole": (lambda d: d.sync.dff(), 2),
    "running dff": (lambda d: d.sync.dff(window=3), 1),
    "bleaching": (lambda d: d.sync.remove_bleaching((1, 39)), 2),
    "smoothing": (lambda d: d.sync.smooth_pixels(1), 1),
    "interpolation": (lambda d: d.sync.interpolate_frames([(1.9, 4.1), (4.11, 4.2)]), 1),
    "spikes": (
        lambda d: d.sync.detect_spikes(band=(10, 40), threshold=2, dead_time=0.02).spikes,
        2,
    ),
    "trials": (lambda d: d.sync.cut_trials([30, 2, 17.5, 9, 33], epoch=(-1, 2)), 1),
    "segments": (lambda d: d.sync.cut_segments(2, step=1), 1),
    "chain": (lambda d: d.sync.lowpass(30).sync.dff().sync.downsample(50), 2),
}


def movie(seconds=40, dtype=float):
    values = np.random.default_rng(0).normal(2000, 30, (seconds * RATE, 4, 4))
    values -= np.linspace(0, 200, len(values))[:, None, None]
    return xsync.from_array(values.astype(dtype), ("time", "y", "x"), sampling_rate=RATE).signal


@pytest.fixture
def small_memory(monkeypatch):
    """Make the movie too large for memory, and forbid scratch files."""
    monkeypatch.delattr(scratch._Folder, "current")
    with dask.config.set({"xsync.block-size": "24kiB"}, scheduler="synchronous"):
        yield


@pytest.mark.parametrize("chunks", [{"time": 100}, {"time": 171, "y": 3}], ids=["frames", "uneven"])
@pytest.mark.parametrize("name", STEPS)
def test_pieces_give_the_numbers_of_the_whole(name, chunks, request):
    (step, passes), data = STEPS[name], movie()
    data[[199, 1200, 2999], 1, 1] = data[700:1100, 2, 0] = data[:, 3, 3] = np.nan
    expected = step(data)
    request.getfixturevalue("small_memory")
    lazy, reads = counted(data.chunk(chunks))
    result = step(lazy)
    assert not reads
    scale = float(abs(expected).max())
    xr.testing.assert_allclose(result.compute(), expected, rtol=0, atol=1e-11 * scale)
    assert max(map(reads.count, reads)) <= passes
    assert np.isfinite(expected.isel(y=1, x=1)).mean() > 0.95


class Held(Callback):
    most = 0

    def _posttask(self, key, result, graph, state, worker):
        self.most = max(self.most, sum(getattr(v, "nbytes", 0) for v in state["cache"].values()))


class Nowhere:
    def __setitem__(self, index, values):
        pass


@pytest.mark.parametrize("name", ["bandpass", "dff of the whole", "chain", "segments"])
def test_little_of_a_long_recording_is_held(name, small_memory):
    data = movie(300)
    result = STEPS[name][0](counted(data.chunk(time=150))[0] + 0)
    with Held() as held:
        da.store(result.data, Nowhere(), lock=False)
    # Dask counts the chunks that the test holds in memory, too.
    assert held.most - data.nbytes < 0.2 * data.nbytes


def test_trials_in_any_order_do_not_wait_for_each_other(small_memory):
    onsets = np.random.default_rng(0).permutation(390) / 10
    cut = movie().chunk(time=100).sync.cut_trials
    assert cut(onsets, epoch=(0, 0.1)).chunksizes["trial"][0] == 1
    assert cut(np.sort(onsets), epoch=(0, 0.1)).chunksizes["trial"][0] > 10


def test_counts_are_filtered_as_by_scipy(small_memory):
    data = movie(160, np.uint16)
    sos = signal.butter(4, (2, 20), "bandpass", fs=RATE, output="sos")
    expected = signal.sosfiltfilt(sos, data.values.astype(float), axis=0)
    result = data.chunk(time=500).sync.bandpass((2, 20))
    np.testing.assert_allclose(result, expected, rtol=0, atol=1e-5)


def test_a_filter_that_outlasts_memory_still_gives_its_numbers():
    data = movie(160)
    with dask.config.set({"xsync.block-size": "8kiB"}):
        result = data.chunk(time=100).sync.highpass(1).compute()
    xr.testing.assert_allclose(result, data.sync.highpass(1), rtol=0, atol=1e-9)


@pytest.mark.parametrize("pieces", [False, True])
def test_dff_of_a_resting_movie(pieces, request):
    data = movie(80, np.uint16)
    data[:, 0, 0], data[:, 0, 1], data[5000, 0, 2], data[:7000, 0, 3] = 0, 4095, 65535, 1023
    values = data.where(data < 65535)
    inside = np.arange(16).reshape(4, 4) != 9
    if pieces:
        request.getfixturevalue("small_memory")
        data = data.chunk(time=300)
    whole = (values / values.mean("time") - 1).where(inside)
    running = values / values.rolling(time=201, center=True, min_periods=1).mean() - 1
    whole[:, 0, 1] = running[:, 0, 1] = running[:6900, 0, 3] = np.nan
    np.testing.assert_allclose(data.sync.dff(mask=inside), whole, atol=1e-7)
    result = data.sync.dff(window=2, mask=inside)
    np.testing.assert_allclose(result, running.where(inside), atol=1e-7)
    assert data.sync.dff((0, 30))[:, 0].isnull().sum("time").values.tolist() == [
        8000,
        8000,
        1,
        8000,
    ]


def test_dff_of_trials_needs_one_baseline():
    trials = movie().sync.cut_segments(4)
    with pytest.raises(ValueError, match="a baseline for 10 trials"):
        trials.sync.dff()
    with pytest.raises(ValueError, match="baseline or window"):
        trials.sync.dff((0, 1), window=1)


def test_an_array_read_apart_shares_no_task(tmp_path):
    values = np.arange(600.0).reshape(60, 10)
    stored = da.from_array(values, (7, 4)).to_zarr(tmp_path / "a.zarr") or tmp_path / "a.zarr"
    for source in (da.from_array(values, (7, 4)), da.from_zarr(stored)):
        array, reads = counted(xr.DataArray(source))
        array = da.concatenate([array.data[3:50].rechunk((20, 3)) * 2, array.data[[55, 1]]])
        both = dask.compute(array, pickle.loads(cloudpickle.dumps(read_apart(array))))
        np.testing.assert_array_equal(*both)
        np.testing.assert_array_equal(read_apart(array.persist()), both[0])
        reads.clear()
        dask.compute(array, read_apart(array))
        assert set(map(reads.count, reads)) == {2}
