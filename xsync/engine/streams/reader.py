"""Some trials, samples and sites of a recording, taken straight from its own chunks."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.tiles import is_lazy, lazy_view
from xsync.model.sites import Index


@dataclass(frozen=True)
class Columns:
    """Some sites of one chunk: its position, their index in it, and their places in a block."""

    position: tuple[int, ...]
    index: tuple[Any, ...]
    places: slice | Index


@dataclass(frozen=True)
class Excerpt:
    """How to put (trial, time, site) together from some chunks."""

    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    #: For each chunk, (source, target) along trial and time, and its columns.
    moves: list[tuple[tuple[Any, slice], tuple[slice, slice], Columns]]

    def whole(self, chunks: Sequence[Array]) -> Array:
        """Return all the sites."""
        result = np.empty(self.shape, self.dtype)
        for piece, (trials, times, columns) in zip(self.pieces(chunks), self.moves, strict=True):
            result[trials[1], times[1], columns.places] = piece
        has_gaps(result)  # Refuses infinite values.
        return result

    def pieces(self, chunks: Sequence[Array]) -> list[Array]:
        """Return each chunk's share as (trial, time, site), without a copy if possible."""
        found = []
        for chunk, (trials, times, columns) in zip(chunks, self.moves, strict=True):
            piece = np.asarray(chunk)[:, times[0]]
            if isinstance(trials[0], slice):
                piece = piece[(trials[0], slice(None), *columns.index)]
            else:
                piece = piece[(slice(None), slice(None), *columns.index)][trials[0]]
            found.append(piece.reshape(*piece.shape[:2], -1))
        return found

    def part(self, pieces: Sequence[Array], sites: slice) -> Array:
        """Return some sites of an excerpt whose pieces all hold the same ones."""
        result = np.empty((*self.shape[:2], sites.stop - sites.start), self.dtype)
        for piece, (trials, times, _) in zip(pieces, self.moves, strict=True):
            result[trials[1], times[1]] = piece[..., sites]
        has_gaps(result)
        return result


class Reader:
    """Plans excerpts of an array (trial, time, *sites), lazy or not."""

    def __init__(self, data: Any) -> None:
        if not is_lazy(data):
            data = lazy_view(np.asarray(data), tuple((size,) for size in data.shape))
        self.array = data
        self.edges = [np.cumsum((0, *sizes)) for sizes in data.chunks]
        kind = data.dtype.newbyteorder("=")
        self.dtype = np.dtype({"b1": np.uint8, "f2": np.float32}.get(kind.str[1:], kind))

    def columns(self, ids: Index) -> list[Columns]:
        """Return where some sites lie, by their flat numbers."""
        at = np.unravel_index(ids, self.array.shape[2:])
        edges, counts = self.edges[2:], self.array.numblocks[2:]
        owners = [np.searchsorted(e, i, "right") - 1 for e, i in zip(edges, at, strict=True)]
        flat, found = np.ravel_multi_index(owners, counts), []
        for number in np.unique(flat):
            places = np.flatnonzero(flat == number)
            position = tuple(int(owner[places[0]]) for owner in owners)
            index = [i[places] - e[p] for i, e, p in zip(at, edges, position, strict=True)]
            plain = (as_slice(index[0]),) if len(index) == 1 else tuple(index)
            found.append(Columns(position, plain, as_slice(places)))
        return found

    def excerpt(
        self, trials: Index, span: slice, columns: Sequence[Columns], n_sites: int
    ) -> tuple[Excerpt, list[Any]]:
        """Return the plan of an excerpt, and the keys of its chunks. Trials are in rising order."""
        owners, rows, stretches = np.searchsorted(self.edges[0], trials, "right") - 1, {}, {}
        for i in np.unique(owners).tolist():
            places = np.flatnonzero(owners == i)
            target = slice(places[0], places[-1] + 1)
            rows[i] = as_slice(trials[places] - self.edges[0][i]), target
        edges = self.edges[1]
        first, last = np.searchsorted(edges, [span.start, span.stop - 1], "right") - 1
        for j in range(first, last + 1):
            low, high = max(span.start, edges[j]), min(span.stop, edges[j + 1])
            source = slice(low - edges[j], high - edges[j])
            if high > low:
                stretches[j] = source, slice(low - span.start, high - span.start)
        chosen = list(itertools.product(rows, stretches, columns))
        moves = [(rows[i], stretches[j], some) for i, j, some in chosen]
        keys = [(self.array.name, i, j, *some.position) for i, j, some in chosen]
        return Excerpt((len(trials), span.stop - span.start, n_sites), self.dtype, moves), keys


def as_slice(index: Index) -> slice | Index:
    """Return a rising index as a slice where it is one, since slices do not copy."""
    unbroken = index[-1] - index[0] + 1 == len(index)
    return slice(int(index[0]), int(index[-1]) + 1) if unbroken else index
