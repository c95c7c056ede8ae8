"""The function that makes a movie."""

import os
from pathlib import Path
from typing import Any

from xsync.model.errors import listing, positive, refusal
from xsync.model.recording import Data
from xsync.plots.movies.files import Movie, movie_format, writing
from xsync.plots.movies.frames import Frames
from xsync.progress import with_progress

_MOST_UNSAVED = 1000


@with_progress
def animate(
    result: Data,
    path: str | os.PathLike[str] | None = None,
    *,
    along: str = "time",
    fps: float = 10,
    dpi: float = 80,
    overwrite: bool = False,
    **options: Any,
) -> Movie:
    """Make a movie of a map over time, to show in a notebook or to save as GIF or MP4.

    Each frame is the picture that ``plot`` draws of that moment: a map of pixels, a scalp map, or
    a matrix or circle of pairs. All frames share one colour scale, and each shows its time.
    Trials are averaged. Lazy input is computed once; if it is large, it waits in a temporary file,
    which Dask's workers must be able to reach.

    Parameters
    ----------
    result
        A result or a recording with a dimension ``along``. Each of its samples becomes a frame,
        so select or coarsen a long one first.
    path
        A file that ends in ``.gif`` or ``.mp4``. MP4 is much smaller, and needs the program
        ffmpeg. Without a path the movie is a GIF in memory, of at most 1,000 frames.
    along
        The dimension that the movie runs through, such as ``"frequency"`` or ``"lag"``.
    fps
        Frames per second of playing. A GIF shows at most 50, each for whole hundredths of a second.
    dpi
        Pixels per inch of the figure.
    overwrite
        Whether to replace an existing file. That happens only once the new one is complete.
    **options
        Those of ``plot``, such as ``kind``, ``col``, ``significant``, ``regions``, ``background``,
        ``vmax``, ``robust`` and ``figsize``, but not ``ax``.

    Returns
    -------
    An object that a notebook plays when it ends a cell. Its ``path`` is the file, if there is one.

    Examples
    --------
    >>> times = {"time": [0, 0.01, 0.02]}
    >>> maps = xr.DataArray(np.arange(48.0).reshape(3, 4, 4), times, ("time", "y", "x"), "signal")
    >>> maps.sync.animate(folder / "response.gif")
    <movie of 3 frames at 10 per second, in ...response.gif>
    """
    fps, dpi = positive("fps", fps), positive("dpi", dpi)
    if path is not None and not isinstance(path, str | os.PathLike):
        raise refusal("the path of a file", type(path).__name__, "Give options by their names.")
    if "ax" in options:
        fix = "A movie makes its own figure; size it with figsize=."
        raise refusal("options of plot other than ax=", listing(["ax"]), fix)
    suffix = movie_format(path, fps)
    frames = Frames.of(result, along, options)
    if path is None and len(frames) > _MOST_UNSAVED:
        fix = f"Give a path, or select or coarsen {along!r} first."
        raise refusal(f"at most {_MOST_UNSAVED:,} frames in memory", f"{len(frames):,}", fix)
    from xsync.plots.movies.filming import Camera

    with writing(path, overwrite=overwrite) as file, frames.computed() as loaded:
        camera = Camera(loaded, dpi)
        return Movie.record(camera, file, suffix, fps, None if path is None else Path(path))
