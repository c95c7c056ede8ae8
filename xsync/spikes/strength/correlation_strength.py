"""The strength of correlation, from the area around a correlogram's peak."""

from typing import Any

from xsync.engine.job import Job, measure
from xsync.engine.samples import Samples
from xsync.model.errors import positive
from xsync.model.groups import Names
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Sites
from xsync.model.time import TimeAxis
from xsync.spikes.correlograms.ccg import lag_bins
from xsync.spikes.pooled_stimuli import needs_repeats
from xsync.spikes.spike_job import HalfWidth, Widths, repeated_trials, spike_job
from xsync.spikes.strength.peak_area import PeakArea, PeakLag, warn_of_short_trials

_HALF_WIDTH = 0.018


@measure
@needs_repeats
def correlation_strength(
    data: Data,
    half_width: HalfWidth = _HALF_WIDTH,
    *,
    search: float = 0.05,
    sigma: float = 0.01,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Strength of synchrony around the peak of each pair's correlogram, at whatever lag.

    This is ``synchrony_strength``, taken around the peak instead of lag zero. The peak is that of
    the smoothed correlogram; the area is that of the unsmoothed one. Choosing the peak makes the
    result positive on average for unrelated units. ``shuffle_test`` allows for that, since each
    shuffle finds its own peak. ``correlation_lag`` tells where the peak is. Dong et al. (2008),
    eq. 14-15.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    half_width
        Seconds, rounded down to whole bins; one or several.
    search
        The largest lag of the peak, in seconds.
    sigma
        Standard deviation of the Gaussian that smooths the correlogram, in seconds.
    {shared}

    Returns
    -------
    A DataArray over pair, or over (pair, half_width) for several widths.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(n_units=2, synchrony=0.3, lag=0.04, rng=0)
    >>> round(spikes.sync.correlation_strength().item(), 1)
    0.3
    """
    name, recording = "correlation_strength", as_recording(data, var)
    time, groups = recording.time, repeated_trials(recording, by, within, name)
    widths = Widths.of(time, half_width)
    statistic, attrs = _peak_area(time, widths, search, sigma)
    warn_of_short_trials(time, half_width, _HALF_WIDTH)
    attrs = {"long_name": "strength of correlation", **attrs}
    sites, coords = (pairs, seed, regions), widths.coordinates(time)
    return spike_job(
        name, attrs, recording, Samples.of(recording), statistic, sites, groups, coords
    )


@measure
@needs_repeats
def correlation_lag(
    data: Data,
    *,
    search: float = 0.05,
    sigma: float = 0.01,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Lag of the peak of each pair's correlogram, which is positive if a leads b.

    This is the peak around which ``correlation_strength`` sums. Unrelated units have a highest
    point too, often at an end of the search, so read the lag only where the strength is
    significant. ``peak_lag_test`` takes the result. Dong et al. (2008).

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    search, sigma
        As in ``correlation_strength``; give both calls the same.
    {shared}

    Returns
    -------
    A DataArray over pair, in seconds. It is NaN where the correlogram is flat.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(n_units=2, synchrony=0.3, lag=0.04, rng=0)
    >>> round(spikes.sync.correlation_lag().item(), 2)
    0.04
    """
    name, recording = "correlation_lag", as_recording(data, var)
    time, groups = recording.time, repeated_trials(recording, by, within, name)
    area, attrs = _peak_area(time, Widths((0,), True), search, sigma)
    attrs = {"long_name": "lag of the peak", "units": "s", **attrs}
    source, statistic = Samples.of(recording), PeakLag(area, time.rate)
    sites = pairs, seed, regions
    return spike_job(name, attrs, recording, source, statistic, sites, groups, reversal="negate")


def _peak_area(
    time: TimeAxis, widths: Widths, search: float, sigma: float
) -> tuple[PeakArea, dict[str, Any]]:
    reach = lag_bins(time, "search", search)
    lag_bins(time, "sigma", positive("sigma", sigma, "seconds"))
    area = PeakArea(widths, "excitability", reach, float(sigma) * time.rate)
    return area, {"search": reach / time.rate, "sigma": float(sigma)}
