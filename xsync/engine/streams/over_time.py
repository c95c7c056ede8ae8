"""A measure along time as an ordinary source and statistic, which hold each trial whole.

In this form it can be resampled. ``sum_graph.py`` takes the same two objects apart to stream.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Block, Source, Statistic, missing_value
from xsync.engine.memory.budget import fitting, parts
from xsync.engine.sampling import NO_BIAS, Sampling
from xsync.engine.standardising import Conditions, equal_noise
from xsync.engine.streams.meeting import Meeting, Shared
from xsync.engine.streams.tally import LONGEST_RUN, Observations, Tally
from xsync.model.groups import Trials
from xsync.model.sites import Index

# The engine leaves out a trial that holds a NaN, so one missing observation needs another mark.
_ABSENT = np.inf


@dataclass(frozen=True)
class TimeCourses(Source):
    """All observations of a trial as its depth, followed by the number of their point."""

    observations: Observations

    whole_trial = False

    def __post_init__(self) -> None:
        of, order = self.observations, 1 if self.observations.apart else -1
        vars(self).update(
            dims=(of.dim, None)[::order],
            grid=(of.n_points, 1)[::order],
            depth=of.count * of.depth + 1,
            dtype=of.dtype,
        )

    def features(self, samples: Array, steps: slice) -> Array:
        """Return (step, point, trial, depth, site); NaN only for a trial with no observation."""
        of, (n_trials, _, n_sites) = self.observations, samples.shape
        points = steps if of.apart else slice(0, of.n_points)
        numbers = np.arange(points.start, points.stop)
        result = np.empty((len(numbers), n_trials, self.depth, n_sites), self.dtype)
        size = fitting(2**22, of.unit * result[:, :, : of.depth].nbytes, -(-of.count // of.unit))
        for run in parts(of.count, size * of.unit):
            values = of.values(samples[:, of.span(run)], run, points)
            place = slice(run.start * of.depth, run.stop * of.depth)
            result[:, :, place] = values.reshape(*values.shape[:2], -1, n_sites)
        missing = np.isnan(result[:, :, :-1])
        result[:, :, -1] = numbers[:, None, None]
        if missing.any():
            result[:, :, :-1][missing] = _ABSENT
            result[:, :, 0][missing.all(axis=2)] = np.nan
        return result[:, None] if of.apart else result[None]

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the labels of the points."""
        return self.observations.coordinates()


@dataclass(frozen=True)
class OverTime(Statistic):
    """The mean over trials of a tally along each trial's ``TimeCourses``."""

    tally: Tally
    #: Features in each observation.
    depth: int
    #: Whether the mean of each stratum's trials is removed first.
    centred: bool = False
    limits: tuple[float, float] = (-math.inf, math.inf)

    @property
    def tail(self) -> dict[str, int]:
        """Those of the tally."""
        return self.tally.tail

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return the type of the tally's values."""
        return self.tally.dtype(features)

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return room for the sums of each trial, and the steps from them."""
        return 2 * n_trials * self.tally.pair_bytes(np.dtype(complex), True)

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether one trial is left."""
        return len(trials) - trials.n_strata * self.centred >= 1

    @property
    def unbiased(self) -> bool:
        """The bias of a mean of the trials' own values does not depend on their number."""
        return not self.centred

    @property
    def sampling(self) -> Sampling:
        """A plain mean, unless centring ties the trials together."""
        return Sampling(limits=self.limits) if self.centred else Sampling(NO_BIAS, self.limits)

    def pairs(self, block: Block) -> Array:
        """Return (point, pair, *tail)."""
        return mean_of_known(self.of_each_trial(self.residuals(block)), 1)

    def weighted(self, block: Block, weights: Index) -> Array:
        """Weigh each trial's value, unless each resample has to be centred anew."""
        if self.centred:
            return super().weighted(block, weights)
        total, count = _weighed(weights, self.of_each_trial(block))
        return np.asarray(total / count, self.dtype(block.a.dtype))

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Pair each trial with each other once, if that is less work than all the orders."""
        n_trials = orders.shape[1]
        if n_trials > len(orders):
            return super().shuffled(block, orders)
        block, distances = self.residuals(block), (orders - np.arange(n_trials)) % n_trials
        total: Any = 0
        count: Any = 0
        for distance in np.unique(distances):
            values = self.of_each_trial(replace(block, b=np.roll(block.b, -distance, axis=1)))
            more = _weighed(distances == distance, values)
            total, count = total + more[0], count + more[1]
        return np.asarray(total / count, self.dtype(block.a.dtype))

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Each trial has its own value, so gain matters only to the mean that centring removes."""
        return block.mapped(_equal_residuals, conditions) if self.centred else block

    def sums_seeds(self, n_seed: int, n_observations: int) -> bool:
        """Say yes: a matrix product serves a seed of any size."""
        return True

    def seed_sums(self, a: Array, b: Array, trials: Trials) -> tuple[Array, Array]:
        """Return the sum and the count of the values over a's sites, (point, b's site, *tail)."""
        if self.centred:
            a, b = _less_means(a, trials), _less_means(b, trials)
        shape = (len(b), b.shape[3], *self.tail.values())
        total, count = np.empty(shape, np.result_type(self.dtype(b.dtype), float)), np.empty(shape)
        each = a.shape[3] * self.pair_bytes(len(trials), 0)
        width = fitting(2**24, each, shape[1])
        some = parts(len(b), fitting(2**24, each * width, len(b)))
        for points, sites in itertools.product(some, parts(shape[1], width)):
            meeting = Meeting((a.shape[3], sites.stop - sites.start))
            values = mean_of_known(self._of_trials(a[points], b[points, ..., sites], meeting), 1)
            total[points, sites], count[points, sites] = known_sums(values, 1)
        return total, count

    def of_sites(self, features: Array, trials: Trials) -> Array:
        """Return (point, site) for a tally of side b alone."""
        features = _less_means(features, trials) if self.centred else features
        values = self._of_trials(features, features, Meeting((1, features.shape[3])))
        return mean_of_known(values[:, :, 0], 1)

    def residuals(self, block: Block) -> Block:
        """Subtract the means of the trials, if that is asked for."""
        return block.mapped(_less_means, block.trials) if self.centred else block

    def of_each_trial(self, block: Block) -> Array:
        """Return (point, trial, pair, *tail) of a block that needs no more centring."""
        return self._of_trials(block.a, block.b, Meeting.of(block.first, block.second))[:, :, 0]

    def _of_trials(self, a: Array, b: Array, meeting: Meeting) -> Array:
        """Return (point, trial, *pairs, *tail)."""
        left, right = (
            x[:, :, :-1].reshape(len(x) * x.shape[1], -1, self.depth, x.shape[3]) for x in (a, b)
        )

        def sums(run: slice) -> Any:
            x = np.ascontiguousarray(left[:, run])
            y = x if b is a else np.ascontiguousarray(right[:, run])
            return self.tally.sums(Shared.of(x, y, meeting))

        total = reduce(self.tally.joined, map(sums, parts(left.shape[1], LONGEST_RUN)))
        values = self.tally.finish(total, a[:, :, -1, 0].real.astype(np.intp).ravel())
        return values.reshape(*a.shape[:2], *values.shape[1:])


def known_sums(values: Array, axis: int) -> tuple[Array, Array]:
    """Return the sum and the count of the values that are not NaN."""
    known = ~np.isnan(values)
    wide = np.result_type(values.dtype, float)
    return np.where(known, values, 0).sum(axis=axis, dtype=wide), known.sum(axis, dtype=np.int32)


def mean_of_known(values: Array, axis: int) -> Array:
    """Return the mean of the values that are not NaN."""
    if values.shape[axis] == 1:
        return values.squeeze(axis)
    total, count = known_sums(values, axis)
    return np.asarray(total / count)


def _weighed(weights: Array, values: Array) -> tuple[Array, Array]:
    """Return weighted sums and counts (resample, point, ...) of values (point, trial, ...)."""
    known, weights = ~np.isnan(values), weights.astype(float)
    total, count = (np.tensordot(weights, x, (1, 1)) for x in (np.where(known, values, 0), known))
    return total, count


def _less_means(features: Array, trials: Trials) -> Array:
    """Subtract each stratum's mean from the observations that two of its trials have."""
    result = features.copy()
    for stratum in trials.split():
        values = features[:, stratum, :-1]
        known = np.isfinite(values)
        # Starting from a difference leaves exactly zero of identical trials.
        origin = np.take_along_axis(values, known.argmax(axis=1, keepdims=True), axis=1)
        values, count = np.where(known, values - origin, 0), known.sum(axis=1, keepdims=True)
        values -= values.sum(axis=1, keepdims=True) / count
        result[:, stratum, :-1] = np.where(known & (count > 1), values, missing_value(values.dtype))
    return result


def _equal_residuals(features: Array, conditions: Conditions) -> Array:
    """Apply ``equal_noise``, with its condition's mean standing in for what a trial lacks."""
    known = np.isfinite(features[:, :, :-1])
    values, result = np.where(known, features[:, :, :-1], 0), features.copy()
    for cell in itertools.chain.from_iterable(conditions.strata):
        there = known[:, cell]
        mean = values[:, cell].sum(1, keepdims=True) / np.maximum(there.sum(1, keepdims=True), 1)
        values[:, cell] = np.where(there, values[:, cell], mean)
    result[:, :, :-1] = np.where(known, equal_noise(values, conditions), _ABSENT)
    return result
