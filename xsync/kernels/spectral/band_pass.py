"""Two Butterworth band-passes of order 4 on one signal, with all their state in registers.

The zeros lie at 0 Hz and at the Nyquist frequency, so each of the four sections can take the
numerator ``1 - z⁻²``. That needs no gain of its own, and a constant leaves nothing in the state.
"""

import numpy as np

from xsync.kernels.compiler import Array, compiled
from xsync.kernels.spectral.simd import half, less_product, twin


@compiled
def _one_way(one: Array, other: Array, sos: Array, backwards: bool) -> None:
    u, v = -sos
    a1, b1 = twin(u[0, 4], v[0, 4]), twin(u[1, 4], v[1, 4])
    c1, d1 = twin(u[2, 4], v[2, 4]), twin(u[3, 4], v[3, 4])
    a2, b2 = twin(u[0, 5], v[0, 5]), twin(u[1, 5], v[1, 5])
    c2, d2 = twin(u[2, 5], v[2, 5]), twin(u[3, 5], v[3, 5])
    gain, last = twin(-u[:, 0].prod(), -v[:, 0].prod()), len(one) - 1
    zero, unit = twin(0.0, 0.0), twin(1.0, 1.0)
    x1 = x2 = twin(one[last if backwards else 0], other[last if backwards else 0])
    p1 = p2 = q1 = q2 = r1 = r2 = s1 = s2 = zero
    for step in range(len(one)):
        t = np.uint64(last - step if backwards else step)
        x = twin(one[t], other[t])
        # Each section takes its input last, so that the four need not wait for each other.
        p = less_product(x, unit, less_product(less_product(x2, a2, p2), a1, p1))
        q = less_product(p, unit, less_product(less_product(p2, b2, q2), b1, q1))
        r = less_product(q, unit, less_product(less_product(q2, c2, r2), c1, r1))
        s = less_product(r, unit, less_product(less_product(r2, d2, s2), d1, s1))
        y = less_product(zero, gain, s)
        one[t], other[t] = half(y, 0), half(y, 1)
        x1, x2, p1, p2, q1, q2, r1, r2, s1, s2 = x, x1, p, p1, q, q1, r, r1, s, s1


@compiled
def band_pass(samples: Array, sos: Array, result: Array) -> None:
    """Filter (trial, time) as ``scipy.signal.sosfiltfilt`` would. A constant gives exactly zero.

    ``sos`` holds two filters. The result is (filter, trial, time), with the padding at each end.
    """
    size = samples.shape[1]
    padding = (result.shape[2] - size) // 2
    for i in range(len(samples)):
        x = samples[i]
        for band in range(2):
            values = result[band, i]
            inner = values[padding:]
            for t in range(size):
                inner[t] = x[t]
            for t in range(padding):
                values[padding - 1 - t] = 2 * x[0] - x[1 + t]
                values[padding + size + t] = 2 * x[-1] - x[-2 - t]
        _one_way(result[0, i], result[1, i], sos, False)
        _one_way(result[0, i], result[1, i], sos, True)
