"""Fits against a brute-force grid, and how often the warnings of dependent samples speak."""

import warnings
from functools import partial

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d
from scipy.special import erf

import xsync

ANGLES = np.arange(0, 360, 22.5)
LEVELS = 2.0 ** np.arange(-3, 5)


def best_of_grid(y, first, second=None):
    """Return the variance of (curve, x) that the best row of shapes (grid, x) explains."""
    y = y - y.mean(axis=1, keepdims=True)
    y = y / np.linalg.norm(y, axis=1, keepdims=True)
    shapes = np.stack([first] if second is None else [first, second], axis=-1)
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    amounts = np.linalg.pinv(shapes, rcond=1e-6) @ y.T
    explained = ((shapes @ amounts) ** 2).sum(axis=1)
    return np.where((amounts >= 0).all(axis=1), explained, 0).max(axis=0)


def best_bell(y, angles, period):
    narrowest = np.diff(np.unique(angles % period)).min() / 3
    grid = np.meshgrid(np.arange(0, period, period / 360), np.geomspace(narrowest, period / 2, 60))
    centre, width = (axis.reshape(-1, 1) for axis in grid)
    distance = (angles - centre + period / 2) % period - period / 2
    return best_of_grid(y, np.exp(-0.5 * (distance / width) ** 2))


def orientation(period, seed, count=25):
    random = np.random.default_rng(seed)
    centre, depth = random.uniform(0, 360, (count, 1)), random.uniform(0, 4, (count, 1))
    y = depth * np.cos(np.deg2rad(ANGLES - centre)) ** 4 + random.normal(size=(count, len(ANGLES)))
    curves = xr.DataArray(y, {"orientation": ANGLES}, ("unit", "orientation"))
    fit = curves.sync.fit_orientation_tuning(period=period)
    return fit.variance_explained.values < best_bell(y, ANGLES, period) - 1e-3


def surround(sizes, seed, count=25):
    random = np.random.default_rng(seed)
    centre, depth = random.uniform(-3, 4, (count, 1)), random.uniform(0, 6, (count, 1))
    y = depth * np.exp(-((np.log2(LEVELS) - centre) ** 2) / 4) + random.normal(size=(count, 8))
    function = xsync.fit_size_tuning if sizes else xsync.fit_frequency_tuning
    fit = function(xr.DataArray(y, {"s": LEVELS}, ("unit", "s")), "s", weighting="equal")
    grid = np.meshgrid(np.geomspace(0.7 / 8, 32, 130), np.geomspace(1.1, 256, 90))
    narrow, ratio = (axis.reshape(-1, 1) for axis in grid)
    a, b = LEVELS / narrow, LEVELS / (narrow * ratio)
    first, second = (erf(a), -erf(b)) if sizes else (np.exp(-(b**2)), -np.exp(-(a**2)))
    best = [best_of_grid(y, first, second), best_of_grid(y, first), best_of_grid(y, second)]
    return fit.variance_explained.values < np.max(best, axis=0) - 1e-3


def decay(seed, count=25):
    random, bins = np.random.default_rng(seed), np.arange(100)
    fast, slow = random.uniform(0, 5, (2, count, 1))
    y = fast * np.exp(-bins / 2) + slow / 3 * np.exp(-bins / 60) + random.normal(size=(count, 100))
    fit = xr.DataArray(y, {"time": bins / 100}, ("unit", "time")).sync.fit_psth(start=0)
    shapes = np.exp(-bins / np.geomspace(0.5, 198, 1000)[:, None])
    return fit.variance_explained.values < best_of_grid(y, shapes) - 1e-3


def patch(seed):
    """A faint patch in pixel noise, against the true shape, which least squares must match."""
    random, (y, x) = np.random.default_rng(seed), np.mgrid[:40, :40]
    middle = random.uniform(10, 30, 2)
    shape = np.exp(-((y - middle[0]) ** 2 + (x - middle[1]) ** 2) / 72)
    image = 0.6 * shape + random.normal(size=shape.shape)
    fit = xr.DataArray(image, dims=("y", "x")).sync.fit_patch()
    return not fit.r_squared >= best_of_grid(image.reshape(1, -1), shape.reshape(1, -1))[0] - 1e-3


def transient(height, smoothing, seed, count=25):
    time = np.arange(400) / 1000
    rate = 10 + height * np.exp(-time / 0.04)
    y = np.random.default_rng(seed).poisson(rate, (count, 400)).astype(float)
    y = gaussian_filter1d(y, smoothing) if smoothing else y
    return xr.DataArray(y, {"time": time}, ("unit", "time")).sync.fit_psth().transient.values


def warns(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return any(issubclass(each.category, xsync.AssumptionWarning) for each in caught)


def over_time(smoothing, seed):
    y = np.random.default_rng(seed).normal(size=200)
    y = xr.DataArray(gaussian_filter1d(y, smoothing) if smoothing else y, dims="time")
    return warns(lambda: y.sync.signed_rank(dim="time"))


def over_subjects(spread, seed):
    random = np.random.default_rng(seed)
    y = random.normal(size=(8, 20)) + spread * random.normal(size=(8, 1))
    y = xr.DataArray(y, dims=("subject", "trial"))
    return warns(lambda: y.sync.signed_rank(dim=y.dims))


TABLES = {
    ("Fit", "Worse than the grid"): {
        "`fit_orientation_tuning`": [partial(orientation, 180)],
        "with `period=360`": [partial(orientation, 360)],
        "`fit_frequency_tuning`": [partial(surround, False)],
        "`fit_size_tuning`": [partial(surround, True)],
        "`fit_psth`": [decay],
        "`fit_patch`": [patch],
    },
    ("`transient` of `fit_psth`", "Flat", "With a transient"): {
        "raw bins": [partial(transient, 0, 0), partial(transient, 10, 0)],
        "smoothed over 5 bins": [partial(transient, 0, 5), partial(transient, 10, 5)],
    },
    ("Warning of `signed_rank`", "Independent", "Dependent"): {
        "200 time samples": [partial(over_time, 0), partial(over_time, 1)],
        "8 subjects of 20 trials": [partial(over_subjects, 0), partial(over_subjects, 0.7)],
    },
}
