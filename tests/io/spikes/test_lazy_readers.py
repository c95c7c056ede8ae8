"""Every reader of spikes gives events, and the counts that it gives in memory."""

import numpy as np
import pytest
import xarray as xr

import xsync
from tests.engine.events.recordings import has_events
from xsync.cli import main

TIMES, UNITS = np.array([0.1, 0.25, 0.25, 1.3, 49.9]), np.array([3, 5, 3, 5, 5])


def phy(folder, **options):
    np.save(folder / "spike_times.npy", (TIMES * 30_000).round().astype("u8"))
    np.save(folder / "spike_clusters.npy", UNITS)
    return xsync.read_phy(folder, sampling_rate=30_000, **options)


def table(folder, **options):
    rows = "".join(f"{time},{unit}\n" for time, unit in zip(TIMES, UNITS, strict=True))
    (folder / "spikes.csv").write_text("time,unit\n" + rows)
    return xsync.read_spike_table(
        folder / "spikes.csv", bin_size=0.001, epoch=(0, 50), time_unit="s", **options
    )


def neo_trains(_, **options):
    import neo

    trains = [neo.SpikeTrain(TIMES[u == UNITS], units="s", t_stop=10 * u) for u in (3, 5)]
    return xsync.from_neo(trains, bin_size=0.001, **options)


@pytest.mark.parametrize("read", [phy, table, neo_trains])
def test_lazy_readers_give_events(read, tmp_path):
    lazy, dense = read(tmp_path, lazy=True), read(tmp_path)
    assert has_events(lazy)
    assert dense.spikes.chunks is None
    assert dense.spikes.sum() == 5
    assert dense.spikes.isnull().sum() == (20_000 if read is neo_trains else 0)
    xr.testing.assert_identical(lazy.compute(), dense)


def test_convert_writes_events(tmp_path, capsys):
    dense = phy(tmp_path)
    (tmp_path / "params.py").write_text("sample_rate = 30000.\n")
    assert main(["convert", str(tmp_path), str(tmp_path / "out.zarr")]) == 0
    assert "5 spikes" in capsys.readouterr().out
    stored = xsync.open_recording(tmp_path / "out.zarr")
    assert has_events(stored)
    xr.testing.assert_identical(stored.compute(), dense)
