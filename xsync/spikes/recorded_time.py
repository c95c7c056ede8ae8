"""Spike counts over the time that was recorded, where NaN marks the rest."""

from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.events.events import events_of
from xsync.engine.events.sums import as_recorded, run_sums
from xsync.engine.memory.tiles import is_lazy


def recorded_sums(values: Any) -> tuple[Any, Any]:
    """Return the sum over the first axis of what was recorded, and how many values that was."""
    if values.dtype.kind != "f":
        total = values.sum(axis=0, dtype=np.float64)
        return total, np.full_like(total, len(values), dtype=np.int64)
    known = ~np.isnan(values)
    if is_lazy(values):
        return np.nansum(values, axis=0, dtype=np.float64), known.sum(axis=0)
    # nansum would copy the whole recording.
    return values.sum(axis=0, dtype=np.float64, where=known), known.sum(axis=0)


def rate_terms(samples: Any, counts: Any) -> Any:
    """Return (trial, 3, *sites): the count of a whole trial, the spikes, and the share recorded."""
    spikes, bins = _trial_sums(samples)
    return np.stack([counts, spikes, bins / samples.shape[1]], axis=1)


def _trial_sums(samples: Any) -> tuple[Any, Any]:
    """Return the spikes and the recorded bins of each (trial, *sites)."""
    if not (events := events_of(samples)):
        return recorded_sums(samples.swapaxes(0, 1))
    shape, n_bins = (len(samples), *samples.shape[2:]), samples.shape[1]
    spikes, bins = (run_sums(events, n_bins, f).reshape(shape) for f in (as_recorded, _bins))
    return spikes, bins


def _bins(spikes: Array, recorded: Array, _all: Array) -> Array:
    return np.asarray(recorded + np.zeros_like(spikes))


def kept_trials(terms: Any) -> Any:
    """Return which (trial, *sites) a rate uses: the whole trials, or all if most have a gap."""
    whole, started = ~np.isnan(terms[:, 0]), terms[:, 2] > 0
    return np.where(2 * whole.sum(axis=0) >= started.sum(axis=0), whole, started)


def mean_count(terms: Any) -> Any:
    """Return the spikes of the kept trials for each trial's worth of recorded time."""
    kept = kept_trials(terms)
    spikes, time = ((terms[:, term] * kept).sum(axis=0) for term in (1, 2))
    return spikes / np.where(time > 0, time, np.nan)
