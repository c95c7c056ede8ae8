"""A bootstrap interval that allows for the estimate's bias, and for few trials.

The resamples give three things: how far their percentiles reach below and above their mean, and how
far that mean has drifted from the estimate. The estimate's own bias is a multiple of the drift.
Which multiple may depend on the truth at each point of an average, so each bound takes the least
favourable one that the measure's ``Sampling`` allows.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.sampling import Sampling
from xsync.model.groups import Groups

#: Resampling misses about this many trials' worth of a bias; more with heavier tails.
_MISSED_TRIALS = 6
#: A distance from a limit that is only rounding.
_ROUNDING = 1e-4


def corrected_interval(
    values: xr.DataArray, summary: list[Any], sampling: Sampling, groups: Groups, confidence: float
) -> tuple[Any, Any]:
    """Return the two bounds, given a distribution and its ``spread``."""
    import dask.array as da

    mean, high = summary[1], summary[4]
    borrowed: Any = 0
    if axes := tuple(values.dims.index(dim) for dim in sampling.bins if dim in values.dims):
        reach = high - mean
        known = np.isfinite(reach)
        total = np.where(known, reach * reach, 0).sum(axes, keepdims=True)
        borrowed = np.sqrt(total / np.maximum(known.sum(axes, keepdims=True), 1))
    arrays = da.broadcast_arrays(*summary, borrowed, *_trial_counts(values, groups))
    both = da.map_blocks(
        partial(_bounds, sampling, confidence),
        *arrays,
        new_axis=mean.ndim,
        chunks=(*arrays[0].chunks, (2,)),
        meta=np.empty((0,) * values.ndim, values.dtype),
    )
    return both[..., 0], both[..., 1]


def _trial_counts(values: xr.DataArray, groups: Groups) -> list[Array]:
    """Return the trials behind each point, and those left after one for each stratum."""
    counts = np.array([(len(trials), len(trials) - trials.n_strata) for trials in groups.members])
    counts, dims = np.maximum(counts, 1), tuple(groups.labels)
    # A user's function may have reduced or reordered the groups; the smallest then speaks for all.
    if not all(
        dim in values.dims and np.array_equal(values[dim], label)
        for dim, label in groups.labels.items()
    ):
        present = counts[[len(trials) > 0 for trials in groups.members]]
        return list(present[present[:, 1].argmin()])
    return [
        xr.Variable(dims, column.reshape(groups.shape)).set_dims(values.dims[:-1]).values  # type: ignore[no-untyped-call]
        for column in counts.T
    ]


def _bounds(sampling: Sampling, confidence: float, *arrays: Array) -> Array:
    """Return (..., low and high) of one block."""
    from scipy.special import ndtri, stdtrit

    estimate, mean, error, low, high, borrowed = arrays[:6]
    # The counts repeat along most axes, and Student's quantile is slow.
    n, free = (
        x[tuple(slice(None if s else 1) for s in x.strides)] for x in map(np.asarray, arrays[6:])
    )
    tail = (1 - confidence) / 2
    z, (distinct, where) = -ndtri(tail), np.unique(free, return_inverse=True)
    # Resamples vary less than new recordings would, and their spread is itself uncertain.
    stretch = n / free * -stdtrit(distinct, tail)[where].reshape(free.shape) / z
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        down, up = stretch * (mean - low), stretch * np.maximum(high - mean, borrowed)
        drift, (least, most) = mean - estimate, sampling.bias
        biases = least * drift, most * n / free * (1 + _MISSED_TRIALS / free) * drift
        if most > 1 and sampling.limits[0] == 0:
            # A modulus folds its lower tail back at zero, which hides how far that reaches.
            down = np.maximum(down, stretch * z * error)
        # The drift is noisy too, which counts where it is multiplied.
        noise = np.minimum(max(most - 1, 0) * np.abs(drift), error) * z / 3
        down, up = down + noise * (drift > 0), up + noise * (drift < 0)
        # Resamples beyond a limit show that it does not hold for this kind of signal.
        bottom = np.where(low < sampling.limits[0], -np.inf, sampling.limits[0])
        if sampling == Sampling():
            # Without declared limits, resamples that pile up at zero mark a count or a rate.
            bottom = np.where(low == 0, 0, bottom)
        top = np.where(high > sampling.limits[1], np.inf, sampling.limits[1])
        lower = np.clip(estimate - np.maximum(*biases), bottom, top) - down
        upper = np.clip(estimate - np.minimum(*biases), bottom, top) + up
        if sampling.shortfall:
            upper += sampling.shortfall * np.maximum(estimate * (1 - estimate), 0) / free
        if sampling.lapse:
            # The fewer the trials that make up the gap to the top, the nearer its error is to it.
            gap = np.maximum(sampling.limits[1] - estimate, 0)
            rarity = np.minimum((error + _ROUNDING) / (gap + _ROUNDING), 1)
            unseen = 1 - tail ** (1 / n)
            lower -= sampling.lapse * unseen * rarity
        bounds = [np.clip(bound, bottom, top) for bound in (lower, upper)]
    # Infinite values, such as Fisher's z of a perfect correlation, leave only the percentiles.
    plain = ~np.isfinite(drift)
    bounds = [np.where(plain, own, bound) for own, bound in zip((low, high), bounds, strict=True)]
    return np.stack(bounds, axis=-1, dtype=estimate.dtype)
