"""A permutation test whose observations are subjects."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.memory.budget import Budget
from xsync.engine.memory.tiles import in_memory, is_lazy, tile_shape
from xsync.model.errors import listing, refusal
from xsync.model.groups import Names
from xsync.model.pairs.pair_sites import with_sites
from xsync.model.recording import with_labels_loaded
from xsync.model.results import REVERSAL, derived_reversal, labelled
from xsync.model.rng import Rng, entropy
from xsync.progress import with_progress
from xsync.stats.docstrings import documented
from xsync.stats.resampled import RESAMPLE
from xsync.stats.significance import Decision, assess
from xsync.stats.subjects.doubts import Doubts, summarise
from xsync.stats.subjects.observations import Observations, is_biased
from xsync.stats.subjects.permutations import Permutations
from xsync.stats.summaries import assemble, in_units_of, per_point, unsigned

# Welch's statistic holds this many arrays of a block's size at once.
_COPIES = 8
_OUTPUTS = ("estimate", "n", "p_value", "significant")


@with_progress
@documented
def group_test(
    result: xr.DataArray,
    dim: str = "subject",
    *,
    factor: str | None = None,
    between: tuple[Any, Any] | None = None,
    alternative: str = "two-sided",
    adjust: str = "max",
    family: Names = None,
    alpha: float = 0.05,
    n_resamples: int = 5000,
    rng: Rng = None,
) -> xr.Dataset:
    """Test whether an effect holds in the population that the subjects come from.

    Each subject is one observation. Against zero, and between two conditions of the same subjects,
    the signs of whole subjects are flipped, which assumes that without an effect their values are
    symmetric about zero. Between two groups the subjects are relabelled, and the statistic is
    Welch's t. That allows for unequal spread, though not fully if the smaller group has the wider
    one. A subject who lacks a point (NaN) is left out of that point only.

    At ``alpha=0.05`` a two-sided test needs 6 subjects, or 4 in each group. Under
    ``adjust="max"`` a point that some subjects lack has less power than the others. With few
    subjects ``"fdr"`` finds only effects that many points share, because no p-value is small.

    Parameters
    ----------
    result
        A DataArray over subjects, as ``combine`` gives.
    dim
        The dimension of the subjects.
    factor
        A dimension, such as ``"condition"``, for a paired test; or a coordinate on ``dim``, such
        as ``"group"``, to compare two groups. Without it, the values are tested against zero.
    between
        Two values of the factor, (first, second). If it has only two, they are the default, in
        their order of appearance.
    {test}
    n_resamples
        How many permutations to draw. If there are no more than that, each is used once and the
        test is exact: by default, up to 12 subjects, or 7 in each of two groups.
    rng
        An integer or Generator, for a test that is not exact.

    Returns
    -------
    A Dataset with ``estimate`` (the mean over subjects, or first less second), ``n`` (the subjects
    behind each point), ``p_value`` and ``significant``.

    Examples
    --------
    >>> def subject(seed):
    ...     lfp = xsync.simulate.field_potentials(n_channels=3, coherence=0.3, rng=seed)
    ...     return lfp.sync.coherence(band=(25, 35), debiased=True)
    >>> test = xsync.combine([subject(seed) for seed in range(8)]).sync.group_test()
    >>> test.n.values.tolist(), test.significant.values.tolist()
    ([8, 8, 8], [True, True, True])
    """
    import dask.array as da

    decision = Decision(alternative, adjust, family, alpha, n_resamples)
    result = _checked(result, dim)
    observed, root = Observations.of(result, dim, factor, between), entropy(rng)
    permutations = Permutations.of(observed.first, n_resamples, root)
    tiles = _tiles(observed.values, len(permutations.table))
    summary = per_point(partial(summarise, observed.first), tiles, 5, float)
    angles = result.attrs.get("units") == "rad"
    doubts = Doubts(permutations, decision, is_biased(result) and factor is None, angles)
    if lazy := is_lazy(result.data):
        signal = doubts.on_computing(summary)
    else:
        summary, signal = in_memory(summary), 0.0
        doubts.now(summary)
    rule = derived_reversal(result, signed=True)
    distribution = labelled(
        per_point(permutations.scores, tiles, len(permutations.table), float),
        (*observed.values.dims[:-1], RESAMPLE),
        {str(name): c.variable for name, c in result.coords.items() if name not in _OUTPUTS},
        str(result.name or "value"),
        {**result.attrs, "units": None, REVERSAL: rule},
    )
    first = permutations.table[0].sum()
    alone = permutations.smallest_p(
        first, permutations.table.shape[1] - first, alternative == "two-sided"
    )
    # Where no point alone can reach alpha, the doubts have said so.
    least = max(float(alone), 1 / len(permutations.table)) if alone <= alpha else 0.0
    _, verdicts, attrs = assess(distribution, decision, least)
    title = "difference in {}" if observed.between else "mean {}"
    described = in_units_of(result.rename(distribution.name), title) | {REVERSAL: rule}
    counted = {"long_name": f"number of {dim}s", "units": "1", REVERSAL: unsigned(distribution)}
    summary = da.asarray(summary)
    variables = {
        "estimate": (summary[..., 0], described),
        "n": ((summary[..., 1] + summary[..., 2]).astype(np.int64), counted),
        **{name: ((v + signal).astype(v.dtype), own) for name, (v, own) in verdicts.items()},
    }
    attrs = {
        "resampling": "group_test",
        "design": observed.design,
        "factor": factor,
        **dict(
            zip(("between_first", "between_second"), observed.between or (None, None), strict=True)
        ),
        **attrs,
        "exact": permutations.exact,
        "rng": None if permutations.exact else root,
    }
    return assemble(distribution, variables, attrs, lazy=lazy)


def _checked(result: Any, dim: str) -> xr.DataArray:
    if isinstance(result, xr.Dataset) and len(result.data_vars) == 1:
        (result,) = result.data_vars.values()
    if not isinstance(result, xr.DataArray):
        fix = "Stack the subjects' results with xsync.combine first."
        if isinstance(result, xr.Dataset):
            fix = f"Pick one of its variables: {listing(result.data_vars)}."
        raise refusal("a DataArray over subjects", type(result).__name__, fix)
    if not isinstance(dim, str) or dim not in result.dims:
        fix = "Stack the subjects' results with xsync.combine first, or name their dimension."
        raise refusal(f"a dimension {dim!r}", f"dimensions {listing(result.dims)}", fix)
    if result.dtype.kind not in "iuf":
        fix = "Test a real quantity, such as the imaginary part of coherency."
        raise refusal("real numbers", f"dtype {result.dtype}", fix)
    if result.sizes[dim] < 2 or not result.size:
        fix = "For one subject, use compare or shuffle_test."
        raise refusal(f"values of at least 2 {dim}s", f"sizes {dict(result.sizes)}", fix)
    if clashing := {RESAMPLE, *_OUTPUTS}.intersection(result.dims):
        raise refusal("other names of dimensions", listing(clashing), "Rename or reduce it first.")
    stacked = [d for d in result.dims if isinstance(result.indexes.get(d), pd.MultiIndex)]
    return with_sites(with_labels_loaded(result.reset_index(stacked)))


def _tiles(values: xr.Variable, n_permutations: int) -> Any:
    """Cut (..., subject) into blocks whose permutations fit in memory."""
    budget = Budget.current(lazy=is_lazy(values.data))
    room = max(1, budget.block / (8 * _COPIES * n_permutations))
    tile = (*tile_shape(values.shape[:-1], room), values.shape[-1])
    return values.chunk(dict(zip(values.dims, tile, strict=True))).data
