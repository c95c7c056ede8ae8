"""A Butterworth band-pass of order 4 for one signal at a time, with all its state in registers.

Its zeros lie at 0 Hz and at the Nyquist frequency, so each of its four sections can take the
numerator ``1 - z⁻²``. That needs no product, and a constant leaves nothing in the state.
"""

import numpy as np

from xsync.kernels.compiler import Array, compiled


@compiled
def _one_way(values: Array, sos: Array, backwards: bool) -> None:
    a1, b1, c1, d1 = sos[:, 4]
    a2, b2, c2, d2 = sos[:, 5]
    gain, last = sos[:, 0].prod(), len(values) - 1
    x1 = x2 = values[last if backwards else 0]
    p1 = p2 = q1 = q2 = r1 = r2 = s1 = s2 = 0.0
    for step in range(len(values)):
        t = np.uint64(last - step if backwards else step)
        x = values[t]
        p = (x - x2 - a2 * p2) - a1 * p1
        q = (p - p2 - b2 * q2) - b1 * q1
        r = (q - q2 - c2 * r2) - c1 * r1
        s = (r - r2 - d2 * s2) - d1 * s1
        values[t] = gain * s
        x1, x2, p1, p2, q1, q2, r1, r2, s1, s2 = x, x1, p, p1, q, q1, r, r1, s, s1


@compiled
def band_pass(samples: Array, sos: Array, padding: int, result: Array) -> None:
    """Fill (trial, time) as ``scipy.signal.sosfiltfilt`` would. A constant gives exactly zero."""
    size = samples.shape[1]
    values = np.empty(size + 2 * padding)
    for i in range(len(samples)):
        x, inner = samples[i], values[padding : padding + size]
        for t in range(size):
            inner[t] = x[t]
        for t in range(padding):
            values[padding - 1 - t] = 2 * x[0] - x[1 + t]
            values[padding + size + t] = 2 * x[-1] - x[-2 - t]
        _one_way(values, sos, False)
        _one_way(values, sos, True)
        for t in range(size):
            result[i, t] = inner[t]
