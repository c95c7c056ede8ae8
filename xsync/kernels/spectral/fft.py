"""Fourier transforms of eight sites at a time, with the steps around them in the same pass.

SciPy's wheels use two SIMD lanes and pass over memory for each step, which makes them several times
slower on many short signals. Lengths are products of 2, 3 and 5, and sums are in float64.
"""

from functools import lru_cache

import numpy as np

from xsync.kernels.compiler import Array, compiled
from xsync.kernels.spectral.simd import load, minus_i, plus_i, scratch, store

_LANES = 8


@lru_cache(maxsize=8)
def plan(length: int) -> tuple[Array, Array]:
    """Return the radix of each pass, and the roots of unity."""
    radices, rest = [], length
    for radix in (4, 2, 3, 5):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    assert rest == 1
    return np.array(radices), np.exp(-2j * np.pi * np.arange(length) / length)


@compiled
def transform(x: Array, y: Array, radices: Array, roots: Array) -> tuple[Array, Array]:
    """Transform x in natural order (Stockham). Return the array with the result, then the other."""
    stride = 1
    for radix in radices:
        gap = len(roots) // radix
        for p in range(gap // stride):
            turn, out = p * stride, radix * p * stride
            w1 = roots[turn]
            if radix == 2:
                for q in range(stride):
                    a, b = load(x, turn + q), load(x, turn + q + gap)
                    store(y, out + q, a + b)
                    store(y, out + q + stride, (a - b) * w1)
            elif radix == 3:
                w2 = roots[2 * turn]
                for q in range(stride):
                    i, o = turn + q, out + q
                    a, b, c = load(x, i), load(x, i + gap), load(x, i + 2 * gap)
                    middle, side = a - (b + c) * 0.5, (b - c) * _SIN_120
                    store(y, o, a + (b + c))
                    store(y, o + stride, minus_i(middle, side) * w1)
                    store(y, o + 2 * stride, plus_i(middle, side) * w2)
            elif radix == 4:
                w2, w3 = roots[2 * turn], roots[3 * turn]
                for q in range(stride):
                    i, o = turn + q, out + q
                    a, b, c, d = (
                        load(x, i),
                        load(x, i + gap),
                        load(x, i + 2 * gap),
                        load(x, i + 3 * gap),
                    )
                    store(y, o, (a + c) + (b + d))
                    store(y, o + stride, minus_i(a - c, b - d) * w1)
                    store(y, o + 2 * stride, ((a + c) - (b + d)) * w2)
                    store(y, o + 3 * stride, plus_i(a - c, b - d) * w3)
            else:
                w2, w3, w4 = roots[2 * turn], roots[3 * turn], roots[4 * turn]
                for q in range(stride):
                    i, o = turn + q, out + q
                    a, b, c = load(x, i), load(x, i + gap), load(x, i + 2 * gap)
                    d, e = load(x, i + 3 * gap), load(x, i + 4 * gap)
                    near = a + (b + e) * _COS_72 + (c + d) * _COS_144
                    far = a + (b + e) * _COS_144 + (c + d) * _COS_72
                    near_side = (b - e) * _SIN_72 + (c - d) * _SIN_144
                    far_side = (b - e) * _SIN_144 - (c - d) * _SIN_72
                    store(y, o, a + (b + e) + (c + d))
                    store(y, o + stride, minus_i(near, near_side) * w1)
                    store(y, o + 2 * stride, minus_i(far, far_side) * w2)
                    store(y, o + 3 * stride, plus_i(far, far_side) * w3)
                    store(y, o + 4 * stride, plus_i(near, near_side) * w4)
        x, y, stride = y, x, stride * radix
    return x, y


_SIN_72, _SIN_120, _SIN_144 = np.sin(np.radians([72, 120, 144]))
_COS_72, _COS_144 = np.cos(np.radians([72, 144]))


@compiled
def _take_centred(samples: Array, trial: int, start: int, site: int, count: int, x: Array) -> None:
    """Put ``count`` sites, less their means, into the real parts; a constant becomes zero."""
    for t in range(len(x)):
        for lane in range(count):
            x[t, 0, lane] = samples[trial, start + t, site + lane]
    origin = load(x, 0)
    mean = origin - origin
    for t in range(len(x)):
        mean = mean + (load(x, t) - origin)
    mean = mean * (1 / len(x))
    for t in range(len(x)):
        store(x, t, (load(x, t) - origin) - mean)


def tapered_spectra(
    samples: Array, tapers: Array, hop: int, n_fft: int, first_bin: int, result: Array
) -> None:
    """Fill (window, frequency, trial, taper, site) from centred windows of (trial, time, site)."""
    # Two tapers share a transform, as its real and imaginary parts.
    padded = np.pad(tapers, ((0, len(tapers) % 2), (0, 0)))
    buffers = scratch(tapers.shape[1], float), scratch(n_fft, float), scratch(n_fft, float)
    _tapered(
        samples, padded[::2] + 1j * padded[1::2], hop, first_bin, *plan(n_fft), *buffers, result
    )


@compiled
def _tapered(
    samples: Array,
    tapers: Array,
    hop: int,
    first_bin: int,
    radices: Array,
    roots: Array,
    signal: Array,
    x: Array,
    y: Array,
    result: Array,
) -> None:
    n_steps, n_bins, n_trials, n_tapers, n_sites = result.shape
    n_fft = len(roots)
    for trial in range(n_trials):
        for step in range(n_steps):
            for site in range(0, n_sites, _LANES):
                count = min(_LANES, n_sites - site)
                signal[:] = 0
                _take_centred(samples, trial, step * hop, site, count, signal)
                for k in range(len(tapers)):
                    for t in range(len(signal)):
                        store(x, t, load(signal, t) * tapers[k, t])
                    x[len(signal) :] = 0
                    z, _ = transform(x, y, radices, roots)
                    for f in range(n_bins):
                        up, down = first_bin + f, (n_fft - first_bin - f) % n_fft
                        for lane in range(count):
                            a, b, c, d = (
                                z[up, 0, lane],
                                z[up, 1, lane],
                                z[down, 0, lane],
                                z[down, 1, lane],
                            )
                            result[step, f, trial, 2 * k, site + lane] = complex(
                                0.5 * (a + c), 0.5 * (b - d)
                            )
                            if 2 * k + 1 < n_tapers:
                                result[step, f, trial, 2 * k + 1, site + lane] = complex(
                                    0.5 * (b + d), 0.5 * (c - a)
                                )


def filtered(samples: Array, gains: Array, result: Array) -> None:
    """Fill (filter, time, trial, site) with centred (trial, time, site), convolved circularly."""
    n_fft = gains.shape[1]
    x, y, spare = (scratch(n_fft, float) for _ in range(3))
    _filtered(samples, gains / n_fft, *plan(n_fft), x, y, spare, result)


@compiled
def _filtered(
    samples: Array,
    gains: Array,
    radices: Array,
    roots: Array,
    x: Array,
    y: Array,
    spare: Array,
    result: Array,
) -> None:
    n_filters, n_times, n_trials, n_sites = result.shape
    n_fft = len(roots)
    for trial in range(n_trials):
        for site in range(0, n_sites, _LANES):
            count = min(_LANES, n_sites - site)
            x[:] = 0
            _take_centred(samples, trial, 0, site, count, x[:n_times])
            spectrum, free = transform(x, y, radices, roots)
            for k in range(n_filters):
                # The forward transform of the mirrored spectrum is the inverse transform.
                for f in range(n_fft):
                    store(free, n_fft - f if f else 0, load(spectrum, f) * gains[k, f])
                z, _ = transform(free, spare, radices, roots)
                for t in range(n_times):
                    for lane in range(count):
                        result[k, t, trial, site + lane] = complex(z[t, 0, lane], z[t, 1, lane])


@compiled
def is_unbroken(samples: Array, length: int) -> bool:
    """Whether (trial, time, site) has no NaN, and no site repeats a value ``length`` times."""
    n_trials, n_times, n_sites = samples.shape
    repeats = np.zeros(n_sites, np.intp)
    for trial in range(n_trials):
        repeats[:] = 0
        faults = 0
        for t in range(1, n_times):
            for site in range(n_sites):
                now, before = samples[trial, t, site], samples[trial, t - 1, site]
                repeats[site] = (repeats[site] + 1) * (now == before)
                faults += (repeats[site] >= length) | (now != now) | (before != before)
        if faults:
            return False
    return True
