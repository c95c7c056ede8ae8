"""Arrays in MATLAB files."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.io.arrays import from_array, with_plain_text
from xsync.io.files import File
from xsync.io.hdf5 import require_stored
from xsync.io.matlab.spike_cells import read_spike_cells
from xsync.io.matlab.workspace import Node, workspace
from xsync.io.pieces import Piece, assemble
from xsync.io.pixels import PixelSize
from xsync.io.stamps import rounded_grid
from xsync.io.tables.sheet import TableFile, is_table_file
from xsync.io.tables.trial_table import Clock, TrialTable, several
from xsync.model.errors import listing, refusal
from xsync.model.tables import Table
from xsync.model.time import per_second, time_axis
from xsync.progress import with_progress


@with_progress
def read_mat(
    path: File,
    var: str | Sequence[str] | None = None,
    *,
    dims: Sequence[str],
    sampling_rate: float | str | None = None,
    start: float | None = None,
    time: str | None = None,
    time_unit: str | None = None,
    trials: TableFile | Table = None,
    coords: Mapping[str, Any] | None = None,
    units: str | None = None,
    pixel_size: PixelSize = None,
    bin_size: float | None = None,
    epoch: tuple[float, float] | None = None,
) -> xr.Dataset:
    """Open an array in a MATLAB file of version 5 to 7.3; lazily in version 7.3.

    Parameters
    ----------
    path
        A ``.mat`` file.
    var
        A name as in MATLAB, such as ``"session.lfp"``, ``"eeg{2}"`` or ``"dat(3).lfp"``; by default
        the only matrix. A list of names gives a ``channel`` for each. The cells of a cell array,
        or a field of a struct array such as ``"dat.lfp"``, lie along the first of ``dims``. Trials
        that are shorter than others are padded with NaN at their end.
    dims
        A name for each axis, in the order that MATLAB's ``size`` gives.
    sampling_rate
        Hertz, or the name of a variable that holds it.
    start
        Time of the first sample in seconds; by default zero.
    time, time_unit
        In place of these two, the name of a variable that holds each sample's time, and its unit.
    trials, coords
        As in `from_array`. In a dict, a text stands for the variable of that name, as in
        ``trials={"condition": "cond"}``.
    units
        Of the values.
    pixel_size
        As in `from_array`.
    bin_size, epoch
        Seconds. With ``bin_size`` the variable holds spike times in ``time_unit``, and ``dims``
        names the axes of its cells: ``"unit"``, ``"trial"`` or both. In a padded matrix,
        ``"time"`` is the axis along which spikes are listed. Times without ``"trial"`` are cut at
        the column ``onset`` of ``trials``, if given. By default the epoch ends at the last spike.

    Returns
    -------
    A Dataset over ``dims`` with ``spikes`` if they have ``unit``, ``frames`` if they have ``y``
    and ``x``, and else ``signal``.

    Notes
    -----
    An empty cell or field among the trials is NaN throughout. Spike times may also lie in cells of
    cells, and are always read at the call.

    Examples
    --------
    >>> from scipy.io import savemat
    >>> savemat(folder / "lfp.mat", {"lfp": np.zeros((4, 500, 30)), "fs": 1000})
    >>> dims = ("channel", "time", "trial")
    >>> dict(xsync.read_mat(folder / "lfp.mat", "lfp", dims=dims, sampling_rate="fs").sizes)
    {'channel': 4, 'time': 500, 'trial': 30}
    """
    names = [dims] if isinstance(dims, str) else list(dims)
    with workspace(path) as root:
        nodes = [_only_matrix(root)] if var is None else [root.at(name) for name in several(var)]
        if isinstance(trials, Mapping):
            trials = {str(key): _looked_up(root, value) for key, value in trials.items()}
        coords = {key: _looked_up(root, value) for key, value in (coords or {}).items()}
        if bin_size is not None:
            unused = {"start": start, "time": time, "units": units, "pixel_size": pixel_size}
            if nodes[1:] or any(value is not None for value in unused.values()):
                expected = f"one variable of spike times, without {listing(unused)}"
                raise refusal(expected, "more", "These describe samples; leave them out.")
            clock = Clock(time_unit, _rate(root, sampling_rate))
            table = None if trials is None else TrialTable.of(trials)
            data = read_spike_cells(nodes[0], names, clock, table, epoch, bin_size)
            return with_plain_text(data.assign_coords(coords))
        if epoch is not None:
            raise refusal("bin_size= with epoch=", "none", "For samples, select times with .sel.")
        if isinstance(var, str | None):
            timed = names[:1] == ["trial"] and "time" in names
            array = fitted_array(nodes[0], len(names), names.index("time") if timed else None)
        else:
            array = _stacked(nodes, len(names), axis=-1)
            names, coords = [*names, "channel"], {"channel": list(var), **coords}
        size = array.shape[names.index("time")] if "time" in names else None
        rate, first = _timing(root, sampling_rate, start, time, time_unit, size)
    facts: Any = TrialTable.of(trials).by_position() if is_table_file(trials) else trials
    name = "spikes" if "unit" in names else "frames" if {"y", "x"} <= set(names) else "signal"
    options = {"trials": facts, "coords": coords, "name": name, "units": units}
    return from_array(
        array, names, sampling_rate=rate, start=first, pixel_size=pixel_size, **options
    )


def _only_matrix(root: Node) -> Node:
    fields = root.fields()
    found = [n for n in fields.values() if n.kind == "numbers" and sum(s > 1 for s in n.shape) > 1]
    found = found or list(fields.values())
    if len(found) != 1:
        received = f"{listing(node.name for node in found)} in {root.file}"
        raise refusal("one matrix", received, "Name the variable.")
    return found[0]


def fitted_array(node: Node, ndim: int, time: int | None = None) -> Any:
    """Return the numbers of a variable or its cells with ``ndim`` axes, padded along ``time``."""
    if node.kind == "cell":
        if sum(size > 1 for size in node.shape) > 1:
            fix = f"Name one, as in '{node.name}{{:,1}}'. For spike times, give bin_size=."
            raise refusal("one row or column of cells", str(node), fix)
        cells = node.cells() or [node]
        if time is not None and len({cell.shape for cell in cells}) > 1:
            return _padded(cells, ndim - 1, time - 1)
        return _stacked(cells, ndim - 1, axis=0)
    if node.kind == "struct":
        fix = f"Name a field among {listing(node.fields())}, or try read_fieldtrip."
        raise refusal("numbers", str(node), fix)
    return _fitted(node, _values(node), ndim)


def _values(node: Node) -> Any:
    node.require("numbers")
    if node.rows is None:
        return node.numbers()
    require_stored(node.source, node.file, every_chunk=False)
    stored = node.shape[::-1]
    return assemble([[Piece(node.rows, stored[0])]], stored, node.source.dtype, [node.file])[0].T


def _fitted(node: Node, values: Any, ndim: int) -> Any:
    """Undo MATLAB's habits: it gives a vector two axes, and drops last axes of length one."""
    long = [size for size in values.shape if size != 1]
    if not values.size or (values.ndim > ndim and len(long) != ndim):
        fix = "Name each axis in dims=, in the order that MATLAB's size gives."
        raise refusal(f"a filled array with {ndim} axes", str(node), fix)
    return values.squeeze() if values.ndim > ndim else values[(..., *[None] * (ndim - values.ndim))]


def _stacked(nodes: Sequence[Node], ndim: int, axis: int) -> Any:
    for node in nodes:
        if node.shape != nodes[0].shape:
            raise _unlike(nodes[0], node)
    arrays = [_fitted(n, _values(n), ndim) if axis == 0 else fitted_array(n, ndim) for n in nodes]
    return np.stack(arrays, axis)


def _unlike(first: Node, other: Node) -> ValueError:
    expected = f"each array to have the shape {first.shape} of {first.name}"
    fix = (
        f"Read one at a time, as in var={other.name!r}. Only trials may differ, and only in "
        "length; for spike times, give bin_size=."
    )
    return refusal(expected, str(other), fix)


def _padded(cells: Sequence[Node], ndim: int, time: int) -> Any:
    """Stack trials of different lengths from their first samples. An empty one is all NaN."""
    some = [c for c in cells if math.prod(c.shape) > 1][:20] if ndim == 1 else []
    if some and all(map(_rises, some)):
        fix = "If they are spike times, give bin_size=."
        raise refusal("samples", f"rising lists of different lengths, such as {some[0]}", fix)
    held = {i: _fitted(c, _values(c), ndim) for i, c in enumerate(cells) if math.prod(c.shape)}
    if not held:
        raise refusal("some samples", f"only empty cells, such as {cells[0]}", "Name others.")
    held = {i: np.moveaxis(values, time, 0) for i, values in held.items()}
    first = min(held)
    for i, values in held.items():
        if values.shape[1:] != held[first].shape[1:]:
            raise _unlike(cells[first], cells[i])
    length, sites = max(map(len, held.values())), held[first].shape[1:]
    dtype = np.result_type(np.float32, *{values.dtype for values in held.values()})
    trials = []
    for i in range(len(cells)):
        values = held.get(i, np.empty((0, *sites))).astype(dtype)
        rest = np.broadcast_to(np.array(np.nan, dtype), (length - len(values), *sites))
        trials.append(np.concatenate([values, rest]))
    return np.moveaxis(np.stack(trials), 1, time + 1)


def _rises(node: Node) -> bool:
    values = node.numbers().ravel()
    return bool((values[1:] > values[:-1]).all())


def _rate(root: Node, rate: Any) -> Any:
    if not isinstance(rate, str):
        return rate
    node = root.at(rate)
    # A struct array may repeat the rate in each of its elements.
    values = set(node.labels()) if node.kind == "cell" or math.prod(node.shape) == 1 else ()
    if len(values) != 1 or any(math.prod(part.shape) != 1 for part in node.parts):
        raise refusal("one number as the rate", str(node), "For times, use time=.")
    return next(iter(values))


def _looked_up(root: Node, value: Any) -> Any:
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], str):
        return value[0], _looked_up(root, value[1])
    return (
        pd.Series(root.at(value).labels()).infer_objects().to_numpy()
        if isinstance(value, str)
        else value
    )


def _timing(
    root: Node, rate: Any, start: float | None, time: str | None, unit: str | None, size: int | None
) -> tuple[float, float]:
    if (rate is None) == (time is None) or (time is not None and start is not None):
        fix = f"Either may name a variable among {listing(root.fields())}."
        received = "neither" if rate is None and time is None else "some of both"
        raise refusal("sampling_rate= and start=, or time= and time_unit=", received, fix)
    if time is None:
        return _rate(root, rate), 0.0 if start is None else start
    node = root.at(time)
    if unit is None:
        raise refusal(f"the unit of {node}", "none", "Give time_unit='s' or 'ms'.")
    clocks = [cell.numbers().ravel() for cell in node.cells()] if node.kind == "cell" else []
    labels = max(clocks, key=len) if clocks else node.numbers().ravel()
    if not all(np.allclose(own, labels[: len(own)], rtol=1e-9, atol=1e-12) for own in clocks):
        fix = "Give sampling_rate= to count each trial from its first sample."
        raise refusal("the same times in every trial", f"others in {node}", fix)
    if size is not None and len(labels) != size:
        fix = "Check the order of dims=; it is that of MATLAB's size."
        raise refusal(f"a time for each of {size} samples", str(node), fix)
    return grid_of(labels, unit, node)


def grid_of(labels: Any, unit: str, node: Node) -> tuple[float, float]:
    """Return the rate and start of a variable's times, which must be evenly spaced."""
    try:
        axis = time_axis(xr.Dataset(coords={"time": ("time", labels, {"units": unit})}))
    except ValueError as error:
        if (rounded := rounded_grid(np.asarray(labels, float) / per_second(unit))) is None:
            raise ValueError(f"{node}: {error}") from None
        axis = rounded
    return axis.rate, axis.start
