"""Inter-trial coherence: how alike a site's phase is from trial to trial."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block
from xsync.engine.job import Job, measure
from xsync.engine.sampling import MODULUS, Sampling
from xsync.engine.site_job import EachSite, SiteJob, with_any_sites
from xsync.model.groups import Names, make_groups
from xsync.model.recording import Data
from xsync.spectral.band_mean import in_band
from xsync.spectral.spectral_job import phase_transform, spectral_attributes
from xsync.spectral.statistic import SpectralStatistic
from xsync.transforms.band import Bands
from xsync.transforms.transform import Transform, fit


@dataclass(frozen=True)
class EventLocking(SpectralStatistic):
    """The length of the mean phasor of side b, averaged over the tapers."""

    @property
    def nulls(self) -> tuple[str, ...]:
        """The order of the trials does not matter to it."""
        return ("shift",)

    @property
    def sampling(self) -> Sampling:
        """The length of a mean."""
        return Sampling(MODULUS, (0, 1), lapse=1.5)

    @property
    def weighs_by_amplitude(self) -> bool:
        """Only phases count."""
        return False

    def terms(self, block: Block) -> Array:
        """Return each taper's cosine, then each sine, then whether there is a phase."""
        from xsync.kernels.spectral.cross_spectra import phasors

        own = np.moveaxis(block.b.take(block.second, axis=-1), 2, 0)
        unit = phasors(np.ascontiguousarray(own).reshape(-1, *own.shape[2:]))[0].reshape(own.shape)
        return np.concatenate([unit.real, unit.imag, unit != 0])

    def rotated(self, block: Block, turns: Array, *, wary: bool) -> Array:
        """Turn each trial by half a cycle or not at all, which is exact at the edges too."""
        terms = self.terms(block)
        sums = np.tensordot(np.where(turns < 0.5, 1, -1).astype(terms.dtype), terms, (1, 2))
        counts = slice(2 * len(terms) // 3, None)
        sums[:, counts] = sums[0, counts]
        return self.finish(sums.swapaxes(0, 1), len(block.trials))

    def finish(self, sums: Array, observations: Any) -> Array:
        """Return the measure from the summed terms."""
        real, imag, count = sums.reshape(3, -1, *sums.shape[1:])
        lengths = np.sqrt(real * real + imag * imag) / np.where(count > 1.5, count, np.nan)
        return np.asarray(np.minimum(lengths.mean(axis=0), 1))


@measure
def itc(
    data: Data,
    transform: Transform | None = None,
    *,
    band: Bands | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Inter-trial coherence: how alike a site's phase is from trial to trial.

    This is the site's phase locking to the event, ``|mean X / |X||``. It runs from 0 to 1. Random
    phases give about ``0.89 / √trials``, so compare conditions of unequal size with ``compare``.
    ``shuffle_test`` shifts a random half of the trials by half a cycle. A response that is added to
    ongoing activity raises it just as a reset of phase does.

    Parameters
    ----------
    data
        A recording over trial and time, with or without sites.
    transform
        ``Fourier``, ``Multitaper``, ``Morlet`` or ``Hilbert``; by default as for ``plv``. Each
        taper gives its own value, and these are averaged.
    band
        (low, high) in hertz. Averages the measure over the frequencies inside, ends included.
        ``{name: (low, high)}`` gives a dimension ``band``.
    by
        Trial coordinate(s). Gives a separate result for each value.
    within
        Trial coordinate(s). Resampling stays inside each value.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A DataArray over the transform's dimensions and the sites. Sites marked bad are NaN. A trial in
    which a site is constant has no phase and is left out.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(evoked=3, rng=0)
    >>> locking = lfp.sync.itc(band=(25, 35)).mean("channel")
    >>> bool(locking.sel(time=0.3) > 0.9), bool(locking.sel(time=0.7) < 0.2)
    (True, True)
    """
    recording, statistic = with_any_sites(data, var), EventLocking(centred=False)
    time, groups = recording.time, make_groups(recording.array, by, within)
    groups.require(
        lambda trials: statistic.enough(trials, 1),
        "at least 2 trials in each group for itc",
        "One trial is always perfectly locked. Cut the recording into trials around events.",
    )
    source = fit(phase_transform(transform, time, band), time, recording.precision, band)
    attrs = {"long_name": "inter-trial coherence", "units": "1"}
    attrs |= spectral_attributes(source, band)
    job = SiteJob("itc", recording, EachSite(), groups, source, statistic, "none", attrs)
    return replace(job, finish=in_band(band))
