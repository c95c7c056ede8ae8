"""The numbers that each panel shows, as NumPy arrays with their labels."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.model.errors import refusal
from xsync.model.pairs.selection import to_matrix
from xsync.model.results import REVERSAL
from xsync.plots import kinds, labelling
from xsync.plots.layers import HIGH, LOW, MIRROR, SIGNIFICANT, VALUE, measure, named
from xsync.plots.layout import Layout, draws_events
from xsync.plots.sites import as_links, marked_bad
from xsync.plots.splits import part


@dataclass(frozen=True)
class Panel:
    """One axes' parts, each with the number of its colour."""

    row: int
    col: int
    parts: list[tuple[int, xr.Dataset]]


def load(data: xr.Dataset, layout: Layout) -> xr.Dataset:
    """Compute the layers in one pass, and blank what would mislead."""
    if draws_events(data, layout):
        return data.drop_vars(VALUE).compute().assign({VALUE: data[VALUE].variable})
    data = data.compute()
    value = data[VALUE]
    if value.dtype.kind == "f" and np.isinf(value.values).any():
        data[VALUE] = value.copy(data=np.where(np.isinf(value.values), np.nan, value.values))
    if measure(data) == "acg" and "lag" in data.dims and "coinc" in labelling.units_of(value):
        # Each spike coincides with itself, which would dwarf all other lags.
        for role in [role for role, layer in data.items() if "lag" in layer.dims]:
            data[role] = data[role].where(data["lag"] != 0).assign_attrs(data[role].attrs)
    if SIGNIFICANT in data:
        verdicts = data[SIGNIFICANT]
        if (verdicts.isin([0, 1]) | verdicts.isnull()).all():
            data[SIGNIFICANT] = verdicts == 1
        else:
            # A mean of verdicts is no verdict on the mean.
            data = data.drop_vars(SIGNIFICANT)
    if "trial" in layout.pooled and layout.kind in kinds.IMAGES:
        data[VALUE] = named(data[VALUE], f"mean {value.attrs['long_name']}")
    if layout.kind == "scalp" and (bad := marked_bad(data, str(layout.x))).any():
        data[VALUE] = data[VALUE].where(~bad).assign_attrs(data[VALUE].attrs)
    return data


def divide(data: xr.Dataset, layout: Layout) -> list[Panel]:
    """Return the panels that hold anything."""
    panels = []
    for row, col in itertools.product(range(layout.count("row")), range(layout.count("col"))):
        parts = []
        for hue in range(layout.count("hue")):
            at = {"row": row, "col": col, "hue": hue}
            choices = [(split, at[role]) for role, split in layout.splits.items()]
            if (found := part(data, choices, layout.single)) is not None:
                parts += [(hue, _finish(one, layout)) for one in _members(found, layout)]
        if parts:
            panels.append(Panel(row, col, parts))
    return panels


def _members(data: xr.Dataset, layout: Layout) -> list[xr.Dataset]:
    """Separate the curves that share a colour."""
    used = {data[name].dims[0] for name in (layout.x, layout.y) if name} | set(layout.pooled)
    extra = [dim for dim in data[VALUE].dims if dim not in used]
    return [data.isel({extra[0]: i}) for i in range(data.sizes[extra[0]])] if extra else [data]


def _finish(data: xr.Dataset, layout: Layout) -> xr.Dataset:
    if layout.kind in ("histogram", "polar", "raster"):
        return data
    if layout.pooled:
        data = _trial_mean(data)
    if layout.links:
        return as_links(data)
    return _square(data) if layout.kind == "matrix" and layout.x == "pair" else data


def _trial_mean(data: xr.Dataset) -> xr.Dataset:
    value = data[VALUE].transpose("trial", ...)
    known = ~np.isnan(value.values)
    n = known.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.sum(value.values, axis=0, where=known, dtype=float) / n
        error = np.sqrt(np.sum((value.values - mean) ** 2, axis=0, where=known) / (n * (n - 1)))
    dims = value.dims[1:]
    return data.drop_dims("trial").assign(
        {
            VALUE: (dims, mean, value.attrs),
            LOW: (dims, mean - error, {"long_name": "± standard error over trials"}),
            HIGH: (dims, mean + error),
        }
    )


def _square(data: xr.Dataset) -> xr.Dataset:
    """Unfold pairs over ``site_a`` and ``site_b``, mirrored where the measure has a mirror."""
    a, b = labelling.site_labels(data, "a"), labelling.site_labels(data, "b")
    noun_a, noun_b = labelling.site_noun(data, "a"), labelling.site_noun(data, "b")
    rows, cols = pd.Index(a).unique(), pd.Index(b).unique()
    if alike := noun_a == noun_b:
        rows = cols = pd.Index(np.stack([a, b], axis=1).ravel()).unique()
        noun_a, noun_b = f"{noun_a} a", f"{noun_b} b"
    at = rows.get_indexer(pd.Index(a)), cols.get_indexer(pd.Index(b))
    if len(set(zip(a, b, strict=True))) < len(a):
        fix = "Relabel the sites of joined recordings, or use kind='points' or kind='histogram'."
        raise refusal("each pair once for a matrix", "repeated pairs", fix)
    coords = {
        "site_a": ("site_a", list(rows), {"long_name": noun_a}),
        "site_b": ("site_b", list(cols), {"long_name": noun_b}),
    }
    square = xr.Dataset(coords=coords, attrs=data.attrs)
    for role in {VALUE, SIGNIFICANT} & set(data.data_vars):
        # Its own name tells the bound of an interval, which has no mirror alone.
        layer = data[role].broadcast_like(data[VALUE]).rename(data.attrs["name"])
        grid = np.full((len(rows), len(cols)), np.nan)
        grid[at] = layer.values
        grid = _mirrored(layer.astype(float), grid, signed=role == VALUE) if alike else grid
        square[role] = (("site_a", "site_b"), grid if role == VALUE else grid == 1, layer.attrs)
    if alike and _numbered_in_order(data):
        order = np.argsort([float(label) for label in rows])
        square = square.isel(site_a=order, site_b=order)
    return square


def _numbered_in_order(data: xr.Dataset) -> bool:
    """Tell whether sites are rising numbers, which a selection of pairs meets out of order."""
    sides = [data[name].values for side in "ab" for name in labelling.site_names(data, side)]
    numbered = len(sides) == 2 and all(side.dtype.kind in "iuf" for side in sides)
    return numbered and bool((sides[0] <= sides[1]).all())


def _mirrored(layer: xr.DataArray, grid: Any, *, signed: bool) -> Any:
    if MIRROR in layer.coords and signed:
        layer = layer.assign_attrs({REVERSAL: layer[MIRROR].item()})
    try:
        square = to_matrix(layer).values
    except ValueError:
        # This measure says nothing of (b, a), so that half stays empty.
        return grid
    if square.shape != grid.shape or layer.size == grid.size:
        # Every a against every b: to_matrix mirrors nothing, and orders the sites in its own way.
        return grid
    return square if signed else np.abs(square)
