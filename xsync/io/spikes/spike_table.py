"""Spike times from text tables and workbooks."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import with_facts
from xsync.io.cuts import Cuts
from xsync.io.spikes.binning import Bins, filled
from xsync.io.spikes.silence import without_false_silence
from xsync.io.spikes.spike_times import counted
from xsync.io.spikes.trains import Trains, bin_trains, whole_epoch, with_trial_facts
from xsync.io.tables.headers import column_name, find_column, split_unit
from xsync.io.tables.sheet import Column, Sheet, TableFile
from xsync.io.tables.trial_table import Clock, TrialTable, joined, ordered, several
from xsync.model.errors import interval, listing, refusal, warn
from xsync.model.tables import Table
from xsync.progress import with_progress

# Columns within whose values units or trials are often numbered anew.
_OUTER = {
    "unit": r"(channel|chan|ch|electrode|tetrode|shank|probe|area|region|session"
    r"|animal|subject|mouse|rat|monkey)(id|no|number|name)?",
    "trial": r"(cond|condition|stim|stimulus|dir|direction|ori|orientation|block|session)(id|no)?",
}


@with_progress
def read_spike_table(
    spikes: TableFile,
    trials: TableFile | Table = None,
    *,
    epoch: tuple[float, float] | None,
    bin_size: float,
    time_unit: str,
    unit_column: Column | Sequence[Column] | None = None,
    time_column: Column | None = None,
    onset_column: Column | None = None,
    trial_column: Column | Sequence[Column] | None = None,
    onset_code: Any = None,
    units: Sequence[Any] | None = None,
    sampling_rate: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    lazy: bool = False,
) -> xr.Dataset:
    r"""Read a CSV, TSV, whitespace or xlsx table with a row for each spike, as counts in bins.

    Trials come from a trial column (times are then measured from each trial's onset), from a
    second table of onsets, or from event codes among the spikes. With none of these the recording
    is one trial. Other columns become coordinates, under lower-case names.

    Parameters
    ----------
    spikes
        A path, or ``(path, sheet)`` for one of a workbook's sheets.
    trials
        A table with a row for each trial: a file like ``spikes``, a DataFrame or a dict.
    epoch
        (start, stop) of a trial in seconds from its onset; None for zero to the last spike.
    bin_size
        Seconds.
    time_unit
        Of spike times and onsets: ``"s"``, ``"ms"``, ``"us"`` or ``"samples"``. A header of
        onsets such as ``onset (s)`` states their own.
    unit_column, time_column, onset_column, trial_column
        A header or a position from zero, where the name is not a usual one. Units and trials may
        be told apart by several, as in ``unit_column=["channel", "unit"]``.
    onset_code
        The label, or a list of labels, whose rows are onsets and not spikes.
    units
        The units to keep, in this order. By default all, in natural order.
    sampling_rate
        Hertz, for times in samples.
    decimal, encoding
        Needed only where a file does not show them.
    lazy
        Fill the bins chunk by chunk when they are needed.

    Returns
    -------
    A Dataset with ``spikes(trial, time, unit)``.

    Notes
    -----
    A ``.gdf`` without a header is (code, time). Labels such as ``007``, or ``1.1`` beside ``1.10``,
    stay text. Where spikes have trial labels and trials have onsets too, ``onset_column`` subtracts
    the onsets and ``trial_column`` alone does not. Neither is needed if only one reading fills the
    trials.

    **These make no difference**, also in a table of trials or of Phy's clusters:

    - gzip, bzip2 or xz compression, a byte-order mark, UTF-16, and any line ends.
    - Windows-1252, as which Western European text that is not Unicode is read, with a logged
      notice.
    - Commas, semicolons, tabs, bars or spaces between cells.
    - Decimal commas, grouped thousands and exponents.
    - A title, a row of units, comments and blank rows.
    - The order of the rows, if onsets, trial labels or file names identify them.
    - Rows one cell longer than the header, as R's ``write.table`` writes them, if the first cell is
      quoted or numbers the rows from one. Text there becomes ``row_name``.

    **These are refused:**

    - Text in another encoding. Pass ``encoding``.
    - ``1,250`` between tabs or in quotes, or ``1.250`` between semicolons, with no other number
      that settles it. Pass ``decimal``.
    - A header such as ``time (s)`` that contradicts ``time_unit``.
    - Two columns with a usual name for one role. Name one.
    - A missing, infinite or non-numeric time, a row with too many cells, or a repeated onset.
    - A unit with several values of ``channel``, ``animal`` or the like, or a trial with several of
      ``condition`` or the like. Name the columns that tell them apart.
    - No spike in any trial.

    **These give a warning:**

    - Labels that differ only in case, such as ``go`` and ``Go``. They are kept apart.
    - Another column of labels that varies within units and trials. It is left out, so pass
      ``trial_column`` if it holds the trials.
    - Trial labels without onsets, with times that run on from trial to trial.
    - Rows that are taken from top to bottom, with trial numbers out of order.
    - Rates or onsets that fit only another time unit, given 200 spikes or more.

    Other readers have no ``encoding`` or ``decimal``. For them, save such a table as UTF-8 or pass
    it as a DataFrame.

    Examples
    --------
    >>> _ = (folder / "spikes.csv").write_text("Trial;Unit;Time\n1;a;0,5\n2;a;12,5\n2;b;19\n")
    >>> spikes = xsync.read_spike_table(
    ...     folder / "spikes.csv", epoch=(0, 0.02), bin_size=0.01, time_unit="ms"
    ... )
    >>> spikes.spikes.sel(unit="a").values.tolist()
    [[1, 0], [0, 1]]
    """
    named = [*several(unit_column), time_column, onset_column, *several(trial_column)]
    read = partial(Sheet.read, named=named, encoding=encoding, decimal=decimal)
    sheet, clock = read(spikes), Clock(time_unit, sampling_rate)
    table = None if trials is None else TrialTable.of(trials, read)
    if (
        ".gdf" in map(str.lower, sheet.file.suffixes[-2:])
        and not sheet.has_header
        and len(sheet.columns) == 2
    ):
        unit_column, time_column = unit_column or 0, 1 if time_column is None else time_column
    time = sheet.require("time", time_column)
    unit = [sheet.require("unit", given) for given in several(unit_column)]
    trial = [] if onset_code is not None else _trial_columns(sheet, table, trial_column)
    others = _other_columns(sheet, time, unit, trial)
    labels = joined([sheet.values(name, labels=True) for name in unit])
    facts = _constant(sheet, others, labels, "unit", unit if unit_column is None else [])
    place = partial(sheet.place, name=time)
    every = Trains(clock.column(sheet, time), labels, ordered(labels), place, facts)
    every = replace(every, time_unit=time_unit)
    trains, rows = _chosen(every, units, onset_code, sheet)
    if not trial:
        if table is None and onset_code is None:
            _point_out_labels(sheet, others, [*facts], [])
        cuts = _cuts(every, table, onset_code, onset_column, trial_column, clock)
        return bin_trains(trains, cuts, epoch, bin_size, lazy)
    ids = joined([sheet.values(name, labels=True) for name in trial])
    own = _constant(sheet, others, ids, "trial", trial if trial_column is None else [])
    if trial_column is None:
        _point_out_labels(sheet, others, [*facts, *own], trial)
    # A column that is the same everywhere describes the trials, unless its name is a place.
    own = {
        k: v for k, v in own.items() if k not in facts or not (k in unit or _is_outer("unit", k))
    }
    trains = replace(trains, facts={k: v for k, v in trains.facts.items() if k not in own})
    seen = TrialTable(own | {"trial": np.array(ordered(ids), ids.dtype)}, sheet.file)
    table = seen.joined(table, trial_column, ids, partial(sheet.place, name=trial[0]))
    trains, known = _from_onsets(
        trains, ids[rows], table, (onset_column, trial_column), clock, epoch
    )
    _point_out_one_clock(trains.times, ids[rows], sheet)
    return _bin_by_label(trains, ids[rows], known, epoch, bin_size, lazy)


def _point_out_one_clock(times: Array, ids: Array, sheet: Sheet) -> None:
    """Warn if times run on from trial to trial, which would leave all trials but one empty."""
    spans = pd.Series(times).groupby(ids).agg(["min", "max"]).sort_values("min").to_numpy()
    # A few spikes may fall in that order by chance.
    if 1 < len(spans) <= len(times) / 10 and (spans[1:, 0] >= spans[:-1, 1]).all():
        warn(
            f"The times in {sheet.file} run on from each trial to the next, up to {times.max():g} "
            "s, but are taken as measured from each trial's onset. Give the onsets with trials=."
        )


def _bin_by_label(
    trains: Trains, ids: Array, facts: dict[str, Array], epoch: Any, bin_size: float, lazy: bool
) -> xr.Dataset:
    counts = counted(
        [trains.times],
        trains.units,
        Bins.of(whole_epoch(trains, bin_size) if epoch is None else epoch, bin_size),
        trial_ids=ids,
        trials={"trial": facts["trial"]},
        unit_labels=trains.labels,
        given_unit=trains.time_unit,
    )
    data = filled(without_false_silence(counts), lazy)
    return with_facts(with_trial_facts(data, facts), "unit", trains.facts)


def _is_outer(role: str, name: str) -> bool:
    return re.fullmatch(_OUTER[role], split_unit(name)[0]) is not None


def _trial_columns(sheet: Sheet, table: TrialTable | None, given: Any) -> list[str]:
    """Return the columns that label the spikes' trials. A name may be the trial table's alone."""
    if isinstance(given, str) and table is not None:
        name = column_name(given)
        if name not in sheet.columns and name in map(column_name, table.columns):
            given = None
    return [found for name in several(given) if (found := sheet.find("trial", name))]


def _other_columns(sheet: Sheet, time: str, unit: list[str], trial: list[str]) -> dict[str, Array]:
    """Return the columns that may hold facts, among them the parts of a label made of several."""
    used = [time, *unit, *trial]
    if len(set(used)) < len(used):
        expected = "different columns for times, units and trials"
        raise refusal(expected, f"{listing(used)} in {sheet.file}", "Name each of them.")
    whole = [names[0] for names in ([time], unit, trial) if len(names) == 1]
    return {name: sheet.values(name) for name in sheet.columns if name not in whole}


def _first(values: Array, labels: Array) -> Array:
    """Return a column's first value for each label, with the labels in natural order."""
    first = np.flatnonzero(~pd.Index(labels).duplicated())
    return np.asarray(values[first[pd.Index(labels[first]).get_indexer(pd.Index(ordered(labels)))]])


def _constant(
    sheet: Sheet, columns: dict[str, Array], labels: Array, role: str, guessed: Sequence[str]
) -> dict[str, Array]:
    """Return the columns that have one value for each unit or trial."""
    found = {}
    codes = pd.factorize(labels)[0] if columns else labels
    for name, values in columns.items():
        kinds = pd.factorize(values)[0]
        differs = kinds != kinds[np.unique(codes, return_index=True)[1]][codes]
        if not differs.any():
            found[name] = _first(values, labels)
        elif guessed and _is_outer(role, name):
            at = np.argmax(differs)
            received = f"a second one for {role} {listing([labels[at]])}: {sheet.place(at, name)}"
            fix = (
                f"If {role}s are numbered anew in each, pass {role}_column={[name, *guessed]}; "
                f"if not, {role}_column={guessed[0]!r}."
            )
            raise refusal(f"one {name} for each {role}", received, fix)
    return found


def _point_out_labels(
    sheet: Sheet, columns: dict[str, Array], kept: Sequence[str], trial: Sequence[str]
) -> None:
    """Warn of a column that is left out though it may tell trials apart, which pools them."""
    for name, values in columns.items():
        if name in kept or not sheet.has_header:
            continue
        in_runs = (values[1:] == values[:-1]).mean() > 0.5 if len(values) > 1 else False
        if in_runs or values.dtype == object or re.search("trial|trl|sweep|epoch", name):
            where = "units and trials" if trial else "units"
            warn(
                f"Column {name!r} of {sheet.file} varies within {where} and is left out. If it "
                f"tells trials apart, pass trial_column={[name, *trial] if trial else name!r}."
            )
            return


def _chosen(
    every: Trains, units: Sequence[Any] | None, code: Any, sheet: Sheet
) -> tuple[Trains, Array]:
    """Return the wanted units without the events, and the rows that they come from."""
    known = pd.Index(every.labels)
    codes = [] if code is None else several(code)
    wanted = [label for label in known if label not in codes] if units is None else several(units)
    if unknown := [label for label in (*wanted, *codes) if label not in known]:
        expected = f"labels among {listing(known)} of {sheet.file}"
        raise refusal(expected, listing(unknown), "Pick from these.")
    rows = np.flatnonzero(pd.Index(every.units).isin(wanted))
    order = known.get_indexer(pd.Index(wanted))
    facts = {name: values[order] for name, values in every.facts.items()}
    trains = Trains(every.times[rows], every.units[rows], wanted, lambda at: every.place(rows[at]))
    # Events may go on after the recording has stopped.
    spikes = every.times[~pd.Index(every.units).isin(codes)] if units is not None else None
    return replace(trains, facts=facts, every=spikes, time_unit=every.time_unit), rows


def _cuts(
    every: Trains, table: TrialTable | None, code: Any, onset: Any, trial: Any, clock: Clock
) -> Cuts | None:
    """Return the trials of spikes that are on one clock."""
    if code is not None:
        rows = np.flatnonzero(pd.Index(every.units).isin(several(code)))
        rows = rows[np.argsort(every.times[rows], kind="stable")]
        facts = {} if table is None else table.by_position(trial)
        return Cuts.of(every.times[rows], {"code": every.units[rows]} | facts)
    if table is None and onset is not None:
        raise refusal("a table of trials with onset_column=", "none", "Give trials=.")
    return None if table is None else table.cuts(onset, trial, clock)


def _from_onsets(
    trains: Trains, ids: Array, table: TrialTable, given: tuple[Any, Any], clock: Clock, epoch: Any
) -> tuple[Trains, dict[str, Array]]:
    """Subtract onsets, unless that was done in the file; return the trials' facts too."""
    onset, trial = given
    column = find_column("onset", onset, list(table.columns), table.where, surely=True)
    if column is None:
        return trains, table.columns
    onsets = table.seconds(column, clock)
    facts = {"onset": onsets} | table.without(column)
    if onset is None and trial is not None:
        return trains, facts
    shifted = trains.times - onsets[pd.Index(table.columns["trial"]).get_indexer(pd.Index(ids))]
    if onset is None and onsets.any():
        start, stop = (0, np.inf) if epoch is None else interval("epoch", epoch, "seconds")
        # The wrong reading leaves every trial empty, except perhaps the first.
        plain, moved = (len(set(ids[(t >= start) & (t < stop)])) for t in (trains.times, shifted))
        if plain == moved or min(plain, moved) > 1:
            received = f"trial labels, and also onsets in column {column!r} of {table.where}"
            fix = (
                f"Pass onset_column={column!r} to subtract the onsets, or only trial_column= "
                "if the times are already measured from them."
            )
            raise refusal("one way to align the spikes", received, fix)
        if plain > moved:
            return trains, facts
    return replace(trains, times=shifted), facts
