import copy
import pickle
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xsync
from tests.engine.events.recordings import GAPS, both, has_events
from xsync.engine.events.events import events_of
from xsync.engine.memory.budget import Budget

KEEPING = {
    "time": lambda x: x.sel(time=slice(0.007, 0.04)),
    "one time": lambda x: x.sel(time=0.016),
    "mask of times": lambda x: x.sel(time=x.time > 0.02),
    "lists": lambda x: x.isel(trial=[3, 0, 0], unit=[4, 1, 3, 1]),
    "masks": lambda x: x.sel(trial=x.side == 0, unit=x.unit != 2),
    "reversed": lambda x: x.isel(trial=slice(None, None, -1), unit=slice(None, None, -2)),
    "one of each": lambda x: x.isel(trial=-1, unit=4),
    "transposed": lambda x: x.transpose("unit", "trial", "time").isel(trial=0, unit=[3, 0]),
    "expanded": lambda x: x.isel(trial=0).expand_dims("trial").isel(time=slice(5, 50)),
    "copied": lambda x: copy.deepcopy(x.copy()),
    "pickled": lambda x: pickle.loads(pickle.dumps(x[1:])),
    "cut": lambda x: x[0].sync.cut_trials([0.03, 0.01, 0.012], epoch=(-0.005, 0.02)),
    "padded": lambda x: x[:1, 5:40].sync.cut_trials(
        [0.035, 0.006, 0.2], epoch=(-0.005, 0.02), incomplete="pad"
    )[:, 2:],
    "segments": lambda x: x[3].T.sync.cut_segments(0.02, step=0.01),
    "equalized": lambda x: x[:3].sync.equalize_trials("side", rng=0),
}
OTHERS = {
    "stride": lambda x: x[:, ::3],
    "list of times": lambda x: x.isel(time=[5, 2]),
    "nothing": lambda x: x.isel(unit=[]),
    "one value": lambda x: x[0, 1, 2],
    "points": lambda x: x.isel(trial=xr.DataArray([0, 1]), unit=xr.DataArray([2, 0])),
    "arithmetic": lambda x: x * 2 + x,
    "joined": lambda x: xr.concat([x, x + 1], "trial"),
    "coarsened": lambda x: x.coarsen(time=5).sum(),
    "grouped": lambda x: x.groupby("side").sum(),
}


@pytest.mark.parametrize("gaps", [(), GAPS])
@pytest.mark.parametrize("name", [*KEEPING, *OTHERS])
def test_every_operation_gives_the_dense_counts(name, gaps):
    with dask.config.set({"xsync.block-size": 400}, scheduler="synchronous"):
        lazy, dense = map((KEEPING | OTHERS)[name], both(gaps=gaps))
        assert has_events(lazy) == (name in KEEPING)
        assert lazy.dtype == dense.dtype
        xr.testing.assert_identical(lazy.compute(), dense)


def test_events_are_a_dask_array(tmp_path):
    lazy, dense = both()
    assert isinstance(lazy.data, da.Array)
    chunked = lazy.chunk(time=7, unit=2)
    assert has_events(chunked)
    assert chunked.chunks == dense.chunk(time=7, unit=2).chunks
    assert chunked[:, 3:20].chunks == dense.chunk(time=7, unit=2)[:, 3:20].chunks
    mixed = xr.Dataset({"spikes": chunked, "other": dense.chunk()})
    assert dask.compute(mixed)[0].identical(mixed.compute())
    assert mixed.persist().spikes.equals(dense)
    mixed.to_zarr(tmp_path / "plain.zarr")
    assert xr.open_zarr(tmp_path / "plain.zarr").spikes.equals(dense)


def test_assigned_values_are_not_lost_to_the_events():
    lazy, dense = both()
    original = lazy.copy()
    for array in (lazy, dense):
        array[0, :, 1] = 9
    assert not has_events(lazy)
    assert lazy[:1].T.equals(dense[:1].T)
    assert pickle.loads(pickle.dumps(lazy)).equals(dense)
    assert original.equals(both()[1])


@pytest.mark.parametrize("block", [640, 6400, 2**20])
def test_blocks_give_each_spike_once_and_in_order(block):
    with dask.config.set({"xsync.block-size": block}):
        lazy, dense = (x[[2, 0, 3], 4:, [3, 1]] for x in both(gaps=GAPS))
        events, found = events_of(lazy.data), []
        blocks = events.blocks(Budget.current())
    missing = np.zeros((3, 2))
    for trials, bins in blocks:
        task = events.select(trials, bins).task(lambda spikes: spikes)
        spikes = dask.get({**events.inputs[0].dask, "read": task}, "read")
        found.append(np.c_[spikes.trial + trials.start, spikes.bin + bins.start, spikes.unit])
        missing[trials] += spikes.missing()[:, 0]
    rows, counts = np.concatenate(found).tolist(), dense.fillna(0).values.astype(int)
    assert [row[:2] for row in rows] == sorted(row[:2] for row in rows)
    assert sorted(rows) == np.repeat(np.argwhere(counts), counts[counts > 0], axis=0).tolist()
    assert np.array_equal(missing, dense.isnull().sum("time"))
    assert (len(blocks) > 1) == (block < 2**20)


def test_a_night_in_fine_bins_costs_only_its_spikes():
    both()[0].compute()
    times = np.arange(1, 4000) * 9.0
    tracemalloc.start()
    data = xsync.from_spike_times(
        times, np.arange(3999) % 500, epoch=(0, 36_000), bin_size=1e-4, lazy=True
    )
    assert "360000000" in repr(data) + repr(data.spikes)
    late = data.sel(time=slice(9, 35_000)).transpose().sel(unit=[7, 0]).copy(deep=True)
    trials = pickle.loads(pickle.dumps(late)).sync.cut_trials([72, 4509], epoch=(0, 0.01))
    assert trials.spikes.sel(time=0).values.tolist() == [[1, 0], [0, 1]]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6
