"""Bands of frequencies, and the checks of their edges."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from xsync.engine.contract import Array
from xsync.model.errors import interval, listing, refusal
from xsync.model.time import TimeAxis

Band: TypeAlias = tuple[float, float]
#: What ``band=`` takes: one band, or several by name.
Bands: TypeAlias = Band | Mapping[str, Band]


def each_band(band: Bands) -> dict[str, Band]:
    """Check ``band=``, and return each band's edges under its name in messages."""
    if not isinstance(band, Mapping):
        return {"band": interval("band", band, "hertz", point=True)}
    if not band or not all(isinstance(name, str) for name in band):
        fix = "Write band={'alpha': (8, 12), 'gamma': (30, 80)}."
        raise refusal("one or more bands, named by text", repr(band), fix)
    named = {f"band[{name!r}]": edges for name, edges in band.items()}
    return {name: interval(name, edges, "hertz", point=True) for name, edges in named.items()}


def require_below_nyquist(
    name: str, values: Any, time: TimeAxis, *, strictly: bool = False
) -> None:
    """Refuse frequencies that the sampling cannot hold; ``strictly`` also refuses the limits."""
    nyquist, low, high = time.rate / 2, min(values), max(values)
    if low < 0 or high > nyquist * (1 + 1e-9) or (strictly and (low == 0 or high >= nyquist)):
        expected = f"{name} between 0 and the Nyquist frequency, {nyquist:g} Hz"
        fix = "Choose frequencies inside that range, and check that time is in seconds."
        raise refusal(expected, f"{listing(values)} Hz", fix)


def inside(frequencies: Any, band: Band | None, fix: str, name: str = "band") -> Array:
    """Return the positions of the frequencies in a band, ends included."""
    values = np.asarray(frequencies)
    if band is None:
        return np.arange(values.size)
    found = np.flatnonzero((values >= band[0] * (1 - 1e-9)) & (values <= band[1] * (1 + 1e-9)))
    if not found.size:
        near = np.sort(values[np.argsort(np.abs(values - np.mean(band)))[:10]])
        expected = f"{name} to hold a frequency of the transform (nearest: {listing(near)} Hz)"
        raise refusal(expected, f"({band[0]:g}, {band[1]:g}), which holds none", fix)
    return found
