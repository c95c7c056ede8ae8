"""Each site's noise level, from excerpts, so that a long recording need not be held."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.memory.budget import Budget, serial
from xsync.engine.memory.passes import read_apart
from xsync.engine.memory.tiles import is_lazy
from xsync.model.recording import Recording
from xsync.preprocess.filters import ZeroPhase

_EXCERPTS = 32
# The median of |x| for a standard normal x.
_QUARTILE = 0.6744897501960817


def noise_level(recording: Recording, passing: ZeroPhase | None) -> Any:
    """Return the median over excerpts of ``median |x| / 0.6745``; NaN where all are flat."""
    data, time = recording.array.data, recording.time
    each = -(-time.size // max(round(time.rate), 256))
    length, total = time.size // each, each * recording.n_trials
    chosen = ((np.arange(min(total, _EXCERPTS)) + 0.5) * total / min(total, _EXCERPTS)).astype(int)
    places = zip(*np.divmod(chosen, each), strict=True)
    excerpts = [data[trial, i * length : (i + 1) * length] for trial, i in places]
    levels = np.stack([_reduced(partial(_level, passing), excerpt) for excerpt in excerpts])
    if is_lazy(data) and data.nbytes > Budget.current().held:
        # The chunks that hold the excerpts would otherwise wait until their spikes are found.
        levels = read_apart(levels)
    return _reduced(_median, levels)


def _reduced(function: Any, array: Any) -> Any:
    if not is_lazy(array):
        return function(array)
    meta = np.empty((0,) * (array.ndim - 1))
    return array.rechunk({0: -1}).map_blocks(function, drop_axis=0, meta=meta)


@serial()
def _level(passing: ZeroPhase | None, excerpt: Array) -> Array:
    rows = np.array(excerpt.reshape(len(excerpt), -1).T, float, order="C")
    flat = np.fmax.reduce(rows, axis=1) == np.fmin.reduce(rows, axis=1)
    if passing:
        rows = replace(passing, warns=False)(slice(0, len(excerpt)), rows)
    level = _median(np.abs(rows).T) / _QUARTILE
    return np.where(flat | (level == 0), np.nan, level).reshape(excerpt.shape[1:])


def _median(values: Array) -> Array:
    """Return the median along the first axis, skipping NaN without a warning."""
    empty = np.isnan(values).all(axis=0)
    return np.where(empty, np.nan, np.nanmedian(np.where(empty, 0, values), axis=0))
