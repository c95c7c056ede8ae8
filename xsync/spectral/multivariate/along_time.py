"""Measures of several sites with ``over="time"``: in each trial, its windows stand for trials.

They have no sums that could be joined pair by pair, so a trial's windows are held together.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block
from xsync.engine.evaluate import alike
from xsync.engine.graphs.joint_graph import Company
from xsync.engine.job import Job
from xsync.engine.joint_job import JointJob
from xsync.engine.streams.over_time import OverTime, TimeCourses
from xsync.model.groups import Trials
from xsync.model.recording import Recording


@dataclass(frozen=True)
class _EachTrial(OverTime):
    """The mean over trials of a joint statistic, which takes the place of the tally."""

    tally: Any
    company: Company = field(kw_only=True)

    def __post_init__(self) -> None:
        vars(self).update(quantities=getattr(self.tally, "quantities", ()))

    @property
    def smoothing_leaks(self) -> bool:
        return bool(self.tally.smoothing_leaks)

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        return int(self.tally.pair_bytes(depth // self.depth, self.depth))

    def of_each_trial(self, block: Block) -> Array:
        (n_points, n_trials, _, n_sites), tail = block.a.shape, self.tail.values()
        shape = (n_points * n_trials, -1, self.depth, n_sites)
        a = block.a[:, :, :-1].reshape(shape)
        b = a if block.b is block.a else block.b[:, :, :-1].reshape(shape)
        valid = np.asarray((np.isfinite(a) & np.isfinite(b)).all(axis=2))
        result = np.full((len(a), len(block.first), *tail), np.nan)
        # The columns are the regions' sites, or end with the given ones.
        columns = self.company.constant if self.company.members else np.arange(n_sites)
        for rows in alike(valid):
            usable = self.company.usable(valid[rows[0]], columns)
            shared = (usable[:, block.first] & usable[:, block.second]).T
            for pairs in alike(shared):
                kept = np.flatnonzero(shared[pairs[0]])
                windows = Trials(kept, np.zeros_like(kept))
                if self.tally.enough(windows, self.depth):
                    left = _zeroed(a[np.ix_(rows, kept)])
                    right = left if b is a else _zeroed(b[np.ix_(rows, kept)])
                    own = Block(left, right, block.first[pairs], block.second[pairs], windows)
                    result[np.ix_(rows, pairs)] = self.tally.pairs(own)
        return result.reshape(n_points, n_trials, *result.shape[1:])


def _zeroed(values: Array) -> Array:
    """Silence the sites that lack some of these windows, which the pairs at hand do not use."""
    values.transpose(0, 3, 1, 2)[~np.isfinite(values).all(axis=(1, 2))] = 0
    return values


def joint_job(job: Job, statistic: Any, company: Company, whole: Recording | None = None) -> Job:
    """Extend a job to a statistic of several sites, across trials or along time."""
    source, along = job.source, job.statistic
    if not (isinstance(source, TimeCourses) and isinstance(along, OverTime)):
        return JointJob.of(replace(job, statistic=statistic), company, whole)
    of: Any = source.observations
    of = replace(of, source=replace(of.source, dtype=np.result_type(of.dtype, float)))
    each = replace(statistic, centred=False)
    fields: dict[str, Any] = vars(job) | {
        "source": TimeCourses(of),
        "statistic": _EachTrial(each, of.depth, along.centred, along.limits, company=company),
    }
    return JointJob(**fields, company=company, whole=whole or job.recording)


def fewest_observations(job: Job, statistic: Any) -> int:
    """Return the trials × tapers of the smallest group, or the windows × tapers of a trial."""
    if isinstance(job.source, TimeCourses):
        of: Any = job.source.observations
        # Observations that overlap are worth less.
        worth = [n / (1 + 2 * of.likeness(point).sum()) for point, n in enumerate(of.usable())]
        return max(1, round(min(worth) * of.n_tapers))
    groups = (trials for trials in job.groups.members if len(trials))
    return int(min(statistic.observations(trials, job.source.depth) for trials in groups))
