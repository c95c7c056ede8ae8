"""A rotated two-dimensional Gaussian fitted to an activated patch, and the region at its top."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import serial
from xsync.imaging.images import Images, blurred
from xsync.imaging.regions import as_region
from xsync.model.errors import number, refusal
from xsync.model.recording import Data
from xsync.model.results import labelled
from xsync.progress import with_progress

_NAMES = {
    "amplitude": "height above the offset",
    "offset": "level far from the patch",
    "centre_y": "centre along y",
    "centre_x": "centre along x",
    "sigma_major": "standard deviation along the long axis",
    "sigma_minor": "standard deviation along the short axis",
    "angle": "direction of the long axis, from +x towards +y",
    "r_squared": "fraction of variance explained",
    "at_bound": "the shape is beyond what the map can show",
}
_N_FREE = 7


@with_progress
def fit_patch(result: Data, *, mask: Any = None, var: str | None = None) -> xr.Dataset:
    """Find the centre, size and angle of a patch in a map, by fitting a Gaussian.

    The fit is of ``offset + amplitude exp(-u² / 2σ_major² - v² / 2σ_minor²)``, by least squares. u
    and v are the distances from the centre along and across the long axis. The highest peak is
    fitted, unless a wider patch elsewhere explains twice as much variance. Choose among several
    with ``mask``, and pass ``-result`` for a patch that darkens.

    Parameters
    ----------
    result
        A map over ``y`` and ``x``. Each value of any other dimension has its own fit.
    mask
        A boolean map of the pixels to fit. NaN pixels are left out as well.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset with ``amplitude`` and ``offset`` in the map's units; ``centre_y``, ``centre_x``,
    ``sigma_major`` and ``sigma_minor`` in those of the labels; ``angle`` from 0 to 180 degrees,
    from +x towards +y; ``r_squared``; and the model as ``fitted``, at the pixels that were used.
    All are NaN for a map that is flat, has under 8 pixels, or on which the fit does not converge.
    Noise alone may be fitted too, so look at ``r_squared``. Where ``at_bound`` is 1, not 0, the map
    does not decide the shape: the centre is off the map, ``sigma_major`` exceeds its longer side,
    or ``sigma_minor`` is under a third of a pixel.

    Examples
    --------
    >>> y, x = np.mgrid[:20, :30]
    >>> patch = xr.DataArray(np.exp(-((y - 8) ** 2) / 8 - (x - 17) ** 2 / 32), dims=("y", "x"))
    >>> fit = patch.sync.fit_patch()
    >>> [round(float(fit[name]), 3) for name in ("centre_x", "sigma_major", "sigma_minor")]
    [17.0, 4.0, 2.0]
    """
    images = Images.of(result, var, mask)
    array, (y, x), labels = images.array, images.axes(), images.labels()
    if min(len(np.unique(y)), len(np.unique(x))) < 3:
        raise refusal("at least 3 by 3 pixels", f"{len(y)} by {len(x)}", "Select more of the map.")
    shape = (1, len(_NAMES) + y.size * x.size)
    rows = images.apply("fit-patch", partial(_fit_each, y, x), float, shape)[..., 0, :]
    length = array[array.dims[-1]].attrs.get("units", "1")
    units = [*[array.attrs.get("units", "1")] * 2, *[length] * 4, "degree", "1", "1"]
    found = [
        labelled(
            rows[..., i], array.dims[:-2], labels, name, {"long_name": text, "units": units[i]}
        )
        for i, (name, text) in enumerate(_NAMES.items())
    ]
    attrs = {"long_name": "fitted Gaussian", "units": units[0]}
    model = rows[..., len(_NAMES) :].reshape(array.shape)
    found.append(labelled(model, array.dims, labels, "fitted", attrs))
    return xr.Dataset({variable.name: variable for variable in found})


@with_progress
def gaussian_roi(
    result: Data, top: float = 0.1, *, mask: Any = None, var: str | None = None
) -> xr.DataArray:
    """Select the pixels at the top of a fitted Gaussian, as a region for ``seed`` or ``regions``.

    These are the pixels where ``fitted - offset ≥ (1 - top) × amplitude``: an ellipse that reaches
    ``√(-2 ln(1 - top))`` standard deviations (Gilad et al. 2012), less masked and NaN pixels.

    Parameters
    ----------
    result
        A map, or the result of ``fit_patch``.
    top
        The fraction of the Gaussian's height.
    mask, var
        As for ``fit_patch``.

    Returns
    -------
    A boolean DataArray with the map's dimensions; all False where there is no fit.

    Examples
    --------
    >>> y, x = np.mgrid[:20, :30]
    >>> patch = xr.DataArray(np.exp(-((y - 8) ** 2) / 8 - (x - 17) ** 2 / 32), dims=("y", "x"))
    >>> np.argwhere(patch.sync.gaussian_roi().values).tolist()
    [[8, 16], [8, 17], [8, 18]]
    """
    if not 0 < number("top", top) < 1:
        raise refusal("top between 0 and 1", f"{top:g}", "Give a fraction, not a percentage.")
    needed = {"fitted", *_NAMES} - {"at_bound"}
    given = isinstance(result, xr.Dataset) and needed <= set(result.data_vars)
    fit: Any = result if given else fit_patch(result, mask=mask, var=var)
    images = Images.of(fit.fitted, None, mask if given else None)
    level = fit.offset.variable + (1 - top) * fit.amplitude.variable
    chosen = (images.array.variable >= level).data & images.inside
    return as_region(images, chosen, {"top": float(top)})


@serial()
def _fit_each(y: Array, x: Array, images: Array, inside: Array) -> Array:
    """Return (..., 1, the parameters and then the model's pixels)."""
    rows = np.full((*images.shape[:-2], 1, len(_NAMES) + inside.size), np.nan)
    for at in np.ndindex(images.shape[:-2]):
        image = np.where(inside, images[at].astype(float), np.nan)
        has_gaps(image)
        values = image[~np.isnan(image)]
        if len(values) > _N_FREE and np.ptp(values) > 0:
            rows[at] = _fit(y, x, image)
    return rows


def _fit(y: Array, x: Array, image: Array) -> Array | float:
    from scipy.optimize import least_squares

    # The optimiser's tolerances suit numbers near one, whatever the units.
    used, pitch = ~np.isnan(image), min(np.ptp(axis) / (len(axis) - 1) for axis in (y, x))
    level, scale = np.median(image[used]), np.ptp(image[used])
    image, origin = (image - level) / scale, np.array([y.mean(), x.mean()])
    grid = (np.stack(np.meshgrid(y, x, indexing="ij"), axis=-1) - origin) / pitch
    places, values = grid[used], image[used]
    fits: list[Any] = []
    for start in _starts(grid, image):
        # A start that already lies on a fitted patch would only lead to it again.
        if not any(_same_patch(start, fit.x) for fit in fits):
            fit = least_squares(
                lambda p: _model(p, places) - values, start, x_scale="jac", max_nfev=200
            )
            fits += [fit] if fit.success and fit.x[0] > 0 else []
    if not fits:
        return np.nan
    found = min(fits, key=lambda fit: fit.cost)
    highest, best = (values.var() - np.mean(fit.fun**2) for fit in (fits[0], found))
    if best < 2 * highest and _height_at(found.x, fits[0].x[2:4]) < 0.1:
        found = fits[0]
    height, offset, *_, a, b, c = found.x
    spreads, directions = np.linalg.svd([[a, b], [0, c]])[1:]
    if spreads[1] == 0:
        return np.nan
    model = np.full(image.shape, np.nan)
    model[used] = level + scale * _model(found.x, places)
    heights, centre = [height * scale, level + offset * scale], origin + found.x[2:4] * pitch
    angle = np.round(np.degrees(np.arctan2(*directions[1])), 9) % 180
    explained = 1 - np.mean(found.fun**2) / values.var()
    major, minor = pitch / spreads[::-1]
    outside = (np.abs(found.x[2:4]) > np.abs(grid).max(axis=(0, 1)) + 0.5).any()
    at_bound = outside or major > max(np.ptp(y), np.ptp(x)) or minor < pitch / 3
    return np.array([*heights, *centre, major, minor, angle, explained, at_bound, *model.flat])


def _model(parameters: Array, places: Array) -> Array:
    """Shape the patch by a Cholesky factor, which unlike an angle is defined for a round one."""
    height, offset, y, x, a, b, c = parameters
    dy, dx = places[:, 0] - y, places[:, 1] - x
    return np.asarray(offset + height * np.exp(-0.5 * ((a * dy + b * dx) ** 2 + (c * dx) ** 2)))


def _height_at(fitted: Array, place: Array) -> float:
    """Return the share of its full height that a patch has at a place."""
    return float(_model(np.array([1, 0, *fitted[2:]]), place[None])[0])


def _same_patch(start: Array, fitted: Array) -> bool:
    """Whether a start lies above half height of a fit, and has about its area."""
    ours, theirs = (abs(p[4] * p[6]) for p in (start, fitted))
    return bool(_height_at(fitted, start[2:4]) > 0.5 and theirs / 4 < ours < 4 * theirs)


def _starts(grid: Array, image: Array) -> Iterator[Array]:
    """Guess from the highest peak at each scale, since noise hides a faint patch at the finest."""
    blur = 1
    while blur == 1 or blur <= max(image.shape) / 8:
        yield _start(grid, image, blur)
        blur *= 2


def _start(grid: Array, image: Array, blur: int) -> Array:
    """Guess from the pixels around the highest peak that reach half of it."""
    from scipy.ndimage import label

    used = ~np.isnan(image)
    # A median would need whole neighbourhoods; clipping tames a lone hot pixel as well.
    ceiling = np.sort(image[used])[-3]
    smooth = blurred(np.minimum(image, ceiling), used, (blur, blur))
    peak, floor = np.nanargmax(smooth), np.nanpercentile(smooth, 20)
    height = smooth.flat[peak] - floor
    patches = label(smooth >= floor + height / 2, np.ones((3, 3)))[0]
    places = grid[patches == patches.flat[peak]]
    # An ellipse filled out to half the height has a variance of σ² ln 2 / 2.
    covariance = (np.cov(places.T, bias=True) + np.eye(2) / 12) * 2 / np.log(2)
    (a, b), (_, c) = np.linalg.cholesky(np.linalg.inv(covariance), upper=True)
    return np.array([height, floor, *places.mean(axis=0), a, b, c])
