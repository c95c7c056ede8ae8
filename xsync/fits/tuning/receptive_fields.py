"""How much the receptive fields of two sites overlap."""

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import serial
from xsync.fits.each_curve import one_variable
from xsync.fits.tuning.pair_sides import Sides, above_zero
from xsync.model.errors import listing, refusal
from xsync.model.layout import Pairs
from xsync.model.recording import Data
from xsync.progress import with_progress


@with_progress
def receptive_field_overlap(
    result: Data,
    x: str | xr.DataArray,
    y: str | xr.DataArray,
    *,
    pairs: Pairs | None = None,
    var: str | None = None,
) -> xr.DataArray:
    """Overlap of the circular receptive fields of each pair of sites.

    It is the part of the smaller field that lies in the larger. This is the measure of Kohn & Smith
    (2005), as a fraction from 0 to 1.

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
