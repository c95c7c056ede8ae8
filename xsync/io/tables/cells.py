"""Reading the text in a column's cells as numbers or labels."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from xsync.engine.contract import Array
from xsync.io.tables.headers import clean, is_number

_MISSING = frozenset(
    ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "#div/0!", "#value!", "#num!", "#ref!")
)
_FLAGS = {"true": True, "false": False}
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,'’ \xa0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.'’ \xa0\u202f]\d{3})+(,\d*)?"),
}
#: A number such as 1,234 or 15.570, whose mark may be decimal or may group thousands.
EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def decimal_shown(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first number that can be read in one way only."""
    for cell in map(str.strip, cells):
        marks = [c for c in cell if c in ".,"] if is_number(cell) else []
        if marks and not EITHER.fullmatch(cell):
            for mark in ".,":
                if not np.isnan(to_number(cell, mark)):
                    return mark
    return None


def to_number(cell: str, decimal: str) -> float:
    """Return a cell's number, or NaN."""
    cell = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
    if grouped := _GROUPED[decimal].fullmatch(cell):
        cell = cell.replace(grouped[1][0], "")
    if "_" in cell or ("," if decimal == "." else ".") in cell:
        return np.nan
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def to_numbers(cells: Array, decimal: str) -> Array:
    """Return a column's numbers, with NaN for every cell that holds none."""
    joined = "".join(cells)
    if "_" not in joined and ("," if decimal == "." else ".") not in joined:
        plain = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
        try:
            return np.array(plain, dtype=float)
        except ValueError:
            pass
    return np.array([to_number(cell, decimal) for cell in cells], dtype=float)


def are_measurements(cells: Array) -> bool:
    """Whether a long column starts with numbers that are mostly different."""
    return len(set(cells[:1000])) > 500 and all(is_number(cell.strip()) for cell in cells[:1000])


def distinct(cells: Array) -> tuple[Array, Array]:
    """Return each cell's position among the column's different texts, and those texts."""
    codes, texts = pd.factorize(cells)
    merged, texts = pd.factorize(np.array([clean(text) for text in texts], object))
    return merged[codes], texts


def all_numbers(texts: Array) -> bool:
    """Whether a column holds numbers and gaps only. Leading zeros make a label, such as 007."""
    present = [text for text in texts if text.lower() not in _MISSING]
    numbers = (
        is_number(text) or text.lower().lstrip("+-") in ("inf", "infinity") for text in present
    )
    return bool(present) and all(numbers) and not any(re.fullmatch(r"0\d+", t) for t in present)


def as_numbers(texts: Array, decimal: str, *, labels: bool) -> Array | None:
    """Return numbers, whole if all are; or None where that would lose or merge labels."""
    values = to_numbers(texts, decimal)
    gaps = np.array([text.lower() in _MISSING for text in texts])
    finite = values[np.isfinite(values)]
    if (np.isnan(values) != gaps).any() or (labels and (np.abs(finite) >= 2**53).any()):
        return None
    whole = len(finite) == len(values) and not (finite % 1).any() and np.abs(finite).max() < 2**53
    # Units 1.1 and 1.10 are the first and the tenth cluster of a tetrode.
    if labels and (gaps.any() or (not whole and len(set(values)) < len(values))):
        return None
    return values.astype(np.int64) if whole else values


def as_text(texts: Array) -> Array:
    """Return flags if all cells are TRUE or FALSE, and else the text, with NaN for none."""
    if all(text.lower() in _FLAGS for text in texts):
        return np.array([_FLAGS[text.lower()] for text in texts])
    return np.array([text or np.nan for text in texts], object)
