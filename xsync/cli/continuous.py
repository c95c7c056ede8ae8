"""Telling continuous recordings from files of the same names, and listing their streams."""

import codecs
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from xsync.io.continuous.flat import NEEDED
from xsync.io.continuous.read_continuous import FLAT, find_streams, pick_stream, recognised
from xsync.io.continuous.stream import as_dataset
from xsync.io.continuous.systems import other_readers
from xsync.model.errors import optional

# Bytes that no table of text holds, in any code page.
_CONTROLS = bytes([*range(1, 9), *range(14, 26)])


def is_continuous(path: Path) -> bool:
    """Whether a file or folder holds a continuous recording, and not epochs or a table."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return recognised(path) is not None and not any(path.glob("*.set")) and _is_raw(path)
    if suffix in (".fif", ".set"):
        return _is_raw(path)
    if suffix in (*FLAT, ".gdf") and _is_binary(path):
        return True
    return suffix != ".gdf" and recognised(path) is not None


def has_a_reader(file: Path) -> bool:
    """Whether Neo is installed, and has a reader for files of this name."""
    try:
        return bool(file.suffix and other_readers(file))
    except ImportError:
        return False


def _is_raw(path: Path) -> bool:
    files = [path] if path.is_file() else list(path.glob("*.fif"))
    if files:
        mne = optional("mne", "mne", "Reading EEGLAB and FIF files")
        with suppress(Exception):
            return mne.io.read_raw(files[0], verbose="error") is not None
    return not files


def _is_binary(file: Path) -> bool:
    with file.open("rb") as handle:
        head = handle.read(2**16)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with suppress(UnicodeError):
            head = head.decode("utf-16").encode()
    return bool(head) and (len(head.translate(None, _CONTROLS)) < len(head) or not any(head))


def continuous_parts(path: str, options: Mapping[str, Any]) -> tuple[list[tuple[str, str]], Any]:
    """Return a title and a line for each stream, and the recording or the arguments it needs."""
    place = Path(path).expanduser().absolute()
    try:
        streams = find_streams(place, **{name: options.get(name) for name in NEEDED})
    except ValueError as error:
        if " for flat binary, but" not in str(error):
            raise
        about = f"flat binary samples without a header, {place.stat().st_size:,} bytes"
        return [("content", about)], [name for name in NEEDED if name not in options]
    lines = [("stream", f"{each}, {len(each.segments)} segment(s)") for each in streams]
    try:
        return lines, as_dataset(
            pick_stream(streams, options.get("stream")), options.get("segment")
        )
    except ValueError as error:
        choices = [
            n for n in ("stream", "segment") if f"with {n}=" in str(error) and n not in options
        ]
        if not choices or not streams:
            raise
        return lines, choices
