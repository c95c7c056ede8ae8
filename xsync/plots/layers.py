"""Sorting the variables of a result into the layers of a picture.

The layers are one Dataset, so that one selection cuts them all and one pass computes them. Their
names are in angle brackets, to stay clear of the user's coordinates.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.model.errors import listing, refusal
from xsync.model.pairs.pair_sites import with_sites
from xsync.model.pairs.selection import mirror_image, site_codes
from xsync.model.recording import Data, with_labels_loaded
from xsync.model.results import REVERSAL
from xsync.plots.labelling import ARROWS, WORDS, has_pairs, site_labels

VALUE, LOW, HIGH = "<value>", "<low>", "<high>"
NULL_LOW, NULL_HIGH = "<null_low>", "<null_high>"
REFERENCE, FIT, MARK = "<reference>", "<fit>", "<mark>"
SIGNIFICANT, ABSCISSA, BACKGROUND = "<significant>", "<abscissa>", "<background>"
REGION, MIRROR, HALF_HEIGHT = "<region>", "<mirror>", "<half_height>"
VERDICTS = {name: f"<{name}>" for name in ("synchronous", "oscillatory", "frequency")}

# The variable that a Dataset is about is the first of these that it has.
_MAIN = (
    *("estimate", "difference", "true_positive_rate", "average", "response", "coefficient"),
    *("performance", "n_peaks", "height", "fitted", "latency", "null_mean", "angle", "statistic"),
    *("selectivity", "preferred_direction", "included", "surprise", "peak"),
    "orientation_difference",
)
_ERRORS = {
    "average": "sem",
    "response": "standard_error",
    "performance": "performance_error",
    "angle": "standard_error",
}
_TESTED = (
    *("estimate", "difference", "statistic", "p_value", "height", "z", "n_peaks", "excess"),
    "surprise",
)
_REFERENCES = {
    "estimate": {"null_mean": "shuffled", "performance": "share of correct trials"},
    "n_peaks": {"expected": "expected by chance"},
}
_FEW_LATENCIES, _FEW_DIRECTED = 16, 100
_DIRECTIONS = ("a_to_b", "b_to_a")

Layers = dict[str, xr.DataArray]


def as_layers(
    result: Data, var: str | None, kind: str | None = None, *, overlaid: bool = False
) -> xr.Dataset:
    """Return the layers of a result, without computing any.

    One that is ``overlaid`` with another keeps its pairs, by which the two are matched.
    """
    if isinstance(result, xr.Dataset):
        if var is None and not overlaid and set(_DIRECTIONS) <= set(result.data_vars):
            result = _both_directions(result, kind)
        value = _main_variable(result, var)
        found = _companions(result, str(value.name))
    elif not isinstance(result, xr.DataArray):
        fix = "Label the array first with xsync.from_array."
        raise refusal("an xarray Dataset or DataArray", type(result).__name__, fix)
    elif var is not None and var != result.name:
        fix = "Leave var= out; it picks a variable of a Dataset."
        raise refusal(f"var={var!r}", f"a DataArray named {result.name!r}", fix)
    else:
        value, found = result, {}
    attrs = {**result.attrs, **value.attrs, "name": str(value.name or "value")}
    if isinstance(result, xr.Dataset):
        attrs["variables"] = [str(name) for name in result.data_vars]
    value = _drawable(with_sites(with_labels_loaded(tidy_labels(value))), attrs)
    inside = {role: a.variable for role, a in found.items() if set(a.dims) <= set(value.dims)}
    return value.to_dataset(name=VALUE).assign(inside).assign_attrs(attrs)


def _both_directions(result: xr.Dataset, kind: str | None) -> xr.Dataset:
    """Make each direction a pair of its own where all pairs share a panel."""
    if any(str(dim).endswith("_a") for dim in result.dims):
        return result[["a_to_b"]]
    curves = bool({"frequency", "time"} & set(result.dims))
    many = result.sizes.get("pair", 0) > (_FEW_DIRECTED if curves else 2)
    if "pair" not in result.dims or not (kind in ("matrix", "circle", "scalp") or many):
        # As a colour, their signed difference would take half of the scale.
        return result if curves else result[list(_DIRECTIONS)]
    loaded = {name: with_labels_loaded(result[name]) for name in _DIRECTIONS}
    result = with_sites(xr.Dataset(loaded, attrs=result.attrs))
    both = [part[["a_to_b"]] for part in (result, mirror_image(result, "plot"))]
    joined = xr.concat(both, "pair", coords="minimal", compat="override", join="override")
    _, first, second = site_codes(joined)
    once = np.unique(np.stack([first, second], axis=1), axis=0, return_index=True)[1]
    return joined.isel(pair=once).assign_attrs({ARROWS: 1})


def measure(data: xr.Dataset) -> str:
    """Return the name of the function's result that the values are, also after resampling."""
    own = data.attrs["name"] == "estimate" and "measure" in data.attrs
    return str(data.attrs["measure" if own else "name"])


def named(array: xr.DataArray, text: str) -> xr.DataArray:
    """Give a layer its entry in the legend."""
    return array.assign_attrs(long_name=text)


def fit_layers(fit: xr.Dataset) -> Layers:
    """Return what is shown of a fit beside its curve."""
    if set(VERDICTS) <= set(fit.data_vars):
        return {role: fit[name] for name, role in VERDICTS.items()}
    if "sustained_start" in fit.data_vars:
        return {MARK: named(fit["sustained_start"], "start of the sustained period")}
    return {}


def tidy_labels(array: xr.DataArray) -> xr.DataArray:
    """Unpack MultiIndexes, and turn timedeltas into seconds."""
    for dim in array.dims:
        if isinstance(array.indexes.get(dim), pd.MultiIndex):
            array = array.reset_index(dim)
    for name, coordinate in list(array.coords.items()):
        if coordinate.dtype.kind == "m":
            seconds = coordinate.values / np.timedelta64(1, "s")
            array = array.assign_coords({name: (coordinate.dims, seconds, {"units": "s"})})
    return array


def _main_variable(result: xr.Dataset, var: str | None) -> xr.DataArray:
    names = [str(name) for name in result.data_vars]
    if var is not None:
        if var not in names:
            raise refusal(f"var among {listing(names, 30)}", repr(var), "Pick one of these.")
        return result[var]
    if {"count", "expected"} <= set(names) and "surprise" not in names:
        return _excess(result["count"], result["expected"])
    main = names[0] if len(names) == 1 else next((n for n in _MAIN if n in names), None)
    if main == "latency" and "p_value" in names and result[main].size <= _FEW_LATENCIES:
        main = "p_value" if "time" in result["p_value"].dims else main
    return _side_by_side(result) if main is None else result[main]


def _excess(count: xr.DataArray, expected: xr.DataArray) -> xr.DataArray:
    """Put the coincidences of pairs with any rates on one scale."""
    excess = (count - expected) / expected.where(expected > 0) ** 0.5
    attrs = {"long_name": "(count − expected) / √expected", "units": "1"}
    return excess.rename("excess").assign_attrs(count.attrs | attrs)


def _side_by_side(result: xr.Dataset) -> xr.DataArray:
    """Stack variables that can share an axis along a dimension ``variable``."""
    arrays = list(result.data_vars.values())
    kinds = {(frozenset(a.dims), a.attrs.get("units"), a.dtype.kind) for a in arrays}
    if len(kinds) != 1 or "trial" in arrays[0].dims:
        names = list(result.data_vars)
        fix = f"Name one, as in var={names[0]!r}." if names else "Check the selection."
        raise refusal("one variable to draw", listing(names, 30), fix)
    mirrors = ("variable", [str(a.attrs.get(REVERSAL, "none")) for a in arrays])
    labels = {MIRROR: mirrors, WORDS: ("variable", _variable_names(result))}
    stacked = result.to_dataarray("variable", name="value").assign_coords(labels)
    attrs = {"long_name": _shared_name(result), "units": arrays[0].attrs.get("units", "")}
    return stacked.drop_attrs(deep=False).assign_attrs(attrs)


def _variable_names(result: xr.Dataset) -> list[str]:
    """Say in words what xsync's shorter names of variables mean."""
    names = [str(name) for name in result.data_vars]
    if set(names) <= {*_DIRECTIONS, "net"}:
        a, b = ("seed", "site") if "seed_size" in result.attrs else ("a", "b")
        if has_pairs(result) and result.sizes.get("pair", 1) == 1:
            a, b = site_labels(result, "a")[0], site_labels(result, "b")[0]
        words = dict(zip(_DIRECTIONS, (f"{a} → {b}", f"{b} → {a}"), strict=True))
    elif {"mic", "mim"} & set(names):
        words = {str(name): str(a.attrs.get("long_name", name)) for name, a in result.items()}
    else:
        words = {"limit_low": "lower", "limit_high": "upper"}
    return [words.get(name, name) for name in names]


def _shared_name(result: xr.Dataset) -> str:
    """Name an axis that several variables share, such as a lower and an upper limit."""
    if "transform" in result.attrs and all(REVERSAL in a.attrs for a in result.values()):
        return str(result.attrs.get("long_name", "connectivity"))
    endings = {str(a.attrs.get("long_name", "")).partition(" ")[2] for a in result.values()}
    shared = endings.pop() if len(endings) == 1 else ""
    return shared if shared and not shared.startswith("of ") else ", ".join(map(str, result))


def _companions(result: xr.Dataset, name: str) -> Layers:
    """Return the layers that belong with the variable ``name``."""
    has = set(result.data_vars)
    found = _interval(result, name)
    if name in ("estimate", "null_mean") and {"null_low", "null_high"} <= has:
        level = result.attrs.get("confidence", 1 - result.attrs.get("alpha", np.nan))
        text = f"{_percent(level)}range of shuffles"
        found |= {NULL_LOW: named(result["null_low"], text), NULL_HIGH: result["null_high"]}
    for other, text in _REFERENCES.get(name, {}).items():
        if other in has:
            found[REFERENCE] = named(result[other], text)
    if name in _TESTED and "significant" in has:
        found[SIGNIFICANT] = result["significant"]
    if name == "response" and "fitted" in has:
        found[FIT] = named(result["fitted"], "fit")
    if name == "p_value" and "latency" in has:
        found[MARK] = named(result["latency"], "latency")
    if name == "true_positive_rate" and "false_positive_rate" in has:
        found[ABSCISSA] = result["false_positive_rate"]
    return found | (fit_layers(result) if name == "fitted" else {})


def _interval(result: xr.Dataset, name: str) -> Layers:
    has = set(result.data_vars)
    if name in ("estimate", "difference", "coefficient") and {"ci_low", "ci_high"} <= has:
        text = f"{_percent(result.attrs.get('confidence', np.nan))}interval"
        return {LOW: named(result["ci_low"], text), HIGH: result["ci_high"]}
    if _ERRORS.get(name) in has:
        value, error = result[name], result[_ERRORS[name]]
        return {LOW: named(value - error, "± standard error"), HIGH: value + error}
    return {}


def _percent(level: float) -> str:
    return "" if np.isnan(level) else f"{100 * level:g}% "


def _drawable(value: xr.DataArray, attrs: dict[str, Any]) -> xr.DataArray:
    """Return real numbers with a name to print."""
    if value.dtype.kind not in "biufc":
        raise refusal("numbers to draw", f"dtype {value.dtype}", "Pick a numeric variable.")
    if not value.size:
        raise refusal("some values to draw", f"sizes {dict(value.sizes)}", "Check the selection.")
    name = str(value.attrs.get("long_name") or attrs["name"])
    if value.dtype.kind == "c":
        own = {**value.attrs, REVERSAL: "same"}
        return abs(value).assign_attrs(own, long_name=f"magnitude of {name}")
    return named(value, name)
