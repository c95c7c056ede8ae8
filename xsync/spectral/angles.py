"""Running a reduction of angles at every point of a labelled array."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.features import has_gaps
from xsync.engine.resources import Budget, fitting, parts, serial
from xsync.engine.tiles import (
    even_chunks,
    in_memory,
    is_lazy,
    lazy_view,
    regular,
    tile_shape,
    tiled,
)
from xsync.model.errors import listing, positive, refusal
from xsync.model.groups import Names, as_names, make_groups
from xsync.model.recording import Data, pick_variable, with_labels_loaded
from xsync.model.results import REVERSAL, flat_attributes
from xsync.spectral.sitewise import with_lazy_labels

#: Maps radians (observation, point), which may be NaN, to one array (point) for each variable.
Kernel = Callable[[Array], list[Array]]
_DEGREES = ("deg", "degree", "degrees", "°")


@dataclass(frozen=True)
class Angles:
    """An array of angles, with the dimensions of its observations first."""

    array: xr.DataArray
    core: tuple[str, ...]
    period: float
    #: Whether radians were only assumed, so that larger values are more likely degrees.
    assumed: bool

    @classmethod
    def of(cls, data: Data, var: str | None, dim: Names, period: float | None) -> "Angles":
        """Check the arguments that all circular statistics share."""
        if isinstance(data, xr.Dataset) and var is None and len(data) == 1:
            var = str(next(iter(data)))
        array, core = with_labels_loaded(pick_variable(data, var)), as_names(dim)
        if not core or not set(core) <= set(array.dims) or not array.size:
            fix = "Name the dimension(s) of the observations in dim."
            raise refusal(f"angles along {listing(core)}", f"sizes {dict(array.sizes)}", fix)
        if array.dtype.kind not in "iuf":
            raise refusal("real angles", f"dtype {array.dtype}", "Take phases with xsync.phase.")
        unit = str(array.attrs.get("units", "")).lower()
        whole_turn = 360.0 if unit in _DEGREES else 2 * math.pi
        assumed = period is None and unit not in (*_DEGREES, "rad", "radian", "radians")
        period = whole_turn if period is None else positive("period", period)
        core = tuple(sorted(core, key=lambda name: name != "trial"))
        return cls(array.transpose(*core, ...), core, period, assumed)

    @property
    def units(self) -> str:
        """The unit of the angles."""
        return str(self.array.attrs.get("units", "rad" if self.period == 2 * math.pi else "1"))

    def reduce(
        self,
        kernel: Kernel,
        variables: Mapping[str, dict[str, Any]],
        by: Names,
        attrs: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """Run a kernel for each group of trials; ``variables`` names and describes its values."""
        members, labels, by_dims = self._groups(by)
        task = partial(_reduce_tile, kernel, len(variables), members, len(self.core))
        table = self._table(partial(task, self.period, self.assumed), len(variables), len(members))
        dims = (*by_dims, *map(str, self.array.dims[len(self.core) :]))
        if clashing := set(dims) & set(variables) or {d for d in dims if dims.count(d) > 1}:
            raise refusal("distinct names in the result", listing(clashing), "Rename it first.")
        coords = {
            str(name): c.variable.to_base_variable()
            for name, c in self.array.coords.items()
            if name not in variables and not set(c.dims) & set(self.core)
        }
        shape = (*(labels[name].size for name in by_dims), *table.shape[2:])
        found = {
            name: with_lazy_labels(row.reshape(shape), dims, coords | labels, name, own)
            for (name, own), row in zip(variables.items(), table, strict=True)
        }
        shared = {
            "dim": ", ".join(self.core),
            "period": self.period,
            "by": ", ".join(by_dims) or None,
        }
        return xr.Dataset(found, attrs=flat_attributes({**shared, **(attrs or {})}))

    def mirrored(self, *, signed: bool) -> dict[str, str]:
        """Return how a result for (b, a) follows from (a, b), if the angles belong to pairs."""
        rule = self.array.attrs.get(REVERSAL)
        return (
            {} if rule is None else {REVERSAL: "same" if rule == "negate" and not signed else rule}
        )

    def _groups(self, by: Names) -> tuple[list[Any], dict[str, xr.Variable], tuple[str, ...]]:
        if not as_names(by):
            return [slice(None)], {}, ()
        if self.core[0] != "trial":
            fix = "by= groups trials; add 'trial' to dim."
            raise refusal("'trial' among the observations", f"dim={listing(self.core)}", fix)
        groups = make_groups(self.array, by)
        return [trials.index for trials in groups.members], groups.coordinates(), as_names(by)

    def _table(self, task: Callable[[Array], Array], n_variables: int, n_groups: int) -> Any:
        """Return (variable, group, *points), lazy if the angles are."""
        values, n_core = self.array.data, len(self.core)
        lazy = is_lazy(values)
        budget, inner = Budget.current(lazy=lazy), values.shape[:n_core]
        if lazy:
            tiles = tiled(values, n_core, budget)
        else:
            n_points = max(1, budget.block // (math.prod(inner) * values.itemsize))
            tile = inner + tile_shape(values.shape[n_core:], n_points)
            tiles = lazy_view(np.asarray(values), even_chunks(values.shape, tile))
        chunks = ((n_variables,), (n_groups,), *tiles.chunks[n_core:])
        table = tiles.map_blocks(
            task,
            drop_axis=range(n_core),
            new_axis=(0, 1),
            chunks=chunks,
            meta=np.empty((0,) * len(chunks)),
        )
        return regular(table) if lazy else in_memory(table)


@serial()
def _reduce_tile(
    kernel: Kernel,
    n_variables: int,
    members: list[Any],
    n_core: int,
    period: float,
    assumed: bool,
    tile: Array,
) -> Array:
    has_gaps(tile)
    if assumed and (np.abs(tile) > 2 * math.pi * (1 + 1e-6)).any():
        fix = "Give period=360 for degrees (180 for orientations), or period=2 * np.pi."
        raise refusal("angles in radians", f"values up to {np.nanmax(np.abs(tile)):g}", fix)
    n_points = math.prod(tile.shape[n_core:])
    result = np.full((n_variables, len(members), n_points), np.nan)
    for group, index in enumerate(members):
        rows = tile[index].reshape(-1, n_points)
        for part in parts(n_points, fitting(2**20, 8 * len(rows), n_points)) if len(rows) else ():
            # Wrapping first keeps angles that differ by whole turns exactly equal.
            turns = np.mod(rows[:, part], period, dtype=float) / period
            result[:, group, part] = kernel(2 * math.pi * (turns % 1))
    return result.reshape(*result.shape[:2], *tile.shape[n_core:])
