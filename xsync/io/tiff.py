"""Image stacks with one TIFF file for each trial."""

import glob
import os
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.tiles import from_graph
from xsync.io.arrays import Table, from_array
from xsync.model.errors import optional, refusal

Paths: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def read_tiff(
    paths: Paths, *, sampling_rate: float, start: float = 0.0, trials: Table = None
) -> xr.Dataset:
    """Open TIFF stacks lazily, one file for each trial. Only their headers are read now.

    Parameters
    ----------
    paths
        A list of files, kept in that order; or a folder or a pattern such as ``"run/*.tif"``,
        taken in natural order (2 before 10).
    sampling_rate
        Frames a second.
    start
        Time of the first frame in seconds.
    trials
        A table with a row for each file. Its columns become coordinates.

    Returns
    -------
    A Dataset with ``frames(trial, time, y, x)`` and each trial's ``file`` name.
    """
    from dask.base import tokenize

    files = _find(paths)
    shape, dtype = _header(files[0])
    for file in files[1:]:
        if (other := _header(file)) != (shape, dtype):
            expected = f"each stack to be {shape} of {dtype}, like {files[0].name}"
            fix = "Leave that file out, or read it by itself."
            raise refusal(expected, f"{other[0]} of {other[1]} in {file}", fix)
    name = "read-tiff-" + tokenize(
        [(str(f), f.stat().st_mtime_ns, f.stat().st_size) for f in files]
    )
    graph = {(name, i, 0, 0, 0): (partial(_read, file, shape),) for i, file in enumerate(files)}
    chunks = ((1,) * len(files), *((size,) for size in shape))
    return from_array(
        from_graph(graph, name, chunks, dtype, []),
        sampling_rate=sampling_rate,
        start=start,
        trials=trials,
        coords={"file": ("trial", [file.name for file in files])},
        name="frames",
    )


def _find(paths: Paths) -> list[Path]:
    if not isinstance(paths, str | os.PathLike):
        files = [Path(path).expanduser() for path in paths]
    else:
        path = Path(paths).expanduser()
        if path.is_dir():
            files = [f for f in path.iterdir() if re.fullmatch(r"[^.].*\.tiff?", f.name, re.I)]
        else:
            files = [path] if path.exists() else [Path(found) for found in glob.glob(str(path))]
        files.sort(key=_natural)
    if not files:
        raise FileNotFoundError(f"Expected TIFF files at {paths}, but found none. Check the path.")
    return [file.absolute() for file in files]


def _natural(path: Path) -> list[Any]:
    return [int(p) if i % 2 else p.lower() for i, p in enumerate(re.split(r"(\d+)", str(path)))]


def _header(file: Path) -> tuple[tuple[int, ...], np.dtype[Any]]:
    tifffile = optional("tifffile", "tiff", "Reading TIFF files")
    try:
        with tifffile.TiffFile(file) as tiff:
            page, series = tiff.pages[0], tiff.series
            shape = series[0].shape if len(series) == 1 else (len(tiff.pages), *page.shape)
            if page.bitspersample % 8:
                optional("imagecodecs", "tiff", f"Reading {page.bitspersample}-bit TIFF files")
    except tifffile.TiffFileError as error:
        raise refusal("a TIFF file", f"{file} ({error})", "Leave that file out.") from error
    if len(shape) != 3 or series[0].axes.endswith("S"):
        fix = "Leave that file out, or save it as a grey stack."
        raise refusal("a stack of (frames, y, x)", f"shape {shape} in {file}", fix)
    return tuple(shape), np.dtype(page.dtype)


def _read(file: Path, shape: tuple[int, ...]) -> Array:
    with optional("tifffile", "tiff", "Reading TIFF files").TiffFile(file) as tiff:
        frames = tiff.asarray(key=None if len(tiff.series) == 1 else slice(None), maxworkers=1)
    if frames.shape != shape:
        fix = "The file is damaged or has changed; read it again."
        raise refusal(f"shape {shape} in {file}", str(frames.shape), fix)
    return np.asarray(frames[None])
