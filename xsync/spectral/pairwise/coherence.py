"""Coherence: how well one site's coefficients predict another's, in amplitude and phase."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block, Pooling, SeedWeighting
from xsync.engine.job import Job
from xsync.engine.sampling import MODULUS, NO_BIAS, SMOOTH, Sampling
from xsync.engine.streams.meeting import Shared, safe_to_square
from xsync.engine.streams.tally import Sums
from xsync.model.errors import refusal
from xsync.model.groups import Names, Trials, centred_across
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.results import EVOKED_REMOVED
from xsync.model.sites import Sites
from xsync.spectral.dependence import Inflation, independent, of_products
from xsync.spectral.multivariate.partial_coherence import partial_job
from xsync.spectral.spectral_job import spectral_job, spectral_measure
from xsync.spectral.statistic import SpectralStatistic, as_rows, centre, cross_spectra
from xsync.spectral.weighted_sums import weighted_seed_squares
from xsync.transforms.band import Bands
from xsync.transforms.fourier import Multitaper
from xsync.transforms.transform import Transform


@dataclass(frozen=True)
class OfCoherency(SpectralStatistic):
    """A function of coherency, ``mean S / √(mean |A|² mean |B|²)``."""

    counts_tapers = True

    def value(self, coherency: Array, observations: Any) -> Array:
        """Return the measure."""
        return coherency

    def terms(self, block: Block) -> Array:
        """Return the cross-spectrum's two parts and the two powers."""
        cross = cross_spectra(block)
        powers = [
            np.square(np.abs(side), dtype=float).mean(axis=2)[..., sites]
            for side, sites in ((block.a, block.first), (block.b, block.second))
        ]
        return np.stack([cross.real, cross.imag, *powers])

    def finish(self, sums: Array, observations: Any) -> Array:
        """Return the measure from the summed terms."""
        scale = np.sqrt(sums[2]) * np.sqrt(sums[3])
        return self.value(sums[0] / scale + 1j * (sums[1] / scale), observations)

    def factors(self, features: Array) -> Array | None:
        """Return unit vectors, or NaN for a site without power."""
        from xsync.kernels.spectral.cross_spectra import unit_vectors

        vectors, alive = unit_vectors(as_rows(features))
        if not alive.all():
            vectors.swapaxes(1, 2)[~alive] = np.nan
        return vectors

    def of_products(self, products: Array, trials: Trials, depth: int) -> Array:
        """Return the measure; the products of unit vectors are coherency."""
        return self.value(products, self.observations(trials, depth))

    def time_sums(self, shared: Shared) -> Sums:
        """Return the conjugate of the cross-spectrum, the two powers, and the count."""
        from xsync.kernels.spectral.moments import energies

        def with_energy(features: Array) -> tuple[Array, Array]:
            """Return rows, and their energy in all or, if that matters, in each observation."""
            rows = as_rows(features)
            apart = rows if shared.alike else features.reshape(-1, *features.shape[2:])
            energy = energies(apart).reshape(len(rows), -1, rows.shape[2])
            return safe_to_square(rows, energy), energy

        a = with_energy(shared.a)
        b = a if shared.b is shared.a else with_energy(shared.b)
        return shared.meeting.products(a[0].conj(), b[0]), *shared.sums(a[1], b[1]), shared.count()

    def of_time_sums(self, sums: Sums, n_tapers: int, inflation: Inflation) -> Array:
        """Return the measure; the tapers of a window count as observations."""
        cross, power_a, power_b, count = sums
        worth = independent(count * n_tapers, inflation(of_products, count) if self.unbiased else 1)
        known = (power_a > 0) & (power_b > 0) & (worth > 0)
        scale = np.where(known, np.sqrt(power_a) * np.sqrt(power_b), np.nan)
        return self.value(cross.real / scale - 1j * (cross.imag / scale), worth)

    def sum_bytes(self, features: np.dtype[Any], gaps: bool) -> int:
        """Return the size of the cross-spectrum; with gaps, each pair has its own powers."""
        return features.itemsize + 24 * gaps


@dataclass(frozen=True)
class Coherence(OfCoherency):
    """The modulus of coherency or its square."""

    squared: bool
    debiased: bool

    @property
    def sampling(self) -> Sampling:
        """The square is smooth at zero, and its root is not."""
        if self.debiased:
            return Sampling(NO_BIAS, (-1, 1), shortfall=1)
        return Sampling(SMOOTH if self.squared else MODULUS, (0, 1))

    def value(self, coherency: Array, observations: Any) -> Array:
        """Return the measure."""
        return self.of_squares(coherency.real**2 + coherency.imag**2, observations)

    def of_squares(self, squares: Array, observations: Any) -> Array:
        """Return the measure from squared coherence, which rounding may have taken past 1."""
        squares = np.clip(squares, 0, 1)
        if self.debiased:
            return np.asarray((observations * squares - 1) / (observations - 1))
        return squares if self.squared else np.sqrt(squares)

    @property
    def unbiased(self) -> bool:
        """Whether the bias of few trials was removed."""
        return self.debiased

    @property
    def seed_weighting(self) -> SeedWeighting | None:
        """Without centring, a resample only weighs each trial's cross-spectrum anew."""
        return None if self.centred else weighted_seed_squares

    @property
    def pooling(self) -> Pooling | None:
        """Squared coherence is linear in ``|uᴴv|²``."""
        return _PooledCoherence(self) if self.squared else None


@dataclass(frozen=True)
class _PooledCoherence(Pooling):
    statistic: Coherence

    def directions(self, features: Array, trials: Trials) -> Array:
        return as_rows(centre(features, trials) if self.statistic.centred else features)

    def vectors(self, features: Array, trials: Trials) -> Array:
        from xsync.kernels.spectral.cross_spectra import unit_vectors

        return unit_vectors(self.directions(features, trials))[0]

    def finish(self, squares: Array, trials: Trials, depth: int) -> Array:
        return self.statistic.of_squares(squares, self.statistic.observations(trials, depth))


@spectral_measure
def coherence(
    data: Data,
    transform: Transform | None = None,
    *,
    squared: bool = True,
    debiased: bool = False,
    given: Sites | None = None,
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
    """Coherence: how linearly two sites are related at each frequency, from 0 to 1.

    It is ``|mean A conj(B)|² / (mean |A|² mean |B|²)``, with means over trials and tapers.
    Unrelated signals give ``1 / n``, not 0, for n = trials × tapers. Groups with unequal trial
    counts therefore differ by this bias alone, unless ``debiased`` is set.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform
        ``Fourier``, ``Multitaper`` (the default), ``Morlet`` or ``Hilbert``.
    squared
        False gives the root.
    debiased
        Return ``(n C - 1) / (n - 1)``, which averages 0 for unrelated Gaussian signals and may be
        negative. With ``remove_evoked``, one trial fewer counts for each mean removed.
        Data that ``subtract_evoked`` centred needs that option too, with the same groups.
        With ``over="time"``, n is what the overlapping windows are worth as independent ones.
    given
        Sites to take out of both signals first, which gives partial coherence; ``"all"`` takes all
        others not marked bad. Each takes one from n. A pair then uses the trials that these sites
        have too, and one that holds a listed site is NaN. Smoothing across a sharp peak leaves some
        of their influence in; check a significant remainder with ``Fourier()``.
    {over}
    {shared}

    Returns
    -------
    A DataArray over ``pair`` (or the sites, with ``seed``) and the transform's dimensions.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(coherence=0.6, band=(20, 40), rng=0)
    >>> round(float(lfp.sync.coherence(band=(25, 35)).mean()), 1)
    0.6
    """
    if debiased and not squared:
        fix = "The debiased estimate may be negative, so it has no root; keep squared=True."
        raise refusal("squared=True with debiased=True", "squared=False", fix)
    name = "debiased " * debiased + ("coherence" if squared else "coherence magnitude")
    statistic = Coherence(bool(remove_evoked), bool(squared), bool(debiased))
    job = spectral_job(
        "coherence",
        {"long_name": name, "squared": bool(squared), "debiased": bool(debiased)},
        as_recording(data, var),
        Multitaper() if transform is None else transform,
        statistic,
        band,
        (pairs, seed, regions),
        by,
        within,
        over=over,
    )
    if debiased and over == "trial":
        _require_known_centring(job, remove_evoked)
    return partial_job(job, statistic, given)


def _require_known_centring(job: Job, remove_evoked: bool) -> None:
    """Refuse to count trials as independent that ``subtract_evoked`` has tied together."""
    array = job.recording.array
    names = centred_across(array, job.groups)
    if names or (EVOKED_REMOVED in array.coords and not remove_evoked):
        fix = "Add remove_evoked=True" + f" and within={names}" * bool(names)
        raise refusal(
            "independent trials for debiased=True",
            "data that subtract_evoked centred, which uses up one trial for each mean",
            f"{fix}, so that the correction counts those means.",
        )
