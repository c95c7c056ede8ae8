"""Simulated experiments whose truth is known, for measuring error rates.

Each scenario maps a seed to whether the test rejected anywhere.
"""

from functools import partial

import numpy as np
import xarray as xr

import xsync

SLIDING = xsync.Fourier(window=0.2, step=0.1, fmin=20, fmax=40)
PLV = {"measure": xsync.plv, "band": (20, 40)}
COHERENCE = {"measure": xsync.coherence, "transform": SLIDING}
CENTRED = {**COHERENCE, "remove_evoked": True}
CCG = {"measure": xsync.ccg, "max_lag": 0.02}


def fields(rng, n_trials=40, n_channels=3, **planted):
    return xsync.simulate.field_potentials(
        n_channels=n_channels,
        n_trials=n_trials,
        duration=0.5,
        sampling_rate=200,
        band=(10, 50),
        rng=rng,
        **planted,
    ).lfp


def spikes(rng, n_trials=40, **planted):
    return xsync.simulate.spikes(
        n_units=3, n_trials=n_trials, duration=0.5, rate=40, rng=rng, **planted
    ).spikes


def two_areas(rng, **planted):
    """Ten coherent channels, and three more that are unrelated to them."""
    parts = [fields(rng, n_channels=10, coherence=0.5, **planted), fields(rng, **planted)]
    return xr.concat(parts, "channel").assign_coords(channel=np.arange(13))


def shuffled(make, options, select=None):
    def rejects(seed):
        rng = np.random.default_rng(seed)
        result = make(rng).sync.shuffle_test(n_resamples=199, rng=rng, **options)
        return bool(result.significant.sel(select).any())

    return rejects


def compared(first, second, options):
    def rejects(seed):
        rng = np.random.default_rng(seed)
        parts = [make(rng).assign_coords(side=side) for side, make in enumerate((first, second))]
        data = xr.concat(parts, "trial", coords=["side"])
        result = data.sync.compare(
            factor="side", between=(0, 1), n_resamples=199, rng=rng, **options
        )
        return bool(result.significant.any())

    return rejects


def unequal(make, options, **second):
    return compared(partial(make, n_trials=20), partial(make, n_trials=60, **second), options)


coherent, evoked = partial(fields, coherence=0.3), partial(fields, evoked=3)
SEED = {**COHERENCE, "seed": list(range(10))}
HALVES = {**COHERENCE, "regions": {"one": [0, 1, 2], "other": [3, 4, 5]}}

NULL = {
    "shuffle_test, PLV": shuffled(fields, PLV),
    "shuffle_test, PLV, shared evoked response": shuffled(evoked, PLV),
    "shuffle_test, coherence, `remove_evoked`": shuffled(evoked, CENTRED),
    "shuffle_test, correlogram, shared evoked response": shuffled(partial(spikes, evoked=100), CCG),
    "shuffle_test, seed of 10 sites": shuffled(partial(fields, n_channels=13), SEED),
    "shuffle_test, coherent seed, each other site alone": shuffled(
        two_areas, {**SEED, "family": ("frequency", "time")}, {"channel": 12}
    ),
    "shuffle_test, two regions": shuffled(partial(fields, n_channels=6), HALVES),
    "shuffle_test, PLV, cluster mass": shuffled(evoked, {**PLV, "adjust": "cluster"}),
    "compare, PLV, 40 against 40": compared(coherent, coherent, PLV),
    "compare, PLV, 20 against 60": unequal(coherent, PLV),
    "compare, coherence, 20 against 60": unequal(coherent, COHERENCE),
    "compare, coherence, 20 against 60, `equalize`": unequal(
        coherent, {**COHERENCE, "equalize": True}
    ),
    "compare, coherence, 20 against 60, `remove_evoked`": unequal(
        partial(coherent, evoked=3), CENTRED
    ),
    "compare, the same with an evoked response in one condition": unequal(
        coherent, CENTRED, evoked=3
    ),
    "compare, seed of 10 sites, 20 against 60": unequal(partial(coherent, n_channels=13), SEED),
    "compare, correlogram, 20 against 60": unequal(partial(spikes, synchrony=0.1), CCG),
    "compare, coherence, cluster mass": unequal(coherent, {**COHERENCE, "adjust": "cluster"}),
}

PLANTED = {
    "shuffle_test, PLV, coherence 0.3": shuffled(partial(coherent, evoked=3), PLV),
    "shuffle_test, correlogram, 5% shared spikes": shuffled(
        partial(spikes, synchrony=0.05, evoked=100), CCG
    ),
    "compare, coherence 0 against 0.6, 20 against 60": unequal(fields, COHERENCE, coherence=0.6),
    "compare, PLV, coherence 0 against 0.6, 20 against 60": unequal(fields, PLV, coherence=0.6),
}

TABLES = {
    ("Null experiment", "Rejected"): NULL,
    ("Planted effect", "Found"): PLANTED,
}
