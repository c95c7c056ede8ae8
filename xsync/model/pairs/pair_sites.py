"""The coordinates that name each pair's sites, and their agreement with the pair's label."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.model.pairs.pair_index import is_pair_label, pair_coordinate, read_labels, write_labels
from xsync.model.results import SITE_AXIS, Result, storable


def stems(result: Result) -> list[str]:
    """Return the names of the coordinates that both sides have, without ``_a`` or ``_b``."""
    names = [str(name) for name, c in result.coords.items() if "pair" in c.dims]
    return [name[:-2] for name in names if name.endswith("_a") and f"{name[:-2]}_b" in names]


def identifying(result: Result) -> list[str]:
    """Return those stems that label sites."""
    axes = {stem: result[f"{stem}_a"].attrs.get(SITE_AXIS) for stem in stems(result)}
    marked = sorted((int(axis), stem) for stem, axis in axes.items() if axis is not None)
    usual = [["region"], ["unit"], ["channel"], ["pixel"], ["y", "x"], list(axes)]
    return [stem for _, stem in marked] or next(n for n in usual if set(n) <= set(axes))


def relabelled(result: Result, *, listed: bool = False) -> Result:
    """Label the pairs by the coordinates of their sites."""
    names = identifying(result)
    a, b = ({name: result[f"{name}_{side}"].values for name in names} for side in "ab")
    return result.assign_coords(pair=pair_coordinate(write_labels(a, b), listed=listed))


def with_pair_index(result: Result, listed: bool | None) -> Result:
    """Index the pairs of a result from a store, which may say whether ``pairs=`` listed them."""
    if "pair" not in result.dims:
        return result
    marked = [c for c in result.coords.values() if SITE_AXIS in c.attrs]
    whole = bool(marked and identifying(result)) and all(c.dims == ("pair",) for c in marked)
    if listed is None:
        listed = whole and not _holds_every_pair(result)
    if "pair" in result.coords:
        ours = is_pair_label(labels := result["pair"].variable)
        return result.assign_coords(pair=pair_coordinate(labels, listed=listed)) if ours else result
    # Recordings that were joined along the pairs may repeat them, and are left as they are.
    found = relabelled(result, listed=listed) if whole else result
    return found if found.get_index("pair").is_unique else result


def _holds_every_pair(result: Result) -> bool:
    """Whether the pairs are a triangle of sites or regions, or units by channels."""
    names, count = identifying(result), result.sizes["pair"]
    a, b = (pd.MultiIndex.from_arrays([result[f"{n}_{s}"].values for n in names]) for s in "ab")
    sites = len(a.append(b).unique())
    if names == ["site"]:
        return count == len(a.unique()) * len(b.unique())
    return names == ["region"] or 1 < count == sites * (sites - 1) // 2


def is_missing(values: Any) -> Any:
    """Mark labels that a join left out; a store turns those of text into empty text."""
    return pd.isna(values) | (values == "" if values.dtype.kind in "OUT" else False)


def with_sites(result: Result) -> Result:
    """Mend the coordinates of the sites, which an outer join blanks, repeats or drops."""
    if "pair" not in result.indexes or not is_pair_label(result["pair"].variable):
        return result
    coords = {
        str(name): c.variable
        for name, c in result.coords.items()
        if "pair" in c.dims and str(name).endswith(("_a", "_b"))
    }
    marked = {name: v for name, v in coords.items() if SITE_AXIS in v.attrs}
    names = list(dict.fromkeys(name[:-2] for name in marked))
    names = names or [n for n in identifying(result) if n in ("region", "unit", "channel", "pixel")]
    own = [coords.get(f"{name}_{side}") for name in names for side in "ab"]
    if own and all(v is not None and v.ndim == 1 and not is_missing(v.values).any() for v in own):
        return result
    sides = read_labels(result.indexes["pair"])
    if sides is None or list(sides[0]) != list(sides[1]):
        return result
    mended = {name: collapsed(variable) for name, variable in coords.items()}
    for side, columns in zip("ab", sides, strict=True):
        for axis, (key, column) in enumerate(columns.items()):
            stem = key or (names[0] if names else "site")
            known = marked.get(f"{stem}_a", marked.get(f"{stem}_b"))
            attrs = {SITE_AXIS: axis} if known is None else known.attrs
            values = pd.Index(column).to_numpy()
            mended[f"{stem}_{side}"] = storable(xr.Variable("pair", values, attrs))
    return result.assign_coords(mended)


def collapsed(fact: xr.Variable) -> xr.Variable:
    """Return a fact about pairs along ``pair`` alone, if all who know it agree."""
    if fact.ndim == 1 or not fact.size:
        return fact
    table = fact.transpose("pair", ...).values.reshape(fact.sizes["pair"], -1)
    missing = is_missing(table)
    first = table[np.arange(len(table)), missing.argmin(axis=1)]
    agreed = (missing | (table == first[:, None])).all()
    return xr.Variable("pair", first, fact.attrs) if agreed else fact
