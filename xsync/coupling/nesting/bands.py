"""What ``Hilbert`` makes of one site, two bands at a time and with time along memory."""

from collections.abc import Iterator

import numpy as np

from xsync.engine.contract import Array
from xsync.transforms import filter_design
from xsync.transforms.hilbert import Analytic

# From this many samples on, one Fourier transform outgrows the processor's cache.
_LONG = 2**15


def analytic(samples: Array, filters: Analytic, some: slice) -> Iterator[tuple[Array, Array]]:
    """Yield the real and imaginary part (trial, time) in some bands; later ones overwrite them."""
    from scipy import fft

    from xsync.kernels.spectral.band_pass import band_pass
    from xsync.kernels.spectral.quadrature import Quadrature

    assert (filters.design, filters.order) == ("butter", 4)
    samples, (n_trials, size) = np.ascontiguousarray(samples, float), samples.shape
    designs = [filter_design.sections(*filters.filter(n)) for n in range(some.start, some.stop)]
    padding = filter_design.padding(designs[0])
    padded, imag = np.empty((2, n_trials, size + 2 * padding)), np.empty((2, n_trials, size))
    real, quadrature = padded[..., padding:-padding], Quadrature(size) if size >= _LONG else None
    for first in range(0, len(designs), 2):
        two = designs[first : first + 2]
        band_pass(samples, np.array([two[0], two[-1]]), padded)
        if quadrature is None:
            # The inverse rightly ignores what this leaves at 0 Hz and at the Nyquist frequency.
            yield from ((x, fft.irfft(fft.rfft(x) * -1j, size)) for x in real[: len(two)])
            continue
        for trial in range(n_trials):
            quadrature(real[0, trial], real[1, trial], (imag[0, trial], imag[1, trial]))
        yield from zip(real[: len(two)], imag, strict=False)


def envelopes(samples: Array, filters: Analytic, some: slice) -> Array:
    """Return the amplitudes (band, trial, time) in some bands."""
    from xsync.kernels.spectral.phase_bins import moduli

    result = np.empty((some.stop - some.start, *samples.shape))
    for target, (real, imag) in zip(result, analytic(samples, filters, some), strict=True):
        moduli(real.reshape(-1), imag.reshape(-1), target.reshape(-1))
    return result
