"""Envelope correlation: whether two sites' amplitudes rise and fall together."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.job import Job
from xsync.engine.sampling import CORRELATION, Sampling
from xsync.engine.streams.meeting import Shared
from xsync.engine.streams.tally import Sums
from xsync.model.groups import Names, Trials
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Index, Sites
from xsync.spectral.dependence import Inflation
from xsync.spectral.spectral_job import phase_transform, rounding, spectral_job, spectral_measure
from xsync.spectral.statistic import SpectralStatistic, cross_spectra
from xsync.transforms.band import Bands
from xsync.transforms.transform import Transform


def moduli(block: Block | Shared) -> tuple[Array, Array]:
    """Return the root mean square over tapers of each side, (point, trial, site), in float64."""
    from xsync.kernels.spectral.moduli import mean_squares

    a = np.sqrt(mean_squares(block.a, per_trial=True)[:, :, 0])
    return a, a if block.b is block.a else np.sqrt(mean_squares(block.b, per_trial=True)[:, :, 0])


def pair_products(x: Array, y: Array, block: Block) -> Array:
    """Return the sum over rows of (point, row, site) for each of a block's pairs."""
    return np.asarray((x.swapaxes(1, 2) @ y)[:, block.first, block.second])


def pearson(count: Any, sums: Any, rounding: float) -> Array:
    """Correlate by the sums of x, y, x², y² and xy; NaN where one is constant but for rounding."""
    x, y, xx, yy, xy = sums
    spreads = xx - x * x / count, yy - y * y / count
    least = max(1e-12, rounding**2)
    varies = (count > 2.5) & (spreads[0] > least * xx) & (spreads[1] > least * yy)
    value = (xy - x * y / count) / (np.sqrt(spreads[0]) * np.sqrt(spreads[1]))
    return np.where(varies, np.clip(value, -1, 1), np.nan)


def pooled(strata: Array) -> Array:
    """Add up (stratum, term, ...) as if each stratum had been moved to the common mean.

    The terms are a count, and then x, y, x², y² and xy for each correlation.
    """
    total = strata.sum(axis=0)
    each, count = np.maximum(strata[:, 0], 1), np.maximum(total[0], 1)
    for x in range(1, len(total), 5):
        for target, (i, j) in enumerate([(x, x), (x + 1, x + 1), (x, x + 1)], x + 2):
            total[target] -= (strata[:, i] * strata[:, j] / each).sum(axis=0)
            total[target] += total[i] * total[j] / count
    return np.asarray(total)


@dataclass(frozen=True)
class Plain(SpectralStatistic):
    """The correlation of two moduli over trials, each about its stratum's mean."""

    rounding: float

    @property
    def sampling(self) -> Sampling:
        """Correlations lie between -1 and 1."""
        return CORRELATION

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether two trials are left after one for each mean; one always correlates perfectly."""
        return len(trials) - trials.n_strata >= 2 and super().enough(trials, depth)

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return room for the sums and the steps from them."""
        return 160

    def terms(self, block: Block) -> Array:
        """Return 1, x, y, x², y² and xy."""
        a, b = moduli(block)
        x, y = a[..., block.first], b[..., block.second]
        return np.stack([np.ones_like(x), x, y, x * x, y * y, x * y])

    def finish(self, sums: Array, observations: Any) -> Array:
        """Return the correlation from the summed terms."""
        return pearson(sums[0], sums[1:], self.rounding)

    def estimate(self, block: Block) -> Array:
        """Return (point, pair)."""
        if block.trials.n_strata == 1:
            return self.finish(self.sums(block), 0)
        strata = (replace(block, a=block.a[:, s], b=block.b[:, s]) for s in block.trials.split())
        return self.finish(pooled(np.stack([self.sums(stratum) for stratum in strata])), 0)

    def weighted(self, block: Block, weights: Index) -> Array:
        """Estimate each resample anew if there are strata, whose means ``terms`` cannot hold."""
        plain = block.trials.n_strata > 1 and not self.centred
        return (Statistic if plain else SpectralStatistic).weighted(self, block, weights)

    def contrast(self, block: Block, first: Index, second: Index) -> Array:
        """Likewise."""
        plain = block.trials.n_strata > 1
        return (Statistic if plain else SpectralStatistic).contrast(self, block, first, second)

    def sums(self, block: Block) -> Array:
        """Return the terms summed over the trials, by a matrix product."""
        x, y = moduli(block)
        count: Any = x.shape[1]
        sides = [(x, block.first), (y, block.second)]
        sums = [(side**k).sum(axis=1)[:, sites] for k in (1, 2) for side, sites in sides]
        return np.stack(np.broadcast_arrays(count, *sums, pair_products(x, y, block)))

    def time_sums(self, shared: Shared) -> Sums:
        """Return the sums of the terms."""
        x, y = moduli(shared)
        powers = (*shared.sums(x, y), *shared.sums(x * x, y * y))
        return shared.count(), *powers, shared.meeting.products(x, y)

    def of_time_sums(self, sums: Sums, n_tapers: int, inflation: Inflation) -> Array:
        """Return the correlation."""
        return self.finish(np.stack(np.broadcast_arrays(*sums)), 0)


@dataclass(frozen=True)
class Orthogonal(Plain):
    """The mean of two correlations: of each modulus with the other site's part in quadrature."""

    def terms(self, block: Block) -> Array:
        """Return the terms that ``orthogonal_sums`` adds up."""
        a, b = moduli(block)
        x, y = a[..., block.first], b[..., block.second]
        counts, lag = (x > 0) & (y > 0), np.abs(cross_spectra(block).imag)
        found = [counts]
        for own in (x * counts, y * counts):
            rest = np.where(counts, lag / own, 0)
            found += [own, rest, own * own, rest * rest, own * rest]
        return np.stack(found)

    def finish(self, sums: Array, observations: Any) -> Array:
        """Return the correlation from the summed terms; 0 if nothing is left in quadrature."""
        count, forward, backward = sums[0], sums[1:6], sums[6:]
        mean = (
            pearson(count, forward, self.rounding) + pearson(count, backward, self.rounding)
        ) / 2
        return np.where((count > 2.5) & (forward[3] <= self.rounding**2 * backward[2]), 0, mean)

    def sums(self, block: Block) -> Array:
        """Return the terms summed in one compiled pass over the trials."""
        from xsync.kernels.spectral.trial_sums import orthogonal_sums

        return orthogonal_sums(block.a, block.b, block.first, block.second)

    def time_sums(self, shared: Shared) -> Sums:
        """Return the sums of the terms."""
        from xsync.kernels.spectral.trial_sums import orthogonal_sums

        return shared.by_pairs(orthogonal_sums)

    def sum_bytes(self, features: np.dtype[Any], gaps: bool) -> int:
        """Return the size of eleven sums."""
        return 88


@spectral_measure
def envelope_correlation(
    data: Data,
    transform: Transform | None = None,
    *,
    orthogonalize: bool = False,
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
    """How far the amplitudes of a rhythm at two sites rise and fall together.

    This is Pearson's correlation of the two amplitude envelopes, ``|A|`` and ``|B|``.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform
        ``Fourier``, ``Multitaper``, ``Morlet`` or ``Hilbert``; by default as for ``plv``. With
        several tapers the envelope is their root mean square.
    orthogonalize
        Correlate ``|A|`` with ``|Im A conj(B)| / |A|``, the part of b that is out of phase with a,
        and average with the reverse. This removes what mixing without a lag adds. The result keeps
        its sign, and is 0 for a site and its copy. It leaves out a trial with a constant site.
    over
        ``"trial"`` correlates across trials at each frequency and time, as the other measures do;
        it needs three trials. With ``within``, each envelope first loses its own condition's mean,
        which makes resampling slower.
        ``"time"`` correlates along each trial, without the samples that edge effects reach, and
        averages over trials; one trial is then enough. At the edges all envelopes sag together.
    {shared}

    Returns
    -------
    A DataArray over ``pair`` (or the sites, with ``seed``) and the transform's dimensions, less
    ``time`` with ``over="time"``.

    References
    ----------
    Hipp and others (2012), Nature Neuroscience 15, 884-890.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(coherence=0.64, rng=0)  # shared without a lag
    >>> for choice in (False, True):
    ...     result = lfp.sync.envelope_correlation(band=(25, 35), orthogonalize=choice)
    ...     print(round(abs(float(result.mean())), 1))
    0.6
    0.0
    """
    recording = as_recording(data, var)
    kind = Orthogonal if orthogonalize else Plain
    advice = "Two trials always correlate perfectly. Use more, or over='time'."
    if within is not None:
        advice = f"Each further value of within takes one more. {advice}"
    name = "orthogonalised " * bool(orthogonalize) + "envelope correlation"
    return spectral_job(
        "envelope_correlation",
        {"long_name": name, "orthogonalize": bool(orthogonalize), "over": over},
        recording,
        phase_transform(transform, recording.time, band),
        kind(bool(remove_evoked), rounding(recording)),
        band,
        (pairs, seed, regions),
        by,
        within,
        shortage=(3, advice),
        over=over,
    )
