"""Time labels that are too many to hold: written in pieces, and not read again."""

import json
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.memory.budget import lengths, parts
from xsync.engine.memory.tiles import from_graph
from xsync.io.stores.attributes import decoded
from xsync.model.time_labels import Grid, computed_labels

#: The attribute of a store that gives the grid of each such dimension, as JSON.
GRIDS = "xsync_time_grids"
_LABELS_AT_ONCE = 2**18


def grids_of(data: xr.Dataset) -> dict[Any, Grid]:
    """Return the grids of the dimensions whose labels are computed on demand."""
    found = {
        name: computed_labels(data.variables[name]) for name in data.coords if name in data.dims
    }
    return {name: labels.grid for name, labels in found.items() if labels is not None}


def described(grids: dict[Any, Grid]) -> dict[str, str]:
    """Return the attribute, if there is anything to say."""
    rows = {
        name: [grid.start, grid.rate, grid.size, grid.kept.start, grid.kept.stop, grid.kept.step]
        for name, grid in grids.items()
    }
    return {GRIDS: json.dumps(rows, default=int)} if rows else {}


def lazy_labels(grid: Grid) -> Any:
    """Return every label as a Dask array, so that any reader of the store finds them."""
    from dask.base import tokenize

    name, pieces = f"time-labels-{tokenize(repr(grid))}", parts(len(grid.kept), _LABELS_AT_ONCE)
    graph = {(name, i): (partial(_labels, grid, part),) for i, part in enumerate(pieces)}
    return from_graph(graph, name, (lengths(pieces),), np.float64, [])


def _labels(grid: Grid, part: slice) -> Any:
    return grid.at(np.arange(part.start, part.stop))


def stored_clocks(raw: xr.Dataset) -> dict[str, xr.Variable]:
    """Take the attribute from a store, and return the coordinates that it still describes.

    Plain xarray may have kept it while changing the labels, so some are compared.
    """
    found = {}
    for name, (start, rate, size, *kept) in json.loads(raw.attrs.pop(GRIDS, "{}")).items():
        grid, stored = Grid(start, rate, size, range(*kept)), raw.variables.get(name)
        at = np.linspace(0, len(grid.kept) - 1, 5).astype(int)
        if stored is None or stored.shape != (len(grid.kept),):
            continue
        if np.array_equal([stored[i].values for i in at], grid.at(at)):
            attrs = decoded(xr.Dataset({"one": stored[:1]}), ours=True).one.attrs
            found[name] = xr.Variable(name, grid.index(name), attrs)
    return found
