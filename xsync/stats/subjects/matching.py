"""Where each subject holds each pair, site, time or condition of a study."""

from collections.abc import Hashable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from xsync.model.errors import listing, refusal
from xsync.model.pairs.pair_index import write_labels
from xsync.model.pairs.pair_sites import identifying
from xsync.model.pairs.selection import mirror_image, require_once, site_codes
from xsync.model.results import REVERSAL
from xsync.model.sites import Index
from xsync.stats.clusters import ORDERED

#: Labels of a sampled axis are the same if they differ by less than this share of a step.
_ROUNDING = 1e-3


def match_pairs(results: Mapping[Any, xr.Dataset]) -> tuple[list[xr.Dataset], list[Index]]:
    """Return the results with the mirror images that they need, and where each holds each pair.

    A pair keeps the order that it has where it first occurs. A position of -1 means absent.
    """
    held = [_both_orders(result) for result in results.values()]
    _require_like_sites(results)
    directed = any(_is_directed(r, *own) for r, own in zip(results.values(), held, strict=True))
    every = held[0][0]
    for forward, backward in held[1:]:
        new = ~forward.isin(every)
        if not directed:
            new &= ~backward.isin(every) | backward.isin(forward)
        every = every.append(forward[new])
    extended, positions = [], []
    for result, (forward, backward) in zip(results.values(), held, strict=True):
        result = result.drop_vars("pair", errors="ignore")
        found, reverse = forward.get_indexer(every), backward.get_indexer(every)
        if not directed and (mirrored := (found < 0) & (reverse >= 0)).any():
            found[mirrored] = reverse[mirrored] + len(forward)
            result = _end_to_end(result, mirror_image(result, "combine"))
        extended.append(result)
        positions.append(found)
    return extended, positions


def _both_orders(result: xr.Dataset) -> tuple["pd.Index[Any]", "pd.Index[Any]"]:
    """Return the labels of the pairs as they are, and reversed."""
    require_once(*site_codes(result))
    names = identifying(result)
    a, b = ({name: result[f"{name}_{side}"].values for name in names} for side in "ab")
    return pd.Index(write_labels(a, b), dtype=object), pd.Index(write_labels(b, a), dtype=object)


def _is_directed(result: xr.Dataset, forward: "pd.Index[Any]", backward: "pd.Index[Any]") -> bool:
    """Whether (b, a) is another quantity than (a, b), as with spikes against a field."""
    stem = identifying(result)[0]
    both = (backward.isin(forward) & (backward != forward)).any()
    return result[f"{stem}_a"].attrs.get(REVERSAL) == "none" and bool(both or stem == "site")


def _require_like_sites(results: Mapping[Any, xr.Dataset]) -> None:
    kinds = {
        key: ", ".join(f"{n} ({_kind(r[f'{n}_a'].values)})" for n in sorted(identifying(r)))
        for key, r in results.items()
    }
    require_same(kinds, "kind of site labels", "Label the sites alike before the analysis.")


def _kind(labels: Any) -> str:
    return "numbers" if pd.Index(labels.tolist()).dtype.kind in "biuf" else "text"


def _end_to_end(result: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    def joined(name: Hashable) -> xr.Variable:
        own: Any = result.variables[name]
        found = own.concat([own, other.variables[name]], "pair") if "pair" in own.dims else own
        return cast(xr.Variable, found)

    variables = {name: joined(name) for name in result.data_vars}
    return xr.Dataset(variables, {name: joined(name) for name in result.coords}, result.attrs)


def require_same(found: Mapping[Any, Any], what: str, fix: str) -> None:
    """Refuse results that differ in something, naming two of them."""
    (first, expected), *rest = found.items()
    for key, value in rest:
        if value != expected:
            received = f"{expected} in {listing([first])} and {value} in {listing([key])}"
            raise refusal(f"the same {what} in every result", received, fix)


def match_labels(results: Mapping[Any, xr.Dataset], dim: Hashable) -> tuple[Any, list[Index]]:
    """Return all the labels of a dimension, if it has any, and where each result holds each."""
    indexes = {key: result.indexes.get(dim) for key, result in results.items()}
    if any(index is None for index in indexes.values()):
        sizes = {
            key: f"{result.sizes[dim]} {'labels' if dim in result.indexes else 'without labels'}"
            for key, result in results.items()
        }
        require_same(
            sizes, f"extent of {dim!r}", f"Give {dim!r} labels, by which it can be matched."
        )
        return None, [np.arange(result.sizes[dim]) for result in results.values()]
    labelled: dict[Any, Any] = indexes
    every, *rest = labelled.values()
    if all(index.equals(every) for index in rest):
        return every, [np.arange(len(every))] * len(results)
    kinds = {key: _kind(index) for key, index in labelled.items()}
    require_same(kinds, f"kind of {dim!r} labels", "Label them alike.")
    for key, index in labelled.items():
        if index.has_duplicates:
            received = f"{listing(index[index.duplicated()].unique())} again in {listing([key])}"
            raise refusal(f"each label of {dim!r} once", received, "Make the labels differ.")
    if dim in ORDERED and every.dtype.kind in "iuf":
        return _match_samples(labelled, dim)
    for index in rest:
        every = every.union(index, sort=None if every.dtype.kind in "iuf" else False)
    return every, [index.get_indexer(every) for index in labelled.values()]


def _match_samples(indexes: Mapping[Any, Any], dim: Hashable) -> tuple[Any, list[Index]]:
    """Match overlapping stretches of one grid, whose labels may have been rounded differently."""
    every, *rest = (index.sort_values() for index in indexes.values())
    steps = np.concatenate([np.diff(index) for index in (every, *rest)])
    slack = _ROUNDING * (steps.min() if steps.size else 1e-3 * abs(every).max())
    for index in rest:
        known = every.astype(float).get_indexer(index.astype(float), "nearest", tolerance=slack)
        every = every.append(index[known < 0]).sort_values()
    wanted = every.astype(float)
    found = [
        i.astype(float).get_indexer(wanted, "nearest", tolerance=slack) for i in indexes.values()
    ]
    runs = [np.flatnonzero(positions >= 0) for positions in found]
    shared = np.min(found, axis=0).max() >= 0
    if not shared or any((np.diff(run) > 1).any() for run in runs):
        fix = f"Compute all with the same sampling and windows, or use .interp({dim}=...) first."
        shown = {key: f"{listing(index, 6)}" for key, index in indexes.items()}
        require_same(shown, f"grid of {dim!r}", fix)
        raise refusal(f"the same grid of {dim!r} in every result", "different ones", fix)
    return every, found
