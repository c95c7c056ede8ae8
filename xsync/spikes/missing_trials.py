"""Measures of counts and of peaks for all pairs at once, where sites lack different trials."""

from dataclasses import replace

import numpy as np

from xsync.engine.contract import Array, Block
from xsync.engine.memory.budget import fitting, parts
from xsync.engine.missing.masks import Masks, masked_pairs, masked_route, on_both
from xsync.model.sites import Index
from xsync.spikes.coincidences import CoincidenceRatio, near_products, spike_counts
from xsync.spikes.correlograms.bounded import bounded
from xsync.spikes.correlograms.ccg import Correlogram
from xsync.spikes.correlograms.missing_trials import Stratum, correlated
from xsync.spikes.noise_correlation import NoiseCorrelation, count_correlation, count_deviations
from xsync.spikes.pair_rate import PairRate
from xsync.spikes.signal_correlation import SignalCorrelation
from xsync.spikes.strength.peak_area import CentralArea, PeakArea, area_roots
from xsync.spikes.sttc import TilingCoefficient, spike_tiles

_ONLY = np.zeros(1, np.intp)


def _spikes(block: Block, masks: Masks) -> tuple[Array, Array]:
    """Return each side's spikes in the trials of each pair, (1, pair)."""
    return masks.sums(*on_both(block, lambda signal: spike_counts(signal)[None]))


@masked_route(PairRate)
def _pair_rate(statistic: PairRate, block: Block, masks: Masks) -> Array:
    a, b = _spikes(block, masks)
    return np.asarray(np.sqrt(a * b) / (statistic.duration * masks.count))


@masked_route(NoiseCorrelation)
def _noise_correlation(statistic: NoiseCorrelation, block: Block, masks: Masks) -> Array:
    """Weigh each pair's trials by one or zero, as a resample would.

    No product of whole sites will do, because which trials are outliers depends on the pair.
    """
    found, n_pairs = [], len(block.first)
    for part in parts(n_pairs, fitting(2**19, 8 * len(block.trials), n_pairs)):
        first, second = block.first[part], block.second[part]
        shared = masks.a[0].T[first] & masks.b[0].T[second]
        a, b = block.a[0, :, 0].T[first], block.b[0, :, 0].T[second]
        single = Block(a[..., None, None], b[..., None, None], _ONLY, _ONLY, block.trials)
        found.append(statistic.of_weights(single, shared.astype(float), b[..., None])[:, 0])
    return np.concatenate(found)[None]


@masked_route(SignalCorrelation)
def _signal_correlation(statistic: SignalCorrelation, block: Block, masks: Masks) -> Array:
    counts = on_both(block, lambda features: features[:, :, 0])
    each = []
    for rows in block.trials.split():
        part = masks[rows]
        each.append([part.count, *part.sums(*(side[:, rows] for side in counts))])
    sizes, *sums = np.array(each).transpose(1, 3, 0, 2)
    there = (sizes > 0).astype(float)
    sides = (count_deviations(total / np.maximum(sizes, 1), there, None) for total in sums)
    r, n = count_correlation(replace(block, first=_ONLY, second=_ONLY), there, *sides)
    return np.where(n >= 3, r, np.nan).T


@masked_route(CoincidenceRatio)
def _coincidences(statistic: CoincidenceRatio, block: Block, masks: Masks) -> Array:
    once, spikes = np.ones((1, len(block.trials))), _spikes(block, masks)
    each = [near_products(block, width, once, None) for width in statistic.widths.bins]
    return statistic.widths.shaped(np.stack([statistic.ratio(n, *spikes) for n in each], axis=-1))


@masked_route(TilingCoefficient)
def _tiling(statistic: TilingCoefficient, block: Block, masks: Masks) -> Array:
    once, each = np.ones((1, len(block.trials))), []
    spikes = on_both(block, lambda signal: spike_counts(signal)[None])
    for width in statistic.widths.bins:
        tiles = on_both(block, lambda signal, width=width: spike_tiles(signal, width))  # type: ignore[misc]
        tiled = [spike_counts(marks)[None] for marks in tiles]
        total, chance = np.zeros((2, 2, 1, len(block.first)))
        for rows in block.trials.split():
            part = masks[rows]
            count = np.array(part.sums(*(side[:, rows] for side in spikes)))
            covered = np.array(part.sums(*(side[:, rows] for side in tiled)))
            chance += count * covered[::-1] / (np.maximum(part.count, 1) * block.a.shape[2])
            total += count
        forward = replace(block, b=tiles[1])
        backward = Block(block.b, tiles[0], block.second, block.first, block.trials)
        near = np.array([near_products(way, 0, once, None) for way in (forward, backward)]) / total
        share = chance / total
        each.append(((near - share) / (1 - near * share)).mean(axis=0))
    return statistic.widths.shaped(np.stack(each, axis=-1))


@masked_route(CentralArea, PeakArea)
def _area(statistic: CentralArea, block: Block, masks: Masks) -> Array | None:
    """Divide by the areas of the autocorrelograms in each pair's own trials."""
    reach = min(statistic.reach, block.a.shape[2] - 1)
    lags = masked_pairs(Correlogram(reach, statistic.correction, "count"), block, masks)
    if lags is None:
        return None
    lags = np.pad(lags, [(0, 0), (0, 0), (statistic.reach - reach,) * 2])
    widest = max(statistic.widths.bins)
    own = sum(_autocorrelograms(block, masks, rows, widest) for rows in block.trials.split())
    scale = area_roots(np.asarray(own), statistic.widths).prod(axis=0)
    areas = np.where(np.isnan(lags[..., :1]), np.nan, statistic.from_lags(np.nan_to_num(lags)))
    return statistic.widths.shaped(bounded(areas / scale))


def _autocorrelograms(block: Block, masks: Masks, rows: Index, max_lag: int) -> Array:
    """Return those of one stratum less their PSTH's, (a or b, pair, lag)."""
    stratum = Stratum.of(block, masks, rows, "psth", max_lag)
    masks, count = stratum.masks, stratum.masks.count[0, :, None]

    def each_trial(signal: Array) -> Array:
        traces = (signal[..., site].astype(float) for site in range(signal.shape[2]))
        return np.stack([correlated(x, x, max_lag).T for x in traces], axis=-1)

    a = each_trial(stratum.a)
    raw = np.array(masks.sums(a, a if stratum.b is stratum.a else each_trial(stratum.b)))
    raw = raw.swapaxes(1, 2)
    left = raw.copy()
    for pairs, *sums in stratum.trial_sums():
        for side, x in zip(left, sums, strict=True):
            side[pairs] -= correlated(x, x, max_lag) / np.maximum(count[pairs], 1)
    # Trials that are all alike leave only rounding.
    return np.where(left[..., max_lag, None] > 1e-13 * raw[..., max_lag, None], left, 0)
