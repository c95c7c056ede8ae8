"""Timing, memory and tables for the benchmarks."""

import time

import numpy as np
from dask.system import CPU_COUNT as CORES
from threadpoolctl import threadpool_limits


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


def product_limit(operations, dtype=np.float64):
    """Return the seconds that so many operations take at the best BLAS rate, on every core."""
    left, right = np.random.default_rng(0).random((2, 1500, 1500), dtype)
    with threadpool_limits(1):
        start = time.process_time()
        for _ in range(3):
            left @ right
        # CPU time, so that the rate is one core's even if a second BLAS thread took part.
        rate = 6 * 1500**3 / (time.process_time() - start)
    return operations / (rate * CORES)
