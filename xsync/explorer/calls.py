"""A call of a public measure that can be both run and printed, and what comes of running it."""

import dataclasses
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import xarray as xr

from xsync.spectral.pairwise.coherence import coherence
from xsync.transforms.band import Band
from xsync.transforms.fourier import Fourier, Multitaper
from xsync.transforms.transform import Transform

T = TypeVar("T")
# One trial is cut into this many segments, which then overlap by half.
_SEGMENTS, _LONGEST_SEGMENT = 8, 2.0


@dataclass(frozen=True)
class Call:
    """A measure and its keywords."""

    measure: Callable[..., xr.DataArray]
    keywords: dict[str, Any] = field(default_factory=dict)

    def plus(self, **keywords: Any) -> "Call":
        """Return the call with more keywords."""
        return Call(self.measure, self.keywords | keywords)

    def __call__(self, data: xr.DataArray) -> xr.DataArray:
        """Return the computed result."""
        return self.measure(data, **self.keywords).compute()

    def __str__(self) -> str:
        given = (f"{k}={_written(v)}" for k, v in self.keywords.items() if v is not None)
        return f".sync.{self.measure.__name__}({', '.join(given)})"


def _written(value: Any) -> str:
    if isinstance(value, xr.DataArray):
        return "view.seed"
    if isinstance(value, Fourier | Multitaper):
        own = [(f.name, getattr(value, f.name), f.default) for f in dataclasses.fields(value)]
        changed = (f"{name}={given!r}" for name, given, default in own if given != default)
        return f"xsync.{type(value).__name__}({', '.join(changed)})"
    return repr(value)


def segment_length(n_trials: int, length: int, rate: float) -> int:
    """Return the samples of one Fourier transform; a single trial must give several."""
    if n_trials > 1:
        return length
    return max(4, min(length // _SEGMENTS, round(_LONGEST_SEGMENT * rate)))


def coherence_call(transform: Transform, n_trials: int, length: int, rate: float) -> Call:
    """Return coherence over trials, or along time if there is only one."""
    if n_trials > 1:
        return Call(coherence, {"transform": transform})
    window = float(f"{segment_length(n_trials, length, rate) / rate:.6g}")
    return Call(coherence, {"transform": Fourier(window=window), "over": "time"})


def coherence_words(result: xr.DataArray) -> str:
    """Say how coherence was estimated, from the attributes of a result."""
    attrs, words = result.attrs, "Squared coherence"
    if (used := attrs.get("band_frequencies")) is not None:
        words += " in {:g}–{:g} Hz".format(*attrs["band"])
        words += f" ({len(used)} frequenc{'y' if len(used) == 1 else 'ies'})"
    if attrs.get("over") == "time":
        return f"{words} over Hann windows of {attrs['window']:.4g} s"
    if "nw" in attrs:
        reach = attrs["nw"] / attrs["window"]
        return f"{words} over trials and {attrs['n_tapers']} tapers (±{reach:.3g} Hz)"
    return f"{words} over trials, Hann taper"


def usual_band(segment: int, rate: float) -> Band:
    """Return about 8 to 30 Hz, or what the sampling rate and the segments' length allow."""
    low = min(8, rate / 20)
    high = max(min(30, rate / 5), low + 1.1 * rate / segment)
    return float(f"{low:.2g}"), min(float(f"{high:.2g}"), rate / 2)


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """A value or the error that took its place, and the warnings on the way."""

    value: T | None = None
    error: str = ""
    warnings: tuple[str, ...] = ()


def attempt(work: Callable[[], T]) -> Outcome[T]:
    """Run some work. Nobody would see what it raises in a callback, so that is returned."""
    value, error = None, ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("always", RuntimeWarning)
        try:
            value = work()
        except Exception as fault:
            error = str(fault) if type(fault) is ValueError else f"{type(fault).__name__}: {fault}"
    meant = (w for w in caught if issubclass(w.category, UserWarning | RuntimeWarning))
    return Outcome(value, error, tuple(dict.fromkeys(str(w.message) for w in meant)))
