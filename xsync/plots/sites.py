"""The sites of a scalp map or a circle, and the links between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsync.model.bad_sites import BAD
from xsync.model.errors import listing, refusal
from xsync.model.pairs.selection import mirror_image
from xsync.model.results import REVERSAL
from xsync.plots import labelling
from xsync.plots.layers import MIRROR, SIGNIFICANT, VALUE
from xsync.plots.positions import Places, places, site_dim

#: Coordinates: the number of each site, or of both sites of each pair, among ``Sites``.
NUMBER, SOURCE, TARGET = "<number>", "<source>", "<target>"


@dataclass(frozen=True)
class Sites:
    """The names of the sites that all panels share, and their places if they have any."""

    names: list[str]
    places: Places | None

    @property
    def on_head(self) -> bool:
        """Whether the sites are sensors around a head."""
        return self.places is not None and self.places.head

    def unplaced(self) -> list[str]:
        """Return the names of those that have no position."""
        known = self.places.known if self.places else np.zeros(len(self.names), bool)
        return [name for name, placed in zip(self.names, known, strict=True) if not placed]


def numbered(data: xr.Dataset, dim: str) -> tuple[xr.Dataset, Sites]:
    """Find the sites along ``dim``, and number them so that any selection knows its own."""
    if dim != "pair":
        names = labelling.labels(data, dim)
        numbers = {NUMBER: (dim, np.arange(len(names)))}
        return data.assign_coords(numbers), Sites(names, places(data, dim, names))
    nouns = [labelling.site_noun(data, side) for side in "ab"]
    sides = [labelling.site_labels(data, side) for side in "ab"]
    if nouns[0] != nouns[1]:
        sides = [[f"{n} {label}" for label in side] for n, side in zip(nouns, sides, strict=True)]
    codes, unique = pd.factorize(np.array(sides[0] + sides[1], dtype=object))
    if nouns[0] == nouns[1] and all(name.isdecimal() for name in unique):
        order = np.argsort([int(name) for name in unique])
        codes, unique = np.argsort(order)[codes], unique[order]
    names, first = list(unique), np.unique(codes, return_index=True)[1]
    ends = dict(zip((SOURCE, TARGET), (("pair", side) for side in np.split(codes, 2)), strict=True))
    return data.assign_coords(ends), Sites(names, places(data, dim, names, first))


def suits_scalp(data: xr.Dataset) -> bool:
    """Tell whether the channels are enough of a cap for a scalp map to be the plain choice."""
    if site_dim(data) != "channel" or data.sizes["channel"] < 8:
        return False
    found = numbered(data, "channel")[1].places
    return found is not None and found.head and found.apart and found.known.mean() > 0.5


def with_places(data: xr.Dataset, dim: str, sites: Sites) -> xr.Dataset:
    """Keep the sites, or the pairs of sites, that have a position."""
    if sites.places is None:
        fix = "Assign x and y along the sites, or leave kind= out."
        raise refusal("sites with a position", "none that has all of its coordinates", fix)
    if not sites.places.apart:
        fix = "Select one sensor or unit for each position, as in .sel(channel=...)."
        points = pd.DataFrame(sites.places.points)
        twice = np.array(sites.names)[points.duplicated(keep=False) & sites.places.known]
        raise refusal("one site in each place", f"several in one ({listing(twice, 6)})", fix)
    ends = (SOURCE, TARGET) if dim == "pair" else (NUMBER,)
    kept = np.all([sites.places.known[data[end].values] for end in ends], axis=0)
    if not kept.any():
        raise refusal("pairs of sites that both have a position", "none", "Use kind='circle'.")
    return data.isel({dim: kept})


def marked_bad(data: xr.Dataset, dim: str) -> xr.DataArray:
    """Return which sites are marked bad."""
    if BAD in data.coords and dim in data[BAD].dims:
        return xr.DataArray(data[BAD].variable == 1)
    return xr.DataArray(np.zeros(data.sizes[dim], bool), dims=dim)


def as_links(data: xr.Dataset) -> xr.Dataset:
    """Order each pair as its arrow points, and keep one of two that mirror each other.

    A line does not show which end is a, so a measure that changes sign with the order is given in
    the order that makes it positive. The attribute ``directed`` says whether the order matters.
    """
    rule = _mirror_rule(data)
    a, b = data[SOURCE].values, data[TARGET].values
    if pd.MultiIndex.from_arrays([a, b]).has_duplicates:
        fix = "Relabel the sites of joined recordings, or average them."
        raise refusal("each pair once for lines between sites", "repeated pairs", fix)
    values: NDArray[Any] = data[VALUE].values
    labels = [c.item() for c in data.coords.values() if not c.ndim and c.dtype.kind in "OUT"]
    backwards = "b_to_a" in labels or "from b to a" in data[VALUE].attrs["long_name"]
    turned = np.full(len(a), backwards)
    if rule == "negate":
        if SIGNIFICANT not in data and labelling.site_names(data, "a") != ["site_a"]:
            # This warns of values that went through abs, whose arrows would all be wrong.
            mirror_image(data[VALUE].rename("value").assign_attrs({REVERSAL: rule}), "plot")
        turned, values = values < 0, abs(values)
    a, b = np.where(turned, b, a), np.where(turned, a, b)
    data = data.assign({VALUE: data[VALUE].copy(data=values)})
    data = data.assign_coords({SOURCE: ("pair", a), TARGET: ("pair", b)})
    if rule in ("same", "negate"):
        data = data.isel(pair=np.argsort(np.isnan(values), kind="stable"))
        ends = np.sort([data[SOURCE].values, data[TARGET].values], axis=0)
        data = data.isel(pair=~pd.MultiIndex.from_arrays(list(ends)).duplicated())
    return data.assign_attrs(directed=rule != "same")


def changes_sign(data: xr.Dataset) -> bool:
    """Tell whether the value of (b, a) is minus that of (a, b)."""
    return not np.ndim(data.coords.get(MIRROR, 0)) and _mirror_rule(data) == "negate"


def _mirror_rule(data: xr.Dataset) -> str:
    value = data[VALUE]
    shared = data[labelling.site_names(data, "a")[0]].attrs.get(REVERSAL, "same")
    rule = data[MIRROR].item() if MIRROR in data.coords else value.attrs.get(REVERSAL, shared)
    if rule == "lag":
        return "none" if "lag" in data.coords and data["lag"].values.any() else "same"
    bound = data.attrs["name"].endswith(("_low", "_high"))
    if rule == "negate" and bound:
        return "none"
    return "same" if rule == "negate" and value.dtype.kind in "bu" else str(rule)
