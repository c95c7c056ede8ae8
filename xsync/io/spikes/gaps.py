"""Periods of time, and the bins of spikes that were not recorded because of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.events.events import events_of
from xsync.io.spikes.binning import Bins


def merged(periods: Array) -> Array:
    """Return (start, stop) periods in order, with those that touch or overlap made one."""
    periods = np.reshape(periods, (-1, 2)).astype(float)
    # A period with an unknown end, or without length, covers nothing.
    periods = periods[periods[:, 1] > periods[:, 0]]
    if not len(periods):
        return periods
    periods = periods[np.argsort(periods[:, 0])]
    reach = np.maximum.accumulate(periods[:, 1])
    new = np.r_[True, periods[1:, 0] > reach[:-1] + 1e-9]
    return np.column_stack([periods[new, 0], reach[np.r_[new[1:], True]]])


def outside(periods: Array) -> Array:
    """Return the periods before, between and after those given."""
    rest = np.r_[-np.inf, merged(periods).ravel(), np.inf].reshape(-1, 2)
    return np.asarray(rest[rest[:, 1] > rest[:, 0]])


def missed(bins: Bins, trial: int, onset: float, unseen: Array) -> Array:
    """Return (trial, first, last + 1) for the bins that any unseen period touches."""
    edges = (unseen - onset - bins.start) / bins.size
    first, last = np.clip(
        [np.floor(edges[:, 0] + 1e-4), np.ceil(edges[:, 1] - 1e-4)], 0, bins.count
    )
    rows = np.array([np.full(len(first), trial), first, last], int).T
    return np.compress(last > first, rows, axis=0)


def blanked(data: xr.Dataset, gaps: Sequence[tuple[Array, Array]]) -> xr.Dataset:
    """Set bins of newly counted, lazy spikes to NaN. Counts stay integers if there are none."""
    from xsync.engine.events.array import counts_array

    events = events_of(data["spikes"].data)
    assert events is not None
    runs = [(units, rows[:, :1] * events.n_bins + rows[:, 1:]) for units, rows in gaps if len(rows)]
    if not runs:
        return data
    events = replace(events, page_gaps=events.page_gaps.adding(runs), dtype=np.dtype(np.float32))
    return data.assign(spikes=data["spikes"].variable.copy(deep=False, data=counts_array(events)))
