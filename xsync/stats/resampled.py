"""A statistic under every resample of a design, so that the engine transforms only once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.resources import fitting, parts
from xsync.model.groups import Trials
from xsync.model.sites import Index
from xsync.stats.designs import Design, Relabel, Repair

RESAMPLE = "resample"


@dataclass(frozen=True)
class Resampled(Statistic):
    """``base`` with a last dimension of resamples; for a relabelling, first less second."""

    base: Statistic
    design: Design

    @property
    def tail(self) -> dict[str, int]:
        """The data as recorded, then each resample."""
        return {**self.base.tail, RESAMPLE: 1 + self.design.count}

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return the type of the base's values."""
        return self.base.dtype(features)

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return the base's working memory, and room for the values."""
        return self.base.pair_bytes(n_trials, depth) + 8 * int(np.prod([*self.tail.values()]))

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether the data as recorded support an estimate."""
        tables = self.design.rows(trials) if len(trials) else ()
        return bool(tables) and all(self.base.enough(trials[rows[0]], depth) for rows in tables)

    def pairs(self, block: Block) -> Array:
        """Return (point, pair, *base's tail, resample)."""
        if isinstance(self.design, Repair):
            values = self.base.shuffled(block, *self.design.rows(block.trials))
        elif isinstance(self.design, Relabel):
            values = self.base.contrast(block, *self.design.weights(block.trials))
        else:
            values = self.base.weighted(block, *self.design.weights(block.trials))
        return np.moveaxis(values, 0, -1)

    def sums_seeds(self, n_seed: int, n_observations: int) -> bool:
        """Whether a matrix of observations × observations in each resample beats pair by pair."""
        return self.base.pooling is not None and n_seed > max(8, n_observations // 4)

    def seed_sums(self, a: Array, b: Array, trials: Trials) -> tuple[Array, Array]:
        """Return the sum and the count of the values over a's sites, (point, site, resample)."""
        shape = (len(a), b.shape[-1], 1 + self.design.count)
        total, count = np.empty(shape), np.empty(shape)
        tables = self.design.rows(trials)
        each = 3 * (a[0].nbytes + b[0].nbytes) + (a[0, ..., 0].size) ** 2 * a.itemsize
        for p in range(len(a)):
            for part in parts(shape[2], fitting(2**22, each / len(tables), shape[2])):
                mean, alive = self._pooled(a[p], b[p], tables[0][part], trials)
                for rows in tables[1:]:
                    mean -= self._pooled(a[p], b[p], rows[part], trials)[0]
                known = ~np.isnan(mean)
                total[p, :, part], count[p, :, part] = (
                    np.where(known, mean * alive, 0).T,
                    (known * alive).T,
                )
        return total, count

    def _pooled(self, a: Array, b: Array, rows: Index, trials: Trials) -> tuple[Array, Array]:
        """Return the mean over a's sites (resample, site), and how many of them have a value."""
        from xsync.kernels.spectra import quadratic_forms

        pooling, taken = self.base.pooling, trials[rows[0]]
        assert pooling is not None
        seed = pooling.vectors(a[None] if isinstance(self.design, Repair) else a[rows], taken)
        alive = seed.any(axis=1).sum(axis=1, keepdims=True)
        squares = quadratic_forms(
            seed @ seed.conj().swapaxes(1, 2), pooling.vectors(b[rows], taken)
        )
        return pooling.finish(squares / alive, taken, a.shape[1]), alive
