"""Spikes sorted by Kilosort and curated in Phy."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.cuts import Cuts
from xsync.io.files import File, beside, reading
from xsync.io.spikes.phy_clusters import Sorting, cluster_facts, in_groups, positions
from xsync.io.spikes.trains import Trains, bin_trains
from xsync.io.tables.decoding import read_instrument_text
from xsync.io.tables.sheet import Column, TableFile, is_table_file
from xsync.io.tables.trial_table import Clock, TrialTable, several
from xsync.model.errors import positive, refusal, warn
from xsync.model.tables import Table
from xsync.progress import with_progress

_RATE = re.compile(r"""^[ \t]*sample_rate[ \t]*=[ \t]*['"]?(.*?)['"]?[ \t;]*(?:#.*)?$""", re.M)


@with_progress
def read_phy(
    folder: File,
    trials: TableFile | Table = None,
    *,
    epoch: tuple[float, float] | None = None,
    bin_size: float = 0.001,
    onsets: Any = None,
    sampling_rate: float | None = None,
    groups: str | Sequence[str] | None = None,
    time_unit: str | None = None,
    onset_column: Column | None = None,
    lazy: bool = False,
) -> xr.Dataset:
    """Read the sorted spikes of a Kilosort or Phy folder, as counts in bins.

    ``params.py`` is read as text, never run.

    Parameters
    ----------
    folder
        Holds ``spike_times.npy`` and ``spike_clusters.npy`` (or ``spike_templates.npy``).
    trials
        A table, or its path, with a row for each trial and a column of onsets.
    epoch
        (start, stop) of a trial in seconds from its onset. Without trials the recording is one
        trial, by default from zero to the last spike.
    bin_size
        Seconds.
    onsets
        Each trial's onset, where ``trials`` does not hold them.
    sampling_rate
        Hertz, where ``params.py`` is missing or the clock was calibrated.
    groups
        Keep only clusters with these labels, such as ``"good"``. By default all, noise included.
    time_unit
        Of the onsets: ``"s"``, ``"ms"``, ``"us"`` or ``"samples"``. A file must state it, here or
        in its header; onsets in memory are by default seconds.
    onset_column
        The header of the onsets, where it is not a usual one.
    lazy
        Fill the bins chunk by chunk when they are needed.

    Returns
    -------
    A Dataset with ``spikes(trial, time, unit)``. The columns of the ``cluster_*.tsv`` tables are
    coordinates of the units: ``group`` is Phy's label and ``kslabel`` is Kilosort's. Where
    the folder has the templates, ``x`` and ``y`` are the place of each unit's strongest channel.

    Notes
    -----
    Positions need ``templates.npy`` and ``channel_positions.npy``. A unit's strongest channel is
    that on which its commonest template is largest, after undoing the whitening.

    Where a folder's files do not belong together:

    - A ``cluster_info.tsv`` with other clusters or other numbers of spikes than the sorting is
      ignored, with a warning. A row without an id is skipped. Where its labels differ from those of
      ``cluster_group.tsv``, the latter decides.
    - The call warns if the labels name several clusters beyond the highest id, or if Kilosort's
      labels lack several templates.
    - Without ``spike_clusters.npy`` the templates are the units, with a warning if the labels show
      merges or splits.
    - The call warns if ``groups`` falls back on Kilosort's labels and some clusters have none,
      since the curation is then lost.

    Examples
    --------
    >>> np.save(folder / "spike_times.npy", np.array([30, 45, 90], "uint64"))
    >>> np.save(folder / "spike_clusters.npy", np.array([4, 4, 9]))
    >>> xsync.read_phy(folder, sampling_rate=30_000).spikes.sel(unit=4).values.tolist()
    [[0, 2, 0, 0]]
    """
    path = _folder(folder)
    file = _part(path, "spike_times.npy")
    source = _part(path, "spike_clusters.npy", "spike_templates.npy")
    samples, clusters = _column(file), _column(source)
    if len(samples) != len(clusters):
        received = f"{len(clusters):,} clusters for {len(samples):,} times in {path}"
        raise refusal("a cluster for each spike", received, "Use the files of one sorting.")
    rate = _sampling_rate(file, sampling_rate)
    sorting = Sorting.of(source, clusters, _templates(source, clusters))
    facts = cluster_facts(sorting)
    places = {k: v for k, v in positions(sorting).items() if k not in facts}
    facts = facts.assign(**places)
    facts = facts if groups is None else in_groups(facts, several(groups), sorting)
    kept = np.isin(clusters, facts.index)
    every = None
    if not kept.all():
        every, samples, clusters = samples / rate, samples[kept], clusters[kept]
    trains = Trains(
        samples / rate,
        clusters.astype(np.int64, copy=False),
        facts.index.tolist(),
        lambda at: f"sample {samples[at]} at position {np.flatnonzero(kept)[at]} of {file}",
        dict(facts.items()),  # type: ignore[arg-type]
        every=every,
        time_unit=time_unit,
    )
    clock = Clock(time_unit or (None if onsets is None and is_table_file(trials) else "s"), rate)
    data = bin_trains(trains, _cuts(trials, onsets, onset_column, clock), epoch, bin_size, lazy)
    own = [name for name in places if data[name].dims == ("unit",)]
    return data.assign_coords({name: data[name].assign_attrs(units="um") for name in own})


def _part(folder: Path, *names: str) -> Path:
    for name in names:
        if (folder / name).is_file():
            return folder / name
    raise FileNotFoundError(
        f"Expected {' or '.join(names)} in {folder}, but found none. Give the sorter's folder."
    )


def _column(file: Path) -> Array:
    # Mapping checks the header against the size of the file, and refuses pickled objects.
    with reading(file, "a NumPy array of numbers"):
        values = np.array(np.lib.format.open_memmap(file, mode="r"))
    if values.dtype.kind not in "iuf" or values.size != max(values.shape, default=0):
        received = f"dtype {values.dtype} and shape {values.shape} in {file}"
        raise refusal("one number for each spike", received, "Use the file that the sorter wrote.")
    values = values.ravel()
    if values.dtype.kind == "f" and (odd := np.flatnonzero(values != np.round(values))).size:
        received = f"{values[odd[0]]:g} at position {odd[0]} of {file}"
        raise refusal("whole numbers", received, "For times in seconds, call from_spike_times.")
    return values.astype(float) if values.dtype.kind == "f" else values


def _templates(source: Path, clusters: Array) -> Array | None:
    """Return the template that found each spike, which curation leaves unchanged."""
    file = source.with_name("spike_templates.npy")
    if file == source:
        return clusters
    try:
        templates = _column(file)
    except (FileNotFoundError, ValueError):
        return None
    if len(templates) != len(clusters):
        warn(f"{file} is ignored: it has {len(templates):,} spikes, so it is of another sorting.")
        return None
    return templates


def lacks_rate(folder: File) -> bool:
    """Whether a folder's ``params.py`` is missing, or does not give the sampling rate."""
    file = _part(_folder(folder), "spike_times.npy")
    try:
        _sampling_rate(file, None)
    except ValueError:
        return True
    return False


def _folder(folder: File) -> Path:
    path = Path(folder).expanduser().absolute()
    return path.parent if path.is_file() else path


def _sampling_rate(file: Path, given: float | None) -> float:
    params = beside(file, "params.py")
    written = _RATE.findall(read_instrument_text(params))[-1:] if params else []
    try:
        stated = positive("sample_rate", float(written[0]))
    except (IndexError, ValueError):
        stated = None
    if given is None and stated is None:
        received = f"sample_rate = {written[0]}" if written else "no sample_rate"
        received = f"{received} in {params}" if params else f"no params.py in {file.parent}"
        raise refusal("the sampling rate as a number", received, "Give sampling_rate= in hertz.")
    rate = positive("sampling_rate", stated if given is None else given, "hertz")
    if stated is not None and abs(rate / stated - 1) > 0.01:
        expected = f"sampling_rate within 1% of the {stated:g} Hz in {params}"
        raise refusal(expected, f"{rate:g}", "Leave it out, or mend the file.")
    return rate


def _cuts(trials: Any, onsets: Any, column: Column | None, clock: Clock) -> Cuts | None:
    table = None if trials is None else TrialTable.of(trials)
    if onsets is None:
        return None if table is None else table.cuts(column, None, clock)
    seconds = Cuts.of(onsets).onsets
    if not hasattr(onsets, "rescale") and np.asarray(onsets).dtype.kind != "m":
        seconds = seconds / clock.of_header("onsets", "onsets=")
    return Cuts.of(seconds, None if table is None else table.by_position())
