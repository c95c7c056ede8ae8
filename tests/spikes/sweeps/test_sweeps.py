"""Pair measures from events, and from long trials in pieces, against the route of whole trials."""

import dask
import numpy as np
import pytest
import xarray as xr

import xsync
from xsync.engine.events import array as event_array
from xsync.engine.graphs import features
from xsync.engine.graphs.sweep_graph import SweepPlan

NORMALISATIONS = ("none", "count", "geometric", "coefficient")
LAYOUTS = {
    "all": {},
    "listed": {"pairs": [(5, 1), (2, 2), (1, 5), (0, 8)]},
    "each with itself": {"pairs": [(u, u) for u in range(9)]},
    "seed": {"seed": [1, 4]},
    "regions": {"regions": {"x": [0, 1, 2], "y": [2, 5, 8], "silent": [8]}},
}
MEASURES = {
    "raw": lambda d, **k: d.sync.ccg(0.012, correction="none", **k),
    "demeaned": lambda d, **k: d.sync.ccg(0.012, correction="none", normalize="coefficient", **k),
    "jittered": lambda d, **k: d.sync.ccg(
        0.012, correction="interval_jitter", jitter_window=0.007, normalize="coefficient", **k
    ),
    "sttc": lambda d, **k: d.sync.sttc([0, 0.002, 0.03], **k),
    "coincidences": lambda d, **k: d.sync.coincidences_per_spike([0, 0.004], per="a", **k),
}


def spikes(n_trials, duration, lazy=True):
    """Nine units, of which the last is silent, with some spikes twice in a bin."""
    rng = np.random.default_rng(n_trials)
    size = int(300 * n_trials * duration)
    times, units = rng.uniform(0, n_trials * duration, size), rng.integers(0, 8, size)
    data = xsync.from_spike_times(
        np.r_[times, times[::9], times[::4] + 0.003],
        np.r_[units, units[::9], (units[::4] + 1) % 8],
        onsets=np.arange(n_trials) * duration,
        epoch=(0, duration),
        bin_size=0.001,
        unit_labels=range(9),
        lazy=lazy,
    )
    trials = np.arange(n_trials)
    return data.spikes.assign_coords(side=("trial", trials % 2), block=("trial", trials // 6))


@pytest.fixture
def agree(monkeypatch):
    """Compare a measure of some data, in small pieces, with that of its counts taken whole."""

    def check(measure, data, **keywords):
        with monkeypatch.context() as patch:
            patch.setattr(SweepPlan, "if_faster", lambda *_: None)
            expected = measure(data.compute(), **keywords)
        with monkeypatch.context() as patch, dask.config.set({"xsync.block-size": 24_000}):
            patch.delattr(event_array, "_filled")
            patch.delattr(features.Tiling, "hold")
            found = measure(data, **keywords)
            assert (found.chunks is None) == (data.chunks is None)
            found = found.compute(scheduler="synchronous")
        assert found.attrs == expected.attrs
        assert np.isfinite(found).any()
        bare = [result.drop_vars("n_trials_used", errors="ignore") for result in (found, expected)]
        xr.testing.assert_allclose(*bare, rtol=1e-9, atol=1e-11)

    return check


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("measure", MEASURES)
def test_one_long_trial(agree, measure, layout):
    agree(MEASURES[measure], spikes(1, 4.003), **LAYOUTS[layout])


@pytest.mark.parametrize("normalize", NORMALISATIONS)
@pytest.mark.parametrize("correction", ["none", "interval_jitter", "shuffle", "psth", "jitter"])
def test_trials_in_groups_and_strata(agree, correction, normalize):
    settings = {"correction": correction, "normalize": normalize, "jitter_window": 0.01}
    agree(xsync.ccg, spikes(12, 0.304), max_lag=0.014, by="side", within="block", **settings)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("correction", ["shuffle", "jitter"])
def test_few_long_repeats(agree, correction, layout):
    agree(xsync.ccg, spikes(3, 1.21), max_lag=0.02, correction=correction, **LAYOUTS[layout])


@pytest.mark.parametrize("max_lag", [0, 0.049])
@pytest.mark.parametrize("correction", ["none", "interval_jitter", "shuffle", "jitter"])
def test_no_lag_and_every_lag(agree, correction, max_lag):
    settings = {"correction": correction, "normalize": "coefficient", "jitter_window": 0.03}
    agree(xsync.ccg, spikes(12, 0.05), max_lag=max_lag, pairs=[(0, 1), (1, 1), (0, 2)], **settings)


@pytest.mark.parametrize("measure", ["sttc", "coincidences"])
def test_nearness_in_strata(agree, measure):
    agree(MEASURES[measure], spikes(12, 0.304), within="block", by="side")


@pytest.mark.parametrize("chunks", [None, {"time": 450}, {"trial": 1, "time": 999, "unit": 4}])
@pytest.mark.parametrize("measure", MEASURES)
def test_dense_counts_with_fractions_and_missing_trials(agree, measure, chunks):
    data = spikes(3, 1.21, lazy=False) * 0.75
    data[0, 17, 2] = data[1, :, 4] = data[..., 6] = np.nan
    agree(MEASURES[measure], data.chunk(chunks) if chunks else data)


def test_dense_repeats(agree):
    agree(xsync.ccg, spikes(3, 1.21, lazy=False).chunk(time=500), max_lag=0.01)


@pytest.mark.parametrize("correction", ["none", "shuffle"])
def test_a_trial_outside_the_recording_is_left_out(agree, correction):
    whole = spikes(1, 4.003).isel(trial=0, drop=True)
    data = whole.sync.cut_trials([0.1, 0.3, 1, 2.5, 9], epoch=(0, 0.5), incomplete="pad")
    agree(xsync.ccg, data, max_lag=0.01, correction=correction)


def test_selected_units_and_times(agree):
    data = spikes(1, 4.003).sel(time=slice(0.51, 3.3), unit=[7, 2, 3]).isel(trial=0)
    agree(MEASURES["jittered"], data)


def test_long_dense_trials_are_checked():
    data = spikes(2, 1.21, lazy=False).astype(float)
    with dask.config.set({"xsync.block-size": 24_000}):
        with pytest.raises(ValueError, match="non-negative"):
            (-data).sync.sttc()
        data[1, 1000:] = np.nan
        with pytest.raises(ValueError, match=r"All trials cover 0.0 to 0.999"):
            data.chunk(time=300).sync.sttc().compute()


def test_an_hour_of_short_bins_counts_exactly():
    ticks = np.random.default_rng(0).integers(0, 36_000_000, (2, 20_000))
    ticks[1, :500] = ticks[0, :500] + 13
    data = xsync.from_spike_times(
        list((ticks + 0.5) / 1e4), epoch=(0, 3600), bin_size=1e-4, lazy=True
    )
    found = data.sync.ccg(0.002, correction="none", normalize="count")
    later = np.sort(ticks[1])
    edges = [np.searchsorted(later, ticks[0] + lag).sum() for lag in range(-20, 22)]
    np.testing.assert_array_equal(found[0], np.diff(edges))


def test_one_trial_without_arguments_names_the_correction():
    with pytest.raises(ValueError, match="correction='interval_jitter'"):
        spikes(1, 4.003).sync.ccg()


def test_a_stretch_without_any_spike():
    data = xsync.from_spike_times([[9.0], [9.001]], epoch=(0, 10), bin_size=0.001, lazy=True)
    for quiet in (data.sel(time=slice(5)), data.sel(time=slice(5)).compute()):
        with dask.config.set({"xsync.block-size": 24_000}):
            assert not quiet.sync.ccg(correction="interval_jitter", normalize="count").any()
            for measure in (xsync.sttc, xsync.jitter_test):
                with pytest.warns(xsync.AssumptionWarning, match="no spike"):
                    measure(quiet).compute()
