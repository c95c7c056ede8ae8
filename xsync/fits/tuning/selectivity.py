"""Selectivity for one factor of a two-factor design, for sites and for pairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.fits.each_curve import Output, Values, each_curve, one_variable
from xsync.fits.tuning.pair_sides import Sides
from xsync.fits.tuning.responses import Moments, Responses
from xsync.model.errors import listing, one_of, positive, refusal
from xsync.model.groups import Names, as_names
from xsync.model.layout import Pairs
from xsync.model.recording import Data
from xsync.model.sites import find_labels, plain_label
from xsync.progress import with_progress


@with_progress
def selectivity(
    data: Data,
    factor: str,
    *,
    between: tuple[Any, Any] | None = None,
    within: Names = None,
    stabilize: str = "auto",
    var: str | None = None,
) -> xr.Dataset:
    """How far apart the responses to two values of a factor lie, in residual standard deviations.

    The difference of the two means is divided by the root of the residual variance of the ANOVA of
    ``factor`` × ``within``, interaction included. With the figure's side as the factor and contrast
    polarity within, this is border-ownership selectivity (Dong et al. 2008, eq. 1). Each value of
    ``within`` counts equally, so unequal trial numbers do not leak its effect into the index.

    Parameters
    ----------
    data
        A spike recording, whose spikes are counted over the whole trial, or any response of single
        trials. Other dimensions are kept. NaN trials are left out.
    factor
        The trial coordinate of interest.
    between
        Its two values; by default the only two, sorted. Trials with other values are left out.
    within
        The other factor(s) of the design.
    stabilize
        ``"anscombe"`` first replaces each count n by √(n + 3/8); ``"none"`` does not. ``"auto"``
        does so for a spike recording only.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset over the sites: ``selectivity`` (preferred less non-preferred, so never negative),
    ``signed_selectivity`` (first value less second), ``residual_deviation``, and the ``p_value`` of
    the factor's main effect.

    Examples
    --------
    >>> design = {"side": ("trial", list("LLLLRRRR")), "polarity": ("trial", [0, 0, 1, 1] * 2)}
    >>> response = xr.DataArray([1.0, 3, 11, 13, 5, 7, 15, 17], design, "trial")
    >>> found = response.sync.selectivity("side", within="polarity")
    >>> round(float(found.selectivity), 3), round(float(found.signed_selectivity), 3)
    (2.828, -2.828)
    """
    one_of("stabilize", stabilize, ("auto", "anscombe", "none"))
    others = as_names(within)
    responses = Responses.of(data, var, as_names([factor, *others]))
    if stabilize == "auto":
        stabilize = "none" if responses.duration is None else "anscombe"
    codes, labels = responses.levels(factor)
    chosen = _two_values(labels, between)
    side = np.select([codes == chosen[0], codes == chosen[1]], [0, 1], -1)
    strata = np.zeros_like(side)
    for name in others:
        codes, values = responses.levels(name)
        strata = strata * values.size + codes
    used, strata[side >= 0] = np.unique(strata[side >= 0], return_inverse=True)
    cells = np.where(side >= 0, 2 * strata + side, -1)
    sizes = np.bincount(cells[side >= 0], minlength=2 * len(used))
    if sizes.min() == 0 or sizes.max() < 2:
        expected = f"trials in every combination of {listing([factor, *others])}, and repeats"
        raise refusal(expected, f"cells of {listing(sizes)} trials", "Drop or pool the others.")
    responses.check_anova(cells)
    units = responses.units if stabilize == "none" else "1"
    outputs = {
        "selectivity": Output(f"selectivity for {factor}"),
        "signed_selectivity": Output(f"signed selectivity for {factor}"),
        "residual_deviation": Output("residual standard deviation", units),
        "p_value": Output(f"p-value of the main effect of {factor}"),
    }
    attrs = {
        "long_name": "selectivity index",
        "factor": factor,
        "between": listing(labels.values[chosen]),
        "within": ", ".join(others) or None,
        "stabilize": stabilize,
    }
    task = _Index(cells, len(sizes), stabilize == "anscombe")
    return each_curve(task, [responses.array], responses.core, outputs, attrs, batch=None)


def _two_values(labels: xr.Variable, between: Any) -> Array:
    wanted = labels.values if between is None else between
    if not isinstance(wanted, str) and hasattr(wanted, "__len__") and len(wanted) == 2:
        found = find_labels(pd.Index(labels.values), [plain_label(value) for value in wanted])
        if found.min() >= 0 and found[0] != found[1]:
            return found
    expected = f"two values of {labels.dims[0]!r}, which has {listing(labels.values)}"
    raise refusal(expected, f"between={between!r}", "Name two with between=(first, second).")


@dataclass(frozen=True)
class _Index:
    cells: Array
    n_cells: int
    anscombe: bool

    def __call__(self, values: Array) -> Values:
        from scipy.special import stdtr

        if self.anscombe and (values < 0).any():
            expected = "counts of at least zero for stabilize='anscombe'"
            raise refusal(expected, f"{np.nanmin(values):g}", "Use stabilize='none'.")
        moments = Moments.of(
            np.sqrt(values + 3 / 8) if self.anscombe else values, self.cells, self.n_cells
        )
        freedom = moments.n.sum(axis=1) - self.n_cells
        deviation = np.sqrt(moments.squares.sum(axis=1) / np.where(freedom > 0, freedom, np.nan))
        difference = (moments.mean[:, ::2] - moments.mean[:, 1::2]).mean(axis=1)
        index = difference / np.where(deviation > 0, deviation, np.nan)
        t = index * (self.n_cells / 2) / np.sqrt((1 / moments.n).sum(axis=1))
        return {
            "selectivity": np.abs(index),
            "signed_selectivity": index,
            "residual_deviation": deviation,
            "p_value": 2 * stdtr(freedom, -np.abs(t)),
        }


@with_progress
def pair_selectivity(
    result: Data, *, power: float = 1.0, pairs: Pairs | None = None, var: str | None = None
) -> xr.DataArray:
    """Give each pair a selectivity, as the product of its two sites' indices.

    This is eq. 2 of Dong et al. (2008).

    Parameters
    ----------
    result
        The result of ``selectivity``, or any index of each site.
    power
        Raises the product's size to this power and keeps its sign. The paper's regressions use
        1/6, which made their values normal.
    pairs
        Only these pairs of labels, in this order. By default, each unordered pair once.
    var
        The variable of a Dataset; by default ``selectivity``.

    Returns
    -------
    A DataArray over ``pair``.

    Examples
    --------
    >>> xr.DataArray([0.5, 2.0, 8.0], dims="unit").sync.pair_selectivity(power=0.5).values
    array([1., 2., 4.])
    """
    if isinstance(result, xr.Dataset) and var is None and "selectivity" in result:
        var = "selectivity"
    index = one_variable(result, var)
    sides = Sides(index, pairs)
    a, b = sides.of(index)
    size = abs(a * b) ** positive("power", power)
    attrs = {"long_name": "selectivity of the pair", "units": "1", "power": power}
    return sides.label(size.where(a * b >= 0, -size), "pair_selectivity", attrs)  # type: ignore[no-untyped-call]
