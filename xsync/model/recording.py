"""A checked view of any xarray object that has the shape of a recording."""

import math
import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsync.model.errors import listing, refusal
from xsync.model.time import TimeAxis, time_axis

Data: TypeAlias = xr.Dataset | xr.DataArray
_PER_TIME = re.compile(r"hz|hertz|(/|\bper) *m?s(ec(ond)?)?\b|\bs(\^?-1|⁻¹)", re.I)


@dataclass(frozen=True)
class Recording:
    """One variable, ordered (trial, time, *sites), with its time grid."""

    array: xr.DataArray
    time: TimeAxis

    @property
    def site_dims(self) -> tuple[str, ...]:
        """Names of the dimensions that are neither trial nor time."""
        return tuple(str(dim) for dim in self.array.dims[2:])

    @property
    def site_shape(self) -> tuple[int, ...]:
        """Sizes of the site dimensions."""
        return self.array.shape[2:]

    @property
    def n_sites(self) -> int:
        """Number of sites."""
        return math.prod(self.site_shape)

    @property
    def n_trials(self) -> int:
        """Number of trials."""
        return self.array.shape[0]

    @property
    def is_spikes(self) -> bool:
        """Whether the names say that the values are spike counts."""
        return "unit" in self.array.dims or self.array.name == "spikes"

    @property
    def is_rate(self) -> bool:
        """Whether the units say that the values are no counts but rates, as those of a PSTH."""
        return bool(_PER_TIME.search(str(self.array.attrs.get("units", ""))))

    @property
    def precision(self) -> np.dtype[Any]:
        """The narrowest float that holds every value exactly."""
        return np.result_type(self.array.dtype, np.float32)


def as_recording(data: Data, var: str | None = None, *, sites: bool = True) -> Recording:
    """Check ``data`` and order its dimensions; ``sites`` demands a site dimension."""
    array = pick_variable(data, var, sites=sites)
    time = time_axis(array)
    if array.dtype.kind not in "biuf":
        raise refusal("real numbers", f"dtype {array.dtype}", "Convert them with .astype(float).")
    if sites and not _site_dims(array):
        expected = "a site dimension (unit, channel, pixel, or y and x) beside trial and time"
        fix = "Select sites with a list, as in .sel(channel=[a, b]), to keep the dimension."
        raise refusal(expected, f"dimensions {listing(array.dims)}", fix)
    if 0 in array.shape:
        raise refusal("some data", f"sizes {dict(array.sizes)}", "Check the selection.")
    if "trial" not in array.dims:
        for name in {"trials", "epoch", "epochs"}.intersection(array.dims):
            fix = f"It would count as sites; use data.rename({name}='trial')."
            raise refusal("trials along a dimension named 'trial'", f"{name!r}", fix)
        array = array.expand_dims("trial")
    return Recording(with_labels_loaded(array).transpose("trial", "time", ...), time)


def with_labels_loaded(array: xr.DataArray, source: Data | None = None) -> xr.DataArray:
    """Read, in this thread, the coordinates that ``.chunk`` or a store left lazy.

    A coordinate that is computed from the samples themselves stays lazy. They are those of
    ``source``, if the array was taken from one.
    """
    source = array if source is None else source
    variables = source.data_vars.values() if isinstance(source, xr.Dataset) else [source]
    graphs = (variable.variable.__dask_graph__() for variable in variables)
    samples = {layer for graph in graphs for layer in getattr(graph, "layers", ())}
    labels = {
        name: coordinate.variable.compute(scheduler="synchronous")
        for name, coordinate in array.coords.items()
        if coordinate.chunks is not None and samples.isdisjoint(coordinate.data.dask.layers)
    }
    return array.assign_coords(labels) if labels else array


def pick_variable(data: Data, var: str | None, *, sites: bool = True) -> xr.DataArray:
    """Return the variable named ``var``, or the only one that fits."""
    if isinstance(data, xr.DataArray):
        if var is not None and var != data.name:
            fix = "Leave var= out; it picks a variable of a Dataset."
            raise refusal(f"var={var!r}", f"a DataArray named {data.name!r}", fix)
        return data
    if not isinstance(data, xr.Dataset):
        fix = "Label the array first with xsync.from_array."
        raise refusal("an xarray Dataset or DataArray", type(data).__name__, fix)
    if var is not None:
        if var not in data.data_vars:
            raise refusal(f"var among {listing(data.data_vars)}", repr(var), "Pick one of these.")
        return data[var]
    timed = [v for v in data.data_vars.values() if "time" in v.dims and v.dtype.kind in "biuf"]
    fitting = [v for v in timed if _site_dims(v) or not sites] or timed
    if not fitting:
        fix = "Name the time dimension so, as in data.rename(t='time')."
        received = f"variables {listing(data.data_vars)} over {listing(data.dims)}"
        raise refusal("a numeric variable with a 'time' dimension", received, fix)
    if len(fitting) > 1:
        names = [variable.name for variable in fitting]
        fix = f"Name one, as in var={names[0]!r}."
        raise refusal("one variable that fits this analysis", listing(names), fix)
    return fitting[0]


def _site_dims(array: xr.DataArray) -> set[Any]:
    return set(array.dims) - {"trial", "time"}
