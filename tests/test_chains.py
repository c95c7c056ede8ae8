"""One function's result, after ordinary xarray steps, as the input of another."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xsync
from tests.contract import assert_close

BAND = {"band": (20, 40)}
CONTRAST = {"factor": "side", "between": (0, 1)}
RESAMPLES = {"n_resamples": 39, "rng": 0}
TRIALS = {"side": np.arange(16) // 8, "direction": np.arange(16) % 8 * 45}


@pytest.fixture
def spikes():
    counts = np.random.default_rng(0).poisson(0.1, (16, 100, 3))
    dims = ["trial", "time", "unit"]
    return xsync.from_array(counts, dims, sampling_rate=500, trials=TRIALS, name="spikes").spikes


@pytest.fixture
def lfp():
    values = np.random.default_rng(1).normal(size=(16, 100, 3))
    return xsync.from_array(values, sampling_rate=500, trials=TRIALS).signal


def as_rates(spikes):
    return (spikes.rolling(time=3, min_periods=1).mean() * 500).assign_attrs(units="spikes/s")


@pytest.mark.parametrize("name", ["psth", "firing_rate", "pair_rate", "coincidences_per_spike"])
def test_a_psth_is_not_taken_for_counts(spikes, name):
    with pytest.raises(ValueError, match=f"counts in each bin for {name}.*'Hz'"):
        getattr(spikes.sync.psth().sync, name)()


def test_a_correlogram_of_rates_counts_no_coincidences(spikes):
    with pytest.raises(ValueError, match="normalize='coefficient'"):
        as_rates(spikes).sync.ccg()
    assert as_rates(spikes).sync.ccg(normalize="none").units == "(spikes/s)² per trial"


def test_rates_serve_where_the_scale_cancels(spikes):
    rates = as_rates(spikes)
    expected = np.corrcoef(rates.values.sum(axis=1).T)[np.triu_indices(3, 1)]
    np.testing.assert_allclose(rates.sync.noise_correlation(), expected, atol=1e-9)


def test_the_tuning_of_rates_is_in_their_own_units(spikes):
    rates = as_rates(spikes)
    response = rates.sync.tuning_curve("side").response.transpose("side", "time", "unit")
    np.testing.assert_allclose(response, rates.values.reshape(2, 8, 100, 3).mean(1), atol=1e-9)


def test_time_that_was_converted_but_kept_its_unit_is_noticed(lfp):
    milliseconds = lfp.assign_coords(time=("time", np.arange(100) * 2, {"units": "ms"}))
    assert milliseconds.sync.power().frequency.max() == 250
    with xr.set_options(keep_attrs=True):
        converted = milliseconds.assign_coords(time=milliseconds.time / 1000)
    with pytest.warns(UserWarning, match="units='ms'.*500000 Hz.*seconds already"):
        converted.sync.power()


def test_preferred_orientations_are_not_averaged_as_directions(spikes):
    preferred = spikes.sync.direction_tuning().preferred_orientation
    with pytest.raises(ValueError, match="period=180"):
        preferred.sync.circular_mean(dim="unit")
    angle = preferred.sync.circular_mean(dim="unit", period=180).angle
    assert angle % 180 == pytest.approx(stats.circmean(preferred.values, high=180))


def test_a_pair_of_two_recordings_is_not_picked_by_chance(spikes):
    joined = xr.concat([spikes[:8].sync.ccg(), spikes[8:].sync.ccg()], "pair", coords="minimal")
    for read in (lambda r: r.sync.pair(0, 1), lambda r: r.sync.pair(1, 0), xsync.to_matrix):
        with pytest.raises(ValueError, match=r"each pair once.*\(0, 1\) 2 times"):
            read(joined)


def test_recordings_with_other_pairs_are_not_read_as_one(spikes):
    first, second = spikes.sync.ccg(), spikes[..., ::-1].sync.ccg()
    joined = xr.concat([first, second], "day", join="outer", coords="different", compat="equals")
    for read in (lambda r: r.sync.pair(1, 0), xsync.to_matrix):
        with pytest.raises(ValueError, match="same pairs for every day"):
            read(joined)
    assert_close(joined.isel(day=1).sync.pair(0, 1), first.sync.pair(0, 1))


def test_a_matrix_keeps_site_facts_that_differ_between_recordings(lfp):
    depths = [[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]
    days = [lfp.assign_coords(depth=("channel", d)).sync.coherence(**BAND) for d in depths]
    square = xr.concat(days, "day", coords="different", compat="equals").sync.to_matrix()
    np.testing.assert_array_equal(square.depth_b.transpose("day", "channel_b"), depths)


def test_a_product_is_not_mirrored_as_its_symmetric_factor(spikes, lfp):
    with xr.set_options(keep_attrs=True):
        rate, ccg = spikes.sync.pair_rate(), spikes.sync.ccg(by="side")
        gated = (lfp.sync.coherence(**BAND) > 0) * lfp.sync.imaginary_coherence(**BAND)
        products, scaled = [rate * ccg, gated], ccg * rate
    if "reversal" in gated.attrs:
        pytest.skip("this xarray keeps the attributes of the left operand")
    for product in products:
        with pytest.raises(ValueError, match="mirror differently"):
            product.sync.pair(1, 0)
    expected = spikes.sync.ccg(by="side", pairs=[(1, 0)]).values[:, 0] * rate.values[0]
    np.testing.assert_allclose(scaled.sync.pair(1, 0), expected, atol=1e-9)


def test_stacked_variables_are_mirrored_only_if_they_mirror_alike(lfp):
    test = lfp.sync.shuffle_test(xsync.imaginary_coherence, **BAND, **RESAMPLES)
    with pytest.raises(ValueError, match="without a mirror image"):
        test.to_dataarray().sync.pair(1, 0)
    both = lfp.sync.connectivity(xsync.Multitaper(), ["coherence", "plv"], **BAND).to_dataarray()
    np.testing.assert_array_equal(both.sync.pair(1, 0), both.values[:, 0])


def test_the_tuning_of_a_pair_measure_mirrors_as_that_measure(spikes, lfp):
    def tuning(**pairs):
        ccg = spikes.sync.ccg(correction="none", by="direction", **pairs)
        return ccg.sync.correlogram_peak().height.sync.direction_tuning()

    xr.testing.assert_allclose(tuning().sync.pair(1, 0), tuning(pairs=[(1, 0)]).isel(pair=0))
    signed = lfp.sync.imaginary_coherence(by="direction", **BAND).sync.direction_tuning()
    with pytest.raises(ValueError, match=r"pairs=\[\(b, a\)\]"):
        signed.sync.pair(1, 0)


DATASETS = {
    "mann_whitney": lambda x: x.sync.mann_whitney(**CONTRAST),
    "signed_rank": lambda x: x.sync.signed_rank(adjust="fdr"),
    "auc": lambda x: x.sync.auc(adjust="fdr", **CONTRAST, **RESAMPLES),
    "latency": lambda x: x.sync.divergence_latency(adjust="none", **CONTRAST, **RESAMPLES),
    "shuffle_test": lambda x: x.sync.shuffle_test(xsync.coherence, adjust="fdr", **RESAMPLES),
    "tuning": lambda x: x.mean("time").sync.direction_tuning().sync.tuning_difference(),
    "remove_spikes": lambda x: x.sync.detect_spikes(
        threshold=2, band=None, dead_time=0.004
    ).sync.remove_spikes(epoch=(-0.002, 0.004)),
}


@pytest.mark.parametrize("name", DATASETS)
@pytest.mark.filterwarnings("ignore:Too few trials or resamples")
def test_dask_computes_a_dataset_whose_variables_feed_each_other(lfp, name):
    (found,) = dask.compute(DATASETS[name](lfp.chunk(channel=2)))
    xr.testing.assert_allclose(found, DATASETS[name](lfp))
