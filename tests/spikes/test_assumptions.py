"""Short trials, few spikes, pooled stimuli and wrong signals. Warnings are errors here, so a
plain call shows that one stays quiet."""

import numpy as np
import pytest
import xarray as xr

import xsync
from tests.calibration import peaks, rate
from tests.contract import forbid_computing

POOLING = pytest.mark.parametrize(
    "name",
    [
        "noise_correlation",
        "rccg",
        "ccg",
        "acg",
        "jpsth",
        "synchrony_strength",
        "correlation_strength",
        "aligned_strength",
        "fano_factor",
    ],
)


@pytest.fixture(scope="module")
def tuned():
    """Three units that prefer the same stimulus, and coordinates that mean nothing to them."""
    rng = np.random.default_rng(0)
    stimulus = rng.permutation(np.repeat(["weak", "strong"], 20))
    means = np.where(stimulus == "weak", 0.02, 0.06)[:, None, None]
    labels = {
        "stimulus": stimulus,
        "hand": rng.integers(2, size=40),
        "onset": np.arange(40) * 1.5,
        "answer": rng.choice([0, 1, np.nan], 40),
    }
    counts = rng.poisson(means, (40, 250, 3))
    data = xsync.from_array(counts, ("trial", "time", "unit"), sampling_rate=1000, name="spikes")
    return data.assign_coords({name: ("trial", values) for name, values in labels.items()})


@POOLING
def test_pooled_stimuli_are_named_and_other_coordinates_are_not(tuned, name):
    measure = getattr(xsync, name)
    with pytest.warns(xsync.AssumptionWarning, match="='stimulus'"):
        pooled = measure(tuned)
    xr.testing.assert_identical(pooled, measure(tuned.drop_vars("stimulus")))
    measure(tuned, by="stimulus")


def test_lazy_input_warns_when_it_is_computed(tuned):
    for measure in (xsync.noise_correlation, xsync.fano_factor):
        with forbid_computing():
            lazy = measure(tuned.chunk(trial=7, unit=2))
        with pytest.warns(xsync.AssumptionWarning, match="'stimulus'"):
            found = lazy.compute()
        xr.testing.assert_allclose(found, measure(tuned.drop_vars("stimulus")))
        measure(tuned.chunk(trial=7), by="stimulus").compute()


def test_corrections_that_follow_the_rate_may_pool(tuned):
    for correction in ("none", "gain", "interval_jitter"):
        tuned.sync.ccg(0.01, correction=correction)
    tuned.sortby("stimulus").sync.ccg(0.01, correction="shift")
    with pytest.warns(xsync.AssumptionWarning, match="'stimulus'"):
        tuned.sync.ccg(0.01, correction="shift")


def test_a_compared_factor_is_not_pooled(tuned):
    options = {"measure": xsync.noise_correlation, "n_resamples": 200, "rng": 0}
    tuned.sync.compare(factor="stimulus", between=("weak", "strong"), **options)
    tuned.sync.shuffle_test(within="stimulus", **options)
    with pytest.warns(xsync.AssumptionWarning, match="within='stimulus'"):
        tuned.sync.compare(factor="hand", between=(0, 1), **options)
    with pytest.warns(xsync.AssumptionWarning, match="within='stimulus'"):
        tuned.sync.shuffle_test(**options)


def test_real_directions_are_named_and_random_labels_are_not(v1):
    counts = v1.sync.downsample(10)
    with pytest.warns(xsync.AssumptionWarning, match="within='direction'"):
        counts.sync.noise_correlation()
    rng = np.random.default_rng(0)
    labels = {f"label_{n}": ("trial", rng.integers(n, size=176)) for n in range(2, 30)}
    counts.drop_vars("direction").assign_coords(labels).sync.noise_correlation()


@pytest.mark.parametrize("normalize", ["geometric", "count"])
def test_flanks_stay_where_the_trains_overlap(normalize):
    def found(synchrony):
        spikes = xsync.simulate.spikes(n_units=5, duration=1.024, synchrony=synchrony, rng=1)
        return spikes.sync.ccg(1.0, normalize=normalize).sync.correlogram_peak()

    coupled = found(0.04)
    assert tuple(coupled.attrs["flanks"]) == (0.256, 0.512)
    assert coupled.significant.all()
    assert not found(0).significant.any()


def test_few_coincidences_make_no_peak_but_sparse_synchrony_does():
    assert rate(peaks.sparse(0, "plain"), 300) > 0.1
    assert rate(peaks.sparse(0), 300) < 0.02
    assert rate(peaks.sparse(0.5), 100) > 0.9


def test_decoupled_real_units_have_few_peaks(v1):
    ccg = peaks.decoupled(v1.isel(unit=slice(20)), 0).sync.ccg(by="direction")
    peak = ccg.sync.correlogram_peak()
    assert (peak.z > 5).any("direction").mean() > 0.3
    assert peak.significant.any("direction").mean() < 0.08


def test_area_ratios_stay_within_one(v1):
    counts = v1.sel(trial=v1.direction == 45).sync.downsample(50)
    for measure in (xsync.rccg, xsync.synchrony_strength):
        ratios = measure(counts, np.arange(100) / 50)
        assert abs(ratios).max() <= 1
        assert ratios.notnull().mean() > 0.7
    few = counts.isel(trial=slice(3), time=slice(10))
    for correction in ("shift", "jitter", "interval_jitter"):
        options = {"correction": correction, "normalize": "coefficient", "jitter_window": 0.04}
        assert abs(few.sync.ccg(**options)).max() <= 1
    twins = counts.isel(unit=[5, 5]).assign_coords(unit=[0, 1])
    assert twins.sync.rccg(0.02).item() == pytest.approx(1)


def test_a_default_width_that_fills_the_trial():
    spikes = xsync.simulate.spikes(n_units=2, n_trials=400, duration=0.1, synchrony=0.5, rng=0)
    with pytest.warns(xsync.AssumptionWarning, match="removes about 56%"):
        wide = spikes.sync.synchrony_strength().item()
    assert wide == pytest.approx(0.5 * 0.44, abs=0.06)
    assert spikes.sync.synchrony_strength(0.005).item() == pytest.approx(0.45, abs=0.06)


def test_steps_on_the_wrong_signal(tuned):
    for step in (xsync.dff, xsync.remove_bleaching):
        for spikes in (tuned, tuned.chunk(), tuned.sync.psth()):
            with pytest.raises(ValueError, match="received spikes"):
                step(spikes, (0, 0.1))
    with pytest.raises(ValueError, match="received spikes"):
        tuned.sync.remove_spikes()
    nameless = tuned.spikes.drop_attrs().rename("cells")
    for signal in (nameless, xsync.simulate.field_potentials(n_trials=2, rng=0)):
        with pytest.warns(xsync.AssumptionWarning, match="resting level"):
            signal.sync.dff((0, 0.1))
    (nameless + 100).sync.dff((0, 0.1))
    with pytest.warns(xsync.AssumptionWarning, match="look like spike counts"):
        nameless.sync.detect_spikes(band=None, noise=1)
    with pytest.warns(xsync.AssumptionWarning, match="not whole"):
        (tuned * 0.37).sync.fano_factor(by="stimulus")
