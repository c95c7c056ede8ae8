"""The figure: its axes, titles, legend and colour bar."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xsync.model.errors import refusal
from xsync.plots import kinds, labelling
from xsync.plots.drawing.curves import draw_curves, draw_roc
from xsync.plots.drawing.histograms import draw_histogram, draw_polar, polar_label
from xsync.plots.drawing.images import draw_image
from xsync.plots.drawing.legends import colour_bar, has_hue_legend, legend_for
from xsync.plots.drawing.links import draw_links
from xsync.plots.drawing.rasters import draw_raster
from xsync.plots.drawing.scale_bar import add_scale_bar
from xsync.plots.drawing.scalp import draw_scalp
from xsync.plots.drawing.scene import Scene
from xsync.plots.layers import VALUE
from xsync.plots.layout import Layout

_DRAW: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("line", "points"), draw_curves),
    **dict.fromkeys(kinds.IMAGES, draw_image),
    **{"roc": draw_roc, "raster": draw_raster, "histogram": draw_histogram, "polar": draw_polar},
    "scalp": draw_scalp,
}
# Inches, for a figure of one panel and for each panel of a grid.
_USUAL = (5.6, 3.8)
_ALONE = {"map": (5, 4), "matrix": (5.8, 4.8), "roc": (4, 4), "polar": (4.4, 4), "raster": (6, 4.4)}
_PANEL = {"map": (1.7, 1.8), "matrix": (2.5, 2.5), "roc": (2.2, 2.3), "polar": (2.3, 2.6)}
_ALONE |= {"scalp": (4.8, 4), "circle": (5.8, 5)}
_PANEL |= {"raster": (3, 2.6), "scalp": (1.7, 1.8), "circle": (3.3, 3.5)}


def check_axes(ax: Any, layout: Layout) -> list[Axes]:
    """Return the user's axes, one for each panel."""
    given = list(np.ravel(np.array(ax, dtype=object)))
    if not all(isinstance(one, Axes) for one in given):
        raise refusal("ax= to be matplotlib Axes", type(ax).__name__, "Make it with plt.subplots.")
    if len(given) != (count := layout.count("row") * layout.count("col")):
        names = " and ".join(repr(s.name) for role, s in layout.splits.items() if role != "hue")
        fix = f"Leave ax= out, or select along {names}." if names else "Give one."
        raise refusal(f"ax= to hold {count} axes, one for each panel", str(len(given)), fix)
    if any((one.name == "polar") != (layout.kind == "polar") for one in given):
        if layout.kind == "polar":
            fix = "Make it with plt.subplots(subplot_kw={'projection': 'polar'})."
            raise refusal("polar axes for a phase histogram", "others", fix)
        raise refusal(f"plain axes for kind={layout.kind!r}", "polar ones", "Leave ax= out.")
    return given


def render(scene: Scene, axes: list[Axes] | None, col_wrap: int | None, figsize: Any) -> Any:
    """Draw the scene, and return its artists or, for a new grid of panels, the FacetGrid."""
    layout = scene.layout
    if axes is None and {"row", "col"} & set(layout.splits):
        return _render_grid(scene, col_wrap, figsize)
    given = axes is not None
    axes = axes or [_own_axes(scene, figsize)]
    used = [axes[panel.row * layout.count("col") + panel.col] for panel in scene.panels]
    shared = {ax for ax in used if any(a.get_gid() == "value" for a in (*ax.lines, *ax.patches))}
    drawn = draw_panels(scene, used)
    colour_bar(scene, used, drawn[0])
    inside = given or used[-1].figure.get_layout_engine() is None
    legend_for(scene, used, used[-1], inside=inside)
    for ax, panel in zip(used, scene.panels, strict=True):
        own = [_captions(scene, role)[getattr(panel, role)] for role in ("row", "col")]
        if text := ", ".join(filter(None, [*own, labelling.title(scene.data)])):
            _set_title(ax, _common_title(ax, text) if ax in shared else text)
    for ax in set(axes) - set(used):
        ax.set_visible(False)
    return drawn[0] if len(axes) == 1 else drawn


def new_picture(scene: Scene, col_wrap: int | None, figsize: Any) -> list[Axes]:
    """Draw the scene in a figure of its own, and return the axes of its panels."""
    if {"row", "col"} & set(scene.layout.splits):
        return _panel_axes(scene, _render_grid(scene, col_wrap, figsize))
    return [render(scene, None, None, figsize or _ALONE.get(scene.layout.kind, _USUAL)).axes]


def _panel_axes(scene: Scene, grid: Any) -> list[Axes]:
    return [grid.axs.flat[p.row * scene.layout.count("col") + p.col] for p in scene.panels]


def _set_title(ax: Axes, text: str) -> Any:
    inches = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    return ax.set_title(labelling.wrapped(text, inches), fontsize="medium")


def _common_title(ax: Axes, text: str) -> str:
    """Keep only what is also true of the curves that the axes held before."""
    before = ax.get_title().replace("\n", " ").split(", ")
    return ", ".join(part for part in text.split(", ") if labelling.plain(part) in before)


def _own_axes(scene: Scene, figsize: Any) -> Axes:
    """Return the current axes if they are still empty, and otherwise those of a new figure."""
    from matplotlib import pyplot

    layout = scene.layout
    projection = "polar" if layout.kind == "polar" else "rectilinear"
    if figsize is None and pyplot.get_fignums():
        figure = pyplot.gcf()
        current = figure.gca() if figure.axes else figure.add_subplot(projection=projection)
        if not current.has_data() and current.name == projection and current.get_visible():
            return current
    width, height = _ALONE.get(layout.kind, _USUAL)
    if layout.kind == "points" and layout.x is None:
        width = 3.4
    if layout.kind == "image" and kinds.is_site(str(layout.y)):
        height += 1.0 * (scene.data[str(layout.y)].size > 20)
    if "hue" in layout.splits:
        width += 2.2 if layout.kind == "roc" else 1.2
    figure = pyplot.figure(figsize=figsize or (width, height), layout=_engine(layout))
    return figure.add_subplot(projection=projection)


def _engine(layout: Layout) -> Any:
    square = layout.kind in ("map", "matrix", *kinds.OF_SITES) or layout.y == "a_time"
    square |= layout.kind == "roc" and not {"row", "col"} & set(layout.splits)
    return "compressed" if square else "constrained"


def draw_panels(scene: Scene, axes: list[Axes]) -> list[Any]:
    """Draw the values of each panel in its axes."""
    kind, options = scene.layout.kind, scene.options
    draw = draw_links if scene.layout.links else _DRAW[kind]
    drawn = [draw(ax, panel, scene) for ax, panel in zip(axes, scene.panels, strict=True)]
    for ax in axes:
        if kind not in (*kinds.IMAGES, "polar"):
            ax.spines[["top", "right"]].set_visible(False)
        # Setting a scale again would reset its ticks.
        now = {"xscale": ax.get_xscale(), "yscale": ax.get_yscale(), "xlim": None, "ylim": None}
        wanted = {name: options[name] for name in now if name in options}
        ax.set(**{k: v for k, v in wanted.items() if now[k] is None or v != now[k]})
        for axis, name in ((ax.xaxis, "xincrease"), (ax.yaxis, "yincrease")):
            if name in options:
                axis.set_inverted(not options[name])
    if kind == "map" and options.get("add_scalebar", True):
        add_scale_bar(axes[-1], scene.data[str(scene.layout.x)])
    if len(axes) > 1 and options.get("sharey", True):
        _share_heights(kind, axes)
    return drawn


def _share_heights(kind: str, axes: list[Axes]) -> None:
    """Give polar panels one radial scale, and the PSTHs of rasters one scale of rates."""
    if kind in ("polar", "raster"):
        scaled = axes if kind == "polar" else [ax.child_axes[-1] for ax in axes]
        top = max(ax.get_ylim()[1] for ax in scaled)
        for ax in scaled:
            ax.set_ylim(top=top)


def _captions(scene: Scene, role: str) -> list[str]:
    if (split := scene.layout.splits.get(role)) is None:
        return [""]
    captions, edge = split.captions(scene.data), scene.data.coords.get("edge")
    if edge is not None and edge.dims == (split.name,):
        return [f"{text} (edge)" if at else text for text, at in zip(captions, edge, strict=True)]
    return captions


def _render_grid(scene: Scene, col_wrap: int | None, figsize: Any) -> Any:
    grid = _new_grid(scene, col_wrap, figsize)
    axes = _panel_axes(scene, grid)
    for position, ax in np.ndenumerate(grid.axs):
        if ax not in axes:
            ax.set_visible(False)
            grid.name_dicts[position] = None
    drawn = draw_panels(scene, axes)
    _grid_titles(scene, grid, axes)
    _outer_labels(scene, grid, axes)
    grid.cbar = colour_bar(scene, axes, drawn[0])
    grid.figlegend = legend_for(scene, axes, grid.fig)
    _grid_heading(scene, grid)
    return grid


def _new_grid(scene: Scene, col_wrap: int | None, figsize: Any) -> Any:
    from xarray.plot import FacetGrid

    layout = scene.layout
    facets = {role: split for role, split in layout.splits.items() if role != "hue"}
    n_rows, n_cols = layout.count("row"), layout.count("col")
    if set(facets) == {"col"}:
        col_wrap = min(col_wrap or _usual_wrap(layout.kind, n_cols), n_cols)
        n_rows, n_cols = math.ceil(n_cols / col_wrap), col_wrap
    coords = {
        s.name: s.values if len(set(s.values.tolist())) == len(s) else np.arange(len(s))
        for s in facets.values()
    }
    skeleton = xr.DataArray(np.zeros([len(s) for s in facets.values()]), coords, list(coords))
    grid: Any = FacetGrid(
        skeleton,
        **{role: split.name for role, split in facets.items()},  # type: ignore[arg-type]
        col_wrap=col_wrap,
        sharex=_shares(scene, "x"),
        sharey=_shares(scene, "y"),
        figsize=figsize or _grid_size(scene, n_rows, n_cols),
        subplot_kws={"projection": "polar"} if layout.kind == "polar" else None,
    )
    grid.fig.set_layout_engine(_engine(layout))
    grid.data = scene.data[VALUE].rename(scene.data.attrs["name"])
    # Otherwise grid.map would replace the titles and the layout.
    grid._finalized = True
    return grid


def _usual_wrap(kind: str, count: int) -> int:
    if count <= {"map": 8, "scalp": 8, "circle": 3}.get(kind, 4):
        return count
    least = math.ceil(math.sqrt(count))
    return next((n for n in (least, least + 1) if count % n == 0), least)


def _grid_size(scene: Scene, n_rows: int, n_cols: int) -> tuple[float, float]:
    width, height = _PANEL.get(scene.layout.kind, (2.7, 2.1))
    if scene.layout.kind == "map":
        width = 2.6 if max(n_cols, n_rows) <= 3 else width
        shape = scene.data[str(scene.layout.y)].size / scene.data[str(scene.layout.x)].size
        height = width * float(np.clip(shape, 0.4, 2))
    if scene.layout.kind == "scalp" and n_cols <= 4:
        width, height = 2.4, 2.5
    shrink = 0.75 if n_cols > 4 and scene.layout.kind not in ("map", *kinds.OF_SITES) else 1
    # The names under a matrix may be long.
    above = 1.3 if scene.layout.kind == "matrix" else 0.9
    beside = 2.2 if "hue" in scene.layout.splits else 1.1
    return n_cols * width * shrink + beside, n_rows * height * shrink + above


def _shares(scene: Scene, axis: str) -> bool:
    layout = scene.layout
    name = getattr(layout, axis)
    cut = {split.dim for role, split in layout.splits.items() if role != "hue"}
    differs = layout.kind in kinds.IMAGES and bool(cut & set(scene.data[name or layout.x].dims))
    differs &= layout.kind not in kinds.OF_SITES
    apart = differs or layout.kind == "polar" or (layout.kind == "raster" and axis == "y")
    return bool(scene.options.get(f"share{axis}", not apart))


def _grid_titles(scene: Scene, grid: Any, axes: list[Axes]) -> None:
    rows, cols = _captions(scene, "row"), _captions(scene, "col")
    both = {"row", "col"} <= set(scene.layout.splits)
    # Points; a polar panel has its label of 0° there.
    gap = 26 if scene.layout.kind == "polar" else 5
    for ax, panel in zip(axes, scene.panels, strict=True):
        first = all(other.row >= panel.row for other in scene.panels if other.col == panel.col)
        last = all(other.col <= panel.col for other in scene.panels if other.row == panel.row)
        if not both or first:
            text = cols[panel.col] or rows[panel.row]
            grid.col_labels[panel.col % len(grid.col_labels)] = _set_title(ax, text)
        if both and last:
            beside: dict[str, Any] = {
                "xycoords": "axes fraction",
                "textcoords": "offset points",
                "rotation": 270,
            }
            grid.row_labels[panel.row] = ax.annotate(
                labelling.plain(rows[panel.row]),
                (1, 0.5),
                (gap, 0),
                ha="left",
                va="center",
                **beside,
            )


def _grid_heading(scene: Scene, grid: Any) -> None:
    """Write what all panels share above them, clear of a legend at their side."""
    heading = labelling.title(scene.data)
    if scene.layout.kind == "polar":
        heading = ", ".join(filter(None, [polar_label(scene), heading]))
    if heading:
        free = 1.0
        if grid.figlegend is not None and has_hue_legend(scene):
            free -= grid.figlegend.get_window_extent().width / grid.fig.bbox.width
        text = labelling.wrapped(heading, 0.95 * free * grid.fig.get_figwidth())
        grid.fig.suptitle(text, x=free / 2, fontsize="medium")


def _outer_labels(scene: Scene, grid: Any, axes: list[Axes]) -> None:
    """Keep axis labels only on the lowest and the leftmost panels."""
    if scene.layout.kind == "polar":
        return
    shown = np.array([[ax in axes for ax in row] for row in grid.axs])
    # The name of the values is too long for one small panel.
    once = len(shown) > 1 and scene.layout.kind in ("line", "points")
    if once:
        grid.fig.supylabel(
            labelling.axis_label(scene.data[VALUE], 30 * len(shown)), fontsize="medium"
        )
    for i, j in np.argwhere(shown):
        ax, lowest, leftmost = grid.axs[i, j], not shown[i + 1 :, j].any(), not shown[i, :j].any()
        ax.tick_params(
            labelsize="small",
            labelbottom=lowest or not _shares(scene, "x"),
            labelleft=leftmost or not _shares(scene, "y"),
        )
        ax.xaxis.label.set_visible(lowest or scene.layout.links)
        ax.yaxis.label.set_visible(leftmost and not once)
        for inset in ax.child_axes:
            inset.yaxis.label.set_visible(leftmost)
