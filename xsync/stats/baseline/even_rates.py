"""Thinning spike trains at random, until their rate is the same throughout the trial."""

import zlib
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array
from xsync.model.rng import stream

# Thinning loses spikes, so it waits for a sign that the rate changes.
_RATE_CHANGES = 0.01


@dataclass(frozen=True)
class EvenRates:
    """Thins each site by itself, so the outcome does not depend on the chunking."""

    #: The samples over which a rate is taken.
    width: int
    #: The first sample of the baseline, and the one after its last.
    baseline: tuple[int, int]
    root: int

    def __call__(self, samples: Array, *, gaps: bool) -> Array:
        """Thin the spike trains among (trial, time, site).

        With ``gaps``, times at which a unit is all but silent become NaN.
        """
        result = samples.astype(np.result_type(samples.dtype, np.float32))
        for train in np.moveaxis(result, -1, 0):
            counts = np.nan_to_num(train).astype(float)
            if counts.min() < 0 or not 0 < np.count_nonzero(counts) < counts.size / 2:
                continue
            total, exposure = counts.sum(axis=0), (~np.isnan(train)).sum(axis=0).astype(float)
            if not self._changes(total, exposure):
                continue
            rate = self._smoothed(total) / np.maximum(self._smoothed(exposure), 1e-9)
            # A short silence must not cost the spikes of all other times.
            usual = min(rate[slice(*self.baseline)].mean(), rate.mean())
            level = max(rate[exposure > 0].min(), usual / 4)
            share = np.minimum(level / np.maximum(rate, 1e-300), 1)
            rng = stream(self.root, zlib.crc32(counts.tobytes()))
            trial, time = np.nonzero(counts)
            whole = np.ceil(counts[trial, time])
            train[trial, time] *= rng.binomial(whole.astype(int), share[time]) / whole
            if gaps:
                train[:, rate < level / 2] = np.nan
        return result

    def _smoothed(self, values: Array) -> Array:
        return np.convolve(values, np.hanning(self.width + 2)[1:-1], "same")

    def _changes(self, total: Array, exposure: Array) -> bool:
        """Whether the counts in successive periods differ by more than Poisson noise."""
        from scipy.special import chdtrc

        starts = np.arange(0, len(total), self.width)
        seen, time = (np.add.reduceat(values, starts) for values in (total, exposure))
        seen, expected = seen[time > 0], time[time > 0] * seen.sum() / time.sum()
        return bool(
            chdtrc(len(seen) - 1, ((seen - expected) ** 2 / expected).sum()) < _RATE_CHANGES
        )
