"""A flat binary file through downsample and cut_trials into a store. Argument: its gigabytes."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import xsync
from tests.benchmarks.harness import agree

CHANNELS, RATE, GAIN, MOST_BYTES = 64, 30_000, 0.195, 1e9
HERTZ, AMPLITUDE, EPOCH = 1 + np.arange(CHANNELS), 1000, (-0.5, 1.0)


def waves(times):
    return AMPLITUDE * np.sin(2 * np.pi * HERTZ * times[..., None])


def write(file, seconds):
    """Write a sine for each channel, and one at 5.2 kHz that would alias to 200 Hz."""
    times = np.arange(RATE) / RATE
    second = (waves(times) + 500 * np.sin(2 * np.pi * 5200 * times)[:, None]).round().astype("<i2")
    noise = np.random.default_rng(0).integers(-8, 9, (2 * RATE, CHANNELS), np.int16)
    with file.open("wb") as handle:
        for i in range(seconds):
            handle.write((second + noise[i % RATE :][:RATE]).tobytes())


def measure(folder):
    wall, cpu = time.perf_counter(), time.process_time()
    file, store = folder / "probe.dat", folder / "trials.zarr"
    raw = xsync.read_continuous(
        file, n_channels=CHANNELS, dtype="int16", sampling_rate=RATE, gain=GAIN
    )
    onsets = np.arange(1, raw.sizes["time"] / RATE - 2, 2.013)
    raw.sync.downsample(1000).sync.cut_trials(onsets, epoch=EPOCH).sync.save(store)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    some = xsync.open_recording(store).isel(trial=[0, len(onsets) // 2, -1])
    agree(some.signal, GAIN * waves((some.onset + some.time).values), 0.01)
    print(
        f"{file.stat().st_size / 1e9:.1f} GB, {CHANNELS} channels at 30 kHz, into {len(onsets)} "
        f"trials at 1 kHz: {wall:.1f} s, {cpu:.1f} s of CPU, peak {peak / 1e6:.0f} MB, "
        f"ceiling 1 GB {'met' if peak <= MOST_BYTES else 'NOT MET'}"
    )


def main(gigabytes=5.0):
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder) / "probe.dat", round(gigabytes * 1e9 / (2 * CHANNELS * RATE)))
        subprocess.run([sys.executable, "-m", __spec__.name, "--measure", folder], check=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(Path(sys.argv[2]))
    else:
        main(*map(float, sys.argv[1:]))
