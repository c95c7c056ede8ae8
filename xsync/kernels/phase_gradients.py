"""The slope of phase over a grid of sites, and its sums over each frame.

``beside`` is (site, 4): the neighbours towards +x, -x, +y and -y, or -1. ``reach`` is one over the
signed distance to each.
"""

import math

import numpy as np

from xsync.kernels.compiler import Array, compiled

_TURN = 2 * math.pi


@compiled
def _wrapped(step: float) -> float:
    return step - _TURN if step > math.pi else step + _TURN if step < -math.pi else step


@compiled
def _mean_of_known(one: float, other: float) -> float:
    return other if math.isnan(one) else one if math.isnan(other) else (one + other) / 2


@compiled
def local_flow(phase: Array, beside: Array, reach: Array, out: Array) -> None:
    """Fill (site, 3) with the slopes along x and y, and the charge of the cell at +x and +y."""
    for site in range(len(phase)):
        here = np.float64(phase[site])
        right, left, up, down = beside[site, 0], beside[site, 1], beside[site, 2], beside[site, 3]
        east = _wrapped(phase[right] - here) if right >= 0 else np.nan
        west = _wrapped(phase[left] - here) if left >= 0 else np.nan
        north = _wrapped(phase[up] - here) if up >= 0 else np.nan
        south = _wrapped(phase[down] - here) if down >= 0 else np.nan
        out[site, 0] = _mean_of_known(east * reach[site, 0], west * reach[site, 1])
        out[site, 1] = _mean_of_known(north * reach[site, 2], south * reach[site, 3])
        out[site, 2] = np.nan
        if right >= 0 and up >= 0 and beside[right, 2] >= 0:
            far = np.float64(phase[beside[right, 2]])
            loop = east + _wrapped(far - phase[right]) - _wrapped(far - phase[up]) - north
            out[site, 2] = np.rint(loop / _TURN)


@compiled
def frame_means(phase: Array, beside: Array, reach: Array, first: int, out: Array) -> None:
    """Summarise the frames of (time, site) from ``first`` on, into (time, 5).

    The columns are the mean slopes along x and y, the slope's mean length, the mean advance from
    one frame to the next, and the number of singularities.
    """
    local = np.empty((phase.shape[1], 3))
    for row in range(len(out)):
        t = first + row
        local_flow(phase[t], beside, reach, local)
        along_x = along_y = length = advance = 0.0
        sloped = timed = cells = singular = 0
        for site in range(len(local)):
            x, y, charge = local[site, 0], local[site, 1], local[site, 2]
            if not math.isnan(charge):
                cells += 1
                singular += charge != 0
            if math.isnan(x + y):
                continue
            sloped += 1
            along_x += x
            along_y += y
            length += math.sqrt(x * x + y * y)
            here = np.float64(phase[t, site])
            before = _wrapped(here - phase[t - 1, site]) if t > 0 else np.nan
            after = _wrapped(phase[t + 1, site] - here) if t + 1 < len(phase) else np.nan
            step = _mean_of_known(before, after)
            if not math.isnan(step):
                timed += 1
                advance += step
        out[row, 0], out[row, 1], out[row, 2] = along_x / sloped, along_y / sloped, length / sloped
        out[row, 3], out[row, 4] = advance / timed, singular if cells else np.nan
