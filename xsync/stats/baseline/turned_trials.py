"""A time-resolved statistic with each trial turned circularly in time, both sites together.

If coupling is the same at all times, any turn of a trial is as likely as the recorded one. A turn
keeps neighbouring windows together, so their overlap is in the null too.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Block, Source, Statistic
from xsync.engine.evaluate import alike
from xsync.engine.memory.budget import fitting, parts
from xsync.model.groups import Trials
from xsync.model.rng import stream
from xsync.model.sites import Index
from xsync.stats.baseline.even_rates import EvenRates
from xsync.stats.designs import Redraw
from xsync.stats.resampled import RESAMPLE

#: From features (point, trial, depth, site) of a and of b to values (point, pair or site, ...).
Estimator = Callable[[Array, Array, Trials], Array]
# So many times, and so many bootstrap samples of each, say how noisy an estimate is.
_NOISE_TIMES, _NOISE_SAMPLES = 16, 32


@dataclass(frozen=True)
class WholeCourses(Source):
    """A time-resolved source with time moved into the depth.

    The engine would drop a whole trial for one NaN there, so what is missing travels as infinity.
    """

    inner: Source
    thinning: EvenRates | None = None

    def __post_init__(self) -> None:
        inner, axis = self.inner, self.inner.dims.index("time")
        vars(self).update(
            dims=tuple(None if dim == "time" else dim for dim in inner.dims),
            grid=tuple(1 if i == axis else size for i, size in enumerate(inner.grid)),
            depth=inner.grid[axis] * inner.depth,
            dtype=inner.dtype,
            whole_trial=inner.whole_trial,
        )

    def features(self, samples: Array, steps: slice) -> Array:
        """Return (step, point, trial, time and the inner depth, site)."""
        inner = self.inner
        if self.thinning:
            samples = self.thinning(samples, gaps=not inner.whole_trial)
        if windows := inner.dims[0] == "time":
            steps = slice(0, inner.grid[0])
        values = inner.features(np.ascontiguousarray(samples[:, inner.span(steps)]), steps)
        values = (
            values.transpose(1, 2, 0, 3, 4)[None] if windows else values.swapaxes(1, 2)[:, None]
        )
        values = values.reshape(*values.shape[:3], self.depth, -1)
        return np.where(np.isnan(values), values.dtype.type(np.inf), values)

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the inner labels; the statistic gives time back."""
        return self.inner.coordinates()


@dataclass(frozen=True)
class Turned(Statistic):
    """``base`` at every time, as recorded and in ``count`` resamples."""

    base: Statistic
    #: Whether each time is of the baseline.
    baseline: tuple[bool, ...]
    root: int
    count: int
    n_trials: int

    @property
    def tail(self) -> dict[str, int]:
        """Time, the base's own dimensions, and the resamples."""
        return {"time": len(self.baseline), **self.base.tail, RESAMPLE: 1 + self.count}

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return the type of the base's values."""
        return self.base.dtype(features)

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return the base's working memory at all times, and room for the values."""
        n_times = len(self.baseline)
        working = n_times * self.base.pair_bytes(n_trials, depth // n_times)
        return working + 8 * math.prod(self.tail.values())

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether these trials could support an estimate."""
        return self.base.enough(trials, depth // len(self.baseline))

    def pairs(self, block: Block) -> Array:
        """Return (point, pair, time, *base's tail, resample)."""
        result = self.blanks(block, 1)[0]
        for target, a, b in zip(result, block.a, block.b, strict=True):
            a, b = self._by_time(a), self._by_time(b)
            for sites_a, sites_b in itertools.product(_kinds(a), _kinds(b)):
                pairs = np.isin(block.first, sites_a) & np.isin(block.second, sites_b)
                if pairs.any():
                    used_a, first = np.unique(block.first[pairs], return_inverse=True)
                    used_b, second = np.unique(block.second[pairs], return_inverse=True)
                    estimate = partial(self._of_pairs, first, second)
                    sides = np.take(a, used_a, -1), np.take(b, used_b, -1)
                    target[pairs] = self._resamples(*sides, block.trials, estimate, len(first))
        return np.asarray(result)

    def sums_seeds(self, n_seed: int, n_observations: int) -> bool:
        """Whether pooling the seed in each resample beats going pair by pair."""
        fewest = max(8, n_observations // len(self.baseline) // 4)
        return self.base.pooling is not None and n_seed > fewest

    def seed_sums(self, a: Array, b: Array, trials: Trials) -> tuple[Array, Array]:
        """Return the sum and the count of the values over a's sites, (point, site, *tail)."""
        total, count = np.zeros((2, len(a), b.shape[-1], *self.tail.values()))
        for p in range(len(a)):
            seed, others = self._by_time(a[p]), self._by_time(b[p])
            for rows, sites in itertools.product(_kinds(seed), _kinds(others)):
                sides = np.take(seed, rows, -1), np.take(others, sites, -1)
                mean = self._resamples(*sides, trials, self._of_seed, len(sites))
                alive = (np.isfinite(sides[0]) & (sides[0] != 0)).any(axis=(1, 2)).sum(axis=1)
                total[p, sites] += np.nan_to_num(mean) * alive[:, None]
                count[p, sites] += ~np.isnan(mean) * alive[:, None]
        return total, count

    def _by_time(self, features: Array) -> Array:
        """Map (trial, time and depth, site) to (time, trial, depth, site)."""
        shape = (len(features), len(self.baseline), -1, features.shape[-1])
        return features.reshape(shape).swapaxes(0, 1)

    def _of_pairs(self, first: Index, second: Index, a: Array, b: Array, trials: Trials) -> Array:
        return self.base.pairs(Block(a, b, first, second, trials))

    def _of_seed(self, a: Array, b: Array, trials: Trials) -> Array:
        from xsync.kernels.spectral.quadratic_forms import quadratic_forms

        pooling = self.base.pooling
        assert pooling is not None
        seed = pooling.vectors(a, trials)
        squares = quadratic_forms(seed @ seed.conj().swapaxes(1, 2), pooling.directions(b, trials))
        alive = seed.any(axis=1).sum(axis=1, keepdims=True)
        return pooling.finish(squares / alive, trials, a.shape[2])

    def _resamples(self, a: Array, b: Array, trials: Trials, estimate: Estimator, n: int) -> Array:
        """Return (n, time, *base's tail, resample) for sites that all have the same gaps."""
        valid = _recorded(a)[..., 0] & _recorded(b)[..., 0]
        shape = (1 + self.count, len(a), n, *self.base.tail.values())
        values = np.full(shape, np.nan, self.dtype(a.dtype))
        turns = stream(self.root).random((1 + self.count, self.n_trials))[:, trials.index]
        courses = _Courses(valid)
        even = [_evened(x, valid, trials, getattr(self.base, "centred", False)) for x in (a, b)]
        each = a[0].nbytes + b[0].nbytes + n * self.base.pair_bytes(*a.shape[1:3])
        groups = [(times, np.flatnonzero(valid[times[0]])) for times in alike(valid)]
        groups = [group for group in groups if self.base.enough(trials[group[1]], a.shape[2])]
        for times, kept in groups:
            values[0, times] = estimate(
                a[np.ix_(times, kept)], b[np.ix_(times, kept)], trials[kept]
            )
            for part in parts(self.count, fitting(2**22, each * len(times), self.count)):
                rows = slice(1 + part.start, 1 + part.stop)
                found = estimate(*courses.taken(even, times, kept, turns[rows]), trials[kept])
                values[rows, times] = found.reshape(-1, len(times), *found.shape[1:])
        before = [(times[np.array(self.baseline)[times]], kept) for times, kept in groups]
        if before := [group for group in before if len(group[0])]:
            times, kept = max(before, key=lambda group: len(group[0]) * len(group[1]))
            times = times[:: -(-len(times) // _NOISE_TIMES)]
            own = courses.taken(even, times, kept, np.zeros_like(turns[:1]))
            mixed = courses.taken(even, times[:1], kept, turns[1 : 1 + _NOISE_TIMES])
            noise = [self._noise(*sides, trials[kept], estimate) for sides in (own, mixed)]
            _widen(values[1:], np.sqrt(noise[0] / noise[1]))
        return np.moveaxis(values, (0, 2), (-1, 0))

    def _noise(self, a: Array, b: Array, trials: Trials, estimate: Estimator) -> Array:
        """Return the estimate's variance over bootstrap samples, averaged over the points."""
        (table,) = Redraw(self.root, _NOISE_SAMPLES, self.n_trials).rows(trials)
        values = np.array(
            [estimate(a.take(rows, 1), b.take(rows, 1), trials[rows]) for rows in table[1:]], float
        )
        return _mean(np.square(values - _mean(values)).reshape(-1, *values.shape[2:]))


class _Courses:
    """Turns each trial among the times that it has, so that every gap stays in its place."""

    def __init__(self, valid: Array) -> None:
        self._size, self._rank = valid.sum(axis=0), valid.cumsum(axis=0) - 1
        self._times = np.argsort(~valid, axis=0, kind="stable")

    def taken(
        self, sides: list[Array], times: Index, kept: Index, turns: Array
    ) -> tuple[Array, Array]:
        """Return both sides' features (turn and time, kept trial, depth, site)."""
        size = self._size[kept]
        rank = self._rank[np.ix_(times, kept)] + (turns[:, None, kept] * size).astype(np.intp)
        rank -= size * (rank >= size)
        flat = (self._times[rank, kept] * len(self._size) + kept).reshape(-1, len(kept))
        a, b = (x.reshape(-1, *x.shape[2:]).take(flat, axis=0) for x in sides)
        return a, b


def _recorded(features: Array) -> Array:
    """Return which (time, trial, site) are there."""
    return np.asarray(np.isfinite(features).all(axis=2))


def _kinds(features: Array) -> list[Index]:
    """Group the sites that have the same gaps."""
    return alike(np.moveaxis(_recorded(features), -1, 0))


def _mean(values: Array) -> Array:
    known = ~np.isnan(values)
    return np.asarray(values.sum(axis=0, where=known, dtype=float) / known.sum(axis=0))


def _evened(features: Array, valid: Array, trials: Trials, centred: bool) -> Array:
    """Give a site's coefficients the same power at all times, after removing any evoked response.

    Otherwise a turn would mix strong trials with weak ones, which the recording never does.
    """
    result = np.ascontiguousarray(np.where(valid[..., None, None], features, 0))
    # The samples under a window are counts on one side, and those have no evoked part to remove.
    spectral = result.dtype.kind == "c"
    for stratum in trials.split():
        values, there = result[:, stratum], valid[:, stratum, None, None]
        count = np.maximum(there.sum(axis=1, keepdims=True), 1)
        if centred:
            free = spectral | (values < 0).any(axis=(0, 1, 2))
            values = values - there * free * values.sum(axis=1, keepdims=True) / count
        if spectral:
            power = np.square(np.abs(values), dtype=float).sum(axis=(1, 2), keepdims=True) / count
            values = values * np.sqrt(np.where(power > 0, power.mean(axis=0) / power, 0))
        result[:, stratum] = values
    return result


def _widen(resamples: Array, ratio: Array) -> None:
    """Give the null at least the noise of the baseline.

    A change of coupling in one period is mixed into all times of a turn. If the estimate is less
    noisy for that mixture, times that are like the baseline would stand out from it.
    """
    mean = _mean(resamples).astype(resamples.dtype)
    resamples -= mean
    resamples *= np.where(np.isfinite(ratio) & (ratio > 1), ratio, 1).astype(resamples.dtype)
    resamples += mean
