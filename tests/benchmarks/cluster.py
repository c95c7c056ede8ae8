"""The chains of ``out_of_core`` on two worker processes with little memory, beside threads.

Run ``python -m tests.benchmarks.cluster``. No worker may restart, and the numbers must equal the
threads'. The 8 GB stack needs about 35 GB of free disk; ``--gigabytes`` scales it.
"""

import argparse
import math
import os
import shutil
import tempfile
import time
from pathlib import Path

import dask
from distributed import Client, LocalCluster

import xsync
from tests.benchmarks.out_of_core import CASES, N_FRAMES, in_subprocess, peak_memory

NAMES = ["convert", "tiled", "by-trial", "all-others"]


def source_of(name):
    return "trials.zarr" if name == "convert" else CASES[name][0]


def run(name, folder, target):
    """Save one chain, and return its wall time and this process's CPU time."""
    wall, cpu = time.perf_counter(), time.process_time()
    CASES[name][1](xsync.open_recording(folder / source_of(name))).sync.save(target)
    return time.perf_counter() - wall, time.process_time() - cpu


def on_workers(name, folder, target, memory_limit):
    """Return wall time, the workers' CPU time and largest peak, and how many were restarted."""
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as workers,
        Client(workers) as client,
    ):
        before = set(client.run(os.getpid).values())
        wall, _ = run(name, folder, target)
        restarts = len(before - set(client.run(os.getpid).values()))
        cpu = sum(client.run(time.process_time).values())
        return wall, cpu, max(client.run(peak_memory).values()), restarts


def largest_difference(first, second):
    a, b = (xsync.open_recording(path) for path in (first, second))
    assert a.coords.to_dataset().identical(b.coords.to_dataset())
    a, b = (getattr(each, "frames", each).astype("f4") for each in (a, b))
    gap = abs(a - b).where(a.notnull() | b.notnull(), 0)
    return float(gap.max(skipna=False))


def agrees(name, folder, expected, threads, options):
    """Run one case on workers and print its figures beside the threads'."""
    target = folder / "workers.zarr"
    wall, cpu, peak, restarts = on_workers(name, folder, target, options.memory_limit)
    gap = largest_difference(target, expected)
    shutil.rmtree(target)
    print(
        f"  {name:11} workers {wall:6.1f} s (CPU {cpu:6.1f} s, peak {peak / 1e9:.2f} GB, "
        f"{restarts} restarts)  threads {threads[0]:6.1f} s (CPU {threads[1]:6.1f} s)  "
        f"largest difference {gap:.1e}",
        flush=True,
    )
    # Sums of float32 in another order differ in their last digits.
    return not restarts and gap <= 1e-5


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=8.05, help="size of the stack")
    parser.add_argument("--trials", type=int, default=240, help="trials in the stack")
    parser.add_argument("--memory-limit", default="1.5GB", help="of each worker")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=NAMES)
    parser.add_argument("--folder", help="where to write; by default the temporary folder")
    options = parser.parse_args()
    side = round(math.sqrt(options.gigabytes * 1e9 / (2 * N_FRAMES * options.trials)))
    print(
        f"{options.trials} trials x {N_FRAMES} x {side} x {side}, {options.memory_limit} a worker"
    )
    faults = []
    with (
        tempfile.TemporaryDirectory(dir=options.folder) as parent,
        dask.config.set({"temporary-directory": os.path.join(parent, "work")}),
    ):
        folder = Path(parent)
        in_subprocess("write", folder, options.trials, side)
        shutil.rmtree(folder / "tiffs")
        # Those by trial come first, so that their store can go before the others need its room.
        names = list(dict.fromkeys(["convert", *options.cases]))
        names.sort(key=lambda name: source_of(name) != "trials.zarr")
        for done, name in enumerate(names):
            expected = folder / ("tiled.zarr" if name == "convert" else f"{name}-threads.zarr")
            threads = run(name, folder, expected)
            if name in options.cases and not agrees(name, folder, expected, threads, options):
                faults.append(name)
            if not any(source_of(later) == "trials.zarr" for later in names[done + 1 :]):
                shutil.rmtree(folder / "trials.zarr", ignore_errors=True)
    assert not faults, f"workers restarted or numbers differ in {faults}"


if __name__ == "__main__":
    main()
