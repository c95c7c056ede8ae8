"""From pynapple's spike times and time series."""

from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import with_facts
from xsync.io.cuts import Cuts
from xsync.io.signals import Sampling, Signal, cut_signal, rows_of
from xsync.io.spikes.trains import Trains, bin_trains
from xsync.model.errors import refusal
from xsync.model.tables import Table
from xsync.progress import with_progress


@with_progress
def from_pynapple(
    source: Any,
    onsets: Any = None,
    *,
    epoch: tuple[float, float] | None = None,
    bin_size: float | None = None,
    trials: Table = None,
    lazy: bool = False,
) -> xr.Dataset:
    """Turn pynapple's spikes or signals into a recording, NaN outside their time support.

    A support that only runs from first to last spikes is pynapple's default and says nothing about
    when units were observed, so it is ignored.

    Parameters
    ----------
    source
        A TsGroup or Ts of spikes; or a Tsd, a TsdFrame, or a TsdTensor over (time, y, x).
    onsets
        An IntervalSet of trials, whose metadata become coordinates; a Ts; or seconds. Without it
        the recording is one trial.
    epoch
        (start, stop) in seconds from each onset. By default an IntervalSet's own intervals, of
        which the shorter are padded with NaN.
    bin_size
        Seconds, for spikes.
    trials
        A table with a row for each onset, whose columns become coordinates.
    lazy
        Fill the bins of spikes chunk by chunk when they are needed.

    Returns
    -------
    A Dataset with ``spikes(trial, time, unit)``, ``signal(trial, time, channel)`` or
    ``frames(trial, time, y, x)``, and the metadata as coordinates.

    Examples
    --------
    >>> import pynapple as nap
    >>> group = nap.TsGroup({7: nap.Ts(np.array([0.5, 10.1, 10.2]))})
    >>> spikes = xsync.from_pynapple(group, nap.IntervalSet([0, 10], [1, 11]), bin_size=0.5)
    >>> spikes.spikes.sel(unit=7).values.tolist()
    [[0, 1], [2, 0]]
    """
    if not hasattr(source, "time_support"):
        expected = "a pynapple TsGroup, Ts, Tsd, TsdFrame or TsdTensor"
        raise refusal(expected, type(source).__name__, "For plain arrays, call from_array.")
    if onsets is None and trials is not None:
        raise refusal("onsets beside a table of trials", "none", "Give one for each row.")
    cuts = None if onsets is None else _cuts(onsets, trials)
    spiking = not hasattr(source, "d")
    if spiking != (bin_size is not None):
        expected = "bin_size= for spikes" if spiking else "no bin_size= for a signal"
        raise refusal(expected, repr(bin_size), "Give it in seconds, for spikes only.")
    if bin_size is None:
        return _signal(source, cuts, epoch)
    trains = _trains(source)
    if cuts is None and epoch is None and trains.observed is not None:
        epoch = (trains.observed[0].min(), trains.observed[0].max())
    return bin_trains(trains, cuts, epoch, bin_size, lazy)


def _metadata(source: Any) -> dict[str, Any]:
    return dict(source.metadata.items()) if hasattr(source, "metadata") else {}


def _cuts(onsets: Any, trials: Table) -> Cuts:
    if hasattr(onsets, "t") or not hasattr(onsets, "end"):
        return Cuts.of(getattr(onsets, "t", onsets), trials)
    cuts = Cuts.of(onsets.start, trials)
    return Cuts(cuts.onsets, _metadata(onsets) | dict(cuts.facts), _periods(onsets))


def _periods(intervals: Any) -> Array:
    """Return (start, stop) rows, without the microsecond that pynapple cuts where two touch."""
    periods = np.column_stack([intervals.start, intervals.end]).astype(float)
    touching = np.flatnonzero(periods[1:, 0] - periods[:-1, 1] < 1.5e-6)
    periods[touching, 1] = periods[touching + 1, 0]
    return periods


def _trains(source: Any) -> Trains:
    group = dict(source.items()) if hasattr(source, "items") else {0: source}
    times = np.concatenate([np.empty(0), *(train.t for train in group.values())])
    units = np.repeat(list(group), [len(train) for train in group.values()])
    support = _periods(source.time_support)
    observed = None if np.isin(support, times).all() else [support] * len(group)
    place = lambda at: f"{times[at]:g} s of unit {units[at]}"  # noqa: E731
    return Trains(times, units, list(group), place, _metadata(source), observed)


def _signal(source: Any, cuts: Cuts | None, epoch: Any) -> xr.Dataset:
    values = source.d
    if values.ndim > 3:
        raise refusal("at most (time, y, x)", f"shape {values.shape}", "Pick one plane.")
    dims = ("y", "x") if values.ndim == 3 else ("channel",)
    sites = dict(zip(dims, values.shape[1:] or (1,), strict=True))
    coords = {"channel": np.asarray(source.columns)} if hasattr(source, "columns") else {}
    sampling = Sampling.of(source.t, f"the {type(source).__name__}")
    data = cut_signal(
        Signal(rows_of(values), sampling, sites, values.dtype, coords=coords), cuts, epoch
    )
    return with_facts(data, "channel", _metadata(source)) if coords else data
