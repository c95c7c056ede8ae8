"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, liberties: tuple[str, ...] = ("contract",)) -> Function:
    """Compile a serial kernel that releases the GIL and keeps IEEE rules for NaN and 0/0."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {*liberties}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # No folder is writable, so each process compiles for itself.
        return cast(Function, numba.njit(**options)(function))


def summing(function: Function) -> Function:
    """Compile a kernel whose sums may be taken in any order, so that they vectorise."""
    return compiled(function, ("contract", "reassoc", "nsz"))
