"""Saving to Zarr, netCDF or a table, and opening stores lazily."""

import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.memory.tiles import is_lazy
from xsync.io.arrays import with_plain_text
from xsync.io.stores.attributes import decoded, stored_attributes, with_zones, without_zone
from xsync.io.stores.event_store import needs_events, packed, stored_page_size, unpacked
from xsync.io.stores.long_clocks import GRIDS, described, grids_of, lazy_labels, stored_clocks
from xsync.io.stores.netcdf_store import open_netcdf, write_netcdf
from xsync.io.stores.place import Place
from xsync.io.stores.replace import PARTIAL, replacing, require_room
from xsync.io.stores.tidy_table import write_table
from xsync.io.stores.zarr_store import open_zarr, write_zarr
from xsync.model.errors import refusal
from xsync.model.pairs.pair_index import is_listed
from xsync.model.pairs.pair_sites import with_pair_index
from xsync.model.recording import Data
from xsync.model.results import stored_values, without_encoding
from xsync.progress import with_progress

# A store has format 2 only if it holds events, so that all others open in any release.
_DENSE_FORMAT, _EVENT_FORMAT = 1, 2
_VERSION = "xsync_format_version"
# Names the variable of a store that was a DataArray.
_ARRAY = "xsync_data_array"
# "true" on a result whose pairs were listed with pairs=.
_LISTED = "xsync_listed_pairs"
_UNNAMED = "__xarray_dataarray_variable__"
NETCDF = (".nc", ".nc4")
#: The separator of each kind of table.
TABLES = {".csv": ",", ".tsv": "\t"}
# Any other suffix is part of a Zarr store's name, as in "m1.alpha".
_OF_OTHER_FORMATS = (
    ".mat .h5 .hdf5 .hdf .he5 .nwb .nix .npy .npz .pkl .pickle .joblib .json .txt .xls .xlsx .ods "
    ".parquet .feather .arrow .rds .rdata .sav .dta .tif .tiff .png .jpg .jpeg .pdf .svg .gif .mp4 "
    ".avi .fif .set .edf .bdf .vhdr .dat .bin .blk .nii .wav .zip .gz .bz2 .xz .tar .sqlite"
)


@with_progress
def save(
    data: Data,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write a recording or a result to Zarr, to netCDF (``.nc``, ``.nc4``) or as a table.

    Lazy data streams to disk. Recordings are stored in tiles of sites with trials and time whole,
    and one long trial in stretches of time.
    Lazy spikes are stored as events, which only ``open_recording`` turns back into counts, unless
    they are short trials whose counts take at most 64 MiB.
    The store appears only once it is complete: a save that fails or is killed leaves the old one.

    ``.csv`` and ``.tsv`` give a row for each value, with its labels and without attributes. A label
    that a spreadsheet would run or convert, such as ``=A1`` or ``007``, gets a leading apostrophe.

    Parameters
    ----------
    data
        A Dataset or DataArray.
    path
        A path, or except for netCDF an fsspec URL. The suffix of another format is refused.
    overwrite
        Replace an existing store or table, and keep its permissions. Anything else at ``path`` is
        never replaced. Lazy data from the old store then gives its old values or raises.
    storage_options
        Passed to fsspec for a URL.

    Notes
    -----
    **Chunks.** A tile holds up to 16 MiB and a stretch of time up to 64 MiB. Both are compressed
    with Blosc LZ4. The checksums of all chunks are listed in the store's root.

    **Events.** Plain xarray sees ``spikes__places``, each spike's flat index in (trial, time,
    unit), and any dense variable as usual. Trials count as short up to 32,768 bins. To store counts
    of any size, use xarray's ``to_zarr``.

    **Attributes.** ``xsync_format_version`` is 1, or 2 for a store with events.
    ``xsync_data_array`` names the variable of a saved DataArray. In netCDF, None is dropped, and
    booleans and nested values become text. Attributes that xarray would act on, such as
    ``scale_factor``, or that the format cannot hold, are stored as JSON in ``xsync_attributes``.
    ``open_recording`` puts them back.

    **Values.** A missing text label becomes empty text, and an interval from ``pandas.cut`` becomes
    text, as they do in results. In netCDF, float16 becomes float32. Times with a zone are stored in
    UTC, and get their zone back on opening.

    **Replacing.** ``overwrite`` is also needed if another job writes the store during this save. A
    save writes a hidden sibling, ``.NAME.partial-*``, and swaps it in when it is whole. After a
    kill the sibling may remain. It does not open, and can be deleted. If the kill came during the
    swap, the old store waits in ``.NAME.replaced``, where ``open_recording`` finds it.

    **URLs.** Object stores cannot rename, so replacing copies. With ``filecache::`` or
    ``simplecache::`` before the URL, each version of a store has its own folder in the cache, and a
    save bypasses the cache.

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
    suffix = _suffix(target, path)
    netcdf = suffix in NETCDF
    if netcdf and not target.local:
        raise refusal("a local path for netCDF", str(path), "Save to a URL as Zarr.")
    kind = Place.is_file if suffix in TABLES else Place.is_netcdf if netcdf else Place.is_zarr
    with _releasing_tasks(), replacing(target, kind, overwrite=overwrite) as new:
        if suffix in TABLES:
            write_table(data, new, TABLES[suffix])
        else:
            (write_netcdf if netcdf else write_zarr)(_storable(data, netcdf), new)


def _suffix(target: Place, given: str | os.PathLike[str]) -> str:
    """Return what names the format: the end of the path, or else of where its link leads."""
    suffixes = [PurePath(path).suffix.lower() for path in (given, target.name)]
    known = [suffix for suffix in suffixes if suffix in (".zarr", *NETCDF, *TABLES)]
    if not known and suffixes[0] in _OF_OTHER_FORMATS.split():
        require_room(target, Place.is_zarr, overwrite=True)
        fix = "MATLAB's ncread, h5py and R read a .nc file, and spreadsheets a .csv."
        raise refusal("a path that ends in .zarr, .nc, .nc4, .csv or .tsv", str(given), fix)
    return known[0] if known else ".zarr"


@contextmanager
def _releasing_tasks() -> Iterator[None]:
    """Let go of the scheduler's results and their scratch files, though a notebook keeps errors."""
    try:
        yield
    except BaseException as error:
        # Dask cuts its own frames out of a traceback, but those that they called still hold them.
        shown = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        for frame in {caller for each in shown for caller, _ in traceback.walk_stack(each)}:
            if frame.f_globals.get("__name__") in ("dask.local", "queue", "threading"):
                with suppress(RuntimeError):
                    frame.clear()
        raise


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
    variables, grids = {}, grids_of(data)
    for name, variable in data.variables.items():
        if name in grids:
            values = lazy_labels(grids[name])
        else:
            variable = without_zone(variable)
            values = variable.data
            if not is_lazy(values) or variable.dtype.kind in "OUT" or name in data.coords:
                values = stored_values(variable)
        if netcdf and values.dtype == np.float16:
            values = values.astype(np.float32)
        attrs = stored_attributes(variable.attrs, netcdf, values.dtype.kind)
        variables[name] = xr.Variable(variable.dims, values, attrs)
    coords = {name: variables.pop(str(name)) for name in data.coords}
    # What plain xarray opened still has the marks of that store.
    attrs = {key: value for key, value in data.attrs.items() if key not in (_ARRAY, _LISTED, GRIDS)}
    attrs = stored_attributes(attrs, netcdf) | marks | described(grids)
    return xr.Dataset(variables, xr.Coordinates(coords, {}) if grids else coords, attrs)


@with_progress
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
    The data as Dask arrays, with its coordinates in memory. Computing raises ``OSError`` if a chunk
    is missing, or if the store has since been moved or replaced and the old values are gone.
    """
    place = Place.of(path, storage_options).current()
    zarr = place.is_zarr()
    if not zarr and not place.exists():
        raise FileNotFoundError(f"Expected a store at {path}, but found nothing. Check the path.")
    if PARTIAL.fullmatch(place.name) or not (zarr or place.is_netcdf()):
        fix = "A save that did not finish must be run again; other formats have their own readers."
        raise refusal("a complete Zarr or netCDF store", f"something else at {path}", fix)
    if not zarr and not place.local:
        raise refusal("a local path for netCDF", str(path), "Download the file, or use Zarr.")
    raw, state = open_zarr(place) if zarr else open_netcdf(place)
    try:
        data = _as_saved(raw, state, path, zarr)
    except BaseException:
        raw.close()
        raise
    data.set_close(raw._close)
    return data


def _as_saved(raw: xr.Dataset, state: str, path: object, zarr: bool) -> Any:
    version, array = raw.attrs.pop(_VERSION, None), raw.attrs.pop(_ARRAY, None)
    if version not in (None, _DENSE_FORMAT, _EVENT_FORMAT):
        fix = "A later release wrote it; upgrade xsync by running pip install . in its folder."
        raise refusal(f"store format up to {_EVENT_FORMAT}", f"format {version} at {path}", fix)
    clocks = stored_clocks(raw)
    dataset: xr.Dataset = decoded(raw.drop_vars(clocks), ours=version is not None).assign_coords(
        clocks
    )
    for name in set(dataset.coords) - set(dataset.indexes):
        dataset.variables[name].load()
    lazy = {name: _lazy(v.variable, f"{state}/{name}", zarr) for name, v in dataset.items()}
    dataset = with_zones(unpacked(dataset.assign(lazy), path))
    listed = {"true": True, "false": False}.get(dataset.attrs.pop(_LISTED, None))
    dataset = with_pair_index(without_encoding(with_plain_text(dataset)), listed)
    if array is None:
        return dataset
    return dataset[array].rename(None) if array == _UNNAMED else dataset[array]


def _lazy(variable: xr.Variable, identity: str, zarr: bool) -> xr.Variable:
    """Give a variable to Dask, under a name that no other version of the store shares."""
    from dask.base import tokenize

    if zarr and variable.size:
        chunks = {dim: variable.encoding["preferred_chunks"][dim] for dim in variable.dims}
    elif variable.dtype.kind in "biufc" and variable.size:
        chunks = stored_page_size(variable) or "auto"  # type: ignore[assignment]
    else:
        # Dask cannot size chunks of text.
        return variable.load()
    # The name also stands for the chunks, which "auto" takes from Dask's configuration.
    sizes = variable.chunk(chunks, name="sizes").chunksizes
    return variable.chunk(sizes, name=f"open-store-{tokenize(identity, dict(sizes))}")
