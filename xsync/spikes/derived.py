"""Computing one labelled result from another, lazily if that one is lazy."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import listing, refusal
from xsync.model.recording import with_labels_loaded
from xsync.model.results import REVERSAL, flat_attributes, without_encoding


def as_result(result: xr.DataArray, dim: str, source: str) -> xr.DataArray:
    """Check that a result is a DataArray with labels along ``dim``."""
    expected = f"a DataArray with a labelled {dim!r} dimension"
    if not isinstance(result, xr.DataArray):
        fix = f"Pass the result of {source}, or pick one variable of a Dataset."
        raise refusal(expected, type(result).__name__, fix)
    if dim not in result.dims or dim not in result.coords:
        fix = f"Pass the result of {source}."
        raise refusal(expected, f"dimensions {listing(result.dims)}", fix)
    return with_labels_loaded(result)


def along(
    result: xr.DataArray,
    dim: str,
    step: Callable[..., tuple[Array, ...]],
    count: int,
    *others: xr.Variable,
    keep: bool = False,
) -> tuple[xr.Variable, ...]:
    """Apply a step that takes ``dim`` whole, as its last axis, and returns ``count`` arrays.

    With ``keep`` they have that axis too.
    """
    values = result.variable.chunk({dim: -1}) if result.chunks else result.variable

    def run(*arrays: Array) -> Any:
        found = step(np.asarray(arrays[0], float), *arrays[1:])
        return found if count > 1 else found[0]

    found = xr.apply_ufunc(
        run,
        values,
        *others,
        input_core_dims=[[dim]] + [[]] * len(others),
        output_core_dims=[[dim] * keep] * count,
        output_dtypes=[float] * count,
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )
    return tuple(found) if count > 1 else (found,)


def derived(
    result: xr.DataArray, values: xr.Variable, name: Any, attrs: Mapping[str, Any]
) -> xr.DataArray:
    """Label values with those coordinates of a result that still apply."""
    coords = {
        key: coordinate.variable
        for key, coordinate in result.coords.items()
        if set(coordinate.dims) <= set(values.dims)
    }
    attrs = flat_attributes({REVERSAL: mirror(result, "same"), **attrs})
    return without_encoding(xr.DataArray(values.data, coords, values.dims, name, attrs))


def mirror(result: xr.DataArray, rule: str) -> str:
    """Return a reversal rule, unless the result that it derives from has no mirror image."""
    marked = [result, *result.coords.values()]
    return "none" if any(item.attrs.get(REVERSAL) == "none" for item in marked) else rule


def per_pair(result: xr.DataArray, other: xr.DataArray, name: str, *spare: str) -> xr.Variable:
    """Return values that belong to the same pairs and conditions as a result."""
    if not isinstance(other, xr.DataArray):
        raise refusal(f"{name} to be a DataArray", type(other).__name__, "Keep its labels.")
    fix = "Compute both from the same units and conditions, and select the same from both."
    for dim, size in other.sizes.items():
        if dim in spare or result.sizes.get(dim) != size:
            sizes = {key: n for key, n in result.sizes.items() if key not in spare}
            raise refusal(f"{name} over some of {sizes}", str(dict(other.sizes)), fix)
    for key in (key for key in other.coords if key in result.coords):
        ours, theirs = result.coords[key].variable, other.coords[key].variable
        sites = str(key).endswith(("_a", "_b")) and ours.dims in ((), ("pair",))
        if (sites or key in other.dims) and not ours.equals(theirs):
            expected = f"{name} with the {key} labels {listing(np.ravel(ours.values))}"
            raise refusal(expected, listing(np.ravel(theirs.values)), fix)
    return other.variable
