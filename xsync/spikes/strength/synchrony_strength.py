"""The strength of synchrony, from the area of a correlogram around zero lag."""

from xsync.engine.job import Job, measure
from xsync.engine.samples import Samples
from xsync.model.groups import Names
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Sites
from xsync.spikes.pooled_stimuli import needs_repeats
from xsync.spikes.spike_job import HalfWidth, Widths, repeated_trials, spike_job
from xsync.spikes.strength.peak_area import CentralArea, warn_of_short_trials

_HALF_WIDTH = 0.034


@measure
@needs_repeats
def synchrony_strength(
    data: Data,
    half_width: HalfWidth = _HALF_WIDTH,
    *,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Strength of synchrony: the correlogram's area around lag zero, less shared excitability.

    As ``rccg``, with the ``"excitability"`` correction in the numerator only, so that it falls to
    zero at full width. It removes shared gain where the PSTH is flat: select the sustained response
    first. It is NaN where ``rccg`` would be. Dong et al. (2008), eq. 12.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    half_width
        Seconds, rounded down to whole bins; one or several.
    {shared}

    Returns
    -------
    A DataArray over pair, or over (pair, half_width) for several widths.

    Notes
    -----
    Resampling forms one trial × trial matrix for each pair and width, and a shuffle is a sum along
    a permutation of it. So more shuffles cost little, but time and memory grow with the square of
    the number of trials in a condition.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(synchrony=0.3, shared_gain=0.1, rng=0)
    >>> round(float(spikes.sync.synchrony_strength(half_width=0.005).mean()), 1)
    0.3
    """
    name, recording = "synchrony_strength", as_recording(data, var)
    widths, groups = (
        Widths.of(recording.time, half_width),
        repeated_trials(recording, by, within, name),
    )
    warn_of_short_trials(recording.time, half_width, _HALF_WIDTH)
    statistic, sites = CentralArea(widths, "excitability"), (pairs, seed, regions)
    attrs, coords = {"long_name": "strength of synchrony"}, widths.coordinates(recording.time)
    return spike_job(
        name, attrs, recording, Samples.of(recording), statistic, sites, groups, coords
    )
