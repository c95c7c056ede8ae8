"""Saccades and microsaccades, found by the velocity of the eye."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import listing, number, positive, refusal, warn
from xsync.model.recording import Data
from xsync.preprocess.trial_selection import eye_position
from xsync.preprocess.variables import on_own_clock
from xsync.progress import with_progress

_COLUMNS = ("onset", "offset", "duration", "amplitude", "direction", "peak_velocity")
# A spread of velocities this far below the largest is the rounding of a constant.
_ROUNDING = 1e-9


@with_progress
def saccades(
    data: Data,
    gaze: str | Sequence[str] | xr.DataArray = "gaze",
    *,
    threshold: float = 6.0,
    min_duration: float = 0.012,
) -> pd.DataFrame:
    """List the saccades: runs of samples in which the eye moves much faster than in fixation.

    Velocity is ``(x(t+2) + x(t+1) − x(t−1) − x(t−2)) / 6Δ``, which can put an onset up to two
    samples early. Each trial and axis has its own spread, ``σ = √median((v − median v)²)``, so the
    eye must be still for most of a trial. A saccade has ``Σ (v / (threshold · σ))² > 1`` over the
    axes. NaN ends a run: set blinks to NaN first, with a margin. Lazy gaze is read at the call.

    Parameters
    ----------
    data
        A recording with the eye position, with or without trials.
    gaze
        The position of one eye over time and at most one dimension of axes: a variable's name, a
        name for each axis, or a DataArray.
    threshold
        In units of σ.
    min_duration
        The shortest saccade in seconds; 0.012 is three samples at 250 Hz.

    Returns
    -------
    A table with a row for each saccade, in order of trial and time: the label of its ``trial``;
    ``onset`` and ``offset``, the times of its first and last samples; ``duration``, which counts
    both; the ``amplitude`` of the step between them, in the units of ``gaze``; its ``direction``,
    in degrees from the first axis towards the second; and ``peak_velocity``, per second. The
    trial's coordinates, such as ``condition``, follow.

    References
    ----------
    Engbert and Kliegl (2003), Vision Research 43, 1035-1045.

    Examples
    --------
    >>> raw = xsync.simulate.figure_ground(n_trials=1, rng=0)
    >>> table = raw.sync.saccades()
    >>> first = table[table.onset >= 0].groupby("trial").onset.min().reindex(raw.trial)
    >>> bool(abs(first.values - raw.reaction_time).max() < 0.005)
    True
    """
    threshold = positive("threshold", threshold)
    if number("min_duration", min_duration, "seconds") < 0:
        raise refusal("min_duration of zero or more", f"{min_duration:g}", "Give it in seconds.")
    position = eye_position(data, gaze)
    recording = on_own_clock(position)
    array, time = recording.array, recording.time
    if array.ndim > 3 or math.prod(array.shape[2:]) > 3:
        fix = "Select one eye, and only the axes of its position."
        raise refusal("gaze with at most three axes", f"sizes {dict(position.sizes)}", fix)
    shortest = max(1, math.ceil(min_duration * time.rate - 1e-3))
    if max(shortest + 4, 7) > time.size:
        received = f"{time.size} samples for min_duration={min_duration:g}"
        raise refusal("gaze that outlasts a saccade", received, "Give min_duration in seconds.")
    labels = position["trial"].values if "trial" in position.dims else np.zeros(1, int)
    rows, trials, blank = [], [], []
    for trial, samples in enumerate(array.values):
        trace = np.asarray(samples, float).reshape(time.size, -1)
        velocity = _velocity(trace, time.rate)
        if np.isnan(velocity).all():
            blank.append(labels[trial])
            continue
        scaled = velocity / (threshold * _spread(velocity, labels[trial]))
        for first, stop in _runs((scaled**2).sum(axis=1) > 1, shortest):
            step = np.append(trace[stop - 1] - trace[first], 0)
            angle = math.degrees(math.atan2(step[1], step[0]))
            peak = np.linalg.norm(velocity[first:stop], axis=1).max()
            ends, duration = time.at([first, stop - 1]), (stop - first) / time.rate
            rows.append((*ends, duration, np.linalg.norm(step), angle, peak))
            trials.append(trial)
    if blank:
        warn(
            f"There is no gaze in trial(s) {listing(blank)}. The table lists no saccade for them, "
            "so leave them out of rates, and do not count them as free of saccades."
        )
    at = np.array(trials, np.intp)
    columns = dict(zip(_COLUMNS, np.array(rows, float).reshape(-1, len(_COLUMNS)).T, strict=True))
    return pd.DataFrame({"trial": labels[at], **columns, **_trial_facts(data, at)})


def _velocity(trace: Array, rate: float) -> Array:
    """Return (time, axis), with NaN on all axes wherever one of the five samples is missing."""
    if np.isinf(trace).any():
        raise refusal("finite gaze", "infinite values", "Set lost samples to NaN.")
    velocity = np.full_like(trace, np.nan)
    velocity[2:-2] = ((trace[4:] - trace[:-4]) + (trace[3:-1] - trace[1:-3])) * rate / 6
    velocity[np.isnan(velocity + trace).any(axis=1)] = np.nan
    return velocity


def _spread(velocity: Array, trial: Any) -> Array:
    known = velocity[~np.isnan(velocity[:, 0])]
    spread = np.sqrt(np.median((known - np.median(known, axis=0)) ** 2, axis=0))
    if (spread <= _ROUNDING * np.abs(known).max(axis=0)).any():
        received = f"one velocity in half the samples or more, in trial {listing([trial])}"
        fix = (
            "The tracker is too coarse for this detector, or an axis is constant, or lost samples "
            "were filled in. Leave out such an axis, and set lost samples to NaN."
        )
        raise refusal("gaze whose noise sets a threshold", received, fix)
    return np.asarray(spread)


def _runs(flags: Array, shortest: int) -> Array:
    """Return the (first, stop) of each run of true values that is long enough."""
    ends = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return np.asarray(ends[ends[:, 1] - ends[:, 0] >= shortest])


def _trial_facts(data: Data, at: Array) -> dict[str, Array]:
    """Return the trial coordinates; one that is named like a column gets ``trial_`` before it."""
    return {
        f"trial_{name}" if name in _COLUMNS else str(name): coordinate.values[at]
        for name, coordinate in data.coords.items()
        if coordinate.dims == ("trial",) and name != "trial"
    }
