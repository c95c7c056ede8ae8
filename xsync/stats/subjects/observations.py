"""What each subject contributes to a group test: a value, or a difference of two."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import listing, refusal, warn_assumption
from xsync.model.results import UNBIASED
from xsync.model.sites import Index, find_labels, plain_label

#: Measures that are above zero without any coupling, unless they say that they are debiased.
_BIASED = (
    *("coherence", "mean_coherence", "spike_field_coherence", "mic", "mim"),
    *("plv", "pli", "wpli", "itc", "pac", "a_to_b", "b_to_a"),
)
#: The bias falls with the number of trials. Two conditions may differ in it by this factor.
_TRIAL_RATIO = 1.25


@dataclass(frozen=True)
class Observations:
    """One number for each subject at each point."""

    #: Floats, with the subjects last.
    values: xr.Variable
    #: Which subjects are of the first group; all of them, unless there are two groups.
    first: Array
    design: str
    between: tuple[Any, ...] = ()

    @classmethod
    def of(cls, result: xr.DataArray, dim: str, factor: Any, between: Any) -> "Observations":
        """Check the design."""
        values = result.variable.to_base_variable().transpose(..., dim)
        values = values if values.dtype in (np.float32, np.float64) else values.astype(float)
        everyone = np.ones(result.sizes[dim], bool)
        if factor is None:
            if between is not None:
                fix = "Name the dimension or coordinate that has these values."
                raise refusal("factor= beside between=", "between= alone", fix)
            _warn_of_repeats(result, dim, everyone)
            return cls(values, everyone, "against zero")
        options = [d for d in result.dims if d != dim]
        options += [n for n, c in result.coords.items() if c.dims == (dim,) and n != dim]
        if not isinstance(factor, str) or factor not in options:
            expected = f"factor= to be a dimension or a coordinate on {dim!r} ({listing(options)})"
            fix = f"Attach the groups with .assign_coords(group=({dim!r}, [...]))."
            raise refusal(expected, repr(factor), fix)
        between, rows = _levels(result[factor], between)
        if factor in result.dims:
            if max(map(len, rows)) > 1:
                received = listing(result[factor].values)
                raise refusal(f"each {factor} once", received, "Average its repeats first.")
            _warn_of_repeats(result, dim, everyone)
            _warn_of_trial_counts(result, factor, rows)
            one, other = (values.isel({factor: own[0]}) for own in rows)
            # A site's coherence with itself is 1 in both; their difference is only rounding.
            rounding = abs(one - other) < 8 * np.finfo(values.dtype).eps * abs(one)
            return cls((one - other).where(~rounding, 0), everyone, "paired", between)  # type: ignore[no-untyped-call]
        kept = np.sort(np.concatenate(rows))
        first = np.isin(kept, rows[0])
        _warn_of_repeats(result.isel({dim: kept}), dim, first)
        _warn_of_trial_counts(result, dim, rows)
        return cls(values.isel({dim: kept}), first, "two groups", between)


def _levels(factor: xr.DataArray, between: Any) -> tuple[tuple[Any, ...], list[Index]]:
    """Return the two values to compare, and the positions of each."""
    codes, levels = pd.factorize(factor.values)
    known = pd.Index(levels)
    wanted = plain_label(between)
    wanted = tuple(known[known != ""].tolist()) if between is None else wanted
    wanted = wanted if isinstance(wanted, tuple) else (wanted,)
    found = find_labels(known, wanted)
    if len(found) != 2 or found.min() < 0 or found[0] == found[1]:
        expected = f"between= to be two different values of {factor.name!r} ({listing(known)})"
        received = "None" if between is None else listing(wanted)
        raise refusal(expected, received, "Write between=(first, second).")
    return wanted, [np.flatnonzero(codes == code) for code in found]


def is_biased(result: xr.DataArray) -> bool:
    """Whether a result is named for a measure that is positive by chance."""
    name = result.attrs.get("measure") if result.name == "estimate" else result.name
    return name in _BIASED and result.attrs.get(UNBIASED) != "true"


def _warn_of_repeats(result: xr.DataArray, dim: str, first: Array) -> None:
    labels = result.get_index(dim)
    if labels[first].has_duplicates or labels[~first].has_duplicates:
        warn_assumption(
            f"The {dim} {listing(labels[labels.duplicated()].unique())} occurs more than once, but "
            f"the test takes each entry as an independent {dim}. Average the repeats first, with "
            f".groupby({dim!r}).mean()."
        )


def _warn_of_trial_counts(result: xr.DataArray, along: str, rows: list[Index]) -> None:
    counts = result.coords.get("n_trials")
    if not is_biased(result) or counts is None or along not in counts.dims or counts.chunks:
        return
    sides = [np.ravel(counts.isel({along: own})) for own in rows]
    if not all((side > 0).any() for side in sides):
        return
    typical = [1 / np.mean(1 / side[side > 0]) for side in sides]
    if max(typical) > _TRIAL_RATIO * min(typical):
        warn_assumption(
            f"The two sides have about {typical[0]:.0f} and {typical[1]:.0f} trials, and this "
            "measure is higher with fewer trials, so they differ even if the coupling does not. "
            "Use ppc or debiased=True, or equalize_trials before the measure."
        )
