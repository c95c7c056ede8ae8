"""Each corrected correlogram as a weighted sum of plain ones.

Summed over the M trials of a stratum, the all-way shuffle correction is M/(M − 1) times the PSTH
correction, so no pair of different trials is ever formed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.memory.budget import parts
from xsync.model.sites import Index

SINGLE_TRIAL = ("none", "interval_jitter")
NEED_COUNTS = ("gain", "jitter")
CORRECTIONS = ("shuffle", "shift", "psth", "excitability", *NEED_COUNTS, *SINGLE_TRIAL)


@dataclass(frozen=True)
class Term:
    """Signals (trial, time, site) that stand for a site as a (left) and as b (right)."""

    weights: Array
    left: Array
    right: Array


def _term(weight: float | Array, signal: Array) -> Term:
    return Term(np.broadcast_to(weight, len(signal)).astype(float), signal, signal)


@dataclass(frozen=True)
class Expansion:
    """How to write a correction as terms; both sites of a pair must use the same."""

    correction: str
    strata: list[Index]
    #: Trials to convert to float64 at a time.
    batch: int
    #: Bins in a jitter window.
    window: int
    #: Whether to leave the signals as they are where possible, so that they stay sparse.
    sparse: bool
    #: Whether to remove each site's mean when there is no correction.
    demean: bool

    def terms(self, signal: Array) -> Iterator[Term]:
        """Yield terms whose correlograms add up to the corrected sum over trials."""
        linear = self.correction in ("shuffle", "psth")
        if self.correction == "excitability" or (linear and not self.sparse) or self.demean:
            for stratum in self.strata:
                yield from self._residuals(signal, stratum)
            return
        weights = np.empty(len(signal))
        for stratum in self.strata:
            weights[stratum] = self._weight(stratum)
        yield _term(weights, signal)
        if linear:
            for part in parts(len(self.strata), self.batch):
                strata = self.strata[part]
                means = np.array([_mean(signal, stratum) for stratum in strata])
                yield _term(np.array([-len(s) * self._weight(s) for s in strata]), means)
        elif self.correction != "none":
            for stratum in self.strata:
                yield from self._predictor(signal, stratum)

    def _weight(self, stratum: Index) -> float:
        return len(stratum) / (len(stratum) - 1) if self.correction == "shuffle" else 1.0

    def _batches(self, stratum: Index) -> list[Index]:
        return [stratum[part] for part in parts(len(stratum), self.batch)]

    def _residuals(self, signal: Array, stratum: Index) -> Iterator[Term]:
        """Centre before multiplying, which keeps a faint signal on a large baseline accurate."""
        origin = signal[stratum[0], : 1 if self.demean else None].astype(float)

        def shifted(trials: Index) -> Array:
            # Starting from a difference makes the residuals of a constant exactly zero.
            values: Array = signal[trials] - origin
            if self.correction == "excitability":
                values -= values[:, :1].copy()
                values -= values.mean(axis=1, keepdims=True)
            return values

        mean = np.sum([shifted(trials).sum(axis=0) for trials in self._batches(stratum)], axis=0)
        mean = (mean.mean(axis=0) if self.demean else mean) / len(stratum)
        for trials in self._batches(stratum):
            yield _term(self._weight(stratum), shifted(trials) - mean)

    def _predictor(self, signal: Array, stratum: Index) -> Iterator[Term]:
        if self.correction == "shift":
            weights = np.full(len(stratum) - 1, -len(stratum) / (len(stratum) - 1))
            yield Term(weights, signal[stratum[:-1]], signal[stratum[1:]])
            return
        # The gain model is jitter within one window as long as the trial.
        n_bins = signal.shape[1]
        window = n_bins if self.correction == "gain" else self.window
        starts, which = np.arange(0, n_bins, window), np.arange(n_bins) // window
        even = self.correction == "interval_jitter"
        profile = np.ones((n_bins, 1)) if even else _mean(signal, stratum)
        totals = np.add.reduceat(profile, starts)[which]
        shares = profile / np.where(totals > 0, totals, 1)
        for trials in self._batches(stratum):
            counts = np.add.reduceat(signal[trials], starts, axis=1, dtype=float)
            yield _term(-1.0, counts[:, which] * shares)


def trial_sum(signal: Array) -> Array:
    """Sum over the first axis, in the signal's own integers where they cannot overflow."""
    if signal.dtype.kind in "iu" and signal.dtype.itemsize <= 2:
        largest = max(int(signal.max()), -int(signal.min())) * len(signal)
        if largest <= np.iinfo(signal.dtype).max:
            return np.asarray(signal.sum(axis=0, dtype=signal.dtype), float)
    return np.asarray(signal.sum(axis=0, dtype=float))


def _mean(signal: Array, stratum: Index) -> Array:
    return trial_sum(signal if len(stratum) == len(signal) else signal[stratum]) / len(stratum)
