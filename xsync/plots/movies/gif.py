"""Writing a GIF frame by frame, where Pillow's own ``save`` would hold all frames."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from xsync.plots.movies.filming import Camera

_SIZE = 256


def write_gif(camera: "Camera", file: Path, fps: float) -> None:
    """Write each frame's changed part, in one palette, so that a value keeps its colour."""
    from PIL import GifImagePlugin, Image, ImageChops
    from scipy.spatial import KDTree

    palette, before = _palette(camera), None
    nearest = KDTree(palette)
    with file.open("wb") as stream:
        for image in camera:
            box = (0, 0, *image.size)
            if before is not None:
                box = ImageChops.difference(image, before).getbbox() or (0, 0, 1, 1)
            colours, codes = _distinct(np.asarray(image.crop(box)))
            part = Image.fromarray(nearest.query(colours)[1].astype(np.uint8)[codes])
            part.putpalette(palette.astype(np.uint8).tobytes())
            if before is None:
                stream.writelines(GifImagePlugin.getheader(part, info={"loop": 0})[0])
            lasting = 10 * round(100 / fps)
            stream.writelines(GifImagePlugin.getdata(part, box[:2], duration=lasting, disposal=1))
            before = image
        stream.write(b";")


def _distinct(pixels: NDArray[np.uint8]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """Return an image's colours, and which of them each pixel has."""
    packed, codes = np.unique(pixels @ np.array([1 << 16, 1 << 8, 1]), return_inverse=True)
    return (packed[:, None] >> [16, 8, 0]) & 255, codes.reshape(pixels.shape[:-1])


def _palette(camera: "Camera") -> NDArray[Any]:
    """Take the colour scale and the commonest colours, then those farthest from any taken."""
    samples = np.concatenate([np.asarray(camera.image(index)) for index in camera.highlights])
    colours, codes = _distinct(samples)
    common = colours[np.argsort(-np.bincount(codes.ravel()))[:4]]
    chosen, distance = [*common, *camera.scale()], np.full(len(colours), np.inf)
    for i in range(_SIZE):
        if i == len(chosen):
            chosen.append(colours[distance.argmax()])
        distance = np.minimum(distance, ((colours - chosen[i]) ** 2).sum(axis=1))
    return np.array(chosen)
