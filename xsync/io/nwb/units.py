"""The sorted units of an NWB file."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xsync.engine.contract import Array
from xsync.io.nwb.positions import POSITIONS
from xsync.io.nwb.tables import column, facts, lists, ragged, shared
from xsync.io.nwb.trials import widened
from xsync.io.spikes.gaps import outside
from xsync.io.spikes.padding import unpadded
from xsync.io.spikes.trains import Trains

_ALWAYS = np.array([[-np.inf, np.inf]])
# A unit that lists more electrodes than this lists its shank, whose middle is not its place.
_BUNDLE = 8


def trains_of(table: Any, valid: Array | None, file: Path) -> Trains:
    """Return the spikes of a table of units, and when each unit was observed."""
    stored, edges = ragged(table, "spike_times", file)
    trains = unpadded(np.split(stored, edges[1:-1])) if len(edges) > 1 else []
    sizes = np.array([len(train) for train in trains], int)
    times = stored if sizes.sum() == len(stored) else np.concatenate(trains)
    ids, columns = column(table, "id", file), _unit_facts(table, file)
    if not pd.Index(ids).is_unique:
        ids, columns = np.arange(len(ids)), columns | {"id": ids}
    observed = None if valid is None else [valid] * len(ids)
    if "obs_intervals" in table:
        periods, bounds = lists(table, "obs_intervals", file)
        periods = widened(periods) if periods.size else periods
        # A unit that has spikes and lists no interval was observed, at times unknown.
        listed = zip(np.split(periods, bounds[1:-1]), sizes, strict=True)
        observed = [_both(own if len(own) or not n else _ALWAYS, valid) for own, n in listed]

    where = f"{table.name}/spike_times in {file}"

    def place(at: int) -> str:
        unit = np.searchsorted(np.cumsum(sizes), at, "right")
        position = at + edges[unit] - sizes[:unit].sum()
        return f"{times[at]:g} s at position {position} of {where}"

    return Trains(times, np.repeat(ids, sizes), ids.tolist(), place, columns, observed)


def _unit_facts(table: Any, file: Path) -> dict[str, Array]:
    if "table" not in getattr(table.get("electrodes"), "attrs", ()):
        return facts(table, file, ("obs_intervals",))
    few = np.diff(lists(table, "electrodes", file)[1]).max(initial=0) <= _BUNDLE
    found = shared(table, "electrodes", file, averaged=POSITIONS if few else ())
    electrode = {"electrode": found.pop("id")} if "id" in found else {}
    return electrode | found | facts(table, file, ("obs_intervals", "electrodes"))


def _both(first: Array, second: Array | None) -> Array:
    return first if second is None else outside(np.r_[outside(first), outside(second)])
