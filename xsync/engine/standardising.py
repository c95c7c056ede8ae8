"""Ways to make two conditions alike in rate and gain, so that their trials may be relabelled.

Measures pick from these in ``Statistic.standardised``. All map features (point, trial, depth, site)
to new ones, and treat each site by itself, so the outcome does not depend on the chunking.
"""

import zlib
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from xsync.model.rng import stream
from xsync.model.sites import Index

Array: TypeAlias = NDArray[Any]
# Thinning loses spikes, so it waits for a hint that the rates differ.
_RATES_DIFFER = 0.1
# Evening out time courses makes sparse trains dense. This is the level for each octave.
_COURSES_DIFFER = 0.002


@dataclass(frozen=True)
class Conditions:
    """The two conditions of a comparison, among the trials of a block."""

    #: For each stratum that has both, its positions in the first condition and in the second.
    strata: tuple[tuple[Index, Index], ...]
    #: The entropy of whatever is done at random.
    root: int
    #: Whether the recording holds spike counts.
    spikes: bool

    def pooled(self) -> "Conditions":
        """Return the same trials as one stratum."""
        one, other = (np.concatenate(side) for side in zip(*self.strata, strict=True))
        return replace(self, strata=((one, other),))


def equal_power(features: Array, conditions: Conditions) -> Array:
    """Scale the conditions of each stratum to the same typical power."""
    power = _squares(features).sum(axis=2, keepdims=True)
    gains = np.ones_like(power)
    for cells in conditions.strata:
        levels = [_typical(power[:, cell]) for cell in cells]
        for cell, gain in zip(cells, _gains(*levels), strict=True):
            gains[:, cell] = gain
    return np.asarray(features * gains.astype(np.finfo(_floating(features)).dtype))


def equal_spread(features: Array, conditions: Conditions) -> Array:
    """Give the conditions' samples a mean of zero and the same typical power."""
    result = features.astype(_floating(features))
    for cells in conditions.strata:
        for cell in cells:
            values = result[:, cell] - result[:, cell[:1], :1]
            result[:, cell] = values - values.mean(axis=(1, 2), keepdims=True)
    return equal_power(result, conditions)


def equal_noise(
    features: Array,
    conditions: Conditions,
    *,
    scale: str | None = "typical",
    courses: bool = False,
) -> Array:
    """Leave each condition's residuals, for measures that subtract the mean of the trials.

    Residuals alone sum to zero, which makes the null of few trials too narrow. So the difference
    of the two means stays, resized to what chance would give it. If the depth holds time
    ``courses``, that is done at each frequency.

    ``scale`` also gives both conditions the same ``"typical"`` or ``"mean"`` power.
    """
    result = features.astype(_floating(features))
    for one, other in conditions.strata:
        sizes = len(one), len(other)
        if sum(sizes) < 3:
            continue
        # Starting from a difference leaves exactly zero of identical trials.
        sides = [result[:, cell] - result[:, cell[:1]] for cell in (one, other)]
        means = [side.mean(axis=1, keepdims=True) for side in sides]
        gap = result[:, one[:1]] - result[:, other[:1]] + means[0] - means[1]
        sides = [side - mean for side, mean in zip(sides, means, strict=True)]
        if scale and min(sizes) > 1:
            powers = [_squares(side).sum(axis=2, keepdims=True) for side in sides]
            level = _typical if scale == "typical" else lambda p: p.mean(axis=1, keepdims=True)
            gains = _gains(*(level(p) * n / (n - 1) for p, n in zip(powers, sizes, strict=True)))
            for side, gain in zip(sides, gains, strict=True):
                side *= gain
        gap = _chance_sized(gap, sides, courses) / sum(sizes)
        result[:, one], result[:, other] = sides[0] + sizes[1] * gap, sides[1] - sizes[0] * gap
    return result


def thinned(
    features: Array, conditions: Conditions, *, together: bool = False, shared_out: bool = False
) -> Array:
    """Drop spikes at random from the condition in which a site fires more, down to equal rates.

    Each stratum has its own rates, unless they are thinned ``together`` by one factor. Sites whose
    counts are not whole are left alone, unless spikes were ``shared_out`` over adjacent samples.
    """
    totals, result = features.sum(axis=2, dtype=float), features
    differ = _p_value(*_mean_squares(totals, conditions)) < _RATES_DIFFER
    for point, site in np.argwhere(differ):
        train = features[point, :, :, site]
        trial, time = np.nonzero(train)
        values = train[trial, time]
        if not ((whole := _are_counts(values)) or shared_out):
            continue
        rates = np.array(
            [[totals[point, cell, site].mean() for cell in cells] for cells in conditions.strata]
        )
        if together:
            rates[:] = rates.mean(axis=0)
        shares, kept = _ratio(rates.min(axis=1, keepdims=True), rates), np.ones(len(train))
        for cells, own in zip(conditions.strata, shares, strict=True):
            kept[cells[0]], kept[cells[1]] = own
        # A site's own spikes pick its stream, which is then the same in every task that has it.
        rng = stream(conditions.root, zlib.crc32(np.stack([trial, time]).astype("<i8").tobytes()))
        if whole:
            values = rng.binomial(values.astype(np.int64), kept[trial])
        else:
            starts = np.r_[True, (np.diff(time) != 1) | (np.diff(trial) != 0)]
            values = values * (rng.random(starts.sum())[np.cumsum(starts) - 1] < kept[trial])
        result = features.copy() if result is features else result
        result[point, trial, time, site] = values
    return result


def equal_trains(features: Array, conditions: Conditions, *, normalised: bool = True) -> Array:
    """Prepare whole trials for a measure of how sites depart together from their trial means.

    The conditions get the same mean time course. If the measure is ``normalised``, they also get
    the same rate (spikes) or the same power (other signals).
    """
    if normalised and conditions.spikes:
        features = thinned(features, conditions)
    result = features
    for site in range(features.shape[-1]):
        own = np.ascontiguousarray(features[..., site, None])
        counts = conditions.spikes and _are_counts(own)
        if counts and not _courses_differ(own, conditions):
            continue
        scale = "typical" if normalised and not counts else None
        even = equal_noise(own.astype(float), conditions, scale=scale, courses=True)
        for cells in conditions.strata if conditions.spikes else ():
            # Rates normalise some measures, so each stratum keeps its number of spikes.
            both = np.concatenate(cells)
            even[:, both] += (own[:, both] - even[:, both]).mean(axis=1, keepdims=True)
        result = features.astype(_floating(features)) if result is features else result
        result[..., site] = even[..., 0]
    return result


def _floating(features: Array) -> np.dtype[Any]:
    return np.result_type(features.dtype, np.float32)


def _squares(values: Array) -> Array:
    squares: Array = np.square(values.real, dtype=float)
    return squares + np.square(values.imag, dtype=float) if values.dtype.kind == "c" else squares


def _are_counts(values: Array) -> bool:
    whole = values.dtype.kind != "f" or np.array_equal(values, np.rint(values))
    return bool(whole and (values >= 0).all())


def _ratio(above: Array, below: Array) -> Array:
    """Divide, with 1 where there is nothing to divide by."""
    return np.where(below > 0, above / np.where(below > 0, below, 1), 1)


def _typical(power: Array) -> Array:
    """Return the geometric mean over the trials that have power, times their share.

    Under the plain mean, one artefact would shrink all other trials of its condition, and so make
    conditions differ that did not.
    """
    there = power > 1e-12 * power.max(axis=1, keepdims=True)
    count = there.sum(axis=1, keepdims=True)
    logs = np.log(np.where(there, power, 1)).sum(axis=1, keepdims=True)
    return np.asarray(np.exp(logs / np.maximum(count, 1)) * count / power.shape[1])


def _gains(one: Array, other: Array) -> tuple[Array, Array]:
    """Return the factors of amplitude that bring two powers to their geometric mean."""
    gain = np.where(other > 0, _ratio(other, one), 1) ** 0.25
    return gain, 1 / gain


def _chance_sized(gap: Array, residuals: list[Array], courses: bool) -> Array:
    """Resize a difference of two means to its standard error."""
    if courses:
        spectra = [np.fft.rfft(values, axis=2) for values in (gap, *residuals)]
        return np.fft.irfft(_chance_sized(spectra[0], spectra[1:], False), gap.shape[2], axis=2)
    n, m = (side.shape[1] for side in residuals)
    squares = sum(_squares(side).sum(axis=1, keepdims=True) for side in residuals)
    return np.asarray(gap * np.sqrt(_ratio(squares / (n + m - 2) * (1 / n + 1 / m), _squares(gap))))


def _mean_squares(values: Array, conditions: Conditions) -> tuple[Array, Array, int, int]:
    """Return the sums of squares between and inside the conditions, and the freedom of each."""
    between, inside = np.zeros((2, len(values), *values.shape[2:]))
    freedom = 0
    for cells in conditions.strata:
        means = [values[:, cell].mean(axis=1) for cell in cells]
        between += _squares(means[0] - means[1]) / sum(1 / len(cell) for cell in cells)
        for cell, mean in zip(cells, means, strict=True):
            inside += _squares(values[:, cell] - mean[:, None]).sum(axis=1)
            freedom += len(cell) - 1
    return between, inside, len(conditions.strata), freedom


def _p_value(between: Array, inside: Array, n_between: Any, n_inside: Any) -> Array:
    """Return the p-value of the analysis of variance."""
    from scipy.special import betainc

    share = _ratio(inside, between + inside)
    return np.asarray(betainc(np.maximum(n_inside, 1) / 2, n_between / 2, share))


def _courses_differ(train: Array, conditions: Conditions) -> bool:
    """Whether one site's mean time course differs between the conditions, in any octave."""
    spectra = np.fft.rfft(train[..., 0].astype(float), axis=2)
    between, inside, n_between, n_inside = _mean_squares(spectra, conditions)
    starts = np.r_[0, 2 ** np.arange((spectra.shape[2] - 1).bit_length())]
    parts = np.r_[1, 2 * np.diff(np.r_[starts, spectra.shape[2]])[1:]]
    between, inside = (np.add.reduceat(squares, starts, axis=1) for squares in (between, inside))
    p = _p_value(between, inside, parts * n_between, parts * n_inside)
    return bool(p.min() < _COURSES_DIFFER)
