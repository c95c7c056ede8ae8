"""Computing the tapered spectra of whole trials or of sliding windows."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from xsync.engine.contract import Array
from xsync.engine.memory.budget import fitting, parts
from xsync.model.errors import refusal
from xsync.model.memory_limit import require_memory
from xsync.model.time import seconds
from xsync.transforms.transform import Spectra, suits_lanes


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
            from xsync.kernels.spectral.cross_spectra import interleaved
            from xsync.kernels.spectral.sliding_dft import sliding_dft

            values = np.ascontiguousarray(samples, real)
            sliding_dft(values, _matrix(self), self.hop or 1, interleaved(result))
            return result
        if n_bins > 8 and suits_lanes(self.n_fft, result):
            from xsync.kernels.spectral.fft import tapered_spectra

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
        padded = frames[:, :, 0].size * self.depth * self.n_fft * self.dtype.itemsize
        require_memory(padded, f"the transform with n_fft={self.n_fft:,}", "Lower n_fft.")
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
