import numpy as np
import pytest
from scipy.stats import ttest_ind

import xsync
from tests.calibration import papers


def test_the_unpaired_onset_test_is_welchs_against_the_baseline_means():
    values = 1e6 + np.random.default_rng(0).normal(size=(12, 30, 2))
    values[0, :10] = values[1, 3] = values[2, 20:] = np.nan
    data = xsync.from_array(values, sampling_rate=100)
    found = data.sync.onset_latency(baseline=(0, 0.1), paired=False, adjust="none")
    means = np.nanmean(values[1:, :10], axis=1, keepdims=True)
    options = {"equal_var": False, "nan_policy": "omit", "alternative": "greater"}
    np.testing.assert_allclose(found.p_value, ttest_ind(values[:, 10:], means, **options)[1], 1e-6)


def test_the_unpaired_onset_finds_a_step_and_skips_a_constant():
    values = np.random.default_rng(0).normal(size=(30, 60, 2)) * [1, 0]
    values[:, 40:, 0] += 2
    data = xsync.from_array(values, sampling_rate=100).chunk()
    found = data.sync.onset_latency(baseline=(0, 0.2), paired=False, rng=0)
    np.testing.assert_array_equal(found.latency, [0.4, np.nan])


def test_the_unpaired_onset_holds_its_error_rate():
    assert 0.02 < papers.onset(True, {"min_duration": 0}, 0, 400).mean() < 0.08


@pytest.mark.parametrize("lazy", [False, True])
def test_exchangeable_residuals_are_orthonormal_and_free_of_each_mean(lazy):
    # Each channel is one trial's impulse, so the result is the linear map itself.
    labels = np.array(list("abaababab"))
    impulses = np.repeat(np.eye(9)[:, None], 2, axis=1)
    impulses[7] = np.nan
    data = xsync.from_array(impulses, sampling_rate=10, trials={"condition": labels}).signal
    data = data.chunk(trial=2) if lazy else data
    result = data.sync.subtract_evoked("condition", exchangeable=True)
    assert bool(result.chunks) == lazy
    weights = result.values[:, 0]
    assert np.flatnonzero(np.isnan(weights).any(axis=1)).tolist() == [5, 7, 8]
    weights = np.delete(weights, [5, 7, 8], axis=0)
    np.testing.assert_allclose(weights @ weights.T, np.eye(6), atol=1e-12)
    np.testing.assert_allclose(weights @ (labels[:, None] == ["a", "b"]), 0, atol=1e-12)


def test_induced_power_of_unequal_conditions_holds_the_error_rate():
    assert 0.02 < papers.induced((8, 40), 0, 0, 400).mean() < 0.08


def test_pairs_of_trials_hold_the_error_rate_under_unequal_gains():
    assert 0.025 < papers.induced((20, 20), 0.6, 0, 800, "pairs").mean() < 0.07


@pytest.mark.parametrize("lazy", [False, True])
def test_pairs_are_differences_of_neighbours_in_a_group(lazy):
    x = np.random.default_rng(0).normal(size=(7, 4, 2))
    data = xsync.from_array(x, sampling_rate=10, trials={"condition": list("abaabaa")}).signal
    data = data.chunk(trial=2) if lazy else data
    expected = np.full_like(x, np.nan)
    expected[[0, 1, 3]] = (x[[0, 1, 3]] - x[[2, 4, 5]]) / np.sqrt(2)
    np.testing.assert_allclose(
        data.sync.subtract_evoked("condition", exchangeable="pairs"), expected
    )
    with pytest.raises(ValueError, match="pairs"):
        data.sync.subtract_evoked("condition", exchangeable="pair")


@pytest.mark.parametrize("n_channels", [1, 8])
def test_unequal_gains_warn_and_equal_ones_do_not(n_channels):
    lfp = xsync.simulate.field_potentials(n_trials=120, n_channels=n_channels, evoked=3, rng=0).lfp
    lfp = lfp.assign_coords(condition=("trial", list("ab") * 60))
    lfp.where(lfp.condition == "a", 5 * lfp).sync.subtract_evoked("condition", exchangeable=True)
    uneven = lfp * np.exp(0.3 * np.random.default_rng(0).normal(size=(120, 1, 1)))
    with pytest.warns(xsync.AssumptionWarning, match="exchangeable='pairs'"):
        uneven.sync.subtract_evoked("condition", exchangeable=True)


def test_the_refusal_names_a_route_that_finds_induced_power():
    lfp = xsync.simulate.field_potentials(n_trials=40, n_channels=2, rng=0).lfp
    lfp = lfp.assign_coords(condition=("trial", list("abbb") * 10))
    lfp = lfp.where(lfp.condition == "b", 3 * lfp)

    def area(**options):
        residuals = lfp.sync.subtract_evoked("condition", **options)
        return residuals.sync.response_features().peak.sync.auc(**papers.CONTRAST, rng=0)

    with pytest.raises(ValueError, match="exchangeable=True"):
        area()
    assert area(exchangeable=True).significant.all()
