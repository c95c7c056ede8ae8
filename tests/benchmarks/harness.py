"""Timing, memory and tables for the benchmarks."""

import time

import numpy as np


def best(function, repeats=3):
    """Return the shortest wall time in seconds, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def agree(ours, theirs, tolerance):
    """Stop unless two results match, relative to the largest value."""
    theirs = np.asarray(theirs)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


def report(work, ours, peer, theirs, floor):
    ratio = theirs / ours
    verdict = "met" if ratio >= floor else "NOT MET"
    print(f"{work}: {ours:.3f} s; {peer}: {theirs:.3f} s; {ratio:.1f}x, floor {floor}x {verdict}")
