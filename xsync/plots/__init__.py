"""Pictures of results and recordings, on matplotlib."""

from xsync.plots.plot import plot

__all__ = ["plot"]
