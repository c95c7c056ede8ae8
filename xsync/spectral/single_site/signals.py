"""The checks and labels that all spectral results of single sites share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array, Source
from xsync.engine.graphs.site_graph import SiteStep, site_graph
from xsync.engine.memory.tiles import in_memory, is_lazy
from xsync.engine.missing.blank_results import Diagnosis, explained
from xsync.engine.missing.trials_used import holds_nan, trials_used, with_trials_used
from xsync.engine.site_job import ONLY_SITE, with_any_sites
from xsync.model.errors import refusal
from xsync.model.groups import Groups, Names, Trials, kept_coordinates, make_groups
from xsync.model.recording import Data, Recording, pick_variable
from xsync.model.results import labelled, scalar_coordinates
from xsync.model.sites import site_coordinates
from xsync.spectral.spectral_job import spectral_attributes
from xsync.transforms.band import Bands
from xsync.transforms.transform import Spectra


@dataclass(frozen=True)
class SpectralStep(SiteStep):
    """A function of each site's coefficients."""

    source: Spectra
    #: Whether the mean of each stratum's trials is removed first.
    centred: bool
    per_trial: bool

    @abstractmethod
    def values(self, coefficients: Array) -> Array:
        """Map (step, point, trial, taper, site) to the same axes."""

    def shape(self, n_trials: int, depth: int) -> tuple[int, int]:
        """Keep the trials or their mean, and no tapers."""
        return n_trials if self.per_trial else 1, 1

    def __call__(self, features: Array, trials: Trials) -> Array:
        """Return the values of features that are not yet centred."""
        from xsync.kernels.spectral.moduli import centre_recorded

        features = np.ascontiguousarray(features)
        columns = features.reshape(-1, len(trials), features.shape[3] * features.shape[4])
        for stratum in trials.split() if self.centred else ():
            centre_recorded(columns, stratum)
        return self.values(features)

    def along_frequency(self, values: Any) -> Array:
        """Shape one number for each frequency of a windowed transform to multiply features."""
        return np.reshape(values, (-1, 1, 1, 1))


def mean_squares(coefficients: Array, *, per_trial: bool) -> Array:
    """Return ``|X|²`` averaged over tapers and, unless ``per_trial``, over recorded trials."""
    from xsync.kernels.spectral import moduli

    flat = coefficients.reshape(-1, *coefficients.shape[2:])
    squares = moduli.mean_squares(flat, per_trial=per_trial)
    return squares.reshape(*coefficients.shape[:2], *squares.shape[1:])


@dataclass(frozen=True)
class Signals:
    """A recording that may lack sites or trials, such as the mean of a region."""

    recording: Recording
    has_trials: bool

    @classmethod
    def of(cls, data: Data, var: str | None) -> "Signals":
        """Check ``data``."""
        return cls(with_any_sites(data, var), "trial" in pick_variable(data, var, sites=False).dims)

    def units(self, power: str = "") -> str:
        """Return the unit of the samples, raised to a power."""
        unit = str(self.recording.array.attrs.get("units") or "1")
        if unit == "1" or not power:
            return unit
        return f"{unit}^{power}" if unit.isalpha() else f"({unit})^{power}"

    def graph(
        self,
        name: str,
        attrs: dict[str, Any],
        step: SpectralStep,
        band: Bands | None,
        by: Names,
        within: Names,
        along: tuple[Source, SiteStep] | None = None,
    ) -> xr.DataArray:
        """Return a lazy result over (by or trial, taper, frequency, time, sites).

        ``along`` runs in the step's place, and takes the mean over time and trials.
        """
        recording, (source, work) = self.recording, along or (step.source, step)
        groups = make_groups(recording.array, by, within)
        if step.per_trial and groups.labels:
            fix = "Each trial keeps its labels; to remove each condition's mean use within=."
            raise refusal("no by= for a result of each trial", f"by={by!r}", fix)
        if step.centred:
            require_company(groups)
        if along and step.per_trial:
            values = _each_trial(recording, source, work, groups, name)
        else:
            values = site_graph(recording, source, work, groups, name)
        trial = "trial" if step.per_trial and self.has_trials else None
        taper = "taper" if work.shape(1, source.depth)[1] > 1 else None
        sites = [None if dim == ONLY_SITE else dim for dim in recording.site_dims]
        axes = (*groups.labels, *source.dims, trial, taper, *sites)
        dims = tuple(dim for dim in axes if dim)
        if len(set(dims)) < len(dims):
            fix = "Rename the coordinate or site dimension that clashes."
            raise refusal("distinct names for the result's dimensions", str(dims), fix)
        coords = {
            **scalar_coordinates(recording.array),
            **site_coordinates(recording),
            **(trial_coordinates(recording.array) if step.per_trial else groups.coordinates()),
            **kept_coordinates(recording.array, groups),
            **source.coordinates(),
        }
        attrs = {**attrs, **spectral_attributes(step.source, band), **groups.attributes()}
        values = values[tuple(slice(None) if dim else 0 for dim in axes)]
        result = with_lazy_labels(
            values, dims, coords, name, {**attrs, "remove_evoked": step.centred}
        )
        order = dict.fromkeys((*groups.labels, "trial", "taper", "frequency", "time"))
        result = result.transpose(*(dim for dim in order if dim in dims), ...)
        if step.per_trial or not holds_nan(recording):
            return result
        counts = trials_used(recording, source, groups)
        counts = counts.isel({ONLY_SITE: 0}, missing_dims="ignore")
        return with_trials_used(result, counts, groups)

    def run(self, result: xr.DataArray) -> xr.DataArray:
        """Return a lazy result as it is for lazy input, and computed otherwise."""
        if not is_lazy(self.recording.array.data):
            result = result.copy(deep=False, data=in_memory(result.data))
        slides = "step" in result.attrs or "cycles" in result.attrs
        return explained(result, Diagnosis(self.recording, whole_trial=not slides))


def _each_trial(
    recording: Recording, source: Source, step: SiteStep, groups: Groups, name: str
) -> Any:
    """Return (step, point, trial, depth, *sites) of a step that averages its trials."""
    count = recording.n_trials
    members = tuple(groups.members[0][np.array([i])] for i in range(count))
    apart = Groups({"trial": xr.Variable("trial", np.arange(count))}, members, ())
    return np.moveaxis(site_graph(recording, source, step, apart, name)[:, :, :, 0], 0, 2)


def require_company(groups: Groups) -> None:
    """Refuse to subtract the mean of a single trial."""
    groups.require(
        lambda trials: min(map(len, trials.split())) > 1,
        "at least 2 trials for each mean that remove_evoked subtracts",
        "Nothing is left of a single trial; group more coarsely.",
    )


def trial_coordinates(array: xr.DataArray) -> dict[str, xr.Variable]:
    """Return the coordinates that describe trials, with a MultiIndex taken apart."""
    if isinstance(array.indexes.get("trial"), pd.MultiIndex):
        array = array.reset_index("trial")
    return {
        str(name): coordinate.variable.to_base_variable()
        for name, coordinate in array.coords.items()
        if "trial" in coordinate.dims and "time" not in coordinate.dims
    }


def with_lazy_labels(
    values: Any,
    dims: tuple[str, ...],
    coords: dict[str, xr.Variable],
    name: str,
    attrs: dict[str, Any],
) -> xr.DataArray:
    """Like ``labelled``, but a coordinate that is computed from the samples stays lazy."""
    lazy = {key: c for key, c in coords.items() if c.chunks is not None}
    loaded = {key: c for key, c in coords.items() if key not in lazy}
    return labelled(values, dims, loaded, name, attrs).assign_coords(
        {key: c.drop_encoding() for key, c in lazy.items() if set(c.dims) <= set(dims)}
    )
