"""Finding the clocks and variables of a recording that a step applies to."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import listing, refusal
from xsync.model.recording import Data, Recording, as_recording
from xsync.model.results import flat_attributes, without_encoding
from xsync.model.time import per_second

Same = TypeVar("Same", xr.Dataset, xr.DataArray)


def clocks(data: Data) -> list[str]:
    """Return the time dimensions: ``time``, and those like ``lfp_time`` for other rates."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        fix = "Label the array first with xsync.from_array."
        raise refusal("an xarray Dataset or DataArray", type(data).__name__, fix)
    return [str(dim) for dim in data.dims if "time" in str(dim).split("_")]


def required_clocks(data: Data) -> list[str]:
    """Return the time dimensions, of which there must be one."""
    if not (found := clocks(data)):
        fix = "Name it so, as in data.rename(t='time')."
        raise refusal("a 'time' dimension", f"dimensions {listing(data.dims)}", fix)
    return found


def holds_spikes(array: xr.DataArray) -> bool:
    """Whether the names say that the values are spike counts."""
    return "unit" in array.dims or array.name == "spikes"


def arrays_of(data: Data) -> list[xr.DataArray]:
    """Return the numeric variables that run in time."""
    required_clocks(data)
    found = [data] if isinstance(data, xr.DataArray) else data.data_vars.values()
    return [array for array in found if clocks(array) and array.dtype.kind in "biuf"]


def pick_signal(data: Data, var: str | None, argument: str = "var") -> xr.DataArray:
    """Return the variable named ``var``, or else the only continuous signal."""
    arrays = arrays_of(data)
    names = [array.name for array in arrays]
    if var is not None:
        if var not in names:
            raise refusal(f"{argument} among {listing(names)}", repr(var), "Pick one of these.")
        return arrays[names.index(var)]
    signals = [array for array in arrays if not holds_spikes(array)] or arrays
    fitting = [array for array in signals if {"channel", "pixel", "y"} & set(array.dims)] or signals
    if len(fitting) != 1:
        names = [array.name for array in fitting]
        fix = f"Name one, as in {argument}={names[0]!r}." if names else "Use .astype(float)."
        raise refusal("one signal of real numbers over time", listing(names), fix)
    return fitting[0]


def on_own_clock(array: xr.DataArray, *, sites: bool = False) -> Recording:
    """Check a variable as a recording, whatever its time dimension is called."""
    clock = required_clocks(array)[0]
    if "time" not in array.dims:
        array = array.drop_vars("time", errors="ignore").rename({clock: "time"})
    return as_recording(array, sites=sites)


def variables_of(data: Data) -> dict[Hashable, xr.Variable]:
    """Return the data variables by name."""
    if isinstance(data, xr.DataArray):
        return {data.name: data.variable}
    return {name: array.variable for name, array in data.data_vars.items()}


def rebuilt(
    data: Same, variables: Mapping[Hashable, xr.Variable], coords: Mapping[Any, xr.Variable]
) -> Same:
    """Return an object like ``data`` from new variables and coordinates."""
    if isinstance(data, xr.DataArray):
        variable = variables[data.name]
        array = xr.DataArray(variable.data, coords, variable.dims, data.name, variable.attrs)
        return without_encoding(array)
    return without_encoding(xr.Dataset(variables, coords, data.attrs))


def in_seconds(name: str, times: Any) -> Array:
    """Return a row of times in seconds, from numbers, quantities or timedeltas."""
    values = np.atleast_1d(np.asarray(times.rescale("s") if hasattr(times, "rescale") else times))
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or values.dtype.kind not in "iufm" or not values.size:
        received = f"dtype {values.dtype} and shape {values.shape}"
        raise refusal(f"{name} to be a row of times", received, "Give one number for each trial.")
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "s"))
    unit = getattr(times, "attrs", {}).get("units") or "s"
    return np.asarray(values.astype(float) / per_second(unit))


def result_like(array: xr.DataArray, values: Any, attrs: Mapping[str, Any]) -> xr.Variable:
    """Label new values of a variable, without its encoding, which may pack them as integers."""
    return xr.Variable(array.dims, values, {**array.attrs, **flat_attributes(attrs)})


def with_variable(data: Same, name: Hashable, variable: xr.Variable) -> Same:
    """Return ``data`` with one variable replaced."""
    data = without_encoding(data)
    if isinstance(data, xr.DataArray):
        return xr.DataArray(variable.data, data.coords, variable.dims, name, variable.attrs)
    return data.assign({name: variable})


def edge_name(clock: str) -> str:
    """Return the name of the coordinate that marks the edges of a time dimension."""
    return clock.replace("time", "edge")


def with_edges(data: Same, clock: str, reach: int) -> Same:
    """Mark the samples within ``reach`` of an end, beside those that are marked already."""
    marks = np.zeros(data.sizes[clock], bool)
    marks[:reach] = marks[max(len(marks) - reach, 0) :] = True
    edge, name = xr.Variable(clock, marks), edge_name(clock)
    if name in data.coords and data[name].dtype == bool:
        # Zeros that are never written take no memory, which counts over hours at 30 kHz.
        if data[name].dims == (clock,) and not data[name].chunks:
            marks[np.flatnonzero(data[name].values)] = True
        else:
            edge = data[name].variable | edge
    edge.attrs = {"long_name": "reached by edge effects"}
    return data.assign_coords({name: edge})


def with_step(array: xr.DataArray, step: str) -> dict[str, str]:
    """Return the attribute that lists what was done to a signal, with one more step."""
    return {"preprocessing": "; ".join(filter(None, [array.attrs.get("preprocessing"), step]))}
