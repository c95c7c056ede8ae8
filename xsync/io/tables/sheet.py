"""A table from a file, whose faults are reported by row and column."""

import itertools
import math
import os
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from xsync.engine.contract import Array
from xsync.io.files import File, existing
from xsync.io.tables import cells
from xsync.io.tables.grids import Grid, read_grid
from xsync.io.tables.headers import clean, column_name, find_column
from xsync.model.errors import listing, one_of, refusal, warn

#: A path, or the path of a workbook with the name of a sheet.
TableFile: TypeAlias = File | tuple[File, str]
#: A header in any letter case, or a position counted from zero.
Column: TypeAlias = str | int


def is_table_file(table: Any) -> bool:
    """Whether a table is given by its path."""
    path = table[0] if isinstance(table, tuple) and len(table) == 2 else table
    return isinstance(path, str | os.PathLike)


@dataclass(frozen=True)
class Sheet:
    """Columns of text by their lower-case names, and each row's number in the file."""

    file: Path
    columns: dict[str, Array]
    rows: Array
    separator: str
    decimal: str | None
    has_header: bool

    @classmethod
    def read(
        cls,
        source: TableFile,
        named: Sequence[Any] = (),
        encoding: str | None = None,
        decimal: str | None = None,
        *,
        empty: bool = False,
    ) -> "Sheet":
        """Read a table; ``named`` are headers that help to tell their row from a title."""
        if not is_table_file(source):
            fix = "For columns that are already in memory, call from_spike_times."
            raise refusal("the path of a table", type(source).__name__, fix)
        if decimal is not None:
            one_of("decimal", decimal, (".", ","))
        path, sheet = source if isinstance(source, tuple) else (source, None)
        file = existing(path, "a table")
        names = [column_name(name) for name in named if isinstance(name, str)]
        grid = read_grid(file, names, encoding, sheet)
        filled = _filled(grid)
        kept = np.flatnonzero(filled.any(axis=1))
        if len(kept):
            _require_width(grid, filled[kept], grid.first + kept, file)
        elif not empty:
            raise refusal("rows of data", f"none in {file}", "Check that it is the right file.")
        columns: dict[str, Array] = {}
        for i, header in itertools.zip_longest(range(filled.shape[1]), grid.header or ()):
            name = column_name(header or "") or f"column_{i}"
            if name in columns:
                received = f"{name!r} twice in {file}"
                raise refusal("distinct column names", received, "Rename or delete one.")
            if header or filled[:, i].any():
                columns[name] = grid.cells[kept, i]
        return cls(file, columns, grid.first + kept, grid.separator, decimal, bool(grid.header))

    def find(self, role: str, given: Column | None = None) -> str | None:
        """Return the column that the user gave for a role, or the one with a usual name."""
        return find_column(role, given, list(self.columns), self.file)

    def require(self, role: str, given: Column | None = None) -> str:
        """Return the column for a role, or say how to name it."""
        if (found := self.find(role, given)) is not None:
            return found
        received, fix = f"columns {listing(self.columns)}", f"Name it with {role}_column=."
        if not self.has_header:
            received, fix = "no header", f"Give its position from zero, as in {role}_column=0."
        raise refusal(f"a column of {role}s", f"{received} in {self.file}", fix)

    def place(self, position: Any, name: str) -> str:
        """Say where a cell is and what it holds."""
        cell = clean(self.columns[name][position])
        shown = repr(cell[:60]) if cell else "an empty cell"
        return f"{shown} in row {self.rows[position]}, column {name!r}, of {self.file}"

    def numbers(self, name: str) -> Array:
        """Return a column that must hold a finite number in every row."""
        values = cells.to_numbers(self.columns[name], self._mark(name))
        if not np.isfinite(values).all():
            bad = np.flatnonzero(~np.isfinite(values))
            fix = "Mend or delete that row" + (
                f" and {len(bad) - 1:,} more." if bad[1:].size else "."
            )
            raise refusal("a finite number", self.place(bad[0], name), fix)
        return values

    def values(self, name: str, *, labels: bool = False) -> Array:
        """Return a column as numbers, flags or text. ``labels`` must be there in every row."""
        # A long column of measurements has as many texts as rows, too many to look at singly.
        if not labels and cells.are_measurements(self.columns[name]):
            values = cells.to_numbers(self.columns[name], self._mark(name))
            if np.isfinite(values).all() and (values % 1).any():
                return values
        codes, texts = cells.distinct(self.columns[name])
        if labels and "" in texts:
            at = np.argmax(texts[codes] == "")
            raise refusal("a label", self.place(at, name), "Mend or delete that row.")
        found = None
        if cells.all_numbers(texts):
            found = cells.as_numbers(texts, self._mark(name), labels=labels)
        if found is None:
            found = cells.as_text(texts)
            self._check_spelling(name, found)
        return np.asarray(found[codes])

    def _check_spelling(self, name: str, labels: Array) -> None:
        """Point out labels such as "go" and "Go", which would split a condition or a unit."""
        first: dict[str, str] = {}
        for label in (label for label in labels if isinstance(label, str) and len(label) > 1):
            if (other := first.setdefault(_spelling(label), label)) != label:
                where = f"column {name!r} of {self.file}"
                warn(f"{other!r} and {label!r} in {where} count as two labels.")
                return

    @cached_property
    def _shown(self) -> str | None:
        columns = (column for column in self.columns.values() if _has_mark(column))
        return cells.decimal_shown(itertools.chain.from_iterable(columns))

    def _mark(self, name: str) -> str:
        """Return a column's decimal mark, from its own cells or else from the other columns."""
        column = self.columns[name]
        if self.decimal is not None and self.separator:
            return self.decimal
        if not _has_mark(column):
            return "."
        if shown := cells.decimal_shown(column):
            return shown
        at = next((i for i, cell in enumerate(column) if cells.EITHER.fullmatch(cell.strip())), 0)
        mark = "," if "," in column[at] else "."
        # Spreadsheets separate with semicolons where the comma is the decimal mark.
        if mark == ("," if self.separator == ";" else ".") and self._shown in (None, mark):
            return mark
        if not self.separator and mark == ".":
            return mark
        if (known := self.decimal or self._shown) or not cells.EITHER.fullmatch(column[at].strip()):
            return known or mark
        expected = "numbers that show whether their mark is decimal or groups thousands"
        raise refusal(expected, self.place(at, name), "Pass decimal=',' or decimal='.'.")


def _spelling(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def _has_mark(column: Array) -> bool:
    joined = "".join(column)
    return "." in joined or "," in joined


def _filled(grid: Grid) -> Array:
    filled = np.asarray(grid.cells != "")
    # Only a row that lacks its first cell can be blank, so the others need no closer look.
    for row in np.flatnonzero([not cell.strip() for cell in grid.cells[:, 0]]):
        filled[row] = [bool(cell.strip()) for cell in grid.cells[row]]
    return filled


def _require_width(grid: Grid, filled: Array, rows: Array, file: Path) -> None:
    """Refuse rows whose cells would land in the wrong columns."""
    counts = filled.shape[1] - np.argmax(filled[:, ::-1], axis=1)
    width = len(grid.header) if grid.header else counts[0]
    least = width if grid.separator == " " else 0
    # In a workbook a note beside the table shifts nothing.
    wrong = (counts < least) | (counts > (width if grid.separator else math.inf))
    if wrong.any():
        at = np.argmax(wrong)
        fix = {
            ",": "Decimal commas need semicolons or tabs between the cells.",
            " ": "Where spaces separate the cells, none may be empty or hold a space.",
        }.get(grid.separator, "Mend that row.")
        if grid.header and (counts == width + 1).all():
            fix = f"Every row has one more than the header; name that column. {fix}"
            fix = fix.removesuffix(" Mend that row.")
        raise refusal(f"{width} cells a row", f"{counts[at]} in row {rows[at]} of {file}", fix)
