"""From SpikeInterface's recordings and sortings."""

import uuid
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.continuous.stream import Run, Segment, Stream, as_dataset, with_positions
from xsync.io.cuts import Cuts
from xsync.io.signals import Sampling
from xsync.io.spikes.trains import Trains, bin_trains
from xsync.model.errors import listing, optional, refusal
from xsync.model.tables import Table
from xsync.model.time import per_second
from xsync.progress import with_progress

_SCALING = ("gain_to_uV", "offset_to_uV", "gain_to_physical_unit", "offset_to_physical_unit")


@with_progress
def from_spikeinterface(
    source: Any,
    *,
    segment: int | None = None,
    bin_size: float | None = None,
    epoch: tuple[float, float] | None = None,
    onsets: Any = None,
    trials: Table = None,
    unit_labels: Any = None,
    time_unit: str = "s",
    lazy: bool = False,
) -> xr.Dataset:
    """Turn a SpikeInterface recording into lazy signals, or a sorting into spike counts.

    Times are SpikeInterface's own, in seconds. A sorting has its recording's clock if that is
    registered with it, and time outside that recording is then NaN.

    Parameters
    ----------
    source
        A recording, with any preprocessing; a sorting; or a ``SortingAnalyzer``, for its sorting.
    segment
        The position of a segment. Several segments of a recording are joined if their times follow
        each other.
    bin_size, epoch, onsets, trials, unit_labels, lazy
        For a sorting, as in ``from_spike_times``. Without ``epoch`` it is one trial.
    time_unit
        Of ``onsets``.

    Returns
    -------
    A Dataset with ``signal(time, channel)``, in µV if the recording has gains, or with
    ``spikes(trial, time, unit)``. Properties become coordinates, and locations ``x``, ``y``, ``z``.

    Examples
    --------
    >>> from spikeinterface.core import NumpySorting
    >>> sorting = NumpySorting.from_unit_dict({7: np.array([5, 12, 18])}, 1000.0)
    >>> xsync.from_spikeinterface(sorting, bin_size=0.01).spikes.sel(unit=7).values.tolist()
    [[1, 2]]
    """
    core = optional("spikeinterface.core", "spikeinterface", "Converting from SpikeInterface")
    source = source.sorting if isinstance(source, core.SortingAnalyzer) else source
    if isinstance(source, core.BaseRecording):
        spiking = {"bin_size": bin_size, "epoch": epoch, "onsets": onsets, "trials": trials}
        if given := [
            k for k, v in (spiking | {"unit_labels": unit_labels}).items() if v is not None
        ]:
            fix = "Cut the result with .sync.cut_trials."
            raise refusal("a sorting for " + listing(given), "a recording", fix)
        return as_dataset(_stream(source, segment), segment)
    if not isinstance(source, core.BaseSorting):
        fix = "Open it with one of SpikeInterface's read functions."
        raise refusal("a SpikeInterface recording or sorting", type(source).__name__, fix)
    if bin_size is None:
        raise refusal("bin_size= for a sorting", "none", "Give it in seconds.")
    if onsets is None and trials is not None:
        raise refusal("onsets for the table of trials", "none", "Give onsets= too.")
    if onsets is not None and time_unit != "s":
        onsets = np.asarray(onsets) / per_second(time_unit)
    source = source if unit_labels is None else _selected(source, unit_labels)
    cuts = None if onsets is None else Cuts.of(onsets, trials)
    data = bin_trains(_trains(source, segment), cuts, epoch, bin_size, lazy)
    places = source.get_property("location")
    return data if places is None else with_positions(data, "unit", places, "µm")


def _selected(sorting: Any, labels: Any) -> Any:
    if absent := [label for label in labels if label not in sorting.unit_ids.tolist()]:
        fix = "Pick among the sorting's unit_ids."
        raise refusal(f"units among {listing(sorting.unit_ids)}", listing(absent), fix)
    return sorting.select_units(list(labels))


def _properties(source: Any) -> dict[str, Array]:
    found = {key: source.get_property(key) for key in source.get_property_keys()}
    plain = {k: v for k, v in found.items() if v.ndim == 1 and v.dtype.kind in "biufUO"}
    return {key: values for key, values in plain.items() if key not in _SCALING}


def _trains(sorting: Any, segment: int | None) -> Trains:
    count = sorting.get_num_segments()
    at = 0 if segment is None and count == 1 else segment
    if at is None or at not in range(count):
        fix = "Each has its own clock. Pick one, as in segment=0."
        raise refusal(f"one of the sorting's {count} segments", repr(segment), fix)
    labels = sorting.unit_ids.tolist()
    if not labels:
        raise refusal("a sorting with units", "none", "Check its curation.")
    trains = [sorting.get_unit_spike_train(unit, at, return_times=True) for unit in labels]
    units, observed = np.repeat(sorting.unit_ids, [len(train) for train in trains]), None
    if sorting.has_recording():
        runs, rate = _runs(sorting._recording, at)
        observed = [np.array([[run.start, run.start + run.size / rate] for run in runs])] * len(
            labels
        )
    times = np.concatenate(trains).astype(float)
    return Trains(times, units, labels, "spike {}".format, _properties(sorting), observed)


@dataclass(frozen=True)
class _Traces:
    """Reads from a recording, which pickles as SpikeInterface's description of its files."""

    recording: Any
    segment: int
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, start: int, stop: int) -> Array:
        recording = self.recording
        scaled = recording.has_scaleable_traces()
        return np.asarray(recording.get_traces(self.segment, start, stop, return_in_uV=scaled))


def _runs(recording: Any, segment: int) -> tuple[list[Run], float]:
    """Return a segment's runs and its rate, which time stamps overrule."""
    read, size = _Traces(recording, segment), recording.get_num_samples(segment)
    if not recording.has_time_vector(segment):
        start = float(recording.get_start_time(segment))
        return [Run(read, start, size)], float(recording.sampling_frequency)
    sampling = Sampling.of(recording.get_times(segment), f"the times of segment {segment}")
    grid = sampling.grid
    pieces = sampling.pieces(read, grid.start, 0, grid.size)
    return [Run(read, float(grid.at(p.target)), p.size, p.source) for p in pieces], grid.rate


def _stream(recording: Any, segment: int | None) -> Stream:
    facts = _properties(recording)
    every, rates = zip(
        *(_runs(recording, at) for at in range(recording.get_num_segments())), strict=True
    )
    rate = rates[segment if segment is not None and segment in range(len(rates)) else 0]
    # Segments that would drift apart by a sample have different clocks.
    drifts = (
        round((own / rate - 1) * recording.get_num_samples(at)) for at, own in enumerate(rates)
    )
    segments = [Segment(runs, clock=drift) for runs, drift in zip(every, drifts, strict=True)]
    if "channel_labels" in facts:
        facts["bad"] = np.isin(facts["channel_labels"], ("dead", "noise", "out"))
    located = recording.has_channel_location()
    axes = "xyz" if located and recording.get_probegroup().ndim == 3 else "xy"
    scaled, labels = recording.has_scaleable_traces(), recording.channel_ids.tolist()
    return Stream(
        "recording",
        rate,
        labels,
        ["uV" if scaled else ""] * len(labels),
        segments,
        [],
        np.result_type(recording.get_dtype(), np.float32),
        facts,
        (recording.get_channel_locations(axes=axes), "µm") if located else None,
    )
