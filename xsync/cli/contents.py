"""What ``xsync info`` lists of MATLAB files, tables and TIFF movies, for choosing among them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from xsync.io.cameras.tiff_trials import find_trials
from xsync.io.files import existing
from xsync.io.matlab.fieldtrip import structures
from xsync.io.matlab.workspace import Node, workspace
from xsync.io.tables.grids import sheet_names
from xsync.io.tables.sheet import Sheet
from xsync.model.errors import listing

# Levels of fields and cells below a variable, and the cells that are listed one by one.
_DEPTH, _CELLS = 3, 4


def matlab_parts(path: str) -> list[tuple[str, str]]:
    """Return a title and a line for each variable, field and first cell, by the name to give."""
    with workspace(path) as root:
        return [("variable", line) for node in root.fields().values() for line in _lines(node, 0)]


def _size(node: Node) -> str:
    return f"{' × '.join(f'{size:,}' for size in node.shape)} {node.kind}"


def _lines(node: Node, depth: int) -> Iterator[str]:
    cells = node.cells() if node.kind == "cell" else []
    kinds = list(dict.fromkeys(map(_size, cells)))
    inside = f" of {', '.join(kinds[:3])}{', ...' * bool(kinds[3:])}" if kinds else ""
    yield f"{node.name}: {_size(node)}{inside}"
    # FieldTrip's cfg holds the settings of every earlier step.
    if depth < _DEPTH and not node.name.endswith(".cfg"):
        large = (c for c in cells[:_CELLS] if c.kind in ("struct", "cell") and 0 not in c.shape)
        for part in (*node.fields().values(), *(() if node.parts else large)):
            yield from _lines(part, depth + 1)


def fieldtrip_needs(path: str, options: Mapping[str, Any]) -> list[str]:
    """Return the arguments without which a FieldTrip file cannot be read."""
    with workspace(path) as root:
        found = [root.at(options["var"])] if "var" in options else structures(root)
        if len(found) > 1:
            return ["var"]
        spikes = any("trialtime" in node.fields() for node in found)
    return ["bin_size"] if spikes and "bin_size" not in options else []


def table_parts(path: str, encoding: str | None) -> list[tuple[str, str]]:
    """Return the columns and rows of a text table, or those of each sheet of a workbook."""
    if not (names := sheet_names(existing(path, "a table"))):
        sheet = Sheet.read(path, (), encoding)
        return [("columns", listing(sheet.columns)), ("rows", f"{len(sheet.rows):,}")]
    found = []
    for name in names:
        try:
            sheet = Sheet.read((path, name))
            about = f"{len(sheet.rows):,} rows of {listing(sheet.columns)}"
        except ValueError as error:
            about = f"no table ({error})"
        found.append(("sheet", f"{name}: {about}"))
    return found


def tiff_choices(paths: Any, options: Mapping[str, Any]) -> dict[str, list[int]]:
    """Return the channels and the planes, where there are several and none is chosen."""
    stacks = find_trials(paths, options.get("join"))[0].stacks
    images = np.concatenate([stack.images for stack in stacks])
    held = {
        name: np.unique(images[key]).tolist() for name, key in (("channel", "c"), ("plane", "z"))
    }
    return {name: values for name, values in held.items() if values[1:] and name not in options}
