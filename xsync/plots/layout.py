"""Giving every dimension a place in the picture, and refusing one that would be too large."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from xsync.engine.events.events import shown
from xsync.model.errors import listing, one_of, refusal
from xsync.plots import kinds, labelling, positions
from xsync.plots.layers import VALUE
from xsync.plots.sites import Sites, numbered, with_places
from xsync.plots.splits import Split, resolved

MAX_PANELS, MAX_CURVES, MAX_BYTES, MAX_VALUES = 100, 1000, 10**9, 25_000_000
_STRIP, _FRAMES, _TRIANGLE = 12, 8, 9


@dataclass(frozen=True)
class Layout:
    """Where each dimension goes. ``pooled`` ones are averaged or counted inside a panel."""

    kind: str
    x: str | None
    y: str | None
    splits: Mapping[str, Split] = field(default_factory=dict)
    pooled: tuple[str, ...] = ()
    single: frozenset[str] = frozenset()
    sites: Sites | None = None

    @property
    def links(self) -> bool:
        """Whether pairs are drawn as lines between their sites."""
        return self.kind in kinds.OF_SITES and self.x == "pair"

    def count(self, role: str) -> int:
        """Return the number of colours (``"hue"``), rows or columns."""
        return len(self.splits[role]) if role in self.splits else 1


def arrange(
    data: xr.Dataset,
    kind: str | None,
    placed: Mapping[str, str],
    *,
    one_axes: bool,
    wrap: bool,
    along: str | None = None,
) -> tuple[xr.Dataset, Layout]:
    """Complete the user's choices of ``x``, ``y``, ``hue``, ``col`` and ``row``.

    The dimension ``along`` gets no place, since a movie runs through it.
    """
    _check_names(_still(data, along), placed)
    kept = {along, *(_dim(data, name) for name in placed.values())}
    if kind in kinds.OF_SITES:
        data = _pairs_of_matrix(data)
        kept |= {"pair"} if kind == "circle" or positions.site_dim(data) == "pair" else set()
    data = data.isel({dim: 0 for dim, n in data.sizes.items() if n == 1 and dim not in kept})
    if kind == "map" and not {"y", "x"} <= set(data.dims) and positions.site_dim(data):
        kind = "scalp"
    layout, rest = _place_axes(_still(data, along), kind, placed)
    _require_small(_still(data, along), layout)
    if layout.kind in kinds.OF_SITES:
        data, layout = _with_sites(data, layout)
    if layout.kind in ("map", *kinds.OF_SITES) and not one_axes:
        data = _thinned(data, rest)
    layout = _place_rest(data, layout, rest, one_axes=one_axes, wrap=wrap)
    if kind is along is None and layout.kind == "line" and not {"y", "hue"} & set(placed):
        panels = layout.count("row") * layout.count("col")
        sites = [dim for dim in rest if kinds.is_site(dim)]
        if panels > MAX_PANELS and sites:
            # Too many curves for a panel each become the rows of an image.
            rows = {**placed, "y": _largest(data, sites)}
            return arrange(data, None, rows, one_axes=one_axes, wrap=wrap)
    _require_few(_still(data, along), layout)
    return data, layout


def _still(data: xr.Dataset, along: str | None) -> xr.Dataset:
    return data if along is None else data.isel({along: 0})


def _pairs_of_matrix(data: xr.Dataset) -> xr.Dataset:
    """Fold a result of ``to_matrix`` back into pairs."""
    sides = kinds.matrix_dims([str(dim) for dim in data.dims])
    return data.stack(pair=sides[::-1], create_index=False) if sides else data


def _with_sites(data: xr.Dataset, layout: Layout) -> tuple[xr.Dataset, Layout]:
    data, sites = numbered(data, str(layout.x))
    if layout.kind == "scalp":
        data = with_places(data, str(layout.x), sites)
    splits = {role: Split.of(data, split.name) for role, split in layout.splits.items()}
    return data, replace(layout, sites=sites, splits=splits)


def _dim(data: xr.Dataset, name: str) -> str:
    return str(data[name].dims[0])


def _check_names(data: xr.Dataset, placed: Mapping[str, str]) -> None:
    known = [*data[VALUE].dims, *(n for n, c in data.coords.items() if c.ndim == 1)]
    known = [name for name in dict.fromkeys(known) if not str(name).startswith("<")]
    for role, name in placed.items():
        if not isinstance(name, str) or name not in known:
            fix = "Name a dimension, or a coordinate along one."
            raise refusal(f"{role}= among {listing(known, 30)}", repr(name), fix)
        if not data[name].notnull().any():
            raise refusal(f"labels in {name!r}", "only missing values", "Name another.")
    if len(set(placed.values())) < len(placed):
        received = ", ".join(f"{role}={name!r}" for role, name in placed.items())
        raise refusal("each name in one place", received, "Leave one out.")


def _place_axes(
    data: xr.Dataset, kind: str | None, placed: Mapping[str, str]
) -> tuple[Layout, list[str]]:
    """Choose the kind and its axes, and return the dimensions that are left over."""
    x, y = placed.get("x"), placed.get("y")
    splits = {role: Split.of(data, name) for role, name in placed.items() if role not in ("x", "y")}
    on_axes = {_dim(data, name) for name in (x, y) if name}
    single = resolved(splits.values()) - on_axes
    dims = [str(dim) for dim in data[VALUE].dims if dim not in single | on_axes]
    kind = _kind(data, dims, placed) if kind is None else kind
    one_of("kind", kind, kinds.KINDS)
    _check_roles(data, kind, placed)
    x, y = kinds.axes_for(data, kind, dims, x, y)
    dims = [dim for dim in dims if dim not in {_dim(data, name) for name in (x, y) if name}]
    pooled = _pooled(data, kind, dims)
    layout = Layout(kind, x, y, splits, pooled, frozenset(single))
    return layout, [dim for dim in dims if dim not in pooled]


def _kind(data: xr.Dataset, dims: list[str], placed: Mapping[str, str]) -> str:
    x, y = placed.get("x"), placed.get("y")
    if y is not None:
        single_trials = _dim(data, y) == "trial" or (
            _dim(data, y) == "unit" and "trial" not in dims
        )
        if single_trials and x is None and "time" in dims and kinds.is_spikes(data):
            return "raster"
        return "map" if y in ("x", "y") and {x, y, *dims} >= {"x", "y"} else "image"
    if x is not None:
        joined = x in data.dims and x != "trial" and kinds.is_numeric(data, x)
        return "line" if joined else "points"
    return kinds.suitable_kind(data, dims, hue="hue" in placed)


def _check_roles(data: xr.Dataset, kind: str, placed: Mapping[str, str]) -> None:
    unused = {"line": "y", "points": "y", "image": "hue", "map": "hue"}
    unused |= dict.fromkeys(("matrix", *kinds.OF_SITES), "x y hue")
    for role in set(unused.get(kind, "x" if kind == "raster" else "x y").split()) & set(placed):
        fix = "Leave it out, or use col= or row=."
        raise refusal(f"no {role}= for kind={kind!r}", repr(placed[role]), fix)
    if {"x", "y"} <= set(placed) and _dim(data, placed["x"]) == _dim(data, placed["y"]):
        fix = "The values themselves are the height or the colour; leave y= out."
        raise refusal("x= and y= along two dimensions", listing(placed.values()), fix)


def _pooled(data: xr.Dataset, kind: str, dims: list[str]) -> tuple[str, ...]:
    if kind in ("histogram", "polar"):
        samples = [dim for dim in dims if dim in ("trial", "resample", "time")]
        return tuple(samples or [dim for dim in dims if kinds.is_site(dim)] or dims)
    if "trial" in dims and kind != "raster":
        if kinds.is_angle(data):
            fix = "Reduce them with .sync.circular_mean(), or select one trial."
            raise refusal("values that can be averaged over trials", "angles", fix)
        return ("trial",)
    return ()


def _thinned(data: xr.Dataset, rest: list[str]) -> xr.Dataset:
    """Keep a few evenly spread frames of a long run of maps, clear of the edges if possible."""
    for dim in rest:
        if kinds.is_continuous(dim) and data.sizes[dim] > _STRIP:
            usable = np.arange(data.sizes[dim])
            if "edge" in data.coords and data["edge"].dims == (dim,):
                inner = np.flatnonzero(~data["edge"].values.astype(bool))
                usable = inner if len(inner) >= _FRAMES else usable
            step = math.ceil((len(usable) - 1) / (_FRAMES - 1))
            first = (len(usable) - 1) % step // 2
            if dim == "lag" and (zero := np.flatnonzero(data[dim].values[usable] == 0)).size:
                # Synchrony peaks there, often in that frame alone.
                first = zero[0] % step
            data = data.isel({dim: usable[first::step]})
    return data


def _place_rest(
    data: xr.Dataset, layout: Layout, rest: list[str], *, one_axes: bool, wrap: bool
) -> Layout:
    splits, rest = dict(layout.splits), list(rest)
    if "hue" in splits and splits["hue"].dim in rest and layout.kind != "raster":
        # Sites of one area, say, share a colour.
        rest.remove(splits["hue"].dim)
    coloured = layout.kind not in (*kinds.IMAGES, "raster")
    if coloured and "hue" not in splits and (hue := _hue(data, layout, rest, one_axes)):
        splits["hue"] = Split.of(data, hue)
        rest.remove(hue)
    free = [role for role in ("col", "row") if role not in splits]
    if len(rest) > len(free):
        expected = f"at most {len(free)} more dimension(s) to spread over panels"
        raise refusal(expected, _sizes(data, rest), advice(data, rest))
    if rest == ["pair"] and len(free) == 2 and not wrap and _is_triangle(data, layout):
        splits["row"], splits["col"] = (
            Split.of(data, labelling.site_names(data, s)[0]) for s in "ab"
        )
    else:
        rest.sort(key=lambda dim: (not kinds.is_continuous(dim), -data.sizes[dim]))
        rest = kinds.matrix_dims(rest) or rest
        splits |= {role: Split.of(data, dim) for role, dim in zip(free, rest, strict=False)}
    on_axes = {_dim(data, name) for name in (layout.x, layout.y) if name}
    single = resolved(splits.values()) - on_axes - set(layout.pooled)
    return replace(layout, splits=splits, single=frozenset(single))


def _hue(data: xr.Dataset, layout: Layout, rest: list[str], one_axes: bool) -> str | None:
    """Pick the dimension to tell apart by colour: conditions before sites."""
    free = 0 if one_axes else sum(role not in layout.splits for role in ("col", "row"))
    crowded = len(rest) > free
    busy = kinds.is_busy(data) or bool(layout.pooled)
    for dim in sorted(rest, key=lambda dim: (kinds.is_site(dim), data.sizes[dim])):
        if kinds.is_site(dim):
            most = 0 if busy and layout.kind != "points" else 10
        else:
            most = 4 if busy and len(rest) == 1 else 16
        if crowded or data.sizes[dim] <= most:
            return dim
    return None


def _is_triangle(data: xr.Dataset, layout: Layout) -> bool:
    """Tell whether correlograms are of all pairs of a few sites."""
    if layout.x != "lag" or [len(labelling.site_names(data, side)) for side in "ab"] != [1, 1]:
        return False
    a, b = labelling.site_labels(data, "a"), labelling.site_labels(data, "b")
    n = len(set(a))
    complete = len(set(zip(a, b, strict=True))) == len(a) == n * (n + 1) // 2
    return complete and len(set(b)) == n and n < _TRIANGLE


def draws_events(data: xr.Dataset, layout: Layout) -> bool:
    """Tell whether the picture is a raster of events, whose counts are never loaded."""
    found = shown(data[VALUE].data) if layout.kind == "raster" else None
    return found is not None and found[1][data[VALUE].get_axis_num("time")] == 1


def _require_small(data: xr.Dataset, layout: Layout) -> None:
    size = sum(layer.nbytes for layer in data.data_vars.values())
    if size > MAX_BYTES and not draws_events(data, layout):
        dims = [str(dim) for dim in data[VALUE].dims]
        others = [dim for dim in dims if dim not in (layout.x, layout.y)]
        expected = f"at most {MAX_BYTES / 1e9:g} GB to load for one picture"
        received = f"{size / 1e9:,.1f} GB ({_sizes(data, dims)})"
        raise refusal(expected, received, advice(data, others or dims))


def _require_few(data: xr.Dataset, layout: Layout) -> None:
    panels = layout.count("row") * layout.count("col")
    faceted = [split.dim for role, split in layout.splits.items() if role != "hue"]
    if panels > MAX_PANELS:
        fix = advice(data, faceted)
        if layout.kind == "line":
            fix += f" Or draw them as the rows of an image, with y={_largest(data, faceted)!r}."
        if len(names := data.attrs.get("variables", [])) > 1:
            fix += f" var= picks another of {listing(names, 30)}."
        received = f"{panels:,} ({_sizes(data, faceted)})"
        raise refusal(f"at most {MAX_PANELS} panels", received, fix)
    on_axes = [_dim(data, name) for name in (layout.x, layout.y) if name]
    others = [str(dim) for dim in data[VALUE].dims if dim not in (*on_axes, *layout.pooled)]
    curves = max(math.prod(data.sizes[dim] for dim in others), layout.count("hue"))
    if curves > MAX_CURVES:
        others = others or [layout.splits["hue"].dim]
        received = f"{curves:,} ({_sizes(data, others)})"
        raise refusal(f"at most {MAX_CURVES:,} curves", received, advice(data, others))
    values = curves * math.prod(data.sizes[dim] for dim in on_axes)
    if layout.kind == "matrix" and layout.x == "pair":
        values = (
            curves
            * len({*labelling.site_labels(data, "a"), *labelling.site_labels(data, "b")}) ** 2
        )
    if values > MAX_VALUES and layout.kind != "raster":
        dims = others + on_axes
        received = f"{values:,} ({_sizes(data, dims)})"
        raise refusal(f"at most {MAX_VALUES:,} values to draw", received, advice(data, dims))


def _sizes(data: xr.Dataset, dims: list[str]) -> str:
    return ", ".join(f"{dim}: {data.sizes[dim]:,}" for dim in dict.fromkeys(dims))


def _largest(data: xr.Dataset, dims: list[str]) -> str:
    return max(dims, key=lambda dim: data.sizes[dim])


def advice(data: xr.Dataset, dims: list[str]) -> str:
    """Say how to shrink the two longest of these dimensions."""
    ways = []
    for dim in sorted(dict.fromkeys(dims), key=lambda dim: -data.sizes[dim])[:2]:
        if dim == "pair" and labelling.has_pairs(data):
            sites = [
                tuple(data[name].values[0] for name in labelling.site_names(data, side))
                for side in "ab"
            ]
            way = f".sync.pair({listing(s[0] if len(s) == 1 else s for s in sites)})"
        elif dim in data.indexes and not kinds.is_continuous(dim):
            way = f".sel({dim}={listing(data[dim].values[:1])})"
        elif dim in data.indexes:
            way = f".sel({dim}=slice(start, stop))"
        else:
            way = f".isel({dim}=0)"
        ways.append(f"{way} or .mean({dim!r})")
    return f"Select or average first, as in {'; '.join(ways)}."
