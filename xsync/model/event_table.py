"""The table of events that a continuous recording carries as coordinates."""

from typing import Any

import xarray as xr

EVENT, ONSET, DURATION, LABEL = "event", "event_onset", "event_duration", "event_label"


def has_events(data: Any) -> bool:
    """Whether an object carries the table."""
    coords: Any = data.coords if isinstance(data, xr.Dataset | xr.DataArray) else {}
    return all(name in coords and coords[name].dims == (EVENT,) for name in (ONSET, LABEL))


def trial_facts(onsets: Any) -> dict[str, xr.Variable]:
    """Return what onsets that were picked from the table say about their trials."""
    if not has_events(onsets):
        return {}
    names = {LABEL: "condition", DURATION: DURATION}
    return {
        new: xr.Variable("trial", onsets[old].values, onsets[old].attrs)
        for old, new in names.items()
        if old in onsets.coords
    }
