"""Arrays that wait in a scratch file instead of memory."""

import glob
import math
import os
import socket
import tempfile
import threading
import weakref
from collections.abc import Iterable, MutableMapping
from contextlib import suppress
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from xsync.engine.memory.budget import Budget

_Kind: TypeAlias = tuple[tuple[int, ...], np.dtype[Any]]


class _Folder:
    """The scratch folder of one process, which lasts as long as a file in it is needed.

    It is locked meanwhile. The system lifts the lock of a process that is killed, as a notebook's
    is on a restart, and the next one to stage data then removes what was left.
    """

    _open: ClassVar[MutableMapping[tuple[int, str], "_Folder"]] = weakref.WeakValueDictionary()
    _opening = threading.Lock()

    @classmethod
    def current(cls) -> "_Folder":
        import dask

        parent = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
        key = (os.getpid(), os.path.abspath(parent))
        with cls._opening:
            folder = cls._open[key] = cls._open.get(key) or cls(key[1])
        return folder

    def __init__(self, parent: str) -> None:
        os.makedirs(parent, exist_ok=True)
        # Locks need not reach across machines that share a disk, so each minds its own folders.
        prefix = os.path.join(parent, f"xsync-scratch-{socket.gethostname()}+")
        for other in glob.glob(glob.escape(prefix) + "*"):
            if (abandoned := _lock(other)) is not None:
                _remove_folder(other, abandoned, os.getpid())
        self.path = tempfile.mkdtemp(prefix="xsync-", dir=parent)
        if (lock := _lock(self.path)) is not None:
            # Only a folder that is locked already takes the name that others look for.
            new, self.path = self.path, prefix + os.path.basename(self.path).removeprefix("xsync-")
            os.rename(new, self.path)
        weakref.finalize(self, _remove_folder, self.path, lock, os.getpid())


class Parked:
    """Arrays in one scratch file, which is removed when Dask lets go of this object.

    Pickling carries the values and not the path, so a task may run in any process on any machine.
    """

    def __init__(self, arrays: Iterable[NDArray[Any]]) -> None:
        self._folder = _Folder.current()
        handle, self._path = tempfile.mkstemp(suffix=".scratch", dir=self._folder.path)
        weakref.finalize(self, _remove, self._path, os.getpid())
        # A staged stack has millions of pieces but few shapes, so equal entries are shared.
        self._kinds: list[_Kind] = []
        known: dict[_Kind, _Kind] = {}
        sizes = [0]
        try:
            with os.fdopen(handle, "wb") as file:
                for array in arrays:
                    kind = (array.shape, array.dtype)
                    self._kinds.append(known.setdefault(kind, kind))
                    sizes.append(file.write(_as_bytes(np.ascontiguousarray(array))))
        except OSError as error:
            _remove(self._path, os.getpid())
            error.add_note(
                f"xsync could not stage data in {os.path.dirname(self._path)}. Name a folder with "
                "more room: dask.config.set({'temporary-directory': folder})."
            )
            raise
        self._offsets = np.cumsum(sizes)

    def discard(self) -> None:
        """Remove the file at once."""
        _remove(self._path, os.getpid())

    def read(self, number: int = 0) -> NDArray[Any]:
        """Read one whole array."""
        array = np.empty(*self._kinds[number])
        self.read_into(number, array)
        return array

    def read_into(self, number: int, target: NDArray[Any]) -> None:
        """Read one whole array into its place."""
        if not target.flags.c_contiguous or (target.shape, target.dtype) != self._kinds[number]:
            target[...] = self.read(number)
            return
        with open(self._path, "rb") as file:
            file.seek(self._offsets[number])
            if file.readinto(_as_bytes(target)) != target.nbytes:
                raise OSError(f"The scratch file {self._path} was cut short. Compute again.")

    def __getitem__(self, index: Any) -> NDArray[Any]:
        """Read a part of the first array."""
        shape, dtype = self._kinds[0]
        if index is Ellipsis or not math.prod(shape):
            return np.asarray(self.read()[index])
        part = np.memmap(self._path, dtype, "r", 0, shape)[index]
        return np.array(part) if isinstance(part, np.memmap) else np.asarray(part)

    def __reduce__(self) -> tuple[Any, ...]:
        return Parked, ([self.read(number) for number in range(len(self._kinds))],)


Held: TypeAlias = NDArray[Any] | Parked


def park(array: NDArray[Any]) -> Parked:
    """Move one array to disk."""
    return Parked([array])


def bytes_in_memory(held: Held) -> int:
    """Return the size of an array, or zero if it waits on disk."""
    return 0 if isinstance(held, Parked) else held.nbytes


def discard_on_failure() -> None:
    """Have Dask's local schedulers remove the scratch files of a computation that fails.

    A notebook keeps the last exception, and through it all that the scheduler held.
    """
    from dask.callbacks import Callback

    Callback.active.add((None, None, None, None, _finish))


def _finish(graph: Any, state: dict[str, Any], failed: bool) -> None:
    waiting = list(state.get("cache", {}).values()) if failed else []
    while waiting:
        value = waiting.pop()
        if isinstance(value, Parked):
            value.discard()
        elif isinstance(value, tuple | list):
            waiting += value


class _Waiting:
    # Reentrant, because the garbage collector may release an array at any point.
    lock = threading.RLock()
    nbytes = 0


def keep(budget: Budget, array: NDArray[Any]) -> Held:
    """Hold an array for a later task: on disk, once four blocks wait in this process.

    Dask gives an idle thread any task that is ready, so it reads chunks long before what else they
    need is there. How far it runs ahead is known only while computing.
    """
    with _Waiting.lock:
        if budget.cluster or _Waiting.nbytes + array.nbytes <= 4 * budget.block:
            _count(array.nbytes)
            view = array.view()
            weakref.finalize(view, _count, -array.nbytes)
            return view
    return park(array)


def _count(nbytes: int) -> None:
    with _Waiting.lock:
        _Waiting.nbytes += nbytes


def _as_bytes(array: NDArray[Any]) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def _lock(folder: str) -> int | None:
    """Return a handle that locks a folder; None if it is in use, or cannot be locked here."""
    with suppress(ImportError, OSError):
        import fcntl

        handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        with suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return handle
        os.close(handle)
    return None


def _remove_folder(folder: str, lock: int | None, owner: int) -> None:
    for path in glob.glob(os.path.join(glob.escape(folder), "*.scratch")):
        _remove(path, owner)
    if owner == os.getpid():
        with suppress(OSError):
            os.rmdir(folder)
    if lock is not None:
        os.close(lock)


def _remove(path: str, owner: int) -> None:
    # A forked process inherits the objects, but not the files.
    if owner == os.getpid():
        with suppress(OSError):
            os.remove(path)
