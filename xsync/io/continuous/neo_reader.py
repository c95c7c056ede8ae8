"""Any of Neo's raw readers, in a form that a graph can carry."""

import inspect
import io
import os
import threading
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary, finalize

import numpy as np
import pandas as pd

from xsync.engine.contract import Array
from xsync.io.continuous.events import table
from xsync.io.continuous.stream import Run, Segment, Stream
from xsync.io.files import changed, fingerprint

_PATHS = ("filename", "dirname", "binary_file")
# The signals of one open file share a reader, and so its lock.
_READERS: "WeakValueDictionary[int, Reader]" = WeakValueDictionary()


class Reader:
    """A raw reader whose header is parsed. It pickles as its arguments, and is opened again."""

    def __init__(self, raw: Any, arguments: dict[str, Any] | None = None) -> None:
        self.raw, self.lock = raw, threading.Lock()
        self.kind = next(c for c in type(raw).__mro__ if c.__module__.startswith("neo.rawio"))
        self.arguments = _arguments(raw, self.kind) if arguments is None else arguments
        self.files = _files(self.arguments)
        streams = range(raw.signal_streams_count())
        sizes = [raw.get_signal_size(*at, i) for at in self.segments() for i in streams]
        self.layout = zlib.crc32(raw.header["signal_channels"].tobytes() + repr(sizes).encode())
        self._state = repr((self.arguments, fingerprint(self.files), self.layout))

    @classmethod
    def open(cls, kind: Any, **arguments: Any) -> "Reader":
        """Parse a header. Paths are absolute."""
        raw = kind(**arguments)
        raw.parse_header()
        reader = cls(raw, arguments)
        finalize(reader, _close, vars(raw))
        return reader

    def __reduce__(self) -> Any:
        return _reopened, (self.kind, _Arguments(self._state, self.arguments), self.layout)

    def __dask_tokenize__(self) -> Any:
        return self.kind.__name__, self._state

    def channels(self, stream: int) -> Array:
        """Return the header's rows for the channels of a stream."""
        channels, streams = (self.raw.header[key] for key in ("signal_channels", "signal_streams"))
        return np.asarray(channels[channels["stream_id"] == streams[stream]["id"]])

    def segments(self) -> Iterator[tuple[int, int]]:
        """Yield each (block, segment)."""
        for block in range(self.raw.block_count()):
            yield from ((block, segment) for segment in range(self.raw.segment_count(block)))


def _close(held: Any) -> None:
    """Close the files among a reader's attributes, which not all readers do themselves."""
    if isinstance(held, io.IOBase):
        held.close()
    for value in held.values() if isinstance(held, dict) else ():
        _close(value)


def _arguments(raw: Any, kind: Any) -> dict[str, Any]:
    """Return what opens a user's reader again, from the attributes of the same names."""
    names = [name for name in inspect.signature(kind).parameters if hasattr(raw, name)]
    found = {name: getattr(raw, name) for name in names}
    if not getattr(raw, "_use_legacy_gap_mode", True):
        del found["strict_gap_mode"]
    if kind.rawmode == "one-dir":
        found.pop("filename", None)
    return found | {name: os.path.abspath(found[name]) for name in _PATHS if found.get(name)}


def _files(arguments: dict[str, Any]) -> list[Path]:
    """Return the files that stand for a source: itself, or the largest of a folder or a stem."""
    path = Path(arguments.get("filename") or arguments.get("dirname") or "")
    if path.is_file() or not path.is_absolute():
        return [path] if path.is_file() else []
    found = path.rglob("*") if path.is_dir() else path.parent.glob("*")
    files = [f for f in found if f.is_file() and (path.is_dir() or f.stem == path.name)]
    return sorted(files, key=lambda file: (file.stat().st_size, file))[-1:]


@dataclass(frozen=True)
class _Arguments:
    state: str
    values: dict[str, Any] = field(compare=False)


@lru_cache(maxsize=4)
def _reopened(kind: Any, arguments: _Arguments, layout: int) -> Reader:
    reader = Reader.open(kind, **arguments.values)
    if reader.layout != layout:
        raise changed(reader.files[0])
    return reader


@dataclass(frozen=True)
class Samples:
    """Reads one stream of one segment in physical units."""

    reader: Reader
    block: int
    segment: int
    stream: int
    #: Positions in the stream; by default all.
    channels: tuple[int, ...] | None = None

    @property
    def dtype(self) -> np.dtype[Any]:
        """The narrowest float that holds every count."""
        return np.result_type(str(self.reader.channels(self.stream)["dtype"][0]), np.float32)

    def counts(self, start: int, stop: int) -> Array:
        """Read all channels as they are stored."""
        raw = self.reader.raw
        if self.reader.kind.__name__ == "PlexonRawIO":
            blocks = (raw._data_blocks[5][int(i)] for i in self.reader.channels(self.stream)["id"])
            return np.column_stack([_plexon(raw._memmap, each, start, stop) for each in blocks])
        # Readers keep files open and seek in them.
        with self.reader.lock:
            return np.asarray(
                raw.get_analogsignal_chunk(self.block, self.segment, start, stop, self.stream)
            )

    def __call__(self, start: int, stop: int) -> Array:
        """Read samples ``start`` to ``stop``."""
        values = self.reader.raw.rescale_signal_raw_to_float(
            self.counts(start, stop), self.dtype, self.stream
        )
        return np.asarray(values if self.channels is None else values[:, list(self.channels)])


def proxy_samples(proxy: Any) -> Samples:
    """Return a reader of one of Neo's lazy signals."""
    if (reader := _READERS.get(id(proxy._rawio))) is None:
        reader = _READERS[id(proxy._rawio)] = Reader(proxy._rawio)
    every = np.arange(len(reader.channels(proxy._stream_index)))
    own = every[proxy._inner_stream_channels]
    channels = None if np.array_equal(own, every) else tuple(own.tolist())
    return Samples(reader, proxy._block_index, proxy._seg_index, proxy._stream_index, channels)


def _plexon(file: Array, blocks: Array, start: int, stop: int) -> Array:
    """Read by Neo's index of blocks. Its own method loses the last, and misplaces unequal ones."""
    ends = np.cumsum(blocks["size"] // 2)
    first, last = np.searchsorted(ends, [start, stop - 1], "right")
    spans = blocks[["pos", "size"]][first : last + 1].tolist()
    values = np.concatenate([file[at : at + size] for at, size in spans]).view("<i2")
    skipped = start - (ends[first - 1] if first else 0)
    return np.asarray(values[skipped : skipped + stop - start])


def neo_streams(reader: Reader) -> list[Stream]:
    """Return the streams as Neo describes them."""
    return [_stream(reader, index) for index in range(reader.raw.signal_streams_count())]


def _stream(reader: Reader, index: int) -> Stream:
    raw, channels, segments = reader.raw, reader.channels(index), []
    for at in reader.segments():
        start, size = raw.get_signal_t_start(*at, index), raw.get_signal_size(*at, index)
        run = Run(Samples(reader, *at, index), float(start), int(size))
        segments.append(Segment([run], partial(_events, raw, *at), at[0]))
    names = channels["name"].tolist()
    return Stream(
        str(raw.header["signal_streams"]["name"][index]),
        float(channels["sampling_rate"][0]),
        names if all(names) else channels["id"].tolist(),
        channels["units"].tolist(),
        segments,
        reader.files,
        Samples(reader, 0, 0, index).dtype,
        {"channel_id": channels["id"].tolist()},
    )


def _events(raw: Any, block: int, segment: int) -> list[pd.DataFrame]:
    found = []
    for index, name in enumerate(raw.header["event_channels"]["name"].tolist()):
        stamps, durations, labels = raw.get_event_timestamps(block, segment, index)
        if len(stamps):
            times = raw.rescale_event_timestamp(stamps, "float64", index)
            if durations is not None:
                durations = raw.rescale_epoch_duration(durations, "float64", index)
            texts = [f"{name}: {label}" if label else name for label in labels.astype(str)]
            found.append(table(times, texts or name, durations))
    return found
