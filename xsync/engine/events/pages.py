"""All spikes of a recording, in order of time and in pages that are read one by one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsync.engine.memory.budget import Budget, lengths, parts
from xsync.engine.memory.tiles import from_graph
from xsync.model.sites import Index


def page_size() -> int:
    """Return how many spikes go on a page."""
    return min(2**17, max(32, Budget.current().block // 64))


@dataclass(frozen=True, eq=False)
class Pages:
    """Each spike's place: its flat index in counts (trial, time, unit), once for each spike."""

    #: A Dask array in rising order, with a page in each chunk.
    places: Any
    #: The first and the last place on each page.
    ends: Index
    n_units: int

    @classmethod
    def of(cls, places: Index, n_units: int) -> "Pages":
        """Cut sorted places into pages, without copying them."""
        from dask.base import tokenize

        pages = parts(len(places), page_size())
        name = f"spike-pages-{tokenize(places, len(pages))}"
        graph = {(name, i): places[page] for i, page in enumerate(pages or [slice(0)])}
        ends = np.array([(places[p.start], places[p.stop - 1]) for p in pages], np.int64)
        array = from_graph(graph, name, (lengths(pages) or (0,),), np.int64, [])
        return cls(array, ends.reshape(-1, 2), n_units)

    def touched(self, limits: Index) -> Index:
        """Return the pages that may hold spikes of some runs (first, stop) of bins."""
        low, high = limits[limits[:, 1] > limits[:, 0]].T * self.n_units
        first, stop = np.searchsorted(self.ends[:, 1], low), np.searchsorted(self.ends[:, 0], high)
        size = len(self.ends) + 1
        runs = np.bincount(first, minlength=size) - np.bincount(stop, minlength=size)
        return np.flatnonzero(np.cumsum(runs))

    def profile(self) -> tuple[Any, Any]:
        """Return rising bins, and roughly how many spikes come before each."""
        if not len(self.ends):
            return np.zeros(1), np.zeros(1)
        bins = np.r_[self.ends[:, 0], self.ends[-1, 1] + 1] / self.n_units
        return bins, np.cumsum((0, *self.places.chunks[0]))
