"""Giving the outermost call its bar, and letting the work inside it count its steps.

Only the main thread has a bar. That keeps Dask's workers and the user's own threads silent.
"""

import functools
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, TypeVar, cast

from xsync.progress import origins
from xsync.progress.bar import Bar, Stage
from xsync.progress.screen import is_wanted, is_watched

Function = TypeVar("Function", bound=Callable[..., Any])
T = TypeVar("T")


class _Now:
    #: The bar of the call that is running.
    bar: Bar | None = None
    #: The state of the Dask graph that the bar follows, and whether the bar is that graph's own.
    graph: tuple[dict[str, Any], bool] | None = None
    #: Dask's callbacks, which it hides while it computes.
    callbacks: Collection[Any] = ()


def with_progress(function: Function) -> Function:
    """Make a public function show a bar, under its name, whenever it is slow."""

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if not _may_begin():
            return function(*args, **kwargs)
        with progress_bar(call.__name__):
            result = function(*args, **kwargs)
        origins.remember(call.__name__, result, (*args, *kwargs.values()))
        return result

    return cast(Function, call)


@contextmanager
def progress_bar(title: str, *, always: bool = False) -> Iterator[None]:
    """Show one bar for all that happens inside.

    With ``always``, the finished bar is written even after quick work or into a pipe.
    """
    from dask.callbacks import Callback

    # It stays there, since removing it would race with other threads, and ignores others' graphs.
    Callback.active.add((None, _graph_starts, None, None, _graph_ends))
    _Now.callbacks = Callback.active
    bar, failed = Bar(title), True
    try:
        _Now.bar = bar
        if is_watched() and not _dask_has_a_bar():
            bar.start()
        yield
        failed = False
    finally:
        _Now.bar = _Now.graph = None
        bar.close(failed=failed, always=always and not failed and is_wanted())


def counted(items: Collection[T]) -> Iterator[T]:
    """Go through a slow loop's items, and move the bar unless something further out does."""
    bar, done = _Now.bar, 0
    if bar is None or bar.stage is not None or not _in_main_thread():
        yield from items
        return
    bar.stage = Stage(len(items), lambda: done)
    try:
        for item in items:
            yield item
            done += 1
    finally:
        bar.stage = None


def aside() -> AbstractContextManager[None]:
    """Return a context in which text can be written without running into the bar."""
    bar = _Now.bar
    return nullcontext() if bar is None else bar.cleared()


def announce(text: str) -> None:
    """Write a line for whoever watches, from any thread."""
    if is_watched():
        with aside(), suppress(OSError, ValueError):
            print(text, file=sys.stderr, flush=True)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _may_begin() -> bool:
    return _Now.bar is None and _in_main_thread() and is_watched()


def _dask_has_a_bar() -> bool:
    """Whether the user has asked for Dask's ``ProgressBar`` or tqdm's ``TqdmCallback``."""
    owners = (getattr(hooks[-1], "__self__", None) for hooks in tuple(_Now.callbacks))
    kinds = {kind.__name__ for owner in owners for kind in type(owner).__mro__}
    return not kinds.isdisjoint({"ProgressBar", "TqdmCallback"})


def _graph_starts(graph: Any, state: dict[str, Any]) -> None:
    """Follow a graph of the running call, or one in which the user computes a result of ours."""
    if not _in_main_thread():
        return
    bar = _Now.bar
    if own := bar is None:
        title = origins.maker(graph) if is_watched() and not _dask_has_a_bar() else None
        bar = Bar(title) if title else None
    if bar is None or bar.stage is not None:
        return
    finished = state["finished"]
    bar.stage = Stage(len(state["ready"]) + len(state["waiting"]), finished.__len__)
    _Now.bar, _Now.graph = bar, (state, own)
    if own:
        bar.start()


def _graph_ends(graph: Any, state: dict[str, Any], failed: bool) -> None:
    bar, followed = _Now.bar, _Now.graph
    if bar is None or followed is None or followed[0] is not state:
        return
    bar.stage = _Now.graph = None
    if followed[1]:
        _Now.bar = None
        bar.close(failed=failed)
