"""Direction, speed and shape of travelling waves, frame by frame."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.tiles import in_memory, is_lazy
from xsync.engine.missing.blank_results import explained
from xsync.imaging.waves.frames import QUANTITIES, of_each_frame
from xsync.imaging.waves.grid import Grid
from xsync.imaging.waves.reversal import ROUGH, played_backwards
from xsync.model.errors import refusal, warn_assumption
from xsync.model.recording import Data, as_recording, pick_variable
from xsync.model.results import flat_attributes, scalar_coordinates
from xsync.progress import with_progress
from xsync.spectral.band_mean import band_mean
from xsync.spectral.single_site.coefficients import require_one_frequency
from xsync.spectral.single_site.signals import trial_coordinates, with_lazy_labels
from xsync.spectral.spectral_job import phase_transform, spectral_attributes
from xsync.stats.shuffle_test import OWN_NULLS
from xsync.transforms.band import Bands
from xsync.transforms.transform import Transform, fit

# Random phases turn round a third of all squares. So many, and such a share, are no spirals.
_MANY_TURNS, _ROUGH_SHARE = 20, 0.1


@with_progress
def waves(
    data: Data,
    transform: Transform | None = None,
    *,
    band: Bands | None = None,
    mask: Any = None,
    var: str | None = None,
) -> xr.Dataset:
    """Direction and speed of travelling waves in every frame.

    Both come from the gradient of the phase φ. Noise between neighbouring sites lowers both speed
    and directionality, so smooth or bin images first. Smooth noise looks like a wave in many
    frames. To test for a direction that trials share, use ``shuffle_test(xsync.waves, ...)``, which
    plays random trials backwards.

    ``data.sync.plot(kind="waves", band=...)`` draws a map of the phase with arrows.

    Parameters
    ----------
    data
        Images over ``y`` and ``x``, or a rectangular grid of electrodes with site coordinates of
        those names. Neighbours must be less than half a wavelength apart.
    transform
        ``Hilbert`` or ``Morlet``; by default as for ``plv``.
    band
        (low, high) in hertz. It must hold just one frequency of the transform.
        ``{name: (low, high)}`` gives a dimension ``band``.
    mask
        The sites to use, as booleans. Those that are bad, constant, NaN or without a position are
        left out too. Beside such a site, and at a border, the gradient is taken on one side.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset over ``trial`` and ``time``, and ``frequency`` if there are several. Means are over
    the sites of a frame. ``direction`` is the angle of ``-mean ∇φ``, in radians from +x towards
    +y. ``speed`` is ``|mean ∂φ/∂t| / mean |∇φ|``, in the units of ``x`` a second.
    ``directionality`` is ``|mean ∇φ| / mean |∇φ|``, which is 1 for a plane wave. These three are
    NaN if all sites are in phase, and so is the direction if the gradients cancel.
    ``singularities`` counts the squares of four sites round which
    the phase makes a whole turn, as at the centre of a spiral.

    References
    ----------
    Rubino, Robbins & Hatsopoulos (2006), Nature Neuroscience 9, 1549-1557.

    Examples
    --------
    >>> mm = np.arange(8) / 10
    >>> at = xr.Dataset(coords={"time": np.arange(600) / 200, "y": mm, "x": mm})
    >>> movie = np.cos(2 * np.pi * (10 * at.time - (0.6 * at.x + 0.8 * at.y) / 5))
    >>> frame = movie.sync.waves(band=(7, 13)).sel(time=1.5)
    >>> round(float(np.degrees(frame.direction))), round(float(frame.speed))
    (53, 50)
    """
    recording = as_recording(data, var)
    grid, time = Grid.of(recording, mask), recording.time
    source = fit(phase_transform(transform, time, band), time, recording.precision, band)
    if source.dims != ("frequency", "time"):
        fix = "Give band=(low, high) alone, or use xsync.Hilbert or xsync.Morlet."
        raise refusal("a transform with a phase at every sample", type(transform).__name__, fix)
    require_one_frequency("a wave", source, band)
    table = of_each_frame(recording, source, grid)
    if not is_lazy(recording.array.data):
        table = in_memory(table)
        _warn_if_rough(table[..., QUANTITIES.index("singularities")], grid)
    coords = {
        **scalar_coordinates(recording.array),
        **trial_coordinates(recording.array),
        **source.coordinates(),
    }
    coords = {name: c for name, c in coords.items() if name not in QUANTITIES or c.ndim}
    # The direction of a stimulus must not be taken for that of the wave.
    coords = {f"trial_{name}" if name in QUANTITIES else name: c for name, c in coords.items()}
    attrs = spectral_attributes(source, band)
    described = (
        ("direction of travel", "rad"),
        ("speed", f"{grid.units}/s"),
        ("phase gradient directionality", "1"),
        ("number of phase singularities", "1"),
    )
    dims, found = ("trial", "frequency", "time"), {}
    for i, (name, (text, units)) in enumerate(zip(QUANTITIES, described, strict=True)):
        own = {"long_name": text, "units": units, **attrs}
        found[name] = band_mean(with_lazy_labels(table[..., i], dims, coords, name, own), band)
    found["directionality"] = explained(found["directionality"], _reasons)
    result = xr.Dataset(
        {name: array.variable for name, array in found.items()},
        found["direction"].coords,
        flat_attributes(attrs),
    )
    if "trial" not in pick_variable(data, var).dims:
        result = result.isel(trial=0)
    return result.isel(frequency=0) if result.sizes.get("frequency") == 1 else result


def _warn_if_rough(turns: Array, grid: Grid) -> None:
    """Warn if, at every frequency, nine frames in ten have the singularities of noise."""
    known = [each[~np.isnan(each)] for each in turns.swapaxes(0, 1)]
    fewest = min((np.quantile(each, 0.1) for each in known if each.size), default=0)
    if fewest > max(_MANY_TURNS, _ROUGH_SHARE * grid.n_squares):
        warn_assumption(
            f"{ROUGH}: most frames have over {fewest:.0f} singularities among {grid.n_squares} "
            "squares of sites. Speed and directionality then measure noise, and are far too low. "
            "Use smooth_pixels or coarsen first, and leave out the background with mask=."
        )


def _reasons() -> str:
    return (
        "No frame has a gradient of phase: the sites are all in phase, constant, or NaN. With "
        "Hilbert, one NaN costs a site its whole trial, so select a range of time without gaps."
    )


OWN_NULLS[waves] = partial(played_backwards, waves)
