"""The graph for results of single sites: one pass over the tiles, and no pairs."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Source
from xsync.engine.graphs.features import Cut, Tiling, extract
from xsync.engine.memory.budget import Budget, fitting, lengths, parts, serial
from xsync.engine.memory.tiles import from_graph, in_group, is_lazy, regular
from xsync.engine.missing.trial_lengths import TrialLengths
from xsync.engine.streams.over_time import OverTime
from xsync.engine.streams.stretches import Stretch, in_stretches
from xsync.engine.streams.sum_graph import sum_graph
from xsync.model.groups import Groups, Trials
from xsync.model.recording import Recording
from xsync.model.sites import Index


class SiteStep(ABC):
    """Turns the features of each site into its values."""

    @abstractmethod
    def shape(self, n_trials: int, depth: int) -> tuple[int, int]:
        """Return what is left of the trial and depth axes."""

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return the type of the values."""
        return np.finfo(features).dtype

    @abstractmethod
    def __call__(self, features: Array, trials: Trials) -> Array:
        """Map (step, point, trial, depth, site), which may be overwritten, to the same axes."""


@dataclass(frozen=True)
class MeanOverTime(SiteStep):
    """A statistic along time of each site alone."""

    statistic: OverTime

    def shape(self, n_trials: int, depth: int) -> tuple[int, int]:
        """Keep neither trials nor times."""
        return 1, 1

    def __call__(self, features: Array, trials: Trials) -> Array:
        """Return the mean of the trials' values."""
        values = self.statistic.of_sites(features.reshape(-1, *features.shape[2:]), trials)
        return values.reshape(*features.shape[:2], 1, 1, -1)


@dataclass(frozen=True)
class _Work:
    """What all tiles of one group and run of steps have in common."""

    source: Source
    step: SiteStep
    trials: Trials
    slabs: list[slice]
    kept: tuple[int, int]
    #: Set if each tile checks the lengths of its own trials.
    lengths: TrialLengths | None


def site_graph(
    recording: Recording, source: Source, step: SiteStep, groups: Groups, name: str
) -> Any:
    """Return a Dask array (*groups, step, point, trial, depth, *sites).

    A chunk holds all steps, unless the values of a single site outgrow a block.
    """
    budget = Budget.current(lazy=is_lazy(recording.array.data))
    if isinstance(step, MeanOverTime):
        values = sum_graph(recording, source, step.statistic, None, groups, budget, name)
        if values is not None:
            return values[(slice(None),) * (len(groups.shape) + 2) + (None, None)]

    def of_stretch(stretch: Stretch) -> Any:
        return _in_tiles(stretch.of(recording), stretch, step, groups, name)

    values = in_stretches(recording, source, budget, len(groups.shape), of_stretch)
    return _in_tiles(recording, source, step, groups, name) if values is None else values


def _in_tiles(
    recording: Recording, source: Source, step: SiteStep, groups: Groups, name: str
) -> Any:
    from dask.base import tokenize

    data, (n_steps, n_inner) = recording.array.data, source.grid
    budget, dtype = Budget.current(lazy=is_lazy(data)), step.dtype(source.dtype)
    kept = step.shape(groups.largest, source.depth)
    feature_bytes = n_inner * groups.largest * source.depth * source.dtype.itemsize
    value_bytes = n_inner * math.prod(kept) * dtype.itemsize
    tiling = Tiling(recording, source, max(feature_bytes, n_steps * value_bytes), budget)
    token = tokenize(tiling.array.name, source, step, groups.members, groups.shape)
    checks = source.whole_trial and data.dtype.kind == "f"
    # Looking at all tiles before using any would copy a large recording to scratch files.
    if checks and not (tiling.lazy and data.nbytes > budget.held):
        tiling.hold(np.arange(recording.n_sites), token)
    check = tiling.lengths if checks and tiling.checked is None else None

    runs = parts(n_steps, fitting(2 * budget.block, tiling.largest * value_bytes, n_steps))
    slab = fitting(budget.block / 2, tiling.largest * feature_bytes, runs[0].stop)
    tiles = [(position, tiling.axes_of(position)) for position in tiling.positions()]
    name = f"{name}-{token}"
    for (group, trials), (r, run) in itertools.product(groups, enumerate(runs)):
        slabs = [slice(s, min(s + slab, run.stop)) for s in range(run.start, run.stop, slab)]
        work = _Work(source, step, trials, slabs, kept, check)
        for position, axes in tiles:
            task = in_group(partial(_site_tile, work, axes, tiling.shape), group)
            key = (name, *group, r, 0, 0, 0, *position)
            tiling.graph[key] = (task, tiling.key(position), tiling.checked)
    chunks = (
        *((1,) * size for size in groups.shape),
        lengths(runs),
        *((size,) for size in (n_inner, *kept)),
        *tiling.chunks,
    )
    return regular(from_graph(tiling.graph, name, chunks, dtype, [tiling.array]))


@serial()
def _site_tile(
    work: _Work, axes: Sequence[Index], shape: tuple[int, ...], tile: Array, _checked: object
) -> Array:
    cut, dtype = Cut.whole(axes, shape), work.step.dtype(work.source.dtype)
    outer = (sum(lengths(work.slabs)), work.source.grid[1], *work.kept)
    if not len(work.trials):
        return np.full((*outer, *map(len, axes)), np.nan, dtype)
    if work.lengths is not None and np.isnan(tile[:, [0, -1]]).any():
        work.lengths.require_equal([np.asarray(~np.isnan(cut.of(tile)).all(axis=2))])
    result, start = np.empty((*outer, len(cut.ids)), dtype), work.slabs[0].start
    for steps in work.slabs:
        features = extract(work.source, cut, work.trials, steps, tile).values[...]
        result[steps.start - start : steps.stop - start] = work.step(features, work.trials)
    return result.reshape(*outer, *map(len, axes))
