"""What all ways into the frequency domain have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Source
from xsync.model.errors import refusal
from xsync.model.time import TimeAxis, seconds, tidy
from xsync.transforms.band import Band, each_band, inside, require_below_nyquist


@dataclass(frozen=True)
class Spectra(Source):
    """A transform fitted to one time axis. Its features are complex coefficients."""

    time: TimeAxis
    dtype: np.dtype[Any]
    frequencies: tuple[float, ...]

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the ``frequency`` coordinate."""
        return {"frequency": hertz(self.frequencies, "frequency")}

    def attributes(self) -> dict[str, Any]:
        """Return the parameters as they were used, after rounding to samples."""
        return {}


class Transform(ABC):
    """A way to reach the frequency domain, which any spectral measure accepts."""

    @abstractmethod
    def _fit(self, time: TimeAxis, dtype: np.dtype[Any], band: Band | None) -> Spectra:
        """Check against a time axis, and keep the frequencies inside ``band``."""


def fit(transform: Transform, time: TimeAxis, precision: np.dtype[Any], band: Any) -> Spectra:
    """Check a transform and a band against a time axis; several bands keep all they span."""
    if not isinstance(transform, Transform):
        fix = "Pass an object such as xsync.Multitaper(); give a band as band=(low, high)."
        received = repr(transform).partition("\n")[0]
        raise refusal("a Fourier, Multitaper, Morlet or Hilbert transform", received, fix)
    bands = {} if band is None else each_band(band)
    for name, edges in bands.items():
        require_below_nyquist(name, edges, time)
    ends = [edge for edges in bands.values() for edge in edges]
    span = (min(ends), max(ends)) if bands else None
    spectra = transform._fit(time, np.result_type(precision, np.complex64), span)
    for name, edges in bands.items():
        inside(spectra.frequencies, edges, "Widen it, or give the transform finer steps.", name)
    return spectra


def suits_lanes(n_fft: int, result: Array) -> bool:
    """Whether the compiled FFT takes this length, and the work repays loading it."""
    from scipy.fft import next_fast_len

    smooth = 16 <= n_fft <= 2**14 and next_fast_len(n_fft, real=True) == n_fft
    return bool(smooth and result.shape[-1] >= 4 and result.size >= 2**16)


def hertz(values: Any, long_name: str, dim: str = "frequency") -> xr.Variable:
    """Build a coordinate in hertz."""
    return xr.Variable(dim, tidy(values), {"long_name": long_name, "units": "Hz"})


def timed_coordinates(time: TimeAxis, reach: Any) -> dict[str, xr.Variable]:
    """Return every sample's time, and ``edge`` for those within ``reach`` samples of an end."""
    index = np.arange(time.size)
    edge = np.minimum(index, index[::-1]) < np.asarray(reach)[:, None]
    attrs = {"long_name": "reached by edge effects"}
    return {
        "time": seconds(time.at(index)),
        "edge": xr.Variable(("frequency", "time"), edge, attrs),
    }
