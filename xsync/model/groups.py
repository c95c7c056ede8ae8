"""Trials split by ``by=`` into separate results, and by ``within=`` into pooled strata."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsync.model.errors import listing, refusal
from xsync.model.results import EVOKED_REMOVED
from xsync.model.sites import Index

Names: TypeAlias = str | Sequence[str] | None


@dataclass(frozen=True)
class Trials:
    """Some trials in recording order: their positions, and the stratum of each."""

    index: Index
    strata: Index

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, which: NDArray[Any]) -> "Trials":
        return Trials(self.index[which], self.strata[which])

    def split(self) -> list[Index]:
        """Return, for each stratum, its positions among these trials."""
        return [np.flatnonzero(self.strata == stratum) for stratum in np.unique(self.strata)]

    @property
    def n_strata(self) -> int:
        """Number of strata that have a trial."""
        return len(np.unique(self.strata))


@dataclass(frozen=True)
class Groups:
    """A grid of trial groups, one for each combination of the ``by`` values."""

    labels: dict[str, xr.Variable]
    members: tuple[Trials, ...]
    within: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """Number of values of each ``by`` coordinate."""
        return tuple(label.size for label in self.labels.values())

    @property
    def largest(self) -> int:
        """Trials in the largest group."""
        return max(len(trials) for trials in self.members)

    def __iter__(self) -> Iterator[tuple[tuple[int, ...], Trials]]:
        return zip(np.ndindex(self.shape), self.members, strict=True)

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the ``by`` labels and ``n_trials``."""
        counts = np.reshape([len(trials) for trials in self.members], self.shape)
        attrs = {"long_name": "number of trials, missing ones included"}
        return {**self.labels, "n_trials": xr.Variable(tuple(self.labels), counts, attrs)}

    def attributes(self) -> dict[str, str | None]:
        """Return the grouping as flat attributes."""
        return {"by": ", ".join(self.labels) or None, "within": ", ".join(self.within) or None}

    def require(self, enough: Callable[[Trials], bool], expected: str, fix: str) -> None:
        """Refuse a group with too few trials; a combination that never occurs gives NaN."""
        for position, trials in self:
            if len(trials) and not enough(trials):
                received = f"{len(trials)} trial{'s' * (len(trials) > 1)}"
                if self.within:
                    sizes = listing(len(stratum) for stratum in trials.split())
                    received += f" (by {', '.join(self.within)}: {sizes})"
                for (name, label), i in zip(self.labels.items(), position, strict=True):
                    received += f" with {name}={listing([label.values[i]])}"
                raise refusal(expected, received, fix)


def as_names(names: Names) -> tuple[str, ...]:
    """Return no name, one name or several as a tuple."""
    if names is None:
        return ()
    found = (names,) if isinstance(names, str) or not isinstance(names, Sequence) else tuple(names)
    if not all(isinstance(name, str) for name in found) or len(set(found)) < len(found):
        fix = "Attach values first with data.assign_coords(name=('trial', values))."
        raise refusal("distinct names of coordinates", repr(names), fix)
    return found


def trial_codes(array: xr.DataArray, name: str, argument: str) -> tuple[Index, xr.Variable]:
    """Return each trial's position among the sorted values of a coordinate, and those values."""
    known = [key for key, value in array.coords.items() if value.dims in (("trial",), ())]
    if name == "trial" and name not in known:
        return np.arange(array.sizes[name]), xr.Variable(name, np.arange(array.sizes[name]))
    # Readers write a file's column names in lower case; its own spelling finds them too.
    stored = name if name in known else "_".join(str(name).lower().split())
    if stored not in known:
        fix = (
            "Pick one, or attach it with data.assign_coords(name=('trial', values)) "
            "or, for a variable of the Dataset, data.set_coords(name)."
        )
        raise refusal(f"{argument}= to name a trial coordinate ({listing(known)})", repr(name), fix)
    coordinate = array.coords[stored]
    values = np.broadcast_to(coordinate.values, array.sizes["trial"])
    codes, labels = pd.factorize(values, sort=True)
    if (codes < 0).any():
        received = f"none at trial position(s) {listing(np.flatnonzero(codes < 0))}"
        fix = f"Label those trials, or drop them: data.isel(trial=data[{name!r}].notnull())."
        raise refusal(f"a value of {name!r} for every trial", received, fix)
    return codes, xr.Variable(name, labels, coordinate.attrs)


def make_groups(array: xr.DataArray, by: Names = None, within: Names = None) -> Groups:
    """Group the trials of an array that has a ``trial`` dimension."""
    size = array.sizes["trial"]
    group, strata = np.zeros(size, np.intp), np.zeros(size, np.intp)
    labels, n_groups = {}, 1
    for name in as_names(by):
        codes, labels[name] = trial_codes(array, name, "by")
        group = group * labels[name].size + codes
        n_groups *= labels[name].size
    for name in as_names(within):
        codes, values = trial_codes(array, name, "within")
        strata = np.unique(strata * values.size + codes, return_inverse=True)[1]
    everything = Trials(np.arange(size), strata)
    members = tuple(everything[group == code] for code in range(n_groups))
    return Groups(labels, members, as_names(within))


def kept_coordinates(array: xr.DataArray, groups: Groups) -> dict[str, xr.Variable]:
    """Return the trials' own coordinates, if ``by="trial"`` keeps each trial apart."""
    if list(groups.labels) != ["trial"] or groups.largest > 1:
        return {}
    order = np.concatenate([trials.index for trials in groups.members])
    return {
        str(name): coordinate.variable.to_base_variable()[order]
        for name, coordinate in array.coords.items()
        if coordinate.dims == ("trial",) and name not in ("trial", "n_trials")
        if coordinate.chunks is None
    }


def centred_across(array: xr.DataArray, groups: Groups) -> list[str]:
    """Return the coordinates that ``subtract_evoked`` centred by, and that some stratum mixes.

    Trials that lost the same mean are tied together, so such a stratum's are not exchangeable.
    """
    marks = np.ravel(array[EVOKED_REMOVED]) if EVOKED_REMOVED in array.coords else ()
    names = {name for mark in marks for name in str(mark).split(", ")} - {"all trials"}
    strata = [trials.index[stratum] for trials in groups.members for stratum in trials.split()]

    def mixed(name: str) -> bool:
        if name not in array.coords:
            return True
        codes = trial_codes(array, name, "by")[0]
        return any(np.ptp(codes[stratum]) for stratum in strata)

    return sorted(filter(mixed, names))
