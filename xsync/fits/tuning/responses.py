"""Responses sorted by stimulus, whether they come as spikes, single trials or mean curves."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.independence import CONTINUA, warn_if_dependent
from xsync.engine.missing.blank_results import Diagnosis, explained
from xsync.fits.each_curve import one_variable, plain_coordinates
from xsync.model.errors import listing, refusal, warn_assumption
from xsync.model.recording import Data, as_recording
from xsync.model.results import labelled
from xsync.spikes.rates import trial_counts


@dataclass(frozen=True)
class Moments:
    """Recorded trials, mean, and sum of squared deviations, each (row, cell)."""

    n: Array
    mean: Array
    squares: Array

    @classmethod
    def of(cls, values: Array, cells: Array, n_cells: int) -> "Moments":
        """Summarise (row, *core) values, given the cell of each flattened column."""
        values = values.reshape(len(values), -1)
        found = np.empty((3, len(values), n_cells))
        for cell in range(n_cells):
            part = values[:, cells == cell]
            known = np.isfinite(part)
            # Starting from a difference makes the deviations of a constant exactly zero.
            origin = np.max(part, axis=1, where=known, initial=-np.inf)
            shifted = np.where(known, part - origin[:, None], 0)
            n = known.sum(axis=1)
            mean = shifted.sum(axis=1) / n
            squares = ((shifted - mean[:, None]) ** 2).sum(axis=1, where=known)
            found[:, :, cell] = n, origin + mean, squares
        return cls(*found)

    @property
    def deviation(self) -> Array:
        """The standard deviation over trials."""
        return np.sqrt(np.where(self.n > 1, self.squares / (self.n - 1), np.nan))

    def anova(self) -> tuple[Array, Array]:
        """Return F and p of the one-way analysis of variance."""
        from scipy.special import fdtrc

        cells, total = np.count_nonzero(self.n, axis=1), self.n.sum(axis=1)
        means = np.nan_to_num(self.mean - np.fmax.reduce(self.mean, axis=1, keepdims=True))
        grand = (self.n * means).sum(axis=1) / total
        between = (self.n * (means - grand[:, None]) ** 2).sum(axis=1) / (cells - 1)
        f = between / (self.squares.sum(axis=1) / (total - cells))
        return f, fdtrc(cells - 1, total - cells, f)


@dataclass(frozen=True)
class Responses:
    """Values whose ``core`` dimensions, once flattened, are observations."""

    array: xr.DataArray
    core: tuple[Hashable, ...]
    #: Seconds over which spikes were counted, if the values came as a spike recording.
    duration: float | None

    @classmethod
    def of(cls, data: Data, var: str | None, names: Sequence[str]) -> "Responses":
        """Check that ``names`` label the observations, and count the spikes of a recording."""
        array, duration = one_variable(data, var, names[0]), None
        known = [name for name, coordinate in array.coords.items() if coordinate.ndim == 1]
        for name in names:
            if name not in known:
                fix = "Pick one, or attach it with data.assign_coords(name=('trial', values))."
                raise refusal(f"a coordinate among {listing(known)}", repr(name), fix)
        core = [array[name].dims[0] for name in names] + ["trial"] * ("trial" in array.dims)
        if {"trial", "time"} <= set(array.dims) and "time" not in core:
            recording = as_recording(array, sites=False)
            if recording.is_spikes and not recording.is_rate:
                dims, duration = ("trial", *recording.site_dims), recording.time.duration
                counts = trial_counts(recording, "responses that are spike counts")
                array = labelled(counts, dims, plain_coordinates(array), "response", {})
                array = explained(array, Diagnosis(recording))
        return cls(array, tuple(dict.fromkeys(core)), duration)

    def as_rates(self) -> "Responses":
        """Turn spike counts into hertz; other responses keep their units."""
        if self.duration is None:
            return self
        return replace(self, array=(self.array / self.duration).assign_attrs(units="Hz"))

    @property
    def units(self) -> str | None:
        """The units of the values."""
        return self.array.attrs.get("units")

    def levels(self, name: str) -> tuple[Array, xr.Variable]:
        """Return each observation's position among a coordinate's sorted values, and those."""
        coordinate = self.array[name].variable.to_base_variable()
        spread = coordinate.set_dims({dim: self.array.sizes[dim] for dim in self.core})  # type: ignore[no-untyped-call]
        codes, labels = pd.factorize(spread.values.ravel(), sort=True)
        if (codes < 0).any():
            dim = coordinate.dims[0]
            fix = f"Drop the others, such as blanks: data.isel({dim}=data[{name!r}].notnull())."
            raise refusal(f"a value of {name!r} for every {dim}", "a missing one", fix)
        return codes, xr.Variable(name, labels, coordinate.attrs)

    def check_anova(self, cells: Array) -> None:
        """Warn of repeats that are samples of a continuum, and of trials without any repeat."""
        if not CONTINUA.isdisjoint(self.core):
            warn_if_dependent(self.array, self.core, cells)
        if "trial" in self.core and len(np.unique(cells)) == len(cells):
            warn_assumption(
                "One trial of each stimulus is too few for the ANOVA, so p_value is NaN and no "
                "site is tuned. Pool neighbouring stimuli, or record repeats."
            )

    def stimuli(self, name: str, fewest: int) -> tuple[Array, xr.Variable]:
        """Return ``levels`` for a stimulus that is a number."""
        codes, labels = self.levels(name)
        if labels.dtype.kind not in "iuf" or not np.isfinite(labels.values).all():
            fix = f"Convert them: data.assign_coords({name}=data[{name!r}].astype(float))."
            raise refusal(f"finite numbers as {name!r}", listing(labels.values), fix)
        if labels.size < fewest:
            expected = f"at least {fewest} values of {name!r}"
            raise refusal(expected, listing(labels.values), "tuning_curve takes any number.")
        return codes, labels
