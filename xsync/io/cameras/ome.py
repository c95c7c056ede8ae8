"""The frames, planes, channels and files that an OME header describes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from xsync.engine.contract import Array
from xsync.io.cameras.imagej import SECONDS
from xsync.io.cameras.tiff_pages import (
    Page,
    Stack,
    along,
    images_of,
    opened,
    places,
    time_axis_of,
)
from xsync.io.pixels import MILLIMETRES
from xsync.model.errors import refusal


@dataclass
class _Image:
    """One OME image. Files go by their UUID, which survives renaming, or else by name."""

    sizes: dict[str, int]
    interval: float | None
    pixel_size: tuple[float, float] | None
    #: Each file's images, with ``at`` the number of the page.
    held: dict[str, Array] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    #: The files that hold each (plane, channel).
    holders: dict[tuple[int, int], list[str]] = field(default_factory=dict)
    #: Whether some file holds several frames, unlike a sequence with a file for each.
    has_parts: bool = False


@dataclass
class OmeHeaders:
    """The headers read so far. Every file of a set repeats one, which may be megabytes long."""

    known: dict[tuple[Path, str], list[_Image]] = field(default_factory=dict)

    def stack(self, tiff: Any, page: Page, pages: Array) -> Stack | None:
        """Return a file's images, unless its header does not place them."""
        file, xml = page.file, tiff.ome_metadata
        uuid = re.search(r"<(?:\w+:)?OME\b[^>]*\sUUID=[\"']([^\"']+)", xml)
        own = uuid[1] if uuid else file.name
        images = self.known.get((file.parent, own))
        if images is None:
            images = list(_images(_root(xml, file), own, file.name, len(pages)))
            for image in (image for image in images if len(image.held) > 1):
                for key in image.held:
                    self.known.setdefault((file.parent, key), []).append(image)
        images = [image for image in images if own in image.held]
        if len(images) > 1 and any(len(image.held[own]) > 1 for image in images):
            received = f"{len(images)} OME images in {file}"
            raise refusal("one movie", received, "Save each in a file of its own.")
        if len(images) != 1:
            return None
        image = images[0]
        found = image.held[own][image.held[own]["at"] < len(pages)]
        axis = time_axis_of(*(image.sizes[axis] for axis in "TZC"))
        planned, taken = image.sizes[axis.upper()], found["t"].max(initial=-1) + 1
        if not taken or (len(image.held) == 1 and taken < planned):
            fix = "Save the frames that were recorded as a new stack."
            raise refusal(f"the {planned:,} frames of its header", f"{taken:,} in {file}", fix)
        at, found["raw"] = places(tiff, pages)
        found["at"] = at[found["at"]]
        shape = (*(image.sizes[axis] for axis in "TZC"), *page.shape[1:3])
        shown = f"axes TZCYX and shape {shape}"
        stack = Stack(page, found, shown, interval=image.interval, pixel_size=image.pixel_size)
        if len(image.held) == 1:
            return stack
        first = file.with_name(next(iter(image.names.values())))
        keys = image.holders[found["z"][0], found["c"][0]] if image.has_parts else []
        further = [file.with_name(image.names[key]) for key in keys if key != own]
        return replace(stack, acquisition=first, further=further)


def _root(xml: str, file: Path) -> Any:
    """Parse a header, or the one in the file that it refers to. Broken XML says nothing."""
    try:
        root = ElementTree.fromstring(xml)
        if (link := root.find("{*}BinaryOnly")) is None:
            return root
        other = file.with_name(_name(link.get("MetadataFile", file.name)))
        if not other.is_file():
            return root
        if other.suffix.lower() not in (".tif", ".tiff"):
            return ElementTree.fromstring(other.read_bytes())
        with opened(other) as tiff:
            return ElementTree.fromstring(tiff.ome_metadata or "<OME/>")
    except ElementTree.ParseError:
        return ElementTree.Element("OME")


def _name(path: str) -> str:
    return re.split(r"[\\/]", path)[-1]


def _quantity(element: Any, name: str, scales: dict[str, float], default: str) -> float:
    return float(element.get(name, "nan")) * scales.get(element.get(f"{name}Unit", default), np.nan)


def _images(root: Any, own: str, name: str, n_pages: int) -> Iterator[_Image]:
    # Further axes that are folded into these three are left to tifffile.
    if root.find(".//{*}Modulo") is not None:
        return
    for pixels in root.iterfind("{*}Image/{*}Pixels"):
        sizes = {axis: int(pixels.get(f"Size{axis}")) for axis in "TZC"}
        if (channel := pixels.find("{*}Channel")) is not None:
            sizes["C"] = max(1, sizes["C"] // int(channel.get("SamplesPerPixel", 1)))
        y, x = (_quantity(pixels, f"PhysicalSize{axis}", MILLIMETRES, "µm") for axis in "YX")
        interval = _quantity(pixels, "TimeIncrement", SECONDS, "s")
        image = _Image(sizes, interval if interval > 0 else None, (y, x) if y * x > 0 else None)
        _place(image, pixels, own, name, n_pages)
        yield image


def _place(image: _Image, pixels: Any, own: str, name: str, n_pages: int) -> None:
    """Follow the ``TiffData`` elements, each a run of pages in the header's order of axes."""
    order = pixels.get("DimensionOrder")[:1:-1]
    a, b, c = shape = [image.sizes[axis] for axis in order]

    def position(element: Any, prefix: str) -> int:
        i, j, k = (int(element.get(prefix + axis, 0)) for axis in order)
        return (i * b + j) * c + k if i < a and j < b and k < c else a * b * c

    times = {
        position(plane, "The"): _quantity(plane, "DeltaT", SECONDS, "s")
        for plane in pixels.iterfind("{*}Plane")
    }
    runs: dict[str, list[tuple[int, int]]] = {}
    for data in pixels.iterfind("{*}TiffData"):
        key, link = own, data.find("{*}UUID")
        named = name if link is None else _name(link.get("FileName", name))
        if link is not None:
            key = named if own == name else (link.text or named).strip()
        count = int(data.get("PlaneCount") or data.get("NumPlanes") or "IFD" in data.attrib)
        first, page = position(data, "First"), int(data.get("IFD", 0))
        # No file of a set has a million pages; a header that says so must not fill the memory.
        count = min(count or n_pages, a * b * c - first, max(n_pages, 10**6))
        if count > 0:
            runs.setdefault(key, []).extend((first + i, page + i) for i in range(count))
            image.names[key] = named
    if len(runs) == 1 and own not in runs and len(next(iter(runs.values()))) == n_pages:
        runs = {own: runs.popitem()[1]}
    axis = time_axis_of(*(image.sizes[axis] for axis in "TZC"))
    for key, pairs in runs.items():
        positions, pages = zip(*pairs, strict=True)
        index = dict(zip(order, np.unravel_index(positions, shape), strict=True))
        seconds = [times.get(at, np.nan) for at in positions]
        held = along(images_of(index["T"], index["Z"], index["C"], pages, time=seconds), axis)
        image.held[key] = held
        image.has_parts |= bool(np.ptp(held["t"]))
        for place in set(held[["z", "c"]].tolist()):
            image.holders.setdefault(place, []).append(key)
