"""Attributes and time zones in forms that a store keeps without acting on them.

xarray and netCDF take some attributes as orders: ``scale_factor`` multiplies the values, and
``units="ms since cue"`` makes dates of them. Those, and what a format cannot hold, are stored
together as JSON text in one attribute.
"""

import json
import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timezone
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.model.results import flat_attributes

_ASIDE, _ZONE = "xsync_attributes", "xsync_time_zone"
_PACKING = ("scale_factor", "add_offset", "missing_value")
_ORDERS = {*_PACKING, "coordinates", "dtype", "calendar", "bounds", "least_significant_digit"}
_OF_HDF5 = {"CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST"}
_NETCDF_NAME = re.compile(r"[^\W_]([^/\x00-\x1f\x7f]{0,62}[^/\x00-\x20\x7f])?")


def stored_attributes(attrs: Mapping[Any, Any], netcdf: bool, kind: str = "") -> dict[str, Any]:
    """Flatten for netCDF; for Zarr, only what JSON cannot hold. ``kind`` is that of the dtype."""
    attrs = restored_attributes(attrs)
    kept = {} if netcdf else {str(key): value for key, value in attrs.items() if _is_json(value)}
    found = {**flat_attributes(attrs), **kept}
    aside = {k: found.pop(k) for k in list(found) if not _is_inert(k, found[k], netcdf, kind)}
    return found | ({_ASIDE: json.dumps(aside)} if aside else {})


def _is_inert(name: str, value: Any, netcdf: bool, kind: str) -> bool:
    if name in _ORDERS or name.startswith("_"):
        return False
    if name == "units" and (kind in ("m", "M") or not isinstance(value, str) or "since" in value):
        return False
    if not netcdf:
        return _is_json(value, allow_nan=False)
    plain = "\0" not in value if isinstance(value, str) else np.asarray(value).dtype.kind in "iuf"
    return plain and name not in _OF_HDF5 and bool(_NETCDF_NAME.fullmatch(name))


def _is_json(value: Any, *, allow_nan: bool = True) -> bool:
    try:
        json.dumps(value, allow_nan=allow_nan)
    except (TypeError, ValueError):
        return False
    return True


def restored_attributes(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return attributes with those that were set aside."""
    found = dict(attrs)
    aside = json.loads(found.pop(_ASIDE, "{}"))
    return found | {name: value for name, value in aside.items() if name not in found}


def decoded(raw: xr.Dataset, *, ours: bool) -> xr.Dataset:
    """Decode a store by the CF conventions, but for what are only a user's notes."""
    notes: dict[Hashable, dict[str, Any]] = {
        name: {key: variable.attrs.pop(key) for key in _notes(variable, ours)}
        for name, variable in raw.variables.items()
    }
    # Durations that xsync saved say so in "dtype"; units="seconds" alone leaves numbers numbers.
    durations = any(
        str(v.attrs.get("dtype")).startswith("timedelta") for v in raw.variables.values()
    )
    coder = xr.coders.CFTimedeltaCoder(decode_via_units=False) if durations else False
    data = xr.decode_cf(raw, decode_timedelta=coder if ours else None)
    for name, variable in data.variables.items():
        variable.attrs = restored_attributes(variable.attrs | notes[name])
        # Older releases of xarray read text whole, and forget its chunks.
        variable.encoding.setdefault("preferred_chunks", dict(variable.sizes))
    data.attrs = restored_attributes(data.attrs)
    return data


def _notes(variable: xr.Variable, ours: bool) -> list[str]:
    """Name the attributes that look like orders, in a store that did not set them aside."""
    attrs = variable.attrs
    # A save never packs, but xarray may have packed a copy: into integers, with a fill value.
    packed = not ours or (variable.dtype.kind in "iu" and "_FillValue" in attrs)
    found = [] if packed else [name for name in _PACKING if name in attrs]
    units = str(attrs.get("units"))
    dated = "calendar" in attrs if ours else re.search(r"since\s+[-+]?\d", units)
    return [*found, "units"] if "since" in units and not dated else found


def without_zone(variable: xr.Variable) -> xr.Variable:
    """Turn times with a zone into UTC, and name the zone in an attribute."""
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        times = pd.Series(variable.data)
    elif variable.dtype == object and variable.chunks is None:
        times = pd.Series(variable.values.ravel(), dtype=object)
    else:
        return variable
    known = times.dropna()
    if known.empty or not all(isinstance(time, datetime) and time.tzinfo for time in known):
        return variable
    values = pd.to_datetime(times, utc=True).dt.tz_localize(None).to_numpy()
    attrs = {**variable.attrs, _ZONE: _zone_name(list(known))}
    return xr.Variable(variable.dims, values.reshape(variable.shape), attrs)


def _zone_name(times: list[Any]) -> str:
    """Return a name that gives every time its offset again, or else UTC."""
    for zone in (str(times[0].tzinfo), str(timezone(times[0].utcoffset()))):
        with suppress(KeyError, ValueError, OSError):
            again = pd.to_datetime(times, utc=True).tz_convert(zone)
            if all(a.utcoffset() == b.utcoffset() for a, b in zip(again, times, strict=True)):
                return zone
    return str(UTC)


def with_zones(data: xr.Dataset) -> xr.Dataset:
    """Give times their zones back."""
    for name, variable in dict(data.variables).items():
        attrs = dict(variable.attrs)
        if (zone := attrs.pop(_ZONE, None)) and variable.dtype.kind == "M":
            times = pd.DatetimeIndex(variable.values.ravel()).tz_localize(UTC).tz_convert(zone)
            # pandas, which holds the zone, has only rows.
            values = (
                times if variable.ndim == 1 else np.array(times, object).reshape(variable.shape)
            )
            new = {name: xr.Variable(variable.dims, values, attrs)}
            data = data.assign_coords(new) if name in data.coords else data.assign(new)
    return data
