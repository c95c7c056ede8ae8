"""What an NWB file holds, and which of it a name means."""

import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xsync.io.hdf5 import text
from xsync.model.errors import listing, refusal

_NEURAL = ("Units", "ElectricalSeries", "RoiResponseSeries", "TwoPhotonSeries", "OnePhotonSeries")
_NO_SIGNALS = ("SpikeEventSeries", "DecompositionSeries")


@dataclass(frozen=True)
class Entry:
    """Units, a series, a table that can serve as trials, or a link that leads nowhere."""

    path: str
    role: str
    #: The NWB type, or the file that a broken link names.
    kind: str
    shape: tuple[int, ...] = ()
    linked: bool = False
    #: Whether it holds samples or spikes that can be read.
    readable: bool = True


def contents(root: Any, file: Path) -> list[Entry]:
    """List a file, with what it links from other files."""
    version = text(root.attrs.get("nwb_version", ""))
    if not version.removeprefix("NWB-").startswith("2"):
        received = f"version {version}" if version else "HDF5 without nwb_version"
        raise refusal("an NWB 2 file", f"{received} in {file}", "Convert it with pynwb.")
    return list(_walk(root, "", False, {root.id}))


def _walk(group: Any, path: str, linked: bool, seen: set[Any]) -> Iterator[Entry]:
    import h5py

    for name in group:
        link, own = group.get(name, getlink=True), posixpath.join(path, name)
        # A soft link is a second name for something that is listed anyway.
        if isinstance(link, h5py.SoftLink) or own == "specifications":
            continue
        away = isinstance(link, h5py.ExternalLink)
        if (node := group.get(name)) is None and away:
            yield Entry(own, "link", link.filename, linked=True, readable=False)
        elif isinstance(node, h5py.Group) and node.id not in seen:
            seen.add(node.id)
            if (entry := _entry(node, own, linked or away)) is not None:
                yield entry
            else:
                yield from _walk(node, own, linked or away, seen)


def _entry(node: Any, path: str, linked: bool) -> Entry | None:
    kind, names = text(node.attrs.get("neurodata_type", "Group")), set(node)
    rows = getattr(node.get("id"), "shape", ())
    if "spike_times" in names:
        return Entry(path, "series", "Units", rows, linked)
    if "id" in names and ("timestamp" in names or {"start_time", "stop_time"} <= names):
        return Entry(path, "trials", kind, rows, linked)
    if {"timestamps", "starting_time"}.isdisjoint(names):
        return None
    data = node.get("data")
    readable = "external_file" not in names and (data is None or is_signal(kind, data))
    return Entry(path, "series", kind, getattr(data, "shape", ()), linked, readable)


def is_signal(kind: str, data: Any) -> bool:
    """Whether a series holds numbers over time and sites, and not snippets, bands or text."""
    most = 2 if kind == "ElectricalSeries" else 4
    return data.dtype.kind in "biuf" and 1 <= data.ndim <= most and kind not in _NO_SIGNALS


def named(entries: Sequence[Entry], role: str, name: str, file: Path) -> list[Entry]:
    """Return the entries with that path, else with that name, else inside a group of that name."""
    wanted = str(name).strip("/")
    entries = [entry for entry in entries if entry.role in (role, "link")]
    found = (
        [entry for entry in entries if entry.path == wanted]
        or [entry for entry in entries if entry.path.endswith(f"/{wanted}")]
        or [entry for entry in entries if f"/{wanted}/" in f"/{entry.path}"]
    )
    found = _own_first(found)
    if len(found) == 1 and found[0].role == "link":
        raise missing_link(found[0].path, found[0].kind, file)
    return found


def missing_link(name: str, target: str, file: Path) -> ValueError:
    """Build the error for a link to a file that is not there."""
    received = f"a link from {file} to {target}, where it is not found"
    return refusal(f"the values of {name}", received, "Put that file where the link expects it.")


def _own_first(entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if not entry.linked] or entries


def recordings(entries: Sequence[Entry], units: bool) -> list[Entry]:
    """Return what may be meant where no series is named. A stimulus never is."""
    series = [e for e in entries if e.role == "series" and not e.path.startswith("stimulus/")]
    if units:
        return _own_first([entry for entry in series if entry.kind == "Units"])
    neural = [entry for entry in series if entry.kind in _NEURAL]
    movies = [e for e in series if e.kind == "ImageSeries" and "/behavior/" not in e.path]
    if movies and not neural:
        # A plain movie may show the animal, while the frames of a dye have no type of their own.
        movies += [e for e in series if len(e.shape) > 2 and e.readable and e not in movies]
    return _own_first(neural + movies or series)


def pick_series(entries: Sequence[Entry], series: str | None, units: bool, file: Path) -> str:
    """Return the path of the one recording that is meant."""
    found = recordings(entries, units) if series is None else named(entries, "series", series, file)
    if len(found) == 1:
        return found[0].path
    paths = [entry.path for entry in found or entries if entry.role == "series"]
    if not paths and (links := [entry for entry in entries if entry.role == "link"]):
        raise missing_link(links[0].path, links[0].kind, file)
    expected = "one recording" if series is None else f"one recording named {series!r}"
    fix = f"Name one, as in series={paths[0]!r}." if paths else "It holds no spikes and no series."
    if series is None and units and not found:
        expected, fix = "units, with bin_size=", "Leave bin_size= out." if paths else fix
    raise refusal(expected, f"{listing(paths)} in {file}", fix)
