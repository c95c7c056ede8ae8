"""Corrections in a row, which run as one task on one copy of each chunk.

A result remembers the steps that made it. The next step joins them if it can work on the same
chunks. When the result must be regrouped through scratch files, steps that can wait are done
afterwards, so that the camera's 16-bit counts are staged in place of floats, and nothing twice.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsync.engine.memory.budget import Budget, serial
from xsync.engine.memory.scratch import Held
from xsync.engine.memory.tiles import (
    ORIGIN,
    Chunks,
    Graph,
    add_waiting,
    from_graph,
    is_lazy,
    origin_of,
    rechunk,
)

Kernel = Callable[..., NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Step:
    """A function of a block that keeps its shape, and keeps a trial of NaN as it is."""

    name: str
    #: Takes a block and its part of each input, and returns floats that nothing else refers to.
    kernel: Kernel
    dtype: Any
    #: The axes along which the kernel combines values. Others may be cut anywhere.
    whole: tuple[int, ...]
    #: Arrays that broadcast against the data. A lazy one may depend on all of the data.
    inputs: tuple[Any, ...] = ()
    #: Whether the kernel is given contiguous floats to overwrite.
    in_place: bool = True
    #: Whether it only sets whole trials to NaN, and so may as well follow other steps on trials.
    drops_trials: bool = False

    @cached_property
    def token(self) -> str:
        """Tells this step from others."""
        from dask.base import tokenize

        return str(tokenize(self.kernel, self.dtype, self.inputs))

    def fits(self, chunks: Chunks) -> bool:
        """Whether the step can work on such chunks."""
        return all(len(chunks[axis]) == 1 for axis in self.whole)


def chained(step: Step, array: Any, chunks: Chunks, budget: Budget) -> Any:
    """Apply a step to a Dask array, on chunks that it fits."""
    return _extended(array, rechunk(array, chunks, budget), [step], budget)


def _extended(given: Any, source: Any, steps: Sequence[Step], budget: Budget) -> Any:
    """Apply steps to ``source``, which is ``given`` in other chunks."""
    if (earlier := origin_of(source)) is not None:
        given, source, steps = earlier.given, earlier.source, [*earlier.steps, *steps]
    result = _fused(source, steps, budget)
    vars(result)[ORIGIN] = _Chain(result.name, given, source, steps)
    return result


@dataclass(frozen=True, eq=False)
class _Chain:
    """How the array of some name was made."""

    name: str
    given: Any
    source: Any
    steps: Sequence[Step]

    def regrouped(self, chunks: Chunks, budget: Budget, after: Sequence[Any]) -> Any:
        """Return the array in other chunks, doing some steps later; None if that gains nothing."""
        early, late = self.given, list(self.steps)
        if not all(step.fits(chunks) for step in late):
            combined = max((i for i, step in enumerate(late) if 0 in step.whole), default=0)
            late = [step for step in late[combined:] if step.drops_trials]
            if not late:
                return None
            rest = [step for step in self.steps if step not in late]
            early = _extended(self.given, self.source, rest, budget)
        source = rechunk(early, chunks, budget, [*after, *_awaited(late, early)])
        return _extended(early, source, late, budget)


def _awaited(steps: Sequence[Step], source: Any) -> list[Any]:
    """Return the inputs that may not be known until long after a chunk of the source is."""
    inputs = [each for step in steps for each in step.inputs if is_lazy(each)]
    return [each for each in inputs if each.name not in source.dask.layers]


def _fused(source: Any, steps: Sequence[Step], budget: Budget) -> Any:
    from dask.base import tokenize

    token, dtype = tokenize(source.name, [step.token for step in steps]), steps[-1].dtype
    inputs = [_cut_like(source, each, budget) for step in steps for each in step.inputs]
    if _awaited(steps, source) and budget.parks(source.nbytes):
        graph: Graph = {}
        for at in np.ndindex(source.numblocks):
            add_waiting(graph, f"wait-{token}", (source.name, *at), budget)
        source = from_graph(graph, f"wait-{token}", source.chunks, source.dtype, [source])
    task = partial(_run, [(s.kernel, s.dtype, s.in_place, len(s.inputs)) for s in steps])
    name, meta = f"{steps[-1].name}-{token}", np.empty((0,) * source.ndim, dtype)
    return source.map_blocks(task, *inputs, name=name, chunks=source.chunks, dtype=dtype, meta=meta)


def _cut_like(source: Any, values: Any, budget: Budget) -> Any:
    import dask.array as da

    sides = zip(values.shape, source.chunks[source.ndim - values.ndim :], strict=True)
    chunks = tuple((1,) if size == 1 else sizes for size, sizes in sides)
    return rechunk(values, chunks, budget) if is_lazy(values) else da.from_array(values, chunks)


@serial()
def _run(steps: Sequence[tuple[Kernel, Any, bool, int]], held: Held, *inputs: Any) -> NDArray[Any]:
    # A block that is read from disk is a copy already.
    block, shared, rest = held[...], isinstance(held, np.ndarray), list(inputs)
    for kernel, dtype, in_place, count in steps:
        if in_place:
            block = as_floats(block, dtype, copy=shared)
        block, shared = kernel(block, *rest[:count]).astype(dtype, copy=False), False
        del rest[:count]
    return block


def as_floats(block: NDArray[Any], dtype: Any = np.float32, *, copy: bool = False) -> NDArray[Any]:
    """Return contiguous floats for a compiled kernel, no narrower than ``dtype`` up to float64."""
    narrow = np.result_type(block.dtype, dtype, np.float32) == np.float32
    return block.astype(np.float32 if narrow else float, order="C", copy=copy)
