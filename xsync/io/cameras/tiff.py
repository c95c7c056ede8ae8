"""Movies in TIFF files."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import from_array
from xsync.io.cameras.frame_times import MOST_GAPS, Timing
from xsync.io.cameras.tiff_pages import Frames, Page
from xsync.io.cameras.tiff_trials import Sources, Trial, find_trials
from xsync.io.files import require_alike
from xsync.io.pieces import Piece, assemble
from xsync.io.pixels import PixelSize, with_pixel_size
from xsync.io.spikes.trains import with_trial_facts
from xsync.io.tables.sheet import TableFile
from xsync.io.tables.trial_table import Conditions, file_facts
from xsync.model.errors import listing, positive, refusal, warn, whole
from xsync.model.tables import Table
from xsync.progress import with_progress

# A task is sent the places of at most this many frames beside its own.
_RUN = 512


@with_progress
def read_tiff(
    paths: Sources,
    *,
    sampling_rate: float,
    start: float = 0.0,
    trials: TableFile | Table = None,
    conditions: Conditions = None,
    channel: int | None = None,
    plane: int | None = None,
    join: bool | None = None,
    pixel_size: PixelSize = None,
) -> xr.Dataset:
    r"""Open TIFF movies lazily, a file or a folder for each trial. Only headers are read now.

    The headers of ImageJ, OME, Micro-Manager and ScanImage are followed: values are calibrated,
    frames that were dropped are NaN, and frame times that contradict ``sampling_rate`` give a
    warning.

    Parameters
    ----------
    paths
        A list of files, kept in that order; or a folder or a pattern such as ``"run/*.tif"``,
        taken in natural order (2 before 10). A folder's single images, such as a mask, are left
        out with a warning; if all are single, they are the frames of one trial. In a list of
        folders, or of lists, each holds the frames or the parts of one trial.
    sampling_rate
        Frames a second of one channel and plane.
    start
        Time of the first frame in seconds.
    trials
        A table, or its path, whose columns become coordinates. Its rows are matched to the files
        by a ``file`` column or any other that names them all, or else in order.
    conditions
        Facts in the files' names: a pattern for each condition, ``{"blank": "NO*", ...}``, or a
        regular expression whose named groups become coordinates.
    channel, plane
        Which to read where there are several, counted from zero. Red, green and blue are channels.
    join
        Whether files continue each other. True makes one trial of each acquisition that the
        headers describe, also with files that were not given, and one of all other files. False
        makes a trial of each file. By default the files of an acquisition are joined unless they
        are equally long.
    pixel_size
        Millimetres: one number, or (y, x). ``y`` and ``x`` then hold millimetres from the first
        pixel; without it they count pixels.

    Returns
    -------
    A Dataset with ``frames(trial, time, y, x)`` and each trial's ``file`` name. What the files
    state is in the attributes ``pixel_size`` (millimetres) and ``stated_sampling_rate``.

    Notes
    -----
    **Axes.** Slices without a time axis are taken as time, since ImageJ names frames so. So are
    five or more channels without any other axis, as tifffile names them. ScanImage's flyback frames
    are left out. Several stage positions or OME movies in one file are refused, and so are fewer
    frames than the header states.

    **Files.** Single frames are ordered by the number in their names. Channels and planes in names,
    such as ``_Ch2`` or ``_z003``, are told apart. Parts of an acquisition that were not given bring
    a warning.

    **Calibration.** With ImageJ's calibration, signed stacks are ``int16`` again, and others are
    ``float32`` in their unit. Gamma-variate, Gaussian, NIH Rodbard and optical-density curves are
    not applied, and give a warning.

    **Frame times** come from OME's ``DeltaT``, Micro-Manager's ``ElapsedTime-ms`` and ScanImage's
    time stamps. They show a gap only if they otherwise lie on an even grid. They give a warning if
    they are uneven, or end over a frame away from ``sampling_rate``. So does a stated interval that
    is 2% off.

    Examples
    --------
    >>> import tifffile
    >>> for name in ("grating_10.tif", "grating_2.tif", "blank_1.tif"):
    ...     tifffile.imwrite(folder / name, np.zeros((20, 8, 8), "uint16"))
    >>> stack = xsync.read_tiff(folder, sampling_rate=100, conditions=r"(?P<kind>\w+)_(?P<run>\d+)")
    >>> stack.kind.values.tolist(), stack.run.values.tolist()
    (['blank', 'grating', 'grating'], [1, 2, 10])
    """
    rate = positive("sampling_rate", sampling_rate, "hertz")
    found = find_trials(paths, join)
    movies = [_Movie.of(trial, channel, plane, rate) for trial in found]
    names, page = [trial.path for trial in found], movies[0].frames.pages[0]
    lost = any(movie.lost for movie in movies)
    sizes = [() if lost else (movie.length,) for movie in movies]
    kinds = [_kind(movie.frames.pages[0], *size) for movie, size in zip(movies, sizes, strict=True)]
    require_alike(names, kinds, "stack")
    _point_out_times(movies, names, rate)
    shape = (max(movie.length for movie in movies), *page.shape[1:3])
    stacks = [stack for trial in found for stack in trial.stacks]
    pieces = [movie.pieces() for movie in movies]
    frames = assemble(pieces, shape, page.dtype, [stack.file for stack in stacks])
    data = from_array(frames, sampling_rate=rate, start=start, name="frames", units=page.units)
    if rates := [movie.timing.rate for movie in movies if movie.timing.rate]:
        data.attrs["stated_sampling_rate"] = float(f"{np.median(rates):.7g}")
    stated = {stack.pixel_size for stack in stacks} - {None}
    data = with_pixel_size(data, pixel_size, stated.pop() if len(stated) == 1 else None)
    return with_trial_facts(data, file_facts(names, trials, conditions))


def _kind(page: Page, *length: int) -> str:
    return f"{(*length, *page.shape[1:3])} of {page.dtype}" + (
        f" {page.units}" if page.units else ""
    )


@dataclass(frozen=True)
class _Movie:
    """One channel and plane of a trial, in the order of time."""

    frames: Frames
    timing: Timing

    @classmethod
    def of(cls, trial: Trial, channel: int | None, plane: int | None, rate: float) -> "_Movie":
        stacks = trial.stacks
        require_alike([s.file for s in stacks], [_kind(s.page) for s in stacks], "frame")
        images = np.concatenate([stack.images for stack in stacks])
        owner = np.repeat(np.arange(len(stacks)), [len(stack.images) for stack in stacks])
        where = f"{stacks[0].shown} in {stacks[0].file}"
        rows = np.flatnonzero(
            _picked(images["c"], "channel", channel, where)
            & _picked(images["z"], "plane", plane, where)
        )
        rows = rows[np.argsort(images["t"][rows], kind="stable")]
        images = images[rows]
        numbers = images["t"]
        if not len(rows) or not np.diff(numbers).all() or np.ptp(numbers) > MOST_GAPS * len(rows):
            received = f"frames {listing(numbers, 6)} in {trial.path}"
            fix = "Pick the files of one movie, or pass join=False."
            raise refusal("frames that follow each other", received, fix)
        frames = Frames(tuple(stack.page for stack in stacks), owner[rows], images)
        return cls(frames, Timing.of(numbers, images["time"], stacks[0].interval, rate))

    @property
    def length(self) -> int:
        return int(self.timing.slots[-1]) + 1

    @property
    def lost(self) -> int:
        return self.length - len(self.timing.slots)

    def pieces(self) -> list[Piece]:
        slots = self.timing.slots
        gaps = np.flatnonzero(np.diff(slots) > 1) + 1
        edges = sorted({*range(0, len(slots), _RUN), *gaps.tolist(), len(slots)})
        return [
            Piece(self.frames.part(a, b), b - a, 0, int(slots[a]))
            for a, b in itertools.pairwise(edges)
        ]


def _picked(values: Array, name: str, given: int | None, where: str) -> Array:
    held = np.unique(values)
    if given is None and len(held) > 1:
        fix = f"Pick one of {listing(held)}, as in {name}={held[0]}."
        raise refusal(f"one {name}", f"{len(held)} by {where}", fix)
    if given is not None and whole(name, given, 0) not in held:
        expected = f"a {name} among {listing(held)} by {where}"
        raise refusal(expected, str(given), "They are counted from zero.")
    return np.asarray(values == (held[0] if given is None else given))


def _point_out_times(movies: Sequence[_Movie], names: Sequence[Path], rate: float) -> None:
    pairs = list(zip(movies, names, strict=True))
    if lost := {name: movie.lost for movie, name in pairs if movie.lost}:
        warn(
            f"{sum(lost.values()):,} frame(s) were dropped in {listing(n.name for n in lost)}, by "
            "the frames' numbers or times. They are NaN, so that later frames keep their times; "
            "interpolate_frames bridges them."
        )
    if doubts := [f"{name} {movie.timing.doubt}" for movie, name in pairs if movie.timing.doubt]:
        more = f" The times of {len(doubts) - 1} more trial(s) are in doubt too." * bool(doubts[1:])
        warn(
            f"The frames are labelled at {rate:g} Hz, but {doubts[0]}.{more} Check sampling_rate=, "
            "which counts the frames of one channel and plane."
        )
