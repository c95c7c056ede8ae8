"""Noticing that a regression takes as independent what is not: pairs, or repeats of a value."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.independence import CONTINUA, neighbours_alike, rows_alike
from xsync.engine.memory.budget import serial
from xsync.fits.regression.formulas import Model
from xsync.model.errors import listing, warn_assumption
from xsync.model.results import SITE_AXIS

_USUAL = ("unit", "channel", "pixel", "region")
#: Dimensions whose values are separate experiments, whose pairs may all be high or low together.
EXPERIMENTS = frozenset({"subject", "animal", "session", "recording"})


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


def warn_if_repeated(result: xr.Dataset, model: Model, *, drawn: bool) -> str | None:
    """Warn of rows that visibly repeat one another, and return the warning.

    If groups are ``drawn`` whole, anything may go on inside them. A random intercept allows only
    for what all rows of a group share. Lazy values are judged by their dimensions.
    """
    own = result[model.groups].dims
    crossed: list[Hashable] = [dim for dim in model.sizes if dim in EXPERIMENTS and dim not in own]
    inner = [] if drawn else [dim for dim in model.sizes if dim not in own]
    along: list[Hashable] = [dim for dim in own if dim in CONTINUA and dim == model.groups]
    if not (crossed or inner or along):
        return None
    variables = model.variables(result)
    if any(variable.chunks for variable in variables.values()):
        used = {dim for name in model.predictors for dim in result[name].dims}
        left = [dim for dim in inner if dim in CONTINUA or dim not in used]
        repeats = along + (left if used.intersection(inner) else [])
    else:
        repeats, crossed = _visible(model, variables, inner, along, crossed)
    if repeats:
        message = (
            f"Each value of {listing(repeats)} counts as a separate observation, but they are not "
            "independent, so p-values and intervals can be far too small. Average over "
            f"{listing(repeats)} or select one value first"
        ) + ("." if along else ", or use bootstrap_regression, which draws whole groups.")
    elif crossed and set(own).isdisjoint(EXPERIMENTS):
        message = (
            f"The rows of one {crossed[0]} are not independent, so with groups={model.groups!r} "
            f"p-values and intervals can be far too small. Average over {listing(own)} and write "
            f"groups={crossed[0]!r}, or use group_test."
        )
    else:
        return None
    warn_assumption(message)
    return message


def _visible(
    model: Model,
    variables: dict[str, xr.Variable],
    inner: list[Hashable],
    along: list[Hashable],
    crossed: list[Hashable],
) -> tuple[list[Hashable], list[Hashable]]:
    """Return the dimensions along which residuals are alike, and the experiments that show."""
    design, dims = model.design(variables), list(model.sizes)
    table = np.column_stack([design.response, design.predictors])
    size = np.abs(table).max(axis=0, initial=0)
    table = table / np.where(size > 0, size, 1)

    def laid_out(columns: Array) -> Array:
        full = np.full((np.prod(list(model.sizes.values())), columns.shape[1]), np.nan)
        full[design.rows] = np.where(np.abs(columns) > 1e-10, columns, 0)
        return full.reshape(*model.sizes.values(), -1)

    def residuals(columns: Array) -> Array:
        with serial():
            y, x = columns[:, :1], columns[:, 1:]
            return laid_out(y - x @ np.linalg.lstsq(x, y, rcond=1e-10)[0])

    plain = residuals(table)
    repeats = [dim for dim in along if neighbours_alike(plain, dims.index(dim))]
    centred = table - pd.DataFrame(table).groupby(design.groups).transform("mean").to_numpy()
    centred[np.abs(centred) < 1e-10] = 0
    within, terms = residuals(centred), laid_out(centred[:, 1:])
    for dim in inner:
        axis = dims.index(dim)
        # Dependence misleads only about a term that it can imitate.
        level = (np.abs(np.nansum(terms, axis=axis)) > 1e-6).any()
        if (level and rows_alike(within, axis, design.groups.max() + 1)) or (
            dim in CONTINUA and centred[:, 1:].any() and neighbours_alike(within, axis)
        ):
            repeats.append(dim)
    groups = [dims.index(dim) for dim in variables[model.groups].dims]
    return repeats, crossed if any(rows_alike(plain, axis) for axis in groups) else []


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
