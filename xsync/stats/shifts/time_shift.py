"""A null in which site b is moved against site a, circularly in time.

Every shift is as likely as any other, the small ones too. Leaving those out would make the recorded
value stand out from the rest more often than ``alpha`` says.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Block, Source, Statistic
from xsync.engine.evaluate import alike
from xsync.engine.graphs.features import GroupSource
from xsync.engine.job import Job
from xsync.engine.memory.budget import Budget
from xsync.engine.memory.tiles import aligned_chunks, rechunk
from xsync.model.groups import Groups, Trials
from xsync.model.results import storable
from xsync.model.rng import stream
from xsync.model.sites import Index
from xsync.stats.designs import Repair
from xsync.stats.resampled import RESAMPLE, Resampled
from xsync.stats.shifts.timeline import Timeline


@dataclass(frozen=True)
class Rotate(Repair):
    """A shift by whole steps of evenly spaced segments, which needs no second transform."""

    #: Each trial's start.
    starts: tuple[float, ...] = ()
    #: Go through all shifts in turn. Otherwise each resample draws its own.
    in_turn: bool = True

    def _draw(self, keys: Array, trials: Trials) -> tuple[Index, ...]:
        rows, starts = np.empty(keys.shape, np.intp), np.array(self.starts)[trials.index]
        for stratum in trials.split():
            order, size = stratum[np.argsort(starts[stratum], kind="stable")], len(stratum)
            shifts = (keys[:, stratum[0]] * size).astype(np.intp)
            if self.in_turn and trials.n_strata == 1:
                shifts = np.resize([0, *(1 + np.argsort(keys[0, 1:]))], len(keys))
            shifts[0] = 0
            rows[:, order] = order[(np.arange(size) + shifts[:, None]) % size]
        return (rows,)

    def distribution(self, job: Job) -> xr.DataArray:
        """Run a job by the measure's own ways of pairing other trials."""
        result = replace(job, statistic=Resampled(job.statistic, self)).graph()
        return result.transpose(..., RESAMPLE)

    def least_p(self, trials: Trials) -> float:
        """Return the share of the resamples that are the data as recorded."""
        same = (self.rows(trials)[0] == np.arange(len(trials))).all(axis=1)
        return float(same.mean())


@dataclass(frozen=True)
class Slide:
    """``count`` shifts by any number of samples; each unbroken stretch is a circle of its own."""

    root: int
    count: int
    timeline: Timeline

    def moved(self, samples: Array, trials: Trials, resample: int) -> Array:
        """Return one group's (trial, time, site) in a resample. What is missing stays in place."""
        if not resample:
            return samples
        turns = stream(self.root, resample).random(len(self.timeline.starts))
        result, size = np.empty_like(samples), samples.shape[1]
        gaps = samples.dtype.kind == "f" and bool(np.isnan(samples).any())
        for rows in self.timeline.stretches(trials):
            starts = np.rint(self.timeline.starts[trials.index[rows]]).astype(np.intp)
            starts -= starts[0]
            circle = _joined(samples, rows, starts, gaps)
            circle = _turned(circle, turns[trials.index[rows[0]]], gaps)
            result[rows] = circle if len(rows) == 1 else circle[starts[:, None] + np.arange(size)]
        if gaps:
            result[np.isnan(samples)] = np.nan
        return result

    def distribution(self, job: Job) -> xr.DataArray:
        """Run a job with each resample as one more group, so that the engine bounds the memory."""
        groups, total = job.groups, 1 + self.count
        members = (_Shifted(t.index, t.strata, r) for t in groups.members for r in range(total))
        labels = {**groups.labels, RESAMPLE: xr.Variable(RESAMPLE, np.arange(total))}
        result = replace(
            job,
            groups=Groups(labels, tuple(members), groups.within),
            source=_BothWays(job.source, self),
            statistic=_Across(job.statistic),
            check=None,
        ).graph()
        result = result.drop_vars(RESAMPLE).transpose(..., RESAMPLE)
        if "n_trials" in result.coords:
            counts = result["n_trials"].variable.isel({RESAMPLE: 0}, missing_dims="ignore")
            result = result.assign_coords(n_trials=storable(counts))
        attrs = {**result.attrs, "by": groups.attributes()["by"]}
        result.attrs = {name: value for name, value in attrs.items() if value is not None}
        budget, values = Budget.current(lazy=job.lazy), result.data
        room = max(1, budget.block / (values.dtype.itemsize * total))
        chunks = aligned_chunks(values.chunks[:-1], room) if values.ndim > 1 else ()
        result = result.copy(deep=False, data=rechunk(values, (*chunks, (total,)), budget))
        return job.check(job, result) if job.check else result


def _joined(samples: Array, rows: Index, starts: Index, gaps: bool) -> Array:
    """Return a stretch (time, site), each sample from the trial whose middle is nearest."""
    if len(rows) == 1:
        return np.asarray(samples[rows[0]])
    size = samples.shape[1]
    times = np.arange(starts[-1] + size)
    owner = np.searchsorted((starts[:-1] + starts[1:] + size) // 2, times, side="right")
    circle = samples[rows[owner], times - starts[owner]]
    for row, start in zip(rows, starts, strict=True) if gaps else ():
        part = circle[start : start + size]
        np.copyto(part, samples[row], where=np.isnan(part))
    return np.asarray(circle)


def _turned(circle: Array, turn: float, gaps: bool) -> Array:
    """Roll each site's recorded samples by a fraction of their number."""
    if not gaps:
        return np.roll(circle, int(turn * len(circle)), axis=0)
    result, recorded = circle.copy(), ~np.isnan(circle.T)
    for sites in alike(recorded):
        place = np.ix_(np.flatnonzero(recorded[sites[0]]), sites)
        result[place] = _turned(circle[place], turn, False)
    return result


@dataclass(frozen=True)
class _Shifted(Trials):
    """A group's trials in one resample."""

    resample: int


@dataclass(frozen=True)
class _BothWays(GroupSource):
    """A site's features as recorded, and behind them in depth those of its shifted samples."""

    inner: Source
    slide: Slide
    trials: _Shifted | None = None

    def __post_init__(self) -> None:
        kept = {
            name: getattr(self.inner, name) for name in ("dims", "grid", "dtype", "whole_trial")
        }
        vars(self).update(kept, depth=2 * self.inner.depth)

    def of_group(self, trials: Trials) -> Source:
        assert isinstance(trials, _Shifted)
        return replace(self, trials=trials)

    def features(self, samples: Array, steps: slice) -> Array:
        assert self.trials is not None
        moved = self.slide.moved(samples, self.trials, self.trials.resample)
        span = self.inner.span(steps)
        both = [np.ascontiguousarray(values[:, span]) for values in (samples, moved)]
        return np.concatenate([self.inner.features(values, steps) for values in both], axis=3)

    def coordinates(self) -> dict[str, xr.Variable]:
        return self.inner.coordinates()


@dataclass(frozen=True)
class _Across(Statistic):
    """``base`` between a as recorded and b as shifted."""

    base: Statistic

    @property
    def tail(self) -> dict[str, int]:
        return self.base.tail

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        return self.base.dtype(features)

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        return self.base.pair_bytes(n_trials, depth // 2)

    def enough(self, trials: Trials, depth: int) -> bool:
        return self.base.enough(trials, depth // 2)

    def pairs(self, block: Block) -> Array:
        depth = block.a.shape[2] // 2
        a, b = (np.ascontiguousarray(x) for x in (block.a[:, :, :depth], block.b[:, :, depth:]))
        return self.base.pairs(replace(block, a=a, b=b))
