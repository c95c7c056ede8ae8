"""Pairwise phase consistency: phase locking without the bias of few trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block
from xsync.engine.job import Job
from xsync.engine.sampling import NO_BIAS, Sampling
from xsync.model.groups import Names
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Sites
from xsync.spectral.pairwise.plv import PhaseLocking
from xsync.spectral.spectral_job import phase_transform, spectral_job, spectral_measure
from xsync.transforms.band import Bands
from xsync.transforms.transform import Transform


@dataclass(frozen=True)
class Consistency(PhaseLocking):
    """The mean cosine of the angle between the phase differences of two distinct trials."""

    @property
    def sampling(self) -> Sampling:
        """The square of the phase-locking value, without its bias."""
        return Sampling(NO_BIAS, (-1, 1), lapse=3)

    @property
    def unbiased(self) -> bool:
        """Only distinct trials are compared, which leaves no bias."""
        return True

    def value(self, real: Array, imag: Array, count: Any) -> Array:
        """Return the measure."""
        squares = real * real + imag * imag
        return np.asarray(np.minimum((squares - count) / (count * (count - 1)), 1))

    def estimate(self, block: Block) -> Array:
        """Return (point, pair); several tapers need each trial's cross-spectrum."""
        from xsync.kernels.spectral.trial_sums import phasor_sums

        if block.a.shape[2] == 1:
            return super().estimate(block)
        return self.finish(phasor_sums(block.a, block.b, block.first, block.second), 0)


@spectral_measure
def ppc(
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
    """Pairwise phase consistency: phase locking of two sites, unbiased by the number of trials.

    Over M trials it is ``(M PLV² - 1) / (M - 1)``. It estimates the squared phase-locking value
    without bias: unrelated signals average 0 whatever the number of trials, and single values may
    be negative. ``remove_evoked`` ties the trials together, which brings back a bias when they are
    very few.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform
        ``Fourier``, ``Multitaper``, ``Morlet`` or ``Hilbert``; by default as for ``plv``.
    {over}
    {shared}

    Returns
    -------
    A DataArray over ``pair`` (or the sites, with ``seed``) and the transform's dimensions.

    References
    ----------
    Vinck and others (2010), NeuroImage 51, 112-122.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_trials=5, rng=0)
    >>> [round(abs(float(f(lfp, xsync.Fourier()).mean())), 1) for f in (xsync.plv, xsync.ppc)]
    [0.4, 0.0]
    """
    recording = as_recording(data, var)
    return spectral_job(
        "ppc",
        {"long_name": "pairwise phase consistency"},
        recording,
        phase_transform(transform, recording.time, band, over),
        Consistency(bool(remove_evoked)),
        band,
        (pairs, seed, regions),
        by,
        within,
        over=over,
    )
