"""Spike times in MATLAB's cells and matrices, and in FieldTrip's spike structure."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import with_facts
from xsync.io.cuts import Cuts
from xsync.io.matlab.workspace import Node
from xsync.io.spikes.binning import Bins, filled
from xsync.io.spikes.gaps import blanked, missed, outside
from xsync.io.spikes.padding import unpadded
from xsync.io.spikes.silence import without_false_silence
from xsync.io.spikes.spike_times import counted
from xsync.io.spikes.trains import Trains, bin_trains, whole_epoch, with_trial_facts
from xsync.io.tables.trial_table import Clock, TrialTable
from xsync.model.errors import listing, positive, refusal

_ORDER = "Name in dims= the axes of the cells, then those inside, as in dims=('trial', 'unit')."


def read_spike_cells(
    node: Node,
    dims: Sequence[str],
    clock: Clock,
    table: TrialTable | None,
    epoch: Any,
    bin_size: float,
) -> xr.Dataset:
    """Count lists of spike times, which are cut into trials or lie on the clock of ``table``."""
    if len(set(dims)) < len(dims) or not set(dims) <= {"trial", "unit", "time"}:
        raise refusal("dims among 'trial', 'unit' and 'time'", listing(dims), _ORDER)
    if clock.unit is None:
        fix = "Give time_unit='s', 'ms', 'us' or 'samples'."
        raise refusal(f"the unit of the spike times in {node}", "none", fix)
    found = list(_lists(node, list(dims), {}))
    places = np.array([(at.get("trial", 0), at.get("unit", 0)) for at, _ in found]).reshape(-1, 2)
    if not found or len(found) != math.prod(sizes := (places.max(axis=0) + 1).tolist()):
        fix = "Give an empty cell for a trial without spikes."
        raise refusal("a list of times for each unit in each trial", str(node), fix)
    lists = unpadded([times for _, times in found])
    trial, unit = np.repeat(places, list(map(len, lists)), axis=0).T
    times = np.concatenate(lists).astype(float) / clock.per_second(clock.unit)
    trains = Trains(
        times, unit, range(sizes[1]), lambda at: f"{times[at]:g} s of unit {unit[at]} in {node}"
    )
    trains = replace(trains, time_unit=clock.unit)
    if "trial" not in dims:
        cuts: Cuts | None = None if table is None else table.cuts(None, None, clock)
        return bin_trains(trains, cuts, epoch, bin_size, lazy=False)
    bins = Bins.of(whole_epoch(trains, bin_size) if epoch is None else epoch, bin_size)
    data = without_false_silence(_counted(trains, trial, sizes[0], bins))
    return with_trial_facts(filled(data, False), {} if table is None else table.by_position())


def _counted(trains: Trains, trial: Array, n_trials: int, bins: Bins) -> Any:
    return counted(
        [trains.times],
        trains.units,
        bins,
        trial_ids=trial,
        trials={"trial": np.arange(n_trials)},
        unit_labels=trains.labels,
        given_unit=trains.time_unit,
    )


def _lists(
    node: Node, dims: list[str], at: dict[str, int]
) -> Iterator[tuple[dict[str, int], Array]]:
    """Yield each list of times with its trial and unit, going down through cells of cells."""
    outer = [dim for dim in dims if dim != "time"]
    long = [size for size in node.shape if size != 1]
    if node.kind == "cell":
        cells = node.cells()
        # A row of cells has a second axis only if nothing inside could be one.
        flat = all(c.kind != "cell" and sum(n > 1 for n in c.shape) < 2 for c in cells)
        shape = node.shape if flat and len(outer) == len(node.shape) else long or [1]
        if len(shape) > len(outer) and len(cells) > 1:
            raise refusal(f"cells over {listing(outer)}", str(node), _ORDER)
        names = outer[: len(shape)]
        for i, cell in enumerate(cells):
            index = dict(zip(names, map(int, np.unravel_index(i, shape, order="F")), strict=False))
            yield from _lists(cell, [dim for dim in dims if dim not in names], at | index)
    elif not outer and (len(long) < 2 or 0 in long):
        yield at, node.numbers().ravel()
    elif "time" in dims and len(dims) == len(node.shape):
        values = np.moveaxis(node.numbers(), dims.index("time"), -1)
        for place in np.ndindex(values.shape[:-1]):
            yield at | dict(zip(outer, place, strict=True)), values[place]
    else:
        fix = f"{_ORDER} In a padded matrix, 'time' is the axis along which the spikes are listed."
        raise refusal(f"spike times over {listing(dims)}", str(node), fix)


def read_spike_structure(
    node: Node, epoch: Any, bin_size: float | None, facts: Mapping[str, Array]
) -> xr.Dataset:
    """Count FieldTrip's spikes, with NaN outside each trial's ``trialtime``."""
    if bin_size is None:
        fix = "Give bin_size= in seconds."
        raise refusal(f"the width of the bins for the spike structure {node}", "none", fix)
    labels, limits = node.at("label").labels(), node.at("trialtime").numbers().reshape(-1, 2)
    times, trials = ([c.numbers().ravel() for c in node.at(k).cells()] for k in ("time", "trial"))
    sizes = list(map(len, times))
    if len(times) != len(labels) or sizes != list(map(len, trials)):
        expected = f"a time and a trial for each spike of {len(labels)} units"
        raise refusal(expected, f"others in {node}", "Check the structure with ft_checkdata.")
    if epoch is None:
        size = positive("bin_size", bin_size, "seconds")
        epoch = (math.ceil(np.nanmin(limits) / size - 1e-4) * size, np.nanmax(limits))
    trial = np.concatenate(trials) - 1
    if not np.isin(trial, np.arange(len(limits))).all():
        received = f"{listing(np.unique(trial) + 1)} in {node.at('trial')}"
        raise refusal(f"trials 1 to {len(limits)}", received, "Run ft_spike_maketrials again.")
    trains = Trains(np.concatenate(times), np.repeat(labels, sizes), labels.tolist(), str)
    bins = Bins.of(epoch, bin_size)
    data = _counted(trains, trial.astype(np.int64), len(limits), bins).data
    rows = [missed(bins, i, 0.0, outside(own)) for i, own in enumerate(limits)]
    data = blanked(data, [(np.arange(len(labels)), np.concatenate(rows))])
    return with_facts(filled(data, False), "trial", facts)
