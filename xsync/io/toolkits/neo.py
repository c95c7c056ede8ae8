"""From Neo's spike trains and analog signals."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import from_array, with_facts
from xsync.io.continuous.neo_reader import proxy_samples
from xsync.io.continuous.stream import Scaled
from xsync.io.cuts import Cuts
from xsync.io.pieces import Piece, Read, assemble
from xsync.io.signals import Sampling, Signal, cut_signal, rows_of
from xsync.io.spikes.binning import Bins, filled
from xsync.io.spikes.gaps import blanked, missed, outside
from xsync.io.spikes.silence import without_false_silence
from xsync.io.spikes.spike_times import counted
from xsync.io.spikes.trains import Trains, bin_trains, with_trial_facts
from xsync.io.toolkits.neo_units import in_one_order
from xsync.model.errors import listing, positive, refusal
from xsync.model.tables import Table, table_coordinates
from xsync.model.time import TimeAxis
from xsync.progress import with_progress


@with_progress
def from_neo(
    source: Any,
    *,
    bin_size: float | None = None,
    signal: str | int | None = None,
    epoch: tuple[float, float] | None = None,
    onsets: Any = None,
    trials: Table = None,
    lazy: bool = False,
) -> xr.Dataset:
    """Turn Neo's spike trains or analog signals into a recording.

    Segments are trials. If they all share a moment their times are kept, and else each is measured
    from its own start. What lies outside an object's ``t_start`` and ``t_stop`` is NaN. Trains are
    matched across trials by name, else by Group, else by annotations such as ``cluster_id``, and
    only without these by position.

    Parameters
    ----------
    source
        A Block, a Segment or a list of Segments; an AnalogSignal or a list of them, one for each
        trial; a list of SpikeTrains, one for each unit, or a list of such lists for each trial.
        Signals that were read with ``lazy=True`` stay lazy.
    bin_size
        Seconds. Give it to take the spike trains.
    signal
        The name or position of a segment's analog signal, where it has several.
    epoch
        (start, stop) in seconds or as quantities; by default all that was recorded.
    onsets
        To cut a single segment into trials: seconds, or a Neo Event or Epoch, whose labels become
        ``condition``.
    trials
        A table with a row for each trial, whose columns become coordinates.
    lazy
        Keep spikes as events, as in ``from_spike_times``.

    Returns
    -------
    A Dataset with ``spikes(trial, time, unit)`` or ``signal(trial, time, channel)``. Names and
    plain annotations become coordinates.

    Examples
    --------
    >>> import neo
    >>> train = neo.SpikeTrain([5, 12, 18], units="ms", t_stop=30, name="a")
    >>> xsync.from_neo([train], bin_size=0.01).spikes.sel(unit="a").values.tolist()
    [[1, 2, 0]]
    """
    rows, facts = _by_trial(source, bin_size is not None, signal)
    spiking = _is(rows[0][0], "SpikeTrain")
    if spiking != (bin_size is not None):
        expected = "bin_size= for spike trains" if spiking else "no bin_size= for analog signals"
        raise refusal(expected, repr(bin_size), "Give it in seconds, for spikes only.")
    if onsets is not None and len(rows) > 1:
        raise refusal("one segment to cut by onsets", str(len(rows)), "Pick one.")
    cuts, epoch = None if onsets is None else _cuts(onsets, trials), _seconds(epoch)
    if bin_size is not None:
        size = positive("bin_size", _seconds(bin_size), "seconds")
        data = _spikes(rows, cuts, epoch, size, lazy)
    else:
        data = _analog([row[0] for row in rows], cuts, epoch)
    if cuts is not None:
        return data
    given = table_coordinates(trials, "trial", len(rows), ())
    return with_trial_facts(data, facts | {name: v.values for name, v in given.items()})


def _is(value: Any, kind: str) -> bool:
    return any(cls.__name__.removesuffix("Proxy") == kind for cls in type(value).__mro__)


def _loaded(item: Any) -> Any:
    return item.load() if hasattr(item, "proxy_for") else item


def _seconds(value: Any) -> Any:
    """Return a time in float64 seconds; a float32 counts as the decimal that it prints as."""
    if isinstance(value, list | tuple):
        return [_seconds(item) for item in value]
    if not hasattr(value, "rescale"):
        return value
    numbers, scale = np.asarray(value.magnitude), float(value.units.rescale("s").magnitude)
    numbers = numbers.astype(str) if numbers.dtype == np.float32 else numbers
    return numbers.astype(float) * scale


def _by_trial(source: Any, spikes: bool, signal: Any) -> tuple[list[list[Any]], dict[str, Any]]:
    """Return each trial's spike trains or its one signal, and what its segment says of it."""
    items = source.segments if _is(source, "Block") else source
    single = any(_is(items, kind) for kind in ("Segment", "SpikeTrain", "AnalogSignal"))
    items = [items] if single or not hasattr(items, "__iter__") else list(items)
    facts = {}
    if items and all(_is(item, "Segment") for item in items):
        facts = _annotations(items, "segment")
        rows = [
            list(s.spiketrains) if spikes or not s.analogsignals else [_pick(s, signal)]
            for s in items
        ]
    elif items and _is(items[0], "SpikeTrain"):
        rows = [items]
    else:
        rows = [
            list(i) if isinstance(i, list | tuple) or _is(i, "SpikeTrainList") else [i]
            for i in items
        ]
    flat = [item for row in rows for item in row]
    if not flat or not any(
        all(_is(i, kind) for i in flat) for kind in ("SpikeTrain", "AnalogSignal")
    ):
        received = listing(sorted({type(item).__name__ for item in flat}))
        fix = "Give bin_size= only for spike trains."
        raise refusal("Neo spike trains or analog signals", received, fix)
    sizes = [len(row) for row in rows]
    if len(set(sizes)) > 1 or (_is(flat[0], "AnalogSignal") and sizes[0] > 1):
        expected = "the same units, or one signal, in each trial"
        raise refusal(expected, listing(sizes), "Give an empty train for a silent unit.")
    return rows, facts


def _pick(segment: Any, signal: Any) -> Any:
    signals = list(segment.analogsignals)
    found = [s for i, s in enumerate(signals) if signal is None or signal in (i, s.name)]
    if len(found) != 1:
        expected = "one analog signal" + ("" if signal is None else f" named {signal!r}")
        raise refusal(expected, listing(s.name for s in signals), "Pick one with signal=.")
    return found[0]


def _annotations(objects: Sequence[Any], name: str) -> dict[str, Any]:
    """Return the names and the annotations that are single numbers or texts."""
    rows = [{name: item.name} | item.annotations for item in objects]
    plain = [{k: _plain(v) for k, v in row.items() if v is not None and _single(v)} for row in rows]
    return {str(key): column for key, column in pd.DataFrame(plain).items()}


def _single(value: Any) -> bool:
    return np.isscalar(value) or getattr(value, "shape", None) == ()


def _plain(value: Any) -> Any:
    """Return a quantity as a number, a time in seconds."""
    if not hasattr(value, "simplified"):
        return value
    return float(_seconds(value) if str(value.simplified.dimensionality) == "s" else value)


def _cuts(onsets: Any, trials: Table) -> Cuts:
    onsets = _loaded(onsets)
    if not hasattr(onsets, "labels"):
        return Cuts.of(_seconds(onsets), trials)
    cuts = Cuts.of(_seconds(onsets.times), trials)
    facts = dict(onsets.array_annotations)
    facts |= {"condition": onsets.labels.astype(str)} if len(onsets.labels) else {}
    lengths = _seconds(onsets.durations) if _is(onsets, "Epoch") else None
    limits = None if lengths is None else np.column_stack([cuts.onsets, cuts.onsets + lengths])
    return Cuts(cuts.onsets, facts | dict(cuts.facts), limits)


def _spans(rows: Sequence[Sequence[Any]]) -> tuple[Array, Array]:
    """Return each trial's time zero, and each object's (start, stop) measured from it."""
    spans = np.array([[[_seconds(i.t_start), _seconds(i.t_stop)] for i in row] for row in rows])
    starts, stops = spans[..., 0].min(axis=1), spans[..., 1].max(axis=1)
    zeros = np.zeros(len(rows)) if starts.max() < stops.min() - 1e-9 else starts
    return zeros, spans - zeros[:, None, None]


def _spikes(
    rows: list[list[Any]], cuts: Cuts | None, epoch: Any, size: float, lazy: bool
) -> xr.Dataset:
    facts = _annotations(rows[0], "name")
    names = pd.Index(facts.get("name", [np.nan]))
    named = names.is_unique and not names.hasnans
    labels = facts.pop("name").tolist() if named else list(range(len(rows[0])))
    rows = [[_loaded(train) for train in row] for row in in_one_order(rows)]
    zeros, spans = _spans(rows)
    times = [
        [_seconds(train) - zero for train in row] for row, zero in zip(rows, zeros, strict=True)
    ]
    if cuts is not None:
        units = np.repeat(pd.Index(labels).to_numpy(), [len(train) for train in rows[0]])
        trains = Trains(np.concatenate(times[0]), units, labels, "spike {}".format, facts, spans[0])
        return bin_trains(trains, cuts, epoch, size, lazy)
    epoch = (spans.min().round(12), spans.max().round(12)) if epoch is None else epoch
    nested = dict(zip(labels, map(list, zip(*times, strict=True)), strict=True))
    bins = Bins.of(epoch, size)
    counts = counted(nested, None, bins)
    gaps = [
        (
            np.array([unit]),
            np.concatenate([missed(bins, i, 0, outside(s)) for i, s in enumerate(own)]),
        )
        for unit, own in enumerate(np.swapaxes(spans, 0, 1))
    ]
    data = without_false_silence(replace(counts, data=blanked(counts.data, gaps)))
    data = with_facts(filled(data, lazy), "unit", facts)
    return data.assign_coords(onset=("trial", zeros)) if zeros.any() else data


def _samples(signal: Any, units: Any) -> tuple[Read, Any, Sequence[Path]]:
    """Return how to read a signal, its type, and its files if it is not loaded."""
    if not hasattr(signal, "proxy_for"):
        values = signal.rescale(units).magnitude
        return rows_of(values), values.dtype, ()
    read, factor = proxy_samples(signal), float(signal.units.rescale(units).magnitude)
    return read if factor == 1 else Scaled(read, factor, read.dtype), read.dtype, read.reader.files


def _analog(signals: Sequence[Any], cuts: Cuts | None, epoch: Any) -> xr.Dataset:
    first = signals[0]
    rates = [float(signal.sampling_rate.rescale("Hz")) for signal in signals]
    for i, signal in enumerate(signals):
        if signal.shape[1] != first.shape[1] or not np.isclose(rates[i], rates[0], rtol=1e-9):
            expected = f"{first.shape[1]} channels at {rates[0]:g} Hz in each trial"
            received = f"{signal.shape[1]} at {rates[i]:g} Hz in trial {i}"
            raise refusal(expected, received, "Leave that trial out.")
    reads, dtypes, sources = zip(
        *(_samples(signal, first.units) for signal in signals), strict=True
    )
    dtype, files = np.result_type(*set(dtypes)), sorted({file for own in sources for file in own})
    zeros, spans = _spans([[signal] for signal in signals])
    grid = TimeAxis(float(spans.min()), rates[0], first.shape[0])
    units, sites = first.units.dimensionality.string, {"channel": first.shape[1]}
    if len(signals) == 1:
        sampling = Sampling(grid, "the signal")
        data = cut_signal(Signal(reads[0], sampling, sites, dtype, units, files), cuts, epoch)
    else:
        places = np.round((spans[:, 0, 0] - grid.start) * grid.rate).astype(int)
        runs = zip(reads, signals, places.tolist(), strict=True)
        pieces = [[Piece(read, signal.shape[0], 0, at)] for read, signal, at in runs]
        size = max(piece.target + piece.size for (piece,) in pieces)
        values = assemble(pieces, (size, first.shape[1]), dtype, files)
        data = from_array(values, sampling_rate=grid.rate, start=grid.start, units=units)
        if epoch is not None:
            data = data.isel(time=TimeAxis(grid.start, grid.rate, size).span("epoch", epoch))
        data = data.assign_coords(onset=("trial", zeros)) if zeros.any() else data
    facts = dict(first.array_annotations)
    if "channel_names" in facts and pd.Index(facts["channel_names"]).is_unique:
        data = data.assign_coords(channel=facts.pop("channel_names").astype(str).astype(object))
    return with_facts(data, "channel", facts)
