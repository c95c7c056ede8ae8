"""Units and time series from Neurodata Without Borders files."""

import posixpath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import with_facts
from xsync.io.cuts import Cuts
from xsync.io.files import COPY_AGAIN, File, existing
from xsync.io.hdf5 import Rows, opened, text
from xsync.io.nwb.tables import column, facts, part, ragged, referenced
from xsync.io.signals import Sampling, Signal, cut_signal
from xsync.io.spikes.gaps import outside
from xsync.io.spikes.trains import Trains, bin_trains
from xsync.model.errors import listing, positive, refusal
from xsync.model.tables import Table
from xsync.model.time import TimeAxis

_IMAGES = ("TwoPhotonSeries", "OnePhotonSeries", "ImageSeries")
_NEURAL = ("Units", "ElectricalSeries", "RoiResponseSeries", *_IMAGES)
_NO_SIGNALS = ("SpikeEventSeries", "DecompositionSeries")
_ALWAYS = np.array([[-np.inf, np.inf]])


def read_nwb(
    path: File,
    series: str | None = None,
    *,
    epoch: tuple[float, float] | None = None,
    bin_size: float | None = None,
    align: str = "start_time",
    trials: str | bool | Table = True,
    onsets: Any = None,
    lazy: bool = False,
) -> xr.Dataset:
    """Open the units or a time series of an NWB file, cut by its trials table.

    A series is read lazily as data × conversion × channel_conversion + offset, and each onset moves
    to its nearest sample. NaN marks what lies outside a unit's observation intervals, inside the
    file's invalid times, in a pause of the time stamps, or in a trial that lacks ``align``.

    Parameters
    ----------
    path
        An NWB 2 file in HDF5.
    series
        ``"units"``, or the name or path of a series. It may be left out where the file holds one
        neural recording, or where ``bin_size`` asks for the units.
    epoch
        (start, stop) in seconds from each onset. By default each trial runs from its
        ``start_time`` to its ``stop_time``, and shorter ones are padded with NaN.
    bin_size
        Seconds, for units; by default 0.001.
    align
        The column of the trials table that is time zero.
    trials
        The name of another table of intervals, or False to keep the recording in one piece, as it
        is in a file without trials. With ``onsets``, a table with a row for each.
    onsets
        Seconds on the file's clock, to cut by in place of its trials.
    lazy
        Fill the bins of units chunk by chunk too.

    Returns
    -------
    A Dataset with ``spikes(trial, time, unit)``, ``signal(trial, time, channel)`` (or ``roi``), or
    ``frames(trial, time, x, y)``, whose axes NWB names in that order. The columns of the tables
    of trials, units and electrodes are coordinates.

    Examples
    --------
    >>> lfp = xsync.read_nwb("session.nwb", "LFP", align="go_time", epoch=(-1, 1))  # doctest: +SKIP
    """
    file = existing(path, "an NWB file")
    with opened(file, "nwb") as root:
        group = root[_pick(contents(root, file), series, bin_size, file)]
        cuts, valid = _cuts(root, trials, align, onsets, file), _valid_times(root, file)
        if "spike_times" in group:
            source: Trains | Signal = _trains(group, valid, file)
        elif bin_size is not None:
            received = f"the series {group.name}"
            raise refusal("units, with bin_size=", received, "Leave bin_size= out.")
        else:
            source, sites = _signal(group, valid, file)
    if isinstance(source, Trains):
        return bin_trains(source, cuts, epoch, 0.001 if bin_size is None else bin_size, lazy)
    data = cut_signal(source, cuts, epoch)
    return with_facts(data, next(iter(source.sites)), sites) if sites else data


def contents(root: Any, file: Path) -> dict[str, str]:
    """Return the path and type of each table of units and each time series."""
    version = text(root.attrs.get("nwb_version", ""))
    if not version.removeprefix("NWB-").startswith("2"):
        received = f"version {version}" if version else "HDF5 without nwb_version"
        raise refusal("an NWB 2 file", f"{received} in {file}", "Convert it with pynwb.")
    found = {}

    def note(name: str, node: Any) -> None:
        if hasattr(node, "keys") and not {"spike_times", "timestamps", "starting_time"}.isdisjoint(
            node
        ):
            kind = "Units" if "spike_times" in node else text(node.attrs.get("neurodata_type"))
            found[name] = kind

    root.visititems(note)
    return found


def _pick(found: dict[str, str], series: str | None, bin_size: float | None, file: Path) -> str:
    if series is not None:
        wanted = str(series).strip("/")
        names = [name for name in found if name == wanted]
        names = names or [name for name in found if f"/{name}".endswith(f"/{wanted}")]
        names = names or [name for name in found if f"/{wanted}/" in f"/{name}"]
    else:
        kinds = _NEURAL if bin_size is None else ("Units",)
        names = [name for name, kind in found.items() if kind in kinds]
        names = names or (list(found) if bin_size is None else [])
    if len(names) != 1:
        expected = "one recording" if series is None else f"one recording named {series!r}"
        fix = f"Name one, as in series={(names or [*found, 'units'])[0]!r}."
        raise refusal(expected, f"{listing(names or found)} in {file}", fix)
    return names[0]


def _cuts(root: Any, trials: Any, align: str, onsets: Any, file: Path) -> Cuts | None:
    if onsets is not None:
        return Cuts.of(onsets, None if isinstance(trials, bool) else trials)
    if not isinstance(trials, str | bool | None):
        raise refusal("onsets= beside a table of trials", "none", "Give them in seconds.")
    tables = root.get("intervals", {})
    table = tables.get("trials" if trials is True else trials) if trials else None
    if table is None or not len(part(table, "id", file)):
        if isinstance(trials, str) or align != "start_time":
            expected = f"a table {trials if isinstance(trials, str) else 'trials'!r} with rows"
            raise refusal(
                expected, f"intervals {listing(tables)} in {file}", "Pick one with trials=."
            )
        return None
    limits, columns = _periods(table, file), facts(table, file)
    times = [name for name, values in columns.items() if values.dtype.kind == "f"]
    if align not in times:
        raise refusal(f"align among {listing(times)} of {file}", repr(align), "Pick one of these.")
    if "trial" in columns:
        columns["trial_number"] = columns.pop("trial")
    seconds = columns[align].astype(float)
    known = {"onset": seconds} if "onset" not in columns else {}
    return Cuts(seconds, {"trial": column(table, "id", file)} | known | columns, limits)


def _periods(table: Any, file: Path) -> Array:
    ends = [column(table, name, file).astype(float) for name in ("start_time", "stop_time")]
    if (wrong := np.flatnonzero(ends[1] < ends[0])).size:
        received = f"the reverse in row {wrong[0]} of {table.name} in {file}"
        raise refusal("start_time before stop_time", received, "Mend that row.")
    return np.column_stack(ends)


def _valid_times(root: Any, file: Path) -> Array | None:
    table = root.get("intervals/invalid_times")
    return None if table is None else outside(_periods(table, file))


def _trains(table: Any, valid: Array | None, file: Path) -> Trains:
    times, edges = ragged(table, "spike_times", file)
    ids, columns = column(table, "id", file), facts(table, file)
    if not pd.Index(ids).is_unique:
        ids, columns = np.arange(len(ids)), columns | {"id": ids}
    if "electrodes" in columns:
        found = referenced(table["electrodes"], columns.pop("electrodes"), file)
        columns = {"electrode": found.pop("id")} | found | columns
    observed = None if valid is None else [valid] * len(ids)
    if "obs_intervals" in table:
        periods, bounds = ragged(table, "obs_intervals", file)
        # A unit that has spikes and lists no interval was observed, at times unknown.
        listed = zip(np.split(periods, bounds[1:-1]), np.diff(edges), strict=True)
        observed = [_both(own if len(own) or not n else _ALWAYS, valid) for own, n in listed]
    where = f"{table.name}/spike_times in {file}"
    return Trains(
        times,
        np.repeat(ids, np.diff(edges)),
        ids.tolist(),
        lambda at: f"{times[at]:g} s at position {at} of {where}",
        columns,
        observed,
    )


def _both(first: Array, second: Array | None) -> Array:
    return first if second is None else outside(np.r_[outside(first), outside(second)])


def _signal(group: Any, valid: Array | None, file: Path) -> tuple[Signal, dict[str, Array]]:
    if "external_file" in group:
        names = listing(map(text, group["external_file"][()]))
        fix = "Open those with their own reader, such as read_tiff."
        raise refusal(f"the frames of {group.name} in {file}", f"a link to {names}", fix)
    data, kind = part(group, "data", file), text(group.attrs.get("neurodata_type"))
    if data.dtype.kind not in "biuf" or not 1 <= data.ndim <= 4 or kind in _NO_SIGNALS:
        received = f"a {kind} of {data.dtype} and shape {data.shape} at {group.name} in {file}"
        raise refusal("a sampled signal", received, "Pick another with series=.")
    dims = ("x", "y", "z") if data.ndim > 2 else ("roi" if "rois" in group else "channel",)
    sites = dict(zip(dims, data.shape[1:] or (1,), strict=False))
    found = _site_facts(group, sites, file)
    gain, offset, dtype = _conversion(group, data, file)
    ids = found.pop("id") if "id" in found and pd.Index(found["id"]).is_unique else None
    signal = Signal(
        Rows(file, "nwb", posixpath.join(group.name, "data"), None, gain, offset),
        _sampling(group, len(data), file),
        sites,
        dtype,
        text(data.attrs.get("unit", "")),
        [file],
        valid,
        {} if ids is None else {dims[0]: ids},
    )
    return signal, found


def _conversion(group: Any, data: Any, file: Path) -> tuple[Any, float, Any]:
    gain = np.float64(data.attrs.get("conversion", 1.0))
    offset = float(data.attrs.get("offset", 0.0))
    if "channel_conversion" in group:
        each = part(group, "channel_conversion", file)[()]
        if each.shape != (data.shape[1:] or (1,)):
            received = f"{each.size} for shape {data.shape} in {group.name} of {file}"
            raise refusal("a channel_conversion for each channel", received, COPY_AGAIN)
        gain = gain * each.astype(float)
    if not np.isfinite(gain + offset).all() or not np.any(gain):
        received = f"{listing(np.ravel(gain), 4)} and {offset:g} in {group.name} of {file}"
        raise refusal("a usable conversion and offset", received, "Mend these attributes.")
    if np.all(gain == 1) and not offset:
        return None, 0.0, data.dtype
    # On top of an offset, float32 would lose a faint signal.
    return gain, offset, np.result_type(data.dtype, np.float64 if offset else np.float32)


def _site_facts(group: Any, sites: dict[str, int], file: Path) -> dict[str, Array]:
    name = next((name for name in ("electrodes", "rois") if name in group), None)
    if name is None:
        return {}
    rows = part(group, name, file)[()]
    if [len(rows)] != list(sites.values()):
        expected = f"data of shape (time, {len(rows)}), one column for each of the {name}"
        received = f"shape {group['data'].shape} in {group.name} of {file}"
        raise refusal(expected, received, "Write it with time as its first axis.")
    return referenced(group[name], rows, file)


def _sampling(group: Any, size: int, file: Path) -> Sampling:
    where = f"{group.name} in {file}"
    if "starting_time" in group:
        start = group["starting_time"]
        rate = positive(f"the rate of {where}", float(start.attrs.get("rate", np.nan)), "hertz")
        return Sampling(TimeAxis(float(start[()]), rate, size), where)
    stamps = part(group, "timestamps", file)
    if stamps.shape != (size,):
        received = f"{stamps.size:,} for {size:,} samples of {where}"
        raise refusal("a time stamp for each sample", received, COPY_AGAIN)
    return Sampling.of(stamps[()], f"the timestamps of {where}")
