"""FieldTrip's structures of trials."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import from_array
from xsync.io.files import File
from xsync.io.hdf5 import require_stored
from xsync.io.matlab.read_mat import fitted_array, grid_of
from xsync.io.matlab.spike_cells import read_spike_structure
from xsync.io.matlab.workspace import Node, workspace
from xsync.io.pieces import Piece, assemble
from xsync.io.pixels import MILLIMETRES
from xsync.io.signals import rows_of
from xsync.model.errors import listing, refusal, warn
from xsync.progress import with_progress

_FIELDS = ("trial", "time", "label")
_CHECK = "Check the structure with ft_checkdata."


@with_progress
def read_fieldtrip(
    path: File,
    var: str | None = None,
    *,
    realign: bool | None = None,
    bin_size: float | None = None,
    epoch: tuple[float, float] | None = None,
) -> xr.Dataset:
    """Open FieldTrip's raw data, time-locked data with its trials kept, or spikes in trials.

    Trials that start or end at different times are padded with NaN. Samples are read lazily in
    version 7.3.

    Parameters
    ----------
    path
        A ``.mat`` file.
    var
        The name of the structure, such as ``"data"`` or ``"subjects{2}"``; by default the only one
        with trials, times and labels.
    realign
        Whether time counts from each trial's first sample, whose own time becomes ``onset``. By
        default it does for segments: trials of one length that have no moment in common.
    bin_size, epoch
        Seconds, for a spike structure. By default the epoch holds every trial.

    Returns
    -------
    A Dataset with ``signal(trial, time, channel)``. Trials have ``trialinfo`` (or ``trialinfo_1``,
    ``trialinfo_2``, ... for several columns), ``first_sample`` and ``last_sample``; channels have
    ``channel_type`` and ``channel_unit``, and the positions ``x``, ``y`` and ``z``, as far as the
    structure holds them. A spike structure gives ``spikes(trial, time, unit)``.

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
        if "trialtime" in (fields := node.fields()):
            facts = _trial_facts(fields, math.prod(fields["trialtime"].shape) // 2)
            return read_spike_structure(node, epoch, bin_size, facts)
        _refuse_uncut_spikes([node])
        if bin_size is not None or epoch is not None:
            fix = "Leave them out, and select times with .sel."
            raise refusal("a spike structure with bin_size= and epoch=", f"samples in {node}", fix)
        trial, time, label = (node.at(name) for name in _FIELDS)
        labels = label.labels()
        if trial.kind == "cell":
            values, rate, start, onsets = _raw(trial, time, len(labels), realign)
        else:
            values, rate, start = _time_locked(node, len(labels))
            start, onsets = (
                (0.0, {"onset": np.full(len(values), start)}) if realign else (start, {})
            )
        rate = _stated_rate(fields.get("fsample"), rate)
        trials, sites = _trial_facts(fields, len(values)), _channel_facts(fields, labels)
        coords = {"channel": labels} | _positions(fields, labels)
    units = set(sites.get("channel_unit", ["unknown"]))
    return from_array(
        values,
        sampling_rate=rate,
        start=start,
        trials=trials | onsets,
        coords=coords | {name: ("channel", facts) for name, facts in sites.items()},
        units=units.pop() if len(units) == 1 and "unknown" not in units else None,
    )


def structures(root: Node) -> list[Node]:
    """Return the variables that have FieldTrip's fields; ``save -struct`` leaves them on top."""
    found = [node for node in (root, *root.fields().values()) if set(_FIELDS) <= set(node.fields())]
    return [element for node in found for element in node.elements()]


def _refuse_uncut_spikes(nodes: Iterable[Node]) -> None:
    for node in nodes:
        if "timestamp" in node.fields() and "trial" not in node.fields():
            fix = (
                f"Run ft_spike_maketrials, or give '{node.name}.timestamp' to read_mat with "
                "dims='unit' and time_unit='samples'."
            )
            raise refusal("spikes that are cut into trials", f"only time stamps in {node}", fix)


def _structure(root: Node) -> Node:
    found = structures(root)
    _refuse_uncut_spikes(() if found else root.fields().values())
    if len(found) != 1:
        received = f"{listing([node.name for node in found] or root.fields())} in {root.file}"
        fix = "Name one with var=." if found else "Name a nested one with var=, or call read_mat."
        raise refusal(f"one structure with fields {listing(_FIELDS)}", received, fix)
    return found[0]


def _raw(
    trial: Node, time: Node, n_channels: int, realign: bool | None
) -> tuple[Any, float, float, dict[str, Array]]:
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
    onsets = np.array([own[0] for own in times], float)
    if realign is None:
        apart = onsets.max() > min(own[-1] for own in times)
        realign = bool(apart) and len(set(map(len, times))) == 1
    if realign:
        times, origin = [own - own[0] for own in times], 0.0
    firsts = [_first_sample(own - origin, rate, c) for own, c in zip(times, clocks, strict=True)]
    pieces, dtypes = zip(*(_piece(cell) for cell in cells), strict=True)
    earliest = min(firsts)
    size = max(first + len(own) for first, own in zip(firsts, times, strict=True)) - earliest
    if size * len(cells) > 20 * sum(map(len, times)) or (
        len(cells) > 1 and size >= sum(map(len, times))
    ):
        received = f"{len(cells)} trials spread over {size / rate:g} s in {time}"
        fix = "Pass realign=True to start each at zero, or align them with ft_redefinetrial."
        raise refusal("trials on one time axis", received, fix)
    trials = [
        [Piece(read, len(own), 0, first - earliest)]
        for read, own, first in zip(pieces, times, firsts, strict=True)
    ]
    files = [trial.file] if all(cell.rows for cell in cells) else []
    values = assemble(trials, (size, n_channels), np.result_type(*set(dtypes)), files)
    return values, rate, origin + earliest / rate, {"onset": onsets} if realign else {}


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


def _positions(fields: Mapping[str, Node], labels: Array) -> dict[str, Any]:
    """Return ``x``, ``y`` and ``z`` of the channels that the sensors list, in millimetres."""
    found, units = np.full((len(labels), 3), np.nan), set()
    for sensors in (fields[name].fields() for name in ("elec", "grad") if name in fields):
        key = next((key for key in ("chanpos", "elecpos", "pnt") if key in sensors), "")
        names = sensors["label"].labels().tolist() if "label" in sensors else []
        if not key or sensors[key].shape != (len(names), 3):
            continue
        unit = str(sensors["unit"].labels()[0]) if "unit" in sensors else ""
        known = dict(zip(names, sensors[key].numbers() * MILLIMETRES.get(unit, 1), strict=True))
        for i in np.flatnonzero([label in known for label in labels]):
            found[i] = known[labels[i]]
            units.add(unit in MILLIMETRES)
    # Sensors with a unit and others without one are not in one space.
    if len(units) != 1:
        return {}
    attrs = {"units": "mm"} if units.pop() else {}
    return {name: ("channel", values, attrs) for name, values in zip("xyz", found.T, strict=True)}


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
