"""FieldTrip's structures of trials."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import from_array
from xsync.io.files import File
from xsync.io.hdf5 import require_stored
from xsync.io.matlab.read_mat import fitted_array, grid_of
from xsync.io.matlab.workspace import Node, workspace
from xsync.io.pieces import Piece, assemble
from xsync.io.signals import rows_of
from xsync.model.errors import listing, refusal, warn

_FIELDS = ("trial", "time", "label")
_CHECK = "Check the structure with ft_checkdata."


def read_fieldtrip(path: File, var: str | None = None) -> xr.Dataset:
    """Open FieldTrip's raw data, or time-locked data with its trials kept; lazily in version 7.3.

    Trials that start or end at different times are padded with NaN.

    Parameters
    ----------
    path
        A ``.mat`` file.
    var
        The name of the structure; by default the only one with trials, times and labels.

    Returns
    -------
    A Dataset with ``signal(trial, time, channel)``. Trials have ``trialinfo`` (or ``trialinfo_1``,
    ``trialinfo_2``, ... for several columns), ``first_sample`` and ``last_sample``; channels have
    ``channel_type`` and ``channel_unit``, as far as the structure holds them.

    Examples
    --------
    >>> from scipy.io import savemat
    >>> data = {"trial": np.ones((5, 2, 50)), "time": np.arange(50) / 100, "label": ["Cz", "Pz"]}
    >>> savemat(folder / "erp.mat", {"data": data | {"dimord": "rpt_chan_time"}})
    >>> dict(xsync.read_fieldtrip(folder / "erp.mat").sizes)
    {'trial': 5, 'time': 50, 'channel': 2}
    """
    with workspace(path) as root:
        node = _structure(root) if var is None else root.at(var)
        trial, time, label = (node.at(name) for name in _FIELDS)
        fields, labels = node.fields(), label.labels()
        if trial.kind == "cell":
            values, rate, start = _raw(trial, time, len(labels))
        else:
            values, rate, start = _time_locked(node, len(labels))
        rate = _stated_rate(fields.get("fsample"), rate)
        trials, sites = _trial_facts(fields, len(values)), _channel_facts(fields, labels)
    units = set(sites.get("channel_unit", ["unknown"]))
    return from_array(
        values,
        sampling_rate=rate,
        start=start,
        trials=trials,
        coords={"channel": labels} | {name: ("channel", facts) for name, facts in sites.items()},
        units=units.pop() if len(units) == 1 and "unknown" not in units else None,
    )


def structures(root: Node) -> list[Node]:
    """Return the variables that have FieldTrip's fields; ``save -struct`` leaves them on top."""
    return [node for node in (root, *root.fields().values()) if set(_FIELDS) <= set(node.fields())]


def _structure(root: Node) -> Node:
    found = structures(root)
    if len(found) != 1:
        received = f"{listing([node.name for node in found] or root.fields())} in {root.file}"
        fix = "Name one with var=." if found else "For a plain array, call read_mat."
        raise refusal(f"one structure with fields {listing(_FIELDS)}", received, fix)
    return found[0]


def _raw(trial: Node, time: Node, n_channels: int) -> tuple[Any, float, float]:
    cells, clocks = trial.cells(), time.cells()
    if not cells or len(cells) != len(clocks):
        raise refusal(f"a time axis for each of {len(cells)} trials", str(time), _CHECK)
    times = [clock.numbers().ravel() for clock in clocks]
    for cell, own in zip(cells, times, strict=True):
        cell.require("numbers")
        if cell.shape != (n_channels, len(own)) or not len(own):
            raise refusal(f"{n_channels} channels × {len(own)} times", str(cell), _CHECK)
    longest = int(np.argmax([len(own) for own in times]))
    rate, origin = grid_of(times[longest], "s", clocks[longest])
    firsts = [_first_sample(own - origin, rate, c) for own, c in zip(times, clocks, strict=True)]
    pieces, dtypes = zip(*(_piece(cell) for cell in cells), strict=True)
    earliest = min(firsts)
    size = max(first + len(own) for first, own in zip(firsts, times, strict=True)) - earliest
    if size * len(cells) > 20 * sum(map(len, times)) or (
        len(cells) > 1 and size >= sum(map(len, times))
    ):
        received = f"{len(cells)} trials spread over {size / rate:g} s in {time}"
        raise refusal("trials on one time axis", received, "Realign them with ft_redefinetrial.")
    trials = [
        [Piece(read, len(own), 0, first - earliest)]
        for read, own, first in zip(pieces, times, firsts, strict=True)
    ]
    files = [trial.file] if all(cell.rows for cell in cells) else []
    values = assemble(trials, (size, n_channels), np.result_type(*set(dtypes)), files)
    return values, rate, origin + earliest / rate


def _piece(cell: Node) -> tuple[Any, Any]:
    if cell.rows is None:
        values = cell.numbers()
        return rows_of(values.T), values.dtype
    require_stored(cell.source, cell.file, every_chunk=False)
    return cell.rows, cell.source.dtype


def _first_sample(times: Array, rate: float, clock: Node) -> int:
    offsets = times * rate - np.arange(len(times))
    if not (np.abs(offsets - np.round(offsets[0])) < 0.1).all():
        expected = f"every trial's samples on one grid at {rate:g} Hz"
        raise refusal(expected, f"others in {clock}", "Give ft_resampledata one time axis for all.")
    return round(float(offsets[0]))


def _time_locked(node: Node, n_channels: int) -> tuple[Any, float, float]:
    order = node.at("dimord").labels()[0]
    if order not in ("rpt_chan_time", "subj_chan_time"):
        fix = "Run ft_timelockanalysis with cfg.keeptrials = 'yes'."
        raise refusal("dimord 'rpt_chan_time'", f"{order!r} in {node}", fix)
    values, times = fitted_array(node.at("trial"), 3), node.at("time").numbers().ravel()
    if values.shape[1:] != (n_channels, len(times)):
        expected = f"trials × {n_channels} channels × {len(times)} times"
        raise refusal(expected, str(node.at("trial")), _CHECK)
    return values.transpose(0, 2, 1), *grid_of(times, "s", node.at("time"))


def _stated_rate(stated: Node | None, rate: float) -> float:
    """Prefer ``fsample`` where it only adds digits; like FieldTrip, trust the times otherwise."""
    if stated is None or stated.kind != "numbers" or math.prod(stated.shape) != 1:
        return rate
    value = float(stated.numbers().item())
    return value if math.isclose(value, rate, rel_tol=1e-6) else rate


def _trial_facts(fields: Mapping[str, Node], size: int) -> dict[str, Array]:
    found: dict[str, Array] = {}
    for name in ("trialinfo", "sampleinfo"):
        if name not in fields or not math.prod(fields[name].shape):
            continue
        if fields[name].kind != "numbers":
            warn(f"Only numbers are read, so {fields[name]} is left out.")
            continue
        table = fields[name].numbers()
        table = table.T if table.shape == (1, size) else table
        if table.ndim != 2 or len(table) != size:
            raise refusal(f"a row for each of {size} trials", str(fields[name]), _CHECK)
        names: Sequence[str] = [f"{name}_{i + 1}" for i in range(table.shape[1])]
        names = {("trialinfo", 1): [name], ("sampleinfo", 2): ["first_sample", "last_sample"]}.get(
            (name, len(names)), names
        )
        for key, column in zip(names, table.T, strict=True):
            whole = np.isfinite(column).all() and (column == np.round(column)).all()
            found[key] = column.astype(np.int64) if whole else column
    return found


def _channel_facts(fields: Mapping[str, Node], labels: Array) -> dict[str, list[str]]:
    """Look each channel up in the header or the sensors, which may list others too."""
    found = {}
    for key, name, sources in (
        ("chantype", "channel_type", ("elec", "grad", "hdr")),
        # FieldTrip writes "V" into every definition of electrodes, also beside data in µV.
        ("chanunit", "channel_unit", ("grad", "hdr")),
    ):
        known: dict[str, str] = {}
        for source in (fields[part].fields() for part in sources if part in fields):
            if key in source and "label" in source:
                known |= zip(source["label"].labels(), source[key].labels(), strict=False)
        if known:
            found[name] = [str(known.get(label, "unknown")) for label in labels]
    return found
