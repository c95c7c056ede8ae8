"""Writing frames one by one as GIF or MP4, and showing the result in a notebook."""

import base64
import html
import io
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from xsync.io.stores.place import Place
from xsync.io.stores.replace import replacing
from xsync.model.errors import refusal
from xsync.plots.movies.gif import write_gif

if TYPE_CHECKING:
    from xsync.plots.movies.filming import Camera

#: A saved movie of more bytes is not copied into a notebook.
_MOST_SHOWN = 25 * 2**20
#: Browsers slow down a GIF whose frames last less than two hundredths of a second.
_FASTEST_GIF = 50
_TAGS = {
    ".gif": '<img src="data:image/gif;base64,{}" alt="a movie of the result">',
    ".mp4": '<video src="data:video/mp4;base64,{}" controls loop autoplay muted></video>',
}


@dataclass(frozen=True, repr=False)
class Movie:
    """A finished movie, which a notebook plays. ``path`` is its file, if it was saved."""

    path: Path | None
    n_frames: int
    fps: float
    _suffix: str
    _content: bytes | None
    _poster: bytes

    @classmethod
    def record(
        cls, camera: "Camera", file: Path, suffix: str, fps: float, path: Path | None
    ) -> "Movie":
        """Write all frames to ``file``, which will become ``path``."""
        (write_gif if suffix == ".gif" else _write_mp4)(camera, file, fps)
        poster = io.BytesIO()
        camera.image(camera.highlights[0]).save(poster, "png")
        content = file.read_bytes() if path is None or file.stat().st_size <= _MOST_SHOWN else None
        return cls(path, len(camera), fps, suffix, content, poster.getvalue())

    def __repr__(self) -> str:
        where = "" if self.path is None else f", in {self.path}"
        return f"<movie of {self.n_frames:,} frames at {self.fps:g} per second{where}>"

    def _repr_html_(self) -> str:
        if self._content is not None:
            return _TAGS[self._suffix].format(base64.b64encode(self._content).decode())
        note = html.escape(f"One frame of {self.path}, which is too large to play here.")
        poster = base64.b64encode(self._poster).decode()
        return f'<img src="data:image/png;base64,{poster}" alt="one frame"><p>{note}</p>'

    def _repr_png_(self) -> bytes:
        return self._poster


def movie_format(path: str | os.PathLike[str] | None, fps: float) -> str:
    """Return the suffix, refusing a movie that could not be written."""
    suffix = ".gif" if path is None else Path(path).suffix.lower()
    if suffix not in _TAGS or "://" in str(path):
        fix = "Name a file such as 'response.gif'."
        raise refusal("a local path that ends in .gif or .mp4", repr(str(path)), fix)
    if suffix == ".gif" and not 0.01 <= fps <= _FASTEST_GIF:
        fix = "Save an MP4, or leave out frames, as in .isel(time=slice(None, None, 2))."
        raise refusal(f"fps from 0.01 to {_FASTEST_GIF} for a GIF", f"{fps:g}", fix)
    if suffix == ".mp4":
        _ffmpeg()
    return suffix


@contextmanager
def writing(path: str | os.PathLike[str] | None, *, overwrite: bool) -> Iterator[Path]:
    """Give a file to write, which takes the place of ``path`` only if all goes well."""
    if path is None:
        with tempfile.TemporaryDirectory(prefix="xsync-") as folder:
            yield Path(folder) / "movie"
        return
    with replacing(Place.of(path), Place.is_file, overwrite=overwrite) as place:
        yield Path(place.path)


def _ffmpeg() -> str:
    from matplotlib import rcParams

    if (program := shutil.which(name := str(rcParams["animation.ffmpeg_path"]))) is None:
        raise FileNotFoundError(
            f"Saving an MP4 needs the program ffmpeg, but {name!r} was not found. Install it, or "
            "name it in matplotlib.rcParams['animation.ffmpeg_path']. A .gif needs nothing more."
        )
    return program


def _write_mp4(camera: "Camera", file: Path, fps: float) -> None:
    width, height = camera.image(0).size
    source = f"-f rawvideo -pix_fmt rgb24 -s {width}x{height} -framerate {fps!r} -i pipe:0"
    # Most players need even sides and this pixel format; the stated colour space keeps the hues.
    video = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p -colorspace smpte170m"
    options = f"-v error {source} {video} -vcodec h264 -crf 18 -movflags +faststart -f mp4"
    with tempfile.TemporaryFile() as log:
        command = [_ffmpeg(), *options.split(), f"file:{file}"]
        encoder: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
        # If ffmpeg gives up, its own message says more than the broken pipe.
        with suppress(BrokenPipeError), encoder:
            for image in camera:
                encoder.stdin.write(image.tobytes())
        if encoder.wait():
            log.seek(0)
            said = log.read().decode(errors="replace").strip()[-500:]
            raise RuntimeError(f"ffmpeg could not write the MP4: {said} Try a .gif instead.")
