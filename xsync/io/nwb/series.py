"""The sampled signals of an NWB file."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xsync.engine.contract import Array
from xsync.io.files import COPY_AGAIN
from xsync.io.hdf5 import Rows, text
from xsync.io.nwb.contents import is_signal
from xsync.io.nwb.tables import part, referenced
from xsync.io.signals import Sampling, Signal
from xsync.model.errors import listing, positive, refusal
from xsync.model.time import TimeAxis


def signal_of(group: Any, valid: Array | None, file: Path) -> tuple[Signal, dict[str, Array]]:
    """Return a series, and the facts of its electrodes or regions."""
    if "external_file" in group:
        names = listing(map(text, group["external_file"][()]))
        fix = "Open those with their own reader, such as read_tiff."
        raise refusal(f"the frames of {group.name} in {file}", f"a link to {names}", fix)
    data, kind = part(group, "data", file), text(group.attrs.get("neurodata_type"))
    if not is_signal(kind, data):
        received = f"a {kind} of {data.dtype} and shape {data.shape} at {group.name} in {file}"
        raise refusal("a sampled signal", received, "Pick another with series=.")
    dims = ("x", "y", "z") if data.ndim > 2 else ("roi" if "rois" in group else "channel",)
    sites = dict(zip(dims, data.shape[1:] or (1,), strict=False))
    found = _site_facts(group, sites, file)
    gain, offset, dtype = _conversion(group, data, file)
    ids = found.pop("id") if "id" in found and pd.Index(found["id"]).is_unique else None
    # The samples may be linked from another file.
    holder = Path(data.file.filename).absolute()
    signal = Signal(
        Rows(holder, "nwb", data.name, None, gain, offset),
        _sampling(group, len(data), file),
        sites,
        dtype,
        text(data.attrs.get("unit", "")),
        [holder],
        valid,
        {} if ids is None else {dims[0]: ids},
    )
    return signal, found


def _conversion(group: Any, data: Any, file: Path) -> tuple[Any, float, Any]:
    gain = np.float64(np.ravel(data.attrs.get("conversion", 1.0)).item())
    offset = float(np.ravel(data.attrs.get("offset", 0.0)).item())
    if "channel_conversion" in group:
        each = part(group, "channel_conversion", file)[()]
        if each.shape != (data.shape[1:2] or (1,)):
            received = f"{each.size} for shape {data.shape} in {group.name} of {file}"
            raise refusal("a channel_conversion for each channel", received, COPY_AGAIN)
        gain = gain * each.astype(float).reshape(-1, *(1,) * (data.ndim - 2))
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
    start = group.get("starting_time")
    if start is not None and (start.attrs.get("rate", 0) > 0 or "timestamps" not in group):
        rate = positive(f"the rate of {where}", float(start.attrs.get("rate", np.nan)), "hertz")
        return Sampling(TimeAxis(float(start[()]), rate, size), where)
    stamps = part(group, "timestamps", file)
    if stamps.shape != (size,):
        received = f"{stamps.size:,} for {size:,} samples of {where}"
        raise refusal("a time stamp for each sample", received, COPY_AGAIN)
    return Sampling.of(stamps[()], f"the timestamps of {where}")
