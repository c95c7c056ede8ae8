"""The area of a correlogram's peak, over the areas of the two autocorrelograms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.memory.budget import parts
from xsync.engine.standardising import Conditions, equal_trains
from xsync.model.errors import warn_assumption
from xsync.model.groups import Trials
from xsync.model.sites import Index
from xsync.model.time import TimeAxis
from xsync.spikes.correlograms.bounded import bounded
from xsync.spikes.correlograms.ccg import Correlogram
from xsync.spikes.correlograms.smoothing import gaussian_kernel
from xsync.spikes.correlograms.trial_products import Resamples, Span, lag_sums, residuals
from xsync.spikes.spike_job import HalfWidth, Widths

# An area this small beside the autocorrelogram at lag zero is rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class CentralArea(Statistic):
    """The area around lag zero. ``correction`` applies to the cross-correlogram alone."""

    widths: Widths
    correction: str

    @property
    def tail(self) -> dict[str, int]:
        """One value for each half-width."""
        return self.widths.tail

    @property
    def reach(self) -> int:
        """The largest lag of the cross-correlogram that matters."""
        return max(self.widths.bins)

    @property
    def spans(self) -> list[Span]:
        """The sums over lags from which ``_from_spans`` gets the areas."""
        return self._windows

    @property
    def _windows(self) -> list[Span]:
        return [(-width, width) for width in self.widths.bins]

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Room for the correlogram and its running sums."""
        return 48 * max(2 * self.reach + 1, 32)

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether any stratum can give a predictor."""
        return len(trials) > trials.n_strata

    def pairs(self, block: Block) -> Array:
        """Return (1, pair, half-width)."""
        areas = self.from_lags(self.correlograms(block))
        return self.widths.shaped(bounded(areas / self._scale(block)))

    def correlograms(self, block: Block) -> Array:
        """Return the corrected counts (1, pair, lag), as far as they matter."""
        reach = min(self.reach, block.a.shape[2] - 1)
        lags = Correlogram(reach, self.correction, "count").pairs(block)
        if reach < self.reach:
            lags = np.pad(lags, [(0, 0), (0, 0), (self.reach - reach,) * 2])
        return lags

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Sum along each order; trial means and autocorrelograms do not depend on it."""
        areas = self._resampled(block, Resamples.shuffles(orders, block.trials.split()))
        areas /= self._scale(block)
        return self.widths.shaped(bounded(areas))[:, None]

    def weighted(self, block: Block, weights: Index) -> Array:
        """Weight the products of trials, in the autocorrelograms too."""
        if len(weights) * 8 < len(self.spans):
            return super().weighted(block, weights)
        resamples = Resamples.weightings(weights, block.trials.split())
        areas = self._resampled(block, resamples)
        root_a = self._resampled_roots(block.a, block.trials, resamples)
        same = block.b is block.a
        root_b = root_a if same else self._resampled_roots(block.b, block.trials, resamples)
        areas /= root_a[:, block.first]
        areas /= root_b[:, block.second]
        return self.widths.shaped(bounded(areas))[:, None]

    def from_lags(self, lags: Array) -> Array:
        """Turn correlograms (..., lag) into areas (..., half-width)."""
        return _central(lags, self.widths)

    def _from_spans(self, sums: Array) -> Array:
        return sums

    def _resampled(self, block: Block, resamples: Resamples) -> Array:
        areas = np.empty((resamples.count, len(block.first), len(self.widths.bins)))
        for pairs, sums in lag_sums(block, self.spans, self.correction, resamples):
            areas[:, pairs] = self._from_spans(sums)
        return areas

    def _scale(self, block: Block) -> Array:
        root_a = self._roots(block.a, block.trials)
        root_b = root_a if block.b is block.a else self._roots(block.b, block.trials)
        return np.asarray(root_a[block.first] * root_b[block.second])

    def _roots(self, signal: Array, trials: Trials) -> Array:
        """Return the root of each autocorrelogram's area, (site, half-width)."""
        reach = max(self.widths.bins)
        correlogram = Correlogram(reach, "psth", "count")
        lags = np.concatenate([correlogram.pairs(own)[0] for own in _own(signal, trials, 4)])
        return area_roots(lags, self.widths)

    def _resampled_roots(self, signal: Array, trials: Trials, resamples: Resamples) -> Array:
        """Return the same for each resample, (resample, site, half-width)."""
        roots = []
        for own in _own(signal, trials, 1):
            energy = sum(np.sum(residuals(own.a[0, s], "psth") ** 2) for s in resamples.strata)
            ((_, areas),) = lag_sums(own, self._windows, "psth", resamples)
            roots.append(_root(areas, np.asarray(energy)))
        return np.concatenate(roots, axis=1)

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Give both conditions the same rate and the same PSTH."""
        return block.mapped(equal_trains, conditions)

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Thinning does."""
        return True


@dataclass(frozen=True)
class PeakArea(CentralArea):
    """The area around the peak that the smoothed correlogram has within ``search`` bins."""

    search: int
    sigma: float

    @property
    def reach(self) -> int:
        """The search range, and what the area or the smoothing needs beyond it."""
        return self.search + max(*self.widths.bins, len(gaussian_kernel(self.sigma)) // 2)

    @property
    def spans(self) -> list[Span]:
        """Each lag by itself, since every resample has its own peak."""
        return [(lag, lag) for lag in range(-self.reach, self.reach + 1)]

    def _from_spans(self, sums: Array) -> Array:
        return self.from_lags(sums)

    def smoothed(self, lags: Array) -> Array:
        """Smooth correlograms (..., lag), and keep the lags that are searched."""
        from scipy.linalg import convolution_matrix

        kernel, searched = gaussian_kernel(self.sigma), 2 * self.search + 1
        needed = self.search + len(kernel) // 2
        near = lags[..., self.reach - needed : self.reach + needed + 1]
        smoothed = near.reshape(-1, near.shape[-1]) @ convolution_matrix(kernel, searched)
        return np.asarray(smoothed.reshape(*lags.shape[:-1], searched))

    def from_lags(self, lags: Array) -> Array:
        """Turn correlograms (..., lag) into the areas around their peaks."""
        peak = self.smoothed(lags).argmax(axis=-1, keepdims=True) + self.reach - self.search
        running = np.zeros((*lags.shape[:-1], lags.shape[-1] + 1))
        np.cumsum(lags, axis=-1, out=running[..., 1:])
        widths = np.array(self.widths.bins)
        stop, start = (np.take_along_axis(running, peak + d, -1) for d in (widths + 1, -widths))
        return np.asarray(stop - start)


@dataclass(frozen=True)
class PeakLag(Statistic):
    """The lag in seconds around which ``area`` sums."""

    area: PeakArea
    rate: float

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Room for the correlogram."""
        return self.area.pair_bytes(n_trials, depth)

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether any stratum can give a predictor."""
        return self.area.enough(trials, depth)

    def pairs(self, block: Block) -> Array:
        """Return (1, pair); NaN where the correlogram is flat, as that of a silent unit is."""
        smoothed = self.area.smoothed(self.area.correlograms(block))
        size_a, size_b = (np.abs(side[0]).max(axis=(0, 1)) for side in (block.a, block.b))
        peaked = np.ptp(smoothed, axis=-1) > _ROUNDING * size_a[block.first] * size_b[block.second]
        return np.where(peaked, (smoothed.argmax(axis=-1) - self.area.search) / self.rate, np.nan)

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Treat the conditions as the area does."""
        return self.area.standardised(block, conditions)

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Thinning does."""
        return True


def warn_of_short_trials(time: TimeAxis, half_width: HalfWidth, default: float) -> None:
    """Warn if the excitability correction takes over a third of a peak at the default width."""
    if np.ndim(half_width) or half_width != default:
        return
    # The correction spreads a peak's area, negated, over a triangle as wide as all lags.
    lost = 1 - (1 - default / time.duration) ** 2
    if lost > 1 / 3:
        warn_assumption(
            f"In trials of {time.duration:g} s, the excitability correction removes about "
            f"{lost:.0%} of a real peak's area at half_width={default:g}. Use a half_width of at "
            f"most {time.duration / 20:.2g} s, or longer trials."
        )


def area_roots(lags: Array, widths: Widths) -> Array:
    """Turn autocorrelograms (..., lag) into the roots of their areas (..., half-width)."""
    return _root(_central(lags, widths), lags[..., lags.shape[-1] // 2, None])


def _central(lags: Array, widths: Widths) -> Array:
    zero = lags.shape[-1] // 2
    folded = lags[..., zero:] + lags[..., zero::-1]
    folded[..., 0] /= 2
    return np.cumsum(folded, axis=-1)[..., list(widths.bins)]


def _root(areas: Array, energy: Array) -> Array:
    return np.sqrt(np.where(areas > _ROUNDING * np.abs(energy), areas, np.nan))


def _own(signal: Array, trials: Trials, count: int) -> Iterator[Block]:
    """Pair each site with itself, a few at a time, because kernels fill whole squares of pairs."""
    for part in parts(signal.shape[-1], count):
        some = np.ascontiguousarray(signal[..., part])
        sites = np.arange(some.shape[-1])
        yield Block(some, some, sites, sites, trials)
