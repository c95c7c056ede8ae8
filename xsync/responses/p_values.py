"""p-values over many points."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from xsync.engine.memory.tiles import apart
from xsync.model.errors import listing, refusal
from xsync.model.groups import Names, as_names
from xsync.responses.values import described
from xsync.stats.significance import step_up


def family_axes(family: Names, dims: Sequence[Hashable]) -> tuple[int, ...]:
    """Return the positions of the dimensions that are corrected together."""
    names = dims if family is None else as_names(family)
    if not set(names) <= set(dims):
        fix = "Name the dimensions that are corrected together."
        raise refusal(f"family= among {listing(dims)}", listing(names), fix)
    return tuple(axis for axis, dim in enumerate(dims) if dim in names)


def corrected(p: Any, adjust: str, axes: tuple[int, ...]) -> Any:
    """Correct a Dask array of p-values, counting only the points that were tested."""
    # A tail may underflow, but a p-value is never zero.
    p = np.maximum(p, np.finfo(float).tiny)
    if adjust == "none" or not axes:
        return p
    if adjust == "bonferroni":
        return np.minimum(p * (~np.isnan(p)).sum(axis=axes, keepdims=True), 1)
    whole = p.rechunk({axis: -1 if axis in axes else "auto" for axis in range(p.ndim)})
    return whole.map_blocks(partial(step_up, axes), meta=np.empty((0,) * p.ndim)).rechunk(p.chunks)


def verdict(leading: Sequence[Hashable], p_value: Any, significant: Any) -> dict[str, Any]:
    """Return the two variables that every test has."""
    return {
        "p_value": (leading, apart(p_value), described("p-value")),
        "significant": (leading, significant, described("significant")),
    }
