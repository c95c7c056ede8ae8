"""Saving to Zarr or netCDF, and opening lazily."""

import json
import math
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.memory.budget import Budget, fitting
from xsync.engine.memory.tiles import even_chunks, is_lazy, rechunk, regular, tile_shape
from xsync.io.arrays import with_plain_text
from xsync.io.stores.event_store import needs_events, packed, stored_page_size, unpacked
from xsync.io.stores.replace import Place, replacing
from xsync.model.errors import refusal
from xsync.model.pair_index import is_listed
from xsync.model.pair_sites import with_pair_index
from xsync.model.recording import Data
from xsync.model.results import REVERSAL, flat_attributes, stored_values

# A store has format 2 only if it holds events, so that all others open in any release.
_DENSE_FORMAT, _EVENT_FORMAT = 1, 2
_VERSION = "xsync_format_version"
# Names the variable of a store that was a DataArray.
_ARRAY = "xsync_data_array"
# "true" on a result whose pairs were listed with pairs=.
_LISTED = "xsync_listed_pairs"
_UNNAMED = "__xarray_dataarray_variable__"
_NETCDF_SIGNATURES = (b"\x89HD", b"CDF")


def save(
    data: Data,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write a recording or a result to Zarr, or to netCDF if the path ends in ``.nc``.

    Lazy data streams to disk. Recordings are stored in tiles of sites with trials and time whole.
    Lazy spikes are stored as events, which only ``open_recording`` turns back into counts, unless
    they are short trials whose counts take at most 64 MiB.
    The store appears only once it is complete: a save that fails or is killed leaves the old one.

    Parameters
    ----------
    data
        A Dataset or DataArray.
    path
        A path, or for Zarr an fsspec URL.
    overwrite
        Replace an existing store. Anything else at ``path`` is never replaced.
    storage_options
        Passed to fsspec for a URL.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(rng=0)
    >>> lfp.sync.save(folder / "lfp.zarr")
    >>> xsync.open_recording(folder / "lfp.zarr").equals(lfp)
    True
    """
    if not isinstance(data, xr.Dataset | xr.DataArray):
        fix = "Label the array first with xsync.from_array."
        raise refusal("an xarray Dataset or DataArray", type(data).__name__, fix)
    target = Place.of(path, storage_options)
    netcdf = target.path.lower().endswith(".nc")
    if netcdf and not target.local:
        raise refusal("a local path for netCDF", str(path), "Save to a URL as Zarr.")
    _require_room(target, netcdf, overwrite)
    dataset = _storable(data, netcdf)
    with replacing(target) as scratch:
        (_write_netcdf if netcdf else _write_zarr)(dataset, scratch)


def _require_room(target: Place, netcdf: bool, overwrite: bool) -> None:
    fs, place = target.fs, target.current()
    if not place.exists() or (fs.isdir(place.path) and not fs.find(place.path)):
        return
    if not (_is_netcdf(place) if netcdf else place.is_zarr()):
        raise FileExistsError(
            f"Expected nothing or a store at {target.url}, but found something else, which is "
            "never replaced. Choose another path."
        )
    if not overwrite:
        raise FileExistsError(
            f"Expected a new path, but {target.url} exists. Pass overwrite=True to replace it."
        )


def _is_netcdf(place: Place) -> bool:
    return place.fs.isfile(place.path) and place.fs.head(place.path, 3) in _NETCDF_SIGNATURES


def _storable(data: Data, netcdf: bool) -> xr.Dataset:
    """Return a Dataset without inherited encoding or anything that the format cannot hold."""
    marks: dict[str, Any] = {_VERSION: _DENSE_FORMAT}
    if isinstance(data, xr.DataArray):
        marks[_ARRAY] = (
            _UNNAMED if data.name is None or data.name in data.coords else str(data.name)
        )
        data = data.to_dataset(name=marks[_ARRAY])
    if "pair" in data.indexes:
        marks[_LISTED] = str(is_listed(data["pair"].variable)).lower()
    stacked = [dim for dim in data.dims if isinstance(data.indexes.get(dim), pd.MultiIndex)]
    data = data.reset_index(stacked) if stacked else data
    for name in data.variables:
        if not isinstance(name, str) or "/" in name or name in ("", ".", "..", "zarr.json"):
            fix = "Rename it with data.rename."
            raise refusal("variable names that are text without '/'", repr(name), fix)
    if events := [name for name in data.data_vars if needs_events(data.variables[name])]:
        data, marks[_VERSION] = packed(data, events), _EVENT_FORMAT
    variables = {}
    for name, variable in data.variables.items():
        values = variable.data
        if not is_lazy(values) or variable.dtype.kind in "OUT" or name in data.coords:
            values = stored_values(variable)
        if netcdf and values.dtype == np.float16:
            values = values.astype(np.float32)
        variables[name] = xr.Variable(variable.dims, values, _attributes(variable.attrs, netcdf))
    coords = {name: variables.pop(str(name)) for name in data.coords}
    return xr.Dataset(variables, coords, _attributes(data.attrs, netcdf) | marks)


def _attributes(attrs: Mapping[Any, Any], netcdf: bool) -> dict[str, Any]:
    """Flatten for netCDF; for Zarr, only what JSON cannot hold."""
    kept = {} if netcdf else {str(key): value for key, value in attrs.items() if _is_json(value)}
    return {**flat_attributes(attrs), **kept}


def _is_json(value: Any) -> bool:
    try:
        json.dumps(value)
    except (TypeError, ValueError):
        return False
    return True


def _chunked(variable: xr.Variable, budget: Budget) -> tuple[xr.Variable, tuple[int, ...] | None]:
    """Return a variable cut as it will be stored, and its chunk shape."""
    if not variable.size or variable.dtype.kind == "O":
        return variable.compute(), None
    lazy, dims = is_lazy(variable.data), variable.dims
    if "time" not in dims or "pair" in dims or REVERSAL in variable.attrs:
        if not lazy or not dims:
            return variable, None
        variable = variable.copy(deep=False, data=regular(variable.data))
        return variable, variable.data.chunksize
    room, sides = budget.block / 2 / variable.dtype.itemsize, dict[Any, int]()
    for dim in ("time", "trial"):
        sides[dim] = fitting(room, 1, variable.sizes.get(dim, 1))
        room /= sides[dim]
    sites = {dim: size for dim, size in variable.sizes.items() if dim not in sides}
    sides |= zip(sites, tile_shape(list(sites.values()), max(1, math.floor(room))), strict=True)
    shape = tuple(sides[dim] for dim in dims)
    if lazy:
        values = rechunk(variable.data, even_chunks(variable.shape, shape), budget)
        variable = variable.copy(deep=False, data=values)
    return variable, shape


def _write_netcdf(dataset: xr.Dataset, place: Place) -> None:
    dataset.to_netcdf(place.path, engine="netcdf4", auto_complex=True)


def _write_zarr(dataset: xr.Dataset, place: Place) -> None:
    from zarr.codecs import BloscCodec

    budget, encoding = Budget.current(), {}
    for name in list(dataset.data_vars):
        dataset[name], shape = _chunked(dataset[name].variable, budget)
        if shape:
            codec = BloscCodec(cname="lz4", clevel=5, shuffle="bitshuffle")
            encoding[name] = {"chunks": shape, "compressors": [codec]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        pending = dataset.to_zarr(
            place.url,
            mode="w-",
            encoding=encoding,
            zarr_format=3,
            compute=False,
            storage_options=place.options,
        )
    # Chunks that were never written would read as fill values, so the store has no root until
    # the last one is there.
    root = f"{place.path}/zarr.json"
    metadata = place.fs.cat_file(root)
    place.fs.rm_file(root)
    pending.compute()
    place.fs.pipe_file(root, metadata)


def open_recording(
    path: str | os.PathLike[str], *, storage_options: dict[str, Any] | None = None
) -> Any:
    """Open a Zarr or netCDF store lazily, as the Dataset or DataArray that was saved.

    Parameters
    ----------
    path
        A path, or for Zarr an fsspec URL. Stores that xarray wrote directly open too.
    storage_options
        Passed to fsspec for a URL.

    Returns
    -------
    The data as Dask arrays, with its coordinates in memory.
    """
    place = Place.of(path, storage_options).current()
    if not place.exists():
        raise FileNotFoundError(f"Expected a store at {path}, but found nothing. Check the path.")
    if ".partial-" in os.path.basename(place.path) or not (place.is_zarr() or _is_netcdf(place)):
        fix = "A save that did not finish must be run again; other formats have their own readers."
        raise refusal("a complete Zarr or netCDF store", f"something else at {path}", fix)
    if place.is_zarr():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
            dataset = xr.open_zarr(place.url, chunks={}, storage_options=place.options)
    else:
        dataset = _open_netcdf(place)
    version, array = dataset.attrs.pop(_VERSION, _DENSE_FORMAT), dataset.attrs.pop(_ARRAY, None)
    if version not in (_DENSE_FORMAT, _EVENT_FORMAT):
        fix = "A later release wrote it: pip install --upgrade xarray-sync."
        raise refusal(f"store format up to {_EVENT_FORMAT}", f"format {version} at {path}", fix)
    dataset = unpacked(dataset, path)
    for name in set(dataset.coords) - set(dataset.indexes):
        dataset.variables[name].load(scheduler="synchronous")
    listed = {"true": True, "false": False}.get(dataset.attrs.pop(_LISTED, None))
    dataset = with_pair_index(with_plain_text(dataset).drop_encoding(), listed)
    if array is None:
        return dataset
    return dataset[array].rename(None) if array == _UNNAMED else dataset[array]


def _open_netcdf(place: Place) -> xr.Dataset:
    # xarray reuses an open file that has the same path and options, even one since replaced.
    # Reading ignores ``clobber``, so that option can tell one version of the file from the next.
    version = place.fs.ukey(place.path)
    dataset = xr.open_dataset(place.url, engine="netcdf4", auto_complex=True, clobber=version)
    # Chunked one by one, because Dask cannot size chunks of text.
    for name, variable in dataset.data_vars.items():
        if variable.dtype.kind in "biufc" and variable.size:
            dataset[name] = variable.variable.chunk(stored_page_size(variable.variable) or "auto")
    return dataset
