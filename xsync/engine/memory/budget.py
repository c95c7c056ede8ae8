"""How much memory a task may use, and how many threads."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from xsync.model.errors import refusal
from xsync.model.memory_limit import memory_limit


@dataclass(frozen=True)
class Budget:
    """Memory limits in bytes, fixed when a graph is built."""

    block: int
    cluster: bool

    @classmethod
    def current(cls, *, lazy: bool = True) -> "Budget":
        """Read the limits from Dask's configuration."""
        import dask
        from dask.system import CPU_COUNT
        from dask.utils import parse_bytes

        cluster = lazy and dask.config.get("scheduler", None) in ("dask.distributed", "distributed")
        # Each thread works in a few blocks, so more threads get smaller ones.
        threads = 1 if cluster else dask.config.get("num_workers", None) or CPU_COUNT
        usual = 2**20 * min(32, max(4, 128 // threads))
        return cls(parse_bytes(dask.config.get("xsync.block-size", usual)), cluster)

    @property
    def held(self) -> int:
        """The most that may wait in memory for later tasks."""
        return 10 * self.block

    @property
    def batch(self) -> int:
        """The size of a kernel's working set, meant to stay in the processor's cache."""
        return self.block // 8

    def outgrown_by(self, nbytes: float) -> bool:
        """Whether so much is more than may wait in memory, or be given to one task."""
        return nbytes > self.held

    def parks(self, nbytes: float) -> bool:
        """Whether so much must wait on disk. A cluster's workers spill by themselves."""
        return self.outgrown_by(nbytes) and not self.cluster


def require_room(nbytes: float, what: str, fix: str) -> None:
    """Refuse work of which one indivisible piece takes over a quarter of the memory."""
    if nbytes > (most := memory_limit()[0] / 4):
        raise refusal(f"at most {most / 1e9:.1f} GB for {what}", f"{nbytes / 1e9:,.1f} GB", fix)


def fitting(limit: float, each: float, total: int) -> int:
    """Return how many of ``total`` items to take at a time, in even parts under a limit."""
    most = max(1, int(limit // max(each, 1)))
    return max(1, -(-total // max(1, -(-total // most))))


def parts(total: int, size: int) -> list[slice]:
    """Cut ``range(total)`` into slices of ``size``."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def lengths(slices: list[slice]) -> tuple[int, ...]:
    """Return the chunk sizes that some slices stand for."""
    return tuple(part.stop - part.start for part in slices)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _in_control() -> Iterator[None]:
    """Let this thread set the limit of BLAS, and leave the next one free to.

    threadpoolctl 3.8 silently ignores every thread but the first that sets OpenBLAS's.
    """

    def release() -> None:
        for library in _blas().lib_controllers:
            if clear := getattr(library, "clear_controlling_thread", None):
                clear(force=True)

    release()
    yield
    release()


class _Running:
    lock = threading.Lock()
    tasks = 0
    limiter: Any = None


@contextmanager
def serial() -> Iterator[None]:
    """Run a task with one BLAS thread, and let 0/0 be NaN without a warning.

    The BLAS limit is process-wide, so the first task to start sets it and the last to end
    restores it.
    """
    with _Running.lock:
        if not _Running.tasks:
            with _in_control():
                _Running.limiter = _blas().limit(limits=1)
        _Running.tasks += 1
    try:
        with np.errstate(invalid="ignore", divide="ignore"):
            yield
    finally:
        with _Running.lock:
            _Running.tasks -= 1
            if not _Running.tasks:
                with _in_control():
                    _Running.limiter.restore_original_limits()
