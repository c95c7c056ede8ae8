"""Recursive filters in second-order sections, specified by their passband edges."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.model.errors import listing, one_of, refusal, whole

DESIGNS = ("butter", "cheby2")
_STOPBAND_DB = 40


def check_design(design: str, order: int) -> None:
    """Refuse an unknown design or an impossible order."""
    one_of("design", design, DESIGNS)
    whole("order", order)


def sections(kind: str, edges: tuple[float, ...], rate: float, design: str, order: int) -> Array:
    """Design a ``kind`` (as SciPy's ``btype``) filter with half its power at ``edges``, one way."""
    return _designed(kind, tuple(edges), rate, design, order).copy()


@lru_cache(maxsize=256)
def _designed(kind: str, edges: tuple[float, ...], rate: float, design: str, order: int) -> Array:
    from scipy import signal

    if design == "butter":
        return np.asarray(signal.butter(order, np.squeeze(edges), kind, fs=rate, output="sos"))
    # SciPy's Chebyshev II prototype has its stopband edge at 1; move its half-power point there.
    stretch = math.cosh(math.acosh(math.sqrt(10 ** (_STOPBAND_DB / 10) - 1)) / order)
    prototype = signal.lp2lp_zpk(*signal.cheb2ap(order, _STOPBAND_DB), stretch)
    warped = 2 * np.tan(np.pi * np.array(edges) / rate)
    place: Any = warped if len(edges) == 1 else (math.sqrt(warped.prod()), np.ptp(warped))
    shape = {"lowpass": "lp", "highpass": "hp", "bandpass": "bp", "bandstop": "bs"}[kind]
    analog = getattr(signal, f"lp2{shape}_zpk")(*prototype, *place)
    return np.asarray(signal.zpk2sos(*signal.bilinear_zpk(*analog, 1)))


def padding(sos: Array) -> int:
    """Return the samples by which ``scipy.signal.sosfiltfilt`` extends each end."""
    unused = min(np.count_nonzero(sos[:, 2] == 0), np.count_nonzero(sos[:, 5] == 0))
    return int(3 * (2 * len(sos) + 1 - unused))


def forwards_and_backwards(sos: Array, values: Array) -> None:
    """Filter contiguous float64 (time, signal) in place, as ``scipy.signal.sosfiltfilt`` would."""
    from xsync.kernels.spectral.recursive_filter import run_sections

    count, steady = padding(sos), _steady_state(sos.tobytes())[..., None]
    head = np.ascontiguousarray(2 * values[0] - values[count:0:-1])
    tail = np.ascontiguousarray(2 * values[-1] - values[-2 : -count - 2 : -1])
    state = steady * head[0]
    for part in (head, values, tail):
        run_sections(part, sos, state, False)
    state = steady * tail[-1]
    for part in (tail, values):
        run_sections(part, sos, state, True)


@lru_cache(maxsize=16)
def _steady_state(sos: bytes) -> Array:
    from scipy.signal import sosfilt_zi

    return np.asarray(sosfilt_zi(np.frombuffer(sos).reshape(-1, 6)))


def require_padding(sos: Array, n_samples: int) -> None:
    """Refuse a trial too short to be extended by its own mirror image."""
    if n_samples <= padding(sos):
        fix = "Lower the filter's order or use longer trials."
        raise refusal(f"more than {padding(sos)} samples to pad this filter", str(n_samples), fix)


def decay(sos: Array, e_folds: float) -> int:
    """Return the samples over which the slowest pole's response falls by ``exp(-e_folds)``."""
    slowest = max(np.abs(np.roots(section[3:])).max() for section in sos)
    if slowest >= 1:
        fix = "Its edges are too low for this sampling rate; downsample first."
        raise refusal("a stable filter", "one that rounding makes unstable", fix)
    return math.ceil(-e_folds / math.log(max(slowest, 0.1)))


@lru_cache(maxsize=64)
def reach(kind: str, edges: tuple[float, ...], rate: float, design: str, order: int) -> int:
    """Return the samples either way that hold 99% of the two-way impulse response's energy.

    A high-pass or band-stop response is nearly all in its first sample, so there the response of
    what the filter removes is measured.
    """
    from scipy import fft, signal

    sos = sections(kind, edges, rate, design, order)
    if (longest := decay(sos, 12)) > 2**18:
        # The response of so slow a filter has the same shape at a lower rate.
        factor = min(longest / 2**16, rate / (16 * max(edges)))
        if factor > 2:
            return math.ceil(factor * reach(kind, edges, rate / factor, design, order))
    half = fft.next_fast_len(min(2**21, 16 + longest))
    gain = np.abs(signal.sosfreqz(sos, 2 * half, whole=True)[1]) ** 2
    if kind in ("highpass", "bandstop"):
        gain = 1 - gain
    energy = np.abs(fft.ifft(gain)[:half]) ** 2
    return int(np.searchsorted(np.cumsum(energy), 0.99 * energy.sum())) + 1


def require_edges(name: str, edges: tuple[float, ...], rate: float) -> None:
    """Refuse edges that are not strictly between zero and the Nyquist frequency."""
    if min(edges) <= 0 or max(edges) >= rate / 2:
        expected = f"{name} above 0 and below the Nyquist frequency, {rate / 2:g} Hz"
        fix = "For one edge use lowpass or highpass, and check that time is in seconds."
        raise refusal(expected, f"{listing(edges)} Hz", fix)
