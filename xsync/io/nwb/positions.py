"""Where the electrodes and pixels of an NWB file lie."""

from typing import Any

import numpy as np
import xarray as xr

from xsync.io.hdf5 import text
from xsync.io.pixels import MILLIMETRES

POSITIONS = ("x", "y", "z", "rel_x", "rel_y", "rel_z")


def with_positions(data: xr.Dataset, dim: str) -> xr.Dataset:
    """Mark the electrodes' positions as micrometres, which NWB prescribes.

    Places on the probe stand in for unknown places in the brain, if all are in one group.
    """
    found = {
        name: data[name].variable
        for name in POSITIONS
        if name in data.coords and data[name].dims == (dim,) and data[name].dtype.kind in "iuf"
    }
    known = [name for name, values in found.items() if np.isfinite(values).any()]
    together = "group" in data.coords and len(set(data["group"].values.tolist())) == 1
    free = all(name in found or name not in data.coords for name in "xyz")
    if together and free and all(name.startswith("rel_") for name in known):
        found |= {name.removeprefix("rel_"): found[name] for name in known}
    return data.assign_coords({k: (dim, v.values, {"units": "um"}) for k, v in found.items()})


def stated_pixel_size(series: Any, shape: tuple[int, ...]) -> tuple[float, float] | None:
    """Return millimetres along (y, x), from the imaging plane's grid or the field of view."""
    spacing = series.get("imaging_plane/grid_spacing")
    if spacing is not None and spacing.size >= 2:
        unit = text(spacing.attrs.get("unit", "meters")).strip().lower()
        size = MILLIMETRES.get(unit, MILLIMETRES.get(unit.removesuffix("s"), np.nan))
        x, y = np.ravel(spacing)[:2] * np.float64(size)
    elif (field := series.get("field_of_view")) is not None and field.size >= 2:
        x, y = 1e3 * np.ravel(field)[:2].astype(float) / shape[:2]
    else:
        return None
    return float(y), float(x)
