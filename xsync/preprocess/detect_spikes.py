"""Finding spikes in the wide-band trace by a threshold."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from xsync.engine.contract import Array
from xsync.engine.memory.tiles import is_lazy
from xsync.model.errors import interval, listing, one_of, positive, refusal
from xsync.model.recording import Data, Recording
from xsync.model.signal_kinds import refuse_spikes, warn_if_counts
from xsync.preprocess.filters import ZeroPhase
from xsync.preprocess.noise_level import noise_level
from xsync.preprocess.overlap import Local, along_time
from xsync.preprocess.variables import (
    clocks,
    on_own_clock,
    pick_signal,
    result_like,
)
from xsync.progress import with_progress
from xsync.transforms.band import Band


@dataclass(frozen=True)
class Peaks(Local):
    """Marks the samples that pass a threshold and are the most extreme within ``dead`` samples."""

    filter: ZeroPhase | None
    sign: str
    dead: int

    name = "detect-spikes"
    side_by_side = True

    @property
    def halo(self) -> int:
        """Samples that the filter and the comparison need."""
        return self.dead + (self.filter.halo if self.filter else 0)

    def __call__(self, core: slice, rows: Array, /, *others: Array) -> Array:
        """Return 1 at each spike, given each row's threshold."""
        if self.filter:
            self.filter(slice(core.start - self.dead, core.stop + self.dead), rows)
        height = np.abs(rows) if self.sign == "both" else rows if self.sign == "positive" else -rows
        inner = height[:, 1:-1]
        row, at = np.nonzero(
            (inner > others[0]) & (inner > height[:, :-2]) & (inner >= height[:, 2:])
        )
        padded = np.pad(height, ((0, 0), (self.dead, self.dead)), constant_values=np.nan)
        near, peak = sliding_window_view(padded, self.dead, axis=1), inner[row, at][:, None]
        # Of two equal peaks, the first counts.
        beaten = (near[row, at + 1] >= peak) | (near[row, at + self.dead + 2] > peak)
        kept = ~beaten.any(axis=1)
        result = np.where(np.isnan(rows) | np.isnan(others[0]), np.nan, 0)
        result[row[kept], at[kept] + 1] = 1
        return result[:, core]


@with_progress
def detect_spikes(
    data: Data,
    *,
    threshold: float = 4.0,
    band: Band | None = (600.0, 6000.0),
    sign: str = "negative",
    dead_time: float = 0.001,
    noise: float | xr.DataArray | None = None,
    var: str | None = None,
) -> xr.Dataset:
    """Find multi-unit spikes: peaks of the band-passed trace beyond a multiple of its noise.

    A channel's noise level is ``median |x| / 0.6745``, which spikes hardly raise. It is one number
    for all trials, from up to 32 evenly spread excerpts of up to a second. A channel that is
    constant or missing in those has no threshold, and its spikes are NaN.

    Parameters
    ----------
    data
        A wide-band recording, continuous or in trials.
    threshold
        In noise levels. Mokri (2012) takes 3 for multi-units and 6 for spikes to be sorted.
    band
        (low, high) in hertz, of a zero-phase Butterworth filter of order 4. None takes the trace
        as it is, which must then be centred on zero.
    sign
        ``"negative"``, ``"positive"`` or ``"both"``.
    dead_time
        Seconds. A peak counts only if there is no larger one this near.
    noise
        The noise level in the trace's units, if known: a number, or a DataArray over the sites.
    var
        The variable of a Dataset, if it has several signals.

    Returns
    -------
    A Dataset with all that ``data`` holds, ``spikes`` (1 at each peak, on the trace's own
    dimensions) and ``spike_threshold`` over the sites. ``downsample`` gives wider bins.

    Examples
    --------
    >>> trace = np.random.default_rng(0).normal(size=30_000)
    >>> trace[[3000, 21_000]] -= 30
    >>> raw = xsync.from_array(trace, ["time"], sampling_rate=30_000)
    >>> found = raw.sync.detect_spikes(threshold=6)
    >>> found.time.values[found.spikes.values > 0]
    array([0.1, 0.7])
    """
    one_of("sign", sign, ("negative", "positive", "both"))
    array = pick_signal(data, var)
    if array.name == "spikes":
        raise refusal("a wide-band trace", "the variable 'spikes'", "Name the trace with var=.")
    refuse_spikes(array, "detect_spikes", "a wide-band trace")
    if isinstance(data, xr.Dataset) and "spikes" in data and "spike_threshold" not in data:
        fix = (
            "They would be lost. Keep them under another name, as in data.rename(spikes='sorted')."
        )
        raise refusal("room for the variable 'spikes'", "a Dataset with other spikes", fix)
    recording, clock = on_own_clock(array), clocks(array)[0]
    warn_if_counts(recording, "detect_spikes")
    time, passing = recording.time, None
    if band is not None:
        band = interval("band", band, "hertz")
        passing = ZeroPhase.of("bandpass", [band], time, "butter", 4)
    peaks = Peaks(passing, sign, time.samples("dead_time", dead_time))
    level = positive("threshold", threshold) * _noise(recording, passing, noise)
    limits = over_sites(level, {**array.sizes, clock: 1})
    values = along_time(peaks, np.dtype("f4"), array.dims.index(clock), array.data, limits)
    used = {"threshold": threshold, "band": band, "sign": sign, "dead_time": peaks.dead / time.rate}
    attrs = {"long_name": "multi-unit spike count", "units": "spikes per bin", **used}
    level.attrs = {"long_name": "spike threshold", "units": array.attrs.get("units", "1")}
    whole = data if isinstance(data, xr.Dataset) else data.to_dataset(name=data.name or "signal")
    spikes = result_like(array.drop_attrs(), values, attrs)
    return whole.assign(spikes=spikes, spike_threshold=level)


def _noise(recording: Recording, passing: ZeroPhase | None, given: Any) -> xr.Variable:
    """Return the noise level over the site dimensions."""
    dims = recording.site_dims
    if given is None:
        return xr.Variable(dims, noise_level(recording, passing))
    if not isinstance(given, xr.DataArray):
        return xr.Variable(dims, np.full(recording.site_shape, positive("noise", given)))
    if not set(given.dims) <= set(dims):
        raise refusal(f"noise over {listing(dims)}", listing(given.dims), "Reduce it to the sites.")
    labels = {dim: recording.array[dim].values for dim in given.indexes}
    if any(not np.isin(values, given[dim]).all() for dim, values in labels.items()):
        raise refusal("noise for every site", "other labels", "Give it for the same sites.")
    known = given.where(given > 0).sel(labels).variable
    level = over_sites(known, dict(zip(dims, recording.site_shape, strict=True)))
    return xr.Variable(dims, level if is_lazy(recording.array.data) else np.array(level))


def over_sites(variable: xr.Variable, sizes: Mapping[Any, int]) -> Any:
    """Return a variable's values broadcast to these dimensions, in their order."""
    return variable.set_dims(dict(sizes)).data  # type: ignore[no-untyped-call]
