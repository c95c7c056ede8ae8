"""Coincidences in sliding windows, against what each trial's own rates predict."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Block, Source, Statistic
from xsync.engine.samples import Samples
from xsync.engine.sampling import NO_BIAS, Sampling
from xsync.model.groups import Trials
from xsync.model.time import TimeAxis, seconds

PARTS = ("count", "expected", "surprise", "p_value")


@dataclass(frozen=True)
class ClippedWindows(Source):
    """Whether each bin of each window has a spike, as the bits of a few numbers."""

    samples: Samples
    time: TimeAxis
    width: int
    hop: int

    dims = ("time", None)
    dtype = np.dtype(np.float64)
    whole_trial = False

    def __post_init__(self) -> None:
        from xsync.kernels.spikes.bit_windows import BITS

        n_windows = (self.time.size - self.width) // self.hop + 1
        vars(self).update(grid=(n_windows, 1), depth=-(-self.width // BITS))

    def span(self, steps: slice) -> slice:
        """Return the bins of some windows."""
        return slice(steps.start * self.hop, (steps.stop - 1) * self.hop + self.width)

    def features(self, samples: Array, steps: slice) -> Array:
        """Return (window, 1, trial, word, site)."""
        from xsync.kernels.spikes.bit_windows import pack

        counts = np.ascontiguousarray(self.samples.features(samples, steps)[0, 0], np.float32)
        words = np.empty((steps.stop - steps.start, len(counts), self.depth, counts.shape[2]))
        pack(counts, self.width, self.hop, words)
        return words[:, None]

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the windows' centres. A bin's label is its left edge."""
        return {"time": seconds(self.time.at(np.arange(self.grid[0]) * self.hop + self.width / 2))}


@dataclass(frozen=True)
class Excess(Statistic):
    """The coincidences in a trial less those expected, averaged over the trials."""

    width: int

    @property
    def unbiased(self) -> bool:
        """It is a plain mean."""
        return True

    @property
    def sampling(self) -> Sampling:
        """A mean of rare events."""
        return Sampling(NO_BIAS, bins=("time",))

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether there is a trial."""
        return len(trials) > 0

    def counts(self, block: Block) -> tuple[Array, Array]:
        """Return the coincidences (window, pair) of all trials, and their expected number."""
        from xsync.kernels.spikes.bit_windows import coincidences

        block = block.mapped(np.ascontiguousarray, np.uint64)
        sums = np.empty((len(block.a), len(block.first), 2))
        coincidences(block.a, block.b, block.first, block.second, sums)
        return sums[..., 0], sums[..., 1] / self.width

    def pairs(self, block: Block) -> Array:
        """Return (window, pair)."""
        count, expected = self.counts(block)
        return np.asarray((count - expected) / len(block.trials))


@dataclass(frozen=True)
class JointSurprise(Excess):
    """The ``PARTS`` of a test of the coincidences against a Poisson distribution."""

    @property
    def tail(self) -> dict[str, int]:
        """One value for each of the parts."""
        return {"_part": len(PARTS)}

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return room for the parts and the steps to them."""
        return 128

    def pairs(self, block: Block) -> Array:
        """Return (window, pair, part)."""
        count, expected = self.counts(block)
        return np.stack([count, expected, *_poisson_test(count, expected)], axis=-1)


def _poisson_test(count: Array, expected: Array) -> tuple[Array, Array]:
    """Return the joint surprise and the p-value. Each tail is computed by itself."""
    from scipy.special import gammainc, gammaincc, gammaln, hyp1f1

    p = np.where(expected > 0, 1.0, np.nan)
    surprise, some = -np.inf * p, count > 0
    n, mean = count[some], expected[some]
    p[some] = upper = gammainc(n, mean)
    logs = np.log(upper)
    # Where p underflows, its logarithm still has a value.
    if (far := upper < 1e-300).any():
        k, mu = n[far], mean[far]
        logs[far] = k * np.log(mu) - mu - gammaln(k + 1) + np.log(hyp1f1(1, k + 1, mu))
    surprise[some] = (np.log(gammaincc(n, mean)) - logs) / np.log(10)
    return surprise, p
