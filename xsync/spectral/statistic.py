"""Measures that are functions of sums over trials of terms of each trial's cross-spectrum."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.resources import fitting, parts
from xsync.model.groups import Trials


def centre(features: Array, trials: Trials) -> Array:
    """Subtract each stratum's mean from features (point, trial, depth, site)."""
    result = np.empty_like(features)
    for stratum in trials.split():
        # Starting from a difference leaves exactly zero of identical trials.
        values = features[:, stratum] - features[:, stratum[:1]]
        result[:, stratum] = values - values.mean(axis=1, keepdims=True)
    return result


@dataclass(frozen=True)
class SpectralStatistic(Statistic):
    """A measure defined by ``terms`` and ``finish``; ``estimate`` may give a faster way to it."""

    #: Whether the mean of each stratum's trials is removed first.
    centred: bool

    #: Whether tapers count towards the two observations that an estimate needs.
    counts_tapers: ClassVar[bool] = False

    @abstractmethod
    def terms(self, block: Block) -> Array:
        """Return real terms (term, point, trial, pair) of features that are already centred.

        A trial's terms depend on that trial alone.
        """

    @abstractmethod
    def finish(self, sums: Array, observations: Any) -> Array:
        """Turn (term, ...) summed over trials into values (...), element by element."""

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return the real type of the coefficients' precision."""
        return np.finfo(features).dtype

    def observations(self, trials: Trials, depth: int) -> int:
        """Return how many independent observations some trials give."""
        free = len(trials) - trials.n_strata * self.centred
        return free * depth if self.counts_tapers else free

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether there are two observations; one alone is always perfectly locked."""
        return self.observations(trials, depth) >= 2

    def pairs(self, block: Block) -> Array:
        """Return (point, pair)."""
        if self.centred:
            a = centre(block.a, block.trials)
            block = replace(
                block, a=a, b=a if block.b is block.a else centre(block.b, block.trials)
            )
        return self.estimate(block)

    def estimate(self, block: Block) -> Array:
        """Return (point, pair) from centred features, a few pairs at a time."""
        n_points, n_trials, depth, _ = block.a.shape
        size = fitting(2**21, 64 * n_points * n_trials, len(block.first))
        sums = [
            self.terms(replace(block, first=block.first[part], second=block.second[part])).sum(2)
            for part in parts(len(block.first), size)
        ]
        return self.finish(np.concatenate(sums, axis=-1), self.observations(block.trials, depth))


def cross_spectra(block: Block) -> Array:
    """Return each trial's ``A conj(B)``, averaged over tapers: (point, trial, pair)."""
    from xsync.kernels.spectra import trial_cross

    return trial_cross(block.a, block.b, block.first, block.second)


def as_rows(features: Array) -> Array:
    """Merge trials and tapers: (point, observation, site)."""
    return features.reshape(len(features), -1, features.shape[-1])
