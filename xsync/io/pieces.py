"""Trials put together from runs of samples that are read only when needed."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.memory.budget import Budget, fitting
from xsync.engine.memory.tiles import even_chunks, from_graph, slices
from xsync.io.files import COPY_AGAIN, changed, fingerprint
from xsync.io.spikes.binning import MAX_BINS
from xsync.model.errors import refusal

#: Returns samples ``start`` to ``stop`` as (time, *sites). It holds a path, never an open file.
Read: TypeAlias = Callable[[int, int], Array]
# Chunks of a multiple of this many samples are not cut by the usual factors of downsampling.
_ROUND = 2400


@dataclass(frozen=True)
class Piece:
    """``size`` samples that begin at ``source`` in their file and at ``target`` in their trial."""

    read: Read
    size: int
    source: int = 0
    target: int = 0

    def within(self, start: int, stop: int) -> "Piece":
        """Return the part inside a range of the trial, placed relative to that range."""
        first, last = max(start, self.target), min(stop, self.target + self.size)
        return Piece(self.read, last - first, self.source + first - self.target, first - start)


def assemble(
    trials: Sequence[Sequence[Piece]], shape: Sequence[int], dtype: Any, files: Sequence[Path]
) -> Any:
    """Return (trial, time, *sites), NaN where no piece reaches; lazy if it comes from files."""
    if shape[0] > MAX_BINS:
        received = f"{shape[0]:,}" + (f" in {files[0]}" if files else "")
        fix = "Cut it into trials, with epoch= in seconds."
        raise refusal(f"at most {MAX_BINS:,} samples in a trial", received, fix)
    trials = [_inside(pieces, 0, shape[0]) for pieces in trials]
    whole = all(sum(piece.size for piece in pieces) == shape[0] for pieces in trials)
    dtype = np.dtype(dtype if whole else np.result_type(dtype, np.float32)).newbyteorder("=")
    if not files:
        return _fill(trials, tuple(shape), dtype)
    return _lazy(trials, tuple(shape), dtype, files)


def assemble_continuous(
    pieces: Sequence[Piece], shape: tuple[int, ...], dtype: Any, files: Sequence[Path] | None
) -> Any:
    """Return (time, *sites) of any length as floats. It is lazy unless ``files`` is None."""
    if files is None:
        return _fill([pieces], shape, dtype)[0]
    return _lazy([pieces], shape, np.dtype(dtype), files)[0]


def _inside(pieces: Sequence[Piece], start: int, stop: int) -> list[Piece]:
    return [part for piece in pieces if (part := piece.within(start, stop)).size > 0]


def _lazy(
    trials: Sequence[Sequence[Piece]], shape: tuple[int, ...], dtype: Any, files: Sequence[Path]
) -> Any:
    from dask.base import tokenize

    room = Budget.current().block / (math.prod(shape[1:]) * dtype.itemsize)
    length = fitting(room, 1, shape[0])
    if 2 * _ROUND <= length < shape[0]:
        length -= length % _ROUND
    # Short trials of one file share a task; separate files are worth a task each.
    together = fitting(room / 4, length, len(trials)) if len(files) == 1 else 1
    chunks = even_chunks((len(trials), *shape), (together, length, *shape[1:]))
    states = dict(zip(files, fingerprint(files), strict=True))
    name, graph = f"read-{tokenize(list(states.values()), trials, chunks, dtype)}", {}
    grid = itertools.product(enumerate(slices(chunks[0])), enumerate(slices(chunks[1])))
    for (i, some), (j, span) in grid:
        own = [_inside(pieces, span.start, span.stop) for pieces in trials[some]]
        task = partial(_fill, own, (span.stop - span.start, *shape[1:]), dtype)
        reads = {id(piece.read): piece.read for pieces in own for piece in pieces}
        used = {path for read in reads.values() for path in _paths(read) if path in states}
        task = partial(_if_unchanged, {file: states[file] for file in used or files}, task)
        graph[(name, i, j, *(0 for _ in shape[1:]))] = (task,)
    return from_graph(graph, name, chunks, dtype, [])


def _paths(value: Any) -> Iterator[Path]:
    """Yield the paths that a ``Read`` holds."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, tuple) or is_dataclass(value):
        for part in value if isinstance(value, tuple) else vars(value).values():
            yield from _paths(part)


def _if_unchanged(states: dict[Path, Any], read: Callable[[], Array]) -> Array:
    """Read, then make sure that the files are still those whose headers were read."""
    block = read()
    for file, state in states.items():
        if fingerprint([file]) != [state]:
            raise changed(file)
    return block


def _fill(trials: Sequence[Sequence[Piece]], shape: tuple[int, ...], dtype: Any) -> Array:
    block = np.empty((len(trials), *shape), dtype)
    for trial, pieces in zip(block, trials, strict=True):
        if sum(piece.size for piece in pieces) < shape[0]:
            trial[...] = np.nan
        for piece in pieces:
            values = piece.read(piece.source, piece.source + piece.size)
            place = trial[piece.target : piece.target + piece.size]
            place[...] = values.reshape(place.shape)
    return block


@dataclass(frozen=True)
class RawFrames:
    """Frames stored one after another from byte ``offset`` of a file."""

    file: Path
    offset: int
    shape: tuple[int, ...]
    dtype: str

    @property
    def frame_bytes(self) -> int:
        """The size of one frame on disk."""
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    def require(self, count: int) -> None:
        """Refuse a file that is too short to hold ``count`` frames."""
        needed, size = self.offset + count * self.frame_bytes, self.file.stat().st_size
        if size < needed:
            frames = f"{count:,} frame(s) of {' × '.join(map(str, self.shape))}"
            raise refusal(f"{needed:,} bytes for {frames}", f"{size:,} in {self.file}", COPY_AGAIN)

    def __call__(self, start: int, stop: int) -> Array:
        """Read frames ``start`` to ``stop``."""
        self.require(stop)
        count, offset = (stop - start) * math.prod(self.shape), start * self.frame_bytes
        values = np.fromfile(self.file, self.dtype, count, offset=self.offset + offset)
        return values.reshape(-1, *self.shape)
