"""Wilson's (1972) factorisation of a cross-spectrum, ``S = ψψᴴ`` with ψ of minimum phase.

The spectrum of windows of L samples has L lags, and so has its exact factor. On a grid of
frequencies the iteration reproduces S however wrong its factor is, so that proves nothing. Each
grid's factor is therefore cut to L lags and checked on a grid twice as fine, where the iteration
goes on until a factor passes.
"""

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.memory.budget import fitting, parts
from xsync.model.memory_limit import memory_limit

#: The first grid and the finest, in multiples of the window.
_PADDINGS = 4, 1024
#: The relative misfit of S, at the worst frequency, from which one more step ends the iteration.
_TOLERANCE = 1e-4
_MOST_STEPS = 60
#: Arrays of a grid's size that are held at once.
_COPIES = 8


def working_bytes(length: int, n_sites: int, padding: int = 16) -> int:
    """Return the memory that one factorisation needs."""
    return _COPIES * 8 * padding * length * n_sites**2


def factorise(covariances: Array) -> Array:
    """Map covariances (batch, lag, n, n) of full rank to ψ's lags; NaN without convergence."""
    from scipy.fft import next_fast_len

    length, n_sites = covariances.shape[1:3]
    factors, pending = np.full(covariances.shape, np.nan), np.arange(len(covariances))
    padding, last = _PADDINGS
    while len(pending) and padding <= last:
        each = working_bytes(length, n_sites, padding)
        if each > 2**28 and each > memory_limit()[0] / 2:
            break
        size, unsettled = padding * next_fast_len(length, real=True), []
        for part in parts(len(pending), fitting(2**22, each, len(pending))):
            some = pending[part]
            factors[some], passed = _on_grid(covariances[some], factors[some], size)
            unsettled.append(some[~passed & ~np.isnan(factors[some, 0, 0, 0])])
        pending, padding = np.concatenate(unsettled), 2 * padding
    factors[pending] = np.nan
    return factors


def _on_grid(covariances: Array, guess: Array, size: int) -> tuple[Array, Array]:
    """Return the factors' lags after iterating on a grid, and whether each guess had passed."""
    from scipy.fft import irfft, rfft

    from xsync.kernels.spectral.wilson import advance, whitened

    half = rfft(covariances, size, axis=1)
    spectrum = half + half.conj().swapaxes(2, 3) - covariances[:, :1]
    factor = rfft(guess, size, axis=1)
    # The iteration never moves a zero across the unit circle, so such a guess must be dropped.
    passed = _has_minimum_phase(factor, guess[:, 0], size)
    factor[~passed] = np.linalg.cholesky(covariances[~passed, :1])
    result, active = np.full(guess.shape, np.nan), np.arange(len(guess))
    for count in range(_MOST_STEPS):
        excess, misfit = whitened(factor, spectrum)
        lags = irfft(excess, size, axis=1)
        lags[:, [0, size // 2]] /= 2
        lags[:, size // 2 + 1 :] = 0
        advance(factor, rfft(lags, axis=1))
        done = misfit < _TOLERANCE
        passed = passed if count else passed & done
        if done.any():
            result[active[done]] = irfft(factor[done], size, axis=1)[:, : guess.shape[1]]
        if not (going := ~done & np.isfinite(misfit)).all():
            factor, spectrum, active = factor[going], spectrum[going], active[going]
        if not len(active):
            break
    return result, passed


def _has_minimum_phase(factor: Array, first_lag: Array, size: int) -> Array:
    """Use Jensen's formula: the mean of ``ln |det ψ|`` is then that of the first lag."""
    from xsync.kernels.spectral.wilson import log_determinants

    found = ~np.isnan(first_lag[:, 0, 0])
    if found.any():
        logs = log_determinants(factor)
        total = 2 * logs.sum(axis=1) - logs[:, 0] - logs[:, -1]
        found &= np.abs(total - size * log_determinants(first_lag)) < 0.05
    return np.asarray(found)
