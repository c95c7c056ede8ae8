"""A bar of a round length on a map whose pixels have a size."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from mpl_toolkits.axes_grid1 import anchored_artists  # type: ignore[import-untyped]

from xsync.io.pixels import MILLIMETRES


def add_scale_bar(ax: Axes, across: xr.DataArray) -> None:
    """Add the bar if the labels of the horizontal axis are lengths."""
    unit = MILLIMETRES.get(str(across.attrs.get("units")))
    if unit is None or across.dtype.kind not in "iuf" or across.size < 2:
        return
    most = 0.3 * unit * abs(np.diff(ax.get_xlim())[0])
    decade = 10 ** np.floor(np.log10(most))
    length = max(step for step in (1, 2, 5) if step * decade <= most * (1 + 1e-9)) * decade
    text = f"{length:g} mm" if length >= 1 else f"{1000 * length:g} µm"
    look = {"color": "black", "pad": 0.25, "borderpad": 0.4, "sep": 2, "label_top": True}
    font = FontProperties(size="x-small")
    bar = anchored_artists.AnchoredSizeBar(
        ax.transData, length / unit, text, "lower right", fontproperties=font, **look
    )
    bar.size_bar.get_children()[0].set_linewidth(2)
    bar.patch.set(facecolor="white", alpha=0.75, linewidth=0)
    bar.set_gid("scale bar")
    ax.add_artist(bar)
