"""Speed of filtering and spike-field measures, and memory of the pipeline on long traces."""

import subprocess
import sys
import time
import tracemalloc

import dask
import dask.array as da
import numpy as np
from scipy import signal

import xsync
from tests.benchmarks.harness import agree, best

STEPS = {
    "bandpass": lambda raw: raw.sync.bandpass((10, 400)),
    "trials": lambda raw: raw.sync.highpass(1).sync.cut_trials(
        np.arange(1, float(raw.time[-1]) - 1, 2), epoch=(-0.3, 0.7)
    ),
    "wideband": lambda raw: raw.sync.detect_spikes().sync.remove_spikes().sync.downsample(1000),
}
# Step, channels, hertz, and two durations in seconds, to show how memory depends on length.
CASES = [
    ("bandpass", 64, 1000, (900, 3600)),
    ("trials", 64, 1000, (900, 3600)),
    ("bandpass", 384, 2500, (120, 480)),
    ("wideband", 16, 30_000, (120, 480)),
]


def _noise(block_info=None):
    info = block_info[None]
    random = np.random.default_rng(info["chunk-location"][0])
    return random.integers(-500, 500, info["chunk-shape"], np.int16)


def memory(step, n_channels, rate, duration):
    """Print the peak of allocations while a lazy trace streams through a step."""
    values = da.map_blocks(_noise, chunks=((rate,) * duration, (n_channels,)), dtype=np.int16)
    raw = xsync.from_array(values, ("time", "channel"), sampling_rate=rate)
    tracemalloc.start()
    result = STEPS[step](raw)
    planning, start = tracemalloc.get_traced_memory()[1], time.process_time()
    tracemalloc.reset_peak()
    dask.compute([variable.data.max() for variable in result.values()])
    print(
        f"{step}, {n_channels} channels, {duration} s at {rate} Hz "
        f"({values.size * 8 / 1e9:.1f} GB as float64): peak {planning / 1e6:.0f} MB planning, "
        f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB computing, "
        f"{time.process_time() - start:.1f} s of CPU"
    )


def speed():
    values = np.random.default_rng(0).normal(size=(3_600_000, 8))
    raw = xsync.from_array(values, ("time", "channel"), sampling_rate=1000).signal
    sos = signal.butter(4, (10, 400), "bandpass", fs=1000, output="sos")
    ours, result = best(lambda: raw.sync.bandpass((10, 400)))
    theirs, expected = best(lambda: signal.sosfiltfilt(sos, values, axis=0))
    agree(result, expected, 1e-9)
    print(f"bandpass, an hour of 8 channels at 1 kHz: {ours:.2f} s; sosfiltfilt: {theirs:.2f} s")
    spikes = xsync.simulate.spikes(n_units=50, n_trials=200, duration=1, rate=20, rng=0)
    lfp = xsync.simulate.field_potentials(n_channels=16, n_trials=200, sampling_rate=1000, rng=0)
    for name in ("spike_triggered_average", "spike_field_coherence", "spike_field_ppc"):
        seconds = best(lambda name=name: getattr(xsync, name)(spikes, field=lfp), 2)[0]
        print(f"{name}, 50 units x 16 channels x 200 trials of 1 s: {seconds:.2f} s")


def main():
    speed()
    for step, n_channels, rate, durations in CASES:
        for duration in durations:
            arguments = map(str, (step, n_channels, rate, duration))
            subprocess.run([sys.executable, "-m", __spec__.name, *arguments], check=True)


if __name__ == "__main__":
    memory(sys.argv[1], *map(int, sys.argv[2:])) if sys.argv[1:] else main()
