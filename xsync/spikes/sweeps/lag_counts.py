"""Running counts of the pairs of spikes at each lag, in bins and in jitter windows."""

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.events.sweep import Meeting, Trains
from xsync.model.errors import refusal

# A cube of counts that is this large must be mostly wanted.
_LARGE = 2**24


def is_scattered(pairs: Meeting, n_lags: int) -> bool:
    """Whether the pairs are so few among their sites that each is best taken alone."""
    cells = (pairs.rows.max() + 1) * len(pairs.sites)
    few = len(pairs) < 3 * len(pairs.sites) or cells * n_lags > _LARGE
    return bool(few and cells > 6 * len(pairs))


class LagCounts:
    """Raw correlograms up to ``reach`` steps of ``width`` bins, summed over pieces."""

    def __init__(self, pairs: Meeting, reach: int, width: int = 1) -> None:
        self._pairs, self._reach, self._width = pairs, reach, width
        n_sites, n_rows = len(pairs.sites), pairs.rows.max() + 1
        # Among all sites, the negative lags of (i, j) are the positive ones of (j, i).
        mirror = n_sites < 2 * n_rows or not reach
        self._rows, self._back = (np.arange(n_sites), 0) if mirror else (pairs.rows, reach)
        self._shape = (n_sites if mirror else n_rows, self._back + reach + 1, n_sites)
        self._scattered = is_scattered(pairs, 2 * reach + 1)
        self._counts: Array | None = None
        self._selves, self._done = np.zeros(n_sites), 0

    def add(self, trains: Trains) -> None:
        """Add the pairs of spikes that belong to a piece."""
        from xsync.kernels.spikes.trains import add_lags, add_listed_lags

        pairs, spikes = self._pairs, (trains.times(self._width), trains.site, trains.value)
        if self._counts is None and self._scattered:
            self._counts = np.zeros((len(pairs), 2 * self._reach + 1))
        elif self._counts is None:
            self._counts = np.zeros(self._shape, np.uint32 if trains.value is None else float)
        if self._scattered:
            listed = (len(pairs.sites), pairs.first, pairs.second)
            add_listed_lags(*spikes, trains.own, *listed, self._counts)
            return
        # A short run of spikes stays in the cache, but each run goes through the whole cube.
        run = max(2**13, self._counts.size // 32)
        self._done += add_lags(
            *spikes, trains.own, self._rows, self._back, run, self._counts, self._selves
        )

    def result(self) -> Array:
        """Return (pair, lag), once."""
        from xsync.kernels.spikes.trains import pick_pairs

        pairs, counts, self._counts = self._pairs, self._counts, None
        if counts is None:
            return np.zeros((len(pairs), 2 * self._reach + 1))
        if self._scattered:
            return counts
        if counts.dtype == np.uint32 and self._done >= 2**32 and counts.sum() != self._done:
            fix = "Check for spikes that are listed many times, or use shorter bins or windows."
            raise refusal("fewer than 2**32 coincidences at one lag", "more", fix)
        result = np.empty((len(pairs), 2 * self._reach + 1))
        pick_pairs(counts, self._selves, self._rows[pairs.first], pairs.second, result)
        return result


class Windows:
    """Jitter windows of ``size`` bins, as far around a spike's own as lags up to ``reach`` go."""

    def __init__(self, n_bins: int, size: int, reach: int) -> None:
        self.size, self.reach = size, reach
        self.last = (n_bins - 1) // size
        self.last_size = n_bins - self.last * size
        self.around = -(-reach // size)
        self.offsets = range(-self.around, self.around + 1)

    def lag_chances(self) -> Array:
        """Return the chance of each lag for jittered spikes, (kind of ``WindowCounts``, lag)."""
        lags, found = np.arange(-self.reach, self.reach + 1), []
        for short in (self.size, self.last_size)[: 1 + (self.last_size < self.size)]:
            for offset in self.offsets:
                size_a = short if offset <= 0 else self.size
                size_b = short if offset >= 0 else self.size
                start = offset * self.size - lags
                overlap = np.minimum(size_a, start + size_b) - np.maximum(0, start)
                found.append(np.maximum(overlap, 0) / (size_a * size_b))
        return np.array(found)


class WindowCounts:
    """Pairs of spikes by the offset of their windows.

    If the last window is short, the pairs with a spike in it follow as further kinds.
    """

    def __init__(self, pairs: Meeting, windows: Windows) -> None:
        self._windows = windows
        self._all, self._ending, self._before = (
            LagCounts(pairs, windows.around, windows.size) for _ in range(3)
        )

    def add(self, trains: Trains) -> None:
        """Add a piece."""
        windows = self._windows
        self._all.add(trains)
        start = (windows.last - windows.around) * windows.size
        if windows.last_size < windows.size and trains.bins.stop > start:
            ending = trains[np.flatnonzero(trains.bin >= start)]
            self._ending.add(ending)
            self._before.add(ending[np.flatnonzero(ending.bin < windows.last * windows.size)])

    def result(self) -> Array:
        """Return (pair, kind), once."""
        counts = self._all.result()
        if self._windows.last_size == self._windows.size:
            return counts
        short = self._ending.result() - self._before.result()
        return np.hstack([counts - short, short])
