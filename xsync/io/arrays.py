"""Labelling a plain array as a recording."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.memory.tiles import is_lazy
from xsync.io.pixels import PixelSize, with_pixel_size
from xsync.model.errors import listing, number, positive, refusal
from xsync.model.tables import Table, table_coordinates
from xsync.model.time import TimeAxis

_USUAL_DIMS = {3: ("trial", "time", "channel"), 4: ("trial", "time", "y", "x")}


def from_array(
    array: Any,
    dims: Sequence[str] | None = None,
    *,
    sampling_rate: float,
    start: float = 0.0,
    trials: Table = None,
    coords: Mapping[str, Any] | None = None,
    name: str = "signal",
    units: str | None = None,
    pixel_size: PixelSize = None,
) -> xr.Dataset:
    """Label a NumPy or Dask array as a recording, without copying it.

    Parameters
    ----------
    array
        The samples. Masked values become NaN, which means not recorded.
    dims
        A name for each axis: ``"time"``, usually ``"trial"``, and the sites. By default
        (trial, time, channel) for three axes and (trial, time, y, x) for four.
    sampling_rate
        Hertz.
    start
        Time of the first sample in seconds.
    trials
        A table with a row for each trial. Its columns become coordinates.
    coords
        Further coordinates as xarray takes them, such as
        ``{"channel": names, "area": ("channel", areas)}``.
    name, units
        Of the variable.
    pixel_size
        Of a movie, in millimetres: one number, or (y, x). ``y`` and ``x`` then hold millimetres
        from the first pixel; without it they count pixels.

    Returns
    -------
    A Dataset with one variable.

    Examples
    --------
    >>> lfp = xsync.from_array(
    ...     np.zeros((2, 500, 3)), sampling_rate=1000, trials={"condition": ["a", "b"]}
    ... )
    >>> dict(lfp.sizes), float(lfp.time[160])
    ({'trial': 2, 'time': 500, 'channel': 3}, 0.16)
    """
    if isinstance(array, np.ma.MaskedArray):
        array = np.ma.filled(array.astype(np.result_type(array.dtype, np.float32)), np.nan)
    array = array.data if isinstance(array, xr.DataArray) else array
    array = array if is_lazy(array) else np.asarray(array)
    if array.dtype.kind not in "biuf":
        raise refusal("real numbers", f"dtype {array.dtype}", "Convert them with .astype(float).")
    dims = (dims,) if isinstance(dims, str) else dims
    names = tuple(_USUAL_DIMS.get(array.ndim, ()) if dims is None else dims)
    if len(set(names)) != array.ndim or len(names) != array.ndim or "time" not in names:
        expected = f"a distinct name for each axis of shape {array.shape}, one of them 'time'"
        raise refusal(expected, listing(names), "Write, for example, dims=('time', 'channel').")
    sizes = dict(zip(names, array.shape, strict=True))
    rate = positive("sampling_rate", sampling_rate, "hertz")
    time = TimeAxis(number("start", start, "seconds"), rate, sizes["time"])
    labels: dict[str, Any] = {
        dim: time.coordinate() if dim == "time" else np.arange(size) for dim, size in sizes.items()
    }
    labels |= table_coordinates(trials, "trial", sizes.get("trial", 0), (*names, name))
    data = xr.Dataset({name: (names, array, {"units": units} if units else {})}, labels)
    try:
        data = data.assign_coords(coords or {})
    except ValueError as error:
        fix = "Give each as labels of a dimension, or as (dimension, values)."
        raise refusal(f"coords that fit sizes {sizes}", f"others ({error})", fix) from error
    if pixel_size is not None and {"y", "x"} & set(coords or {}):
        raise refusal("pixel_size= or labels of y and x", "both", "Leave one of them out.")
    return with_pixel_size(with_plain_text(data), pixel_size)


def with_plain_text(data: xr.Dataset) -> xr.Dataset:
    """Hold text labels as Python strings, which every store keeps at any length."""
    text = {name: c.variable for name, c in data.coords.items() if c.dtype.kind in "UT"}
    return data.assign_coords(
        {name: (v.dims, v.values.astype(object), v.attrs) for name, v in text.items()}
    )


def free_names(columns: Mapping[Any, Any], taken: Collection[Any], dim: str) -> dict[str, Any]:
    """Rename a file's columns so that all can be coordinates: ``time`` becomes ``trial_time``."""
    found: dict[str, Any] = {}
    for key, column in columns.items():
        name = str(key).replace("/", "_")
        while name in taken or name in found:
            name = f"{dim}_{name}"
        found[name] = column
    return found


def with_facts(data: xr.Dataset, dim: str, columns: Mapping[Any, Any]) -> xr.Dataset:
    """Add a file's columns as coordinates along ``dim``, beside whatever is there."""
    columns = free_names(columns, {*data.variables, *data.dims}, dim)
    return data.assign_coords(table_coordinates(columns, dim, data.sizes[dim], ()))
