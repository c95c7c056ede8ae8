"""The joint peristimulus time histogram."""

import math
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.job import Job, measure
from xsync.engine.sampling import Sampling
from xsync.engine.standardising import Conditions, equal_trains
from xsync.model.errors import one_of, refusal
from xsync.model.groups import Names, Trials, make_groups
from xsync.model.layout import Pairs, Regions, SeedMap
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Sites
from xsync.model.time import seconds
from xsync.spikes.correlograms.trial_products import residuals
from xsync.spikes.pooled_stimuli import needs_repeats
from xsync.spikes.rates import merged_bins
from xsync.spikes.spike_job import Counts, repeated_trials, spike_job

_DEFAULT_BINS = 100
_MOST_BYTES = 8e9


@dataclass(frozen=True)
class JointHistogram(Statistic):
    """The mean product of a's count in one bin and b's in another."""

    n_bins: int
    correction: str
    normalize: str

    @property
    def sampling(self) -> Sampling:
        """Each bin may hold only a few coincidences."""
        if self.normalize == "coefficient":
            return Sampling(limits=(-1, 1), bins=tuple(self.tail))
        least = 0 if self.correction == "none" else -np.inf
        return Sampling(limits=(least, np.inf), bins=tuple(self.tail))

    @property
    def tail(self) -> dict[str, int]:
        """Names that end in _a and _b would pass for the labels of sites."""
        return {"a_time": self.n_bins, "b_time": self.n_bins}

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Room for the histogram."""
        return 8 * self.n_bins**2

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether any stratum can give a predictor, if one is needed."""
        return len(trials) > (0 if self.correction == "none" else trials.n_strata)

    def pairs(self, block: Block) -> Array:
        """Return (1, pair, a's bin, b's bin)."""
        a = self._factors(block.a[0], block.trials)
        b = a if block.b is block.a else self._factors(block.b[0], block.trials)
        result = np.empty((1, len(block.first), self.n_bins, self.n_bins))
        for target, i, j in zip(result[0], block.first, block.second, strict=True):
            np.matmul(a[i], b[j].T, out=target)
        return result

    def _factors(self, counts: Array, trials: Trials) -> Array:
        """Return (site, bin, trial), scaled so that a product over trials is the histogram."""
        values = np.concatenate([residuals(counts[s], self.correction) for s in trials.split()])
        if self.normalize == "coefficient":
            # A count that never changes gives 0/0.
            values /= np.sqrt((values**2).sum(axis=0))
        else:
            values /= math.sqrt(len(values))
        return np.ascontiguousarray(values.T)

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Give both conditions the same PSTH if it is subtracted, and the same rate."""
        if self.correction == "none":
            return block
        return block.mapped(equal_trains, conditions, normalised=self.normalize == "coefficient")

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Thinning does."""
        return self.correction != "none"


@measure
@needs_repeats
def jpsth(
    data: Data,
    bin_size: float | None = None,
    *,
    correction: str = "psth",
    normalize: str = "auto",
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Joint PSTH: how a's count at one time goes with b's at another, over trials.

    By default it is normalised (Aertsen et al. 1989): ``(mean(a b) − ā b̄)/(σ_a σ_b)``, Pearson's r
    for each two bins, and NaN for a bin whose count never changes. Where a leads b, the ridge lies
    at ``b_time > a_time``.

    With ``normalize="none"`` it grows with the firing rates, so ``compare`` can find a change of
    rate alone.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    bin_size
        Seconds; a whole number of the recording's bins. By default the fewest that cut the trial
        into at most 100. Bins are labelled by their left edge, and the last may be shorter.
    correction
        ``"psth"`` subtracts the product of the trial means; ``"none"`` gives the raw histogram.
    normalize
        ``"coefficient"`` or ``"none"`` (coincidences per trial). ``"auto"`` is the first with a
        correction and the second without.
    {shared}

    Returns
    -------
    A DataArray over (pair, a_time, b_time). For (b, a), swap the two times or list that pair.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(synchrony=0.3, lag=0.01, rng=0)
    >>> joint = spikes.sync.jpsth(0.01).sync.pair(0, 1)
    >>> round(float(np.diagonal(joint, 1).mean()), 1)
    0.3
    """
    name, recording = "jpsth", as_recording(data, var)
    time, raw = recording.time, correction == "none"
    one_of("correction", correction, ("psth", "none"))
    one_of("normalize", normalize, ("auto", "none") if raw else ("auto", "coefficient", "none"))
    if normalize == "auto":
        normalize = "none" if raw else "coefficient"
    width = -(-time.size // _DEFAULT_BINS) if bin_size is None else merged_bins(time, bin_size)
    source, starts = Counts.of(recording, name, width), time.at(np.arange(0, time.size, width))
    attrs = {
        "long_name": "joint PSTH",
        "units": "1" if normalize == "coefficient" else "coincidences per trial",
        "bin_size": width / time.rate,
        "correction": correction,
        "normalize": normalize,
    }
    groups = (
        make_groups(recording.array, by, within)
        if raw
        else repeated_trials(recording, by, within, name)
    )
    statistic = JointHistogram(source.depth, correction, normalize)
    coords = {dim: seconds(starts, dim) for dim in statistic.tail}
    sites = (pairs, seed, regions)
    job = spike_job(name, attrs, recording, source, statistic, sites, groups, coords, "none")
    count = recording.n_sites if isinstance(job.layout, SeedMap) else len(job.layout)
    size = 8 * source.depth**2 * count * len(groups.members)
    if size > _MOST_BYTES and not job.lazy:
        fix = "Use a larger bin_size or fewer pairs=, or call data.chunk() and save the result."
        raise refusal(f"at most {_MOST_BYTES / 1e9:g} GB in memory", f"{size / 1e9:.0f} GB", fix)
    return job
