"""A table of facts about trials or sites, as coordinates."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsync.model.errors import refusal

Table: TypeAlias = pd.DataFrame | Mapping[str, Any] | xr.Dataset | None


def as_frame(table: Any, dim: str) -> Any:
    """Return a table as a DataFrame or a dict, with a named index among its columns."""
    if isinstance(table, xr.Dataset):
        table = table.to_dataframe()
    if isinstance(table, pd.Series) and table.name is not None:
        table = table.to_frame()
    if not isinstance(table, pd.DataFrame | Mapping):
        fix = f"Write {dim}s={{'condition': values}}."
        raise refusal(f"{dim}s= to be a DataFrame or a dict", type(table).__name__, fix)
    if isinstance(table, pd.DataFrame) and set(table.index.names) - {None, *table.columns}:
        table = table.reset_index()
    return table


def table_coordinates(
    table: Table, dim: str, size: int, taken: Sequence[str]
) -> dict[str, xr.Variable]:
    """Turn a table's columns into coordinates along ``dim``, in the order of its rows."""
    if table is None:
        return {}
    found = {}
    for key, column in as_frame(table, dim).items():
        name = str(key)
        if np.ndim(column) != 1 or len(column) != size:
            fix = f"Give one row for each {dim}, in the same order."
            raise refusal(f"{size} values in column {name!r}", f"shape {np.shape(column)}", fix)
        if name in found or (name in taken and name != dim):
            raise refusal("a column name that is not in use", repr(name), "Rename the column.")
        found[name] = xr.Variable(dim, _plain_column(pd.Series(column)))
    return found


def _plain_column(column: "pd.Series[Any]") -> Any:
    """Return a column as NumPy values of one type, with NaN for what is missing."""
    if isinstance(column.dtype, np.dtype) and column.dtype != object:
        return column.to_numpy()
    values = column.astype(object).where(column.notna(), np.nan).infer_objects()
    if isinstance(values.dtype, np.dtype) and values.dtype != object:
        return values.to_numpy()
    return values.where(values.isna(), values.map(str)).to_numpy(object)
