"""Format 2: spikes as events, laid out as variables that any xarray store can hold.

A variable ``spikes`` becomes

- ``spikes__places``: each spike's flat index in counts (trial, time, unit), rising, in chunks of
  one page. It has the variable's attributes, and its layout as JSON in one more;
- ``spikes__pages``: the first and the last place on each page;
- ``spikes__gaps``: rows (group, first, stop) of the bins that are NaN, numbered through all trials;
- ``spikes__groups``: each unit's group.

Even time labels that only events use are not written, but described in the layout.
"""

import json
import zlib
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.events.events import Events, Spikes, shown
from xsync.engine.events.gaps import Gaps
from xsync.engine.events.pages import Pages, page_size
from xsync.engine.memory.tiles import from_graph
from xsync.model.errors import refusal
from xsync.model.results import flat_attributes
from xsync.model.sites import Index
from xsync.model.time import time_axis
from xsync.model.time_labels import Grid, TimeLabels

_LAYOUT = "xsync_events"
_TABLES = ("pages", "gaps", "groups")
# Counts within both limits compress about as well as events, and any reader of Zarr opens them.
_FEW_BINS, _FEW_BYTES = 2**15, 2**26


def needs_events(variable: xr.Variable) -> bool:
    """Whether a variable is kept as events, and is too large to be stored as counts."""
    found = shown(variable.data) if variable.chunks else None
    return found is not None and (found[0].n_bins > _FEW_BINS or variable.nbytes > _FEW_BYTES)


def stored_page_size(variable: xr.Variable) -> int | None:
    """Return the length of a page, if a variable of a store holds places."""
    return json.loads(variable.attrs[_LAYOUT])["page"] if _LAYOUT in variable.attrs else None


def packed(data: xr.Dataset, names: list[Any]) -> xr.Dataset:
    """Replace some variables by their events."""
    result = data.drop_vars(names)
    dense = {dim for variable in result.data_vars.values() for dim in variable.dims}
    for name in names:
        variable = data.variables[name]
        found = shown(variable.data)
        assert found is not None
        events, axes = found
        places, tables = _flattened(events)
        layout = {
            "dims": variable.dims,
            "axes": axes,
            "shape": events.shape,
            "dtype": events.dtype.name,
            "page": page_size(),
            "checksum": _checksum(tables),
        }
        clock = variable.dims[axes.index(1)] if 1 in axes else None
        if clock not in dense and (grid := _grid(data, clock)):
            kept = [grid.kept.start, grid.kept.stop, grid.kept.step]
            attrs = xr.Dataset(attrs=flat_attributes(data[clock].attrs)).to_dict()["attrs"]
            layout["time"] = [grid.start, grid.rate, grid.size, kept, attrs]
            result = result.drop_vars([clock], errors="ignore")
        attrs = {**variable.attrs, _LAYOUT: json.dumps(layout)}
        new = {f"{name}__places": xr.Variable(f"{name}__spike", places, attrs)}
        for key, table in zip(_TABLES, tables, strict=True):
            new[f"{name}__{key}"] = xr.Variable(
                [f"{name}__{key}_{axis}" for axis in range(table.ndim)], table
            )
        if taken := set(new) & set(data.variables):
            fix = "Rename it with data.rename."
            raise refusal(f"names that {name!r} can be stored under", repr(taken.pop()), fix)
        result = result.assign(new)
    return result


def _grid(data: xr.Dataset, clock: Any) -> Grid | None:
    """Return a grid that gives exactly the labels of a dimension, if there is one."""
    index = data.indexes.get(clock)
    if isinstance(index, TimeLabels):
        return index.grid
    if index is not None and index.dtype == np.float64:
        with suppress(ValueError):
            time = time_axis(data[clock].drop_attrs(), clock)
            grid = Grid(time.start, time.rate, time.size, range(time.size))
            return grid if np.array_equal(grid.values, index) else None
    return None


def _flattened(events: Events) -> tuple[Any, list[Index]]:
    """Return the lazy places of what is selected, in pages, and the tables that go with them."""
    import dask.array as da

    blocks = [(at, size) for at, size in events.each_block(_count) if size]
    name, graph = f"place-spikes-{events.token}-{len(blocks)}", {}
    for i, ((trials, bins), _) in enumerate(blocks):
        corner = (trials.start * events.n_bins + bins.start) * events.shape[2]
        graph[name, i] = events.select(trials, bins).task(partial(_places, corner))
    places, ends = np.empty(0, np.int64), np.empty((0, 2), np.int64)
    if graph:
        chunks = (tuple(size for _, size in blocks),)
        places = from_graph(graph, name, chunks, np.int64, events.inputs).rechunk(page_size())
        ends = da.map_blocks(np.take, places, [0, -1], chunks=(2,), meta=ends[:, 0]).compute()
    gaps = events.gaps
    rows = [np.c_[np.full(len(runs), group), runs] for group, runs in enumerate(gaps.runs)]
    return places, [ends.reshape(-1, 2), np.concatenate(rows), gaps.group]


def _count(spikes: Spikes) -> int:
    return len(spikes.bin)


def _places(corner: int, spikes: Spikes) -> Index:
    return np.sort(spikes.places() + corner, kind="stable")


def _checksum(tables: list[Index]) -> int:
    return zlib.crc32(b"".join(table.astype("<i8").tobytes() for table in tables))


def unpacked(data: xr.Dataset, path: object) -> xr.Dataset:
    """Return the variables that ``packed`` replaced. No spike is read."""
    from xsync.engine.events.array import counts_array

    for key in [str(key) for key, array in data.data_vars.items() if _LAYOUT in array.attrs]:
        name, attrs = key.removesuffix("__places"), dict(data[key].attrs)
        layout, keys = json.loads(attrs.pop(_LAYOUT)), [f"{name}__{table}" for table in _TABLES]
        tables = [data[k].compute(scheduler="synchronous").values for k in keys if k in data]
        if len(tables) < len(keys) or _checksum(tables) != layout["checksum"]:
            raise _damaged(path, f"a damaged index of {name!r}")
        (ends, rows, group), shape = tables, layout["shape"]
        borders = np.searchsorted(rows[:, 0], np.arange(1, group.max() + 1))
        gaps = Gaps(group, tuple(np.split(rows[:, 1:], borders)))
        pages = Pages.of(np.empty(0, np.int64), shape[2])
        if len(ends):
            places = data[key].data.rechunk(layout["page"])
            pages = Pages(_checked(places, ends, str(path)), ends, shape[2])
        counts = counts_array(Events.of(pages, shape, layout["dtype"], gaps), tuple(layout["axes"]))
        data = data.drop_vars([key, *keys]).assign({name: (layout["dims"], counts, attrs)})
        if "time" in layout:
            clock, (*whole, kept, attrs) = layout["dims"][layout["axes"].index(1)], layout["time"]
            labels = Grid(whole[0], whole[1], whole[2], range(*kept)).index(clock)
            data = data.assign_coords({clock: xr.Variable(clock, labels, attrs)})
    return data


def _checked(places: Any, ends: Index, path: str) -> Any:
    from dask.base import tokenize

    name = f"spike-pages-{tokenize(places.name, ends)}"
    graph = {
        (name, i): (partial(_if_whole, own, path), (places.name, i))
        for i, own in enumerate(ends.tolist())
    }
    return from_graph(graph, name, places.chunks, np.int64, [places])


def _if_whole(ends: list[int], path: str, page: Index) -> Index:
    if [page[0], page[-1]] != ends:
        raise _damaged(path, "spikes that are missing or have changed since it was opened")
    return page


def _damaged(path: object, what: str) -> ValueError:
    return refusal(f"a whole store at {path}", what, "Open it again, or copy or save it anew.")
