"""Measures that are functions of sums over trials of terms of each trial's cross-spectrum."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.memory.budget import fitting, parts
from xsync.engine.standardising import Conditions, equal_noise, equal_power
from xsync.engine.streams.meeting import Shared
from xsync.engine.streams.tally import Sums, Tally
from xsync.model.groups import Trials
from xsync.model.sites import Index
from xsync.spectral.dependence import Inflation, inflation
from xsync.spectral.weighted_sums import as_points, taken_rows, weighted_terms
from xsync.transforms.observations import Coefficients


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

    @property
    def weighs_by_amplitude(self) -> bool:
        """Whether a trial of larger amplitude counts for more."""
        return True

    @abstractmethod
    def terms(self, block: Block) -> Array:
        """Return real terms (term, point, trial, pair) of features that are already centred.

        A trial's terms depend on that trial alone.
        """

    @abstractmethod
    def finish(self, sums: Array, observations: Any) -> Array:
        """Turn (term, ...) summed over trials into values (...), element by element."""

    def time_sums(self, shared: Shared) -> Sums:
        """Return sums over a block of time, for ``over="time"``; blocks' sums are added up."""
        raise NotImplementedError

    def of_time_sums(self, sums: Sums, n_tapers: int, inflation: Inflation) -> Array:
        """Turn those sums into values. A debiased measure allows for dependent observations."""
        raise NotImplementedError

    def sum_bytes(self, features: np.dtype[Any], gaps: bool) -> int:
        """Return the size of one pair's ``time_sums``; ``gaps`` if samples may be NaN."""
        return 48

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
        return self.estimate(self._centred(block))

    def _centred(self, block: Block) -> Block:
        if self.centred:
            a = centre(block.a, block.trials)
            block = replace(
                block, a=a, b=a if block.b is block.a else centre(block.b, block.trials)
            )
        return block

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Scale to equal power; with ``remove_evoked``, scale the residuals.

        A relabelling that mixed two different evoked responses would keep their difference, which
        narrows the null.
        """
        if self.centred:
            return block.mapped(equal_noise, conditions)
        return block.mapped(equal_power, conditions) if self.weighs_by_amplitude else block

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Scaling changes the weights of the strata, and nothing else."""
        return stratified and self.weighs_by_amplitude

    def factors(self, features: Array) -> Array | None:
        """Return (point, row, site) if the measure follows from products of these, else None.

        Rows are trials and tapers, and permuting the trials must only permute the rows.
        """
        return None

    def of_products(self, products: Array, trials: Trials, depth: int) -> Array:
        """Turn the sums over rows of ``u conj(v)``, for ``factors`` u and v, into values."""
        raise NotImplementedError

    def weighted(self, block: Block, weights: Index) -> Array:
        """Multiply weights by terms; with centring, which each resample redoes, gather trials."""
        if not self.centred:
            return self._of_terms(block, weights)

        def values(point: int, rows: Index) -> Array:
            a = block.a[point][rows]
            b = a if block.b is block.a else block.b[point][rows]
            return self.pairs(replace(block, a=a, b=b, trials=block.trials[rows[0]]))

        rows = taken_rows(weights, block.trials.strata)
        return as_points(block, rows, self.dtype(block.a.dtype), values)

    def contrast(self, block: Block, first: Index, second: Index) -> Array:
        """Share the terms between the two sides."""
        return (
            super().contrast(block, first, second)
            if self.centred
            else self._of_terms(block, first, second)
        )

    def _of_terms(self, block: Block, *weights: Index) -> Array:
        sides = []
        for table in weights:
            trials = block.trials[np.repeat(np.arange(table.shape[1]), table[0])]
            observations = self.observations(trials, block.a.shape[2])
            sides.append((table, partial(self.finish, observations=observations)))
        return weighted_terms(block, self.terms, sides, self.dtype(block.a.dtype))

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Centre and normalise once, since neither depends on the order within a stratum."""
        from xsync.kernels.spectral.cross_spectra import cross_sums

        block = self._centred(block)
        a, b = self.factors(block.a), self.factors(block.b)

        def values(point: int, rows: Index) -> Array:
            if a is None or b is None:
                same = np.repeat(block.a[point][None], len(rows), axis=0)
                return self.estimate(replace(block, a=same, b=block.b[point][rows]))
            moved = as_rows(b[point].reshape(block.b.shape[1:])[rows])
            products = cross_sums(a[point][None], moved, block.first, block.second)
            return self.of_products(products, block.trials, block.a.shape[2])

        return as_points(block, orders, self.dtype(block.a.dtype), values)

    def estimate(self, block: Block) -> Array:
        """Return (point, pair) from centred features: by one matrix product, or term by term."""
        from xsync.kernels.spectral.cross_spectra import cross_sums

        a = self.factors(block.a)
        b = a if a is None or block.b is block.a else self.factors(block.b)
        if a is not None and b is not None:
            products = cross_sums(a, b, block.first, block.second)
            return self.of_products(products, block.trials, block.a.shape[2])
        n_points, n_trials, depth, _ = block.a.shape
        size = fitting(2**21, 64 * n_points * n_trials, len(block.first))
        sums = [
            self.terms(replace(block, first=block.first[part], second=block.second[part])).sum(2)
            for part in parts(len(block.first), size)
        ]
        return self.finish(np.concatenate(sums, axis=-1), self.observations(block.trials, depth))


@dataclass(frozen=True)
class SpectralTally(Tally):
    """A spectral measure whose observations are a transform's windows or samples."""

    statistic: SpectralStatistic
    coefficients: Coefficients

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return the type of the measure's values."""
        return self.statistic.dtype(features)

    def pair_bytes(self, features: np.dtype[Any], gaps: bool) -> int:
        """Return the size of the measure's sums."""
        return self.statistic.sum_bytes(features, gaps)

    def sums(self, shared: Shared) -> Sums:
        """Return the measure's sums."""
        return self.statistic.time_sums(shared)

    def finish(self, sums: Sums, points: Index) -> Array:
        """Return the measure."""
        of = self.coefficients
        return self.statistic.of_time_sums(sums, of.n_tapers, partial(inflation, of, points))


def cross_spectra(block: Block) -> Array:
    """Return each trial's ``A conj(B)``, averaged over tapers: (point, trial, pair)."""
    from xsync.kernels.spectral.cross_spectra import trial_cross

    return trial_cross(block.a, block.b, block.first, block.second)


def as_rows(features: Array) -> Array:
    """Merge trials and tapers: (point, observation, site)."""
    return features.reshape(len(features), -1, features.shape[-1])
