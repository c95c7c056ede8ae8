"""A result as a table with one row for each value, for R or a spreadsheet."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.memory.budget import parts
from xsync.io.arrays import free_names
from xsync.io.stores.place import Place
from xsync.model.errors import refusal
from xsync.model.memory_limit import require_memory
from xsync.model.pairs.pair_index import is_pair_label
from xsync.model.pairs.pair_sites import stems, with_sites
from xsync.model.recording import Data
from xsync.progress import counted

_MOST_ROWS, _ROWS_AT_ONCE = 10**9, 2**16
_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    "|nov(ember)?|dec(ember)?"
)
# What a spreadsheet runs as a formula, or turns into a number, a date or a truth value, whether it
# is quoted or not. Text that begins with the mark itself is marked too, so that none is ambiguous.
_CONVERTED = re.compile(
    rf"\s*[-=+@'].*|[\t\r].*|\s*(true|false)\s*|(?=.*\d)[\d\s.,:/()%$€£+-]+(e[-+]?\d+|[ap]m)?\s*"
    rf"|(?=.*\d)[\d\s.,/-]*({_MONTH})[\d\s.,/-]*|[\d-]+T[\d:.]+",
    re.IGNORECASE | re.DOTALL,
)


def write_table(data: Data, place: Place, separator: str) -> None:
    """Write the labels of each value, then the value; a Dataset's variables stand side by side."""
    if isinstance(data, xr.DataArray):
        name = "value" if data.name is None else data.name
        data = data.to_dataset(
            name=next(iter(free_names({name: 0}, {*data.coords, *data.dims}, "result")))
        )
    dims = list(dict.fromkeys([*(d for v in data.values() for d in v.dims), *data.dims]))
    shape = [data.sizes[dim] for dim in dims]
    fix = "Select or average first, or save it as NAME.zarr."
    if (n_rows := math.prod(shape)) > _MOST_ROWS:
        raise refusal(f"at most {_MOST_ROWS:,} rows in a table", f"{n_rows:,}", fix)
    require_memory(2 * data.nbytes, "the values of a table", fix)
    columns = _columns(with_sites(data.compute()), dims)
    header = [_as_text(name) for name, _ in columns]
    text = [*header, *(x for _, c in columns if c.dtype == object for x in c.values.flat)]
    # Without a byte order mark, Excel reads the file in the system's own code page.
    encoding = "utf-8" if all(str(cell).isascii() for cell in text) else "utf-8-sig"
    with place.fs.open(place.path, "w", encoding=encoding, newline="") as file:
        file.write(separator.join(map(_quoted, header)) + "\n")
        for rows in counted(parts(n_rows, _ROWS_AT_ONCE)):
            at = np.unravel_index(np.arange(rows.start, rows.stop), shape or [1])
            cells = [
                np.broadcast_to(
                    _cells(c.values[tuple(at[dims.index(d)] for d in c.dims)]), len(at[0])
                )
                for _, c in columns
            ]
            file.writelines(separator.join(row) + "\n" for row in zip(*cells, strict=True))


def _columns(data: xr.Dataset, dims: list[Any]) -> list[tuple[str, xr.Variable]]:
    """Return the columns, with text as it will be written."""
    stacked = [dim for dim in dims if isinstance(data.indexes.get(dim), pd.MultiIndex)]
    # The columns of a pair's sites say all that its label does.
    if stems(data) and ("pair" not in data.coords or is_pair_label(data["pair"].variable)):
        stacked.append("pair")
    along = [(name, c.dims) for name, c in data.coords.items() if name not in dims]
    names = [n for dim in dims for n in (dim, *(name for name, own in along if own == (dim,)))]
    columns = []
    for name in dict.fromkeys([*names, *data.coords, *data.data_vars]):
        variable = data[name].variable
        if name in stacked:
            continue
        if variable.dtype.kind == "c":
            columns += [(f"{name}_real", variable.real), (f"{name}_imag", variable.imag)]
        elif isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "biuf":
            columns.append((str(name), variable))
        else:
            flat = pd.Series(variable.data if variable.ndim == 1 else variable.values.ravel())
            cells = np.array([_cell(value) for value in flat], object).reshape(variable.shape)
            columns.append((str(name), xr.Variable(variable.dims, cells)))
    return columns


def _cells(values: Any) -> Any:
    values = np.asarray(values)
    if values.dtype.kind == "b":
        return np.where(values, "TRUE", "FALSE")
    return (
        np.where(np.isnan(values), "", values.astype(str))
        if values.dtype.kind == "f"
        else values.astype(str)
    )


def _cell(value: Any) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if pd.isna(value) is True:
        return ""
    if isinstance(value, pd.Timestamp):
        return value.isoformat()
    if isinstance(value, pd.Timedelta):
        return str(value / pd.Timedelta(1, "s"))
    if isinstance(value, int | float | np.number | np.bool_):
        return str(_cells(value))
    return _quoted(_as_text(str(value)))


def _as_text(label: str) -> str:
    return f"'{label}" if _CONVERTED.fullmatch(label) else label


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
