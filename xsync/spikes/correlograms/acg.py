"""Each site's correlogram with itself."""

import itertools

import xarray as xr

from xsync.model.bad_sites import BAD
from xsync.model.groups import Names, make_groups
from xsync.model.recording import Data, as_recording
from xsync.model.results import REVERSAL
from xsync.model.sites import TRIALS_USED, label_index
from xsync.progress import with_progress
from xsync.spikes.correlograms.ccg import ccg
from xsync.spikes.rates import site_result


@with_progress
def acg(
    data: Data,
    max_lag: float | None = None,
    *,
    correction: str = "shuffle",
    normalize: str = "auto",
    jitter_window: float = 0.025,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> xr.DataArray:
    """Autocorrelogram: how often a unit fires at each lag from its own spikes.

    This is ``ccg`` of each site with itself (Kohn & Smith 2005, eq. 8). The bin at lag zero counts
    each spike with itself, so it dwarfs the rest; hide it with ``result.where(result.lag != 0)``.
    The two sides hold the same coincidences.

    Parameters
    ----------
    data
        Spike counts or a continuous signal over trial, time and sites.
    max_lag, correction, normalize, jitter_window, by, within, var
        As for ``ccg``.

    Returns
    -------
    A DataArray over (sites, lag).

    Examples
    --------
    >>> result = xsync.simulate.spikes(rng=0).sync.acg(0.02)
    >>> dict(result.sizes), round(float(result.sel(lag=0).mean()), 1)
    ({'unit': 4, 'lag': 41}, 1.0)
    """
    recording = as_recording(data, var)
    labels = [label_index(recording, dim) for dim in recording.site_dims]
    sites = labels[0] if len(labels) == 1 else itertools.product(*labels)
    # Each site stands alone here, so one that is marked bad spoils nothing.
    own = ccg(
        recording.array.drop_vars(BAD, errors="ignore"),
        max_lag,
        correction=correction,
        normalize=normalize,
        jitter_window=jitter_window,
        pairs=[(site, site) for site in sites],
        by=by,
        within=within,
    ).transpose(..., "lag", "pair")
    values = own.data.reshape(*own.shape[:-1], *recording.site_shape)
    attrs = {**own.attrs, "long_name": "autocorrelogram", REVERSAL: None}
    groups, lag = make_groups(recording.array, by, within), {"lag": own["lag"].variable}
    result = site_result(values, recording, groups, "acg", attrs, lag).transpose(..., "lag")
    if TRIALS_USED not in own.coords:
        return result
    used = own[TRIALS_USED]
    counts = (result.dims[:-1], used.values.reshape(result.shape[:-1]), used.attrs)
    return result.assign_coords({TRIALS_USED: counts})
