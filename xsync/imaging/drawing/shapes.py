"""Which points lie in a polygon."""

import numpy as np

from xsync.engine.contract import Array


def enclosed(y: Array, x: Array, corners: Array) -> Array:
    """Whether points are inside (n, 2) corners of (y, x), by the even-odd rule.

    A point on an edge belongs to exactly one of two polygons that share the edge.
    """
    inside = np.zeros(np.broadcast_shapes(y.shape, x.shape), bool)
    for (y0, x0), (y1, x1) in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        if y0 != y1:
            inside ^= ((y0 < y) != (y1 < y)) & (x <= x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside


def on_outline(y: Array, x: Array, corners: Array, slack: float) -> Array:
    """Whether points are within ``slack`` of a polygon's edges."""
    near = np.zeros(np.broadcast_shapes(y.shape, x.shape), bool)
    for start, side in zip(corners, np.roll(corners, -1, axis=0) - corners, strict=True):
        dy, dx = y - start[0], x - start[1]
        along = np.clip((dy * side[0] + dx * side[1]) / (side @ side or 1), 0, 1)
        near |= np.hypot(dy - along * side[0], dx - along * side[1]) <= slack
    return near
