"""Arrays that wait in a scratch file instead of memory."""

import math
import os
import tempfile
import threading
import weakref
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Kind: TypeAlias = tuple[tuple[int, ...], np.dtype[Any]]


class Parked:
    """Arrays in one scratch file, which is removed when Dask lets go of this object.

    Pickling carries the values and not the path, so a task may run in any process on any machine.
    """

    def __init__(self, arrays: Iterable[NDArray[Any]]) -> None:
        import dask

        folder = dask.config.get("temporary-directory", None)
        if folder:
            os.makedirs(folder, exist_ok=True)
        handle, self._path = tempfile.mkstemp(prefix="xsync-", suffix=".scratch", dir=folder)
        weakref.finalize(self, _remove, self._path)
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
            _remove(self._path)
            error.add_note(
                f"xsync could not stage data in {os.path.dirname(self._path)}. Name a folder with "
                "more room: dask.config.set({'temporary-directory': folder})."
            )
            raise
        self._offsets = np.cumsum(sizes)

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


class _Waiting:
    # Reentrant, because the garbage collector may release an array at any point.
    lock = threading.RLock()
    nbytes = 0


def keep(limit: int, array: NDArray[Any]) -> Held:
    """Hold an array for a later task: on disk, once ``limit`` bytes wait in this process.

    Dask gives an idle thread any task that is ready, so it reads chunks long before what else they
    need is there. How far it runs ahead is known only while computing.
    """
    with _Waiting.lock:
        if _Waiting.nbytes + array.nbytes <= limit:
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


def _remove(path: str) -> None:
    with suppress(FileNotFoundError):
        os.remove(path)
