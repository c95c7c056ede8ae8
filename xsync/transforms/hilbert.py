"""The analytic signal of band-passed trials."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import fitting, parts
from xsync.model.errors import interval, listing, refusal, warn
from xsync.model.time import TimeAxis
from xsync.transforms import filter_design
from xsync.transforms.band import Band, inside, require_below_nyquist
from xsync.transforms.transform import Spectra, Transform, hertz, timed_coordinates


@dataclass(frozen=True, init=False)
class Hilbert(Transform):
    """A band-pass filter run forwards and backwards, then the Hilbert transform.

    The result's ``frequency`` is at the band centres. Its ``edge`` coordinate marks the samples
    at which white noise would differ by over 10% (root mean square) from that in a longer trial.
    It warns if the filter's own response is longer than the trial.

    Where it is a measure's default, each named ``band`` gets its own filter, and their centres must
    differ. A ``band`` that is exactly one of the passbands takes that filter alone.

    Parameters
    ----------
    bands
        One (low, high) in hertz, a list of them, or ``{name: (low, high)}``. These are passband
        edges: one pass of either design keeps half the power there.
    design
        ``"butter"``, or ``"cheby2"`` with a stopband 40 dB down.
    order
        Order of the low-pass prototype, as in ``scipy.signal.butter``.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(rng=0)
    >>> lfp.sync.plv(xsync.Hilbert([(15, 25), (25, 35)])).frequency.values
    array([20., 30.])
    """

    bands: tuple[Band, ...]
    design: str
    order: int
    names: tuple[str, ...]

    def __init__(
        self,
        bands: Band | Iterable[Band] | Mapping[str, Band],
        design: str = "butter",
        order: int = 4,
    ) -> None:
        filter_design.check_design(design, order)
        names = tuple(map(str, bands)) if isinstance(bands, Mapping) else ()
        given: Any = bands.values() if isinstance(bands, Mapping) else bands
        items = list(given) if isinstance(given, Iterable) else [given]
        if not items or np.ndim(items[0]) == 0:
            items = [items]
        checked = tuple(interval("each band", band, "hertz") for band in items)
        centres = [sum(band) / 2 for band in checked]
        if len(set(centres)) < len(centres):
            fix = "The centres label the result; make one call for each such band."
            raise refusal("bands with distinct centres", listing(checked), fix)
        vars(self).update(bands=checked, design=design, order=int(order), names=names)

    def _fit(self, time: TimeAxis, dtype: np.dtype[Any], band: Band | None) -> Spectra:
        centres = [sum(edges) / 2 for edges in self.bands]
        keep = inside(centres, band, "With Hilbert it picks among the band centres; widen it.")
        for i in keep:
            require_below_nyquist("band", self.bands[i], time, strictly=True)
        fitted = Analytic(
            time,
            dtype,
            tuple(centres[i] for i in keep),
            tuple(self.bands[i] for i in keep),
            tuple(self.names[i] for i in keep if self.names),
            self.design,
            self.order,
        )
        filter_design.require_padding(filter_design.sections(*fitted.filter(0)), time.size)
        spoilt = [
            edges
            for number, edges in enumerate(fitted.bands)
            if 2 * filter_design.reach(*fitted.filter(number)) >= time.size
        ]
        if spoilt:
            warn(
                f"Edge effects reach every sample of these {time.duration:g} s trials in the "
                f"band(s) {listing(spoilt)} Hz. Use longer trials, wider bands or a lower order."
            )
        return fitted


@dataclass(frozen=True)
class Analytic(Spectra):
    """Coefficients whose modulus is the amplitude envelope in each band."""

    bands: tuple[Band, ...]
    names: tuple[str, ...]
    design: str
    order: int

    dims = ("frequency", "time")
    depth = 1
    whole_trial = True

    def __post_init__(self) -> None:
        vars(self).update(grid=(len(self.bands), self.time.size))

    def filter(self, number: int) -> tuple[str, Band, float, str, int]:
        """Return what specifies one band's filter."""
        return "bandpass", self.bands[number], self.time.rate, self.design, self.order

    def reaches(self) -> list[int]:
        """Return how many samples edge effects reach in each band."""
        return [_reach(self.filter(number), self.time.size) for number in range(len(self.bands))]

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the bands, times and edges."""
        return {**self.bands_coordinates(), **timed_coordinates(self.time, self.reaches())}

    def bands_coordinates(self) -> dict[str, xr.Variable]:
        """Return the labels that do not depend on time."""
        low, high = zip(*self.bands, strict=True)
        return {
            **super().coordinates(),
            **({"band": xr.Variable("frequency", np.array(self.names))} if self.names else {}),
            "band_low": hertz(low, "lower passband edge"),
            "band_high": hertz(high, "upper passband edge"),
        }

    def attributes(self) -> dict[str, Any]:
        """Return the filter's design."""
        return {"transform": "Hilbert", "design": self.design, "order": self.order}

    def features(self, samples: Array, steps: slice) -> Array:
        """Return (band, time, trial, 1, site)."""
        from scipy.signal import hilbert, sosfiltfilt

        n_trials, n_times, n_sites = samples.shape
        designs = [filter_design.sections(*self.filter(n)) for n in range(steps.start, steps.stop)]
        result = np.empty((len(designs), n_times, n_trials, 1, n_sites), self.dtype)
        for trials in parts(n_trials, fitting(2**21, 16 * n_times * n_sites, n_trials)):
            part = samples[trials].swapaxes(1, 2)
            # Starting from a difference makes a constant trial exactly zero.
            values = np.subtract(part, part[..., :1], dtype=float, order="C")
            for target, sos in zip(result, designs, strict=True):
                target[:, trials, 0] = hilbert(sosfiltfilt(sos, values)).transpose(2, 0, 1)
        return result


@lru_cache(maxsize=64)
def _reach(design: tuple[str, Band, float, str, int], n_samples: int) -> int:
    """Find how far the ends are felt, by cutting seeded noise before and after the transform.

    The impulse response alone understates it: padding and the Hilbert transform add their own.
    """
    from scipy.signal import hilbert, sosfiltfilt

    sos, nominal = filter_design.sections(*design), filter_design.reach(*design)
    if 2 * nominal >= n_samples:
        return nominal
    size = min(n_samples, max(40 * nominal, 200))
    margin = size // 2 + 2 * nominal
    count = min(64, max(2, 2**19 // size))
    noise = np.random.default_rng(0).standard_normal((count, size + 2 * margin))
    exact = hilbert(sosfiltfilt(sos, noise))[:, margin:-margin]
    errors = np.abs(hilbert(sosfiltfilt(sos, noise[:, margin:-margin])) - exact) ** 2
    spoilt = np.flatnonzero(errors.mean(axis=0) > 0.1**2 * np.mean(np.abs(exact) ** 2))
    return 1 + int(np.minimum(spoilt, size - 1 - spoilt).max(initial=0))
