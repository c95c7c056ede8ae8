"""The ``sync`` accessor, derived from the free functions so that the two cannot drift apart."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import xarray as xr


class SyncAccessor:
    """Every xsync function that takes a recording or a result, as a method of that object."""

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data


def register(public: Iterable[Any]) -> None:
    """Add the functions whose first parameter is ``data`` or ``result``, and attach ``.sync``."""
    for function in filter(inspect.isfunction, public):
        signature = inspect.signature(function)
        if next(iter(signature.parameters), None) in ("data", "result"):
            setattr(SyncAccessor, function.__name__, _method(function, signature))
    xr.register_dataset_accessor("sync")(SyncAccessor)  # type: ignore[no-untyped-call]
    xr.register_dataarray_accessor("sync")(SyncAccessor)  # type: ignore[no-untyped-call]


def _method(function: Callable[..., Any], signature: inspect.Signature) -> Callable[..., Any]:
    @functools.wraps(function)
    def method(self: SyncAccessor, /, *args: Any, **kwargs: Any) -> Any:
        return function(self._data, *args, **kwargs)

    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    parameters = [own, *list(signature.parameters.values())[1:]]
    method.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return method
