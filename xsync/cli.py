"""The ``xsync`` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from xsync import demo


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    parser = argparse.ArgumentParser(prog="xsync", description="Synchrony in neural recordings.")
    commands = parser.add_subparsers(required=True, metavar="command")
    show = commands.add_parser("demo", help="analyse simulated recordings from disk")
    show.add_argument("--output", type=Path, default=Path("xsync-demo"), help="folder to write")
    show.set_defaults(run=lambda options: demo.run(options.output))
    options = parser.parse_args(arguments)
    try:
        options.run(options)
    except (ValueError, OSError, ImportError) as error:
        print(f"xsync: {error}", file=sys.stderr)
        return 1
    return 0
