"""Noise correlation: how two units' spike counts vary together from trial to trial."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.job import Job, measure
from xsync.engine.memory.budget import fitting, parts
from xsync.engine.sampling import CORRELATION, Sampling
from xsync.engine.standardising import Conditions, equal_noise
from xsync.model.errors import positive
from xsync.model.groups import Names, Trials, make_groups
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Index, Sites
from xsync.spikes.pooled_stimuli import needs_repeats
from xsync.spikes.spike_job import Counts, spike_job

# A variance this small beside its sum of squares is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class NoiseCorrelation(Statistic):
    """The correlation of counts that are z-scored inside each stratum."""

    outlier_sd: float | None
    fisher: bool

    @property
    def sampling(self) -> Sampling:
        """Fisher's z has no limits."""
        return Sampling() if self.fisher else CORRELATION

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Room for the moments."""
        return 128

    def enough(self, trials: Trials, depth: int) -> bool:
        """Two trials always lie on a line, so it takes a third."""
        return len(trials) - trials.n_strata >= 2

    def pairs(self, block: Block) -> Array:
        """Return (1, pair)."""
        return self.of_weights(block, np.ones((1, len(block.trials))), block.b[:, :, 0])

    def weighted(self, block: Block, weights: Index) -> Array:
        """Weight the moments, without copying trials."""
        counts = block.b[:, :, 0]
        return _batched(block, weights, lambda rows: self.of_weights(block, rows * 1.0, counts))

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Take many orders in each matrix product."""
        once, counts = np.ones((1, len(block.trials))), block.b[0, :, 0]
        return _batched(block, orders, lambda rows: self.of_weights(block, once, counts[rows]))

    def of_weights(self, block: Block, weights: Array, counts_b: Array) -> Array:
        """Return (resample, pair) for weights (resample, trial) and b (resample, trial, site)."""
        total, size, freedom = np.zeros((3, max(len(weights), len(counts_b)), len(block.first)))
        for stratum in block.trials.split():
            sides = [
                count_deviations(counts[:, stratum], weights[:, stratum, None], self.outlier_sd)
                for counts in (block.a[:, :, 0], counts_b)
            ]
            r, n = count_correlation(block, weights[:, stratum, None], *sides)
            n = np.where(np.isnan(r), 0, n)
            total += n * np.nan_to_num(r)
            size += n
            freedom += np.maximum(n - 1, 0)
        pooled = total / np.where(freedom >= 2, size, np.nan)
        return np.arctanh(pooled) if self.fisher else pooled

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Give the counts of both conditions the same mean and variance."""
        return block.mapped(equal_noise, conditions, scale="mean")


def _batched(block: Block, rows: Index, step: Callable[[Index], Array]) -> Array:
    """Return (resample, 1, pair), working on a few resamples at a time."""
    n_a, n_b = block.a.shape[-1], block.b.shape[-1]
    each = 64 * (n_a * n_b + len(block.trials) * (n_a + n_b))
    batches = parts(len(rows), fitting(2**23, each, len(rows)))
    return np.concatenate([step(rows[batch]) for batch in batches])[:, None]


def count_deviations(
    counts: Array, weights: Array, outlier_sd: float | None
) -> tuple[Array, Array]:
    """Return which (resample, trial, site) are kept, and their distance from the mean."""
    n = np.maximum(weights.sum(axis=1, keepdims=True), 1)
    centred = counts - (weights * counts).sum(axis=1, keepdims=True) / n
    kept = np.ones_like(centred)
    if outlier_sd is not None:
        variance = (weights * centred**2).sum(axis=1, keepdims=True) / n
        # Whole counts can lie exactly on the limit, where rounding must not decide.
        kept[centred**2 > outlier_sd**2 * variance * (1 + _ROUNDING)] = 0
    return kept, kept * centred


def count_correlation(
    block: Block, weights: Array, a: tuple[Array, Array], b: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Return each (resample, pair)'s correlation over the trials that both keep, and how many."""
    (kept_a, x), (kept_b, y) = a, b

    def moment(left: Array, right: Array) -> Array:
        return np.asarray(((weights * left).swapaxes(1, 2) @ right)[:, block.first, block.second])

    def spread(squares: Array, total: Array) -> Array:
        variance = squares - total**2 / n
        return np.where(variance > _ROUNDING * squares, variance, np.nan)

    n, sum_x, sum_y = moment(kept_a, kept_b), moment(x, kept_b), moment(kept_a, y)
    scale = np.sqrt(spread(moment(x * x, kept_b), sum_x) * spread(moment(kept_a, y * y), sum_y))
    return np.clip((moment(x, y) - sum_x * sum_y / n) / scale, -1, 1), n


@measure
@needs_repeats
def noise_correlation(
    data: Data,
    *,
    outlier_sd: float | None = None,
    fisher: bool = False,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Spike count correlation r_sc: Pearson's r of two units' counts over trials.

    With ``within``, counts are z-scored inside each condition and pooled, which gives the mean of
    the conditions' r weighted by their trials. A condition in which either count never changes is
    left out for that pair. Shared tuning adds to the result unless the stimulus is named in ``by``
    or ``within``, so a trial coordinate that drives the rates and is in neither gives a warning.
    Kohn & Smith (2005), eq. 1-2.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    outlier_sd
        Leave out, for each pair, the trials in which either unit's count is more than this many
        standard deviations (over M) from its mean in the condition. The paper uses 3.
    fisher
        Return Fisher's ``z = atanh(r)``, which is infinite for a site with itself.
    {shared}

    Returns
    -------
    A DataArray over pair, or over the sites with ``seed``.

    Notes
    -----
    The warning about a stimulus that was left out also comes from ``rccg``, ``synchrony_strength``,
    ``correlation_strength``, ``aligned_strength``, ``jpsth``, ``fano_factor`` and
    ``unit_inclusion``, and from ``ccg`` and ``acg`` with the ``"shuffle"``, ``"psth"`` or
    ``"shift"`` correction. The check also runs inside the resampling calls. With lazy data it warns
    when the result is computed.

    A coordinate drives a unit if it explains at least 5% of the variance of its counts, with p <
    0.001 in an analysis of variance corrected over units and coordinates. Pair measures warn when
    it drives two units. The check looks at up to 256 units, and at coordinates with two or more
    trials for each value on average.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(synchrony=0.3, n_trials=500, rng=0)
    >>> round(float(spikes.sync.noise_correlation(outlier_sd=3).mean()), 1)
    0.3
    """
    name, recording = "noise_correlation", as_recording(data, var)
    limit = None if outlier_sd is None else positive("outlier_sd", outlier_sd)
    statistic = NoiseCorrelation(limit, bool(fisher))
    groups = make_groups(recording.array, by, within)
    groups.require(
        lambda trials: statistic.enough(trials, 1),
        f"at least 3 trials in each group for {name} (one more for each further value of within)",
        "Cut the recording into more trials, or pool conditions with within=.",
    )
    attrs = {
        "long_name": "noise correlation" + " (Fisher z)" * statistic.fisher,
        "outlier_sd": limit,
        "fisher": statistic.fisher,
    }
    source = Counts.of(recording, name, any_scale=True)
    return spike_job(name, attrs, recording, source, statistic, (pairs, seed, regions), groups)
