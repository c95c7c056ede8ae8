"""Recordings from spike times."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import from_array
from xsync.io.spikes.binning import Bins, count_spikes, filled
from xsync.io.spikes.padding import repeated_filler, unpadded
from xsync.io.spikes.silence import Counts, without_false_silence
from xsync.io.spikes.time_units import doubt_of_unit
from xsync.model.errors import listing, refusal, warn
from xsync.model.tables import Table, table_coordinates
from xsync.model.time import per_second
from xsync.progress import with_progress

# A spike counts in every trial that holds it, and a wrong time unit can put all in each.
_MAX_OVERLAPPING = 100_000_000


@with_progress
def from_spike_times(
    times: Any,
    units: Any = None,
    *,
    epoch: tuple[float, float],
    bin_size: float,
    onsets: Any = None,
    trial_ids: Any = None,
    trials: Table = None,
    unit_labels: Sequence[Any] | None = None,
    time_unit: str = "s",
    lazy: bool = False,
) -> xr.Dataset:
    """Make a recording from spike times, by counting them in bins.

    Bins are labelled by their left edge. A spike on an edge, to within the rounding of its time,
    falls in the bin that starts there. Times need not be sorted. Where trials overlap, a spike
    counts in each. Times that look to be in another unit than ``time_unit`` give a warning. Time
    before the first spike or after the last is NaN, with a warning, where it is far too long to be
    silence.

    Parameters
    ----------
    times
        One time for each spike, with ``units``. Or, without ``units``, a dict or list with an
        entry for each unit: its times, or a list of its times in each trial. Padding at the end
        of an entry (NaN, 0, -1 or a mask) is left out.
    units
        Each spike's unit label.
    epoch
        (start, stop) of a trial in seconds from its onset. A last partial bin is left out.
    bin_size
        Seconds.
    onsets
        Each trial's onset on the clock of ``times``.
    trial_ids
        Instead of ``onsets``, each spike's trial, for times already measured from their onset.
        With neither, the recording is one trial.
    trials
        A table with a row for each trial, whose columns become coordinates. With ``trial_ids``,
        its ``trial`` column lists the trials, so that one without spikes is kept.
    unit_labels
        All units in the order wanted, silent ones included. By default those that occur, sorted.
    time_unit
        Of ``times`` and ``onsets`` only: ``"s"``, ``"ms"`` or ``"us"``.
    lazy
        Keep the spikes as events, so that memory and time follow their number and not that of the
        bins. Counts that would take more than half of the memory are always lazy.

    Returns
    -------
    A Dataset with ``spikes(trial, time, unit)``.

    Notes
    -----
    Every reader of spikes judges silence in the same way. Only time inside trials counts, and
    clusters that ``groups=`` or ``units=`` leave out count as activity. A silence at an end is too
    long if it should have held 15 spikes, is three times the longest between spikes, and lasts half
    a trial or 2 s. Spikes that span less than 5 s are not judged. Among many trials, one that loses
    over a tenth is NaN as a whole, so that the others keep one length.

    Trials without any spike give a warning if nine trials in ten have 15 spikes or more, in two or
    more units.

    Examples
    --------
    >>> spikes = xsync.from_spike_times(
    ...     [10.1, 10.3, 20.3], [7, 7, 7], onsets=[10, 20], epoch=(0, 0.4), bin_size=0.1
    ... )
    >>> spikes.spikes.sel(unit=7).values.tolist()
    [[0, 1, 0, 1], [0, 0, 0, 1]]
    """
    counts = counted(
        times if units is None else [times],
        units,
        Bins.of(epoch, bin_size),
        onsets=onsets,
        trial_ids=trial_ids,
        trials=trials,
        unit_labels=unit_labels,
        time_unit=time_unit,
        given_unit=time_unit,
    )
    return filled(without_false_silence(counts), lazy)


def counted(
    trains: Any,
    units: Any,
    bins: Bins,
    *,
    onsets: Any = None,
    trial_ids: Any = None,
    trials: Table = None,
    unit_labels: Sequence[Any] | None = None,
    time_unit: str = "s",
    given_unit: str | None = None,
) -> Counts:
    """Count spikes lazily. Messages name ``given_unit``, from which a reader may have converted."""
    known = None
    if units is None:
        trains, units, trial_ids, listed, known = _flatten(trains, trial_ids, per_second(time_unit))
        unit_labels = listed if unit_labels is None else unit_labels
    if onsets is not None and trial_ids is not None:
        fix = "Give onsets for times on one clock, and neither for times cut into trials."
        raise refusal("either onsets or times already cut into trials", "both", fix)
    # Trains are converted one by one, since each may have its own precision.
    converted = [_seconds("times", train, time_unit, bins) for train in trains]
    values, error = (_joined(parts) for parts in zip(*converted, strict=True))
    del converted
    unit, labels = _codes("units", units, unit_labels, len(values))
    coords: dict[str, Any] = {"unit": labels}
    trial, n_trials, starts = np.zeros(1, int), 1, np.zeros(1)
    if trial_ids is not None:
        known = _listed_trials(trials, trial_ids) if known is None else known
        trial, ids = _codes("trial_ids", trial_ids, known, len(values))
        n_trials = len(ids)
        if "trial" not in table_coordinates(trials, "trial", n_trials, ()):
            coords["trial"] = ids
    if (filler := repeated_filler(values, unit, trial)) is not None:
        real = values != filler
        values, error, unit, trial = (
            np.broadcast_to(each, real.shape)[real] for each in (values, error, unit, trial)
        )
    codes = unit
    if onsets is not None:
        starts, onset_error = _seconds("onsets", onsets, time_unit, bins)
        spike, trial = _near(values, starts, bins)
        index = bins.index(values[spike], starts[trial], error[spike] + onset_error[trial])
        unit, n_trials = unit[spike], len(starts)
    else:
        index = bins.index(values, 0.0, error)
    kept, cut = (index >= 0) & (index < bins.count), trial_ids is not None
    if not kept.any():
        received = f"none: the spikes span {_span(values)}"
        received += f" and the onsets {_span(starts)}" if onsets is not None else ""
        fix = f"Times were read in {given_unit!r}; check time_unit=." if given_unit else ""
        epoch = f"({bins.start:g}, {bins.start + bins.count * bins.size:g})"
        fix = f"{fix or 'Check the onsets.'} The epoch is in seconds."
        raise refusal(f"spikes in the epoch {epoch} of some trial", received, fix)
    doubt = doubt_of_unit(
        values, codes, None if onsets is None else starts, kept.sum(), bins, time_unit, cut
    )
    if doubt and given_unit:
        warn(f"With times read in {given_unit!r}, {doubt}. Check time_unit= and the onsets.")
    elif doubt:
        warn(f"With times in seconds, {doubt}. Check that spikes and onsets are on one clock.")
    shape = (n_trials, bins.count, len(labels))
    if not kept.all():
        trial, index, unit = np.broadcast_to(trial, kept.shape)[kept], index[kept], unit[kept]
    data = from_array(
        count_spikes(trial, index, unit, shape),
        ("trial", "time", "unit"),
        sampling_rate=1 / bins.size,
        start=bins.start,
        trials=trials,
        coords=coords,
        name="spikes",
    )
    data["spikes"].attrs = {"long_name": "spike count", "units": "spikes per bin"}
    totals = np.bincount(trial, minlength=n_trials) if n_trials > 1 else np.array([len(index)])
    return Counts(data, bins, totals, values, None if cut else starts, doubt is not None)


def _joined(parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _span(values: Array) -> str:
    return f"{values.min():g} to {values.max():g} s" if values.size else "nothing"


def _seconds(name: str, given: Any, unit: str, bins: Bins) -> tuple[Array, Array]:
    """Return times in seconds, and the rounding error that a narrow float gave each."""
    scale = per_second(unit)
    values = _plain(given, scale)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        received = f"dtype {values.dtype} and shape {values.shape}"
        raise refusal(f"{name} to be a row of numbers", received, "Give one number for each.")
    if not np.isfinite(values).all():
        where = listing(np.flatnonzero(~np.isfinite(values)))
        raise refusal(f"finite {name}", f"NaN or infinity at position(s) {where}", "Drop those.")
    error = np.zeros(len(values))
    if values.dtype.kind == "f" and values.itemsize < 8:
        error = np.spacing(np.abs(values)).astype(float) / (2 * scale)
        if error.max(initial=0) > bins.size / 4:
            received = f"{values.dtype} values {2 * error.max():g} s apart"
            fix = "Read them as float64 from their source, or use wider bins."
            raise refusal(f"{name} finer than half a bin", received, fix)
    values = values.astype(float, copy=False)
    return values if scale == 1 else values / scale, error


def _plain(times: Any, scale: float) -> Array:
    """Return numbers at ``scale`` to the second, also from times that carry their own unit."""
    if hasattr(times, "rescale"):
        return np.asarray(times.rescale("s").magnitude * scale)
    # NumPy would drop the units of a list of quantities.
    if isinstance(times, list | tuple) and times and hasattr(times[0], "rescale"):
        return np.array([_plain(time, scale) for time in times])
    if isinstance(times, np.ma.MaskedArray) and np.ma.is_masked(times):
        times = np.where(times.mask, np.nan, times.data)
    values: Array = np.asarray(times)
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s") * scale
    return values


def _codes(name: str, given: Any, known: Any, size: int) -> tuple[Array, Array]:
    """Return each spike's position among the labels, and the labels."""
    values = np.asarray(given)
    values = values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values
    if values.shape != (size,):
        fix = "Give one label for each spike."
        raise refusal(f"{size} values in {name}, as in times", f"shape {values.shape}", fix)
    if known is None:
        codes, labels = pd.factorize(values, sort=True)
    else:
        index = pd.Index(list(known))
        if not index.is_unique:
            repeated = listing(index[index.duplicated()])
            raise refusal(f"distinct labels for {name}", f"{repeated} twice", "List each once.")
        codes, labels = index.get_indexer(pd.Index(values)), index.to_numpy()
    if (codes < 0).any():
        fix = "Label or drop those spikes."
        raise refusal(f"{name} among {listing(labels)}", listing(pd.unique(values[codes < 0])), fix)
    return codes, np.asarray(labels)


def _listed_trials(trials: Table, trial_ids: Any) -> Any:
    """Return the trials that a table lists, or None to take those that occur."""
    if trials is None:
        return None
    table = trials.to_dataframe() if isinstance(trials, xr.Dataset) else pd.DataFrame(trials)
    if "trial" in table.columns:
        return table["trial"]
    ids = pd.Index(np.ravel(trial_ids)).unique()
    # Rows that are merely numbered match trials counted from zero; from one, they would be shifted.
    numbered = table.index.equals(pd.RangeIndex(len(table)))
    if table.index.name == "trial" or (ids.isin(table.index).all() and (0 in ids or not numbered)):
        return table.index
    if len(ids) != len(table):
        expected = f"a row for each of the {len(ids)} trials with spikes"
        raise refusal(expected, f"{len(table)} rows", "List all in a column named 'trial'.")
    return None


def _near(times: Array, onsets: Array, bins: Bins) -> tuple[Array, Array]:
    """Pair each trial with the spikes in or just beside its epoch."""
    order = np.argsort(times, kind="stable")
    margins = (bins.start - bins.size, bins.start + (bins.count + 1) * bins.size)
    low, high = (np.searchsorted(times[order], onsets + margin) for margin in margins)
    if (total := int((high - low).sum())) > max(_MAX_OVERLAPPING, 2 * len(times)):
        received = f"{total:,} in {len(onsets):,} trials whose onsets span {_span(onsets)}"
        fix = "Check time_unit=, or take fewer trials at a time."
        raise refusal(f"at most {_MAX_OVERLAPPING:,} spikes in overlapping trials", received, fix)
    trial = np.repeat(np.arange(len(onsets)), high - low)
    return order[np.arange(len(trial)) + (high - np.cumsum(high - low))[trial]], trial


def _are_columns(entries: list[Any]) -> bool:
    """Whether each unit has one column of times, as from MATLAB, not one spike in each trial."""
    arrays = all(isinstance(e, np.ndarray) and e.ndim == 2 and e.dtype != object for e in entries)
    if not arrays or any(entry.size and entry.shape[1] != 1 for entry in entries):
        return False
    rising = all((entry[1:] > entry[:-1]).all() for entry in entries)
    return rising or len({len(entry) for entry in entries}) > 1


def _flatten(nested: Any, trial_ids: Any, scale: float) -> tuple[Any, Array, Any, list[Any], Any]:
    """Turn times given unit by unit into trains, units, trials, all units and all trials."""
    entries = dict(nested.items() if isinstance(nested, Mapping) else enumerate(nested))
    sized = all(hasattr(entry, "__len__") for entry in entries.values())
    if not entries or trial_ids is not None or not sized:
        fix = "Give units= with a label for each spike, or times={unit: times, ...}."
        raise refusal("the unit of each spike", "times alone", fix)
    if _are_columns(list(entries.values())):
        entries = {unit: entry.ravel() for unit, entry in entries.items()}
    cut = any(np.ndim(next(iter(entry), 0)) for entry in entries.values())
    rows = [list(entry) if cut else [entry] for entry in entries.values()]
    if len({len(row) for row in rows}) > 1:
        fix = "Give an empty list for a trial without spikes."
        raise refusal("as many trials for each unit", listing(len(row) for row in rows), fix)
    trains = unpadded([_plain(train, scale).ravel() for row in rows for train in row])
    unit, trial = np.divmod(np.repeat(np.arange(len(trains)), list(map(len, trains))), len(rows[0]))
    times = [train for train in trains if len(train)] or [np.empty(0)]
    units = pd.Index(list(entries)).to_numpy()[unit]
    return times, units, trial if cut else None, list(entries), range(len(rows[0])) if cut else None
