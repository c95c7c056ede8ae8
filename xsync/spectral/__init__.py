"""Synchrony in the frequency domain: transforms, and the measures that take any of them."""

from xsync.spectral.analytic import Hilbert
from xsync.spectral.circular import circular_mean, kuiper_test, rayleigh_test
from xsync.spectral.coherent import coherence
from xsync.spectral.complex_coherence import coherency, imaginary_coherence
from xsync.spectral.consistency import ppc
from xsync.spectral.differences import phase_difference
from xsync.spectral.energy import power, power_response
from xsync.spectral.envelopes import envelope_correlation
from xsync.spectral.lag_indices import pli, wpli
from xsync.spectral.locking import plv
from xsync.spectral.slope import phase_slope_index
from xsync.spectral.together import connectivity
from xsync.spectral.tuning import envelope_tuning_correlation
from xsync.spectral.wavelets import Morlet
from xsync.spectral.waves import coefficients, envelope, phase
from xsync.spectral.windows import Fourier, Multitaper

__all__ = [
    "Fourier",
    "Hilbert",
    "Morlet",
    "Multitaper",
    "circular_mean",
    "coefficients",
    "coherence",
    "coherency",
    "connectivity",
    "envelope",
    "envelope_correlation",
    "envelope_tuning_correlation",
    "imaginary_coherence",
    "kuiper_test",
    "phase",
    "phase_difference",
    "phase_slope_index",
    "pli",
    "plv",
    "power",
    "power_response",
    "ppc",
    "rayleigh_test",
    "wpli",
]
