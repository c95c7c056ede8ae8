"""Taking spikes out of the wide-band trace."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.tiles import apart
from xsync.model.errors import interval, listing, refusal
from xsync.model.recording import Data
from xsync.model.signal_kinds import refuse_spikes
from xsync.model.time import time_axis
from xsync.preprocess.detect_spikes import over_sites
from xsync.preprocess.overlap import Local, along_time, runs
from xsync.preprocess.variables import (
    Same,
    clocks,
    on_own_clock,
    pick_signal,
    result_like,
    with_step,
    with_variable,
)
from xsync.progress import with_progress

# Merged spike windows longer than this many windows are not bridged.
_LONGEST_BRIDGE = 50


@dataclass(frozen=True)
class Bridge(Local):
    """Replaces the samples from ``first`` to before ``last`` around each spike by a line."""

    first: int
    last: int

    name = "remove-spikes"

    @property
    def longest(self) -> int:
        """The most samples that one line replaces."""
        return _LONGEST_BRIDGE * (self.last - self.first)

    @property
    def halo(self) -> int:
        """Samples that decide a line's two ends."""
        return self.longest + self.last - self.first + 1

    def __call__(self, core: slice, rows: Array, /, *others: Array) -> Array:
        """Return the trace without its spikes, given their counts."""
        for row, counts in zip(rows, others[0], strict=True):
            covered = np.zeros(len(row), bool)
            near = np.flatnonzero(counts > 0)[:, None] + np.arange(self.first, self.last)
            covered[near.clip(0, len(row) - 1)] = True
            covered &= ~np.isnan(row)
            row[covered] = self._lines(np.pad(row, 1, constant_values=np.nan), *runs(covered).T)
        return rows[:, core]

    def _lines(self, padded: Array, starts: Array, stops: Array) -> Array:
        left, right, sizes = padded[starts], padded[stops + 1], stops - starts
        # Beside an end or a gap there is one neighbour, whose value is held.
        left, right = np.where(np.isnan(left), right, left), np.where(np.isnan(right), left, right)
        slope = np.where(sizes > self.longest, np.nan, (right - left) / (sizes + 1))
        steps = 1 + np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return np.asarray(np.repeat(left, sizes) + np.repeat(slope, sizes) * steps)


@with_progress
def remove_spikes(
    data: Same,
    spikes: str | xr.DataArray = "spikes",
    *,
    epoch: tuple[float, float] = (-0.00035, 0.00073),
    var: str | None = None,
) -> Same:
    """Replace each spike in the wide-band trace by a straight line between its neighbours.

    This keeps the slow part of the waveforms out of the field potential, where it would pass for
    spike-field coupling (Mokri 2012, section 3.2.1). Epochs that overlap get one line. Beside an
    end or a gap, the one neighbour's value is held. More than 50 epochs on end become NaN.

    Parameters
    ----------
    data
        A wide-band recording, continuous or in trials.
    spikes
        Counts on the trace's time axis, or the name of such a variable, as ``detect_spikes`` adds.
        Sorted units need a coordinate that gives each one's ``channel``.
    epoch
        (start, stop) in seconds from the spike. At 30 kHz the default is the thesis's 32 samples,
        with the spike at the eleventh.
    var
        The variable of a Dataset, if it has several signals.

    Returns
    -------
    The recording with that variable cleaned.

    Examples
    --------
    >>> raw = xsync.from_array([0, 1, -50, 20, 4, 5], ["time"], sampling_rate=1000)
    >>> raw["spikes"] = raw.signal < -10
    >>> raw.sync.remove_spikes(epoch=(0, 0.002)).signal.values
    array([0., 1., 2., 3., 4., 5.])
    """
    array = pick_signal(data, var)
    refuse_spikes(array, "remove_spikes", "a wide-band trace")
    recording, clock = on_own_clock(array), clocks(array)[0]
    start, stop = interval("epoch", epoch, "seconds")
    first, last = (math.ceil(end * recording.time.rate - 1e-3) for end in (start, stop))
    if not first <= 0 < last or last - first >= recording.time.size:
        expected = "an epoch that holds the spike, at 0, and is shorter than the trace"
        raise refusal(expected, f"({start:g}, {stop:g})", "Give it in seconds from the spike.")
    counts = _on_the_trace(_named(data, spikes), array, clock)
    axis = array.dims.index(clock)
    values = along_time(Bridge(first, last), recording.precision, axis, array.data, counts)
    step = with_step(array, f"spikes interpolated ({last - first} samples each)")
    if isinstance(data, xr.Dataset) and isinstance(spikes, str) and data[spikes].chunks:
        data = data.assign({spikes: data[spikes].variable.copy(data=apart(data[spikes].data))})
    return with_variable(data, array.name, result_like(array, values, step))


def _named(data: Data, spikes: Any) -> xr.DataArray:
    if isinstance(spikes, xr.Dataset):
        data, spikes = spikes, "spikes"
    if isinstance(spikes, xr.DataArray):
        return spikes
    if isinstance(spikes, str) and isinstance(data, xr.Dataset) and spikes in data:
        return data[spikes]
    fix = "Call detect_spikes first, or pass a DataArray of counts."
    raise refusal("spike counts to remove", f"{spikes!r:.60}, which is not a variable here", fix)


def _on_the_trace(spikes: xr.DataArray, trace: xr.DataArray, clock: str) -> Any:
    """Return counts with the trace's own dimensions."""
    ours, theirs = time_axis(trace, clock), time_axis(spikes, clock)
    drift = abs(ours.start - theirs.start) + abs(ours.duration - theirs.duration)
    if ours.size != theirs.size or drift > 0.1 / ours.rate:
        expected, received = (
            f"{axis.size} samples at {axis.rate:g} Hz from {axis.start:g} s"
            for axis in (ours, theirs)
        )
        fix = "Remove spikes before downsampling, and count them in bins of one sample."
        raise refusal(f"spikes on the trace's {expected}", received, fix)
    if "unit" in spikes.dims and "channel" in spikes.coords and "channel" in trace.dims:
        spikes = _by_channel(spikes, trace["channel"].values)
    if "trial" not in trace.dims and spikes.sizes.get("trial") == 1:
        spikes = spikes.isel(trial=0)
    for dim in set(spikes.dims) - {clock}:
        if dim not in trace.dims or not spikes.get_index(dim).equals(trace.get_index(dim)):
            fix = "Select the same trials and sites of both; give units a 'channel' coordinate."
            raise refusal("spikes labelled like the trace", f"other labels along {dim!r}", fix)
    return over_sites(spikes.variable, trace.sizes)


def _by_channel(spikes: xr.DataArray, channels: Array) -> xr.DataArray:
    owner = np.broadcast_to(spikes["channel"].values, spikes.sizes["unit"])
    if not np.isin(owner, channels).any():
        fix = "Label each unit with its channel's label."
        raise refusal(f"units on the channels {listing(channels)}", listing(owner), fix)
    fired = spikes.drop_vars("channel") > 0
    each = [fired.isel(unit=owner == channel).any("unit") for channel in channels]
    return xr.concat(each, "channel").assign_coords(channel=channels)
