"""A recording in chunks of time is read once, in order, and never copied to scratch files."""

from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest

import xsync
from tests.contract import assert_close
from xsync.engine.memory.scratch import Parked
from xsync.engine.streams import sum_graph
from xsync.transforms import observations

WINDOWS = xsync.Fourier(window=0.4, fmax=20)
SEED = [(1, 1), (6, 2)]
CALLS = {
    "seed": partial(xsync.coherence, transform=WINDOWS, over="time", seed=SEED),
    "pairs": partial(xsync.wpli, transform=WINDOWS, over="time", pairs=[SEED]),
    "regions": partial(xsync.correlation, regions={"a": SEED, "b": [(0, 0), (1, 1)]}),
    "trace": lambda movie: movie.sync.correlation(seed=movie[:, :, :2].mean(["y", "x"])),
    "power": partial(xsync.power, transform=WINDOWS, over="time"),
    "envelope": partial(xsync.envelope_correlation, band=(10, 30), over="time", seed=SEED),
    "sliding power": partial(xsync.power, transform=WINDOWS, band=(5, 10)),
    "sliding seed": partial(xsync.coherence, transform=xsync.Multitaper(2, 0.4), seed=SEED),
    "sliding trace": lambda movie: movie.sync.coherence(
        xsync.Multitaper(2, 0.4, 0.6), band=(5, 10), seed=movie[:, :, :2].mean(["y", "x"])
    ),
}


@pytest.fixture(scope="module")
def movie():
    counts = np.random.default_rng(0).normal(1000, 5, (1, 12_000, 8, 6))
    return xsync.from_array(counts, dims=("trial", "time", "y", "x"), sampling_rate=100).signal


@pytest.mark.parametrize("name", CALLS)
def test_read_once_in_order_without_scratch(movie, name, monkeypatch):
    monkeypatch.setattr(observations, "LONGEST_WHOLE", 1000)
    expected, order = CALLS[name](movie), []

    def read(block_id=None):
        order.append(block_id[1])
        return movie.values[:, 300 * block_id[1] :][:, :300]

    chunks = ((1,), (300,) * 40, (8,), (6,))
    lazy = movie.copy(data=da.map_blocks(read, chunks=chunks, meta=np.empty((0,) * 4)))
    monkeypatch.setattr(Parked, "__init__", lambda *_: pytest.fail("wrote a scratch file"))
    with dask.config.set({"xsync.block-size": "200kiB", "scheduler": "synchronous"}):
        assert_close(CALLS[name](lazy).compute(), expected)
    assert sorted(order) == list(range(40))
    if "sliding" not in name:
        # The chunks of one block come in any order.
        assert np.abs(np.array(order) - np.arange(40)).max() < 8


@pytest.mark.parametrize("name", list(CALLS)[:5])
def test_sums_too_large_to_hold_go_by_tiles_and_give_the_same(movie, name, monkeypatch):
    short = movie[:, :1500].where(movie.time[:1500] != 3)
    expected = CALLS[name](short)
    monkeypatch.setattr(sum_graph, "MOST_HELD", 0)
    assert_close(CALLS[name](short.chunk(time=400)), expected)
