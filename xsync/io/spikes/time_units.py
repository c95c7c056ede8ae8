"""Signs that spike times are in another unit than the user said."""

import numpy as np

from xsync.engine.contract import Array
from xsync.io.spikes.binning import Bins
from xsync.model.time import per_second

# Fewer spikes than this prove nothing.
_ENOUGH = 200


def doubt_of_unit(
    times: Array, units: Array, onsets: Array | None, kept: int, bins: Bins, unit: str, cut: bool
) -> str | None:
    """Say why times, now in seconds, would be absurd for neurons. ``kept`` fell in a trial."""
    if len(times) < _ENOUGH:
        return None
    busiest = np.sort(times[units == np.bincount(units).argmax()])
    doubt = _lost_trials(times, onsets, bins)
    if len(busiest) >= _ENOUGH and kept < 0.05 * len(times):
        duration = bins.size * bins.count
        if cut and np.ptp(times) > max(100, 100 * duration):
            doubt = f"times within a trial span {np.ptp(times):g} s"
        elif not cut and (gap := np.quantile(np.diff(busiest), 0.1)) > 1:
            doubt = f"nine in ten intervals of the busiest unit are longer than {gap:.3g} s"
    if len(busiest) >= _ENOUGH and per_second(unit) > 1:
        span = np.ptp(busiest)
        if (span < bins.size * bins.count / 100) if cut else (len(busiest) > 1500 * span):
            doubt = f"the busiest unit's {len(busiest):,} spikes fall within {span:.3g} s"
    return doubt


def _lost_trials(times: Array, onsets: Array | None, bins: Bins) -> str | None:
    if onsets is None:
        return None
    starts, first, last = onsets + bins.start, times.min(), times.max()
    lost = (starts > last) | (starts + bins.size * bins.count < first)
    if lost.mean() > 0.5:
        return (
            f"{lost.sum()} of {len(onsets)} trials lie outside the spikes' {first:g} to {last:g} s"
        )
    if len(onsets) >= 10 and 0 < np.ptp(onsets) < bins.size * bins.count / 2:
        return f"all {len(onsets)} onsets fall within {np.ptp(onsets):.3g} s"
    return None
