"""The pairs of a block of time, and the observations that both sites of each pair have."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.model.sites import Index


@dataclass(frozen=True)
class Meeting:
    """Which sites of two sides meet: every a with every b, or the ``listed`` (a, b) in one row.

    Values of pairs end in two axes of this ``shape``, or of length one where they do not vary.
    """

    shape: tuple[int, int]
    listed: tuple[Index, Index] | None = None

    @classmethod
    def of(cls, first: Index, second: Index) -> "Meeting":
        """Return the pairs (a[first], b[second])."""
        return cls((1, len(first)), (first, second))

    def left(self, values: Array) -> Array:
        """Spread (row, a's site) over the pairs."""
        return values[:, :, None] if self.listed is None else values[:, None, self.listed[0]]

    def right(self, values: Array) -> Array:
        """Spread (row, b's site) over the pairs."""
        return values[:, None] if self.listed is None else values[:, None, self.listed[1]]

    def products(self, x: Array, y: Array) -> Array:
        """Sum the products of a's and b's (row, observation, site) over the observations."""
        if self.listed is None:
            return np.asarray(x.swapaxes(1, 2) @ y)
        first, second = self.listed
        if x.shape[2] * y.shape[2] > 64 * len(first):
            return np.asarray(np.einsum("ron,ron->rn", x[..., first], y[..., second])[:, None])
        return np.asarray((x.swapaxes(1, 2) @ y)[:, None, first, second])

    def indices(self) -> tuple[Index, Index]:
        """Return the sites a and b of every pair."""
        first, second = self.listed or np.indices(self.shape).reshape(2, -1)
        return first, second


@dataclass(frozen=True)
class Shared:
    """Two sides' (row, observation, depth, site), with zero for what is missing.

    A row is one trial at one point.
    """

    a: Array
    b: Array
    meeting: Meeting
    #: Each side's (row, observation, site) that are there, or None if all are. The last axis has
    #: length one if all sites of both sides agree.
    valid: tuple[Array, Array] | None

    @classmethod
    def of(cls, a: Array, b: Array, meeting: Meeting) -> "Shared":
        """Take features in which a missing observation is not finite."""
        left = _present(a)
        right = left if b is a else _present(b)
        if left is None and right is None:
            return cls(a, b, meeting, None)
        left, right = (
            np.ones((*x.shape[:2], x.shape[3]), bool) if there is None else there
            for x, there in ((a, left), (b, right))
        )
        if (left == left[..., :1]).all() and (right == right[..., :1]).all():
            left = right = left[..., :1] & right[..., :1]
        zeroed = np.where(left[:, :, None], a, a.dtype.type(0))
        other = zeroed if b is a else np.where(right[:, :, None], b, b.dtype.type(0))
        return cls(zeroed, other, meeting, (left, right))

    @property
    def alike(self) -> bool:
        """Whether all sites have the same observations."""
        return self.valid is None or self.valid[0].shape[2] == self.valid[1].shape[2] == 1

    def count(self) -> Array:
        """Return how many observations each pair has."""
        if self.valid is None:
            return np.full((1, 1, 1), float(self.a.shape[1]))
        if self.alike:
            return np.asarray(self.valid[0].sum(axis=1, dtype=float)[:, None])
        return self.meeting.products(*(side.astype(float) for side in self.valid))

    def sums(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Sum a's and b's (row, observation, site) over each pair's observations.

        Both must be zero where their own site lacks the observation.
        """
        meeting = self.meeting
        if self.valid is None or self.alike:
            return meeting.left(x.sum(axis=1)), meeting.right(y.sum(axis=1))
        left, right = (side.astype(float) for side in self.valid)
        return meeting.products(x, right), meeting.products(left, y)

    def by_pairs(self, kernel: Callable[..., Array], *arguments: Any) -> tuple[Array, ...]:
        """Return the (sum, row, pair) of a kernel that passes over observations of zero."""
        sums = kernel(self.a, self.b, *self.meeting.indices(), *arguments)
        return tuple(sums.reshape(*sums.shape[:2], *self.meeting.shape))


def _present(features: Array) -> Array | None:
    if features.dtype.kind not in "fc":
        return None
    whole = features.flags.c_contiguous
    if np.isfinite(features.view(features.real.dtype) if whole else features).all():
        return None
    return np.asarray(np.isfinite(features).all(axis=2))


def safe_to_square(values: Array, energies: Array) -> Array:
    """Return values in double precision if their products would leave the range of single."""
    positive = energies[energies > 0]
    if positive.size and not 1e-22 < positive.min() <= positive.max() < 1e28:
        return values.astype(np.result_type(values.dtype, float), copy=False)
    return values
