"""Arrays of images: which dimensions are the image's, and functions of whole images."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget
from xsync.engine.memory.tiles import is_lazy, rechunk
from xsync.imaging.blockwise import as_dask, as_given, chunks_with_whole, mapped
from xsync.model.bad_sites import BAD, bad_sites
from xsync.model.errors import listing, refusal
from xsync.model.recording import Data, Recording, pick_variable, with_labels_loaded
from xsync.model.sites import labelled_image, site_mask
from xsync.model.time import TimeAxis


@dataclass(frozen=True)
class Images:
    """One variable, ordered (..., y, x), and the pixels that count: masked in, and not bad."""

    array: xr.DataArray
    inside: Array

    @classmethod
    def of(cls, data: Data, var: str | None, mask: Any) -> "Images":
        """Check a stack or a map, and a mask of its pixels."""
        array = _image_variable(data, var)
        dims = _image_dims(array)
        if len(dims) != 2:
            fix = "Name them so, as in data.rename(row='y', column='x'), or unstack the pixels."
            raise refusal("images over 'y' and 'x'", f"dimensions {listing(array.dims)}", fix)
        if array.dtype.kind not in "biuf" or not array.size:
            received = f"sizes {dict(array.sizes)} of {array.dtype}"
            raise refusal("some real numbers", received, "Check the selection and the type.")
        if mask is not None:
            mask = labelled_image(
                mask, {d: n for d, n in array.sizes.items() if d in dims}, "mask="
            )
        array = with_labels_loaded(array).transpose(..., *dims)
        labels = {
            name: coordinate.variable
            for name, coordinate in array.coords.items()
            if name in (*dims, BAD) and set(coordinate.dims) <= set(dims)
        }
        blank = np.broadcast_to(0, (1, 1, *array.shape[-2:]))
        frame = Recording(xr.DataArray(blank, labels, ("trial", "time", *dims)), TimeAxis(0, 1, 1))
        good = ~bad_sites(frame).reshape(frame.site_shape)
        return cls(array, good if mask is None else good & site_mask(frame, mask, "mask="))

    @property
    def precision(self) -> np.dtype[Any]:
        """The narrowest float that holds every value exactly."""
        return np.result_type(self.array.dtype, np.float32)

    def axes(self) -> tuple[Array, Array]:
        """Return the labels of y and x as numbers; a bare dimension counts from zero."""
        y, x = (self.array[dim] for dim in self.array.dims[-2:])
        for axis in (y, x):
            if axis.dtype.kind not in "iuf" or not np.isfinite(axis.values).all():
                fix = f"Drop them to work in pixels: data.drop_vars({axis.name!r})."
                raise refusal(f"numbers as {axis.name} labels", listing(axis.values), fix)
        return y.values.astype(float), x.values.astype(float)

    def labels(self) -> dict[str, xr.Variable]:
        """Return the coordinates."""
        return {str(name): c.variable for name, c in self.array.coords.items()}

    def apply(
        self,
        name: str,
        kernel: Callable[..., Array],
        dtype: Any,
        shape: tuple[int, int] | None = None,
    ) -> Any:
        """Run ``kernel(images, inside)`` on whole images; each gives a result of ``shape``."""
        import dask.array as da

        values = self.array.data
        whole, budget = [values.ndim - 2, values.ndim - 1], Budget.current(lazy=is_lazy(values))
        array = as_dask(values, whole)
        array = rechunk(array, chunks_with_whole(array, whole, budget), budget)
        chunks = (*array.chunks[:-2], *((size,) for size in shape or array.shape[-2:]))
        inside = da.from_array(self.inside, -1)
        return as_given(mapped(name, kernel, dtype, array, inside, chunks=chunks), values)


def _image_dims(array: xr.DataArray) -> list[Any]:
    if {"y", "x"} <= set(array.dims):
        return ["y", "x"]
    rest = [dim for dim in array.dims if dim not in ("trial", "time", "frequency")]
    # A group or a list of sites is no side of an image.
    groups = array.coords["n_trials"].dims if "n_trials" in array.coords else ()
    return [dim for dim in rest if dim not in (*groups, "pair", "channel", "unit", "pixel")]


def _image_variable(data: Data, var: str | None) -> xr.DataArray:
    if not isinstance(data, xr.Dataset) or var is not None or "time" in data.dims:
        return pick_variable(data, var)
    names = [n for n, v in data.items() if len(_image_dims(v)) == 2 and v.dtype.kind in "iuf"]
    if len(names) != 1:
        raise refusal("one variable of images", listing(names), "Name one with var=.")
    return data[names[0]]


def blurred(images: Array, inside: Array, sigma: tuple[float, float]) -> Array:
    """Average (..., y, x) under a Gaussian over the pixels that are inside and not NaN."""
    return blur_in_place(sigma, images.astype(float, order="C"), inside)


def blur_in_place(sigma: tuple[float, float], images: Array, inside: Array) -> Array:
    """Do what ``blurred`` does, overwriting contiguous floats."""
    from xsync.kernels.imaging.blur import blur

    weights = []
    for width, size in zip(sigma, inside.shape, strict=True):
        reach = min(int(4 * width + 0.5), size - 1)
        bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
        weights.append(bell / bell.sum())
    if not blur(images.reshape(-1, *inside.shape), np.array(inside, bool, order="C"), *weights):
        has_gaps(images[..., inside])  # Refuses infinite values.
    return images
