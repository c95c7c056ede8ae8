"""The ``sync`` accessor, derived from the free functions so that the two cannot drift apart."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import xarray as xr


class SyncAccessor:
    """Every xsync function that takes a recording or a result, as a method of that object.

    By itself it shows what the object is, and which methods suit it.
    """

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        _add_methods()
        self._data = data

    def __setstate__(self, state: dict[str, Any]) -> None:
        # xarray pickles an accessor with its object, which may reach a process that has used none.
        _add_methods()
        vars(self).update(state)

    def __repr__(self) -> str:
        from xsync.overview.summary import Summary

        return Summary.of(self._data).text()

    def _repr_html_(self) -> str:
        from xsync.overview.summary import Summary

        return Summary.of(self._data).html()


def register() -> None:
    """Attach ``.sync`` to Datasets and DataArrays."""
    xr.register_dataset_accessor("sync")(SyncAccessor)  # type: ignore[no-untyped-call]
    xr.register_dataarray_accessor("sync")(SyncAccessor)  # type: ignore[no-untyped-call]


@functools.cache
def _add_methods() -> None:
    """Add the public functions whose first parameter is ``data`` or ``result``."""
    from xsync import api

    for name in api.__all__:
        if inspect.isfunction(function := getattr(api, name)):
            signature = inspect.signature(function)
            if next(iter(signature.parameters), None) in ("data", "result"):
                setattr(SyncAccessor, name, _method(function, signature))


def _method(function: Callable[..., Any], signature: inspect.Signature) -> Callable[..., Any]:
    @functools.wraps(function)
    def method(self: SyncAccessor, /, *args: Any, **kwargs: Any) -> Any:
        return function(self._data, *args, **kwargs)

    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    parameters = [own, *list(signature.parameters.values())[1:]]
    method.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return method
