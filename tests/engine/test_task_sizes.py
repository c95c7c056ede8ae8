"""Graphs built for a cluster, whose tasks are sent their inputs whole, give no task the stack."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.sizeof import sizeof

import xsync
from tests.contract import assert_close

BLOCK = 2**14
SLIDING = {"transform": xsync.Fourier(window=0.16, step=0.08), "band": (7, 14)}


@pytest.fixture(scope="module")
def stack():
    """Twenty-four blocks, with a lost trial, dead pixels, and pixels that lack samples."""
    random = np.random.default_rng(0)
    values = random.standard_normal((8, 48, 16, 16)) + random.standard_normal((8, 48, 1, 1))
    values[5] = values[:, :, 0, :3] = values[2, :, 3, 3] = values[4, 30, 12, 7] = np.nan
    coords = {"time": np.arange(48) / 100, "y": np.arange(16), "x": np.arange(16)}
    data = xr.DataArray(values.astype("f4"), coords, ("trial", "time", "y", "x"), name="frames")
    return data.assign_coords(side=("trial", [0, 1] * 4))


def sent_to_tasks(analysis, data, block=BLOCK):
    """Return the result, the most bytes that a task takes, and the most that Dask overlooks."""
    with dask.config.set({"xsync.block-size": block}, scheduler="distributed"):
        lazy = analysis(data)
    sizes, taken, overlooked = {}, [0], [0]

    def note(key, result, graph, state, worker):
        sizes[key] = len(pickle.dumps(result))
        taken.append(sum(sizes.get(each, 0) for each in state["dependencies"][key]))
        overlooked.append(sizes[key] - 1.5 * sizeof(result))

    with Callback(posttask=note):
        return lazy.compute(scheduler="sync"), max(taken), max(overlooked)


def tiles(stack):
    # Tiles that are the results of tasks are counted; those that sit in the graph would not be.
    return stack.chunk(y=2, x=4) + 0


def regions(d):
    return {"top": d.y < 9, "bottom": d.y >= 7, "spot": (d.y == 3) & (d.x > 1) & (d.x < 5)}


ANALYSES = {
    "all others": lambda d: d.sync.mean_coherence(by="side", **SLIDING),
    "all others, whole trials": lambda d: d.sync.mean_coherence(
        xsync.Fourier(fmax=20), mask=d.x > 0
    ),
    "large seed": lambda d: d.sync.coherence(xsync.Fourier(), seed=d.y < 12),
    "regions": lambda d: d.sync.coherence(SLIDING["transform"], regions=regions(d), by="side"),
    "seed without a pool": lambda d: d.sync.imaginary_coherence(SLIDING["transform"], seed=d.y < 4),
    "pairs": lambda d: d.sync.coherence(
        xsync.Fourier(), pairs=[(site, (15, 15)) for site in np.ndindex(15, 16)]
    ),
}


@pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)
def test_no_task_takes_more_than_may_wait(stack, analysis):
    result, taken, overlooked = sent_to_tasks(analysis, tiles(stack))
    assert BLOCK / 2 < taken < 10 * BLOCK < stack.nbytes / 2
    assert overlooked < BLOCK
    assert_close(result, analysis(stack), 1e-5)


def test_sites_that_are_analysed_together_come_in_sections_of_frequencies():
    lfp = xsync.simulate.field_potentials(n_trials=12, n_channels=6, duration=0.5, rng=0)

    def analysis(data):
        return data.sync.coherence(xsync.Fourier(), seed=data.lfp[..., 5] ** 2, given=[0])

    result, taken, _ = sent_to_tasks(analysis, lfp.chunk(channel=1), block=2**13)
    assert taken < 10 * 2**13
    assert_close(result, analysis(lfp), 1e-4)


def test_a_long_recording_is_analysed_in_stretches():
    values = np.random.default_rng(0).standard_normal((3, 16_000, 2))
    lfp = xsync.from_array(values, sampling_rate=100)

    def analysis(data):
        return data.sync.coherence(xsync.Fourier(window=1, step=1), band=(7, 14))

    result, taken, _ = sent_to_tasks(analysis, lfp.chunk(time=200) + 0)
    assert taken < 10 * BLOCK < values.nbytes / 4
    assert_close(result, analysis(lfp), 1e-6)
