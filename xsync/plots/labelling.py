"""The words on a picture: axis labels, titles, and the names of sites and pairs."""

import re
import textwrap
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from xsync.model.bad_sites import BAD
from xsync.model.pairs.pair_index import is_pair_label
from xsync.model.results import EVOKED_REMOVED, SITE_AXIS

#: An attribute of pairs that each stand for one direction, and the coordinate that names variables.
ARROWS, WORDS = "<arrows>", "<words>"
_IN_WORDS = {
    name: name.replace("_", " ")
    for name in ("half_width", "phase_frequency", "amplitude_frequency", "rate_rank")
}
_USUAL_UNITS = {"time": "s", "lag": "s", "half_width": "s", "frequency": "Hz"}
_FIRST = ("trial", "unit", "channel", "pixel", "region", "time", "frequency", "lag")
_PASSBAND = ("band_low", "band_high")
_USUAL_SITES = (["region"], ["unit"], ["channel"], ["pixel"], ["y", "x"], ["site"])
_TEX = {
    **{sign: f"\\{sign}" for sign in "$%&#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
}


def plain(text: str) -> str:
    """Escape text so that matplotlib shows it as it is written."""
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return "".join(_TEX.get(sign, sign) for sign in text)
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text


def show(value: Any, digits: int = 4) -> str:
    """Write one label."""
    if isinstance(value, float | np.floating):
        return f"{value:.{digits + 6 * (abs(float(value)) >= 1000)}g}"
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def shown(values: Any) -> list[str]:
    """Write labels with enough digits to tell them apart."""
    distinct = len(set(map(str, values)))
    for digits in range(4, 18):
        texts = [show(value, digits) for value in values]
        if len(set(texts)) >= distinct:
            break
    return texts


def units_of(array: xr.DataArray) -> str:
    """Return the units to print, which are none for a pure number."""
    units = str(array.attrs.get("units", _USUAL_UNITS.get(str(array.name), "")))
    return "" if units == "1" else re.sub(r"\^2(?!\d)", "²", units)


def axis_label(array: xr.DataArray, width: int = 40) -> str:
    """Name a quantity with its units, in lines of at most ``width`` characters."""
    name, units = str(array.attrs.get("long_name") or array.name), units_of(array)
    name = _IN_WORDS.get(name, name)
    lines = textwrap.wrap(name, width, break_long_words=False) or [""]
    if units and len(lines[-1]) + len(units) + 3 > width:
        lines.append(f"({units})")
    elif units:
        lines[-1] += f" ({units})"
    return plain("\n".join(lines))


def site_names(data: xr.Dataset, side: str) -> list[str]:
    """Return the coordinates that identify side ``"a"`` or ``"b"`` of the pairs."""
    own = {str(name): c for name, c in data.coords.items() if str(name).endswith(f"_{side}")}
    marked = sorted((c.attrs[SITE_AXIS], name) for name, c in own.items() if SITE_AXIS in c.attrs)
    usual = ([f"{stem}_{side}" for stem in stems] for stems in _USUAL_SITES)
    names = [name for _, name in marked] or next((n for n in usual if set(n) <= set(own)), [])
    if names == [f"site_{side}"]:
        # Spikes against a field: the two sides also have their own, more telling, names.
        other = "b" if side == "a" else "a"
        alone = [n for n in own if f"{n[:-1]}{other}" not in data.coords]
        return [n for n in alone if n[:-2] in ("unit", "channel")][:1] or names
    return names


def site_labels(data: xr.Dataset, side: str) -> list[str]:
    """Write the site on one side of each pair; a pixel is written as a tuple."""
    columns = [shown(np.ravel(data[name].values)) for name in site_names(data, side)]
    if len(columns) == 1:
        return columns[0]
    return [f"({', '.join(parts)})" for parts in zip(*columns, strict=True)]


def site_noun(data: xr.Dataset, side: str) -> str:
    """Say what kind of site is on one side of the pairs."""
    names = site_names(data, side)
    return names[0][:-2] if len(names) == 1 else "pixel"


def has_pairs(data: xr.Dataset) -> bool:
    """Tell whether both sites of the pairs are labelled."""
    return bool(site_names(data, "a") and site_names(data, "b"))


def labels(data: xr.Dataset, name: str) -> list[str]:
    """Write each label of a coordinate or dimension."""
    if name == "pair" and not _names_own_pairs(data) and has_pairs(data):
        sides = zip(site_labels(data, "a"), site_labels(data, "b"), strict=True)
        nouns = [f"{site_noun(data, side)} " for side in "ab"]
        first, second = nouns if nouns[0] != nouns[1] else ("", "")
        link = "→" if ARROWS in data.attrs else "–"
        return [f"{first}{a} {link} {second}{b}" for a, b in sides]
    if name == "variable" and WORDS in data.coords:
        return [str(words) for words in np.ravel(data[WORDS].values)]
    if name == "frequency" and _has_passbands(data):
        ends = (shown(np.ravel(data[end].values)) for end in _PASSBAND)
        return [f"{low}–{high}" for low, high in zip(*ends, strict=True)]
    return shown(np.ravel(data[name].values))


def _names_own_pairs(data: xr.Dataset) -> bool:
    return "pair" in data.coords and not is_pair_label(data["pair"].variable)


def _has_passbands(data: xr.Dataset) -> bool:
    names = ("frequency", *_PASSBAND)
    return all(name in data.coords and data[name].dims == data["frequency"].dims for name in names)


def caption(data: xr.Dataset, name: str, label: str) -> str:
    """Write a label so that it is understood without an axis."""
    if name == "pair":
        return label if has_pairs(data) else f"pair {label}"
    if name.endswith(("_a", "_b")):
        return f"{name[:-2]} {label} ({name[-1]})"
    if data[name].dtype.kind in "OUST":
        return label
    if name in ("unit", "channel", "pixel", "trial"):
        return f"{name} {label}"
    if name in ("time", "frequency"):
        return f"{label} {units_of(data[name])}".strip()
    return f"{_IN_WORDS.get(name, name)} = {label} {units_of(data[name])}".strip()


def title(data: xr.Dataset, skip: Collection[str] = ()) -> str:
    """Say what was selected: the pair, other single labels, the band, and what is compared."""
    single = [str(name) for name, c in data.coords.items() if c.ndim == 0 and name not in skip]
    single = [name for name in single if not (name in _PASSBAND and _has_passbands(data))]
    single = [name for name in single if not name.endswith(("_band_low", "_band_high"))]
    single = [name for name in single if not _goes_without_saying(data, name)]
    band = data.attrs.get("band", ())
    if {"n_frequencies", *_PASSBAND} <= set(single):
        band = [float(data[name]) for name in _PASSBAND]
        single = [name for name in single if name not in ("n_frequencies", *_PASSBAND)]
    # Zarr does not keep the order of coordinates, and only the first few fit.
    single.sort(key=lambda name: _FIRST.index(name) if name in _FIRST else len(_FIRST))
    parts = []
    if has_pairs(data) and {*site_names(data, "a"), *site_names(data, "b")} <= set(single):
        a, b = (f"{site_noun(data, s)} {site_labels(data, s)[0]}" for s in "ab")
        parts.append(f"{a} – {b}")
        single = [name for name in single if not name.endswith(("_a", "_b"))]
        single = [name for name in single if name != "pair" or _names_own_pairs(data)]
    for name in single:
        if not name.startswith(("n_trials", "<")) and name not in ("edge", EVOKED_REMOVED):
            parts.append(caption(data, name, labels(data, name)[0]))
    parts = parts[:4]
    if np.size(band) == 2 and "frequency" not in data.coords:
        parts.append("–".join(dict.fromkeys(shown(band))) + " Hz")
    return ", ".join(parts + _contrast(data)) + (" (edge)" if all_edge(data) else "")


def _goes_without_saying(data: xr.Dataset, name: str) -> bool:
    """Tell whether a single label is a mark of health, or a named electrode's place or type."""
    if name == BAD:
        return bool(data[name] == 0)
    named = any(site in data.coords and not data[site].ndim for site in ("channel", "unit"))
    facts = name in ("channel_type", "channel_unit")
    return named and (facts or name.removeprefix("channel_") in ("x", "y", "z"))


def _contrast(data: xr.Dataset) -> list[str]:
    """Name two compared conditions in their order, on which a sign or an area depends."""
    if not {"factor", "between_first", "between_second"} <= set(data.attrs):
        return []
    first, second = (show(data.attrs[f"between_{place}"]) for place in ("first", "second"))
    word = "minus" if data.attrs["name"] == "difference" else "against"
    return [f"{data.attrs['factor']}: {first} {word} {second}"]


def wrapped(text: str, inches: float) -> str:
    """Escape a title and break it into lines of about this width, after commas if possible."""
    from matplotlib import rcParams

    # A letter is a little over half as wide as the font is high.
    width = max(16, int(72 * inches / (0.56 * rcParams["font.size"])))
    lines: list[str] = []
    for part in re.split(r"(?<=,) ", text):
        if lines and len(lines[-1]) + len(part) < width:
            lines[-1] += f" {part}"
        else:
            lines += textwrap.wrap(part, width, break_long_words=False, break_on_hyphens=False)
    return plain("\n".join(lines))


def all_edge(data: xr.Dataset) -> bool:
    """Tell whether a picture of one moment lies where edge effects reach."""
    return "edge" in data.coords and data["edge"].ndim == 0 and bool(data["edge"])
