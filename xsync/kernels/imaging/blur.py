"""A separable weighted mean over the pixels of an image that count."""

import numpy as np

from xsync.kernels.compiler import Array, compiled


@compiled
def _weighted_row(image: Array, y: int, down: Array, across: Array, row: Array, out: Array) -> None:
    """Fill ``out`` with one row of the convolution. ``row`` has room for zeros at both ends."""
    height, width = image.shape
    reach, middle = len(down) // 2, row[len(across) // 2 :]
    for x in range(width):
        middle[x] = out[x] = 0.0
    for other in range(max(0, y - reach), min(height, y + reach + 1)):
        weight, source = down[other - y + reach], image[other]
        for x in range(width):
            middle[x] += weight * source[x]
    for k in range(len(across)):
        weight, source = across[k], row[k:]
        for x in range(width):
            out[x] += weight * source[x]


@compiled
def blur(images: Array, inside: Array, down: Array, across: Array) -> bool:
    """Smooth (image, y, x) with weights along y and x. Stop, and return False, at an infinity."""
    height, width = inside.shape
    values, counted, total = np.empty((height, width)), np.zeros(inside.shape), np.empty(width)
    weights, row = np.zeros((height, width)), np.zeros(width + len(across) - 1)
    for n in range(len(images)):
        changed = infinite = 0
        for y in range(height):
            for x in range(width):
                value = images[n, y, x]
                counts = inside[y, x] & (value == value)
                infinite += counts & (abs(value) == np.inf)
                changed += counts != (counted[y, x] > 0)
                values[y, x], counted[y, x] = value if counts else 0.0, 1.0 if counts else 0.0
        if infinite:
            return False
        for y in range(height):
            if changed:
                _weighted_row(counted, y, down, across, row, weights[y])
            _weighted_row(values, y, down, across, row, total)
            for x in range(width):
                mean = total[x] / weights[y, x]
                images[n, y, x] = mean if counted[y, x] > 0 else np.nan
    return True
