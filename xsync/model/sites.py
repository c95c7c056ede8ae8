"""From the labels and masks that users give to flat site numbers."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xsync.model.errors import listing, refusal, warn
from xsync.model.recording import Recording

Index: TypeAlias = NDArray[np.intp]
Sites: TypeAlias = xr.DataArray | NDArray[Any] | Sequence[Any]
# The coordinate of a result that counts the trials behind each pair or site.
TRIALS_USED = "n_trials_used"


def site_coordinates(recording: Recording) -> dict[str, xr.Variable]:
    """Return the coordinates that describe sites; a bare dimension counts from zero."""
    array, dims = recording.array, set(recording.site_dims)
    for dim in recording.site_dims:
        if isinstance(array.indexes.get(dim), pd.MultiIndex):
            array = array.reset_index(dim)
    found = {dim: array[dim].variable for dim in recording.site_dims}
    for name, coordinate in array.coords.items():
        # Selecting sites by a result leaves its counts on the recording, where they go stale.
        stale = str(name).startswith(TRIALS_USED)
        if coordinate.dims and dims.issuperset(coordinate.dims) and not stale:
            found[str(name)] = coordinate.variable
    return {name: variable.to_base_variable() for name, variable in found.items()}


def per_site(recording: Recording, variable: xr.Variable) -> NDArray[Any]:
    """Return a variable's value at each site, in flat order."""
    sizes = dict(zip(recording.site_dims, recording.site_shape, strict=True))
    spread = variable.set_dims(sizes)  # type: ignore[no-untyped-call]
    return np.ravel(spread.transpose(*sizes).values)


def label_index(recording: Recording, dim: str) -> "pd.Index[Any]":
    """Return the labels of a site dimension, which must be unique."""
    index = recording.array.get_index(dim)
    if not index.is_unique:
        received = f"{listing(index[index.duplicated()].unique())} more than once"
        fix = f"Relabel them with data.assign_coords({dim}=...)."
        raise refusal(f"unique {dim} labels", received, fix)
    return index


def locate(recording: Recording, labels: Iterable[Any], name: str) -> Index:
    """Return the flat number of each labelled site; a pixel's label is a tuple."""
    dims = recording.site_dims
    items = [plain_label(label) for label in labels]
    columns: list[Any] = [items]
    if len(dims) > 1:
        for item in items:
            if not isinstance(item, tuple) or len(item) != len(dims):
                fix = "Give each site as a tuple of its labels."
                raise refusal(f"sites as ({', '.join(dims)}) in {name}", repr(item), fix)
        columns = [[item[axis] for item in items] for axis in range(len(dims))]
    positions = []
    for dim, column in zip(dims, columns, strict=True):
        index = label_index(recording, dim)
        found = find_labels(index, column)
        if (found < 0).any():
            unknown = listing(dict.fromkeys(column[i] for i in np.flatnonzero(found < 0)))
            fix = f"Sites go by label, not position; {dim} has {listing(index)}."
            raise refusal(f"known {dim} labels in {name}", unknown, fix)
        positions.append(found)
    return np.asarray(np.ravel_multi_index(positions, recording.site_shape), dtype=np.intp)


def named(recording: Recording, sites: Index) -> str:
    """Name some sites in a message, as in ``channel 'Cz', 'Pz'``."""
    dims = recording.site_dims
    if not dims:
        return "the only site"
    places = zip(dims, np.unravel_index(sites, recording.site_shape), strict=True)
    labels = [recording.array.get_index(dim)[index] for dim, index in places]
    if len(dims) == 1:
        return f"{dims[0]} {listing(labels[0])}"
    return f"({', '.join(dims)}) = {listing(zip(*labels, strict=True))}"


def plain_label(label: Any) -> Any:
    """Turn a label given as an array or list into a hashable value."""
    if isinstance(label, xr.DataArray | np.ndarray):
        label = np.asarray(label).tolist()
    return tuple(plain_label(part) for part in label) if isinstance(label, list | tuple) else label


def find_labels(index: "pd.Index[Any]", labels: Sequence[Any]) -> Index:
    """Return positions in a unique index, or -1; float labels may differ by rounding."""
    table = {label: position for position, label in enumerate(index)}
    found = np.array([table.get(label, -1) for label in labels], dtype=np.intp)
    for i in np.flatnonzero(found < 0).tolist():
        parts = labels[i] if isinstance(labels[i], tuple) else (labels[i],)
        if len(parts) == index.nlevels and any(isinstance(part, float) for part in parts):
            levels = (index.get_level_values(n).to_numpy() for n in range(index.nlevels))
            close = np.all([_same(*both) for both in zip(levels, parts, strict=True)], axis=0)
            found[i] = np.argmax(close) if close.any() else -1
    return found


def _same(values: NDArray[Any], label: Any) -> Any:
    if values.dtype.kind == "f" and isinstance(label, float):
        return np.abs(values - label) <= 4 * np.spacing(np.abs(values))
    return values == label


def select(recording: Recording, sites: Any, name: str) -> Index:
    """Return the sorted flat numbers of the sites in a mask or a list of labels."""
    if isinstance(sites, Number | np.number | np.bool_) or getattr(sites, "ndim", 1) == 0:
        shown = listing([plain_label(sites)])
        fix = f"For that one site write seed=[{shown}]; random numbers are set with rng=."
        raise refusal(f"{name} to be a boolean mask or a list of labels", shown, fix)
    if "time" in getattr(sites, "dims", ()):
        fix = "Choose sites here; a trace cannot stand in for them."
        raise refusal(f"{name} to be a boolean mask or a list of labels", "a signal over time", fix)
    if not isinstance(sites, Iterable):
        fix = "For a range of sites make a mask, such as data.depth < 500."
        raise refusal(f"{name} to be a boolean mask or a list of labels", repr(sites), fix)
    if isinstance(sites, str) or _is_one_pixel(recording, sites):
        sites = [sites]
    if not hasattr(sites, "dtype"):
        sites = list(sites)
    if is_mask(sites):
        mask = sites if hasattr(sites, "dtype") else np.asarray(sites)
        found = np.flatnonzero(site_mask(recording, mask, name))
    else:
        found = _from_labels(recording, sites, name)
    if not found.size:
        raise refusal(f"at least one site in {name}", "an empty selection", "Widen it.")
    return found


def is_mask(sites: Any) -> bool:
    """Whether an array or a list holds booleans, and so no labels."""
    if hasattr(sites, "dtype"):
        return bool(sites.dtype == np.dtype(bool))
    return any(np.asarray(first).dtype == bool for first in itertools.islice(sites, 1))


def _is_one_pixel(recording: Recording, sites: Any) -> bool:
    several = len(recording.site_dims) > 1
    return several and isinstance(sites, tuple) and bool(sites) and np.ndim(sites[0]) == 0


def _from_labels(recording: Recording, sites: Any, name: str) -> Index:
    shaped = getattr(sites, "shape", None) == recording.site_shape and recording.n_sites > 2
    if shaped and (len(recording.site_dims) > 1 or np.isin(sites, (0, 1)).all()):
        fix = "Make it boolean, as in mask > 0."
        raise refusal(f"a boolean mask in {name}", f"dtype {sites.dtype}", fix)
    found = locate(recording, np.asarray(sites) if hasattr(sites, "dtype") else sites, name)
    unique = np.unique(found)
    if unique.size < found.size:
        fix = "List each site once; a mask must be boolean."
        raise refusal(f"distinct sites in {name}", "repeated labels", fix)
    return unique


def labelled_image(image: Any, sizes: Mapping[Any, int], name: str) -> Any:
    """Name the axes of a plain array in the data's order, if it has their shape.

    Most images are over (y, x), so on a square over (x, y) the user is told which is assumed.
    """
    if isinstance(image, xr.DataArray | xr.Dataset) or np.shape(image) != tuple(sizes.values()):
        return image
    square = list(sizes) == ["x", "y"] and sizes["x"] == sizes["y"]
    if square and not np.array_equal(image, np.transpose(image)):
        warn(
            f"The plain array in {name} is taken over (x, y), like the data. One that comes from "
            "an image file is over (y, x), and would be mirrored. Name its axes to be sure: "
            "xr.DataArray(mask, dims=('x', 'y'))."
        )
    return xr.DataArray(image, dims=list(sizes))


def require_same_sites(array: xr.DataArray, other: xr.DataArray, name: str, fix: str) -> None:
    """Refuse an array of the right sizes whose sites have other labels, or another order."""
    for dim in (set(array.indexes) & set(other.indexes)) - {"trial", "time"}:
        ours, theirs = array.indexes[dim], other.indexes[dim]
        if not ours.equals(theirs) and (find_labels(ours, list(theirs)) != range(len(ours))).any():
            expected = f"the {name} to have the {dim} labels {listing(ours)}"
            raise refusal(expected, listing(theirs), fix)


def site_mask(recording: Recording, mask: Any, name: str) -> NDArray[np.bool_]:
    """Return a boolean mask in the shape of the sites, refusing one that does not line up."""
    sizes = dict(zip(recording.site_dims, recording.site_shape, strict=True))
    fix = "Build the mask from the same sites, after any selection or binning."
    if set(sizes) == {"y", "x"}:
        fix = (
            "Carry a labelled mask to a cropped or binned grid with data.sync.roi(mask=mask). "
            "The same call on the movie that a plain array was drawn on gives it labels."
        )
    if not isinstance(mask, xr.DataArray):
        if np.shape(mask) != recording.site_shape:
            raise refusal(f"a mask of sizes {sizes} in {name}", f"shape {np.shape(mask)}", fix)
        mask = labelled_image(mask, sizes, name)
    if mask.dtype != bool:
        fix = "Make it boolean, as in mask > 0."
        raise refusal(f"a boolean mask in {name}", f"dtype {mask.dtype}", fix)
    if any(sizes.get(str(dim)) != size for dim, size in mask.sizes.items()):
        raise refusal(f"a mask of sizes {sizes} in {name}", str(dict(mask.sizes)), fix)
    for dim in set(mask.dims) & set(mask.indexes):
        ours = label_index(recording, str(dim))
        order = find_labels(ours, list(mask.indexes[dim]))
        if not np.array_equal(np.sort(order), np.arange(len(ours))):
            expected = f"the mask in {name} to have the {dim} labels {listing(ours)}"
            raise refusal(expected, listing(mask.indexes[dim]), fix)
        mask = mask.isel({dim: np.argsort(order)})
    return per_site(recording, mask.variable).reshape(recording.site_shape)
