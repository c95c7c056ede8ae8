"""The Fourier and multitaper transforms, of whole trials or of sliding windows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from xsync.engine.memory.budget import require_room
from xsync.model.errors import number, positive, refusal, whole
from xsync.model.time import TimeAxis
from xsync.transforms.band import Band, inside, require_below_nyquist
from xsync.transforms.transform import Spectra, Transform
from xsync.transforms.windows import Windows, unit_tapers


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
    # Finding Slepian tapers takes about four times their size, and the frequencies as much as one.
    n_tapers = 2 * taper - 1 if isinstance(transform, Multitaper) else 1
    fix = "Give the transform a window= in seconds, or cut the recording with cut_segments."
    require_room(32 * (n_tapers + 1) * length, f"a window of {length:,} samples", fix)
    padded, shorter = f"n_fft={n_fft:,}", "Lower n_fft: padding adds no resolution."
    require_room(12 * n_fft, f"the frequencies of {padded}", shorter)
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
    require_room(100 * len(bins), f"the frequencies of {padded}", f"{shorter} Or set fmax=.")
    kept = tuple(frequencies[bins].tolist())
    return Windows(time, dtype, kept, taper, length, hop, n_fft, int(bins[0]))
