"""Which trials each resample takes. Resample 0 is always the data as recorded.

Every design ranks or scales one table of random keys, a column for each trial. A resample is
therefore the same in every task, and stays balanced when a site lacks some trials.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xsync.engine.contract import Array
from xsync.model.groups import Trials
from xsync.model.rng import stream
from xsync.model.sites import Index


@dataclass(frozen=True)
class Design(ABC):
    """``count`` resamples of a recording's ``n_trials``, drawn from the entropy ``root``."""

    root: int
    count: int
    n_trials: int

    def rows(self, trials: Trials) -> tuple[Index, ...]:
        """Return tables (1 + count, taken) of positions among ``trials``.

        A column stays in one stratum.
        """
        return _rows(self, trials.index.tobytes(), trials.strata.tobytes())

    def weights(self, trials: Trials) -> tuple[Index, ...]:
        """Return, for each table, how often each resample takes each trial."""
        return _weights(self, trials.index.tobytes(), trials.strata.tobytes())

    def keys(self, trials: Trials) -> Array:
        """Return a copy of some trials' uniform keys, (1 + count, trial)."""
        return _keys(self.root, self.count, self.n_trials)[:, trials.index]

    @abstractmethod
    def _draw(self, keys: Array, trials: Trials) -> tuple[Index, ...]:
        """Make the tables from these trials' keys (1 + count, trial)."""


@lru_cache(maxsize=2)
def _keys(root: int, count: int, n_trials: int) -> Array:
    return stream(root).random((1 + count, n_trials))


@lru_cache(maxsize=16)
def _rows(design: Design, index: bytes, strata: bytes) -> tuple[Index, ...]:
    trials = Trials(np.frombuffer(index, np.intp), np.frombuffer(strata, np.intp))
    return design._draw(design.keys(trials), trials)


@lru_cache(maxsize=16)
def _weights(design: Design, index: bytes, strata: bytes) -> tuple[Index, ...]:
    size = len(np.frombuffer(index, np.intp))
    offsets = size * np.arange(1 + design.count)[:, None]
    return tuple(
        np.bincount((rows + offsets).ravel(), minlength=offsets.size * size).reshape(-1, size)
        for rows in _rows(design, index, strata)
    )


@dataclass(frozen=True)
class Redraw(Design):
    """Each stratum's trials drawn with replacement."""

    def _draw(self, keys: Array, trials: Trials) -> tuple[Index, ...]:
        rows = np.empty(keys.shape, np.intp)
        for stratum in trials.split():
            rows[:, stratum] = stratum[(keys[:, stratum] * len(stratum)).astype(np.intp)]
        rows[0] = np.arange(len(trials))
        return (rows,)


@dataclass(frozen=True)
class Repair(Design):
    """Each stratum's trials in a new order."""

    #: Only swap trials in twos. Then (a, b) and (b, a) stay mirror images, as they are in the data,
    #: which a mean over both needs if its null is to be wide enough.
    swaps: bool = False

    def _draw(self, keys: Array, trials: Trials) -> tuple[Index, ...]:
        rows = np.tile(np.arange(len(trials)), (len(keys), 1))
        for stratum in trials.split():
            order = stratum[np.argsort(keys[1:, stratum], axis=1)]
            if not self.swaps:
                rows[1:, stratum] = order
                continue
            # On average one trial keeps its partner, as in a full permutation.
            for row, drawn, key in zip(rows[1:], order, keys[1:, stratum[0]], strict=True):
                kept = len(stratum) % 2 or 2 * (int(key * 2**30) % 2)
                one, other = drawn[kept:].reshape(2, -1)
                row[one], row[other] = other, one
        return (rows,)

    def distinct(self, trials: Trials) -> float:
        """Return the logarithm of the number of different resamples."""
        return sum(math.lgamma(len(stratum) + 1) for stratum in trials.split())


@dataclass(frozen=True)
class Relabel(Design):
    """Each stratum's trials dealt anew to two conditions; one table for each."""

    #: Whether each trial of the recording is of the first condition.
    first: tuple[bool, ...]
    #: First drop trials of the larger condition at random.
    equalize: bool

    def conditions(self, trials: Trials) -> list[tuple[Index, Index]]:
        """Return each stratum's positions in the first condition and in the second."""
        first = np.array(self.first)[trials.index]
        return [(stratum[first[stratum]], stratum[~first[stratum]]) for stratum in trials.split()]

    def _draw(self, keys: Array, trials: Trials) -> tuple[Index, ...]:
        dealt = []
        for one, other in self.conditions(trials):
            if self.equalize:
                size = min(len(one), len(other))
                one, other = (np.sort(c[np.argsort(keys[0, c])[:size]]) for c in (one, other))
            pool = np.concatenate([one, other])
            order = pool[np.argsort(keys[:, pool], axis=1)]
            order[0] = pool
            dealt.append(np.split(order, [len(one)], axis=1))
        return tuple(np.concatenate(side, axis=1) for side in zip(*dealt, strict=True))

    def distinct(self, trials: Trials, mirrored: bool) -> float:
        """Return the logarithm of the number of different resamples, or of their mirror pairs."""
        sizes = [(len(one), len(other)) for one, other in self.conditions(trials)]
        sizes = [(min(size),) * 2 for size in sizes] if self.equalize else sizes
        total = sum(math.log(math.comb(one + other, one)) for one, other in sizes)
        return total - math.log(2) * (mirrored and all(one == other for one, other in sizes))
