"""Open Ephys, in its binary and its older format, with the pauses that Neo's readers pass over."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xsync.engine.contract import Array
from xsync.engine.memory.budget import parts
from xsync.io.continuous.events import pulses, table
from xsync.io.continuous.neo_reader import Reader, neo_streams
from xsync.io.continuous.stream import Run, Scaled, Stream, runs_of
from xsync.model.errors import optional, refusal

_RECORD = 1024
_TTL = 3


def _rawio() -> Any:
    return optional("neo.rawio", "neo", "Reading Open Ephys files")


def binary_streams(path: Path) -> list[Stream]:
    """Return the streams of a session, a recording, or one ``continuous.dat``."""
    folder = path
    if path.is_file():
        folder = next(each for each in path.parents if (each / "structure.oebin").is_file())
    reader, found = Reader.open(_rawio().OpenEphysBinaryRawIO, dirname=folder), []
    for index, stream in enumerate(neo_streams(reader)):
        number, segments = int(reader.channels(index)["buffer_id"][0]), []
        infos = [reader.raw._sig_streams[block][at][number] for block, at in reader.segments()]
        if path.suffix == ".dat" and Path(infos[0]["raw_filename"]) != path:
            continue
        for (block, at), info, segment in zip(
            reader.segments(), infos, stream.segments, strict=True
        ):
            runs = _runs(segment.runs[0], info)
            events = partial(_events, reader.raw._evt_streams[block][at], info, runs)
            segments.append(replace(segment, runs=runs, events=events))
        extra = stream.name.endswith(("_ADC", "SYNC")) or "NI-DAQ" in stream.name
        files = [Path(info["raw_filename"]) for info in infos]
        found.append(replace(stream, segments=segments, files=files, auxiliary=extra))
    return found


def _runs(whole: Run, info: dict[str, Any]) -> list[Run]:
    """Split a file where the numbers of its samples jump."""
    folder, rate = Path(info["raw_filename"]).parent, info["sample_rate"]
    file = folder / "sample_numbers.npy"
    numbers = np.load(file if file.is_file() else folder / "timestamps.npy", mmap_mode="r")
    numbers, firsts = numbers[: whole.size], [np.zeros(1, int)]
    if not len(numbers):
        return [whole]
    if numbers[-1] - numbers[0] != len(numbers) - 1:
        for part in parts(len(numbers) - 1, 2**20):
            steps = np.diff(numbers[part.start : part.stop + 1])
            firsts.append(part.start + 1 + np.flatnonzero(steps != 1))
    at = np.concatenate(firsts)
    return runs_of(whole.read, numbers[at], np.diff(at, append=whole.size), rate)


def _events(sources: dict[int, Any], signal: dict[str, Any], runs: list[Run]) -> list[pd.DataFrame]:
    found = []
    for source in sources.values():
        times, name = _times(source, signal, runs), source["channel_name"]
        if (states := source.get("states", source.get("channel_states"))) is None:
            found.append(table(times, [f"{name}: {label}" for label in source["labels"]]))
            continue
        for line in np.unique(np.abs(states)):
            own = np.abs(states) == line
            found.append(pulses(times[own], states[own] > 0, f"{name}: {line}"))
    return found


def _times(source: dict[str, Any], signal: dict[str, Any], runs: list[Run]) -> Array:
    """Return the times of events on a stream's clock, which other devices do not share."""
    numbers = np.load(source.get("sample_numbers_npy") or source["timestamps_npy"])
    file = Path(signal["raw_filename"]).with_name("timestamps.npy")
    own = source["stream_name"] == signal["stream_name"]
    if not own and "sample_numbers_npy" in source and file.is_file():
        stamps, times = np.load(file, mmap_mode="r"), np.load(source["timestamps_npy"])
        # Streams that were never synchronised have stamps of -1.
        if len(stamps) and 0 <= stamps[0] < stamps[-1] and (times >= 0).all():
            at = (np.searchsorted(stamps, times, "right") - 1).clip(0)
            run = np.searchsorted([each.source for each in runs], at, "right") - 1
            zeros = np.array([each.start - each.source / signal["sample_rate"] for each in runs])
            return np.asarray(zeros[run] + at / signal["sample_rate"] + times - stamps[at])
    return np.asarray(numbers / source["sample_rate"])


def legacy_streams(path: Path) -> list[Stream]:
    """Return the streams of a folder of ``.continuous`` files."""
    folder = path if path.is_dir() else path.parent
    return list(_legacy(Reader.open(_rawio().OpenEphysRawIO, dirname=folder)))


def _legacy(reader: Reader) -> Iterator[Stream]:
    raw = reader.raw
    for index, stream in enumerate(neo_streams(reader)):
        channels, segments = reader.channels(index), []
        columns = np.flatnonzero(
            raw.header["signal_channels"]["stream_id"] == channels["stream_id"][0]
        )
        for at, segment in enumerate(stream.segments):
            firsts, *others = (raw._sigs_memmap[at][i]["timestamp"] for i in columns)
            if not all(np.array_equal(firsts, other) for other in others):
                fix = "Move the damaged channels' files out of the folder."
                raise refusal("the same records in each channel", f"others in {stream}", fix)
            read = Scaled(_Records(reader, at, tuple(columns)), channels["gain"].astype(np.float32))
            runs = runs_of(read, np.array(firsts), np.full(len(firsts), _RECORD), stream.rate)
            events = partial(_legacy_events, raw._events_memmap.get(at), stream.rate)
            # Each further set of files comes from a new start of the acquisition, and of its clock.
            segments.append(replace(segment, runs=runs, events=events, clock=at))
        yield replace(stream, segments=segments, auxiliary=not stream.name.endswith("CH"))


@dataclass(frozen=True)
class _Records:
    """Reads the samples that are stored, where Neo's method would put zeros in the pauses."""

    reader: Reader
    segment: int
    columns: tuple[int, ...]

    def __call__(self, start: int, stop: int) -> Array:
        files, (first, skipped) = self.reader.raw._sigs_memmap[self.segment], divmod(start, _RECORD)
        rows = [files[i]["samples"][first : -(-stop // _RECORD)].ravel() for i in self.columns]
        return np.column_stack(rows)[skipped : skipped + stop - start]


def _legacy_events(rows: Array | None, rate: float) -> list[pd.DataFrame]:
    if rows is None:
        return []
    rows = rows[rows["event_type"] == _TTL]
    lines = {line: rows[rows["chan_id"] == line] for line in np.unique(rows["chan_id"]).tolist()}
    return [
        pulses(own["timestamp"] / rate, own["event_id"] == 1, f"TTL: {line + 1}")
        for line, own in lines.items()
    ]
