"""Reducing each point's resamples to a few numbers, block by block.

A distribution is a lazy DataArray whose last dimension, ``resample``, is in one chunk and starts
with the data as recorded.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.budget import serial
from xsync.engine.memory.tiles import regular
from xsync.model.results import REVERSAL, flat_attributes, with_reversal
from xsync.stats.resampled import RESAMPLE


class Rows:
    """A block as (point, resample) in the order of its memory, so that nothing is copied."""

    def __init__(self, block: Array) -> None:
        self._order = [
            *np.argsort([-abs(s) for s in block.strides[:-1]], kind="stable"),
            block.ndim - 1,
        ]
        ordered = block.transpose(self._order)
        self._shape = ordered.shape[:-1]
        self.values = np.ascontiguousarray(ordered).reshape(-1, block.shape[-1])

    def flatten(self, points: Array) -> Array:
        """Put something that is known of each of the block's points in the order of the rows."""
        return points.transpose(self._order[:-1]).ravel()

    def restore(self, columns: Array) -> Array:
        """Give (point, anything) the block's axes."""
        return columns.reshape(*self._shape, -1).transpose(np.argsort(self._order))


@serial()
def _spread(level: float, block: Array) -> Array:
    from xsync.kernels.resampling.distributions import spreads

    rows = Rows(block)
    result = np.empty((len(rows.values), 5), block.dtype)
    spreads(rows.values, level, result)
    return rows.restore(result)


def spread(distribution: xr.DataArray, confidence: float) -> list[Any]:
    """Return the estimate, and the resamples' mean, standard deviation and central interval."""
    level = (1 - confidence) / 2
    packed = per_point(partial(_spread, level), distribution.data, 5, distribution.dtype)
    return [packed[..., i] for i in range(5)]


def per_point(function: Callable[[Array], Array], values: Any, width: int, dtype: Any) -> Any:
    """Map blocks (..., resample) to (..., width)."""
    meta = np.empty((0,) * values.ndim, dtype)
    return values.map_blocks(function, chunks=(*values.chunks[:-1], (width,)), meta=meta)


def unsigned(distribution: xr.DataArray, *, directed: bool = False) -> str | None:
    """Return how a spread or a p-value mirrors; one for a single direction has no mirror."""
    rule: str | None = distribution.attrs.get(REVERSAL)
    return rule if rule != "negate" else "none" if directed else "same"


def assemble(
    distribution: xr.DataArray,
    variables: dict[str, tuple[Any, dict[str, Any]]],
    attrs: dict[str, Any],
    *,
    lazy: bool,
    keep: bool = False,
) -> xr.Dataset:
    """Label (values, attributes) as a Dataset, computed in one pass unless ``lazy``."""
    dims = distribution.dims
    if keep:
        variables = {**variables, "resamples": (distribution.data[..., 1:], distribution.attrs)}
    arrays = [regular(values) for values, _ in variables.values()]
    arrays = arrays if lazy else _together(arrays)
    labelled = {
        name: xr.Variable(dims[: values.ndim], values, flat_attributes(own))
        for (name, (_, own)), values in zip(variables.items(), arrays, strict=True)
    }
    shared = {
        k: v for k, v in distribution.attrs.items() if k not in ("long_name", "units", REVERSAL)
    }
    count = distribution.sizes[RESAMPLE] - 1
    attrs = {"measure": distribution.name, **shared, **attrs, "n_resamples": count}
    return with_reversal(xr.Dataset(labelled, distribution.coords, flat_attributes(attrs)))


def _together(arrays: list[Any]) -> list[Array]:
    import dask

    return [np.asarray(values) for values in dask.compute(*arrays, scheduler="threads")]  # type: ignore[attr-defined, no-untyped-call]


def in_units_of(values: xr.DataArray, name: str) -> dict[str, Any]:
    """Return the attributes of a quantity in the measure's own units."""
    attrs = {key: values.attrs.get(key) for key in ("units", REVERSAL)}
    return {"long_name": name.format(values.attrs.get("long_name", values.name)), **attrs}
