"""Values at electrodes: a scalp map, or the contacts of a grid or probe."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

from xsync.plots import kinds, labelling
from xsync.plots.drawing.scene import MISSING, PALE, Scene, ink, layer_values
from xsync.plots.layers import SIGNIFICANT, VALUE
from xsync.plots.panels import Panel
from xsync.plots.positions import Floats, Places
from xsync.plots.sites import NUMBER, marked_bad

_PIXELS = 181
#: A probe that is this many times longer than wide is stretched, or it would be a line.
_SLENDER = 6


def draw_scalp(ax: Axes, panel: Panel, scene: Scene) -> ScalarMappable:
    """Draw the kind ``"scalp"`` of single sites."""
    data, places = panel.parts[0][1], scene.places
    points, values = places.points[data[NUMBER].values], layer_values(data, VALUE)
    known = np.isfinite(values)
    tested = SIGNIFICANT in data
    passed = layer_values(data, SIGNIFICANT) == 1 if tested else np.ones(len(values), bool)
    paint = _paint_head if places.head else _paint_contacts
    drawn: ScalarMappable = paint(ax, points, values, known & ~passed, scene)
    if (known & ~passed).any():
        scene.explain_fading()
    size = float(np.clip((14 if scene.crowded else 26) / np.sqrt(len(points)), 1.2, 5))
    bad = marked_bad(data, str(scene.layout.x)).values
    marks: dict[str, tuple[Any, dict[str, Any]]] = {
        "electrodes": (~bad & places.head, {"marker": "o", "mec": PALE, "mew": 0.4}),
        "significant": (known & passed & tested, {"marker": "o", "mfc": "white", "mew": 0.7}),
        "bad": (bad, {"marker": "x", "mew": 1.0}),
    }
    for name, (chosen, style) in marks.items():
        if chosen.any():
            style = {"linestyle": "none", "mec": "black", "mfc": "black", **style}
            own = 0.6 * size + 0.6 if name == "electrodes" else size + 1
            ax.plot(*points[chosen].T, markersize=own, gid=name, **style)
            if name != "electrodes":
                scene.key[name] = Line2D([], [], markersize=5, **style)
    frame_sites(ax, scene)
    return drawn


def _reach(places: Places) -> float:
    """Return the radius that takes in the head and the sensors below its widest part."""
    return max(1.0, float(np.nanmax(np.hypot(*places.points.T))) + 0.04)


def _spacing(points: Floats) -> Floats:
    """Return each site's distance from the nearest other."""
    return np.asarray(KDTree(points).query(points, 2)[0][:, 1] if len(points) > 1 else [1.0])


def _paint_head(ax: Axes, points: Floats, values: Floats, faint: Any, scene: Scene) -> Any:
    reach = _reach(scene.places)
    along = np.linspace(-reach, reach, _PIXELS)
    grid = np.stack(np.meshgrid(along, along), axis=-1)
    distance, nearest = KDTree(points).query(grid)
    # Of a partial cap, the colours do not spread over the whole head.
    near = distance <= np.clip(1.6 * np.median(_spacing(points)), 0.25, 0.55)
    near &= np.hypot(grid[..., 0], grid[..., 1]) < 1.03 * reach
    image = np.where(near, values[nearest], np.nan)
    shown = np.isfinite(image)
    image[shown] = _interpolated(points, values, grid[shown], image[shown], scene)
    edge = reach + (along[1] - along[0]) / 2
    own: dict[str, Any] = {"extent": (-edge, edge) * 2, "origin": "lower"}
    own |= {"interpolation": "nearest", "clip_path": Circle((0, 0), reach, transform=ax.transData)}
    cmap, norm = scene.colours
    colours: dict[str, Any] = {
        "cmap": cmap.with_extremes(bad=(0, 0, 0, 0)),
        "norm": norm,
        "gid": "value",
    }
    drawn = ax.imshow(image, **(own | colours | scene.style))
    for gid, mask, colour in (("missing", ~shown, MISSING), ("faded", faint[nearest], PALE)):
        if (mask & near).any():
            veil = np.where(mask & near, 1, np.nan)
            ax.imshow(veil, cmap=ListedColormap([colour]), gid=gid, **own)
    return drawn


def _interpolated(points: Floats, values: Floats, at: Floats, nearest: Floats, scene: Scene) -> Any:
    """Pass a thin-plate spline through the values, and keep it within their range."""
    log = isinstance(scene.colours[1], LogNorm)
    known = values > 0 if log else np.isfinite(values)
    points, values = points[known], values[known]
    spread = len(points) > 3 and np.linalg.matrix_rank(points - points[0], tol=1e-3) == 2
    if not spread or np.isin(scene.values, (0, 1)).all():
        return nearest
    if kinds.is_angle(scene.data):
        # Halfway between 179° and −179° lies 180°, not zero.
        turn = 360 if kinds.in_degrees(scene.data) else 2 * np.pi
        arrows = RBFInterpolator(points, np.exp(2j * np.pi * values / turn))(at)
        least = 0 if (scene.values > 0.5005 * turn).any() else -turn / 2
        return (np.angle(arrows) * turn / (2 * np.pi) - least) % turn + least
    smooth = RBFInterpolator(points, np.log(values) if log else values)(at)
    return np.clip(np.exp(smooth) if log else smooth, values.min(), values.max())


def _contact_size(places: Places) -> Floats:
    """Return the width and height of a tile: the steps of a lattice, or a square that fits."""
    points = places.points[places.known]
    side = float(_spacing(points).min())
    lines = [np.unique(np.round(along / side, 3)) * side for along in points.T]
    if len(lines[0]) * len(lines[1]) > 4 * len(points):
        return np.full(2, 0.7 * np.median(_spacing(points)))
    return np.array([np.diff(line).min() if len(line) > 1 else side for line in lines])


def _paint_contacts(ax: Axes, points: Floats, values: Floats, faint: Any, scene: Scene) -> Any:
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * _contact_size(scene.places) / 2
    tiles: Any = points[:, None] + corners
    cmap, norm = scene.colours
    own: dict[str, Any] = {"cmap": cmap.with_extremes(bad=MISSING), "norm": norm, "gid": "value"}
    drawn = PolyCollection(tiles, array=np.ma.masked_invalid(values), **(own | scene.style))
    ax.add_collection(drawn)
    if faint.any():
        ax.add_collection(PolyCollection(tiles[faint], facecolors=[PALE], gid="faded"))
    return drawn


def frame_sites(ax: Axes, scene: Scene) -> None:
    """Draw a head around sensors on one, and axes for other electrodes."""
    places = scene.places
    if left_out := scene.sites.unplaced():
        names = ", ".join(left_out) if len(left_out) <= 3 else f"{len(left_out)} sites"
        scene.key[f"no position: {names}"] = Patch(visible=False)
    if places.head:
        _outline_head(ax, _reach(places))
        return
    points, margin = places.points[places.known], _contact_size(places) / 2
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    shape = (high - low)[1] / (high - low)[0]
    if 1 / _SLENDER <= shape <= _SLENDER:
        ax.set_aspect("equal")
    else:
        ax.set_box_aspect(3 if shape > 1 else 1 / 3)
    for axis, (name, units), along in zip((ax.xaxis, ax.yaxis), places.axes, points.T, strict=True):
        axis.set_label_text(labelling.plain(f"{name} ({units})" if units else name))
        if np.ptp(along) == 0:
            axis.set_ticks(along[:1])


def _outline_head(ax: Axes, reach: float) -> None:
    turn = np.exp(1j * np.linspace(0, 2 * np.pi, 121))
    nose = np.array([np.exp(1.42j), 1.16j, -np.exp(-1.42j)])
    half = np.exp(1j * np.linspace(-1.7, 1.7, 25))
    ear = 0.995 + 0.085 * half.real + 0.17j * half.imag
    for part in (turn, nose, ear, -ear):
        ax.plot(part.real, part.imag, color=ink(), linewidth=1.0, gid="head")
    wide = max(reach, 1.09) + 0.03
    ax.set(xlim=(-wide, wide), ylim=(-wide, max(wide, 1.19)), aspect="equal")
    bare(ax)


def bare(ax: Axes) -> None:
    """Hide the frame and the ticks, but not a caption in place of the axis label."""
    ax.set(xticks=[], yticks=[], frame_on=False)
