"""Putting a finished store in place, so that a failure leaves the old one whole."""

import os
import re
import stat
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from xsync.io.stores.place import Place
from xsync.model.errors import refusal, warn

#: The name of a save under way.
PARTIAL = re.compile(r"\..+\.partial-[0-9a-f]{8}")
_REPLACED = re.compile(r"\..+\.replaced")


@contextmanager
def replacing(target: Place, kind: Callable[[Place], bool], *, overwrite: bool) -> Iterator[Place]:
    """Give a place to write, and swap it in if all goes well.

    ``kind`` tells what may be replaced. The place lies in, or is, a hidden folder that only this
    function makes, so tasks that outlive a failure have nowhere to write.
    """
    if PARTIAL.fullmatch(target.name) or _REPLACED.fullmatch(target.name):
        fix = "Leave out the dot at its start."
        raise refusal("a name that saving does not use for itself", target.name, fix)
    require_room(target, kind, overwrite)
    scratch, folder = _partial(target), kind is Place.is_zarr
    parents = [p for p in Path(target.path).parents if not p.exists()] if target.local else []
    try:
        target.fs.makedirs(scratch.path, exist_ok=True)
        if target.local and folder and target.is_zarr():
            _take_rights(scratch.path, os.stat(target.path), stat.S_IRWXU)
        new = scratch if folder else scratch / "file"
        yield new
        # Another job may have finished meanwhile.
        require_room(target, kind, overwrite)
        if target.local and kind(target):
            _inherit_rights(new, target)
        (_swap_folder if folder else _swap_file)(new, target, overwrite)
    finally:
        _discard(scratch, target)
        for parent in parents:
            with suppress(OSError):
                parent.rmdir()


def _partial(target: Place) -> Place:
    return target.beside(f"partial-{uuid.uuid4().hex[:8]}")


def require_room(target: Place, kind: Callable[[Place], bool], overwrite: bool) -> None:
    """Refuse a place that holds what may not be replaced."""
    place = target.current()
    if place.is_vacant():
        return
    if not kind(place):
        raise FileExistsError(
            f"Expected nothing or a store at {target}, but found something else, which is "
            "never replaced. Choose another path."
        )
    if not overwrite:
        raise _taken(target)


def _taken(target: Place) -> FileExistsError:
    return FileExistsError(
        f"Expected a new path, but {target} exists. Pass overwrite=True to replace it."
    )


def _swap_file(new: Place, target: Place, overwrite: bool) -> None:
    if target.is_vacant():
        target.remove()
    if target.local and not overwrite:
        try:
            # Unlike renaming, linking fails if the name was taken at the last moment.
            return os.link(new.path, target.path)
        except FileExistsError:
            raise _taken(target) from None
        except OSError:
            pass
    return new.move(target)


def _swap_folder(new: Place, target: Place, overwrite: bool) -> None:
    old = target.beside("replaced")
    try:
        if target.is_zarr():
            if not overwrite:
                raise _taken(target)
            _discard(old, target)
            target.move(old)
        elif target.is_vacant() or old.is_zarr():
            target.remove()
        new.move(target)
    except BaseException:
        if target.current() is not target:
            target.remove()
            old.move(target)
        raise
    finally:
        if target.is_zarr():
            _discard(old, target)


def _discard(place: Place, target: Place) -> None:
    """Delete a sibling of ``target``. What will not go neither fails a save nor stops the next."""
    try:
        if not place.exists():
            return
        if place.local:
            # Under a new name it is out of reach of tasks that still write.
            place.move(away := _partial(target))
            place = away
        place.remove()
    except OSError as error:
        warn(f"{place} is left over from saving and could not be deleted ({error}). Delete it.")


def _inherit_rights(new: Place, old: Place) -> None:
    of_folders, of_files = os.stat(old.path), os.stat((old.root() or old).path)
    for folder, _, files in os.walk(new.path, topdown=False):
        for name in files:
            _take_rights(os.path.join(folder, name), of_files)
        _take_rights(folder, of_folders)
    _take_rights(new.path, of_folders)


def _take_rights(path: str, model: os.stat_result, more: int = 0) -> None:
    # Not every file system has owners or modes, and only an administrator may give files away.
    for owner in ((-1, model.st_gid), (model.st_uid, -1)):
        with suppress(AttributeError, OSError):
            os.chown(path, *owner)
    with suppress(OSError):
        os.chmod(path, stat.S_IMODE(model.st_mode) | more)
