"""Which of a transform's times belong to a period, such as a baseline."""

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Source
from xsync.model.errors import listing, refusal, warn
from xsync.model.time import TimeAxis
from xsync.transforms.transform import Spectra

Period = tuple[float, float]


def points_inside(
    source: Source, name: str, period: Period, minimum: int = 1, *, time: TimeAxis | None = None
) -> Array:
    """Return which times of a transform lie in a period; a window must lie wholly inside.

    A source that is no transform needs the recording's ``time``.
    """
    if time is None:
        assert isinstance(source, Spectra)
        time = source.time
    if "time" not in source.dims:
        fix = "Give the transform a window=, or use xsync.Morlet or xsync.Hilbert."
        raise refusal(f"a transform over time to go with {name}", "one of whole trials", fix)
    if source.dims[0] != "time":
        inside = np.zeros(time.size, bool)
        inside[time.span(name, period, minimum)] = True
        return inside
    samples = time.span(name, period)
    spans = [source.span(slice(step, step + 1)) for step in range(source.grid[0])]
    inside = np.array([samples.start <= s.start and s.stop <= samples.stop for s in spans])
    if inside.sum() < minimum:
        raise refusal(
            f"{name} to hold at least {minimum} whole window(s) of "
            f"{(spans[0].stop - spans[0].start) / time.rate:g} s",
            f"({period[0]:g}, {period[1]:g}), which holds {inside.sum()}",
            "Widen it, or shorten the transform's window or step.",
        )
    return inside


def clean_points(source: Spectra, name: str, period: Period, minimum: int = 1) -> xr.DataArray:
    """Mark the times in a period, less those that edge effects reach if enough are left."""
    inside = xr.DataArray(points_inside(source, name, period, minimum), dims="time")
    edge = source.coordinates().get("edge")
    if edge is None:
        return inside
    clean = inside & ~xr.DataArray(edge)
    spoilt = clean.sum("time") < minimum
    if spoilt.any():
        warn(
            f"Edge effects reach all of {name} at "
            f"{listing(np.array(source.frequencies)[spoilt.values])} Hz and distort the amplitude "
            "there. Cut longer trials, or use fewer cycles or wider bands."
        )
    return clean | (inside & spoilt)
