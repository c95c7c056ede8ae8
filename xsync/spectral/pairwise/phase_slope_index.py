"""The phase-slope index: the direction of a delay, from how phase grows with frequency."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Block
from xsync.engine.job import Job
from xsync.engine.standardising import Conditions
from xsync.engine.streams.meeting import Shared
from xsync.engine.streams.tally import Sums
from xsync.model.errors import refusal
from xsync.model.groups import Names, Trials
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Sites
from xsync.spectral.band_mean import frequency_mean, over_bands
from xsync.spectral.dependence import Inflation
from xsync.spectral.pairwise.coherency import Coherency
from xsync.spectral.spectral_job import rounding, spectral_job, spectral_measure
from xsync.spectral.statistic import SpectralStatistic
from xsync.transforms.band import Band, Bands, each_band, inside
from xsync.transforms.fourier import Multitaper
from xsync.transforms.transform import Transform
from xsync.transforms.views import Neighbours, Viewed


@dataclass(frozen=True)
class PhaseSlope(SpectralStatistic):
    """``Im(conj(C₁) C₂)`` for the coherency C at the two frequencies of ``Neighbours``."""

    coherency: Coherency

    counts_tapers = True

    def observations(self, trials: Trials, depth: int) -> int:
        """Count the tapers of one frequency."""
        return super().observations(trials, depth // 2)

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return room for two coherencies."""
        return 128

    def terms(self, block: Block) -> Array:
        """Return the terms of the lower frequency's coherency, then those of the upper's."""
        return np.concatenate([self.coherency.terms(half) for half in halves(block)])

    def finish(self, sums: Array, observations: Any) -> Array:
        """Return one step's share of the index from the summed terms."""
        return slope(*(self.coherency.finish(half, observations) for half in np.split(sums, 2)))

    def estimate(self, block: Block) -> Array:
        """Return (point, pair) by matrix products."""
        return slope(*(self.coherency.estimate(half) for half in halves(block)))

    def time_sums(self, shared: Shared) -> Sums:
        """Return the sums of the lower frequency's coherency, then those of the upper's."""
        sides = zip(*(np.split(x, 2, axis=2) for x in (shared.a, shared.b)), strict=True)
        lower, upper = (self.coherency.time_sums(replace(shared, a=a, b=b)) for a, b in sides)
        return *lower, *upper

    def of_time_sums(self, sums: Sums, n_tapers: int, inflation: Inflation) -> Array:
        """Return one step's share of the index."""
        both = (sums[: len(sums) // 2], sums[len(sums) // 2 :])
        return slope(*(self.coherency.of_time_sums(half, n_tapers, inflation) for half in both))

    def sum_bytes(self, features: np.dtype[Any], gaps: bool) -> int:
        """Return the size of two coherencies' sums."""
        return 2 * self.coherency.sum_bytes(features, gaps)

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Scale each of the two frequencies by itself."""
        lower, upper = (self.coherency.standardised(half, conditions) for half in halves(block))
        a = np.concatenate([lower.a, upper.a], axis=2)
        b = a if block.b is block.a else np.concatenate([lower.b, upper.b], axis=2)
        return replace(block, a=a, b=b)


def halves(block: Block) -> list[Block]:
    """Return the blocks of the lower and of the upper frequency."""
    left = np.split(block.a, 2, axis=2)
    right = left if block.b is block.a else np.split(block.b, 2, axis=2)
    return [replace(block, a=a, b=b) for a, b in zip(left, right, strict=True)]


def slope(lower: Array, upper: Array) -> Array:
    """Return one step's share of the index from the coherency at its two ends."""
    return np.asarray(lower.real * upper.imag - lower.imag * upper.real)


def _band_sums(bands: Mapping[str, Band], frequencies: Array, result: xr.DataArray) -> xr.DataArray:
    """Sum the steps that have both their ends in each band."""
    members = []
    for name, edges in each_band(bands).items():
        ends = frequencies[inside(frequencies, edges, "Widen it.", name)]
        if len(ends) < 2:
            fix = "A slope needs neighbours: widen the band."
            raise refusal(f"two or more frequencies in {name}", f"only {ends[0]:g} Hz", fix)
        members.append(inside(result["frequency"].values, (ends[0], ends[-1]), ""))
    sums = over_bands(result, bands, members, _band_sum)
    return sums.assign_coords(
        n_frequencies=sums["n_frequencies"].copy(data=sums["n_frequencies"] + 1)
    )


def _band_sum(result: xr.DataArray) -> xr.DataArray:
    mean = frequency_mean(result)
    return mean.copy(deep=False, data=mean.data * result.sizes["frequency"])


@spectral_measure
def phase_slope_index(
    data: Data,
    transform: Transform | None = None,
    *,
    over: str = "trial",
    band: Bands | None = None,
    remove_evoked: bool = False,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Phase-slope index: which of two sites leads, from how their phase changes with frequency.

    It is ``Im Σ conj(C(f)) C(f')`` over neighbouring frequencies f < f'. C is ``coherency``. The
    index is positive when a leads b, and zero for mixtures without a lag. Unlike the other measures
    it is by definition a sum over ``band``, not a mean; without a band, over all the transform's
    frequencies. It is not divided by its standard deviation: get that from ``bootstrap``.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform
        ``Fourier``, ``Multitaper`` (the default), ``Morlet`` or ``Hilbert``, with two or more
        frequencies. The sign holds for delays under ``1 / (2 (f' - f))``.
    {over}
    {shared}

    Returns
    -------
    A DataArray over ``pair`` (or the sites, with ``seed``), and ``time`` if the transform has it.

    References
    ----------
    Nolte and others (2008), Physical Review Letters 100, 234101.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(coherence=0.6, lag=0.005, rng=0)
    >>> round(float(lfp.sync.phase_slope_index(band=(25, 35)).sync.pair(0, 1)), 1)
    0.2
    """
    recording = as_recording(data, var)
    job = spectral_job(
        "phase_slope_index",
        {"long_name": "phase-slope index"},
        recording,
        Viewed(Multitaper() if transform is None else transform, Neighbours.of),
        PhaseSlope(bool(remove_evoked), Coherency(False, rounding(recording))),
        (0, recording.time.rate / 2) if band is None else band,
        (pairs, seed, regions),
        by,
        within,
        "negate",
        over=over,
    )
    if isinstance(band, Mapping):
        frequencies = np.array(job.attrs["band_frequencies"])
        return replace(job, finish=partial(_band_sums, band, frequencies))
    return replace(job, finish=_band_sum)
