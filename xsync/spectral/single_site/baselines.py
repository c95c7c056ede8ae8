"""Time courses of power, set against a period of their own."""

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import serial

COMPARISONS = ("db", "zscore", "difference")


def against_baseline(power: xr.DataArray, baseline: xr.DataArray, how: str) -> xr.DataArray:
    """Compare each lazy time course with its values at the times that ``baseline`` marks."""
    import dask.array as da

    axis = power.get_axis_num("time")
    values = power.data.rechunk({axis: -1})
    others = [dim for dim in power.dims if dim not in baseline.dims]
    marks = baseline.expand_dims(others).transpose(*power.dims).values
    chunks = tuple(c if n > 1 else 1 for c, n in zip(values.chunks, marks.shape, strict=True))
    meta = np.empty((0,) * power.ndim, power.dtype)
    compared = da.map_blocks(_compare, values, da.from_array(marks, chunks), axis, how, meta=meta)
    return power.copy(deep=False, data=compared)


@serial()
def _compare(power: Array, marks: Array, axis: int, how: str) -> Array:
    times = np.flatnonzero(np.moveaxis(marks, axis, 0).reshape(marks.shape[axis], -1).any(axis=1))
    before = np.take(power, times, axis).astype(float)
    used = np.take(marks, times, axis) & ~np.isnan(before)
    count = used.sum(axis, keepdims=True)
    mean = before.sum(axis, where=used, keepdims=True) / count
    if how == "difference":
        return np.asarray(power - mean, power.dtype)
    if how == "db":
        # Silence has no level in decibels, and an infinity would spoil every later mean.
        ratio = power / np.where(mean > 0, mean, np.nan)
        return np.asarray(10 * np.log10(np.where(ratio > 0, ratio, np.nan), dtype=power.dtype))
    spread = np.sqrt(np.square(before - mean).sum(axis, where=used, keepdims=True) / (count - 1))
    varies = spread > 16 * np.finfo(power.dtype).eps * mean
    return np.asarray((power - mean) / np.where(varies, spread, np.nan), power.dtype)
