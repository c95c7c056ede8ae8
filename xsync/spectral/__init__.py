"""Synchrony in the frequency domain: transforms, and the measures that take any of them."""

from xsync.spectral.analytic import Hilbert
from xsync.spectral.coherent import coherence
from xsync.spectral.energy import power
from xsync.spectral.locking import plv
from xsync.spectral.wavelets import Morlet
from xsync.spectral.waves import coefficients, envelope, phase
from xsync.spectral.windows import Fourier, Multitaper

__all__ = [
    "Fourier",
    "Hilbert",
    "Morlet",
    "Multitaper",
    "coefficients",
    "coherence",
    "envelope",
    "phase",
    "plv",
    "power",
]
