"""The trials and times on display, and how much of a lazy recording is read for them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.events.events import events_of
from xsync.engine.memory.budget import Budget
from xsync.model.recording import Data, as_recording, pick_variable, with_labels_loaded
from xsync.model.sites import Index, plain_label
from xsync.plots import labelling

# Fewer trials or samples than these say little, so a view starts with them whatever they cost.
_FEWEST_TRIALS, FEWEST_SAMPLES = 10, 32
_MOST_CONDITIONS = 64
# Spikes that are stored as events fill about this share of their bins.
_FILLED = 0.02


@dataclass(frozen=True)
class Condition:
    """The trials that share a label, or all of them."""

    words: str
    positions: Index
    #: Selects them from the recording, as Python.
    code: str = ""


@dataclass(frozen=True)
class Scope:
    """The first ``count`` trials of a condition, and a stretch of their samples."""

    condition: Condition
    count: int
    samples: slice

    @property
    def trials(self) -> Index:
        """The positions of the trials in the recording."""
        return self.condition.positions[: self.count]

    @property
    def length(self) -> int:
        """The number of samples."""
        return int(self.samples.stop - self.samples.start)

    @property
    def trial_words(self) -> str:
        """Say which trials these are."""
        total = len(self.condition.positions)
        some = f"the first {self.count} of " * (self.count < total)
        label = f" with {self.condition.words}" * bool(self.condition.code)
        return f"{some}{total} trial{'s' * (total > 1)}{label}"


class Reader:
    """A recording's variable. A small lazy one is kept in memory once it has been analysed."""

    def __init__(self, data: Data, var: str | None) -> None:
        self.recording = as_recording(data, var)
        self.array = with_labels_loaded(pick_variable(data, var))
        self._code = f"data[{self.array.name!r}]" if isinstance(data, xr.Dataset) else "data"
        self._events = events_of(self.array.data) is not None
        self._room = Budget.current().held

    def conditions(self) -> list[Condition]:
        """List all trials, and then each value of the coordinates that group them."""
        size = self.recording.n_trials
        found = [Condition("all", np.arange(size))]
        for name, coordinate in self.array.coords.items():
            if coordinate.dims != ("trial",) or coordinate.chunks:
                continue
            codes, values = pd.factorize(coordinate.values, sort=True)
            labels = [plain_label(np.asarray(value)) for value in values]
            simple = coordinate.dtype.kind not in "mM" and all(
                isinstance(label, str | bytes) or _is_finite(label) for label in labels
            )
            if simple and 1 < len(labels) <= min(size - 1, _MOST_CONDITIONS):
                for n, text in enumerate(labelling.shown(values)):
                    words = f"{name} = {text} {labelling.units_of(coordinate)}".rstrip()
                    code = f".isel(trial=data[{name!r}].values == {labels[n]!r})"
                    found.append(Condition(words, np.flatnonzero(codes == n), code))
        return found

    def affordable(self, length: int, *, fixed: bool) -> tuple[int, int]:
        """Return how many trials and samples to start with; a ``fixed`` length is not cut."""
        array, trials = self.recording.array, self.recording.n_trials
        if not array.chunks or self._fits:
            return trials, length
        frame = self.recording.n_sites * array.dtype.itemsize * (_FILLED if self._events else 1)
        read = length if self._events else max(length, *array.chunks[1])
        count = min(trials, max(_FEWEST_TRIALS, int(self._room / (frame * read))))
        most = max(FEWEST_SAMPLES, int(self._room / (frame * count)))
        return count, length if fixed else min(length, most)

    @property
    def _fits(self) -> bool:
        return not self._events and self.array.nbytes <= self._room

    def select(self, scope: Scope) -> xr.DataArray:
        """Return the samples of a scope, with the dimensions that the recording has."""
        if self.array.chunks and self._fits:
            self.array = self.array.compute()
        return self._part(_as_slice(scope.trials), scope.samples)

    def _part(self, trials: Index | slice | int, samples: slice | int) -> xr.DataArray:
        return self.array.isel(trial=trials, time=samples, missing_dims="ignore")

    def code(self, scope: Scope) -> str:
        """Write ``select`` as Python."""
        cuts = [f"trial=slice({scope.count})"] * (scope.count < len(scope.condition.positions))
        if scope.length < self.recording.time.size:
            cuts.append(f"time=slice({scope.samples.start}, {scope.samples.stop})")
        return self._code + scope.condition.code + f".isel({', '.join(cuts)})" * bool(cuts)

    def words(self, scope: Scope) -> str:
        """Say which times and trials a scope holds, and what the user selected before."""
        start, stop = self.recording.time.at([scope.samples.start, scope.samples.stop])
        times = " to ".join(labelling.shown([start, stop]))
        single = [
            f"{name} = {labelling.show(coordinate.values[()])}"
            for name, coordinate in self.array.coords.items()
            if not coordinate.ndim and not coordinate.chunks
        ]
        return ", ".join([f"{times} s ({scope.length} samples)", scope.trial_words, *single])

    def frame(self, trial: int, sample: int) -> tuple[xr.DataArray, bool]:
        """Return one image (y, x), and whether it is whole.

        A store in tiles may hold most of the recording in the chunks under one frame. Only the
        tiles around the centre are then read, and the rest is NaN.
        """
        frame = self._part(trial, sample).reset_coords(drop=True).transpose("y", "x")
        if not self.array.chunks:
            return frame, True
        largest = [max(sizes) for sizes in self.recording.array.chunks or ()]
        tiles = max(1, self._room // (math.prod(largest) * self.array.dtype.itemsize))
        rows, columns = frame.data.numblocks
        if rows * columns <= tiles:
            return frame.compute(), True
        down = min(rows, math.isqrt(tiles))
        counts = zip("yx", (down, min(columns, tiles // down)), strict=True)
        middle = {dim: _middle(frame.chunksizes[dim], count) for dim, count in counts}
        values = np.full(frame.shape, np.nan)
        values[middle["y"], middle["x"]] = frame.isel(middle).values
        return frame.copy(data=values), False


def _is_finite(label: object) -> bool:
    return isinstance(label, int | float) and math.isfinite(label)


def _middle(chunks: tuple[int, ...], count: int) -> slice:
    first = (len(chunks) - count) // 2
    return slice(sum(chunks[:first]), sum(chunks[: first + count]))


def _as_slice(positions: Index) -> Index | slice:
    """Return a run of positions as a slice, which copies no sample."""
    first, last = int(positions[0]), int(positions[-1])
    return slice(first, last + 1) if last - first + 1 == len(positions) else positions
