"""When in the trial two units fire together more often than their rates predict."""

from dataclasses import replace

import xarray as xr

from xsync.engine.job import PLANNERS, Job
from xsync.engine.memory.tiles import apart, in_memory
from xsync.engine.samples import Samples
from xsync.model.errors import probability
from xsync.model.groups import Names, make_groups
from xsync.model.layout import Pairs, make_layout
from xsync.model.recording import Data, as_recording
from xsync.model.results import REVERSAL, flat_attributes, with_reversal
from xsync.progress import with_progress
from xsync.spikes.unitary.windows import PARTS, ClippedWindows, Excess, JointSurprise


@with_progress
def unitary_events(
    data: Data,
    window: float = 0.1,
    step: float | None = None,
    *,
    alpha: float = 0.05,
    pairs: Pairs | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> xr.Dataset:
    """Find the windows in which two units share more bins than their rates predict.

    Counts are clipped to 0 or 1, so the bin size is the precision of a coincidence; 5 ms is usual.
    In a window of W bins, the count n of all trials is expected to be ``μ = Σ n_a n_b / W``, summed
    trial by trial, so that rates may differ between trials. They must be steady inside a window: a
    sharp response of both units counts as coincidences.

    **The p-values are not corrected** for the many windows and pairs, and most pairs of unrelated
    units have a significant window. ``shuffle_test(xsync.unitary_events)`` corrects for both, and
    allows for responses. It, ``bootstrap`` and ``compare`` take the excess ``n - μ`` for each
    trial, which grows with the rates of coupled units.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    window, step
        Seconds, rounded to whole bins. The step is one bin by default. Only whole windows are kept.
    alpha
        The level of ``significant``, in each window alone.
    pairs, by, var
        As for ``ccg``.
    within
        Trial coordinate(s). Resampling stays inside each value.

    Returns
    -------
    A Dataset over pair and time, at the windows' centres: ``count`` (write ``result["count"]``),
    ``expected``, ``p_value``, which is ``P(Poisson(μ) ≥ n)``, the joint ``surprise``
    ``log10((1 - p) / p)``, and ``significant``. Without any coincidence the surprise is -∞. If none
    is expected either, it and the p-value are NaN.

    References
    ----------
    Riehle, Grün, Diesmann and Aertsen (1997), Science 278, 1950-1953.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(n_units=2, synchrony=0.3, rng=0)
    >>> result = spikes.sync.unitary_events(window=0.1, step=0.05)
    >>> result.surprise.dims, bool(result.significant.all())
    (('pair', 'time'), True)
    """
    job = _excess(data, window, step, alpha=alpha, pairs=pairs, by=by, within=within, var=var)
    assert isinstance(job.source, ClippedWindows)
    parts = replace(job, statistic=JointSurprise(job.source.width)).graph()
    values = parts.data if job.lazy else in_memory(parts.data)
    count, mean, surprise, p = (values[..., i].copy() for i in range(len(PARTS)))
    p_value = job.reported(parts.isel(_part=0).copy(deep=False, data=p))
    variables = {
        "count": (count, "coincidences", "coincidences"),
        "expected": (mean, "expected coincidences", "coincidences"),
        "surprise": (surprise, "joint surprise", "1"),
        "p_value": (apart(p_value.data), "p-value", "1"),
        "significant": (p_value.data < alpha, f"p < {alpha:g}, uncorrected", "1"),
    }
    found = {
        key: (p_value.dims, each, {"long_name": long_name, "units": units, REVERSAL: "same"})
        for key, (each, long_name, units) in variables.items()
    }
    attrs = {k: v for k, v in parts.attrs.items() if k not in ("long_name", "units")}
    attrs = {"measure": job.name, **attrs, "adjust": "none", "alpha": float(alpha)}
    return with_reversal(xr.Dataset(found, p_value.coords, flat_attributes(attrs)))


def _excess(
    data: Data,
    window: float = 0.1,
    step: float | None = None,
    *,
    alpha: float = 0.05,
    pairs: Pairs | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Check the arguments, and plan the one quantity that resampling takes."""
    name, recording = "unitary_events", as_recording(data, var)
    probability("alpha", alpha)
    time, groups = recording.time, make_groups(recording.array, by, within)
    width = time.samples("window", window, 2)
    hop = 1 if step is None else time.samples("step", step)
    source = ClippedWindows(Samples.of(recording, name), time, width, hop)
    attrs = {
        "long_name": "excess coincidences",
        "units": "coincidences/trial",
        "window": width / time.rate,
        "step": hop / time.rate,
        "bin_size": 1 / time.rate,
    }
    layout = make_layout(recording, pairs, None, None)
    return Job(name, recording, layout, groups, source, Excess(width), "same", attrs)


PLANNERS[unitary_events] = _excess
