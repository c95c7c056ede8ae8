"""The one line that a slow call draws.

The call itself only notes which stage it is in. A thread of the bar's own does the looking and
the drawing, so the work pays nothing for each step, and the clock runs on during a long one.
"""

import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from xsync.progress.cluster import cluster_tasks

#: Seconds before a bar appears, between two drawings, and between two questions to a cluster.
DELAY, TICK, CLUSTER_TICK = 2.0, 0.2, 1.0


@dataclass(eq=False)
class Stage:
    """A part of a call whose steps can be counted: a Dask graph or a loop."""

    total: int
    done: Callable[[], int]
    start: float = field(default_factory=time.monotonic)


class Bar:
    """Shows the time that a call has taken, and how much of its present stage is done."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.stage: Stage | None = None
        self._start = time.monotonic()
        self._stream = sys.stderr
        self._closed = threading.Event()
        self._lock = threading.RLock()
        self._line: Any = None
        self._drawn: tuple[str, int] | None = None
        # Of the stages that were seen: how many, and when the last began.
        self._parts, self._since = 0, 0.0

    def start(self) -> None:
        """Begin to watch the call."""
        # Where no thread can start, the call goes on without a bar.
        with suppress(RuntimeError):
            threading.Thread(target=self._watch, name="xsync-progress", daemon=True).start()

    def close(self, *, failed: bool, always: bool = False) -> None:
        """End the line, if there is one or it is ``always`` wanted. Nothing is drawn afterwards."""
        self._closed.set()
        with self._lock:
            if self._line is None and not always:
                return
            with suppress(OSError, ValueError):
                if failed:
                    self._draw(f"{self.title}: stopped after {self._elapsed()}")
                else:
                    self._draw(f"{self.title}: {_METER} {self._elapsed()}", 1.0)
                self._line.close()

    @contextmanager
    def cleared(self) -> Iterator[None]:
        """Make room for other text. The bar returns below it."""
        with self._lock:
            if self._line is not None:
                with suppress(OSError, ValueError):
                    self._line.clear()
                self._drawn = None
            yield

    def _watch(self) -> None:
        pause, remote = DELAY, None
        while not self._closed.wait(pause):
            stage = self.stage
            remote = None if stage else _on_cluster(remote)
            pause = CLUSTER_TICK if remote else TICK
            with self._lock, suppress(OSError, ValueError):
                if not self._closed.is_set():
                    self._show(stage or remote)

    def _show(self, stage: Stage | None) -> None:
        if stage is None or stage.total < 2:
            self._draw(f"{self.title}: working, {self._elapsed()}")
            return
        if stage.start != self._since:
            self._parts, self._since = self._parts + 1, stage.start
        title = f"{self.title}, part {self._parts}" if self._parts > 1 else self.title
        share = min(stage.done() / stage.total, 1.0)
        left = (time.monotonic() - stage.start) * (1 - share) / share if share else None
        outlook = "" if left is None else f", {_tqdm().format_interval(left)} left"
        self._draw(f"{title}: {_METER} {self._elapsed()}{outlook}", share)

    def _elapsed(self) -> str:
        return str(_tqdm().format_interval(time.monotonic() - self._start))

    def _draw(self, text: str, share: float = 0.0) -> None:
        # A notebook is sent every drawing, so none is repeated.
        if self._drawn == (drawing := (text, round(100 * share))):
            return
        self._drawn = drawing
        if self._line is None:
            # Under a bar of the user's own, leave=None removes ours when it is done.
            options = {"file": self._stream, "leave": None, **_size(self._stream)}
            self._line = _tqdm()(total=1.0, initial=share, bar_format=text, **options)
        else:
            self._line.bar_format, self._line.n = text, share
            self._line.refresh()


_METER = "{percentage:3.0f}%|{bar:20}|"


def _size(stream: Any) -> dict[str, int]:
    """Return the room for bars. tqdm would hide them in a terminal that states its size as zero."""
    columns = rows = 0
    with suppress(AttributeError, OSError, ValueError):
        if stream.isatty():
            columns, rows = os.get_terminal_size(stream.fileno())
    return {"ncols": (columns or 100) - 1, "nrows": rows or 24}


def _on_cluster(known: Stage | None) -> Stage | None:
    """Return the work that a cluster has in hand, which may continue a ``known`` stage."""
    done, total = cluster_tasks()
    if not total:
        return None
    return Stage(total, lambda: done, known.start if known else time.monotonic() - CLUSTER_TICK)


@functools.cache
def _tqdm() -> Any:
    """Return tqdm's text bar, which needs no widgets in a notebook."""
    from tqdm.std import TqdmDefaultWriteLock, tqdm  # type: ignore[attr-defined]

    class Line(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0

    # The usual lock is also one of multiprocessing, and making it fixes that module's start method.
    Line.set_lock(TqdmDefaultWriteLock.th_lock)
    return Line
