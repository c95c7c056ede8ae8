"""Where the cortex responds: the map of signal to noise, and the pixels above a threshold."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import serial
from xsync.imaging.blockwise import as_dask, as_given, in_tiles, mapped, mean_of_recorded
from xsync.imaging.images import Images
from xsync.model.errors import listing, number, refusal, whole
from xsync.model.groups import Groups, Names, make_groups
from xsync.model.recording import Data, as_recording
from xsync.model.results import labelled, scalar_coordinates
from xsync.model.sites import TRIALS_USED, site_coordinates
from xsync.progress import with_progress


@with_progress
def snr_map(
    data: Data,
    *,
    epoch: tuple[float, float],
    baseline: tuple[float, float],
    signed: bool = False,
    by: Names = None,
    var: str | None = None,
) -> xr.DataArray:
    """Map of each pixel's response relative to the noise of its baseline.

    With x the mean over trials, it is ``|mean x(epoch) - mean x(baseline)| / SD``. The SD is that
    of x over the baseline's samples, with n - 1 (Gilad et al. 2012, eq. 1).

    Parameters
    ----------
    data
        A recording, usually ΔF/F less the blank.
    epoch, baseline
        (start, stop) in seconds, the stop excluded: of the response, and of the noise.
    signed
        Keep the sign, so that a fall below the baseline is negative.
    by
        Trial coordinate(s). Gives a separate map for each value.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A DataArray over the sites, in standard deviations; NaN where the baseline is constant.

    Examples
    --------
    >>> stack = xsync.simulate.vsdi(evoked=0.02, rng=0)
    >>> snr = stack.sync.snr_map(epoch=(0.35, 0.42), baseline=(0, 0.2))
    >>> bool(((snr > 5) == (stack.patch > 0)).all())
    True
    """
    import dask.array as da

    recording = as_recording(data, var)
    array, groups = recording.array, make_groups(recording.array, by)
    noise, signal = (
        recording.time.span("baseline", baseline, 2),
        recording.time.span("epoch", epoch),
    )
    values = as_dask(array.data, [0, 1])
    tiles = in_tiles(da.concatenate([values[:, noise], values[:, signal]], axis=1))
    kernel = partial(_snr, groups, noise.stop - noise.start, bool(signed), recording.precision)
    chunks = ((len(groups.members),), (1,), *tiles.chunks[2:])
    maps = mapped("snr", kernel, recording.precision, tiles, chunks=chunks)[:, 0]
    attrs = {
        "long_name": "signal to noise",
        "units": "1",
        "epoch": [float(end) for end in epoch],
        "baseline": [float(end) for end in baseline],
        "signed": bool(signed),
        **groups.attributes(),
    }
    return labelled(
        as_given(maps.reshape(*groups.shape, *recording.site_shape), array.data),
        (*groups.labels, *recording.site_dims),
        {**scalar_coordinates(array), **site_coordinates(recording), **groups.coordinates()},
        "snr",
        attrs,
    )


@serial()
def _snr(groups: Groups, n_noise: int, signed: bool, dtype: Any, tile: Array) -> Array:
    maps = []
    for trials in groups.members:
        mean = mean_of_recorded(tile[trials.index], 0)
        # Starting from a difference makes a constant baseline exactly zero.
        mean -= np.fmax.reduce(mean[:, :n_noise], axis=1, keepdims=True)
        mean -= mean_of_recorded(mean[:, :n_noise], 1, least=2)
        noise, count = mean[:, :n_noise], (~np.isnan(mean[:, :n_noise])).sum(axis=1)
        spread = np.sqrt(mean_of_recorded(noise**2, 1) * count / (count - 1))
        maps.append(mean_of_recorded(mean[:, n_noise:], 1) / np.where(spread > 0, spread, np.nan))
    return np.asarray(np.concatenate(maps) if signed else np.abs(np.concatenate(maps)), dtype)


@with_progress
def threshold_roi(
    result: Data,
    threshold: float,
    *,
    mask: Any = None,
    min_pixels: int = 1,
    near: tuple[float, float] | None = None,
    var: str | None = None,
) -> xr.DataArray:
    """Select the pixels of a map that exceed a threshold, as a region for ``seed`` or ``regions``.

    Pixels that share an edge form a patch. A NaN pixel is never selected.

    Parameters
    ----------
    result
        A map over ``y`` and ``x``, such as ``snr_map``. Any other dimension is kept.
    threshold
        In the map's units. Gilad et al. (2012) take an SNR of 5.
    mask
        A boolean map of where to look, such as one cortical area.
    min_pixels
        Leave out smaller patches.
    near
        (y, x) in the units of the labels. Keep only the patch that comes closest to it.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A boolean DataArray with the map's dimensions.

    Examples
    --------
    >>> snr = xr.DataArray([[6, 7, 0, 9], [6, 0, 0, 0]], dims=("y", "x"))
    >>> snr.sync.threshold_roi(5, min_pixels=2).values.astype(int)
    array([[1, 1, 0, 0],
           [1, 0, 0, 0]])
    """
    images = Images.of(result, var, mask)
    threshold, least = number("threshold", threshold), whole("min_pixels", min_pixels)
    offsets = None if near is None else _offsets(images, near)
    values = images.apply("threshold-roi", partial(_above, threshold, least, offsets), bool)
    attrs = {"threshold": threshold, "min_pixels": least, "near": near}
    return as_region(images, values, attrs)


def as_region(images: Images, values: Any, attrs: dict[str, Any]) -> xr.DataArray:
    """Label a boolean for each pixel of some images."""
    attrs = {"long_name": "region of interest", "units": "1", **attrs}
    # A region is laid over other data. The condition that its map came from would displace that
    # data's own, or mislabel it.
    labels = {name: label for name, label in images.labels().items() if label.ndim}
    labels.pop(TRIALS_USED, None)
    return labelled(values, images.array.dims, labels, "roi", attrs)


def _offsets(images: Images, near: Any) -> list[Array]:
    if np.shape(near) != (2,):
        raise refusal("near to be two numbers", repr(near), "Write near=(y, x).")
    offsets = []
    for axis, place in zip(images.axes(), near, strict=True):
        step = np.ptp(axis) / max(1, len(axis) - 1)
        if not axis.min() - step <= number("near", place) <= axis.max() + step:
            expected = f"near inside the image, from {listing([axis.min()])} to {axis.max():g}"
            raise refusal(expected, repr(near), "Give (y, x) in the units of the labels.")
        offsets.append(axis - float(place))
    return offsets


def _above(
    threshold: float, least: int, offsets: list[Array] | None, images: Array, inside: Array
) -> Array:
    from scipy.ndimage import label

    chosen = np.asarray((images > threshold) & inside)
    for at in np.ndindex(images.shape[:-2]) if least > 1 or offsets else ():
        patches = label(chosen[at])[0]
        chosen[at] &= np.bincount(patches.ravel())[patches] >= least
        if offsets and chosen[at].any():
            distance = np.where(chosen[at], np.hypot(offsets[0][:, None], offsets[1]), np.inf)
            chosen[at] = patches == patches.flat[distance.argmin()]
    return chosen
