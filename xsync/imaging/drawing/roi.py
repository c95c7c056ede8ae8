"""A region as a mask on a recording's own pixels."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.imaging.drawing.grids import camera_pixels, carried, spacing, unit_of
from xsync.imaging.drawing.region_files import imagej_mask, is_imagej, mask_image
from xsync.imaging.drawing.shapes import enclosed, on_outline
from xsync.model.errors import listing, number, positive, refusal, warn
from xsync.model.recording import Data
from xsync.model.results import labelled
from xsync.model.sites import labelled_image
from xsync.progress import with_progress

_FROM_THE_WHOLE = (
    "Call roi on the movie as it was read, give the mask any new labels that you gave the movie, "
    "and carry it over with data.sync.roi(mask=mask)."
)


@with_progress
def roi(
    data: Data,
    *,
    center: Mapping[str, float] | None = None,
    radius: float | None = None,
    polygon: Mapping[str, Any] | None = None,
    file: str | PathLike[str] | None = None,
    mask: Any = None,
) -> xr.DataArray:
    """Make a region for ``seed=``, ``regions=`` or ``mask=`` from a shape, a file or another mask.

    Shapes are in the units of the ``y`` and ``x`` labels, so they stay in place through cropping
    and binning. A pixel belongs to a shape if its centre is inside or on the outline.

    Parameters
    ----------
    data
        A movie or a map over ``y`` and ``x``. Shapes also select channels with such coordinates.
    center, radius
        A disc: ``center={"y": 60, "x": 50}, radius=5``.
    polygon
        Its corners in order: ``{"y": [...], "x": [...]}``.
    file
        An ImageJ ``.roi``; a ``.zip`` of them, for their union, or ``"RoiSet.zip/V1.roi"`` for
        one; or a mask image, whose pixels that are not zero are inside. A file is in the pixels
        of the movie as it was read, and follows its cropping, binning and ``pixel_size``. An
        image of exactly the data's size is laid over it pixel for pixel.
        ImageJ's rectangles, ovals, polygons, freehand outlines and composites are read; its lines,
        points and splines are refused. So is an image with several values besides zero.
    mask
        A boolean DataArray on another grid in the same units, such as one made before
        ``coarsen`` or a crop. A new pixel is inside if the mask covers at least half of it. A NumPy
        mask has no labels; like every function, this takes it in the order of the data's axes.

    Returns
    -------
    A boolean DataArray with the data's ``y`` and ``x``. No sample is read. A region keeps no scalar
    coordinates, so ``stack.where(roi)`` leaves the stack's ``condition`` alone. Pick one of several
    with ``rois.sel(condition=..., drop=True)``.

    Examples
    --------
    >>> image = xr.DataArray(np.ones((4, 6)), coords={"y": range(4), "x": range(6)})
    >>> disc = image.sync.roi(center={"y": 1, "x": 1}, radius=1)
    >>> disc.values.astype(int)
    array([[0, 1, 0, 0, 0, 0],
           [1, 1, 1, 0, 0, 0],
           [0, 1, 0, 0, 0, 0],
           [0, 0, 0, 0, 0, 0]])
    >>> image.coarsen(y=2, x=2).mean().sync.roi(mask=disc).values.astype(int)
    array([[1, 0, 0],
           [0, 0, 0]])
    """
    ways = {"center": center, "polygon": polygon, "file": file, "mask": mask}
    given = [name for name, value in ways.items() if value is not None]
    if len(given) != 1 or (radius is None) != (center is None):
        received = listing(given + ["radius"] * (radius is not None))
        fix = "Combine several regions with |, & and ~."
        raise refusal("one of center= with radius=, polygon=, file= and mask=", received, fix)
    y, x = (_axis(data, dim) for dim in "yx")
    dims = _site_dims(data, y, x)
    if center is not None:
        inside = _disc(y, x, center, positive("radius", radius))
    elif polygon is not None:
        inside = _polygon(y, x, polygon)
    elif set(dims) != {"y", "x"}:
        fix = "Choose channels with center= or polygon=."
        raise refusal(f"images for {given[0]}=", f"sites along {listing(dims)}", fix)
    elif file is not None:
        inside = xr.Variable(("y", "x"), _from_file(data, Path(file).expanduser()))
    else:
        inside = _from_mask(data, dims, mask)
    if not inside.values.any():
        spans = ", ".join(
            f"{axis.name} from {float(axis.min()):g} to {float(axis.max()):g}" for axis in (y, x)
        )
        fix = f"The data has {spans}, in {unit_of(y)}."
        raise refusal("a region with at least one site", f"none in {given[0]}=", fix)
    labels = {name: data[name].variable for name in (*dims, "y", "x") if name in data.coords}
    attrs = {"long_name": "region of interest", "units": "1"}
    return labelled(inside.transpose(*dims).values, tuple(dims), labels, "roi", attrs)


def _axis(data: Data, dim: str) -> xr.DataArray:
    if not isinstance(data, xr.Dataset | xr.DataArray):
        fix = "Label the array first with xsync.from_array."
        raise refusal("an xarray Dataset or DataArray", type(data).__name__, fix)
    if dim not in data.dims and dim not in data.coords:
        fix = "Name them so, as in data.rename(row='y', column='x')."
        raise refusal("data with 'y' and 'x'", f"dimensions {listing(data.dims)}", fix)
    axis = data[dim]
    if axis.dtype.kind not in "iuf" or not np.isfinite(axis.values).any():
        fix = f"Drop them to work in pixels: data.drop_vars({dim!r})."
        raise refusal(f"numbers as {dim} labels", listing(np.ravel(axis.values)), fix)
    return axis


def _site_dims(data: Data, y: xr.DataArray, x: xr.DataArray) -> list[Any]:
    """Return the dimensions of the mask in the order that the samples have them."""
    dims = dict.fromkeys((*y.dims, *x.dims))
    arrays = list(data.data_vars.values()) if isinstance(data, xr.Dataset) else [data]
    arrays = [array for array in arrays if set(dims) <= set(array.dims)]
    order = max((array.dims for array in arrays), key=len, default=tuple(dims))
    return [dim for dim in order if dim in dims]


def _y_and_x(name: str, value: Any, example: str) -> tuple[Any, Any]:
    if not isinstance(value, Mapping) or set(value) != {"y", "x"}:
        fix = f"Name the axes, so that they cannot be swapped: {name}={example}."
        raise refusal(f"{name} with the keys 'y' and 'x'", repr(value), fix)
    return value["y"], value["x"]


def _places(y: xr.DataArray, x: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, float]:
    """Return each site's y and x, and by how much rounding may have moved them."""
    precision = max(np.finfo(a.dtype if a.dtype.kind == "f" else float).eps for a in (y, x))
    y, x = xr.broadcast(
        *(xr.DataArray(axis.values.astype(float), dims=axis.dims) for axis in (y, x))
    )
    return y, x, float(max(2 * precision, 1e-9) * np.nanmax(np.hypot(y.values, x.values)))


def _disc(y: xr.DataArray, x: xr.DataArray, center: Any, radius: float) -> xr.Variable:
    y0, x0 = (number("center", at) for at in _y_and_x("center", center, "{'y': 60, 'x': 50}"))
    y, x, slack = _places(y, x)
    return xr.Variable(y.dims, np.hypot(y.values - y0, x.values - x0) <= radius + slack)


def _polygon(y: xr.DataArray, x: xr.DataArray, polygon: Any) -> xr.Variable:
    sides = _y_and_x("polygon", polygon, "{'y': [0, 0, 9], 'x': [0, 9, 0]}")
    shapes = [np.shape(side) for side in sides]
    if shapes[0] != shapes[1] or len(shapes[0]) != 1 or shapes[0][0] < 3:
        expected = "equally many y and x in polygon, at least 3"
        raise refusal(expected, f"shapes {listing(shapes)}", "List each corner once, in order.")
    corners = np.array([[number("each corner", at) for at in side] for side in sides]).T
    y, x, slack = _places(y, x)
    places = y.values, x.values, corners
    return xr.Variable(y.dims, enclosed(*places) | on_outline(*places, slack))


def _from_file(data: Data, path: Path) -> Array:
    image = None if is_imagej(path) else mask_image(path)
    shape = data.sizes["y"], data.sizes["x"]
    found = [camera_pixels(data, dim) for dim in "yx"]
    pixels = [axis for axis in found if axis is not None]
    if image is not None and image.shape == shape:
        # The labels still tell if the whole frame was flipped.
        whole = len(pixels) == 2 and all(set(axis) == set(range(len(axis))) for axis in pixels)
        return image[np.ix_(*(axis.astype(int) for axis in pixels))] if whole else image
    if len(pixels) < 2:
        expected = f"y and x labels that tell the camera's pixels, in which {path.name!r} is drawn"
        raise refusal(expected, f"y = {listing(data['y'].values, 4)}", _FROM_THE_WHOLE)
    if image is None:
        frame = [np.arange(np.ceil(axis.max() + spacing(axis)) + 1) for axis in pixels]
        return carried(imagej_mask(path, *frame), frame, pixels)
    _require_cover(path, image, pixels)
    return carried(image, [np.arange(size) for size in image.shape], pixels)


def _require_cover(path: Path, image: Array, pixels: list[Array]) -> None:
    """Refuse an image that ends before the data does, and doubt one that goes on on both sides."""
    bins = np.array([spacing(axis) or 1 for axis in pixels])
    first, last = (np.array([end(axis) for axis in pixels]) for end in (np.min, np.max))
    spare = np.array(image.shape) - 1 - last
    if (spare < 0).any():
        expected = f"a mask image that reaches row {last[0]:g} and column {last[1]:g}"
        fix = "Draw it on the frames as they were read, or on exactly these pixels."
        raise refusal(expected, f"shape {image.shape} in {path.name!r}", fix)
    if (first < bins / 2).all() and (spare >= 1.5 * bins - 0.5).all():
        warn(
            f"{path.name!r} has {image.shape} pixels, and the data is taken for a crop of its top "
            "left corner. If it was drawn at another resolution, resize it first. If the data is "
            "such a crop, call roi on the whole movie, and then data.sync.roi(mask=mask)."
        )


def _from_mask(data: Data, dims: list[Any], mask: Any) -> xr.Variable:
    sizes = {dim: data.sizes[dim] for dim in dims}
    mask = labelled_image(mask, sizes, "mask=")
    if not isinstance(mask, xr.DataArray):
        expected = f"a labelled mask, or a plain one of sizes {sizes}"
        raise refusal(expected, f"shape {np.shape(mask)}", _FROM_THE_WHOLE)
    if mask.dtype != bool or set(mask.dims) != {"y", "x"}:
        fix = "Select one map, and make it boolean, as in mask > 0."
        received = f"{mask.dtype} over {listing(mask.dims)}"
        raise refusal("a boolean mask over 'y' and 'x'", received, fix)
    if not all(dim in each.coords for each in (data, mask) for dim in "yx"):
        if dict(mask.sizes) == sizes:
            return mask.variable.compute()
        fix = "Label both before cropping or binning, as xsync.from_array does."
        raise refusal("y and x labels on the data and the mask", "a bare dimension", fix)
    for dim in "yx":
        if (theirs := unit_of(mask[dim])) != (ours := unit_of(data[dim])):
            fix = "Give the mask the labels and units attribute of the movie that it was drawn on."
            raise refusal(f"a mask with {dim} in {ours}", f"one in {theirs}", fix)
    old, new = ([_axis(each, dim).values.astype(float) for dim in "yx"] for each in (mask, data))
    return xr.Variable(("y", "x"), carried(mask.transpose("y", "x").values, old, new))
