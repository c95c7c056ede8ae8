import itertools

import numpy as np
import pytest
import xarray as xr

import xsync
from tests.responses.cases import AB

PLV = {**AB, "band": (25, 35), "n_resamples": 200, "rng": 0}


def experiment(sizes=(60, 60), **first):
    parts = [
        xsync.simulate.field_potentials(n_channels=2, n_trials=n, sampling_rate=200, rng=i, **kind)
        for i, (n, kind) in enumerate(zip(sizes, (first, {}), strict=True))
    ]
    both = xr.concat([part.lfp for part in parts], "trial")
    return both.assign_coords(condition=("trial", np.repeat(["a", "b"], sizes)))


def trial_mean(data):
    return data.mean("trial")


def test_the_rule_is_runs_of_gated_intervals_on_one_side():
    lfp = experiment(evoked=1.5)
    found = lfp.sync.bootstrap_difference(
        xsync.plv, **PLV, baseline=(0.6, 0.9), n_sd=1, epoch=(0, 0.32), confidence=0.8
    ).squeeze()
    plv = lfp.sync.plv(band=(25, 35), by="condition").squeeze().values
    np.testing.assert_allclose(found.difference, plv[0] - plv[1], atol=1e-9)
    threshold = plv[:, 120:180].mean() + plv[:, 120:180].std(ddof=1)
    assert found.threshold == pytest.approx(threshold)
    side = 1 * (found.ci_low.values > 0) - (found.ci_high.values < 0)
    gated = side * (plv.max(axis=0) > threshold) * (np.arange(200) < 64)
    runs = [list(run) for _, run in itertools.groupby(gated)]
    expected = np.concatenate([np.not_equal(run, 0) & (len(run) >= 4) for run in runs])
    np.testing.assert_array_equal(found.significant, expected)
    assert 4 <= expected.sum() < np.count_nonzero(side)


def test_a_run_does_not_cross_zero_and_the_interval_is_that_of_independent_means(random):
    planted = np.array([0, 9, 9, -9, -9, 0, 9, 9, 9, 0])
    noise = random.normal(size=(200, 1))
    noise = (noise - noise.mean()) / noise.std()
    data = xr.DataArray(
        np.r_[noise + planted, noise + 0 * planted],
        {"condition": ("trial", np.repeat(["a", "b"], 200)), "time": np.arange(10) / 100},
        ("trial", "time"),
    )
    found = data.sync.bootstrap_difference(
        trial_mean, **AB, min_duration=0.03, n_resamples=400, rng=0
    )
    assert np.flatnonzero(found.significant).tolist() == [6, 7, 8]
    np.testing.assert_allclose(found.ci_high - found.ci_low, 2 * 1.96 * 0.1, rtol=0.15)


def test_unequal_counts_are_equalised_in_each_group():
    lfp = experiment((20, 50)).assign_coords(block=("trial", np.arange(70) % 2))
    found = lfp.sync.bootstrap_difference(xsync.coherence, **PLV, by="block")
    assert found.significant.dims == ("block", "pair")
    assert found.n_trials_second.values.tolist() == [10, 10]
    kept = lfp.sync.bootstrap_difference(xsync.coherence, **PLV, by="block", equalize=False)
    each = lfp.sync.coherence(band=(25, 35), by=["condition", "block"])
    np.testing.assert_allclose(kept.difference, each[0] - each[1], atol=1e-9)


@pytest.mark.parametrize(
    ("planted", "verdict"),
    [({"evoked": 3}, (True, False)), ({"coherence": 0.7}, (False, True)), ({}, (False, False))],
)
def test_locked_and_induced_differences_are_told_apart(planted, verdict):
    lfp = experiment(**planted)
    significant = lfp.sync.compare(xsync.plv, **PLV).significant
    found = lfp.sync.locked_or_induced(xsync.plv, significant=significant, **PLV)
    assert (found.locked.item(), found.induced.item()) == verdict


def test_the_bounds_of_a_signed_difference_swap_with_the_pair():
    found = experiment(coherence=0.7, lag=0.005).sync.bootstrap_difference(
        xsync.imaginary_coherence, **PLV
    )
    ahead, behind = found.sync.pair(0, 1), found.sync.pair(1, 0)
    assert behind.ci_high == -ahead.ci_low < 0
    assert behind.significant


def test_refusals():
    lfp = experiment((6, 6))
    significant = lfp.sync.bootstrap_difference(xsync.plv, **PLV).significant
    for mask, message in [
        (significant[:, :50], "significant= of sizes"),
        (significant * 1, "boolean DataArray"),
        (significant.assign_coords(time=significant.time + 1), "significant= with time"),
    ]:
        with pytest.raises(ValueError, match=message):
            lfp.sync.locked_or_induced(xsync.plv, significant=mask, **PLV)
    with pytest.raises(ValueError, match="a 'time' dimension"):
        lfp.sync.bootstrap_difference(xsync.coherence, **PLV, baseline=(0, 0.1))
    with pytest.raises(ValueError, match="at least 3 trials of each"):
        lfp[4:].sync.bootstrap_difference(xsync.plv, **PLV)
    with pytest.raises(ValueError, match="not in by="):
        lfp.sync.bootstrap_difference(xsync.plv, **PLV, by="condition")


def test_a_field_is_matched_by_its_trial_labels():
    field = experiment((6, 6)).assign_coords(trial=np.arange(12))
    spikes = (field > 1).rename("spikes")[2:]
    options = {"measure": xsync.spike_field_coherence, **PLV, "n_resamples": 39}
    expected = spikes.sync.bootstrap_difference(field=field[2:], **options)
    xr.testing.assert_equal(
        spikes.sync.bootstrap_difference(field=field[::-1], **options), expected
    )
    with pytest.raises(ValueError, match="same trials"):
        spikes.sync.bootstrap_difference(field=field[:10], **options)
