"""A transform's coefficients in each trial, and their modulus and angle."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import refusal
from xsync.model.groups import Names
from xsync.model.recording import Data
from xsync.progress import with_progress
from xsync.spectral.band_mean import band_mean, band_members
from xsync.spectral.single_site.power import sides
from xsync.spectral.single_site.signals import Signals, SpectralStep, mean_squares
from xsync.spectral.spectral_job import nan_in_both_parts, phase_transform
from xsync.transforms.band import Bands, each_band
from xsync.transforms.transform import Spectra, Transform, fit
from xsync.transforms.windows import Windows, unit_tapers


@dataclass(frozen=True)
class Coefficients(SpectralStep):
    """The coefficients, with the phase of a sliding window taken at its centre."""

    def shape(self, n_trials: int, depth: int) -> tuple[int, int]:
        """Keep trials and tapers."""
        return n_trials, depth

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return the complex type."""
        return features

    def values(self, coefficients: Array) -> Array:
        """Return the coefficients."""
        source = self.source
        if isinstance(source, Windows) and source.hop is not None:
            turns = np.multiply(source.frequencies, (source.length - 1) / 2 / source.time.rate)
            coefficients *= self.along_frequency(np.exp(2j * np.pi * turns))
        return nan_in_both_parts(coefficients)


@dataclass(frozen=True)
class Phase(Coefficients):
    """The angle of each coefficient that is not zero."""

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return the real type."""
        return np.finfo(features).dtype

    def values(self, coefficients: Array) -> Array:
        """Return radians."""
        return np.where(coefficients == 0, np.nan, np.angle(super().values(coefficients)))


@dataclass(frozen=True)
class Envelope(SpectralStep):
    """The amplitude of a sinusoid that would give these coefficients."""

    def values(self, coefficients: Array) -> Array:
        """Return amplitudes in the unit of the samples."""
        moduli = np.sqrt(mean_squares(coefficients, per_trial=True))
        if isinstance(self.source, Windows):
            sums = unit_tapers(self.source.taper, self.source.length).sum(axis=1)
            moduli *= self.along_frequency(sides(self.source) / np.sqrt(np.mean(sums**2)))
        return np.asarray(moduli)


def fitted(signals: Signals, transform: Transform | None, band: Bands | None) -> Spectra:
    """Fit a transform, by default that of the measures of phase."""
    time = signals.recording.time
    return fit(phase_transform(transform, time, band), time, signals.recording.precision, band)


def require_one_frequency(name: str, source: Spectra, band: Bands | None) -> None:
    """Refuse to average angles or complex values of single trials over a band."""
    if band is None:
        return
    members = band_members(source.coordinates(), band)
    for (low, high), found in zip(each_band(band).values(), members, strict=True):
        if len(found) > 1:
            raise refusal(
                f"one frequency in the band, since {name} has no mean over frequencies",
                f"{len(found)} in ({low:g}, {high:g})",
                "Leave the transform out to filter in the band, or limit it and leave band= out.",
            )


@with_progress
def coefficients(
    data: Data,
    transform: Transform | None = None,
    *,
    band: Bands | None = None,
    remove_evoked: bool = False,
    within: Names = None,
    var: str | None = None,
) -> xr.DataArray:
    """Complex coefficients of each trial, from which every spectral measure is computed.

    ``Hilbert`` gives the analytic signal, and ``Morlet`` is scaled like it. ``Fourier`` and
    ``Multitaper`` give the discrete Fourier transform under tapers of unit energy. Angles hold at
    the result's ``time``, or at the first sample for a transform of whole trials.

    Parameters
    ----------
    data
        A recording over time, with or without trials and sites.
    transform
        ``Fourier``, ``Multitaper``, ``Morlet`` or ``Hilbert``; by default as for ``plv``.
    band
        (low, high) in hertz. It must hold just one frequency of the transform.
        ``{name: (low, high)}`` gives a dimension ``band``.
    remove_evoked
        First subtract the mean of the trials.
    within
        Trial coordinate(s). ``remove_evoked`` subtracts a mean for each value.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A complex DataArray over ``trial``, ``taper`` if there are several, the transform's dimensions,
    and the sites. Save it with ``.sync.save``.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(rng=0)
    >>> dict(lfp.sync.coefficients(xsync.Multitaper(nw=2, fmax=100)).sizes)
    {'trial': 100, 'taper': 3, 'frequency': 101, 'channel': 4}
    """
    signals = Signals.of(data, var)
    source = fitted(signals, transform, band)
    require_one_frequency("a coefficient", source, band)
    attrs = {"long_name": "complex coefficient", "units": signals.units()}
    step = Coefficients(source, bool(remove_evoked), per_trial=True)
    result = signals.graph("coefficients", attrs, step, band, None, within)
    return signals.run(band_mean(result, band))


@with_progress
def envelope(
    data: Data,
    transform: Transform | None = None,
    *,
    band: Bands | None = None,
    remove_evoked: bool = False,
    within: Names = None,
    var: str | None = None,
) -> xr.DataArray:
    """Amplitude envelope of each trial, in the data's unit.

    It is the modulus of the coefficients (their root mean square over tapers), scaled so that a
    sinusoid of amplitude A at one of the transform's frequencies gives A.

    Parameters
    ----------
    data, transform, remove_evoked, within, var
        As for ``coefficients``.
    band
        (low, high) in hertz. Averages the envelope over the frequencies inside.
        ``{name: (low, high)}`` gives a dimension ``band``.

    Returns
    -------
    A DataArray over ``trial``, the transform's dimensions, and the sites.

    Examples
    --------
    >>> time = np.arange(1000) / 1000
    >>> wave = xr.DataArray(3 * np.cos(2 * np.pi * 30 * time), {"time": time})
    >>> round(float(wave.sync.envelope(band=(20, 40)).sel(time=0.5)), 1)
    3.0
    """
    signals = Signals.of(data, var)
    attrs = {"long_name": "amplitude envelope", "units": signals.units()}
    step = Envelope(fitted(signals, transform, band), bool(remove_evoked), per_trial=True)
    result = signals.graph("envelope", attrs, step, band, None, within)
    return signals.run(band_mean(result, band))


@with_progress
def phase(
    data: Data,
    transform: Transform | None = None,
    *,
    band: Bands | None = None,
    remove_evoked: bool = False,
    within: Names = None,
    var: str | None = None,
) -> xr.DataArray:
    """Phase of each trial in radians, from -π to π: 0 at a peak, and rising with time.

    It is the angle of ``coefficients``. A constant stretch has no phase and gives NaN.

    Parameters
    ----------
    data, transform, band, remove_evoked, within, var
        As for ``coefficients``. Several tapers have no one phase, so they are refused.

    Returns
    -------
    A DataArray over ``trial``, the transform's dimensions, and the sites.

    Examples
    --------
    >>> time = np.arange(1000) / 1000
    >>> wave = xr.DataArray(np.sin(2 * np.pi * 30 * time), {"time": time})
    >>> round(float(wave.sync.phase(band=(20, 40)).sel(time=0.5) / np.pi), 1)
    -0.5
    """
    signals = Signals.of(data, var)
    source = fitted(signals, transform, band)
    if source.depth > 1:
        fix = "Use xsync.Fourier(); between two sites, phase_difference takes any transform."
        raise refusal("one taper for the phase of a site", f"{source.depth} tapers", fix)
    require_one_frequency("a phase", source, band)
    step = Phase(source, bool(remove_evoked), per_trial=True)
    attrs = {"long_name": "phase", "units": "rad"}
    result = signals.graph("phase", attrs, step, band, None, within)
    return signals.run(band_mean(result, band))
