"""Running a fit on every curve of a labelled array, and labelling what comes back."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import Budget, serial
from xsync.engine.memory.tiles import in_memory, is_lazy, lazy_view, regular, tiled
from xsync.model.errors import listing, refusal
from xsync.model.recording import Data, with_labels_loaded
from xsync.model.results import REVERSAL, derived_reversal, flat_attributes, labelled

Values = Mapping[str, Array]


@dataclass(frozen=True)
class Output:
    """One variable of a result; ``along`` names the dimension of a curve."""

    long_name: str
    units: str | None = "1"
    along: str | None = None
    dtype: type = float


def one_variable(data: Data, var: str | None, dim: str | None = None) -> xr.DataArray:
    """Return the numeric variable named ``var``, or the only one that has ``dim``."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        fix = "Label the values first: xr.DataArray(values, dims=..., coords=...)."
        raise refusal("an xarray Dataset or DataArray", type(data).__name__, fix)
    if isinstance(data, xr.Dataset):
        fitting = [name for name, v in data.items() if dim in (*v.coords, *v.dims)] or list(data)
        if var not in data.data_vars and (var is not None or len(fitting) != 1):
            expected = f"var= to name one of {listing(fitting)}"
            raise refusal(expected, repr(var), "Pick one of these.")
        data = data[var or fitting[0]]
    elif var is not None and var != data.name:
        fix = "Leave var= out; it picks a variable of a Dataset."
        raise refusal(f"var={var!r}", f"a DataArray named {data.name!r}", fix)
    if data.dtype.kind not in "biuf":
        raise refusal("real numbers", f"dtype {data.dtype}", "Convert them with .astype(float).")
    if 0 in data.shape:
        raise refusal("some data", f"sizes {dict(data.sizes)}", "Check the selection.")
    return with_labels_loaded(data)


def each_curve(
    function: Callable[..., Values],
    arrays: Sequence[xr.DataArray],
    core: Sequence[Hashable],
    outputs: Mapping[str, Output],
    attrs: Mapping[str, Any],
    labels: Mapping[str, xr.Variable] | None = None,
    batch: int | None = 128,
) -> xr.Dataset:
    """Apply a function of float64 arrays (row, *core) to all rows, ``batch`` rows to a task.

    Later arrays broadcast against the first. ``labels`` are coordinates to add, among them those
    of an output's dimension that the input lacks. Without ``batch``, memory sets a task's size.
    """
    import dask.array as da

    first = arrays[0].transpose(*core, ...)
    rest = first.dims[len(core) :]
    sizes = {**first.sizes, **{d: n for v in (labels or {}).values() for d, n in v.sizes.items()}}
    widths = {name: sizes[o.along] if o.along else 1 for name, o in outputs.items()}
    blocks = _blocks([array.variable for array in arrays], first.variable, len(core), batch)
    index = tuple(range(first.ndim))
    packed = da.blockwise(
        functools.partial(_task, function, len(core), widths),
        (*index[len(core) :], -1),
        *(item for block in blocks for item in (block, index)),
        new_axes={-1: sum(widths.values())},
        concatenate=True,
        meta=np.empty((0,) * (len(rest) + 1)),
        token="fit",
    )
    packed = regular(packed) if any(is_lazy(a.data) for a in arrays) else in_memory(packed)
    coords = {**plain_coordinates(first, core), **(labels or {})}
    mirror = {} if "pair" in core else {REVERSAL: derived_reversal(first)}
    variables, start = {}, 0
    for name, output in outputs.items():
        values = packed[..., start : start + widths[name]] if output.along else packed[..., start]
        dims = (*rest, output.along) if output.along else rest
        own = {"long_name": output.long_name, "units": output.units, **mirror}
        variables[name] = labelled(values.astype(output.dtype), dims, coords, name, own)
        start += widths[name]
    return as_dataset(variables, attrs)


def as_dataset(variables: Mapping[str, xr.DataArray], attrs: Mapping[str, Any]) -> xr.Dataset:
    """Gather variables; an inherited coordinate gives way to a variable of its name."""
    clean = {n: v.drop_vars(list(variables), errors="ignore") for n, v in variables.items()}
    return xr.Dataset(clean, attrs=flat_attributes(attrs))


def plain_coordinates(array: xr.DataArray, gone: Sequence[Hashable] = ()) -> dict[str, xr.Variable]:
    """Return the coordinates that do not lie along dimensions that are gone."""
    stacked = [dim for dim in array.dims if getattr(array.indexes.get(dim), "nlevels", 1) > 1]
    return {
        str(name): coordinate.variable
        for name, coordinate in (array.reset_index(stacked) if stacked else array).coords.items()
        if set(coordinate.dims).isdisjoint(gone)
    }


def _blocks(
    variables: list[xr.Variable], first: xr.Variable, n_core: int, batch: int | None
) -> list[Any]:
    budget = Budget.current(lazy=is_lazy(first.data))
    room = budget.block / (8 * np.prod(first.shape[:n_core], dtype=float))
    blocks: list[Any] = []
    for variable in variables:
        values = variable.set_dims(dict(first.sizes)).data  # type: ignore[no-untyped-call]
        if not is_lazy(values):
            whole = tuple((size,) for size in values.shape)
            values = lazy_view(np.asarray(values), whole)
        if blocks:
            blocks.append(values.rechunk(blocks[0].chunks))
        else:
            blocks.append(tiled(values, n_core, budget, min(room, batch or room)))
    return blocks


def _task(
    function: Callable[..., Values], n_core: int, widths: dict[str, int], *blocks: Array
) -> Array:
    core, rest = blocks[0].shape[:n_core], blocks[0].shape[n_core:]
    rows = [np.moveaxis(np.reshape(block, (*core, -1)), -1, 0) for block in blocks]
    with serial():
        values = function(*(np.array(row, float, order="C") for row in rows))
    columns = [np.reshape(values[name], (-1, width)) for name, width in widths.items()]
    return np.concatenate(columns, axis=1, dtype=float).reshape(*rest, -1)
