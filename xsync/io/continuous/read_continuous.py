"""Telling which system wrote a continuous recording, and picking one of its streams."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from xsync.io.continuous import open_ephys, systems
from xsync.io.continuous.flat import NEEDED, flat_stream
from xsync.io.continuous.mne_raw import mne_streams
from xsync.io.continuous.spikeglx import spikeglx_streams
from xsync.io.continuous.stream import Stream, as_dataset
from xsync.io.files import File, existing, reading
from xsync.model.errors import listing, refusal
from xsync.progress import with_progress

Opener = Callable[[Path], list[Stream]]

_MNE = (".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".fif", ".set", ".cnt", ".mff", ".ds", ".sqd")
_BY_SUFFIX: dict[str, Opener] = {
    **dict.fromkeys((*_MNE, ".con", ".snirf", ".cdt", ".nedf", ".lay", ".nxe"), mne_streams),
    **{f".ns{number}": systems.blackrock_streams for number in range(1, 7)},
    **dict.fromkeys((".rhd", ".rhs"), systems.intan_streams),
    ".meta": spikeglx_streams,
    ".oebin": open_ephys.binary_streams,
    ".continuous": open_ephys.legacy_streams,
    ".ncs": systems.neuralynx_streams,
    ".plx": systems.plexon_streams,
}
#: Endings that files without a header usually have.
FLAT = (".dat", ".bin", ".raw", ".lfp", ".eeg")


@with_progress
def read_continuous(
    path: File,
    *,
    stream: str | int | None = None,
    segment: int | None = None,
    n_channels: int | None = None,
    dtype: Any = None,
    sampling_rate: float | None = None,
    gain: float | Sequence[float] | None = None,
) -> xr.Dataset:
    """Open a continuous recording lazily, in physical units.

    Neo reads SpikeGLX, Open Ephys, Neuroscope, Blackrock, Plexon, Neuralynx, Intan and its other
    formats, and needs the extra ``neo``. MNE-Python reads EDF, BrainVision, FIF and its others,
    and needs the extra ``mne``. Pauses in a recording are NaN, so that later samples keep their
    times. Only headers and trigger lines are read at the call.

    Parameters
    ----------
    path
        A file, or the folder of a recording.
    stream
        The name or position of a group of channels with one rate, such as ``"imec0.lf"``. It is
        needed where there are several of neural signals, and the error lists them.
    segment
        The position of one part of a recording that was stopped and started. By default all parts,
        if they are on one clock.
    n_channels, dtype, sampling_rate, gain
        All four describe flat binary, in which all channels of one moment follow each other.
        Values are the counts times ``gain``: one number, or one for each channel.

    Returns
    -------
    A Dataset with ``signal(time, channel)``. Channels have ``bad`` and, where the file knows them,
    ``x``, ``y`` and ``z``. Events are the coordinates ``event_onset``, ``event_duration`` and
    ``event_label``, and ``cut_trials`` takes any selection of ``event_onset``.

    Examples
    --------
    >>> np.arange(12, dtype="int16").tofile(folder / "probe.dat")
    >>> raw = xsync.read_continuous(
    ...     folder / "probe.dat", n_channels=3, dtype="int16", sampling_rate=1000, gain=0.5
    ... )
    >>> raw.signal.sel(time=0.002).values
    array([3. , 3.5, 4. ], dtype=float32)
    """
    flat = dict(zip(NEEDED, (n_channels, dtype, sampling_rate, gain), strict=True))
    with reading(Path(path), "a continuous recording"):
        return as_dataset(pick_stream(find_streams(path, **flat), stream), segment)


def find_streams(path: File, **flat: Any) -> list[Stream]:
    """Read the headers. ``flat`` describes a file that has none."""
    place = Path(path).expanduser().absolute()
    place = place if place.is_dir() else existing(place, "a continuous recording")
    given = [name for name in NEEDED if flat.get(name) is not None]
    if len(given) == len(NEEDED) and place.is_file() and _suffix(place) not in _BY_SUFFIX:
        return [flat_stream(place, *(flat[name] for name in NEEDED))]
    if (known := recognised(place)) is None and not given:
        return _by_trial_and_error(place)
    if known is None:
        raise _undescribed(existing(place, "a flat binary file"), given)
    if given:
        fix = "Leave them out. Flat binary takes all of n_channels=, dtype=, sampling_rate=, gain=."
        raise refusal(f"no description of {place}, which has a header", listing(given), fix)
    with reading(known[1], "a continuous recording"):
        return known[0](known[1])


def _suffix(path: Path) -> str:
    return ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def recognised(path: Path) -> tuple[Opener, Path] | None:
    """Return how to open a path and what to open, if its name or its neighbours tell."""
    if (suffix := _suffix(path)) in _BY_SUFFIX and (path.is_file() or suffix in _MNE):
        return _BY_SUFFIX[suffix], path
    if path.is_dir():
        return _in_folder(path)
    if suffix == ".bin" and path.with_suffix(".meta").is_file():
        return spikeglx_streams, path
    if suffix in (".eeg", ".vmrk", ".dat") and path.with_suffix(".vhdr").is_file():
        return mne_streams, path.with_suffix(".vhdr")
    if suffix == ".nev":
        if any(path.with_suffix(f".ns{number}").is_file() for number in range(1, 7)):
            return systems.blackrock_streams, path
        return _in_folder(path.parent)
    if path.name == "continuous.dat" and any(
        (folder / "structure.oebin").is_file() for folder in path.parents[:3]
    ):
        return open_ephys.binary_streams, path
    xml = path.with_suffix(".xml")
    if suffix in (*FLAT, ".xml") and xml.is_file() and b"<acquisitionSystem" in xml.read_bytes():
        return systems.neuroscope_streams, path
    if path.name == "amplifier.dat":
        headers = sorted(path.parent.glob("info.rh[ds]"))
        return (systems.intan_streams, headers[0]) if headers else None
    return None


def _in_folder(folder: Path) -> tuple[Opener, Path] | None:
    patterns: dict[str, Opener] = {
        "*.ncs": systems.neuralynx_streams,
        "*.continuous": open_ephys.legacy_streams,
        **{f"{'*/' * depth}*_g[0-9]*.meta": spikeglx_streams for depth in range(3)},
        **{f"{'*/' * depth}structure.oebin": open_ephys.binary_streams for depth in range(4)},
    }
    for pattern, opener in patterns.items():
        if any(folder.glob(pattern)):
            return opener, folder
    files = sorted(file for file in folder.glob("[!.]*") if file.is_file())
    sources = [file for file in files if _suffix(file) in _BY_SUFFIX or file.suffix == ".xml"]
    found = [known for file in sources if (known := recognised(file))]
    if len(found) > 1:
        names = listing(file.name for _, file in found)
        raise refusal(f"one recording in {folder}", names, "Name one of these files.")
    return found[0] if found else None


def _by_trial_and_error(path: Path) -> list[Stream]:
    """Offer a file to the other readers of both libraries, which check their own signatures."""
    errors: list[Exception] = []
    for opener in (systems.other_streams, mne_streams):
        try:
            return opener(path)
        except Exception as error:
            errors.append(error)
    if _suffix(path) in FLAT:
        raise _undescribed(path, [])
    if missing := [error for error in errors if isinstance(error, ImportError)]:
        raise missing[0]
    neo, mne = (str(error).strip().split("\n")[0][:150] for error in errors)
    fix = "If it is flat binary, give n_channels=, dtype=, sampling_rate= and gain=."
    raise refusal("a continuous recording", f"{path} (Neo: {neo}; MNE: {mne})", fix)


def _undescribed(path: Path, given: Sequence[str]) -> ValueError:
    missing = ", ".join(f"{name}=" for name in NEEDED if name not in given)
    fix = "Give them, or put the .meta, .xml or structure.oebin that came with it back in place."
    return refusal(f"{missing} for flat binary", f"no header for {path}", fix)


def pick_stream(streams: Sequence[Stream], wanted: str | int | None) -> Stream:
    """Return the stream of that name or position, or else the only one of neural signals."""
    if wanted is None:
        found = [each for each in streams if not each.auxiliary] or list(streams)
    else:
        found = [each for i, each in enumerate(streams) if wanted in (i, each.name)]
        found = found or [s for s in streams if isinstance(wanted, str) and wanted in s.name]
        found = [each for each in found if not each.auxiliary] or found
    if len(found) != 1:
        expected = "one stream of signals" + ("" if wanted is None else f" named {wanted!r}")
        received = "; ".join(map(str, streams)) or "none"
        raise refusal(expected, received, "Pick one with stream=.")
    return found[0]
