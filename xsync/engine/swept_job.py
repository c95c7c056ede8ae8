"""The job of a pair measure that can also be computed from lists of spikes."""

import functools
from collections.abc import Callable
from typing import Any

from xsync.engine.graphs.sweep_graph import SweepPlan
from xsync.engine.job import Job, P
from xsync.engine.samples import Samples
from xsync.model.layout import SeedMap


class _SweptJob(Job):
    def values(self) -> Any:
        """Sweep the spikes if that pays. Resampling replaces the statistic, and so never does."""
        recording, source, layout, groups = self.recording, self.source, self.layout, self.groups
        sweep = self.statistic.swept(recording.time.size)
        if sweep is None or type(source) is not Samples:
            return super().values()
        if (plan := SweepPlan.if_faster(recording, source, sweep, layout, groups)) is None:
            return super().values()
        values = plan.graph(self.name, tuple(self.statistic.tail.values()))
        values = values[(slice(None),) * len(groups.shape) + (None, None)]
        return self._without_bad_sites(values, layout) if isinstance(layout, SeedMap) else values


def sweeping(plan: Callable[P, Job]) -> Callable[P, Job]:
    """Mark a measure whose statistic has a ``swept`` form."""

    @functools.wraps(plan)
    def planned(*args: P.args, **kwargs: P.kwargs) -> Job:
        return _SweptJob(**vars(plan(*args, **kwargs)))

    return planned
