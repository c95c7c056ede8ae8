"""Pictures of results and recordings, on matplotlib."""

from xsync.plots.picture import plot

__all__ = ["plot"]
