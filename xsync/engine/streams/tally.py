"""What a measure along time gives the engine: its observations, and sums that can be joined."""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.streams.meeting import Shared
from xsync.model.sites import Index

Sums: TypeAlias = tuple[Any, ...]
#: The most observations in one sum, which may be taken in single precision.
LONGEST_RUN = 2**16


class Observations(ABC):
    """What a trial gives along time, such as windows or samples, at points such as frequencies."""

    #: The result's dimension of the points; None for a single one that is dropped.
    dim: str | None
    n_points: int
    #: Observations in a trial, and features (tapers) in each.
    count: int
    depth: int
    dtype: np.dtype[Any]
    #: A run of observations starts at a multiple of this.
    unit: int = 1
    #: Whether points can be computed apart at no extra cost.
    apart: bool = False

    @abstractmethod
    def span(self, run: slice) -> slice:
        """Return the samples that a run of observations needs."""

    @abstractmethod
    def values(self, samples: Array, run: slice, points: slice) -> Array:
        """Map (trial, time in the span, site) to (point, trial, observation, depth, site).

        An observation that a NaN reaches, or that is not to count, is NaN. No value may depend on
        where the runs are cut.
        """

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the labels of the points."""
        return {}


class Tally(ABC):
    """Reduces one trial's observations of two sites to a value, a block at a time."""

    @property
    def tail(self) -> dict[str, int]:
        """Dimensions of one pair's value at one point."""
        return {}

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return the type of the values."""
        return np.finfo(features).dtype

    @abstractmethod
    def pair_bytes(self, features: np.dtype[Any], gaps: bool) -> int:
        """Return the size of one pair's sums at one point; ``gaps`` if samples may be NaN."""

    @abstractmethod
    def sums(self, shared: Shared) -> Sums:
        """Return arrays that broadcast to (row, *pairs)."""

    def joined(self, earlier: Sums, later: Sums) -> Sums:
        """Return the sums of two blocks together, and leave both as they are."""
        return tuple(one + other for one, other in zip(earlier, later, strict=True))

    @abstractmethod
    def finish(self, sums: Sums, points: Index) -> Array:
        """Return (row, *pairs, *tail), NaN where too little was observed; each row has a point."""
