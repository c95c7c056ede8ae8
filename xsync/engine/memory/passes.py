"""Reading a long array in order, and reading it twice instead of holding it."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from xsync.engine.memory.budget import Budget, parts
from xsync.engine.memory.tiles import Graph, from_graph, is_lazy


def is_long(array: Any, axis: int, budget: Budget) -> bool:
    """Whether an array comes in pieces along an axis, which are too large to be joined."""
    if not is_lazy(array) or array.numblocks[axis] == 1:
        return False
    whole = array.shape[axis] * np.prod(np.delete(array.chunksize, axis), dtype=float)
    return bool(whole * array.dtype.itemsize > 2 * budget.block)


def in_order(array: Any, axis: int) -> Any:
    """Return the same values, which Dask then works through along an axis.

    It otherwise jumps between chunks that overlap unevenly, and each jump leaves input waiting.
    Only a cluster takes priorities, but every scheduler ranks results by how many tasks lead to
    them, counting each path. So each chunk also depends on a few empty tasks, which have 2**k paths
    and spell its rank. No chunk depends on another, and a selection still reads only its own.
    """
    from dask.base import tokenize

    name, count = f"in-order-{tokenize(array.name, axis)}", array.numblocks[axis]
    lowest = 24 * (1 + sum(layer.startswith("in-order-") for layer in array.dask.layers))
    paths = [(f"rank-{name}", k) for k in range(lowest + count.bit_length())]
    graph: Graph = {key: (len, paths[:k]) for k, key in enumerate(paths)}
    for at in np.ndindex(array.numblocks):
        rank = [key for k, key in enumerate(paths[lowest:]) if (count - at[axis]) >> k & 1]
        graph[(name, *at)] = (_first, (array.name, *at), *rank)
    return from_graph(graph, name, array.chunks, array.dtype, [array])


def _first(chunk: Any, *_: Any) -> Any:
    return chunk


def read_apart(array: Any) -> Any:
    """Return the same values from tasks of their own, which share no chunk with other arrays.

    Within one graph, Dask reads a chunk once and holds it until its last use. A step that needs a
    summary of the whole recording before its first result would thus hold the whole recording.
    ``dask.graph_manipulation.clone`` is meant for this, but breaks on slices and rechunking.
    """
    from dask.core import flatten, istask
    from dask.optimization import cull

    name, outputs = f"apart-{array.name}", list(flatten(array.__dask_keys__()))
    tasks, needs = cull(dict(array.__dask_graph__().cull(set(outputs))), outputs)
    # What is no task is in memory already, here or on a cluster, and keeps its key.
    steps = [key for key, task in tasks.items() if needs[key] or istask(task)]
    keys = {key: (f"step-{name}", n) for n, key in enumerate(sorted(steps, key=str))}
    graph: Graph = {key: task for key, task in tasks.items() if key not in keys}
    for key, new in keys.items():
        inputs = list(needs[key])
        graph[new] = (_Step(key, tasks[key], inputs), *(keys.get(each, each) for each in inputs))
    graph |= {(name, *key[1:]): keys.get(key, key) for key in outputs}
    return from_graph(graph, name, array.chunks, array.dtype, [])


class _Step:
    """A task that takes its inputs by position, so that they may have other keys."""

    def __init__(self, key: Any, task: Any, inputs: Sequence[Any]) -> None:
        self.key, self.task, self.inputs = key, task, inputs

    def __call__(self, *values: Any) -> Any:
        from dask.core import get

        return get({self.key: self.task}, [self.key], dict(zip(self.inputs, values, strict=True)))[
            0
        ]


def add_merged(
    graph: Graph, name: str, merge: Callable[[Any, Any], Any], keys: list[Any], at_once: int = 4
) -> Any:
    """Add tasks that merge the results of others, neighbours first. Return the last one's key."""
    depth = 0
    while len(keys) > 1:
        groups, depth = [keys[part] for part in parts(len(keys), at_once)], depth + 1
        keys = [(name, depth, *group[0][1:]) for group in groups]
        graph |= {key: (partial(reduce, merge), g) for key, g in zip(keys, groups, strict=True)}
    return keys[0]
