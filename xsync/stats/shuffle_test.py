"""Testing for coupling by pairing different trials, or different times, of two sites."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import xarray as xr

from xsync.model.errors import one_of, refusal
from xsync.model.groups import Names
from xsync.model.recording import Data
from xsync.model.rng import Rng, entropy
from xsync.progress import with_progress
from xsync.stats.assumptions import (
    overlapping,
    require_distinct,
    require_exchangeable,
    timeline_of,
    warn_of_carry_over,
    warn_of_overlap,
    warn_of_smoothing,
)
from xsync.stats.designs import Repair
from xsync.stats.distribution import Measure, Plan
from xsync.stats.docstrings import documented
from xsync.stats.shifts.shift_null import shift_design, shifted
from xsync.stats.shifts.time_shift import Slide
from xsync.stats.significance import Decision, assess
from xsync.stats.summaries import assemble, in_units_of, spread


@dataclass(frozen=True)
class OwnNull:
    """A measure's values under the one null that suits it, and how to judge them."""

    name: str
    values: xr.DataArray
    decision: Decision
    #: Further variables of the result, as (values, attributes).
    beside: dict[str, tuple[Any, dict[str, Any]]]
    lazy: bool


#: Measures that are of no pair, each with a function of (data, options, decision, entropy).
OWN_NULLS: dict[Measure, Callable[[Data, dict[str, Any], Decision, int], OwnNull]] = {}


@with_progress
@documented
def shuffle_test(
    data: Data,
    measure: Measure,
    *,
    null: str = "auto",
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

    One long trial, and segments that overlap, are tested by shifting b against a in time instead.
    A site's pairing with itself is left out of both the estimate and the null. If conditions
    differ in their response, name them in ``by=`` or ``within=``.

    For two regions with common sites, trials are only swapped in twos. That keeps (a, b) and (b, a)
    alike, as they are in the data; a full shuffle would make the null too narrow. For your own
    function, each site, seed or region gets its own order of trials.

    ``pac`` and ``itc`` measure what a site has by itself. They keep that pairing, and shift each
    trial on its own by default, as their docstrings describe.

    For ``waves`` it tests for a direction of travel that the trials share, by playing random trials
    backwards. ``estimate`` is the length of the mean flow and ``direction`` its angle. ``data`` may
    also be the result of ``waves``, so that you can select times from it first.

    Parameters
    ----------
    {input}
    null
        ``"trials"`` pairs a's trials with other trials of b. ``"shift"`` moves b against a
        circularly in time, which keeps each site's own time course. Trials that overlap or touch,
        by their coordinate ``onset``, move as one stretch; other trials each move on their own, so
        that locking to the stimulus then counts as coupling. ``"auto"`` shifts a single trial and
        trials that overlap. The attribute ``null`` says which was used.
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

    >>> rest = xsync.simulate.field_potentials(n_trials=1, duration=30, coherence=0.3, rng=0)
    >>> segments = rest.sync.cut_segments(1.0, step=0.5)
    >>> result = segments.sync.shuffle_test(xsync.coherence, band=(25, 35), n_resamples=200, rng=0)
    >>> result.attrs["null"], bool(result.significant.all())
    ('shift', True)
    """
    decision = Decision(alternative, adjust, family, alpha, n_resamples)
    while isinstance(measure, partial) and not measure.args:
        options, measure = {**measure.keywords, **options}, measure.func
    if own_null := next((own for known, own in OWN_NULLS.items() if known is measure), None):
        if null != "auto":
            raise refusal("no null= for this measure", repr(null), "It has only one; leave it out.")
        own = own_null(data, options, decision, root := entropy(rng))
        variables, attrs = _judged(own.values, own.decision, None, own.name, root)
        variables |= own.beside
        return assemble(own.values, variables, attrs, lazy=own.lazy, keep=keep_resamples)
    one_of("null", null, ("auto", "trials", "shift"))
    plan = Plan.of(data, measure, options) if null == "trials" else _plan(data, measure, options)
    require_exchangeable(plan)
    warn_of_smoothing(plan)
    timeline, n_trials = timeline_of(plan), plan.data.sizes["trial"]
    alone = plan.groups.largest == 1 and timeline is not None
    nulls = plan.job.statistic.nulls if plan.job else ("trials", "shift")
    if null not in ("auto", *nulls):
        fix = "The order of the trials does not change this measure. Leave null= out."
        raise refusal(f"null={nulls[0]!r}", f"null={null!r}", fix)
    alone = alone or nulls[0] == "shift"
    design: Repair | Slide
    if shift := null == "shift" or (null == "auto" and (alone or overlapping(plan, timeline))):
        design, least = shift_design(plan, timeline, decision, entropy(rng), asked=null == "shift")
        values = shifted(plan, design)
    else:
        design, least = Repair(entropy(rng), n_resamples, n_trials), None
        fix = "Pool conditions or record more trials; for a few long trials use null='shift'."
        require_distinct(plan, design.distinct, alpha, "pairings", fix)
        if overlapping(plan, timeline):
            warn_of_overlap(
                plan, "p-values are too small", "Use null='shift', or avoid the overlap. "
            )
        else:
            warn_of_carry_over(plan, timeline)
        values = plan.distribution(design)
    values = plan.reported(values)
    variables, attrs = _judged(values, decision, least, "shift" if shift else "trials", design.root)
    return assemble(values, variables, attrs, lazy=plan.lazy, keep=keep_resamples)


def _judged(
    values: xr.DataArray, decision: Decision, least: float | None, null: str, root: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the result's variables and attributes."""
    estimate, mean, _, low, high = spread(values, 1 - decision.alpha)
    _, verdicts, attrs = assess(values, decision, least)
    variables = {
        "estimate": (estimate, values.attrs),
        "null_mean": (mean, in_units_of(values, "shuffled {}")),
        "null_low": (low, in_units_of(values, "lower bound of shuffled {}")),
        "null_high": (high, in_units_of(values, "upper bound of shuffled {}")),
        **verdicts,
    }
    return variables, {"resampling": "shuffle_test", "null": null, **attrs, "rng": root}


def _plan(data: Data, measure: Measure, options: dict[str, Any]) -> Plan:
    """Take a recording without trials as one trial; a user's function still gets it as it was."""
    if not isinstance(data, xr.Dataset | xr.DataArray) or "trial" in data.dims:
        return Plan.of(data, measure, options)
    if misnamed := {"trials", "epoch", "epochs"}.intersection(data.dims):
        fix = f"It would count as sites; use data.rename({min(misnamed)}='trial')."
        raise refusal("trials along a dimension named 'trial'", repr(min(misnamed)), fix)
    plan = Plan.of(data.expand_dims("trial"), measure, options)
    return plan if plan.job else replace(plan, function=partial(_on_one_trial, plan.function))


def _on_one_trial(function: Measure, data: Data, /, **options: Any) -> Any:
    return function(data.isel(trial=0), **options)
