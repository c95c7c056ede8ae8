"""The ``xsync`` command."""

from xsync.cli.main import main

__all__ = ["main"]
