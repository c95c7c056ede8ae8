"""Correlograms of sparse signals, by one sweep over the bins that are not empty."""

import numpy as np

from xsync.kernels.compiler import Array, compiled


def sweep(weights: Array, a: Array, b: Array, first: Array, second: Array, max_lag: int) -> Array:
    """Return the weighted sum over trials of a[first] ⋆ b[second], (pair, lag).

    ``a`` and ``b`` are (trial, time, site). Sums of whole numbers are exact.
    """
    right = _events(b)
    # Between a set of sites and itself, the negative lags of (i, j) are the positive of (j, i).
    positions, values, _ = right if b is a else _events(a)
    back = 0 if b is a else max_lag
    cube = np.zeros((a.shape[2], back + max_lag + 1, b.shape[2]))
    events = _by_site(positions, values, a.shape[1], a.shape[2])
    _sweep(weights, np.arange(len(a)), a.shape[1], *events, *right, back, cube)
    result = np.empty((len(first), 2 * max_lag + 1))
    _pick_lags(cube, first, second, result)
    return result


def shuffled_sweeps(
    weights: Array, a: Array, b: Array, first: Array, second: Array, max_lag: int, orders: Array
) -> Array:
    """Return ``sweep`` (order, pair, lag) with a's trial i against b's ``orders[order, i]``."""
    right = _events(b)
    events = _by_site(*_events(a)[:2], a.shape[1], a.shape[2])
    cube = np.empty((a.shape[2], 2 * max_lag + 1, b.shape[2]))
    result = np.empty((len(orders), len(first), 2 * max_lag + 1))
    for order, target in zip(orders, result, strict=True):
        cube[...] = 0
        _sweep(weights, order, a.shape[1], *events, *right, max_lag, cube)
        _pick_lags(cube, first, second, target)
    return result


def _events(signal: Array) -> tuple[Array, Array, Array]:
    """Return the flat position and value of each event, and where each time bin's events start."""
    rows = np.ascontiguousarray(signal).reshape(-1, signal.shape[2])
    # The spare place takes the write that follows the last event.
    positions = np.empty(np.count_nonzero(rows) + 1, np.intp)
    starts = np.empty(len(rows) + 1, np.intp)
    flat = rows.reshape(-1)
    words = flat[: flat.nbytes // 32 * 32 // flat.itemsize].view(np.uint64)
    _find(flat, words, rows.shape[1], positions, starts)
    return positions[:-1], flat[positions[:-1]].astype(np.float64), starts


@compiled
def _find(flat: Array, words: Array, width: int, positions: Array, starts: Array) -> None:
    """Look at eight bytes at a time, and at single bins only where those are not all zero."""
    per_word, count = 8 // flat.itemsize, 0
    busy = np.empty(1024, np.intp)
    for start in range(0, len(words), len(busy)):
        n_busy = 0
        for word in range(start, min(start + len(busy), len(words))):
            busy[np.uintp(n_busy)] = word
            n_busy += words[np.uintp(word)] != 0
        for word in busy[:n_busy]:
            for position in range(word * per_word, (word + 1) * per_word):
                positions[np.uintp(count)] = position
                count += flat[np.uintp(position)] != 0
    for position in range(len(words) * per_word, len(flat)):
        positions[count] = position
        count += flat[position] != 0
    starts[:] = 0
    for position in positions[:count]:
        starts[position // width + 1] += 1
    for row in range(1, len(starts)):
        starts[row] += starts[row - 1]


@compiled
def _by_site(positions: Array, values: Array, n_bins: int, n_sites: int) -> tuple[Array, Array]:
    """Return each event's (site, trial, time) and value, sorted in that order."""
    places = np.zeros(n_sites + 1, np.intp)
    for position in positions:
        places[position % n_sites + 1] += 1
    for site in range(n_sites):
        places[site + 1] += places[site]
    events, ordered = np.empty((len(positions), 3), np.int32), np.empty(len(positions))
    for event in range(len(positions)):
        row, site = divmod(positions[event], n_sites)
        place = places[site]
        events[place, 0] = site
        events[place, 1], events[place, 2] = divmod(row, n_bins)
        ordered[place] = values[event]
        places[site] += 1
    return events, ordered


@compiled
def _sweep(
    weights: Array,
    partners: Array,
    n_bins: int,
    events_a: Array,
    values_a: Array,
    positions_b: Array,
    values_b: Array,
    starts_b: Array,
    back: int,
    cube: Array,
) -> None:
    n_a, n_lags, n_b = cube.shape
    planes = cube.reshape(n_a, n_lags * n_b)
    # Going site by site keeps the plane being filled in the processor's cache.
    for event in range(len(events_a)):
        site, trial, time = events_a[event, 0], events_a[event, 1], events_a[event, 2]
        row = partners[trial] * n_bins + time
        plane, weight = planes[site], values_a[event] * weights[trial]
        origin = (row - back) * n_b
        start = starts_b[row - min(back, time)]
        stop = starts_b[row + min(n_lags - back, n_bins - time)]
        for other in range(np.uintp(start), np.uintp(stop)):
            plane[np.uintp(positions_b[other] - origin)] += weight * values_b[other]


@compiled
def _pick_lags(cube: Array, first: Array, second: Array, result: Array) -> None:
    n_lags = cube.shape[1]
    missing = result.shape[1] - n_lags
    for n in range(len(first)):
        i, j = first[n], second[n]
        for k in range(missing):
            result[n, k] = cube[j, missing - k, i]
        for k in range(n_lags):
            result[n, missing + k] = cube[i, k, j]
