"""Saying why a result is NaN throughout."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.tiles import is_lazy
from xsync.engine.missing.trials_used import at_sites
from xsync.model.errors import warn_assumption
from xsync.model.recording import Recording
from xsync.model.sites import Index, named

_USUAL = (
    "Look for gaps (NaN) in every trial, for sites that share too few trials, and for silent or "
    "constant sites."
)
_UNDEFINED = (
    "No site is missing, silent or constant, so the measure itself is undefined for these data, as "
    "with too few spikes, or with trials that are all alike. Its docstring says when."
)


@dataclass(frozen=True)
class Diagnosis:
    """Looks in a recording for what can have left an analysis without any estimate."""

    recording: Recording
    #: Whether one NaN costs its whole trial, and not just the windows that hold it.
    whole_trial: bool = True
    #: The sites that the analysis reads; by default all.
    sites: Index | None = None
    #: Names some sites in a message, where the recording's own labels will not do.
    namer: Callable[[Index], str] | None = None

    def __call__(self) -> str:
        """Return the reasons, each with its remedy. Lazy samples are read once more."""
        sites = np.arange(self.recording.n_sites) if self.sites is None else self.sites
        name = self.namer or partial(named, self.recording)
        extremes = at_sites(self.recording, sites, _extremes)
        if is_lazy(extremes):
            extremes = extremes.compute(scheduler="synchronous")
        low, high, whole = extremes[:, 0], extremes[:, 1], extremes[:, 2] == 1
        started = low <= high
        live = started.any(axis=0)
        if not live.any():
            return "Every sample is NaN. Check the selection, and the steps that came before."
        found = []
        if not live.all():
            found.append(f"Every sample is NaN at {name(sites[~live])}.")
        if (broken := (started & ~whole).any(axis=0) & (whole.sum(axis=0) < 2)).any():
            where = "" if (broken == live).all() else f" at {name(sites[broken])}"
            every = "All trials but one have" if whole[:, broken].any() else "Every trial has"
            found.append(f"{every} a gap (NaN){where}, {self._gap_advice()}")
        elif not whole[:, live].all():
            counts = whole[:, live].sum(axis=0)
            found.append(
                f"NaN leaves a site as few as {counts.min()} of {len(whole)} trials, and a pair "
                "only those that both its sites have, which may be too few. Pool conditions."
            )
        if (flat := live & (~started | (low == high)).all(axis=0)).any():
            fault = "There is no spike" if (high[:, flat] <= 0).all() else "The signal is constant"
            fault = fault if self.recording.is_spikes else "The signal is constant"
            found.append(f"{fault} at {name(sites[flat])}: a silent site has no estimate.")
        return " ".join(found) or _UNDEFINED

    def _gap_advice(self) -> str:
        if self.whole_trial:
            return (
                "and this analysis leaves such a trial out whole. Select a range without gaps, "
                "with data.sel(time=slice(start, stop)), or use a sliding window. Of spikes, psth "
                "and firing_rate use whatever time was recorded."
            )
        return (
            "and every window or wavelet reaches one: it is longer than the recorded stretches. "
            "Use a shorter window, or fewer cycles."
        )


def _extremes(samples: Any) -> Any:
    """Return (trial, 3, *sites): the lowest and highest sample, and whether none is NaN."""
    missing = np.isnan(samples)
    if is_lazy(samples):
        low = np.where(missing, np.inf, samples).min(axis=1)
        high = np.where(missing, -np.inf, samples).max(axis=1)
    else:
        low, high = np.fmin.reduce(samples, axis=1), np.fmax.reduce(samples, axis=1)
        low, high = np.where(np.isnan(low), np.inf, low), np.where(np.isnan(high), -np.inf, high)
    return np.stack([low, high, ~missing.any(axis=1)], axis=1)


def explained(result: xr.DataArray, reasons: Callable[[], str]) -> xr.DataArray:
    """Warn of a result that is all NaN: now, or once all its chunks have been computed."""
    values, name = result.data, str(result.name)
    if not is_lazy(values):
        if _is_blank(values):
            _warn(name, reasons)
        return result
    tally = _Tally(name, values.name, values.npartitions, reasons)
    meta = np.empty((0,) * values.ndim, values.dtype)
    watched = values.map_blocks(tally, name=f"watch-{values.name}", meta=meta)
    return result.copy(deep=False, data=watched)


def _is_blank(values: Array) -> bool:
    return bool(values.size and np.isnan(values.flat[0]) and np.isnan(values).all())


def _warn(name: str, reasons: Callable[[], str] | None) -> None:
    warn_assumption(f"Every value of {name} is NaN. {reasons() if reasons else _USUAL}")


class _Tally:
    """Counts blank chunks as they pass, so that no chunk has to wait for another.

    In another process it sees only the chunks of its own task, and has no recording to look at.
    """

    def __init__(self, name: str, token: str, total: int, reasons: Callable[[], str] | None = None):
        self._name, self._token, self._total, self._reasons = name, token, total, reasons
        self._blank: set[Any] = set()

    def __call__(self, chunk: Array, block_id: Any = None) -> Array:
        if _is_blank(np.asarray(chunk)):
            self._blank.add(block_id)
            if len(self._blank) == self._total:
                self._blank.clear()
                _warn(self._name, self._reasons)
        return chunk

    def __reduce__(self) -> tuple[Any, ...]:
        return _Tally, (self._name, self._token, self._total)

    def __dask_tokenize__(self) -> str:
        return self._token
