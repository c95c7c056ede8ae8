"""How often playing trials backwards finds a shared direction of travel in smooth noise."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xsync


def movie(seed, amplitude=0.0, *, n_trials=12, scattered=False):
    """Return noise of unit deviation, smoothed over 3 pixels, plus a wave of 10 Hz."""
    rng = np.random.default_rng(seed)
    noise = gaussian_filter(rng.standard_normal((n_trials, 100, 12, 12)), (0, 0, 3, 3))
    time, y, x = np.ogrid[:1:0.01, :12, :12]
    start, angle = rng.uniform(0, 2 * np.pi, (2, n_trials, 1, 1, 1))
    angle = angle if scattered else 1.0
    wave = np.cos(2 * np.pi * (10 * time - (x * np.cos(angle) + y * np.sin(angle)) / 24) + start)
    values = noise / noise.std() + amplitude * wave
    return xr.DataArray(values, {"time": time.ravel()}, ("trial", "time", "y", "x"))


def rejects(amplitude, **options):
    def scenario(seed):
        data = movie(seed, amplitude, **options)
        return bool(data.sync.shuffle_test(xsync.waves, band=(5, 15), rng=seed).significant)

    return scenario


TABLES = {
    ("Waves", "Significant"): {
        "smooth noise": rejects(0),
        "smooth noise, 6 trials": rejects(0, n_trials=6),
        "a wave of 0.5 SD, in another direction in each trial": rejects(0.5, scattered=True),
        "a wave of 0.5 SD, in one direction": rejects(0.5),
    }
}
