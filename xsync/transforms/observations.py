"""A transform's windows or samples as the observations of a measure along time."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, missing_value
from xsync.engine.memory.budget import fitting, parts
from xsync.engine.streams.tally import Observations
from xsync.model.errors import listing, refusal
from xsync.model.time import TimeAxis
from xsync.transforms import filter_design
from xsync.transforms.band import Bands, each_band
from xsync.transforms.fourier import Fourier, Multitaper
from xsync.transforms.hilbert import Analytic
from xsync.transforms.morlet import Morlet, Wavelets, default_wavelets
from xsync.transforms.transform import Spectra, Transform, hertz
from xsync.transforms.views import Neighbours, View, Viewed
from xsync.transforms.windows import Windows, unit_tapers

#: Wavelets and filters take a trial of up to this many samples whole, and a longer one in pieces.
LONGEST_WHOLE = 2**15


@dataclass(frozen=True)
class Coefficients(Observations):
    """The coefficients of a fitted transform."""

    source: Any

    dim = "frequency"

    @abstractmethod
    def likeness(self, point: int) -> Array:
        """Return white noise's correlation of ``A conj(B)`` at 1, 2, ... observations apart."""

    @property
    def n_tapers(self) -> int:
        """Tapers at one frequency."""
        return int(self.source.depth)

    def usable(self) -> Array:
        """Return how many observations count at each frequency, if no sample is missing."""
        return np.full(self.n_points, self.count)

    def _set(self, count: int, **more: Any) -> None:
        source = self.source
        sizes = {"n_points": len(source.frequencies), "count": count, "depth": source.depth}
        vars(self).update(sizes | more, dtype=source.dtype)

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the frequencies."""
        return {"frequency": hertz(self.source.frequencies, "frequency")}


@dataclass(frozen=True)
class _Windows(Coefficients):
    source: Windows

    def __post_init__(self) -> None:
        self._set(self.source.grid[0])

    def span(self, run: slice) -> slice:
        return self.source.span(run)

    def values(self, samples: Array, run: slice, points: slice) -> Array:
        return self.source.features(samples, run).transpose(1, 2, 0, 3, 4)

    def likeness(self, point: int) -> Array:
        source = self.source
        tapers, hop = unit_tapers(source.taper, source.length), source.hop or source.length
        shifts = range(hop, min(source.length, hop * self.count), hop)
        sums = [np.square(tapers[:, shift:] @ tapers[:, :-shift].T).sum() for shift in shifts]
        return np.asarray(np.array(sums) / len(tapers))


@dataclass(frozen=True)
class _Frames(_Windows):
    """Windows of which a view keeps the samples, as the depth of a single point."""

    def __post_init__(self) -> None:
        self._set(self.source.grid[0], n_points=1, dim=None)


@dataclass(frozen=True)
class _Samples(Coefficients):
    """Every sample clear of the edges. The transform alone sets where a long trial is cut."""

    apart = True

    def __post_init__(self) -> None:
        size, margin = self.source.time.size, self._margin()
        self._set(size, unit=size if size <= LONGEST_WHOLE else max(4 * margin, 1024))
        vars(self).update(margin=margin, edges=self._edges())

    @abstractmethod
    def _margin(self) -> int:
        """Return the samples beyond which a cut is not felt."""

    @abstractmethod
    def _edges(self) -> Array:
        """Return the samples at each end that do not count, for each frequency."""

    @abstractmethod
    def _transform(self, samples: Array, points: slice, cut: tuple[bool, bool]) -> Array:
        """Return (point, time, trial, 1, site); ``cut`` says which ends are not the trial's."""

    def usable(self) -> Array:
        return np.asarray(self.count - 2 * vars(self)["edges"])

    def span(self, run: slice) -> slice:
        margin = vars(self)["margin"]
        return slice(max(0, run.start - margin), min(self.count, run.stop + margin))

    def values(self, samples: Array, run: slice, points: slice) -> Array:
        (n_trials, _, n_sites), origin = samples.shape, self.span(run).start
        shape = (points.stop - points.start, n_trials, run.stop - run.start, 1, n_sites)
        result = np.empty(shape, self.dtype)
        for piece in parts(shape[2], self.unit):
            start, stop = run.start + piece.start, run.start + piece.stop
            span = self.span(slice(start, stop))
            some = np.ascontiguousarray(samples[:, span.start - origin : span.stop - origin])
            values = self._transform(some, points, (span.start > 0, span.stop < self.count))
            result[:, :, piece] = values[:, start - span.start : stop - span.start].swapaxes(1, 2)
        for target, edge in zip(result, vars(self)["edges"][points], strict=True):
            target[:, : max(0, edge - run.start)] = missing_value(self.dtype)
            target[:, max(0, self.count - edge - run.start) :] = missing_value(self.dtype)
        return result


@dataclass(frozen=True)
class _Wavelets(_Samples):
    source: Wavelets

    def _margin(self) -> int:
        return math.ceil(5 * float(self.source.widths.max()))

    def _edges(self) -> Array:
        return np.asarray(np.ceil(3 * self.source.widths), int)

    def _transform(self, samples: Array, points: slice, cut: tuple[bool, bool]) -> Array:
        return self.source.features(samples, points)

    def likeness(self, point: int) -> Array:
        width = self.source.widths[point]
        return np.asarray(np.exp(-0.5 * (np.arange(1, 6 * width) / width) ** 2))


@dataclass(frozen=True)
class _Bands(_Samples):
    source: Analytic

    def _sections(self, point: int) -> Array:
        return filter_design.sections(*self.source.filter(point))

    def _margin(self) -> int:
        designs = map(self._sections, range(len(self.source.bands)))
        return max(max(filter_design.decay(s, 14), filter_design.padding(s)) for s in designs)

    def _edges(self) -> Array:
        return np.array(self.source.reaches())

    def _transform(self, samples: Array, points: slice, cut: tuple[bool, bool]) -> Array:
        from scipy.fft import next_fast_len
        from scipy.signal import hilbert, sosfiltfilt

        (n_trials, size, n_sites), margin = samples.shape, vars(self)["margin"]
        designs = [self._sections(point) for point in range(points.start, points.stop)]
        edges = vars(self)["edges"][points]
        traces = samples.swapaxes(1, 2).reshape(-1, size)
        result = np.empty((len(designs), len(traces), size), self.dtype)
        # The Hilbert transform carries a sharp end far inwards, so a cut is faded out.
        ramp = np.sin(np.pi / 2 * np.sin(np.linspace(0, np.pi / 2, min(margin, size))) ** 2) ** 2
        n_fft = next_fast_len(size) if any(cut) else size
        for some in parts(len(traces), fitting(2**21, 16 * size, len(traces))):
            values = traces[some].astype(float, order="C")
            missing = _bridge(values)
            # Starting from a difference makes a constant exactly zero.
            values -= values[:, :1].copy()
            for target, sos, edge in zip(result[:, some], designs, edges, strict=True):
                passed = sosfiltfilt(sos, values)
                if cut[0]:
                    passed[:, : len(ramp)] *= ramp
                if cut[1]:
                    passed[:, -len(ramp) :] *= ramp[::-1]
                target[...] = hilbert(passed, n_fft)[:, :size]
                if missing is not None:
                    target[_near(missing, edge)] = missing_value(self.dtype)
        return result.reshape(-1, n_trials, 1, n_sites, size).transpose(0, 4, 1, 2, 3)

    def likeness(self, point: int) -> Array:
        from scipy import fft, signal

        sos = self._sections(point)
        lags = min(filter_design.decay(sos, 6), self.count)
        half = fft.next_fast_len(min(2**21, 64 + 2 * filter_design.decay(sos, 6)))
        covariance = np.abs(fft.ifft(np.abs(signal.sosfreqz(sos, half)[1]) ** 4, 2 * half))
        return np.asarray((covariance[1 : min(lags, half)] / covariance[0]) ** 2)

    def coordinates(self) -> dict[str, xr.Variable]:
        return self.source.bands_coordinates()


def _bridge(traces: Array) -> Array | None:
    """Draw a line across each gap, in place, and return where the gaps were."""
    missing = np.isnan(traces)
    if not missing.any():
        return None
    for trace, gaps in zip(traces, missing, strict=True):
        if gaps.all():
            trace[:] = 0
        elif gaps.any():
            trace[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), trace[~gaps])
    return np.asarray(missing)


def _near(missing: Array, reach: int) -> Array:
    from scipy.ndimage import maximum_filter1d

    return np.asarray(maximum_filter1d(missing, 2 * reach + 1, axis=1, mode="constant"))


@dataclass(frozen=True)
class _Neighbouring(Coefficients):
    """Each frequency's tapers followed by those of the next."""

    source: Coefficients

    def __post_init__(self) -> None:
        inner = self.source
        kept = {name: getattr(inner, name) for name in ("count", "dtype", "unit", "apart")}
        vars(self).update(kept, n_points=inner.n_points - 1, depth=2 * inner.depth)

    def span(self, run: slice) -> slice:
        return self.source.span(run)

    def values(self, samples: Array, run: slice, points: slice) -> Array:
        values = self.source.values(samples, run, slice(points.start, points.stop + 1))
        return np.concatenate([values[:-1], values[1:]], axis=3)

    def usable(self) -> Array:
        usable = self.source.usable()
        return np.asarray(np.minimum(usable[:-1], usable[1:]))

    def likeness(self, point: int) -> Array:
        return self.source.likeness(point)

    def coordinates(self) -> dict[str, xr.Variable]:
        middle = np.convolve(self.source.source.frequencies, [0.5, 0.5], "valid")
        return {"frequency": hertz(middle, "frequency")}


def observations(source: Spectra, least: int) -> Coefficients:
    """Return a transform's observations, refusing a trial with fewer than ``least``."""
    if isinstance(source, Neighbours):
        return _Neighbouring(observations(source.inner, least))
    if isinstance(source, View):
        observations(source.inner, least)
        return _Frames(source)  # type: ignore[arg-type]
    kinds: dict[type, Any] = {Windows: _Windows, Wavelets: _Wavelets, Analytic: _Bands}
    found: Coefficients = kinds[type(source)](source)
    short = found.usable() < least
    if isinstance(source, Windows) and short.any():
        raise refusal(
            f"{least} or more windows in a trial, for over='time'",
            f"{found.count} of {source.length / source.time.rate:g} s",
            "Shorten the transform's window or step, or use over='trial'.",
        )
    if short.any():
        raise refusal(
            f"{least} or more times clear of edge effects, for over='time'",
            f"fewer at {listing(np.array(source.frequencies)[short])} Hz",
            "Use fewer cycles, wider bands, a sliding window, longer trials, or over='trial'.",
        )
    return found


def with_window(transform: Transform, time: TimeAxis, band: Bands | None) -> Transform:
    """Give a transform of whole trials the window for ``over="time"``.

    That is 2 s and at least 32 samples; longer if a band is too narrow or too low for it to
    resolve; and short enough for a trial to hold eight windows, or three of several tapers.
    """
    if isinstance(transform, Viewed):
        return replace(transform, transform=with_window(transform.transform, time, band))
    if not isinstance(transform, Fourier | Multitaper) or transform.window is not None:
        return transform
    spread, share = (transform.nw, 2) if isinstance(transform, Multitaper) else (2, 4.5)
    limits = (transform.fmin or 0, transform.fmax or math.inf)
    bands = [limits] if band is None else each_band(band).values()
    widths = [width for low, high in bands for width in (low, (high - low) / 2)]
    finest = min((width for width in widths if width > 0), default=math.inf)
    length = min(max(2 * time.rate, 32, spread / finest * time.rate), time.size / share)
    length = min(length, getattr(transform, "n_fft", None) or length)
    return replace(transform, window=max(2, 2 * math.floor(length / 2 + 1e-6)) / time.rate)


def wavelets_along(time: TimeAxis) -> Morlet:
    """Return the default wavelets from 1 Hz up, or from the lowest that fits a trial four times."""
    size = min(time.size // 4, max(round(7 * time.rate), 256))
    return default_wavelets(replace(time, size=max(size, min(time.size, 12))))
