"""The variables of a MATLAB file, alike for version 7.3 (HDF5) and the versions before it."""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from xsync.engine.contract import Array
from xsync.io.files import COPY_AGAIN, File, existing, reading
from xsync.io.hdf5 import MAX_PACKING, Rows, opened, require_stored, text
from xsync.model.errors import listing, refusal

MAX_DENSE_BYTES = 4 * 10**9
# A variable's name and shape lie in this many first bytes.
_START_BYTES = 4096
_COMPRESSED, _OPAQUE = 15, 17
_STEP = re.compile(r"\.([^.(){}]+)|\{([^{}]+)\}|\(([^()]+)\)")
_NUMBERS = (
    "double",
    "single",
    "logical",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
)


@dataclass(frozen=True)
class Node:
    """A variable, a field or a cell, with the shape that MATLAB gives it."""

    file: Path
    name: str
    #: ``"numbers"``, ``"char"``, ``"cell"``, ``"struct"``, or a class that is not read.
    kind: str
    shape: tuple[int, ...]
    #: An open HDF5 object, or a function that gives what SciPy loads.
    source: Any
    #: Reads numbers later, with their axes reversed; only in version 7.3.
    rows: Rows | None = None
    #: Cells that were gathered from several places, such as one field of a struct array.
    parts: tuple["Node", ...] = ()

    def __str__(self) -> str:
        return f"{self.name} ({' × '.join(map(str, self.shape))} {self.kind}) in {self.file}"

    def require(self, kind: str) -> None:
        """Refuse another kind of variable."""
        if self.kind != kind:
            fix = "Name another variable; save MATLAB strings and tables as char, cell or double."
            fix = "Save the real part." if self.kind == "complex" else fix
            raise refusal(kind if kind == "numbers" else f"a {kind} array", str(self), fix)

    def fields(self) -> dict[str, "Node"]:
        """Return a struct's fields. That of several structs is like a cell for each."""
        if self.kind != "struct":
            return {}
        if math.prod(self.shape) != 1:
            return self._gathered(self.elements())
        prefix = f"{self.name}." if self.name else ""
        if not callable(self.source):
            names = (name for name in self.source if not name.startswith("#"))
            return {name: _from_hdf5(self.file, prefix + name, self.source[name]) for name in names}
        value = self.source()
        if isinstance(value, dict):
            return value
        keys = value.dtype.names or ()
        return {key: _from_scipy(self.file, prefix + key, value[key].flat[0]) for key in keys}

    def _gathered(self, structs: Sequence["Node"]) -> dict[str, "Node"]:
        each = [struct.fields() for struct in structs]
        names = [name for name in next(iter(each), ()) if all(name in own for own in each)]
        parts = {name: tuple(own[name] for own in each) for name in names}
        return {
            name: Node(self.file, f"{self.name}.{name}", "cell", self.shape, None, parts=own)
            for name, own in parts.items()
        }

    def elements(self) -> list["Node"]:
        """Return the structs of a struct array in MATLAB's order."""
        self.require("struct")
        if (count := math.prod(self.shape)) < 2:
            return [self] * count
        names = [f"{self.name}({i + 1})" for i in range(count)]
        if callable(self.source):
            rows = self.source().ravel(order="F")[:, None, None]
            return [_from_scipy(self.file, *pair) for pair in zip(names, rows, strict=True)]
        columns = {key: _from_hdf5(self.file, "", self.source[key]).cells() for key in self.source}
        fields = (
            {key: replace(cells[i], name=f"{name}.{key}") for key, cells in columns.items()}
            for i, name in enumerate(names)
        )
        return [
            Node(self.file, name, "struct", (1, 1), own.copy)
            for name, own in zip(names, fields, strict=True)
        ]

    def at(self, path: str) -> "Node":
        """Return what MATLAB calls ``session.lfp``, ``eeg{2}``, ``dat(3).lfp`` or ``dat.lfp``."""
        node, dotted = self, f".{path}".replace(" ", "")
        if _STEP.sub("", dotted):
            fix = "Write it as in MATLAB, such as 'session.lfp', 'eeg{2}' or 'dat(3).lfp'."
            raise refusal("the name of a variable, a field or a cell", repr(path), fix)
        for name, braces, brackets in _STEP.findall(dotted):
            if not name:
                node = node._indexed(braces or brackets)
                continue
            fields = node._gathered(node.cells()) if node.kind == "cell" else node.fields()
            if name not in fields:
                received = f"{listing(fields)} in {node if node.name else self.file}"
                raise refusal(f"a variable or field {name!r}", received, "Pick one of these.")
            node = fields[name]
        return node

    def _indexed(self, subscripts: str) -> "Node":
        if self.kind not in ("cell", "struct"):
            fix = "Read all of it, and select with .isel."
            raise refusal("cells or structs before an index", str(self), fix)
        members, places = self.cells() if self.kind == "cell" else self.elements(), []
        given = subscripts.split(",")
        order = np.arange(len(members)).reshape(self.shape if given[1:] else -1, order="F")
        for index, size in zip(given, order.shape, strict=False):
            if index == ":" or (index.isdigit() and 1 <= int(index) <= size):
                places.append(slice(None) if index == ":" else slice(int(index) - 1, int(index)))
        if not len(given) == len(places) == order.ndim:
            fix = "MATLAB counts from one."
            raise refusal(f"an index within {self}", subscripts, fix)
        picked = order[tuple(places)]
        parts = tuple(members[i] for i in picked.ravel(order="F"))
        if ":" not in given:
            return parts[0]
        shape = picked.shape if given[1:] else (len(parts), 1)
        return Node(self.file, f"{self.name}{{{subscripts}}}", "cell", shape, None, parts=parts)

    def cells(self) -> list["Node"]:
        """Return the cells in MATLAB's order."""
        self.require("cell")
        if self.parts or not math.prod(self.shape):
            return list(self.parts)
        if callable(self.source):
            values = enumerate(self.source().ravel(order="F"), 1)
            return [_from_scipy(self.file, f"{self.name}{{{i}}}", value) for i, value in values]
        require_stored(self.source, self.file)
        root, path = self.source.file, self.source.name
        return [
            _from_hdf5(
                self.file, f"{self.name}{{{i}}}", root[ref], Rows(self.file, "matlab", path, at)
            )
            for i, (at, ref) in enumerate(np.ndenumerate(self.source[()]), 1)
        ]

    def numbers(self) -> Array:
        """Read an array of real numbers."""
        self.require("numbers")
        if not math.prod(self.shape):
            return np.empty(self.shape)
        if not callable(self.source) and self.rows is not None:
            require_stored(self.source, self.file, every_chunk=False)
            return np.asarray(self.source[()].T)
        value = self.source() if callable(self.source) else _sparse(self.source, self.shape)
        if hasattr(value, "toarray"):
            if math.prod(self.shape) * value.dtype.itemsize > MAX_DENSE_BYTES:
                expected = f"a sparse array of at most {MAX_DENSE_BYTES / 1e9:g} GB when full"
                raise refusal(expected, str(self), "Give its entries to from_spike_times.")
            value = value.tocsc()
            value.check_format()
            value = value.toarray()
        if value.dtype.kind not in "biuf":
            raise refusal("real numbers", f"{value.dtype} in {self}", "Save their real part.")
        return np.asarray(value)

    def labels(self) -> Array:
        """Read a row of labels from numbers, from rows of characters, or from cells of either."""
        if self.kind == "cell":
            each = [cell.labels() for cell in self.cells()]
            if longer := [i for i, labels in enumerate(each) if len(labels) > 1]:
                fix = "Name a variable with one number or text in each."
                raise refusal("one label in each cell", str(self.cells()[longer[0]]), fix)
            return np.array([labels[0] if len(labels) else np.nan for labels in each], object)
        if self.kind != "char":
            values = self.numbers()
            return np.atleast_1d(values.squeeze()) if values.size else values.ravel()
        if not math.prod(self.shape):
            return np.array([""], object)
        if callable(self.source):
            rows = np.ravel(self.source()).tolist()
        else:
            rows = [row.astype("<u2").tobytes().decode("utf-16-le") for row in self.source[()].T]
        return np.array([row.strip() for row in rows], object)


def _from_scipy(file: Path, name: str, value: Any) -> Node:
    kind = {"O": "cell", "V": "struct", "U": "char"}.get(value.dtype.kind, "numbers")
    kind = "object" if type(value).__name__.startswith("Matlab") else kind
    return Node(file, name, kind, value.shape, lambda: value)


def _from_hdf5(file: Path, name: str, node: Any, rows: Rows | None = None) -> Node:
    kind = text(node.attrs.get("MATLAB_class", "cell"))
    kind = "numbers" if kind in _NUMBERS else kind
    if "MATLAB_sparse" in node.attrs:
        return Node(file, name, kind, (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1), node)
    if not hasattr(node, "shape"):
        # Each field of a struct array is an array of references, without a class of its own.
        first: Any = next(iter(node.values()), None)
        several = hasattr(first, "shape") and "MATLAB_class" not in first.attrs
        return Node(file, name, kind, first.shape[::-1] if several else (1, 1), node)
    if "MATLAB_empty" in node.attrs:
        return Node(file, name, kind, (0, 0), node)
    kind = "complex" if node.dtype.names else kind
    return Node(file, name, kind, node.shape[::-1], node, rows or Rows(file, "matlab", node.name))


def _sparse(group: Any, shape: tuple[int, ...]) -> Any:
    from scipy.sparse import csc_array

    parts = [group[name][()] if name in group else np.empty(0) for name in ("data", "ir", "jc")]
    return csc_array((parts[0], parts[1].astype(np.int64), parts[2].astype(np.int64)), shape=shape)


@contextmanager
def workspace(path: File) -> Iterator[Node]:
    """Open a file as a struct of its variables, none of which is read yet."""
    from scipy.io import matlab

    file = existing(path, "a MATLAB file")
    with reading(file, "a MATLAB file"):
        with file.open("rb") as raw:
            if raw.read(8).startswith((b"# Creat", b"# name:", b"\x89HDF", b"Octave-")):
                fix = "Save it with save('-v7', ...)."
                raise refusal("a MATLAB file", f"Octave's own format or plain HDF5 in {file}", fix)
            raw.seek(0)
            version = matlab.matfile_version(raw)[0]
        if version == 2:
            with opened(file, "matlab") as root:
                yield Node(file, "", "struct", (1, 1), root)
            return
        listed = _variables(file) if version == 1 else matlab.whosmat(str(file))
        found = {name: _listed(file, name, *rest) for name, *rest in listed if name[:2] != "__"}
        yield Node(file, "", "struct", (1, 1), lambda: found)


def _variables(file: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """Follow the length of each variable to the end of the file, and describe each."""
    size, position, starts = file.stat().st_size, 128, []
    with file.open("rb") as raw:
        header = raw.read(position)
        order = "<" if header[-2:] == b"IM" else ">"
        while position + 8 <= size:
            raw.seek(position)
            start = raw.read(_START_BYTES)
            length = 8 + struct.unpack_from(f"{order}II", start)[1]
            starts.append(start[:length])
            position += length
    if position > size:
        expected = f"the {position:,} bytes that its variables state"
        raise refusal(expected, f"{size:,} in {file}", COPY_AGAIN)
    return [_described(header, start, order) for start in starts]


def _described(header: bytes, start: bytes, order: str) -> tuple[str, tuple[int, ...], str]:
    """Return a variable's name, shape and class. SciPy cannot list a string or a table."""
    from scipy.io import whosmat

    if struct.unpack_from(f"{order}I", start)[0] == _COMPRESSED:
        start = zlib.decompressobj().decompress(start[8:], _START_BYTES)
    flags, _, tag, length = struct.unpack_from(f"{order}4I", start, 16)
    if flags & 0xFF != _OPAQUE:
        name, shape, kind = whosmat(io.BytesIO(header + start))[0]
        return name, shape, kind
    # A name of up to four letters shares eight bytes with its tag.
    letters = start[28 : 28 + (tag >> 16)] if tag >> 16 else start[32 : 32 + length]
    return letters.decode("latin-1"), (1, 1), "object"


def _listed(file: Path, name: str, shape: tuple[int, ...], kind: str) -> Node:
    full = kind not in ("sparse", "logical")
    if full and math.prod(shape) > MAX_PACKING * file.stat().st_size:
        received = f"only {file.stat().st_size:,} bytes in {file}"
        raise refusal(f"the values of {name}, whose shape is {shape}", received, COPY_AGAIN)
    kind = "numbers" if kind in (*_NUMBERS, "sparse") else kind
    return Node(file, name, kind, shape, cache(partial(_load, file, name)))


def _load(file: Path, name: str) -> Any:
    from scipy.io import loadmat

    load = partial(loadmat, str(file), variable_names=[name], spmatrix=False)
    # MATLAB packs whole doubles as small integers. SciPy can undo that, but then drops
    # imaginary parts.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", np.exceptions.ComplexWarning)
            return load(mat_dtype=True)[name]
    except np.exceptions.ComplexWarning:
        return load()[name]
