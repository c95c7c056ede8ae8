"""Putting a finished store in place, so that a failure leaves the old one whole."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

#: Files that make a folder a Zarr store. A store under way has none at its root.
ROOTS = ("zarr.json", ".zgroup")


@dataclass(frozen=True)
class Place:
    """A path on a local or remote file system."""

    fs: Any
    path: str
    options: dict[str, Any] | None

    @classmethod
    def of(cls, path: str | os.PathLike[str], options: dict[str, Any] | None) -> "Place":
        """Resolve a path or an fsspec URL."""
        import fsspec

        text = os.fspath(path)
        if "://" not in text:
            return cls(fsspec.filesystem("file"), os.path.realpath(os.path.expanduser(text)), None)
        fs, inner = fsspec.core.url_to_fs(text, **(options or {}))
        return cls(fs, inner.rstrip("/"), None if "file" in fs.protocol else options)

    @property
    def local(self) -> bool:
        """Whether folders can be renamed in one step."""
        return "file" in self.fs.protocol

    @property
    def url(self) -> str:
        """What to give xarray."""
        return self.path if self.local else str(self.fs.unstrip_protocol(self.path))

    def exists(self, child: str = "") -> bool:
        """Whether this path, or a file in it, exists."""
        return bool(self.fs.exists(f"{self.path}/{child}" if child else self.path))

    def is_zarr(self) -> bool:
        """Whether this is a complete Zarr store."""
        return any(self.exists(root) for root in ROOTS)

    def beside(self, ending: str) -> "Place":
        """Return a hidden sibling."""
        folder, name = os.path.split(self.path)
        return Place(self.fs, f"{folder}/.{name}.{ending}", self.options)

    def current(self) -> "Place":
        """Return this place, or where its store waits if a save was killed while swapping."""
        old = self.beside("replaced")
        return old if not self.is_zarr() and old.is_zarr() else self

    def remove(self) -> None:
        """Delete whatever is here; first its root, so that a partial removal never opens."""
        roots = [f"{self.path}/{root}" for root in ROOTS if self.exists(root)]
        for file in roots:
            self.fs.rm_file(file)
        if self.local and self.fs.isdir(self.path):
            shutil.rmtree(self.path)
        else:
            for file in self.fs.find(self.path):
                self.fs.rm_file(file)

    def move(self, target: "Place") -> None:
        """Move to where nothing is. Without renaming, the root is copied last and removed first."""
        if self.local:
            os.replace(self.path, target.path)
            return
        names = [file.removeprefix(self.path) for file in self.fs.find(self.path)]
        for name in sorted(names, key=lambda name: name[1:] in ROOTS):
            self.fs.makedirs(os.path.dirname(target.path + name), exist_ok=True)
            self.fs.cp_file(self.path + name, target.path + name)
        self.remove()


@contextmanager
def replacing(target: Place) -> Iterator[Place]:
    """Give a scratch sibling to write, and swap it in if all goes well."""
    scratch, old = target.beside(f"partial-{uuid.uuid4().hex[:8]}"), target.beside("replaced")
    target.fs.makedirs(os.path.dirname(target.path), exist_ok=True)
    try:
        yield scratch
        if target.is_zarr():
            old.remove()
            target.move(old)
        elif not target.fs.isfile(target.path):
            target.remove()
        scratch.move(target)
    except BaseException:
        if target.current() is not target:
            target.remove()
            old.move(target)
        raise
    finally:
        with suppress(OSError):
            scratch.remove()
    old.remove()
