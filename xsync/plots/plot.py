"""The one function that draws."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import xarray as xr

from xsync.model.errors import refusal
from xsync.model.recording import Data
from xsync.plots import layers
from xsync.plots.layout import arrange
from xsync.plots.options import artist_style, asks_for_points, check_figure, take_options
from xsync.plots.overlays import require_no_trials, with_overlays
from xsync.plots.panels import divide, load
from xsync.progress import with_progress


@with_progress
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
    ``y`` and ``x`` a map, channels around a head a scalp map, ``pair`` alone a matrix, spikes a
    raster, and the phases of trials a polar histogram. Other signals are averaged over trials. What
    is left goes to colours and panels. A Dataset brings its intervals, null band and significant
    stretches, and ``edge`` samples are shaded. More than 100 panels or 1 GB are refused before
    anything is computed.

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
        ``"waves"`` runs ``waves`` on a recording, with ``band=``, ``transform=`` and ``mask=``,
        and draws one frame's phases with arrows beside the directions of all frames.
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

    Notes
    -----
    **Axes** are in the units of the labels. They are logarithmic for ``half_width`` (without its
    zero), for labels spaced by a constant ratio, for raw power over frequency, and for p-values.
    Values are named by ``long_name``, or else by the array's name; arithmetic on two different
    measures drops both, so use ``.rename``. Complex values are shown by their magnitude. Labels are
    printed as they are written. Titles name a before b, and give the order of a comparison.

    **Colours** are ``viridis``; ``RdBu_r`` around zero (0.5 for an AUC) where the sign matters;
    ``twilight`` for angles; and ``magma_r`` for lines between sites. Edge samples do not set the
    range, and the bar has a tip where values exceed it. Conditions get their colours in sorted
    order, so they keep them from one picture to the next. Style sheets apply.

    **Spikes** and PSTHs fill the bins whose left edges their labels give, so coarsen them with
    ``coord_func="min"``. A raster has one tick for each bin with any spike, and its PSTH is
    ``ax.child_axes[0]``. The zero bin of an autocorrelogram is blank, because it counts each spike
    with itself.

    **Histograms** pool ``trial``, ``resample`` and ``time`` without edge samples, or else the
    sites. Pooled samples are not independent, so select one time before reading R as a test.

    **Pairs** in a matrix are mirrored as by ``to_matrix``, and a measure without a mirror fills
    only its half. Curves that would need over 100 panels become the rows of an image.

    **Overlays** of one channel, condition or stretch of time are drawn only there, but a predictor
    or background with a single label goes under every curve or map. One with other bins is
    refused. A patch's outline lies at ``offset + amplitude / 2``. Scattered significant pixels are
    shown by fading alone. Where two calls share axes, the title keeps only what both share, so
    name the curves with ``label=``.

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
    if kind == "waves":
        from xsync.plots.drawing.waves import of_recording

        if background is not None:
            raise refusal("no background= for kind='waves'", "one", "The map shows the phases.")
        (result, background), var, kind = of_recording(result, var, style), None, None
    if var is None and {"direction", "directionality"} <= set(getattr(result, "data_vars", ())):
        others = {**overlays, **roles, "background": None, "kind": kind, "col_wrap": col_wrap}
        return _plot_waves(cast("xr.Dataset", result), background, ax, figsize, others | style)
    overlaid = any(other is not None for other in (predictor, fit, significant))
    given = with_overlays(layers.as_layers(result, var, kind, overlaid=overlaid), **overlays)
    placed = {role: name for role, name in roles.items() if name is not None}
    one_axes, wrap = ax is not None and np.size(ax) == 1, col_wrap is not None or ax is not None
    data, layout = arrange(given, kind, placed, one_axes=one_axes, wrap=wrap)
    if kind is None and layout.kind == "scalp" and asks_for_points(style, predictor):
        data, layout = arrange(given, "points", placed, one_axes=one_axes, wrap=wrap)
    check_figure(layout, ax, col_wrap, figsize)
    options = take_options(layout, style, overlays)
    if "trial" in layout.pooled:
        require_no_trials(data, overlays)
    style = artist_style(layout, style)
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
