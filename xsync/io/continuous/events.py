"""The events of a continuous recording, as a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import parts
from xsync.io.pieces import Read
from xsync.model.event_table import DURATION, EVENT, LABEL, ONSET

_SAMPLES_AT_ONCE = 2**18


def table(onsets: Any, labels: Any, durations: Any = None) -> pd.DataFrame:
    """Return events in seconds; one label may serve for all."""
    lengths = np.nan if durations is None else np.asarray(durations, float)
    return pd.DataFrame({ONSET: np.asarray(onsets, float), LABEL: labels, DURATION: lengths})


def pulses(times: Array, high: Array, label: str) -> pd.DataFrame:
    """Return a digital line's rising edges, each lasting until the line next falls."""
    rises, falls = times[high], np.r_[np.sort(times[~high]), np.nan]
    return table(rises, label, falls[np.searchsorted(falls[:-1], rises)] - rises)


def pulses_of_lines(
    read: Read, size: int, start: float, rate: float, lines: Mapping[str, tuple[int, int]]
) -> list[pd.DataFrame]:
    """Return the pulses of sampled digital lines, each given as (column, bit mask)."""
    columns = sorted({column for column, _ in lines.values()})
    samples, words = [], []
    for part in parts(size if lines else 0, _SAMPLES_AT_ONCE):
        first = max(part.start - 1, 0)
        values = read(first, part.stop)[:, columns].astype(np.int64)
        changes = np.flatnonzero(np.diff(values, axis=0).any(axis=1)) + 1
        changes = changes if part.start else np.r_[0, changes]
        samples.append(first + changes)
        words.append(values[changes])
    if not samples:
        return []
    times, states, found = start + np.concatenate(samples) / rate, np.concatenate(words), []
    for label, (column, mask) in lines.items():
        high = (states[:, columns.index(column)] & mask) != 0
        edges = np.flatnonzero(np.diff(high)) + 1
        found.append(pulses(times[edges], high[edges], label))
    return found


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return all events in order of time."""
    filled = [each for each in tables if len(each)] or [table([], [])]
    return pd.concat(filled).sort_values(ONSET, kind="stable")


def with_events(data: xr.Dataset, events: pd.DataFrame) -> xr.Dataset:
    """Add events as coordinates along a dimension of their own, if there are any."""
    if events.empty:
        return data
    coords = {name: (EVENT, events[name].to_numpy(), {"units": "s"}) for name in (ONSET, DURATION)}
    return data.assign_coords(
        coords | {LABEL: (EVENT, events[LABEL].map(str).to_numpy(object), {})}
    )
