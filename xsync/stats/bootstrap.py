"""Intervals for any measure, by drawing trials with replacement."""

import inspect
import math
from typing import Any

import xarray as xr

from xsync.engine.job import PLANNERS
from xsync.engine.memory.budget import require_room
from xsync.engine.sampling import Sampling
from xsync.model.errors import one_of, probability, refusal, whole
from xsync.model.recording import Data
from xsync.model.results import REVERSAL, UNBIASED
from xsync.model.rng import Rng, entropy
from xsync.progress import with_progress
from xsync.stats.assumptions import warn_of_overlap
from xsync.stats.corrected_interval import corrected_interval
from xsync.stats.designs import Redraw
from xsync.stats.distribution import Measure, Plan
from xsync.stats.docstrings import documented
from xsync.stats.summaries import assemble, in_units_of, spread, unsigned

_METHODS = ("corrected", "percentile", "basic")


@with_progress
@documented
def bootstrap(
    data: Data,
    measure: Measure,
    *,
    confidence: float = 0.95,
    method: str = "corrected",
    n_resamples: int = 1000,
    rng: Rng = None,
    keep_resamples: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Estimate a measure's uncertainty by drawing trials with replacement.

    The interval is for the true value: the one that endless trials would give. Coherence, PLV and
    others are biased upwards, so where coupling is weak ``estimate``, which stays the measure's own
    value, may lie above its interval. Intervals hold for each point alone. To ask whether there is
    any coupling, use ``shuffle_test``, which has more power.

    The default finds the bias from how far the resamples' mean lies from the estimate. Squared
    coherence has about that much bias. A modulus such as PLV has up to 2.4 times as much near zero,
    and each bound takes the less favourable case. Your own function, or a measure of single sites,
    is allowed any bias from none to that of a modulus. The widening for few trials counts all of a
    group's trials, missing ones included.

    A lag of ``ccg`` or a bin of ``jpsth`` may hold no coincidence by chance. Its upper bound
    therefore reaches at least as far as is usual for that pair's other lags or bins.

    Parameters
    ----------
    {input}
    confidence
        The interval's nominal coverage.
    method
        ``"corrected"`` moves the resamples' percentiles by the estimate's bias, widens them for few
        trials, and keeps them in a built-in measure's range.
        ``"percentile"`` takes them as they are, and so misses weak coupling of a biased measure.
        ``"basic"`` reflects them about the estimate, which removes some bias but may leave the
        range. ``ppc`` and measures with ``debiased=True`` have a bias in their resamples alone,
        because a trial drawn twice agrees with itself. Every method removes that one. The attribute
        ``recentred`` says whether the percentiles were moved. Any other name goes to a measure
        that has a ``method`` itself, as ``pac`` does; to set both, pass a ``functools.partial``.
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
    if method not in _METHODS and _has_own_method(measure):
        options, method = {**options, "method": method}, _METHODS[0]
    one_of("method", method, _METHODS)
    needed = math.ceil(2 / (1 - probability("confidence", confidence)) - 1e-9) - 1
    if whole("n_resamples", n_resamples) < needed:
        expected = f"n_resamples of at least {needed} for confidence={confidence:g}"
        raise refusal(expected, str(n_resamples), "Use more; 1000 is usual.")
    require_room(8 * n_resamples, f"{n_resamples:,} resamples of one value", "Use fewer.")
    plan = Plan.of(data, measure, options)
    if plan.options.get("correction") == "shift":
        fix = "It depends on the order of the trials, which drawing destroys; use 'shuffle'."
        raise refusal("a correction that can be bootstrapped", "correction='shift'", fix)
    plan.groups.require(
        lambda trials: len(trials) > 2 and min(map(len, trials.split())) > 1,
        "at least 3 trials in each group, and 2 for each value of within, to bootstrap",
        "Pool conditions or record more trials.",
    )
    warn_of_overlap(plan, "the interval is too narrow")
    design = Redraw(entropy(rng), n_resamples, data.sizes["trial"])
    values = plan.reported(plan.distribution(design))
    estimate, mean, error, low, high = summary = spread(values, confidence)
    recentred = method == "corrected" or values.attrs.get(UNBIASED) == "true"
    if method == "corrected":
        sampling = plan.job.statistic.sampling if plan.job else Sampling()
        low, high = corrected_interval(values, summary, sampling, plan.groups, confidence)
    elif recentred:
        low, high = low + (estimate - mean), high + (estimate - mean)
    if method == "basic":
        low, high = 2 * estimate - high, 2 * estimate - low
    variables = {
        "estimate": (estimate, values.attrs),
        "ci_low": (low, in_units_of(values, "lower bound of {}")),
        "ci_high": (high, in_units_of(values, "upper bound of {}")),
        "standard_error": (
            error,
            {**in_units_of(values, "standard error of {}"), REVERSAL: unsigned(values)},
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


def _has_own_method(measure: Measure) -> bool:
    plans = (plan for known, plan in PLANNERS.items() if known is measure)
    return any("method" in inspect.signature(plan).parameters for plan in plans)
