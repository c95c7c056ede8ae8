import numpy as np
import pytest
import xarray as xr
from scipy.optimize import curve_fit

import xsync
from tests.calibration.papers import LAGS, gabor_scores
from xsync.fits.gabor.rating import PARAMETERS


def gabor(t, a, decay, frequency, lag, offset, exponent, b, width):
    wave = np.exp(-((abs(t - lag) / decay) ** exponent)) * np.cos(2 * np.pi * frequency * (t - lag))
    return a * wave + offset + b * np.exp(-((t / width) ** 2))


def test_errors_are_those_of_scipys_covariance():
    truth = gabor(LAGS, 900, 0.03, 50, 0.0034, 2000, 1.5, 700, 0.01)
    counts = xr.DataArray(np.random.default_rng(0).poisson(truth), {"lag": LAGS})
    fit = xsync.fit_gabor(counts, stage="full")
    start = [float(fit[name]) for name in PARAMETERS]
    _, covariance = curve_fit(gabor, LAGS, counts, start, np.sqrt(counts), absolute_sigma=True)
    errors = [float(fit[f"{name}_error"]) for name in PARAMETERS]
    # The weights put the offset one count low, and its error allows for that.
    bias = np.array(PARAMETERS) == "offset"
    np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance) + bias), rtol=0.01)


def test_errors_cover_the_truth_at_few_counts():
    for name in ("offset", "central_height"):
        assert np.mean(np.abs(gabor_scores(False, 0, 200)[name]) < 1.96) > 0.9, name
    counts = np.random.default_rng(0).poisson(20, (200, 161))
    flat = xsync.fit_gabor(xr.DataArray(counts, {"lag": LAGS}, ("pair", "lag")))
    assert (abs(flat.offset - 20) < 1.96 * flat.offset_error).mean() > 0.9
    assert flat.offset_error.median() < 1.3


def test_errors_match_the_scatter_of_simulated_fits():
    for name, scores in gabor_scores(True, 0, 300).items():
        assert 0.8 < np.std(scores) < 1.25, name


def test_the_height_is_positive_where_the_central_term_outweighs_a_trough():
    truth = gabor(LAGS, -300, 0.06, 50, 0, 1000, 2, 800, 0.003)
    counts = xr.DataArray(np.random.default_rng(0).poisson(truth), {"lag": LAGS})
    fit = xsync.fit_gabor(counts, autocorrelogram=True)
    assert fit.synchronous
    assert fit.amplitude < 0
    assert abs(fit.central_height - (truth[81] - 1000)) < 3 * fit.central_height_error < 150


def test_heights_and_their_errors_have_the_correlograms_units():
    spikes = xsync.simulate.spikes(n_units=2, synchrony=0.1, rng=0)
    fits = [
        spikes.sync.ccg(correction="none", normalize=n).sync.fit_gabor()
        for n in ("count", "geometric")
    ]
    for name in ("central_height", "central_height_error", "offset_error", "amplitude_error"):
        np.testing.assert_allclose(*(fit[name] / fit.offset for fit in fits), rtol=1e-6)


def test_a_horizontal_line_has_only_the_error_of_its_mean():
    fit = xsync.fit_gabor(xr.DataArray(np.full(161, 100), {"lag": LAGS}), autocorrelogram=False)
    assert float(fit.offset_error) == pytest.approx(10 / np.sqrt(161))
    assert fit.central_height == 0
    assert fit.amplitude_error.isnull()
