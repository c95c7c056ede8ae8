"""Channels that share a sampling rate, and how they become one lazy recording."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import free_names, from_array, with_facts
from xsync.io.continuous.events import joined, with_events
from xsync.io.pieces import Piece, Read, assemble_continuous
from xsync.model.errors import listing, refusal

# Time stamps are rounded, so a run may seem to begin this many samples before the last one ends.
_OVERLAP = 2


@dataclass(frozen=True)
class Run:
    """``size`` samples without a pause, from ``start`` seconds and from ``source`` in ``read``."""

    read: Read
    start: float
    size: int
    source: int = 0


@dataclass(frozen=True)
class Segment:
    """What was recorded between pressing start and stop."""

    runs: Sequence[Run]
    #: Reads the events, which may take a pass through a file.
    events: Callable[[], Sequence[pd.DataFrame]] = tuple
    #: Segments can be joined only if this is the same.
    clock: Any = 0


@dataclass(frozen=True)
class Stream:
    """Channels with one rate, whose runs read as (time, channel) in physical units."""

    name: str
    rate: float
    channels: Sequence[Any]
    #: For each channel; empty where it is unknown.
    units: Sequence[str]
    segments: Sequence[Segment]
    #: None for samples that are in memory.
    files: Sequence[Path] | None
    dtype: Any = np.float32
    facts: Mapping[str, Any] = field(default_factory=dict)
    #: (channel, 2 or 3), and their unit.
    positions: tuple[Array, str] | None = None
    #: Whether it only goes with the neural signals, as a sync line does.
    auxiliary: bool = False

    def __str__(self) -> str:
        return f"{self.name!r} ({len(self.channels)} channel(s) at {self.rate:g} Hz)"


@dataclass(frozen=True)
class Scaled:
    """Some columns of what ``read`` gives, times a gain."""

    read: Read
    gain: Any
    dtype: Any = np.float32
    columns: slice = field(default_factory=lambda: slice(None))

    def __call__(self, start: int, stop: int) -> Array:
        """Read samples ``start`` to ``stop``."""
        counts = self.read(start, stop)[:, self.columns]
        return np.asarray(np.multiply(counts, self.gain, dtype=self.dtype))


def runs_of(read: Read, firsts: Array, sizes: Array, rate: float, slack: float = 0.5) -> list[Run]:
    """Join records into runs, given each one's size and the number of its first sample."""
    sources = np.cumsum(sizes, dtype=np.int64) - sizes
    jumps = np.flatnonzero(np.abs(np.diff(firsts - sources)) > slack) + 1
    edges = [*sources[np.r_[0, jumps]].tolist(), int(sources[-1] + sizes[-1])]
    starts = (firsts[np.r_[0, jumps]] / rate).tolist()
    spans = zip(starts, itertools.pairwise(edges), strict=True)
    return [Run(read, start, high - low, low) for start, (low, high) in spans]


def as_dataset(stream: Stream, segment: int | None = None) -> xr.Dataset:
    """Put a stream's segments, or one of them, on one time axis, with NaN in the pauses."""
    segments = _chosen(stream, segment)
    runs = [run for each in segments for run in each.runs if run.size]
    if not runs:
        raise refusal(
            "some samples", f"none in {stream}", "Check the file, or pick another stream."
        )
    pieces = _placed(stream, runs, len(segments) > 1)
    shape = (pieces[-1].target + pieces[-1].size, len(stream.channels))
    units = set(stream.units)
    data = from_array(
        assemble_continuous(pieces, shape, stream.dtype, stream.files),
        ("time", "channel"),
        sampling_rate=stream.rate,
        start=runs[0].start,
        units=stream.units[0] if len(units) == 1 else None,
    )
    facts = {"bad": np.zeros(shape[1], bool), **stream.facts}
    facts |= {"channel_unit": list(stream.units)} if len(units) > 1 else {}
    if (labels := pd.Index(stream.channels)).is_unique:
        data = data.assign_coords(channel=labels.to_numpy())
    else:
        facts["channel_name"] = labels
    data = with_facts(data, "channel", facts)
    data = with_positions(data, "channel", *stream.positions) if stream.positions else data
    return with_events(data, joined([table for each in segments for table in each.events()]))


def _chosen(stream: Stream, segment: int | None) -> Sequence[Segment]:
    count = len(stream.segments)
    if segment is None:
        if len({each.clock for each in stream.segments}) > 1:
            raise _not_one_clock(stream)
        return stream.segments
    if not isinstance(segment, int | np.integer) or not 0 <= segment < count:
        raise refusal(f"segment from 0 to {count - 1}", repr(segment), "Give its position.")
    return [stream.segments[segment]]


def _not_one_clock(stream: Stream) -> ValueError:
    spans = (
        f"{i}: {runs[0].start:g} to {runs[-1].start + runs[-1].size / stream.rate:g} s"
        for i, runs in enumerate(each.runs for each in stream.segments)
    )
    received = f"{len(stream.segments)} that do not follow each other ({listing(spans)})"
    return refusal("segments on one clock", received, "Read them one by one, with segment=0.")


def _placed(stream: Stream, runs: Sequence[Run], several: bool) -> list[Piece]:
    pieces: list[Piece] = []
    for run in runs:
        target = round((run.start - runs[0].start) * stream.rate)
        if pieces and (overlap := pieces[-1].target + pieces[-1].size - target) > 0:
            if overlap > min(_OVERLAP, pieces[-1].size - 1):
                received = f"a step back of {overlap:,} samples at {run.start:g} s in {stream}"
                fix = "The clock was reset or the file is damaged; split it there."
                raise _not_one_clock(stream) if several else refusal("rising times", received, fix)
            pieces[-1] = replace(pieces[-1], size=pieces[-1].size - overlap)
        pieces.append(Piece(run.read, run.size, run.source, target))
    return pieces


def with_positions(data: xr.Dataset, dim: str, positions: Array, unit: str) -> xr.Dataset:
    """Add sites' positions as ``x``, ``y`` and ``z``, unless none is known."""
    if not np.isfinite(positions).any():
        return data
    axes = dict(zip("xyz", np.asarray(positions, float).T, strict=False))
    named = free_names(axes, {*data.variables, *data.dims}, dim)
    return data.assign_coords({name: (dim, axis, {"units": unit}) for name, axis in named.items()})
