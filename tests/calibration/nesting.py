"""Error rates and power of the tests of ``pac``, ``itc`` and ``unitary_events``.

Every site, or disjoint pair of units, is an experiment of its own.
"""

from functools import lru_cache, partial

import numpy as np
import xarray as xr
from scipy import signal

import xsync
from tests.calibration.conditions import DISJOINT

RATE, SITES = 250, 100
ONE = {"phase": (6, 10), "amplitude": (50, 80)}
GRID = {"phase": [(4, 8), (8, 12)], "amplitude": [(35, 65), (50, 80), (65, 95)]}
TASKS = {"factor": "task", "between": (0, 1)}


def labelled(values, rate=RATE, site="channel"):
    """Put a quarter of the trials, evenly spread, in task 0."""
    task = ("trial", np.sign(np.arange(len(values)) % 4))
    coords = {"time": np.arange(values.shape[1]) / rate, "task": task}
    return xr.DataArray(values, coords, ("trial", "time", site))


@lru_cache(maxsize=5)
def fields(seed, n_trials=24, duration=2, depth=0.0, gain=1.0, evoked=0.0, sites=SITES):
    """Red noise, theta, and gamma whose ``depth`` of nesting and ``gain`` may differ by task."""
    rng, size = np.random.default_rng(seed), duration * RATE
    noise = rng.standard_normal((3, n_trials, size + 500, sites))
    theta, gamma = (
        signal.sosfilt(signal.butter(2, band, "bandpass", fs=RATE, output="sos"), x, axis=1)
        for band, x in zip([(6, 10), (55, 75)], noise, strict=False)
    )
    task = np.sign(np.arange(n_trials) % 4)[:, None, None]
    depth, gain = (np.broadcast_to(value, 2)[task] for value in (depth, gain))
    gamma *= 4 * gain * (1 + depth * np.cos(np.angle(signal.hilbert(theta, axis=1))))
    values = (20 * theta + gamma + signal.lfilter([1], [1, -0.95], noise[2], axis=1))[:, 400:-100]
    t = np.arange(size)[:, None] / RATE - duration / 2
    burst = 3 * np.cos(16 * np.pi * t) + np.exp(-((t / 0.02) ** 2)) * np.cos(130 * np.pi * t)
    return labelled(values + evoked * burst * np.exp(-((t / 0.15) ** 2)))


def trains(seed, gain=0.0, response=0.0, shared=0.0):
    """Units at 20 Hz in 5 ms bins, with a shared gain for each trial, or a response of 20 ms."""
    rng = np.random.default_rng(seed)
    chance = np.full((40, 200, 1), 0.1) * rng.lognormal(0, gain, (40, 1, 1))
    chance[:, 100:104] += response / 200
    spikes = rng.random((40, 200, 100)) < chance
    spikes[:, 40:60] |= np.repeat(rng.random((40, 20, 50)) < shared / 200, 2, axis=2)
    return labelled(spikes, 200, "unit")


def rejects(make, measure, test=xsync.shuffle_test, **options):
    family = ["phase_frequency", "amplitude_frequency"] if measure is xsync.pac else "time"

    def scenario(seed):
        result = test(make(seed), measure, family=family, n_resamples=199, rng=seed, **options)
        return result.significant.any(family).values

    return scenario


@lru_cache
def true_value(method, depth):
    """Pool enough trials that the bias is negligible."""
    data = fields(0, 2000, depth=depth, sites=1)
    return data.sync.pac(**ONE, method=method).item() if depth else 0.0


def misses(depth, method):
    def scenario(seed):
        measure = partial(xsync.pac, **ONE, method=method)
        found = fields(seed, depth=depth).sync.bootstrap(measure, n_resamples=399, rng=seed)
        truth = true_value(method, depth)
        return ((found.ci_low > truth) | (found.ci_high < truth)).values

    return scenario


def of_pac(test=xsync.shuffle_test, options=ONE, **data):
    make = partial(fields, **data)
    return [rejects(make, xsync.pac, test, method=m, **options) for m in ("tort", "vector")]


def of_itc(test=xsync.shuffle_test, options=(), **data):
    return rejects(partial(fields, **data), xsync.itc, test, band=(4, 12), **dict(options))


def of_units(**data):
    make, options = partial(trains, **data), {"step": 0.025, "pairs": DISJOINT}
    plain = lru_cache(lambda seed: make(seed).sync.unitary_events(**options).significant)
    return (
        lambda seed: plain(seed).sel(time=0.25 if "shared" in data else 0.5).values,
        lambda seed: plain(seed).any("time").values,
        rejects(make, xsync.unitary_events, **options),
    )


TABLES = {
    ("`pac`", "Tort", "Vector"): {
        "no nesting, one trial of 30 s": of_pac(n_trials=1, duration=30),
        "no nesting, 24 trials of 2 s, 2 × 3 bands": of_pac(options=GRID),
        "no nesting, 200 trials of 1 s": of_pac(n_trials=200, duration=1, sites=25),
        'an evoked response, `null="trials"`': of_pac(options=ONE | {"null": "trials"}, evoked=15),
        'the same, `null="shift"`': of_pac(options=ONE | {"null": "shift"}, evoked=15),
        "compare, equal nesting, gamma 3 times as large in 6 trials as in 18": of_pac(
            xsync.compare, ONE | TASKS, depth=0.3, gain=(3, 1)
        ),
        **{
            f"bootstrap misses the truth, depth {depth}": [
                misses(depth, method) for method in ("tort", "vector")
            ]
            for depth in (0, 0.3)
        },
        "planted: depth 0.15, one trial of 30 s": of_pac(n_trials=1, duration=30, depth=0.15),
        "planted: compare, depth 0.5 against 0.2": of_pac(
            xsync.compare, ONE | TASKS, depth=(0.5, 0.2)
        ),
    },
    ("`itc`, 4-12 Hz, at any time", "Significant"): {
        "no response": of_itc(),
        "compare, equal responses, 6 against 18 trials": of_itc(xsync.compare, TASKS, evoked=3),
        "planted: a response": of_itc(evoked=2),
    },
    ("`unitary_events`", "One window", "Any of 37 windows", "`shuffle_test`, any window"): {
        "steady units": of_units(),
        "a shared gain in each trial": of_units(gain=0.5),
        "a shared response of 20 ms": of_units(response=80),
        "planted: 5 shared spikes a second for 0.1 s": of_units(shared=5),
    },
}
