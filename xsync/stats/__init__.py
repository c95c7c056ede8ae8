"""Resampling and tests, over any measure."""

from xsync.stats.bootstrap import bootstrap
from xsync.stats.compare import compare
from xsync.stats.shuffle_test import shuffle_test

__all__ = ["bootstrap", "compare", "shuffle_test"]
