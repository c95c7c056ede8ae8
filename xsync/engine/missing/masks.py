"""Each pair's sums over its own trials, for all pairs at once, by products with a validity mask."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.model.sites import Index


@dataclass(frozen=True)
class Masks:
    """Which (point, trial, site) each side has; a single point stands for all if they agree."""

    a: Array
    b: Array
    first: Index
    second: Index

    @classmethod
    def of(cls, block: Block, a: Array, b: Array) -> "Masks":
        """Take the boolean masks of a block's two sides."""
        left = _condensed(a)
        return cls(left, left if b is a else _condensed(b), block.first, block.second)

    def __getitem__(self, trials: Index) -> "Masks":
        a = self.a[:, trials]
        return Masks(a, a if self.b is self.a else self.b[:, trials], self.first, self.second)

    @cached_property
    def count(self) -> Array:
        """The number of trials that both sites have, (point, pair)."""
        return self.sums(self.a.astype(np.float32), None)[0].astype(float)

    def n_strata(self, strata: list[Index]) -> Array:
        """Return in how many strata both sites have a trial, (point, pair)."""
        each = [self] if len(strata) == 1 else [self[stratum] for stratum in strata]
        return np.asarray(sum(masks.count > 0 for masks in each))

    def sums(self, x: Array, y: Array | None) -> tuple[Array, Array]:
        """Sum a's values x and b's values y over the trials of each pair.

        Both are (point, trial, site), and zero where their own site lacks the trial. Without y,
        the second sum repeats the first.
        """
        of_a = x.swapaxes(1, 2) @ self.b.astype(x.dtype)
        left = of_a[:, self.first, self.second]
        if y is None:
            return left, left
        of_b = of_a if y is x and self.b is self.a else y.swapaxes(1, 2) @ self.a.astype(y.dtype)
        return left, of_b[:, self.second, self.first]


def _condensed(valid: Array) -> Array:
    return valid[:1] if (valid == valid[:1]).all() else valid


def on_both(block: Block, step: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Apply a step to the features of each side, once if the sides are the same."""
    a = step(block.a)
    return a, a if block.b is block.a else step(block.b)


def residuals(features: Array, valid: Array) -> Array:
    """Return (point, trial, depth, site) in double precision, less each site's mean trial.

    A pair's own mean differs little from this one, so subtracting it afterwards loses no digits.
    """
    there = valid[:, :, None]
    # Starting from a difference leaves exactly zero of identical trials.
    origin = np.take_along_axis(features, there.argmax(axis=1, keepdims=True), axis=1)
    values = np.subtract(features, origin, dtype=np.result_type(features.dtype, float))
    values *= there
    values -= values.sum(axis=1, keepdims=True) / np.maximum(there.sum(axis=1, keepdims=True), 1)
    values *= there
    return np.asarray(values)


#: From a statistic and a block that is zero where trials are missing, to what ``Statistic.pairs``
#: gives for each pair's own trials: NaN if they are not ``enough``. None if it cannot be had so.
Route: TypeAlias = Callable[[Any, Block, Masks], Array | None]
R = TypeVar("R", bound=Route)
_ROUTES: dict[type[Statistic], Route] = {}


def masked_route(*statistics: type[Statistic]) -> Callable[[R], R]:
    """Declare the route of some statistics. A subclass, whose formula may differ, inherits none."""

    def declare(route: R) -> R:
        _ROUTES.update(dict.fromkeys(statistics, route))
        return route

    return declare


def has_route(statistic: Statistic) -> bool:
    """Whether a statistic may be able to take all pairs at once though trials are missing."""
    return type(statistic) in _ROUTES


def masked_pairs(statistic: Statistic, block: Block, masks: Masks) -> Array | None:
    """Return (point, pair, *tail) by the statistic's route, or None if it has none."""
    return _ROUTES[type(statistic)](statistic, block, masks) if has_route(statistic) else None
