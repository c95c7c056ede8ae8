"""r_CCG: the correlation of two trains' counts, from the areas of their correlograms."""

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.job import Job, measure
from xsync.engine.samples import Samples
from xsync.model.errors import listing, positive, refusal
from xsync.model.groups import Names
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Sites
from xsync.progress import with_progress
from xsync.spikes.derived import along, as_result, derived
from xsync.spikes.pooled_stimuli import needs_repeats
from xsync.spikes.spike_job import HalfWidth, Widths, repeated_trials, spike_job
from xsync.spikes.strength.peak_area import CentralArea


@measure
@needs_repeats
def rccg(
    data: Data,
    half_width: HalfWidth | None = None,
    *,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """r_CCG: the part of the spike count correlation that arises within a time scale.

    ``Σ C_ab / √(Σ C_aa Σ C_bb)``, each sum over the lags within ``half_width`` of correlograms with
    the ``"psth"`` correction. At full width it is the noise correlation. It is NaN where a sum
    under the root is not positive, or is so small that the ratio passes 1.1 in size; a ratio from
    1 to 1.1 becomes 1. Bair, Zohary & Newsome (2001); Kohn & Smith (2005), eq. 7.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    half_width
        Seconds, rounded down to whole bins; one or several. By default every width from zero to
        the trial less one bin.
    {shared}

    Returns
    -------
    A DataArray over (pair, half_width), or over pair for a single width.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(synchrony=0.3, rng=0)
    >>> round(float(spikes.sync.rccg(half_width=0.01).mean()), 1)
    0.3
    >>> np.allclose(spikes.sync.rccg().isel(half_width=-1), spikes.sync.noise_correlation())
    True
    """
    name, recording = "rccg", as_recording(data, var)
    time, groups = recording.time, repeated_trials(recording, by, within, name)
    every = Widths(tuple(range(time.size)), single=False)
    widths = every if half_width is None else Widths.of(time, half_width)
    statistic, sites = CentralArea(widths, "psth"), (pairs, seed, regions)
    attrs, coords = {"long_name": "r_CCG"}, widths.coordinates(time)
    return spike_job(
        name, attrs, recording, Samples.of(recording), statistic, sites, groups, coords
    )


@with_progress
def rccg_rise_time(result: xr.DataArray, fraction: float = 0.9) -> xr.DataArray:
    """Find the first half-width at which an r_CCG curve reaches a fraction of its final value.

    One pair's curve is noisy, so Kohn & Smith (2005) average the curves over pairs first.

    Parameters
    ----------
    result
        Curves over ``half_width``, from ``rccg``.
    fraction
        Of the value at the largest half-width. If that is NaN or zero, so is the result NaN.

    Returns
    -------
    A DataArray in seconds, without ``half_width``.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(n_units=2, synchrony=0.5, lag=0.008, rng=0)
    >>> float(spikes.sync.rccg(np.arange(31) / 1000).mean("pair").sync.rccg_rise_time())
    0.008
    """
    curves = as_result(result, "half_width", "rccg").sortby("half_width")
    if positive("fraction", fraction) > 1:
        raise refusal("fraction of at most 1", listing([fraction]), "Write 90% as 0.9.")
    widths = curves["half_width"].values.astype(float)

    def first(values: Array) -> tuple[Array]:
        final = np.where(values[..., -1:] == 0, np.nan, values[..., -1:])
        reached = values / final >= fraction
        return (np.where(reached.any(axis=-1), widths[reached.argmax(axis=-1)], np.nan),)

    attrs = {"long_name": "rise time of r_CCG", "units": "s", "fraction": fraction}
    return derived(curves, along(curves, "half_width", first, 1)[0], "rise_time", attrs)
