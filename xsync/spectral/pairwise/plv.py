"""Phase locking: how alike the phase difference of two sites is from trial to trial."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block
from xsync.engine.job import Job
from xsync.engine.sampling import MODULUS, Sampling
from xsync.engine.streams.meeting import Shared
from xsync.engine.streams.tally import Sums
from xsync.model.groups import Names, Trials
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Sites
from xsync.spectral.dependence import Inflation, independent, of_phases
from xsync.spectral.spectral_job import phase_transform, spectral_job, spectral_measure
from xsync.spectral.statistic import SpectralStatistic, as_rows, cross_spectra
from xsync.transforms.band import Bands
from xsync.transforms.transform import Transform


@dataclass(frozen=True)
class PhaseLocking(SpectralStatistic):
    """A function of the sum of ``S / |S|`` over the trials that have a phase."""

    def value(self, real: Array, imag: Array, count: Any) -> Array:
        """Return the phase-locking value."""
        return np.asarray(np.minimum(np.sqrt(real * real + imag * imag) / count, 1))

    def terms(self, block: Block) -> Array:
        """Return the cosine and sine of each phase difference, and whether there is one."""
        from xsync.kernels.spectral.cross_spectra import phasors

        unit = phasors(cross_spectra(block))[0]
        return np.stack([unit.real, unit.imag, unit != 0])

    def finish(self, sums: Array, observations: Any) -> Array:
        """Return the measure from the summed terms."""
        return self.value(sums[0], sums[1], np.where(sums[2] > 1.5, sums[2], np.nan))

    def factors(self, features: Array) -> Array | None:
        """Return phasors. Phases separate only with one taper, and if every trial has one."""
        from xsync.kernels.spectral.cross_spectra import phasors

        if features.shape[2] > 1:
            return None
        unit, gaps = phasors(as_rows(features))
        if gaps:
            dead = ~unit.any(axis=1)
            if (unit == 0).sum() > dead.sum() * unit.shape[1]:
                return None
            unit.swapaxes(1, 2)[dead] = np.nan
        return unit

    def of_products(self, products: Array, trials: Trials, depth: int) -> Array:
        """Return the measure from the summed phase differences."""
        return self.value(products.real, products.imag, len(trials))

    def time_sums(self, shared: Shared) -> Sums:
        """Return the sums of the terms."""
        from xsync.kernels.spectral.cross_spectra import phasors
        from xsync.kernels.spectral.trial_sums import phasor_sums

        if shared.a.shape[2] > 1:
            return shared.by_pairs(phasor_sums)
        a, lacks_a = phasors(as_rows(shared.a))
        b, lacks_b = (a, lacks_a) if shared.b is shared.a else phasors(as_rows(shared.b))
        total, count = shared.meeting.products(a.conj(), b), shared.count()
        if lacks_a or lacks_b:
            count = shared.meeting.products(*((x != 0).astype(np.float32) for x in (a, b)))
        return total.real, -total.imag, count.astype(float)

    def of_time_sums(self, sums: Sums, n_tapers: int, inflation: Inflation) -> Array:
        """Return the measure, from the sums that as many independent observations would have."""
        factor: Any = inflation(of_phases, sums[2]) if self.unbiased else 1.0
        return self.value(sums[0] / factor, sums[1] / factor, independent(sums[2], factor))

    def sum_bytes(self, features: np.dtype[Any], gaps: bool) -> int:
        """Return the size of three sums."""
        return 24

    @property
    def weighs_by_amplitude(self) -> bool:
        """Only phases count."""
        return False


@dataclass(frozen=True)
class LockingValue(PhaseLocking):
    """The phase-locking value, with its last step in one compiled pass."""

    @property
    def sampling(self) -> Sampling:
        """The length of a mean."""
        return Sampling(MODULUS, (0, 1), lapse=1.5)

    def finish(self, sums: Array, observations: Any) -> Array:
        """Return the measure from the summed terms."""
        from xsync.kernels.spectral.cross_spectra import resultants

        result = np.empty(sums.shape[1:], sums.dtype)
        resultants(sums[0].ravel(), sums[1].ravel(), sums[2].ravel(), result.reshape(-1))
        return result

    def of_products(self, products: Array, trials: Trials, depth: int) -> Array:
        """Return the measure from the summed phase differences."""
        from xsync.kernels.spectral.cross_spectra import interleaved, moduli

        result = np.empty(products.shape, products.real.dtype)
        moduli(interleaved(products).reshape(-1), 1 / len(trials), result.reshape(-1))
        return result


@spectral_measure
def plv(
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
    """Phase-locking value: how steady the phase difference of two sites is, from 0 to 1.

    It is ``|mean S / |S||`` over trials, with ``S = A conj(B)``. Tapers are averaged before the
    phase is taken. A trial in which a site is constant has no phase and is left out. Unrelated
    signals give about ``0.89 / √trials``, not 0.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform
        ``Fourier``, ``Multitaper``, ``Morlet`` or ``Hilbert``. By default ``Hilbert`` in ``band``;
        without a band, four wavelets an octave, from the lowest that fits a trial to about 100 Hz.
    {over}
    {shared}

    Returns
    -------
    A DataArray over ``pair`` (or the sites, with ``seed``) and the transform's dimensions.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(coherence=0.6, band=(20, 40), rng=0)
    >>> plv = lfp.sync.plv(band=(25, 35))
    >>> plv.dims, round(float(plv.where(~plv.edge).mean()), 1)
    (('pair', 'time'), 0.7)
    """
    recording = as_recording(data, var)
    return spectral_job(
        "plv",
        {"long_name": "phase-locking value"},
        recording,
        phase_transform(transform, recording.time, band, over),
        LockingValue(bool(remove_evoked)),
        band,
        (pairs, seed, regions),
        by,
        within,
        over=over,
    )
