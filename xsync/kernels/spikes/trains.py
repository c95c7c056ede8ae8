"""Sums over spikes that are listed in order of time, at a cost that ignores the empty bins.

``time`` runs through all trials, with more room between two than any lag. ``value`` is the count
at each entry, or None if each is one spike. Only entries marked ``own`` count as the reference.
"""

import numpy as np

from xsync.kernels.compiler import Array, compiled

_NEVER = -(2**62)


@compiled
def chosen(trial: Array, unit: Array, local: Array) -> tuple[Array, Array]:
    """Return the entries whose ``local[trial, unit]`` is a site and not -1, and those sites."""
    kept, site, count = np.empty(len(unit), np.intp), np.empty(len(unit), np.intp), 0
    several = len(local) > 1
    for i in range(len(unit)):
        found = local[trial[i] if several else 0, np.uintp(unit[i])]
        kept[np.uintp(count)], site[np.uintp(count)] = i, found
        count += found >= 0
    return kept[:count], site[:count]


@compiled
def add_lags(
    time: Array,
    site: Array,
    value: Array | None,
    own: Array,
    rows: Array,
    back: int,
    run: int,
    cube: Array,
    selves: Array,
) -> int:
    """Add each reference's neighbours to ``cube[rows[site], back + lag, other site]``.

    With ``back`` of zero a reference meets only later entries, and its square goes to ``selves``.
    Returns the number of additions.
    """
    n_rows, n_lags, n_sites = cube.shape
    planes, one = cube.reshape(n_rows, n_lags * n_sites), np.uintp(1)
    places = np.empty(len(time) + 2, np.int64)
    places[0], places[-1] = _NEVER, -_NEVER
    for n in range(len(time)):
        places[n + 1] = time[n] * n_sites + site[n]
    column = np.zeros(n_rows, np.intp)
    for each in range(n_sites):
        if rows[each] >= 0:
            column[rows[each]] = each
    order, ends, done = np.empty(min(run, len(time)), np.uint32), np.empty(n_rows + 2, np.intp), 0
    size = np.uintp(n_lags * n_sites)
    for start in range(0, len(time), run):
        _by_row(site, own, rows, start, min(start + run, len(time)), order, ends)
        # Going site by site keeps the plane being filled in the processor's cache.
        for row in range(n_rows):
            plane, shift = planes[row], back * n_sites + column[row]
            for at in range(np.uintp(ends[row]), np.uintp(ends[row + 1])):
                i = np.uintp(order[at]) + one
                origin, weight = places[i] - shift, 1.0 if value is None else value[i - one]
                j = i if back else i + one
                while np.uintp(places[j] - origin) < size:
                    cell = np.uintp(places[j] - origin)
                    if value is None:
                        plane[cell] += np.uint32(1)
                    else:
                        plane[cell] += weight * value[j - one]
                    j += one
                if back:
                    i -= one
                    while np.uintp(places[i] - origin) < size:
                        cell = np.uintp(places[i] - origin)
                        if value is None:
                            plane[cell] += np.uint32(1)
                        else:
                            plane[cell] += weight * value[i - one]
                        i -= one
                elif value is not None:
                    selves[row] += weight * weight
                done += int(np.intp(j - i)) - 1
            if value is None and not back:
                selves[row] += ends[row + 1] - ends[row]
    return done


@compiled
def _by_row(
    site: Array, own: Array, rows: Array, start: int, stop: int, order: Array, ends: Array
) -> None:
    """Sort references by row, so that a row's lie in ``order[ends[row] : ends[row + 1]]``."""
    ends[:] = 0
    for i in range(np.uintp(start), np.uintp(stop)):
        row = rows[np.uintp(site[i])]
        if own[i] and row >= 0:
            ends[np.uintp(row + 2)] += 1
    for row in range(2, len(ends)):
        ends[row] += ends[row - 1]
    for i in range(np.uintp(start), np.uintp(stop)):
        row = rows[np.uintp(site[i])]
        if own[i] and row >= 0:
            order[np.uintp(ends[np.uintp(row + 1)])] = i
            ends[np.uintp(row + 1)] += 1


@compiled
def pick_pairs(cube: Array, selves: Array, first: Array, second: Array, result: Array) -> None:
    """Fill (pair, lag) from what ``add_lags`` summed; ``first`` are rows."""
    n_lags = cube.shape[1]
    mirrored = result.shape[1] - n_lags
    for n in range(len(first)):
        i, j = first[n], second[n]
        for k in range(n_lags):
            result[n, mirrored + k] = cube[i, k, j]
        if mirrored or n_lags == 1:
            for k in range(mirrored):
                result[n, k] = cube[j, mirrored - k, i]
            result[n, mirrored] += cube[j, 0, i] + (selves[i] if i == j else 0.0)


@compiled
def add_listed_lags(
    time: Array,
    site: Array,
    value: Array | None,
    own: Array,
    n_sites: int,
    first: Array,
    second: Array,
    result: Array,
) -> None:
    """Add to (pair, lag) by merging the two trains of each pair."""
    order, ends = np.empty(len(time), np.uint32), np.empty(n_sites + 2, np.intp)
    _by_row(site, np.ones_like(own), np.arange(n_sites), 0, len(time), order, ends)
    times, reach = time[order], result.shape[1] // 2
    for n in range(len(first)):
        low, stop = ends[second[n]], ends[second[n] + 1]
        for i in range(ends[first[n]], ends[first[n] + 1]):
            while low < stop and times[low] < times[i] - reach:
                low += 1
            j = low
            while j < stop and times[j] <= times[i] + reach and own[order[i]]:
                product = 1.0 if value is None else value[order[i]] * value[order[j]]
                result[n, times[j] - times[i] + reach] += product
                j += 1


@compiled
def square_steps(time: Array, site: Array, value: Array | None, n_sites: int) -> Array:
    """Return what each entry adds to the sum of its site's squared counts at each time."""
    last, held, steps = np.full(n_sites, _NEVER), np.zeros(n_sites), np.empty(len(time))
    for i in range(len(time)):
        s, count = site[i], 1.0 if value is None else value[i]
        before = held[s] * (last[s] == time[i])
        steps[i], held[s], last[s] = count * (2 * before + count), before + count, time[i]
    return steps


@compiled
def previous_times(time: Array, site: Array, n_sites: int) -> Array:
    """Return the time of the entry before each at its own site."""
    last, found = np.full(n_sites, _NEVER), np.empty(len(time), np.int64)
    for i in range(len(time)):
        found[i], last[site[i]] = last[site[i]], time[i]
    return found


@compiled
def add_near(
    time: Array,
    site: Array,
    value: Array | None,
    own: Array,
    previous: Array,
    rows: Array,
    width: int,
    near: Array,
) -> None:
    """Add to (row, site, 2) the row's spikes within ``width`` of the site's, and the reverse."""
    low = 0
    for i in range(len(time)):
        if not own[i] or rows[site[i]] < 0:
            continue
        while time[low] < time[i] - width:
            low += 1
        j, sums = np.uintp(low), near[rows[site[i]]]
        early, late, before = time[i] - width, time[i] + width, previous[i] + width
        while j < np.uintp(len(time)) and time[j] <= late:
            # Of several spikes near one, only the first counts it.
            other = np.uintp(site[j])
            sums[other, 0] += (previous[j] < early) * (1.0 if value is None else value[i])
            sums[other, 1] += (before < time[j]) * (1.0 if value is None else value[j])
            j += np.uintp(1)
