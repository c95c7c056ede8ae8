"""What ``Hilbert`` makes of one site, a band at a time and with time along memory."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from xsync.engine.contract import Array
from xsync.transforms import filter_design
from xsync.transforms.hilbert import Analytic

# From this many samples on, one Fourier transform outgrows the processor's cache.
_LONG = 2**15

_sections = lru_cache(maxsize=256)(filter_design.sections)


def analytic(samples: Array, filters: Analytic, some: slice) -> Iterator[tuple[Array, Array]]:
    """Yield the real and imaginary part (trial, time) in some bands."""
    from xsync.kernels.spectral.band_pass import band_pass

    assert (filters.design, filters.order) == ("butter", 4)
    samples = np.ascontiguousarray(samples, float)
    for number in range(some.start, some.stop):
        sos, real = _sections(*filters.filter(number)), np.empty(samples.shape)
        band_pass(samples, sos, filter_design.padding(sos), real)
        yield real, _quadrature(real)


def envelopes(samples: Array, filters: Analytic, some: slice) -> Array:
    """Return the amplitudes (band, trial, time) in some bands."""
    from xsync.kernels.spectral.phase_bins import moduli

    result = np.empty((some.stop - some.start, *samples.shape))
    for target, (real, imag) in zip(result, analytic(samples, filters, some), strict=True):
        moduli(real.reshape(-1), imag.reshape(-1), target.reshape(-1))
    return result


def _quadrature(values: Array) -> Array:
    """Return the Hilbert transform of (trial, time). A long trial is folded into a table."""
    from scipy import fft

    size = values.shape[1]
    divisors = (n for n in range(math.isqrt(size), 15, -1) if not size % n)
    if size < _LONG or (rows := next(divisors, None)) is None:
        # The inverse ignores what this leaves at 0 Hz and at the Nyquist frequency, as it should.
        return np.asarray(fft.irfft(fft.rfft(values) * -1j, size))
    there, signs, back = _folding(rows, size // rows)
    table = fft.rfft(values.reshape(len(values), rows, -1), axis=1)
    for factors, step in ((there, fft.fft), (signs, fft.ifft)):
        table *= factors
        table = step(table, overwrite_x=True)
    table *= back
    return np.asarray(fft.irfft(table, rows, axis=1)).reshape(values.shape)


@lru_cache(maxsize=1)
def _folding(rows: int, columns: int) -> tuple[Array, Array, Array]:
    """Return the twiddle factors, each frequency's sign, and -i times the factors' inverse."""
    row, column, size = np.arange(rows // 2 + 1)[:, None], np.arange(columns), rows * columns
    there, bins = np.exp(-2j * np.pi / size * (row * column)), row + rows * column
    return there, (np.sign(size - 2 * bins) * (bins > 0)).astype(np.int8), -1j * there.conj()
