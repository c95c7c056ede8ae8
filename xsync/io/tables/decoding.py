"""Decoding text files as spreadsheets and instruments write them."""

import codecs
import importlib
import logging
import re
from pathlib import Path

from xsync.io.files import reading
from xsync.model.errors import refusal

MAX_TEXT_BYTES = 10**9
MAX_HEADER_BYTES = 10**6

# UTF-32 comes first, because its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PACKED = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
#: The endings of compressed tables, which are told by their first bytes all the same.
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": ("an .xls or a locked workbook", "Save it as plain .xlsx or CSV."),
    b"MATLAB ": ("a MATLAB file", "Call read_mat."),
    b"\x89HDF": ("an HDF5 file", "For NWB, call read_nwb."),
    b"\x93NUMPY": ("a NumPy array", "Load it, and call from_spike_times or read_phy."),
    b"PAR1": ("a Parquet file", "Load it with pandas, and pass its columns."),
    b"RDX": ("R's binary data", "Save the table with write.csv."),
    b"X\n\x00\x00": ("R's binary data", "Save the table with write.csv."),
}
# Other code pages, read as Windows-1252, give runs of accented letters or signs inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[^\x00-\x7fÀ-ÿŒœµ°±²³€£§©®«»¿¡ºª–—‘’“”„…\xa0]|[²³£€§©®«»¿¡](?<=[a-z].)[a-z]"
)


def read_text(file: Path, encoding: str | None = None) -> str:
    """Return a file's text with plain line ends. A byte-order mark overrules ``encoding``."""
    raw = _unpacked(file)
    for mark, (kind, fix) in _OTHER_FORMATS.items():
        if raw.startswith(mark) and b"\x00" in raw[:1000]:
            raise refusal("a table of text", f"{kind} in {file}", fix)
    encoding = _marked(raw) or encoding
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise refusal("a known encoding", repr(encoding), "Try 'cp1250' or 'utf-8'.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
            fix = "The file is cut short, or has another encoding."
            raise refusal(f"{encoding} text", f"other bytes in row {line} of {file}", fix) from None
        text = _western(raw, file)
    _require_text(text, file)
    return (
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").strip("\ufeff\x1a")
    )


def _unpacked(file: Path) -> bytes:
    size, raw, received = file.stat().st_size, b"", None
    if size > MAX_TEXT_BYTES:
        received = f"{size / 1e9:,.1f} GB in {file}"
    else:
        raw = file.read_bytes()
    for module in (module for mark, module in _PACKED.items() if raw.startswith(mark)):
        with (
            reading(file, "a compressed table"),
            importlib.import_module(module).open(file) as text,
        ):
            raw = text.read(MAX_TEXT_BYTES + 1)
        received = f"more in {file} once unpacked" if len(raw) > MAX_TEXT_BYTES else None
    if received:
        fix = "Split it, or load its columns yourself and call from_spike_times."
        raise refusal(f"a text file of at most {MAX_TEXT_BYTES / 1e9:g} GB", received, fix)
    return raw


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that goes with each digit and separator.
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _require_text(text: str, file: Path) -> None:
    if (at := text.find("\x00")) >= 0:
        line = text.count("\n", 0, at) + 1
        fix = "It is damaged or of another format; save it as .xlsx or CSV."
        raise refusal("text", f"binary data in row {line} of {file}", fix)


def _western(raw: bytes, file: Path) -> str:
    text = raw.decode("cp1252", "replace")
    _require_text(text, file)
    if odd := _NOT_WESTERN.search(text):
        line = text.count("\n", 0, odd.start()) + 1
        fix = "Name its code page, as in encoding='cp1250', or save it as UTF-8."
        received = f"{odd.group()!r} in row {line} of {file}"
        raise refusal("Unicode or Western European text", received, fix)
    logging.getLogger("xsync").warning(
        "%s is not Unicode and was read as Windows-1252. If accents look wrong, pass encoding=.",
        file,
    )
    return text


def read_instrument_text(file: Path) -> str:
    """Return the start of a header whose fields are ASCII, whatever code page its comments have."""
    with file.open("rb") as opened:
        raw = opened.read(MAX_HEADER_BYTES)
    try:
        text = raw.decode(_marked(raw) or "utf-8")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    return text.lstrip("\ufeff").replace("\r", "\n")
