"""The labels of a long time axis, computed when they are asked for.

xarray's own ``RangeIndex`` selects only with ``method="nearest"``, takes two axes for equal when
they lie a few samples apart late in a recording, and cannot be aligned with ordinary labels. This
is a pandas index instead, as ``pandas.RangeIndex`` is for integers, so xarray treats it like any
other. What is not answered here from the grid falls back on pandas, with the labels filled in.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

#: An axis with more labels than this does not hold them in memory.
MOST_HELD = 2**17


def tidy(values: ArrayLike, largest: float | None = None) -> NDArray[np.float64]:
    """Round computed labels to the decimals a user would type, so that ``.sel`` finds them.

    For part of an axis, ``largest`` is the largest magnitude on the whole of it.
    """
    array = np.asarray(values, dtype=np.float64)
    largest = float(np.abs(array).max(initial=0)) if largest is None else largest
    if largest == 0:
        return array + 0.0
    rounded = np.round(array, 11 - math.floor(math.log10(largest)))
    # Only rounding error is removed: a label such as 1/150 keeps all its digits.
    return np.where(np.abs(rounded - array) <= 4 * np.spacing(largest), rounded, array) + 0.0


@dataclass(frozen=True)
class Grid:
    """The samples ``kept``, in rising order, of ``size`` from ``start`` seconds at ``rate``."""

    start: float
    rate: float
    size: int
    kept: range

    def at(self, positions: ArrayLike) -> NDArray[np.float64]:
        """Return the labels at some positions among those kept."""
        samples = self.kept.start + self.kept.step * np.asarray(positions, np.int64)
        largest = max(abs(self.start), abs(self.start + (self.size - 1) / self.rate))
        return tidy(self.start + samples / self.rate, largest)

    def around(self, labels: NDArray[np.float64]) -> NDArray[np.int64]:
        """Return, in order, positions that include the neighbours of each label on both sides."""
        samples = (labels.ravel() - self.start) * self.rate
        nearest = np.rint(np.nan_to_num((samples - self.kept.start) / self.kept.step))
        near = np.clip(nearest[:, None] + [-1, 0, 1], 0, len(self.kept) - 1)
        return np.unique(near.astype(np.int64))

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """Every label."""
        values, piece = np.empty(len(self.kept)), 2**15
        for first in range(0, len(values), piece):
            part = values[first : first + piece]
            part[:] = self.at(np.arange(first, first + len(part)))
        return values

    def index(self, name: Any = None) -> "pd.Index[Any]":
        """Return the labels as an index, which holds them only if they are few."""
        if len(self.kept) <= MOST_HELD:
            return pd.Index(self.at(np.arange(len(self.kept))), name=name)
        labels = object.__new__(TimeLabels)
        vars(labels).update(vars(pd.Index([], dtype=np.float64, name=name)), grid=self)
        del vars(labels)["_data"]
        vars(labels)["_references"].add_index_reference(labels)
        return labels

    def __reduce__(self) -> Any:
        return Grid, (self.start, self.rate, self.size, self.kept)


class TimeLabels(pd.Index):
    """A float index over a ``Grid``, made by ``Grid.index``."""

    grid: Grid
    dtype = np.dtype(np.float64)
    is_unique = is_monotonic_increasing = True
    is_monotonic_decreasing = hasnans = False
    # Whatever pandas derives from the values is an ordinary index.
    _constructor = pd.Index

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        """Return an ordinary index."""
        return pd.Index(*args, **kwargs)

    @classmethod
    def _simple_new(cls, *args: Any, **kwargs: Any) -> Any:
        return pd.Index._simple_new(*args, **kwargs)  # type: ignore[attr-defined]

    @property
    def _data(self) -> NDArray[np.float64]:
        return self.grid.values

    def _view(self) -> Any:
        return self.grid.index(self.name)

    def __reduce__(self) -> Any:
        return self.grid.index, (self.name,)

    def __len__(self) -> int:
        return len(self.grid.kept)

    @property
    def size(self) -> int:
        """The number of labels."""
        return len(self)

    def copy(self, name: Any = None, deep: bool = False) -> Any:
        """Return the same labels, which cannot be changed."""
        return self.grid.index(self.name if name is None else name)

    def equals(self, other: Any) -> bool:
        """Whether another index has the same labels."""
        if isinstance(other, TimeLabels):
            if self.grid == other.grid:
                return True
            if len(self) != len(other) or self[0] != other[0]:
                return False
        return super().equals(other)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice) and (kept := self.grid.kept[key]).step > 0:
            return (self.grid if kept == self.grid.kept else replace(self.grid, kept=kept)).index(
                self.name
            )
        positions = np.asarray(key)
        if positions.dtype == bool and positions.shape == (len(self),):
            positions = np.flatnonzero(positions)
        if positions.dtype.kind in "iu" and positions.ndim < 2:
            positions = positions.astype(np.int64)
            if ((positions >= -len(self)) & (positions < len(self))).all():
                labels = self.grid.at(positions % len(self))
                return pd.Index(labels, name=self.name) if positions.ndim else labels[()]
        return super().__getitem__(key)

    def get_loc(self, key: Any) -> Any:
        """Return the position of a label."""
        if not _is_number(key):
            return super().get_loc(key)
        near = self.grid.around(np.array(key, float))
        return int(near[self[near].get_loc(key)])

    def get_slice_bound(self, label: Any, side: Any) -> int:
        """Return the position at which a slice to or from a label ends."""
        if not _is_number(label):
            return super().get_slice_bound(label, side)
        near = self.grid.around(np.array(label, float))
        return int(near[0] + self[near].get_slice_bound(label, side))

    def get_indexer(
        self, target: Any, method: Any = None, limit: Any = None, tolerance: Any = None
    ) -> Any:
        """Return the positions of several labels, or -1."""
        if not 0 < len(target) <= MOST_HELD or limit or np.asarray(target).dtype.kind not in "iuf":
            return super().get_indexer(target, method, limit, tolerance)
        near = self.grid.around(np.asarray(target, float))
        found = self[near].get_indexer(target, method, None, tolerance)
        return np.where(found < 0, -1, near[found])


def computed_labels(variable: xr.Variable) -> TimeLabels | None:
    """Return a coordinate's labels, if they are computed on demand."""
    # xarray has no public way to ask this that does not load other coordinates.
    labels = getattr(variable._data, "array", None)
    return labels if isinstance(labels, TimeLabels) else None


def _is_number(label: Any) -> bool:
    return isinstance(label, int | float | np.integer | np.floating) and not isinstance(label, bool)
