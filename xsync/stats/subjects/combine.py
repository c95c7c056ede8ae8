"""Stacking the results of several subjects."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.memory.tiles import regular
from xsync.model.errors import listing, refusal
from xsync.model.pairs.pair_sites import relabelled, with_sites
from xsync.model.recording import with_labels_loaded
from xsync.model.results import REVERSAL, Result, flat_attributes, storable
from xsync.model.sites import TRIALS_USED, Index
from xsync.progress import with_progress
from xsync.stats.subjects.matching import match_labels, match_pairs, require_same

_VALUES = "<values>"
_ALIKE = "Compute all with the same call."
Positions = dict[Hashable, Index]


@with_progress
def combine(results: Mapping[Any, Result] | Iterable[Result], dim: str = "subject") -> Result:
    """Stack the results of several subjects or sessions, matching everything by label.

    Pairs are matched in either order: one that is reversed is mirrored as by ``pair``. Sites of
    maps and conditions are matched by label too. Times, lags, frequencies and pixels must lie on
    one grid, of which each subject may cover a different stretch.

    Parameters
    ----------
    results
        A dict, whose keys label ``dim``, or a list, of DataArrays or of Datasets. Those of a list
        are numbered, unless each has a scalar coordinate named ``dim``.
    dim
        The name of the new dimension.

    Returns
    -------
    The results over ``dim``, lazy if any is. What a subject lacks is NaN, or False in a variable
    such as ``significant``. Coordinates on which the subjects differ, such as ``n_trials`` or
    their group, gain ``dim``. Attributes on which they differ become coordinates along it.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=4, rng=0)
    >>> first, second = (lfp.drop_sel(channel=n).sync.coherence(band=(25, 35)) for n in (3, 0))
    >>> study = xsync.combine({"s1": first, "s2": second})
    >>> study.count("subject").to_series().to_dict()
    {'0 - 1': 1, '0 - 2': 1, '1 - 2': 2, '1 - 3': 1, '2 - 3': 1}
    """
    given = _by_label(results, dim)
    tables = {key: _as_dataset(result, dim) for key, result in given.items()}
    _require_alike(tables)
    if any(TRIALS_USED in table.coords for table in tables.values()):
        tables = {key: _with_trials_used(table) for key, table in tables.items()}
    parts = list(tables.values())
    positions: dict[Hashable, list[Index]] = {}
    coords = {dim: storable(xr.Variable(dim, pd.Index(list(given), tupleize_cols=False)))}
    for name in parts[0].dims:
        if name == "pair":
            parts, positions[name] = match_pairs(tables)
            continue
        labels, positions[name] = match_labels(tables, name)
        if labels is not None:
            coords[str(name)] = storable(xr.Variable(name, labels, parts[0][name].attrs))
    own = [{name: found[i] for name, found in positions.items()} for i in range(len(parts))]
    for name in dict.fromkeys(n for part in parts for n in part.coords if n not in part.dims):
        coords[str(name)] = _coordinate(name, [p.variables.get(name) for p in parts], own, dim)
    variables = {
        name: _stacked([part.variables[name] for part in parts], own, dim) for name in parts[0]
    }
    for name, variable in variables.items():
        variable.attrs = _shared([part[name].attrs for part in parts])
    for name, values in _differing([result.attrs for result in given.values()]).items():
        if not any(name in taken for taken in (coords, variables, positions)):
            coords[name] = storable(xr.Variable(dim, values))
    study = xr.Dataset(variables, coords, _shared([part.attrs for part in parts]))
    study = relabelled(study) if "pair" in study.dims else study
    if _VALUES not in study:
        return study  # type: ignore[return-value]
    names = {result.name for result in given.values()}
    return study[_VALUES].rename(names.pop() if len(names) == 1 else None)  # type: ignore[return-value]


def _by_label(results: Any, dim: str) -> dict[Any, Any]:
    fix = "Write xsync.combine({'s1': first, 's2': second}), or give a list."
    if isinstance(results, xr.DataArray | xr.Dataset | str) or not isinstance(results, Iterable):
        raise refusal("a dict or list of results", f"one {type(results).__name__}", fix)
    if not isinstance(dim, str):
        raise refusal("dim to be a name", repr(dim), "Label the results by the keys of a dict.")
    given = dict(results if isinstance(results, Mapping) else enumerate(results))
    if not given:
        raise refusal("at least one result", "none", fix)
    for key, result in given.items():
        if not isinstance(result, xr.DataArray | xr.Dataset):
            received = f"{type(result).__name__} in {listing([key])}"
            raise refusal("DataArrays or Datasets", received, fix)
        if dim in result.dims or (dim in result.coords and result[dim].ndim):
            received = f"{dim!r} along {listing(result[dim].dims)} in {listing([key])}"
            raise refusal("a new name in dim", received, "Choose another, as in dim='session'.")
    require_same({k: type(r).__name__ for k, r in given.items()}, "type", "Pick one variable.")
    if isinstance(results, Mapping):
        if len({isinstance(key, str) for key in given}) > 1 or any(np.ndim(key) for key in given):
            raise refusal("keys that are all text or all numbers", listing(given), fix)
    elif all(dim in result.coords for result in given.values()):
        labels = [result[dim].values[()] for result in given.values()]
        if len(set(labels)) < len(labels):
            raise refusal(f"a different {dim} in each result", listing(labels), fix)
        return dict(zip(labels, given.values(), strict=True))
    return given


def _as_dataset(result: Any, dim: str) -> xr.Dataset:
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=_VALUES)
    stacked = [d for d in result.dims if isinstance(result.indexes.get(d), pd.MultiIndex)]
    if others := [d for d in stacked if d != "pair"]:
        fix = "Call .unstack() on each result first."
        raise refusal("dimensions with plain labels", f"the stacked {listing(others)}", fix)
    result = result.reset_index(stacked).drop_vars(dim, errors="ignore")
    return with_sites(with_labels_loaded(result))  # type: ignore[return-value]


def _with_trials_used(table: xr.Dataset) -> xr.Dataset:
    """Give a result that lost no trial the count that the others have. A lazy one cannot tell."""
    names = ("n_trials", "n_trials_first", "n_trials_second")
    counts = [table[name].variable for name in names if name in table.coords]
    if TRIALS_USED in table.coords or not counts or table.chunks:
        return table
    return table.assign_coords({TRIALS_USED: sum(counts[1:], counts[0])})


def _require_alike(tables: Mapping[Any, xr.Dataset]) -> None:
    names = {key: f"({listing(sorted(map(str, table)))})" for key, table in tables.items()}
    require_same(names, "variables", _ALIKE)
    for name in next(iter(tables.values())):
        arrays = {key: table[name] for key, table in tables.items()}
        of = "" if name == _VALUES else f" of {name!r}"
        dims = {key: f"({listing(sorted(map(str, a.dims)))})" for key, a in arrays.items()}
        require_same(dims, f"dimensions{of}", _ALIKE)
        for attribute in ("long_name", "units", REVERSAL):
            said = {k: repr(a.attrs[attribute]) for k, a in arrays.items() if attribute in a.attrs}
            if said:
                fix = f"{_ALIKE} To set different measures side by side, use xr.Dataset."
                require_same(said, f"{attribute}{of}", fix)


def _stacked(variables: list[xr.Variable], positions: list[Positions], dim: str) -> xr.Variable:
    """Put each subject's values in their places, and blanks in the others."""
    placed = []
    for variable, own in zip(variables, positions, strict=True):
        variable = variable.to_base_variable()
        variable = storable(variable) if variable.dtype.kind in "UT" else variable
        blank = {"b": (False,), "O": ("",)}.get(variable.dtype.kind, ())
        for name in variable.dims:
            if not np.array_equal(own[name], np.arange(variable.sizes[name])):
                variable = variable.isel({name: np.maximum(own[name], 0)})
            if (own[name] < 0).any():
                variable = variable.where(xr.Variable([name], own[name] >= 0), *blank)  # type: ignore[no-untyped-call]
        placed.append(variable)
    sizes = {name: size for variable in placed for name, size in variable.sizes.items()}
    found = xr.Variable.concat([variable.set_dims(sizes) for variable in placed], dim)  # type: ignore[no-untyped-call]
    values = regular(found.data) if found.chunks else found.data
    return xr.Variable(found.dims, values, variables[0].attrs)


def _coordinate(
    name: Hashable, variables: list[xr.Variable | None], positions: list[Positions], dim: str
) -> xr.Variable:
    """Stack a coordinate, unless all the subjects who have a place agree on its value."""
    known = [variable for variable in variables if variable is not None]
    text = {variable.dtype.kind in "OUT" for variable in known}
    if len(text) > 1:
        fix = "Label them alike, or drop it with .drop_vars."
        raise refusal(f"the coordinate {name!r} to be of one kind", "text and numbers", fix)
    blank = np.array("", object) if text.pop() else xr.Variable((), np.nan).values
    blank = np.array("NaT", known[0].dtype) if known[0].dtype.kind in "mM" else blank
    filled = [xr.Variable((), blank) if variable is None else variable for variable in variables]
    stack = _stacked(filled, positions, dim)
    stack.attrs = _shared([variable.attrs for variable in known])
    if stack.chunks:
        return stack
    held = np.ones(stack.shape, bool)
    for row, variable, own in zip(range(len(held)), variables, positions, strict=True):
        for axis, along in enumerate(stack.dims[1:]):
            held[row] &= np.expand_dims(own[along] >= 0, tuple(range(1, stack.ndim - 1 - axis)))
        # A fact about one subject says nothing of another; a fact about a site does.
        held[row] &= variable is not None or stack.ndim == 1
    values = stack.values
    first = np.take_along_axis(values, held.argmax(axis=0)[None], 0)
    if not (~held | (values == first) | (pd.isna(values) & pd.isna(first))).all():
        return storable(stack)
    if held.any(axis=0).all() and all(variable.dtype.kind in "iu" for variable in known):
        first = first.astype(np.result_type(*(variable.dtype for variable in known)))
    return storable(xr.Variable(stack.dims[1:], first[0, ...], stack.attrs))


def _shared(attrs: list[dict[Any, Any]]) -> dict[str, Any]:
    first, *rest = map(flat_attributes, attrs)
    return {k: v for k, v in first.items() if all(repr(o.get(k)) == repr(v) for o in rest)}


def _differing(attrs: list[dict[Any, Any]]) -> dict[str, Any]:
    """Return each subject's value of the parameters on which they differ."""
    flat, skipped = list(map(flat_attributes, attrs)), {"long_name", "units", REVERSAL}
    found = {}
    for name in sorted({name for own in flat for name in own} - {*_shared(attrs), *skipped}):
        values = np.array([own.get(name, "") for own in flat] + [None], object)[:-1]
        numbers = pd.Index(values.tolist(), tupleize_cols=False)
        found[name] = numbers.values if numbers.dtype.kind in "if" else [str(v) for v in values]
    return found
