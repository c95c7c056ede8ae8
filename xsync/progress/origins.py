"""Which call made a lazy result, so that computing it later can show a bar of that name."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import xarray as xr

_MOST = 4096
# The call that added each layer of a Dask graph, oldest first.
_makers: dict[str, str] = {}


def remember(call: str, result: object, arguments: Iterable[object]) -> None:
    """Note the layers that a call added to those of its arguments."""
    for layer in _layers(result).difference(*map(_layers, arguments)):
        _makers.pop(layer, None)
        _makers[layer] = call
    for layer in list(itertools.islice(_makers, max(0, len(_makers) - _MOST))):
        del _makers[layer]


def maker(graph: Mapping[Any, Any]) -> str | None:
    """Return the latest call that made any of these tasks; None if they are another library's."""
    if not _makers:
        return None
    names = set(_names(graph))
    return next((call for layer, call in reversed(_makers.items()) if layer in names), None)


def _names(graph: Mapping[Any, Any]) -> Iterator[Any]:
    from dask.task_spec import Task

    for key, task in graph.items():
        yield key[0] if isinstance(key, tuple) and key else key
        # Dask fuses a chain of tasks into one, whose first argument is the chain.
        if isinstance(task, Task) and task.has_subgraph():
            yield from _names(task.args[0])


def _layers(value: object) -> set[str]:
    if isinstance(value, xr.Dataset):
        return set().union(*map(_layers, value.variables.values()))
    if isinstance(value, xr.DataArray):
        value = value.variable
    graph = getattr(value, "__dask_graph__", None)
    return set(getattr(graph(), "layers", ())) if graph else set()
