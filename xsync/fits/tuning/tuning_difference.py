"""How the preferences of two sites differ."""

import numpy as np
import xarray as xr

from xsync.engine.memory.tiles import apart
from xsync.fits.each_curve import as_dataset, one_variable
from xsync.fits.tuning.pair_sides import Sides, above_zero
from xsync.model.errors import listing, refusal
from xsync.model.layout import Pairs
from xsync.model.recording import Data
from xsync.progress import with_progress

_PERIODS = {"direction": 360, "orientation": 180}


@with_progress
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
