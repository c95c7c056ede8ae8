"""Single-trial responses: their features, and how well they tell conditions apart."""

from xsync.responses.bootstrap_difference import bootstrap_difference, locked_or_induced
from xsync.responses.features import response_features, time_to_peak
from xsync.responses.intervals import control_limits, median_interval
from xsync.responses.latency import divergence_latency, onset_latency
from xsync.responses.neurometric import neurometric_curve, psychometric_curve
from xsync.responses.rank_tests import mann_whitney, signed_rank
from xsync.responses.roc import auc, roc_curve

__all__ = [
    "auc",
    "bootstrap_difference",
    "control_limits",
    "divergence_latency",
    "locked_or_induced",
    "mann_whitney",
    "median_interval",
    "neurometric_curve",
    "onset_latency",
    "psychometric_curve",
    "response_features",
    "roc_curve",
    "signed_rank",
    "time_to_peak",
]
