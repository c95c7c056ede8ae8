"""Turning the residuals of each group's mean into trials that a test may relabel."""

from collections.abc import Sequence

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.memory.budget import serial
from xsync.model.errors import warn_assumption
from xsync.model.sites import Index

# The standard deviation of the trials' log gain from which tests become liberal.
_UNEQUAL = 0.2
# The standard errors by which it must be above zero.
_SURE = 4


@serial()
def spend_last_trials(groups: Sequence[Index], residuals: Array) -> Array:
    """Reflect each group's M residuals into the M - 1 dimensions that they span."""
    result = np.full_like(residuals, np.nan)
    for trials in groups:
        part = residuals[trials]
        known = ~np.isnan(part)
        last = len(part) - 1 - known[::-1].argmax(axis=0, keepdims=True)
        part -= np.take_along_axis(part, last, 0) / (np.sqrt(known.sum(axis=0)) + 1)
        np.put_along_axis(part, last, np.nan, 0)
        result[trials] = part
    if len(groups) > 1 and result.shape[1] >= 16:
        _warn_of_unequal_gains(groups, result)
    return result


def pair_differences(groups: Sequence[Index], residuals: Array) -> Array:
    """Put the difference of every two trials of a group, over √2, in the place of the first."""
    result = np.full_like(residuals, np.nan)
    for trials in groups:
        second = trials[1::2]
        first = trials[: 2 * len(second) : 2]
        result[first] = (residuals[first] - residuals[second]) / np.sqrt(2)
    return result


def _warn_of_unequal_gains(groups: Sequence[Index], trials: Array) -> None:
    """Compare the halves of each trial: a gain scales both, and chance each by itself."""
    halves = np.array_split(trials.reshape(*trials.shape[:2], -1), 2, axis=1)
    levels = np.log([half.std(axis=1, dtype=float) for half in halves])
    known, products = np.asarray(np.isfinite(levels).all(axis=0)), list[float]()
    for own in groups:
        there = known[own]
        values, count = np.where(there, levels[:, own], 0), there.sum(axis=0)
        values -= values.sum(axis=1, keepdims=True) / count
        there &= count > 1
        # Sites may repeat each other, so the trials are the observations.
        each = np.where(there, values.prod(axis=0) * count / (count - 1), 0).sum(axis=1)
        products += (each / there.sum(axis=1))[there.any(axis=1)].tolist()
    if len(products) < 8:
        return
    variance, error = np.mean(products), np.std(products, ddof=1) / np.sqrt(len(products))
    if variance > max(_UNEQUAL**2, _SURE * error):
        warn_assumption(
            "The noise is much stronger in some trials than in others. With exchangeable=True "
            "the strong ones leak into the rest of their group, and a test such as auc finds "
            "differences too readily. Use exchangeable='pairs', which is exact at the price of "
            "half the trials."
        )
