"""Phase-lag indices: how consistently one site leads the other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block
from xsync.engine.job import Job
from xsync.engine.sampling import NO_BIAS, Sampling
from xsync.engine.streams.meeting import Shared
from xsync.engine.streams.tally import Sums
from xsync.model.groups import Names
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Sites
from xsync.spectral.dependence import Inflation, of_products, of_signs
from xsync.spectral.spectral_job import phase_transform, rounding, spectral_job, spectral_measure
from xsync.spectral.statistic import SpectralStatistic, cross_spectra
from xsync.transforms.band import Bands
from xsync.transforms.transform import Transform


@dataclass(frozen=True)
class LagIndex(SpectralStatistic):
    """A function of each trial's ``Im S`` or, unless ``by_size``, of its sign."""

    by_size: bool
    debiased: bool
    rounding: float

    @property
    def sampling(self) -> Sampling:
        """A trial of the other sign counts twice, but its lag is usually a small one."""
        lapse = 0.4 if self.by_size else 2
        if self.debiased:
            return Sampling(NO_BIAS, (-1, 1), shortfall=3 * self.by_size, lapse=2 * lapse)
        # The bias of an absolute value ends sooner than the resamples' drift, so it may be none.
        return Sampling(limits=(0, 1), lapse=lapse)

    @property
    def floor(self) -> float:
        """The ``rounding`` of one trial: lower, since a true lag may be this small by chance."""
        return self.rounding / 32

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return room for the sums and the steps from them."""
        return 96

    @property
    def unbiased(self) -> bool:
        """Whether the bias of few trials was removed."""
        return self.debiased

    def terms(self, block: Block) -> Array:
        """Return the value, its square, ``|Im S|``, ``|Re S|``, and whether there is a phase."""
        cross = cross_spectra(block)
        level = np.abs(cross.real)
        lag = np.where(np.abs(cross.imag) > self.floor * level, cross.imag, 0)
        value = lag if self.by_size else np.sign(lag)
        return np.stack([value, value * value, np.abs(lag), level, cross != 0])

    def finish(self, sums: Array, observations: Any) -> Array:
        """Return the index from the summed terms."""
        total, squares, lagged, level, count = sums
        if not self.debiased:
            above, below = np.abs(total), lagged if self.by_size else count
        else:
            above = total * total - squares
            below = lagged * lagged - squares if self.by_size else count * (count - 1)
        # These ratios ignore the size of a lag, and would turn rounding into any value up to 1.
        has_lag = (lagged > self.rounding * level) & (below > 0)
        index = np.where(has_lag, np.clip(above / below, -1, 1), 0)
        return np.where(count > 1.5, index, np.nan)

    def estimate(self, block: Block) -> Array:
        """Return (point, pair) from one compiled pass over the trials."""
        from xsync.kernels.spectral.trial_sums import lag_sums

        sums = lag_sums(block.a, block.b, block.first, block.second, self.floor, not self.by_size)
        return self.finish(sums, 0)

    def time_sums(self, shared: Shared) -> Sums:
        """Return the sums of the terms."""
        from xsync.kernels.spectral.trial_sums import lag_sums

        return shared.by_pairs(lag_sums, self.floor, not self.by_size)

    def of_time_sums(self, sums: Sums, n_tapers: int, inflation: Inflation) -> Array:
        """Return the index, from the sums that as many independent observations would have."""
        kind = of_products if self.by_size else of_signs
        return self.finish(np.stack(sums) / (inflation(kind, sums[4]) if self.debiased else 1), 0)

    @property
    def weighs_by_amplitude(self) -> bool:
        """Signs alone have no amplitude."""
        return self.by_size


def _plan(
    name: str,
    data: Data,
    transform: Transform | None,
    options: tuple[bool, Bands | None, bool, str | None, str],
    sites: tuple[Pairs | None, Sites | None, Regions | None],
    by: Names,
    within: Names,
) -> Job:
    debiased, band, remove_evoked, var, over = options
    recording, weighted = as_recording(data, var), name == "wpli"
    long_name = "debiased squared " * bool(debiased) + "weighted " * weighted + "phase-lag index"
    return spectral_job(
        name,
        {"long_name": long_name, "debiased": bool(debiased)},
        recording,
        phase_transform(transform, recording.time, band, over),
        LagIndex(bool(remove_evoked), weighted, bool(debiased), rounding(recording)),
        band,
        sites,
        by,
        within,
        over=over,
    )


@spectral_measure
def pli(
    data: Data,
    transform: Transform | None = None,
    *,
    debiased: bool = False,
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
    """Phase-lag index: how consistently the same one of two sites leads in phase.

    It is ``|mean sign Im S|`` over trials, with ``S = A conj(B)``. It is 1 when the same site leads
    in every trial, and 0 for signals without a lag, such as a site and its copy. Tapers are
    averaged before the sign is taken. A trial in which a site is constant is left out. Unrelated
    signals give about ``0.8 / √trials``.

    Here and in the other measures that need a lag, an imaginary part counts as zero below 1e-10 of
    the real part, or 3e-5 for float32 and 8- or 16-bit input. A lag within rounding of zero may
    fall either way in float32 and float64, which moves the index by ``2 / trials``.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform
        ``Fourier``, ``Multitaper``, ``Morlet`` or ``Hilbert``; by default as for ``plv``.
    debiased
        Return the mean product of the signs of two distinct trials. It estimates the index's
        square, averages 0 for unrelated signals, and may be negative. As for ``ppc``, a bias
        returns with ``remove_evoked`` and very few trials.
    {over}
    {shared}

    Returns
    -------
    A DataArray over ``pair`` (or the sites, with ``seed``) and the transform's dimensions.

    References
    ----------
    Stam, Nolte and Daffertshofer (2007), Human Brain Mapping 28, 1178-1193.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(coherence=0.6, lag=0.005, rng=0)
    >>> result = lfp.sync.pli(xsync.Multitaper(), band=(25, 35), pairs=[(0, 1), (0, 0)])
    >>> result.round(1).values
    array([1., 0.])
    """
    options = (debiased, band, remove_evoked, var, over)
    return _plan("pli", data, transform, options, (pairs, seed, regions), by, within)


@spectral_measure
def wpli(
    data: Data,
    transform: Transform | None = None,
    *,
    debiased: bool = False,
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
    """Weighted phase-lag index: phase coupling that ignores zero lag and resists noise.

    It is ``|mean Im S| / mean |Im S|`` over trials, with ``S = A conj(B)``. Each trial's sign
    counts by the size of its imaginary part, so lags near zero, which noise flips, count little.
    Signals without a lag, such as a site and its copy, give 0.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform
        ``Fourier``, ``Multitaper``, ``Morlet`` or ``Hilbert``; by default as for ``plv``.
    debiased
        Return ``Σ Im Sᵢ Im Sⱼ / Σ |Im Sᵢ Im Sⱼ|`` over distinct trials i and j. It estimates the
        index's square, averages 0 for unrelated signals, and may be negative. As for ``ppc``, a
        bias returns with ``remove_evoked`` and very few trials.
    {over}
    {shared}

    Returns
    -------
    A DataArray over ``pair`` (or the sites, with ``seed``) and the transform's dimensions.

    References
    ----------
    Vinck and others (2011), NeuroImage 55, 1548-1565.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(coherence=0.6, lag=0.005, rng=0)
    >>> result = lfp.sync.wpli(xsync.Multitaper(), debiased=True).sync.pair(0, 1)
    >>> abs(result.sel(frequency=[30, 100])).round(1).values
    array([1., 0.])
    """
    options = (debiased, band, remove_evoked, var, over)
    return _plan("wpli", data, transform, options, (pairs, seed, regions), by, within)
