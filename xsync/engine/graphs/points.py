"""Running a reduction at every point of a labelled array, in bounded memory."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.features import has_gaps
from xsync.engine.memory.budget import Budget, fitting, parts, serial
from xsync.engine.memory.tiles import even_chunks, is_lazy, lazy_view, regular, tile_shape, tiled
from xsync.model.errors import listing, refusal
from xsync.model.groups import Groups, Names, Trials, as_names, make_groups
from xsync.model.results import REVERSAL, derived_reversal, flat_attributes, labelled, with_reversal

#: Maps float64 samples (*reduced dimensions, point) to (*new axes, point).
Kernel: TypeAlias = Callable[[Array], Array]
GroupKernel: TypeAlias = Callable[[Trials, Array], Array]


def dimension_names(dim: Names) -> tuple[str, ...]:
    """Return the argument ``dim`` as one name or more."""
    if not (dims := as_names(dim)):
        fix = "Name the dimension that holds the observations, as in dim='trial'."
        raise refusal("at least one dimension in dim", repr(dim), fix)
    return dims


def trial_groups(array: xr.DataArray, by: Names) -> Groups:
    """Group the trials, refusing a name that would give two dimensions alike."""
    if clashing := set(as_names(by)).intersection(array.dims):
        fix = "Leave it out: every other dimension is kept anyway."
        raise refusal("by= to name trial coordinates", f"the dimension {listing(clashing)}", fix)
    return make_groups(array, by)


@dataclass(frozen=True)
class Points:
    """An array cut into tiles that each hold all the samples of some points."""

    array: xr.DataArray
    #: The dimensions of the samples, in the order in which kernels see them.
    core: tuple[str, ...]
    tiles: Any
    batch: int

    @classmethod
    def of(cls, array: xr.DataArray, core: Sequence[str], extra: int = 0) -> "Points":
        """Tile an array; ``extra`` counts the numbers that a kernel makes for each point."""
        lazy = is_lazy(array.data)
        budget, values = Budget.current(lazy=lazy), array.variable.transpose(*core, ...).data
        inner, outer = values.shape[: len(core)], values.shape[len(core) :]
        n_points = max(1, budget.block // max(math.prod(inner) * values.itemsize, 8 * extra))
        if lazy:
            tiles = tiled(values, len(core), budget, n_points)
        else:
            tile = inner + tile_shape(outer, n_points)
            tiles = lazy_view(np.asarray(values), even_chunks(values.shape, tile))
        batch = budget.batch // (8 * max(math.prod(inner), extra))
        return cls(array, tuple(core), tiles, max(1, batch))

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions that are not reduced."""
        return tuple(dim for dim in self.array.dims if dim not in self.core)

    def map(self, kernel: Kernel, shape: Sequence[int], name: str) -> Any:
        """Return the kernel's results as a Dask array (*shape, *dims)."""
        import dask.array as da

        old = tuple(range(self.tiles.ndim))
        new = {len(old) + axis: size for axis, size in enumerate(shape)}
        index = (*new, *old[len(self.core) :])
        return da.blockwise(
            partial(_in_batches, kernel, len(self.core), tuple(shape), self.batch),
            index,
            self.tiles,
            old,
            new_axes=new,
            concatenate=True,
            token=name,
            meta=np.empty((0,) * len(index)),
        )

    def map_groups(
        self, kernel: GroupKernel, groups: Groups, shape: Sequence[int], name: str
    ) -> Any:
        """Like ``map`` for each group of the trials, which come first: (*by, *shape, *dims)."""
        each = partial(_for_each_group, kernel, groups, tuple(shape))
        return self.map(each, [*groups.shape, *shape], name)

    def dataset(
        self,
        variables: Mapping[str, tuple[Sequence[Hashable], Any, Mapping[str, Any]]],
        attrs: Mapping[str, Any],
        coords: Mapping[str, xr.Variable] | None = None,
        *,
        signed: bool = False,
    ) -> xr.Dataset:
        """Label ``{name: (leading dimensions, values, attributes)}``; compute unless lazy.

        ``signed`` says that the results change sign when the samples do. A variable's own
        ``reversal`` attribute goes before that.
        """
        ready, waiting = self._coordinates()
        mirror = {REVERSAL: derived_reversal(self.array, signed=signed)}
        found = {}
        for name, (leading, values, own) in variables.items():
            if name in self.dims or set(leading).intersection(self.dims):
                received = f"dimensions {listing(self.dims)}"
                expected = f"no dimension named like the result's {listing([name, *leading])}"
                raise refusal(expected, received, "Rename the one that clashes.")
            labels = {k: v for k, v in {**ready, **(coords or {})}.items() if k not in variables}
            dims = (*leading, *self.dims)
            found[name] = labelled(regular(values), dims, labels, name, {**mirror, **own})
        result = xr.Dataset(found, attrs=flat_attributes(attrs)).assign_coords(waiting)
        result = with_reversal(result)
        return result if is_lazy(self.array.data) else result.compute(scheduler="threads")

    def _coordinates(self) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
        """Return the labels of the points: those in memory, and those still to be computed."""
        array = self.array
        for dim in self.dims:
            if isinstance(array.indexes.get(dim), pd.MultiIndex):
                array = array.reset_index(dim)
        kept = {
            str(name): coordinate.variable.to_base_variable()
            for name, coordinate in array.coords.items()
            if set(coordinate.dims).isdisjoint(self.core)
        }
        waiting = {name: v for name, v in kept.items() if v.chunks is not None}
        return {name: v for name, v in kept.items() if name not in waiting}, waiting


def _in_batches(
    kernel: Kernel, n_core: int, shape: tuple[int, ...], batch: int, tile: Array
) -> Array:
    flat = tile.reshape(*tile.shape[:n_core], math.prod(tile.shape[n_core:]))
    count = flat.shape[-1]
    has_gaps(flat)  # Refuses infinite values.
    result = np.empty((*shape, count))
    with serial():
        for part in parts(count, fitting(batch, 1, count)):
            result[..., part] = kernel(flat[..., part].astype(np.float64, order="C"))
    return result.reshape(shape + tile.shape[n_core:])


def _for_each_group(
    kernel: GroupKernel, groups: Groups, shape: tuple[int, ...], samples: Array
) -> Array:
    if not groups.shape:
        return kernel(groups.members[0], samples)
    result = np.full((*groups.shape, *shape, samples.shape[-1]), np.nan)
    for place, trials in groups:
        if len(trials):
            result[place] = kernel(trials, samples[trials.index])
    return result
