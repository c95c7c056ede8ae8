"""The tables of an NWB file: trials, units, electrodes."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xsync.engine.contract import Array
from xsync.io.files import COPY_AGAIN
from xsync.io.hdf5 import require_stored, text
from xsync.io.nwb.contents import missing_link
from xsync.model.errors import refusal

# Tables may point at each other in a circle.
_DEPTH = 2


def part(group: Any, name: str, file: Path) -> Any:
    """Return an array that the format requires."""
    if (dataset := group.get(name)) is None:
        if target := getattr(group.get(name, getlink=True), "filename", None):
            raise missing_link(f"{group.name}/{name}", target, file)
        raise refusal(f"{group.name}/{name}", f"none in {file}", COPY_AGAIN)
    require_stored(dataset, file)
    return dataset


def column(table: Any, name: str, file: Path) -> Array:
    """Return a column that must have one value in each row."""
    dataset, size = part(table, name, file), len(part(table, "id", file))
    if len(dataset) != size:
        received = f"{len(dataset):,} in {file}"
        raise refusal(f"{size:,} rows in {dataset.name}", received, COPY_AGAIN)
    return np.asarray(dataset[()])


def column_names(table: Any) -> list[str]:
    """Return the names of the columns, without their indices."""
    return [text(name) for name in np.atleast_1d(table.attrs.get("colnames", ()))]


def is_ragged(table: Any, name: str) -> bool:
    """Whether a column holds a list in each row. A column of its own may be named like an index."""
    index = table.get(f"{name}_index")
    return index is not None and (
        "target" in index.attrs or f"{name}_index" not in column_names(table)
    )


def ragged(table: Any, name: str, file: Path) -> tuple[Array, Array]:
    """Return the values of a column that holds a list in each row, and where each list starts."""
    values = part(table, name, file)
    edges = np.r_[0, column(table, f"{name}_index", file).astype(np.int64)]
    wrong = np.flatnonzero((np.diff(edges) < 0) | (edges[1:] > len(values)))
    if wrong.size or edges[-1] != len(values):
        row = wrong[0] if wrong.size else len(edges) - 2
        expected = f"{values.name}_index to rise to {len(values):,}"
        raise refusal(expected, f"{edges[row + 1]:,} in row {row} of {file}", COPY_AGAIN)
    return np.asarray(values[()]), edges


def lists(table: Any, name: str, file: Path) -> tuple[Array, Array]:
    """Return a column as ``ragged`` does, also if it has one value in each row."""
    if is_ragged(table, name):
        return ragged(table, name, file)
    values = column(table, name, file)
    return values, np.arange(len(values) + 1)


def facts(table: Any, file: Path, skip: tuple[str, ...] = (), depth: int = 0) -> dict[str, Array]:
    """Return the columns that can be coordinates. Lists of text are joined with commas.

    A column that points into another table gives the ids there, and ``name_column`` the rest.
    """
    found: dict[str, Array] = {}
    pointed: dict[str, Array] = {}
    for name in column_names(table):
        dataset, listed = table.get(name), is_ragged(table, name)
        if name in skip or getattr(dataset, "dtype", None) is None or dataset.dtype.names:
            continue
        if listed and is_ragged(table, f"{name}_index"):
            continue
        if "table" in dataset.attrs:
            other = shared(table, name, file, depth + 1) if depth < _DEPTH else {}
            found |= {name: other.pop("id")} if "id" in other else {}
            pointed |= {f"{name}_{key}": values for key, values in other.items()}
        elif listed:
            found |= _from_lists(table, name, file)
        elif dataset.ndim == 1:
            found[name] = _plain(column(table, name, file), dataset)
        elif dataset.ndim == 2 and dataset.shape[1] <= 4:
            values = column(table, name, file).T
            found |= {f"{name}_{i}": _plain(each, dataset) for i, each in enumerate(values)}
    return found | {name: values for name, values in pointed.items() if name not in found}


def _from_lists(table: Any, name: str, file: Path) -> dict[str, Array]:
    dataset = table[name]
    few = len(dataset) <= len(table["id"])
    if dataset.ndim != 1 or name == "spike_times" or not (few or dataset.dtype.kind in "OS"):
        return {}
    values, edges = ragged(table, name, file)
    values, sizes = _plain(values, dataset), np.diff(edges)
    if (sizes == 1).all():
        return {name: values}
    if values.dtype == object:
        return {name: np.array([",".join(row) for row in np.split(values, edges[1:-1])], object)}
    return {name: _spread(values, sizes == 1)} if sizes.max() == 1 else {}


def _spread(values: Array, rows: Array) -> Array:
    """Return the values in the rows that are marked, and NaN in the others."""
    if rows.all():
        return values
    found = np.full(len(rows), np.nan, values.dtype if values.dtype.kind in "fO" else float)
    found[rows] = values
    return found


def _plain(values: Array, dataset: Any) -> Array:
    """Return numbers as they are, text decoded, and references as the names of their targets."""
    if "elements" in dataset.attrs:
        # An enumerated column holds positions in a list of labels.
        labels = dataset.file[dataset.attrs["elements"]]
        return np.asarray(_plain(labels[()], labels)[values])
    if values.dtype.kind not in "OS":
        return values
    if (dataset.dtype.metadata or {}).get("ref"):
        values = np.array([dataset.file[ref].name.split("/")[-1] if ref else "" for ref in values])
    return np.array([text(value) for value in values], object)


def referenced(region: Any, rows: Array, file: Path, depth: int = 0) -> dict[str, Array]:
    """Return ``id`` and the facts of the rows that a region picks from another table."""
    table = region.file[region.attrs["table"]]
    found = {"id": column(table, "id", file)} | facts(table, file, depth=depth)
    if ((rows < 0) | (rows >= len(found["id"]))).any():
        expected = f"{region.name} to pick among {len(found['id'])} rows"
        raise refusal(expected, f"rows {rows.min()} to {rows.max()} in {file}", COPY_AGAIN)
    return {name: values[rows] for name, values in found.items()}


def shared(
    table: Any, name: str, file: Path, depth: int = 0, averaged: tuple[str, ...] = ()
) -> dict[str, Array]:
    """Follow a column into another table, and return what the rows of each list agree on.

    Where they differ the value is NaN, or their mean for the ``averaged`` columns.
    """
    rows, edges = lists(table, name, file)
    if rows.ndim != 1:
        return {}
    owners = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    # Writers mark a row that points nowhere with -1.
    rows, owners = rows[rows != -1], owners[rows != -1]
    listing, first, sizes = np.unique(owners, return_index=True, return_counts=True)
    found = {}
    for key, values in referenced(table[name], rows, file, depth).items() if rows.size else ():
        codes = pd.factorize(values)[0]
        agree = np.minimum.reduceat(codes, first) == np.maximum.reduceat(codes, first)
        own = values[first]
        if key in averaged and values.dtype.kind in "iuf" and not agree.all():
            own, agree = np.add.reduceat(values.astype(float), first) / sizes, sizes > 0
        if agree.any():
            found[key] = _spread(own[agree], np.isin(np.arange(len(edges) - 1), listing[agree]))
    return found
