"""Regression over pairs: a mixed model, and a bootstrap that includes each pair's own noise."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.resources import serial
from xsync.fits.dependence import warn_if_shared
from xsync.fits.formulas import COEFFICIENTS, SIZES, Design, Model, estimates
from xsync.fits.rows import Output, Values
from xsync.model.chance import Rng, entropy, stream
from xsync.model.errors import listing, optional, probability, refusal, whole

_RESAMPLE = "resample"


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
    the labels show such sharing, the call warns and the result has the attribute ``caution``.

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
    caution = warn_if_shared(result, groups)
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


def bootstrap_regression(
    result: xr.Dataset,
    formula: str,
    *,
    resamples: Mapping[str, xr.DataArray] | xr.Dataset | None = None,
    groups: str = "pair",
    confidence: float = 0.95,
    n_resamples: int = 10_000,
    rng: Rng = None,
) -> xr.Dataset:
    """Fit a linear model, and judge it by drawing pairs with replacement (Dong et al. 2008).

    A drawn pair brings all its rows. With ``resamples`` it brings, in place of its own values, one
    of its bootstrapped ones, so the spread includes each pair's trial-to-trial noise. The observed
    values hold that noise already, so this is conservative. Needs the ``models`` extra.

    Parameters
    ----------
    result, formula
        As for ``mixed_model``.
    resamples
        ``{name: values}`` with a further dimension ``resample``, as ``bootstrap`` returns with
        ``keep_resamples=True``. A drawn pair takes the same resample of every variable, so
        bootstrap them all with one ``rng``.
    groups
        The dimension or coordinate whose values are drawn. **Where pairs share their sites, write**
        ``groups="unit"`` (or ``"channel"``): sites are then drawn, and a pair counts as often as
        the product of its two sites' draws. Drawing such pairs gives p-values far too small, so
        it warns and sets the attribute ``caution``.
    confidence
        The percentile intervals' coverage.
    n_resamples
        How many regressions. Those whose draw does not decide the coefficients are left out.
    rng
        An integer or Generator.

    Returns
    -------
    A Dataset with the least-squares ``coefficient`` of the observed values, ``standard_error``,
    ``ci_low``, ``ci_high`` and ``p_value`` (twice the smaller share of draws on one side of zero)
    over ``term``; and ``n_observations``, ``n_groups`` and ``n_usable`` draws.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(2, 40))
    >>> table = xr.Dataset({"rate": ("pair", noise[0]), "strength": ("pair", noise.sum(axis=0))})
    >>> fit = table.sync.bootstrap_regression("strength ~ rate", rng=0).sel(term="rate")
    >>> bool(0 < fit.ci_low < 1 < fit.ci_high)
    True
    """
    ends = [f"{groups}_a", f"{groups}_b"]
    by_site = all(end in getattr(result, "coords", ()) for end in ends)
    model = Model.of(result, formula, "pair" if by_site else groups)
    needed = math.ceil(2 / (1 - probability("confidence", confidence)) - 1e-9) - 1
    sites = _site_codes(result, ends, model) if by_site else None
    count = whole("n_resamples", n_resamples, needed)
    fit = _Bootstrap(model, confidence, count, entropy(rng), sites)
    variables = model.variables(result)
    if not isinstance(resamples, Mapping | None):
        fix = "Write resamples={'strength': found.resamples}."
        raise refusal("resamples by the name of their variable", type(resamples).__name__, fix)
    for name, values in (resamples or {}).items():
        variables[f"{name} {_RESAMPLE}"] = _matching(result, model, str(name), values)
    if len({v.sizes[_RESAMPLE] for v in variables.values() if _RESAMPLE in v.dims}) > 1:
        fix = "Bootstrap them with the same n_resamples and rng."
        raise refusal("as many resamples of each variable", "different numbers", fix)
    outputs = {**COEFFICIENTS, **SIZES, "n_usable": Output("draws that gave a fit", dtype=int)}
    attrs = {
        "long_name": "bootstrap regression",
        "confidence": confidence,
        "n_resamples": n_resamples,
        "rng": fit.root,
        "groups": groups,
        "resampled": ", ".join(map(str, resamples or ())) or None,
        "caution": None if by_site else warn_if_shared(result, groups),
    }
    return estimates(fit, model, variables, outputs, attrs)


def _site_codes(result: xr.Dataset, ends: list[str], model: Model) -> Array:
    """Return a number for both sites of each row of the table, (2, row)."""
    labels = [result[end].compute(scheduler="synchronous").variable for end in ends]
    rows = [side.set_dims(model.sizes).values.ravel() for side in labels]  # type: ignore[no-untyped-call]
    return np.unique(np.concatenate(rows), return_inverse=True)[1].reshape(2, -1)


def _matching(result: xr.Dataset, model: Model, name: str, values: xr.DataArray) -> xr.Variable:
    """Check that resamples belong to a variable of the formula, pair for pair."""
    if name not in model.names or name == model.groups:
        raise refusal(
            f"resamples of {listing(model.names)}", repr(name), "Use the formula's names."
        )
    own = result[name]
    sizes = dict(getattr(values, "sizes", {}))
    if _RESAMPLE in model.sizes or not sizes.pop(_RESAMPLE, 0) or sizes != dict(own.sizes):
        expected = f"resamples of {name!r} over {dict(own.sizes)} and {_RESAMPLE!r}"
        fix = "Take .resamples from bootstrap(..., keep_resamples=True)."
        raise refusal(expected, str(dict(getattr(values, "sizes", {}))), fix)
    for label, coordinate in values.coords.items():
        if (
            coordinate.ndim
            and label in own.coords
            and not coordinate.variable.equals(own[label].variable)
        ):
            fix = "Select and order both in the same way."
            raise refusal(f"resamples labelled like {name!r}", f"other values of {label!r}", fix)
    return values.variable


@dataclass(frozen=True)
class _Bootstrap:
    model: Model
    confidence: float
    n_resamples: int
    root: int
    #: The two sites of each row, if sites rather than groups are drawn.
    sites: Array | None

    def __call__(self, variables: Mapping[str, xr.Variable]) -> tuple[list[str], Values]:
        observed, versions = self._designs(variables)
        observed.require_estimable()
        with serial():
            # Orthonormal predictors keep the normal equations of every draw well conditioned.
            basis, triangle = np.linalg.qr(observed.predictors)
            back = np.linalg.inv(triangle)
            coefficient = back @ (basis.T @ observed.response)
            draws = self._draws(self._sums(observed, versions, back), observed) @ back.T
        if len(draws) < self.n_resamples / 2:
            received = f"{len(draws)} of {self.n_resamples}"
            fix = "Drop terms that rest on a few pairs, or add pairs."
            raise refusal("most draws to decide the coefficients", received, fix)
        tail = (1 - self.confidence) / 2
        low, high = np.quantile(draws, [tail, 1 - tail], axis=0)
        beyond = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0))
        return observed.terms, {
            "coefficient": coefficient,
            "standard_error": draws.std(axis=0, ddof=1),
            "ci_low": low,
            "ci_high": high,
            "p_value": np.minimum(2 * (beyond + 1) / (len(draws) + 1), 1),
            "n_observations": np.array(len(observed.rows)),
            "n_groups": np.array(observed.groups.max() + 1),
            "n_usable": np.array(len(draws)),
        }

    def _designs(self, variables: Mapping[str, xr.Variable]) -> tuple[Design, Design]:
        """Return the observed design, and that of all resamples, one table after the other."""
        own = {name: variables[name] for name in (*self.model.names, self.model.groups)}
        observed = self.model.design(own)
        noisy = {n: variables[f"{n} {_RESAMPLE}"] for n in own if f"{n} {_RESAMPLE}" in variables}
        if not noisy:
            return observed, observed
        count = next(iter(noisy.values())).sizes[_RESAMPLE]
        versions = self.model.design(own | noisy, {_RESAMPLE: count, **self.model.sizes})
        if versions.terms != observed.terms:
            fix = "Drop the categories that have no observed value."
            raise refusal(f"the terms {listing(observed.terms)}", listing(versions.terms), fix)
        return observed, versions

    def _sums(self, observed: Design, versions: Design, back: Array) -> Array:
        """Return XᵀX beside Xᵀy for each (group, version); a missing row adds nothing."""
        n_rows, n_terms = math.prod(self.model.sizes.values()), len(back)
        group = np.full(n_rows, -1)
        group[observed.rows] = observed.groups
        version, row = np.divmod(versions.rows, n_rows)
        shape, kept = (group.max() + 1, version.max() + 1), group[row] >= 0
        cell = np.ravel_multi_index((group[row][kept], version[kept]), shape)
        columns = [*(versions.predictors[kept] @ back).T, versions.response[kept]]
        sums = np.empty((math.prod(shape), n_terms, n_terms + 1))
        for j, k in np.ndindex(n_terms, n_terms + 1):
            sums[:, j, k] = np.bincount(cell, columns[j] * columns[k], len(sums))
        return sums.reshape(*shape, n_terms, n_terms + 1)

    def _draws(self, sums: Array, observed: Design) -> Array:
        n_groups, n_versions = sums.shape[:2]
        random, totals = stream(self.root), np.zeros((self.n_resamples, *sums.shape[2:]))
        if self.sites is None:
            for _ in range(n_groups):
                group = random.integers(n_groups, size=len(totals))
                totals += sums[group, random.integers(n_versions, size=len(totals))]
        else:
            ends = self.sites[:, observed.rows[np.unique(observed.groups, return_index=True)[1]]]
            present, ends = np.unique(ends, return_inverse=True)
            n_sites = len(present)
            drawn = random.multinomial(n_sites, np.full(n_sites, 1 / n_sites), len(totals)).T
            for own, (a, b) in zip(sums, ends.reshape(2, -1).T, strict=True):
                copies = drawn[a] * (drawn[b] if a != b else 1)
                totals += copies[:, None, None] * own[random.integers(n_versions, size=len(totals))]
        usable = totals[np.linalg.eigvalsh(totals[..., :-1])[:, 0] > 1e-9]
        return np.asarray(np.linalg.solve(usable[..., :-1], usable[..., -1:])[..., 0])
