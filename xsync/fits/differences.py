"""How the preferences and receptive fields of two sites differ."""

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.resources import serial
from xsync.engine.tiles import apart
from xsync.fits.rows import as_dataset, one_variable
from xsync.fits.sides import Sides, above_zero
from xsync.model.errors import listing, refusal
from xsync.model.layout import Pairs
from xsync.model.recording import Data

_PERIODS = {"direction": 360, "orientation": 180}


def tuning_difference(result: Data, *, pairs: Pairs | None = None) -> xr.Dataset:
    """Take the difference between two sites' preferred stimuli, in degrees or octaves.

    Angles differ by the shorter way round, other preferences by ``|log₂(a/b)|`` (Kohn & Smith 2005,
    eq. 11).

    Parameters
    ----------
    result
        A result with variables named ``preferred_<stimulus>``, as the tuning functions return.
    pairs
        Only these pairs of labels, in this order. By default, each unordered pair once.

    Returns
    -------
    A Dataset over ``pair`` with a ``<stimulus>_difference`` for each: ``direction_difference`` (0
    to 180°), ``orientation_difference`` (0 to 90°), and the others in octaves. The result of
    ``direction_tuning`` also gives ``angle_difference``: that of the directions if both sites are
    ``directional``, and otherwise that of the orientations.

    Examples
    --------
    >>> sites = xr.Dataset(
    ...     {"preferred_orientation": ("unit", [10, 170]), "preferred_sf": ("unit", [1, 4])}
    ... )
    >>> found = sites.sync.tuning_difference().sync.pair(0, 1)
    >>> float(found.orientation_difference), float(found.sf_difference)
    (20.0, 2.0)
    """
    given = {result.name: result} if isinstance(result, xr.DataArray) else result
    if not isinstance(given, dict | xr.Dataset):
        raise refusal("an xarray Dataset or DataArray", type(result).__name__, "Pass a tuning fit.")
    names = [str(name) for name in given if str(name).startswith("preferred_")]
    if not names:
        fix = "Pass a tuning fit, or name your own values, as in .rename('preferred_orientation')."
        raise refusal("a variable named preferred_<stimulus>", listing(given), fix)
    sides = Sides(max((given[name] for name in names), key=np.ndim), pairs)
    found = {}
    for name in names:
        stimulus = name.removeprefix("preferred_")
        a, b = sides.of(one_variable(given[name], None))
        # A name such as preferred_drift_direction holds an angle too.
        if period := _PERIODS.get(stimulus.rpartition("_")[2].lower()):
            found[stimulus] = abs((a - b + period / 2) % period - period / 2), "degrees"
        else:
            found[stimulus] = abs(xr.ufuncs.log2(above_zero(a) / above_zero(b))), "octaves"
    if "directional" in given and set(_PERIODS) <= set(found):
        a, b = sides.of(given["directional"])
        found["angle"] = found["direction"][0].where(a * b > 0, found["orientation"][0]), "degrees"  # type: ignore[no-untyped-call]
    variables = {}
    for stimulus, (values, units) in found.items():
        attrs = {"long_name": f"difference in preferred {stimulus}", "units": units}
        name = f"{stimulus}_difference"
        variables[name] = sides.label(apart(values), name, attrs)
    return as_dataset(variables, {"long_name": "difference in tuning"})


def receptive_field_overlap(
    result: Data,
    x: str | xr.DataArray,
    y: str | xr.DataArray,
    *,
    pairs: Pairs | None = None,
    var: str | None = None,
) -> xr.DataArray:
    """Find the part of the smaller of two circular receptive fields that lies in the larger.

    This is the measure of Kohn & Smith (2005), as a fraction from 0 to 1.

    Parameters
    ----------
    result
        The result of ``fit_size_tuning`` for stimulus diameters, or each site's diameter.
    x, y
        The fields' centres in the diameter's units: site coordinates by name, or DataArrays.
    pairs
        Only these pairs of labels, in this order. By default, each unordered pair once.
    var
        The variable of a Dataset that holds the diameters; by default ``preferred_<stimulus>``.

    Returns
    -------
    A DataArray over ``pair``.

    Examples
    --------
    >>> centres = {"rf_x": ("unit", [0, 0.5, 1]), "rf_y": ("unit", [0, 0, 0])}
    >>> diameter = xr.DataArray([2.0, 1.0, 2.0], centres, "unit")
    >>> diameter.sync.receptive_field_overlap("rf_x", "rf_y").round(2).values
    array([1.  , 0.39, 1.  ])
    """
    if isinstance(result, xr.Dataset) and var is None:
        preferred = [str(name) for name in result if str(name).startswith("preferred_")]
        var = preferred[0] if len(preferred) == 1 else None
    diameter = one_variable(result, var)
    sides = Sides(diameter, pairs)
    (x_a, x_b), (y_a, y_b) = (sides.of(_centre(result, diameter, axis)) for axis in (x, y))
    distance = ((x_a - x_b) ** 2 + (y_a - y_b) ** 2) ** 0.5
    radii = (above_zero(side) / 2 for side in sides.of(diameter))
    values = xr.apply_ufunc(_overlap, distance, *radii, dask="parallelized", output_dtypes=[float])
    attrs = {"long_name": "receptive-field overlap", "units": "1"}
    return sides.label(values, "receptive_field_overlap", attrs)


def _centre(result: Data, diameter: xr.DataArray, axis: str | xr.DataArray) -> xr.DataArray:
    known = [*result.coords, *getattr(result, "data_vars", ())]
    if isinstance(axis, str) and axis in known:
        axis = result[axis]
    if not isinstance(axis, xr.DataArray) or not set(axis.dims) <= set(diameter.dims):
        expected = f"a DataArray over the sites, or a name among {listing(known)}"
        fix = "Attach the centres, as in result.assign_coords(rf_x=('unit', values))."
        raise refusal(expected, repr(getattr(axis, "dims", axis)), fix)
    return one_variable(axis.reindex_like(diameter), None)


def _overlap(distance: Array, first: Array, second: Array) -> Array:
    small, large = np.minimum(first, second), np.maximum(first, second)
    with serial():
        area = 0.0
        for own, other in ((small, large), (large, small)):
            cosine = np.clip((distance**2 + own**2 - other**2) / (2 * distance * own), -1, 1)
            area = area + own**2 * (np.arccos(cosine) - cosine * np.sqrt(1 - cosine**2))
        return np.where(distance <= large - small, 1.0, area / (np.pi * small**2))
