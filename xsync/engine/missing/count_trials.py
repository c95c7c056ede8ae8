"""The trials behind each value of a measure, without computing the measure."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from xsync.engine.job import PLANNERS
from xsync.engine.memory.tiles import in_memory, is_lazy
from xsync.engine.missing.trials_used import ATTRIBUTES
from xsync.model.errors import refusal
from xsync.model.recording import Data
from xsync.model.results import REVERSAL
from xsync.model.sites import TRIALS_USED
from xsync.progress import with_progress


@with_progress
def count_trials(data: Data, measure: Callable[..., Any], **options: Any) -> xr.DataArray:
    """Count the trials that a measure can use for each pair, when some samples are NaN.

    For a recording in memory, the measure's result has these counts as its coordinate
    ``n_trials_used``. A lazy result cannot, because xarray would read the whole recording to
    compare that coordinate whenever two results are subtracted or joined. This call stays lazy.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    measure
        A pair measure, such as ``xsync.coherence``.
    **options
        Its keywords, such as ``seed=``, ``by=`` or ``transform=``.

    Returns
    -------
    A DataArray over the measure's pairs or sites and its ``by`` dimensions. A seed or a region gets
    the mean over its pairs. For a sliding transform it is also over ``time``, and holds
    the fewest trials at any frequency.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=3, n_trials=40, rng=0).lfp
    >>> lfp[10:, :, 0] = np.nan
    >>> lfp.chunk().sync.count_trials(xsync.coherence).values.tolist()
    [10, 10, 40]
    """
    planner = next((plan for known, plan in PLANNERS.items() if known is measure), None)
    if planner is None:
        fix = "For single sites, count with data.notnull().all('time').sum('trial')."
        received = str(getattr(measure, "__name__", type(measure).__name__))
        raise refusal("one of xsync's pair measures, such as xsync.coherence", received, fix)
    job = planner(data, **options)
    result, counts = job.graph(), job.trials_used()
    if "time" in job.source.dims and not job.source.whole_trial:
        sizes = {**counts.sizes, "time": result.sizes["time"]}
        counts = counts.set_dims(sizes).copy()  # type: ignore[no-untyped-call]
    counts = counts.transpose(*(dim for dim in result.dims if dim in counts.dims))
    values = counts.data if job.lazy or not is_lazy(counts.data) else in_memory(counts.data)
    labels = result.isel({dim: 0 for dim in result.dims if dim not in counts.dims}, drop=True)
    attrs = {**ATTRIBUTES, "units": "1", REVERSAL: "same"}
    return xr.DataArray(values, labels.coords, counts.dims, TRIALS_USED, attrs)
