"""Statistics of angles: their mean and spread, and the Rayleigh and Kuiper tests."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.conditions import Between, comparison, two_samples
from xsync.engine.contract import Array
from xsync.model.errors import refusal
from xsync.model.groups import Names
from xsync.model.recording import Data
from xsync.progress import with_progress
from xsync.spectral.circular.angles import Angles


def _moment(radians: Array) -> tuple[Array, Array]:
    """Return the mean of ``exp(i angle)``, and the number of angles that are not NaN."""
    count = np.count_nonzero(~np.isnan(radians), axis=0)
    return (np.nansum(np.cos(radians), 0) + 1j * np.nansum(np.sin(radians), 0)) / count, count


def _mean(period: float, radians: Array) -> list[Array]:
    mean, count = _moment(radians)
    # Angles that cancel have no direction, whatever the rounding says.
    direction = np.where(np.abs(mean) > 1e-12, np.angle(mean), np.nan)
    around = np.where(count > 1, radians - direction, np.nan)
    # 1 - R from the deviations stays accurate when they are tiny.
    shortfall = 2 * np.nansum(np.sin(around / 2) ** 2, axis=0) / count
    known = np.where((count > 1) & ~np.isnan(direction), period / (2 * math.pi), np.nan)
    spread = np.sqrt(-2 * np.log1p(-shortfall))
    error = np.sqrt(np.nansum(np.sin(around) ** 2, axis=0) / (count * (count - 1))) / np.abs(mean)
    length = np.where(count > 1, np.minimum(np.abs(mean), 1), np.nan)
    return [direction * period / (2 * math.pi), spread * known, error * known, length]


@with_progress
def circular_mean(
    data: Data,
    *,
    dim: Names = "trial",
    period: float | None = None,
    by: Names = None,
    var: str | None = None,
) -> xr.Dataset:
    """Mean direction and spread of angles, such as phases.

    The direction μ and the length R follow from ``R exp(i μ) = mean exp(i angle)``. NaN is left
    out. Angles that cancel have no direction and give NaN.

    Parameters
    ----------
    data
        Angles, such as those of ``phase_difference`` or ``phase``.
    dim
        The dimension(s) of the observations.
    period
        One whole turn, such as 180 for orientations in degrees. By default 360 if the ``units``
        attribute says degrees, and otherwise 2π; values beyond ±2π are then refused, because
        ``np.rad2deg`` keeps the label ``rad``. A ``preferred_orientation`` needs a period. Angles
        in memory that are labelled as degrees but span a range like radians give a warning.
    by
        Trial coordinate(s). Gives a separate result for each value.
    var
        The variable of a Dataset, if it has several.

    Returns
    -------
    A Dataset over the other dimensions, in the data's unit: ``angle``, μ, within half a period of
    zero; ``spread``, the circular standard deviation ``√(-2 ln R)``; ``standard_error`` of μ,
    ``√(Σ sin²(angle - μ) / (n (n - 1))) / R``, which holds for some 25 or more independent angles
    that are clearly not uniform; and ``resultant_length``, R.

    Examples
    --------
    >>> angles = xr.DataArray([350, 10, 30], dims="trial", attrs={"units": "degrees"})
    >>> mean = angles.sync.circular_mean()
    >>> round(float(mean.angle)), round(float(mean.spread))
    (10, 16)
    """
    angles = Angles.of(data, var, dim, period)
    same = {"units": angles.units, **angles.mirrored(signed=False)}
    variables = {
        "angle": {"long_name": "circular mean", **same, **angles.mirrored(signed=True)},
        "spread": {"long_name": "circular standard deviation", **same},
        "standard_error": {"long_name": "standard error of the circular mean", **same},
        "resultant_length": {"long_name": "mean resultant length", **same, "units": "1"},
    }
    return angles.reduce(partial(_mean, angles.period), variables, by)


def _test_variables(angles: Angles, statistic: str) -> dict[str, dict[str, Any]]:
    same = {"units": "1", **angles.mirrored(signed=False)}
    return {
        "statistic": {"long_name": statistic, **same},
        "p_value": {"long_name": "p-value of a point alone", **same},
    }


def _rayleigh(radians: Array) -> list[Array]:
    mean, count = _moment(radians)
    n = np.where(count > 1, count, np.nan)
    z = n * np.minimum(np.abs(mean), 1) ** 2
    return [z, np.exp(-4 * n * z / (np.sqrt((1 + 2 * n) ** 2 - 4 * n * z) + 1 + 2 * n))]


@with_progress
def rayleigh_test(
    data: Data,
    *,
    dim: Names = "trial",
    period: float | None = None,
    by: Names = None,
    var: str | None = None,
) -> xr.Dataset:
    """Rayleigh test of whether angles prefer one direction, whichever that is.

    The statistic is ``z = n R²``, and ``p = exp(√(1 + 4n + 4n² - 4nz) - 1 - 2n)``. The angles must
    be independent, as trials are and neighbouring times are not; the call warns where they visibly
    are not. The p-value is not corrected for testing many points; ``shuffle_test`` of ``plv`` is.

    Parameters
    ----------
    data, dim, period, by, var
        As for ``circular_mean``.

    Returns
    -------
    A Dataset of ``statistic`` and ``p_value``, over the other dimensions.

    References
    ----------
    Berens (2009), Journal of Statistical Software 31(10).

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=2, coherence=0.3, lag=0.005, rng=0)
    >>> test = lfp.sync.phase_difference(xsync.Fourier()).sync.rayleigh_test()
    >>> (test.p_value.sel(frequency=[30, 100]) < 0.001).values
    array([[ True, False]])
    """
    angles = Angles.of(data, var, dim, period)
    variables = _test_variables(angles, "Rayleigh's z")
    result = angles.reduce(_rayleigh, variables, by, {"adjust": "none"})
    angles.check_test(_rayleigh, by)
    return result


def _kuiper_tail(distance: Array, n: Array) -> Array:
    """Return the chance of a larger distance, by the limiting law with Stephens's correction."""
    scaled = distance * (np.sqrt(n) + 0.155 + 0.24 / np.sqrt(n))
    # Below 0.3 the chance is 1 to twelve digits, and the series converges slowly.
    squares = np.multiply.outer(np.arange(1, 21), np.maximum(scaled, 0.3)) ** 2
    return np.asarray(np.clip((2 * (4 * squares - 1) * np.exp(-2 * squares)).sum(axis=0), 0, 1))


def _kuiper_uniform(radians: Array) -> list[Array]:
    count = np.count_nonzero(~np.isnan(radians), axis=0)
    n = np.where(count > 1, count, np.nan)
    gaps = np.sort(radians, axis=0) / (2 * math.pi) - np.arange(len(radians))[:, None] / n
    distance = np.fmax.reduce(gaps) - np.fmin.reduce(gaps) + 1 / n
    return [distance, _kuiper_tail(distance, n)]


def _kuiper_between(is_first: Array, radians: Array) -> list[Array]:
    order = np.argsort(radians, axis=0)
    rising = np.take_along_axis(radians, order, axis=0)
    counts = [np.cumsum(side[order] & ~np.isnan(rising), axis=0) for side in (is_first, ~is_first)]
    n, m = (np.where(count[-1] > 1, count[-1], np.nan) for count in counts)
    # The two distributions are compared only after the last of equal angles.
    gaps = (counts[0] / n - counts[1] / m) * (np.diff(rising, axis=0, append=np.inf) != 0)
    distance = np.ptp(gaps, axis=0)
    return [distance, _kuiper_tail(distance, n * m / (n + m))]


@with_progress
def kuiper_test(
    data: Data,
    *,
    dim: Names = "trial",
    factor: str | None = None,
    between: Between | None = None,
    period: float | None = None,
    by: Names = None,
    var: str | None = None,
) -> xr.Dataset:
    """Kuiper's test of whether angles are uniform, or are distributed alike in two conditions.

    The statistic V adds the largest excess and the largest shortfall of one cumulative distribution
    against the other, so it does not depend on where zero is. Unlike the Rayleigh test it also
    finds opposite peaks. The angles must be independent. The p-value is not corrected for testing
    many points, and errs on the large side for two small samples.

    Parameters
    ----------
    data, dim, period, var
        As for ``circular_mean``.
    factor, between
        A coordinate along ``dim``, and the two of its values to compare. Without them, the angles
        are compared with the uniform distribution.
    by
        Trial coordinate(s). Gives a separate test of uniformity for each value.

    Returns
    -------
    A Dataset of ``statistic`` and ``p_value``, over the other dimensions.

    References
    ----------
    Stephens (1970), Journal of the Royal Statistical Society B 32, 115-122.

    Examples
    --------
    >>> opposite = xr.DataArray(np.linspace(0, 0.5, 40) + np.pi * (np.arange(40) % 2), dims="trial")
    >>> [float(test(opposite).p_value) < 0.01 for test in (xsync.kuiper_test, xsync.rayleigh_test)]
    [True, False]
    """
    angles = Angles.of(data, var, dim, period)
    variables, attrs = _test_variables(angles, "Kuiper's V"), {"adjust": "none"}
    if factor is None and between is None:
        result = angles.reduce(_kuiper_uniform, variables, by, attrs)
        angles.check_test(_kuiper_uniform, by)
        return result
    if factor is None or between is None or by is not None:
        fix = "Give both to compare two conditions, and select any other condition first."
        received = f"{factor=}, {between=}, {by=}"
        raise refusal("factor= and between= together, without by=", received, fix)
    array, core, is_first = two_samples(angles.array, factor, between, angles.core)
    both, kernel = replace(angles, array=array, core=core), partial(_kuiper_between, is_first)
    both.check_test(kernel, None, is_first)
    return both.reduce(kernel, variables, None, attrs | comparison(factor, between))
