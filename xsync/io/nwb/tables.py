"""The tables of an NWB file: trials, units, electrodes."""

from pathlib import Path
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.io.files import COPY_AGAIN
from xsync.io.hdf5 import require_stored, text
from xsync.model.errors import refusal


def part(group: Any, name: str, file: Path) -> Any:
    """Return an array that the format requires."""
    if (dataset := group.get(name)) is None:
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


def facts(table: Any, file: Path) -> dict[str, Array]:
    """Return the columns that can be coordinates. Lists of text are joined with commas."""
    found: dict[str, Array] = {}
    for name in map(text, table.attrs.get("colnames", ())):
        dataset = table.get(name)
        if dataset is None or dataset.dtype.names or f"{name}_index_index" in table:
            continue
        if f"{name}_index" in table:
            found |= _from_lists(table, name, file)
        elif dataset.ndim == 1:
            found[name] = _plain(column(table, name, file), dataset)
        elif dataset.ndim == 2 and dataset.shape[1] <= 4:
            values = column(table, name, file).T
            found |= {f"{name}_{i}": _plain(each, dataset) for i, each in enumerate(values)}
    return found


def _from_lists(table: Any, name: str, file: Path) -> dict[str, Array]:
    dataset = table[name]
    single = len(dataset) == len(table["id"])
    if dataset.ndim != 1 or name == "spike_times" or not (single or dataset.dtype.kind in "OS"):
        return {}
    values, edges = ragged(table, name, file)
    values = _plain(values, dataset)
    if (np.diff(edges) == 1).all():
        return {name: values}
    if values.dtype != object:
        return {}
    return {name: np.array([",".join(row) for row in np.split(values, edges[1:-1])], object)}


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


def referenced(region: Any, rows: Array, file: Path) -> dict[str, Array]:
    """Return ``id`` and the facts of the rows that a region picks from another table."""
    table = region.file[region.attrs["table"]]
    found = {"id": column(table, "id", file)} | facts(table, file)
    if ((rows < 0) | (rows >= len(found["id"]))).any():
        expected = f"{region.name} to pick among {len(found['id'])} rows"
        raise refusal(expected, f"rows {rows.min()} to {rows.max()} in {file}", COPY_AGAIN)
    return {name: values[rows] for name, values in found.items()}
