"""Telling spikes and other signals from the light that imaging steps expect."""

import re

import numpy as np
import xarray as xr

from xsync.model.errors import refusal, warn_assumption
from xsync.model.recording import Recording

# The traces that are looked at, of the first and the last trial.
_TRACES = 256


def refuse_spikes(array: xr.DataArray, step: str, expected: str) -> None:
    """Refuse what is labelled as spikes. A ``unit`` dimension alone may hold any cell's trace."""
    described = " ".join(str(array.attrs.get(key, "")) for key in ("units", "long_name"))
    if array.name == "spikes" or re.search(r"\bspikes (per|/)|spikes/|firing rate", described):
        fix = "Name the right variable with var=. If these are no spikes, correct their labels."
        raise refusal(f"{expected} for {step}", f"spikes, in the variable {array.name!r}", fix)


def warn_without_resting_level(recording: Recording, step: str) -> None:
    """Warn if hardly any trace stays above zero, as light does. Lazy data is not read."""
    if recording.array.chunks:
        return
    traces = _some_traces(recording)
    lowest, highest = np.fmin.reduce(traces, axis=1), np.fmax.reduce(traces, axis=1)
    lowest = lowest[highest > lowest]
    if len(lowest) >= 4 and np.mean(lowest > 0) < 0.02:
        warn_assumption(
            f"{step} divides by a resting level, but {np.mean(lowest <= 0):.0%} of the traces "
            "reach zero or go below it, as spike counts, field potentials and ΔF/F do. Pass the "
            "camera's counts from before any mean was removed, or subtract the baseline instead."
        )


def warn_if_counts(recording: Recording, step: str) -> None:
    """Warn if the values are whole, never negative and mostly zero. Lazy data is not read."""
    if recording.array.chunks:
        return
    traces = _some_traces(recording, 30_000)
    values = traces[traces.any(axis=1)]
    values = values[~np.isnan(values)]
    if values.size and values.min() == 0 == np.median(values) and not (values % 1).any():
        warn_assumption(
            f"{step} needs a wide-band trace, but the values look like spike counts: whole, never "
            "negative and mostly zero. Name the trace with var=, or use the counts as they are."
        )


def _some_traces(recording: Recording, length: int | None = None) -> np.ndarray:
    """Return (trace, time) for sites that are spread over the recording."""
    # A fixed stride could follow one edge of an image.
    count = min(recording.n_sites, _TRACES)
    sites = np.random.default_rng(0).choice(recording.n_sites, count, replace=False)
    where = np.unravel_index(sites, recording.site_shape) if recording.site_dims else (None,)
    ends = [recording.array[trial, :length].values for trial in {0, recording.n_trials - 1}]
    return np.concatenate([trial[(slice(None), *where)].T for trial in ends]).astype(float)
