"""Lining up other results with the one that is drawn, by their labels and never by position."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsync.model.errors import listing, refusal
from xsync.model.pairs.selection import pair
from xsync.model.recording import with_labels_loaded
from xsync.model.results import EVOKED_REMOVED
from xsync.model.sites import find_labels, labelled_image
from xsync.plots import kinds, labelling
from xsync.plots.layers import (
    BACKGROUND,
    FIT,
    HALF_HEIGHT,
    REFERENCE,
    REGION,
    SIGNIFICANT,
    VALUE,
    Layers,
    fit_layers,
    named,
    tidy_labels,
)

_ROLES = {"predictor": REFERENCE, "fit": FIT, "significant": SIGNIFICANT}
_ROLES |= {"background": BACKGROUND, "regions": REGION}


def with_overlays(
    data: xr.Dataset, *, predictor: Any, fit: Any, significant: Any, regions: Any, background: Any
) -> xr.Dataset:
    """Add the layers that the user brought."""
    given: dict[str, Layers] = {}
    if predictor is not None:
        given["predictor"] = {REFERENCE: named(_array(predictor, "predictor"), "predictor")}
    if fit is not None:
        given["fit"] = {FIT: named(_array(fit, "fit", "fitted"), "fit")}
        given["fit"] |= fit_layers(fit) if isinstance(fit, xr.Dataset) else {}
        if {"y", "x"} <= set((fitted := given["fit"][FIT]).dims):
            given["fit"][HALF_HEIGHT] = _half_height(fit, fitted)
    if significant is not None:
        given["significant"] = {SIGNIFICANT: _array(significant, "significant", "significant")}
    if background is not None:
        given["background"] = {BACKGROUND: _image(data, background, "background")}
    if regions is not None:
        given["regions"] = _regions(data, regions)
    for argument, other in (("predictor", predictor), ("significant", significant)):
        if other is not None and kinds.has_time_bins(data):
            _require_same_bins(data, other, argument)
    for argument, layers in given.items():
        data = data.assign({role: _aligned(data, a, argument) for role, a in layers.items()})
    for role, argument in ((FIT, "fit"), (REFERENCE, "predictor")):
        if argument in given:
            _require_same_units(data[VALUE], data[role], argument)
    return data


def require_no_trials(data: xr.Dataset, overlays: Mapping[str, Any]) -> None:
    """Refuse layers of single trials on a picture of their mean."""
    for argument, given in overlays.items():
        own = [layer for role, layer in data.items() if str(role).startswith(_ROLES[argument])]
        if given is not None and any("trial" in layer.dims for layer in own):
            expected = f"{argument}= without trials, on a picture of the mean over trials"
            raise refusal(expected, "a 'trial' dimension", "Select or average 'trial' in it.")


def _half_height(fit: Any, fitted: xr.DataArray) -> xr.DataArray:
    """Return the level of a patch's outline, which must not depend on the pixels in view."""
    if isinstance(fit, xr.Dataset) and {"offset", "amplitude"} <= set(fit.data_vars):
        return fit["offset"] + fit["amplitude"] / 2
    return (fitted.min(("y", "x")) + fitted.max(("y", "x"))) / 2


def _array(given: Any, argument: str, variable: str | None = None) -> xr.DataArray:
    if isinstance(given, xr.Dataset) and variable in given.data_vars:
        return given[variable]
    if not isinstance(given, xr.DataArray):
        also = f", or a Dataset with {variable!r}" if variable else ""
        fix = "Give a result of the same recording."
        raise refusal(f"{argument}= to be a DataArray{also}", type(given).__name__, fix)
    return given


def _image(data: xr.Dataset, given: Any, argument: str) -> xr.DataArray:
    if not {"y", "x"} <= set(data.dims):
        received = f"dimensions {listing(data[VALUE].dims)}"
        raise refusal(f"a map over y and x for {argument}=", received, "Leave it out.")
    if isinstance(given, xr.DataArray):
        return given
    sizes = {dim: size for dim, size in data[VALUE].sizes.items() if dim in ("y", "x")}
    if isinstance(image := labelled_image(given, sizes, f"{argument}="), xr.DataArray):
        return image
    shape = (data.sizes["y"], data.sizes["x"])
    if isinstance(given, xr.Dataset) or np.shape(given) != shape:
        received = "a Dataset" if isinstance(given, xr.Dataset) else f"shape {np.shape(given)}"
        fix = "Give a DataArray over y and x."
        raise refusal(f"{argument}= to be an image of shape {shape}", received, fix)
    return xr.DataArray(np.asarray(given), dims=("y", "x"))


def _regions(data: xr.Dataset, regions: Any) -> Layers:
    """Return one mask for each region, from masks by name, one mask, or a coordinate."""
    if isinstance(regions, str):
        maps = [name for name, c in data.coords.items() if set(c.dims) == {"y", "x"}]
        if regions not in maps:
            raise refusal(f"regions= among {listing(maps)}", repr(regions), "Or give masks.")
        image = data[regions].reset_coords(drop=True).compute()
        values = image.values[image.notnull().values]
        names = [value for value in np.unique(values) if value]
        regions = {labelling.caption(data, regions, labelling.show(n)): image == n for n in names}
    elif not isinstance(regions, Mapping):
        regions = {"": regions}
    found = {}
    for i, (name, given) in enumerate(regions.items()):
        mask = _image(data, given, "regions")
        if mask.dtype != bool:
            fix = "Make it boolean, as in mask > 0."
            raise refusal("boolean masks in regions=", f"dtype {mask.dtype}", fix)
        found[f"{REGION}{i}"] = named(mask, labelling.show(name))
    return found


def _aligned(data: xr.Dataset, other: xr.DataArray, argument: str) -> xr.Variable:
    """Cut ``other`` as the result was cut."""
    other = _same_pairs(data, with_labels_loaded(tidy_labels(other)), argument)
    if argument in ("fit", "significant"):
        other = other.expand_dims(_selected(data, other))
    for dim in map(str, other.dims):
        if dim in data.coords and dim in other.indexes and data[dim].dims in ((), (dim,)):
            other = _same_labels(other, data[dim], argument)
        elif dim not in data.dims and other.sizes[dim] == 1:
            other = other.isel({dim: 0})
        elif dim not in data.dims:
            fix = f"Select or average {dim!r} in it as in the result."
            expected = f"{argument}= over the result's dimensions, {listing(data[VALUE].dims)}"
            raise refusal(expected, listing(other.dims), fix)
        elif other.sizes[dim] != data.sizes[dim]:
            expected = f"{argument}= to have {data.sizes[dim]} values along {dim!r}"
            raise refusal(expected, str(other.sizes[dim]), "Select both alike.")
    return other.variable


def _selected(data: xr.Dataset, other: xr.DataArray) -> list[str]:
    """Return the single labels, such as one channel, outside which ``other`` says nothing."""
    shared = [str(n) for n, c in other.coords.items() if not c.ndim and n in data.coords]
    return [
        name
        for name in shared
        if data[name].dims in ((), (name,))
        and other[name].notnull()
        and not name.startswith("n_trials")
        and name not in ("edge", EVOKED_REMOVED)
        and not (name.endswith(("_a", "_b")) and name not in data.dims)
    ]


def _same_labels(other: xr.DataArray, labels: xr.DataArray, argument: str) -> xr.DataArray:
    dim, index = str(labels.name), other.indexes[labels.name]
    if labels.ndim and index.equals(labels.to_index()):
        return other
    wanted = np.ravel(labels.values)
    found = find_labels(index, wanted.tolist())
    # A fit or a test may cover only a part of an axis, but an image must be of the same pixels.
    needed = np.full(len(wanted), dim in ("y", "x"))
    if kinds.is_continuous(dim) and (found >= 0).any():
        # Gaps inside that part mean coarser samples, which would be drawn as scattered dots.
        needed = (wanted >= index.min()) & (wanted <= index.max())
    if (found < 0).all() or (found[needed] < 0).any():
        expected = f"{argument}= to have the result's {dim} labels, {listing(wanted)}"
        raise refusal(expected, listing(index), "Select or bin both alike.")
    if not labels.ndim:
        return other.isel({dim: found[0]})
    picked = other.isel({dim: np.maximum(found, 0)}).drop_vars(dim)
    if (found >= 0).all():
        return picked
    return picked.where(xr.DataArray(found >= 0, dims=dim)).assign_attrs(other.attrs)


def _same_pairs(data: xr.Dataset, other: xr.DataArray, argument: str) -> xr.DataArray:
    theirs = other.to_dataset(name=VALUE)
    if not labelling.has_pairs(data) or not labelling.has_pairs(theirs):
        return other
    wanted, held = _pairs(data), _pairs(theirs)
    if wanted == held:
        return other if "pair" in data.dims or "pair" not in other.dims else other.isel(pair=0)
    positions = {sites: i for i, sites in enumerate(held)}
    if "pair" in other.dims and set(wanted) <= set(held):
        found = [positions[sites] for sites in wanted]
        return other.isel(pair=found if "pair" in data.dims else found[0])
    if "pair" in other.dims and "pair" not in data.dims and len(wanted) == 1:
        return pair(other, *wanted[0])
    expected = f"{argument}= to hold the result's pairs, {listing(wanted)}"
    raise refusal(expected, listing(held), "Pass it before selecting any pair from it.")


def _pairs(data: xr.Dataset) -> list[tuple[Any, Any]]:
    sides = []
    for side in "ab":
        columns = [
            np.ravel(data[name].values).tolist() for name in labelling.site_names(data, side)
        ]
        sides.append(columns[0] if len(columns) == 1 else list(zip(*columns, strict=True)))
    return list(zip(*sides, strict=False))


def _require_same_bins(data: xr.Dataset, other: Any, argument: str) -> None:
    ours, theirs = data.attrs.get("bin_size"), other.attrs.get("bin_size")
    if ours and theirs and not np.isclose(ours, theirs):
        fix = "Compute both with the same bin_size."
        raise refusal(f"{argument}= in the result's bins of {ours:g} s", f"{theirs:g} s", fix)


def _require_same_units(value: xr.DataArray, other: xr.DataArray, argument: str) -> None:
    ours, theirs = value.attrs.get("units"), other.attrs.get("units")
    if ours and theirs and ours != theirs:
        fix = "Compute both with the same options."
        raise refusal(f"{argument}= in the result's units, {ours!r}", repr(theirs), fix)
