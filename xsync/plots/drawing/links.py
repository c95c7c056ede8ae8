"""Pairs as lines between their sites: on a circle, or between the electrodes' positions."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D

from xsync.plots import kinds, labelling
from xsync.plots.drawing.scalp import bare, frame_sites
from xsync.plots.drawing.scene import FADED, GREY, Scene, ink, layer_values
from xsync.plots.layers import SIGNIFICANT, VALUE
from xsync.plots.panels import Panel
from xsync.plots.positions import Floats
from xsync.plots.scales import is_logarithmic, neutral_level
from xsync.plots.sites import SOURCE, TARGET, Sites

_USUAL_LINES, _MOST_NAMES, _FAINT = 60, 72, 0.2


def draw_links(ax: Axes, panel: Panel, scene: Scene) -> ScalarMappable:
    """Draw the kind ``"circle"``, and ``"scalp"`` of pairs."""
    data, ring = panel.parts[0][1], scene.layout.kind == "circle"
    nodes = np.exp(1j * ring_angles(scene.sites)) if ring else scene.places.points @ [1, 1j]
    a, b, values = data[SOURCE].values, data[TARGET].values, layer_values(data, VALUE)
    passed = layer_values(data, SIGNIFICANT) == 1 if SIGNIFICANT in data else np.ones(len(a), bool)
    strength = _strength(values, scene)
    shown, note = _strongest(data, np.where(a == b, np.nan, strength), passed, scene)
    directed = data.attrs["directed"]
    paths = _paths(nodes[a[shown]], nodes[b[shown]], ring=ring, directed=directed)
    cmap, norm = scene.colours
    look: dict[str, Any] = {"cmap": cmap, "norm": norm, "array": values[shown]}
    look["alpha"] = np.where(passed[shown], 1, _FAINT) if len(shown) else None
    widths = (0.5 + 1.9 * strength[shown]) * (0.7 if scene.crowded else 1)
    if directed:
        size = (0.06 if len(nodes) <= 12 else 0.04) * np.nanmax(abs(nodes - np.nanmean(nodes)))
        heads, paths = _arrowheads(paths, size * (1.6 + widths / 3))
        ax.add_collection(PolyCollection(heads, linewidths=0, gid="arrows", zorder=2.1, **look))
        scene.key["from a to b"] = Line2D([], [], color=GREY, marker=">", markersize=5)
    own: dict[str, Any] = look | {"linewidths": widths, "gid": "value"}
    if "linewidth" in scene.style:
        del own["linewidths"]
    lines = LineCollection(_points(paths), **(own | scene.style))
    ax.add_collection(lines)
    if not passed[shown].all():
        scene.key[FADED] = Line2D([], [], color=GREY, alpha=_FAINT)
    _draw_nodes(ax, nodes, data, passed, scene)
    if ring:
        _name_ring(ax, nodes, scene)
    else:
        frame_sites(ax, scene)
    if note:
        ax.set_xlabel("\n".join(filter(None, [ax.get_xlabel(), note])), fontsize="small")
    return lines


def ring_angles(sites: Sites) -> Floats:
    """Space the sites evenly: as they lie around a head, or else clockwise from the top."""
    count = len(sites.names)
    even = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    if sites.places is None or not sites.on_head:
        # Two sites stand side by side.
        return even + (np.pi / 2 if count == 2 else 0)
    x, y = sites.places.points.T
    # Sites without a position go to the bottom, between the two sides.
    bearing = np.where(sites.places.known, np.arctan2(np.round(x, 3) + 0.0, y), np.pi)
    angles = even[np.argsort(np.argsort(bearing, kind="stable"))]
    offset = np.exp(1j * (np.pi / 2 - bearing - angles))[sites.places.known].sum()
    return np.asarray(angles + np.angle(offset))


def _strength(values: Floats, scene: Scene) -> Floats:
    """Return how far values lie from no effect, as a share of the farthest in any panel."""
    if kinds.is_angle(scene.data):
        return np.where(np.isnan(values), np.nan, 0.4)
    if scene.data[VALUE].dtype == bool:
        return np.where(values == 1, 0.4, np.nan)
    both = [values, scene.values]
    if is_logarithmic(scene.data, scene.values):
        both = [-np.log(np.maximum(p_values, 1e-20)) for p_values in both]
    elif (level := neutral_level(scene.data, scene.values)) is not None:
        both = [abs(each - level) for each in both]
    low, high = (min(both[1].min(), 0), both[1].max()) if both[1].size else (0, 1)
    return np.asarray(np.clip((both[0] - low) / ((high - low) or 1), 0, None))


def _strongest(data: xr.Dataset, strength: Floats, passed: Any, scene: Scene) -> tuple[Any, str]:
    """Choose the links, the most telling last, and say so if some are left out."""
    known = np.flatnonzero(np.isfinite(strength))
    order = known[np.lexsort((strength[known], passed[known]))]
    if kinds.is_angle(data) or data[VALUE].dtype == bool:
        return order, ""
    usual = max(_USUAL_LINES, passed[known].sum() if SIGNIFICANT in data else 0)
    shown = order[-scene.options.get("n_lines", usual) :]
    if len(shown) == len(order):
        return shown, ""
    note = f"strongest {len(shown):,} of {len(order):,}"
    if SIGNIFICANT in data and (significant := passed[known].sum()):
        note = f"{significant:,} of {len(order):,} significant"
        note += f", strongest {len(shown):,} drawn" if len(shown) < significant else ""
    return shown, note


def _paths(start: Any, stop: Any, *, ring: bool, directed: bool) -> Any:
    """Return (link, step) as complex numbers. The two directions of a pair bend apart."""
    middle = (start + stop) / 2
    if ring:
        # Neighbours join near the rim, and opposite sites through the middle.
        middle = middle * 0.8 * abs(1 - abs(stop - start) / 2) ** 1.5
    middle = middle - 0.08j * (stop - start) * (directed or not ring)
    t = np.linspace(0, 1, 41)
    return np.outer(start, (1 - t) ** 2) + np.outer(middle, 2 * t * (1 - t)) + np.outer(stop, t**2)


def _arrowheads(paths: Any, lengths: Floats) -> tuple[Any, Any]:
    """Return a triangle just short of each path's end, and the paths cut at its base."""
    rows = np.arange(len(paths))
    away = abs(paths - paths[:, -1:])
    lengths = np.minimum(lengths, 0.4 * away[:, 0])
    last = np.argmax(away <= 1.4 * lengths[:, None], axis=1)
    base = paths[rows, np.minimum(last, paths.shape[1] - 2)]
    way = (paths[:, -1] - base) / abs(paths[:, -1] - base) * lengths
    tip = paths[:, -1] - 0.3 * way
    heads = np.stack([tip, tip - way + 0.33j * way, tip - way - 0.33j * way], axis=1)
    cut = np.arange(paths.shape[1]) >= last[:, None]
    return _points(heads), np.where(cut, (tip - 0.9 * way)[:, None], paths)


def _points(paths: Any) -> Any:
    return np.stack([paths.real, paths.imag], axis=-1)


def _draw_nodes(ax: Axes, nodes: Any, data: xr.Dataset, passed: Any, scene: Scene) -> None:
    """Mark the sites. A region that is paired with itself has that value's colour."""
    size = float(np.clip((20 if scene.crowded else 32) / np.sqrt(len(nodes)), 1.5, 8))
    ax.plot(nodes.real, nodes.imag, "o", color=ink(), markersize=size, mew=0, gid="sites", zorder=3)
    values = layer_values(data, VALUE)
    if (own := (data[SOURCE].values == data[TARGET].values) & np.isfinite(values)).any():
        cmap, norm = scene.colours
        at, colours = nodes[data[SOURCE].values[own]], cmap(norm(values[own]))
        colours[~passed[own]] = 1 - _FAINT * (1 - colours[~passed[own]])
        look: dict[str, Any] = {"edgecolors": ink(), "linewidths": 0.6, "zorder": 4}
        ax.scatter(at.real, at.imag, (1.8 * size) ** 2, colours, gid="within", **look)
        ring = Line2D([], [], linestyle="none", marker="o", mfc="none", mec=ink())
        scene.key[f"within the {labelling.site_noun(data, 'a')}"] = ring


def _name_ring(ax: Axes, nodes: Any, scene: Scene) -> None:
    names = scene.sites.names
    step = -(-len(names) // (_MOST_NAMES // 2 if scene.crowded else _MOST_NAMES))
    level = len(names) <= 12
    size = "small" if level or (len(names) <= 40 and not scene.crowded) else "x-small"
    for i in np.argsort(np.angle(nodes))[::step]:
        at, angle = nodes[i], np.angle(nodes[i], deg=True)
        left = at.real < -1e-6
        place: dict[str, Any] = {"ha": "right" if left else "left", "va": "center"}
        if not level:
            place |= {"rotation": angle + 180 * left, "rotation_mode": "anchor"}
        elif abs(at.real) < 0.3:
            place = {"ha": "center", "va": "bottom" if at.imag > 0 else "top"}
        gap = 1.11 if level else 1.05
        text = labelling.plain(names[i])
        ax.text(gap * at.real, gap * at.imag, text, fontsize=size, gid="name", **place)
    # Room for the names, of which a letter takes about this share of the radius.
    room = 1.12 + (0.075 if scene.crowded else 0.05) * min(max(map(len, names)), 14)
    high = 1.3 if level else room
    ax.set(xlim=(-room, room), ylim=(-high, high), aspect="equal")
    bare(ax)
