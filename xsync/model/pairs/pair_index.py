"""The labels of the ``pair`` dimension, by which xarray matches the pairs of two results.

A label is text, such as ``Fz - Cz`` or ``16 - 21``, because text survives every store. Its index
is a pandas index inside xarray's ordinary one. An index class on xarray's side would refuse to
align with a result that xarray itself has opened.
"""

import json
import re
from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsync.model.errors import warn_assumption

_WORD = r"[^\W\d][\w.]*"
_NUMBER = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:e[-+][0-9]+)?"
_VALUE = rf'{_WORD}|{_NUMBER}|"(?:[^"\\]|\\.)*"'
_FIELD = rf"({_VALUE})=({_VALUE})"
_SITE = rf"{_VALUE}|\((?:(?:{_VALUE})=(?:{_VALUE})(?:, )?)+\)"
_LABEL = re.compile(rf"({_SITE}) - ({_SITE})(?: #\d+)?")
# Pairs that met by position are "#0", "#1" and so on.
_POSITION = re.compile(r"#\d+")
_PART = re.compile(r" #(\d+)$")
# Labels have a fixed width, which leaves room for the mark that ``append`` may add.
_SPARE = len(" #9999")


class PairIndex(pd.Index):
    """Labels of pairs. Selecting with an integer selects a position."""

    def __new__(cls, data: Any = (), dtype: Any = object, name: Any = None, **options: Any) -> Any:
        """Hold text as it is."""
        index = pd.Index(data, dtype=dtype or object, name=name, **options)
        if type(index) is pd.Index and index.dtype == object:
            index.__class__ = cls
        return index

    def get_loc(self, key: Any) -> Any:
        """Find a label or a position."""
        return range(len(self))[key] if _is_position(key) else super().get_loc(key)

    def get_indexer(self, target: Any, *args: Any, **options: Any) -> Any:
        """Find labels or positions."""
        if len(target) and _is_position(target[0]):
            return np.arange(len(self))[np.asarray(target, np.intp)]
        if self._unnamed_beside(target):
            return np.arange(len(self))
        return _plain(self).get_indexer(_plain(target), *args, **options)

    def slice_indexer(self, start: Any = None, end: Any = None, step: Any = None) -> Any:
        """Find a range of labels, or of positions without its end."""
        if _is_position(start) or _is_position(end):
            return slice(start, end, step)
        return super().slice_indexer(start, end, step)

    def intersection(self, other: Any, sort: Any = False) -> Any:
        """Return the pairs that both have, in this order."""
        if self._unnamed_beside(other):
            return self
        if other.equals(pd.RangeIndex(len(self))):
            return other
        shared = _plain(self).intersection(_plain(other), sort=sort)
        return self._kind_with(other)(shared, name=self.name)

    def union(self, other: Any, sort: Any = None) -> Any:
        """Return these pairs, then those that only the other has."""
        if self._unnamed_beside(other):
            return self
        every = _plain(self).union(_plain(other), sort=bool(sort))
        return self._kind_with(other)(every, name=self.name)

    def append(self, other: Any) -> Any:
        """Join end to end. If labels would repeat, those of each later part get its number."""
        parts = [self, *(other if isinstance(other, list | tuple) else [other])]
        joined = _plain(self).append([_plain(part) for part in parts[1:]])
        if joined.inferred_type != "string":
            return joined
        if joined.has_duplicates:
            taken = max((int(m[1]) for label in joined if (m := _PART.search(label))), default=1)
            columns = [np.asarray(part, object) for part in parts]
            marked = [part + f" #{taken + n}" for n, part in enumerate(columns[1:], 1)]
            joined = pd.Index(np.concatenate([columns[0], *marked]), dtype=object)
        return self._kind_with(*parts)(joined, name=self.name)

    def _kind_with(self, *others: Any) -> type["PairIndex"]:
        return type(self) if all(type(other) is type(self) for other in others) else PairIndex

    def _unnamed_beside(self, other: Any) -> bool:
        """Whether one of two that are equally long holds all the pairs that met by position."""
        return len(self) == len(other) > 0 and _unnamed(self) != _unnamed(other)


class ListedPairIndex(PairIndex):
    """Labels of the pairs that ``pairs=`` listed."""

    def intersection(self, other: Any, sort: Any = False) -> Any:
        """Let two lists of different pairs meet by position, if they are equally long."""
        if type(other) is not type(self) or len(self) != len(other) or _unnamed(self):
            return super().intersection(other, sort)
        ours, theirs = _plain(self), _plain(other)
        if (shared := ours.isin(theirs)).all() or _unnamed(other):
            return super().intersection(other, sort)
        if (moved := ours[shared & (ours != theirs)]).size:
            warn_assumption(
                "Two pairs= lists of equal length meet by position, but both hold the pair "
                f"{moved[0]}, at different positions. To match pairs by their sites, use "
                "xsync.combine([first, second]). If positions are meant, call "
                ".drop_vars('pair') on both."
            )
        return type(self)([f"#{n}" for n in range(len(self))], name=self.name)


def _plain(index: Any) -> "pd.Index[Any]":
    plain: pd.Index[Any] = pd.Index(np.asarray(index, object), dtype=object, copy=False)
    return plain


def _is_position(key: Any) -> bool:
    return isinstance(key, Integral) and not isinstance(key, bool)


def _unnamed(index: Any) -> bool:
    return all(isinstance(label, str) and label == f"#{n}" for n, label in enumerate(index))


def pair_coordinate(labels: Any, *, listed: bool = False) -> xr.Variable:
    """Make the coordinate ``pair`` of labels."""
    index = (ListedPairIndex if listed else PairIndex)(np.asarray(labels, object), name="pair")
    width = max(map(len, index.values), default=0) + _SPARE
    # xarray plots only text of a fixed width, and Zarr specifies only text of any length.
    variable = xr.indexes.PandasIndex(index, "pair", np.dtype(f"U{width}")).create_variables()
    variable["pair"].encoding = {"dtype": np.dtype(object)}
    return variable["pair"]


def is_listed(coordinate: xr.Variable) -> bool:
    """Whether a ``pair`` coordinate comes from ``pairs=``."""
    return coordinate.ndim == 1 and isinstance(coordinate.to_index(), ListedPairIndex)


def is_pair_label(coordinate: xr.Variable) -> bool:
    """Whether a coordinate holds labels that xsync wrote, rather than the user's own."""
    if coordinate.dtype.kind not in "OUT" or not coordinate.size:
        return False
    first = coordinate[(0,) * coordinate.ndim].values.item()
    return isinstance(first, str) and bool(_LABEL.fullmatch(first) or _POSITION.fullmatch(first))


def write_labels(a: Mapping[str, Any], b: Mapping[str, Any]) -> NDArray[Any]:
    """Label pairs, given for each side the columns that identify its sites."""
    return _write_sites(a, " - ") + _write_sites(b, "")  # type: ignore[no-any-return]


def _write_sites(columns: Mapping[str, Any], ending: str) -> NDArray[Any]:
    if len(columns) == 1:
        return _write_column(next(iter(columns.values())), "", ending)
    # The same order whatever that of the dimensions, with y before x.
    names = sorted(columns, reverse=True)
    starts = [f"{', ' if n else '('}{_write(name)}=" for n, name in enumerate(names)]
    endings = [""] * (len(names) - 1) + [f"){ending}"]
    first, *rest = map(_write_column, (columns[name] for name in names), starts, endings)
    return sum(rest, first)


def _write_column(values: Any, start: str, ending: str) -> NDArray[Any]:
    codes, distinct = pd.factorize(np.ravel(values), use_na_sentinel=False)
    return np.array([f"{start}{_write(value)}{ending}" for value in distinct], object)[codes]


def _write(value: Any) -> str:
    """Write a number as it is, and quote text that could be mistaken for anything else."""
    if isinstance(value, int | float | np.integer | np.floating) and np.isfinite(float(value)):
        return str(int(value)) if value == int(value) else str(value)
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text if re.fullmatch(_WORD, text) else json.dumps(text, ensure_ascii=False)


def read_labels(labels: Any) -> list[dict[Hashable, list[Any]]] | None:
    """Return each side's columns, if all the labels name sites. A lone column is named None."""
    found = [isinstance(label, str) and _LABEL.fullmatch(label) for label in labels]
    sides: list[dict[Hashable, list[Any]]] = [{}, {}]
    for match in found:
        if not match:
            return None
        for columns, site in zip(sides, match.groups(), strict=True):
            fields = re.findall(_FIELD, site) if site.startswith("(") else [("", site)]
            for name, value in fields:
                columns.setdefault(_read(name) if name else None, []).append(_read(value))
    whole = all(len(column) == len(found) for columns in sides for column in columns.values())
    return sides if whole and found else None


def _read(text: str) -> Any:
    return text if re.fullmatch(_WORD, text) else json.loads(text)
