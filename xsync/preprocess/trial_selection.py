"""Choosing trials, and the part of them that precedes every reaction."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import listing, number, positive, refusal, warn, whole
from xsync.model.groups import Names, as_names, make_groups
from xsync.model.recording import Data, with_labels_loaded
from xsync.model.results import without_encoding
from xsync.model.rng import Rng, entropy, stream
from xsync.model.time import time_axis
from xsync.preprocess.dropped_trials import drop
from xsync.preprocess.variables import (
    Same,
    arrays_of,
    clocks,
    holds_spikes,
    in_seconds,
    on_own_clock,
    required_clocks,
)
from xsync.progress import with_progress

# A reaction time beyond this many seconds was probably written in milliseconds.
_IMPLAUSIBLE = 30


@with_progress
def crop_at_reaction(
    data: Same,
    *,
    start: float | None = None,
    margin: float = 0.0,
    reaction_time: str = "reaction_time",
) -> Same:
    """Cut all trials short, so that they end before the earliest reaction in any of them.

    A zero-phase filter spreads what follows a reaction, such as a saccade, backwards in time. Crop
    first and filter afterwards (Mokri 2012, section 3.2.1); the other order gets a warning.

    Parameters
    ----------
    data
        A recording in trials.
    start
        Seconds. Also drop what precedes this, to part the response from the baseline.
    margin
        Seconds before the earliest reaction at which to end.
    reaction_time
        The trial coordinate with the reaction times. A trial without one (NaN) sets no limit.

    Returns
    -------
    The recording up to that moment, which the attribute ``cropped_at`` gives.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_trials=3, rng=0)
    >>> lfp = lfp.assign_coords(reaction_time=("trial", [0.2, 0.15, np.nan]))
    >>> float(lfp.sync.crop_at_reaction().time[-1])
    0.148
    """
    times = _reaction_times(data, reaction_time)
    stop = float(np.nanmin(times)) - number("margin", margin, "seconds")
    arrays, kept = arrays_of(data), {}
    for clock in required_clocks(data):
        time = time_axis(data, clock)
        # A bin of spikes must end before the reaction; a sample need only precede it.
        binned = any(holds_spikes(array) for array in arrays if clock in array.dims)
        place = (stop - time.start) * time.rate
        last = min(math.floor(place + 1e-3) if binned else math.ceil(place - 1e-3), time.size)
        begin = time.start if start is None else number("start", start, "seconds")
        first = max(math.ceil((begin - time.start) * time.rate - 1e-3), 0)
        if last - first < 2:
            trial = listing(data["trial"].values[[np.nanargmin(times)]])
            received = f"an end at {stop:g} s, set by trial {trial}"
            fix = "Drop early reactions first with exclude_trials(min_reaction_time=...)."
            raise refusal(f"at least 2 samples from {begin:g} s", received, fix)
        kept[clock] = slice(first, last)
    if any("zero phase" in array.attrs.get("preprocessing", "") for array in arrays):
        warn(
            "This recording was filtered before it was cropped, so what followed the reactions "
            "has already spread backwards. Crop first, then filter."
        )
    return without_encoding(data.isel(kept).assign_attrs(cropped_at=stop))


def _reaction_times(data: Data, name: str) -> Array:
    found = {**data.coords, **(data.data_vars if isinstance(data, xr.Dataset) else {})}
    known = [key for key, value in found.items() if value.dims == ("trial",)]
    if name not in known:
        fix = "Name it with reaction_time=, or attach it with data.assign_coords."
        raise refusal(f"reaction times among {listing(known)}", repr(name), fix)
    times = in_seconds(name, found[name].variable.compute(scheduler="synchronous"))
    if np.isnan(times).all():
        raise refusal(f"a value of {name!r} for some trial", "only NaN", "Check the column.")
    ends = [
        axis.start + axis.duration for axis in (time_axis(data, c) for c in required_clocks(data))
    ]
    if (typical := np.nanmedian(times)) > max(_IMPLAUSIBLE, 10 * max(ends)):
        received = f"a median of {typical:g} in trials that end at {max(ends):g} s"
        fix = f"If they are milliseconds, set data[{name!r}].attrs['units'] = 'ms'."
        raise refusal("reaction times in seconds", received, fix)
    return times


@with_progress
def exclude_trials(
    data: Same,
    *,
    min_reaction_time: float | None = None,
    max_reaction_time: float | None = None,
    max_gaze_deviation: float | None = None,
    epoch: tuple[float, float] | None = None,
    gaze: str | Sequence[str] | xr.DataArray = "gaze",
    reaction_time: str = "reaction_time",
) -> Same:
    """Drop trials by reaction time or by how far the gaze strayed.

    Gaze deviation is the largest distance from the session's mean eye position (Mokri 2012,
    section 3.1.5), within ``epoch`` and before the trial's own reaction, if the recording has
    reaction times. The mean is over the same samples of the trials that pass on reaction time.
    A trial that lacks what a limit needs is dropped with a warning. Lazy gaze is read at the call.

    Parameters
    ----------
    data
        A recording in trials.
    min_reaction_time, max_reaction_time
        Seconds; a trial exactly at a limit stays.
    max_gaze_deviation
        In the units of ``gaze``.
    epoch
        (start, stop) in seconds in which gaze counts; by default the whole trial.
    gaze
        Eye position over trial, time and at most one dimension of axes: a variable's name, a name
        for each axis, or a DataArray. Its NaN samples are skipped.
    reaction_time
        The trial coordinate with the reaction times.

    Returns
    -------
    The other trials, with their labels. ``dropped_trials`` lists those that went, and why.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_trials=3, rng=0)
    >>> lfp = lfp.assign_coords(reaction_time=("trial", [0.2, 0.05, 0.1]))
    >>> lfp.sync.exclude_trials(min_reaction_time=0.1).trial.values
    array([0, 2])
    """
    reasons: dict[str, Array] = {}
    if min_reaction_time is not None or max_reaction_time is not None:
        times = _reaction_times(data, reaction_time)
        reasons["no reaction time"] = np.isnan(times)
        for side, sign, limit in (
            ("below", -1, min_reaction_time),
            ("above", 1, max_reaction_time),
        ):
            if limit is not None:
                limit = number("a limit of reaction time", limit, "seconds")
                # Times that are differences on a long clock miss a round limit by rounding.
                reasons[f"reaction time {side} {limit:g} s"] = sign * (times - limit) > 1e-7
    if max_gaze_deviation is not None:
        limit = positive("max_gaze_deviation", max_gaze_deviation)
        passed = ~np.any([np.zeros(_n_trials(data), bool), *reasons.values()], axis=0)
        deviation = _deviation(data, gaze, epoch, reaction_time, passed)
        reasons["no gaze"] = np.isnan(deviation) & passed
        reasons[f"gaze deviation above {limit:g}"] = deviation > limit
    if not reasons:
        fix = "Give min_reaction_time, max_reaction_time or max_gaze_deviation."
        raise refusal("a limit", "none", fix)
    for reason in ("no reaction time", "no gaze"):
        if reason in reasons and reasons[reason].any():
            labels = data["trial"].values[reasons[reason]]
            warn(f"Dropped for having {reason}: trial(s) {listing(labels)}.")
    return drop(data, reasons)


def _n_trials(data: Data) -> int:
    if "trial" not in data.dims:
        fix = "Cut the recording first with cut_trials."
        raise refusal("a 'trial' dimension", f"dimensions {listing(data.dims)}", fix)
    return data.sizes["trial"]


def eye_position(data: Data, gaze: Any) -> xr.DataArray:
    """Return what ``gaze=`` names or holds, for the trials of ``data`` and in their order."""
    clocks(data)  # Refuses what is not xarray's.
    if not isinstance(gaze, xr.DataArray):
        own: Any = data.data_vars if isinstance(data, xr.Dataset) else {data.name or "gaze": data}
        known = {**data.coords, **own}
        names = as_names(gaze)
        if not names or not set(names) <= set(known):
            fix = "Name the eye position with gaze=, or pass it as a DataArray."
            raise refusal(f"gaze among {listing(known)}", listing(names), fix)
        axes = [known[name].reset_coords(drop=True) for name in names]
        gaze = xr.concat(axes, "gaze_axis") if len(axes) > 1 else axes[0]
    if "trial" not in data.dims:
        return xr.DataArray(gaze)
    ours = data.get_index("trial")
    if "trial" not in gaze.dims or not ours.isin(gaze.get_index("trial")).all():
        raise refusal("gaze for every trial", "other trials", "Give both the same trial labels.")
    same = ours.equals(gaze.get_index("trial"))
    picked: xr.DataArray = (
        gaze if same else gaze.isel(trial=gaze.get_index("trial").get_indexer(ours))
    )
    return picked


def _deviation(data: Data, gaze: Any, epoch: Any, reaction_time: str, passed: Array) -> Array:
    """Return each trial's largest distance from the mean position."""
    recording = on_own_clock(eye_position(data, gaze))
    span = slice(None) if epoch is None else recording.time.span("epoch", epoch)
    values = np.array(recording.array[:, span].values, float)
    values = values.reshape(*values.shape[:2], -1)
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    if reaction_time in variables or reaction_time != "reaction_time":
        times = recording.time.at(np.arange(recording.time.size)[span])
        values[times >= _reaction_times(data, reaction_time)[:, None] - 1e-7] = np.nan
    counted = values[passed][~np.isnan(values[passed]).any(axis=2)]
    centre = counted.mean(axis=0) if len(counted) else np.nan
    return np.asarray(np.fmax.reduce(np.linalg.norm(values - centre, axis=2), axis=1))


@with_progress
def equalize_trials(data: Same, by: Names, *, minimum: int = 1, rng: Rng = None) -> Same:
    """Keep as many trials of each condition as the smallest has, drawn at random.

    Coherence and phase locking are biased by the number of trials, so conditions of unequal size
    differ by that alone. A trial that is NaN counts like any other.

    Parameters
    ----------
    data
        A recording in trials.
    by
        Trial coordinate(s). Each combination of values that occurs is a condition.
    minimum
        Refuse the recording if a condition has fewer trials. Mokri (2012) asks for 20.
    rng
        An integer or Generator.

    Returns
    -------
    The chosen trials in their order, with their labels. ``dropped_trials`` lists the others.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_trials=5, rng=0)
    >>> lfp = lfp.assign_coords(side=("trial", list("llrrr")))
    >>> lfp.sync.equalize_trials("side", rng=0).side.values.tolist()
    ['l', 'l', 'r', 'r']
    """
    surplus, minimum = np.zeros(_n_trials(data), bool), whole("minimum", minimum)
    if not as_names(by):
        raise refusal("a trial coordinate", "none", "Write equalize_trials(by='condition').")
    labels = {name: c.variable for name, c in data.coords.items() if c.dims in (("trial",), ())}
    groups = make_groups(with_labels_loaded(xr.DataArray(surplus, labels, "trial")), by)
    expected, fix = f"at least {minimum} trials in each condition", "Leave that condition out."
    groups.require(lambda trials: len(trials) >= minimum, expected, fix)
    members = [trials.index for trials in groups.members if len(trials)]
    size, random = min(map(len, members)), stream(entropy(rng))
    for index in members:
        surplus[random.permutation(index)[size:]] = True
    return drop(data, {f"beyond {size} for each {', '.join(groups.labels)}": surplus})
