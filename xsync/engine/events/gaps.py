"""The bins in which units were not recorded."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.memory.budget import fitting, parts
from xsync.model.sites import Index


def ranges(first: Index, stop: Index) -> tuple[Index, Index]:
    """Return, for every integer in several ranges, which range it is in and the integer."""
    sizes = np.maximum(stop - first, 0)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (first + sizes - np.cumsum(sizes))[owner]


@dataclass(frozen=True, eq=False)
class Gaps:
    """Runs of bins, numbered through all trials, for groups of units that missed the same ones."""

    #: Each unit's group.
    group: Index
    #: For each group, rows (first, stop), in order and without overlap.
    runs: tuple[Index, ...]

    @classmethod
    def none(cls, n_units: int) -> "Gaps":
        """Return the gaps of units that missed nothing."""
        return cls(np.zeros(n_units, np.intp), (np.empty((0, 2), np.intp),))

    def __bool__(self) -> bool:
        return any(len(runs) for runs in self.runs)

    def __iter__(self) -> Iterator[tuple[Index, Index]]:
        """Yield the units and the runs of each group that missed something."""
        for group, runs in enumerate(self.runs):
            if len(runs):
                yield np.flatnonzero(self.group == group), runs

    def adding(self, more: Sequence[tuple[Index, Index]]) -> "Gaps":
        """Return these gaps and more, given as (units, runs) that may overlap."""
        sources: list[tuple[int, ...]] = [(group,) for group in self.group.tolist()]
        for number, (units, _) in enumerate(more, len(self.runs)):
            for unit in units.tolist():
                sources[unit] += (number,)
        known = [*self.runs, *(runs for _, runs in more)]
        groups = {source: group for group, source in enumerate(dict.fromkeys(sources))}
        merged = (_merged(np.concatenate([known[i] for i in source])) for source in groups)
        return Gaps(np.array([groups[source] for source in sources], np.intp), tuple(merged))

    def of_units(self, units: Index) -> "Gaps":
        """Return the gaps of some units."""
        used, group = np.unique(self.group[units], return_inverse=True)
        return Gaps(group, tuple(self.runs[old] for old in used))

    def within(self, starts: Index, limits: Index, n_bins: int) -> "Gaps":
        """Return the gaps of trials of ``n_bins`` from ``starts``.

        A trial lacks also what lies outside its row (first, stop) of ``limits``.
        """
        origin = np.arange(len(starts)) * n_bins
        low, high = (limits - starts[:, None]).clip(0, n_bins).T
        ends = np.c_[origin, origin + low, origin + high, origin + n_bins].reshape(-1, 2)
        found = []
        for runs in self.runs:
            first = np.searchsorted(runs[:, 1], starts, "right")
            trial, run = ranges(first, np.searchsorted(runs[:, 0], starts + n_bins))
            own = (runs[run] - starts[trial, None]).clip(0, n_bins) + origin[trial, None]
            found.append(_merged(np.concatenate([own, ends])))
        return Gaps(self.group, tuple(found))

    def missing(self, n_trials: int, n_bins: int, edges: Index, *, pooled: bool = False) -> Index:
        """Count the bins missed between ``edges`` of each trial, over (trial, stretch, unit).

        With ``pooled``, all trials are summed into one.
        """
        counts = np.zeros((1 if pooled else n_trials, len(edges) - 1, len(self.runs)), np.intp)
        for group, runs in enumerate(self.runs):
            if not len(runs):
                continue
            totals, stops = np.r_[0, np.cumsum(runs[:, 1] - runs[:, 0])], np.r_[0, runs[:, 1]]
            for some in parts(n_trials, fitting(2**16, len(edges), n_trials)):
                bins = np.arange(some.start, some.stop)[:, None] * n_bins + edges
                begun = np.searchsorted(runs[:, 0], bins)
                missed = np.diff(totals[begun] - np.maximum(stops[begun] - bins, 0), axis=1)
                counts[0 if pooled else some, :, group] += missed.sum(axis=0) if pooled else missed
        return counts[..., self.group]

    def extent(self, n_trials: int, n_bins: int) -> tuple[Index, Index]:
        """Return the first and last bin that any unit has of each trial, or -1 as the last."""
        origin = np.arange(n_trials) * n_bins
        first, last = np.full(n_trials, n_bins), np.full(n_trials, -1)
        for runs in self.runs:
            runs = np.r_[[[-2, -1]], runs]
            early = runs[np.searchsorted(runs[:, 0], origin, "right") - 1]
            late = runs[np.searchsorted(runs[:, 0], origin + n_bins) - 1]
            first = np.minimum(first, np.maximum(early[:, 1] - origin, 0))
            ends = np.where(late[:, 1] >= origin + n_bins, late[:, 0] - origin, n_bins)
            last = np.maximum(last, ends - 1)
        return first, last

    def hold(self, bins: Index, units: Index) -> Array:
        """Return whether each unit missed the bin beside it."""
        edges = [runs.ravel() for runs in self.runs]
        span = 1 + max(int(bins.max(initial=0)), *(int(own.max(initial=0)) for own in edges))
        # With the groups laid end to end, a bin in a gap has an odd number of edges up to it.
        laid = np.concatenate([own + group * span for group, own in enumerate(edges)])
        return np.asarray(np.searchsorted(laid, bins + self.group[units] * span, "right") % 2 == 1)

    def blank(self, counts: Array) -> None:
        """Set the gaps to NaN in contiguous counts (trial, time, unit)."""
        flat = counts.reshape(-1, counts.shape[2])
        for units, runs in self:
            columns = slice(None) if len(units) == flat.shape[1] else units
            for first, stop in runs.tolist():
                flat[first:stop, columns] = np.nan


def _merged(runs: Index) -> Index:
    runs = runs[runs[:, 1] > runs[:, 0]]
    if not len(runs):
        return runs
    runs = runs[np.argsort(runs[:, 0], kind="stable")]
    reach = np.maximum.accumulate(runs[:, 1])
    new = np.r_[True, runs[1:, 0] > reach[:-1]]
    return np.column_stack([runs[new, 0], reach[np.r_[new[1:], True]]])
