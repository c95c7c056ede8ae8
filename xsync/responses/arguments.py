"""Checks of the arguments that tests share."""

import math

from xsync.model.errors import probability, refusal, whole

ALTERNATIVES = ("two-sided", "greater", "less")


def interval_level(confidence: float, n_resamples: int) -> float:
    """Return the level of an interval, which so many resamples must be able to reach."""
    needed = math.ceil(2 / (1 - probability("confidence", confidence)) - 1e-9) - 1
    if whole("n_resamples", n_resamples) < needed:
        expected = f"n_resamples of at least {needed} for confidence={confidence:g}"
        raise refusal(expected, str(n_resamples), "Use more; 1000 is usual.")
    return float(confidence)
