"""Movies from Brainvision's MiCAM cameras."""

import math
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import from_array
from xsync.io.files import COPY_AGAIN, Paths, beside, find_files, require_alike
from xsync.io.pieces import Piece, RawFrames, assemble
from xsync.io.pixels import PixelSize, with_pixel_size
from xsync.io.spikes.trains import with_trial_facts
from xsync.io.tables.decoding import read_instrument_text
from xsync.io.tables.headers import column_name
from xsync.io.tables.sheet import TableFile
from xsync.io.tables.trial_table import Conditions, file_facts
from xsync.model.errors import listing, positive, refusal
from xsync.model.tables import Table
from xsync.model.time import TimeAxis, per_second
from xsync.progress import counted, with_progress

_STORED, _IMAGE = (100, 128), (0, 100, 20, 120)
_GSD_DATA = 972
MAX_FRAMES = 2_000_000


@with_progress
def read_micam(
    paths: Paths,
    *,
    start: float = 0.0,
    trials: TableFile | Table = None,
    conditions: Conditions = None,
    interleaved: bool | None = None,
    sampling_rate: float | None = None,
    drop_first: bool = False,
    header_only: bool = False,
    pixel_size: PixelSize = None,
) -> xr.Dataset:
    """Open MiCAM movies lazily, one ``.rsh`` or ``.gsd`` file for each trial.

    Frames that are stored as differences get their resting image added, so the values are light
    and keep its sign.

    Parameters
    ----------
    paths, trials, conditions, pixel_size
        As in `read_tiff`. An ``.rsh`` header lists the ``.rsd`` files beside it.
    start
        Time of the first stored frame in seconds.
    interleaved
        Whether the frames of two cameras alternate, which adds a dimension ``camera``. A header
        with ``dual_cam`` does not settle that, so it must then be given.
    sampling_rate
        Frames a second of each camera; by default from the header, unless ``interleaved``.
    drop_first
        Leave out the first frame, which in a differential ``.rsd`` is the resting image itself.
        The other frames keep their times.
    header_only
        Return the times, the header's facts and the background, without needing the movie.

    Returns
    -------
    A Dataset with ``frames(trial, time, y, x)`` and, where it is stored, the reference image
    ``background(trial, y, x)``. Header fields that all files share are attributes.

    Notes
    -----
    The background of a ``.gsd`` is the image at byte 972. With ``interleaved=True``, the first
    frame of each camera is its resting image.

    Examples
    --------
    >>> stack = xsync.read_micam("heart/*.rsh", interleaved=False)  # doctest: +SKIP
    """
    files = _each_once(find_files(paths, (".rsh", ".gsd"), "MiCAM .rsh or .gsd files"))
    takes = [_take(file, header_only) for file in counted(files)]
    require_alike(files, [take.kind for take in takes], "movie")
    cameras = 2 if interleaved else 1
    rate = _rate(takes, interleaved, sampling_rate, header_only)
    if header_only:
        time = TimeAxis(start, rate, takes[0].count).coordinate()
        y, x = (np.arange(size) for size in takes[0].shape)
        data = xr.Dataset(coords={"trial": np.arange(len(takes)), "time": time, "y": y, "x": x})
    else:
        frames = _frames(takes, cameras)
        dims = ("trial", "time", *(["camera"] if interleaved else []), "y", "x")
        data = from_array(frames, dims, sampling_rate=rate, start=start, name="frames")
    if all(take.background is not None for take in takes):
        images = np.array([take.background for take in takes])
        data["background"] = (("trial", "y", "x"), images, {"long_name": "reference image"})
    shared = {k: v for k, v in takes[0].header.items() if all(t.header.get(k) == v for t in takes)}
    data = with_trial_facts(data.assign_attrs(shared), file_facts(files, trials, conditions))
    data = with_pixel_size(data, pixel_size)
    return data.isel(time=slice(1, None)) if drop_first else data


@dataclass(frozen=True)
class _Take:
    """One trial, as its header describes it."""

    file: Path
    count: int
    rate: float
    #: Top, bottom, left and right of the image in a stored frame.
    crop: tuple[int, int, int, int]
    header: Mapping[str, str]
    background: Array | None = None
    #: The frames in each file, in order.
    parts: Sequence[tuple[RawFrames, int]] = field(default_factory=list)
    #: Starts with the resting image, which the frames are differences from.
    resting: RawFrames | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.crop[1] - self.crop[0], self.crop[3] - self.crop[2]

    @property
    def kind(self) -> str:
        return f"{self.count} frames of {self.shape} at {self.rate:g} Hz"


def _each_once(files: Sequence[Path]) -> list[Path]:
    """Leave out headers that a pattern matched beside their movies, which would count twice."""
    named = {(file.parent, file.name.lower()): file for file in files}
    kept = []
    for file in files:
        suffix, gsd = file.suffix.lower(), named.get((file.parent, f"{file.stem}.gsd".lower()))
        if gsd is not None and suffix == ".rsh":
            fix = "Pick one format with a pattern, such as '*.rsh'."
            raise refusal("each movie once", f"{gsd} and {file}", fix)
        if gsd is None or suffix != ".gsh":
            kept.append(file)
    return kept


def _take(file: Path, header_only: bool) -> _Take:
    suffix = file.suffix.lower()
    if suffix == ".gsh" and header_only and not beside(file, f"{file.stem}.gsd"):
        return _gsh(file)
    if suffix in (".gsh", ".gsd"):
        return _gsd(_companion(file, f"{file.stem}.gsd"), header_only)
    if suffix in (".rsh", ".rsm"):
        return _rsh(_companion(file, f"{file.stem}.rsh"), header_only)
    raise refusal("a MiCAM .rsh or .gsd file", str(file), "For .rsd files, give their .rsh.")


def _companion(file: Path, name: str) -> Path:
    if name == file.name:
        return file
    if (found := beside(file, name)) is None:
        raise FileNotFoundError(
            f"Expected {name} beside {file}, but found none. Copy all files of the recording; "
            "header_only=True reads what is there without the movie."
        )
    return found


def _text_header(file: Path) -> tuple[dict[str, str], list[str]]:
    """Return the ``key=value`` fields, and the files that are listed after them."""
    lines = [line.strip() for line in read_instrument_text(file).splitlines()]
    end = next((i for i, line in enumerate(lines) if "data-file-list" in line.lower()), len(lines))
    pairs = (line.split("=", 1) for line in lines[:end] if "=" in line and line[:2] != "//")
    header = {column_name(key): value.strip() for key, value in pairs}
    return {k: v for k, v in header.items() if k and v}, [line for line in lines[end + 1 :] if line]


def _field(header: Mapping[str, str], names: Sequence[str], pattern: str, file: Path) -> Any:
    name = next((name for name in names if name in header), names[0])
    if (found := re.fullmatch(pattern, header.get(name, ""), re.I)) is None:
        received = repr(header[name]) if name in header else "none"
        raise refusal(f"a valid field {name}", f"{received} in {file}", "Mend the header.")
    return found


def _count(header: Mapping[str, str], names: Sequence[str], file: Path) -> int:
    count = int(_field(header, names, r"0*[1-9]\d*", file)[0])
    if count > MAX_FRAMES:
        raise refusal(f"at most {MAX_FRAMES:,} frames", f"{count:,} in {file}", COPY_AGAIN)
    return count


def _header_rate(header: Mapping[str, str], name: str, file: Path) -> float:
    period, unit = _field(
        header, [name], r"(?=.*[1-9])(\d*[.,]?\d+) *([mu]?s(?:ec)?)?", file
    ).groups()
    return per_second(unit or "ms") / float(period.replace(",", "."))


def _gsh(file: Path) -> _Take:
    header, _ = _text_header(file)
    width, height = map(
        int, _field(header, ["data_size"], r"\( *(\d{1,4}) *, *(\d{1,4}) *\)", file).groups()
    )
    count, rate = _count(header, ["frame_size"], file), _header_rate(header, "sampling_time", file)
    return _Take(file, count, rate, (0, height, 0, width), header)


def _rsh(file: Path, header_only: bool) -> _Take:
    header, names = _text_header(file)
    count = _count(header, ["page_frames", "frame_number"], file)
    take = _Take(file, count, _header_rate(header, "sample_time", file), _IMAGE, header)
    for name in names:
        if name.lower().endswith(".rsm") and (found := beside(file, name)):
            take = replace(
                take, background=_cropped(RawFrames(found, 0, _STORED, "<i2")(0, 1), _IMAGE)[0]
            )
    if header_only:
        return take
    movies = [_companion(file, name) for name in names if name.lower().endswith(".rsd")]
    parts = [_rsd(movie, last=movie == movies[-1]) for movie in movies]
    if (held := sum(size for _, size in parts)) < count:
        received = f"{held:,} in {listing(movie.name for movie in movies)}"
        raise refusal(f"the {count:,} frames that {file} states", received, COPY_AGAIN)
    mode = _field(header, ["sample_mode"], ".+", file)[0]
    return replace(
        take, parts=parts, resting=parts[0][0] if re.search("d[ie]f", mode, re.I) else None
    )


def _rsd(file: Path, *, last: bool) -> tuple[RawFrames, int]:
    raw = RawFrames(file, 0, _STORED, "<i2")
    count = math.ceil(file.stat().st_size / raw.frame_bytes)
    # A short file in the middle would shift every later frame in time.
    raw.require(count if last else max(count, 256))
    return raw, count


def _gsd(file: Path, header_only: bool) -> _Take:
    head = RawFrames(file, 0, (_GSD_DATA,), "u1")
    if (size := file.stat().st_size) < _GSD_DATA:
        raise refusal(f"a header of {_GSD_DATA} bytes", f"{size} in {file}", COPY_AGAIN)
    raw = head(0, 1).tobytes()
    wide, high, left, top, width, height, count = struct.unpack_from("<7h", raw, 256)
    averaged, period = struct.unpack_from("<2f", raw, 280)
    for name, fits, value in (
        ("image width", 0 <= left < left + width <= wide, f"{left} + {width} of {wide}"),
        ("image height", 0 <= top < top + height <= high, f"{top} + {height} of {high}"),
        ("number of frames", count > 0, count),
        ("frame period", 0 < period < math.inf, period),
    ):
        if not fits:
            raise refusal(f"a valid {name}", f"{value} in the header of {file}", COPY_AGAIN)
    crop, resting = (
        (top, top + height, left, left + width),
        RawFrames(file, _GSD_DATA, (high, wide), "<i2"),
    )
    resting.require(1 if header_only else count + 1)
    frames = replace(resting, offset=_GSD_DATA + resting.frame_bytes)
    # The shortest decimal that float32 stands for: 2.2 ms, not 2.2000000477.
    rate, header = 1000 / float(str(np.float32(period))), {"average": f"{averaged:g}"}
    background = _cropped(resting(0, 1), crop)[0]
    return _Take(file, count, rate, crop, header, background, [(frames, count)], resting)


def _cropped(frames: Array, crop: tuple[int, int, int, int]) -> Array:
    return frames[:, crop[0] : crop[1], crop[2] : crop[3]]


def _rate(takes: Sequence[_Take], interleaved: bool | None, given: Any, header_only: bool) -> float:
    for take in takes:
        if interleaved is None and not header_only and take.header.get("dual_cam", "0") != "0":
            received = f"dual_cam={take.header['dual_cam']} in {take.file}"
            fix = "Pass interleaved=True if two cameras' frames alternate, and else False."
            raise refusal("to be told how the frames are ordered", received, fix)
    if interleaved and given is None:
        fix = f"Its {takes[0].rate:g} Hz may count single frames or pairs; give sampling_rate=."
        raise refusal("the rate of each camera", f"only the header of {takes[0].file}", fix)
    return takes[0].rate if given is None else positive("sampling_rate", given, "hertz")


def _frames(takes: Sequence[_Take], cameras: int) -> Any:
    counts = [_frames_of_each(take, cameras) for take in takes]
    require_alike([take.file for take in takes], [f"{n} frames" for n in counts], "movie")
    pieces = [
        [Piece(_Movie(tuple(take.parts), take.crop, take.resting, cameras), counts[0])]
        for take in takes
    ]
    shape = (counts[0], *([cameras] if cameras > 1 else []), *takes[0].shape)
    dtype = np.int32 if any(take.resting for take in takes) else np.int16
    return assemble(pieces, shape, dtype, [raw.file for take in takes for raw, _ in take.parts])


def _frames_of_each(take: _Take, cameras: int) -> int:
    """Return each camera's frames. Only the last file may hold more than the header states."""
    held = sum(size for _, size in take.parts)
    if cameras == 2 and take.file.suffix.lower() == ".gsd":
        raise refusal("interleaved= for .rsh files only", str(take.file), "Leave it out.")
    if held - take.parts[-1][1] < take.count:
        return take.count // cameras
    if held == take.count * cameras:
        return take.count
    expected = f"the {take.count:,} frames that {take.file} states"
    raise refusal(expected, f"{held:,}", "If two cameras alternate, pass interleaved=True.")


@dataclass(frozen=True)
class _Movie:
    parts: tuple[tuple[RawFrames, int], ...]
    crop: tuple[int, int, int, int]
    resting: RawFrames | None
    cameras: int

    def __call__(self, start: int, stop: int) -> Array:
        blocks, low, high = [], start * self.cameras, stop * self.cameras
        for raw, size in self.parts:
            if max(low, 0) < min(high, size):
                blocks.append(_cropped(raw(max(low, 0), min(high, size)), self.crop))
            low, high = low - size, high - size
        frames = np.concatenate(blocks, dtype=np.int32)
        frames = frames.reshape(-1, self.cameras, *frames.shape[1:])
        if self.resting is not None:
            # In an .rsd the first frame is the resting image, and no difference from it.
            skipped = int(start == 0 and self.resting == self.parts[0][0])
            frames[skipped:] += _cropped(self.resting(0, self.cameras), self.crop)
        return frames
