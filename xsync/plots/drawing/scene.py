"""What all panels of one picture share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.colors import Colormap, Normalize
from matplotlib.patches import Patch

from xsync.plots import labelling
from xsync.plots.layers import VALUE
from xsync.plots.layout import Layout
from xsync.plots.panels import Panel
from xsync.plots.positions import Places
from xsync.plots.scales import Floats, colour_scale, hue_colours
from xsync.plots.sites import Sites

GREY, MISSING, PALE = "0.45", "0.82", (1, 1, 1, 0.6)
FADED = "not significant (faded)"


@dataclass
class Scene:
    """The layers, their layout, the user's options, and the legend as it fills."""

    data: xr.Dataset
    layout: Layout
    panels: list[Panel]
    options: dict[str, Any]
    style: dict[str, Any]
    key: dict[str, Artist] = field(default_factory=dict)

    @cached_property
    def values(self) -> Floats:
        """All finite values that are drawn, without the edge samples unless there are no others."""
        arrays = [data[VALUE] for panel in self.panels for _, data in panel.parts]
        values = np.concatenate([a.values.ravel() for a in arrays]).astype(float)
        inner = np.concatenate([~edge_of(a).ravel() for a in arrays]) & np.isfinite(values)
        return np.asarray(values[inner if inner.any() else np.isfinite(values)])

    @cached_property
    def colours(self) -> tuple[Colormap, Normalize]:
        """The colour map and range of images."""
        return colour_scale(self.data, self.values, self.options, links=self.layout.links)

    @property
    def sites(self) -> Sites:
        """The sites of a scalp map or a circle."""
        return cast("Sites", self.layout.sites)

    @property
    def places(self) -> Places:
        """Where the sites of a scalp map lie."""
        return cast("Places", self.sites.places)

    @cached_property
    def hues(self) -> Sequence[Any]:
        """The colour of each part of ``hue``."""
        return hue_colours(self.layout.splits["hue"])

    @cached_property
    def hue_labels(self) -> list[str]:
        """The label of each part of ``hue``. That of a variable is its name."""
        hue = self.layout.splits["hue"]
        return labelling.shown(hue.values) if hue.name == "variable" else hue.labels(self.data)

    @property
    def crowded(self) -> bool:
        """Whether panels are small."""
        return len(self.panels) > 1

    def pen(self, hue: int, **defaults: Any) -> dict[str, Any]:
        """Return the style of one part: the defaults, its colour and label, the user's wishes."""
        if "hue" in self.layout.splits:
            defaults |= {"color": self.hues[hue], "label": legible(self.hue_labels[hue])}
        return defaults | self.style

    def explain_fading(self) -> None:
        """Add to the legend a faded colour of the scale, which grey for NaN is not."""
        colour = PALE[3] + (1 - PALE[3]) * np.array(self.colours[0](0.1)[:3])
        self.key[FADED] = Patch(facecolor=tuple(colour), linewidth=0)

    def value_label(self) -> str:
        """Name the values."""
        one_row = self.crowded and len(self.panels) <= 4
        return labelling.axis_label(self.data[VALUE], 28 if one_row else 40)


def ink() -> Any:
    """Return the colour of neutral marks, which a dark style sheet makes light."""
    return rcParams["text.color"]


def legible(label: str) -> str:
    """Protect a legend's entry: matplotlib skips those that are empty or start with ``_``."""
    return labelling.plain(f" {label}" if label[:1] in ("", "_") else label)


def layer_values(data: xr.Dataset, name: str) -> Floats:
    """Return a layer in the shape of the values."""
    return np.asarray(_spread(data[name], data[VALUE]), dtype=np.float64)


def _spread(layer: xr.DataArray, like: xr.DataArray) -> Any:
    return layer.variable.set_dims(dict(like.sizes)).values  # type: ignore[no-untyped-call]


def edge_of(array: xr.DataArray) -> Any:
    """Return which values edge effects reach, in the array's shape."""
    if "edge" not in array.coords:
        return np.zeros(array.shape, bool)
    return _spread(array["edge"], array) == 1
