"""Histograms on a line or a circle."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from xsync.plots import kinds, labelling
from xsync.plots.drawing.scene import Scene, edge_of, ink
from xsync.plots.layers import VALUE
from xsync.plots.panels import Panel
from xsync.plots.scales import Floats

_MOST_BINS, _SECTORS = 60, 24


def _samples(data: xr.Dataset) -> Floats:
    values = np.asarray(data[VALUE].values, dtype=float)
    known = np.isfinite(values)
    inner = known & ~edge_of(data[VALUE])
    return np.asarray(values[inner if inner.any() else known])


def _counted(scene: Scene) -> str:
    nouns = {"y": "pixel", "x": "pixel", "time": "sample"}
    found = dict.fromkeys(f"{nouns.get(dim, dim)}s" for dim in scene.layout.pooled)
    return " × ".join(found) or "values"


def polar_label(scene: Scene) -> str:
    """Say what the sectors of a polar histogram show."""
    return f"{scene.data[VALUE].attrs['long_name']} (share of {_counted(scene)})"


def _bars(ax: Axes, heights: Any, edges: Any, scene: Scene, hue: int) -> StepPatch:
    alpha = 0.45 if "hue" in scene.layout.splits else 0.8
    return ax.stairs(heights, edges, gid="value", **scene.pen(hue, fill=True, alpha=alpha))


def _usual_bins(scene: Scene) -> Any:
    """Give each value its own bin if they lie on a grid, which other bins would beat against."""
    levels = np.unique(scene.values)
    if 1 < len(levels) <= scene.values.size / 2:
        step = np.diff(levels).min()
        places = (levels - levels[0]) / step
        if places[-1] < _MOST_BINS and np.allclose(places, places.round(), atol=0.01):
            return levels[0] + step * (np.arange(round(places[-1]) + 2) - 0.5)
    n_parts = sum(len(panel.parts) for panel in scene.panels)
    return int(np.clip(2 * (scene.values.size / n_parts) ** (1 / 3), 8, _MOST_BINS))


def draw_histogram(ax: Axes, panel: Panel, scene: Scene) -> list[StepPatch]:
    """Count the values in bins that all panels share."""
    edges = np.histogram_bin_edges(scene.values, scene.options.get("bins", _usual_bins(scene)))
    drawn = [
        _bars(ax, np.histogram(_samples(data), edges)[0], edges, scene, hue)
        for hue, data in panel.parts
    ]
    ax.set(xlabel=scene.value_label(), ylabel=labelling.plain(f"number of {_counted(scene)}"))
    ax.locator_params(axis="x", nbins=4 if scene.crowded else 6)
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return drawn


def draw_polar(ax: Any, panel: Panel, scene: Scene) -> list[Any]:
    """Draw the share of angles in each sector, and a line in their mean direction."""
    count = scene.options.get("bins", _SECTORS)
    width, drawn, notes = 2 * np.pi / count, [], []
    degrees = kinds.in_degrees(scene.data)
    for hue, data in panel.parts:
        angles = np.radians(_samples(data)) if degrees else _samples(data)
        # Sectors are centred on zero, so that perfect synchrony fills one and not two.
        sectors = np.floor(angles / width + 0.5).astype(int) % count
        shares = np.bincount(sectors, minlength=count) / max(len(angles), 1)
        pen = scene.pen(hue, alpha=0.45 if len(panel.parts) > 1 else 0.8, edgecolor="white")
        drawn.append(ax.bar(width * np.arange(count), shares, width, **({"linewidth": 0.4} | pen)))
        if len(angles):
            mean = np.exp(1j * angles).mean()
            colour = pen["color"] if len(panel.parts) > 1 else ink()
            ax.axvline(np.angle(mean) % (2 * np.pi), color=colour, linewidth=1.3, gid="mean")
            angle = round(np.angle(mean, deg=True))
            notes.append(f"mean {angle % 360 if degrees else angle}°, R = {abs(mean):.2f}")
    if not scene.values.size:
        ax.set_ylim(0, 1)
    ax.set_thetagrids([0, 90, 180, 270], ["0°", "90°", "180°", "270°" if degrees else "−90°"])
    ax.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], prune="lower"))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.tick_params(axis="y", labelsize="x-small", labelcolor="0.35")
    ax.tick_params(axis="x", pad=1)
    ax.set_rlabel_position(235)
    ax.grid(color="0.85")
    ax.set_axisbelow(True)
    lines = [] if scene.crowded else [labelling.plain(polar_label(scene))]
    ax.set_xlabel("\n".join(lines + (notes if len(notes) == 1 else [])).replace("mean -", "mean −"))
    return drawn
