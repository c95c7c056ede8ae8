"""What the measures of several sites have in common."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.model.errors import warn_assumption
from xsync.model.sites import Index
from xsync.spectral.statistic import SpectralStatistic
from xsync.spectral.weighted_sums import as_points, taken_rows

#: An eigenvalue below this share of the largest is only rounding.
RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class JointStatistic(SpectralStatistic):
    """A measure defined by ``estimate`` alone, on the blocks that a ``JointJob`` makes."""

    counts_tapers = True

    def terms(self, block: Block) -> Array:
        """Refuse: a pair has no terms of its own."""
        raise NotImplementedError

    def finish(self, sums: Array, observations: Any) -> Array:
        """Refuse, as ``terms`` does."""
        raise NotImplementedError

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return double precision, which inverting a matrix needs."""
        return np.dtype(float)

    def weighted(self, block: Block, weights: Index) -> Array:
        """Gather each resample's trials, and take the resamples as points."""
        rows = taken_rows(weights, block.trials.strata)
        same = replace(block, trials=block.trials[rows[0]])

        def values(point: int, some: Index) -> Array:
            taken = block.a[point][some]
            return self.pairs(replace(same, a=taken, b=taken))

        return as_points(block, rows, np.dtype(float), values)

    def contrast(self, block: Block, first: Index, second: Index) -> Array:
        """Estimate each side apart."""
        return Statistic.contrast(self, block, first, second)


def site_sets(own: Index, other: Index, given: Index, shift: int) -> list[tuple[int, ...]]:
    """Return, for each pair, its ``own`` site with the given ones and its ``other`` site, sorted.

    The other site is numbered ``shift`` higher, where a resample has moved it against the rest.
    """
    rest = set(given.tolist())
    pairs = zip(own.tolist(), other.tolist(), strict=True)
    return [tuple(sorted(rest - {b} | {a, b + shift})) for a, b in pairs]


def is_singular(correlations: Array) -> Array:
    """Whether one of the sites of (..., n, n) is a mixture of the others."""
    values = np.linalg.eigvalsh(correlations)
    return np.asarray(values[..., 0] < RANK_TOLERANCE * values[..., -1])


def warn_of_singular(name: str) -> None:
    """Say why some values are NaN."""
    warn_assumption(
        f"Some values of {name} are NaN, because one of their sites is a copy or an exact mixture "
        "of the others. After an average reference or the removal of components, leave one site "
        "out of the recording or of given= for each dimension lost. With few trials, give fewer "
        "sites or use more tapers."
    )
