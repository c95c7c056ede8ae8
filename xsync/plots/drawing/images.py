"""Values as colours: maps, pair matrices, spectrograms and other images."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from xsync.plots import kinds
from xsync.plots import layers as role
from xsync.plots.drawing.scene import MISSING, PALE, Scene, edge_of, layer_values
from xsync.plots.panels import Panel
from xsync.plots.scales import Floats, Ruler
from xsync.plots.splits import sorted_by

_VEIL = (0.6, 0.6, 0.6, 0.6)
# Okabe and Ito's colours, which people with colour blindness tell apart.
_OUTLINES = ("#E69F00", "#56B4E9", "#CC79A7", "#009E73", "#D55E00", "#F0E442", "#0072B2")


def draw_image(ax: Axes, panel: Panel, scene: Scene) -> ScalarMappable:
    """Draw the kinds ``"image"``, ``"map"`` and ``"matrix"``."""
    kind, data = scene.layout.kind, panel.parts[0][1]
    x, y = str(scene.layout.x), str(scene.layout.y)
    if kind == "matrix" and x == "pair":
        x, y = "site_b", "site_a"
    scales = [scene.options.get(option) for option in ("xscale", "yscale")]
    for name, scale in zip((x, y), scales, strict=True):
        if kind != "map" and name in data.coords and kinds.is_numeric(data, name):
            data = data.sortby(name)
        elif name != "trial" and data[name].dims == ("trial",):
            data = sorted_by(data, name)
        if scale == "log":
            data = data.isel({data[name].dims[0]: Ruler.of(data, name).centres > 0})
    across, down = _ruler(data, x, scales[0]), _ruler(data, y, scales[1])
    data = data.transpose(data[y].dims[0], data[x].dims[0])
    cmap, norm = scene.colours
    style = {"cmap": cmap.with_extremes(bad=MISSING), "norm": norm, "gid": "value"}
    if role.BACKGROUND in data:
        _background(ax, across, down, layer_values(data, role.BACKGROUND))
        style |= {"cmap": cmap.with_extremes(bad=(0, 0, 0, 0)), "alpha": 0.65}
    image = _paint(ax, across, down, layer_values(data, role.VALUE), **(style | scene.style))
    if role.SIGNIFICANT in data:
        _fade(ax, across, down, data, scene)
    if "edge" in data.coords and data["edge"].ndim and (edge := edge_of(data[role.VALUE])).any():
        veil = ListedColormap([_VEIL])
        _paint(ax, across, down, np.where(edge, 1, np.nan), cmap=veil, gid="edge")
        scene.key["edge effects"] = Patch(color=_VEIL, linewidth=0)
    _annotate(ax, across, down, data, scene)
    _frame(ax, across, down, scene, y)
    return image


def _ruler(data: xr.Dataset, name: str, scale: str | None) -> Ruler:
    """Lay out an axis; labels that repeat or turn back are only names."""
    ruler = Ruler.of(data, name)
    steps = np.diff(ruler.centres)
    if (steps > 0).all() or (steps < 0).all():
        log = (scale == "log" if scale else ruler.log) and bool((ruler.centres > 0).all())
        return Ruler(ruler.centres, ruler.label, ruler.names, log)
    names = [f"{value:g}" for value in ruler.centres]
    return Ruler(np.arange(len(names), dtype=float), ruler.label, names)


def _paint(ax: Axes, across: Ruler, down: Ruler, values: Any, **style: Any) -> ScalarMappable:
    x, y = across.edges(), down.edges()
    even = all(np.ptp(np.diff(e)) <= 1e-3 * abs(e[1] - e[0]) for e in (x, y))
    if not even or across.log or down.log:
        style.setdefault("rasterized", True)
        return ax.pcolormesh(x, y, np.ma.masked_invalid(values), **style)
    # Where values outnumber the screen's pixels they are blended; a few rows stay sharp.
    dense = max(values.shape) > 256 and min(values.shape) > 100
    own: dict[str, Any] = {"interpolation": "antialiased" if dense else "nearest", "aspect": "auto"}
    return ax.imshow(values, extent=(x[0], x[-1], y[-1], y[0]), origin="upper", **(own | style))


def _background(ax: Axes, across: Ruler, down: Ruler, image: Floats) -> None:
    known = image[np.isfinite(image)]
    low, high = np.percentile(known, (1, 99)) if known.size else (0, 1)
    _paint(ax, across, down, image, cmap="gray", vmin=low, vmax=high, gid="background")


def outline(mask: Any, x: Floats, y: Floats) -> Floats:
    """Return the segments that run along the pixel borders between true and false."""
    padded = np.pad(mask, 1)
    i, j = np.nonzero(padded[1:-1, 1:] != padded[1:-1, :-1])
    upright = np.stack([x[j], y[i], x[j], y[i + 1]], axis=1)
    i, j = np.nonzero(padded[1:, 1:-1] != padded[:-1, 1:-1])
    level = np.stack([x[j], y[i], x[j + 1], y[i]], axis=1)
    return np.concatenate([upright, level]).reshape(-1, 2, 2)


def _annotate(ax: Axes, across: Ruler, down: Ruler, data: xr.Dataset, scene: Scene) -> None:
    def trace(name: str, colour: str, gid: str, width: float) -> None:
        segments: Any = outline(layer_values(data, name) == 1, across.edges(), down.edges())
        # A rim of the opposite shade keeps the line visible on any colour.
        rim = "white" if colour == "black" else "black"
        for ink, own, thick in ((rim, None, width + 0.8), (colour, gid, width)):
            lines = LineCollection(segments, colors=ink, linewidths=thick, gid=own)
            lines.set_capstyle("projecting")
            ax.add_collection(lines, autolim=False)

    if role.SIGNIFICANT in data and (flags := layer_values(data, role.SIGNIFICANT) == 1).any():
        if scene.layout.kind == "matrix":
            i, j = np.nonzero(flags)
            dot: dict[str, Any] = {"linestyle": "none", "marker": "o", "color": "black"}
            size = float(np.clip(80 / max(flags.shape), 1, 5))
            ax.plot(j, i, markersize=size, mec="white", mew=size / 6, gid="significant", **dot)
            scene.key["significant"] = Line2D([], [], markersize=4, **dot)
        elif not _is_speckled(flags):
            trace(role.SIGNIFICANT, "black", "significant", 0.8)
            scene.key["significant"] = Patch(facecolor="none", edgecolor="black")
    if role.HALF_HEIGHT in data:
        _outline_fit(ax, across, down, data, scene)
    regions = [str(name) for name in data.data_vars if str(name).startswith(role.REGION)]
    for name, colour in zip(regions, itertools.cycle(_OUTLINES)):
        trace(name, colour, "region", 1.0 if scene.crowded else 1.6)
        if text := data[name].attrs["long_name"]:
            scene.key[text] = Patch(facecolor="none", edgecolor=colour, linewidth=1.5)


def _is_speckled(flags: Any) -> bool:
    """Tell whether outlines would be so many as to bury the picture, which fading does not."""
    borders = sum(np.count_nonzero(np.diff(flags, axis=axis)) for axis in (0, 1))
    return bool(borders > 6 * min(sum(flags.shape), 400))


def _fade(ax: Axes, across: Ruler, down: Ruler, data: xr.Dataset, scene: Scene) -> None:
    """Pale the values that were tested and are not significant."""
    faint = (layer_values(data, role.SIGNIFICANT) == 0) & ~np.isnan(layer_values(data, role.VALUE))
    if faint.any():
        _paint(
            ax, across, down, np.where(faint, 1, np.nan), cmap=ListedColormap([PALE]), gid="faded"
        )
        scene.explain_fading()


def _outline_fit(ax: Axes, across: Ruler, down: Ruler, data: xr.Dataset, scene: Scene) -> None:
    above = layer_values(data, role.FIT) - layer_values(data, role.HALF_HEIGHT)
    if (above > 0).any() and (above < 0).any():
        rim = ax.contour(across.centres, down.centres, above, [0], colors="black", linewidths=1)
        rim.set(gid="fit", path_effects=[withStroke(linewidth=2, foreground="white")])
        scene.key["fit at half height"] = Line2D([], [], color="black", linewidth=1)


def _frame(ax: Axes, across: Ruler, down: Ruler, scene: Scene, y_name: str) -> None:
    kind, most = scene.layout.kind, 12 if scene.crowded else 42
    across.mark(ax.xaxis, most)
    # Of hundreds of rows, a few names give the order as well as a wall of them.
    rows = 32 if len(down.centres) <= 64 else 16
    down.mark(ax.yaxis, most if kind == "matrix" or scene.crowded else rows)
    x, y = across.edges(), down.edges()
    # A camera's first row, like a table's, is at the top; a scale rises.
    from_top = kind == "map" or down.names is not None or y_name == "trial"
    ax.set(xlim=(x[0], x[-1]), ylim=(y[-1], y[0]) if from_top else (y[0], y[-1]))
    if kind != "image" or y_name == "a_time":
        ax.set_aspect("equal")
    if down.names is None and not down.log and (down.centres % 1 == 0).all():
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
