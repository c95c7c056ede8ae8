"""The first stage of every graph: from tiles of samples to each site's features."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Source
from xsync.engine.events.events import events_of
from xsync.engine.memory.budget import Budget, fitting, parts, require_room, serial
from xsync.engine.memory.scratch import Held, bytes_in_memory, park
from xsync.engine.memory.tiles import (
    Graph,
    even_chunks,
    is_lazy,
    lazy_view,
    slices,
    tile_shape,
    tiled,
)
from xsync.engine.missing.trial_lengths import TrialLengths
from xsync.model.errors import refusal
from xsync.model.groups import Trials
from xsync.model.recording import Recording
from xsync.model.sites import Index

Position = tuple[int, ...]


class GroupSource(Source):
    """A source whose features depend on which trials it is given."""

    @abstractmethod
    def of_group(self, trials: Trials) -> Source:
        """Return the source for one group."""


@dataclass(frozen=True)
class Features:
    """Features (step, point, trial, depth, site) of the sites numbered ``ids``, in rising order."""

    values: Held
    ids: Index
    has_gaps: bool

    def __sizeof__(self) -> int:
        # A cluster's workers go by this to spill in time, and its scheduler to move little data.
        return self.ids.nbytes + bytes_in_memory(self.values)


@dataclass(frozen=True)
class Side:
    """Features (point, trial, depth, site) in memory, and which (point, trial, site) are there."""

    values: Array
    valid: Array | None

    def part(self, points: slice, sites: slice | Index) -> "Side":
        """Return some points and sites; an index of sites is sorted."""
        columns = sites if isinstance(sites, slice) else _run(sites)
        valid = None if self.valid is None else _take(self.valid[points], columns, -1)
        complete = valid is None or valid.all()
        return Side(_take(self.values[points], columns, -1), None if complete else valid)


class Gatherer:
    """Collects the sites ``ids``, which are sorted, from the tiles that hold them."""

    def __init__(self, pieces: Sequence[Features], ids: Index) -> None:
        self._found, self._size = [], len(ids)
        for piece in pieces:
            places = np.minimum(np.searchsorted(ids, piece.ids), len(ids) - 1)
            wanted = np.flatnonzero(ids[places] == piece.ids)
            if wanted.size:
                self._found.append((_run(places[wanted]), piece, _run(wanted)))
        self._has_gaps = any(piece.has_gaps for _, piece, _ in self._found)

    def __call__(self, points: tuple[Any, ...] = ()) -> Side:
        """Return the features at some (steps, points of a step)."""
        values = None
        for places, piece, columns in self._found:
            part = _take(piece.values[(*points, ...)], columns, -1)
            if len(self._found) == 1:
                values = part
                break
            if values is None:
                values = np.empty((*part.shape[:-1], self._size), part.dtype)
            values[..., places] = part
        assert values is not None
        values = values.reshape(-1, *values.shape[2:])
        return Side(values, np.asarray(~np.isnan(values).any(axis=2)) if self._has_gaps else None)


def gather(pieces: Sequence[Features], ids: Index) -> Side:
    """Collect some sites at all points."""
    return Gatherer(pieces, ids)()


def _run(index: Index) -> slice | Index:
    """Return a sorted index as a slice where it is one, since slices do not copy."""
    if index[-1] - index[0] + 1 == len(index):
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def _take(array: Array, index: slice | Index, axis: int) -> Array:
    if isinstance(index, slice):
        return array[(slice(None),) * (axis % array.ndim) + (index,)]
    return np.take(array, index, axis)


@dataclass(frozen=True)
class Cut:
    """Some sites of one tile: where they lie in it, and their numbers in the recording."""

    columns: Index | None
    ids: Index

    @classmethod
    def whole(cls, axes: Sequence[Index], shape: tuple[int, ...]) -> "Cut":
        """Return all sites of the tile that lies at ``axes`` among sites of ``shape``."""
        return cls(None, np.ravel(np.ravel_multi_index(np.ix_(*axes), shape)))

    def of(self, tile: Array) -> Array:
        """Return (trial, time, site) from a tile."""
        flat = tile.reshape(*tile.shape[:2], -1)
        return flat if self.columns is None else _take(flat, _run(self.columns), 2)


@serial()
def extract(
    source: Source, cut: Cut, trials: Trials, steps: slice, tile: Held, _checked: object = None
) -> Features:
    """Compute the features of one group of trials in one tile."""
    source = source.of_group(trials) if isinstance(source, GroupSource) else source
    samples = cut.of(tile[_run(trials.index), source.span(steps)])
    if samples.dtype == bool:
        samples = samples.view(np.uint8)
    elif samples.dtype == np.float16 or not samples.dtype.isnative:
        samples = samples.astype(np.result_type(samples.dtype, np.float32))
    elif samples.dtype.kind == "f":
        # Several passes follow, and each is slow over a few columns of a wide array.
        samples = np.ascontiguousarray(samples)
    return Features(source.features(samples, steps), cut.ids, has_gaps(samples))


def has_gaps(samples: Array) -> bool:
    """Whether any sample is NaN. Infinite values are refused."""
    if samples.dtype.kind != "f" or np.isfinite(samples).all():
        return False
    if np.isinf(samples).any():
        fix = "Mark them as not recorded: data.where(np.isfinite(data))."
        raise refusal("finite values or NaN", "infinite values", fix)
    return True


def _extract_parked(task: Any, tile: Held, checked: object) -> Features:
    features = task(tile, checked)
    return Features(park(features.values), features.ids, features.has_gaps)


def _at_points(points: slice, features: Features) -> Features:
    return replace(features, values=features.values[:, points].copy())


def _recorded(cut: Cut, tile: Held) -> Array:
    """Return which (trial, time) were recorded at any of the sites; all, if both ends were."""
    samples = tile[...]
    if not np.isnan(cut.of(samples[:, [0, -1]])).any():
        return np.broadcast_to(True, samples.shape[:2])
    return np.asarray(~np.isnan(cut.of(samples)).all(axis=2))


def _nothing(*_: object) -> None:
    return None


class Tiling:
    """A recording cut into tiles, and the tasks that turn them into features."""

    def __init__(
        self,
        recording: Recording,
        source: Source,
        site_bytes: float,
        budget: Budget,
        needed: Index | None = None,
    ) -> None:
        """Cut tiles for which ``site_bytes`` a site stays within a block."""
        data, self.shape = recording.array.data, recording.site_shape
        self.source, self.budget, self.lengths = source, budget, TrialLengths.of(recording)
        self.lazy = is_lazy(data)
        self.axes = [np.arange(size) for size in self.shape]
        self.sample_bytes = math.prod(data.shape[:2]) * data.dtype.itemsize
        if events_of(data):
            fix = "This analysis fills the bins. Use wider bins, or select fewer trials or times."
            require_room(4 * max(site_bytes, self.sample_bytes), "the work on one unit", fix)
        n_sites = max(1, budget.block / max(site_bytes, self.sample_bytes))
        if len(self.shape) == 1 and n_sites >= 6:
            # Kernels take eight sites at a time.
            n_sites = 8 * round(n_sites / 8)
        if not self.lazy:
            tile = data.shape[:2] + tile_shape(self.shape, n_sites)
            self.array = lazy_view(np.asarray(data), even_chunks(data.shape, tile))
        else:
            if needed is not None:
                self.axes = [np.unique(i) for i in np.unravel_index(needed, self.shape)]
                for axis, index in enumerate(self.axes, start=2):
                    data = data[(slice(None),) * axis + (_run(index),)]
            present = math.prod(data.chunksize[2:])
            if data.numblocks[:2] == (1, 1) and present >= n_sites / 4:
                # Merging tiles that are nearly large enough would cost more than it saves.
                n_sites = min(n_sites, present)
            self.array = tiled(data, 2, budget, n_sites)
        self.chunks = self.array.chunks[2:]
        self.largest = math.prod(max(sizes) for sizes in self.chunks)
        self._slices = [slices(sizes) for sizes in self.chunks]
        self.graph: Graph = {}
        self._held: dict[Position, Any] = {}
        self.checked: Any = None

    def positions(self) -> list[Position]:
        """Return the position of every tile."""
        return list(np.ndindex(self.array.numblocks[2:]))

    def key(self, position: Position) -> Any:
        """Return the key of a tile's samples."""
        return self._held.get(position) or (self.array.name, 0, 0, *position)

    def axes_of(self, position: Position) -> list[Index]:
        """Return a tile's place along each site dimension."""
        places = zip(self.axes, self._slices, position, strict=True)
        return [axis[cuts[i]] for axis, cuts, i in places]

    def cuts(self, ids: Index) -> dict[Position, Cut]:
        """Return the part of each tile that holds some of the sites ``ids``, which are sorted."""
        blocks = [
            np.searchsorted(np.cumsum(sizes), np.searchsorted(axis, index), side="right")
            for sizes, axis, index in zip(
                self.chunks, self.axes, np.unravel_index(ids, self.shape), strict=True
            )
        ]
        counts = self.array.numblocks[2:]
        tile = np.ravel_multi_index(blocks, counts)
        order = np.argsort(tile, kind="stable")
        numbers, starts = np.unique(tile[order], return_index=True)
        found = {}
        for number, members in zip(numbers, np.split(ids[order], starts[1:]), strict=True):
            position = tuple(int(i) for i in np.unravel_index(number, counts))
            present = Cut.whole(self.axes_of(position), self.shape).ids
            found[position] = Cut(np.searchsorted(present, members), members)
        return found

    def park(self, positions: Sequence[Position], token: str) -> None:
        """Have some tiles wait on disk, if they are too many to wait in memory."""
        if self.lazy and self.budget.parks(len(positions) * self.largest * self.sample_bytes):
            for position in positions:
                self.graph[(f"park-{token}", *position)] = (park, self.key(position))
                self._held[position] = (f"park-{token}", *position)

    def hold(self, ids: Index, token: str) -> None:
        """Read the tiles of some sites ahead of all else, and check their trials' lengths.

        Features wait for this step. Otherwise Dask would make all features of the first tile,
        which nothing can use yet, before it read the second.
        """
        cuts = self.cuts(ids)
        self.park(list(cuts), token)
        checks = self.source.whole_trial and self.array.dtype.kind == "f"
        for position, cut in cuts.items():
            look = partial(_recorded, cut) if checks else _nothing
            self.graph[(f"recorded-{token}", *position)] = (look, self.key(position))
        self.checked = f"check-trials-{token}"
        self.graph[self.checked] = (
            self.lengths.require_equal if checks else _nothing,
            [(f"recorded-{token}", *position) for position in cuts],
        )

    def add_features(
        self, key: Any, cuts: dict[Position, Cut], trials: Trials, steps: slice, parked: bool
    ) -> dict[Position, Any]:
        """Add a task for the features of each cut, and return their keys."""
        keys = {}
        for position, cut in cuts.items():
            task = partial(extract, self.source, cut, trials, steps)
            keys[position] = (*key, *position)
            self.graph[keys[position]] = (
                partial(_extract_parked, task) if parked else task,
                self.key(position),
                self.checked,
            )
        return keys

    def sections(
        self, keys: dict[Position, Any], points: list[slice], point_bytes: float
    ) -> list[tuple[dict[Position, Any], slice]]:
        """Return, for each range of a step's points, the features that hold it and where.

        Threads read their range from scratch files. A cluster's task is sent its inputs whole, so
        features that are too large for one task are cut into sections first.
        """
        if not (self.budget.cluster and self.budget.outgrown_by(points[-1].stop * point_bytes)):
            return [(keys, part) for part in points]
        found, count = [], fitting(self.budget.held / 2, points[0].stop * point_bytes, len(points))
        for some in (points[part] for part in parts(len(points), count)):
            start, cut = some[0].start, partial(_at_points, slice(some[0].start, some[-1].stop))
            own = {at: (f"section-{key[0]}", *key[1:], start) for at, key in keys.items()}
            self.graph |= {own[at]: (cut, key) for at, key in keys.items()}
            found += [(own, slice(part.start - start, part.stop - start)) for part in some]
        return found
