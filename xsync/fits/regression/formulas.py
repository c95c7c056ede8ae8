"""From a Dataset and a model formula to a design matrix, and from estimates back to a Dataset."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import serial
from xsync.fits.each_curve import Output, Values, as_dataset
from xsync.model.errors import listing, optional, refusal
from xsync.model.results import labelled

COEFFICIENTS = {
    "coefficient": Output("regression coefficient", None, "term"),
    "standard_error": Output("standard error of the coefficient", None, "term"),
    "ci_low": Output("lower bound of the coefficient", None, "term"),
    "ci_high": Output("upper bound of the coefficient", None, "term"),
    "p_value": Output("two-sided p-value against zero", "1", "term"),
}
SIZES = {
    "n_observations": Output("rows without a missing value", dtype=int),
    "n_groups": Output("groups with such a row", dtype=int),
}


@dataclass(frozen=True)
class Design:
    """The complete rows of a table: their positions, response, predictors and group."""

    rows: Array
    response: Array
    predictors: Array
    terms: list[str]
    groups: Array
    #: For each column, the factors of the formula whose product it belongs to.
    factors: list[frozenset[str]]

    def require_estimable(self) -> None:
        """Refuse a design that does not decide its coefficients."""
        n_rows, n_terms = self.predictors.shape
        size = np.abs(self.predictors).max(axis=0, initial=0)
        scaled = self.predictors / np.where(size > 0, size, 1)
        if n_rows <= n_terms or np.linalg.matrix_rank(scaled) < n_terms:
            received = f"{n_rows} complete rows for {listing(self.terms)}"
            fix = "Drop a term that is constant or follows from the others, or add pairs."
            raise refusal("more rows than terms, and terms that differ", received, fix)


@dataclass(frozen=True)
class Model:
    """A formula, the variables that it names, and the dimensions that make the table's rows."""

    formula: str
    names: tuple[str, ...]
    sizes: dict[Hashable, int]
    groups: str
    #: The names after the tilde.
    predictors: tuple[str, ...]

    @classmethod
    def of(cls, result: xr.Dataset, formula: str, groups: str) -> "Model":
        """Check a formula against a Dataset."""
        if not isinstance(result, xr.Dataset):
            fix = "Gather the results first: xr.Dataset({'strength': strength, 'rate': rate})."
            raise refusal("a Dataset", type(result).__name__, fix)
        known = [str(name) for name in dict.fromkeys([*result.variables, *result.dims])]
        left, tilde, right = str(formula).partition("~")
        response, names = _named(left, known), _named(f"{left} {right}", known)
        if not tilde or not response:
            expected = f"a formula such as 'y ~ a * b', with names among {listing(known)}"
            raise refusal(expected, repr(formula), "Put the response before the tilde.")
        sizes = {dim: size for name in response for dim, size in result[name].sizes.items()}
        if groups not in known:
            raise refusal(f"groups among {listing(known)}", repr(groups), "Pick one of these.")
        for name in (*names, groups):
            if extra := [dim for dim in result[name].dims if dim not in sizes]:
                expected = f"{name!r} to have only the response's dimensions, {listing(sizes)}"
                raise refusal(expected, listing(extra), "Select from it or average it first.")
        return cls(formula, tuple(names), sizes, groups, tuple(_named(right, known)))

    def variables(self, result: xr.Dataset) -> dict[str, xr.Variable]:
        """Return what the table is made of."""
        return {
            name: result[name].variable.to_base_variable() for name in (*self.names, self.groups)
        }

    def design(self, variables: Mapping[str, xr.Variable], sizes: Any = None) -> Design:
        """Flatten the variables over the rows, and apply the formula."""
        sizes = sizes or self.sizes
        columns = {name: v.set_dims(sizes).values.ravel() for name, v in variables.items()}  # type: ignore[no-untyped-call]
        table = pd.DataFrame(columns).dropna()
        if table.empty:
            raise refusal("rows without a missing value", "none", f"Check {listing(self.names)}.")
        model = _linear_model(self.formula, table)
        if model.endog.ndim > 1:
            raise refusal("a response that is a number", "categories", "Use .astype(float).")
        finite = np.isfinite(model.endog) & np.isfinite(model.exog).all(axis=1)
        rows = np.asarray(model.data.row_labels)[finite]
        groups = pd.factorize(columns[self.groups][rows])[0]
        names = list(model.exog_names)
        return Design(rows, model.endog[finite], model.exog[finite], names, groups, _factors(model))


def _factors(model: Any) -> list[frozenset[str]]:
    """Read each column's factors from the formula engine, patsy or formulaic."""
    spec = getattr(model.data, "model_spec", None) or model.data.design_info
    found = [frozenset[str]()] * len(model.exog_names)
    for term, columns in spec.term_slices.items():
        names = frozenset(str(factor) for factor in term.factors) - {"1"}
        found[columns] = [names] * len(found[columns])
    return found


def _named(text: str, known: list[str]) -> list[str]:
    """Return the names that a part of a formula mentions, other than as a function."""
    return [name for name in known if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(])", text)]


def _linear_model(formula: str, table: pd.DataFrame) -> Any:
    api = optional("statsmodels.formula.api", "models", "A regression formula")
    try:
        with serial():
            # The formula is evaluated in this module's namespace, which offers it ``np``.
            return api.ols(formula, table)
    except Exception as error:
        expected = f"a formula over {listing(table.columns)}"
        fix = "Check its spelling, and that values inside functions are in range."
        raise refusal(expected, f"{formula!r} ({str(error).splitlines()[0]})", fix) from error


def estimates(
    fit: Callable[[Mapping[str, xr.Variable]], tuple[list[str], Values]],
    model: Model,
    variables: Mapping[str, xr.Variable],
    outputs: Mapping[str, Output],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Run a fit that returns its terms and values, now or as one Dask task, and label them."""
    import dask
    import dask.array as da

    if any(variable.chunks for variable in variables.values()):
        terms = _terms_in_advance(model, variables)
        task = dask.delayed(_with_terms)(fit, terms, dict(variables))  # type: ignore[attr-defined]
        values: Values = {
            name: da.from_delayed(task[name], (len(terms),) if output.along else (), float)
            for name, output in outputs.items()
        }
    else:
        terms, values = fit(variables)
    coords = {"term": xr.Variable("term", np.array(terms), {"long_name": "term of the formula"})}
    found = {}
    for name, output in outputs.items():
        own = {"long_name": output.long_name, "units": output.units}
        dims = ("term",) if output.along else ()
        found[name] = labelled(values[name].astype(output.dtype), dims, coords, name, own)
    return as_dataset(found, {"formula": model.formula, "groups": model.groups, **attrs})


def _terms_in_advance(model: Model, variables: Mapping[str, xr.Variable]) -> list[str]:
    """Name the terms without computing, by putting arbitrary numbers in place of lazy ones."""
    stand_ins = {}
    for name in (*model.names, model.groups):
        variable = variables[name]
        if variable.chunks and variable.dtype.kind in "fb":
            spread = np.linspace(0.1, 0.9, variable.size).reshape(variable.shape)
            variable = variable.copy(data=spread > 0.5 if variable.dtype == bool else spread)
        # Lazy whole numbers and text may be categories, and are labels rather than results.
        stand_ins[name] = variable.compute(scheduler="synchronous")
    return model.design(stand_ins).terms


def _with_terms(fit: Any, expected: list[str], variables: Mapping[str, xr.Variable]) -> Values:
    terms, values = fit(variables)
    if terms != expected:
        fix = "Call .compute() on the Dataset first: its values decide the categories."
        raise refusal(f"the terms {listing(expected)}", listing(terms), fix)
    return {name: np.asarray(value, float) for name, value in values.items()}
