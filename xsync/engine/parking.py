"""Arrays that wait in a scratch file instead of memory."""

import math
import os
import tempfile
import weakref
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray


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
        self._entries: list[tuple[int, tuple[int, ...], np.dtype[Any]]] = []
        try:
            with os.fdopen(handle, "wb") as file:
                for array in arrays:
                    self._entries.append((file.tell(), array.shape, array.dtype))
                    file.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        except OSError as error:
            _remove(self._path)
            error.add_note(
                f"xsync could not stage data in {os.path.dirname(self._path)}. Name a folder with "
                "more room: dask.config.set({'temporary-directory': folder})."
            )
            raise

    def read(self, number: int = 0) -> NDArray[Any]:
        """Read one whole array."""
        offset, shape, dtype = self._entries[number]
        return np.fromfile(self._path, dtype, math.prod(shape), offset=offset).reshape(shape)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        """Read a part of the first array."""
        offset, shape, dtype = self._entries[0]
        return np.array(np.memmap(self._path, dtype, "r", offset, shape)[index])

    def __reduce__(self) -> tuple[Any, ...]:
        return Parked, ([self.read(number) for number in range(len(self._entries))],)


Held: TypeAlias = NDArray[Any] | Parked


def park(array: NDArray[Any]) -> Parked:
    """Move one array to disk."""
    return Parked([array])


def _remove(path: str) -> None:
    with suppress(FileNotFoundError):
        os.remove(path)
