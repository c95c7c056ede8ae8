"""How long the explorer takes to answer on the tutorial's recordings, in headless Chromium."""

import contextlib
import io
import statistics
import time

import xsync
from tests.explorer.browser import chromium, opened


def answers(screen, work, figure, steps):
    """Print the time from each gesture until its answer is drawn.

    The CPU time is Python's: the measure, the figures and the server, but not the browser.
    """
    walls, cpus = [], []
    for gesture, words in steps:
        wall, cpu = time.perf_counter(), time.process_time()
        gesture()
        screen.says(figure, words)
        screen.settle()
        walls.append(time.perf_counter() - wall)
        cpus.append(time.process_time() - cpu)
    wall, cpu = (statistics.median(times[1:]) for times in (walls, cpus))
    print(
        f"{work}: {wall:.2f} s ({cpu:.2f} s of CPU), limit 1 s {'met' if wall < 1 else 'NOT MET'};"
        f" the first time {walls[0]:.2f} s ({cpus[0]:.2f} s of CPU)",
        flush=True,
    )


def recording(name):
    with contextlib.redirect_stdout(io.StringIO()):
        return xsync.tutorial.open_dataset(name)


def movie(browser):
    with opened(browser, recording("vsdi").sync.explore()) as screen:
        clicks = [
            (lambda row=row: screen.click("map", row, 60), f"y = {row},")
            for row in range(30, 90, 10)
        ]
        boxes = [
            (lambda n=n: screen.drag("map", (30.5, 30.5), (70.5, 30.5 + n)), f"{40 * n} pixels")
            for n in range(20, 26)
        ]
        for measure in ("correlation", "coherence"):
            if measure == "coherence":
                screen.page.locator(".measure select").select_option(measure)
                screen.says("map", measure)
            answers(screen, f"vsdi, {measure} of a pixel", "map", clicks)
            answers(screen, f"vsdi, {measure} of about 900 pixels", "map", boxes)


def pairs(browser, name, dim, **arguments):
    data = recording(name)
    with opened(browser, data.sync.explore(**arguments)) as screen:
        clicks = [
            (lambda n=n: screen.click("matrix", 0, n), f"and {dim} {data[dim].values[n]}")
            for n in range(3, 15, 2)
        ]
        answers(screen, f"{name}, a pair", "curve", clicks)


if __name__ == "__main__":
    with chromium() as browser:
        movie(browser)
        pairs(browser, "v1", "unit", within="direction")
        pairs(browser, "eeg", "channel")
