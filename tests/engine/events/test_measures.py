"""Measures give the same on events as on counts, and never fill the bins."""

import sys

import dask
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import xsync
from tests.contract import forbid_computing
from tests.engine.events.recordings import GAPS, both
from xsync.cli import main
from xsync.engine.events.events import Spikes
from xsync.model.time_labels import Grid

FEW = {"n_resamples": 39, "rng": 0}
MEASURES = {
    "psth": lambda x: x.sync.psth(),
    "wide psth": lambda x: x.T.sync.psth(0.007, by="side"),
    "psth of one train": lambda x: x[0, 3:, 1].sync.psth(0.025),
    "firing_rate": lambda x: x.sync.firing_rate(by="side"),
    "rate of one unit": lambda x: x[..., 2].sync.firing_rate(),
    "fano_factor": lambda x: x.sync.fano_factor(),
    "unit_inclusion": lambda x: x.sync.unit_inclusion("side", min_trials=6),
    "noise_correlation": lambda x: x.sync.noise_correlation(within="side"),
    "noise map": lambda x: x.sync.noise_correlation(seed=[1, 2], by="side"),
    "signal_correlation": lambda x: x.assign_coords(k=x.trial % 3).sync.signal_correlation("k"),
    "pair_rate": lambda x: x.sync.pair_rate(regions={"a": [0, 3], "b": [4]}),
    "jpsth": lambda x: x.sync.jpsth(0.025, pairs=[(3, 0)]),
    "bootstrap": lambda x: x.sync.bootstrap(xsync.noise_correlation, **FEW),
    "sum": lambda x: x.T.sum("time", skipna=False),
    "total": lambda x: x[:2, 40:, 1].sum(skipna=False),
}


@pytest.fixture
def unfilled(monkeypatch):
    def refuse(*_):
        raise AssertionError("bins or labels were filled in")

    monkeypatch.setattr(Spikes, "counts", refuse)
    monkeypatch.setattr(Grid, "values", property(refuse))


@pytest.mark.parametrize("gaps", [(), GAPS])
@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.usefixtures("unfilled")
def test_events_give_the_numbers_of_counts(name, gaps):
    with dask.config.set({"xsync.block-size": 4000}):
        lazy, dense = both(n_trials=14, gaps=gaps)
        with forbid_computing():
            result = MEASURES[name](lazy)
    result, expected = result.compute(), MEASURES[name](dense)
    expected = expected.drop_vars(set(expected.coords) - set(result.coords))
    xr.testing.assert_allclose(result, expected, rtol=1e-12)
    assert result.attrs == expected.attrs
    assert getattr(result, "dtype", None) == getattr(expected, "dtype", None)


@pytest.mark.parametrize("measure", [xsync.pair_rate, xsync.fano_factor])
def test_trials_of_different_lengths_are_refused_alike(measure):
    everyone, messages = [0, 1, 2, 3, 4], []
    gaps = [(everyone, 1, 50, 60), (everyone, 2, 0, 60), (everyone, 3, 0, 4), ([2], 3, 0, 9)]
    for data in both(gaps=gaps):
        with pytest.raises(ValueError, match="0.004 to 0.049") as error:
            measure(data).compute()
        messages.append(str(error.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize("pick", [{"unit": 3}, {"trial": 0}])
@pytest.mark.usefixtures("unfilled")
def test_a_raster_of_events_is_that_of_counts(pick):
    drawn = []
    with dask.config.set({"xsync.block-size": 1000}):
        for data in both(n_bins=250, gaps=GAPS):
            ax = Figure().subplots()
            (ticks,) = data.isel(pick).sync.plot(kind="raster", ax=ax)
            rate = ax.child_axes[0].patches[0].get_data()
            shade = ax.images[0].get_array().filled(0)
            drawn.append([ticks.get_segments(), rate.values, rate.edges, shade])
    for ours, theirs in zip(*drawn, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize(
    ("rate", "chunks"), [(1000, None), (400, {"time": 7}), (2500, {"site": 1})]
)
@pytest.mark.parametrize("options", [{"by": "side"}, {"pairs": [(4, 2), (0, 0), (4, 0)]}])
@pytest.mark.parametrize("long", [0, 2**15])
@pytest.mark.usefixtures("unfilled")
def test_triggered_averages_of_events(rate, chunks, options, long, monkeypatch):
    monkeypatch.setattr(sys.modules["xsync.coupling.spike_triggered_average"], "_LONG", long)
    lazy, dense = both(n_trials=3)
    values = np.random.default_rng(1).normal(size=(3, rate // 20, 3))
    values[0, 9, 2] = np.nan
    field = xsync.from_array(values, ("trial", "time", "site"), sampling_rate=rate, start=0.003)
    expected = dense.sync.spike_triggered_average(0.01, field=field, **options)
    with dask.config.set({"xsync.block-size": 4000}), forbid_computing():
        field = field.chunk(chunks) if chunks else field
        result = lazy.sync.spike_triggered_average(0.01, field=field, **options)
    assert result.dims == expected.dims
    np.testing.assert_allclose(result, expected, rtol=1e-9, atol=1e-12)


def test_work_that_needs_too_many_bins_at_once_is_refused():
    options = {"epoch": (0, 100_000), "bin_size": 1e-5, "lazy": True}
    day = xsync.from_spike_times([1.0, 2.0], [0, 1], **options)
    with pytest.raises(ValueError, match="window= in seconds"):
        day.sync.coherence()
    with pytest.raises(ValueError, match="Use wider bins"):
        day.sync.cut_segments(5).isel(trial=np.arange(400_000) % 20_000).sync.ppc(
            xsync.Fourier(), band=(5, 6)
        )


@pytest.mark.usefixtures("unfilled")
def test_a_night_is_analysed_without_its_bins(tmp_path, capsys):
    times = np.arange(3600) * 10.0
    options = {"epoch": (0, 36_000), "bin_size": 1e-4, "unit_labels": range(4), "lazy": True}
    xsync.from_spike_times(times, np.arange(3600) % 3, **options).sync.save(tmp_path / "a.zarr")
    night = xsync.open_recording(tmp_path / "a.zarr")
    rates = [1 / 30, 1 / 30, 1 / 30, 0]
    assert np.allclose(night.sync.firing_rate(), rates)
    assert np.allclose(night.sync.psth(60), rates)
    assert night.sync.psth().sel(time=10, unit=1) == 1e4
    assert night.spikes.sum() == 3600
    minutes = night.sync.cut_segments(60).sel(unit=[0, 1])
    assert (minutes.sync.fano_factor() == 0).all()
    assert np.allclose(minutes.sync.pair_rate(), 1 / 30)
    (ticks,) = night.sync.plot(ax=Figure().subplots())
    assert len(ticks.get_segments()) == 3600
    assert main(["info", str(tmp_path / "a.zarr")]) == 0
    printed = capsys.readouterr().out
    assert "3,600 spikes" in printed
    assert "1 site(s) are silent" in printed
