"""Whether a correlogram is more than a horizontal line, and so worth a fit."""

import numpy as np

from xsync.engine.contract import Array
from xsync.fits.gabor.search import Problem


def is_modulated(problem: Problem, overlap: Array | None, reach: float, alpha: float) -> Array:
    """Test the line against anything, and against a peak within ``reach`` bins of zero.

    The first test spreads its power over all bins, and by itself misses peaks that are plain to
    see. Each has half the level. ``overlap`` is None unless the values are counts divided by it.
    """
    from scipy.special import chdtrc, ndtri

    known = problem.weights > 0
    share = problem.weights if overlap is None else np.where(known, overlap, 0)
    amounts, total = share * problem.values, share.sum(axis=1, keepdims=True)
    level = amounts.sum(axis=1, keepdims=True) / total
    misfit = (share * (problem.values - level) ** 2).sum(axis=1)
    windows = _windows(problem.lags, reach)
    inside, part = amounts @ windows, share @ windows / total
    excess = inside - part * total * level
    if overlap is None:
        gain = excess**2 / (total * part * (1 - part))
    else:
        # Pearson's χ² and the likelihood ratio hold at low counts, where √count errors do not.
        misfit, gain = misfit / level[:, 0], _likelihood_ratio(inside, total * level, part)
    peaked = (excess > 0) & (part < 1 - 1e-9) & (gain > ndtri(alpha / 2 / windows.shape[1]) ** 2)
    return np.asarray((chdtrc(known.sum(axis=1) - 1, misfit) < alpha / 2) | peaked.any(axis=1))


def _windows(lags: Array, reach: float) -> Array:
    """Return (lag, window) masks of 1, 3, 7, … bins up to half the lags, overlapping by half."""
    masks = []
    for step in 2 ** np.arange(int(np.log2(len(lags) / 2))):
        count = min(reach, len(lags)) // step
        centres = step * np.arange(-count, count + 1)
        near = np.abs(lags[:, None] - centres) <= step - 0.5
        masks.append(near[:, near.any(axis=0)])
    return np.concatenate(masks, axis=1, dtype=float)


def _likelihood_ratio(inside: Array, total: Array, part: Array) -> Array:
    """Return twice the log ratio for ``inside`` of ``total`` counts, where ``part`` is expected."""
    from scipy.special import rel_entr

    outside = np.maximum(total - inside, 0)
    return np.asarray(2 * (rel_entr(inside, total * part) + rel_entr(outside, total * (1 - part))))
