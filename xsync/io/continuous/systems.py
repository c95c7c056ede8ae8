"""What each acquisition system needs beyond Neo's description of its files."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from xsync.io.continuous.events import pulses_of_lines
from xsync.io.continuous.neo_reader import Reader, Samples, neo_streams
from xsync.io.continuous.stream import Stream, runs_of
from xsync.model.errors import listing, optional, refusal

# Under one sample at 32 kHz, in milliseconds. Any longer pause begins a new segment.
_PAUSE = 0.03
_NEURALYNX_RECORD = 512


def _rawio() -> Any:
    return optional("neo.rawio", "neo", "Reading files of acquisition systems")


def neuroscope_streams(path: Path) -> list[Stream]:
    """Return the files that an ``.xml`` describes, each at its own rate, or one of them."""
    files = [path.with_suffix(end) for end in (".dat", ".lfp", ".eeg")]
    files = [file for file in files if file.is_file()] if path.suffix == ".xml" else [path]
    root, found = ElementTree.parse(path.with_suffix(".xml")).getroot(), []
    groups = root.findall("anatomicalDescription/channelGroups/group")
    listed = [(int(c.text or 0), i, c.get("skip") == "1") for i, g in enumerate(groups) for c in g]
    for file in files:
        (stream,) = neo_streams(Reader.open(_rawio().NeuroScopeRawIO, filename=file))
        rate = stream.rate
        if file.suffix != ".dat":
            # Neo gives these files the rate of the wide-band one.
            if not (stated := root.findtext("fieldPotentials/lfpSamplingRate")):
                fix = "Add it, or give n_channels=, dtype=, sampling_rate= and gain=."
                raise refusal(f"lfpSamplingRate in the .xml of {file}", "none", fix)
            rate = float(stated)
        channels = list(range(len(stream.channels)))
        group, bad = np.full(len(channels), -1), np.zeros(len(channels), bool)
        for channel, number, skipped in listed:
            group[channel], bad[channel] = number, skipped
        facts = {"group": group, "bad": bad}
        found.append(
            replace(stream, name=file.suffix[1:], rate=rate, channels=channels, facts=facts)
        )
    return found


def _split_at_pauses(kind: Any, **arguments: Any) -> Reader:
    """Open a reader that refuses pauses unless it is told how long one is."""
    try:
        return Reader.open(kind, **arguments)
    except ValueError as error:
        if "gap_tolerance_ms" not in str(error):
            raise
    return Reader.open(kind, gap_tolerance_ms=_PAUSE, **arguments)


def blackrock_streams(path: Path) -> list[Stream]:
    """Return one ``.nsX`` file, or all that belong to a ``.nev``."""
    number = None if path.suffix.lower() == ".nev" else int(path.suffix[-1])
    kind = _rawio().BlackrockRawIO
    return neo_streams(_split_at_pauses(kind, filename=str(path), nsx_to_load=number))


def neuralynx_streams(path: Path) -> list[Stream]:
    """Return the streams of a folder, or one ``.ncs`` file with the folder's events."""
    arguments: dict[str, Any] = {"dirname": str(path)}
    if path.is_file():
        names = [path.name, *sorted(file.name for file in path.parent.glob("*.nev"))]
        arguments = {"dirname": str(path.parent), "include_filenames": names}
    reader = _split_at_pauses(_rawio().NeuralynxRawIO, **arguments)
    return [_at_true_rate(reader, *each) for each in enumerate(neo_streams(reader))]


def _at_true_rate(reader: Reader, index: int, stream: Stream) -> Stream:
    """Take the rate from the time stamps, if the header's would drift from the events."""
    key = tuple(reader.channels(index)[["name", "id"]][0].tolist())
    stamps = max((each[key]["timestamp"] for each in reader.raw._sigs_memmaps), key=len)
    samples, seconds = (len(stamps) - 1) * _NEURALYNX_RECORD, int(stamps[-1] - stamps[0]) / 1e6
    drifts = abs(seconds * stream.rate - samples) > 1
    return replace(stream, rate=samples / seconds) if drifts else stream


def plexon_streams(path: Path) -> list[Stream]:
    """Return the streams of a ``.plx`` file, placed by the time stamps that Neo leaves unused."""
    reader, found = Reader.open(_rawio().PlexonRawIO, filename=str(path), progress_bar=False), []
    for index, stream in enumerate(neo_streams(reader)):
        blocks = reader.raw._data_blocks[5][int(reader.channels(index)["id"][0])]
        firsts = blocks["timestamp"] * stream.rate / reader.raw._global_ssampling_rate
        runs = runs_of(Samples(reader, 0, 0, index), firsts, blocks["size"] // 2, stream.rate)
        segments, units = [replace(stream.segments[0], runs=runs)], ["mV"] * len(stream.units)
        extra = stream.name.startswith("AI")
        found.append(replace(stream, segments=segments, units=units, auxiliary=extra))
    return found


def intan_streams(path: Path) -> list[Stream]:
    """Return the streams of an Intan file, with the pulses of its digital inputs as events."""
    reader = Reader.open(_rawio().IntanRawIO, filename=path, ignore_integrity_checks=True)
    streams, stamps = neo_streams(reader), reader.raw.get_intan_timestamps
    if reader.raw.discontinuous_timestamps:
        at = np.flatnonzero(np.diff(stamps()) != 1) + 1
        fix = "Files were joined or data was lost. Read the original files one by one."
        raise refusal("unbroken time stamps", f"jumps at the samples {listing(at)} of {path}", fix)
    events: Any = tuple
    for index, stream in enumerate(streams):
        if "digital input" in stream.name:
            lines = {name: (column, 1) for column, name in enumerate(stream.channels)}
            size, read = stream.segments[0].runs[0].size, Samples(reader, 0, 0, index).counts
            events = partial(pulses_of_lines, read, size, 0.0, stream.rate, lines)
    return [
        replace(
            stream,
            segments=[replace(stream.segments[0], events=events)],
            auxiliary="amplifier" not in stream.name or "DC" in stream.name,
        )
        for stream in streams
    ]


def other_streams(path: Path) -> list[Stream]:
    """Return the streams of the first of Neo's other readers that opens a file or folder."""
    error: Exception = LookupError("no reader of Neo takes it")
    for kind in other_readers(path):
        place = "dirname" if kind.rawmode == "one-dir" else "filename"
        source = path.parent if place == "dirname" and path.is_file() else path
        try:
            return neo_streams(Reader.open(kind, **{place: str(source)}))
        except ImportError:
            raise
        except Exception as cause:
            error = cause
    raise error


def other_readers(path: Path) -> list[Any]:
    """Return the readers for a name, but none that would invent a header or the samples."""
    kinds = _rawio().get_rawio(path, exclusive_rawio=False)
    return [kind for kind in kinds if kind.__name__ not in ("RawBinarySignalRawIO", "ExampleRawIO")]
