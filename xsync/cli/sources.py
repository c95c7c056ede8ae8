"""Telling a source's format from its name, and calling its reader with command-line options."""

import argparse
import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xsync import io
from xsync.cli.continuous import has_a_reader, is_continuous
from xsync.io.files import existing, files_in, find_files, natural, reading
from xsync.io.matlab.fieldtrip import structures
from xsync.io.matlab.workspace import workspace
from xsync.io.stores.place import ROOTS
from xsync.io.stores.store import NETCDF
from xsync.io.tables.decoding import PACKED_SUFFIXES
from xsync.model.errors import listing, optional, refusal


def _read_epochs(path: str) -> Any:
    mne = optional("mne", "mne", "Reading EEGLAB and FIF epochs")
    file = existing(path, "a file of epochs")
    with reading(file, "a file of epochs"):
        read = mne.read_epochs_eeglab if file.suffix.lower() == ".set" else mne.read_epochs
        return io.from_mne(read(file, verbose="error"))


@dataclass(frozen=True)
class Format:
    """A reader, what its files are called, and the endings of their names."""

    title: str
    read: Callable[..., Any]
    suffixes: tuple[str, ...] = ()


FORMATS = {
    "tiff": Format("TIFF stacks", io.read_tiff, (".tif", ".tiff")),
    "micam": Format("MiCAM movies", io.read_micam, (".rsh", ".gsd", ".gsh", ".rsm", ".rsd")),
    "blk": Format("VDAQ blocks", io.read_blk, (".blk",)),
    "nwb": Format("NWB", io.read_nwb, (".nwb",)),
    "mat": Format("MATLAB arrays", io.read_mat, (".mat",)),
    "fieldtrip": Format("FieldTrip trials", io.read_fieldtrip),
    "epochs": Format("EEGLAB or FIF epochs", _read_epochs, (".set", ".fif")),
    "continuous": Format("continuous recordings", io.read_continuous),
    "phy": Format("Kilosort or Phy output", io.read_phy),
    "table": Format(
        "spike tables", io.read_spike_table, (".csv", ".tsv", ".txt", ".dat", ".gdf", ".xlsx")
    ),
    "store": Format("Zarr or netCDF stores", io.open_recording, (".zarr", *NETCDF)),
}


def _label(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?(0|[1-9]\d*)", text) else text


def _labels(text: str) -> Any:
    found = [_label(part.strip()) for part in re.split(r",(?![^{(]*[})])", text)]
    return found if len(found) > 1 else found[0]


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _sides(text: str) -> float | list[float]:
    return [float(side) for side in text.split(",")] if "," in text else float(text)


_FLAG: dict[str, Any] = {"action": "store_const", "const": True}
_OPTIONS: dict[str, dict[str, Any]] = {
    "trials": {"metavar": "TABLE", "help": "table with a row for each trial (NWB: name, or none)"},
    "epoch": {"nargs": 2, "type": float, "metavar": ("START", "STOP"), "help": "seconds"},
    "bin_size": {"type": float, "metavar": "SECONDS", "help": "width of the bins of spikes"},
    "time_unit": {"metavar": "UNIT", "help": "of the times in a file: s, ms, us or samples"},
    "sampling_rate": {"type": _number_or_name, "metavar": "HERTZ", "help": "or a MATLAB variable"},
    "start": {"type": float, "metavar": "SECONDS", "help": "time of the first frame or sample"},
    "conditions": {"metavar": "REGEX", "help": "images: named groups in the files' names"},
    **{
        f"{role}_column": {"type": _labels, "metavar": "NAME", "help": "or a position from zero"}
        for role in ("unit", "time", "onset", "trial")
    },
    "onset_code": {"type": _labels, "metavar": "A,B", "help": "tables: labels that mark onsets"},
    "units": {
        "type": _labels,
        "metavar": "A,B",
        "help": "tables: units to keep; MATLAB: of values",
    },
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "tables: decimal mark"},
    "encoding": {"metavar": "NAME", "help": "tables: code page, such as cp1250"},
    "groups": {"type": _labels, "metavar": "A,B", "help": "Phy: labels to keep, such as good"},
    "series": {"metavar": "NAME", "help": "NWB: units, or the name of a series"},
    "align": {"metavar": "COLUMN", "help": "NWB: column of the trials that is time zero"},
    "var": {"type": _labels, "metavar": "A,B", "help": "MATLAB: variables or fields"},
    "dims": {"type": _labels, "metavar": "A,B", "help": "MATLAB: such as channel,time,trial"},
    "time": {"metavar": "NAME", "help": "MATLAB: variable with each sample's time"},
    "realign": {
        "action": argparse.BooleanOptionalAction,
        "help": "FieldTrip: trials start at zero",
    },
    "channel": {"type": int, "metavar": "N", "help": "TIFF: which colour, from zero"},
    "plane": {"type": int, "metavar": "N", "help": "TIFF: which plane, from zero"},
    "join": {"action": argparse.BooleanOptionalAction, "help": "TIFF: files continue each other"},
    "pixel_size": {"type": _sides, "metavar": "MM", "help": "movies: millimetres, or Y,X"},
    "stream": {"type": _label, "metavar": "NAME", "help": "continuous: which, or its position"},
    "segment": {"type": int, "metavar": "N", "help": "continuous: which part, from zero"},
    "n_channels": {"type": int, "metavar": "N", "help": "flat binary: all channels in the file"},
    "dtype": {"metavar": "TYPE", "help": "flat binary: such as int16"},
    "gain": {"type": float, "metavar": "SIZE", "help": "flat binary: of one count"},
    "interleaved": {"action": argparse.BooleanOptionalAction, "help": "MiCAM: cameras alternate"},
    "drop_first": {**_FLAG, "help": "MiCAM: leave out the first frame"},
}


_NAME_SHEET = "Name it with --sheet, or that of the trials with --trials-sheet."


def flag(name: str) -> str:
    """Return the option that stands for a reader's argument."""
    return f"--{name.replace('_', '-')}"


def as_flags(message: object) -> str:
    """Reword a reader's message for the command line: ``time_unit=`` becomes ``--time-unit``."""
    text = str(message).replace("interleaved=True", "--interleaved")
    text = text.replace("and else False", "and else --no-interleaved")
    text = re.sub(r"\b(join|realign)=True", r"--\1", text).replace("join=False", "--no-join")
    text = re.sub(r"Give the path with the sheet's name, as .*", _NAME_SHEET, text)
    text = text.replace("overwrite=True", "--overwrite")
    text = text.replace("epoch=(start, stop)", "--epoch START STOP")
    names = rf"(?<![\w/\\-])({'|'.join(_OPTIONS)})=(?=[\s.,;:]|$|(['\d]))"
    return re.sub(names, lambda found: flag(found[1]) + " " * bool(found[2]), text)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the source and the options of all readers."""
    parser.add_argument(
        "source", nargs="+", help="a file, folder or store; or a file for each trial"
    )
    parser.add_argument("--format", choices=FORMATS, help="by default told from the name")
    group = parser.add_argument_group("options of the readers")
    for name, settings in _OPTIONS.items():
        group.add_argument(flag(name), **settings)
    group.add_argument("--sheet", metavar="NAME", help="workbooks: the sheet of spikes")
    group.add_argument("--trials-sheet", metavar="NAME", help="of --trials, or else of the source")


@dataclass(frozen=True)
class Source:
    """What the user asked to open."""

    paths: Sequence[str]
    format: str
    options: Mapping[str, Any]
    sheet: str | None = None

    @classmethod
    def of(cls, arguments: argparse.Namespace) -> "Source":
        """Find the format, and refuse options that its reader does not take."""
        given = {k: v for k in _OPTIONS if (v := getattr(arguments, k)) is not None}
        # A shell expands a pattern with 10 before 2.
        paths = sorted(arguments.source, key=natural)
        if arguments.trials_sheet:
            given["trials"] = (given.get("trials", paths[0]), arguments.trials_sheet)
        name = arguments.format or _detect(paths, given)
        known = inspect.signature(FORMATS[name].read).parameters
        if extra := [flag(option) for option in given if option not in known]:
            usable = " ".join(flag(option) for option in _OPTIONS if option in known)
            fix = f"They take: {usable}" if usable else "They take none."
            raise refusal(f"options for {FORMATS[name].title}", ", ".join(extra), fix)
        if name == "nwb" and given.get("trials") == "none":
            given["trials"] = False
        if len(paths) > 1 and "paths" not in known:
            fix = "Give a table of trials with --trials."
            raise refusal(f"one source for {FORMATS[name].title}", listing(paths), fix)
        if arguments.sheet and name != "table":
            raise refusal("a workbook with --sheet", paths[0], "For trials, use --trials-sheet.")
        return cls(paths, name, given, arguments.sheet)

    @property
    def given(self) -> Any:
        """The reader's first argument."""
        if self.sheet:
            return self.paths[0], self.sheet
        return self.paths if self.paths[1:] else self.paths[0]

    @property
    def missing(self) -> list[str]:
        """The arguments that the reader needs and the user left out."""
        parameters = list(inspect.signature(FORMATS[self.format].read).parameters.values())[1:]
        return [p.name for p in parameters if p.default is p.empty and p.name not in self.options]

    def open(self, **more: Any) -> Any:
        """Read the source lazily."""
        read = FORMATS[self.format].read
        if missing := [flag(name) for name in self.missing if name not in more]:
            expected = f"{', '.join(missing)} for {FORMATS[self.format].title}"
            raise refusal(expected, "none", "The files do not say, and xsync does not guess.")
        lazy = {"lazy": True} if "lazy" in inspect.signature(read).parameters else {}
        return read(self.given, **{**self.options, **more}, **lazy)


def _detect(paths: list[str], options: Mapping[str, Any]) -> str:
    """Return the format. A folder with one file of a single-file format stands for that file."""
    path = Path(paths[0]).expanduser()
    if "://" in paths[0] or path.suffix == ".zarr" or any((path / root).exists() for root in ROOTS):
        return "store"
    if (path / "spike_times.npy").exists() or path.name in ("spike_times.npy", "params.py"):
        return "phy"
    if path.is_dir():
        found = {name: files_in(path, f.suffixes) for name, f in FORMATS.items()}
        names = [name for name, files in found.items() if files]
        names = [name for name in names if name in ("tiff", "micam", "blk")] or names
        if set(names) <= {"table", "epochs"} and is_continuous(path):
            return "continuous"
        inner = (f for f in path.iterdir() if f.is_dir() and files_in(f, FORMATS["tiff"].suffixes))
        if not names and len(list(inner)) > 1:
            return "tiff"
        if len(names) == 1 and len(found[names[0]]) == 1:
            paths[0] = str(path := found[names[0]][0])
    else:
        path = find_files(path, (), "a recording")[0]
        names = [name for name, f in FORMATS.items() if path.suffix.lower() in f.suffixes]
        if (
            path.suffix.lower() in PACKED_SUFFIXES
            and Path(path.stem).suffix.lower() in FORMATS["table"].suffixes
        ):
            names = ["table"]
        if "n_channels" in options or is_continuous(path) or (not names and has_a_reader(path)):
            return "continuous"
    if len(names) != 1:
        fix = f"Name a file, or its format with --format: {', '.join(FORMATS)}."
        raise refusal("a source in one known format", str(path), fix)
    if names == ["mat"] and "dims" not in options:
        with workspace(path) as root:
            named = root.at(options["var"]) if isinstance(options.get("var"), str) else root
            return "fieldtrip" if structures(root) or structures(named) else "mat"
    return names[0]
