"""The one function that draws."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import xarray as xr

from xsync.model.errors import listing, refusal, whole
from xsync.model.recording import Data
from xsync.plots import layers
from xsync.plots.kinds import IMAGES
from xsync.plots.layout import Layout, arrange
from xsync.plots.overlays import require_no_trials, with_overlays
from xsync.plots.panels import divide, load

_ANY_KIND = (
    *("xlim", "ylim", "xscale", "yscale", "xincrease", "yincrease", "sharex", "sharey"),
    "add_legend",
)
_COLOURS = ("cmap", "vmin", "vmax", "center", "robust", "norm", "add_colorbar", "cbar_kwargs")
_SHOWN_BY = {
    "predictor": ("line", "points"),
    "fit": ("line", "points", "map"),
    "significant": ("line", "points", *IMAGES),
    "regions": ("map",),
    "background": ("map",),
}


def plot(
    result: Data,
    *,
    var: str | None = None,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
    hue: str | None = None,
    col: str | None = None,
    row: str | None = None,
    col_wrap: int | None = None,
    predictor: xr.DataArray | None = None,
    fit: Data | None = None,
    significant: Data | None = None,
    regions: Mapping[Any, Any] | xr.DataArray | str | None = None,
    background: xr.DataArray | None = None,
    ax: Any = None,
    figsize: tuple[float, float] | None = None,
    **style: Any,
) -> Any:
    """Draw the picture that suits a result or a recording.

    The dimensions decide: ``lag``, ``time`` or ``frequency`` give curves, two of them an image,
    ``y`` and ``x`` a map, ``pair`` alone a matrix, spikes a raster, and the phases of trials a
    polar histogram. Other signals are averaged over trials. What is left goes to colours and
    panels. A Dataset brings its intervals, null band and significant stretches, and ``edge``
    samples are shaded. More than 100 panels or 1 GB are refused before anything is computed.

    Parameters
    ----------
    result
        Any result or recording, also after selecting, averaging, or saving and reopening.
    var
        The variable of a Dataset; by default the one that it is about.
    kind
        ``"line"``, ``"points"``, ``"image"``, ``"map"``, ``"scalp"``, ``"matrix"``,
        ``"circle"``, ``"raster"``, ``"histogram"``, ``"polar"`` or ``"roc"``, to overrule the
        choice. ``"scalp"`` places channels, or lines for their pairs, by the coordinates ``x``,
        ``y`` and ``z``. ``"circle"`` draws pairs as lines across a ring of their sites.
    x, y, hue, col, row
        The dimension, or a coordinate along one, for each axis, the colours, and the columns
        and rows of panels. A trial coordinate groups the trials. ``y`` asks for an image,
        or sorts the rows of a raster.
    col_wrap
        The number of panels in a row.
    predictor, fit, significant
        Other results to draw on top: a DataArray, the Dataset of a fit, the Dataset of a test.
        They are matched by label, so they need not be selected as ``result`` was.
    regions
        Outlines on a map: a boolean mask, masks by name, or the name of a pixel coordinate.
    background
        An image to show in grey under a map, such as the vessels. For the result of ``waves``,
        the recording's ``phase``: one frame of it is drawn with arrows beside the directions.
    ax
        Axes to draw in, one for each panel. By default a new figure, or the current axes if they
        are empty.
    figsize
        Width and height of a new figure, in inches.
    **style
        As in xarray: ``xlim``, ``ylim``, ``xscale``, ``yscale``, ``xincrease``, ``yincrease``,
        ``sharex``, ``sharey``, ``add_legend``; for images ``cmap``, ``vmin``, ``vmax``,
        ``center``, ``robust``, ``norm``, ``add_colorbar``, ``cbar_kwargs``; for histograms
        ``bins``; for maps ``add_scalebar``; for lines between sites ``n_lines``, the number of
        strongest pairs to draw. Any other, such as ``color``, goes to matplotlib.

    Returns
    -------
    As xarray does: a list of lines (or bars, or ticks), an image, or for several panels a
    ``FacetGrid``. With several axes in ``ax``, a list of what each holds.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> spikes = xsync.simulate.spikes(synchrony=0.3, lag=0.005, rng=0)
    >>> (line,) = spikes.sync.ccg().sync.pair(0, 1).sync.plot(ax=Figure().subplots())
    >>> line.axes.get_title(), line.axes.get_xlabel()
    ('unit 0 – unit 1', 'lag (s)')
    """
    from xsync.plots.drawing import figure, rasters, scene

    overlays = {"predictor": predictor, "fit": fit, "significant": significant}
    overlays |= {"regions": regions, "background": background}  # type: ignore[dict-item]
    roles = {"x": x, "y": y, "hue": hue, "col": col, "row": row}
    if var is None and {"direction", "directionality"} <= set(getattr(result, "data_vars", ())):
        others = {**overlays, **roles, "background": None, "kind": kind, "col_wrap": col_wrap}
        return _plot_waves(cast("xr.Dataset", result), background, ax, figsize, others | style)
    data, layout = arrange(
        with_overlays(layers.as_layers(result, var, kind), **overlays),
        kind,
        {role: name for role, name in roles.items() if name is not None},
        one_axes=ax is not None and np.size(ax) == 1,
        wrap=col_wrap is not None or ax is not None,
    )
    _check_figure(layout, ax, col_wrap, figsize)
    options = _take_options(layout, style, overlays)
    if "trial" in layout.pooled:
        require_no_trials(data, overlays)
    style = _artist_style(layout, style)
    axes = None if ax is None else figure.check_axes(ax, layout)
    data = load(data, layout)
    if layout.kind == "raster":
        rasters.require_counts(data)
    whole_scene = scene.Scene(data, layout, divide(data, layout), options, style)
    return figure.render(whole_scene, axes, col_wrap, figsize)


def _plot_waves(
    result: xr.Dataset, phases: Any, ax: Any, figsize: Any, options: dict[str, Any]
) -> Any:
    """Draw the directions on a circle, beside a map if the phases are given."""
    from xsync.plots.drawing import waves

    options["kind"] = options["kind"] or "polar"
    if phases is None:
        return plot(result, var="direction", ax=ax, figsize=figsize, **options)
    result = result[["direction", "directionality"]].compute()
    frame = waves.phase_map(result, phases)
    # An image has its first row at the top, and the circle must turn the same way as its map.
    rising = options.pop("yincrease", "y" not in frame.dims)
    plain, polar = waves.wave_axes(ax, figsize)
    drawn = [waves.draw_phase_map(plain, frame), plot(result, var="direction", ax=polar, **options)]
    plain.yaxis.set_inverted(not rising)
    polar.set_theta_direction(1 if rising else -1)
    return drawn


def _check_figure(layout: Layout, ax: Any, col_wrap: int | None, figsize: Any) -> None:
    if ax is not None and (figsize is not None or col_wrap is not None):
        fix = "They shape a new figure; leave them or ax= out."
        raise refusal("no figsize= or col_wrap= beside ax=", "both", fix)
    if col_wrap is not None:
        whole("col_wrap", col_wrap)
        if "col" not in layout.splits or "row" in layout.splits:
            fix = "Name one dimension in col=, and select or average the others."
            raise refusal("one run of panels for col_wrap=", "rows too, or one panel", fix)


def _artist_style(layout: Layout, style: dict[str, Any]) -> dict[str, Any]:
    """Spell out matplotlib's short names, and catch a misspelt option before any computing."""
    from matplotlib import cbook, collections, image, lines, patches
    from matplotlib.artist import Artist

    artists: dict[str, Any] = dict.fromkeys(IMAGES, image.AxesImage) | {"scalp": Artist}
    artists |= dict.fromkeys(("histogram", "polar"), patches.Patch)
    artist = artists.get(layout.kind, lines.Line2D)
    if layout.kind == "raster" or layout.links:
        artist = collections.LineCollection
    if unknown := [name for name in style if not hasattr(artist, f"set_{name}")]:
        expected = f"options of plot, or properties of matplotlib's {artist.__name__}"
        raise refusal(expected, listing(unknown), "Set titles and labels on the axes afterwards.")
    return cbook.normalize_kwargs(style, artist)


def _take_options(
    layout: Layout, style: dict[str, Any], overlays: dict[str, Any]
) -> dict[str, Any]:
    """Remove from ``style`` what is not for matplotlib, refusing what this kind cannot show."""
    kind = layout.kind
    own = [*_ANY_KIND, *(_COLOURS if kind in IMAGES else ())]
    own += ["bins"] if kind in ("histogram", "polar") else []
    own += ["n_lines"] * layout.links + ["add_scalebar"] * (kind == "map")
    special = (*_COLOURS, "bins", "n_lines", "add_scalebar")
    unused = [name for name in special if name in style and name not in own]
    unused += [n for n, given in overlays.items() if given is not None and kind not in _SHOWN_BY[n]]
    if unused:
        fix = "Leave that out, or choose another kind=."
        raise refusal(f"options that apply to kind={kind!r}", listing(unused), fix)
    if kind == "polar" and "bins" in style:
        whole("bins", style["bins"], 2)
    if style.get("n_lines") is not None:
        whole("n_lines", style["n_lines"])
    taken = {name: style.pop(name) for name in own if name in style}
    return {name: value for name, value in taken.items() if value is not None}
