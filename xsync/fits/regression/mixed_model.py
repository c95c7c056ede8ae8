"""A linear mixed model over pairs."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import serial
from xsync.fits.each_curve import Output, Values
from xsync.fits.regression.dependence import warn_if_repeated, warn_if_shared
from xsync.fits.regression.formulas import COEFFICIENTS, SIZES, Design, Model, estimates
from xsync.model.errors import optional, probability, refusal


def mixed_model(
    result: xr.Dataset, formula: str, *, groups: str = "pair", confidence: float = 0.95
) -> xr.Dataset:
    """Fit a linear model with a random intercept for each pair (Dong et al. 2008), by REML.

    Each value of the response is a row; rows with a NaN are left out. With one row for each group
    the intercepts cannot be told from the noise, and the fit is ordinary least squares. The t-test
    of a term that is constant within groups has the groups' degrees of freedom; other terms have
    those that remain. Needs the ``models`` extra.

    Groups count as independent. **For all pairs of one array the p-values can be far too small**,
    since the pairs share their units: use ``bootstrap_regression(groups="unit")`` for those. Where
    the labels show such sharing, the call warns and the result has the attribute ``caution``. So it
    does for a dimension, such as ``time`` or ``half_width``, whose values only repeat one another.

    Parameters
    ----------
    result
        A Dataset of results over ``pair`` and, say, a condition.
    formula
        A statsmodels formula over its variables and coordinates, such as
        ``"strength ~ rate * condition"``. ``C(name)`` makes numbers categories; ``np`` is NumPy.
    groups
        The dimension or coordinate whose values each get an intercept.
    confidence
        The intervals' coverage.

    Returns
    -------
    A Dataset with ``coefficient``, ``standard_error``, ``ci_low``, ``ci_high``, ``p_value`` and
    ``degrees_of_freedom`` over ``term``; and ``group_variance``, ``residual_variance``,
    ``variance_explained`` (by the terms alone), ``converged``, ``n_observations`` and ``n_groups``.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(3, 40, 2))
    >>> table = xr.Dataset({"rate": (("pair", "condition"), 10 + 3 * noise[0])})
    >>> table["strength"] = 2 * table.rate + noise[1, :, :1] + 0.3 * noise[2]
    >>> fit = table.sync.mixed_model("strength ~ rate")
    >>> round(float(fit.coefficient.sel(term="rate")), 1)
    2.0
    """
    model = Model.of(result, formula, groups)
    outputs = {
        **COEFFICIENTS,
        "degrees_of_freedom": Output("degrees of freedom of the t-test", "1", "term"),
        "group_variance": Output("variance of the groups' intercepts", None),
        "residual_variance": Output("residual variance", None),
        "variance_explained": Output("variance that the terms explain"),
        "converged": Output("the fit succeeded", dtype=bool),
        **SIZES,
    }
    fit = partial(_mixed, model, probability("confidence", confidence))
    cautions = warn_if_shared(result, groups), warn_if_repeated(result, model, drawn=False)
    caution = " ".join(filter(None, cautions)) or None
    attrs = {"long_name": "linear mixed model", "confidence": confidence, "caution": caution}
    return estimates(fit, model, model.variables(result), outputs, attrs)


def _mixed(
    model: Model, confidence: float, variables: Mapping[str, xr.Variable]
) -> tuple[list[str], Values]:
    from scipy.special import stdtr, stdtrit

    design = model.design(variables)
    design.require_estimable()
    y, n_groups = design.response, design.groups.max() + 1
    if n_groups < 2 or np.ptp(y) == 0:
        received = f"{n_groups} group(s) and responses from {y.min():g} to {y.max():g}"
        raise refusal("several groups, and a response that varies", received, "Check groups=.")
    if n_groups < len(y) and not _varies_within(y, design.groups):
        expected = f"a response that varies within each {model.groups}, or one row for each"
        raise refusal(expected, "copies of one value", "Select one of the copies with .isel.")
    with serial():
        found = _reml(design)
        coefficient, error, freedom = (
            found["coefficient"],
            found["standard_error"],
            _freedom(design),
        )
        margin = stdtrit(freedom, (1 + confidence) / 2) * error
        found |= {
            "ci_low": coefficient - margin,
            "ci_high": coefficient + margin,
            "p_value": 2 * stdtr(freedom, -np.abs(coefficient / error)),
            "degrees_of_freedom": freedom,
            "variance_explained": 1 - np.var(y - design.predictors @ coefficient) / np.var(y),
            "n_observations": len(y),
            "n_groups": n_groups,
        }
    return design.terms, {name: np.asarray(value) for name, value in found.items()}


def _reml(design: Design) -> dict[str, Any]:
    """Fit in units near one, which the optimiser's tolerances assume."""
    api = optional("statsmodels.api", "models", "mixed_model")
    unit, sizes = np.std(design.response), np.abs(design.predictors).max(axis=0)
    y, x = design.response / unit, design.predictors / sizes
    plain = api.OLS(y, x).fit()
    coefficient, error, scale, between, converged = plain.params, plain.bse, plain.scale, 0.0, True
    if design.groups.max() + 1 == len(y):
        between = np.nan
    elif plain.scale > 1e-20:
        with warnings.catch_warnings():
            # These are about the group variance nearing zero, which is handled below.
            warnings.simplefilter("ignore")
            mixed = api.MixedLM(y, x, design.groups)
            fit = mixed.fit(method=["powell", "nm"], xtol=1e-8, ftol=1e-12)
        converged, ratio = fit.converged, np.asarray(fit.cov_re)[0, 0] / fit.scale
        if ratio > 1e-6:
            coefficient, scale, between = fit.fe_params, fit.scale, ratio * fit.scale
            error = _generalised_errors(x, design.groups, ratio) * np.sqrt(scale)
    return {
        "coefficient": coefficient * unit / sizes,
        "standard_error": error * unit / sizes,
        "group_variance": between * unit**2,
        "residual_variance": scale * unit**2,
        "converged": converged,
    }


def _generalised_errors(x: Array, groups: Array, ratio: float) -> Array:
    """Return √diag (XᵀV⁻¹X)⁻¹ for a residual variance of one.

    statsmodels inverts the Hessian of all parameters instead, which fails near a ratio of zero.
    """
    sums = np.zeros((groups.max() + 1, x.shape[1]))
    np.add.at(sums, groups, x)
    shrinkage = ratio / (1 + ratio * np.bincount(groups))
    return np.asarray(np.sqrt(np.diag(np.linalg.inv(x.T @ x - (sums.T * shrinkage) @ sums))))


def _varies_within(values: Array, groups: Array) -> Array:
    first = values[np.unique(groups, return_index=True)[1]]
    change = np.abs(values - first[groups]).max(axis=0)
    return np.asarray(change > 1e-12 * np.abs(values).max(axis=0))


def _freedom(design: Design) -> Array:
    """Split the degrees of freedom between terms that vary within groups and those that do not."""
    x, n_groups = design.predictors, design.groups.max() + 1
    varies = _varies_within(x, design.groups)
    freedom = np.where(varies, len(x) - n_groups - varies.sum(), n_groups - (~varies).sum())
    return np.where(freedom > 0, freedom, np.nan)
