"""Sums over jitter windows, for spikes listed as in ``trains.py``."""

import numpy as np

from xsync.kernels.compiler import Array, compiled


@compiled
def add_covariances(
    window: Array, site: Array, own: Array, to_end: Array, tables: Array, wanted: Array, sums: Array
) -> None:
    """Add to (site, other) the covariances between coincidences that share a spike of the site.

    ``tables[to_end, d, e]`` is that of two spikes of the other in the windows d and e around it,
    for a spike that is ``to_end`` windows from the last; the last table serves all earlier ones.
    ``wanted`` marks the sites, and then the others, whose sums are needed.
    """
    span, n_sites = tables.shape[1], len(sums)
    reach, one = span // 2, np.uintp(1)
    # For each site, a chain of its spikes in the windows around the present one, latest first.
    last, before = np.full(n_sites, -1), np.empty(len(site), np.intp)
    for j in range(len(site)):
        before[j], last[np.uintp(site[j])] = last[np.uintp(site[j])], j
    linked, n_linked = np.empty(len(site) + 1, np.intp), 0
    for j in range(len(site)):
        linked[np.uintp(n_linked)] = j
        close = (before[j] >= 0) & (window[j] - window[np.uintp(max(before[j], 0))] < span)
        n_linked += close & wanted[1, np.uintp(site[j])]
    others, shares = np.empty(n_linked, np.uint32), np.empty(n_linked)
    start = low = 0
    while start < len(site):
        stop, origin = start + 1, window[start] - reach
        while stop < len(site) and window[stop] == window[start]:
            stop += 1
        if own[start]:
            while low < n_linked and window[linked[low]] < origin:
                low += 1
            table, count = tables[min(to_end[start], len(tables) - 1)], np.uintp(0)
            for j in linked[low:n_linked]:
                if window[j] - origin >= span:
                    break
                total, k = 0.0, before[j]
                while k >= 0 and window[k] >= origin:
                    total += table[np.uintp(window[j] - origin), np.uintp(window[k] - origin)]
                    k = before[k]
                others[count], shares[count] = site[j], 2 * total
                count += one if total != 0 else np.uintp(0)
            for i in range(start, stop):
                row = sums[site[i]]
                for at in range(count if wanted[0, site[i]] else np.uintp(0)):
                    row[others[at]] += shares[at]
        start = stop


@compiled
def add_clustering(
    time: Array, window: Array, site: Array, own: Array, owner: Array, waves: Array, sums: Array
) -> None:
    """Add ``waves[interval]`` to ``sums[owner, site]`` for each two spikes of a site's window."""
    last, before = np.full(sums.shape[1], -1), np.empty(len(site), np.intp)
    for i in range(len(site)):
        k = before[i] = last[site[i]]
        last[site[i]] = i
        while k >= 0 and window[k] == window[i] and own[i]:
            target, wave = sums[owner[i] if len(sums) > 1 else 0, site[i]], waves[time[i] - time[k]]
            for harmonic in range(len(wave)):
                target[harmonic] += wave[harmonic]
            k = before[k]


@compiled
def add_weighted_spectra(
    products: Array, left: Array, right: Array, first: Array, second: Array, spectra: Array
) -> None:
    """Add to (pair, frequency) the cross-spectra of (site, window, frequency), weighted.

    The weights are ``products[window, first, second]``.
    """
    for n in range(len(first)):
        a, b, target = left[first[n]], right[second[n]], spectra[n]
        for w in range(len(a)):
            weight = products[w, first[n], second[n]]
            if weight != 0:
                for f in range(len(target)):
                    target[f] += weight * (a[w, f].conjugate() * b[w, f])
