"""Finding the files of a recording, and naming the file when a library cannot read it."""

import glob
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from xsync.model.errors import refusal

File: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = File | Iterable[File]

COPY_AGAIN = "The file is cut short or damaged; copy or export it again."


def existing(path: File, what: str) -> Path:
    """Return a file's absolute path, which stays right on a worker in another folder."""
    file = Path(path).expanduser().absolute()
    if not file.is_file():
        found = "a folder" if file.is_dir() else "nothing"
        raise FileNotFoundError(f"Expected {what} at {path}, but found {found}. Check the path.")
    return file


def find_files(paths: Paths, suffixes: Sequence[str], what: str) -> list[Path]:
    """Return listed files as listed, and those of a folder or a pattern in natural order."""
    if not isinstance(paths, str | os.PathLike):
        files = [Path(path) for path in paths]
    else:
        path = Path(paths).expanduser()
        if path.is_dir():
            files = files_in(path, suffixes)
        else:
            files = [path] if path.exists() else _matching(path)
    if not files:
        raise FileNotFoundError(f"Expected {what} at {paths}, but found none. Check the path.")
    return [existing(file, what) for file in files]


def files_in(folder: Path, suffixes: Sequence[str]) -> list[Path]:
    """Return a folder's files of some kinds, without the hidden twins that macOS leaves."""
    files = (f for f in folder.iterdir() if f.suffix.lower() in suffixes and f.name[0] != ".")
    return sorted(files, key=natural)


def _matching(pattern: Path) -> list[Path]:
    # Brackets in the name of a folder that exists are part of that name.
    folder = next(parent for parent in pattern.absolute().parents if parent.is_dir())
    rest = str(pattern.absolute().relative_to(folder))
    found = glob.glob(rest, root_dir=folder, recursive=True)
    return sorted((folder / name for name in found), key=natural)


def natural(name: object) -> list[Any]:
    """Return a key that sorts 2 before 10, in any letter case."""
    parts = re.split(r"(\d+)", str(name))
    return [[int(p) if i % 2 else p.lower() for i, p in enumerate(parts)], str(name)]


def folded(name: object) -> str:
    """Return a file's name as Windows and macOS compare it, without its folder."""
    return unicodedata.normalize("NFC", re.split(r"[\\/]", str(name).strip())[-1]).casefold()


def beside(file: Path, name: str) -> Path | None:
    """Return the file of that name in the same folder, in any letter case."""
    found = [other for other in file.parent.iterdir() if folded(other.name) == folded(name)]
    return min(found, key=lambda other: other.name != name, default=None)


def fingerprint(files: Iterable[Path]) -> list[tuple[str, int, int]]:
    """Return what tells Dask that a file is no longer the one that it has read."""
    return [(str(file), file.stat().st_mtime_ns, file.stat().st_size) for file in files]


def changed(place: object) -> OSError:
    """Build the error for lazy data that has lost its source."""
    return OSError(
        f"Expected {place} as it was when it was opened, but it has been replaced, changed or "
        "moved since. Open it again, and repeat the steps that the new data still needs."
    )


@contextmanager
def reading(file: Path, what: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a refusal that names the file."""
    try:
        yield
    except (FileNotFoundError, PermissionError, ImportError, Warning):
        raise
    except Exception as error:
        if isinstance(error, ValueError) and ", but received " in str(error):
            raise
        cause = f"{file}, which cannot be read ({type(error).__name__}: {error})"
        raise refusal(what, cause, "Check its format, or copy or export it again.") from error


def require_alike(files: Sequence[Path], kinds: Sequence[str], what: str) -> None:
    """Refuse the first file that is described differently from most of the others."""
    common = Counter(kinds).most_common(1)[0][0]
    for file, kind in zip(files, kinds, strict=True):
        if kind != common:
            expected = f"each {what} to be {common}, like {files[kinds.index(common)].name}"
            fix = "Leave that file out, or read it by itself."
            raise refusal(expected, f"{kind} in {file}", fix)
