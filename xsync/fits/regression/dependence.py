"""Noticing that a regression takes pairs as independent although they share their sites."""

import numpy as np
import pandas as pd
import xarray as xr

from xsync.model.errors import warn_assumption
from xsync.model.results import SITE_AXIS

_USUAL = ("unit", "channel", "pixel", "region")


def warn_if_shared(result: xr.Dataset, groups: str) -> str | None:
    """Warn the caller's caller if groups of single pairs share sites, and return the warning.

    Joined recordings of one pair each may all use the same two labels, so a pair that repeats
    does not count as sharing.
    """
    stems = _site_names(result)
    if not stems or not _splits_sites(result, groups):
        return None
    a, b = ([_labels(result[f"{stem}_{side}"]) for stem in stems] for side in "ab")
    ends = zip(zip(*a, strict=True), zip(*b, strict=True), strict=True)
    pairs = {frozenset(pair) for pair in ends}
    sites = frozenset().union(*pairs)
    if len(sites) == sum(map(len, pairs)):
        return None
    stem = stems[0] if len(stems) == 1 else "site"
    fix = f"Use bootstrap_regression(groups={stem!r}), which draws {stem}s."
    if len(stems) > 1:
        fix = f"Label each site once, as coordinates site_a and site_b. {fix}"
    message = (
        f"These {len(pairs)} pairs are made of {len(sites)} {stem}s, so they are not independent, "
        f"and with groups={groups!r} the p-values and intervals can be far too small. {fix} "
        f"If equal labels are different {stem}s, of different recordings, make them differ."
    )
    warn_assumption(message)
    return message


def _site_names(result: xr.Dataset) -> list[str]:
    """Return the site dimensions whose labels run over the pairs."""
    over_pairs = {str(name) for name, c in result.coords.items() if c.dims == ("pair",)}
    stems = sorted(n[:-2] for n in over_pairs if n.endswith("_a") and f"{n[:-2]}_b" in over_pairs)
    marked = [stem for stem in stems if SITE_AXIS in result[f"{stem}_a"].attrs]
    return marked or [stem for stem in _USUAL if stem in stems][:1]


def _splits_sites(result: xr.Dataset, groups: str) -> bool:
    """Whether groups are anything but a fact about whole sets of pairs, such as their session."""
    if groups.endswith(("_a", "_b")) or result[groups].dims != ("pair",):
        return True
    return len(pd.unique(_labels(result[groups]))) == result.sizes["pair"]


def _labels(coordinate: xr.DataArray) -> np.ndarray:
    return coordinate.compute(scheduler="synchronous").values
