"""Removing the dye's bleaching from each trace."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.imaging.baselines import (
    Correction,
    Summary,
    corrected,
    less_lines,
    line_sums,
    merged_lines,
)
from xsync.imaging.blockwise import Same, replaced
from xsync.imaging.dff import Period, period_ends
from xsync.model.recording import as_recording
from xsync.model.signal_kinds import refuse_spikes
from xsync.progress import with_progress


@with_progress
def remove_bleaching(data: Same, baseline: Period, *, var: str | None = None) -> Same:
    """Remove the slow fading of a dye, by subtracting a line fitted to each trace's baseline.

    The fit is by least squares (Gilad et al. 2012). The line is extended over the whole trial, and
    so is its error: with n baseline samples of noise σ, that is about ``σ d √(12 / n³)`` at d
    samples from the baseline's middle. Use a long baseline. Missing samples are left out of the
    fit; a trace with fewer than two is NaN.

    Parameters
    ----------
    data
        A recording, usually ΔF/F.
    baseline
        (start, stop) in seconds, the stop excluded.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    The recording in its own units, with a baseline that is level at zero.

    Examples
    --------
    >>> fading = xr.DataArray([9.0, 8, 7, 8, 5], coords={"time": [-3, -2, -1, 0, 1]})
    >>> fading.sync.remove_bleaching(baseline=(-3, 0)).values
    array([0., 0., 0., 2., 0.])
    """
    recording = as_recording(data, var, sites=False)
    refuse_spikes(recording.array, "remove_bleaching", "fluorescence")
    line = _Line(recording.time.span("baseline", baseline, 2))
    values = corrected(line, recording)
    return replaced(data, recording.array, values, {"bleaching_baseline": period_ends(baseline)})


@dataclass(frozen=True)
class _Line(Correction):
    """Summarises by the sums of a line against time."""

    span: slice

    name, in_place = "remove-bleaching", True

    @property
    def needed(self) -> slice:
        return self.span

    def summary(self, first: int, block: Array) -> Summary:
        return line_sums(_times(first, block), block)

    def merged(self, a: Summary, b: Summary) -> Summary:
        return merged_lines(a, b)

    def corrected(self, first: int, block: Array, summary: Summary, inside: Any = True) -> Array:
        count, middle, level, spread, product = summary
        slope = product / np.where(count >= 2, spread, np.nan)
        return less_lines(_times(first, block), block, level, slope, middle)


def _times(first: int, block: Array) -> Array:
    return np.arange(first, first + block.shape[1], 1.0)[None]
