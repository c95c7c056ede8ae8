"""The explorer's two kinds of figure, each with its title, its messages and its code."""

import html
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
import panel as pn
from bokeh import models
from bokeh.events import SelectionGeometry

from xsync.engine.contract import Array
from xsync.explorer.calls import attempt
from xsync.plots.drawing.images import outline

_SIDE, _MARGINS = 330, 160
_ACCENT, _MISSING = "#E69F00", "#D1D1D1"
_NOTE = "padding: 4px 8px; margin: 2px 0; color: black; background: {}"
_LOOKS = {
    "title": "font-weight: bold",
    "error": _NOTE.format("#FBD9D3"),
    "warning": _NOTE.format("#FFF1C2"),
    "code": "font-family: monospace; font-size: 11px; opacity: 0.75",
}


@dataclass(frozen=True)
class Content:
    """What a figure shows. Without values it is blank, and the title says what to do."""

    title: str
    values: Any = None
    code: str = ""
    #: The measure's own result, if the figure shows one.
    result: Any = None
    #: What the kind of figure needs beside the values.
    style: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Axis:
    """The name of an image's rows or columns, and the label of each."""

    name: str
    labels: Sequence[str]
    #: Whether the labels are names, of which as many as possible should show.
    named: bool = False


class Figure:
    """A plot that only ever changes together with its title and messages."""

    def __init__(self, name: str, width: int) -> None:
        self.content = Content("")
        self._key: object = None
        self._drawn: tuple[Any, ...] = (None,)
        self._messages: list[tuple[str, str]] = []
        self._pipe = hv.streams.Pipe(data=None)
        self._above, self._below = (
            pn.pane.HTML(width=width - 20, margin=(0, 10), disable_math=True) for _ in range(2)
        )
        plot = hv.DynamicMap(lambda data: self._draw(), streams=[self._pipe])
        self.plot = pn.pane.HoloViews(plot, backend="bokeh", linked_axes=False, margin=0)
        self.layout = pn.Column(self._above, self.plot, self._below, css_classes=[name])

    def prepare(self, key: object, work: Callable[[], Content]) -> None:
        """Work out the content, unless all that it depends on, the key, is as it was."""
        if key != self._key:
            outcome = attempt(work)
            self.content = outcome.value or Content("Nothing to show")
            self._messages = [("error", outcome.error), *(("warning", w) for w in outcome.warnings)]
            # What failed may work next time, as when a disk comes back.
            self._key = None if outcome.error else key

    def show(self) -> None:
        """Put the content on the screen."""
        self._above.object = _paragraphs([("title", self.content.title)], least=56)
        self._below.object = _paragraphs([*self._messages, ("code", self.content.code)])
        # Drawing takes longer than most measures do.
        state = self.content, *self._extras()
        if state[0] is not self._drawn[0] or state[1:] != self._drawn[1:]:
            self._drawn = state
            self._pipe.send(object())

    def _extras(self) -> tuple[Any, ...]:
        """Return what is drawn beside the content."""
        raise NotImplementedError

    def _draw(self) -> Any:
        raise NotImplementedError


def _paragraphs(texts: list[tuple[str, str]], least: int = 0) -> str:
    inner = "".join(
        f'<div class="{kind}" style="{_LOOKS[kind]}">{html.escape(text)}</div>'
        for kind, text in texts
        if text
    )
    layout = "display: flex; flex-direction: column; justify-content: end; overflow-wrap: anywhere"
    return f'<div style="min-height: {least}px; {layout}">{inner}</div>'


def _plain(text: str) -> str:
    """Break the marks that Bokeh takes for the start of a formula, with a space of no width."""
    return re.sub(r"(\$(?=\$)|\\(?=[(\[]))", "\\1\u200b", text)


class Picture(Figure):
    """An image to click or draw on, with its first row on top and its first column on the left.

    It is laid out by position, so that labels may descend, be uneven or be text. ``on_pick`` gets
    the rows and columns of a click, or of the corners of a shape.
    """

    def __init__(
        self,
        name: str,
        axes: tuple[Axis, Axis],
        on_pick: Callable[[Array, Array], None],
        *,
        aspect: float = 1,
        shapes: bool = False,
    ) -> None:
        self._axes, self._on_pick, self._shapes = axes, on_pick, shapes
        aspect = float(np.clip(aspect, 1 / 4, 4))
        self._size = round(_SIDE * min(1, aspect)), round(_SIDE * min(1, 1 / aspect))
        self.marked = np.zeros([len(axis.labels) for axis in axes], bool)
        #: The value at the end of the colour scale, in place of the content's own.
        self.limit: float | None = None
        super().__init__(name, _SIDE + _MARGINS)

    def _extras(self) -> tuple[Any, ...]:
        return self.marked.tobytes(), self.limit

    def _draw(self) -> Any:
        rows, columns = self.marked.shape
        values, style = self.content.values, self.content.style
        values = np.full((rows, columns), np.nan) if values is None else values
        low, high = style.get("limits", (0, 1))
        if self.limit:
            low, high = (-self.limit if low < 0 else 0), self.limit
        bounds = (-0.5, -0.5, columns - 0.5, rows - 0.5)
        # HoloViews puts an array's first row at the highest y, which the inverted axis has below.
        flipped = np.asarray(values, np.float32)[::-1]
        image = hv.Image(flipped, bounds=bounds, vdims=hv.Dimension("value", range=(low, high)))
        image = image.opts(
            backend="bokeh",
            cmap=style.get("colours", "viridis"),
            clim=(low, high),
            clipping_colors={"NaN": _MISSING},
            colorbar=True,
            clabel="",
            colorbar_opts={"width": 12},
            default_tools=[],
        )
        edges = outline(self.marked, np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5)
        lines = [
            hv.Segments(edges.reshape(-1, 4), ["x", "y", "x1", "y1"]).opts(
                backend="bokeh",
                color=colour,
                line_width=width,
                line_cap="square",
                apply_ranges=False,
                default_tools=[],
            )
            for colour, width in (("black", 3.5), (_ACCENT, 2))
        ]
        return hv.Overlay([image, *lines]).opts(
            backend="bokeh",
            frame_width=self._size[0],
            frame_height=self._size[1],
            invert_yaxis=True,
            ylabel=_plain(self._axes[0].name),
            xlabel=_plain(self._axes[1].name),
            toolbar="above",
            default_tools=[],
            hooks=[self._equip],
        )

    def _equip(self, plot: Any, element: Any) -> None:
        """Give a new Bokeh figure its labels and tools."""
        figure = plot.state
        if figure.select(models.TapTool):
            return
        formatters, lookup = {}, "return labels[Math.round({})] ?? ''"
        for key, ours, drawn in zip("yx", self._axes, (figure.yaxis, figure.xaxis), strict=True):
            labels = {"labels": list(ours.labels)}
            most = 20 if ours.named else 6
            drawn.ticker = models.BasicTicker(
                min_interval=1, num_minor_ticks=0, desired_num_ticks=most
            )
            drawn.formatter = models.CustomJSTickFormatter(args=labels, code=lookup.format("tick"))
            formatters[f"${key}"] = models.CustomJSHover(args=labels, code=lookup.format("value"))
        if self._axes[1].named:
            figure.xaxis.major_label_orientation = "vertical"
        names = [axis.name for axis in self._axes]
        hover = models.HoverTool(
            renderers=figure.renderers[:1],
            tooltips=[(names[0], "$y{label}"), (names[1], "$x{label}"), ("value", "@image")],
            formatters=formatters,
            visible=False,
        )
        # A tool reports its geometry even if it has nothing to select. Clicks come from a tool
        # too, so that the corners of a polygon are not taken for them.
        tap = models.TapTool(renderers=[], description="Click")
        shapes = [models.BoxSelectTool, models.LassoSelectTool, models.PolySelectTool]
        drawing = [tool(renderers=[], continuous=False) for tool in shapes if self._shapes]
        pan, zoom = models.PanTool(), models.WheelZoomTool()
        figure.tools = [tap, *drawing, pan, zoom, models.ResetTool(), hover]
        figure.toolbar.update(active_tap=tap, active_drag=[*drawing, pan][0], logo=None)
        figure.on_event(SelectionGeometry, self._picked)

    def _picked(self, event: Any) -> None:
        shape = event.geometry
        if not event.final:
            return
        if shape["type"] == "rect":
            rows = [shape[corner] for corner in ("y0", "y0", "y1", "y1")]
            columns = [shape[corner] for corner in ("x0", "x1", "x1", "x0")]
        else:
            rows, columns = shape["y"], shape["x"]
        if np.size(rows):
            self._on_pick(*(np.atleast_1d(np.asarray(side, float)) for side in (rows, columns)))

    def cell(self, row: float, column: float) -> tuple[int, int] | None:
        """Return the cell under a point, if there is one."""
        (rows, columns), i, j = self.marked.shape, round(row), round(column)
        return (i, j) if 0 <= i < rows and 0 <= j < columns else None


def colour_scale(values: Array, *, signed: bool) -> dict[str, Any]:
    """Return the style of a picture whose colours span some values, from or around zero."""
    most = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
    return {"colours": "RdBu_r" if signed else "viridis", "limits": (-most * signed, most)}


class Curves(Figure):
    """A curve in front of any fainter ones, with a shaded stretch of the horizontal axis.

    The values are the places along that axis, the curve, and the fainter curves.
    """

    def __init__(self, name: str, across: str, size: tuple[int, int]) -> None:
        self._across, self._size = across, size
        self.shaded = (0.0, 0.0)
        super().__init__(name, size[0])

    def _extras(self) -> tuple[Any, ...]:
        return self.shaded

    def _draw(self) -> Any:
        x, y, faint = self.content.values or (np.array([0.0, 1.0]), np.full(2, np.nan), [])
        known = np.concatenate([curve[np.isfinite(curve)] for curve in (y, *faint)])
        known = np.append(known, self.content.style.get("including", []))
        low, high = (known.min(), known.max()) if known.size else (0, 1)
        spare = 0.05 * ((high - low) or abs(high) or 1)
        # One line with gaps holds all the faint curves, so that their number may change.
        gapped = [np.column_stack([np.append(x, x[-1]), np.append(c, np.nan)]) for c in faint]
        layers = [
            hv.VSpan(*self.shaded).opts(backend="bokeh", color=_ACCENT, alpha=0.2, line_width=0),
            hv.Curve(np.vstack([np.empty((0, 2)), *gapped])).opts(
                backend="bokeh", color="silver", line_width=1, framewise=True
            ),
            hv.Curve((x, y)).opts(backend="bokeh", color="#0072B2", framewise=True),
        ]
        return hv.Overlay(layers).opts(
            backend="bokeh",
            width=self._size[0],
            height=self._size[1],
            xlabel=self._across,
            ylabel=_plain(self.content.style.get("label", "")),
            xlim=(x[0], x[-1]) if len(x) > 1 else (x[0] - 0.001, x[0] + 0.001),
            ylim=(low - spare, high + spare),
            framewise=True,
            show_grid=True,
            toolbar="above",
            active_tools=["box_zoom"],
            backend_opts={"plot.toolbar.logo": None},
        )
