"""Which picture suits the layers, and what goes on its axes. Only labels are looked at."""

from collections.abc import Sequence

import xarray as xr

from xsync.model.errors import listing, refusal
from xsync.plots import labelling, positions, sites
from xsync.plots.layers import ABSCISSA, FIT, LOW, NULL_LOW, VALUE, measure

#: The kinds that place sites by their positions or on a ring, and all that show values as colours.
OF_SITES = ("scalp", "circle")
IMAGES = ("image", "map", "matrix", *OF_SITES)
KINDS = ("line", "points", *IMAGES, "raster", "histogram", "polar", "roc")
_SITES = ("pair", "unit", "channel", "pixel", "site", "region", "y", "x", "resample")
_CONTINUOUS = (
    *("lag", "time", "b_time", "a_time", "frequency", "half_width", "absolute_lag"),
    *("phase_frequency", "amplitude_frequency"),
)
_FEW_BANDS, _FEW_PAIRS, _FEW_SITES, _MANY_SITES = 4, 30, 10, 64


def is_site(dim: str) -> bool:
    """Tell whether a dimension's labels are names, even if they are numbers."""
    return dim in _SITES or dim.endswith(("_a", "_b"))


def is_continuous(dim: str) -> bool:
    """Tell whether a dimension samples a continuum, such as time."""
    return dim in _CONTINUOUS or dim.endswith("_time")


def is_numeric(data: xr.Dataset, name: str) -> bool:
    """Tell whether labels are positions on a scale."""
    return data[name].dtype.kind in "iuf" and (name in ("y", "x") or not is_site(name))


def is_angle(data: xr.Dataset) -> bool:
    """Tell whether the values are angles on the full circle."""
    units, name = labelling.units_of(data[VALUE]), measure(data)
    radians = units in ("rad", "radian", "radians") and name not in ("spread", "standard_error")
    return radians or name in ("phase", "phase_difference", "preferred_direction")


def in_degrees(data: xr.Dataset) -> bool:
    """Tell whether angles are degrees rather than radians."""
    return labelling.units_of(data[VALUE]).startswith("deg")


def is_busy(data: xr.Dataset) -> bool:
    """Tell whether curves need room: correlograms, and anything with a band or a fit."""
    return "lag" in data.dims or any(role in data for role in (LOW, NULL_LOW, FIT))


def suitable_kind(data: xr.Dataset, dims: Sequence[str], *, hue: bool) -> str:
    """Choose the picture for the dimensions that the user has not placed."""
    along = _continuous(dims)
    if ABSCISSA in data and "criterion" in dims:
        return "roc"
    if {"y", "x"} <= set(dims) and not hue:
        return "map"
    if "time" in dims and is_spikes(data) and {"trial", "unit"} & set(dims):
        return "raster"
    if "trial" in dims and is_angle(data):
        return "polar"
    if along:
        return "image" if not hue and _needs_image(data, dims, along) else "line"
    if "trial" in dims or "resample" in dims:
        return "points" if data[VALUE].dtype == bool else "histogram"
    # A head could not show an interval or a fit.
    plain = not hue and not _scales(data, dims) and LOW not in data and FIT not in data
    if plain and "channel" in dims and sites.suits_scalp(data):
        return "scalp"
    if not hue and (matrix_dims(dims) or ("pair" in dims and _suits_matrix(data))):
        return "matrix"
    return "line" if _scales(data, dims) else "points"


def has_time_bins(data: xr.Dataset) -> bool:
    """Tell whether ``time`` labels the left edges of bins: spikes, a PSTH, or a test of one."""
    psth = data.attrs.get("measure", data.attrs["name"]) == "psth"
    rates = "bin_size" in data.attrs and labelling.units_of(data[VALUE]) == "Hz"
    return "time" in data.dims and (psth or rates or _named_as_spikes(data))


def _named_as_spikes(data: xr.Dataset) -> bool:
    return measure(data) == "spikes" or labelling.units_of(data[VALUE]) == "spikes per bin"


def is_spikes(data: xr.Dataset) -> bool:
    """Tell whether the values are the spike counts of single trials."""
    value, labelled = data[VALUE], {*data.dims, *data.coords}
    by_name = _named_as_spikes(data)
    if value.dtype.kind == "f":
        # Masking makes floats of counts, but an average has lost its trials or its units.
        return by_name and {"trial", "unit"} <= labelled
    return by_name or ("unit" in labelled and "trial" in labelled)


def _needs_image(data: xr.Dataset, dims: Sequence[str], along: list[str]) -> bool:
    if len(along) > 1:
        return along[1] != "frequency" or data.sizes["frequency"] > _FEW_BANDS
    rows = [dim for dim in dims if is_site(dim)]
    if len(rows) != 1 or rows == ["pair"]:
        return False
    alone = len(dims) == 2 and not is_busy(data)
    return data.sizes[rows[0]] > (_FEW_SITES if alone else _MANY_SITES)


def _suits_matrix(data: xr.Dataset) -> bool:
    few = _FEW_PAIRS if is_busy(data) else 2
    return labelling.has_pairs(data) and data.sizes["pair"] > few


def _continuous(dims: Sequence[str]) -> list[str]:
    found = [dim for dim in dims if is_continuous(dim)]
    return sorted(found, key=lambda dim: _CONTINUOUS.index(dim) if dim in _CONTINUOUS else 0)


def _scales(data: xr.Dataset, dims: Sequence[str]) -> list[str]:
    found = [dim for dim in dims if dim != "trial" and is_numeric(data, dim)]
    return sorted(found, key=lambda dim: -data.sizes[dim])


def matrix_dims(dims: Sequence[str]) -> list[str]:
    """Return the columns (b) and rows (a) of a result of ``to_matrix``, or nothing."""
    sides = [[dim for dim in dims if dim.endswith(end)] for end in ("_b", "_a")]
    return [sides[0][0], sides[1][0]] if all(sides) else []


def axes_for(
    data: xr.Dataset, kind: str, dims: Sequence[str], x: str | None, y: str | None
) -> tuple[str | None, str | None]:
    """Fill in the axes that the user left open, from the dimensions ``dims``."""
    ranked = list(dict.fromkeys([*_continuous(dims), *_scales(data, dims), *dims]))
    ranked.sort(key=lambda dim: dim == "trial")
    if kind in ("histogram", "polar"):
        return None, None
    if kind == "line":
        return x or _first(data, kind, ranked, "a dimension to draw along"), None
    if kind == "points":
        first = [dim for dim in dims if dim == "term" or is_site(dim)]
        if data[VALUE].dtype == bool and "trial" in dims:
            first = ["trial"]
        return x or next(iter(first + ranked), None), None
    if kind == "image":
        x = x or _first(data, kind, ranked, "two dimensions")
        rows = _continuous(dims) + [dim for dim in dims if is_site(dim)] + ranked
        return x, y or _first(data, kind, [dim for dim in rows if dim != x], "two dimensions")
    if kind in ("matrix", "circle") and "pair" in dims and labelling.has_pairs(data):
        return "pair", None
    if kind in OF_SITES:
        found = [dim for dim in dims if kind == "scalp" and dim == positions.site_dim(data)]
        needs = "sites with positions x and y" if kind == "scalp" else "labelled pairs"
        return _first(data, kind, found, needs), None
    across, down = {
        "roc": (["criterion"] if ABSCISSA in data else [], None),
        "map": (["x"], ["y"]),
        "raster": (["time"], ["trial", "unit"]),
        "matrix": (matrix_dims(dims)[:1], matrix_dims(dims)[1:]),
    }[kind]
    needs = {
        "roc": "the Dataset that roc_curve returns",
        "map": "dimensions y and x, or sites with such positions,",
        "raster": "time, and trial or unit",
        "matrix": "labelled pairs",
    }[kind]
    x = x or _first(data, kind, [dim for dim in across if dim in dims], needs)
    if down is None:
        return x, None
    return x, y or _first(data, kind, [dim for dim in down if dim in dims], needs)


def _first(data: xr.Dataset, kind: str, dims: Sequence[str], needs: str) -> str:
    if not dims:
        received = f"dimensions {listing(data[VALUE].dims)}"
        fix = "Leave kind= out, or give fewer dimensions to hue=, col= and row=."
        raise refusal(f"{needs} for kind={kind!r}", received, fix)
    return dims[0]
