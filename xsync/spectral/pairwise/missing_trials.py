"""Spectral measures of all pairs at once, where sites lack different trials."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from xsync.engine.contract import Array, Block
from xsync.engine.memory.budget import fitting, parts
from xsync.engine.missing.masks import Masks, masked_pairs, masked_route, on_both, residuals
from xsync.spectral.pairwise.coherence import Coherence, OfCoherency
from xsync.spectral.pairwise.coherency import Coherency, ImaginaryCoherence
from xsync.spectral.pairwise.connectivity import Together
from xsync.spectral.pairwise.envelope_correlation import (
    Orthogonal,
    Plain,
    moduli,
    pair_products,
    pooled,
)
from xsync.spectral.pairwise.phase_lag_index import LagIndex
from xsync.spectral.pairwise.phase_slope_index import PhaseSlope, halves, slope
from xsync.spectral.pairwise.plv import LockingValue, PhaseLocking
from xsync.spectral.pairwise.ppc import Consistency
from xsync.spectral.statistic import as_rows

# What is left of a power after centring is only rounding if it is this small a share.
_ROUNDING = 1e-13


@masked_route(Coherence, ImaginaryCoherence, Coherency)
def _of_coherency(statistic: OfCoherency, block: Block, masks: Masks) -> Array:
    """Divide the cross-spectrum by each site's power in the trials that the other site has."""
    from xsync.kernels.spectral.cross_spectra import unit_vectors

    free = masks.count
    if statistic.centred:
        strata = block.trials.split()
        each = [_centred_sums(block, masks, stratum) for stratum in strata]
        cross, power_a, power_b = (sum(sums) for sums in zip(*each, strict=True))
        free = free - masks.n_strata(strata)
    else:
        # Unit vectors keep the squares of any amplitude inside the range of float32.
        sides = on_both(block, lambda x: unit_vectors(as_rows(x))[0].reshape(x.shape))
        cross, power_a, power_b = _sums(*sides, masks)
    observations = free * block.a.shape[2]
    known = (observations >= 2) & (power_a > 0) & (power_b > 0)
    scale = np.where(known, np.sqrt(power_a) * np.sqrt(power_b), np.nan)
    return statistic.value(cross.real / scale + 1j * (cross.imag / scale), observations)


def _sums(a: Array, b: Array, masks: Masks) -> tuple[Array, Array, Array]:
    """Return the cross-spectrum and the two powers, summed over each pair's trials and tapers."""
    from xsync.kernels.spectral.cross_spectra import cross_sums

    rows, power = as_rows(a), _power(a)
    cross = cross_sums(rows, rows if b is a else as_rows(b), masks.first, masks.second)
    return cross, *masks.sums(power, power if b is a else _power(b))


def _power(features: Array) -> Array:
    parts = np.ascontiguousarray(features).view(features.real.dtype)
    squares = np.einsum("ptks,ptks->pts", parts, parts)
    return np.asarray(squares[..., ::2] + squares[..., 1::2])


def _centred_sums(block: Block, masks: Masks, stratum: Any) -> tuple[Array, Array, Array]:
    """Return ``_sums`` of one stratum, about the means of each pair's own trials."""
    masks = masks[stratum]
    a = residuals(block.a[:, stratum], masks.a)
    b = a if block.b is block.a else residuals(block.b[:, stratum], masks.b)
    cross, *powers = _sums(a, b, masks)
    left, count = [power.copy() for power in powers], np.maximum(masks.count, 1)
    for taper in range(a.shape[2]):
        x = a[:, :, taper]
        sums = masks.sums(x, x if b is a else b[:, :, taper])
        cross -= sums[0] * sums[1].conj() / count
        for power, total in zip(left, sums, strict=True):
            power -= (total.real**2 + total.imag**2) / count
    kept = [np.where(p > _ROUNDING * whole, p, 0) for p, whole in zip(left, powers, strict=True)]
    return np.where((kept[0] > 0) & (kept[1] > 0), cross, 0), kept[0], kept[1]


@masked_route(PhaseSlope)
def _phase_slope(statistic: PhaseSlope, block: Block, masks: Masks) -> Array:
    return slope(*(_of_coherency(statistic.coherency, half, masks) for half in halves(block)))


@masked_route(LockingValue, Consistency)
def _of_phases(statistic: PhaseLocking, block: Block, masks: Masks) -> Array:
    """Count, for each pair, the trials in which both sites have a phase."""
    from xsync.kernels.spectral.cross_spectra import cross_sums, phasors
    from xsync.kernels.spectral.trial_sums import phasor_sums

    def trial_by_trial(part: Block) -> Array:
        return statistic.finish(phasor_sums(part.a, part.b, part.first, part.second), 0)

    if statistic.centred:
        return _of_residuals(trial_by_trial, block, masks)
    if block.a.shape[2] > 1:
        return trial_by_trial(block)
    a, b = on_both(block, lambda features: phasors(as_rows(features))[0])
    has_a = a != 0
    count = Masks.of(block, has_a, has_a if b is a else b != 0).count.astype(a.real.dtype)
    sums = cross_sums(a, b, block.first, block.second)
    return statistic.value(sums.real, sums.imag, np.where(count > 1.5, count, np.nan))


def _of_residuals(estimate: Callable[[Block], Array], block: Block, masks: Masks) -> Array:
    """Centre a few pairs at a time on their own trials, for a measure that ignores zeros."""
    from xsync.kernels.spectral.pair_residuals import pair_residuals

    found, n_pairs = [], len(block.first)
    for part in parts(n_pairs, max(16, fitting(2**20, block.a[..., 0].nbytes, n_pairs))):
        first, second = block.first[part], block.second[part]
        shared, own = masks.a[..., first] & masks.b[..., second], np.arange(len(first))
        a, b = (
            pair_residuals(values, sites, shared, block.trials.strata)
            for values, sites in ((block.a, first), (block.b, second))
        )
        found.append(estimate(Block(a, b, own, own, block.trials)))
    enough = masks.count - masks.n_strata(block.trials.split()) >= 2
    return np.where(enough, np.concatenate(found, axis=1), np.nan)


@masked_route(LagIndex)
def _of_lags(statistic: LagIndex, block: Block, masks: Masks) -> Array:
    """Rely on the measure to leave out a trial of zeros, which has no phase."""
    if statistic.centred:
        return _of_residuals(statistic.estimate, block, masks)
    return statistic.estimate(block)


@masked_route(Plain, Orthogonal)
def _of_envelopes(statistic: Plain, block: Block, masks: Masks) -> Array | None:
    if statistic.centred:
        return None
    strata, each = block.trials.split(), []
    for stratum in strata:
        a, b = on_both(block, lambda features, rows=stratum: features[:, rows])  # type: ignore[misc]
        part = replace(block, a=a, b=b)
        orthogonal = isinstance(statistic, Orthogonal)
        each.append(statistic.sums(part) if orthogonal else _moments(part, masks[stratum]))
    values = statistic.finish(each[0] if len(each) == 1 else pooled(np.stack(each)), 0)
    return np.where(masks.count - masks.n_strata(strata) >= 2, values, np.nan)


def _moments(block: Block, masks: Masks) -> Array:
    x, y = moduli(block)
    sums = (*masks.sums(x, y), *masks.sums(x * x, y * y), pair_products(x, y, block))
    return np.stack(np.broadcast_arrays(masks.count, *sums))


@masked_route(Together)
def _together(statistic: Together, block: Block, masks: Masks) -> Array | None:
    result: Array = statistic.blanks(block, 1)[0]
    for member, columns in zip(statistic.members, statistic.columns, strict=True):
        if (values := masked_pairs(member, block, masks)) is None:
            return None
        result[..., columns.start] = values.real
        if values.dtype.kind == "c":
            result[..., columns.start + 1] = values.imag
    return result
