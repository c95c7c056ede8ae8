"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numba.core import event
from numpy.typing import NDArray

from xsync.progress import announce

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


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the first wait. numba sends its event only for code that its cache lacks."""

    given = False

    def on_start(self, compilation: Any) -> None:
        kernel = compilation.data["dispatcher"]
        if self.given or not (kernel.py_func.__module__ or "").startswith("xsync."):
            return
        self.given = True
        again = (
            "It is kept on disk, so this happens only once for each kind of analysis."
            if kernel.stats.cache_path
            else "To do so only once, set NUMBA_CACHE_DIR to a folder that you can write to."
        )
        announce(f"xsync is compiling its code for this machine, which takes a while. {again}")

    def on_end(self, compilation: Any) -> None:
        pass


_NOTICE = _Notice()
event.register("numba:compile", _NOTICE)
