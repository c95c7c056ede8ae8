"""Refusing trials of different lengths, with the remedy that loses least."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array
from xsync.model.errors import listing, refusal
from xsync.model.recording import Recording
from xsync.model.time import TimeAxis

# Up to this many trials, the advice is a line of code that can be pasted.
_MOST_LISTED = 12


@dataclass(frozen=True)
class TrialLengths:
    """The check of an analysis that takes each trial whole."""

    time: TimeAxis
    #: The trials' labels, if they have unique ones.
    labels: Array | None

    @classmethod
    def of(cls, recording: Recording) -> "TrialLengths":
        """Plan the check of a recording."""
        index = recording.array.indexes.get("trial")
        usable = index is not None and index.is_unique and index.dtype.kind not in "mM"
        return cls(recording.time, np.asarray(index) if usable else None)

    def require_equal(self, recorded: Sequence[Array]) -> None:
        """Refuse trials that start late or end early, given each tile's recorded (trial, time)."""
        anywhere = np.zeros(recorded[0].shape, bool)
        for part in recorded:
            anywhere |= part
        trials = np.flatnonzero(anywhere.any(axis=1))
        present = anywhere[trials]
        short = ~(present[:, 0] & present[:, -1])
        if not short.any():
            return
        first, last = present.argmax(axis=1), self.time.size - 1 - present[:, ::-1].argmax(axis=1)
        raise refusal(
            "trials that start and end together, since this analysis takes each whole",
            f"{short.sum()} of {len(present)} that start late or end early (NaN)",
            self._advice(trials, first, last),
        )

    def _advice(self, trials: Array, first: Array, last: Array) -> str:
        start, stop = _best_range(first, last)
        dropped = trials[(first > start) | (last < stop)]
        common = "No range is common to all trials."
        if first.max() <= last.min():
            ends = self.time.at([first.max(), last.min()]).tolist()
            common = f"All trials cover {ends[0]} to {ends[1]} s: use {self._crop(*ends)}."
        sliding = "A sliding window takes trials of any length."
        if not len(dropped):
            return f"{common} {sliding}"
        best = f"Least is lost if you drop {len(dropped)} trial{'s' * (len(dropped) > 1)}"
        if start > 0 or stop < self.time.size - 1:
            best += f" and crop the rest, with {self._crop(*self.time.at([start, stop]).tolist())}"
            best += " after"
        else:
            best += ", with"
        return f"{best} {self._drop(dropped, start, stop)}. Or keep them all. {common} {sliding}"

    def _crop(self, start: float, stop: float) -> str:
        return f"data.sel(time=slice({start}, {stop}))"

    def _drop(self, trials: Array, start: int, stop: int) -> str:
        if self.labels is not None and len(trials) <= _MOST_LISTED:
            return f"data.drop_sel(trial=[{listing(self.labels[trials])}])"
        ends = self.time.at([start, stop]).tolist()
        return (
            f"data.isel(trial=signal.sel(time={ends}, method='nearest').notnull()"
            ".any(sites).all('time').values), for your variable and its site dimensions"
        )


def _best_range(first: Array, last: Array) -> tuple[int, int]:
    """Return the first and last sample of the range that keeps most, in the trials that span it."""
    best = (0, 0, 0)
    for start in np.unique(first):
        stops = np.sort(last[first <= start])[::-1]
        kept = (stops - start + 1) * np.arange(1, len(stops) + 1)
        best = max(best, (int(kept.max()), int(start), int(stops[kept.argmax()])))
    return best[1:]
