"""What the subjects' values show to be wrong with a group test."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.model.errors import warn_assumption
from xsync.stats.significance import Decision
from xsync.stats.subjects.permutations import Permutations


def summarise(first: Array, values: Array) -> Array:
    """Map (..., subject) to the estimate, each group's count, and the least and greatest value."""
    has_gaps(values)  # Refuses infinite values.
    groups = values[..., first], values[..., ~first]
    counts = [(~np.isnan(group)).sum(axis=-1) for group in groups]
    with np.errstate(invalid="ignore"):
        means = [
            np.nansum(g, axis=-1, dtype=float) / n for g, n in zip(groups, counts, strict=True)
        ]
    ends = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
    return np.stack([means[0] if first.all() else means[0] - means[1], *counts, *ends], axis=-1)


@dataclass(frozen=True)
class Doubts:
    """Warnings that take the values to decide."""

    permutations: Permutations
    decision: Decision
    #: The values are tested against zero, and are named for a measure with a positive bias.
    biased: bool
    angles: bool

    def now(self, summary: Array) -> None:
        """Warn, given ``summarise`` of all points."""
        self._warn(self._evidence(summary))

    def on_computing(self, summary: Any) -> Any:
        """Return a lazy zero that warns when it is computed, unless the design shows enough."""
        import dask.array as da

        first = self.permutations.table[0]
        if self._too_few(first.sum(), len(first) - first.sum()):
            self._warn_of_few()
            return 0.0
        meta = np.empty((0,) * summary.ndim)
        chunks = (1,) * (summary.ndim - 1) + (4,)
        blocks = summary.map_blocks(self._evidence, chunks=chunks, meta=meta)
        return da.blockwise(
            self._warn, (), blocks, tuple(range(blocks.ndim)), concatenate=True, meta=np.empty(())
        )

    def _too_few(self, first: Any, second: Any) -> Any:
        two_sided = self.decision.alternative == "two-sided"
        return self.permutations.smallest_p(first, second, two_sided) > self.decision.alpha

    def _evidence(self, summary: Array) -> Array:
        """Count the points with data: all, with enough subjects, negative, and widely spread."""
        estimate, first, second, low, high = summary.reshape(-1, 5).T
        known = ~np.isnan(estimate)
        marks = [known, known & ~self._too_few(first, second), low < 0, high - low > np.pi]
        return np.array(np.sum(marks, axis=1), float, ndmin=summary.ndim)

    def _warn(self, evidence: Array) -> Array:
        known, enough, negative, spread = evidence.reshape(-1, 4).sum(axis=0)
        if not enough:
            self._warn_of_few()
        if self.biased and known and not negative:
            warn_assumption(
                "This measure is above zero even without coupling, so a test against zero finds "
                "it everywhere. Use ppc or debiased=True, compare two conditions with factor=, or "
                "subtract each subject's null_mean from shuffle_test. If the values are such "
                "differences already, say so with .rename('difference')."
            )
        if self.angles and spread:
            warn_assumption(
                "These angles spread over more than half a circle, so their ordinary mean "
                "misleads. Test their sine, or use rayleigh_test or circular_mean over subjects."
            )
        return np.zeros(())

    def _warn_of_few(self) -> None:
        two = self.permutations.two_groups
        needed = next(n for n in range(1, 2000) if not self._too_few(n, n * two))
        warn_assumption(
            f"No point has enough subjects to reach alpha={self.decision.alpha:g}, so nothing can "
            f"be significant, however large the effect. That takes {needed} subjects"
            f"{' in each group' if two else ''} who all have the point. If they share few sites, "
            "average within regions=. With fewer subjects, test each alone with compare or "
            "shuffle_test, and report how many show the effect."
        )
