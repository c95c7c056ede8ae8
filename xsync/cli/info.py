"""``xsync info``: what a file or store holds, and what would trouble an analysis."""

import argparse
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.cli.contents import fieldtrip_needs, matlab_parts, table_parts, tiff_choices
from xsync.cli.continuous import continuous_parts
from xsync.cli.nwb import needs_series, nwb_parts
from xsync.cli.sources import FORMATS, Source, add_options, as_flags, flag
from xsync.engine.events.events import Events, events_of, shown
from xsync.engine.events.sums import as_recorded, run_sums
from xsync.io.spikes.phy import lacks_rate, read_phy
from xsync.io.stores.place import Place
from xsync.io.stores.zarr_store import absent_chunks
from xsync.model.errors import listing
from xsync.model.recording import Data, as_recording
from xsync.model.time import time_axis

# Up to this many bytes, the values are read and checked without being asked for.
_QUICK = 500e6


def add(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_options(parser)
    parser.add_argument("--check", action="store_true", help="read all values, however many")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Print a summary and the problems. The status is 1 if the source is damaged."""
    source = Source.of(arguments)
    print(
        _line("source", listing(source.paths, 4)),
        _line("format", FORMATS[source.format].title),
        sep="\n",
    )
    problems: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            status = _report(source, arguments.check, problems)
        except (ValueError, OSError, RuntimeError) as error:
            problems.append(str(error))
            status = 1
            print(*_outline(source), sep="\n", end="")
    for problem in [*problems, *(str(warning.message) for warning in caught)] or ["none found"]:
        print(_line("problem", as_flags(problem)))
    return status


def _report(source: Source, check: bool, problems: list[str]) -> int:
    if source.format == "nwb" and needs_series(source.paths[0], source.options):
        print(*_listed(source), _line("needs", "--series, to show one of them"), sep="\n")
        return 0
    if (
        source.format == "phy"
        and "sampling_rate" not in source.options
        and lacks_rate(source.paths[0])
    ):
        print(_line("needs", "--sampling-rate, which the files do not say"))
        print(*_sorted_units(source), sep="\n")
        return 0
    missing = source.missing
    if source.format == "fieldtrip":
        missing += fieldtrip_needs(source.paths[0], source.options)
    if missing:
        print(_line("needs", ", ".join(map(flag, missing)) + ", which the files do not say"))
    if missing and missing != ["sampling_rate"]:
        print(*_listed(source), sep="\n")
        return 0
    first = _first_choices(source)
    if source.format == "continuous":
        parts, data = continuous_parts(source.paths[0], source.options)
        print(*(_line(*part) for part in parts), sep="\n")
        if isinstance(data, list):
            print(_line("needs", ", ".join(map(flag, data))))
            return 0
    elif missing:
        # Any rate shows the shapes, and the times that follow from it are dropped unseen.
        warnings.filterwarnings("ignore", "The frames are labelled at")
        data = source.open(sampling_rate=1, **first).drop_vars("time")
    else:
        data = source.open(**first)
    print(*describe(data), *(_listed(source) if source.format == "nwb" else ()), sep="\n")
    quick = sum(map(_bytes, _variables(data))) <= _QUICK
    if source.format == "store" and (check or quick) and _lacks_chunks(source.paths[0], problems):
        return 1
    for array in _variables(data):
        if "time" in array.dims and "pair" not in array.dims:
            problems += [] if source.missing else _layout_problems(array)
            if check or _bytes(array) <= _QUICK:
                problems += _value_problems(array)
            else:
                print(_line("values", f"of {array.name} were not read; --check reads them"))
        elif array.chunks and (check or quick):
            # A result has no faults of a recording, but reading it shows damage.
            array.variable.isnull().sum().compute()
    return 0


def _sorted_units(source: Source) -> list[str]:
    """Describe what a Phy folder holds at any sampling rate."""
    groups = source.options.get("groups")
    data = read_phy(source.paths[0], sampling_rate=30_000, bin_size=1, groups=groups, lazy=True)
    count = int(data["spikes"].sum())
    return [*describe(data.drop_dims(["trial", "time"])), _line("spikes", f"{count:,}")]


def _first_choices(source: Source) -> dict[str, int]:
    """List a movie's channels and planes, and return the first of each to describe."""
    if source.format != "tiff":
        return {}
    with warnings.catch_warnings():
        # The reader repeats them.
        warnings.simplefilter("ignore")
        choices = tiff_choices(source.given, source.options)
    for name, values in choices.items():
        print(
            _line(f"{name}s", f"{listing(values)}; the first is shown, and {flag(name)} picks one")
        )
    return {name: values[0] for name, values in choices.items()}


def _lacks_chunks(path: str, problems: list[str]) -> bool:
    """Report the chunks that a Zarr store lacks, and return whether they are known to be lost."""
    place, lost = Place.of(path).current(), False
    for name, absent, total, written in absent_chunks(place) if place.is_zarr() else ():
        lost |= written
        problems.append(
            f"{absent:,} of {total:,} chunks of {name} are missing. Copy or save the store again."
            if written
            else f"{absent:,} of {total:,} chunks of {name} have no file, and read as the fill "
            "value (0, NaN or empty text). This store does not say whether they held only that or "
            "were lost. Compare it with its source; once saved with xsync, it tells."
        )
    return lost


def _bytes(array: xr.DataArray) -> int:
    """Return how much must be read to see every value."""
    found = shown(array.variable.data) if array.chunks else None
    return int(found[0].pages.places.nbytes if found else array.nbytes)


def _line(title: str, text: object) -> str:
    return f"{title:<11} {text}"


def _listed(source: Source) -> list[str]:
    """List what a file holds, for choosing the reader's options."""
    path = source.paths[0]
    if source.format in ("mat", "fieldtrip"):
        return [_line(*part) for part in matlab_parts(path)]
    if source.format == "nwb":
        return [_line(*part) for part in nwb_parts(path)]
    if source.format == "table":
        return [_line(*part) for part in table_parts(path, source.options.get("encoding"))]
    return describe(source.open(header_only=True)) if source.format == "micam" else []


def _outline(source: Source) -> list[str]:
    """Show as much as can be of a source that does not open; its fault is reported already."""
    try:
        return [*_listed(source), ""]
    except (ValueError, OSError):
        return []


def _variables(data: Data) -> list[xr.DataArray]:
    return [data] if isinstance(data, xr.DataArray) else list(data.data_vars.values())


def _by(shape: Any) -> str:
    return " × ".join(f"{size:,}" for size in shape)


def describe(data: Data) -> list[str]:
    """Return lines on the shape, rate, chunks, and the facts about trials and sites."""
    from dask.utils import format_bytes

    lines = [_line("shape", ", ".join(f"{dim}: {size:,}" for dim, size in data.sizes.items()))]
    if "time" in data.indexes:
        lines.append(_line("rate", _rate(data)))
    for key, unit in (("stated_sampling_rate", "Hz"), ("pixel_size", "mm")):
        if key in data.attrs:
            lines.append(_line("attribute", f"{key}: {listing(np.ravel(data.attrs[key]))} {unit}"))
    for array in _variables(data):
        units = f", in {array.attrs['units']}" if "units" in array.attrs else ""
        head = f"{array.name}({', '.join(map(str, array.dims))})"
        lines.append(
            _line("variable", f"{head}, {array.dtype}, {format_bytes(array.nbytes)}{units}")
        )
        if array.chunks and (found := shown(array.data)):
            spikes = found[0].pages.places
            lines.append(_line("events", f"{spikes.size:,} spikes, {format_bytes(spikes.nbytes)}"))
        if array.chunks:
            size = format_bytes(math.prod(array.data.chunksize) * array.dtype.itemsize)
            count = f"{array.data.npartitions:,} of {_by(array.data.chunksize)} ({size})"
            lines.append(_line("chunks", count))
    for name, coordinate in data.coords.items():
        if (
            coordinate.ndim == 1
            and coordinate.dims[0] not in ("time", "y", "x")
            and name != "trial"
        ):
            title = "conditions" if coordinate.dims == ("trial",) else "labels"
            lines.append(_line(title, f"{name}: {_values(coordinate.values)}"))
    return lines


def _rate(data: Data) -> str:
    try:
        time = time_axis(data)
    except ValueError:
        return "none: the times are not on an even grid"
    return f"{time.rate:.10g} Hz, from {time.start:g} s for {time.duration:g} s"


def _values(values: Any) -> str:
    counts = pd.Series(values).value_counts(dropna=False, sort=False)
    if values.dtype.kind in "iuf":
        counts = counts.sort_index()
    if len(counts) == len(values) or len(counts) > 20:
        return listing(counts.index, 5)
    return ", ".join(f"{listing([value])} ({count})" for value, count in counts.items())


def _layout_problems(array: xr.DataArray) -> list[str]:
    try:
        recording = as_recording(array, sites=False)
    except ValueError as error:
        return [str(error)]
    found = []
    if recording.n_trials == 1:
        found.append("There is one trial only. Cut it into trials for measures across trials.")
    for dim in recording.site_dims:
        if not (index := array.get_index(dim)).is_unique:
            found.append(f"The {dim} labels {listing(index[index.duplicated()])} are repeated.")
    return found


def _of_samples(array: xr.DataArray, sites: list[Any]) -> xr.Dataset:
    ends = (np.inf, -np.inf) if array.dtype.kind == "f" else (0, 0)
    low = array.fillna(ends[0]).variable.min(("trial", "time"), skipna=False)
    high = array.fillna(ends[1]).variable.max(("trial", "time"), skipna=False)
    return xr.Dataset(
        {
            "missing": array.variable.isnull().sum(["time", *sites]),
            "infinite": np.isinf(array.variable).sum(),
            "active": (array.fillna(0).variable != 0).any(["time", *sites]),
            "flat": low >= high,
        }
    ).compute()


def _of_events(events: Events, sites: list[Any]) -> xr.Dataset:
    n_trials, n_bins, _ = events.shape
    counts = run_sums(events, n_bins, as_recorded).compute()[:, 0]
    missing = events.gaps.missing(n_trials, n_bins, np.array([0, n_bins]))
    silent = ~counts.any(axis=0)
    return xr.Dataset(
        {
            "missing": ("trial", missing.sum(axis=(1, 2))),
            "infinite": 0,
            "active": ("trial", counts.any(axis=1)),
            "flat": (sites, silent if sites else silent[0]),
        }
    )


def _value_problems(array: xr.DataArray) -> Iterator[str]:
    if array.dtype.kind not in "biuf" or not array.size:
        return
    sites = [dim for dim in array.dims if dim not in ("trial", "time")]
    array = array if "trial" in array.dims else array.expand_dims("trial")
    events = events_of(array.transpose("trial", "time", ...).data)
    found = _of_events(events, sites) if events else _of_samples(array, sites)
    trials = array["trial"].values
    if missing := int(found["missing"].sum()):
        where = listing(trials[found["missing"].values > 0], 6)
        yield f"{missing:,} of {array.size:,} values are NaN (not recorded), in trials {where}."
    if infinite := int(found["infinite"]):
        yield f"{infinite:,} values are infinite."
    if not found["active"].all():
        yield f"Trials {listing(trials[~found['active'].values], 6)} hold only zeros or NaN."
    if flat := int(found["flat"].sum()):
        names = (
            f": {listing(array[sites[0]].values[found['flat'].values], 6)}"
            if len(sites) == 1
            else ""
        )
        yield f"{flat:,} site(s) are silent or constant, so their measures will be NaN{names}."
