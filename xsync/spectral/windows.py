"""Tapered Fourier transforms of whole trials or of sliding windows."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from xsync.engine.contract import Array
from xsync.engine.resources import fitting, parts
from xsync.model.errors import number, positive, refusal, whole
from xsync.model.time import TimeAxis, seconds
from xsync.spectral.transform import (
    Band,
    Spectra,
    Transform,
    inside,
    require_below_nyquist,
    suits_lanes,
)


@dataclass(frozen=True)
class Fourier(Transform):
    """The Fourier transform of each window, after removing its mean and applying one taper.

    Parameters
    ----------
    window
        Seconds. By default the whole trial, and the result has no ``time``. With a window, the
        result's ``time`` is at the window centres.
    step
        Seconds between windows; by default half a window.
    taper
        A window that ``scipy.signal.get_window`` knows, such as ``"hann"``, ``"hamming"``,
        ``"boxcar"`` or ``("tukey", 0.5)``, in its symmetric form.
    n_fft
        Samples after padding with zeros. This makes the frequency grid finer, not the resolution.
    fmin, fmax
        Hertz; the range of frequencies to keep.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(rng=0)
    >>> lfp.sync.coherence(xsync.Fourier(window=0.2, step=0.1, fmax=50)).dims
    ('pair', 'frequency', 'time')
    """

    window: float | None = None
    step: float | None = None
    taper: str | tuple[Any, ...] = "hann"
    n_fft: int | None = None
    fmin: float | None = None
    fmax: float | None = None

    def __post_init__(self) -> None:
        _check(self)
        if self.n_fft is not None:
            whole("n_fft", self.n_fft, 2)
        if not isinstance(self.taper, str | tuple):
            raise refusal("the name of a taper", repr(self.taper), "Try taper='hann'.")

    def _fit(self, time: TimeAxis, dtype: np.dtype[Any], band: Band | None) -> Spectra:
        return _fit(self, self.taper, self.n_fft, time, dtype, band)


@dataclass(frozen=True)
class Multitaper(Transform):
    """The Fourier transform under ``2 * nw - 1`` Slepian tapers of equal weight.

    Parameters
    ----------
    nw
        Time-halfbandwidth product: spectra are smoothed over ``± nw / window`` hertz.
    window, step, fmin, fmax
        As for ``Fourier``.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(rng=0)
    >>> lfp.sync.coherence(xsync.Multitaper(nw=2)).attrs["n_tapers"]
    3
    """

    nw: float = 4
    window: float | None = None
    step: float | None = None
    fmin: float | None = None
    fmax: float | None = None

    def __post_init__(self) -> None:
        _check(self)
        if number("nw", self.nw) < 1:
            raise refusal("nw of at least 1", f"{self.nw:g}", "There are 2 * nw - 1 tapers.")

    def _fit(self, time: TimeAxis, dtype: np.dtype[Any], band: Band | None) -> Spectra:
        return _fit(self, float(self.nw), None, time, dtype, band)


def _check(transform: Fourier | Multitaper) -> None:
    for name in ("window", "step"):
        if getattr(transform, name) is not None:
            positive(name, getattr(transform, name), "seconds")
    if transform.step is not None and transform.window is None:
        raise refusal("a window to go with step", "window=None", "Give window= in seconds too.")
    low = 0 if transform.fmin is None else number("fmin", transform.fmin, "hertz")
    high = math.inf if transform.fmax is None else number("fmax", transform.fmax, "hertz")
    if not 0 <= low <= high:
        raise refusal("0 <= fmin <= fmax", f"{low:g} and {high:g}", "Give both in hertz.")


def _fit(
    transform: Fourier | Multitaper,
    taper: Any,
    n_fft: int | None,
    time: TimeAxis,
    dtype: np.dtype[Any],
    band: Band | None,
) -> "Windows":
    length, hop = time.size, None
    if transform.window is not None:
        length = time.samples("window", transform.window, 2)
        hop = length // 2 if transform.step is None else time.samples("step", transform.step)
    if n_fft is not None and n_fft < length:
        fix = "n_fft pads a window with zeros; to shorten the window use window=."
        raise refusal(f"n_fft of at least the window's {length} samples", str(n_fft), fix)
    n_fft = int(n_fft or length)
    tapers = unit_tapers(taper, length)
    frequencies = np.arange(n_fft // 2 + 1) * time.rate / n_fft
    limits = (transform.fmin or 0, time.rate / 2 if transform.fmax is None else transform.fmax)
    require_below_nyquist("fmin and fmax", limits, time)
    fix = "Widen it, lengthen the window, or pad with Fourier(n_fft=...)."
    bins = inside(frequencies, limits, fix, "fmin to fmax")
    if band is not None and np.ptp(tapers) == 0 and bins.any():
        # Without its mean, an untapered window has nothing at 0 Hz.
        bins = bins[bins > 0]
    bins = bins[inside(frequencies[bins], band, fix)]
    kept = tuple(frequencies[bins].tolist())
    return Windows(time, dtype, kept, taper, length, hop, n_fft, int(bins[0]))


@lru_cache(maxsize=4)
def unit_tapers(taper: Any, length: int) -> Array:
    """Return (taper, sample), each of unit energy. A number asks for Slepian tapers."""
    from scipy.signal import get_window, windows

    if isinstance(taper, float):
        if length <= 2 * taper:
            fix = "Lower nw, lengthen the window, or use xsync.Fourier()."
            raise refusal(f"more than 2 * nw = {2 * taper:g} samples a window", str(length), fix)
        tapers = np.atleast_2d(windows.dpss(length, taper, math.floor(2 * taper - 1)))
    else:
        try:
            tapers = get_window(taper, length, fftbins=False)[None]
        except (ValueError, TypeError) as error:
            fix = "Try 'hann', 'hamming', 'boxcar' or ('tukey', 0.5)."
            raise refusal("a taper that SciPy's get_window knows", repr(taper), fix) from error
    if np.count_nonzero(np.abs(tapers[0]) > 1e-12) < 2:
        fix = "Lengthen the window, or use taper='boxcar'."
        raise refusal("a taper that keeps 2 samples or more", f"a window of {length}", fix)
    return np.asarray(tapers / np.linalg.norm(tapers, axis=1, keepdims=True))


@dataclass(frozen=True)
class Windows(Spectra):
    """Coefficients under tapers of unit energy, so ``2 |X|² / rate`` is a one-sided density."""

    taper: Any
    length: int
    hop: int | None
    n_fft: int
    first_bin: int

    def __post_init__(self) -> None:
        n_steps = 1 if self.hop is None else (self.time.size - self.length) // self.hop + 1
        vars(self).update(
            dims=(None if self.hop is None else "time", "frequency"),
            grid=(n_steps, len(self.frequencies)),
            depth=len(unit_tapers(self.taper, self.length)),
            whole_trial=self.hop is None,
        )

    def span(self, steps: slice) -> slice:
        """Return the samples under some windows."""
        hop = self.hop or 1
        return slice(steps.start * hop, (steps.stop - 1) * hop + self.length)

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the frequencies and the window centres."""
        if self.hop is None:
            return super().coordinates()
        centres = self.time.at(np.arange(self.grid[0]) * self.hop + (self.length - 1) / 2)
        return {**super().coordinates(), "time": seconds(centres)}

    def attributes(self) -> dict[str, Any]:
        """Return the window and tapers as they were used."""
        slepian = isinstance(self.taper, float)
        return {
            "transform": "Multitaper" if slepian else "Fourier",
            "window": self.length / self.time.rate,
            "step": self.hop and self.hop / self.time.rate,
            "n_fft": self.n_fft,
            **({"nw": self.taper, "n_tapers": self.depth} if slepian else {"taper": self.taper}),
        }

    def features(self, samples: Array, steps: slice) -> Array:
        """Return (window, frequency, trial, taper, site)."""
        n_trials, _, n_sites = samples.shape
        n_bins, real = len(self.frequencies), np.finfo(self.dtype).dtype
        shape = (steps.stop - steps.start, n_bins, n_trials, self.depth, n_sites)
        result = np.empty(shape, self.dtype)
        if self.length * n_bins <= 256 and n_sites >= 32:
            from xsync.kernels.sliding import sliding_dft
            from xsync.kernels.spectra import interleaved

            values = np.ascontiguousarray(samples, real)
            sliding_dft(values, _matrix(self), self.hop or 1, interleaved(result))
            return result
        if n_bins > 8 and suits_lanes(self.n_fft, result):
            from xsync.kernels.fourier import tapered_spectra

            tapers = unit_tapers(self.taper, self.length)
            tapered_spectra(samples, tapers, self.hop or 1, self.n_fft, self.first_bin, result)
        else:
            self._in_batches(samples, result)
        if self.first_bin == 0 and np.ptp(unit_tapers(self.taper, self.length)) == 0:
            result[:, 0] *= 0
        return result

    def _in_batches(self, samples: Array, result: Array) -> None:
        shape, real = result.shape, result.real.dtype
        n_trials, _, n_sites = samples.shape
        frames = sliding_window_view(samples, self.length, axis=1)[:, :: self.hop or 1]
        frames, target = frames.transpose(1, 0, 3, 2), result.transpose(0, 2, 3, 1, 4)
        each = self.n_fft * self.depth * n_sites * self.dtype.itemsize
        for some in parts(shape[0], fitting(2**21, each * n_trials, shape[0])):
            for trials in parts(n_trials, fitting(2**21, each, n_trials)):
                part = frames[some, trials]
                # Starting from a difference makes a constant window exactly zero.
                shifted = np.subtract(part, part[:, :, :1], dtype=real, order="C")
                self._transform(shifted, target[some, trials])

    def _transform(self, frames: Array, target: Array) -> None:
        """Fill (window, trial, taper, frequency, site) from (window, trial, sample, site)."""
        from scipy.fft import rfft

        n_bins, tapers = len(self.frequencies), unit_tapers(self.taper, self.length)
        if n_bins <= 40 and n_bins * self.depth * self.length <= 2**20:
            rows = _matrix(self).reshape(-1, self.length) @ frames
            rows = rows.reshape(*frames.shape[:2], n_bins, self.depth, 2, -1).swapaxes(2, 3)
            target.real, target.imag = rows[..., 0, :], rows[..., 1, :]
            return
        frames -= frames.mean(axis=2, keepdims=True, dtype=float).astype(frames.dtype)
        tapered = frames[:, :, None] * tapers.astype(frames.dtype)[:, :, None]
        spectra = rfft(tapered, self.n_fft, axis=3)
        target[...] = spectra[:, :, :, self.first_bin : self.first_bin + n_bins]


@lru_cache(maxsize=4)
def _matrix(windows: Windows) -> Array:
    """Return DFT rows (frequency, taper, part, sample) with taper and mean removal folded in."""
    bins = windows.first_bin + np.arange(len(windows.frequencies))
    turns = np.outer(bins, np.arange(windows.length)) % windows.n_fft / windows.n_fft
    sines = np.where(turns == 0.5, 0, -np.sin(2 * np.pi * turns))
    waves = np.stack([np.cos(2 * np.pi * turns), sines], axis=1)
    rows = waves[:, None] * unit_tapers(windows.taper, windows.length)[:, None]
    rows -= rows[..., :1].copy()
    rows -= rows.mean(axis=-1, keepdims=True)
    return np.ascontiguousarray(rows, np.finfo(windows.dtype).dtype)
