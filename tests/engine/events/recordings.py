"""Spikes as events, beside the same counts made by a plain loop."""

import numpy as np

import xsync
from xsync.engine.events.events import shown
from xsync.io.spikes.gaps import blanked


def has_events(data):
    return shown(getattr(data, "spikes", data).data) is not None


def both(n_trials=4, n_bins=60, n_units=5, gaps=(), rate=0.3, seed=0):
    """Return (events, dense). ``gaps`` are (units, trial, first bin, stop)."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rate, (n_trials, n_bins, n_units)).astype(np.int16)
    trial, bins, unit = (np.repeat(at, counts[counts > 0]) for at in np.nonzero(counts))
    lazy = xsync.from_spike_times(
        (bins + 0.5) / 1000,
        unit,
        trial_ids=trial,
        trials={"trial": np.arange(n_trials), "side": np.arange(n_trials) % 2},
        unit_labels=range(n_units),
        epoch=(0, n_bins / 1000),
        bin_size=0.001,
        lazy=True,
    ).spikes.to_dataset()
    lazy = blanked(lazy, [(np.array(units), np.array([row])) for units, *row in gaps])
    counts = counts.astype(np.float32) if gaps else counts
    for units, own, first, stop in gaps:
        counts[own, first:stop, units] = np.nan
    return lazy.spikes, lazy.spikes.copy(data=counts)


GAPS = [([1, 3], 0, 10, 30), ([3], 0, 25, 60), ([0, 1, 2, 3, 4], 2, 0, 60), ([4], 3, 59, 60)]
