"""``xsync convert``: from any format that has a reader to a tiled store."""

import argparse
import os
from pathlib import Path

import dask

from xsync.cli.info import describe
from xsync.cli.sources import Source, add_options
from xsync.io import open_recording, save
from xsync.io.stores.store import NETCDF, TABLES
from xsync.model.errors import refusal
from xsync.progress import progress_bar


def add(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_options(parser)
    parser.add_argument("output", help="the store to write: NAME.zarr, or NAME.nc for netCDF")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing store")
    parser.add_argument("--quiet", action="store_true", help="show no progress and no summary")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Stream the source into a store, which appears only once it is complete."""
    output = arguments.output
    suffix = Path(output).suffix.lower()
    if suffix in TABLES or (os.path.isfile(output) and suffix not in NETCDF):
        raise refusal("a store as the last argument", f"the file {output}", "Add NAME.zarr.")
    with dask.config.set({"xsync.progress": False} if arguments.quiet else {}):
        data = Source.of(arguments).open()
        with progress_bar("writing", always=True):
            save(data, output, overwrite=arguments.overwrite)
    if not arguments.quiet:
        print(f"Wrote {output}", *describe(open_recording(output)), sep="\n")
