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
from xsync.progress import with_progress


@with_progress
def mixed_model(
    result: xr.Dataset, formula: str, *, groups: str = "pair", confidence: float = 0.95
) -> xr.Dataset:
    """Fit a linear model with a random intercept for each pair (Dong et al. 2008), by REML.

    Each value of the response is a row; rows with a NaN are left out. With one row for each group
    the intercepts cannot be told from the noise, and the fit is ordinary least squares. The t-test
    of a term that is constant within groups has the groups' degrees of freedom; other terms have
    those that remain. Needs the ``models`` extra.

    A factor with several levels has several terms. ``factor_p_value`` tests them as a whole, and
    stands at each of them. It is a Wald F-test of type II: a factor or interaction is tested after
    all others but the interactions that contain it, so the reference level does not matter.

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
    ``degrees_of_freedom`` over ``term``, as are ``factor_f``, ``factor_p_value`` and that test's
    numerator ``factor_degrees_of_freedom``; and ``group_variance``, ``residual_variance``,
    ``variance_explained`` (by the terms alone), ``converged``, ``n_observations`` and ``n_groups``.

    Notes
    -----
    With balanced rows, the test behind ``factor_p_value`` is the repeated-measures ANOVA. The
    residuals decide whether a dimension only repeats its values. Lazy input is not read, so there
    any dimension that no predictor has gives the warning.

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
        "factor_f": Output("F of the term's whole factor", "1", "term"),
        "factor_degrees_of_freedom": Output("numerator degrees of freedom of F", "1", "term"),
        "factor_p_value": Output("p-value of the term's whole factor", "1", "term"),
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
        found |= _whole_factors(design, found, freedom)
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


def _whole_factors(design: Design, fit: Mapping[str, Any], freedom: Array) -> dict[str, Array]:
    """Compare the fits with and without each factor, on rows made independent."""
    from scipy.special import fdtrc

    variance, sizes = fit["residual_variance"], np.bincount(design.groups)
    ratio = fit["group_variance"] / variance if fit["group_variance"] > 0 else 0.0
    scaled = design.predictors / np.abs(design.predictors).max(axis=0)
    table = np.column_stack([design.response, np.ones(len(scaled)), scaled])
    sums = np.zeros((len(sizes), table.shape[1]))
    np.add.at(sums, design.groups, table)
    table -= (sums * ((1 - (1 + ratio * sizes) ** -0.5) / sizes)[:, None])[design.groups]
    y, constant, x = table[:, 0], table[:, 1:2], table[:, 2:]

    def left_by(columns: Array) -> tuple[Array, int]:
        weights, _, rank, _ = np.linalg.lstsq(columns, y)
        return y - columns @ weights, int(rank)

    f, count, remaining = np.full((3, x.shape[1]), np.nan)
    for factors in filter(None, set(design.factors)):
        own = np.array([each == factors for each in design.factors])
        rest = np.array([not each >= factors for each in design.factors])
        whole, rank = left_by(x[:, own | rest])
        # Without an intercept a factor's levels hold the constant, which is no effect of theirs.
        keep = int(left_by(np.hstack([constant, x[:, own | rest]]))[1] == rank)
        without, lower = left_by(np.hstack([constant[:, :keep], x[:, rest]]))
        if rank > lower:
            f[own] = np.sum((without - whole) ** 2) / (rank - lower) / variance
            count[own], remaining[own] = rank - lower, freedom[own].min()
    p_value = fdtrc(count, remaining, f)
    return {"factor_f": f, "factor_degrees_of_freedom": count, "factor_p_value": p_value}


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
