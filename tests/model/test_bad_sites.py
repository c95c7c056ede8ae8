import numpy as np
import pytest

import xsync
from tests.contract import assert_close, forbid_computing

BAND = {"band": (20, 40)}


@pytest.fixture
def lfp():
    data = xsync.simulate.field_potentials(
        n_channels=5, n_trials=12, duration=0.5, sampling_rate=200, coherence=0.5, rng=0
    ).lfp
    return data.assign_coords(
        channel=list("abcde"),
        area=("channel", ["V1", "V1", "V2", "V2", "MT"]),
        bad=("channel", [False, True, False, False, True]),
    )


def good(data):
    return data.sel(channel=~data.bad).drop_vars("bad")


@pytest.mark.parametrize("measure", [xsync.coherence, xsync.wpli, xsync.ccg])
@pytest.mark.parametrize("sites", [{}, {"regions": "area"}])
def test_pairs_and_regions_are_those_of_the_good_sites(lfp, measure, sites):
    result, expected = measure(lfp, **sites), measure(good(lfp), **sites)
    assert_close(result, expected)
    name = "region_b" if sites else "channel_b"
    assert result[name].values.tolist() == expected[name].values.tolist()


def test_a_map_is_nan_at_bad_sites_and_its_seed_lacks_them(lfp):
    with forbid_computing():
        result = lfp.chunk().sync.coherency(seed=lfp.area == "V1", **BAND)
    assert_close(result.sel(channel=~lfp.bad), good(lfp).sync.coherency(seed=["a"], **BAND))
    assert result.sel(channel=lfp.bad).imag.isnull().all()
    hubs = lfp.sync.mean_coherence(**BAND)
    assert_close(hubs.dropna("channel"), good(lfp).sync.mean_coherence(**BAND))


def test_resampling_leaves_them_out(lfp):
    def test(data):
        return data.sync.shuffle_test(xsync.coherence, n_resamples=40, rng=0, **BAND).p_value

    assert_close(test(lfp), test(good(lfp)))


def test_naming_a_bad_site_is_answered_with_a_warning(lfp):
    plain = lfp.drop_vars("bad")
    for sites in ({"pairs": [("a", "b")]}, {"seed": ["b"]}):
        with pytest.warns(xsync.AssumptionWarning, match="channel 'b', marked bad.*drop_vars"):
            result = lfp.sync.coherence(**sites, **BAND)
        assert_close(result[:1], plain.sync.coherence(**sites, **BAND)[:1])
    with pytest.warns(xsync.AssumptionWarning, match="region 'x' lists channel 'b'.*left out"):
        result = lfp.sync.coherence(regions={"x": ["a", "b"], "y": ["c"]}, **BAND)
    assert_close(result, plain.sync.coherence(regions={"x": ["a"], "y": ["c"]}, **BAND))


def test_too_few_good_sites_are_refused(lfp):
    with pytest.raises(ValueError, match="bad channel 'e'.*drop_vars"):
        lfp.sync.coherence(seed=lfp.area == "MT")
    with pytest.raises(ValueError, match="at least 2 sites not marked bad"):
        lfp.sel(channel=["a", "b"]).sync.coherence()


def test_which_coordinates_mark_sites(lfp):
    assert lfp.drop_vars("bad").sync.coherence().sizes["pair"] == 10
    assert lfp.assign_coords(bad=lfp.bad * 1).sync.coherence().sizes["pair"] == 3
    for other in (("channel", list("vwxyz")), ("channel", np.arange(5)), ("trial", [True] * 12)):
        assert lfp.assign_coords(bad=other).sync.coherence().sizes["pair"] == 10


def test_results_of_single_sites_keep_them(lfp):
    for result in (lfp.sync.power(), lfp.sync.acg()):
        assert result.notnull().all()
        assert result.bad.values.tolist() == lfp.bad.values.tolist()


def test_a_bad_site_makes_no_trial_an_outlier(lfp):
    lfp[3, :, 1] += 1000
    assert not lfp.sync.outlier_trials(3).any()
    assert lfp.drop_vars("bad").sync.outlier_trials(3)[3]


def test_a_bad_pixel_is_not_smoothed_into_its_neighbours():
    frames = np.ones((2, 4, 4))
    frames[:, 1, 2] = 1000
    movie = xsync.from_array(frames, ("time", "y", "x"), sampling_rate=10).signal
    smooth = movie.assign_coords(bad=(("y", "x"), frames[0] > 1)).sync.smooth_pixels(1)
    np.testing.assert_allclose(smooth.values, np.where(frames > 1, np.nan, 1))


def test_spikes_with_fields(lfp):
    spikes = (lfp.drop_vars("bad")[..., :3] > 0.5).rename(channel="unit").rename("spikes")
    spikes = spikes.assign_coords(bad=("unit", [True, False, False]))
    clean = spikes[..., 1:].drop_vars("bad")
    for sites in ({}, {"regions": "area"}, {"seed": [True, True, True]}):
        result = lfp.sync.spike_field_coherence(spikes=spikes, **sites, **BAND)
        sites = {"seed": ["b", "c"]} if "seed" in sites else sites
        expected = good(lfp).sync.spike_field_coherence(spikes=clean, **sites, **BAND)
        assert_close(result.dropna(result.dims[0]).values, expected.values)
    with pytest.warns(xsync.AssumptionWarning, match="channel 'e', marked bad"):
        lfp.sync.spike_field_coherence(spikes=spikes, pairs=[("b", "e")])
