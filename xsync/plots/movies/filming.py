"""Drawing a movie's frames in one figure, of which only the values and the time change."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from xsync.plots import labelling
from xsync.plots.drawing import figure
from xsync.plots.drawing.scene import FADED, PALE, Scene
from xsync.plots.layers import SIGNIFICANT
from xsync.plots.movies.frames import Frames
from xsync.plots.panels import divide, load
from xsync.plots.scales import Floats
from xsync.progress import counted

#: How many values, at most, stand in for all when the colour scale is chosen.
_SAMPLE = 1_000_000


class Camera:
    """Gives each frame as an image. ``highlights`` are frames that show most of the colours."""

    def __init__(self, frames: Frames, dpi: float) -> None:
        self._frames, self._captions = frames, frames.captions()
        self._values, self.highlights = self._survey()
        self._key: dict[str, Any] = {}
        self._colours: Any = None
        # The legend grows with what the frames show, so the last figure has every entry.
        for index in self.highlights[::-1] if SIGNIFICANT in frames.data else self.highlights[:1]:
            with pyplot.ioff():
                self._axes = figure.new_picture(self._scene(index), frames.col_wrap, frames.figsize)
            whole: Any = self._axes[0].figure
            pyplot.close(whole)
        whole.set_dpi(dpi)
        self._canvas = cast("Any", FigureCanvasAgg(whole))
        grid = {"row", "col"} & set(frames.layout.splits)
        self._rest = whole.get_suptitle() if grid else self._axes[0].get_title()
        self._title = whole.suptitle("", fontsize="medium") if grid else self._axes[0].title
        self._stamp(int(np.argmax([len(caption) for caption in self._captions])))
        self._canvas.draw()
        whole.set_layout_engine("none")
        self._clear()
        self._title.set_text("")
        self._canvas.draw()
        self._backdrop = self._canvas.copy_from_bbox(whole.bbox)

    def scale(self) -> Any:
        """Return (colour, RGB) along the colour scale, and along the faded one if there is any."""
        cmap = self._colours[0]
        colours = [cmap(np.linspace(0, 1, 128))[:, :3]]
        if FADED in self._key:
            colours.append(PALE[3] + (1 - PALE[3]) * cmap(np.linspace(0, 1, 48))[:, :3])
        return np.rint(255 * np.concatenate(colours)).astype(int)

    def __len__(self) -> int:
        return len(self._frames)

    def __iter__(self) -> Iterator[Image.Image]:
        return map(self.image, counted(range(len(self))))

    def image(self, index: int) -> Image.Image:
        """Draw one frame."""
        self._clear()
        figure.draw_panels(self._scene(index), self._axes)
        self._stamp(index)
        self._canvas.restore_region(self._backdrop)
        for ax in self._axes:
            ax.apply_aspect()
            frame = list(ax.spines.values()) if ax.get_frame_on() else []
            notes = [ax.xaxis.label] if self._frames.layout.links else []
            for artist in sorted(_changing(ax) + frame + notes, key=lambda a: a.get_zorder()):
                ax.draw_artist(artist)
        self._title.draw(self._canvas.get_renderer())
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")

    def _survey(self) -> tuple[Floats, list[int]]:
        """Return values that set the colour scale, with their extremes, and telling frames."""
        edge, rng = self._frames.at_edge(), np.random.default_rng(0)
        inner = np.flatnonzero(~edge | edge.all())
        kept: list[Any] = []
        spread, passed = [], []
        for index in inner.tolist():
            scene = self._own_scene(index)
            values = scene.values
            some = rng.choice(values, min(values.size, 1 + _SAMPLE // len(inner)), replace=False)
            kept += [some, [values.min(), values.max()] if some.size < values.size else []]
            spread.append(values.std() if values.size else 0)
            passed.append(float(scene.data[SIGNIFICANT].mean()) if SIGNIFICANT in scene.data else 0)
        chosen = [np.argmax(spread), np.argmax(passed), np.argmin(passed)]
        return np.concatenate(kept), list(dict.fromkeys(inner[chosen].tolist()))

    def _own_scene(self, index: int) -> Scene:
        frames = self._frames
        data = load(frames.frame(index), frames.layout)
        return Scene(data, frames.layout, divide(data, frames.layout), frames.options, frames.style)

    def _scene(self, index: int) -> Scene:
        scene = self._own_scene(index)
        scene.key, scene.values = self._key, self._values
        scene.colours = self._colours = self._colours or scene.colours
        return scene

    def _stamp(self, index: int) -> None:
        text = labelling.plain(self._captions[index])
        self._title.set_text("\n".join(filter(None, [self._rest, text])))

    def _clear(self) -> None:
        for ax in self._axes:
            for artist in _changing(ax):
                artist.remove()
            if self._frames.layout.links:
                ax.set_xlabel("")


def _changing(ax: Any) -> list[Any]:
    names = [text for text in ax.texts if text.get_gid() == "name"]
    return [*ax.images, *ax.collections, *ax.lines, *ax.patches, *ax.artists, *names]
