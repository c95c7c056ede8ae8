"""The files of a Zarr store, which refuse where Zarr would fill in or read another version.

Zarr reads a chunk that is absent as fill values. A save therefore writes every chunk, ends each
with a checksum, and lists those in the root. Importing this module loads zarr.
"""

import asyncio
import hashlib
import json
import os
import threading
from collections.abc import AsyncIterator, Iterable
from contextlib import nullcontext, suppress
from types import SimpleNamespace
from typing import Any

import numpy as np
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store
from zarr.codecs import Crc32cCodec
from zarr.core.buffer import default_buffer_prototype

from xsync.io.files import changed
from xsync.io.stores.place import Place
from xsync.model.errors import warn

#: The root's attribute that lists the checksums. xarray hides names that begin with ``_nc``, so
#: it does not follow the data into a copy whose writer leaves chunks out.
MANIFEST = "_nc_xsync_chunks"
ROOT = "zarr.json"
_METADATA = (ROOT, ".zarray", ".zattrs", ".zgroup", ".zmetadata")
# fsspec's caches keep their records without a lock.
_CACHE_LOCK = threading.Lock()


class _Files(Store):
    """Zarr's view of a place. It takes the path as it is, where Zarr's own stores parse it."""

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, place: Place, *, read_only: bool) -> None:
        super().__init__(read_only=read_only)
        self.place = place

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return str(self.place)

    def _get(self, key: str, start: int | None, end: int | None) -> bytes | None:
        return (self.place / key).read(start, end)

    def _set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        start = end = None
        if isinstance(byte_range, RangeByteRequest):
            start, end = byte_range.start, byte_range.end
        elif isinstance(byte_range, OffsetByteRequest):
            start = byte_range.offset
        elif byte_range is not None:
            start = -byte_range.suffix
        value = await asyncio.to_thread(self._get, key, start, end)
        return None if value is None else prototype.buffer.from_bytes(value)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> Any:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self.place / key).is_file)

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self._set, key, value.as_numpy_array().data)

    async def delete(self, key: str) -> None:
        self._check_writable()
        await asyncio.to_thread((self.place / key).remove)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for file in await asyncio.to_thread(self.place.fs.find, (self.place / prefix).path):
            yield file.removeprefix(self.place.path).lstrip("/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        with suppress(FileNotFoundError):
            for file in await asyncio.to_thread(
                self.place.fs.ls, (self.place / prefix).path, False
            ):
                yield os.path.basename(file.rstrip("/"))


class NewFiles(_Files):
    """A store under way. Its root waits in ``root``, so it does not open before it is whole."""

    def __init__(self, place: Place) -> None:
        super().__init__(place, read_only=False)
        self.root: bytes | None = None

    def __dask_tokenize__(self) -> str:
        return str(self.place)

    async def exists(self, key: str) -> bool:
        """Whether a file has been written."""
        return self.root is not None if key == ROOT else await super().exists(key)

    def _get(self, key: str, start: int | None, end: int | None) -> bytes | None:
        return self.root if key == ROOT else super()._get(key, start, end)

    def _set(self, key: str, value: Any) -> None:
        place, (*folders, name) = self.place, key.split("/")
        if key == ROOT:
            self.root = bytes(value)
        elif place.local:
            try:
                # Never the store's own folder, which is gone if the save has failed.
                for folder in folders:
                    with suppress(FileExistsError):
                        os.mkdir((place := place / folder).path)
                with open((place / name).path, "wb") as file:
                    file.write(value)
            except FileNotFoundError:
                raise unshared(self.place) from None
        else:
            described = place / folders[0] / ROOT
            if name != ROOT and not described.exists():
                raise unshared(place)
            place.fs.makedirs((place / "/".join(folders)).path, exist_ok=True)
            place.fs.pipe_file((place / key).path, bytes(value))
            if not described.exists():
                place.remove()
                raise unshared(place)


def unshared(place: Place) -> OSError:
    """Build the error for chunks that do not reach a store under way."""
    return OSError(
        f"Expected every chunk to reach {place}, but some did not, so nothing was saved. Save to "
        "a file system or URL that all workers share, or compute the result before saving it."
    )


def chunk_keys(array: Any) -> list[str]:
    """Return the files that hold all values of a Zarr array."""
    sides = array.shards or array.chunks
    grid = [-(-size // max(side, 1)) for size, side in zip(array.shape, sides, strict=True)]
    return [f"{array.path}/{array.metadata.encode_chunk_key(at)}" for at in np.ndindex(*grid)]


class SavedFiles(_Files):
    """A store as it was when it was opened."""

    def __init__(self, place: Place) -> None:
        super().__init__(place, read_only=True)
        root = place.root() or place / ROOT
        content = root.read() or b""
        #: Differs between any two stores, and between two saves of other values to one place.
        self.version = hashlib.sha256(f"{place}{root.stamp()}".encode() + content).hexdigest()[:32]
        self._values = place.cached(self.version)
        self._manifest = _manifest(content)
        self._grids: dict[str, list[int]] = {}
        self._stamps: dict[str, tuple[str, str | None]] = {}

    def __dask_tokenize__(self) -> str:
        return self.version

    def watch(self, arrays: Iterable[Any]) -> None:
        """Note the state of the store's arrays. Until then, nothing is checked."""
        for array in arrays:
            saved = self._manifest.get(array.path, {})
            # Another program may have added, extended or rewritten an array since.
            if saved.get("layout") == layout(array):
                self._grids[array.path] = list(array.cdata_shape)
            else:
                key = f"{array.path}/{ROOT if array.metadata.zarr_format == 3 else '.zarray'}"
                self._stamps[array.path] = key, (self.place / key).stamp()

    def vouches_for(self, name: str) -> bool:
        """Whether the store says that all chunks of an array were written."""
        return name in self._grids

    def _get(self, key: str, start: int | None, end: int | None) -> bytes | None:
        name, _, rest = key.partition("/")
        if not rest or os.path.basename(key) in _METADATA:
            return super()._get(key, start, end)
        with nullcontext() if self.place.cache is None else _CACHE_LOCK:
            value = (self._values / key).read(start, end)
        if name in self._stamps:
            described, stamp = self._stamps[name]
            if stamp is None:
                raise self._lacks(described)
            if (self.place / described).stamp() != stamp:
                raise changed(self.place)
        elif name in self._grids and (value is None or value[-4:].hex() != self._sum(name, rest)):
            self._explain(key, value)
        return value

    def _sum(self, name: str, chunk: str) -> str:
        number = 0
        for count, index in zip(self._grids[name], chunk.split("/")[1:], strict=False):
            number = number * count + int(index)
        return str(self._manifest[name]["crc32c"][8 * number : 8 * number + 8])

    def _explain(self, key: str, value: bytes | None) -> None:
        """Raise for a chunk that is not as saved, unless it is whole and of the same store."""
        if _manifest((self.place / ROOT).read() or b"") != self._manifest:
            raise changed(self.place)
        if value is None or not _is_whole(value):
            raise self._lacks(key)
        warn(
            f"Values of {key.partition('/')[0]!r} in {self.place} are not those that xsync saved. "
            "If a copy over an older version was interrupted, the store mixes the two: copy it "
            "again. If you changed it with another program, save it anew to end this warning."
        )

    def _lacks(self, key: str) -> OSError:
        return OSError(
            f"Expected a whole store at {self.place}, but its file {key} is missing or cut short. "
            "Copy or save the store again."
        )


def layout(array: Any) -> list[Any]:
    """Return what decides which files an array has, and that they end in a checksum."""
    summed = any(isinstance(codec, Crc32cCodec) for codec in array.compressors[-1:])
    return [list(array.shape), list(array.shards or array.chunks), summed]


def _manifest(root: bytes) -> Any:
    with suppress(ValueError):
        return json.loads(root).get("attributes", {}).get(MANIFEST, {})
    return {}


def _is_whole(chunk: bytes) -> bool:
    prototype = default_buffer_prototype()
    batch: Any = [(prototype.buffer.from_bytes(chunk), SimpleNamespace(prototype=prototype))]
    try:
        asyncio.run(Crc32cCodec().decode(batch))
    except ValueError:
        return False
    return len(chunk) > 4
