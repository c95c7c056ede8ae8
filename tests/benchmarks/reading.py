"""Reading a long spike table, and converting TIFF stacks to tiles."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile

import xsync


def timed(title, function):
    wall, cpu = time.perf_counter(), time.process_time()
    result = function()
    print(f"{title:52}{time.perf_counter() - wall:7.2f} s{time.process_time() - cpu:7.2f} s of CPU")
    return result


def spike_table(folder, rng, size=2_000_000):
    times, units = np.sort(rng.integers(0, 18_000_000, size)) / 30, rng.integers(0, 200, size)
    table = pd.DataFrame({"unit": units, "time": times, "amplitude": rng.random(size).round(6)})
    table.to_csv(folder / "spikes.csv", index=False)
    onsets, options = np.arange(200) * 3000, {"epoch": (0, 2), "bin_size": 0.001, "time_unit": "ms"}

    def unchecked():
        table = pd.read_csv(folder / "spikes.csv")
        return xsync.from_spike_times(table.time, table.unit, onsets=onsets, **options)

    ours = timed(
        f"read_spike_table, {size:,} rows",
        lambda: xsync.read_spike_table(folder / "spikes.csv", {"onset": onsets}, **options),
    )
    np.testing.assert_array_equal(
        ours.spikes, timed("pandas and from_spike_times", unchecked).spikes
    )


def stacks(folder, rng, n_trials=40):
    frames = rng.integers(0, 4096, (256, 128, 128), dtype="uint16")
    for trial in range(n_trials):
        tifffile.imwrite(folder / f"{trial}.tif", frames + trial)
    data = timed(
        f"read_tiff, {n_trials} headers", lambda: xsync.read_tiff(folder, sampling_rate=100)
    )
    timed(f"save as tiles, {data.nbytes / 1e6:.0f} MB", lambda: xsync.save(data, folder / "a.zarr"))
    stored = xsync.open_recording(folder / "a.zarr").frames[:, :, 5, 7]
    np.testing.assert_array_equal(stored, frames[:, 5, 7] + np.arange(n_trials)[:, None])


def main():
    with tempfile.TemporaryDirectory() as folder:
        for benchmark in (spike_table, stacks):
            benchmark(Path(folder), np.random.default_rng(0))


if __name__ == "__main__":
    main()
