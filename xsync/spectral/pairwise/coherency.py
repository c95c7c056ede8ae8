"""Coherency, and its imaginary part, which only a lag can produce."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.job import Job
from xsync.engine.sampling import CORRELATION, Sampling
from xsync.model.groups import Names
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Sites
from xsync.spectral.band_mean import band_mean
from xsync.spectral.pairwise.coherence import OfCoherency
from xsync.spectral.spectral_job import (
    nan_in_both_parts,
    rounding,
    spectral_job,
    spectral_measure,
)
from xsync.transforms.band import Bands
from xsync.transforms.fourier import Multitaper
from xsync.transforms.transform import Transform


@dataclass(frozen=True)
class ImaginaryCoherence(OfCoherency):
    """The imaginary part of coherency, and exactly zero where it is only rounding."""

    rounding: float

    @property
    def sampling(self) -> Sampling:
        """It lies between -1 and 1."""
        return CORRELATION

    def value(self, coherency: Array, observations: Any) -> Array:
        """Return the measure."""
        imag = coherency.imag
        return np.where(np.abs(imag) <= self.rounding * np.abs(coherency.real), 0, imag)


@dataclass(frozen=True)
class Coherency(ImaginaryCoherence):
    """Coherency itself."""

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return the complex type."""
        return features

    def value(self, coherency: Array, observations: Any) -> Array:
        """Return the measure."""
        return np.asarray(coherency.real + 1j * super().value(coherency, observations))


def _finished(band: Bands | None, result: xr.DataArray) -> xr.DataArray:
    result = band_mean(result, band)
    return result.copy(deep=False, data=result.data.map_blocks(nan_in_both_parts))


@spectral_measure
def coherency(
    data: Data,
    transform: Transform | None = None,
    *,
    over: str = "trial",
    band: Bands | None = None,
    remove_evoked: bool = False,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Complex coherency, which holds both the strength and the phase of two sites' coupling.

    It is ``mean A conj(B) / √(mean |A|² mean |B|²)``, with means over trials and tapers. Its
    squared modulus is ``coherence``. Its angle is the phase by which a leads b. Bands, seeds and
    regions average the complex values, so opposite phases cancel.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform
        ``Fourier``, ``Multitaper`` (the default), ``Morlet`` or ``Hilbert``.
    {over}
    {shared}

    Returns
    -------
    A complex DataArray over ``pair`` (or the sites, with ``seed``) and the transform's dimensions.
    Save it with ``.sync.save``.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(coherence=0.6, lag=0.005, rng=0)
    >>> at_30_hz = lfp.sync.coherency().sync.pair(0, 1).sel(frequency=30)
    >>> round(float(np.angle(at_30_hz) / (2 * np.pi * 30)), 3)
    0.005
    """
    recording = as_recording(data, var)
    job = spectral_job(
        "coherency",
        {"long_name": "coherency"},
        recording,
        Multitaper() if transform is None else transform,
        Coherency(bool(remove_evoked), rounding(recording)),
        band,
        (pairs, seed, regions),
        by,
        within,
        "conjugate",
        over=over,
    )
    return replace(job, finish=partial(_finished, band))


@spectral_measure
def imaginary_coherence(
    data: Data,
    transform: Transform | None = None,
    *,
    over: str = "trial",
    band: Bands | None = None,
    remove_evoked: bool = False,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Imaginary part of coherency: coupling with a lag, which volume conduction cannot make.

    It is ``Im mean A conj(B) / √(mean |A|² mean |B|²)``. It lies between -1 and 1, and is positive
    when a leads b by less than half a cycle. Mixing independent sources without a lag, as volume
    conduction does, leaves it at zero.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform
        ``Fourier``, ``Multitaper`` (the default), ``Morlet`` or ``Hilbert``.
    {over}
    {shared}

    Returns
    -------
    A DataArray over ``pair`` (or the sites, with ``seed``) and the transform's dimensions.

    References
    ----------
    Nolte and others (2004), Clinical Neurophysiology 115, 2292-2307.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(coherence=0.6, lag=0.005, rng=0)
    >>> result = lfp.sync.imaginary_coherence(band=(25, 35))
    >>> [round(float(result.sync.pair(a, b)), 1) for a, b in [(0, 1), (1, 0)]]
    [0.6, -0.6]
    """
    recording = as_recording(data, var)
    return spectral_job(
        "imaginary_coherence",
        {"long_name": "imaginary part of coherency"},
        recording,
        Multitaper() if transform is None else transform,
        ImaginaryCoherence(bool(remove_evoked), rounding(recording)),
        band,
        (pairs, seed, regions),
        by,
        within,
        "negate",
        over=over,
    )
