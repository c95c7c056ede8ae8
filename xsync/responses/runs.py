"""Runs of significant samples in time."""

import math
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.model.errors import number, refusal
from xsync.model.time import TimeAxis


def run_length(time: TimeAxis, min_duration: float, available: int) -> int:
    """Return the fewest samples that last ``min_duration``, each counting for one step."""
    length = math.ceil(number("min_duration", min_duration, "seconds") * time.rate - 1e-3)
    if min_duration < 0 or length > available:
        expected = f"min_duration from 0 to the {available / time.rate:g} s that are tested"
        raise refusal(expected, f"{min_duration:g} s", "Give it in seconds, not in windows.")
    return max(1, length)


def whole_axis(values: Any, axis: int) -> Any:
    """Rechunk a Dask array so that one axis is in one piece."""
    if values.numblocks[axis] == 1:
        return values
    return values.rechunk({i: -1 if i == axis else "auto" for i in range(values.ndim)})


def in_runs(flags: Any, axis: int, length: int) -> Any:
    """Keep the true values of a Dask array that belong to a run of at least ``length``."""
    meta = np.empty((0,) * flags.ndim, bool)
    return whole_axis(flags, axis).map_blocks(partial(_opened, axis, length), meta=meta)


def _opened(axis: int, length: int, flags: Array) -> Array:
    from scipy import ndimage

    size = [length if i == axis else 1 for i in range(flags.ndim)]
    return np.asarray(ndimage.grey_opening(flags, size=size, mode="constant", cval=0))
