"""The unpaired onset test, whole factors, induced features, and the errors of Gabor fits."""

import warnings
from functools import cache, partial

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import xsync

CONTRAST = {"factor": "condition", "between": ("a", "b")}
LAGS = np.arange(-80, 81) / 1000
#: König's table 1, and a weak plain peak beside zero.
STRONG = {"amplitude": 389.5, "decay": 0.0159, "frequency": 54, "gabor_lag": 0, "offset": 463}
WEAK = {"amplitude": 40, "decay": 0.02, "frequency": 40, "gabor_lag": 0.002, "offset": 50}


def smooth_noise(random, *shape):
    return gaussian_filter1d(random.normal(size=shape), 4, axis=1, mode="wrap")


def onset(skewed, options, seed, count=100):
    values = smooth_noise(np.random.default_rng(seed), 30, 120, count)
    data = xsync.from_array(values**2 if skewed else values, sampling_rate=1000)
    options = {"family": "time", "n_resamples": 199, "rng": seed, **options}
    found = data.sync.onset_latency(baseline=(0, 0.05), paired=False, **options)
    return found.significant.any("time").values


def induced(sizes, gain_spread, seed, count=100, exchangeable=True):
    """Two conditions with the same noise, of which one has a large evoked response."""
    random, first = np.random.default_rng(seed), np.repeat([True, False], sizes)
    values = smooth_noise(random, len(first), 64, count)
    values *= np.exp(gain_spread * random.normal(size=(len(first), 1, count)))
    values[first] += 3 * np.hanning(64)[:, None]
    order = random.permutation(len(first))
    trials = {"condition": np.where(first, "a", "b")[order]}
    data = xsync.from_array(values[order], sampling_rate=250, trials=trials)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The noise is much stronger")
        residuals = data.sync.subtract_evoked("condition", exchangeable=exchangeable)
    power = residuals.sync.response_features(bands={"low": (3, 20)}).low_power
    return power.sync.auc(**CONTRAST, adjust="none", n_resamples=199, rng=seed).significant.values


def factor(between, seed):
    """A factor of four levels without an effect, in 16 pairs of 4 rows of which some are lost."""
    random = np.random.default_rng(seed)
    y = random.normal(size=(16, 4)) + random.normal(size=(16, 1))
    y[random.random(y.shape) < 0.1] = np.nan
    level = ("pair", np.arange(16) % 4) if between else ("row", np.arange(4))
    table = xr.Dataset({"y": (("pair", "row"), y)}, {"level": level})
    return bool(xsync.mixed_model(table, "y ~ C(level)").factor_p_value[-1] <= 0.05)


@cache
def gabor_scores(strong, seed, count=100):
    """Return how many of its standard errors each estimate lies from the truth."""
    truth = STRONG if strong else WEAK
    distance = LAGS - truth["gabor_lag"]
    wave = np.exp(-((distance / truth["decay"]) ** 2))
    wave *= truth["amplitude"] * np.cos(2 * np.pi * truth["frequency"] * distance)
    counts = np.random.default_rng(seed).poisson(truth["offset"] + wave, (count, len(LAGS)))
    fit = xsync.fit_gabor(xr.DataArray(counts, {"lag": LAGS}, ("pair", "lag")))
    truth = {**truth, "central_height": truth["amplitude"]}
    return {name: ((fit[name] - x) / fit[f"{name}_error"]).values for name, x in truth.items()}


def covered(name, strong, seed):
    return np.abs(gabor_scores(strong, seed)[name]) < 1.96


THESIS = {"adjust": "none", "alpha": 0.001}
TABLES = {
    ("`onset_latency(paired=False)`", "Gaussian", "Squared"): {
        name: [partial(onset, skewed, options) for skewed in (False, True)]
        for name, options in {
            "by default": {},
            "with `min_duration=0`": {"min_duration": 0},
            "with the thesis's settings": THESIS,
        }.items()
    },
    ("`auc` of induced power", "20 + 20 trials", "8 + 40", "Pairs, 20 + 20", "Pairs, 8 + 40"): {
        name: [
            partial(induced, sizes, spread, exchangeable=kind)
            for kind in (True, "pairs")
            for sizes in ((20, 20), (8, 40))
        ]
        for name, spread in {
            "Gaussian noise": 0,
            "log gain with an SD of 0.3": 0.3,
            "log gain with an SD of 0.6": 0.6,
        }.items()
    },
    ("`mixed_model`", "Within pairs", "Between pairs"): {
        "`factor_p_value`": [partial(factor, False), partial(factor, True)]
    },
    ("Within 1.96 errors of the truth", "Offset 463", "Offset 50"): {
        f"`{name}`": [partial(covered, name, True), partial(covered, name, False)]
        for name in (*STRONG, "central_height")
    },
}
