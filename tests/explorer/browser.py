"""A view in headless Chromium, served on loopback, and a mouse to work it with."""

import asyncio
import contextlib
import shutil
import threading
from urllib.parse import urlsplit

import panel as pn
from playwright.sync_api import expect, sync_playwright

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Milliseconds. A measure may have to be compiled first.
PATIENCE = 240_000
# Finds Bokeh's view of the plot in one of the explorer's figures.
_PLOT = """
const all = [...Bokeh.index.all_views()]
const column = all.findLast(v => v.model.css_classes?.includes(name))
const plot = all.find(v => v.model.type == "Figure" && column.model.references().has(v.model))
"""


def find_chromium():
    return next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)


@contextlib.contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextlib.contextmanager
def served(view):
    """Yield the address of a server that runs in a thread, and serves all scripts itself."""
    started, found = threading.Event(), {}

    async def run():
        try:
            options = {"address": "127.0.0.1", "port": 0, "start": False, "show": False}
            server = pn.serve(view.__panel__(), verbose=False, **options)
            server.start()
            found.update(port=server.port, loop=asyncio.get_running_loop(), stop=asyncio.Event())
        finally:
            started.set()
        await found["stop"].wait()
        server.stop()

    thread = threading.Thread(target=lambda: asyncio.run(run()))
    thread.start()
    started.wait()
    try:
        yield f"http://localhost:{found['port']}/"
    finally:
        found["loop"].call_soon_threadsafe(found["stop"].set)
        thread.join()


class Screen:
    """A page with a view on it. Places are (row, column) in an image."""

    def __init__(self, page):
        self.page, self.faults = page, []
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.route(lambda url: urlsplit(url).hostname != "localhost", self._refuse)

    def _refuse(self, route):
        self.faults.append(f"asked for {route.request.url}")
        route.abort()

    def ask(self, name, script, *arguments):
        """Run JavaScript, in which ``plot`` is the view of a figure's plot."""
        code = f"([name, ...args]) => {{{_PLOT}; {script}}}"
        return self.page.evaluate(code, [name, *arguments])

    def at(self, name, row, column):
        script = """
        const {left, top} = plot.canvas_view.el.getBoundingClientRect(), {frame} = plot
        return [left + frame.x_scale.compute(args[1]), top + frame.y_scale.compute(args[0])]"""
        return self.ask(name, script, row, column)

    def click(self, name, row, column):
        self.page.mouse.click(*self.at(name, row, column))

    def drag(self, name, *places):
        first, *rest = (self.at(name, *place) for place in places)
        self.page.mouse.move(*first)
        self.page.mouse.down()
        for point in rest:
            self.page.mouse.move(*point, steps=3)
        self.page.mouse.up()

    def tool(self, name, tool):
        self.page.locator(f".{name} .bk-tool-icon-{tool}").click()

    def type(self, control, text):
        box = self.page.locator(f".{control} input")
        box.fill(text)
        box.press("Enter")

    def says(self, name, text, part="title"):
        """Wait until a figure's title, error, warning or code holds some text."""
        expect(self.page.locator(f".{name} .{part}")).to_contain_text(text, timeout=PATIENCE)

    def settle(self):
        """Wait until the view is no longer busy, and is drawn."""
        self.page.wait_for_function(
            """() => window.Bokeh?.documents[0]?.is_idle && ![...Bokeh.documents[0].all_models]
                .some(model => model.css_classes?.includes("spin"))"""
        )
        self.page.evaluate(
            "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
        )


@contextlib.contextmanager
def opened(browser, view):
    """Yield a view's screen. The page may raise no error, and ask no other host for anything."""
    with served(view) as address, browser.new_page(viewport={"width": 1000, "height": 900}) as page:
        screen = Screen(page)
        page.goto(address)
        screen.settle()
        yield screen
        assert not screen.faults, screen.faults
