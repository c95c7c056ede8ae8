"""Cross-correlograms of spikes and of continuous signals."""

import math
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.job import Job, measure
from xsync.engine.memory.budget import fitting
from xsync.engine.samples import Samples
from xsync.engine.sampling import Sampling
from xsync.engine.standardising import Conditions, equal_spread, equal_trains, thinned
from xsync.engine.swept_job import sweeping
from xsync.model.errors import number, one_of, refusal
from xsync.model.groups import Names, Trials, make_groups
from xsync.model.layout import Pairs, Regions, make_layout
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Index, Sites
from xsync.model.time import SLACK, TimeAxis, seconds
from xsync.spikes.correlograms.bounded import bounded, energy_root
from xsync.spikes.correlograms.corrections import (
    CORRECTIONS,
    NEED_COUNTS,
    SINGLE_TRIAL,
    Expansion,
    Term,
    trial_sum,
)
from xsync.spikes.correlograms.reweighting import Reweighting
from xsync.spikes.correlograms.sums import CorrelogramSum, sweep_is_faster
from xsync.spikes.pooled_stimuli import needs_repeats
from xsync.spikes.sweeps.correlograms import SWEPT_CORRECTIONS, CorrelogramSweep

_UNITS = {
    "none": "coincidences per trial",
    "count": "coincidences",
    "geometric": "coincidences per spike",
    "coefficient": "1",
}


@dataclass(frozen=True)
class Correlogram(Statistic):
    """A corrected, normalised correlogram; lengths are in bins."""

    max_lag: int
    correction: str
    normalize: str
    jitter_bins: int = 0

    @property
    def sampling(self) -> Sampling:
        """Each lag may hold only a few coincidences."""
        if self.normalize == "coefficient":
            return Sampling(limits=(-1, 1), bins=("lag",))
        least = 0 if self.correction == "none" else -np.inf
        return Sampling(limits=(least, np.inf), bins=("lag",))

    @property
    def tail(self) -> dict[str, int]:
        """One value for each lag."""
        return {"lag": 2 * self.max_lag + 1}

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Room for the sums, and for a spectrum a few times as long."""
        return 32 * max(self.tail["lag"], 32)

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether any stratum can give a predictor."""
        return len(trials) > (0 if self.correction in SINGLE_TRIAL else trials.n_strata)

    def pairs(self, block: Block) -> Array:
        """Return (1, pair, lag)."""
        sums, scale = self._sums(block)
        sums /= scale
        return (bounded(sums) if self.normalize == "coefficient" else sums)[None]

    def swept(self, n_bins: int) -> CorrelogramSweep | None:
        """Return the same from lists of spikes, for the corrections that have such a form."""
        if self.correction not in SWEPT_CORRECTIONS:
            return None
        settings = (self.correction, self.normalize, self.jitter_bins)
        return CorrelogramSweep(n_bins, self.max_lag, *settings)

    def _sums(self, block: Block) -> tuple[Array, Array]:
        """Return the corrected sums over trials (pair, lag), and what normalises them."""
        a, b, trials = self._usable(block)
        expansion = Expansion(
            self.correction,
            trials.split(),
            fitting(2**24, 8 * a.shape[1] * max(a.shape[2], b.shape[2]), len(a)),
            self.jitter_bins,
            sweep_is_faster(a, b, self.max_lag),
            self._demeans,
        )
        total = CorrelogramSum(block.first, block.second, a.shape[1], self.max_lag)
        energy_a = energy_b = np.zeros((2, 1))
        others = None if b is a else expansion.terms(b)
        for left in expansion.terms(a):
            right = left if others is None else next(others)
            total.add(left.weights, left.left, right.right)
            if self.normalize == "coefficient":
                energy_a = energy_a + _energy(left)
                energy_b = energy_a if b is a else energy_b + _energy(right)
        counts = self.correction == "none" and not self._demeans and total.spectra is not None
        sums = np.rint(total.result()) + 0.0 if counts and _whole(a, b) else total.result()
        if self.normalize == "geometric":
            energy_a = _count(a)
            energy_b = energy_a if b is a else _count(b)
        return sums, self._scale(block, energy_a, energy_b, len(a))

    @property
    def _demeans(self) -> bool:
        return self.correction == "none" and self.normalize == "coefficient"

    def _scale(self, block: Block, size_a: Array, size_b: Array, n_trials: int) -> Array:
        """Return the divisor (..., pair, lag), given each site's count or energy and its bound."""
        if self.normalize in ("none", "count"):
            return np.array(n_trials if self.normalize == "none" else 1)
        root_a, root_b = energy_root(size_a), energy_root(size_b)
        scale = (root_a[..., block.first] * root_b[..., block.second])[..., None]
        if self.normalize == "coefficient":
            return np.asarray(scale)
        lags = np.arange(-self.max_lag, self.max_lag + 1)
        return np.asarray(scale * (1 - np.abs(lags) / block.a.shape[2]))

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Sweep only the raw part anew where the predictor and the divisor ignore the order."""
        from xsync.kernels.spikes.sweep import shuffled_sweeps

        a, b, strata = block.a[0], block.b[0], block.trials.strata
        linear = self.correction in ("none", "shuffle", "psth") and not self._demeans
        if not (linear and sweep_is_faster(a, b, self.max_lag)) or len(
            self._usable(block)[0]
        ) < len(a):
            return super().shuffled(block, orders)
        sizes = np.bincount(strata)[strata]
        weights = sizes / (sizes - 1) if self.correction == "shuffle" else np.ones(len(a))
        both = np.vstack([np.arange(len(a)), orders])
        raw = shuffled_sweeps(weights, a, b, block.first, block.second, self.max_lag, both)
        sums, scale = self._sums(block)
        raw += sums - raw[0]
        raw /= scale
        return raw[1:, None]

    def weighted(self, block: Block, weights: Index) -> Array:
        """Multiply the weights by each trial's correlogram and spectrum where that is linear."""
        strata = block.trials.split()
        taken = np.array([weights[0, stratum].sum() for stratum in strata])
        linear = (
            self.correction in ("none", "shuffle", "psth", "excitability") and not self._demeans
        )
        if not linear or (self.correction != "none" and taken.min() < 2):
            return super().weighted(block, weights)
        a, b = block.a[0], block.b[0]
        resamples = Reweighting(weights.astype(float), strata, self.correction, self.max_lag)
        sums, size_a, size_b = resamples.sums(a, b, block.first, block.second, self.normalize)
        if self.correction == "none" and _whole(a, b):
            np.rint(sums, out=sums)
        sums /= self._scale(block, size_a, size_b, taken.sum())
        return sums[:, None]

    def _usable(self, block: Block) -> tuple[Array, Array, Trials]:
        """Leave out a trial that missing data left alone in its stratum: it has no predictor."""
        a, trials = block.a[0], block.trials
        keep = np.bincount(trials.strata)[trials.strata] > 1
        if self.correction in SINGLE_TRIAL or keep.all():
            return a, a if block.b is block.a else block.b[0], trials
        a = a[keep]
        return a, a if block.b is block.a else block.b[0, keep], trials[keep]

    @property
    def _is_coupling(self) -> bool:
        """Whether the value is meant to be free of rate and gain."""
        corrected = self.normalize == "geometric" and self.correction != "none"
        return corrected or self.normalize == "coefficient"

    @property
    def _subtracts_psth(self) -> bool:
        return self.correction not in (*SINGLE_TRIAL, *NEED_COUNTS)

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Even out what the correction and the normalisation are meant to remove."""
        if self._subtracts_psth:
            return block.mapped(equal_trains, conditions, normalised=self._is_coupling)
        if not self._is_coupling:
            return block
        counts = conditions.spikes or self.correction in NEED_COUNTS
        return block.mapped(thinned if counts else equal_spread, conditions)

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Thinning does, and so do new weights of the strata."""
        return self._is_coupling or self._subtracts_psth


def _energy(term: Term) -> Array:
    """Return a term's share of each site's autocorrelogram at lag zero, and that share's size."""
    products = np.einsum("ijk,ijk->ik", term.left, term.right, dtype=float)
    return np.array([term.weights @ products, np.abs(term.weights) @ np.abs(products)])


def _count(signal: Array) -> Array:
    return np.array([trial_sum(signal).sum(axis=0)] * 2)


def _whole(*signals: Array) -> bool:
    return all(s.dtype.kind != "f" or np.array_equal(s, np.rint(s)) for s in signals)


def lag_bins(time: TimeAxis, name: str, lag: float) -> int:
    """Return the whole bins within a lag in seconds, which must be shorter than the trial."""
    count = math.floor(number(name, lag, "seconds") * time.rate + SLACK)
    if lag < 0 or count >= time.size:
        expected = f"{name} from 0 to {(time.size - 1) / time.rate:g} s, the trial less one bin"
        raise refusal(expected, f"{lag:g} s", "Shorten it; all times are in seconds.")
    return count


@measure
@needs_repeats
@sweeping
def ccg(
    data: Data,
    max_lag: float | None = None,
    *,
    correction: str = "shuffle",
    normalize: str = "auto",
    jitter_window: float = 0.025,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Cross-correlogram: how often one unit fires at each lag from another's spikes.

    It is the trial mean of ``Σ_t a(t) b(t + lag)``, less a predictor. A peak at a positive lag
    means that a leads b. Samples of different trials are never paired.

    With ``normalize="none"`` or ``"count"``, and as uncorrected coincidences per spike, it grows
    with rate and gain, so ``compare`` can find a change of those alone.

    Parameters
    ----------
    data
        Spike counts or a continuous signal over trial, time and sites.
    max_lag
        Largest lag in seconds, rounded down to whole bins. By default 0.1 s, or the trial less
        one bin if that is shorter.
    correction
        The predictor to subtract:

        - ``"none"``.
        - ``"shuffle"``: the mean over all pairs of different trials (Kohn & Smith 2005).
        - ``"shift"``: the mean over each trial of a with the next trial of b.
        - ``"psth"``: the correlogram of the two trial means (Dong et al. 2008).
        - ``"excitability"``: as ``"psth"``, after each trial has lost its own mean. This removes
          shared gain only where the PSTH is flat.
        - ``"gain"``: the trial means, scaled by each trial's count.
        - ``"jitter"``: each trial's count in each ``jitter_window``, spread as the PSTH is spread
          there. With few trials this also removes part of real synchrony.
        - ``"interval_jitter"``: the same, spread evenly. Works on a single trial.
    normalize
        ``"none"`` (coincidences per trial), ``"count"`` (coincidences in all trials),
        ``"geometric"`` (coincidences per spike: over the overlap at each lag and the geometric mean
        rate) or ``"coefficient"`` (over the root of the two corrected autocorrelograms at lag
        zero). ``"auto"`` is ``"geometric"`` for spikes and ``"coefficient"`` for other signals.
    jitter_window
        Seconds. Windows start with the trial; the last may be shorter.
    {shared}

    Returns
    -------
    A DataArray over (pair, lag), or (lag, sites) with ``seed``.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(synchrony=0.3, lag=0.005, rng=0)
    >>> pair = spikes.sync.ccg(max_lag=0.02).sync.pair(0, 1)
    >>> float(pair.idxmax()), round(float(pair.max()), 1)
    (0.005, 0.3)
    """
    recording = as_recording(data, var)
    time = recording.time
    one_of("correction", correction, CORRECTIONS)
    one_of("normalize", normalize, ("auto", *_UNITS))
    if normalize == "auto":
        normalize = "geometric" if recording.is_spikes else "coefficient"
    if max_lag is None:
        max_lag = min(0.1, (time.size - 1) / time.rate)
    reach = lag_bins(time, "max_lag", max_lag)
    window = time.samples("jitter_window", jitter_window, 2) if "jitter" in correction else 0
    layout = make_layout(recording, pairs, seed, regions)
    groups = make_groups(recording.array, by, within)
    if correction not in SINGLE_TRIAL:
        groups.require(
            lambda trials: min(map(len, trials.split())) > 1,
            f"at least 2 trials in each group for correction={correction!r}",
            "Use correction='interval_jitter' or 'none', which work on a single trial. The first "
            "removes all that is slower than jitter_window, and jitter_test gives its p-values.",
        )
    needs = [f"correction={correction!r}"] * (correction in NEED_COUNTS)
    needs += ["normalize='geometric'"] * (normalize == "geometric")
    attrs = {
        "long_name": "cross-correlogram",
        "units": _UNITS[normalize],
        "correction": correction,
        "normalize": normalize,
        "max_lag": reach / time.rate,
        "bin_size": 1 / time.rate,
        "trial_duration": time.duration,
        "jitter_window": window / time.rate or None,
    }
    if normalize in ("none", "count") and (recording.is_rate or not recording.is_spikes):
        units = recording.array.attrs.get("units", "signal")
        attrs["units"] = f"({units})²" + " per trial" * (normalize == "none")
    return Job(
        "ccg",
        recording,
        layout,
        groups,
        Samples.of(recording, " and ".join(needs) or None),
        Correlogram(reach, correction, normalize, window),
        "none" if correction == "shift" else "lag",
        attrs,
        {"lag": seconds(np.arange(-reach, reach + 1) / time.rate, "lag")},
    )
