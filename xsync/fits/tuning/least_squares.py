"""Least squares for a curve that is an offset plus non-negative amounts of a few shapes."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array

#: Maps positions (n,) and shape parameters to the shapes, (n, shape).
Basis = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Curve:
    """A fitted curve."""

    basis: Basis
    parameters: Array
    amounts: Array
    offset: float

    def __call__(self, x: Array) -> Array:
        """Evaluate it."""
        return np.asarray(self.offset + self.basis(x, self.parameters) @ self.amounts)

    def variance_explained(self, x: Array, y: Array) -> float:
        """Return 1 − Σ(y − curve)² / Σ(y − mean)²."""
        return float(1 - ((y - self(x)) ** 2).sum() / ((y - y.mean()) ** 2).sum())


def fit_shapes(basis: Basis, x: Array, y: Array, weights: Array, axes: Sequence[Array]) -> Curve:
    """Search a grid of shape parameters, then refine the best few within the grid's limits.

    The offset and the amounts are solved exactly at each step, so they need no starting values.
    ``y`` must be finite and not constant.
    """
    from scipy.ndimage import minimum_filter
    from scipy.optimize import least_squares, nnls

    share = weights / weights.sum()
    level, size, root = share @ y, np.ptp(y), np.sqrt(share)
    target = root * (y - level) / size

    def solve(parameters: Array) -> tuple[Array, Array]:
        shapes = basis(x, parameters)
        design = root[:, None] * (shapes - share @ shapes)
        # A shape that is level to within rounding would be fitted with an enormous amount.
        design[:, np.abs(design).max(axis=0) < 1e-6] = 0
        amounts = nnls(design, target, maxiter=100)[0]
        return design @ amounts - target, amounts

    grid = np.array(list(itertools.product(*axes)))
    misfit = np.array([(solve(point)[0] ** 2).sum() for point in grid])
    lowest = minimum_filter(misfit.reshape([len(axis) for axis in axes]), 3, mode="nearest").ravel()
    valleys = np.flatnonzero(misfit == lowest)
    limits = grid.min(axis=0), grid.max(axis=0)
    fits = [
        least_squares(lambda p: solve(p)[0], start, bounds=limits, ftol=1e-10, gtol=1e-12)
        for start in grid[valleys[np.argsort(misfit[valleys], kind="stable")[:3]]]
    ]
    best = min(fits, key=lambda fit: fit.cost).x
    amounts = solve(best)[1] * size
    return Curve(basis, best, amounts, float(level - share @ basis(x, best) @ amounts))


def can_fit(y: Array, fewest: int) -> bool:
    """Whether enough values are known, and they differ by more than rounding."""
    known = y[np.isfinite(y)]
    return len(known) >= fewest and bool(np.ptp(known) > 1e-13 * np.abs(known).max())
