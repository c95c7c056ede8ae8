"""A regression over pairs whose bootstrap includes each pair's own noise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import serial
from xsync.fits.each_curve import Output, Values
from xsync.fits.regression.dependence import EXPERIMENTS, warn_if_repeated, warn_if_shared
from xsync.fits.regression.formulas import COEFFICIENTS, SIZES, Design, Model, estimates
from xsync.model.errors import listing, probability, refusal, warn_assumption, whole
from xsync.model.rng import Rng, entropy, stream
from xsync.progress import with_progress

_RESAMPLE = "resample"
_FEWEST_DRAWN = 8


@with_progress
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
    apart = by_site or groups in EXPERIMENTS.intersection(result.dims)
    cautions = [
        None if apart else warn_if_shared(result, groups),
        warn_if_repeated(result, model, drawn=True),
    ]
    attrs = {
        "long_name": "bootstrap regression",
        "confidence": confidence,
        "n_resamples": n_resamples,
        "rng": fit.root,
        "groups": groups,
        "resampled": ", ".join(map(str, resamples or ())) or None,
    }
    found = estimates(fit, model, variables, outputs, attrs)
    labels = variables[model.groups].compute(scheduler="synchronous") if sites is None else sites
    if (n_drawn := len(pd.unique(np.ravel(labels)))) < _FEWEST_DRAWN:
        few = (
            f"{n_drawn} values of {groups!r} are too few to draw from: p-values and intervals come "
            "out too small. Use mixed_model or group_test, or record more."
        )
        warn_assumption(few)
        cautions.append(few)
    caution = " ".join(filter(None, cautions))
    return found.assign_attrs(caution=caution) if caution else found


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
