"""The search for shifts of single trials that minimise a pair's strength of synchrony.

A trial's window holds the ``length`` bins from its offset on. The strength is built from seven sums
over a window, or over a stratum's windows added up: for a and for b the count, the count weighted
by how many bins lie within ``width`` of each spike, and the autocorrelogram's area; then the
cross-correlogram's area.
"""

from typing import TypeAlias

import numpy as np

from xsync.kernels.compiler import Array, compiled

Events: TypeAlias = tuple[Array, Array, Array]
#: One trial's bins that are not empty, and their values.
Train: TypeAlias = tuple[Array, Array]

_COUNT, _WEIGHTED, _AUTO, _CROSS = 0, 2, 4, 6
# A smaller gain than this is rounding error, on which the search could circle for ever.
_GAIN = 1e-10
_SMALLEST_AREA = 1e-6


def events(signal: Array) -> Events:
    """Return where each trial's events start, and their bins and values, from (trial, time)."""
    trials, times = np.divmod(np.flatnonzero(signal != 0), signal.shape[1])
    starts = np.searchsorted(trials, np.arange(len(signal) + 1))
    return starts, times, signal[trials, times].astype(np.float64)


@compiled
def _trial(side: Events, trial: int) -> Train:
    starts, times, values = side
    return times[starts[trial] : starts[trial + 1]], values[starts[trial] : starts[trial + 1]]


@compiled
def _add(target: Array, values: Array | tuple[float, float, float], factor: float) -> None:
    """Add in a loop, which compiles far sooner than array arithmetic."""
    for k in range(len(target)):
        target[k] += factor * values[k]


@compiled
def _add_areas(a: Train, b: Train, length: int, width: int, areas: Array) -> None:
    """Add, for each offset, the pairs of events within ``width`` that its window holds."""
    first = 0
    for i, time in enumerate(a[0]):
        while first < len(b[0]) and b[0][first] < time - width:
            first += 1
        for j in range(first, len(b[0])):
            other = b[0][j]
            if other > time + width:
                break
            start, stop = max(time, other) - length + 1, min(time, other) + 1
            for offset in range(max(start, 0), min(stop, len(areas))):
                areas[offset] += a[1][i] * b[1][j]


@compiled
def _add_lookups(train: Train, table: Array, factor: float, sums: Array) -> None:
    """Add, for each offset, a table's value at each event in the window."""
    for i, time in enumerate(train[0]):
        for offset in range(max(time - len(table) + 1, 0), min(time + 1, len(sums))):
            sums[offset] += factor * train[1][i] * table[time - offset]


@compiled
def _spread(
    a: Train,
    b: Train,
    offset: int,
    sign: float,
    width: int,
    nearby: Array,
) -> None:
    """Add a window's events to every bin within ``width`` of them, or take them away."""
    for side, (times, values) in enumerate((a, b)):
        for i, time in enumerate(times):
            if 0 <= time - offset < nearby.shape[1]:
                stretch = nearby[side, max(time - offset - width, 0) : time - offset + width + 1]
                value = sign * values[i]
                for k in range(len(stretch)):
                    stretch[k] += value


@compiled
def _shares(sums: Array, length: int, band: float) -> tuple[float, float, float]:
    """Return the cross area once each side has lost its mean over time, and the two auto areas."""
    mean_a, mean_b = sums[_COUNT] / length, sums[_COUNT + 1] / length
    cross = sums[_CROSS] - mean_b * sums[_WEIGHTED] - mean_a * sums[_WEIGHTED + 1]
    return cross + mean_a * mean_b * band, sums[_AUTO], sums[_AUTO + 1]


@compiled
def _own_sums(a: Train, b: Train, neighbours: Array, width: int, sums: Array) -> None:
    """Fill one trial's (sum, offset)."""
    length, ones = len(neighbours), np.ones(len(neighbours))
    for side, train in enumerate((a, b)):
        _add_lookups(train, ones, 1.0, sums[_COUNT + side])
        _add_lookups(train, neighbours, 1.0, sums[_WEIGHTED + side])
        _add_areas(train, train, length, width, sums[_AUTO + side])
    _add_areas(a, b, length, width, sums[_CROSS])


@compiled
def _joining(a: Train, b: Train, own: Array, nearby: Array) -> Array:
    """Return what a trial adds to the sums of the rest of its stratum, (sum, offset)."""
    met = own.copy()
    for side, train in enumerate((a, b)):
        _add_lookups(train, nearby[side], 2.0, met[_AUTO + side])
        _add_lookups(train, nearby[1 - side], 1.0, met[_CROSS])
    return met


@compiled
def _areas(
    own: Array, total: Array, size: int, length: int, band: float
) -> tuple[float, float, float]:
    """Return what a trial, and the predictor of its stratum, add to the three corrected areas."""
    mine, pooled = _shares(own, length, band), _shares(total, length, band)
    return mine[0] - pooled[0] / size, mine[1] - pooled[1] / size, mine[2] - pooled[2] / size


@compiled
def _strength(rest: Array, part: tuple[float, float, float]) -> float:
    auto_a, auto_b = rest[1] + part[1], rest[2] + part[2]
    if auto_a <= _SMALLEST_AREA or auto_b <= _SMALLEST_AREA:
        return np.inf
    return float((rest[0] + part[0]) / np.sqrt(auto_a * auto_b))


@compiled
def _best(
    rest: Array, own: Array, totals: Array, offset: int, size: int, length: int, band: float
) -> int:
    """Return the offset with the lowest strength: the present one, or else the least shifted."""
    reach = own.shape[1] // 2
    lowest = _strength(rest, _areas(own[:, offset], totals[:, offset], size, length, band))
    for step in range(2 * reach + 1):
        other = reach + (step + 1) // 2 * (1 - 2 * (step % 2))
        strength = _strength(rest, _areas(own[:, other], totals[:, other], size, length, band))
        if strength < lowest - _GAIN:
            offset, lowest = other, strength
    return offset


@compiled
def _add_up(
    a: Events, b: Events, strata: Array, offsets: Array, length: int, reach: int, width: int
) -> tuple[Array, Array, Array, Array, float]:
    """Return the sums of trials and of strata, the strata's spread events, and the three areas.

    Last comes the number of pairs of bins that lie within ``width``.
    """
    sizes, neighbours = np.bincount(strata), np.empty(length)
    for time in range(length):
        neighbours[time] = min(time, width) + min(length - 1 - time, width) + 1
    own, band = np.zeros((len(strata), 7, 2 * reach + 1)), neighbours.sum()
    totals, nearby = np.zeros((len(sizes), 7)), np.zeros((len(sizes), 2, length))
    areas = np.zeros(3)
    for trial, stratum in enumerate(strata):
        x, y, offset = _trial(a, trial), _trial(b, trial), offsets[trial]
        _own_sums(x, y, neighbours, width, own[trial])
        _add(totals[stratum], _joining(x, y, own[trial], nearby[stratum])[:, offset], 1.0)
        _spread(x, y, offset, 1.0, width, nearby[stratum])
        _add(areas, _shares(own[trial, :, offset], length, band), 1.0)
    for stratum, size in enumerate(sizes):
        _add(areas, _shares(totals[stratum], length, band), -1 / size)
    return own, totals, nearby, areas, band


def shifted_strength(
    a: Events, b: Events, strata: Array, shifts: Array, length: int, reach: int, width: int
) -> float:
    """Return the strength of synchrony of shifted trials."""
    areas = _add_up(a, b, strata, shifts.astype(np.intp) + reach, length, reach, width)[3]
    strength = _strength(areas, (0.0, 0.0, 0.0))
    return strength if strength < np.inf else np.nan


@compiled
def best_shifts(a: Events, b: Events, strata: Array, length: int, reach: int, width: int) -> Array:
    """Return each trial's shift in bins, or NaN if the unshifted trials have no strength.

    Trials take their best shift in turn, the others held still, until none moves.
    """
    sizes, offsets = np.bincount(strata), np.full(len(strata), reach)
    own, totals, nearby, areas, band = _add_up(a, b, strata, offsets, length, reach, width)
    if _strength(areas, (0.0, 0.0, 0.0)) == np.inf:
        return np.full(len(strata), np.nan)
    moved = True
    while moved:
        moved = False
        for trial, stratum in enumerate(strata):
            x, y, old, size = _trial(a, trial), _trial(b, trial), offsets[trial], sizes[stratum]
            _spread(x, y, old, -1.0, width, nearby[stratum])
            _add(areas, _areas(own[trial, :, old], totals[stratum], size, length, band), -1.0)
            options = _joining(x, y, own[trial], nearby[stratum])
            _add(totals[stratum], options[:, old], -1.0)
            for offset in range(2 * reach + 1):
                _add(options[:, offset], totals[stratum], 1.0)
            new = _best(areas, own[trial], options, old, size, length, band)
            for k in range(7):
                totals[stratum, k] = options[k, new]
            _add(areas, _areas(own[trial, :, new], totals[stratum], size, length, band), 1.0)
            _spread(x, y, new, 1.0, width, nearby[stratum])
            offsets[trial], moved = new, moved or new != old
    shifts: Array = offsets - float(reach)
    return shifts
