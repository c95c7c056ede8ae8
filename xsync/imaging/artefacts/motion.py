"""Rigid motion correction."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget, serial
from xsync.engine.memory.passes import read_apart
from xsync.engine.memory.tiles import apart, is_lazy, rechunk
from xsync.imaging.artefacts.registration import Template, moved_back, typical_image
from xsync.imaging.blockwise import Same, as_dask, as_given, chunks_with_whole, mapped, replaced
from xsync.imaging.dff import require_resting_level
from xsync.imaging.images import Images
from xsync.model.errors import listing, positive, refusal, warn_assumption
from xsync.model.recording import pick_variable
from xsync.model.sites import labelled_image, require_same_sites
from xsync.progress import with_progress

_TEMPLATE_FRAMES = 50
_LEAST_SIDE = 16
_DOUBTFUL_SHARE = 0.1


@with_progress
def correct_motion(
    data: Same, reference: Any = None, *, max_shift: float | None = None, var: str | None = None
) -> Same:
    """Move each frame back onto a reference image, by a shift along y and x.

    Phase correlation under a Hann window finds the shift in whole pixels. A fit of the reference's
    slopes refines it to 1/20 pixel, whatever the frame's brightness, and cubic convolution moves
    the frame. Rotation and warping are not corrected. A shift by part of a pixel smooths that
    frame's noise a little. A frame that has not moved is unchanged.

    Call it on camera counts, before ``dff``: vessels and edges are what it follows. It blends a
    saturated pixel with its neighbours, so set those to NaN first, as in ``data.where(data <
    4095)``. NaN pixels, and those marked ``bad``, move with the frame as NaN and spoil no other.

    Parameters
    ----------
    data
        A movie over ``y`` and ``x``, with or without trials.
    reference
        An image on the same pixels. By default the first 50 frames of the first trial are aligned
        and averaged, at their median position. All trials share the reference.
    max_shift
        The largest shift along either axis, in pixels; by default a quarter of the image.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    The movie in floats, with NaN at the borders that a frame does not cover. The coordinates
    ``shift_y`` and ``shift_x`` say how far each frame's content had moved towards later rows and
    columns, in pixels whatever the labels. They are NaN for a frame that does not resemble the
    reference, such as a dark one, which is left where it is.

    Examples
    --------
    >>> tissue = np.random.default_rng(0).uniform(900, 1100, (32, 32))
    >>> frames = np.stack([tissue, tissue, np.roll(tissue, (3, -2), (0, 1))])
    >>> movie = xsync.from_array(frames, ("time", "y", "x"), sampling_rate=10)
    >>> still = movie.sync.correct_motion()
    >>> still.shift_y.values, still.shift_x.values
    (array([0., 0., 3.]), array([ 0.,  0., -2.]))
    """
    import dask.array as da

    images = Images.of(data, var, None)
    array: xr.DataArray = _checked(images)
    sides: Array = np.array(array.shape[-2:])
    limits = sides / 4 if max_shift is None else positive("max_shift", max_shift, "pixels")
    limits = np.minimum(limits, (sides - 1) // 2)
    whole, budget = [array.ndim - 2, array.ndim - 1], Budget.current(lazy=is_lazy(array.data))
    frames: Any = as_dask(array.data, whole)
    if reference is None:
        first = frames[(*[0] * (array.ndim - 3), slice(_TEMPLATE_FRAMES))].rechunk(-1)
        task = partial(_typical, images.inside, limits)
        image = mapped("motion-reference", task, float, first, chunks=(1, *sides))[0]
    else:
        image = (
            da.asarray(_reference(pick_variable(data, var), reference).data)
            .astype(float)
            .rechunk(-1)
        )
    if not is_lazy(array.data):
        image = da.from_array(image.compute(scheduler="threads"), -1)
    elif budget.outgrown_by(frames.nbytes):
        # The frames behind the reference would otherwise wait in memory until it is known.
        image = read_apart(image)
    frames = rechunk(frames, chunks_with_whole(frames, whole, budget), budget)
    chunks = (*frames.chunks[:-2], (1,), (2,))
    task = partial(_shifts, images.inside, limits)
    shifts = as_given(mapped("find-motion", task, float, frames, image, chunks=chunks), array.data)
    if not is_lazy(shifts):
        _warn_of_failures(shifts.reshape(-1, 2), limits)
    task, known = partial(_moved, images.inside), shifts
    if not is_lazy(shifts):
        known = da.from_array(shifts, chunks)
    values = as_given(mapped("correct-motion", task, images.precision, frames, known), array.data)
    attrs = {"units": "pixels"}
    found = {
        f"shift_{dim}": (array.dims[:-2], apart(shifts[..., 0, axis]), attrs)
        for axis, dim in enumerate("yx")
    }
    return replaced(data, array, values, {}).assign_coords(found)


def _checked(images: Images) -> xr.DataArray:
    array = images.array
    if set(array.dims) - {"trial"} != {"time", "y", "x"}:
        fix = "Correct each plane or colour by itself."
        raise refusal("a movie over time, y, x and perhaps trial", listing(array.dims), fix)
    if min(array.shape[-2:]) < _LEAST_SIDE:
        expected = f"frames of at least {_LEAST_SIDE} pixels a side"
        raise refusal(expected, str(array.shape[-2:]), "Correct before cropping or binning.")
    require_resting_level(array, "correct_motion")
    return array.transpose(..., "time", "y", "x")


def _reference(array: xr.DataArray, reference: Any) -> xr.DataArray:
    """Return the reference over (y, x), refusing one on other pixels."""
    sizes = {dim: size for dim, size in array.sizes.items() if dim in ("y", "x")}
    fix = "Make it from the same pixels, as in frames.isel(trial=0, time=slice(50)).mean('time')."
    if isinstance(reference, xr.Dataset) and array.name in reference:
        reference = reference[array.name]
    if not isinstance(reference, xr.Dataset):
        reference = labelled_image(reference, sizes, "reference=")
    if not isinstance(reference, xr.DataArray):
        received = f"{type(reference).__name__} of shape {getattr(reference, 'shape', ())}"
        raise refusal(f"a reference image of sizes {sizes}", received, fix)
    image: xr.DataArray = reference.squeeze(drop=True)
    if dict(image.sizes) != sizes or image.dtype.kind not in "biuf":
        received = f"{dict(image.sizes)} of {image.dtype}"
        raise refusal(f"a reference image of sizes {sizes}", received, fix)
    require_same_sites(array, image, "reference", fix)
    return image.transpose("y", "x")


def _usable(frame: Array, inside: Array) -> Array:
    """Return a frame in floats, with NaN for bad pixels."""
    frame = np.where(inside, frame.astype(np.result_type(frame.dtype, np.float32)), np.nan)
    has_gaps(frame)
    return frame


@serial()
def _typical(inside: Array, limits: Array, frames: Array) -> Array:
    return typical_image(_usable(frames, inside), limits)[None]


@serial()
def _shifts(inside: Array, limits: Array, frames: Array, reference: Array) -> Array:
    if (template := Template.of(_usable(reference, inside), limits)) is None:
        fix = "Give reference= an image that shows vessels or edges; by default the first frames."
        raise refusal("anatomy in the reference", "an image that is flat, noise or NaN", fix)
    shifts = np.empty((*frames.shape[:-2], 1, 2))
    for at in np.ndindex(frames.shape[:-2]):
        shifts[at] = template.shift_of(_usable(frames[at], inside))
    return shifts


@serial()
def _moved(inside: Array, frames: Array, shifts: Array) -> Array:
    result = np.empty(frames.shape, np.result_type(frames.dtype, np.float32))
    for at in np.ndindex(frames.shape[:-2]):
        frame, shift = _usable(frames[at], inside), np.nan_to_num(shifts[at][0])
        result[at] = moved_back(frame, shift) if shift.any() else frame
    return result


def _warn_of_failures(shifts: Array, limits: Array) -> None:
    failed = int((~(np.abs(shifts) < limits).all(axis=1)).sum())
    if failed > _DOUBTFUL_SHARE * len(shifts):
        warn_assumption(
            f"{failed} of {len(shifts)} frames do not resemble the reference or have moved by "
            "max_shift, and so are not aligned. Look at shift_y and shift_x, and give a larger "
            "max_shift or another reference."
        )
