"""A table with a row for each trial, from a file or from memory."""

import fnmatch
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from xsync.engine.contract import Array
from xsync.io.cuts import Cuts
from xsync.io.files import folded, natural
from xsync.io.tables import cells
from xsync.io.tables.headers import column_name, find_column, is_number, split_unit
from xsync.io.tables.sheet import Column, Sheet, TableFile, is_table_file
from xsync.model.errors import listing, positive, refusal, warn
from xsync.model.tables import Table, as_frame, table_coordinates
from xsync.model.time import per_second

#: A regular expression for file names, or a pattern such as ``"blank*"`` for each condition.
Conditions: TypeAlias = str | re.Pattern[str] | Mapping[Any, str] | None


@dataclass(frozen=True)
class Clock:
    """The unit that the user gave for a file's times, which may be samples."""

    unit: str | None
    sampling_rate: float | None = None

    def per_second(self, unit: str) -> float:
        """Return how many of a unit make one second."""
        if str(unit).lower() not in ("sample", "samples"):
            return per_second(unit)
        if self.sampling_rate is None:
            raise refusal("sampling_rate= for times in samples", "none", "Give it in hertz.")
        return positive("sampling_rate", self.sampling_rate, "hertz")

    def of_header(self, name: str, where: object) -> float:
        """Return the scale of the unit that a header states, or else of the one given."""
        if (unit := split_unit(column_name(name))[1] or self.unit) is None:
            fix = "Give time_unit='s', 'ms', 'us' or 'samples'."
            raise refusal(f"the time unit of column {name!r}", f"none in {where}", fix)
        return self.per_second(unit)

    def column(self, sheet: Sheet, name: str) -> Array:
        """Return spike times in seconds, refusing a header that contradicts the unit given."""
        scale = self.of_header(name, sheet.file)
        if self.unit is not None and scale != self.per_second(self.unit):
            received = f"a column named {name!r} in {sheet.file}"
            raise refusal(f"times in {self.unit!r}", received, "Correct time_unit= or the header.")
        return sheet.numbers(name) / scale


def several(given: Any) -> list[Any]:
    """Return a list, also for a single value."""
    listed = isinstance(given, list | tuple | range) or np.ndim(given) > 0
    return np.asarray(given, object).tolist() if listed else [given]


def joined(columns: Sequence[Array]) -> Array:
    """Return one label for each row of several columns, such as ``"3-1"``."""
    if len(columns) == 1:
        return columns[0]
    codes, combinations = pd.MultiIndex.from_arrays(columns).factorize()
    return np.take(np.array(["-".join(map(str, parts)) for parts in combinations], object), codes)


def ordered(labels: Array) -> list[Any]:
    """Return the different labels in natural order."""
    found = pd.unique(labels).tolist()
    return sorted(found, key=natural) if labels.dtype == object else sorted(found)


@dataclass(frozen=True)
class TrialTable:
    """Facts about trials by column. Rows from a file are put in order, and others are left."""

    columns: dict[str, Array]
    where: object
    sheet: Sheet | None = None

    @classmethod
    def of(
        cls, trials: TableFile | Table, read: Callable[[Any], Sheet] = Sheet.read
    ) -> "TrialTable":
        """Read a file, or take a table from memory."""
        if is_table_file(trials):
            sheet = read(trials)
            return cls({name: sheet.values(name) for name in sheet.columns}, sheet.file, sheet)
        table = as_frame(trials, "trial")
        size = np.size(next((column for _, column in table.items()), ()))
        found = table_coordinates(table, "trial", size, ())
        return cls({name: column.values for name, column in found.items()}, "trials=")

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def take(self, rows: Array) -> "TrialTable":
        """Return some rows in a new order."""
        columns, sheet = {name: values[rows] for name, values in self.columns.items()}, self.sheet
        if sheet is not None:
            texts = {name: values[rows] for name, values in sheet.columns.items()}
            sheet = replace(sheet, columns=texts, rows=sheet.rows[rows])
        return TrialTable(columns, self.where, sheet)

    def labelled(self, given: Any) -> "TrialTable":
        """Return the table with the column that labels its trials, if any, named ``trial``."""
        names = list(self.columns)
        if len(several(given)) > 1:
            found = [find_column("trial", name, names, self.where) for name in given]
            labels = joined([self.columns[str(name)] for name in found])
        else:
            given = several(given)[0]
            # A position or a name that is not here was meant for the table of spikes.
            here = isinstance(given, str) and column_name(given) in map(column_name, names)
            found = [find_column("trial", given if here else None, names, self.where)]
            if found[0] is None:
                return self
            labels = self.columns[found[0]]
        rest = {k: v for k, v in self.columns.items() if [k] != found}
        rest |= {"trial_number": rest["trial"]} if "trial" in rest else {}
        return replace(self, columns=rest | {"trial": labels})

    def by_position(self, given: Any = None) -> dict[str, Array]:
        """Return the columns for trials that are matched to the rows by their order alone."""
        columns = self.labelled(given).columns
        labels = columns.get("trial", np.empty(0))
        if self.sheet is not None and labels.dtype.kind in "iuf" and pd.Index(labels).is_unique:
            for at in np.flatnonzero(labels[1:] < labels[:-1])[:1] + 1:
                warn(
                    f"The rows of {self.where} are matched to the trials from top to bottom, but "
                    f"trial {labels[at]} follows trial {labels[at - 1]} in row "
                    f"{self.sheet.rows[at]}. Sort them if the recording is in order of trials."
                )
        return columns

    def seconds(self, name: str, clock: Clock) -> Array:
        """Return a column of onsets in seconds."""
        values = self.columns[name]
        if values.dtype.kind == "m":
            return np.asarray(values / np.timedelta64(1, "s"))
        if self.sheet is not None and name in self.sheet.columns:
            values = self.sheet.numbers(name)
        elif values.dtype.kind not in "iuf":
            received = f"{listing(values, 4)} in {self.where}"
            raise refusal(f"numbers in column {name!r}", received, "Name the column of onsets.")
        return np.asarray(values.astype(float) / clock.of_header(name, self.where))

    def cuts(self, onset: Column | None, trial: Any, clock: Clock) -> Cuts:
        """Return the trials of a recording that is on one clock."""
        if self.sheet is not None:
            lone = onset is None and len(self.columns) == 1 and not self.sheet.has_header
            onset = self.sheet.require("onset", 0 if lone else onset)
        name = find_column("onset", onset, list(self.columns), self.where)
        if name is None:
            received = f"columns {listing(self.columns)} in {self.where}"
            raise refusal("a column of onsets", received, "Name it with onset_column=.")
        onsets, table = self.seconds(name, clock), self
        if self.sheet is not None:
            order = np.argsort(onsets, kind="stable")
            onsets, table = onsets[order], self.take(order)
            table.require_unique(onsets, "onset")
        return Cuts.of(onsets, table.labelled(trial).without(name))

    def without(self, onsets: str) -> dict[str, Array]:
        """Return the columns beside that of the onsets, which will take the name ``onset``."""
        rest = {name: values for name, values in self.columns.items() if name != onsets}
        return {"trial_onset" if name == "onset" else name: v for name, v in rest.items()}

    def require_unique(self, values: Any, what: str) -> None:
        """Refuse a row that repeats an earlier one's label or onset, or has none."""
        index = pd.Index(values)
        if (bad := np.flatnonzero(index.duplicated() | index.isna())).size:
            row = bad[0] if self.sheet is None else self.sheet.rows[bad[0]]
            received = f"{listing([index[bad[0]]])} in row {row} of {self.where}"
            raise refusal(f"a different {what} in each row", received, "Mend or delete that row.")

    def joined(
        self, listed: "TrialTable | None", given: Any, ids: Array, place: Callable[[int], str]
    ) -> "TrialTable":
        """Add the facts found among the spikes to the table that lists all trials, if any."""
        if listed is None:
            return self
        listed = listed.labelled(given)
        if "trial" not in listed.columns:
            labels = _numbered(self.columns["trial"], listed)
            listed = replace(listed, columns=listed.columns | {"trial": labels})
        listed.require_unique(labels := listed.columns["trial"], "trial")
        if (missing := np.flatnonzero(~pd.Index(ids).isin(labels))).size:
            expected = f"trials among {listing(labels)} of {listed.where}"
            raise refusal(expected, place(int(missing[0])), "List that trial, or drop its spikes.")
        if listed.sheet is not None:
            listed = listed.take(pd.Index(labels).get_indexer(pd.Index(ordered(labels))))
        own = pd.DataFrame(self.columns).set_index("trial").reindex(listed.columns["trial"])
        found = table_coordinates(own, "trial", len(listed), ())
        return replace(listed, columns={k: v.values for k, v in found.items()} | listed.columns)


def _numbered(seen: Array, listed: TrialTable) -> Array:
    """Return labels for a table that has none, where the spikes leave only one way to count."""
    if len(seen) == len(listed):
        return seen
    if seen.dtype.kind == "i" and (seen[0] == 0 or seen[-1] == len(listed)):
        return np.arange(len(listed)) + int(seen[0] != 0)
    expected = f"a trial column in {listed.where}, or a row for each of the {len(seen)} trials"
    raise refusal(expected, f"{len(listed)} rows", "Add a column named 'trial'.")


def file_facts(
    files: Sequence[Path], trials: TableFile | Table, conditions: Conditions
) -> dict[str, Array]:
    """Return what the names of files, and a table of them, say about each."""
    facts = {"file": np.array([file.name for file in files], object)}
    facts |= _from_names(files, conditions)
    if trials is None:
        return facts
    table = TrialTable.of(trials)
    name = find_column("file", None, list(table.columns), table.where)
    if (key := name or _naming(files, table)) is not None:
        columns = table.take(_rows_of(files, table, key)).labelled(None).columns
        return facts | {k: v for k, v in columns.items() if k != name}
    if len(table) != len(files):
        fix = "Give one row for each, in the same order, or a column named 'file'."
        expected = f"a row for each of {len(files)} file(s)"
        raise refusal(expected, f"{len(table)} in {table.where}", fix)
    return facts | table.by_position()


def _naming(files: Sequence[Path], table: TrialTable) -> str | None:
    """Return a column of text that names every file, whatever its header."""
    for column, values in table.columns.items():
        names = set(map(folded, values)) if values.dtype == object else set()
        if all(folded(file.name) in names or folded(file.stem) in names for file in files):
            return column
    return None


def _rows_of(files: Sequence[Path], table: TrialTable, column: str) -> Array:
    """Find each file's row by its name, with or without the suffix and folders."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(table.columns[column]):
        rows.setdefault(folded(name), []).append(row)
    found = []
    for file in files:
        own = rows.get(folded(file.name)) or rows.get(folded(file.stem), [])
        if len(own) > 1:
            paths = (Path(str(table.columns[column][row]).replace("\\", "/")) for row in own)
            own = [
                row for row, p in zip(own, paths, strict=True) if file.parent.name == p.parent.name
            ] or own
        if len(own) != 1:
            received = f"{len(own)} in column {column!r} of {table.where}"
            raise refusal(f"one row for {file.name}", received, "List each file once.")
        found.append(own[0])
    return np.array(found)


def _from_names(files: Sequence[Path], conditions: Conditions) -> dict[str, Array]:
    if conditions is None:
        return {}
    if isinstance(conditions, Mapping):
        labels = pd.Series([_by_pattern(file, conditions) for file in files])
        return {"condition": labels.to_numpy()}
    fix = r"Write conditions=r'(?P<condition>\D+)\d+', or {'blank': 'NO*', ...}."
    try:
        pattern = re.compile(conditions)
    except (re.error, TypeError) as error:
        raise refusal("a regular expression or a dict", repr(conditions), fix) from error
    matches = []
    for file in files:
        if (match := pattern.search(file.name)) is None:
            expected = f"every name to match {pattern.pattern!r}"
            raise refusal(expected, str(file), "Widen the pattern, or leave that file out.")
        matches.append(match.groupdict() or {"condition": match[min(pattern.groups, 1)]})
    texts = {key: np.array([m[key] or "" for m in matches], object) for key in matches[0]}
    return {key: _typed(values) for key, values in texts.items()}


def _typed(texts: Array) -> Array:
    numbers = cells.as_numbers(texts, ".", labels=False) if all(map(is_number, texts)) else None
    return texts if numbers is None else numbers


def _by_pattern(file: Path, patterns: Mapping[Any, str]) -> Any:
    names = (folded(file.name), folded(file.stem))
    found = [
        label
        for label, pattern in patterns.items()
        if any(fnmatch.fnmatchcase(name, folded(pattern)) for name in names)
    ]
    if len(found) != 1:
        fix = "Give patterns that each name matches once, as in {'blank': 'NO*'}."
        raise refusal(f"one condition for {file}", listing(found), fix)
    return found[0]
