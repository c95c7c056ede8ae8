"""Curves and points, with their intervals, null bands, fits and significant stretches."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from xsync.plots import kinds, labelling
from xsync.plots import layers as role
from xsync.plots.drawing.scene import GREY, Scene, edge_of, ink, layer_values
from xsync.plots.layers import VALUE, measure
from xsync.plots.panels import Panel
from xsync.plots.scales import Floats, Ruler, is_logarithmic, neutral_level, starts_at_zero
from xsync.plots.splits import sorted_by

_FEW_POINTS, _MOST_LEVELS = 40, 8


def draw_curves(ax: Axes, panel: Panel, scene: Scene) -> list[Line2D]:
    """Draw the kinds ``"line"`` and ``"points"``, and return the main lines."""
    alone = not ax.has_data()
    lines, log = [], is_logarithmic(scene.data, scene.values)
    for order, (hue, data) in enumerate(panel.parts):
        data, ruler = _along_axis(data, scene)
        x = ruler.centres + _dodge(ruler, hue, scene)
        line = _main_line(ax, x, data, ruler, scene, hue)
        colour = line.get_color()
        _uncertainty(ax, x, data, ruler, scene, colour)
        _models(ax, x, data, scene, colour)
        _significance(ax, x, data, ruler, scene, (order, colour))
        _shade_edges(ax, data, ruler, scene)
        lines.append(line)
    if ruler.names is not None and scene.layout.x:
        ruler = _whole_ruler(scene)
    ruler.mark(ax.xaxis, 16 if scene.crowded else 42)
    _frame(ax, ruler, scene, log)
    _note_no_finding(ax, panel, alone)
    if len(panel.parts) == 1:
        _verdict(ax, panel.parts[0][1])
    return lines


def _whole_ruler(scene: Scene) -> Ruler:
    """Return the names of all parts, so that a name has one place in all of them."""
    data, name = scene.data, str(scene.layout.x)
    if name != "trial" and data[name].dims == ("trial",):
        data = sorted_by(data[name].coords.to_dataset(), name)
    ruler = Ruler.of(data, name)
    names = list(dict.fromkeys(ruler.names or []))
    return Ruler(np.arange(len(names), dtype=float), ruler.label, names)


def _along_axis(data: xr.Dataset, scene: Scene) -> tuple[xr.Dataset, Ruler]:
    """Put one part in the order of its axis."""
    name = scene.layout.x
    if name is None:
        return data.expand_dims("<point>"), Ruler(np.zeros(1), "", [""])
    if not kinds.is_numeric(data, name):
        whole = _whole_ruler(scene)
        place = {label: i for i, label in enumerate(whole.names or [])}
        centres = np.array([place[label] for label in labelling.labels(data, name)], dtype=float)
        return data, Ruler(centres, whole.label, whole.names)
    if name in data.coords:
        data = data.sortby(name)
    ruler = Ruler.of(data, name)
    if scene.options.get("xscale", "log" if ruler.log else "linear") == "log":
        positive = ruler.centres > 0
        data = data.isel({data[name].dims[0]: positive})
        return data, Ruler(ruler.centres[positive], ruler.label, log=True)
    return data, Ruler(ruler.centres, ruler.label)


def _is_dense(scene: Scene) -> bool:
    """Tell whether the values are samples of a curve, rather than separate points."""
    name = str(scene.layout.x)
    if scene.layout.kind != "line" or name == "absolute_lag":
        return False
    size = scene.data[name].size
    return size > 1 and (kinds.is_continuous(name) or size > _FEW_POINTS)


def _dodge(ruler: Ruler, hue: int, scene: Scene) -> float:
    count = scene.layout.count("hue")
    if ruler.names is None or scene.layout.kind != "points" or count == 1:
        return 0.0
    own = scene.layout.x and scene.layout.splits["hue"].dim in scene.data[scene.layout.x].dims
    return 0.0 if own else (hue - (count - 1) / 2) * 0.6 / count


def _main_line(
    ax: Axes, x: Floats, data: xr.Dataset, ruler: Ruler, scene: Scene, hue: int
) -> Line2D:
    y = layer_values(data, VALUE)
    style: dict[str, Any] = {"linewidth": 1.0 if scene.crowded else 1.3, "zorder": 3}
    if scene.layout.x == "absolute_lag" and "hue" not in scene.layout.splits:
        ax.bar(x, y, 0.92 * np.diff(ruler.edges()), color="0.85", gid="bars")
        style |= {"marker": "o", "markersize": 4, "linestyle": "none"}
    elif not _is_dense(scene):
        alone = scene.layout.kind == "points" or role.FIT in data
        style |= {"marker": "o", "markersize": 4 if len(x) < 200 else 2}
        style |= {"linestyle": "none"} if alone else {}
    elif _is_binned(scene):
        style |= {"drawstyle": "steps-mid", "linewidth": 0.8 if scene.crowded else 1.0}
    else:
        x, y = _broken_at_wraps(data, x, y)
    (line,) = ax.plot(x, y, **scene.pen(hue, gid="value", **style))
    if _fills_bins(scene) and line.get_drawstyle() == "steps-mid":
        # Steps stop at the centres of the outer bins.
        ends: dict[str, Any] = {"color": line.get_color(), "linewidth": line.get_linewidth()}
        ax.hlines(y[[0, -1]], x[[0, -1]], ruler.edges()[[0, -1]], **ends)
    if scene.layout.x is None:
        place = {"textcoords": "offset points", "va": "center", "fontsize": "small"}
        ax.annotate(labelling.show(y[0]), (x[0], y[0]), (8, 0), **place)  # type: ignore[arg-type]
    return line


def _broken_at_wraps(data: xr.Dataset, *arrays: Floats) -> list[Floats]:
    """Leave a gap where an angle wraps: a line would pass through angles that never occurred."""
    if not kinds.is_angle(data):
        return list(arrays)
    half = 180 if kinds.in_degrees(data) else np.pi
    jumps = np.flatnonzero(np.abs(np.diff(layer_values(data, VALUE))) > half) + 1
    return [np.insert(array, jumps, np.nan) for array in arrays]


def _fills_bins(scene: Scene) -> bool:
    return scene.layout.x == "time" and kinds.has_time_bins(scene.data)


def _is_binned(scene: Scene) -> bool:
    return measure(scene.data) in ("ccg", "acg", "psth") or _fills_bins(scene)


def _uncertainty(
    ax: Axes, x: Floats, data: xr.Dataset, ruler: Ruler, scene: Scene, colour: Any
) -> None:
    several = "hue" in scene.layout.splits
    bands = (
        (role.NULL_LOW, role.NULL_HIGH, "null", colour if several else GREY),
        (role.LOW, role.HIGH, "interval", colour),
    )
    for low, high, gid, own in bands:
        if low not in data:
            continue
        ends, shown = (layer_values(data, low), layer_values(data, high)), GREY if several else own
        handle: Any = Patch(color=shown, alpha=0.25, linewidth=0)
        if _is_dense(scene):
            if _is_binned(scene):
                at, below, above = np.repeat(ruler.edges(), 2)[1:-1], *np.repeat(ends, 2, axis=1)
                # A correlogram's steps stop at its outer lags.
                at = at if _fills_bins(scene) else np.clip(at, x[0], x[-1])
            else:
                at, below, above = _broken_at_wraps(data, x, *ends)
            ax.fill_between(at, below, above, color=own, alpha=0.25, linewidth=0, gid=gid)
        elif gid == "null":
            ax.vlines(x, *ends, color=own, alpha=0.25, linewidth=7, gid=gid)
        else:
            ax.vlines(x, *ends, color=own, linewidth=1.1, gid=gid)
            handle = Line2D([], [], color=shown, linestyle="none", marker="|", markersize=10)
        scene.key[data[low].attrs["long_name"]] = handle


def _models(ax: Axes, x: Floats, data: xr.Dataset, scene: Scene, colour: Any) -> None:
    several = "hue" in scene.layout.splits
    points = {"linestyle": "none", "marker": "_"} if scene.layout.kind == "points" else {}
    styles: dict[str, dict[str, Any]] = {
        role.REFERENCE: {"color": ink(), "linewidth": 0.9, "linestyle": "--", **points},
        role.FIT: {
            "color": "C3",
            "linewidth": 1.6,
            "zorder": 4 if _is_dense(scene) else 2,
            **points,
        },
        role.MARK: {"color": ink(), "linewidth": 1.0, "linestyle": ":"},
    }
    for name, style in styles.items():
        if name not in data or data[name].isnull().all():
            continue
        if name == role.MARK and scene.layout.x != "time":
            continue
        own: dict[str, Any] = {"zorder": 4, **style, "color": GREY if several else style["color"]}
        scene.key[data[name].attrs["long_name"]] = Line2D([], [], **own)
        own |= {"gid": name.strip("<>"), "color": colour if several else style["color"]}
        if name != role.MARK:
            ax.plot(x, layer_values(data, name), **own)
        else:
            ax.axvline(float(data[name]), **own)


def stretches(flags: Any, ruler: Ruler) -> list[tuple[float, float]]:
    """Return where each run of true samples starts and stops."""
    changes = np.flatnonzero(np.diff(np.concatenate([[0], np.asarray(flags, dtype=int), [0]])))
    return [(start, stop) for start, stop in ruler.edges()[changes].reshape(-1, 2)]


def _significance(
    ax: Axes, x: Floats, data: xr.Dataset, ruler: Ruler, scene: Scene, own: tuple[int, Any]
) -> None:
    """Mark significant stretches by a bar, and significant points by a star, along the top."""
    if role.SIGNIFICANT not in data:
        return
    hue = scene.layout.splits.get("hue")
    separate = hue is None or hue.dim in scene.data[role.SIGNIFICANT].dims
    if own[0] and not separate:
        return
    colour = own[1] if separate else ink()
    # Each curve has a level of its own, also one that an earlier call drew in these axes.
    taken = sum(mark.get_gid() == "significant" for mark in (*ax.collections, *ax.lines))
    order = taken * min(1, _MOST_LEVELS / scene.layout.count("hue"))
    flags, top = layer_values(data, role.SIGNIFICANT) == 1, ax.get_xaxis_transform()
    style: dict[str, Any] = {"linewidth": 3}
    if _is_dense(scene):
        height = 0.98 - 0.025 * order
        bars = [[(start, height), (stop, height)] for start, stop in stretches(flags, ruler)]
        drawn = LineCollection(bars, colors=colour, transform=top, gid="significant", **style)
        ax.add_collection(drawn, autolim=False)
    else:
        style = {"linestyle": "none", "marker": (6, 2, 0), "markersize": 8}
        at = (x if separate else ruler.centres)[flags]
        height = 0.97 - (0.04 * order if ruler.names is None else 0)
        stars = Line2D(at, np.full(len(at), height), color=colour, gid="significant", **style)
        stars.set_transform(top)
        ax.add_artist(stars)
    if flags.any():
        shown = GREY if separate and (hue is not None or taken) else colour
        scene.key["significant"] = Line2D([], [], color=shown, **style)


def _note_no_finding(ax: Axes, panel: Panel, alone: bool) -> None:
    """Say that a test found nothing, which would otherwise look like no test."""
    for note in [text for text in ax.texts if text.get_gid() == "no finding"]:
        note.remove()
    verdicts = [data[role.SIGNIFICANT] for _, data in panel.parts if role.SIGNIFICANT in data]
    if alone and verdicts and not any(verdict.any() for verdict in verdicts):
        place: dict[str, Any] = {"ha": "right", "va": "top", "transform": ax.transAxes}
        ax.text(0.99, 0.99, "not significant", color=GREY, size="small", gid="no finding", **place)


def _shade_edges(ax: Axes, data: xr.Dataset, ruler: Ruler, scene: Scene) -> None:
    """Shade where edge effects reach; bands that differ in their reach add up."""
    if "edge" not in data.coords or not data["edge"].ndim or ruler.names is not None:
        return
    hue = scene.layout.splits.get("hue")
    separate = hue is not None and hue.dim in scene.data["edge"].dims
    if not separate and any(patch.get_gid() == "edge" for patch in ax.patches):
        return
    style: dict[str, Any] = {"facecolor": (ink(), 0.06), "edgecolor": (ink(), 0.15)}
    style |= {"hatch": None if separate else "////", "linewidth": 0}
    for start, stop in stretches(edge_of(data[VALUE]), ruler):
        ax.axvspan(start, stop, zorder=0, gid="edge", **style)
        scene.key["edge effects"] = Patch(**style)


def _frame(ax: Axes, ruler: Ruler, scene: Scene, log: bool) -> None:
    data = scene.data
    guide: dict[str, Any] = {"color": "0.7", "linewidth": 0.6, "zorder": 1, "gid": "guide"}
    ax.set_ylabel(scene.value_label())
    levels = min(scene.layout.count("hue"), _MOST_LEVELS)
    room = 0.08 + 0.035 * levels if role.SIGNIFICANT in data else 0.05
    ax.margins(x=0 if _is_dense(scene) else 0.05, y=room)
    if ruler.names is not None:
        ax.set_xlim(-0.6, len(ruler.names) - 0.4)
    if scene.layout.x == "lag" and ruler.centres[0] < 0 < ruler.centres[-1]:
        ax.axvline(0, **guide)
    if log:
        ax.set_yscale("log", nonpositive="mask")
    elif data[VALUE].dtype == bool and not scene.layout.pooled:
        ax.set_yticks([0, 1], ["false", "true"])
        ax.set_ylim(-0.3, 1.3)
    elif (level := neutral_level(data, scene.values)) is not None:
        ax.axhline(level, **guide)
    elif starts_at_zero(data) or (scene.layout.x is None and role.LOW not in data):
        ax.update_datalim([(1, 0)], updatex=False)
        if _is_dense(scene):
            ax.lines[-1].sticky_edges.y.append(0)
    ax.autoscale_view()


def _verdict(ax: Axes, data: xr.Dataset) -> None:
    """Write what a Gabor fit found."""
    if not all(name in data and data[name].ndim == 0 for name in role.VERDICTS.values()):
        return
    synchronous, oscillatory, frequency = (float(data[name]) for name in role.VERDICTS.values())
    found = ["synchronous"] * (synchronous == 1) + [f"{frequency:.0f} Hz"] * (oscillatory == 1)
    place: dict[str, Any] = {"ha": "left", "va": "top", "transform": ax.transAxes}
    ax.text(0.03, 0.97, "\n".join(found), color="C3", fontsize="small", gid="verdict", **place)


def draw_roc(ax: Axes, panel: Panel, scene: Scene) -> list[Line2D]:
    """Draw ROC curves, with the area under each."""
    lines = []
    for hue, data in panel.parts:
        x, y = layer_values(data, role.ABSCISSA), layer_values(data, VALUE)
        known = np.isfinite(x + y)
        area = float(abs(np.trapezoid(y[known], x[known]))) if known.any() else np.nan
        pen = scene.pen(hue, linewidth=1.5, clip_on=False, zorder=3)
        if len(panel.parts) == 1:
            corner = (0.04, 0.96, "left", "top") if area < 0.5 else (0.96, 0.04, "right", "bottom")
            across, up, ha, va = corner
            ax.text(across, up, f"AUC = {area:.2f}", ha=ha, va=va, transform=ax.transAxes)
        elif not scene.crowded:
            pen["label"] += f" (AUC = {area:.2f})"
        lines += ax.plot(x[known], y[known], gid="value", **pen)
    ax.plot([0, 1], [0, 1], color="0.7", linewidth=0.8, linestyle="--", gid="guide")
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")
    ax.set(xlabel="false positive rate", ylabel="true positive rate")
    return lines
