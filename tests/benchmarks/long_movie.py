"""Seed maps of a resting movie in chunks of frames, against a plain read of the same store.

Run ``python -m tests.benchmarks.long_movie``; ``--frames`` sets the length. The 80,000 frames of
128 × 128 pixels need 2 GB of disk. Each case has a process of its own and Dask's default scheduler.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

import xsync
from xsync.engine.memory.scratch import Parked

SIDE, CHUNK, RATE = 128, 500, 50
MOST_READS, CAP = 2.5, 1e9
WELCH = {"transform": xsync.Fourier(window=2), "over": "time", "band": (1, 4)}


def square(movie, side):
    return (movie.y < side) & (movie.x < side)


def mean_trace(movie):
    return movie[:, :5, :5].mean(["y", "x"])


#: Each case, and whether the floor holds for it.
CASES = {
    "plain read": (lambda m: m.max("time"), False),
    "coherence, one pixel": (lambda m: m.sync.coherence(seed=[(0, 0)], **WELCH), True),
    "coherence, 25 pixels": (lambda m: m.sync.coherence(seed=square(m, 5), **WELCH), True),
    "coherence, a trace": (lambda m: m.sync.coherence(seed=mean_trace(m), **WELCH), True),
    "coherence, every frequency": (
        lambda m: m.sync.coherence(WELCH["transform"], over="time", seed=[(0, 0)]),
        False,
    ),
    "correlation, 25 pixels": (lambda m: m.sync.correlation(seed=square(m, 5)), True),
    "correlation, a trace": (lambda m: m.sync.correlation(seed=mean_trace(m)), True),
    "sliding power": (lambda m: m.sync.power(WELCH["transform"], band=(1, 4)).max("time"), False),
}


def write(path, n_frames):
    """Write noise that is cut from one long draw, with a signal that the upper half shares."""
    size = CHUNK * SIDE * SIDE
    noise = np.random.default_rng(0).normal(20_000, 141, size + 2**20).astype(np.uint16)

    def frames(block_id=None):
        random = np.random.default_rng(block_id[0])
        block = noise[random.integers(2**20) :][:size].reshape(CHUNK, SIDE, SIDE).copy()
        block[:, : SIDE // 2] += random.integers(0, 490, (CHUNK, 1, 1), np.uint16)
        return block

    chunks = ((CHUNK,) * (n_frames // CHUNK), (SIDE,), (SIDE,))
    values = da.map_blocks(frames, chunks=chunks, meta=np.empty((0, 0, 0), np.uint16))
    labels = {"time": np.arange(len(values)) / RATE, "y": np.arange(SIDE), "x": np.arange(SIDE)}
    xr.Dataset({"frames": (("time", "y", "x"), values)}, labels).to_zarr(path, consolidated=False)


def run(path, name):
    """Print one case's figures, after a short run that loads the kernels."""
    movie, work, scratch = xr.open_zarr(path, consolidated=False).frames, CASES[name][0], []
    work(movie[: 2 * CHUNK]).compute()
    park = Parked.__init__

    def counted(self, arrays):
        park(self, arrays)
        scratch.append(int(self._offsets[-1]))

    Parked.__init__ = counted
    start = time.perf_counter(), time.process_time()
    result = work(movie).compute()
    wall, cpu = time.perf_counter() - start[0], time.process_time() - start[1]
    if name.startswith(("coherence", "correlation")):
        assert result[..., 8:60, :].mean() > 0.2 > 0.1 > abs(result[..., 70:, :]).mean()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(json.dumps([wall, cpu, peak, sum(scratch)]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=80_000)
    parser.add_argument("--only", default="", help="text that the names of the cases hold")
    parser.add_argument("--run", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.run:
        run(*options.run)
        return
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / "movie.zarr", options.frames)
        read = None
        for name in (name for name in CASES if options.only in name or name == "plain read"):
            command = [sys.executable, "-m", __spec__.name, "--run", path, name]
            wall, cpu, peak, scratch = json.loads(subprocess.check_output(command))
            read = read or (wall, cpu)
            met = wall <= MOST_READS * read[0] and peak <= CAP and not scratch
            print(
                f"{name}: {wall:.1f} s, {wall / read[0]:.1f} reads ({cpu:.1f} s of CPU, "
                f"{cpu / read[1]:.1f} reads), {peak / 1e9:.2f} GB, scratch {scratch / 1e9:.1f} GB"
                + f"; floor {'met' if met else 'NOT MET'}"
                * CASES[name][1],
                flush=True,
            )


if __name__ == "__main__":
    main()
