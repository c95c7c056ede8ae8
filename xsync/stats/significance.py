"""From a null distribution to p-values, corrected over a family of points.

Each point is standardised by the mean and deviation of all its values, the recorded one included.
That keeps the test exact, weighs points alike, and cancels any bias that resamples share.
"""

import operator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import require_room, serial
from xsync.engine.memory.tiles import apart, from_graph
from xsync.model.errors import listing, one_of, probability, refusal, warn_assumption, whole
from xsync.model.groups import Names, as_names
from xsync.stats.clusters import cluster_masses
from xsync.stats.summaries import Rows, per_point, unsigned

_SIGNS = {"two-sided": 0.0, "greater": 1.0, "less": -1.0}


@dataclass(frozen=True)
class Decision:
    """How a permutation test decides."""

    alternative: str
    adjust: str
    family: Names
    alpha: float
    n_resamples: int

    def __post_init__(self) -> None:
        one_of("alternative", self.alternative, _SIGNS)
        one_of("adjust", self.adjust, ("max", "cluster", "fdr", "none"))
        needed = int(np.ceil(1 / probability("alpha", self.alpha) - 1e-9)) - 1
        if whole("n_resamples", self.n_resamples) < needed:
            expected = f"n_resamples of at least {needed} to reach alpha={self.alpha:g}"
            fix = "The smallest p-value is 1 / (n_resamples + 1); use more."
            raise refusal(expected, str(self.n_resamples), fix)
        what = f"{self.n_resamples:,} resamples of one value"
        require_room(8 * self.n_resamples, what, "Use fewer.")

    def axes(self, distribution: xr.DataArray) -> tuple[int, ...]:
        """Return the axes that one family spans."""
        dims = distribution.dims[:-1]
        names = dims if self.family is None else as_names(self.family)
        if not set(names) <= set(dims):
            fix = "Name the dimensions to correct over; each value of the others stands alone."
            raise refusal(f"family= among {listing(dims)}", listing(names), fix)
        return tuple(sorted(dims.index(name) for name in names))


def assess(
    distribution: xr.DataArray, decision: Decision, least: float | None = None
) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """Return the recorded values, ``p_value`` and ``significant`` to assemble, and attributes.

    ``least`` is the smallest p-value of a single point, if resamples repeat the recorded data.
    """
    values, axes = distribution.data, decision.axes(distribution)
    # Equal statistics that were summed in different orders must still tie.
    slack = 1e-9 if values.dtype == np.float64 else 1e-4
    # A site's coherence with itself is 1 in both conditions; their difference is only rounding.
    floor = (1e-12 if values.dtype == np.float64 else 1e-6) * (
        distribution.attrs.get("units") == "1"
    )
    points, maxima = _scan(values, partial(_scan_block, decision, axes, slack, floor), axes)
    recorded, score, p = (points[..., i] for i in range(3))
    if decision.adjust == "cluster":
        scores = per_point(partial(_signed_scores, floor), values, values.shape[-1], np.float32)
        mass, maxima = cluster_masses(scores, distribution.dims, axes, decision.alternative)
        mass = mass.rechunk(score.chunks)
        # The scores were rounded to float32. Adding the zero keeps NaN where there is no estimate.
        score, slack = mass * (1 - 1e-5) + 0 * score, 0
        maxima = maxima.rechunk(
            [c if a in axes else score.chunks[a] for a, c in enumerate(maxima.chunks[:-1])] + [-1]
        )
    if decision.adjust == "fdr":
        whole_family = p.rechunk(dict.fromkeys(axes, -1))
        adjusted = partial(_resolved_step_up, axes, decision.alpha, values.shape[-1], least)
        p = whole_family.map_blocks(adjusted, meta=np.empty((0,) * p.ndim))
    elif decision.adjust != "none":
        p = _against_maxima(score - slack, maxima.max(axis=axes, keepdims=True))
    rule = {"reversal": unsigned(distribution, directed=decision.alternative != "two-sided")}
    variables = {
        "p_value": (apart(p), {"long_name": "p-value", "units": "1", **rule}),
        "significant": (
            p <= decision.alpha,
            {"long_name": f"p ≤ {decision.alpha:g}", "units": "1", **rule},
        ),
    }
    attrs = {
        "alternative": decision.alternative,
        "adjust": decision.adjust,
        "alpha": decision.alpha,
        "family": ", ".join(str(distribution.dims[axis]) for axis in axes),
    }
    return recorded.astype(values.dtype), variables, attrs


@serial()
def _signed_scores(floor: float, block: Array) -> Array:
    from xsync.kernels.resampling.distributions import standardise

    rows = Rows(block)
    scores = np.empty(rows.values.shape, np.float32)
    standardise(rows.values, floor, scores)
    return rows.restore(scores)


def _scan(values: Any, task: Any, axes: tuple[int, ...]) -> tuple[Any, Any]:
    """Return each point's (value, score, p-value) and each block's maxima, from one pass."""
    from dask.base import tokenize

    token = tokenize(values.name, task)
    blocks = list(np.ndindex(values.numblocks))
    scans = {(f"scan-{token}", *at): (task, (values.name, *at)) for at in blocks}
    scanned = from_graph(scans, f"scan-{token}", values.chunks, object, [values])
    reduced = [
        (1,) * len(sizes) if axis in axes else sizes for axis, sizes in enumerate(values.chunks)
    ]
    arrays = []
    for i, chunks in enumerate([(*values.chunks[:-1], (3,)), tuple(reduced)]):
        name = f"scan-part-{i}-{token}"
        graph = {(name, *at): (operator.itemgetter(i), (scanned.name, *at)) for at in blocks}
        arrays.append(from_graph(graph, name, chunks, float, [scanned]))
    return arrays[0], arrays[1]


@serial()
def _scan_block(
    decision: Decision, axes: tuple[int, ...], slack: float, floor: float, block: Array
) -> tuple[Array, Array | None]:
    from xsync.kernels.resampling.distributions import scan

    rows, by_max = Rows(block), decision.adjust == "max"
    kept_shape = [1 if axis in axes else size for axis, size in enumerate(block.shape[:-1])]
    families = np.arange(np.prod(kept_shape, dtype=int)).reshape(kept_shape)
    family = rows.flatten(np.broadcast_to(families, block.shape[:-1]))
    maxima = np.full((families.size * by_max, block.shape[-1]), -np.inf)
    points = np.empty((len(family), 3))
    scan(rows.values, floor, _SIGNS[decision.alternative], slack, family, maxima, points)
    return rows.restore(points), maxima.reshape(*kept_shape, -1) if by_max else None


def _against_maxima(score: Any, maxima: Any) -> Any:
    import dask.array as da

    index = tuple(range(score.ndim))
    meta = np.empty((0,) * score.ndim)
    return da.blockwise(
        _share_above, index, score, index, maxima, (*index, -1), concatenate=True, meta=meta
    )


def _share_above(score: Array, maxima: Array) -> Array:
    """Return the share of its family's maxima that reach each score."""
    result, count = np.empty(np.shape(score)), maxima.shape[-1]
    for family in np.ndindex(maxima.shape[:-1]):
        own = tuple(i if n > 1 else slice(None) for i, n in zip(family, maxima.shape, strict=False))
        result[own] = (count - np.searchsorted(np.sort(maxima[family]), score[own])) / count
    return np.where(np.isnan(score), np.nan, result)


def _resolved_step_up(
    axes: tuple[int, ...], alpha: float, total: int, least: float | None, p: Array
) -> Array:
    """Do ``step_up``, and warn of points that beat every resample and still fall short."""
    adjusted, least = step_up(axes, p), 1 / total if least is None else least
    if (stuck := (p <= least * (1 + 1e-9)) & (adjusted > alpha)).any():
        size = int((~np.isnan(p)).sum(axis=axes).max())
        more = f"Use n_resamples={int(np.ceil(size / alpha - 1e-9))} if the data allow so many"
        more = more if least * total < 1.5 else "Use more observations"
        warn_assumption(
            f"Too few trials or resamples to reach alpha={alpha:g} with adjust='fdr' over "
            f"{size:,} points: {stuck.sum():,} have the smallest p-value possible, {least:.2g}, "
            f"and still fall short. {more}, test fewer points (band=, pairs=, family=), or use "
            "adjust='max'."
        )
    return adjusted


def step_up(axes: tuple[int, ...], p: Array) -> Array:
    """Adjust each family's p-values for the false discovery rate (Benjamini & Hochberg 1995)."""
    from scipy.stats import false_discovery_control

    result = np.array(p)
    families = np.moveaxis(result, axes, range(-len(axes), 0))
    for position in np.ndindex(families.shape[: result.ndim - len(axes)]):
        family = families[(*position, ...)]
        known = ~np.isnan(family)
        if known.any():
            family[known] = false_discovery_control(family[known])
    return result
