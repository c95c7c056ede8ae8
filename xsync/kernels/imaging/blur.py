"""A separable weighted mean over the pixels of an image that count."""

import numpy as np

from xsync.kernels.compiler import Array, compiled

# So many sums stay in the cache while each weight is added to them.
_RUN = 1024


@compiled
def _convolve(values: Array, weights: Array, stride: int, out: Array) -> None:
    for first in range(0, len(out), _RUN):
        sums, weight, source = out[first : first + _RUN], weights[0], values[first:]
        for i in range(len(sums)):
            sums[i] = weight * source[i]
        # The weights are odd in number, so the rest come in twos.
        for k in range(1, len(weights), 2):
            weight, source = weights[k], values[first + k * stride :]
            other, further = weights[k + 1], values[first + (k + 1) * stride :]
            for i in range(len(sums)):
                sums[i] += weight * source[i] + other * further[i]


@compiled
def blur(images: Array, inside: Array, down: Array, across: Array) -> bool:
    """Smooth (image, y, x) with weights along y and x. Stop, and return False, at an infinity.

    Rows are laid end to end with zeros around them, so that both directions are one long loop.
    """
    height, width = inside.shape
    side = len(across) // 2
    stride = width + side
    size, start = height * stride, len(down) // 2 * stride + side
    values, counted = np.zeros(size + 2 * start), np.zeros(size + 2 * start)
    halfway, total, weights = np.empty(size + 2 * side), np.empty(size), np.empty(size)
    blank = np.where(inside, 0.0, np.nan)
    for n in range(len(images)):
        changed = infinite = 0
        for y in range(height):
            row, known = values[start + y * stride :], counted[start + y * stride :]
            for x in range(width):
                value = images[n, y, x] + blank[y, x]
                counts = 1.0 if value == value else 0.0
                infinite += abs(value) == np.inf
                changed += counts != known[x]
                row[x], known[x] = value if value == value else 0.0, counts
        if infinite:
            return False
        if changed or not n:
            _convolve(counted, down, stride, halfway)
            _convolve(halfway, across, 1, weights)
            for i in range(size):
                weights[i] = weights[i] if counted[start + i] else np.nan
        _convolve(values, down, stride, halfway)
        _convolve(halfway, across, 1, total)
        for y in range(height):
            row, known = total[y * stride :], weights[y * stride :]
            for x in range(width):
                images[n, y, x] = row[x] / known[x]
    return True
