"""What a measure gives the engine: a step for each site, and a step for each pair."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xsync.engine.sampling import Sampling
from xsync.engine.standardising import Conditions
from xsync.model.groups import Trials
from xsync.model.sites import Index

if TYPE_CHECKING:
    from xsync.engine.events.sweep import Sweep

Array: TypeAlias = NDArray[Any]
#: From a seed's and a tile's features (trial, depth, site) and weights (resample, trial) to what
#: ``Pooling.finish`` takes (resample, site), and the number of the seed's sites behind it.
SeedWeighting: TypeAlias = Callable[[Array, Array, Index], tuple[Array, Array]]


def missing_value(dtype: np.dtype[Any]) -> complex:
    """Return NaN, in both parts if the type is complex."""
    return complex(np.nan, np.nan) if dtype.kind == "c" else np.nan


class Source(ABC):
    """Turns each site's samples into features at a grid of points, such as frequency by time.

    The grid is (steps, points of a step). Steps can be computed apart at no extra cost.
    """

    #: Result dimensions of the two grid axes; None for an axis of length one that is dropped.
    dims: tuple[str | None, str | None]
    grid: tuple[int, int]
    #: Features for each trial at a point: tapers, or the bins of a correlogram.
    depth: int
    dtype: np.dtype[Any]
    #: Whether each point needs the whole trial, so that trials must be of one length.
    whole_trial: bool

    def span(self, steps: slice) -> slice:
        """Return the samples that some steps need."""
        return slice(None)

    @abstractmethod
    def features(self, samples: Array, steps: slice) -> Array:
        """Map (trial, time in the span, site) to (step, point, trial, depth, site).

        A feature that a NaN sample reaches must be NaN.
        """

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the labels of the grid."""
        return {}


@dataclass(frozen=True)
class Block:
    """Features (point, trial, depth, site) without NaN, and the pairs wanted of them.

    ``b is a`` when both sides are the same sites. Kernels leave the arrays unchanged.
    """

    a: Array
    b: Array
    first: Index
    second: Index
    trials: Trials

    def mapped(self, function: Callable[..., Array], *arguments: Any, **options: Any) -> "Block":
        """Return the block with a function applied to the features of both sides."""
        a = function(self.a, *arguments, **options)
        b = a if self.b is self.a else function(self.b, *arguments, **options)
        return replace(self, a=a, b=b)


class Statistic(ABC):
    """Reduces the trials of two sites to a value."""

    @property
    def tail(self) -> dict[str, int]:
        """Dimensions of one pair's value at one point, such as lag."""
        return {}

    def dtype(self, features: np.dtype[Any]) -> np.dtype[Any]:
        """Return the type of the values."""
        return np.dtype(np.float64)

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return the working memory for one pair at one point."""
        return 48

    @abstractmethod
    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether these trials can support an estimate."""

    @abstractmethod
    def pairs(self, block: Block) -> Array:
        """Return the values, (point, pair, *tail)."""

    def weighted(self, block: Block, weights: Index) -> Array:
        """Return (resample, point, pair, *tail), counting trial i ``weights[resample, i]`` times.

        Bootstraps and relabellings come through here; every row takes as many trials of each
        stratum. A measure may override it with a faster way.
        """
        result = self.blanks(block, len(weights))
        for target, row in zip(result, weights, strict=True):
            taken = np.repeat(np.arange(len(row)), row)
            if self.enough(trials := block.trials[taken], block.a.shape[2]):
                a = block.a[:, taken]
                b = a if block.b is block.a else block.b[:, taken]
                target[...] = self.pairs(replace(block, a=a, b=b, trials=trials))
        return result

    def contrast(self, block: Block, first: Index, second: Index) -> Array:
        """Return ``weighted`` by ``first`` less by ``second``; every row of their sum is alike."""
        return np.asarray(self.weighted(block, first) - self.weighted(block, second))

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Return (resample, point, pair, *tail), pairing a's trial i with b's ``orders[r, i]``.

        Each order is a permutation inside the strata. A measure may override it with a faster way.
        """
        result = self.blanks(block, len(orders))
        for target, order in zip(result, orders, strict=True):
            target[...] = self.pairs(replace(block, b=block.b[:, order]))
        return result

    @property
    def nulls(self) -> tuple[str, ...]:
        """The nulls of ``shuffle_test`` that have a meaning, the usual one first."""
        return ("trials", "shift")

    @property
    def smoothing_leaks(self) -> bool:
        """Whether smoothing over frequencies lets one link show in the value of another."""
        return False

    @property
    def of_one_site(self) -> bool:
        """Whether shifts are the usual null, as for what a site has by itself.

        Such a measure has ``rotated``, and its tests keep a site's pairing with itself.
        """
        return self.nulls[0] == "shift"

    def rotated(self, block: Block, turns: Array, *, wary: bool) -> Array:
        """Return (resample, point, pair, *tail), with b's trial i turned by ``turns[r, i]``.

        Turns are uniform from 0 to 1, and 0 in the first row. A ``wary`` measure warns if it sees
        that another null would suit the data better.
        """
        raise NotImplementedError

    def swept(self, n_bins: int) -> "Sweep | None":
        """Return the same measure of trials of ``n_bins`` as sums over spikes, if it has any."""
        return None

    def blanks(self, block: Block, count: int) -> Array:
        """Return NaN for each of ``count`` resamples of a block."""
        shape = (count, len(block.a), len(block.first), *self.tail.values())
        dtype = self.dtype(block.a.dtype)
        return np.full(shape, missing_value(dtype), dtype)

    @property
    def unbiased(self) -> bool:
        """Whether the estimate has no bias that depends on the number of trials."""
        return False

    @property
    def sampling(self) -> Sampling:
        """How the estimate strays from the truth, for intervals."""
        return Sampling()

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Return two conditions without their differences in rate and gain, for relabelling.

        ``engine/standardising.py`` has the means. A measure that depends on rate or gain by its
        nature leaves the block as it is, and its docstring says so.
        """
        return block

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Whether a standardised condition may have another value than the recorded one."""
        return False

    @property
    def seed_weighting(self) -> "SeedWeighting | None":
        """A shortcut for a seed's mean under many weightings of the trials, if there is one."""
        return None

    def sums_seeds(self, n_seed: int, n_observations: int) -> bool:
        """Whether ``seed_sums`` is faster than going pair by pair."""
        return False

    def seed_sums(self, a: Array, b: Array, trials: Trials) -> tuple[Array, Array]:
        """Return the sum and the count of the values over a's sites, (point, b's site, *tail)."""
        raise NotImplementedError

    @property
    def pooling(self) -> "Pooling | None":
        """A shortcut for sums over a large seed, if the measure has one."""
        return None


class Pooling(ABC):
    """A measure that is linear in ``|uᴴv|²``, for a vector of unit length at each site."""

    @abstractmethod
    def directions(self, features: Array, trials: Trials) -> Array:
        """Return ``vectors`` at any length."""

    @abstractmethod
    def vectors(self, features: Array, trials: Trials) -> Array:
        """Return unit vectors (point, trial and depth, site); zero where a site has none."""

    @abstractmethod
    def finish(self, squares: Array, trials: Trials, depth: int) -> Array:
        """Turn a mean of ``|uᴴv|²`` into the mean of the measure."""
