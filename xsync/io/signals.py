"""From a continuous signal that a reader found to a labelled recording."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import from_array
from xsync.io.cuts import Cuts
from xsync.io.pieces import Piece, Read, assemble
from xsync.io.spikes.gaps import merged
from xsync.io.spikes.trains import with_trial_facts
from xsync.io.stamps import coarse_grid, runs_and_rate, sound
from xsync.model.errors import interval, listing, refusal
from xsync.model.time import TimeAxis


@dataclass(frozen=True)
class Sampling:
    """When samples were taken: on an even grid, or at ``stamps`` that may pause."""

    grid: TimeAxis
    where: str
    stamps: Array | None = None
    #: The first sample of each run between pauses, and the number of samples.
    runs: Array | None = None
    #: The sample that each stamp belongs to, where some samples have none.
    rows: Array | None = None

    @classmethod
    def of(cls, stamps: Array, where: str) -> "Sampling":
        """Derive the rate from time stamps in seconds."""
        stamps = np.asarray(stamps, float)
        if (grid := coarse_grid(stamps)) is not None:
            return cls(grid, where)
        stamps, rows = sound(stamps, where)
        runs, rate = runs_and_rate(stamps, rows, where)
        size = round(float(stamps[-1] - stamps[0]) * rate) + 1
        return cls(TimeAxis(float(stamps[0]), rate, size), where, stamps, runs, rows)

    def pieces(self, read: Read, onset: float, first: int, last: int) -> list[Piece]:
        """Place samples on the grid ``first`` to ``last``, whose zero is nearest to ``onset``."""
        rate = self.grid.rate
        if self.stamps is None or self.runs is None:
            place = _nearest((self.grid.start - onset) * rate) - first
            return [Piece(read, self.grid.size, 0, place)]
        low, high = np.searchsorted(self.stamps, onset + np.array([first - 1, last + 1]) / rate)
        edges = np.unique(self.runs.clip(low, high)).tolist()
        found: list[Piece] = []
        for start, stop in itertools.pairwise(edges):
            offsets = (self.stamps[start:stop] - onset) * rate - np.arange(stop - start)
            place = _nearest(offsets.mean()) - first
            if np.ptp(offsets) > 1 or (found and place < found[-1].target + found[-1].size):
                at = start + int(np.argmax(np.abs(offsets - offsets.mean())))
                expected = f"time stamps within half a sample of an even grid at {rate:g} Hz"
                received = f"{self.stamps[at]:.10g} s at position {at} of {self.where}"
                raise refusal(expected, received, "Cut shorter trials, or resample the signal.")
            source = start if self.rows is None else int(self.rows[start])
            found.append(Piece(read, stop - start, source, place))
        return found


def _nearest(position: float) -> int:
    """Round as ``cut_trials`` does: an onset halfway between two samples goes to the later."""
    return math.ceil(position - 0.5 - 1e-3)


@dataclass(frozen=True)
class Signal:
    """A continuous signal over (time, *sites), in ``files`` or else in memory."""

    read: Read
    sampling: Sampling
    sites: Mapping[str, int]
    dtype: Any
    units: str | None = None
    files: Sequence[Path] = ()
    #: The (start, stop) periods that were recorded well; by default all.
    observed: Array | None = None
    coords: Mapping[str, Any] = field(default_factory=dict)


def rows_of(array: Any) -> Read:
    """Return a reader of an array in memory."""
    return lambda start, stop: np.asarray(array[start:stop])


def cut_signal(signal: Signal, cuts: Cuts | None, epoch: Any) -> xr.Dataset:
    """Cut trials, NaN where nothing was recorded; without ``cuts`` the signal is one trial."""
    grid, zero = signal.sampling.grid, 0.0
    if cuts is None:
        zero, cuts = grid.start, Cuts(np.array([grid.start]))
        ends = (
            (zero, zero + grid.duration) if epoch is None else interval("epoch", epoch, "seconds")
        )
        epoch = (ends[0] - zero, ends[1] - zero)
    epoch, limits = cuts.extent(epoch)
    first, last = (math.ceil(end * grid.rate - 1e-3) for end in epoch)
    trials = []
    for i, onset in enumerate(cuts.onsets):
        pieces = (
            signal.sampling.pieces(signal.read, onset, first, last) if np.isfinite(onset) else []
        )
        for periods in (signal.observed, None if limits is None else limits[i]):
            if periods is not None and pieces:
                edges = np.ceil((merged(periods) - onset) * grid.rate - 1e-3) - first
                pieces = _during(pieces, edges, last - first)
        trials.append([piece for piece in pieces if piece.within(0, last - first).size > 0])
    if not any(trials):
        spans = f"{signal.sampling.where} spans {grid.start:g} to {grid.start + grid.duration:g} s"
        received = f"none: {spans}, and the onsets are {listing(cuts.onsets, 4)} s"
        raise refusal("samples in some trial", received, "Check the onsets and the epoch.")
    shape = (last - first, *signal.sites.values())
    data = from_array(
        assemble(trials, shape, signal.dtype, signal.files),
        ("trial", "time", *signal.sites),
        sampling_rate=grid.rate,
        start=zero + first / grid.rate,
        coords=signal.coords,
        name="frames" if {"y", "x"} <= set(signal.sites) else "signal",
        units=signal.units,
    )
    return with_trial_facts(data, cuts.facts)


def _during(pieces: Sequence[Piece], edges: Array, size: int) -> list[Piece]:
    """Return the parts of pieces that lie in some ranges of a trial's samples."""
    edges = edges.clip(0, size).astype(int)
    parts = (
        (piece.within(start, stop), start)
        for start, stop in edges[edges[:, 1] > edges[:, 0]].tolist()
        for piece in pieces
    )
    return [replace(part, target=part.target + start) for part, start in parts if part.size > 0]
