"""Parsing the command line, and reporting what a command refuses."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from xsync.cli import convert, demo, info
from xsync.cli.sources import as_flags


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    parser = argparse.ArgumentParser(prog="xsync", description="Synchrony in neural recordings.")
    commands = parser.add_subparsers(required=True, metavar="command")
    convert.add(commands.add_parser("convert", help="write a recording to a tiled Zarr store"))
    info.add(commands.add_parser("info", help="show shape, rate, conditions, chunks and problems"))
    show = commands.add_parser("demo", help="analyse simulated recordings from disk")
    show.add_argument("--output", type=Path, default=Path("xsync-demo"), help="folder to write")
    show.set_defaults(run=lambda options: demo.run(options.output))
    options = parser.parse_args(arguments)
    try:
        return int(options.run(options) or 0)
    except (ValueError, OSError, ImportError) as error:
        print(f"xsync: {as_flags(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("xsync: interrupted", file=sys.stderr)
        return 130
