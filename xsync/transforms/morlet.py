"""The Morlet wavelet transform."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsync.engine.contract import Array, missing_value
from xsync.engine.memory.budget import fitting, parts
from xsync.model.errors import listing, positive, refusal, warn
from xsync.model.time import SLACK, TimeAxis
from xsync.transforms.band import Band, inside, require_below_nyquist
from xsync.transforms.transform import Spectra, Transform, suits_lanes, timed_coordinates


@dataclass(frozen=True, init=False)
class Morlet(Transform):
    """Convolution with complex Morlet wavelets of zero mean.

    The envelope's standard deviation is ``cycles / (2π frequency)`` seconds, and it is cut at five
    of them. Trials lose their mean and are padded with zeros; the result's ``edge`` coordinate
    marks the samples within three standard deviations of an end.

    Wavelets of few cycles near the Nyquist frequency alias, which gives a warning.

    Parameters
    ----------
    frequencies
        Hertz.
    cycles
        One number, or one for each frequency.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(rng=0)
    >>> lfp.sync.plv(xsync.Morlet([20, 30, 40], cycles=5)).dims
    ('pair', 'frequency', 'time')
    """

    frequencies: tuple[float, ...]
    cycles: float | tuple[float, ...]

    def __init__(self, frequencies: ArrayLike, cycles: ArrayLike = 7) -> None:
        values = tuple(positive("each frequency", f, "hertz") for f in np.ravel(frequencies))
        if not values or len(set(values)) < len(values):
            raise refusal("distinct frequencies", listing(values), "List each once, in hertz.")
        counts = tuple(positive("cycles", count) for count in np.ravel(cycles))
        if len(counts) not in (1, len(values)):
            expected = f"one number of cycles, or one for each of {len(values)} frequencies"
            raise refusal(expected, str(len(counts)), "Give as many as frequencies.")
        vars(self).update(frequencies=values, cycles=counts if len(counts) > 1 else counts[0])

    def _fit(self, time: TimeAxis, dtype: np.dtype[Any], band: Band | None) -> Spectra:
        keep = inside(self.frequencies, band, "Widen it, or add a wavelet there.")
        frequencies = np.array(self.frequencies)[keep]
        cycles = np.broadcast_to(self.cycles, len(self.frequencies))[keep]
        require_below_nyquist("frequencies", frequencies, time, strictly=True)
        longest = np.argmax(cycles / frequencies)
        if cycles[longest] / frequencies[longest] > time.duration * (1 + SLACK):
            raise refusal(
                f"wavelets no longer than the trial, {time.duration:g} s",
                f"{cycles[longest]:g} cycles at {frequencies[longest]:g} Hz, "
                f"{cycles[longest] / frequencies[longest]:g} s",
                "Use fewer cycles or higher frequencies.",
            )
        if (aliased := frequencies > _highest(time, cycles)).any():
            warn(
                f"The wavelets at {listing(frequencies[aliased])} Hz reach past the Nyquist "
                f"frequency, {time.rate / 2:g} Hz, which distorts phase and amplitude. "
                "Use lower frequencies or more cycles."
            )
        return Wavelets(time, dtype, tuple(frequencies.tolist()), tuple(cycles.tolist()))


def _highest(time: TimeAxis, cycles: Any) -> Any:
    """Return the frequency at which a wavelet passes 5% of its own alias."""
    return time.rate / (2 + 2.45 / cycles)


def default_wavelets(time: TimeAxis) -> Morlet:
    """Return four wavelets an octave, from the lowest that fits in a trial up to about 100 Hz."""
    cycles = min(7.0, time.size / 6)
    low = cycles / time.duration
    high = min(time.rate / 3, _highest(time, cycles) / 1.02, max(100, 2 * low))
    octaves = max(0, math.log2(high / low))
    exact = 1.01 * low * 2 ** (np.arange(math.floor(4 * octaves + SLACK) + 1) / 4)
    return Morlet([float(f"{frequency:.3g}") for frequency in exact], cycles)


@dataclass(frozen=True)
class Wavelets(Spectra):
    """Coefficients whose modulus is the amplitude of a sinusoid at the wavelet's frequency."""

    cycles: tuple[float, ...]

    dims = ("frequency", "time")
    depth = 1
    whole_trial = False

    def __post_init__(self) -> None:
        vars(self).update(grid=(len(self.frequencies), self.time.size))

    @property
    def widths(self) -> Array:
        """Standard deviation of each envelope, in samples."""
        return np.asarray(np.divide(self.cycles, self.frequencies) * self.time.rate / (2 * np.pi))

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the frequencies, times and edges."""
        return {**super().coordinates(), **timed_coordinates(self.time, 3 * self.widths)}

    def attributes(self) -> dict[str, Any]:
        """Return the cycles."""
        same = len(set(self.cycles)) == 1
        return {"transform": "Morlet", "cycles": self.cycles[0] if same else self.cycles}

    def features(self, samples: Array, steps: slice) -> Array:
        """Return (frequency, time, trial, 1, site)."""
        from scipy.fft import fft, ifft, next_fast_len

        n_trials, n_times, n_sites = samples.shape
        wavelets = [self._wavelet(number) for number in range(steps.start, steps.stop)]
        reaches = [len(wavelet) // 2 for wavelet in wavelets]
        n_fft = next_fast_len(n_times + max(reaches), real=True)
        gains = [_gain(wavelet, n_fft) for wavelet in wavelets]
        result = np.empty((len(wavelets), n_times, n_trials, 1, n_sites), self.dtype)
        if suits_lanes(n_fft, result):
            from xsync.kernels.spectral.fft import filtered, is_unbroken

            if is_unbroken(samples, min(reaches)):
                filtered(samples, np.array(gains), result[:, :, :, 0])
                return result
        size = fitting(2**19, n_fft * n_sites * self.dtype.itemsize, n_trials)
        for trials in parts(n_trials, size):
            values = samples[trials].swapaxes(0, 1)
            spectrum = fft(_centred(values, np.finfo(self.dtype).dtype), n_fft, axis=0)
            for target, gain in zip(result[:, :, trials, 0], gains, strict=True):
                target[...] = ifft(spectrum * gain.astype(self.dtype)[:, None, None], axis=0)[
                    :n_times
                ]
            _mark(result[:, :, trials, 0], values, reaches)
        return result

    def _wavelet(self, number: int) -> Array:
        width = self.widths[number]
        reach = max(1, math.ceil(5 * width) - 1)
        index = np.arange(-reach, reach + 1)
        envelope = np.exp(-0.5 * (index / width) ** 2)
        wave = np.exp(2j * np.pi * self.frequencies[number] * index / self.time.rate)
        wavelet = envelope * (wave - np.average(wave, weights=envelope))
        wavelet *= 2 / np.abs(wavelet @ wave.conj())
        return np.asarray(wavelet[np.abs(index) < self.time.size])


def _gain(wavelet: Array, n_fft: int) -> Array:
    """Return the spectrum of a wavelet centred on the first sample."""
    return np.fft.fft(np.roll(np.pad(wavelet, (0, n_fft - len(wavelet))), -(len(wavelet) // 2)))


def _centred(values: Array, dtype: np.dtype[Any]) -> Array:
    """Remove the mean along the first axis, and put zeros for NaN."""
    mean = values.mean(axis=0, dtype=float)
    if not np.isnan(mean).any():
        return np.asarray(values - mean, dtype)
    mean = np.nansum(values, axis=0, dtype=float) / (~np.isnan(values)).sum(axis=0)
    return np.asarray(np.nan_to_num(values - mean), dtype)


def _mark(result: Array, values: Array, reaches: Sequence[int]) -> None:
    """Put zero under a wavelet that sees a constant, and NaN under one that sees a NaN.

    Otherwise the FFT's rounding would give a silent stretch a phase.
    """
    index, last = np.arange(len(values)), len(values) - 1
    changes, missing = values[1:] != values[:-1], np.isnan(values)
    if changes.all() and not missing.any():
        return
    changed, lost = (
        np.insert(np.cumsum(flags, axis=0, dtype=np.int32), 0, 0, axis=0)
        for flags in (changes, missing)
    )
    for target, reach in zip(result, reaches, strict=True):
        low, high = np.maximum(index - reach, 0), np.minimum(index + reach, last)
        target[changed[high] == changed[low]] = 0
        target[lost[high + 1] > lost[low]] = missing_value(result.dtype)
