"""Legends and colour bars."""

import math
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.transforms import ScaledTranslation

from xsync.plots import kinds, labelling
from xsync.plots.drawing.scene import Scene, legible
from xsync.plots.layers import VALUE

_LONG_LEGEND = 16
_EXTEND = {(True, True): "both", (True, False): "min", (False, True): "max"}


def colour_bar(scene: Scene, axes: list[Axes], image: Any) -> Any:
    """Add one bar for all images, with a tip where values lie beyond it."""
    if scene.layout.kind not in kinds.IMAGES or not scene.options.get("add_colorbar", True):
        return None
    norm: Any = scene.colours[1]
    values = scene.values
    beyond = (bool((values < norm.vmin).any()), bool((values > norm.vmax).any()))
    own: dict[str, Any] = {"label": scene.value_label(), "extend": _EXTEND.get(beyond, "neither")}
    if scene.data[VALUE].dtype == bool and not scene.layout.pooled:
        own |= {"ticks": [0, 1], "boundaries": [-0.5, 0.5, 1.5], "values": [0, 1]}
    return _bar(axes, image, own | scene.options.get("cbar_kwargs", {}))


def _bar(axes: list[Axes], image: Any, options: dict[str, Any]) -> Any:
    figure: Any = axes[0].figure
    tall = len({round(ax.get_position().y1, 2) for ax in axes}) > 2
    shape = {"pad": 0.02, "shrink": 0.6 if tall else 1.0}
    return figure.colorbar(image, ax=axes if len(axes) > 1 else axes[0], **(shape | options))


def legend_for(scene: Scene, axes: list[Axes], owner: Any, *, inside: bool = False) -> Any:
    """Explain colours and layers on ``owner``, which is axes or a figure."""
    if not scene.options.get("add_legend", True):
        return None
    hue, heading = scene.layout.splits.get("hue"), None
    entries: dict[str, Any] = {}
    if hue is not None and len(hue) > _LONG_LEGEND:
        _hue_bar(scene, axes)
    else:
        for ax in axes:
            handles, labels = ax.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        if hue is not None and hue.name == "variable":
            words = dict(zip(scene.hue_labels, map(legible, hue.labels(scene.data)), strict=True))
            entries = {words.get(name, name): handle for name, handle in entries.items()}
        elif hue is not None:
            heading = labelling.axis_label(scene.data[hue.name])
    entries |= {legible(text): handle for text, handle in scene.key.items()}
    if not entries:
        return None
    style = {"frameon": False, "fontsize": "small", "title_fontsize": "small", "alignment": "left"}
    style |= _place(scene, owner, len(entries), inside)
    legend = owner.legend(list(entries.values()), list(entries), title=heading, **style)
    for text in legend.get_texts():
        text.set_text(text.get_text().removeprefix(" "))
    return legend


def has_hue_legend(scene: Scene) -> bool:
    """Tell whether the legend lists colours, and so stands beside the picture."""
    return 0 < len(scene.layout.splits.get("hue", ())) <= _LONG_LEGEND


def _place(scene: Scene, owner: Any, count: int, inside: bool) -> dict[str, Any]:
    """Put colours beside the picture and layers below it, unless the figure may have no room."""
    kind = scene.layout.kind
    hues = has_hue_legend(scene)
    if not isinstance(owner, Axes):
        if not hues:
            return {"loc": "outside lower center", "ncols": 5}
        # An entry is about one and a half small letters high, and the heading takes one more.
        fitting = 72 * owner.get_figheight() / (1.3 * rcParams["font.size"]) - 2
        return {"loc": "outside right", "ncols": math.ceil(count / max(fitting, 1))}
    if kind == "roc" and owner.figure.get_layout_engine() is not None:
        # Its curves may pass through any corner.
        inside = False
    if inside and count <= 6 and kind != "polar":
        # The top of the axes belongs to the marks of significance.
        free = (0, 0, 1, 0.92 if "significant" in scene.key and kind not in kinds.IMAGES else 1)
        backed = {"frameon": True, "framealpha": 0.8, "edgecolor": "none"}
        return {"loc": "best", "bbox_to_anchor": free, **backed}
    if hues:
        return {"loc": "upper left", "bbox_to_anchor": (1.12 if kind == "polar" else 1.01, 1)}
    labels: Any = owner.xaxis.get_tightbbox() or owner.bbox
    drop = (labels.y0 - owner.bbox.y0) / owner.figure.dpi
    below = owner.transAxes + ScaledTranslation(0, drop, owner.figure.dpi_scale_trans)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    return place | {"ncols": 2 if kind in kinds.IMAGES else 3}


def _hue_bar(scene: Scene, axes: list[Axes]) -> None:
    """Stand in for a legend that would be too long."""
    names = scene.hue_labels
    ramp = ScalarMappable(Normalize(-0.5, len(names) - 0.5), ListedColormap(list(scene.hues)))
    bar = _bar(
        axes, ramp, {"label": labelling.axis_label(scene.data[scene.layout.splits["hue"].name])}
    )
    at = range(0, len(names), math.ceil(len(names) / 10))
    bar.set_ticks(list(at), labels=[labelling.plain(names[i]) for i in at], fontsize="small")
