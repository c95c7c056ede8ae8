"""Neural discrimination and behaviour over the levels of a stimulus."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.conditions import labels_of
from xsync.engine.contract import Array
from xsync.engine.graphs.points import Points
from xsync.model.errors import listing, refusal
from xsync.model.groups import Names, as_names, make_groups
from xsync.model.recording import Data
from xsync.model.results import flat_attributes, labelled, scalar_coordinates
from xsync.model.rng import Rng, entropy
from xsync.model.sites import find_labels, plain_label
from xsync.progress import with_progress
from xsync.responses.arguments import interval_level
from xsync.responses.contrasts import Contrast
from xsync.responses.roc import bounded_area
from xsync.responses.values import described, values_along
from xsync.stats.distribution import require_trials, trial_labels


@with_progress
def psychometric_curve(data: Data, *, by: Names, correct: str = "correct") -> xr.Dataset:
    """Share of correct trials in each condition, with its standard error.

    For a share p of n trials, the standard error is ``√(p (1 - p) / n)``.

    Parameters
    ----------
    data
        Anything with a ``trial`` dimension. Only its labels are read.
    by
        The trial coordinate(s) of the conditions.
    correct
        A trial coordinate or variable: true or 1, false or 0, and NaN for a trial to leave out.

    Returns
    -------
    A Dataset of ``performance`` and ``performance_error`` over the ``by`` dimensions, in memory.

    Examples
    --------
    >>> labels = {"saliency": ("trial", [1, 1, 2, 2]), "correct": ("trial", [0, 1, 1, 1])}
    >>> xr.Dataset(coords=labels).sync.psychometric_curve(by="saliency").performance.values
    array([0.5, 1. ])
    """
    require_trials(data)
    labels, outcomes = trial_labels(data), _outcomes(data, correct)
    groups = make_groups(labels, by)
    values = np.reshape([_share(outcomes[m.index]) for m in groups.members], (*groups.shape, 2))
    coords = {**scalar_coordinates(labels), **groups.coordinates()}
    variables = _performance(values, as_names(by), coords)
    return xr.Dataset(variables, attrs=flat_attributes({"correct": correct, **groups.attributes()}))


def _outcomes(data: Data, correct: str) -> Array:
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    known = [name for name in variables if variables[name].dims == ("trial",)]
    if correct not in known:
        fix = "Attach the outcomes with data.assign_coords(correct=('trial', values))."
        raise refusal(f"correct= to name a fact of trials ({listing(known)})", repr(correct), fix)
    values = pd.Series(variables[correct].values, dtype=object)
    if not set(found := values.dropna().unique()) <= {0, 1}:
        fix = f"Compare first, as in data.assign_coords(correct=data[{correct!r}] == 'hit')."
        raise refusal(f"{correct!r} to hold true or false, 1 or 0", listing(found), fix)
    return values.to_numpy(float, na_value=np.nan)


def _share(outcomes: Array) -> tuple[float, float]:
    known = outcomes[~np.isnan(outcomes)]
    if not known.size:
        return np.nan, np.nan
    return known.mean(), np.sqrt(known.var() / known.size)


def _performance(
    values: Array, dims: tuple[str, ...], coords: dict[str, xr.Variable]
) -> dict[str, xr.DataArray]:
    names = {
        "performance": "share of correct trials",
        "performance_error": "standard error of the share of correct trials",
    }
    return {
        name: labelled(values[..., i], dims, coords, name, described(text) | {"reversal": "same"})
        for i, (name, text) in enumerate(names.items())
    }


@with_progress
def neurometric_curve(
    data: Data,
    *,
    factor: str,
    reference: Any,
    levels: Sequence[Any] | None = None,
    correct: str | None = None,
    confidence: float = 0.95,
    n_resamples: int = 1000,
    rng: Rng = None,
    var: str | None = None,
) -> xr.Dataset:
    """How well responses tell each level of a stimulus from a reference, beside behaviour.

    It gives the AUC of each level, and the correlation of those with behaviour. Estimates and
    intervals are those of ``auc(between=(level, reference))``. The correlation is Pearson's, over
    the levels. With three of them it is often near ±1 by chance: read it over many sites, not for
    one.

    Parameters
    ----------
    data
        Any array with a value for each trial.
    factor
        The trial coordinate that holds the levels and the reference.
    reference
        Its value in the reference trials, such as ``"background"``.
    levels
        The values to compare with it, in order. By default all others, sorted.
    correct
        The trial coordinate or variable that says which trials were correct, as in
        ``psychometric_curve``. Without it, behaviour is left out.
    confidence, n_resamples, rng
        The bootstrap interval's nominal coverage, the resamples, and an integer or Generator.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset of ``estimate``, ``ci_low`` and ``ci_high`` over ``factor`` and the dimensions other
    than ``trial``. With ``correct``, also ``performance`` and ``performance_error`` over
    ``factor``, and ``correlation`` over the others.

    References
    ----------
    Mokri (2012), section 3.3.3.

    Examples
    --------
    >>> random, saliency = np.random.default_rng(0), np.repeat([0, 0.3, 1, 1.6], 200)
    >>> correct = random.random(800) < 0.5 + saliency / 4
    >>> labels = {"saliency": ("trial", saliency), "correct": ("trial", correct)}
    >>> power = xr.DataArray(random.normal(saliency), labels, "trial")
    >>> curve = power.sync.neurometric_curve(factor="saliency", reference=0, correct="correct")
    >>> curve.estimate.round(1).values, round(float(curve.correlation), 1)
    (array([0.6, 0.8, 0.9]), 1.0)
    """
    confidence, root = interval_level(confidence, n_resamples), entropy(rng)
    behaviour = isinstance(data, xr.Dataset) and correct in data.data_vars
    array = values_along(data.set_coords(correct) if behaviour else data, var, ["trial"])
    labels, reference = labels_of(array, factor), plain_label(reference)
    codes, values = pd.factorize(labels.values, sort=True)
    chosen = _levels(pd.Index(values), reference, levels, 1 if correct is None else 3)
    steps = []
    for label in values[chosen]:
        contrast = Contrast.of(array, factor, (label, reference), None)
        points = Points.of(contrast.array, ["trial"], 1 + n_resamples)
        steps.append(bounded_area(contrast, points, confidence, root, n_resamples))
    variables: dict[str, Any] = {
        name: ((factor,), np.stack([step[name][0] for step in steps]), attrs)
        for name, (_, attrs) in steps[0].items()
    }
    coords = {factor: xr.Variable(factor, values[chosen], labels.attrs)}
    performance = {}
    if correct is not None:
        outcomes = _outcomes(array, correct)
        shares = np.array([_share(outcomes[codes == code]) for code in chosen])
        performance = _performance(shares, (factor,), coords)
        correlation = _correlation(variables["estimate"][1], shares[:, 0])
        variables["correlation"] = ((), correlation, described("correlation with performance"))
    attrs = {"factor": factor, "reference": reference, "correct": correct}
    attrs |= {"confidence": confidence, "n_resamples": n_resamples, "rng": root}
    return points.dataset(variables, attrs, coords).assign(performance)


def _levels(values: "pd.Index[Any]", reference: Any, levels: Any, fewest: int) -> Array:
    """Return the positions of the levels among a factor's values."""
    (base,) = find_labels(values, [reference])
    if base < 0:
        raise refusal(f"reference among {listing(values)}", repr(reference), "Pick one of these.")
    found = np.delete(np.arange(len(values)), base)
    if levels is not None:
        wanted = [plain_label(v) for v in ([levels] if np.ndim(levels) == 0 else levels)]
        others, found = found, find_labels(values, wanted)
        if not set(found) <= set(others) or len(set(found)) < len(found):
            fix = "List each once, without the reference."
            raise refusal(f"levels among {listing(values[others])}", listing(wanted), fix)
    if len(found) < fewest:
        fix = "Two points always correlate by ±1; leave correct= out." if len(found) else "Add one."
        expected = f"at least {fewest} level(s) beside the reference"
        raise refusal(expected, listing(values[found]), fix)
    return found


def _correlation(areas: Any, performance: Array) -> Any:
    """Correlate along the first axis; a flat curve gives NaN."""
    column = np.reshape(performance, (-1,) + (1,) * (areas.ndim - 1))
    a, b = (curve - curve.mean(axis=0) for curve in (areas, column))
    # Values that are equal differ from their mean by rounding, which is no variation.
    scales = [np.sqrt((side**2).sum(axis=0)) for side in (a, b)]
    scale_a, scale_b = (np.where(scale > 1e-12, scale, np.nan) for scale in scales)
    return np.clip((a * b).sum(axis=0) / (scale_a * scale_b), -1, 1)
