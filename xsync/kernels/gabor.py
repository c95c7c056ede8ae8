"""Marquardt-Levenberg fits of the generalised Gabor function, in units of one lag bin.

The decay, exponent and central width are fitted as logarithms, which keeps them positive. The
frequency is fitted as its square: the slope with respect to the frequency itself vanishes at zero,
which is just where a peak without satellites ends up.
"""

import math

import numpy as np

from xsync.kernels.compiler import Array, compiled

AMPLITUDE, LOG_DECAY, FREQUENCY_SQUARED, LAG, OFFSET, LOG_EXPONENT, CENTRAL, LOG_WIDTH = range(8)
# exp(-40) is lost in the rounding of the offset.
_NEGLIGIBLE = 40.0
_PATIENCE = 5


@compiled
def evaluate(p: Array, first: float, curve: Array, slopes: Array) -> None:
    """Fill in the function and its slopes, (8, lag), at lags first, first + 1, and so on."""
    amplitude, decay, width = p[AMPLITUDE], math.exp(p[LOG_DECAY]), math.exp(p[LOG_WIDTH])
    exponent, omega = math.exp(p[LOG_EXPONENT]), 2 * math.pi * math.sqrt(p[FREQUENCY_SQUARED])
    gaussian = abs(exponent - 2) < 1e-15
    reach = decay * _NEGLIGIBLE ** (1 / exponent)
    # The lags are even, so a rotation replaces a sine and a cosine in every bin.
    cos, sin = math.cos(omega * (first - p[LAG])), math.sin(omega * (first - p[LAG]))
    turn_cos, turn_sin = math.cos(omega), math.sin(omega)
    slopes[:] = 0.0
    for i in range(len(curve)):
        value, d = p[OFFSET], first + i - p[LAG]
        slopes[OFFSET, i] = 1.0
        if d == 0:
            value += amplitude
            slopes[AMPLITUDE, i] = 1.0
        elif abs(d) < reach:
            log = math.log(abs(d) / decay)
            power = (d / decay) ** 2 if gaussian else math.exp(exponent * log)
            envelope = math.exp(-power)
            height = amplitude * envelope
            steepness = height * cos * exponent * power
            value += height * cos
            slopes[AMPLITUDE, i] = envelope * cos
            slopes[LOG_DECAY, i] = steepness
            ratio = sin / omega if omega > 1e-9 else d
            slopes[FREQUENCY_SQUARED, i] = -2 * math.pi**2 * height * d * ratio
            slopes[LAG, i] = steepness / d + height * omega * sin
            slopes[LOG_EXPONENT, i] = -steepness * log
        square = ((first + i) / width) ** 2
        if square < _NEGLIGIBLE:
            bump = math.exp(-square)
            value += p[CENTRAL] * bump
            slopes[CENTRAL, i] = bump
            slopes[LOG_WIDTH, i] = 2 * p[CENTRAL] * bump * square
        curve[i] = value
        cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin


@compiled
def curves(parameters: Array, first: float, n_lags: int) -> tuple[Array, Array]:
    """Return each row's function, (row, lag), and slopes, (row, 8, lag)."""
    values = np.empty((len(parameters), n_lags))
    slopes = np.empty((len(parameters), 8, n_lags))
    for row in range(len(parameters)):
        evaluate(parameters[row], first, values[row], slopes[row])
    return values, slopes


@compiled
def _chi_square(y: Array, weight: Array, curve: Array) -> float:
    total = 0.0
    for i in range(len(y)):
        total += weight[i] * (y[i] - curve[i]) ** 2
    return total


@compiled
def _normal_equations(
    y: Array, weight: Array, curve: Array, slopes: Array, free: Array, system: Array
) -> None:
    """Fill in JᵀWJ for the free parameters, and JᵀW(y − curve) as the last row."""
    system[:] = 0.0
    for j in range(8):
        if not free[j]:
            continue
        # Four sums at a time stay in registers and do not wait for each other.
        for k in range(0, j + 1, 4):
            first = second = third = fourth = gradient = 0.0
            for i in range(len(y)):
                weighted = weight[i] * slopes[j, i]
                gradient += weighted * (y[i] - curve[i])
                first += weighted * slopes[k, i]
                second += weighted * slopes[k + 1, i]
                third += weighted * slopes[k + 2, i]
                fourth += weighted * slopes[k + 3, i]
            system[8, j] = gradient
            for m, total in enumerate((first, second, third, fourth)):
                system[j, k + m] = system[k + m, j] = total


@compiled
def _solve(system: Array, damping: Array, moving: Array, factor: Array, step: Array) -> None:
    """Solve the damped equations by Cholesky's method; a failure leaves NaN in the step."""
    for j in range(9):
        for k in range(min(j + 1, 8)):
            if not moving[k] or (j < 8 and not moving[j]):
                factor[j, k] = 1.0 if j == k else 0.0
                continue
            total = system[j, k] + (damping[j] if j == k else 0.0)
            for m in range(k):
                total -= factor[j, m] * factor[k, m]
            factor[j, k] = np.sqrt(total) if j == k else total / factor[k, k]
    for j in range(7, -1, -1):
        total = factor[8, j]
        for m in range(j + 1, 8):
            total -= factor[m, j] * step[m]
        step[j] = total / factor[j, j]


@compiled
def _expected_gain(system: Array, p: Array, trial: Array) -> float:
    gain = 0.0
    for j in range(8):
        gain += 2 * (trial[j] - p[j]) * system[8, j]
        for k in range(8):
            gain -= (trial[j] - p[j]) * system[j, k] * (trial[k] - p[k])
    return gain


@compiled
def _descend(
    y: Array,
    weight: Array,
    first: float,
    p: Array,
    free: Array,
    bounds: Array,
    tolerance: float,
    max_steps: int,
) -> tuple[float, bool]:
    """Move ``p`` downhill until five steps in a row each gain less than the tolerance."""
    curve, slopes = np.empty(len(y)), np.empty((8, len(y)))
    system, factor = np.empty((9, 8)), np.empty((9, 8))
    scale, damping, step, trial = np.zeros(8), np.empty(8), np.empty(8), np.empty(8)
    moving = np.empty(8, np.bool_)
    evaluate(p, first, curve, slopes)
    best = _chi_square(y, weight, curve)
    _normal_equations(y, weight, curve, slopes, free, system)
    caution, growth, idle = 1e-2, 2.0, 0
    for _ in range(max_steps):
        for j in range(8):
            scale[j] = max(0.5 * scale[j], system[j, j])
            damping[j] = caution * scale[j]
            held = p[j] <= bounds[0, j] if system[8, j] < 0 else p[j] >= bounds[1, j]
            moving[j] = free[j] and scale[j] > 0 and not held
        _solve(system, damping, moving, factor, step)
        for j in range(8):
            trial[j] = min(max(p[j] + step[j], bounds[0, j]), bounds[1, j])
        evaluate(trial, first, curve, slopes)
        value = _chi_square(y, weight, curve)
        if not value < best:
            caution, growth = caution * growth, 2 * growth
            if caution > 1e9:
                return best, True
            continue
        # Nielsen's rule: trust the quadratic model as far as it predicted this step's gain.
        agreement = (best - value) / max(_expected_gain(system, p, trial), best - value)
        caution, growth = max(caution * max(0.2, 1 - (2 * agreement - 1) ** 3), 1e-12), 2.0
        idle = idle + 1 if best - value < tolerance * (1 + value / len(y)) else 0
        best = value
        for j in range(8):
            p[j] = trial[j]
        if idle == _PATIENCE:
            return best, True
        _normal_equations(y, weight, curve, slopes, free, system)
    return best, False


@compiled
def minimise(
    y: Array,
    weight: Array,
    first: float,
    starts: Array,
    free: Array,
    bounds: Array,
    tolerance: float,
    max_steps: int,
) -> tuple[Array, Array]:
    """Fit (row, lag) data from (row, start, 8) starts, in place; ``free`` is (row, 8).

    Returns χ² and whether the descent came to rest, each (row, start).
    """
    n_rows, n_starts = starts.shape[:2]
    chi_square, rested = np.empty((n_rows, n_starts)), np.empty((n_rows, n_starts), np.bool_)
    for row in range(n_rows):
        for k in range(n_starts):
            chi_square[row, k], rested[row, k] = _descend(
                y[row], weight[row], first, starts[row, k], free[row], bounds, tolerance, max_steps
            )
    return chi_square, rested
