"""How often ``jitter_test`` finds coupling between units that have none."""

from functools import lru_cache, partial

import numpy as np
import pandas as pd

import xsync
from tests.calibration.conditions import DATA

N_UNITS, DURATION = 60, 200


def steady(rng, firing=10.0):
    sizes = rng.poisson(firing * DURATION, N_UNITS)
    return [rng.uniform(0, DURATION, size) for size in sizes]


def shared_gain(rng, period=1.0):
    """Let all rates swing together between 0 and 20 Hz."""
    return [t[2 * rng.random(len(t)) < 1 + np.sin(2 * np.pi * t / period)] for t in steady(rng, 20)]


def bursts(rng, firing=3.0):
    """Fire 1 to 6 spikes at a time, 3 to 5 ms apart."""
    trains = []
    for starts in steady(rng, firing):
        times = starts[:, None] + rng.uniform(0.003, 0.005, (len(starts), 6)).cumsum(axis=1)
        trains.append(times[np.arange(6) < rng.integers(1, 7, (len(starts), 1))])
    return trains


def refractory(rng):
    """Fire at 30 Hz, and never twice in 4 ms."""
    return list((0.004 + rng.exponential(1 / 30 - 0.004, (N_UNITS, 33 * DURATION))).cumsum(axis=1))


@lru_cache(maxsize=1000)
def p_values(trains, alternative, seed):
    times = [t[t < DURATION] for t in trains(np.random.default_rng(seed))]
    data = xsync.from_spike_times(times, epoch=(0, DURATION), bin_size=0.001, lazy=True)
    return data.sync.jitter_test(alternative=alternative, adjust="none").p_value.values


def rejects(trains, alpha, alternative="greater"):
    return lambda seed: p_values(trains, alternative, seed) <= alpha


def v1(rng):
    """Take 200 s of Berens & Ecker's units, each turned in time by its own amount."""
    times = _v1_trains()
    span = max(t.max() for t in times)
    return [(t + rng.uniform(0, span)) % span for t in times]


@lru_cache(maxsize=1)
def _v1_trains():
    table = pd.read_csv(DATA / "berens-v1-csv" / "nds_cl_4_spiketimes.csv")
    first = table.SpikeTimes.min()
    return [(t.to_numpy() - first) / 1000 for _, t in table.groupby("Neuron").SpikeTimes]


ROWS = {
    "Steady, 10 Hz": steady,
    "Steady, 0.5 Hz": partial(steady, firing=0.5),
    "Shared gain with a period of 1 s": shared_gain,
    "Shared gain with a period of 0.125 s": partial(shared_gain, period=0.125),
    "Bursts, 3 a second": bursts,
    "Bursts, 0.3 a second": partial(bursts, firing=0.3),
    "Refractory for 4 ms, 30 Hz": refractory,
    "Decoupled V1 units": v1,
}
TABLES = {
    ("Spike trains", "p ≤ 0.05", "p ≤ 0.001", 'p ≤ 0.05, `"less"`'): {
        name: (rejects(trains, 0.05), rejects(trains, 0.001), rejects(trains, 0.05, "less"))
        for name, trains in ROWS.items()
    }
}
