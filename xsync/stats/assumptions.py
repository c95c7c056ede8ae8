"""Checks that a test can mean what it says."""

import math
from collections.abc import Callable

from xsync.model.errors import listing, refusal
from xsync.model.groups import centred_across
from xsync.stats.distribution import Plan, trial_labels


def require_exchangeable(plan: Plan) -> None:
    """Refuse trials that were centred in other groups than those of the test."""
    if names := centred_across(trial_labels(plan.data), plan.groups):
        raise refusal(
            "trials that are exchangeable inside each group of by= and within=",
            f"data that subtract_evoked centred by {listing(names)}",
            "Name that in by= or within=. If it is the factor to compare, pass the data as it was "
            "before that step, with remove_evoked=True, which is redone in each relabelling.",
        )


def require_distinct(plan: Plan, distinct: Callable[..., float], alpha: float, what: str) -> None:
    """Refuse groups with too few different resamples to reach ``alpha``."""
    plan.groups.require(
        lambda trials: distinct(trials) >= -math.log(alpha) - 1e-9,
        f"trials for {math.ceil(1 / alpha - 1e-9)} different {what}, to reach alpha={alpha:g}",
        "Pool conditions or record more trials.",
    )
