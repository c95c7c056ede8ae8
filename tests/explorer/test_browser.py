"""Real clicks and drags in headless Chromium, and what then stands on the screen."""

import io
import os

import numpy as np
import pytest
from PIL import Image

import xsync
from tests.explorer.browser import chromium, find_chromium, opened

MARKUP = "<i id=made>$$x$$ {y} @z</i>"


@pytest.fixture(scope="module")
def browser():
    if find_chromium() is None:
        # CI installs a browser, so a skip there would hide a fault.
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    with chromium() as running:
        yield running


def colours(screen, name, *places):
    """Return what the screen shows at some places of an image, as red, green and blue."""
    screen.page.mouse.move(0, 0)
    screen.settle()
    shot = Image.open(io.BytesIO(screen.page.screenshot())).convert("RGB")
    return [shot.getpixel(tuple(screen.at(name, *place))) for place in places]


def test_a_movie_answers_clicks_shapes_and_controls(browser):
    values = np.random.default_rng(0).normal(size=(6, 80, 8, 12))
    values[:, :, 1, 9], values[:, :, 6, 10] = values[:, :, 2, 3], -values[:, :, 2, 3]
    values[:, :, 7, 0] = np.nan
    labels = {
        "y": 4 - np.arange(8) / 2,
        "x": np.arange(12) / 2,
        "group": ("trial", [MARKUP, "b"] * 3),
    }
    movie = xsync.from_array(values, dims=("trial", "time", "y", "x"), sampling_rate=100)
    view = movie.assign_coords(labels).transpose("x", "trial", "y", "time").sync.explore()
    rows, columns = np.indices((8, 12))
    with opened(browser, view) as screen:
        (left, top), (right, bottom) = screen.at("map", 0, 0), screen.at("map", 7, 11)
        assert (right - left) / 11 == pytest.approx((bottom - top) / 7, rel=0.02)
        assert right > left

        screen.click("frame", 2, 3)
        screen.says("map", "the pixel y = 3, x = 1.5. 0 to 0.32 s")
        same, opposite, missing = colours(screen, "map", (1, 9), (6, 10), (7, 0))
        assert (same, opposite, missing) == ((103, 0, 31), (5, 48, 97), (209, 209, 209))

        screen.drag("map", (0.5, 1.5), (3.5, 6.5))
        screen.says("map", "15 pixels")
        box = (rows >= 1) & (rows <= 3) & (columns >= 2) & (columns <= 6)
        np.testing.assert_array_equal(view.seed.T, box)

        screen.tool("map", "lasso-select")
        screen.drag("map", (0.5, 0.5), (0.5, 5), (5, 0.5))
        screen.says("map", "10 pixels")
        np.testing.assert_array_equal(view.seed.T, (rows * columns > 0) & (rows + columns <= 5))

        screen.tool("frame", "polygon-select")
        for corner in [(3.5, 7.5), (3.5, 11), (7, 7.5)]:
            screen.click("frame", *corner)
            screen.page.wait_for_timeout(350)
        assert view.seed.sum() == 10
        screen.page.keyboard.press("Enter")
        screen.says("map", "mean over 6 pixels")

        screen.page.locator(".noUi-base").click()
        screen.says("map", "to 0.5")
        screen.page.locator(".condition select").select_option(index=1)
        screen.says("map", f"3 trials with group = {MARKUP}")
        screen.page.locator(".measure select").select_option("coherence")
        screen.says("map", "Squared coherence in 5–20 Hz")
        assert colours(screen, "map", (1, 9)) != [missing]
        screen.type("high", "70")
        screen.says("map", "Nyquist", "error")
        assert colours(screen, "map", (1, 9)) == [missing]
        assert not screen.page.locator("#made").count()


def test_a_cell_of_the_matrix_shows_its_correlogram(browser):
    spikes = xsync.simulate.spikes(n_units=3, n_trials=20, synchrony=0.4, lag=0.002, rng=0)
    view = spikes.assign_coords(unit=[MARKUP, "b", "c"]).sync.explore()
    peak = """
    const {x, y} = plot.model.renderers.at(-1).data_source.data
    const {x_range, y_range} = plot.frame
    return [x[y.indexOf(Math.max(...y))], x_range.end, y_range.end / Math.max(...y)]"""
    with opened(browser, view) as screen:
        for cell, leader, lag in [((2, 0), "c", -0.004), ((0, 1), MARKUP, 0.002)]:
            screen.click("matrix", *cell)
            screen.says("curve", f"At positive lags unit {leader} leads")
            screen.settle()
            at, end, headroom = screen.ask("curve", peak)
            assert (at, end) == pytest.approx((lag, 0.1))
            assert 1 < headroom < 1.2
        screen.page.mouse.move(*screen.at("matrix", 0.1, 2))
        screen.page.locator(".bk-tooltip-row-value", has_text=MARKUP).wait_for()
        assert not screen.page.locator("#made").count()


def test_a_notebook_gets_the_scripts_with_each_view():
    from nbclient import NotebookClient
    from nbformat.v4 import new_code_cell, new_notebook

    code = "import xsync; xsync.simulate.vsdi(shape=(4, 4), n_trials=2, rng=0).sync.explore()"
    notebook = new_notebook(cells=[new_code_cell(code), new_code_cell(code)])
    NotebookClient(notebook, timeout=300).execute()
    for cell in notebook.cells:
        *scripts, view = (output.get("data", {}) for output in cell.outputs)
        assert "Click a pixel" in view["text/html"]
        assert 1e6 < sum(len(each.get("application/javascript", "")) for each in scripts) < 6e6
