"""Gabor fits against a loop of SciPy's ``least_squares``: ``python -m tests.benchmarks.gabor``.

SciPy gets the same nine starts for free, the same parameters and limits, and an exact Jacobian.
Times are CPU times, so threads give xsync no advantage.
"""

import time

import numpy as np
import xarray as xr
from scipy.optimize import least_squares

import xsync
from tests.fits.gabor.koenig import LAGS, drawn
from xsync.fits.gabor.search import Problem, nine_starts

BINS = np.rint(LAGS * 1000)
KINDS = {
    "table 1": {},
    "shifted rhythm": {"amplitude": 100, "decay": 0.04, "frequency": 35, "peak_lag": 0.003},
    "peak alone": {"amplitude": 150, "frequency": 0, "decay": 0.008, "exponent": 2},
    "few counts": {"amplitude": 20, "offset": 25, "decay": 0.03, "exponent": 1.5},
}


def gabor_and_slopes(p):
    """The function in bins, of (A, log σ, ν², φ, O) and perhaps log λ, and its Jacobian."""
    amplitude, log_decay, squared, lag, offset = p[:5]
    exponent, omega = np.exp(p[5]) if len(p) > 5 else 2, 2 * np.pi * np.sqrt(squared)
    d = np.where(lag == BINS, 1e-300, BINS - lag)
    log = np.log(np.abs(d)) - log_decay
    power = np.exp(exponent * log)
    envelope, cos, sin = np.exp(-power), np.cos(omega * d), np.sin(omega * d)
    height = amplitude * envelope
    steepness = height * cos * exponent * power
    slopes = [
        envelope * cos,
        steepness,
        -2 * np.pi**2 * height * d * (sin / omega if omega else d),
        steepness / d + height * omega * sin,
        np.ones_like(d),
        -steepness * log,
    ]
    return height * cos + offset, np.transpose(slopes[: len(p)])


def scipy_fit(counts, start, bounds):
    error, last = np.sqrt(np.maximum(counts, 1)), {}

    def residuals(p):
        curve, last["slopes"] = gabor_and_slopes(p)
        return (curve - counts) / error

    limits = bounds[:, : len(start)]
    # SciPy asks for the Jacobian only where it has just asked for the residuals.
    return least_squares(
        residuals,
        np.clip(start, *limits),
        lambda _: last["slopes"] / error[:, None],
        limits,
        x_scale="jac",
        ftol=1e-6,
    )


def scipy_loop(counts, starts, bounds):
    """Fit the standard function from each start, then free the exponent of the best."""
    chi_square = []
    for row, own in zip(counts, starts, strict=True):
        best = min((scipy_fit(row, start[:5], bounds) for start in own), key=lambda fit: fit.cost)
        chi_square.append(2 * scipy_fit(row, [*best.x, np.log(2)], bounds).cost)
    return np.array(chi_square)


def timed(function, *arguments, **options):
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def main():
    counts = xr.concat([drawn(50, i, **kind) for i, kind in enumerate(KINDS.values())], "draw")
    values = counts.values.astype(float)
    problem = Problem(values, 1 / np.maximum(values, 1), BINS[0], np.zeros(len(values), bool))
    xsync.fit_gabor(counts[:2])
    ours, our_time = timed(xsync.fit_gabor, counts, stage="exponent")
    _, staged_time = timed(xsync.fit_gabor, counts)
    theirs, their_time = timed(scipy_loop, values, nine_starts(problem), problem.bounds)
    excess = ours.chi_square.values - theirs
    print(f"{len(values)} correlograms of {len(BINS)} lags: {', '.join(KINDS)}")
    print(f"SciPy loop, six parameters   {their_time:7.2f} s")
    print(
        f"fit_gabor, six parameters    {our_time:7.2f} s   {their_time / our_time:.1f} times faster"
    )
    print(f"fit_gabor, all four stages   {staged_time:7.2f} s")
    print(
        f"χ² less SciPy's: mean {excess.mean():.3f}, largest {excess.max():.3f}; "
        f"lower by over 0.01 in {(excess < -0.01).sum()}, higher in {(excess > 0.01).sum()}"
    )
    assert excess.max() < 0.01, "SciPy found a lower χ²"
    assert their_time > 8 * our_time, "less than 8 times faster"


if __name__ == "__main__":
    main()
