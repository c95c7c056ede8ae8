"""A path on a local or remote file system."""

import hashlib
import os
import posixpath
import re
import shutil
import stat
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

#: Files that make a folder a Zarr store. A store under way has none at its root.
ROOTS = ("zarr.json", ".zgroup")
_NETCDF_SIGNATURES = (b"\x89HD", b"CDF")
_CACHE = re.compile(r"(simple|file|block)cache::")
# What file systems call the facts that change when a file is written, in lower case.
_WRITTEN = {"size", "mtime", "etag", "lastmodified", "last-modified", "last_modified", "generation"}


@dataclass(frozen=True)
class Place:
    """A path, its file system, and the cache that a chained URL puts before it."""

    fs: Any
    path: str
    cache: Any = None

    @classmethod
    def of(cls, path: str | os.PathLike[str], options: dict[str, Any] | None = None) -> "Place":
        """Resolve a path or an fsspec URL."""
        import fsspec
        from fsspec.implementations.cached import CachingFileSystem

        text, cache = os.fspath(path), None
        if "://" in text or _CACHE.match(text):
            fs, text = fsspec.core.url_to_fs(text, **(options or {}))
            # A cache may be out of date, so only the values of a known version go through it.
            while isinstance(fs, CachingFileSystem):
                cache, fs = cache or fs, fs.fs
            if not (place := cls(fs, fs._strip_protocol(text).rstrip("/"), cache)).local:
                return place
            text = place.path
        return cls(fsspec.filesystem("file"), os.path.realpath(os.path.expanduser(text)), cache)

    @property
    def local(self) -> bool:
        """Whether folders can be renamed in one step."""
        return "file" in self.fs.protocol and "local" in self.fs.protocol

    @property
    def name(self) -> str:
        """The last part of the path."""
        return os.path.basename(self.path)

    def __str__(self) -> str:
        return self.path if self.local else str(self.fs.unstrip_protocol(self.path))

    def __truediv__(self, child: str) -> "Place":
        return replace(self, path=posixpath.join(self.path, child))

    def exists(self) -> bool:
        """Whether anything is here."""
        self.fs.invalidate_cache(self.path)
        return bool(self.fs.exists(self.path))

    def is_vacant(self) -> bool:
        """Whether no file is here or below."""
        return not self.exists() or (self.fs.isdir(self.path) and not self.fs.find(self.path))

    def is_file(self) -> bool:
        """Whether this is one file."""
        return bool(self.fs.isfile(self.path))

    def is_zarr(self) -> bool:
        """Whether this is a Zarr store with its root."""
        return self.root() is not None

    def is_netcdf(self) -> bool:
        """Whether this is a file that begins as netCDF does."""
        return self.is_file() and self.fs.head(self.path, 3) in _NETCDF_SIGNATURES

    def root(self) -> "Place | None":
        """Return the file that describes a Zarr store."""
        return next((file for name in ROOTS if (file := self / name).exists()), None)

    def read(self, start: int | None = None, end: int | None = None) -> bytes | None:
        """Return a file's bytes, or None if there is no such file."""
        try:
            return bytes(self.fs.cat_file(self.path, start=start, end=end))
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return None

    def stamp(self) -> str | None:
        """Return text that changes when a file is written, or None if there is no such file."""
        self.fs.invalidate_cache(self.path)
        try:
            facts = self.fs.info(self.path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        # On a local disk, "created" also changes with the permissions.
        keys = _WRITTEN if self.local else {*_WRITTEN, "created"}
        return str([facts[key] for key in sorted(facts) if key.lower() in keys])

    def cached(self, version: str) -> "Place":
        """Return this place as seen through its cache, in a folder that only one version uses."""
        if self.cache is None:
            return self
        folder = os.path.join(self.cache.storage[-1], version)
        options = {**self.cache.storage_options, "cache_storage": folder}
        return Place(type(self.cache)(*self.cache.storage_args, **options), self.path, self.cache)

    def beside(self, ending: str) -> "Place":
        """Return a hidden sibling."""
        name = self.name
        if len(raw := os.fsencode(name)) + len(ending) > 253:
            name = hashlib.sha256(raw).hexdigest()
        return replace(self, path=f"{self.path.removesuffix(self.name)}.{name}.{ending}")

    def current(self) -> "Place":
        """Return this place, or where its store waits if a save was killed while swapping."""
        return self if self.is_zarr() or not (old := self.beside("replaced")).is_zarr() else old

    def remove(self) -> None:
        """Delete whatever is here; first its root, so that a partial removal never opens."""
        folder = self.local and os.path.isdir(self.path)
        for inner, _, files in os.walk(self.path) if folder else ():
            # Only Windows minds whether the files themselves are protected.
            for name in ["", *(files if os.name == "nt" else ())]:
                with suppress(OSError):
                    os.chmod(os.path.join(inner, name), stat.S_IRWXU)
        while root := self.root():
            self.fs.rm_file(root.path)
        if folder:
            shutil.rmtree(self.path)
            return
        for file in self.fs.find(self.path):
            with suppress(FileNotFoundError):
                self.fs.rm_file(file)
        for inner in sorted(self.fs.find(self.path, withdirs=True), reverse=True):
            with suppress(OSError):
                self.fs.rmdir(inner)

    def move(self, target: "Place") -> None:
        """Move to where nothing is. Without renaming, the root is copied last and removed first."""
        if self.local:
            os.replace(self.path, target.path)
            return
        names = [file.removeprefix(self.path) for file in self.fs.find(self.path)]
        try:
            for name in sorted(names, key=lambda name: name[1:] in ROOTS):
                self.fs.makedirs(posixpath.dirname(target.path + name), exist_ok=True)
                self.fs.cp_file(self.path + name, target.path + name)
        except BaseException:
            # A single file replaces another in one step, so that other is still whole.
            if names != [""]:
                target.remove()
            raise
        self.remove()
