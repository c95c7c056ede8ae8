"""Trials and other periods, from an NWB file's tables of intervals and events."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.io.cuts import Cuts
from xsync.io.nwb.contents import Entry, named
from xsync.io.nwb.tables import column, column_names, facts, is_ragged, part, ragged
from xsync.io.spikes.gaps import outside
from xsync.model.errors import listing, refusal, warn

_ENDS = ("start_time", "stop_time")


def trials_table(root: Any, entries: Sequence[Entry], trials: Any, align: str, file: Path) -> Any:
    """Return the table that ``trials`` means, or None to leave the recording in one piece."""
    if not isinstance(trials, str | bool | None):
        raise refusal("onsets= beside a table of trials", "none", "Give them in seconds.")
    name = trials if isinstance(trials, str) else "trials"
    paths = [f"intervals/{name}"] if trials and root.get(f"intervals/{name}") else []
    if isinstance(trials, str) and not paths:
        paths = [entry.path for entry in named(entries, "trials", trials, file)]
    if len(paths) == 1 and len(part(root[paths[0]], "id", file)):
        return root[paths[0]]
    if isinstance(trials, str) or align != "start_time":
        known = [e.path for e in entries if e.role == "trials" and any(e.shape)]
        received = f"{listing(paths if paths[1:] else known)} in {file}"
        raise refusal(f"a table {name!r} with rows", received, "Pick one with trials=.")
    return None


def cuts_of(table: Any, align: str, whole: bool, file: Path) -> Cuts:
    """Return the trials of a table. With ``whole``, each needs its own start and stop."""
    columns = facts(table, file)
    if "start_time" in table:
        ends = [column(table, name, file) for name in _ENDS]
    else:
        align = "timestamp" if align == "start_time" else align
        start = column(table, "timestamp", file)
        ends = [start, start + columns.get("duration", np.nan)]
    events = _events(table, columns, align, file)
    onsets = _in_their_trials(events, ends, align, file)
    if whole:
        _require_rising(ends, table, file)
    if "trial" in columns:
        columns["trial_number"] = columns.pop("trial")
    known = {"onset": onsets.astype(float)} if "onset" not in columns else {}
    # In float32, 10.1 is a little later than the spike at 10.1 s that belongs to its trial.
    seconds = (onsets.astype(str) if onsets.dtype == np.float32 else onsets).astype(float)
    limits = np.column_stack([_limit(end, onsets, seconds) for end in ends])
    return Cuts(seconds, {"trial": column(table, "id", file)} | known | columns, limits)


def _events(table: Any, columns: dict[str, Array], align: str, file: Path) -> Array:
    times = [name for name, values in columns.items() if values.dtype.kind == "f" or name in _ENDS]
    if align in times:
        return columns[align]
    if align in column_names(table) and is_ragged(table, align):
        sizes = np.diff(ragged(table, align, file)[1])
        if sizes.max() != 1:
            received = f"{sizes.max()} in row {sizes.argmax()} of {file}"
            fix = "Choose among them yourself, and pass onsets=."
            raise refusal(f"one time of {align!r} in a trial", received, fix)
    raise refusal(f"align among {listing(times)} of {file}", repr(align), "Pick one of these.")


def _in_their_trials(events: Array, ends: Sequence[Array], align: str, file: Path) -> Array:
    """Return NaN for a 0 or -1 that marks a missing event, and doubt times off the file's clock."""
    start, stop = ends
    # An event may precede its trial a little, but not by the whole recording.
    early = events < start - np.nan_to_num(stop - start)
    usually = not ((events > 0) & (events < start)).any() and (events > 0).any()
    marks = (events <= 0) & (start > 0) & (early | (np.isin(events, (0, -1)) & usually))
    far = early & ~marks & (events < start / 2)
    if far.sum() > max(1, 0.5 * (np.isfinite(events) & ~marks).sum()):
        warn(
            f"The times in column {align!r} of {file} lie far before their trials, but are taken "
            "as they are. If they count from each trial's start, add start_time and pass onsets=."
        )
    return np.asarray(np.where(marks, np.nan, events) if marks.any() else events)


def _rounding(values: Array) -> Array:
    """Return how far times may be from the truth because they were held as float32."""
    known = values[np.isfinite(values)]
    with np.errstate(over="ignore"):
        single = values.dtype.kind == "f" and np.array_equal(known, known.astype(np.float32))
    # Whole numbers and simple fractions are exact in any precision.
    if not single or (values.dtype != np.float32 and not (known * 256 % 1).any()):
        return np.zeros(values.shape)
    spacing = np.spacing(np.abs(np.where(np.isfinite(values), values, 0)).astype(np.float32))
    return np.asarray(spacing.astype(float) / 2)


def _limit(ends: Array, onsets: Array, seconds: Array) -> Array:
    """Return starts or stops, at one distance from the onsets if only rounding varies it."""
    distance, doubt = ends.astype(float) - onsets, _rounding(ends) + _rounding(onsets)
    known = np.isfinite(distance)
    if not doubt.any() or not known.any():
        return ends.astype(float)
    low, high = (distance - doubt)[known].max(), (distance + doubt)[known].min()
    middle = np.where(known, (low + high) / 2, np.nan) if low <= high else distance
    doubt = np.full(len(doubt), (high - low) / 2) if low <= high else doubt
    distance = middle
    for decimals in range(6, -1, -1):
        short = middle.round(decimals)
        distance = np.where(np.abs(short - middle) <= doubt, short, distance)
    return np.asarray(seconds + distance)


def _require_rising(ends: Sequence[Array], table: Any, file: Path) -> None:
    if (wrong := np.flatnonzero(ends[1] < ends[0])).size:
        received = f"the reverse in row {wrong[0]} of {table.name} in {file}"
        raise refusal("start_time before stop_time", received, "Mend that row.")


def widened(periods: Array) -> Array:
    """Return (start, stop) periods that reach as far as they may have before rounding."""
    return np.asarray(periods + 4 * _rounding(periods) * [-1, 1])


def valid_times(root: Any, file: Path) -> Array | None:
    """Return the periods outside the file's ``invalid_times``, if it has any."""
    if (table := root.get("intervals/invalid_times")) is None:
        return None
    ends = [column(table, name, file).astype(float) for name in _ENDS]
    _require_rising(ends, table, file)
    return outside(np.column_stack(ends))
