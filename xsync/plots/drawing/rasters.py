"""Spike rasters with their PSTH."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from xsync.engine.events.events import Events, Spikes, shown
from xsync.model.errors import refusal
from xsync.model.time import TimeAxis, time_axis
from xsync.plots import labelling
from xsync.plots.drawing.scene import Scene, ink
from xsync.plots.layers import VALUE
from xsync.plots.panels import Panel
from xsync.plots.scales import mark_groups, name_ticks
from xsync.plots.splits import sorted_by

MAX_SPIKES = 2_000_000
_RASTER_SHARE, _PSTH_BINS, _MOST_RATES = 0.68, 100, 8
# The gaps of events are shaded in at most this many columns, which is more than an axes has pixels.
_COLUMNS = 4096


def require_counts(data: xr.Dataset) -> None:
    """Refuse a raster of anything but a drawable number of spikes."""
    if found := shown(data[VALUE].data):
        total = sum(count for _, count in found[0].each_block(_occupied))
    else:
        counts = data[VALUE].values
        if counts.dtype.kind in "if" and ((counts < 0) | (counts % 1 > 0)).any():
            fix = "Draw them with kind='line' or kind='image'."
            raise refusal("spike counts for a raster", "fractions or negative values", fix)
        total = int((counts > 0).sum())
    if total > MAX_SPIKES:
        fix = "Select fewer units, trials or times, or draw .sync.psth()."
        raise refusal(f"at most {MAX_SPIKES:,} spikes in a raster", f"{total:,}", fix)
    time_axis(data)


def _occupied(spikes: Spikes) -> int:
    return len(np.unique(spikes.places()))


def _ticks(spikes: Spikes) -> Any:
    """Return rows (row, bin, count). Either the trials or the units are the rows of a raster."""
    n_bins = spikes.shape[1]
    places = (spikes.trial + spikes.unit) * n_bins + spikes.bin
    places, counts = np.unique(places, return_counts=True)
    return np.c_[places // n_bins, places % n_bins, counts]


@dataclass(frozen=True)
class _Rows:
    """What is drawn of some rows of counts."""

    #: The row and the bin of each tick.
    ticks: tuple[Any, Any]
    #: Whether each (row, column) lacks a bin.
    missing: Any
    #: The spikes, and the bins that were recorded, in each bin of the PSTH.
    sums: Any

    @classmethod
    def of(cls, counts: xr.DataArray, edges: Any) -> "_Rows":
        """Read counts (row, time); ``edges`` are those of the PSTH's bins."""
        if found := shown(counts.data):
            return cls._of_events(found[0], edges)
        values = counts.values
        missing = np.isnan(values)
        sums = [np.nansum(values, axis=0, dtype=float), (~missing).sum(axis=0)]
        rows, bins = np.nonzero(values > 0)
        return cls((rows, bins), missing, np.add.reduceat(sums, edges[:-1], axis=1))

    @classmethod
    def _of_events(cls, events: Events, edges: Any) -> "_Rows":
        (n_trials, n_bins, n_units), gaps = events.shape, events.gaps
        found = [t + np.array([at[0].start, at[1].start, 0]) for at, t in events.each_block(_ticks)]
        ticks = np.concatenate(found)
        rows, bins, counts = ticks[np.argsort(ticks[:, 0], kind="stable")].T
        lacking = gaps.missing(n_trials, n_bins, edges, pooled=True)[0].sum(axis=1)
        recorded = np.diff(edges) * n_trials * n_units - lacking
        columns = np.linspace(0, n_bins, min(n_bins, _COLUMNS if gaps else 1) + 1).round()
        missing = gaps.missing(n_trials, n_bins, columns.astype(np.intp)).swapaxes(1, 2) > 0
        sums = np.array([np.histogram(bins, edges, weights=counts)[0], recorded], float)
        return cls((rows, bins), missing.reshape(n_trials * n_units, -1), sums)


def draw_raster(ax: Axes, panel: Panel, scene: Scene) -> list[LineCollection]:
    """Draw a tick for each bin that holds a spike, with the mean rate in an inset above."""
    time, name = time_axis(scene.data), str(scene.layout.y)
    span = (time.start, time.start + time.duration)
    drawn, names, groups, edges = [], list[str](), [], _psth_edges(time)
    for hue, data in panel.parts:
        data = data if name in data.dims else sorted_by(data, name)
        part, first = _Rows.of(data[VALUE].transpose(..., "time"), edges), len(names)
        # Snapped to whole pixels, the ticks of some trials would have no length.
        pen = scene.pen(hue, color=ink(), linewidth=0.8, snap=False, gid="value")
        rows, bins = part.ticks
        rows, pen = rows + first, {"rasterized": len(rows) > 20_000} | pen
        drawn.append(ax.vlines(time.at(bins + 0.5), rows - 0.45, rows + 0.45, **pen))
        _shade_missing(
            ax, part.missing, (*span, first + len(part.missing) - 0.5, first - 0.5), scene
        )
        groups.append((part.sums, pen["color"]))
        names += labelling.labels(data, name)
    ax.set(xlim=span, xlabel="time (s)")
    ax.locator_params(axis="x", nbins=4 if scene.crowded else 7, steps=[1, 2, 5, 10])
    _label_rows(ax, names, scene)
    _draw_rates(ax, groups, time, scene)
    return drawn


def _label_rows(ax: Axes, names: list[str], scene: Scene) -> None:
    n, name = len(names), str(scene.layout.y)
    ticks = MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]).tick_values(0, n - 1)
    first = 1 if scene.crowded else 0
    at = range(n) if n <= 6 else [int(tick) for tick in ticks if first <= tick < n]
    regrouped = "hue" in scene.layout.splits and name == "trial"
    if len(set(names)) <= n / 2:
        ax.set_yticks(*name_ticks(names, 4 if scene.crowded else 8))
        mark_groups(ax.yaxis, names)
    else:
        ax.set_yticks(at, [str(i) if regrouped else labelling.plain(names[i]) for i in at])
    ax.set_ylim(n - 0.5, n - 0.5 - n / _RASTER_SHARE)
    label = labelling.axis_label(scene.data[name]) + (", sorted" if regrouped else "")
    ax.set_ylabel(label, y=_RASTER_SHARE / 2)
    ax.spines["left"].set_bounds(-0.5, n - 0.5)


def _draw_rates(ax: Axes, groups: list[tuple[Any, Any]], time: TimeAxis, scene: Scene) -> None:
    top = ax.inset_axes((0, _RASTER_SHARE + 0.04, 1, 0.96 - _RASTER_SHARE), sharex=ax, gid="psth")
    if len(groups) > _MOST_RATES:
        groups = [(sum(sums for sums, _ in groups), ink())]
    for (spikes, recorded), colour in groups:
        rate = spikes * time.rate / np.where(recorded > 0, recorded, np.nan)
        top.stairs(rate, time.at(_psth_edges(time)), color=colour, linewidth=0.9, baseline=None)
    top.set(ylabel="rate (Hz)", ylim=(0, None))
    top.tick_params(labelbottom=False)
    if scene.crowded:
        top.tick_params(labelsize="small")
    top.spines[["top", "right"]].set_visible(False)


def _shade_missing(ax: Axes, missing: Any, extent: Any, scene: Scene) -> None:
    if missing.any():
        shade = ListedColormap(["0.88"])
        image = np.where(missing, 1, np.nan)
        ax.imshow(image, shade, extent=extent, aspect="auto", origin="upper", gid="missing")
        scene.key["not recorded"] = Patch(color="0.88")


def _psth_edges(time: TimeAxis) -> Any:
    """Return the edges of at most a hundred bins, of 1, 2 or 5 × 10ⁿ samples."""
    widths = (digit * 10**power for power in range(12) for digit in (1, 2, 5))
    width = next(width for width in widths if width * _PSTH_BINS >= time.size)
    return np.r_[0 : time.size : width, time.size]
