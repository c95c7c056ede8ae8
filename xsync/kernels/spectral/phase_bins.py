"""Sums of amplitudes in bins of phase, taken run by run from their running totals."""

import numpy as np

from xsync.kernels.compiler import Array, compiled

# So many runs meet every shift before the next ones do, which keeps their totals in the cache.
_RUNS = 512


@compiled
def find_bins(real: Array, imag: Array, n_bins: int, bins: Array) -> None:
    """Fill in the bin of each angle, among equal bins from -π.

    In each half of the circle it counts the edges that a point lies beyond, which vectorises.
    """
    edges = 2 * np.pi * np.arange(1, (n_bins + 1) // 2) / n_bins - np.pi
    cos, sin = np.cos(edges), np.sin(edges)
    for first in range(0, len(real), 1024):
        x, y, own = real[first : first + 1024], imag[first : first + 1024], np.zeros(1024)
        for e in range(len(edges)):
            c, s = cos[e], sin[e]
            for t in range(len(x)):
                own[t] += 1.0 if -abs(y[t]) * c >= x[t] * s else 0.0
        target = bins[first : first + 1024]
        for t in range(len(x)):
            target[t] = own[t] if y[t] < 0 else n_bins - 1 - own[t]


@compiled
def moduli(real: Array, imag: Array, result: Array) -> None:
    """Fill in the modulus of each point."""
    for t in range(len(real)):
        result[t] = np.sqrt(real[t] * real[t] + imag[t] * imag[t])


@compiled
def running_totals(amplitudes: Array, totals: Array) -> None:
    """Fill (trial, 1 + time, band) with the sums so far of (band, trial, time)."""
    n_bands, n_trials, n_times = amplitudes.shape
    for i in range(n_trials):
        totals[i, 0] = 0
        for t in range(n_times):
            for q in range(n_bands):
                totals[i, t + 1, q] = totals[i, t, q] + amplitudes[q, i, t]


@compiled
def add_binned(
    bins: Array, totals: Array, partners: Array, shifts: Array, sums: Array, counts: Array
) -> None:
    """Add one trial's amplitudes to sums (row, bin, band), and its samples to counts (row, bin).

    In row r, time t of ``bins`` meets time ``t + shifts[r]``, circularly, of the trial
    ``partners[r]`` in ``totals``. A negative partner adds nothing.
    """
    n_times, n_bands = len(bins), totals.shape[2]
    edges, n_runs = np.empty(n_times + 1, np.int64), 1
    edges[0] = 0
    for t in range(1, n_times):
        edges[n_runs] = t
        n_runs += bins[t] != bins[t - 1]
    edges[n_runs] = n_times
    sizes = np.zeros(counts.shape[1])
    for run in range(n_runs):
        sizes[bins[edges[run]]] += edges[run + 1] - edges[run]
    rows = np.argsort(shifts)
    rows = rows[partners[rows] >= 0]
    for r in rows:
        counts[r] += sizes
    for first in range(0, n_runs, _RUNS):
        for r in rows:
            total, target, shift = totals[partners[r]], sums[r], shifts[r]
            for run in range(first, min(first + _RUNS, n_runs)):
                k, start, stop = bins[edges[run]], edges[run] + shift, edges[run + 1] + shift
                if stop > n_times:
                    stop -= n_times
                    if start >= n_times:
                        start -= n_times
                    else:
                        for q in range(n_bands):
                            target[k, q] += total[n_times, q]
                # Unsigned indices spare the checks for negative ones.
                at, low, high = np.uint64(k), np.uint64(start), np.uint64(stop)
                for q in range(n_bands):
                    target[at, q] += total[high, q] - total[low, q]
