"""From the raw trace to trials that are ready for a measure."""

from xsync.preprocess.cutting import cut_segments, cut_trials
from xsync.preprocess.ledger import dropped_trials

__all__ = ["cut_segments", "cut_trials", "dropped_trials"]
