"""Writing and opening netCDF."""

import os
from typing import Any, NamedTuple

import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from xsync.io.files import COPY_AGAIN, changed
from xsync.io.stores.place import Place
from xsync.model.errors import refusal


def write_netcdf(dataset: xr.Dataset, place: Place) -> None:
    """Write one file. A worker that does not see it raises."""
    dataset.to_netcdf(place.path, engine="netcdf4", auto_complex=True)


def open_netcdf(place: Place) -> tuple[xr.Dataset, str]:
    """Return a file's variables, neither read nor decoded, and a name for its version."""
    version = _Version.of(place.path)
    file = _SameFile(_open, place.path, version, mode="r")
    store = NetCDF4DataStore(file, mode="r")  # type: ignore[no-untyped-call]
    dataset = xr.open_dataset(store, decode_cf=False, cache=False, create_default_indexes=False)
    return dataset, f"{place}{version}"


class _Version(NamedTuple):
    inode: int
    written: tuple[int, int]

    @classmethod
    def of(cls, path: str) -> "_Version | None":
        try:
            facts = os.stat(path)
        except FileNotFoundError:
            return None
        return cls(facts.st_ino, (facts.st_mtime_ns, facts.st_size))


def _open(path: str, version: _Version, mode: str) -> Any:
    """Open a file, as xarray does again after ``close()`` and on each worker."""
    import netCDF4

    if (now := _Version.of(path)) is None or now.written != version.written:
        raise changed(path)
    file = netCDF4.Dataset(path, "r", auto_complex=True)
    # HDF5 notices a file that is cut short. The classic format reads on, as zeros.
    if file.data_model.startswith("NETCDF3"):
        needed = sum(int(v.size) * v.dtype.itemsize for v in file.variables.values())
        if (size := now.written[1]) < needed:
            file.close()
            raise refusal(f"at least {needed:,} bytes", f"{size:,} in {path}", COPY_AGAIN)
    return file


class _SameFile(CachingFileManager):  # type: ignore[type-arg]
    """An open file outlasts its replacement by another, but not being written over."""

    def acquire_context(self, needs_lock: bool = True) -> Any:
        path, version = self._args
        if (now := _Version.of(path)) and now.inode == version.inode and now != version:
            raise changed(path)
        return super().acquire_context(needs_lock)
