"""Pictures and movies of results and recordings, on matplotlib."""

from xsync.plots.movies.animate import animate
from xsync.plots.plot import plot

__all__ = ["animate", "plot"]
