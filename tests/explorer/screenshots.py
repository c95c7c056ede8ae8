"""Remake the pictures of ``docs/explorer.md``."""

import io
from pathlib import Path

from PIL import Image, ImageChops

import xsync
from tests.explorer.browser import chromium, opened

FOLDER = Path(__file__).resolve().parents[2] / "docs" / "screenshots"


def save(screen, name):
    screen.page.mouse.click(995, 895)
    screen.settle()
    shot = Image.open(io.BytesIO(screen.page.screenshot())).convert("RGB")
    bottom = ImageChops.invert(shot).getbbox()[3] + 5
    shot = shot.crop((0, 0, shot.width, bottom))
    small = shot.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    FOLDER.mkdir(exist_ok=True)
    small.save(FOLDER / name, optimize=True)


if __name__ == "__main__":
    stack = xsync.simulate.vsdi(shape=(40, 56), n_trials=20, coherence=0.8, evoked=0.01, rng=0)
    spikes = xsync.simulate.spikes(n_units=8, synchrony=0.2, lag=0.001, rng=0)
    with chromium() as browser:
        with opened(browser, stack.sync.explore(band=(5, 20))) as screen:
            screen.tool("frame", "lasso-select")
            screen.drag("frame", (16, 12), (16, 16), (20, 18), (24, 15), (22, 10))
            screen.says("map", "pixels")
            save(screen, "movie.png")
        with opened(browser, spikes.sync.explore()) as screen:
            screen.click("matrix", 1, 4)
            screen.says("curve", "unit 1 leads")
            save(screen, "spikes.png")
