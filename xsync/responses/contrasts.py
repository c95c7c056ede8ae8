"""Two conditions of an array of per-trial values, and a statistic of them in every resample."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsync.engine.conditions import Between, two_samples
from xsync.engine.contract import Array
from xsync.engine.graphs.points import Points, trial_groups
from xsync.model.errors import listing, refusal
from xsync.model.groups import Groups, Names, Trials, as_names
from xsync.responses.values import varies
from xsync.stats.designs import Relabel

#: Maps some trials, whether each is of the first condition, and their values (trial, point), which
#: hold no NaN, to (anything, point).
TwoSample: TypeAlias = Callable[[Trials, Array, Array], Array]


@dataclass(frozen=True)
class Contrast:
    """The trials of two conditions."""

    array: xr.DataArray
    is_first: Array
    groups: Groups

    @classmethod
    def of(cls, array: xr.DataArray, factor: str, between: Between, by: Names) -> "Contrast":
        """Check the arguments, and leave out the trials of other conditions."""
        if factor in as_names(by):
            raise refusal("a factor that is not in by=", repr(factor), "Leave it out of by=.")
        if factor in array.coords and array.coords[factor].dims != ("trial",):
            received = f"{factor!r} along {listing(array.coords[factor].dims)}"
            fix = "Pass values for each trial, without by=, or use mann_whitney."
            raise refusal("factor= to name a trial coordinate", received, fix)
        array, _, is_first = two_samples(array, factor, between, ("trial",))
        groups = trial_groups(array, by)
        groups.require(
            lambda trials: _enough(is_first[trials.index]),
            f"at least 2 trials of each of {listing(between)} in each group",
            "Pool conditions or record more trials.",
        )
        return cls(array, is_first, groups)

    def relabelling(self, root: int, count: int) -> Relabel:
        """Return permutations of the labels."""
        return Relabel(root, count, len(self.is_first), tuple(self.is_first.tolist()), False)

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the ``by`` labels, and the trial counts of both conditions."""
        found = dict(self.groups.labels)
        for name, side in (("first", self.is_first), ("second", ~self.is_first)):
            counts = [side[trials.index].sum() for trials in self.groups.members]
            attrs = {"long_name": f"trials of the {name} condition, missing ones included"}
            values = np.reshape(counts, self.groups.shape)
            found[f"n_trials_{name}"] = xr.Variable(tuple(self.groups.labels), values, attrs)
        return found

    def map(self, points: Points, statistic: TwoSample, width: int, name: str) -> Any:
        """Return a statistic's ``width`` numbers as a Dask array (*by, *points, width).

        It is NaN where a condition has fewer than 2 trials, or all values are equal.
        """
        kernel = partial(_by_recorded_trials, statistic, self.is_first, width)
        values = points.map_groups(kernel, self.groups, [width], name)
        return np.moveaxis(values, len(self.groups.shape), -1)


def _enough(is_first: Array) -> bool:
    return bool(2 <= is_first.sum() <= len(is_first) - 2)


def _by_recorded_trials(
    statistic: TwoSample, is_first: Array, width: int, trials: Trials, samples: Array
) -> Array:
    """Resample only the trials that a point has, so that tests stay exact whichever are missing."""
    result = np.full((samples.shape[1], width), np.nan)
    for kept, at in _patterns(samples):
        if _enough(first := is_first[trials.index[kept]]):
            result[at] = statistic(trials[kept], first, samples[np.ix_(kept, at)]).T
    return result.T


def _patterns(samples: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each set of recorded trials, and the points that have it and are not constant."""
    alive, kept = np.flatnonzero(varies(samples)), ~np.isnan(samples)
    if kept.all():
        if alive.size:
            yield np.arange(len(samples)), alive
        return
    for _, at in alike(*np.packbits(kept[:, alive], axis=0)):
        yield np.flatnonzero(kept[:, alive[at[0]]]), alive[at]


def alike(*keys: Array) -> Iterator[tuple[list[int], Array]]:
    """Yield each combination of some whole numbers, and the points that have it."""
    kinds, which = np.unique(np.stack(keys), axis=1, return_inverse=True)
    for number, kind in enumerate(kinds.T):
        yield kind.tolist(), np.flatnonzero(which.ravel() == number)


def sorted_points(samples: Array) -> tuple[Array, Array]:
    """Return values as (point, trial), and the order that sorts each point's."""
    values = np.ascontiguousarray(samples.T)
    return values, np.argsort(values, axis=1)


def as_distribution(values: Any, dims: Sequence[Any]) -> xr.DataArray:
    """Label (*dims, the data as recorded and then each resample)."""
    return xr.DataArray(values, dims=(*dims, "resample"))
