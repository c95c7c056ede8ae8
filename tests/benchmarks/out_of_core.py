"""Peak memory and time from camera counts to coherence maps, on stacks larger than the cap.

Run ``python -m tests.benchmarks.out_of_core``. Each case has a process of its own and Dask's
default scheduler. The 8 GB stack needs about 50 GB of free disk; ``--gigabytes`` scales it.
"""

import argparse
import json
import math
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import xsync

CAP = 1.5e9
N_FRAMES, RATE, START, BASELINE = 256, 100, -0.4, (-0.4, 0)
CONDITIONS = ["collinear", "orthogonal", "blank"]
SLIDING = xsync.Fourier(window=0.16, step=0.01, taper="hamming")
OPTIONS = {"band": (7, 14), "by": "condition"}


def open_tiffs(folder):
    stack = xsync.read_tiff(folder / "tiffs", sampling_rate=RATE, start=START)
    return stack.assign_coords(condition=("trial", np.resize(CONDITIONS, stack.sizes["trial"])))


def write_sources(folder, n_trials, side):
    """Write TIFFs and a store with one trial to a chunk. Noise is cut from one long draw."""
    import tifffile

    random, size = np.random.default_rng(0), N_FRAMES * side * side
    noise = (20_000 + 141 * random.standard_normal(size + 2**20, np.float32)).astype(np.uint16)
    (folder / "tiffs").mkdir()
    for trial, start in enumerate(random.choice(2**20, n_trials, replace=False)):
        frames = noise[start : start + size].reshape(N_FRAMES, side, side).copy()
        frames[:, : side // 2] += random.integers(0, 300, (N_FRAMES, 1, 1), np.uint16)
        tifffile.imwrite(folder / "tiffs" / f"trial{trial}.tif", frames, photometric="minisblack")
    stack = open_tiffs(folder).drop_vars("file")
    stack.assign_coords(condition=stack.condition.astype(object)).to_zarr(folder / "trials.zarr")


def planted_shifts(n_trials):
    """Whole pixels, as (trial, frame, y or x). The first frames are at rest."""
    shifts = np.random.default_rng(1).integers(-3, 4, (n_trials, N_FRAMES, 2))
    shifts[0, :50] = 0
    return shifts


def write_moving(folder, n_trials, side):
    """Write a store by trial of tissue that moves in every frame, under the same noise."""
    import dask.array as da
    from scipy.ndimage import gaussian_filter

    random, shifts = np.random.default_rng(0), planted_shifts(n_trials)
    tissue = gaussian_filter(random.standard_normal((side + 6, side + 6)), 1.5)
    tissue = (20_000 + 2000 * tissue / tissue.std()).astype(np.float32)
    views = np.lib.stride_tricks.sliding_window_view(tissue, (side, side))
    noise = 141 * random.standard_normal((N_FRAMES, side, side), np.float32)

    def trial(block_id):
        y, x = 3 - shifts[block_id[0]].T
        return (views[y, x] + noise)[None].astype(np.uint16)

    chunks = ((1,) * n_trials, (N_FRAMES,), (side,), (side,))
    frames = da.map_blocks(trial, chunks=chunks, meta=np.empty((0,) * 4, np.uint16))
    stack = xsync.from_array(frames, ("trial", "time", "y", "x"), sampling_rate=RATE)
    stack.to_zarr(folder / "moving.zarr")


def seed_of(stack):
    """Ten by ten pixels."""
    return (stack.y <= stack.y[9]) & (stack.x <= stack.x[9])


def seed_map(stack):
    clean = stack.sync.dff(BASELINE).sync.subtract_blank()
    return clean.sync.coherence(SLIDING, seed=seed_of(clean), **OPTIONS)


def binned_map(stack):
    """With plain xarray before, between and after our steps."""
    percent = 100 * (stack - 100).sync.dff(BASELINE)
    binned = percent.coarsen(y=2, x=2, boundary="trim").mean().sync.subtract_blank()
    binned = binned - binned.sel(time=slice(*BASELINE)).mean("time")
    alpha = binned.sync.coherence(SLIDING, seed=seed_of(binned), **OPTIONS)
    return alpha.sel(condition="collinear") - alpha.sel(condition="orthogonal")


def every_step(stack):
    clean = stack.sync.dff(BASELINE).sync.interpolate_frames((0, 0.02))
    # The half without the shared signal stands for the whole, so that the check can find it.
    quiet = clean.y >= clean.y[clean.sizes["y"] // 2]
    clean = clean.sync.remove_bleaching(BASELINE).sync.regress_out("global", mask=quiet)
    clean = clean.sync.smooth_pixels(0.5)
    clean = clean.sync.reject_outliers(by="condition").sync.subtract_blank()
    clean = clean.sync.subtract_evoked("condition")
    return clean.sync.coherence(SLIDING, seed=seed_of(clean), **OPTIONS)


def another_order(stack):
    clean = stack.sync.dff(BASELINE).sync.reject_outliers(by="condition")
    clean = clean.sync.smooth_pixels(0.5).sync.subtract_blank().sync.remove_bleaching(BASELINE)
    clean = clean.sync.interpolate_frames((0, 0.02)).sync.subtract_evoked("condition")
    return clean.sync.coherence(SLIDING, seed=seed_of(clean), **OPTIONS)


def all_others(stack):
    clean = stack.sync.dff(BASELINE).sync.subtract_blank()
    return clean.sync.mean_coherence(SLIDING, **OPTIONS)


def same_as_in_memory(chain, stack, result):
    """The seed's corner and the far one, analysed by themselves in memory, give the same."""
    side = stack.sizes["x"] // 2 * 2
    picked = [*range(20), side - 2, side - 1]
    expected = chain(stack.isel(y=picked, x=picked).compute())
    actual = result.sel(y=expected.y, x=expected.x)
    np.testing.assert_allclose(actual, expected, atol=1e-4, equal_nan=False)


def finds_the_shared_half(chain, stack, result):
    """For chains in which a pixel depends on all others."""
    rows = result.isel(condition=1, time=slice(60, None, 20)).mean(["time", "x"]).values
    half = len(rows) // 2
    assert rows[: half - 2].min() > rows[half + 2 :].max() + 0.01


def same_counts(chain, stack, result):
    assert result.isel(trial=-1).equals(stack.isel(trial=-1))


def finds_the_motion(chain, stack, result):
    found = np.stack([result.shift_y, result.shift_x], axis=-1)
    np.testing.assert_allclose(found, planted_shifts(stack.sizes["trial"]), atol=0.11)


#: name: (source, chain, check). Converting comes first, since it makes the tiled store.
CASES = {
    "convert": ("tiffs", lambda stack: stack, same_counts),
    "tiled": ("tiled.zarr", seed_map, same_as_in_memory),
    "by-trial": ("trials.zarr", seed_map, same_as_in_memory),
    "binned-tiled": ("tiled.zarr", binned_map, same_as_in_memory),
    "binned-by-trial": ("trials.zarr", binned_map, same_as_in_memory),
    "every-step": ("trials.zarr", every_step, finds_the_shared_half),
    "another-order": ("trials.zarr", another_order, finds_the_shared_half),
    "every-step-tiled": ("tiled.zarr", every_step, finds_the_shared_half),
    "all-others": ("tiled.zarr", all_others, finds_the_shared_half),
    "motion": ("moving.zarr", xsync.correct_motion, finds_the_motion),
}


def peak_memory():
    """Bytes. Linux counts the parent's peak in a new process's ru_maxrss, but not in VmHWM."""
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def run_case(name, folder):
    source, chain, check = CASES[name]
    target, scratch = folder / ("tiled.zarr" if name == "convert" else "map.zarr"), folder / "work"
    dask.config.set({"temporary-directory": str(scratch)})
    wall, cpu = time.perf_counter(), time.process_time()
    stack = open_tiffs(folder) if source == "tiffs" else xsync.open_recording(folder / source)
    chain(stack).sync.save(target, overwrite=True)
    figures = {
        "wall": time.perf_counter() - wall,
        "cpu": time.process_time() - cpu,
        "peak": peak_memory(),
    }
    assert not list(scratch.rglob("*.scratch")), "scratch files were left behind"
    if source == "trials.zarr" and (folder / "tiled.zarr").exists():
        # The same counts, of which a corner is quicker to read.
        stack = xsync.open_recording(folder / "tiled.zarr")
    check(chain, stack, xsync.open_recording(target))
    return figures


def build_terabyte():
    """Seconds to build the graph on 1 TB, chunked by trial and in tiles."""
    import dask.array as da

    stack = xsync.simulate.vsdi(shape=(1000, 1000), n_trials=3999, rng=0).drop_vars("patch")
    stack = stack.assign_coords(
        time=stack.time + START, condition=("trial", np.resize(CONDITIONS, stack.sizes["trial"]))
    )
    tiles = da.ones(stack.frames.shape, dtype=np.uint16, chunks=(-1, -1, 4, 4))
    figures = {}
    for name, data in {"by trial": stack, "tiled": stack.copy(data={"frames": tiles})}.items():
        start = time.process_time()
        result = seed_map(data)
        figures[name] = time.process_time() - start
        assert isinstance(result, xr.DataArray)
        assert result.shape == (3, 113, 1000, 1000)
    return figures


def read_selections(folder):
    """Per cent of the store's chunks that a selection made before the chain reads."""
    from tests.imaging.reading import counted

    selections = {
        "pixels, tiled": ("tiled.zarr", {"y": slice(20), "x": slice(20)}),
        "12 trials, by trial": ("trials.zarr", {"trial": slice(12), "y": slice(20)}),
    }
    figures = {}
    for name, (source, selection) in selections.items():
        frames, reads = counted(xsync.open_recording(folder / source).frames)
        seed_map(frames.isel(selection)).compute()
        assert len(reads) == frames.isel(selection).data.npartitions
        figures[name] = 100 * len(reads) / frames.data.npartitions
    return figures


def in_subprocess(*arguments):
    command = [sys.executable, "-m", __spec__.name, "--child", *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def child(task, folder=None, *sizes):
    warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
    if task in ("write", "write-moving"):
        write = write_sources if task == "write" else write_moving
        return write(Path(folder), *map(int, sizes))
    if task == "terabyte":
        return build_terabyte()
    if task == "select":
        return read_selections(Path(folder))
    return run_case(task, Path(folder))


def measure_stack(label, n_trials, side, cases, parent):
    gigabytes, figures = n_trials * N_FRAMES * side**2 * 2 / 1e9, {}
    print(f"\n{label}: {n_trials} trials x {N_FRAMES} x {side} x {side}, {gigabytes:.2f} GB")
    still = [name for name in cases if name != "motion"]
    tiled = any(CASES[name][0] != "trials.zarr" for name in still)

    def measure(name, folder):
        found = figures[name] = in_subprocess(name, folder)
        print(
            f"  {name:16} peak {found['peak'] / 1e9:.2f} GB  {found['wall']:6.1f} s  "
            f"CPU {found['cpu']:6.1f} s  ({found['cpu'] / gigabytes:.1f} s/GB)",
            flush=True,
        )

    if still:
        with tempfile.TemporaryDirectory(dir=parent) as folder:
            in_subprocess("write", folder, n_trials, side)
            if tiled:
                measure("convert", folder)
            shutil.rmtree(Path(folder) / "tiffs")
            for name in still:
                if name != "convert":
                    measure(name, folder)
            for name, share in in_subprocess("select", folder).items() if tiled else ():
                print(f"  selecting {name} reads {share:.1f}% of the chunks")
    if "motion" in cases:
        with tempfile.TemporaryDirectory(dir=parent) as folder:
            in_subprocess("write-moving", folder, n_trials, side)
            measure("motion", folder)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=8.05, help="size of the whole stack")
    parser.add_argument("--trials", type=int, default=240, help="trials in the whole stack")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--whole-only", action="store_true", help="skip the tenths and the 1 TB")
    parser.add_argument("--folder", help="where to write; by default the temporary folder")
    parser.add_argument("--child", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        print(json.dumps(child(*options.child)))
        return
    side = round(math.sqrt(options.gigabytes * 1e9 / (2 * N_FRAMES * options.trials)))
    stacks = {"whole": (options.trials, side)}
    if not options.whole_only:
        for name, seconds in in_subprocess("terabyte").items():
            print(f"Graph for 1 TB, {name}: {seconds:.1f} s")
        stacks = {
            "a tenth of the pixels": (options.trials, round(side / math.sqrt(10))),
            "a tenth of the trials": (options.trials // 10, side),
            **stacks,
        }
    found = {
        label: measure_stack(label, *sizes, options.cases, options.folder)
        for label, sizes in stacks.items()
    }
    for label in list(found)[:-1]:
        ratios = (f"{n} {found['whole'][n]['cpu'] / f['cpu']:.1f}" for n, f in found[label].items())
        print(f"\nCPU time of the whole over {label}: {', '.join(ratios)}")
    over = [(label, n) for label in found for n, f in found[label].items() if f["peak"] > CAP]
    assert not over, f"above {CAP / 1e9} GB: {over}"


if __name__ == "__main__":
    main()
