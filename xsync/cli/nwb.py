"""What ``xsync info`` says about an NWB file."""

from collections.abc import Mapping
from typing import Any

from xsync.io.files import existing
from xsync.io.hdf5 import opened
from xsync.io.nwb.contents import Entry, contents, recordings


def _entries(path: str) -> list[Entry]:
    with opened(file := existing(path, "an NWB file"), "nwb") as root:
        return contents(root, file)


def nwb_parts(path: str) -> list[tuple[str, str]]:
    """Return a title and a line for each series and each table that can serve as trials."""
    found = []
    for entry in sorted(_entries(path), key=lambda entry: entry.role):
        size = " × ".join(f"{size:,}" for size in entry.shape)
        if entry.role == "link":
            about = f"in {entry.kind}, which is missing"
        elif entry.role == "trials" or entry.kind == "Units":
            about = f"{entry.kind}, {size or 0} row(s)"
        else:
            about = f"{entry.kind}, {size if entry.readable else 'not readable as a signal'}"
        found.append((entry.role, f"{entry.path} ({about})"))
    return found


def needs_series(path: str, options: Mapping[str, Any]) -> bool:
    """Whether the user has yet to choose what to read."""
    if "series" in options:
        return False
    found = recordings(_entries(path), "bin_size" in options)
    return len(found) != 1 or not found[0].readable
