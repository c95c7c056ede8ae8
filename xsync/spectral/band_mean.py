"""From a result over ``frequency`` to its mean in one band, or in each of several."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import refusal
from xsync.model.results import storable
from xsync.transforms.band import Band, Bands, each_band, inside
from xsync.transforms.transform import hertz

PASSBAND = ("band_low", "band_high")
Finish = Callable[[xr.DataArray], xr.DataArray]


def band_members(labels: Mapping[Any, Any], band: Bands) -> list[Array]:
    """Return each band's positions along ``frequency``, given a transform's coordinates.

    A named band that has a filter of its own takes that alone, so that bands may nest.
    """
    found, frequencies = [], labels["frequency"].values
    if not isinstance(band, Mapping):
        return [np.arange(len(frequencies))]
    for name, edges in each_band(band).items():
        members = inside(frequencies, edges, "Widen it.", name)
        if all(key in labels and labels[key].dims == ("frequency",) for key in PASSBAND):
            filters = np.transpose([labels[key].values[members] for key in PASSBAND])
            own = np.isclose(filters, edges, rtol=1e-9, atol=0).all(axis=1)
            members = members[own] if own.any() else members
        found.append(members)
    return found


def in_band(band: Bands | None) -> Finish | None:
    """Return ``band_mean`` as the last step of a job."""
    return None if band is None else partial(band_mean, band=band)


def band_mean(result: xr.DataArray, band: Bands | None) -> xr.DataArray:
    """Average over the frequencies of a transform that was fitted to ``band``, if there is one."""
    if not isinstance(band, Mapping):
        return result if band is None else frequency_mean(result)
    members = band_members(result.coords, band)
    return over_bands(result, band, members, frequency_mean)


def over_bands(
    result: xr.DataArray, bands: Mapping[str, Band], members: list[Array], reduce: Finish
) -> xr.DataArray:
    """Reduce each band's frequencies, and put a dimension ``band`` in the place of theirs."""
    taken = [name for name, c in result.coords.items() if "frequency" not in c.dims]
    if "band" in (*result.dims, *taken):
        fix = "Rename it first, as in data.rename(band='group')."
        raise refusal("the name 'band' to be free for the named bands", "a coordinate 'band'", fix)
    each = [reduce(result.isel(frequency=_as_slice(at))) for at in members]
    dims = ["band" if dim == "frequency" else dim for dim in result.dims]
    values = np.stack([one.data for one in each], dims.index("band"))
    stacked = each[0].expand_dims({"band": len(each)}, dims.index("band"))
    low, high = np.transpose(list(each_band(bands).values()))
    counts = [len(at) for at in members]
    labels = {
        "band": xr.Variable("band", np.array(list(bands), object), {"long_name": "band"}),
        "band_low": hertz(low, "lower edge of the band", "band"),
        "band_high": hertz(high, "upper edge of the band", "band"),
        "n_frequencies": xr.Variable("band", counts, {"long_name": "frequencies in the band"}),
    }
    if "edge" in result.coords and "frequency" in result["edge"].dims:
        edge = each[0]["edge"]
        labels["edge"] = xr.Variable(
            ("band", *edge.dims), [e["edge"].values for e in each], edge.attrs
        )
    stacked = stacked.copy(deep=False, data=values)
    return stacked.assign_coords({name: storable(label) for name, label in labels.items()})


def _as_slice(positions: Array) -> slice | Array:
    unbroken = positions[-1] - positions[0] == len(positions) - 1
    return slice(int(positions[0]), int(positions[-1]) + 1) if unbroken else positions


def frequency_mean(result: xr.DataArray) -> xr.DataArray:
    """Average over ``frequency``; a sample is at the edge if it is for any frequency."""
    along = [name for name, c in result.coords.items() if "frequency" in c.dims]
    bare = result.drop_vars(along)
    if result.sizes["frequency"] == 1:
        mean = bare.isel(frequency=0)
    else:
        mean = bare.mean("frequency", skipna=False, keep_attrs=True)
    if "edge" in along:
        edge = result["edge"].variable.any("frequency", keep_attrs=True)
        mean = mean.assign_coords(edge=storable(edge))
    return mean


def frequency_first(result: xr.DataArray) -> xr.DataArray:
    """Put a ``frequency`` that is a statistic's own before ``time``, as other measures have it."""
    if not {"frequency", "time"} <= set(result.dims):
        return result
    swap: dict[Any, str] = {"frequency": "time", "time": "frequency"}
    return result.transpose(*(swap.get(dim, dim) for dim in result.dims))
