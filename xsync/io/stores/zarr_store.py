"""Writing and opening Zarr."""

import json
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import xarray as xr

from xsync.engine.events.events import shown
from xsync.engine.memory.budget import Budget, fitting
from xsync.engine.memory.passes import in_order, is_long
from xsync.engine.memory.tiles import even_chunks, is_lazy, rechunk, regular, tile_shape
from xsync.io.stores.place import Place
from xsync.model.results import REVERSAL

# One trial in memory with more samples than this is a continuous recording.
_LONGEST_TRIAL = 4096


def write_zarr(dataset: xr.Dataset, place: Place) -> None:
    """Write every chunk, see that each has arrived, and only then write the root."""
    from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

    from xsync.io.stores.zarr_files import MANIFEST, ROOT, NewFiles, chunk_keys, layout, unshared

    budget, files = Budget.current(), NewFiles(place)
    encoding: dict[Any, Any] = {
        name: {"compressors": [ZstdCodec(), Crc32cCodec()]} for name in dataset.variables
    }
    for name in list(dataset.data_vars):
        dataset[name], shape = _chunked(dataset[name].variable, budget)
        if shape:
            codec = BloscCodec(cname="lz4", clevel=5, shuffle="bitshuffle")
            encoding[name] = {"chunks": shape, "compressors": [codec, Crc32cCodec()]}
    for name, coordinate in dataset.coords.items():
        if coordinate.chunks:
            encoding[name]["chunks"] = coordinate.data.chunksize
    with _quietly():
        # Not with compute=False, whose Delayed loses the tasks of Dask's peer-to-peer rechunk.
        dataset.to_zarr(files, mode="w-", encoding=encoding, zarr_format=3, write_empty_chunks=True)
        arrays = _arrays(files)
    root = json.loads(files.root or b"")
    manifest = root["attributes"][MANIFEST] = {}
    for array in arrays:
        paths = [(place / key).path for key in chunk_keys(array)]
        ends = place.fs.cat_ranges(paths, [-4] * len(paths), [None] * len(paths)) if paths else []
        if errors := [end for end in ends if isinstance(end, Exception)]:
            raise unshared(place) from errors[0]
        sums = "".join(end[-4:].hex().zfill(8) for end in ends)
        manifest[array.path] = {"layout": layout(array), "crc32c": sums}
    place.fs.pipe_file((place / ROOT).path, json.dumps(root, indent=2).encode())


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
    if _is_one_long_trial(variable, budget):
        return _along_time(variable, budget)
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


def _is_one_long_trial(variable: xr.Variable, budget: Budget) -> bool:
    """Whether a variable is best stored as it is read, in order of time."""
    if variable.sizes.get("trial", 1) > 1 or shown(variable.data):
        return False
    if is_lazy(variable.data):
        return is_long(variable.data, variable.dims.index("time"), budget)
    return variable.sizes["time"] > _LONGEST_TRIAL and variable.nbytes > 2 * budget.block


def _along_time(variable: xr.Variable, budget: Budget) -> tuple[xr.Variable, tuple[int, ...]]:
    """Cut into stretches of time, joining or splitting whole chunks where there are any."""
    axis, values = variable.dims.index("time"), variable.data
    shape = list(values.chunksize if is_lazy(values) else values.shape)
    room = budget.block * shape[axis] / (math.prod(shape) * values.dtype.itemsize)
    joined = max(1, int(room / 2 // shape[axis]))
    shape[axis] = shape[axis] * joined if shape[axis] <= 2 * room else fitting(room, 1, shape[axis])
    if is_lazy(values):
        values = in_order(values.rechunk(shape), axis)
    return variable.copy(deep=False, data=values), tuple(shape)


def open_zarr(place: Place) -> tuple[xr.Dataset, str]:
    """Return a store's variables, neither read nor decoded, and a name for its version."""
    files, _ = _watched(place)
    with _quietly():
        dataset = xr.open_dataset(
            files, engine="zarr", decode_cf=False, cache=False, create_default_indexes=False
        )
    return dataset, files.version


def absent_chunks(place: Place) -> Iterator[tuple[str, int, int, bool]]:
    """Yield the arrays that lack chunks: name, how many, of how many, and if all were written."""
    from xsync.io.stores.zarr_files import chunk_keys

    files, arrays = _watched(place)
    for array in arrays:
        keys = chunk_keys(array)
        if absent := sum(not (place / key).exists() for key in keys):
            yield array.path, absent, len(keys), files.vouches_for(array.path)


def _watched(place: Place) -> tuple[Any, list[Any]]:
    from xsync.io.stores.zarr_files import SavedFiles

    files = SavedFiles(place)
    with _quietly():
        files.watch(arrays := _arrays(files))
    return files, arrays


def _arrays(files: Any) -> list[Any]:
    import zarr

    group = zarr.open_group(files, mode="r" if files.read_only else "r+")
    return sorted(group.array_values(), key=lambda array: array.path)


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated")
        yield
