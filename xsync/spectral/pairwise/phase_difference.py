"""The phase difference of two sites in each trial."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Block, Source, Statistic
from xsync.engine.job import Job
from xsync.engine.streams.over_time import OverTime, TimeCourses
from xsync.model.groups import Names, Trials, make_groups
from xsync.model.layout import Pairs, Regions, make_layout
from xsync.model.recording import Data, as_recording, pick_variable
from xsync.model.results import storable
from xsync.model.sites import Sites
from xsync.progress import with_progress
from xsync.spectral.band_mean import band_mean
from xsync.spectral.pairwise.plv import PhaseLocking
from xsync.spectral.single_site.signals import require_company, trial_coordinates
from xsync.spectral.spectral_job import fit_over, phase_transform, rounding, spectral_attributes
from xsync.spectral.statistic import SpectralTally, centre, cross_spectra
from xsync.transforms.band import Bands
from xsync.transforms.observations import observations
from xsync.transforms.transform import Transform


@dataclass(frozen=True)
class Phasors(Statistic):
    """``S / |S|`` of each of the recording's trials. Their mean is a circular mean."""

    centred: bool
    n_trials: int
    #: Takes the mean of the phasors along each trial, for ``over="time"``.
    along: OverTime | None = None

    @property
    def tail(self) -> dict[str, int]:
        """The trials."""
        return {"trial": self.n_trials}

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return the complex type."""
        return features

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return room for a few copies of the trials' cross-spectra."""
        return 64 * n_trials

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether there is a trial."""
        return len(trials) > 0

    def pairs(self, block: Block) -> Array:
        """Return (point, pair, trial)."""
        result: Array = self.blanks(block, 1)[0]
        result[..., block.trials.index] = self._of_each_trial(block).swapaxes(1, 2)
        return result

    def _of_each_trial(self, block: Block) -> Array:
        if self.along:
            return self.along.of_each_trial(self.along.residuals(block))
        if self.centred:
            block = replace(block, a=centre(block.a, block.trials), b=centre(block.b, block.trials))
        cross = cross_spectra(block)
        return np.asarray(cross / np.abs(cross))


@dataclass(frozen=True)
class _MeanPhasor(PhaseLocking):
    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        return features

    def value(self, real: Array, imag: Array, count: Any) -> Array:
        return np.asarray(real / count + 1j * (imag / count))


def _angles(rounding: float, phasors: Array) -> Array:
    # Without this, rounding would scatter an inverted copy between -π and π.
    level = np.abs(phasors.imag) <= rounding / 32 * np.abs(phasors.real)
    angles = np.arctan2(np.where(level, 0, phasors.imag), phasors.real)
    return np.where(np.abs(phasors) > rounding, angles, np.nan)


def _finish(band: Bands | None, rounding: float, result: xr.DataArray) -> xr.DataArray:
    result = result if "trial" in result.dims else result.expand_dims("trial")
    result = band_mean(result, band).transpose("trial", ...)
    angles = result.data.map_blocks(partial(_angles, rounding), dtype=np.finfo(result.dtype).dtype)
    return result.copy(deep=False, data=angles).drop_vars("n_trials")


@with_progress
def phase_difference(
    data: Data,
    transform: Transform | None = None,
    *,
    over: str = "trial",
    band: Bands | None = None,
    remove_evoked: bool = False,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    within: Names = None,
    var: str | None = None,
) -> xr.DataArray:
    """Difference between the phases of two sites in each trial, in radians.

    It is the phase of a less the phase of b, ``arg A conj(B)``, from -π to π. It is positive when a
    leads b by less than half a cycle. Tapers are averaged before the phase is taken. Bands, seeds
    and regions take the circular mean. A constant site has no phase and gives NaN. Summarise the
    result with ``circular_mean``, never with a plain mean.

    Parameters
    ----------
    data
        A recording over time and sites, with or without trials.
    transform
        ``Fourier``, ``Multitaper``, ``Morlet`` or ``Hilbert``; by default as for ``plv``.
    over
        ``"time"`` gives each trial's circular mean over the transform's windows, or over its
        samples clear of the edges, as ``plv`` takes them. The result then has no ``time``.
    band, remove_evoked, pairs, seed, regions, within, var
        As for ``plv``.

    Returns
    -------
    A DataArray over ``trial``, ``pair`` (or the sites, with ``seed``) and the transform's
    dimensions. The trials keep their coordinates.

    References
    ----------
    Mokri (2012), doctoral thesis, chapter 4.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(coherence=0.8, lag=0.005, rng=0)
    >>> shifts = lfp.sync.phase_difference(band=(25, 35)).sync.pair(0, 1)
    >>> mean = shifts.sel(time=slice(0.2, 0.8)).sync.circular_mean(dim=["trial", "time"])
    >>> round(float(mean.angle) / (2 * np.pi * 30), 3)
    0.005
    """
    recording = as_recording(data, var)
    transform = phase_transform(transform, recording.time, band, over)
    spectra = fit_over(over, transform, recording, band)
    groups = make_groups(recording.array, None, within)
    if remove_evoked:
        require_company(groups)
    attrs = {"long_name": "phase difference", "units": "rad", **spectral_attributes(spectra, band)}
    source: Source = spectra
    statistic: Statistic = Phasors(bool(remove_evoked), recording.n_trials)
    if over == "time":
        of = observations(spectra, 2)
        along = OverTime(SpectralTally(_MeanPhasor(False), of), of.depth, bool(remove_evoked))
        source, attrs = TimeCourses(of), {**attrs, "over": over}
        # One trial is its own mean over trials, which the engine sums a block of time at a time.
        statistic = along if recording.n_trials == 1 else Phasors(False, recording.n_trials, along)
    result = Job(
        "phase_difference",
        recording,
        make_layout(recording, pairs, seed, regions),
        groups,
        source,
        statistic,
        "negate",
        {**attrs, "remove_evoked": bool(remove_evoked)},
        finish=partial(_finish, band, rounding(recording)),
    ).run()
    if "trial" not in pick_variable(data, var).dims:
        return result.isel(trial=0)
    return result.assign_coords(
        {
            name: storable(c) if c.chunks is None else c.drop_encoding()
            for name, c in trial_coordinates(recording.array).items()
            if c.dims == ("trial",) and name not in (*result.coords, result.name)
        }
    )
