"""Single-trial responses: their features, and how well they tell conditions apart."""

from xsync.responses.features import response_features, time_to_peak
from xsync.responses.intervals import control_limits, median_interval
from xsync.responses.ranks import mann_whitney, signed_rank

__all__ = [
    "control_limits",
    "mann_whitney",
    "median_interval",
    "response_features",
    "signed_rank",
    "time_to_peak",
]
