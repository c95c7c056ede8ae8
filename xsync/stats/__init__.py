"""Resampling and tests, over any measure."""

from xsync.stats.baseline.baseline_test import baseline_test
from xsync.stats.bootstrap import bootstrap
from xsync.stats.compare import compare
from xsync.stats.shuffle_test import shuffle_test
from xsync.stats.subjects.combine import combine
from xsync.stats.subjects.group_test import group_test

__all__ = ["baseline_test", "bootstrap", "combine", "compare", "group_test", "shuffle_test"]
