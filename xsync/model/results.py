"""Labels and attributes of results, in forms that Zarr and netCDF both store."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsync.model.layout import Layout, ListedPairs, RegionPairs, SeedMap
from xsync.model.pairs.pair_index import is_listed, is_pair_label, pair_coordinate, write_labels
from xsync.model.recording import Recording
from xsync.model.sites import per_site, site_coordinates
from xsync.model.time_labels import computed_labels

Result = TypeVar("Result", xr.DataArray, xr.Dataset)
# Set on the coordinates that identify a pair's sites, because those survive the
# reductions and arithmetic that may drop a variable's own attributes.
SITE_AXIS = "site_axis"
REVERSAL = "reversal"
# "true" on the result of a statistic that declares itself unbiased. As an attribute, it also
# reaches those who see the measure only through a user's own function.
UNBIASED = "debiased"
# A scalar coordinate on data whose trial means were subtracted: the names of the trial coordinates
# that grouped them, joined by ", ", or "all trials".
EVOKED_REMOVED = "evoked_removed"


def flat_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Drop None, spell out booleans, and reduce the rest to text, numbers or lists of them."""
    return {str(name): _flat(value) for name, value in attrs.items() if value is not None}


def _flat(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple) and value:
        items = [_flat(item) for item in value]
        if all(isinstance(item, int | float) for item in items):
            # netCDF reads a list of one back as a scalar.
            return items if len(items) > 1 else items[0]
    return value if isinstance(value, str | int | float) else str(value)


def storable(variable: xr.Variable) -> xr.Variable:
    """Copy a coordinate into memory without its encoding, and with text of any length."""
    labels = computed_labels(variable)
    values = stored_values(variable) if labels is None else labels
    return xr.Variable(variable.dims, values, flat_attributes(variable.attrs))


def stored_values(variable: xr.Variable) -> NDArray[Any]:
    """Return values in memory. Intervals become text, and missing text is empty, as in a store."""
    values = np.asarray(variable.values)
    if values.dtype.kind not in "OUT":
        return values
    # Zarr's text codec writes in memory order, which scrambles a transposed array.
    values = values.astype(object, order="C")
    flat = values.reshape(-1)
    if pd.api.types.infer_dtype(flat, skipna=False) != "string":
        missing = pd.isna(flat)
        if pd.api.types.infer_dtype(flat[~missing]) in ("string", "interval"):
            flat[:] = np.where(missing, "", flat.astype(str))
    return values


def scalar_coordinates(array: xr.DataArray) -> dict[str, xr.Variable]:
    """Return the facts that hold for a whole recording, such as its subject."""
    return {str(name): c.variable for name, c in array.coords.items() if c.ndim == 0}


def mixes_symmetries(array: xr.DataArray, shared: str | None) -> bool:
    """Whether an array seems the product of a symmetric measure with one that is not.

    xarray's arithmetic drops the attributes on which its operands differ and keeps the others.
    The site labels, with their ``shared`` rule, are those of the left operand alone.
    """
    return shared == "same" and bool(array.attrs) and not {REVERSAL, "long_name"} & set(array.attrs)


def derived_reversal(array: xr.DataArray, *, signed: bool = False) -> str | None:
    """Return how a statistic of a pair result follows for the reversed pair.

    A ``signed`` statistic changes sign when the values do.
    """
    owners = [array, *(c for c in array.coords.values() if c.dims in (("pair",), ()))]
    rule = next((owner.attrs[REVERSAL] for owner in owners if REVERSAL in owner.attrs), None)
    kept = rule in (None, "same", "lag") or (signed and rule == "negate")
    return rule if kept and not mixes_symmetries(array, rule) else "none"


def with_reversal(result: xr.Dataset) -> xr.Dataset:
    """Give a Dataset over pairs the rule that ``to_dataarray`` hands to its stacked variables."""
    if "pair" not in result.dims:
        return result
    rules = {array.attrs.get(REVERSAL) for array in result.values() if "pair" in array.dims}
    rule = rules.pop() if rules in ({"same"}, {"lag"}) else "none"
    return result.assign_attrs({REVERSAL: rule})


def layout_coordinates(
    recording: Recording, layout: Layout, reversal: str
) -> dict[str, xr.Variable]:
    """Label the site dimensions of a map, or the ``pair`` dimension."""
    sites = site_coordinates(recording)
    if isinstance(layout, SeedMap):
        return sites
    if isinstance(layout, RegionPairs):
        text = any(isinstance(name, str | tuple) for name in layout.names)
        names = np.array([str(name) if text else name for name in layout.names])
        columns = {"region": storable(xr.Variable("site", names))}
        identifying: tuple[str, ...] = ("region",)
        a, b = np.triu_indices(len(names))
    else:
        columns = {
            name: storable(xr.Variable("site", per_site(recording, variable), variable.attrs))
            for name, variable in sites.items()
        }
        # Stacked sites go by the labels of their levels, as they do in pairs= and seed=.
        indexes = {dim: recording.array.get_index(dim) for dim in recording.site_dims}
        identifying = tuple(
            str(name)
            for dim, index in indexes.items()
            for name in (index.names if index.nlevels > 1 else [dim])
        )
        a, b = layout.indices()
    found = {}
    for name, column in columns.items():
        attrs = dict(column.attrs)
        if name in identifying:
            attrs |= {SITE_AXIS: identifying.index(name), REVERSAL: reversal}
        found[f"{name}_a"] = xr.Variable("pair", column.values[a], attrs)
        found[f"{name}_b"] = xr.Variable("pair", column.values[b], attrs)
    return found | {"pair": label_pairs(found, listed=isinstance(layout, ListedPairs))}


def label_pairs(coords: Mapping[Any, Any], *, listed: bool) -> xr.Variable:
    """Make the coordinate ``pair`` from those that are marked as identifying its sites."""
    marked = {str(name): c for name, c in coords.items() if SITE_AXIS in c.attrs}
    a, b = ({n[:-2]: c.values for n, c in marked.items() if n.endswith(e)} for e in ("_a", "_b"))
    return pair_coordinate(write_labels(a, b), listed=listed)


def _kept(name: str, variable: xr.Variable) -> xr.Variable:
    if name == "pair" and variable.dims == ("pair",) and is_pair_label(variable):
        return pair_coordinate(variable.to_index(), listed=is_listed(variable))
    return storable(variable)


def without_encoding(result: Result) -> Result:
    """Drop what a store left on a result, and keep the labels of its pairs storable."""
    # Not drop_encoding, which in some releases of xarray copies the values.
    result = result.copy(deep=False)
    owners: Any = result.variables if isinstance(result, xr.Dataset) else result.coords.variables
    for owner in (result, *owners.values()):
        owner.encoding = {}
    if "pair" in result.coords and is_pair_label(labels := result["pair"].variable):
        return result.assign_coords(pair=_kept("pair", labels))
    return result


def labelled(
    values: Any,
    dims: tuple[Hashable, ...],
    coords: Mapping[str, xr.Variable],
    name: str,
    attrs: Mapping[str, Any],
) -> xr.DataArray:
    """Build a result that inherits no encoding and no attribute that cannot be stored."""
    kept = {
        key: _kept(key, variable)
        for key, variable in coords.items()
        if key != name and set(variable.dims) <= set(dims) and (variable.ndim or key not in dims)
    }
    return xr.DataArray(values, kept, dims, name, flat_attributes(attrs))
