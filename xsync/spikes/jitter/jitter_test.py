"""Which pairs fire together more than slower changes of their rates explain."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.sweep_graph import SweepPlan
from xsync.engine.memory.budget import serial
from xsync.engine.memory.tiles import apart, in_memory, is_lazy
from xsync.engine.missing.blank_results import Diagnosis, explained
from xsync.engine.samples import Samples
from xsync.model.errors import listing, number, one_of, probability, refusal
from xsync.model.groups import Names, make_groups
from xsync.model.layout import ListedPairs, Pairs, make_layout
from xsync.model.recording import Data, as_recording
from xsync.model.results import (
    REVERSAL,
    flat_attributes,
    labelled,
    layout_coordinates,
    scalar_coordinates,
    with_reversal,
)
from xsync.model.sites import named
from xsync.model.time import SLACK, TimeAxis
from xsync.progress import with_progress
from xsync.spikes.jitter.moments import JitterMoments
from xsync.spikes.jitter.tails import lower_tail, upper_tail


@with_progress
def jitter_test(
    data: Data,
    lags: tuple[float, float] = (-0.002, 0.002),
    *,
    jitter_window: float = 0.025,
    alternative: str = "greater",
    adjust: str = "fdr",
    alpha: float = 0.05,
    pairs: Pairs | None = None,
    by: Names = None,
    var: str | None = None,
) -> xr.Dataset:
    """Test which pairs fire together at some lags more than slower co-modulation explains.

    The null hypothesis is interval jitter (Amarasingham et al. 2012): given each unit's count in
    each window, its spikes could lie anywhere in that window. The mean and variance of the number
    of coincidences are then known exactly, so no surrogates are drawn. The p-value comes from a
    distribution of counts with those moments, which errs on the safe side for few spikes and in
    the far tail. If both units fire in bursts, the variance is raised to match.

    Whatever is shared and faster than the window counts as coupling, also a sharp response to a
    stimulus. For repeated trials, ``shuffle_test`` allows for that.

    Parameters
    ----------
    data
        Spike counts: trials, or one long trial.
    lags
        The first and last lag in seconds, both included. At a positive lag a leads b, so
        ``(0.001, 0.004)`` asks whether a drives b. For both directions, list each pair in both
        orders: ``pairs=itertools.permutations(units, 2)``.
    jitter_window
        Seconds; several times as long as the range of lags. Windows start with the trial, and
        the last may be shorter.
    alternative
        ``"greater"``, ``"less"`` (as for inhibition) or ``"two-sided"``.
    adjust
        Over all pairs and groups: ``"fdr"`` bounds the share of false discoveries, ``"max"`` the
        chance of any (by Holm's method), and ``"none"`` tests each alone.
    alpha
        The level of ``significant``.
    pairs, by, var
        As for ``ccg``.

    Returns
    -------
    A Dataset over pair, with ``count`` (write ``result["count"]``), its ``expected`` value, the
    adjusted ``p_value``, and ``significant``. The p-value of a pair with a silent unit is NaN.
    ``count - expected`` is the sum over the lags of ``ccg(correction="interval_jitter",
    normalize="count")``.

    Notes
    -----
    The upper tail is that of a shifted Poisson count with the exact moments, and the lower tail is
    binomial. Neither has a smallest p-value, as surrogates would. Two units that burst coincide in
    clumps, which plain jitter would take for coupling. So the variance is raised by as much as the
    intervals inside each unit's windows call for.

    With lags that are not symmetric about zero, the result has no mirror image.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(n_units=2, synchrony=0.1, lag=0.003, rng=0)
    >>> [bool(spikes.sync.jitter_test(lags).significant[0]) for lags in [(0.002, 0.004), (0, 0)]]
    [True, False]
    """
    name, recording = "jitter_test", as_recording(data, var)
    time, groups = recording.time, make_groups(recording.array, by)
    one_of("alternative", alternative, ("greater", "less", "two-sided"))
    one_of("adjust", adjust, ("fdr", "max", "none"))
    alpha = probability("alpha", alpha)
    (low, high), window = _lag_range(time, lags), time.samples("jitter_window", jitter_window, 2)
    if high - low + 1 >= 2 * window:
        expected = f"lags that span less than twice the jitter_window of {window / time.rate:g} s"
        fix = "Jitter would move few coincidences out of them. Lengthen it, or narrow the lags."
        raise refusal(expected, listing(lags), fix)
    layout = make_layout(recording, pairs, None, None)
    if isinstance(layout, ListedPairs) and (same := layout.a[layout.a == layout.b]).size:
        received = f"{named(recording, np.unique(same))} with itself"
        raise refusal("pairs of two different units", received, "For one unit, look at its acg.")
    sweep = JitterMoments(time.size, (low, high), window)
    plan = SweepPlan(recording, Samples.of(recording, name), sweep, layout, groups)
    moments = plan.graph(name, (4,))
    chunks, meta = (*moments.chunks[:-1], (3,)), moments._meta
    values = moments.map_blocks(partial(_tested, alternative), chunks=chunks, meta=meta)
    values = values.rechunk(-1).map_blocks(partial(_adjusted, adjust), meta=meta)
    lazy = is_lazy(recording.array.data)
    values = values if lazy else in_memory(values)
    count, mean, p = (values[..., i] if lazy else values[..., i].copy() for i in range(3))

    reversal, dims = "same" if low == -high else "none", (*groups.labels, "pair")
    coords = {
        **scalar_coordinates(recording.array),
        **layout_coordinates(recording, layout, reversal),
        **groups.coordinates(),
    }
    p_value = explained(
        labelled(p, dims, coords, name, {}), Diagnosis(recording, sites=plan.leading)
    )
    variables = {
        "count": (count, "coincidences", "coincidences"),
        "expected": (mean, "coincidences expected under jitter", "coincidences"),
        "p_value": (apart(p_value.data), "p-value", "1"),
        "significant": (p_value.data <= alpha, f"p ≤ {alpha:g}", "1"),
    }
    attrs = {
        "measure": name,
        "lags": [low / time.rate, high / time.rate],
        "jitter_window": window / time.rate,
        "bin_size": 1 / time.rate,
        "alternative": alternative,
        "adjust": adjust,
        "alpha": alpha,
        **groups.attributes(),
    }
    found = {
        key: (dims, each, {"long_name": long_name, "units": units, REVERSAL: reversal})
        for key, (each, long_name, units) in variables.items()
    }
    return with_reversal(xr.Dataset(found, p_value.coords, flat_attributes(attrs)))


def _lag_range(time: TimeAxis, lags: Any) -> tuple[int, int]:
    """Return the first and the last whole bin among the lags."""
    if np.shape(lags) != (2,):
        fix = "Write lags=(-0.002, 0.002), or (0, 0) for the same bin alone."
        raise refusal("lags=(first, last) in seconds", repr(lags), fix)
    first, last = (number("lags", lag, "seconds") * time.rate for lag in lags)
    low, high = math.ceil(first - SLACK), math.floor(last + SLACK)
    if low > high:
        expected = f"lags=(first, last) that include a multiple of the bin, {1 / time.rate:g} s"
        raise refusal(expected, listing(lags), "Put the earlier first, or use shorter bins.")
    if max(-low, high) >= time.size:
        expected = f"lags within ±{(time.size - 1) / time.rate:g} s, the trial less one bin"
        raise refusal(expected, listing(lags), "Shorten them; all times are in seconds.")
    return low, high


@serial()
def _tested(alternative: str, moments: Array) -> Array:
    """Map the last axis from what ``JitterMoments`` gives to the count, its mean and p-value."""
    count, mean, variance, factor = np.moveaxis(moments, -1, 0)
    # Regular firing lowers the variance, but the test must hold for trains that are not regular.
    variance = variance * np.maximum(factor, 1)
    tails = {"greater": [upper_tail], "less": [lower_tail], "two-sided": [upper_tail, lower_tail]}
    each = [tail(count, mean, variance) for tail in tails[alternative]]
    p = np.minimum(len(each) * np.min(each, axis=0), 1)
    return np.stack([count, mean, np.where(np.isnan(variance), np.nan, p)], axis=-1)


def _adjusted(adjust: str, values: Array) -> Array:
    """Adjust the p-values, which are the last of the last axis, as one family."""
    from scipy.stats import false_discovery_control

    values, known = values.copy(), ~np.isnan(values[..., -1])
    p = values[known, -1]
    if adjust == "fdr" and len(p):
        p = false_discovery_control(p)
    elif adjust == "max":
        order = np.argsort(p)
        p[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)).clip(max=1)
    values[known, -1] = p
    return values
