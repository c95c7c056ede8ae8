"""How much memory this process may take, and refusing what cannot fit."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from xsync.model.errors import refusal

_PROC, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
# Less than this is not worth a look at the limits.
_SMALL = 2**26


def memory_limit() -> tuple[float, str]:
    """Return the most bytes that new arrays could take, and what sets that limit."""
    limits = [*_machine(), *_container(_PROC, _CGROUPS), *_address_space()]
    return min(limits, default=(64e9, "a guess; install psutil to use this machine's memory"))


def require_memory(nbytes: float, what: str, fix: str) -> None:
    """Refuse what could not be held even with nothing else running."""
    if nbytes > _SMALL and nbytes > (limit := memory_limit())[0]:
        expected = f"{what} to fit in {_size(limit[0])} ({limit[1]})"
        raise refusal(expected, f"a request for {_size(nbytes)}", fix)


def require_result(shape: Sequence[int], dtype: Any) -> None:
    """Refuse a result that is to be held in memory and cannot be."""
    what = f"a result of {' × '.join(f'{size:,}' for size in shape if size != 1)} values"
    fix = (
        "Ask for less, as with pairs=, seed=, band=, fmax= or a longer step; or pass data.chunk() "
        "and write the lazy result to disk with .sync.save."
    )
    require_memory(math.prod(shape) * np.dtype(dtype).itemsize, what, fix)


def _size(nbytes: float) -> str:
    unit, each = ("TB", 1e12) if nbytes >= 1e12 else ("GB", 1e9) if nbytes >= 1e9 else ("MB", 1e6)
    return f"{nbytes / each:,.1f} {unit}"


def _machine() -> Iterator[tuple[float, str]]:
    # Windows has no sysconf, but it does have psutil wherever distributed is installed.
    with suppress(ImportError, ValueError, OSError):
        if hasattr(os, "sysconf"):
            total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        else:
            total = __import__("psutil").virtual_memory().total
        yield total, "this machine's memory"


@cache
def _container(process: Path, root: Path) -> list[tuple[float, str]]:
    """Return the limits of our control group and those above it, where batch systems set theirs."""
    groups = {"": "/", "memory": "/"}
    limits: list[tuple[float, str]] = []
    with suppress(OSError, ValueError):
        for line in (process / "cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):
                limit = int((root / controller / group / file).read_text())
                limits.append((limit, "the memory limit of this container or job"))
    return limits


def _address_space() -> Iterator[tuple[float, str]]:
    """Yield what is left under ``ulimit -v`` and ``-d``, of which libraries take a good part."""
    try:
        import resource
    except ImportError:
        return
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError):
                limit -= int((_PROC / "statm").read_text().split()[field]) * resource.getpagesize()
            yield max(limit, 0), "what is left of this process's address space, see ulimit"
