"""How alike two sites' amplitudes depend on the stimulus."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.job import Job, measure
from xsync.engine.memory.budget import fitting, parts
from xsync.engine.sampling import CORRELATION, Sampling
from xsync.engine.standardising import Conditions, equal_power
from xsync.model.errors import refusal
from xsync.model.groups import Names, Trials, as_names, make_groups, trial_codes
from xsync.model.layout import Pairs, Regions, make_layout
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Index, Sites
from xsync.spectral.band_mean import in_band
from xsync.spectral.pairwise.envelope_correlation import pair_products
from xsync.spectral.spectral_job import phase_transform, rounding, spectral_attributes
from xsync.transforms.band import Bands
from xsync.transforms.periods import Period, points_inside
from xsync.transforms.transform import Transform, fit
from xsync.transforms.views import Courses


@dataclass(frozen=True)
class MeanEnvelopes(Courses):
    """Each trial's modulus at a frequency, averaged over a range of the transform's times."""

    times: tuple[int, int | None]

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(depth=1, whole_trial=self.inner.whole_trial or self.times[1] is None)

    def features(self, samples: Array, steps: slice) -> Array:
        """Return real (step, point, trial, 1, site)."""
        # A few trials at a time, since a task's budget counts only the means.
        each = 16 * len(self.frequencies) * self.n_times * self.inner.depth * samples.shape[2]
        means = []
        for trials in parts(len(samples), fitting(2**23, each, len(samples))):
            values = self.courses(samples[trials], steps)[:, :, slice(*self.times)]
            means.append(np.sqrt(np.square(np.abs(values), dtype=float).mean(3)).mean(2))
        return self.as_features(np.concatenate(means, axis=1))


@dataclass(frozen=True)
class TuningCorrelation(Statistic):
    """The correlation, over strata, of two sites' mean features in each."""

    rounding: float

    @property
    def sampling(self) -> Sampling:
        """Correlations lie between -1 and 1."""
        return CORRELATION

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether there are three stimuli; two always correlate perfectly."""
        return trials.n_strata >= 3

    def pairs(self, block: Block) -> Array:
        """Return (point, pair)."""
        curves = [self._standard_curves(side, block.trials) for side in (block.a, block.b)]
        return np.clip(pair_products(curves[0], curves[1], block), -1, 1)

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Refuse, since every p-value would be 1."""
        raise refusal(
            "a measure that depends on which trials are paired",
            "envelope_tuning_correlation, which takes each site's means",
            "Use bootstrap for an interval.",
        )

    def _standard_curves(self, features: Array, trials: Trials) -> Array:
        """Return (point, stimulus, site) with mean 0 and length 1; NaN for a flat curve."""
        curves = np.stack([features[:, s, 0].mean(axis=1) for s in trials.split()], axis=1)
        mean = curves.mean(axis=1, keepdims=True)
        length = np.linalg.norm(curves - mean, axis=1, keepdims=True)
        return np.asarray((curves - mean) / np.where(length > self.rounding * mean, length, np.nan))

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Scale each condition by one factor, which keeps the shape of its tuning."""
        return block.mapped(equal_power, conditions.pooled())

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Say yes, in case only one condition has a stimulus, which is then not scaled."""
        return True


@measure
def envelope_tuning_correlation(
    data: Data,
    transform: Transform | None = None,
    *,
    stimulus: Names,
    epoch: Period | None = None,
    band: Bands | None = None,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    var: str | None = None,
) -> Job:
    """Pearson correlation of two sites' tuning curves of amplitude.

    A tuning curve is the ``envelope`` averaged over time and over the trials of each stimulus.
    ``bootstrap`` draws inside each stimulus. Shuffling there changes nothing, so ``shuffle_test``
    refuses this measure.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform
        ``Fourier``, ``Multitaper``, ``Morlet`` or ``Hilbert``; by default as for ``plv``.
    stimulus
        The trial coordinate(s) that name the stimuli, of which there must be three or more.
    epoch
        (start, stop) in seconds, over which the envelope is averaged after the whole trial is
        transformed. By default all of it, edges included.
    band, pairs, seed, regions, by, var
        As for ``plv``.

    Returns
    -------
    A DataArray over ``pair`` (or the sites, with ``seed``) and ``frequency``.

    References
    ----------
    Mokri (2012), doctoral thesis, section 4.5.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=3, n_trials=96, rng=0).lfp
    >>> lfp = lfp.assign_coords(angle=("trial", np.arange(96) % 8 * np.pi / 8))
    >>> preferred = xr.DataArray([0, 0, np.pi / 2], dims="channel")
    >>> tuned = lfp * (2 + np.cos(2 * (lfp.angle - preferred)))
    >>> tuned.sync.envelope_tuning_correlation(stimulus="angle", band=(25, 35)).round(1).values
    array([ 1., -1., -1.])
    """
    recording = as_recording(data, var)
    transform = phase_transform(transform, recording.time, band)
    inner = fit(transform, recording.time, recording.precision, band)
    times: tuple[int, int | None] = (0, None)
    if epoch is not None:
        inside = np.flatnonzero(points_inside(inner, "epoch", epoch))
        times = (int(inside[0]), int(inside[-1]) + 1)
    for name in as_names(stimulus):
        trial_codes(recording.array, name, "stimulus")
    groups = make_groups(recording.array, by, stimulus)
    statistic = TuningCorrelation(rounding(recording))
    groups.require(
        partial(statistic.enough, depth=1),
        f"at least 3 stimuli in each group, by stimulus={stimulus!r}",
        "Curves of two points always correlate perfectly.",
    )
    attrs: dict[str, Any] = {"long_name": "correlation of envelope tuning curves", "units": "1"}
    return Job(
        "envelope_tuning_correlation",
        recording,
        make_layout(recording, pairs, seed, regions),
        groups,
        MeanEnvelopes(inner.time, np.dtype(float), inner.frequencies, inner, times),
        statistic,
        "same",
        {
            **attrs,
            **spectral_attributes(inner, band),
            "stimulus": ", ".join(groups.within),
            "epoch": epoch,
        },
        finish=in_band(band),
    )
