"""Views of a transform in which one point holds several of its frequencies or times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import listing, refusal
from xsync.model.time import TimeAxis
from xsync.transforms.band import Band
from xsync.transforms.transform import Spectra, Transform, fit, hertz


@dataclass(frozen=True)
class Viewed(Transform):
    """A transform that is seen through ``view`` once it is fitted."""

    transform: Transform
    view: Callable[[Spectra], Spectra]

    def _fit(self, time: TimeAxis, dtype: np.dtype[Any], band: Band | None) -> Spectra:
        return self.view(fit(self.transform, time, dtype, band))


@dataclass(frozen=True)
class View(Spectra):
    """The coefficients of ``inner``, arranged in another way."""

    inner: Spectra

    @property
    def by_frequency(self) -> bool:
        """Whether the inner steps are frequencies; otherwise they are windows."""
        return self.inner.dims[0] == "frequency"

    def attributes(self) -> dict[str, Any]:
        """Return the transform's parameters."""
        return self.inner.attributes()


@dataclass(frozen=True)
class Neighbours(View):
    """Each frequency's tapers followed by those of the next, labelled midway between the two."""

    @classmethod
    def of(cls, inner: Spectra) -> "Neighbours":
        """Check that there are neighbours."""
        if len(inner.frequencies) < 2 or (np.diff(inner.frequencies) <= 0).any():
            raise refusal(
                "two or more rising frequencies of the transform in the band",
                f"{listing(inner.frequencies)} Hz",
                "A slope needs neighbours: widen the band, or list more frequencies in order.",
            )
        return cls(inner.time, inner.dtype, inner.frequencies, inner)

    def __post_init__(self) -> None:
        inner = self.inner
        grid = [n - (dim == "frequency") for dim, n in zip(inner.dims, inner.grid, strict=True)]
        vars(self).update(
            dims=inner.dims, grid=tuple(grid), depth=2 * inner.depth, whole_trial=inner.whole_trial
        )

    def span(self, steps: slice) -> slice:
        """Return the samples that some steps need."""
        return self.inner.span(self._inner_steps(steps))

    def _inner_steps(self, steps: slice) -> slice:
        return slice(steps.start, steps.stop + self.by_frequency)

    def features(self, samples: Array, steps: slice) -> Array:
        """Return (step, point, trial, twice the tapers, site)."""
        values = self.inner.features(samples, self._inner_steps(steps))
        sides = (values[:-1], values[1:]) if self.by_frequency else (values[:, :-1], values[:, 1:])
        return np.concatenate(sides, axis=3)

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the times, the midpoints, and the edges of either neighbour."""
        inner = self.inner.coordinates()
        found = {name: c for name, c in inner.items() if "frequency" not in c.dims}
        if (edge := inner.get("edge")) is not None:
            found["edge"] = xr.Variable(edge.dims, edge.values[:-1] | edge.values[1:], edge.attrs)
        middle = np.convolve(self.frequencies, [0.5, 0.5], "valid")
        return {**found, "frequency": hertz(middle, "frequency")}


@dataclass(frozen=True)
class Courses(View):
    """Each trial's whole time course at a frequency: its depth is time, then taper."""

    def __post_init__(self) -> None:
        count = len(self.frequencies)
        vars(self).update(
            dims=("frequency", None) if self.by_frequency else (None, "frequency"),
            grid=(count, 1) if self.by_frequency else (1, count),
            depth=self.n_times * self.inner.depth,
            whole_trial=True,
        )

    @property
    def n_times(self) -> int:
        """Number of the inner transform's times."""
        return self.inner.grid[self.by_frequency]

    def courses(self, samples: Array, steps: slice) -> Array:
        """Return (frequency, trial, time, taper, site)."""
        if self.by_frequency:
            return self.inner.features(samples, steps).swapaxes(1, 2)
        windows = slice(0, self.n_times)
        values = self.inner.features(samples[:, self.inner.span(windows)], windows)
        return values.transpose(1, 2, 0, 3, 4)

    def as_features(self, values: Array) -> Array:
        """Map (frequency, trial, ..., site) to (step, point, trial, depth, site)."""
        grid = (-1, 1) if self.by_frequency else (1, -1)
        return np.ascontiguousarray(values).reshape(
            *grid, values.shape[1], self.depth, values.shape[-1]
        )

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the labels that do not depend on time."""
        return {name: c for name, c in self.inner.coordinates().items() if "time" not in c.dims}
