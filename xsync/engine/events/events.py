"""A recording's spikes as events: selecting costs nothing, and tasks read what is selected."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.events.gaps import Gaps, ranges
from xsync.engine.events.pages import Pages
from xsync.engine.memory.budget import Budget
from xsync.engine.memory.tiles import SHOWN, Graph
from xsync.model.sites import Index

# Bytes that a spike takes while it is read.
_SPIKE_BYTES = 64
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Spikes:
    """Spikes in memory, in order of trial and then of bin. A count of two is two entries.

    All three are positions in what was selected. No spike lies in a gap.
    """

    trial: Index
    bin: Index
    unit: Index
    #: Of the counts (trial, time, unit).
    shape: tuple[int, int, int]
    gaps: Gaps

    def missing(self, edges: Index | None = None) -> Index:
        """Count the bins that are NaN, over (trial, stretch, unit).

        The stretches lie between ``edges``; by default there is one, the whole trial.
        """
        n_trials, n_bins, _ = self.shape
        edges = np.array([0, n_bins]) if edges is None else edges
        return self.gaps.missing(n_trials, n_bins, edges)

    def places(self) -> Index:
        """Return each spike's flat index in the counts."""
        return (self.trial * self.shape[1] + self.bin) * self.shape[2] + self.unit

    def counts(self, dtype: Any) -> Array:
        """Return the counts (trial, time, unit)."""
        counts = np.zeros(self.shape, dtype)
        np.add.at(counts.reshape(-1), self.places(), counts.dtype.type(1))
        self.gaps.blank(counts)
        return counts


@dataclass(frozen=True, eq=False)
class Events:
    """Counts (trial, time, unit) that are stretches of the spikes in ``pages``.

    The bins of the pages are numbered through all of their trials.
    """

    pages: Pages
    page_gaps: Gaps
    #: The bin of the pages at which each trial starts.
    starts: Index
    #: For each trial, the bins (first, stop) of the pages that it shows. The others are NaN.
    limits: Index
    n_bins: int
    #: Each unit's position in the pages.
    units: Index
    #: Of the counts.
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, pages: Pages, shape: Sequence[int], dtype: Any, gaps: Gaps) -> "Events":
        """Return all of the pages. Their spikes that lie in a gap do not count."""
        starts = np.arange(shape[0]) * shape[1]
        limits, units = np.c_[starts, starts + shape[1]], np.arange(shape[2])
        return cls(pages, gaps, starts, limits, shape[1], units, np.dtype(dtype))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of trials, bins and units."""
        return len(self.starts), self.n_bins, len(self.units)

    @property
    def inputs(self) -> list[Any]:
        """The Dask arrays that a graph of these events' tasks depends on."""
        return [self.pages.places]

    @cached_property
    def token(self) -> str:
        """A name that differs between different events."""
        from dask.base import tokenize

        gaps = (self.page_gaps.group, *self.page_gaps.runs)
        own = (self.starts, self.limits, self.n_bins, self.units, self.dtype.str)
        return str(tokenize(self.pages.places.name, self.pages.n_units, gaps, own))

    def __dask_tokenize__(self) -> str:
        return self.token

    @property
    def gaps(self) -> Gaps:
        """The bins that are NaN. They are known without reading a spike."""
        if self.dtype.kind != "f":
            return Gaps.none(len(self.units))
        return self.page_gaps.of_units(self.units).within(self.starts, self.limits, self.n_bins)

    def select(
        self, trials: Index | slice = _ALL, bins: slice = _ALL, units: Index | slice = _ALL
    ) -> "Events":
        """Select by position. Trials and units may come in any order, and repeat."""
        first, stop, _ = bins.indices(self.n_bins)
        starts, n_bins = self.starts[trials] + first, max(stop - first, 0)
        limits = self.limits[trials].clip(starts[:, None], starts[:, None] + n_bins)
        return replace(self, starts=starts, limits=limits, n_bins=n_bins, units=self.units[units])

    def cut(self, starts: Index, n_bins: int) -> "Events":
        """Cut the only trial into trials of ``n_bins`` from each of ``starts``."""
        padded = starts.min() < 0 or starts.max() + n_bins > self.n_bins
        dtype = np.result_type(self.dtype, np.float32) if padded else self.dtype
        starts = starts + self.starts[0]
        limits = self.limits.clip(starts[:, None], starts[:, None] + n_bins)
        return replace(self, starts=starts, limits=limits, n_bins=n_bins, dtype=dtype)

    def task(self, work: Callable[..., Any], *keys: Any) -> tuple[Any, ...]:
        """Return a Dask task that gives ``work(spikes, *values of keys)``.

        It depends on the pages under the selected times, and holds no spike itself.
        """
        pages = self.pages.touched(self.limits)
        plan = (self.starts, self.limits, self.units, self.pages.n_units, self.shape, self.gaps)
        needs = [(self.pages.places.name, page) for page in pages.tolist()]
        return (partial(_run, work, plan), needs, *keys)

    def each_block(self, work: Callable[[Spikes], Any]) -> list[tuple[tuple[slice, slice], Any]]:
        """Compute ``work(spikes)`` now, for each of ``blocks``."""
        from dask.base import tokenize
        from dask.delayed import Delayed
        from dask.highlevelgraph import HighLevelGraph

        blocks = self.blocks(Budget.current())
        name = f"read-spikes-{tokenize(self.token, work, blocks)}"
        tasks: Graph = {(name, i): self.select(*at).task(work) for i, at in enumerate(blocks)}
        tasks[name] = (tuple, list(tasks))
        graph = HighLevelGraph.from_collections(name, tasks, dependencies=self.inputs)
        return list(zip(blocks, Delayed(name, graph).compute(), strict=True))

    def blocks(self, budget: Budget, most_trials: int | None = None) -> list[tuple[slice, slice]]:
        """Cut into (trials, bins), in order, so that the spikes of each fit the budget.

        A block is either several whole trials, or part of one.
        """
        most, blocks = max(1, budget.block // _SPIKE_BYTES), []
        bins, before = self.pages.profile()
        low, high = np.interp(self.limits, bins, before).T
        first, held = 0, 0.0
        for trial, count in enumerate((high - low).tolist()):
            if trial > first and (held + count > most or trial - first == most_trials):
                blocks.append((slice(first, trial), slice(0, self.n_bins)))
                first, held = trial, 0.0
            held += count
            if count > most:
                marks = np.linspace(low[trial], high[trial], math.ceil(count / most) + 1)[1:-1]
                inner = np.interp(marks, before, bins).astype(np.intp) - self.starts[trial]
                edges = np.unique(np.r_[0, inner.clip(0, self.n_bins), self.n_bins]).tolist()
                blocks += [(slice(trial, trial + 1), slice(*e)) for e in itertools.pairwise(edges)]
                first, held = trial + 1, 0.0
        if first < len(self.starts):
            blocks.append((slice(first, len(self.starts)), slice(0, self.n_bins)))
        return blocks


def shown(array: Any) -> tuple[Events, tuple[int | None, ...]] | None:
    """Return the events behind an array, and for each of its axes which of theirs it is."""
    name, events, axes = getattr(array, SHOWN, (None, None, ()))
    # Assigning to a Dask array changes it in place, and gives it a new name.
    return (events, axes) if events is not None and name == array.name else None


def events_of(array: Any) -> Events | None:
    """Return the events behind an array (trial, time) or (trial, time, unit), if it has any."""
    if (found := shown(array)) is None or array.ndim not in (2, 3):
        return None
    events, axes = found
    if any(axis not in (None, at) for at, axis in enumerate(axes)):
        return None
    return events


def _run(work: Callable[..., Any], plan: Any, pages: Sequence[Index], *inputs: Any) -> Any:
    return work(_read(pages, *plan), *inputs)


def _read(
    pages: Sequence[Index],
    starts: Index,
    limits: Index,
    units: Index,
    n_units: int,
    shape: tuple[int, int, int],
    gaps: Gaps,
) -> Spikes:
    copies = np.bincount(units, minlength=n_units)
    wanted = None if copies.all() else copies > 0
    pieces = [_on_page(page, limits * n_units, n_units, wanted) for page in pages]
    trial, bins, unit = (
        np.concatenate([piece[i] for piece in pieces] or [np.empty(0, np.intp)]) for i in range(3)
    )
    del pieces
    if len(starts) > 1 and (trial[1:] < trial[:-1]).any():
        order = np.argsort(trial, kind="stable")
        trial, bins, unit = trial[order], bins[order], unit[order]
    bins -= starts[trial] if len(starts) > 1 else starts
    if not np.array_equal(units, np.arange(n_units)):
        first, order = np.cumsum(copies) - copies, np.argsort(units, kind="stable")
        if copies.max() > 1:
            spike, copy = ranges(first[unit], (first + copies)[unit])
            trial, bins, unit = trial[spike], bins[spike], order[copy]
        else:
            unit = order[first[unit]]
    if gaps:
        seen = ~gaps.hold(trial * shape[1] + bins, unit)
        trial, bins, unit = trial[seen], bins[seen], unit[seen]
    return Spikes(trial, bins, unit, shape, gaps)


def _on_page(
    page: Index, bounds: Index, n_units: int, wanted: Array | None
) -> tuple[Index, Index, Index]:
    """Return the run, bin and unit of the spikes whose places lie in runs (first, stop)."""
    near = np.flatnonzero((bounds[:, 1] > page[0]) & (bounds[:, 0] <= page[-1]))
    first, stop = np.searchsorted(page, bounds[near]).T
    if len(near) == 1:
        places = page[first[0] : stop[0]]
        run = np.broadcast_to(near, len(places))
    else:
        run, spike = ranges(first, stop)
        run, places = near[run], page[spike]
    bins = places // n_units
    unit = places - bins * n_units
    if wanted is None:
        return run, bins, unit
    kept = np.flatnonzero(wanted[unit])
    return run[kept], bins[kept], unit[kept]
