"""Arrays in HDF5 files, read by path so that no task holds an open file."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.io.files import COPY_AGAIN, reading
from xsync.model.errors import optional, refusal

# Deflate, which these formats use, packs at most 1,032 bytes into one.
MAX_PACKING = 1100
_KINDS = {"nwb": "an NWB (HDF5) file", "matlab": "a MATLAB 7.3 file"}


@contextmanager
def opened(file: Path, extra: str) -> Iterator[Any]:
    """Open a file for reading; what goes wrong inside names the file."""
    h5py = optional("h5py", extra, f"Reading {_KINDS[extra]}")
    with reading(file, _KINDS[extra]), h5py.File(file, "r") as root:
        yield root


def require_stored(dataset: Any, file: Path, *, every_chunk: bool = True) -> None:
    """Refuse an array that was declared but not written, which HDF5 would read as zeros."""
    if not dataset.size or dataset.is_virtual:
        return
    stored = dataset.id.get_storage_size()
    if dataset.chunks is None:
        short = stored == 0
    elif every_chunk and not (dataset.dtype.kind == "f" and np.isnan(dataset.fillvalue)):
        grid = zip(dataset.shape, dataset.chunks, strict=True)
        short = dataset.id.get_num_chunks() < math.prod(-(-size // side) for size, side in grid)
    else:
        short = math.prod(dataset.shape) * dataset.dtype.itemsize > max(stored * MAX_PACKING, 1e8)
    if short:
        expected = f"the values of {dataset.name}, whose shape is {dataset.shape}"
        raise refusal(expected, f"only {stored:,} bytes of them in {file}", COPY_AGAIN)


def text(value: Any) -> str:
    """Return a string that HDF5 may hold as bytes."""
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


@dataclass(frozen=True)
class Rows:
    """An array's first axis, times ``gain`` plus ``offset``; ``cell`` picks one of a cell array."""

    file: Path
    extra: str
    name: str
    cell: tuple[int, ...] | None = None
    gain: Any = None
    offset: float = 0.0

    def __call__(self, start: int, stop: int) -> Array:
        """Read rows ``start`` to ``stop``."""
        with opened(self.file, self.extra) as root:
            dataset = root[self.name]
            dataset = dataset if self.cell is None else root[dataset[self.cell]]
            values: Array = dataset[start:stop]
        if len(values) != stop - start:
            received = f"fewer in {self.name} of {self.file}"
            raise refusal(f"{stop:,} rows", received, "The file has changed; read it again.")
        return values if self.gain is None else values * self.gain + self.offset
