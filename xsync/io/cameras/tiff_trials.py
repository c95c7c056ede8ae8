"""Which TIFF files make up each trial, and in what order their images follow."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from xsync.engine.contract import Array
from xsync.io.cameras.ome import OmeHeaders
from xsync.io.cameras.tiff_pages import Stack
from xsync.io.cameras.tiff_stack import STACK, read_stack
from xsync.io.files import File, Paths, files_in, find_files, natural
from xsync.model.errors import listing, refusal, warn
from xsync.progress import counted

Sources: TypeAlias = File | Iterable[Paths]
_SUFFIXES = (".tif", ".tiff")
# In the names of single images, as Micro-Manager, ImageJ, Prairie View and ThorImage write them.
_OLD_MICRO_MANAGER = re.compile(r"(img_\d{9})_(.*)_(\d{3})")
_CHANNEL = re.compile(r"(?<![a-z])(?:(?:channel|chan|ch|c)_?(\d+)|chan([a-d])(?![a-z]))", re.I)
_PLANE = re.compile(r"(?<![a-z])z_?(\d+)", re.I)


@dataclass(frozen=True)
class Trial:
    """The files of one trial, with frames numbered throughout, and the path that names it."""

    path: Path
    stacks: Sequence[Stack]


def find_trials(paths: Sources, join: bool | None) -> list[Trial]:
    """Read the headers of all files, and return the trials that they make up."""
    read = cache(partial(read_stack, headers=OmeHeaders()))
    entries = _entries(paths)
    if entries is not None and not all(map(_is_file, entries)):
        return [_from_entry(entry, read, join) for entry in entries]
    source: Any = paths if entries is None else entries
    stacks = _stacks(source, read)
    if len(stacks) > 1 and not join and all(_is_single(stack) for stack in stacks):
        return [_joined(stacks, stacks[0].file.parent, _is_listed(source))]
    groups: dict[Path | int | None, list[Stack]] = {}
    for i, stack in enumerate(stacks):
        key = i if join is False else stack.acquisition or (None if join else i)
        groups.setdefault(key, []).append(stack)
    if join is None and all(len(set(map(_extent, group))) == 1 for group in groups.values()):
        # Programs that start a file with each trial describe them as one acquisition too.
        groups = {i: [stack] for i, stack in enumerate(stacks)}
    given = {stack.file for stack in stacks}
    if join:
        for group in groups.values():
            group += [read(file) for file in _absent(group, given) if file.is_file()]
            given |= {stack.file for stack in group}
    if join is not False and (absent := _absent(stacks, given)):
        fix = "They are missing." if join else "Pass join=True to read it whole, or join=False."
        _point_out_absent(stacks, absent, fix)
    return [_joined(group, None, _is_listed(source)) for group in groups.values()]


def _from_entry(entry: Any, read: Any, join: bool | None) -> Trial:
    """Return the trial in a folder or a list. A folder's movies may as well be several trials."""
    stacks = _stacks(entry, read)
    separate = {stack.acquisition or stack.file for stack in stacks if not stack.is_still}
    if len(separate) > 1 and not join and not _is_listed(entry):
        fix = "If they are the parts of one trial, pass join=True; if each is a trial, list them."
        raise refusal("one movie in each folder", f"{len(separate)} in {entry}", fix)
    if join is not False and (absent := _absent(stacks, {stack.file for stack in stacks})):
        _point_out_absent(stacks, absent, "Add them to that trial, or pass join=False.")
    return _joined(stacks, _folder(entry), _is_listed(entry))


def _point_out_absent(stacks: Sequence[Stack], absent: Sequence[Path], fix: str) -> None:
    warn(
        f"The movie in {next(s.file for s in stacks if absent[0] in s.further)} has further "
        f"frames in other files: {listing((file.name for file in absent), 4)}. {fix}"
    )


def _entries(paths: Sources) -> list[Any] | None:
    """Return what was listed, or the folders that a path stands for."""
    if not isinstance(paths, str | os.PathLike):
        return list(paths)
    path = Path(paths).expanduser()
    if path.is_dir():
        found = [] if files_in(path, _SUFFIXES) else sorted(path.iterdir(), key=natural)
    else:
        found = [] if path.exists() else sorted(path.parent.glob(path.name), key=natural)
        found = [] if any(file.suffix.lower() in _SUFFIXES for file in found) else found
    return [entry for entry in found if entry.is_dir() and files_in(entry, _SUFFIXES)] or None


def _is_listed(source: Any) -> bool:
    return not isinstance(source, str | os.PathLike)


def _folder(source: Any) -> Path | None:
    path = None if _is_listed(source) else Path(source).expanduser().absolute()
    return path if path and path.is_dir() else None


def _is_file(source: Any) -> bool:
    return not _is_listed(source) and _folder(source) is None


def _is_single(stack: Stack) -> bool:
    """Whether a file is one picture, and not the short last part of a movie."""
    return stack.is_still and not stack.further


def _stacks(source: Any, read: Any) -> list[Stack]:
    """Leave out the masks and snapshots that lie in a folder beside its movies."""
    stacks = [read(file) for file in counted(find_files(source, _SUFFIXES, "TIFF files"))]
    stills = [stack.file.name for stack in stacks if _is_single(stack)]
    if _folder(source) is None or len(stills) in (0, len(stacks)):
        return stacks
    warn(f"Single images are not trials, so these are left out: {listing(stills)}.")
    return [stack for stack in stacks if not _is_single(stack)]


def _extent(stack: Stack) -> tuple[int, frozenset[Any]]:
    return len(stack.images), frozenset(stack.images[["z", "c"]].tolist())


def _absent(stacks: Sequence[Stack], given: set[Path]) -> list[Path]:
    return sorted({file for stack in stacks for file in stack.further} - given, key=natural)


def _joined(stacks: Sequence[Stack], folder: Path | None, listed: bool) -> Trial:
    first = stacks[0]
    path = folder or first.file
    if len(stacks) == 1:
        if _is_single(first):
            fix = "Leave that file out, or give the folder that holds a file for each frame."
            raise refusal(STACK, f"{first.shown} in {first.file}", fix)
        return Trial(path, stacks)
    if first.acquisition and all(stack.acquisition == first.acquisition for stack in stacks):
        return Trial(path, stacks)
    if all(stack.is_still for stack in stacks):
        return Trial(path, _sequence(stacks, listed))
    if not listed and len({_fields(stack.file)[1:] for stack in stacks}) > 1:
        raise _not_one_movie(stacks)
    moved, count = [], 0
    for stack in stacks:
        images = stack.images.copy()
        images["t"] += count - images["t"].min()
        # Each file may have a clock of its own.
        images["time"] = np.nan
        count = images["t"].max() + 1
        moved.append(replace(stack, images=images))
    return Trial(path, moved)


def _fields(file: Path) -> tuple[str, str, str]:
    """Return a name without its channel and plane, and those two."""
    name = re.sub(r"(?i)(\.ome)?\.tiff?$", "", file.name)
    if old := _OLD_MICRO_MANAGER.fullmatch(name):
        return old[1], old[2], old[3]
    channel, plane = ("".join(m[0] for m in p.finditer(name)) for p in (_CHANNEL, _PLANE))
    return _PLANE.sub("", _CHANNEL.sub("", name)), channel, plane


def _sequence(stacks: Sequence[Stack], listed: bool) -> list[Stack]:
    """Place single images by their names, which may also tell channels and planes apart."""
    names, channels, planes = zip(*(_fields(stack.file) for stack in stacks), strict=True)
    c, z = _ranks(channels), _ranks(planes)
    if len(set(names)) == 1 and z.any():
        t, z = z, 0 * z
    elif listed:
        given = [str(stack.file) for stack in stacks]
        if given == sorted(given) != sorted(given, key=natural):
            warn(
                f"The frames in {stacks[0].file.parent} are read as listed, with 10 before 2. "
                "Give their folder or a pattern to read them in the order of their numbers."
            )
        order = {name: i for i, name in enumerate(dict.fromkeys(names))}
        t = np.array([order[name] for name in names]) if c.any() or z.any() else np.arange(len(c))
    else:
        t = _numbers(names, stacks)
    found = []
    for stack, frame, plane, channel in zip(stacks, t, z, c, strict=True):
        images = stack.images.copy()
        images["t"] = frame
        for axis, value in (("z", plane), ("c", channel)):
            images[axis] += value * (np.ptp(images[axis]) + 1) - images[axis].min()
        found.append(replace(stack, images=images, shown="the names of single images, as"))
    return found


def _ranks(labels: Sequence[str]) -> Array:
    order = {label: i for i, label in enumerate(sorted(set(labels), key=natural))}
    return np.array([order[label] for label in labels])


def _numbers(names: Sequence[str], stacks: Sequence[Stack]) -> Array:
    """Return the one number in which names differ. A second would be a trial or a colour."""
    split = [re.split(r"(\d+)", name) for name in names]
    if any(words[::2] != split[0][::2] for words in split):
        raise _not_one_movie(stacks)
    columns = zip(*(words[1::2] for words in split), strict=True)
    if len(varying := [column for column in columns if len(set(column)) > 1]) != 1:
        raise _not_one_movie(stacks)
    numbers = np.array([float(text) for text in varying[0]])
    # Numbers that mostly rise by one count frames, so that a gap is a lost frame.
    counted = np.median(np.diff(np.unique(numbers))) == 1 and numbers.max() < 2**53
    return numbers.astype(np.int64) if counted else _ranks(names)


def _not_one_movie(stacks: Sequence[Stack]) -> ValueError:
    received = f"{listing((stack.file.name for stack in stacks), 6)} in {stacks[0].file.parent}"
    fix = "Pick one movie with a pattern, or give a list of each trial's files in order."
    return refusal("the files of one movie, whose names differ in one number", received, fix)
