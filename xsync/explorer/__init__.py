"""Clicking through a recording in Jupyter, on HoloViews and Panel."""

from xsync.explorer.explore import explore

__all__ = ["explore"]
