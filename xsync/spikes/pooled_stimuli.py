"""Warning when trials of different stimuli are taken for repeats of one."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.job import Job, P
from xsync.engine.memory.tiles import is_lazy
from xsync.model.errors import warn_assumption
from xsync.model.groups import Groups
from xsync.model.layout import ListedPairs
from xsync.model.recording import Recording
from xsync.model.sites import Index

# A coordinate drives a unit if it explains this share of the variance of its counts, at this level
# over all units and coordinates. Two such units can gain about that much correlation.
_SHARE, _LEVEL = 0.05, 0.001
# The F test cannot be trusted for a unit that fired in fewer trials.
_ACTIVE_TRIALS = 8
_MOST_SITES = 256
# These predictors follow each trial's own count, or subtract nothing and so claim nothing.
_UNAFFECTED = ("none", "excitability", "gain", "jitter", "interval_jitter")


def needs_repeats(plan: Callable[P, Job]) -> Callable[P, Job]:
    """Mark a measure that takes whatever differs between the trials of a stratum for noise."""

    @functools.wraps(plan)
    def checked(*args: P.args, **kwargs: P.kwargs) -> Job:
        job = plan(*args, **kwargs)
        of_field = "correction" in job.attrs and not job.recording.is_spikes
        if of_field or job.attrs.get("correction") in _UNAFFECTED:
            return job
        return replace(job, check=_check_job)

    return checked


def _check_job(job: Job, result: xr.DataArray) -> xr.DataArray:
    recording, sites = job.recording, np.arange(job.recording.n_sites)
    neighbours = job.attrs.get("correction") == "shift"
    pooling = Pooling.of(recording, job.groups, job.compared, neighbours=neighbours)
    if not pooling.candidates:
        return result
    if isinstance(job.layout, ListedPairs):
        sites = np.union1d(job.layout.a, job.layout.b)
    sites = sites[:: -(-len(sites) // _MOST_SITES)]
    samples = recording.array.data
    if len(recording.site_dims) == 1 and len(sites) < recording.n_sites:
        samples, sites = samples[..., sites], np.arange(len(sites))
    counts = samples.sum(axis=1, dtype=np.float64).reshape(recording.n_trials, -1)[:, sites]
    harm = f"{job.attrs['long_name']} counts their tuning as coupling"
    return result.copy(deep=False, data=pooling.checked(result.data, counts, harm, "within"))


@dataclass(frozen=True)
class Pooling:
    """The sets of trials that count as repeats, and the coordinates that vary inside them."""

    #: For each trial, its set.
    cells: Index
    #: For each coordinate, each trial's part of its set; -1 where the label is missing.
    candidates: dict[str, Index]

    @classmethod
    def of(
        cls,
        recording: Recording,
        groups: Groups,
        compared: tuple[bool, ...] | None = None,
        *,
        neighbours: bool = False,
    ) -> "Pooling":
        """Look at the labels alone. With ``neighbours``, a coordinate in blocks does no harm."""
        size = recording.n_trials
        cells = np.zeros(size, np.intp)
        for number, trials in enumerate(groups.members):
            cells[trials.index] = number * size + trials.strata
        cells = pd.factorize(2 * cells + np.asarray(compared or 0))[0]
        candidates = {}
        for name, coordinate in recording.array.coords.items():
            if coordinate.dims != ("trial",) or coordinate.chunks:
                continue
            codes = pd.factorize(coordinate.values)[0]
            parts = np.where(codes < 0, -1, pd.factorize(cells * (size + 1) + codes + 1)[0])
            known = parts >= 0
            repeated = len(set(cells[known])) < len(set(parts[known])) <= known.sum() / 2
            in_order = parts[np.argsort(cells, kind="stable")]
            if repeated and not (neighbours and np.mean(np.diff(in_order) != 0) <= 0.1):
                candidates[str(name)] = parts
        return cls(cells, candidates)

    def checked(self, values: Any, counts: Any, harm: str, argument: str, fewest: int = 2) -> Any:
        """Return a result's values, and warn if ``fewest`` sites' (trial, site) counts are driven.

        If the counts are lazy, the warning comes when the values are computed.
        """
        if not self.candidates:
            return values
        warn = functools.partial(self._warn, harm, argument, fewest)
        if not is_lazy(counts):
            warn(counts)
            return values
        import dask.array as da

        whole = counts.rechunk(-1)
        done = da.blockwise(warn, (), whole, (0, 1), concatenate=True, meta=np.empty((), bool))
        axes = tuple(range(values.ndim))
        return da.blockwise(_after, axes, values, axes, done, (), meta=values._meta)

    def _warn(self, harm: str, argument: str, fewest: int, counts: Array) -> Array:
        level = _LEVEL / counts.shape[1] / len(self.candidates)
        shares = {
            name: _explained(counts, self.cells, parts, level)
            for name, parts in self.candidates.items()
        }
        fewest = min(fewest, counts.shape[1])
        if driving := [name for name in shares if np.count_nonzero(shares[name]) >= fewest]:
            name = max(driving, key=lambda name: shares[name].sum())
            warn_assumption(
                f"The trials differ in {name!r}, which changes the rates of "
                f"{np.count_nonzero(shares[name])} of {counts.shape[1]} units, so the {harm}. "
                f"Add {name!r} to {argument}=, as in {argument}={name!r}. To pool on purpose, "
                f"drop the coordinate: data.drop_vars({name!r})."
            )
        return np.array(True)


def _after(values: Array, _done: Array) -> Array:
    return values


def _explained(counts: Array, cells: Index, parts: Index, level: float) -> Array:
    """Return the share of each site's variance that the parts explain; 0 if small or unsure."""
    from scipy.special import fdtrc

    table = pd.DataFrame(np.where(np.isfinite(counts), counts, np.nan)[parts >= 0])
    fits = []
    for labels in (cells[parts >= 0], parts[parts >= 0]):
        sets = table.groupby(labels)
        squares = ((table - sets.transform("mean")) ** 2).sum()
        fits.append((squares.to_numpy(), (table.count() - (sets.count() > 0).sum()).to_numpy()))
    (total, n_total), (left, n_left) = fits
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = (total - left) / (n_total - n_left) / (left / n_left)
        share = 1 - (left / n_left) / (total / n_total)
    trusted = (table.abs() > 0).sum().to_numpy() >= _ACTIVE_TRIALS
    trusted &= total > 1e-20 * (table**2).sum().to_numpy()
    driven = trusted & (share >= _SHARE) & (fdtrc(n_total - n_left, n_left, ratio) < level)
    return np.where(driven, share, 0)
