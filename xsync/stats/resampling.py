"""Intervals and tests for any measure."""

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xsync.model.chance import Rng, entropy
from xsync.model.errors import listing, one_of, probability, refusal, whole
from xsync.model.groups import Names, as_names, centred_across, trial_codes
from xsync.model.recording import Data
from xsync.model.results import REVERSAL
from xsync.model.sites import Index, find_labels, plain_label
from xsync.stats.designs import Redraw, Relabel, Repair
from xsync.stats.distribution import Measure, Plan, require_trials, trial_labels
from xsync.stats.own_measure import take_trials
from xsync.stats.significance import Decision, assess
from xsync.stats.summaries import assemble, spread, unsigned

Function = TypeVar("Function", bound=Callable[..., Any])

_INPUT = """\
data
    A recording with several trials.
measure
    A function such as ``xsync.plv``, which is transformed once; or your own, which takes the
    recording, returns a DataArray or a number, and is called once for each resample."""
_TEST = """\
alternative
    ``"two-sided"``, ``"greater"`` or ``"less"``.
adjust
    The correction for testing many points: ``"max"`` (maximum statistic), ``"cluster"`` (the
    mass of neighbours in time, frequency, lag and image space; it speaks for a cluster, not for
    each of its points), ``"fdr"`` (false discovery rate) or ``"none"``.
family
    The dimensions to correct over; by default all. ``family="time"`` treats each pair on its own.
alpha
    ``significant`` is ``p_value <= alpha``."""
_COMMON = """\
n_resamples
    How many. Memory does not grow with them unless they are kept.
rng
    An integer or Generator. The same integer gives the same result under any chunking.
keep_resamples
    Also return ``resamples``, the value in each.
**options
    Passed to the measure; give a transform as ``transform=``. Resampling stays inside each group
    of ``by=`` and ``within=``; your own function need not accept ``within=``."""


def _documented(function: Function) -> Function:
    text = inspect.getdoc(function) or ""
    function.__doc__ = (
        text.replace("{input}", _INPUT).replace("{test}", _TEST).replace("{common}", _COMMON)
    )
    return function


@_documented
def bootstrap(
    data: Data,
    measure: Measure,
    *,
    confidence: float = 0.95,
    method: str = "percentile",
    n_resamples: int = 1000,
    rng: Rng = None,
    keep_resamples: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Estimate a measure's uncertainty by drawing trials with replacement.

    Intervals hold for each point alone. Coherence and PLV are biased upwards, so their percentile
    interval never includes zero: to ask whether there is any coupling, use ``shuffle_test``.
    ``ppc`` and measures with ``debiased=True`` have no such bias, but their resamples do, because a
    trial drawn twice agrees with itself. Their percentiles are therefore moved by the estimate less
    the resamples' mean, and the attribute ``recentred`` says so.

    Parameters
    ----------
    {input}
    confidence
        The interval's nominal coverage.
    method
        ``"percentile"``, or ``"basic"``: the percentiles reflected about the estimate, which
        removes bias but may leave the measure's range.
    {common}

    Returns
    -------
    A Dataset with ``estimate``, ``ci_low``, ``ci_high`` and ``standard_error``.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=2, coherence=0.5, rng=0)
    >>> result = lfp.sync.bootstrap(xsync.coherence, band=(25, 35), rng=0)
    >>> bool(result.ci_low[0] < 0.5 < result.ci_high[0])
    True
    """
    one_of("method", method, ("percentile", "basic"))
    needed = math.ceil(2 / (1 - probability("confidence", confidence)) - 1e-9) - 1
    if whole("n_resamples", n_resamples) < needed:
        expected = f"n_resamples of at least {needed} for confidence={confidence:g}"
        raise refusal(expected, str(n_resamples), "Use more; 1000 is usual.")
    plan = Plan.of(data, measure, options)
    if plan.options.get("correction") == "shift":
        fix = "It depends on the order of the trials, which drawing destroys; use 'shuffle'."
        raise refusal("a correction that can be bootstrapped", "correction='shift'", fix)
    plan.groups.require(
        lambda trials: len(trials) > 2 and min(map(len, trials.split())) > 1,
        "at least 3 trials in each group, and 2 for each value of within, to bootstrap",
        "Pool conditions or record more trials.",
    )
    design = Redraw(entropy(rng), n_resamples, data.sizes["trial"])
    values = plan.distribution(design)
    estimate, mean, error, low, high = spread(values, confidence)
    if recentred := values.attrs.get("debiased") == "true" or values.name == "ppc":
        low, high = low + (estimate - mean), high + (estimate - mean)
    if method == "basic":
        low, high = 2 * estimate - high, 2 * estimate - low
    variables = {
        "estimate": (estimate, values.attrs),
        "ci_low": (low, _like(values, "lower bound of {}")),
        "ci_high": (high, _like(values, "upper bound of {}")),
        "standard_error": (
            error,
            {**_like(values, "standard error of {}"), REVERSAL: unsigned(values)},
        ),
    }
    attrs = {
        "resampling": "bootstrap",
        "confidence": confidence,
        "method": method,
        "recentred": recentred,
        "rng": design.root,
    }
    return assemble(values, variables, attrs, lazy=plan.lazy, keep=keep_resamples)


@_documented
def shuffle_test(
    data: Data,
    measure: Measure,
    *,
    alternative: str = "two-sided",
    adjust: str = "max",
    family: Names = None,
    alpha: float = 0.05,
    n_resamples: int = 1000,
    rng: Rng = None,
    keep_resamples: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Test for coupling beyond locking to the stimulus, by pairing different trials of two sites.

    A site's pairing with itself is left out of both the estimate and the null. If conditions
    differ in their response, name them in ``by=`` or ``within=``.

    Parameters
    ----------
    {input}
    {test}
    {common}

    Returns
    -------
    A Dataset with ``estimate``, ``p_value``, ``significant``, ``null_mean``, and ``null_low`` and
    ``null_high``, which hold the central ``1 - alpha`` of the null at each point alone.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=2, evoked=5, rng=0)
    >>> result = lfp.sync.shuffle_test(xsync.plv, band=(25, 35), n_resamples=200, rng=0)
    >>> bool(result.estimate.max() > 0.9), bool(result.significant.any())
    (True, False)
    """
    decision = Decision(alternative, adjust, family, alpha, n_resamples)
    plan = Plan.of(data, measure, options)
    _require_exchangeable(plan)
    design = Repair(entropy(rng), n_resamples, data.sizes["trial"])
    _require_distinct(plan, design.distinct, alpha, "pairings")
    values = plan.distribution(design)
    estimate, mean, _, low, high = spread(values, 1 - alpha)
    _, verdicts, attrs = assess(values, decision)
    variables = {
        "estimate": (estimate, values.attrs),
        "null_mean": (mean, _like(values, "shuffled {}")),
        "null_low": (low, _like(values, "lower bound of shuffled {}")),
        "null_high": (high, _like(values, "upper bound of shuffled {}")),
        **verdicts,
    }
    attrs = {"resampling": "shuffle_test", **attrs, "rng": design.root}
    return assemble(values, variables, attrs, lazy=plan.lazy, keep=keep_resamples)


@_documented
def compare(
    data: Data,
    measure: Measure,
    *,
    factor: str,
    between: tuple[Any, Any],
    equalize: bool = False,
    alternative: str = "two-sided",
    adjust: str = "max",
    family: Names = None,
    alpha: float = 0.05,
    n_resamples: int = 1000,
    rng: Rng = None,
    keep_resamples: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Test whether a measure differs between two conditions, by permuting the trials' labels.

    Every relabelling keeps the trial counts, so their bias is in the null too and the test stays
    valid when they are unequal. With ``remove_evoked=True``, each condition's residuals are
    relabelled and centred anew, so the conditions may differ in their evoked responses.

    Parameters
    ----------
    {input}
    factor
        A trial coordinate.
    between
        Its two values, (first, second).
    equalize
        Drop trials of the larger condition at random, so that the difference itself is unbiased.
    {test}
    {common}

    Returns
    -------
    A Dataset with ``difference`` (first less second), ``p_value`` and ``significant``.

    Examples
    --------
    >>> on = xsync.simulate.field_potentials(coherence=0.5, rng=0).assign_coords(task="on")
    >>> off = xsync.simulate.field_potentials(rng=1).assign_coords(task="off")
    >>> lfp = xr.concat([on, off], "trial", coords=["task"])
    >>> result = lfp.sync.compare(
    ...     xsync.coherence, factor="task", between=("on", "off"), band=(25, 35), rng=0
    ... )
    >>> round(float(result.difference.mean()), 1), bool(result.significant.all())
    (0.5, True)
    """
    decision = Decision(alternative, adjust, family, alpha, n_resamples)
    require_trials(data)
    rows, first = two_conditions(data, factor, between)
    between = plain_label(between)
    _require_free(factor, options)
    if len(rows) < data.sizes["trial"]:
        options = {name: take_trials(value, rows) for name, value in options.items()}
        data = data.isel(trial=rows)
    plan = Plan.of(data, measure, options)
    _require_exchangeable(plan)
    design = Relabel(entropy(rng), n_resamples, len(rows), tuple(first.tolist()), bool(equalize))
    sides = _checked_sides(plan, design, factor, between)
    mirrored = alternative == "two-sided"
    _require_distinct(plan, lambda trials: design.distinct(trials, mirrored), alpha, "relabellings")
    values = plan.distribution(design).drop_vars("n_trials", errors="ignore").assign_coords(sides)
    difference, verdicts, attrs = assess(values, decision)
    variables = {
        "difference": (difference, {**values.attrs, **_like(values, "difference in {}")}),
        **verdicts,
    }
    attrs = {
        "resampling": "compare",
        "factor": factor,
        "between_first": between[0],
        "between_second": between[1],
        "equalize": bool(equalize),
        **attrs,
        "rng": design.root,
    }
    return assemble(values, variables, attrs, lazy=plan.lazy, keep=keep_resamples)


def _like(values: xr.DataArray, name: str) -> dict[str, Any]:
    """Return the attributes of a quantity in the measure's own units."""
    attrs = {key: values.attrs.get(key) for key in ("units", REVERSAL)}
    return {"long_name": name.format(values.attrs.get("long_name", values.name)), **attrs}


def two_conditions(data: Data, factor: str, between: Any) -> tuple[Index, Any]:
    """Return the trials of two conditions, and whether each is of the first."""
    array = trial_labels(data)
    if factor in array.coords and array[factor].dims == ("trial",):
        labelled = np.flatnonzero(array[factor].notnull())
    else:
        labelled = np.arange(array.size)
    codes, labels = trial_codes(array[labelled], factor, "factor")
    wanted = plain_label(between)
    wanted = wanted if isinstance(wanted, tuple) else (wanted,)
    found = find_labels(pd.Index(labels.values), wanted)
    if len(found) != 2 or found.min() < 0 or found[0] == found[1]:
        expected = f"between= to be two different values of {factor!r} ({listing(labels.values)})"
        raise refusal(expected, listing(wanted), "Write between=(first, second).")
    kept = np.isin(codes, found)
    return labelled[kept], codes[kept] == found[0]


def _require_free(factor: str, options: dict[str, Any]) -> None:
    if factor in (*as_names(options.get("by")), *as_names(options.get("within"))):
        fix = "Relabelling stays inside those groups; leave the factor out of them."
        raise refusal("a factor that is not in by= or within=", repr(factor), fix)


def _require_exchangeable(plan: Plan) -> None:
    if names := centred_across(trial_labels(plan.data), plan.groups):
        raise refusal(
            "trials that are exchangeable inside each group of by= and within=",
            f"data that subtract_evoked centred by {listing(names)}",
            "Name that in by= or within=. If it is the factor to compare, pass the data as it was "
            "before that step, with remove_evoked=True, which is redone in each relabelling.",
        )


def _checked_sides(
    plan: Plan, design: Relabel, factor: str, between: Any
) -> dict[str, xr.Variable]:
    """Refuse a condition with too few trials, and return the trial counts as coordinates."""
    counts = {}
    for side, name in enumerate(("first", "second")):
        members = tuple(
            trials[design.rows(trials)[side][0]] if len(trials) else trials
            for trials in plan.groups.members
        )
        groups, job = replace(plan.groups, members=members), plan.job
        groups.require(
            lambda trials, job=job: (
                len(trials) > 1 and (job is None or job.statistic.enough(trials, job.source.depth))
            ),  # type: ignore[misc]
            f"enough trials with {factor}={listing([between[side]])} for the measure, at least 2",
            "Pool conditions or record more trials.",
        )
        counts[f"n_trials_{name}"] = groups.coordinates()["n_trials"]
    return counts


def _require_distinct(plan: Plan, distinct: Callable[..., float], alpha: float, what: str) -> None:
    plan.groups.require(
        lambda trials: distinct(trials) >= -math.log(alpha) - 1e-9,
        f"trials for {math.ceil(1 / alpha - 1e-9)} different {what}, to reach alpha={alpha:g}",
        "Pool conditions or record more trials.",
    )
