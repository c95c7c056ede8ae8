"""The shares of a result that are summed apart, and the tasks that sum and finish one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xsync.engine.contract import Array, missing_value
from xsync.engine.memory.budget import parts, serial
from xsync.engine.streams.meeting import Meeting, Shared
from xsync.engine.streams.over_time import known_sums, mean_of_known
from xsync.engine.streams.reader import Columns, Excerpt, as_slice
from xsync.engine.streams.tally import Observations, Sums, Tally
from xsync.model.layout import PairList, RegionPairs
from xsync.model.sites import Index


@serial()
def observe(
    of: Observations, excerpt: Excerpt, run: slice, points: slice, chunks: Sequence[Array]
) -> Array:
    """Return (point, trial, observation, depth, site) of the sites that all shares need."""
    return np.ascontiguousarray(of.values(excerpt.whole(chunks), run, points))


def _rows(values: Array) -> Array:
    return np.ascontiguousarray(values).reshape(-1, *values.shape[2:])


@dataclass(frozen=True)
class Share:
    """Some points of some pairs. Its sums are a list, with an entry for each batch of pairs."""

    tally: Tally
    points: slice
    #: The points that are observed together with these.
    slab: slice
    #: The share's chunk of the result: its position and shape along the pairs or sites.
    position: tuple[int, ...]
    shape: tuple[int, ...]

    def joined(self, earlier: list[Sums], later: list[Sums]) -> list[Sums]:
        """Return the sums of two blocks of time together."""
        with serial():
            return [self.tally.joined(*both) for both in zip(earlier, later, strict=True)]

    def of_trials(self, n_trials: int, sums: list[Sums]) -> Iterator[Array]:
        """Yield each batch's values, (point, trial, *pairs, *tail)."""
        points = np.arange(self.points.start, self.points.stop).repeat(n_trials)
        for batch in sums:
            values = self.tally.finish(batch, points)
            yield values.reshape(-1, n_trials, *values.shape[1:])

    def add_trials(self, n_trials: int, sums: list[Sums], so_far: Any = None) -> list[Sums]:
        """Return the sum and the count of the trials' values, with those of earlier trials."""
        with serial():
            found = [known_sums(values, 1) for values in self.of_trials(n_trials, sums)]
        if so_far is None:
            return list(found)
        return [(a[0] + b[0], a[1] + b[1]) for a, b in zip(so_far, found, strict=True)]

    def chunk(self, dtype: np.dtype[Any], n_trials: int | None, sums: list[Sums]) -> Array:
        """Return (point, *shape, *tail) from the sums of ``n_trials``, or of ``add_trials``."""
        shape = (self.points.stop - self.points.start, *self.shape, *self.tally.tail.values())
        if not sums:
            return np.full(shape, missing_value(dtype), dtype)
        with serial():
            if n_trials is None:
                means = (total / count for total, count in sums)
            else:
                means = (mean_of_known(values, 1) for values in self.of_trials(n_trials, sums))
            return self.reduced(means).astype(dtype, copy=False).reshape(shape)

    def reduced(self, means: Iterator[Array]) -> Array:
        """Map each batch's (point, *pairs, *tail) to the share's (point, pair or site, *tail)."""
        return next(means)[:, 0]

    def own(self, observed: Array) -> Array:
        """Return the share's points of what was observed, as rows."""
        start = self.points.start - self.slab.start
        return _rows(observed[start : start + self.points.stop - self.points.start])


@dataclass(frozen=True)
class PairShare(Share):
    """A range of a list of pairs among the observed ``sites``."""

    pairs: PairList
    part: slice
    sites: Index

    def sums(self, observed: Array) -> list[Sums]:
        """Sum one block of time."""
        rows, sides, local = self.own(observed), [], []
        for ids in self.pairs.indices(self.part):
            used, places = np.unique(np.searchsorted(self.sites, ids), return_inverse=True)
            if 2 * len(used) > len(self.sites):
                sides.append(rows)
                local.append(used[places])
            else:
                sides.append(np.ascontiguousarray(rows[..., as_slice(used)]))
                local.append(places)
        with serial():
            return [self.tally.sums(Shared.of(sides[0], sides[1], Meeting.of(*local)))]


@dataclass(frozen=True)
class RegionShare(Share):
    """All pairs of the observed ``sites``, of which the regions are made."""

    regions: RegionPairs
    sites: Index

    def sums(self, observed: Array) -> list[Sums]:
        """Sum one block of time."""
        rows = self.own(observed)
        with serial():
            return [self.tally.sums(Shared.of(rows, rows, Meeting((len(self.sites),) * 2)))]

    def reduced(self, means: Iterator[Array]) -> Array:
        """Average each region's seed map over itself and every later region."""
        values, found = next(means), []
        if not self.regions.with_self:
            values[:, np.eye(len(self.sites), dtype=bool)] = np.nan
        members = [np.searchsorted(self.sites, ids) for ids in self.regions.members]
        for number, seed in enumerate(members):
            seed_map = mean_of_known(values[:, seed], 1)
            found += [mean_of_known(seed_map[:, sites], 1) for sites in members[number:]]
        return np.stack(found, axis=1)


@dataclass(frozen=True)
class TileShare(Share):
    """A tile of a map, which observes its own sites ``ids`` in batches of ``width``."""

    observations: Observations
    columns: Columns
    ids: Index
    width: int
    #: The seed's sites, if their pairs with themselves are left out.
    skipped: Index | None

    def sums(
        self, excerpt: Excerpt, run: slice, chunks: Sequence[Array], seed: Array | None
    ) -> list[Sums]:
        """Sum one block of time; without a seed, for each site alone."""
        pieces, found = excerpt.pieces(chunks), []
        a = None if seed is None else _rows(seed)
        with serial():
            for sites in parts(len(self.ids), self.width):
                b = _rows(self.observations.values(excerpt.part(pieces, sites), run, self.points))
                meeting = Meeting((1 if a is None else a.shape[3], b.shape[3]))
                found.append(self.tally.sums(Shared.of(b if a is None else a, b, meeting)))
        return found

    def reduced(self, means: Iterator[Array]) -> Array:
        """Average over the seed."""
        found = []
        for sites, values in zip(parts(len(self.ids), self.width), means, strict=True):
            if self.skipped is not None:
                values[:, self.skipped[:, None] == self.ids[sites]] = np.nan
            found.append(mean_of_known(values, 1))
        return np.concatenate(found, axis=1)
