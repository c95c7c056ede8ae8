"""What an xarray object is, judged by its labels alone. No value is read."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.model.recording import Data, Recording, as_recording
from xsync.model.results import REVERSAL
from xsync.model.time import TimeAxis, time_axis
from xsync.model.time_labels import MOST_HELD, computed_labels

#: The kinds of recording. Anything else is a ``result``, or ``faulty``.
KINDS = ("spikes", "field", "movie")
_RESULT_DIMS = {"pair", "lag", "frequency", "band", "half_width", "subject", "resample"}
_RESULT_ATTRS = {"transform", REVERSAL}
_RESULT_VARIABLES = {"p_value", "significant", "estimate", "ci_low"}
# Hertz: twice the top of the band in which spikes are detected.
_WIDE_BAND = 12_000
_MOST_LEVELS = 64
# Facts about trials that are measured, not chosen.
_NO_CONDITIONS = ("trial", "onset", "reaction_time", "file")


@dataclass(frozen=True)
class Variable:
    """One variable, with the words that decide which methods suit it."""

    array: xr.DataArray
    kind: str
    traits: frozenset[str]
    time: TimeAxis | None = None
    #: Why it cannot be analysed as the recording that it seems to be, or a doubt about it.
    problem: str | None = None


def variables(data: Data) -> list[Variable]:
    """Return what each variable is."""
    arrays = [data] if isinstance(data, xr.DataArray) else list(data.data_vars.values())
    found = [_variable(array, data) for array in arrays]
    shared = _of_the_whole(data, found)
    return [replace(variable, traits=variable.traits | shared) for variable in found]


def is_loaded(array: xr.DataArray) -> bool:
    """Whether the values are in memory. xarray also defers reading a file without Dask."""
    return array.chunks is None and bool(getattr(array.variable, "_in_memory", True))


def conditions(data: Data) -> dict[Any, "pd.Series[int] | None"]:
    """Return the trials of each value of the coordinates that sort trials; None if not loaded."""
    found: dict[Any, pd.Series[int] | None] = {}
    for name, labels in data.coords.items():
        if labels.dims != ("trial",) or labels.size < 2 or name in _NO_CONDITIONS:
            continue
        if name not in data.xindexes and not is_loaded(labels):
            found[name] = None
            continue
        values = labels.values if labels.dtype.kind in "biuf" else list(map(str, labels.values))
        counts = pd.Series(values).value_counts().sort_index()
        if 1 <= len(counts) <= min(_MOST_LEVELS, labels.size / 2):
            found[name] = counts
    return found


def _variable(array: xr.DataArray, whole: Data) -> Variable:
    traits = _of_labels(array)
    time, problem = _clock(array) if "time" in array.dims else (None, None)
    if time and "real" in traits:
        traits.add("time_course")
    if 0 in array.shape:
        return Variable(array, "faulty", frozenset(), None, "It is empty. Check the selection.")
    if "time" not in array.dims or _is_result(array, whole):
        return Variable(array, "result", frozenset({"result", *traits}), time)
    if time:
        try:
            # Without its values and other labels, nothing can be read.
            blank = np.broadcast_to(np.zeros((), array.dtype), array[{"time": slice(2)}].shape)
            shape = xr.DataArray(blank, {"time": [0, 1]}, array.dims, array.name)
            recording = as_recording(shape, sites=False)
        except ValueError as error:
            problem = str(error)
        else:
            kind = "movie" if "image" in traits or "pixel" in array.dims else "field"
            kind = "spikes" if recording.is_spikes else kind
            traits |= {kind, "recording", *_of_recording(recording, time, kind)}
            return Variable(array, kind, frozenset(traits), time, problem)
    return Variable(array, "faulty", frozenset(), None, problem)


def _is_result(array: xr.DataArray, whole: Data) -> bool:
    if _RESULT_DIMS & set(array.dims) or _RESULT_ATTRS & {*array.attrs, *whole.attrs}:
        return True
    if Recording(array, TimeAxis(0, 1, 1)).is_rate and "spikes" not in str(array.name):
        return "unit" in array.dims or array.name == "psth"
    if isinstance(whole, xr.DataArray):
        return False
    described = [variable for variable in whole.values() if "long_name" in variable.attrs]
    fitted = "trial" not in whole.dims and len(described) == len(whole) > 2
    return fitted or not _RESULT_VARIABLES.isdisjoint(whole.data_vars)


def _clock(array: xr.DataArray) -> tuple[TimeAxis | None, str | None]:
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        try:
            time = _from_both_ends(array) or time_axis(array)
        except ValueError as error:
            return None, str(error)
    return time, str(doubts[0].message) if doubts else None


def _from_both_ends(array: xr.DataArray) -> TimeAxis | None:
    """Spare millions of labels their check if the grid of the first ones leads to the last."""
    size = array.sizes["time"]
    if size <= 4 * MOST_HELD or "time" not in array.coords:
        return None
    if computed_labels(array["time"].variable) is not None:
        return None
    head, tail = (time_axis(array["time"][part]) for part in (np.s_[:4096], np.s_[-4096:]))
    even = abs((tail.start - head.start) * head.rate - (size - 4096)) < 0.3
    return replace(head, size=size) if even else None


def _of_labels(array: xr.DataArray) -> set[str]:
    """Return the traits that results and recordings share."""
    sizes, real = array.sizes, array.dtype.kind in "iuf"
    # How many values of a coordinate have enough trials to be compared; lazy ones may have any.
    levels = [3 if n is None else (n >= 3).sum() for n in conditions(array).values()]
    side = min(sizes.get("y", 1), sizes.get("x", 1))
    holds = {
        "real": real,
        # Values that can be ranked and averaged, which angles cannot.
        "levels": real and array.attrs.get("units") != "rad",
        "plottable": array.dtype.kind in "biufc" and array.ndim > 0,
        "trials": sizes.get("trial", 1) > 1,
        "conditions": max(levels, default=0) >= 2,
        "stimuli": max(levels, default=0) >= 3,
        "pairs": "pair" in sizes,
        "subjects": sizes.get("subject", 1) > 1,
        "image": side > 1,
        "large_image": side >= 16,
        "map": side > 1 and "time" not in sizes,
        "angles": array.attrs.get("units") == "rad",
        "correlogram": "lag" in sizes and "correlogram" in str(array.attrs.get("long_name")),
        "uncorrected": array.attrs.get("correction") == "none",
        "peak_lags": array.name in ("peak_lag", "correlation_lag"),
        "rccg": array.name == "rccg" and sizes.get("half_width", 1) > 1,
        "psth": array.name == "psth",
        "by_condition": str(array.attrs.get("by")) in sizes,
        "selectivity": array.name == "selectivity" and "pair" not in sizes,
        "preferences": str(array.name).startswith("preferred_") and "pair" not in sizes,
        "field_sizes": array.name == "preferred_size" and "pair" not in sizes,
    }
    stimuli = {"direction", "orientation", "size", "spatial_frequency", "temporal_frequency"}
    named = stimuli.intersection(array.coords) | {"correct"}.intersection(array.coords)
    named = {name for name in named if array[name].ndim == 1 and array[name].size > 1}
    return {trait for trait, held in holds.items() if held} | named


def _of_recording(recording: Recording, time: TimeAxis, kind: str) -> set[str]:
    holds = {
        "signal": kind != "spikes",
        "one_trial": recording.n_trials == 1,
        "sites": recording.n_sites > 1,
        "site_list": len(recording.site_dims) == 1,
        "wide_band": kind == "field" and time.rate > _WIDE_BAND,
    }
    return {trait for trait, held in holds.items() if held}


def _of_the_whole(data: Data, found: list[Variable]) -> set[str]:
    """Return the traits that take several variables, or a fact beside them."""
    kinds = {variable.kind for variable in found}
    names = {*data.coords, *(variable.array.name for variable in found)}
    labels = conditions(data).get("condition")
    holds = {
        "with_spikes": "spikes" in kinds,
        "without_spikes": "spikes" not in kinds,
        "with_gaze": isinstance(data, xr.Dataset) and "gaze" in names,
        "with_reactions": "reaction_time" in names,
        "with_blanks": labels is not None and "blank" in labels.index,
        "dataset": isinstance(data, xr.Dataset),
        "array": isinstance(data, xr.DataArray),
    }
    return {trait for trait, held in holds.items() if held}
