"""Checks of the arguments that tests share, and the two conditions of a comparison."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import listing, refusal, whole
from xsync.model.sites import find_labels, plain_label
from xsync.stats.significance import level

Between: TypeAlias = Sequence[Any]
ALTERNATIVES = ("two-sided", "greater", "less")


def interval_level(confidence: float, n_resamples: int) -> float:
    """Return the level of an interval, which so many resamples must be able to reach."""
    needed = math.ceil(2 / (1 - level("confidence", confidence)) - 1e-9) - 1
    if whole("n_resamples", n_resamples) < needed:
        expected = f"n_resamples of at least {needed} for confidence={confidence:g}"
        raise refusal(expected, str(n_resamples), "Use more; 1000 is usual.")
    return float(confidence)


def labels_of(array: xr.DataArray, name: str, argument: str = "factor") -> xr.DataArray:
    """Return the one-dimensional coordinate that an argument names."""
    known = [key for key, coordinate in array.coords.items() if coordinate.ndim == 1]
    if name not in known:
        fix = (
            "Pick one, or attach it with data.assign_coords(name=('trial', values)) "
            "or, for a variable of the Dataset, data.set_coords(name)."
        )
        raise refusal(f"{argument}= to name a coordinate ({listing(known)})", repr(name), fix)
    return array[name]


def conditions(labels: xr.DataArray, between: Between) -> tuple[Array, Array]:
    """Return the positions of the first and of the second condition among some labels."""
    fix = f"Write between=(first, second), with values of {labels.name!r}."
    if isinstance(between, str) or not hasattr(between, "__len__") or len(between) != 2:
        raise refusal("two conditions in between", repr(between), fix)
    codes, values = pd.factorize(labels.values)
    wanted = [plain_label(label) for label in between]
    first, second = find_labels(pd.Index(values), wanted)
    if min(first, second) < 0 or first == second:
        raise refusal(f"two different conditions among {listing(values)}", listing(wanted), fix)
    return np.flatnonzero(codes == first), np.flatnonzero(codes == second)


def two_samples(
    array: xr.DataArray, factor: str, between: Between, dims: tuple[str, ...]
) -> tuple[xr.DataArray, tuple[str, ...], Array]:
    """Keep two conditions of an array whose observations lie along ``dims``.

    Returns the array, the dimensions of both samples together, and a flat mask of the first.
    """
    labels = labels_of(array, factor)
    along = str(labels.dims[0])
    first, second = conditions(labels, between)
    if along not in dims and max(len(first), len(second)) > 1:
        fix = f"Add {along!r} to dim, or average over it first."
        expected = f"{factor!r} to label the observations along {listing(dims)}"
        raise refusal(expected, f"a coordinate along {along!r}", fix)
    kept = np.union1d(first, second)
    if len(kept) < array.sizes[along]:
        array = array.isel({along: kept})
    core = (along, *(dim for dim in dims if dim != along))
    is_first = np.repeat(
        np.isin(kept, first), np.prod([array.sizes[d] for d in core[1:]], dtype=int)
    )
    sizes = int(is_first.sum()), int((~is_first).sum())
    if min(sizes) < 2:
        expected = f"at least 2 observations along {listing(dims)} in each condition"
        received = f"{sizes[0]} and {sizes[1]} for {listing(between)}"
        raise refusal(expected, received, "Pool conditions, or record more.")
    return array, core, is_first


def comparison(factor: str | None, between: Between | None) -> dict[str, Any]:
    """Return what was compared, as flat attributes."""
    if between is None:
        return {}
    first, second = (plain_label(label) for label in between)
    return {"factor": factor, "between_first": first, "between_second": second}
