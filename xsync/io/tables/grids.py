"""Cutting a text file or a worksheet into a header and rows of cells."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xsync.engine.contract import Array
from xsync.io.files import reading
from xsync.io.tables.decoding import MAX_TEXT_BYTES, read_text
from xsync.io.tables.headers import (
    clean,
    column_name,
    find_header,
    is_known,
    is_number,
    usual,
    with_stated_units,
)
from xsync.model.errors import listing, optional, refusal

MAX_COLUMNS = 1000
MAX_CELLS = 50_000_000
# The header must be among this many first rows.
_HEAD = 300


@dataclass(frozen=True)
class Grid:
    """Text cells (row, column) below a header, the first of them in row ``first`` of the file."""

    header: Sequence[str] | None
    cells: Array
    first: int
    #: What separates the cells; nothing in a workbook.
    separator: str


def read_grid(file: Path, named: Sequence[str], encoding: str | None, sheet: str | None) -> Grid:
    """Read a workbook or a text table, told apart by what the file holds."""
    if _is_zipped(file):
        return _worksheet(file, named, sheet)
    text = read_text(file, encoding)
    with reading(file, "a table"):
        return _delimited(text, file, named)


def _trimmed(row: Sequence[Any]) -> list[str]:
    cells = ["" if cell is None else clean(cell) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _require_rows(rows: Sequence[Sequence[str]], file: Path) -> None:
    if not any(rows):
        raise refusal(
            "a table", f"no rows at the top of {file}", "Check that it is the right file."
        )
    if (width := max(map(len, rows))) > MAX_COLUMNS:
        fix = "Write one row for each spike or trial."
        raise refusal(f"at most {MAX_COLUMNS:,} columns", f"{width:,} in {file}", fix)


def _header(
    rows: Sequence[Sequence[str]], named: Sequence[str], *, spaced: bool = False
) -> tuple[Sequence[str] | None, int]:
    at, first = find_header(rows, named, spaced=spaced)
    if at is None:
        return None, first
    stated = with_stated_units(rows[at], rows[first]) if first < len(rows) else None
    return (rows[at], first) if stated is None else (stated, first + 1)


def _split(line: str, separator: str) -> list[str]:
    if separator != " ":
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    # A unit in brackets belongs to the word before it, and a comment mark to no column.
    words = re.findall(r'"[^"]*"|[^ \t]+(?: [(\[][^ \t]*[)\]])?', re.sub(r"^[#%] ", "", line))
    return [word.strip('"') for word in words]


def _separator(lines: Sequence[str], named: Sequence[str]) -> str:
    """Return the first mark that cuts most of the last lines into several cells."""
    filled = [line for line in lines if line.strip()]
    for mark in "\t;|, ":
        last = [_split(line, mark) for line in filled[-50:]]
        widths = Counter(map(len, reversed(last)))
        if not widths or widths.most_common(1)[0][0] < 2:
            continue
        if mark == "\t" and " " not in "".join(filled[-50:]).replace("\t", "") and _padded(filled):
            return " "
        named_rows = filled[-1].startswith('"') and _short_header(lines, mark, named) is not None
        if mark in ", " and not named_rows and not _has_header(filled, mark, named):
            # The commas may be decimal ones, between spaces or in a single column.
            if _has_header(filled, " ", named) or re.search(r"\d +[-\d]", filled[-1]):
                return " "
            if any(is_known(line, named) for line in filled):
                return ";"
        return mark
    return ";" if any(is_number(line.strip()) and "," in line for line in filled) else ","


def _padded(lines: Sequence[str]) -> bool:
    """Whether tabs line the columns up, so that their number varies and that of cells does not."""
    every = [_trimmed(line.split("\t")) for line in lines]
    rows = [row for row in every[-50:] if sum(map(bool, row)) > 1]
    # Below a header with more cells, the gaps are empty cells.
    widest = max(sum(map(bool, row)) for row in every)
    return {sum(map(bool, row)) for row in rows} == {widest} and len(set(map(len, rows))) > 1


def _has_header(lines: Sequence[str], mark: str, named: Sequence[str]) -> bool:
    rows = [_trimmed(_split(line, mark)) for line in lines]
    if not any(rows):
        return False
    at, _ = find_header(rows, named, spaced=mark == " ")
    return at is not None and len(rows[at]) > 1 and (mark != " " or len(rows[at]) == len(rows[-1]))


def _delimited(text: str, file: Path, named: Sequence[str]) -> Grid:
    lines = [found[0] for found in itertools.islice(re.finditer(r"^.*$", text, re.M), _HEAD)]
    separator = _separator(lines, named)
    rows = [_trimmed(_split(line, separator)) for line in lines]
    _require_rows(rows, file)
    short = _short_header(lines, separator, named)
    header, first = _header(rows, named, spaced=separator == " ")
    if short is not None:
        header, first = ["row_name", *rows[short]], short + 1
    body = text[sum(len(line) + 1 for line in lines[:first]) :]
    body = re.sub(r"(?m)^#(?: .*)?$", "", body) if "#" in body else body
    width = 1 + max(len(_split(line, separator)) for line in lines[first:] or [""])
    width = max(width, 1 + len(header or ()), 2)
    try:
        cells = _parse(body, separator, width)
    except pd.errors.ParserError as error:
        found = re.search(r"in line (\d+)|at row (\d+)", str(error))
        if not found:
            raise
        row = first + (int(found[1]) - 1 if found[1] else int(found[2]))
        received = "more cells" if found[1] else "a quotation mark that is never closed"
        expected = "the same columns in every row"
        raise refusal(expected, f"{received} in row {row} of {file}", "Mend that row.") from None
    if short is not None and all(re.fullmatch(r"[\d.]*", name) for name in cells[:_HEAD, 0]):
        # Rows that are merely numbered say nothing.
        header, cells = rows[short], cells[:, 1:]
    return Grid(header, cells, first + 1, separator)


def _short_header(lines: Sequence[str], separator: str, named: Sequence[str]) -> int | None:
    """Find a header that lacks a cell because each row starts with its name, as R writes them."""
    rows = {
        i: _split(line, separator) for i, line in enumerate(lines) if line.strip(f" {separator}")
    }
    rows = {i: row for i, row in rows.items() if not lines[i].startswith("#")}
    width = len(next(reversed(rows.values()), ()))
    at = max((i for i, row in rows.items() if len(row) != width), default=None)
    if at is None or len(rows[at]) != width - 1 or any(map(is_number, rows[at])):
        return None
    below = [i for i in rows if i > at]
    names, top = [rows[i][0].strip() for i in below], rows[below[0]]
    # Above a header, the short row is a title.
    if len(set(names)) < len(names) or (
        not any(map(is_number, top))
        and (any(is_known(cell, named) for cell in top) or any(map(is_number, rows[below[-1]])))
    ):
        return None
    quoted = all(lines[i].lstrip().startswith('"') for i in (at, *below))
    if quoted and any(lines[i].count('"') < 2 * width for i in below):
        return at
    # Otherwise the last column may be the one without a header, or a comma a decimal one.
    counted = all(map(str.isdigit, names)) and sorted(map(int, names)) == [
        *range(1, len(names) + 1)
    ]
    second = [int(rows[i][1]) if rows[i][1].isdigit() else -9 for i in below]
    label = usual("trial", [column_name(rows[at][0])]) and not {*np.diff([0, *second])} <= {0, 1}
    return at if counted and (quoted or (separator != "," and not label)) else None


def _parse(body: str, separator: str, width: int) -> Array:
    # pandas takes the number of columns from the first line, so it gets a full one.
    source = io.BytesIO((separator.join("x" * width) + "\n" + body).encode())
    table = pd.read_csv(
        source,
        sep=r"\s+" if separator == " " else separator,
        header=None,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    return table.to_numpy()[1:]


def sheet_names(file: Path) -> list[str]:
    """Return the names of a workbook's sheets, and none for a text table."""
    if not _is_zipped(file):
        return []
    with _workbook(file) as book:
        return [sheet.title for sheet in book.worksheets]


def _is_zipped(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(4) == b"PK\x03\x04"


@contextmanager
def _workbook(file: Path) -> Iterator[Any]:
    openpyxl = optional("openpyxl", "excel", "Reading Excel workbooks")
    with reading(file, "an .xlsx workbook"), file.open("rb") as opened, warnings.catch_warnings():
        # They are about styles and extensions, which are not read.
        warnings.filterwarnings("ignore", module="openpyxl")
        with zipfile.ZipFile(opened) as archive:
            size = sum(part.file_size for part in archive.infolist())
            if "[Content_Types].xml" not in (names := archive.namelist()):
                received = f"an archive of {listing(names, 4)} in {file}"
                fix = "Unpack it; save an .ods workbook as .xlsx."
                raise refusal("an .xlsx workbook", received, fix)
        if size > MAX_TEXT_BYTES:
            expected = f"a workbook of at most {MAX_TEXT_BYTES / 1e9:g} GB unpacked"
            raise refusal(expected, f"{size / 1e9:,.1f} GB in {file}", "Save the sheet as CSV.")
        yield openpyxl.load_workbook(opened, read_only=True, data_only=True)


def _worksheet(file: Path, named: Sequence[str], name: str | None) -> Grid:
    with _workbook(file) as book:
        rows = _pick_sheet(book, file, named, name)
    _require_rows(rows[:_HEAD], file)
    _require_rows(rows, file)
    header, first = _header(rows[:_HEAD], named)
    width = max(map(len, rows))
    if len(rows) * width > MAX_CELLS:
        received = f"{len(rows):,} rows of {width:,} in {file}"
        raise refusal(f"at most {MAX_CELLS:,} cells", received, "Delete the stray cells.")
    cells = np.full((len(rows) - first, width), "", object)
    for place, row in zip(cells, rows[first:], strict=True):
        place[: len(row)] = row
    return Grid(header, cells, first + 1, "")


def _pick_sheet(book: Any, file: Path, named: Sequence[str], name: str | None) -> list[list[str]]:
    """Return the rows of the named sheet, or of the only one that holds a table."""
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        titles = [title for title in sheets if clean(title).lower() == clean(name).lower()]
    else:
        visible = (title for title, sheet in sheets.items() if sheet.sheet_state == "visible")
        heads = {title: _rows(sheets[title], _HEAD) for title in visible}
        filled = [title for title, rows in heads.items() if any(rows)]
        titles = [title for title in filled if _is_table(heads[title], named)] or filled
    if len(titles) != 1:
        expected = "one sheet with a table" if name is None else f"a sheet named {name!r}"
        fix = f"Give the path with the sheet's name, as ({file.name!r}, {next(iter(sheets))!r})."
        raise refusal(expected, f"sheets {listing(titles or sheets)} in {file}", fix)
    return _rows(sheets[titles[0]], 2**20)


def _is_table(rows: Sequence[Sequence[str]], named: Sequence[str]) -> bool:
    at, first = find_header(rows, named)
    return at is not None and any(rows[first:]) and any(is_known(c, named) for c in rows[at])


def _rows(sheet: Any, limit: int) -> list[list[str]]:
    # The size that a sheet states may be wrong in either direction.
    sheet.reset_dimensions()
    return [_trimmed(row) for row in itertools.islice(sheet.iter_rows(values_only=True), limit)]
