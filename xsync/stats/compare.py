"""Testing whether a measure differs between two conditions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.trial_order import warn_if_in_blocks
from xsync.model.errors import listing, refusal
from xsync.model.groups import Names, as_names, trial_codes
from xsync.model.recording import Data
from xsync.model.rng import Rng, entropy
from xsync.model.sites import Index, find_labels, plain_label
from xsync.model.time import time_axis
from xsync.progress import with_progress
from xsync.stats.assumptions import require_distinct, require_exchangeable
from xsync.stats.designs import Relabel
from xsync.stats.distribution import Measure, Plan, require_trials, trial_labels
from xsync.stats.docstrings import documented
from xsync.stats.own_measure import take_trials
from xsync.stats.relabelled import relabellings
from xsync.stats.significance import Decision, assess
from xsync.stats.summaries import assemble, in_units_of


@with_progress
@documented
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

    The question is whether the coupling differs. So each built-in measure of coupling first makes
    the conditions alike in rate and gain: fields are scaled to equal power, counts are z-scored,
    and spike trains are thinned at random to equal rates. Measures that subtract the trial mean
    also allow for different evoked responses. Where this alters the measure, a point must differ
    both as recorded and after it. Raw coincidences, power and your own function get no such step.

    Every relabelling keeps the trial counts, so their bias is in the null too and the test stays
    valid when they are unequal. It is not valid if the conditions ran in blocks while something
    drifted, so such an order of trials gives an ``AssumptionWarning``. A runs test finds it: the
    condition changes far less often than in a random order. Overlapping segments that are labelled
    in stretches warn too; cut those without overlap.

    The conditions are made alike at each site, and inside each value of ``within``:

    - Coherence and its relatives, ``wpli``, ``phase_slope_index`` and the envelope correlations
      scale coefficients to equal power. ``plv``, ``ppc`` and ``pli`` need nothing, since amplitude
      does not enter. With ``remove_evoked``, all of these scale each condition's residuals.
    - ``noise_correlation`` gives counts the same mean and variance.
    - Normalised ``ccg`` and ``jpsth``, ``rccg``, ``synchrony_strength`` and
      ``correlation_strength`` thin spikes and scale fields. A PSTH that they subtract may differ.
    - ``sttc``, ``aligned_strength``, ``signal_correlation``, ``spike_field_ppc`` and
      ``spike_triggered_average`` thin spikes.

    Thinning follows from ``rng``, and touches only units whose rates seem to differ (p < 0.1). Of
    the differences before and after such a step, the test takes the one nearer to the null.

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
    A Dataset with ``difference`` (first less second, of the data as recorded), ``p_value`` and
    ``significant``.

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
    require_exchangeable(plan)
    design = Relabel(entropy(rng), n_resamples, len(rows), tuple(first.tolist()), bool(equalize))
    sides = _checked_sides(plan, design, factor, between)
    mirrored = alternative == "two-sided"
    require_distinct(plan, lambda trials: design.distinct(trials, mirrored), alpha, "relabellings")
    check_order(plan, factor, first)
    if plan.job is None and str(getattr(plan.function, "__module__", "")).startswith("xsync."):
        # Relabellings mix the conditions on purpose, which a built-in measure would warn of.
        plan = replace(plan, data=plan.data.drop_vars(factor, errors="ignore"))
    values, difference = relabellings(plan, design)
    values = plan.reported(values).drop_vars("n_trials", errors="ignore").assign_coords(sides)
    _, verdicts, attrs = assess(values, decision)
    variables = {
        "difference": (difference, {**values.attrs, **in_units_of(values, "difference in {}")}),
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


def check_order(plan: Plan, factor: str, is_first: Any) -> None:
    """Warn of conditions that ran in blocks, or in stretches of overlapping trials."""
    try:
        duration = (plan.job.recording.time if plan.job else time_axis(plan.data)).duration
    except ValueError:
        # A user's own function needs no time axis.
        duration = None
    warn_if_in_blocks(trial_labels(plan.data), factor, is_first, plan.groups, duration)


def _require_free(factor: str, options: dict[str, Any]) -> None:
    if factor in (*as_names(options.get("by")), *as_names(options.get("within"))):
        fix = "Relabelling stays inside those groups; leave the factor out of them."
        raise refusal("a factor that is not in by= or within=", repr(factor), fix)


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
