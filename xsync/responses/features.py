"""The features of a time course: its peak, when that comes, its steepest rise, its power."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.points import Points
from xsync.model.errors import listing, refusal
from xsync.model.recording import Data
from xsync.model.time import TimeAxis, time_axis
from xsync.progress import with_progress
from xsync.responses.values import described, name_of, units_of, values_along
from xsync.spectral.single_site.power import power
from xsync.transforms.band import Band
from xsync.transforms.fourier import Fourier
from xsync.transforms.transform import Transform, fit


@with_progress
def time_to_peak(
    data: Data, *, epoch: tuple[float, float] | None = None, var: str | None = None
) -> xr.DataArray:
    """Time at which each time course reaches its largest value, in seconds.

    Of equal largest values the first counts. A time course that is constant, or has a NaN inside
    the epoch, gives NaN. For a response that goes down, pass ``-data``.

    Parameters
    ----------
    data
        Any array over ``time``: single trials, their mean, or a time-resolved measure.
    epoch
        (start, stop) in seconds, the stop excluded. By default, all of ``time``.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A DataArray over the other dimensions, counted from zero on the time axis.

    References
    ----------
    Gilad et al. (2012), PLoS ONE 7, e49391, figure 4C.

    Examples
    --------
    >>> course = xr.DataArray([0, 2, 5, 1], {"time": [0, 0.01, 0.02, 0.03]})
    >>> float(course.sync.time_to_peak())
    0.02
    """
    features = _peak_features(values_along(data, var, ["time"]), epoch)
    return features["time_to_peak"].assign_attrs(features.attrs)


@with_progress
def response_features(
    data: Data,
    transform: Transform | None = None,
    *,
    epoch: tuple[float, float] | None = None,
    bands: Mapping[str, Band] | None = None,
    var: str | None = None,
) -> xr.Dataset:
    """Peak, steepest slope, time to peak and band power of each trial's response.

    The peak is ``max x(t)``, and the steepest slope the largest rise between two samples,
    ``max (x(t + Δ) - x(t)) / Δ``. Noise raises both, so average over a region first. A trial with
    a NaN inside the epoch gives NaN. For a response that goes down, pass ``-data``.

    Parameters
    ----------
    data
        A recording over time, with or without trials and sites.
    transform
        How to get power. By default ``Fourier()``. One without a window sees the epoch's samples
        alone. One that resolves time runs over the whole trial, and is averaged over those of
        its times that lie in the epoch.
    epoch
        (start, stop) in seconds, the stop excluded. By default, the whole trial.
    bands
        ``{name: (low, high)}`` in hertz. Each gives a variable ``<name>_power``, as ``power`` does.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset of ``peak``, ``steepest_slope`` (per second), ``time_to_peak`` (seconds) and the
    powers, over ``trial`` and the sites. Trial coordinates are kept, for ``auc``.

    References
    ----------
    Gilad et al. (2012), PLoS ONE 7, e49391, figure 2F.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(evoked=20, rng=0)
    >>> features = lfp.sync.response_features(epoch=(0.2, 0.4), bands={"gamma": (25, 35)})
    >>> list(features), float(features.time_to_peak.median())
    (['peak', 'steepest_slope', 'time_to_peak', 'gamma_power'], 0.3)
    """
    array = values_along(data, var, ["time"])
    _check_bands(bands, transform)
    features = _peak_features(array, epoch)
    for name, band in (bands or {}).items():
        found = _band_power(array, Fourier() if transform is None else transform, band, epoch)
        attrs = {**found.attrs, "long_name": f"{name} power of {name_of(array)}"}
        values = found.variable.transpose(*features["peak"].dims)
        chunks = features["peak"].chunksizes
        features[f"{name}_power"] = (
            values.dims,
            (values.chunk(chunks) if chunks else values).data,
            attrs,
        )
    return features


def _check_bands(bands: object, transform: object) -> None:
    named = isinstance(bands, Mapping) and all(isinstance(k, str) and "/" not in k for k in bands)
    if not named and (bands is not None or transform is not None):
        expected = "bands to map names (text without '/') to the bands whose power is wanted"
        raise refusal(expected, repr(bands), "Write bands={'alpha': (7, 14)}.")


def _band_power(
    array: xr.DataArray, transform: Transform, band: Band, epoch: tuple[float, float] | None
) -> xr.DataArray:
    time = time_axis(array)
    samples = epoch_samples(time, epoch)
    if "time" not in fit(transform, time, np.dtype(float), band).dims:
        return power(array.isel(time=samples), transform, per_trial=True, band=band)
    course = power(array, transform, per_trial=True, band=band)
    times, slack = course["time"].values, 1e-3 / time.rate
    start, stop = as_period(time, samples) if epoch is None else epoch
    inside = np.flatnonzero((times >= start - slack) & (times < stop - slack))
    if not inside.size:
        expected = f"epoch to hold a window's centre ({listing(times)} s)"
        raise refusal(expected, f"({start:g}, {stop:g})", "Widen it, or shorten window or step.")
    mean = course.isel(time=slice(inside[0], inside[-1] + 1)).mean("time", skipna=False)
    return mean.assign_attrs(course.attrs, times_averaged=times[inside[[0, -1]]].tolist())


def epoch_samples(time: TimeAxis, epoch: tuple[float, float] | None, minimum: int = 1) -> slice:
    """Return the samples of an epoch, or all of them."""
    return slice(0, time.size) if epoch is None else time.span("epoch", epoch, minimum)


def as_period(time: TimeAxis, samples: slice) -> list[float]:
    """Return some samples as (start, stop) in seconds, for an attribute."""
    return [float(end) for end in time.at([samples.start, samples.stop])]


def _peak_features(array: xr.DataArray, epoch: tuple[float, float] | None) -> xr.Dataset:
    time = time_axis(array)
    samples = epoch_samples(time, epoch, minimum=2)
    points = Points.of(array.isel(time=samples), ["time"])
    times = time.at(np.arange(time.size))[samples]
    peak, slope, when = points.map(partial(_peaks, times, time.rate), [3], "peaks")
    name, units = name_of(array), units_of(array)
    variables = {
        "peak": ((), peak, described(f"peak of {name}", units)),
        "steepest_slope": ((), slope, described(f"steepest slope of {name}", f"{units}/s")),
        "time_to_peak": ((), when, described(f"time to peak of {name}", "s")),
    }
    return points.dataset(variables, {"epoch": as_period(time, samples)})


def _peaks(times: Array, rate: float, samples: Array) -> Array:
    peak = samples.max(axis=0)
    when = np.where(peak > samples.min(axis=0), times[samples.argmax(axis=0)], np.nan)
    return np.stack([peak, np.diff(samples, axis=0).max(axis=0) * rate, when])
