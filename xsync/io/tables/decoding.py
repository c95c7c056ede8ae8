"""Decoding text files as spreadsheets and instruments write them."""

import codecs
import logging
import re
from pathlib import Path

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
# Other code pages, read as Windows-1252, give runs of accented letters or signs inside words.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[^\x00-\x7fÀ-ÿŒœµ°±²³€£§©®«»¿¡ºª–—‘’“”„…\xa0]|[²³£€§©®«»¿¡](?<=[a-z].)[a-z]"
)


def read_text(file: Path, encoding: str | None = None) -> str:
    """Return a file's text with plain line ends. A byte-order mark overrules ``encoding``."""
    if (size := file.stat().st_size) > MAX_TEXT_BYTES:
        expected = f"a text file of at most {MAX_TEXT_BYTES / 1e9:g} GB"
        fix = "Split it, or load its columns yourself and call from_spike_times."
        raise refusal(expected, f"{size / 1e9:,.1f} GB in {file}", fix)
    raw = file.read_bytes()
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
        fix = "It is damaged or of another format; save an .xls workbook as .xlsx or CSV."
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
