"""Whether the order in which two conditions were run lets their trials count as exchangeable."""

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import warn_assumption
from xsync.model.groups import Groups, make_groups
from xsync.model.sites import Index
from xsync.model.time import per_second

# Scores of the runs test. A random order falls below them once in 2,000 and in 200 experiments.
_BLOCKS, _CLUSTERS = -3.3, -2.6
_REMEDY = (
    "Take blocks as the observations: compute the measure with by='block', label each block with "
    "its condition, and call group_test(dim='block', factor=..., between=...)."
)


def warn_if_in_blocks(
    labels: xr.DataArray,
    factor: str,
    is_first: Array,
    groups: Groups | None = None,
    duration: float | None = None,
) -> None:
    """Warn if neighbouring trials share their condition, so that drift may pass for an effect.

    Only the coordinates of the ``trial`` dimension are read. Given the trials' ``duration`` in
    seconds, those that overlap are held to a stricter standard.
    """
    groups, onsets = groups or make_groups(labels), trial_onsets(labels)
    sequences, neighbours = [], bool(groups.within)
    for trials in groups.members:
        strata = [trials.index[stratum] for stratum in trials.split()]
        sequences += [rows for s in strata for rows in _in_order(labels, onsets, s)]
        if neighbours and strata:
            whole = _in_order(labels, onsets, trials.index)
            neighbours = len(whole) == 1 and _drift_cancels(whole[0], strata, is_first)
    changes, expected, score = _runs([is_first[rows] for rows in sequences])
    order = f"{factor!r} changes {changes} time{'s' * (changes != 1)} from one trial to the next, "
    order += f"where a random order would give about {expected:.0f}"
    if score < _CLUSTERS and onsets is not None and duration and _overlap(onsets, duration):
        warn_assumption(
            f"The trials overlap in time, and {order}. Segments that share samples are not "
            "independent, so the test finds differences too often. Cut them without overlap: "
            "leave out step= in cut_segments."
        )
    elif score < _BLOCKS and changes < 0.75 * expected and not neighbours:
        warn_assumption(
            f"The conditions run in blocks: {order}. Slow drift then passes for a difference "
            f"between them. {_REMEDY} With many short blocks, compare can instead relabel within= "
            "each two neighbouring blocks. Two blocks alone cannot tell a condition from drift. "
            "If the trials were interleaved and only sorted afterwards, give their times as the "
            "trial coordinate 'onset'."
        )


def trial_onsets(labels: xr.DataArray) -> Array | None:
    """Return the trials' starts in seconds, if all are known."""
    if "onset" not in labels.coords or labels["onset"].dims != ("trial",):
        return None
    values = labels["onset"].values
    if values.dtype.kind in "mM":
        values = (values - values[0]) / np.timedelta64(1, "s")
    else:
        try:
            values = values.astype(float) / per_second(labels["onset"].attrs.get("units", "s"))
        except (TypeError, ValueError):
            return None
    return values if np.isfinite(values).all() else None


def _in_order(labels: xr.DataArray, onsets: Array | None, rows: Index) -> list[Index]:
    """Return some trials as sequences in order of time.

    Trial labels that repeat come from joining arrays. Without onsets, nothing says in what order
    those were recorded, so each is a sequence of its own.
    """
    index = labels.get_index("trial")[rows]
    if index.is_unique:
        if onsets is not None and len(np.unique(onsets[rows])) == len(rows):
            return [rows[np.argsort(onsets[rows])]]
        return [rows[np.argsort(index)] if index.dtype.kind in "iuf" else rows]
    if onsets is not None:
        return [rows]
    codes = np.asarray(index) if index.dtype.kind in "iuf" else pd.factorize(index)[0]
    return np.split(rows, 1 + np.flatnonzero(codes[1:] < codes[:-1]))


def _runs(sequences: list[Array]) -> tuple[int, float, float]:
    """Return the changes of condition, their number in a random order, and the runs test's z."""
    changes, expected, variance = 0, 0.0, 0.0
    for is_first in sequences:
        mean = 2 * int(is_first.sum()) * int((~is_first).sum()) / len(is_first)
        changes += int((is_first[1:] != is_first[:-1]).sum())
        expected += mean
        variance += mean * (mean - 1) / max(len(is_first) - 1, 1)
    return changes, expected, (changes - expected) / variance**0.5 if variance > 0 else 0.0


def _drift_cancels(order: Index, strata: list[Index], is_first: Array) -> bool:
    """Whether the strata are short stretches, whose conditions follow no slow wave.

    A wave's squared correlation with a random order, times the number of trials, is below 4 in
    95% of experiments.
    """
    place, contrast = np.zeros(len(is_first)), np.zeros(len(order))
    place[order] = np.arange(len(order))
    for rows in strata:
        contrast[place[rows].astype(int)] = is_first[rows] - is_first[rows].mean()
    if max(np.ptp(place[rows]) for rows in strata) > len(order) / 3:
        return False
    waves = np.cos(np.pi * np.outer([1, 2], np.arange(len(order)) + 0.5) / len(order))
    return bool((2 * (waves @ contrast) ** 2 <= 4 * contrast @ contrast).all())


def _overlap(onsets: Array, duration: float) -> bool:
    """Whether trials typically share a tenth of their samples with the next."""
    gaps = np.diff(onsets)
    gaps = np.diff(np.unique(onsets)) if (gaps <= 0).mean() > 0.25 else gaps[gaps > 0]
    return bool(gaps.size and np.ptp(onsets) > 2 * duration and np.median(gaps) < 0.9 * duration)
