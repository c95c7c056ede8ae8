"""Picking the array that a statistic reduces, and describing its results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import listing, refusal
from xsync.model.recording import Data, pick_variable, with_labels_loaded


def values_along(data: Data, var: str | None, dims: Sequence[str]) -> xr.DataArray:
    """Return the one array of real numbers that has all of ``dims``."""
    if isinstance(data, xr.Dataset) and var is None:
        names = [n for n, v in data.items() if set(dims) <= set(v.dims) and v.dtype.kind in "biuf"]
        if len(names) > 1:
            fix = f"Name one, as in var={names[0]!r}."
            raise refusal("one variable that fits this analysis", listing(names), fix)
        if not names:
            received = f"variables {listing(data.data_vars)} over {listing(data.dims)}"
            raise refusal(f"a numeric variable over {listing(dims)}", received, "Check the names.")
        array = data[names[0]]
    else:
        array = pick_variable(data, var)
    if not set(dims) <= set(array.dims):
        fix = "Name the dimension that holds the observations, or rename it."
        raise refusal(f"an array over {listing(dims)}", f"dimensions {listing(array.dims)}", fix)
    if array.dtype.kind not in "biuf":
        raise refusal("real numbers", f"dtype {array.dtype}", "Convert them with .astype(float).")
    if 0 in array.shape:
        raise refusal("some data", f"sizes {dict(array.sizes)}", "Check the selection.")
    return with_labels_loaded(array)


def varies(samples: Array) -> Array:
    """Return whether there are two different values along the first axis."""
    return np.asarray(np.fmax.reduce(samples) > np.fmin.reduce(samples))


def described(long_name: str, units: str | None = "1") -> dict[str, Any]:
    """Return the two attributes that every variable has."""
    return {"long_name": long_name, "units": units}


def units_of(array: xr.DataArray) -> str:
    """Return an array's units; one that names none has 1."""
    return str(array.attrs.get("units") or "1")


def name_of(array: xr.DataArray) -> str:
    """Return what an array is called, for the long name of its statistics."""
    return str(array.attrs.get("long_name") or array.name or "signal")
