"""Resampling and tests, over any measure."""

from xsync.stats.resampling import bootstrap, compare, shuffle_test

__all__ = ["bootstrap", "compare", "shuffle_test"]
