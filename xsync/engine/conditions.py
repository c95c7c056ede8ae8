"""The two conditions that ``factor=`` and ``between=`` pick from an array of observations."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.trial_order import warn_if_in_blocks
from xsync.model.errors import listing, refusal
from xsync.model.results import EVOKED_REMOVED
from xsync.model.sites import find_labels, plain_label

Between: TypeAlias = Sequence[Any]


def labels_of(array: xr.DataArray, name: str) -> xr.DataArray:
    """Return the one-dimensional coordinate that ``factor=`` names."""
    known = [key for key, coordinate in array.coords.items() if coordinate.ndim == 1]
    if name not in known:
        fix = (
            "Pick one, or attach it with data.assign_coords(name=('trial', values)) "
            "or, for a variable of the Dataset, data.set_coords(name)."
        )
        raise refusal(f"factor= to name a coordinate ({listing(known)})", repr(name), fix)
    return array[name]


def conditions(labels: xr.DataArray, between: Between) -> tuple[Array, Array]:
    """Return the positions of the first and of the second condition among some labels."""
    fix = f"Write between=(first, second), with values of {labels.name!r}."
    if isinstance(between, str) or not hasattr(between, "__len__") or len(between) != 2:
        raise refusal("two conditions in between", repr(between), fix)
    codes, values = pd.factorize(labels.values)
    wanted = [plain_label(label) for label in between]
    first, second = find_labels(pd.Index(values), wanted)
    if min(first, second) < 0 or first == second:
        raise refusal(f"two different conditions among {listing(values)}", listing(wanted), fix)
    return np.flatnonzero(codes == first), np.flatnonzero(codes == second)


def two_samples(
    array: xr.DataArray, factor: str, between: Between, dims: tuple[str, ...]
) -> tuple[xr.DataArray, tuple[str, ...], Array]:
    """Keep two conditions of an array whose observations lie along ``dims``.

    Returns the array, the dimensions of both samples together, and a flat mask of the first.
    """
    labels = labels_of(array, factor)
    along = str(labels.dims[0])
    first, second = conditions(labels, between)
    if along not in dims and max(len(first), len(second)) > 1:
        fix = f"Add {along!r} to dim, or average over it first."
        expected = f"{factor!r} to label the observations along {listing(dims)}"
        raise refusal(expected, f"a coordinate along {along!r}", fix)
    kept = np.union1d(first, second)
    if len(kept) < array.sizes[along]:
        array = array.isel({along: kept})
    core = (along, *(dim for dim in dims if dim != along))
    is_first = np.repeat(
        np.isin(kept, first), np.prod([array.sizes[d] for d in core[1:]], dtype=int)
    )
    sizes = int(is_first.sum()), int((~is_first).sum())
    if min(sizes) < 2:
        expected = f"at least 2 observations along {listing(dims)} in each condition"
        received = f"{sizes[0]} and {sizes[1]} for {listing(between)}"
        raise refusal(expected, received, "Pool conditions, or record more.")
    if along == "trial":
        _require_common_mean(array, factor, len(first), len(second))
        # A bare list of values says nothing of the order in which they were recorded.
        if {"trial", "onset"} & set(array.coords):
            warn_if_in_blocks(array[along], factor, np.isin(kept, first))
    return array, core, is_first


def _require_common_mean(array: xr.DataArray, factor: str, n_first: int, n_second: int) -> None:
    """Refuse trials from which each condition's own mean was subtracted."""
    fix = (
        f"To compare induced activity, start from subtract_evoked({factor!r}, exchangeable=True). "
        "Or call equalize_trials first and then, for example, "
        f"power(per_trial=True, remove_evoked=True, within={factor!r})."
    )
    expected = "trials that are exchangeable between the conditions"
    if EVOKED_REMOVED in array.coords:
        marks = np.ravel(array[EVOKED_REMOVED])
        if _separates(array, factor, names := ", ".join(dict.fromkeys(map(str, marks)))):
            raise refusal(expected, f"data that subtract_evoked centred by {names!r}", fix)
    # The mean of M trials takes 1 / M of their power, so equal conditions lose alike.
    unevenly = n_first != n_second and array.attrs.get("remove_evoked") == "true"
    if unevenly and _separates(array, factor, names := str(array.attrs.get("within"))):
        received = f"{n_first} and {n_second} that remove_evoked centred within {names!r}"
        raise refusal(expected, received, fix)


def _separates(array: xr.DataArray, factor: str, names: str) -> bool:
    """Whether no group of some trial coordinates, joined by commas, holds both conditions."""
    table = pd.DataFrame(
        {
            name: array[name].values
            for name in {factor, *names.split(", ")}
            if name in array.coords and array[name].dims == ("trial",)
        }
    )
    keys = [name for name in table if name in names.split(", ")]
    return bool(keys) and len(table[keys].drop_duplicates()) == len(table.drop_duplicates())


def comparison(factor: str | None, between: Between | None) -> dict[str, Any]:
    """Return what was compared, as flat attributes."""
    if between is None:
        return {}
    first, second = (plain_label(label) for label in between)
    return {"factor": factor, "between_first": first, "between_second": second}
