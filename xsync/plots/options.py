"""Checking the options of a picture, and sorting its own from those for matplotlib."""

from typing import Any

from xsync.model.errors import listing, refusal, whole
from xsync.plots.kinds import IMAGES
from xsync.plots.layout import Layout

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


def check_figure(layout: Layout, ax: Any, col_wrap: int | None, figsize: Any) -> None:
    """Refuse options for a figure that cannot go together."""
    if ax is not None and (figsize is not None or col_wrap is not None):
        fix = "They shape a new figure; leave them or ax= out."
        raise refusal("no figsize= or col_wrap= beside ax=", "both", fix)
    if col_wrap is not None:
        whole("col_wrap", col_wrap)
        if "col" not in layout.splits or "row" in layout.splits:
            fix = "Name one dimension in col=, and select or average the others."
            raise refusal("one run of panels for col_wrap=", "rows too, or one panel", fix)


def artist_style(layout: Layout, style: dict[str, Any]) -> dict[str, Any]:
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


def asks_for_points(style: dict[str, Any], predictor: Any) -> bool:
    """Tell whether options that only markers have rule out a scalp map."""
    from matplotlib import artist, lines

    own = (hasattr(lines.Line2D, f"set_{n}") > hasattr(artist.Artist, f"set_{n}") for n in style)
    return predictor is not None or any(own) or bool({"ylim", "yscale"} & set(style))


def take_options(layout: Layout, style: dict[str, Any], overlays: dict[str, Any]) -> dict[str, Any]:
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
