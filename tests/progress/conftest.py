import io
import sys
import threading

import pytest

from xsync.kernels import compiler
from xsync.progress import bar


class Terminal(io.StringIO):
    """Stands for stderr, and lets a piece of work last until some text has been written."""

    def __init__(self):
        super().__init__()
        self.written = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self.written:
            self.written.notify_all()
            return super().write(text)

    def wait_for(self, text):
        with self.written:
            assert self.written.wait_for(lambda: text in self.getvalue(), 60), self.lines

    @property
    def lines(self):
        """What is left to be seen, once each carriage return has done its work."""
        lines = []
        for line in self.getvalue().split("\n"):
            seen = ""
            for part in line.split("\r"):
                seen = part + seen[len(part) :]
            lines.append(seen.rstrip())
        return [line for line in lines if line]


@pytest.fixture
def watch(monkeypatch):
    """Return what puts a terminal in place of stderr; pytest would undo that after a fixture."""
    # Which test compiles first depends on the cache, and the notice is a line of its own.
    monkeypatch.setattr(compiler._NOTICE, "given", True)

    def start(delay=0):
        monkeypatch.delenv("XSYNC_PROGRESS", raising=False)
        monkeypatch.setattr(bar, "DELAY", delay)
        monkeypatch.setattr(bar, "TICK", 0.005)
        monkeypatch.setattr(bar, "CLUSTER_TICK", 0.02)
        monkeypatch.setattr(sys, "stderr", terminal := Terminal())
        return terminal

    return start


@pytest.fixture
def started(monkeypatch):
    """The titles of the bars that began to watch a call, however quick it was."""
    titles, start = [], bar.Bar.start
    monkeypatch.setattr(bar.Bar, "start", lambda self: (titles.append(self.title), start(self)))
    return titles
