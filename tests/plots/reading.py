"""Reading back what is on a figure."""

import io
from xml.etree import ElementTree

import matplotlib
import numpy as np


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def visible(grid):
    return [ax for ax in grid.axs.flat if ax.get_visible()]


def texts(items):
    return [item.get_text() for item in items]


def band(collection, x):
    """The lower and upper border of a filled band at each x."""
    points = np.concatenate([path.vertices for path in collection.get_paths()])
    columns = [points[np.isclose(points[:, 0], at), 1] for at in x]
    return np.array([[column.min(), column.max()] for column in columns]).T


def printed(figure):
    """Every string as it is rendered; mathtext would come apart into single signs."""
    file = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format="svg")
    return [node.text for node in ElementTree.fromstring(file.getvalue()).findall(".//{*}text")]


def colour_at(ax, across, up):
    """The rendered colour at a fraction of the axes."""
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    x, y = ax.transAxes.transform((across, up))
    return pixels[len(pixels) - int(y), int(x)] / 255
