"""Synchrony in the frequency domain: transforms, and the measures that take any of them."""

from xsync.spectral.circular.statistics import circular_mean, kuiper_test, rayleigh_test
from xsync.spectral.multivariate.canonical_coherence import canonical_coherence
from xsync.spectral.multivariate.granger import granger
from xsync.spectral.pairwise import missing_trials  # noqa: F401
from xsync.spectral.pairwise.coherence import coherence
from xsync.spectral.pairwise.coherency import coherency, imaginary_coherence
from xsync.spectral.pairwise.connectivity import connectivity
from xsync.spectral.pairwise.envelope_correlation import envelope_correlation
from xsync.spectral.pairwise.envelope_tuning_correlation import envelope_tuning_correlation
from xsync.spectral.pairwise.phase_difference import phase_difference
from xsync.spectral.pairwise.phase_lag_index import pli, wpli
from xsync.spectral.pairwise.phase_slope_index import phase_slope_index
from xsync.spectral.pairwise.plv import plv
from xsync.spectral.pairwise.ppc import ppc
from xsync.spectral.single_site.coefficients import coefficients, envelope, phase
from xsync.spectral.single_site.itc import itc
from xsync.spectral.single_site.power import power, power_response
from xsync.transforms.fourier import Fourier, Multitaper
from xsync.transforms.hilbert import Hilbert
from xsync.transforms.morlet import Morlet

__all__ = [
    "Fourier",
    "Hilbert",
    "Morlet",
    "Multitaper",
    "canonical_coherence",
    "circular_mean",
    "coefficients",
    "coherence",
    "coherency",
    "connectivity",
    "envelope",
    "envelope_correlation",
    "envelope_tuning_correlation",
    "granger",
    "imaginary_coherence",
    "itc",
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
