"""Least squares for a curve that is an offset plus non-negative amounts of a few shapes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array

#: Maps positions (n,) and shape parameters (parameter, ...) to the shapes, (shape, ..., n).
Basis = Callable[[Array, Array], Array]
#: The logarithm of a width that is this close to its limit has stopped there.
NEAR_LIMIT = 0.01
_VALLEYS = 5
_MOST_VALUES = 2**17


@dataclass(frozen=True)
class Curve:
    """A fitted curve."""

    basis: Basis
    parameters: Array
    amounts: Array
    offset: float
    #: For each parameter: -1 at its lower limit, 1 at its upper limit, and otherwise 0.
    sides: Array

    def __call__(self, x: Array) -> Array:
        """Evaluate it."""
        return np.asarray(self.offset + self.amounts @ self.basis(x, self.parameters))

    def variance_explained(self, x: Array, y: Array) -> float:
        """Return 1 − Σ(y − curve)² / Σ(y − mean)²."""
        return float(1 - ((y - self(x)) ** 2).sum() / ((y - y.mean()) ** 2).sum())


def fit_shapes(
    basis: Basis, x: Array, y: Array, weights: Array, axes: Sequence[Array], *, turns: bool = False
) -> Curve:
    """Search a grid of shape parameters, then refine the best few within the grid's limits.

    The offset and the amounts of one or two shapes are solved exactly at each step, so they need no
    starting values. With ``turns`` the first parameter goes round a circle and has no limits.
    ``y`` must be finite and not constant.
    """
    from scipy.ndimage import minimum_filter
    from scipy.optimize import least_squares

    share = weights / weights.sum()
    level, size, root = share @ y, np.ptp(y), np.sqrt(share)
    target = root * (y - level) / size

    def solve(parameters: Array) -> tuple[Array, Array]:
        shapes = basis(x, parameters)
        design = root * (shapes - (shapes @ share)[..., None])
        # A shape that is level to within rounding would be fitted with an enormous amount.
        design *= np.abs(design).max(axis=-1, keepdims=True) >= 1e-6
        amounts = _non_negative(design, target)
        return (amounts[..., None] * design).sum(axis=0) - target, amounts

    grid = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)
    pieces = np.array_split(grid, 1 + grid.shape[1] * len(x) // _MOST_VALUES, axis=1)
    misfit = np.concatenate([(solve(piece)[0] ** 2).sum(axis=-1) for piece in pieces])
    modes = ["wrap" if turns else "nearest"] + ["nearest"] * (len(axes) - 1)
    lowest = minimum_filter(misfit.reshape([len(axis) for axis in axes]), 3, mode=modes).ravel()
    valleys = np.flatnonzero(misfit == lowest)
    # A level valley counts once, and one far above the best cannot overtake it.
    depths, first = np.unique(misfit[valleys].round(12), return_index=True)
    starts = valleys[first[depths <= depths[0] + 0.05 * (target @ target)][:_VALLEYS]]
    limits = np.stack([grid.min(axis=1), grid.max(axis=1)])
    if turns:
        limits[:, 0] = -np.inf, np.inf
    fits = [
        least_squares(lambda p: solve(p)[0], start, bounds=limits, ftol=1e-10, gtol=1e-12)
        for start in grid.T[starts]
    ]
    best = min(fits, key=lambda fit: fit.cost).x
    amounts = solve(best)[1] * size
    offset = float(level - amounts @ basis(x, best) @ share)
    low, high = np.abs(best - limits) < NEAR_LIMIT
    return Curve(basis, best, amounts, offset, high.astype(int) - low)


def _non_negative(design: Array, target: Array) -> Array:
    """Return the best non-negative amounts (shape, ...) of one or two shapes (shape, ..., n)."""
    lengths, products = (design**2).sum(axis=-1), design @ target
    alone = np.maximum(products, 0) / np.where(lengths > 0, lengths, 1)
    if len(design) == 1:
        return np.asarray(alone)
    gains = alone * products
    alone *= np.stack([gains[0] >= gains[1], gains[0] < gains[1]])
    # Taking the first shape out of the second stays accurate where the two are much alike.
    first = np.where(lengths[0] > 0, lengths[0], 1)
    overlap = (design[0] * design[1]).sum(axis=-1) / first
    rest = design[1] - overlap[..., None] * design[0]
    left = (rest**2).sum(axis=-1)
    distinct = left > 1e-20 * lengths[1]
    second = rest @ target / np.where(distinct, left, 1)
    both = np.stack([products[0] / first - overlap * second, second])
    return np.where(distinct & (both > 0).all(axis=0), both, alone)


def can_fit(y: Array, fewest: int) -> bool:
    """Whether enough values are known, and they differ by more than rounding."""
    known = y[np.isfinite(y)]
    return len(known) >= fewest and bool(np.ptp(known) > 1e-13 * np.abs(known).max())
