"""Noticing that what a test counts as observations is not independent.

Values in memory are judged by what they show, so samples that are far enough apart pass. Lazy
values cannot be looked at, and are judged by the names of their dimensions.
"""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.tiles import is_lazy
from xsync.model.errors import listing, warn_assumption
from xsync.model.groups import Names, make_groups

#: Dimensions that sample something continuous, so that neighbours tend to be alike.
CONTINUA = frozenset(
    {"time", "a_time", "b_time", "lag", "half_width", "frequency", "y", "x", "pixel"}
)
_SITES = frozenset({"unit", "channel", "region", "pair"})
# An array is judged by so many of its points, spread evenly.
_MOST_POINTS = 64
# Dependence is reported if it raises the variance of a mean by half, and chance would seldom show
# as much.
_INFLATION, _CHANCE = 1.5, 0.002


def warn_if_dependent(
    array: xr.DataArray,
    dims: Sequence[Hashable],
    cells: Array | None = None,
    period: float | None = None,
) -> None:
    """Warn if the observations along ``dims`` visibly repeat one another.

    ``cells`` gives the condition of each flattened observation; conditions may differ freely. With
    a ``period`` the values are angles.
    """
    shape = tuple(array.sizes[dim] for dim in dims)
    # Two conditions that alternate are immune to likeness in time, so this is for one sample only.
    if cells is None and tuple(dims) == ("trial",) and _in_sequence(array):
        if neighbours_alike(_residuals(_some_points(array, dims, period), np.zeros(shape)), 0):
            warn_assumption(
                "Neighbouring trials resemble each other, as overlapping segments do, so they are "
                "not independent, and p-values and intervals can be far too small. Cut segments "
                "that are longer and do not overlap, or keep only every few trials."
            )
        return
    cells = np.zeros(shape, int) if cells is None else np.reshape(cells, shape)
    repeats = [dim for i, dim in enumerate(dims) if _repeats(cells, i)]
    if len(repeats) < 2 and CONTINUA.isdisjoint(repeats):
        return
    if is_lazy(array.data):
        suspect = CONTINUA | _SITES if "trial" in repeats else CONTINUA
        found: list[Hashable] = [dim for dim in repeats if dim in suspect]
    else:
        residuals = _residuals(_some_points(array, dims, period), cells)
        found = [
            dim
            for dim in repeats
            if (dim in CONTINUA and neighbours_alike(residuals, dims.index(dim)))
            or (len(repeats) > 1 and rows_alike(residuals, dims.index(dim)))
        ]
    if found:
        warn_assumption(
            f"The values along {listing(found)} count as separate observations here, but they are "
            "not independent, so p-values and intervals can be far too small. Average over "
            f"{listing(found)} first, or take observations that are independent, such as trials, "
            "sessions or subjects (see group_test)."
        )


def cells_of(array: xr.DataArray, dims: Sequence[Hashable], by: Names) -> Array | None:
    """Return the group of each flattened observation, where ``trial`` is the first of ``dims``."""
    if by is None:
        return None
    cells = np.full(array.sizes["trial"], -1)
    for number, trials in enumerate(make_groups(array, by).members):
        cells[trials.index] = number
    return np.repeat(cells, math.prod(array.sizes[dim] for dim in dims[1:]))


def neighbours_alike(residuals: Array, axis: int) -> bool:
    """Whether residuals (*observations, point), which may be NaN, correlate along an axis."""
    values = np.moveaxis(residuals, axis, 0)
    products = values[1:] * values[:-1]
    count, variance = np.count_nonzero(~np.isnan(products)), np.nansum(values**2)
    if not count or not variance:
        return False
    correlation = np.nansum(products) / count / (variance / np.count_nonzero(~np.isnan(values)))
    # A short series cannot show its correlation beyond doubt, and does not get the benefit of it.
    chance = min(2.9 / np.sqrt(count / values.shape[-1]), 0.5)
    return bool(correlation > max((_INFLATION - 1) / (_INFLATION + 1), chance))


def rows_alike(residuals: Array, axis: int, n_fitted: int = 1) -> bool:
    """Whether residuals that differ only along an axis share a level, by one-way ANOVA.

    ``n_fitted`` counts the means that were taken out of them.
    """
    from scipy.special import fdtri

    values = np.moveaxis(residuals, axis, 0)
    n = np.count_nonzero(~np.isnan(values), axis=0)
    between = (np.nansum(values, axis=0) ** 2 / np.maximum(n, 1)).sum()
    within, n_points = np.nansum(values**2) - between, values.shape[-1]
    if not n_points:
        return False
    n_rows = np.count_nonzero(n) / n_points
    freedom = n_rows - n_fitted, n.sum() / n_points - n_rows
    if min(freedom) < 1:
        return False
    limit = max(_INFLATION, fdtri(*freedom, 1 - _CHANCE))
    return bool(between / freedom[0] > limit * within / freedom[1])


def _in_sequence(array: xr.DataArray) -> bool:
    """Whether many trials in memory were cut at equal steps, some perhaps dropped."""
    onsets = array.coords.get("onset")
    if onsets is None or onsets.dims != ("trial",) or onsets.dtype.kind != "f":
        return False
    if onsets.size < 20 or is_lazy(array.data) or is_lazy(onsets.data):
        return False
    steps = np.diff(onsets.values)
    return bool(np.isclose(steps, np.median(steps)).mean() > 0.5)


def _repeats(cells: Array, axis: int) -> bool:
    """Whether a condition occurs more than once along an axis."""
    return bool((np.diff(np.sort(cells, axis=axis), axis=axis) == 0).any())


def _some_points(array: xr.DataArray, dims: Sequence[Hashable], period: float | None) -> Array:
    """Return (*dims, point); an angle becomes its cosine and its sine."""
    values = array.variable.transpose(*dims, ...).values[..., None]
    others = values.shape[len(dims) :]
    total = math.prod(others)
    chosen = np.linspace(0, total - 1, min(total, _MOST_POINTS)).astype(int)
    places: tuple[Any, ...] = (..., *np.unravel_index(chosen, others))
    values = values[places].astype(float)
    values[np.isinf(values)] = np.nan
    if period is None:
        return np.asarray(values)
    radians = 2 * np.pi * values / period
    return np.concatenate([np.cos(radians), np.sin(radians)], axis=-1)


def _residuals(values: Array, cells: Array) -> Array:
    """Take out each condition's mean, and give the points that still vary equal weight."""
    flat = values.reshape(cells.size, -1)
    size = np.fmax.reduce(np.abs(flat))
    for cell in np.unique(cells):
        own = flat[rows := cells.ravel() == cell]
        flat[rows] = own - np.nansum(own, axis=0) / np.maximum((~np.isnan(own)).sum(axis=0), 1)
    spread = np.sqrt(np.nansum(flat**2, axis=0) / np.maximum((~np.isnan(flat)).sum(axis=0), 1))
    varies = spread > 1e-12 * size
    return np.asarray(flat[:, varies] / spread[varies]).reshape(*cells.shape, varies.sum())
