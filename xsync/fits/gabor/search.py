"""The search for the best Gabor function: nine starts, then more parameters where they pay.

Everything here is in units of one lag bin, with one correlogram to a row.
"""

from dataclasses import dataclass, replace

import numpy as np

from xsync.engine.contract import Array

#: Whether each stage frees the exponent, and the central term.
STAGES = {
    "standard": (False, False),
    "exponent": (True, False),
    "central": (False, True),
    "full": (True, True),
}
# The fall in χ² that each addition must bring: chance gives it 5% of the time for the exponent, and
# 0.1% for the central term, which can imitate the exponent and is picked among several widths.
_PRICES = (3.84, 13.82)
# The decay as a part of the lag range, and the cycles in that range; NaN stands for the strongest
# rhythm of the correlogram itself.
_STARTS = (
    (0, 0.25),
    (1 / 30, 0.25),
    (1 / 8, 0.25),
    (1 / 2, 0.25),
    (1 / 2, 1.5),
    (1 / 6, 4),
    (1 / 8, np.nan),
    (1 / 3, np.nan),
    (1, np.nan),
)
_HIGHEST_FREQUENCY = 0.4
_NEIGHBOURHOOD = 9


@dataclass(frozen=True)
class Problem:
    """Values and weights, (row, lag), at lags first, first + 1, and so on."""

    values: Array
    weights: Array
    first: float
    #: Rows whose peak is held at lag zero.
    auto: Array

    def __getitem__(self, rows: Array) -> "Problem":
        return Problem(self.values[rows], self.weights[rows], self.first, self.auto[rows])

    @property
    def lags(self) -> Array:
        """The lags, in bins."""
        return self.first + np.arange(self.values.shape[1])

    @property
    def reach(self) -> float:
        """The largest lag."""
        return float(np.abs(self.lags).max())

    @property
    def mean(self) -> Array:
        """The best horizontal line."""
        return np.asarray((self.weights * self.values).sum(axis=1) / self.weights.sum(axis=1))

    @property
    def bounds(self) -> Array:
        """Limits within which the lags can tell the parameters apart, (2, 8)."""
        narrow, anything = np.log(0.5), (-np.inf, np.inf)
        limits = [
            anything,
            (narrow, np.log(10 * self.reach)),
            (0, _HIGHEST_FREQUENCY**2),
            (min(self.first, 0), max(self.lags[-1], 0)),
            anything,
            (np.log(0.25), np.log(8)),
            anything,
            (narrow, np.log(self.reach / 2)),
        ]
        return np.ascontiguousarray(np.transpose(limits))

    def steadied(self, overlap: Array) -> "Problem":
        """Raise the variance of each count to the mean of its neighbours, where that is more.

        With √count errors, a count of 1 among counts of 8 lies seven errors out. Whatever is free
        in a model then goes after such bins, and seems to gain much by it.
        """
        from scipy.ndimage import uniform_filter1d

        known = self.weights > 0
        total, count = (
            uniform_filter1d(part, _NEIGHBOURHOOD, axis=1, mode="constant")
            for part in (known * self.values, known * 1.0)
        )
        usual = np.where(known & (total > 0), overlap * count / total, np.inf)
        return replace(self, weights=np.minimum(self.weights, usual))

    def chance_gain(self, alpha: float) -> Array:
        """Return the fall in χ² that the best of one try per bin exceeds with chance ``alpha``."""
        return np.asarray(2 * np.log(np.count_nonzero(self.weights, axis=1) / alpha))

    def free(self, stage: str) -> Array:
        """Return which parameters a stage varies, (row, 8)."""
        exponent, central = STAGES[stage]
        free = np.tile([True] * 5 + [exponent, central, central], (len(self.auto), 1))
        free[self.auto, 3] = False
        return free


@dataclass(frozen=True)
class Fits:
    """Parameters, (row, candidate, 8), with their χ² and whether the descent came to rest."""

    parameters: Array
    chi_square: Array
    rested: Array

    def __add__(self, other: "Fits") -> "Fits":
        both = zip(vars(self).values(), vars(other).values(), strict=True)
        return Fits(*(np.concatenate(parts, axis=1) for parts in both))

    def best(self, count: int = 1) -> Array:
        """Return the parameters of the lowest few distinct minima, (row, count, 8)."""
        order = np.argsort(self.chi_square, axis=1, kind="stable")
        ranked = np.take_along_axis(self.chi_square, order, axis=1)
        repeated = np.diff(ranked, axis=1, prepend=-np.inf) < 0.05
        order = np.take_along_axis(order, np.argsort(repeated, axis=1, kind="stable"), axis=1)
        return np.take_along_axis(self.parameters, order[:, :count, None], axis=1)


def search(problem: Problem, steady: Problem, stage: str) -> tuple[Fits, Array]:
    """Return each row's one best fit, and which parameters were free in it.

    Where the stage is to be chosen, the weights of ``steady`` choose it.
    """
    if stage == "auto":
        alone = _central_alone(steady)
        tried = _stages(steady, stage, alone)
        scores = np.array([_score(steady, name, fits, alone) for name, fits in tried.items()])
        pick = np.argmin(scores, axis=0), np.arange(len(problem.auto))
        free = np.array([problem.free(name) for name in tried])[pick]
        chosen = np.array([fits.best() for fits in tried.values()])[pick]
    else:
        hump = _central_alone(problem) if STAGES[stage][1] else None
        free, chosen = problem.free(stage), _stages(problem, stage, hump)[stage].best()
    polished = _descend(problem, chosen, free, 1e-5, 1000)
    # Still creeping along a valley that the data cannot see is no failure.
    return _descend(problem, polished.parameters, free), free


def _stages(problem: Problem, stage: str, alone: Fits | None) -> dict[str, Fits]:
    free = problem.free("standard")
    standard = _descend(problem, nine_starts(problem), free)
    tried = {"standard": standard + _descend(problem, _hops(problem, standard.best()), free)}
    seeds = tried["standard"].best(3)
    if stage in ("auto", "exponent", "full"):
        tried["exponent"] = _descend(problem, seeds, problem.free("exponent"))
    if alone is not None:
        starts = np.concatenate([with_central_term(problem, seeds), _on_hump(problem, alone)], 1)
        tried["central"] = _descend(problem, starts, problem.free("central"))
    if stage in ("auto", "full"):
        starts = with_central_term(problem, tried["exponent"].best())
        starts = np.concatenate([starts, tried["central"].best(2)], axis=1)
        tried["full"] = _descend(problem, starts, problem.free("full"))
    return tried


def _central_alone(problem: Problem) -> Fits:
    """Fit the central term and the offset, without a Gabor term."""
    level = np.zeros((len(problem.auto), 1, 8))
    level[:, 0, 4] = problem.mean
    free = np.tile(np.isin(np.arange(8), (4, 6, 7)), (len(level), 1))
    return _descend(problem, with_central_term(problem, level), free)


def _on_hump(problem: Problem, alone: Fits) -> Array:
    """Return starts that leave a hump to the central term, and a sharp peak to the Gabor term."""
    from xsync.kernels.gabor import curves

    hump = np.ascontiguousarray(alone.best()[:, 0])
    rest = problem.values - curves(hump, problem.first, len(problem.lags))[0]
    starts = nine_starts(replace(problem, values=rest), 2)
    starts[..., 4] += hump[:, None, 4]
    starts[..., 6:] = hump[:, None, 6:]
    return starts


def _score(problem: Problem, stage: str, fits: Fits, alone: Fits) -> Array:
    """Return χ² plus the price of the stage's parameters."""
    chi_square = fits.chi_square.min(axis=1)
    score = np.asarray(chi_square + np.dot(STAGES[stage], _PRICES))
    if STAGES[stage][1]:
        # Where the central term takes over a plain peak, the Gabor term is left to fit noise.
        score[alone.chi_square.min(axis=1) - chi_square < problem.chance_gain(0.001)] = np.inf
    return score


def rhythm_gain(problem: Problem, fits: Fits, free: Array) -> Array:
    """Return how far χ² rises when the frequency is held at zero."""
    rivals = np.concatenate([nine_starts(problem, 4), fits.parameters], axis=1)
    rivals[..., 7] = fits.parameters[..., 7]
    rivals[..., 2] = 0
    held = free & (np.arange(8) != 2)
    # The gain is only compared with a threshold above ten, so it need not be exact.
    without = _descend(problem, rivals, held, 0.03).chi_square.min(axis=1)
    own = _descend(problem, fits.parameters, free, 0.03).chi_square[:, 0]
    return np.asarray(np.maximum(without - own, 0))


def _hops(problem: Problem, best: Array) -> Array:
    """Return a fit moved half a period each way and inverted: the nearest rival minima."""
    starts = np.repeat(best, 2, axis=1)
    half = np.minimum(0.5 / np.sqrt(starts[..., 2]), problem.reach) * ~problem.auto[:, None]
    starts[..., 3] = np.clip(starts[..., 3] + half * [-1, 1], *problem.bounds[:, 3])
    starts[..., 0] *= -1
    return starts


def _descend(
    problem: Problem, starts: Array, free: Array, tolerance: float = 1e-3, max_steps: int = 200
) -> Fits:
    from xsync.kernels.gabor import minimise

    found = np.array(starts, order="C")
    data = problem.values, problem.weights, problem.first
    return Fits(found, *minimise(*data, found, free, problem.bounds, tolerance, max_steps))


def nine_starts(problem: Problem, count: int = 9) -> Array:
    """Return (row, count, 8): the first shapes, each at the lag and height where it fits best."""
    n_rows, n_lags = problem.values.shape
    rhythm, rows = _strongest_rhythm(problem), np.arange(n_rows)
    starts = np.zeros((n_rows, count, 8))
    for start, (part, cycles) in zip(starts.swapaxes(0, 1), _STARTS[:count], strict=True):
        decay = max(part * problem.reach, 1.0 if part else 0.7)
        frequency = rhythm if np.isnan(cycles) else np.array([cycles / problem.reach])
        frequency = np.minimum(frequency, _HIGHEST_FREQUENCY)
        distance = np.arange(1 - n_lags, n_lags)
        shape = np.exp(-((distance / decay) ** 2)) * np.cos(
            2 * np.pi * np.outer(frequency, distance)
        )
        gain, amplitude, offset = _slide(problem, shape)
        at = np.where(problem.auto, np.argmin(np.abs(problem.lags)), np.argmax(gain, axis=1))
        start[:, 0], start[:, 4] = amplitude[rows, at], offset[rows, at]
        start[:, 1], start[:, 2], start[:, 5] = np.log(decay), frequency**2, np.log(2)
        start[:, 3] = np.where(problem.auto, 0, problem.lags[at])
    return starts


def _slide(problem: Problem, shape: Array) -> tuple[Array, Array, Array]:
    """Regress the values on a symmetric shape centred at each lag: fall in χ², slope, intercept."""
    from scipy.signal import fftconvolve

    def sums(weights: Array, kernel: Array) -> Array:
        n_lags = weights.shape[1]
        return np.asarray(fftconvolve(weights, kernel, axes=1))[:, n_lags - 1 : 2 * n_lags - 1]

    weights, mean = problem.weights, problem.mean[:, None]
    total = weights.sum(axis=1, keepdims=True)
    level = sums(weights, shape) / total
    spread = sums(weights, shape**2) - total * level**2
    product = sums(weights * (problem.values - mean), shape)
    slope = np.where(spread > 1e-6 * total, product / spread, 0)
    return slope * product, slope, mean - slope * level


def _strongest_rhythm(problem: Problem) -> Array:
    """Return the frequency of the highest local maximum of each row's periodogram."""
    size = 8 * problem.values.shape[1]
    centred = np.where(problem.weights > 0, problem.values - problem.mean[:, None], 0)
    power = np.abs(np.fft.rfft(centred * np.exp(-2 * (problem.lags / problem.reach) ** 2), size))
    frequency, inner = np.fft.rfftfreq(size)[1:-1], power[:, 1:-1]
    peaks = (inner >= power[:, :-2]) & (inner >= power[:, 2:]) & (frequency > 1 / problem.reach)
    return np.asarray(frequency[np.argmax(inner * peaks, axis=1)])


def with_central_term(problem: Problem, seeds: Array) -> Array:
    """Return each of (row, seed, 8) three times, with central terms of different widths."""
    widths = np.clip(problem.reach * np.array([0, 1 / 16, 1 / 4]), 1, problem.reach / 2)
    starts = np.repeat(seeds, len(widths), axis=1)
    starts[..., 7] = np.tile(np.log(widths), seeds.shape[1])
    return starts
