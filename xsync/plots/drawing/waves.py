"""Travelling waves: one frame's phase with arrows, and all directions on a circle."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xsync.imaging.waves.grid import Grid
from xsync.imaging.waves.waves import waves
from xsync.model.errors import listing, refusal
from xsync.model.recording import Data, Recording, as_recording, pick_variable, with_labels_loaded
from xsync.model.sites import site_mask
from xsync.model.time import TimeAxis
from xsync.plots import labelling
from xsync.plots.scales import Ruler
from xsync.spectral.single_site.coefficients import phase as phase_of

_MOST_ARROWS = 14


def of_recording(data: Data, var: str | None, options: dict[str, Any]) -> tuple[xr.Dataset, Any]:
    """Return the waves, and the phases of the trial to show. Takes its own from ``options``."""
    transform, band, mask = (options.pop(name, None) for name in ("transform", "band", "mask"))
    if transform is None and band is None:
        raise refusal("band= for kind='waves'", "none", "Give the rhythm's (low, high) in hertz.")
    result, array = waves(data, transform, band=band, mask=mask, var=var), pick_variable(data, var)
    result = result.compute()
    if "trial" in array.dims:
        array = array.isel(trial=[_typical_frame(result)[1]["trial"]])
    phases = phase_of(array, transform, band=band)
    if mask is not None:
        recording = as_recording(data, var)
        inside = xr.DataArray(site_mask(recording, mask, "mask="), dims=recording.site_dims)
        phases = phases.where(inside).assign_attrs(phases.attrs)
    return result, phases


def _typical_frame(result: xr.Dataset) -> tuple[xr.DataArray, dict[Any, Any]]:
    """Return the directionality clear of the edges, and the position of its median."""
    score = result["directionality"].compute()
    if "edge" in score.coords and not score["edge"].all():
        score = score.where(~score["edge"].astype(bool))
    if score.isnull().all():
        raise refusal("a frame with a gradient of phase", "only NaN", "Select other frames.")
    nearest = np.nanargmin(abs(score.values - np.nanmedian(score.values)))
    return score, dict(zip(score.dims, np.unravel_index(nearest, score.shape), strict=True))


def phase_map(result: xr.Dataset, phases: Any) -> xr.DataArray:
    """Return the phases of the frame with the median directionality, clear of the edges."""
    if not isinstance(phases, xr.DataArray) or phases.attrs.get("units") != "rad":
        fix = "Pass data.sync.phase(band=...), or write data.sync.plot(kind='waves', band=...)."
        raise refusal("phases in background= for waves", "something else", fix)
    score, places = _typical_frame(result)
    frame = score.isel(places)
    for dim in {"trial", "band", "frequency", "time"}.intersection(phases.dims):
        if dim in frame.coords and dim in phases.indexes:
            found = np.flatnonzero(phases[dim].values == frame[dim].values)
        elif dim in places and score.sizes[dim] == phases.sizes[dim]:
            found = np.array([places[dim]])
        else:
            found = np.arange(phases.sizes[dim])
        if len(found) != 1:
            fix = f"Select the same {dim} in both."
            raise refusal(f"one {dim} in background= to match the waves", str(len(found)), fix)
        phases = phases.assign_coords({dim: phases[dim].variable}).isel({dim: found[0]})
    if phases.ndim > 2:
        raise refusal("phases over the sites", listing(phases.dims), "Select along the others.")
    return with_labels_loaded(phases).compute().assign_attrs(directionality=float(frame))


def draw_phase_map(ax: Axes, phases: xr.DataArray) -> Any:
    """Draw the phase, arrows in the local direction of travel, and rings at singularities."""
    from xsync.kernels.phase_gradients import local_flow

    labels = [name for name, c in phases.coords.items() if not c.ndim]
    still = phases.drop_vars(labels).expand_dims(["trial", "time"])
    grid, values = Grid.of(Recording(still, TimeAxis(0, 1, 1))), phases.values.ravel()
    local = np.empty((len(values), 3))
    local_flow(values, grid.beside, grid.reach, local)
    table = np.where(grid.sites[..., None] >= 0, np.c_[values, local][grid.sites], np.nan)
    phase, along_x, along_y, charge = np.moveaxis(table, -1, 0)
    x, y = (Ruler(centres, "").edges() for centres in (grid.x, grid.y))
    colours: dict[str, Any] = {"cmap": "twilight", "vmin": -np.pi, "vmax": np.pi}
    mesh = ax.pcolormesh(x, y, np.ma.masked_invalid(phase), gid="value", rasterized=True, **colours)
    # Each arrow is the mean over its own square, so that one noisy pixel does not set it.
    side = -(-max(phase.shape) // _MOST_ARROWS)
    flow = xr.DataArray(-along_x - 1j * along_y, {"y": grid.y, "x": grid.x}, ("y", "x"))
    squares = flow.fillna(0).coarsen(y=side, x=side, boundary="pad").sum()
    i, j = np.nonzero(squares.values)
    arrows = np.exp(1j * np.angle(squares.values[i, j])) * 0.75 * side * grid.pitch
    style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle"}
    style |= {"width": 0.009, "color": "white", "edgecolor": "black", "linewidth": 0.5}
    # A square may lie partly outside the mask, so its arrow stands amid the sites that count.
    places = (flow[dim].where(flow.notnull()).transpose("y", "x") for dim in "xy")
    blocks = (each.coarsen(y=side, x=side, boundary="pad").mean() for each in places)
    centres = [each.values[i, j] for each in blocks]
    ax.quiver(*centres, arrows.real, arrows.imag, gid="flow", **style)
    i, j = np.nonzero(abs(charge) > 0)
    ax.plot(x[j + 1], y[i + 1], "o", color="#F0E442", mec="black", ms=5, gid="singularities")
    units = "" if grid.units == "coordinate units" else f" ({labelling.plain(grid.units)})"
    ax.set(xlabel=f"x{units}", ylabel=f"y{units}", aspect="equal", facecolor="0.6")
    shown = phases.drop_vars([name for name in labels if name not in ("trial", "time")])
    where, score = labelling.title(shown.to_dataset(name="phase")), phases.attrs["directionality"]
    title = ", ".join(filter(None, [where, f"directionality {score:.2f}"]))
    ax.set_title(labelling.plain(title), size="medium")
    bar = ax.figure.colorbar(mesh, ax=ax, label="phase (rad)", shrink=0.8)
    bar.set_ticks([-np.pi, 0, np.pi], labels=["−π", "0", "π"])
    return mesh


def wave_axes(ax: Any, figsize: Any) -> tuple[Axes, Any]:
    """Return plain axes for the map, and polar ones for the directions."""
    from matplotlib import pyplot

    if ax is None:
        figure = pyplot.figure(figsize=figsize or (9, 4.4), layout="constrained")
        cells = figure.add_gridspec(1, 2, width_ratios=(4, 3))
        return figure.add_subplot(cells[0]), figure.add_subplot(cells[1], projection="polar")
    given = list(np.ravel(np.array(ax, dtype=object)))
    if [getattr(one, "name", None) for one in given] != ["rectilinear", "polar"]:
        fix = "Give ax=[for the map, for the circle], or leave it out."
        raise refusal("plain axes and polar axes for waves", f"{len(given)} others", fix)
    return given[0], given[1]
