"""Spikes as events: ten times the duration, and bins ten times finer; pairs beside SpikeInterface.

Each step runs in a process of its own, so that its peak memory is its own.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import xsync
from tests.benchmarks.harness import CORES, agree, best, report

RATE, CLOCK = 4.2, 30_000
#: (units, seconds, bin size)
CASES = [(200, 3600, 1e-3), (200, 3600, 1e-4), (200, 36_000, 1e-4), (1000, 3600, 1e-4)]


def write_phy(folder, n_units, duration):
    rng = np.random.default_rng(0)
    shares, size = rng.lognormal(0, 1, n_units), round(RATE * n_units * duration)
    np.save(folder / "spike_times.npy", np.sort(rng.integers(0, CLOCK * duration, size)))
    units = rng.choice(n_units, size, p=shares / shares.sum()).astype(np.int32)
    np.save(folder / "spike_clusters.npy", units)
    (folder / "params.py").write_text(f"sample_rate = {CLOCK}.0\n")
    np.save(folder / "counts.npy", np.bincount(units, minlength=n_units))


def convert(folder, duration, bin_size):
    spikes = xsync.read_phy(folder, epoch=(0, duration), bin_size=bin_size, lazy=True)
    spikes.sync.save(folder / "spikes.zarr", overwrite=True)


def rates(folder, duration, _):
    spikes = xsync.open_recording(folder / "spikes.zarr")
    counts = np.load(folder / "counts.npy")
    np.testing.assert_allclose(spikes.sync.firing_rate() * duration, counts)
    np.testing.assert_allclose(spikes.sync.psth(10).sum("time") * 10, counts)


def correlation(folder, *_):
    segments = xsync.open_recording(folder / "spikes.zarr").sync.cut_segments(10)
    assert abs(segments.sync.noise_correlation().mean().compute()) < 0.05


def triggered(folder, duration, _):
    import dask.array as da

    ones = da.ones((1000 * duration, 2), chunks=(100_000, 2), dtype="f4")
    field = xsync.from_array(ones, ("time", "channel"), sampling_rate=1000)
    spikes = xsync.open_recording(folder / "spikes.zarr")
    np.testing.assert_allclose(spikes.sync.spike_triggered_average(0.05, field=field), 1)


def raw_ccg(spikes):
    return spikes.sync.ccg(0.025, correction="none", normalize="count")


def correlograms(folder, *_):
    spikes = xsync.open_recording(folder / "spikes.zarr")
    raw_ccg(spikes).sync.save(folder / "ccg.zarr", overwrite=True)


def jitter_test(folder, *_):
    result = xsync.open_recording(folder / "spikes.zarr").sync.jitter_test(adjust="none")
    assert 0.01 < result.significant.mean().compute() < 0.06


STEPS = {
    step.__name__: step
    for step in (convert, rates, correlation, triggered, correlograms, jitter_test)
}


def beside_the_peer(folder, bin_size):
    """Time all pairs from spikes in memory. The peer's fastest setting counts."""
    from spikeinterface import NumpySorting
    from spikeinterface.postprocessing.correlograms import _compute_correlograms_on_sorting

    spikes = xsync.read_phy(folder, epoch=(0, 3600), bin_size=bin_size, lazy=True)
    ours, counts = best(lambda: raw_ccg(spikes).compute(), 5)
    # The peer bins differences of times. On the grid of our bins, that gives the same counts.
    ticks = np.load(folder / "spike_times.npy") // round(CLOCK * bin_size)
    units = np.load(folder / "spike_clusters.npy")
    sorting = NumpySorting.from_samples_and_labels([ticks], [units], 1 / bin_size)
    width = 1000 * bin_size
    run = partial(_compute_correlograms_on_sorting, sorting, 50 + 2 * width, width, "numba")
    serial, (cube, _) = best(partial(run, fast_mode="off"), 2)
    threaded = best(partial(run, fast_mode="on", n_jobs=CORES), 2)[0]
    a, b = np.triu_indices(len(cube), 1)
    agree(counts, cube[b, a, 1:], 0)
    report("  Raw correlograms", ours, "SpikeInterface", min(serial, threaded), 3)
    others = {
        "jitter_test (at most 3x)": spikes.sync.jitter_test,
        "interval_jitter": partial(spikes.sync.ccg, 0.025, correction="interval_jitter"),
        "sttc": spikes.sync.sttc,
    }
    for name, call in others.items():
        seconds = best(lambda call=call: call().compute())[0]
        print(f"  {name}: {seconds:.3f} s; {seconds / ours:.1f}x raw", flush=True)


def measure(step, folder, duration, bin_size):
    """Print the seconds of CPU and wall time after a small run has loaded the libraries."""
    with tempfile.TemporaryDirectory() as small:
        write_phy(Path(small), 100, 100)
        convert(Path(small), 100, 1e-4)
        STEPS[step](Path(small), 100, 1e-4)
    wall, cpu = time.perf_counter(), time.process_time()
    STEPS[step](Path(folder), int(duration), float(bin_size))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(json.dumps([time.perf_counter() - wall, time.process_time() - cpu, peak]))


def apart(*arguments):
    command = [sys.executable, "-m", __spec__.name, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def main():
    for n_units, duration, bin_size in CASES:
        with tempfile.TemporaryDirectory() as name:
            apart("write", name, n_units, duration)
            spikes = round(RATE * n_units * duration)
            print(f"{n_units} units, {duration} s in bins of {bin_size} s, {spikes:,} spikes")
            for step in STEPS:
                wall, cpu, peak = json.loads(apart(step, name, duration, bin_size))
                print(f"  {step:13}{wall:7.2f} s{cpu:7.2f} s of CPU{peak:7.2f} GB", flush=True)
            size = sum(file.stat().st_size for file in Path(name, "spikes.zarr").rglob("*"))
            print(f"  store: {size / spikes:.1f} bytes a spike", flush=True)
            if (n_units, duration) == (200, 3600):
                print(apart("peer", name, bin_size), end="")


if __name__ == "__main__":
    if not sys.argv[1:]:
        main()
    elif sys.argv[1] == "write":
        write_phy(Path(sys.argv[2]), *map(int, sys.argv[3:]))
    elif sys.argv[1] == "peer":
        beside_the_peer(Path(sys.argv[2]), float(sys.argv[3]))
    else:
        measure(*sys.argv[1:])
