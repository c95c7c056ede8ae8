"""Telling the user that a slow call is at work, and how far it has come."""

from xsync.progress.calls import announce, aside, counted, progress_bar, with_progress
from xsync.progress.screen import is_watched

__all__ = ["announce", "aside", "counted", "is_watched", "progress_bar", "with_progress"]
