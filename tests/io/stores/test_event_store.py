import pickle

import cloudpickle
import dask
import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import forbid_computing
from tests.engine.events.recordings import GAPS, both, has_events
from xsync.io.stores import event_store

FORMATS = pytest.mark.parametrize("name", ["spikes.zarr", "spikes.nc"])
SELECTIONS = {
    "all": lambda x: x.to_dataset().assign(mean=x.mean("time")).assign_attrs(origin="test"),
    "reordered": lambda x: x[[3, 0, 0], 7:, [4, 3, 3]].T,
    "one train": lambda x: x[0, :, 1],
    "padded": lambda x: x[1].sync.cut_trials([0.05, 0], epoch=(-0.01, 0.02), incomplete="pad"),
    "no spike": lambda x: x[2:3],
}


@pytest.fixture
def as_events(monkeypatch):
    monkeypatch.setattr(event_store, "_FEW_BYTES", 0)
    with dask.config.set({"xsync.block-size": 6400}):
        yield


def hour(bin_size):
    rng = np.random.default_rng(0)
    times, units = rng.uniform(0, 3600, 200_000), rng.integers(0, 100, 200_000)
    return xsync.from_spike_times(times, units, epoch=(0, 3600), bin_size=bin_size, lazy=True)


@FORMATS
@pytest.mark.parametrize("selection", SELECTIONS)
@pytest.mark.usefixtures("as_events")
def test_events_come_back_as_they_were(selection, name, tmp_path):
    lazy, dense = map(SELECTIONS[selection], both(gaps=GAPS))
    lazy.sync.save(tmp_path / name)
    reopened = xsync.open_recording(tmp_path / name)
    assert has_events(reopened)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(reopened)).compute(), dense)


@FORMATS
def test_the_size_follows_the_spikes(name, tmp_path):
    data = hour(1e-4).sel(time=slice(0.16, None))
    data.sync.save(tmp_path / name)
    size = sum(file.stat().st_size for file in tmp_path.rglob("*") if file.is_file())
    assert size < 200_000 * (4 if name.endswith("zarr") else 9)
    with forbid_computing():
        reopened = xsync.open_recording(tmp_path / name)
    assert reopened.indexes["time"].grid == data.indexes["time"].grid
    late = {"time": slice(3599, None)}
    xr.testing.assert_identical(reopened.sel(late).compute(), data.sel(late).compute())


def test_few_counts_are_stored_as_plain_xarray_reads_them(tmp_path):
    lazy, dense = both()
    lazy.to_dataset().sync.save(tmp_path / "few.zarr")
    plain = xr.open_zarr(tmp_path / "few.zarr")
    assert plain.xsync_format_version == 1
    assert plain.spikes.equals(dense)


@pytest.mark.usefixtures("as_events")
def test_a_signal_beside_events_keeps_its_labels(tmp_path):
    lazy, dense = both()
    data = lazy.to_dataset().assign(lfp=dense.sum("unit") * 0.5)
    data.sync.save(tmp_path / "both.zarr")
    assert xr.open_zarr(tmp_path / "both.zarr").lfp.equals(data.lfp)
    assert xsync.open_recording(tmp_path / "both.zarr").identical(data)


@pytest.mark.parametrize("lost", ["places/c/1", "pages/c/0/0", "gaps/c/0/0", "groups/c/0"])
@pytest.mark.usefixtures("as_events")
def test_a_lost_chunk_is_an_error(lost, tmp_path):
    both(gaps=GAPS)[0].sync.save(tmp_path / "spikes.zarr")
    (tmp_path / f"spikes.zarr/spikes__{lost}").unlink()
    with pytest.raises((ValueError, OSError), match="spikes.zarr"):
        xsync.open_recording(tmp_path / "spikes.zarr").compute()


def test_tasks_carry_no_spikes_and_run_on_workers(cluster, tmp_path):
    data = hour(1e-3).spikes
    data.sync.save(tmp_path / "hour.zarr")
    graph = dict(data.data.dask)
    assert (
        max(len(cloudpickle.dumps(graph[key])) for key in graph if key[0] == data.data.name) < 3e3
    )
    reopened = xsync.open_recording(tmp_path / "hour.zarr")
    assert len(pickle.dumps(reopened)) < 50e3
    some = {"unit": [7, 3], "time": slice(2000, 2500)}
    for source in (data, reopened):
        assert cluster.compute(source.sel(some)).result().equals(data.sel(some))
