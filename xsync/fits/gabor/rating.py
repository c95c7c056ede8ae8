"""From correlograms to fitted parameters, z-scores and verdicts, one correlogram to a row."""

from dataclasses import dataclass, replace

import numpy as np

from xsync.engine.contract import Array
from xsync.fits.each_curve import Values
from xsync.fits.gabor.coincidence_counts import recover_counts
from xsync.fits.gabor.screening import is_modulated
from xsync.fits.gabor.search import Problem, rhythm_gain, search
from xsync.fits.tuning.least_squares import NEAR_LIMIT

#: Bins that a fit of up to eight parameters needs.
FEWEST_BINS = 10
#: The variables that hold the parameters, in the order of the kernel.
PARAMETERS = (
    "amplitude",
    "decay",
    "frequency",
    "gabor_lag",
    "offset",
    "exponent",
    "central_amplitude",
    "central_width",
)


@dataclass(frozen=True)
class Rating:
    """The settings of ``fit_gabor``; lags are in bins."""

    first: float
    rate: float
    #: The part of a trial that overlaps at each lag.
    overlap: Array
    #: How ``ccg`` normalised the values, or None if they come from elsewhere.
    normalize: str | None
    stage: str
    alpha: float
    min_reduction: float
    max_peak_lag: float

    def __call__(self, values: Array, auto: Array, errors: Array | None = None) -> Values:
        """Fit and rate (row, lag) values; ``auto`` is 1, 0, or NaN to go by their symmetry."""
        values = np.where(np.isfinite(values), values, np.nan)
        overlap = np.ones_like(self.overlap) if self.normalize == "geometric" else self.overlap
        if errors is None:
            data, scale = recover_counts(values * (self.overlap / overlap), self.normalize)
            problem, flipped = self.problem(data, np.maximum(data, 1), self.overlap, auto[:, 0])
        else:
            scale = np.ones(len(values))
            problem, flipped = self.problem(values, errors**2, overlap, auto[:, 0])
        result = self._rate(problem, counts=errors is None)
        for name in ("peak_lag", "gabor_lag"):
            result[name] = np.where(flipped, 0 - result[name], result[name])
        curve = np.where(flipped[:, None], result["fitted"][:, ::-1], result["fitted"])
        result["fitted"] = curve * overlap / scale[:, None]
        for name in ("amplitude", "offset", "central_amplitude", "central_height"):
            result[name] = result[name] / scale
            result[f"{name}_error"] = result[f"{name}_error"] / scale
        return result

    def problem(
        self, data: Array, variance: Array, overlap: Array, auto: Array
    ) -> tuple[Problem, Array]:
        """Weigh the bins, and say which rows were reversed."""
        lags = self.first + np.arange(data.shape[1])
        known = np.isfinite(data) & np.isfinite(variance) & (variance > 0)
        # Dividing data and errors by the overlap gives the χ² of a model multiplied by it.
        values = np.where(known, data / overlap, 0)
        weights = np.where(known, overlap**2 / variance, 0)
        symmetric = flipped = np.zeros(len(data), bool)
        if lags[0] == -lags[-1]:
            excess = values - values[:, ::-1]
            differs = np.abs(excess) > 1e-9 * np.abs(values).max(axis=1, keepdims=True)
            symmetric = ~differs.any(axis=1) & values[:, lags > 0].any(axis=1)
            # A correlogram and its mirror image become one problem, so their fits mirror exactly.
            flipped = excess[np.arange(len(data)), differs.argmax(axis=1)] > 0
        auto = np.where(np.isnan(auto), symmetric, auto > 0)
        flipped = flipped & ~auto
        values[flipped], weights[flipped] = values[flipped, ::-1], weights[flipped, ::-1]
        longer_side = lags > 0 if lags[-1] >= -lags[0] else lags < 0
        weights[auto] *= longer_side
        return Problem(values, weights, self.first, auto), flipped

    def _rate(self, problem: Problem, *, counts: bool) -> dict[str, Array]:
        from scipy.special import ndtri

        n_bins = np.count_nonzero(problem.weights, axis=1)
        usable = (n_bins >= FEWEST_BINS) & (problem.values * problem.weights).any(axis=1)
        flat = (problem.weights * (problem.values - problem.mean[:, None]) ** 2).sum(axis=1)
        overlap = self.overlap if counts else None
        modulated = usable & is_modulated(problem, overlap, self.max_peak_lag, self.alpha)
        result = _horizontal(problem, flat, usable)
        if counts:
            exposure = (problem.weights > 0) * self.overlap
            mean = (exposure * problem.values).sum(axis=1) / exposure.sum(axis=1)
            result["offset_error"] = np.hypot(result["offset_error"], mean - result["offset"])
        if (rows := modulated if self.stage == "auto" else usable).any():
            for name, values in self._fit(problem[rows], counts=counts).items():
                result[name][rows] = values
        result["degrees_of_freedom"] = n_bins - result["n_parameters"]
        result["variance_explained"] = 1 - result["chi_square"] / flat
        good = modulated & (result["converged"] > 0)
        good &= result["variance_explained"] >= self.min_reduction
        threshold = -ndtri(self.alpha / 2)
        central = np.abs(result["peak_lag"]) * self.rate <= self.max_peak_lag + 1e-9
        result["synchronous"] = good & central & (result["central_z"] > threshold)
        # The frequency was searched for, which the satellite's z-score does not allow for.
        rhythmic = result["rhythm_gain"] > problem.chance_gain(self.alpha)
        result["oscillatory"] = good & rhythmic & (result["satellite_z"] > threshold)
        return result

    def _fit(self, problem: Problem, *, counts: bool) -> Values:
        from xsync.kernels.gabor import curves

        steady = problem.steadied(self.overlap) if counts else problem
        fits, free = search(problem, steady, self.stage)
        p = np.ascontiguousarray(fits.parameters[:, 0])
        curve, slopes = curves(p, self.first, len(self.overlap))
        errors = _Errors(problem, slopes * free[..., None], free)
        rows, zero, peak = np.arange(len(p)), _bin(problem, 0 * p[:, 3]), _bin(problem, p[:, 3])
        # Either term may hold the central peak: the Gabor term at φ, or the central term at zero.
        shifted = (np.abs(p[:, 3]) <= self.max_peak_lag) & (curve[rows, peak] > curve[rows, zero])
        top = np.where(shifted, peak, zero)
        height = curve[rows, top] - p[:, 4]
        gradient = errors.slopes[rows, :, top] * (np.arange(8) != 4)
        error = errors.of(gradient)
        bias = (
            _towards_poisson(problem, self.overlap, curve, errors.slopes, free) if counts else 0 * p
        )
        return {
            **_parameter_errors(p, free, np.hypot(errors.of_parameters(), bias), self.rate),
            "central_height": height,
            "central_height_error": np.hypot(error, (gradient * bias).sum(axis=1)),
            "amplitude": p[:, 0],
            "decay": np.exp(p[:, 1]) / self.rate,
            "frequency": np.sqrt(p[:, 2]) * self.rate,
            "peak_lag": _peak_lag(problem, p, self.max_peak_lag) / self.rate,
            "gabor_lag": p[:, 3] / self.rate,
            "offset": p[:, 4],
            "exponent": np.where(free[:, 5], np.exp(p[:, 5]), 2),
            "central_amplitude": p[:, 6],
            "central_width": np.where(free[:, 7], np.exp(p[:, 7]) / self.rate, np.nan),
            "chi_square": fits.chi_square[:, 0],
            "n_parameters": free.sum(axis=1),
            "central_z": _height_z(problem, p, curve, errors, top, height / error),
            "satellite_z": _satellite_z(problem, p, errors),
            "rhythm_gain": rhythm_gain(steady, fits, free),
            "converged": fits.rested[:, 0] & np.isfinite(fits.chi_square[:, 0]),
            "at_bound": _at_bound(problem, p, free),
            "fitted": curve,
        }


def _horizontal(problem: Problem, chi_square: Array, usable: Array) -> dict[str, Array]:
    """Return the fit of an offset alone, or NaN for a row that cannot be fitted."""
    zero = np.where(usable, 0.0, np.nan)
    absent = ("decay", "frequency", "peak_lag", "gabor_lag", "exponent", "central_width")
    nothing = ("amplitude", "central_amplitude", "central_z", "satellite_z", "rhythm_gain")
    return {
        **{name: np.full_like(zero, np.nan) for name in absent},
        **{f"{name}_error": np.full_like(zero, np.nan) for name in (*PARAMETERS, "central_height")},
        **{name: zero.copy() for name in (*nothing, "central_height")},
        "offset_error": zero + problem.weights.sum(axis=1) ** -0.5,
        "offset": zero + problem.mean,
        "chi_square": zero + chi_square,
        "n_parameters": zero + 1,
        "converged": usable.copy(),
        "at_bound": np.zeros_like(usable),
        "fitted": (zero + problem.mean)[:, None] + np.zeros_like(problem.values),
    }


def _at_bound(problem: Problem, p: Array, free: Array) -> Array:
    """Return whether a free parameter has stopped at a limit."""
    limits = problem.bounds
    # A frequency of zero is a plain peak, and no failure to go lower.
    limits[0, 2] = -np.inf
    near = np.where(np.arange(8) == 2, 1e-4, NEAR_LIMIT)
    return np.asarray(((np.abs(p - limits[:, None]) < near) & free).any(axis=(0, 2)))


def _peak_lag(problem: Problem, p: Array, reach: float) -> Array:
    """Return where the fit has its peak, which is φ only if the Gabor term makes that peak."""
    from xsync.kernels.gabor import curves

    amplitude, lag, width = p[:, 0], p[:, 3], np.exp(p[:, 7])
    # With a negative amplitude φ is a trough, and the peak is the crest beside it, if there is one.
    wave = curves(p * ~np.isin(np.arange(8), (4, 6)), problem.first, len(problem.lags))[0]
    wave = np.where((problem.lags < lag[:, None]) == (lag[:, None] > 0), wave, 0)
    crest = np.where(wave.max(axis=1) > -0.1 * amplitude, problem.lags[wave.argmax(axis=1)], np.nan)
    crest = np.where(amplitude > 0, lag, crest)
    sharper = np.minimum(np.exp(p[:, 1]), 0.25 / np.sqrt(p[:, 2])) < width
    stands = (np.abs(crest) <= reach) & (sharper | (np.abs(crest) <= width))
    return np.where((p[:, 6] > 0) & ~stands, 0, crest)


class _Errors:
    """Standard errors of functions of the parameters, from their covariance."""

    def __init__(self, problem: Problem, slopes: Array, free: Array) -> None:
        curvature = np.einsum("rjl,rkl->rjk", slopes * problem.weights[:, None], slopes)
        size = np.sqrt(np.einsum("rjj->rj", curvature))
        self.slopes, self._free, self._size = slopes, free, np.where(size > 0, size, 1)
        # The ridge makes what redundant parameters cannot decide very uncertain, and leaves the
        # rest alone, where a pseudo-inverse would make it certain.
        self._matrix = curvature / self._size[:, None] / self._size[..., None] + 1e-12 * np.eye(8)
        self._least = 1 / problem.weights.sum(axis=1)

    def of_parameters(self) -> Array:
        """Return the roots of the covariance's diagonal, (row, 8)."""
        return np.asarray(np.sqrt(np.einsum("rjj->rj", np.linalg.inv(self._matrix))) / self._size)

    def step(self, pull: Array) -> Array:
        """Return the Gauss-Newton step for a gradient, (row, 8)."""
        solved = np.linalg.solve(self._matrix, (pull / self._size)[..., None])[..., 0]
        return np.asarray(solved / self._size)

    def of(self, gradient: Array) -> Array:
        """Return √(TCT), but no less than the error of the mean of all bins.

        Without that floor a height that is practically zero could have a smaller error still.
        """
        gradient = gradient * self._free
        variance = (gradient * self.step(gradient)).sum(axis=1)
        return np.asarray(np.sqrt(np.maximum(variance, self._least)))


def _towards_poisson(
    problem: Problem, overlap: Array, curve: Array, slopes: Array, free: Array
) -> Array:
    """Return how far each parameter lies from the Poisson fit, by one step of Fisher scoring.

    Errors of √count give low counts more weight, which puts the curve about one count too low.
    """
    weights = (problem.weights > 0) * overlap**2 / np.maximum(curve * overlap, 1)
    pull = np.einsum("rjl,rl->rj", slopes, weights * (problem.values - curve))
    return _Errors(replace(problem, weights=weights), slopes, free).step(pull)


def _parameter_errors(p: Array, free: Array, errors: Array, rate: float) -> dict[str, Array]:
    """Carry the errors from the scales of the fit to those of the result; NaN if held fixed."""
    found = np.where(free, errors, np.nan)
    found[:, [1, 5, 7]] *= np.exp(p[:, [1, 5, 7]])
    found[:, [1, 3, 7]] /= rate
    # The square of the frequency was fitted, and the slope of its root is infinite at zero.
    low, high = (np.sqrt(np.maximum(p[:, 2] + side * found[:, 2], 0)) for side in (-1, 1))
    found[:, 2] = (high - low) / 2 * rate
    return {f"{name}_error": column for name, column in zip(PARAMETERS, found.T, strict=True)}


def _bin(problem: Problem, lag: Array) -> Array:
    """Return the fitted bin nearest a lag: between bins, a narrow peak could have any height."""
    distance = np.where(problem.weights > 0, np.abs(problem.lags - lag[:, None]), np.inf)
    return np.asarray(distance.argmin(axis=1))


def _height_z(
    problem: Problem, p: Array, curve: Array, errors: _Errors, at: Array, over_offset: Array
) -> Array:
    """Rate the height of one bin over the offset.

    The data do not decide the offset under a peak as wide as the lag range. The height over the
    curve's mean is then a lower bound that they do decide.
    """
    rows = np.arange(len(p))
    gradient = errors.slopes[rows, :, at]
    share = problem.weights / problem.weights.sum(axis=1, keepdims=True)
    mean, mean_gradient = (curve * share).sum(axis=1), (errors.slopes * share[:, None]).sum(axis=2)
    over_mean = (curve[rows, at] - mean) / errors.of(gradient - mean_gradient)
    return np.asarray(np.where(mean > p[:, 4], np.maximum(over_offset, over_mean), over_offset))


def _satellite_z(problem: Problem, p: Array, errors: _Errors) -> Array:
    """Rate the Gabor term one period from its centre; zero if that is outside the lags."""
    period = 1 / np.sqrt(p[:, 2])
    inside = (p[:, 3] + period <= problem.lags[-1]) | (p[:, 3] - period >= problem.first)
    period = np.where(inside, period, 1)
    exponent, log = np.exp(p[:, 5]), np.log(period) - p[:, 1]
    power = np.exp(exponent * log)
    height = np.abs(p[:, 0]) * np.exp(-power)
    steepness = height * exponent * power
    gradient = np.zeros_like(p)
    gradient[:, 0], gradient[:, 1] = np.sign(p[:, 0]) * np.exp(-power), steepness
    gradient[:, 2], gradient[:, 5] = steepness * period**2 / 2, -steepness * log
    return np.where(inside, height / errors.of(gradient), 0)
