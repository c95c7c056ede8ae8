"""Signal correlation: how alike two units' mean responses to the stimuli are."""

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.job import Job, measure
from xsync.engine.sampling import CORRELATION, Sampling
from xsync.engine.standardising import Conditions, equal_power, thinned
from xsync.model.errors import refusal
from xsync.model.groups import Names, Trials, make_groups
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Index, Sites
from xsync.spikes.noise_correlation import count_correlation, count_deviations
from xsync.spikes.spike_job import Counts, spike_job, stimuli


class SignalCorrelation(Statistic):
    """The correlation of the strata's mean counts."""

    @property
    def sampling(self) -> Sampling:
        """Correlations lie between -1 and 1."""
        return CORRELATION

    def enough(self, trials: Trials, depth: int) -> bool:
        """Two conditions always lie on a line, so it takes a third."""
        return trials.n_strata >= 3

    def pairs(self, block: Block) -> Array:
        """Return (1, pair)."""
        strata = block.trials.split()
        once = np.ones((1, len(strata), 1))
        means = [
            np.stack([counts[:, stratum, 0].mean(axis=1) for stratum in strata], axis=1)
            for counts in (block.a, block.b)
        ]
        return count_correlation(
            block, once, *(count_deviations(side, once, None) for side in means)
        )[0]

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Refuse, because every shuffle would give the observed value."""
        expected = "a measure that depends on which trials are paired"
        fix = "Shuffling repeats leaves tuning curves as they are; use xsync.bootstrap."
        raise refusal(expected, "signal_correlation", fix)

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Thin or scale each condition by one factor, which keeps the shape of its tuning."""
        if conditions.spikes:
            return block.mapped(thinned, conditions, together=True)
        return block.mapped(equal_power, conditions.pooled())

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Thinning does."""
        return True


@measure
def signal_correlation(
    data: Data,
    stimulus: Names,
    *,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    var: str | None = None,
) -> Job:
    """Signal correlation: Pearson's r of two units' mean counts over stimuli (Kohn & Smith 2005).

    Each stimulus has the same weight. With few repeats the means are noisy, which draws the result
    towards the noise correlation.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    stimulus
        Trial coordinate(s) whose values are the stimuli, at least three.
    pairs, seed, regions, by, var
        As for ``ccg``.

    Returns
    -------
    A DataArray over pair, or over the sites with ``seed``.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(shared_gain=0.5, rng=0)
    >>> spikes = spikes.assign_coords(contrast=(2 * spikes.gain).round().clip(1, 3))
    >>> bool(spikes.sync.signal_correlation("contrast").min() > 0.9)
    True
    """
    name, recording = "signal_correlation", as_recording(data, var)
    stimulus = stimuli(recording, stimulus)
    groups, statistic = make_groups(recording.array, by, stimulus), SignalCorrelation()
    groups.require(
        lambda trials: statistic.enough(trials, 1),
        f"at least 3 stimuli in each group for {name}",
        "Name the trial coordinate that holds them, as in stimulus='direction'.",
    )
    attrs = {"long_name": "signal correlation", "stimulus": ", ".join(stimulus)}
    source = Counts.of(recording, name, any_scale=True)
    return spike_job(name, attrs, recording, source, statistic, (pairs, seed, regions), groups)
