"""Counting spike times in bins, exactly at the edges."""

import math
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.events.events import Events, events_of
from xsync.engine.events.gaps import Gaps
from xsync.engine.events.pages import Pages
from xsync.engine.memory.budget import parts
from xsync.model.errors import interval, positive, refusal
from xsync.model.memory_limit import memory_limit
from xsync.model.time import SLACK

# Times that were cut from a clock a day old carry rounding errors of this size, in seconds.
_CLOCK_ERROR = 1e-10
#: More bins than this in a trial suggest a wrong unit of time, unless they are very short.
MAX_BINS = 200_000_000


def most_bins(size: float) -> int:
    """Return how many bins of ``size`` seconds a trial may have: enough for two days."""
    return round(MAX_BINS * min(max(1e-3 / size, 1), 50))


@dataclass(frozen=True)
class Bins:
    """``count`` bins of ``size`` seconds, from ``start`` after each onset."""

    start: float
    size: float
    count: int

    @classmethod
    def of(cls, epoch: Any, bin_size: float) -> "Bins":
        """Return the whole bins that fit in an epoch."""
        start, stop = interval("epoch", epoch, "seconds")
        size = positive("bin_size", bin_size, "seconds")
        count = (stop - start) / size + SLACK
        if not 1 <= count < most_bins(size) + 1:
            received = f"{np.floor(count):,.0f} bins of {size:g} s in ({start:g}, {stop:g})"
            fix = "Give both epoch and bin_size in seconds."
            raise refusal(f"1 to {most_bins(size):,} bins in a trial", received, fix)
        return cls(start, size, math.floor(count))

    def index(self, times: Array, onsets: Array | float, error: Array | float) -> Array:
        """Return each time's bin as a float. A time within rounding of an edge is on that edge."""
        times, onsets, error = np.broadcast_arrays(times, onsets, error)
        index = np.empty(len(times))
        for part in parts(len(times), 2**15):
            scale = np.maximum(np.abs(times[part]), np.abs(onsets[part])) + abs(self.start)
            slack = 4 * np.spacing(scale) + min(_CLOCK_ERROR, 1e-3 * self.size) + error[part]
            index[part] = np.floor(((times[part] - onsets[part]) - self.start + slack) / self.size)
        return index


def count_spikes(trial: Array, time: Array, unit: Array, shape: tuple[int, ...]) -> Any:
    """Return lazy counts (trial, time, unit) from each spike's three indices."""
    from xsync.engine.events.array import counts_array

    if math.prod(shape) >= 2**62:
        raise refusal("fewer than 2**62 bins", f"shape {shape}", "Use wider bins.")
    places = time.astype(np.int64)
    places += trial * shape[1]
    places *= shape[2]
    places += unit
    places.sort()
    most = np.iinfo(np.int16).max
    dtype = np.int64 if (places[most:] == places[:-most]).any() else np.int16
    return counts_array(Events.of(Pages.of(places, shape[2]), shape, dtype, Gaps.none(shape[2])))


def filled(data: xr.Dataset, lazy: bool) -> xr.Dataset:
    """Put the counts in memory, unless they are to be lazy or would take over half of it."""
    from dask.local import get_sync

    spikes = data["spikes"].variable
    events = events_of(spikes.data)
    if lazy or events is None or spikes.nbytes > memory_limit()[0] / 2:
        return data
    graph = {**events.pages.places.dask, "all": events.task(methodcaller("counts", events.dtype))}
    return data.assign(spikes=spikes.copy(deep=False, data=get_sync(graph, "all")))
