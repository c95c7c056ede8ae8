"""The t and Kolmogorov-Smirnov statistics of each time window, as recorded and resampled."""

import threading
import warnings
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.model.groups import Trials
from xsync.model.rng import stream
from xsync.responses.contrasts import alike, sorted_points
from xsync.responses.values import varies
from xsync.stats.designs import Relabel

# Sums of squares carry rounding errors of about this share.
_ROUNDING = 1e-12
# Warning filters are process-wide, so tasks take turns at changing them.
_FILTERS = threading.Lock()


def normal_scores(t: Array, freedom: Any) -> Array:
    """Map t to about a normal deviate, so that windows with few trials do not rule the maximum."""
    shrink = (8 * freedom + 1) / (8 * freedom + 3)
    return np.asarray(np.copysign(shrink * np.sqrt(freedom * np.log1p(t**2 / freedom)), t))


def t_p_values(t: Array, freedom: Any, alternative: str) -> Array:
    """Return the tail of Student's distribution."""
    from scipy.special import stdtr

    if alternative == "two-sided":
        return np.asarray(2 * stdtr(freedom, -np.abs(t)))
    return np.asarray(stdtr(freedom, t if alternative == "less" else -t))


def _squared_error(plain: Array, squares: Array, count: Any, floor: Any) -> Array:
    """Return the squared standard error of a mean. The floor keeps a noiseless effect finite."""
    return np.asarray(np.maximum(squares - plain**2 / count, floor) / (count * (count - 1)))


def _welch(first: Array, samples: Array) -> tuple[Array, Array]:
    """Return t and its degrees of freedom for each row (resample, trial) of zeros and ones."""
    centred = samples - samples.mean(axis=0)
    scaled = centred / np.abs(centred).max(axis=0)
    powers = np.stack([scaled, scaled**2])
    ones = first.astype(float) @ powers
    others = powers.sum(axis=1, keepdims=True) - ones
    n_a = int(first[0].sum())
    n_b, floor = len(samples) - n_a, _ROUNDING * len(samples)
    return _welch_of_sums(ones, n_a, others, n_b, floor)


def _welch_of_sums(
    ones: Array, n_a: Any, others: Array, n_b: Any, floor: float
) -> tuple[Array, Array]:
    """Take each sample's sums of values and of squares, and its size."""
    a = _squared_error(ones[0], ones[1], n_a, floor)
    b = _squared_error(others[0], others[1], n_b, floor)
    t = (ones[0] / n_a - others[0] / n_b) / np.sqrt(a + b)
    return t, (a + b) ** 2 / (a**2 / (n_a - 1) + b**2 / (n_b - 1))


def welch_scores(design: Relabel, trials: Trials, is_first: Array, samples: Array) -> Array:
    """Return Welch's t under each relabelling, as a normal score."""
    return normal_scores(*_welch(design.weights(trials)[0], samples))


def welch_p_values(alternative: str, trials: Trials, is_first: Array, samples: Array) -> Array:
    """Return the p-value of Welch's t test."""
    return t_p_values(*_welch(is_first[None], samples), alternative)


def _gaps(alternative: str, first: Array, samples: Array) -> Array:
    """Return the Kolmogorov-Smirnov distance times both trial counts, which is a whole number."""
    from xsync.kernels.resampling.two_samples import largest_gaps

    # The condition with the larger values has the lower distribution function.
    steps = (first[0].sum() - len(samples) * first.T).astype(np.int64, order="C")
    sides = alternative != "less", alternative != "greater"
    return largest_gaps(*sorted_points(samples), steps, *sides).T


def ks_scores(
    alternative: str, design: Relabel, trials: Trials, is_first: Array, samples: Array
) -> Array:
    """Return a multiple of the Kolmogorov-Smirnov distance under each relabelling."""
    return _gaps(alternative, design.weights(trials)[0], samples)


def ks_p_values(alternative: str, trials: Trials, is_first: Array, samples: Array) -> Array:
    """Return SciPy's p-value, asking once for all the points that have the same distance."""
    from scipy.stats import ks_2samp

    side = {"greater": "less", "less": "greater"}.get(alternative, alternative)
    gaps = _gaps(alternative, is_first[None], samples)
    result = np.empty(gaps.shape)
    for _, at in alike(gaps[0]):
        values = samples[:, at[0]]
        with _FILTERS, warnings.catch_warnings():
            # Where its exact sum fails, as when rounding takes it past 1, SciPy approximates.
            warnings.filterwarnings("ignore", "ks_2samp: Exact calculation unsuccessful")
            result[0, at] = ks_2samp(values[is_first], values[~is_first], side).pvalue
    return result


def _against_baseline(n_baseline: int, turns: Array, courses: Array) -> tuple[Array, Array]:
    """Return one site's paired t (resample, time) and its degrees of freedom (time)."""
    from xsync.kernels.resampling.two_samples import rotated_sums

    known = ~np.isnan(courses)
    count = (known[:, n_baseline:] & known[:, :n_baseline].any(axis=1, keepdims=True)).sum(axis=0)
    count = np.where((count > 1) & varies(courses.T).any(), count, np.nan)
    plain, squares = rotated_sums(np.ascontiguousarray(courses), n_baseline, turns)
    reach = np.fmax.reduce(np.fmax.reduce(courses, axis=1) - np.fmin.reduce(courses, axis=1))
    floor = _ROUNDING * np.maximum(squares, _ROUNDING * reach**2)
    return plain / count / np.sqrt(_squared_error(plain, squares, count, floor)), count - 1


def _unpaired(n_baseline: int, turns: Array, courses: Array) -> tuple[Array, Array]:
    """Return one site's Welch t against the trials' baseline means, and its degrees of freedom."""
    from xsync.kernels.resampling.unpaired_rotations import unpaired_sums

    known, alive = ~np.isnan(courses), varies(courses.ravel())
    count = np.append(known[:, :n_baseline].any(axis=1).sum(), known[:, n_baseline:].sum(axis=0))
    count = np.where((count > 1) & alive, count, np.nan)
    if alive:
        courses = (courses - courses[known].mean()) / np.ptp(courses[known])
    sums = unpaired_sums(np.ascontiguousarray(courses), n_baseline, turns)
    floor = _ROUNDING * len(courses)
    return _welch_of_sums(sums[..., 1:], count[1:], sums[..., :1], count[0], floor)


def rotation_scores(
    paired: bool, n_baseline: int, size: tuple[int, int], root: int, trials: Trials, samples: Array
) -> Array:
    """Return normal scores (time, resample, site); ``size`` is (resamples, all trials)."""
    turns = np.pad(stream(root).random(size)[:, trials.index], ((1, 0), (0, 0)))
    sites, test = np.moveaxis(samples, -1, 0), _against_baseline if paired else _unpaired
    return np.stack([normal_scores(*test(n_baseline, turns, s)) for s in sites]).T


def baseline_p_values(
    paired: bool, n_baseline: int, alternative: str, trials: Trials, samples: Array
) -> Array:
    """Return the t test's p-values (time, site)."""
    unturned, test = np.zeros((1, len(trials))), _against_baseline if paired else _unpaired
    tests = [test(n_baseline, unturned, s) for s in np.moveaxis(samples, -1, 0)]
    t, freedom = (np.vstack(column) for column in zip(*tests, strict=True))
    return t_p_values(t, freedom, alternative).T
