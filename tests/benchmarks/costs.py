"""What a fresh process pays: importing, compiling and memory. Each case runs in its own."""

import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np

import xsync
from tests.benchmarks import peers
from tests.benchmarks.harness import agree

IMPORT = "import time, xarray; t = time.time(); import xsync; print(time.time() - t)"
CASES = {
    "Shuffle-corrected correlograms": (peers.spike_data, lambda data: data.sync.ccg(0.1)),
    "Multitaper coherence": (
        peers.field_data,
        lambda data: data.sync.coherence(xsync.Multitaper(fmin=5, fmax=100)),
    ),
    "Morlet PLV": (peers.field_data, lambda data: data.sync.plv(xsync.Morlet(peers.WAVELETS))),
    "Sliding coherence map": (
        lambda: peers.stack_data().compute(),
        lambda data: data.sync.coherence(seed=peers.seed_mask(), **peers.ALPHA),
    ),
}


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def first_call(name):
    make, run = CASES[name]
    data, start = make(), time.perf_counter()
    run(data)
    print(f"{time.perf_counter() - start:.1f} s, peak {peak():.2f} GB", end="")


def thousand_units():
    random, count = np.random.default_rng(0), 2_560_000
    data = xsync.from_spike_times(
        random.uniform(0, 256, count),
        random.integers(1000, size=count),
        onsets=1.28 * np.arange(200),
        epoch=(0, 1.28),
        bin_size=0.001,
        lazy=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        data.sync.ccg(0.1).sync.save(f"{folder}/ccg.zarr")
        print(f"{time.perf_counter() - start:.1f} s, peak {peak():.2f} GB (at most 2)", end="")
        stored = xsync.open_recording(f"{folder}/ccg.zarr")
        agree(stored.sync.pair(17, 941), data.sel(unit=[17, 941]).sync.ccg(0.1)[0], 1e-9)


def fresh(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


def main():
    imports = min(float(fresh(IMPORT)) for _ in range(5))
    print(f"import xsync after xarray: {imports:.3f} s, at most 0.2")
    module = "from tests.benchmarks import costs; costs"
    for name in CASES:
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (
                fresh(f"{module}.first_call({name!r})", NUMBA_CACHE_DIR=cache) for _ in "12"
            )
        print(f"{name}, first call of a process: compiling {cold}; from the cache {warm}")
    print("1,000 units, 499,500 pairs, to Zarr:", fresh(f"{module}.thousand_units()"))


if __name__ == "__main__":
    main()
