import itertools

import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import assert_close, forbid_computing

PAIRS = list(itertools.combinations(range(4), 2))
THERE = np.random.default_rng(0).random((24, 4)) > 0.2


def holed(data):
    data = data.assign_coords(side=("trial", np.resize(["l", "r"], 24)))
    data = data.assign_coords(area=(data.dims[-1], ["V1", "V1", "V2", "V2"]))
    return data.where(xr.DataArray(THERE, dims=("trial", data.dims[-1])))


@pytest.fixture
def lfp():
    return holed(xsync.simulate.field_potentials(n_trials=24, sampling_rate=200, rng=0).lfp)


@pytest.fixture
def spikes():
    return holed(xsync.simulate.spikes(n_trials=24, duration=0.3, rate=50, rng=0).spikes)


def shared(trials=slice(None), pairs=PAIRS):
    return [int((THERE[trials, a] & THERE[trials, b]).sum()) for a, b in pairs]


@pytest.mark.parametrize("name", ["ccg", "noise_correlation", "sttc", "coherence", "wpli"])
def test_each_pair_has_its_count(spikes, name):
    result = getattr(xsync, name)(spikes, by="side")
    assert result.n_trials_used.values.tolist() == [shared(slice(i, None, 2)) for i in (0, 1)]
    assert result.n_trials.values.tolist() == [12, 12]


def test_seeds_and_regions_get_the_mean_over_their_pairs(lfp):
    counts = np.reshape(shared(pairs=itertools.product(range(4), repeat=2)), (4, 4))
    assert_close(lfp.sync.coherence(seed=[0, 1]).n_trials_used, counts[:2].mean(axis=0))
    means = [counts[:2, :2].mean(), counts[:2, 2:].mean(), counts[2:, 2:].mean()]
    assert_close(lfp.sync.coherence(regions="area").n_trials_used, means)
    others = (counts.sum(axis=0) - counts.diagonal()) / 3
    assert_close(lfp.sync.mean_coherence().n_trials_used, others)
    assert lfp.sync.plv(pairs=[(3, 1)]).n_trials_used.values.tolist() == shared(pairs=[(1, 3)])


@pytest.mark.parametrize("name", ["power", "firing_rate", "fano_factor", "psth", "acg"])
def test_each_site_has_its_count(spikes, name):
    assert getattr(xsync, name)(spikes).n_trials_used.values.tolist() == THERE.sum(0).tolist()


def test_a_gap_costs_only_the_windows_that_hold_it(lfp):
    lfp = lfp.fillna(0.5)
    lfp[:5, 50, 0] = np.nan
    options = {"transform": xsync.Fourier(window=0.2, step=0.2), "pairs": [(0, 1), (1, 2)]}
    expected = [[24, 19, 24, 24, 24], [24] * 5]
    assert lfp.sync.coherence(**options).n_trials_used.values.tolist() == expected
    assert lfp.chunk(time=70).sync.count_trials(xsync.plv, **options).values.tolist() == expected
    wavelets = lfp.sync.plv(xsync.Morlet([30, 50], 3), pairs=[(0, 1)]).n_trials_used[0]
    assert wavelets[[0, 40, 50, 60, -1]].values.tolist() == [24, 19, 19, 19, 24]


def test_no_coordinate_is_added_where_every_value_has_all_trials(lfp):
    lfp = lfp.fillna(0.5)
    assert "n_trials_used" not in lfp.sync.coherence().coords
    assert "n_trials_used" not in lfp.where(lfp.channel > 0).sync.coherence(seed=[1]).coords


def test_spikes_with_fields(lfp):
    spikes = (lfp[..., :2] > 0.5).where(lfp[..., :2].notnull()).rename(channel="unit")
    counts = np.reshape(shared(pairs=itertools.product(range(2), range(4))), (2, 4))
    result = lfp.sync.spike_field_coherence(spikes=spikes.rename("spikes"))
    assert result.n_trials_used.values.tolist() == counts.ravel().tolist()
    result = lfp.sync.spike_triggered_average(spikes=spikes.rename("spikes"), seed=[0, 1])
    assert_close(result.n_trials_used, counts.mean(axis=0))


def test_resampling_keeps_the_counts(lfp):
    options = {"band": (20, 40), "n_resamples": 40, "rng": 0}
    assert lfp.sync.shuffle_test(xsync.ppc, **options).n_trials_used.values.tolist() == shared()
    result = lfp.sync.compare(xsync.ppc, factor="side", between=("r", "l"), **options)
    assert result.n_trials_used.values.tolist() == shared()


def test_lazy_results_subtract_without_computing_and_are_counted_on_request(lfp):
    for sites in ({}, {"seed": [0, 1]}, {"regions": "area"}):
        with forbid_computing():
            lazy = lfp.chunk(trial=5, channel=3)
            result = lazy.sync.coherence(by="side", **sites)
            assert (result.sel(side="l") - result.sel(side="r")).chunks
            counts = lazy.sync.count_trials(xsync.coherence, by="side", **sites)
        assert_close(counts, lfp.sync.coherence(by="side", **sites).n_trials_used)
    with pytest.raises(ValueError, match="pair measures"):
        lfp.sync.count_trials(xsync.power)


def test_results_save_subtract_and_plot(lfp, tmp_path):
    result = lfp.sync.coherence(by="side")
    for name in ("result.zarr", "result.nc"):
        result.sync.save(tmp_path / name)
        xr.testing.assert_identical(xsync.open_recording(tmp_path / name), result)
    assert "n_trials_used" not in (result.sel(side="l") - result.sel(side="r")).coords
    assert result.sync.pair(2, 0).n_trials_used.sum() == shared()[1]
    square = result.sync.to_matrix().n_trials_used.sum("side")
    assert square.values[2].tolist() == [shared()[1], shared()[3], 0, shared()[5]]
    assert result.sync.plot() is not None


def test_a_subject_who_lost_no_trial_combines_with_one_who_did(lfp):
    study = xsync.combine([data.sync.coherence() for data in (lfp, lfp.fillna(0.5))])
    assert study.n_trials_used.values.tolist() == [shared(), [24] * 6]


def test_counts_do_not_follow_a_selection_into_the_next_result(spikes):
    chosen = spikes.sel(unit=spikes.sync.firing_rate() > 0).fillna(0)
    assert not [name for name in chosen.sync.ccg().coords if name.startswith("n_trials_used")]
