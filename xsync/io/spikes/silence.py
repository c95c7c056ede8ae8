"""Telling time that was not recorded from silence, where a source gives only spike times."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.events.events import events_of
from xsync.io.spikes.binning import Bins
from xsync.io.spikes.gaps import blanked, merged, missed
from xsync.model.errors import listing, warn

# Poisson units leave out this many spikes three times in ten million.
_EXPECTED = 15
# Bursts and tuning make long silences, so one at an end must also be this many times the longest.
_LONGER = 3
# Seconds. Spikes that span less may be one response, and an end that is shorter changes little.
_SPAN, _SLIGHT = 5.0, 2.0


@dataclass(frozen=True)
class Counts:
    """Lazy counts, with the spikes that they were made from."""

    data: xr.Dataset
    bins: Bins
    #: The number of spikes in each trial.
    totals: Array
    times: Array
    #: On the clock of ``times``; None where the spikes cannot show when the recording ran.
    onsets: Array | None
    #: Whether the user has been told that the times look wrong.
    doubted: bool


def without_false_silence(counts: Counts, limits: Array | None = None) -> xr.Dataset:
    """Blank what lies beyond the ends of the recording, and point out empty trials between."""
    data, bins, onsets = counts.data, counts.bins, counts.onsets
    if onsets is not None:
        whole = onsets[:, None] + [bins.start, bins.start + bins.count * bins.size]
        unseen = _unrecorded_ends(counts.times, whole if limits is None else limits)
        if len(unseen):
            known = np.flatnonzero(np.isfinite(onsets)).tolist()
            rows = np.concatenate([missed(bins, trial, onsets[trial], unseen) for trial in known])
            gaps = [(np.arange(data.sizes["unit"]), _whole_trials(rows, bins, len(known)))]
            before, data = _recorded(data), blanked(data, gaps)
            if (lost := np.flatnonzero(_recorded(data) < before)).size and not counts.doubted:
                warn(_blanking(unseen, lost, len(onsets)))
    if not counts.doubted:
        _point_out_empty_trials(data, counts.totals)
    return data


def _unrecorded_ends(times: Array, trials: Array) -> Array:
    """Return the periods before the first and after the last spike that cannot be silence."""
    periods, first, last = merged(trials), times.min(), times.max()
    if not len(periods) or last - first < _SPAN:
        return np.empty((0, 2))
    # Only time in trials counts, since many files hold no spikes from between them.
    lengths = np.diff(periods)[:, 0]
    elapsed = np.c_[np.cumsum(lengths) - lengths, np.cumsum(lengths)].ravel()
    start, stop = np.interp([first, last], periods.ravel(), elapsed)
    silences = np.array([start, elapsed[-1] - stop])
    unrecorded = silences >= min(np.nanmedian(np.diff(trials)) / 2, _SLIGHT)
    if unrecorded.any():
        times = np.sort(times)
        inside = np.diff(np.searchsorted(times, periods)).sum()
        longest = np.diff(np.interp(times, periods.ravel(), elapsed)).max()
        unrecorded &= silences * inside >= _EXPECTED * (stop - start)
        unrecorded &= silences > _LONGER * longest
    return np.compress(unrecorded, [[-np.inf, first], [last, np.inf]], axis=0)


def _whole_trials(rows: Array, bins: Bins, n_trials: int) -> Array:
    """Where a few trials among many are cut short, blank all or none of each.

    Most measures need trials of one length, and the last spike is only near the recording's end.
    """
    share = (rows[:, 2] - rows[:, 1]) / bins.count
    if 5 * (share < 1).sum() > n_trials - len(rows):
        return rows
    trials = rows[share > 0.1, 0]
    return np.column_stack([trials, np.zeros_like(trials), np.full_like(trials, bins.count)])


def _blanking(unseen: Array, trials: Array, n_trials: int) -> str:
    ends = " or ".join(
        f"before {stop:.6g} s" if np.isinf(start) else f"after {start:.6g} s"
        for start, stop in unseen
    )
    where, remedy = " and is NaN", "Select the recorded time with .sel(time=slice(start, stop))"
    if n_trials > 1:
        where = f", so there is NaN in the trials at positions {listing(trials, 6)}"
        remedy = "Leave those trials out to avoid this warning"
    return (
        f"No unit fires {ends}, for far longer than at any other time. That is taken as not "
        f"recorded{where}. {remedy}, or call .fillna(0) if the silence is real."
    )


def _recorded(data: xr.Dataset) -> Array:
    """Return the share of each trial's bins that are not NaN."""
    events = events_of(data["spikes"].data)
    assert events is not None
    n_trials, n_bins, _ = events.shape
    missing = events.gaps.missing(n_trials, n_bins, np.array([0, n_bins]))
    return np.asarray(1 - missing.mean(axis=(1, 2)) / n_bins)


def _point_out_empty_trials(data: xr.Dataset, totals: Array) -> None:
    """Warn of trials without any spike, where nearly all others have many."""
    # One unit may well be silent in some conditions.
    if totals.all() or data.sizes["unit"] < 2:
        return
    recorded = _recorded(data)
    active = (totals > 0) & (recorded > 0)
    if active.sum() < 5:
        return
    few = np.quantile(totals[active] / recorded[active], 0.1, method="lower")
    if (empty := np.flatnonzero((totals == 0) & (few * recorded >= _EXPECTED))).size:
        warn(
            f"No unit fires in the trials at positions {listing(empty, 6)}, though nine in ten of "
            f"the others hold {few:.0f} spikes or more. If they were not recorded, leave them out "
            "with .drop_isel(trial=positions): as zeros they make all units correlate."
        )
