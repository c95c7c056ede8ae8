"""The lag measures against MNE-Connectivity, and power of a stack that is never whole in memory.

Run with ``python -m tests.benchmarks.spectral_measures [gigabytes]``.
"""

import resource
import sys
import tempfile
import time
import warnings

import dask.array as da
import numpy as np
import xarray as xr
from scipy import signal

import xsync

NAMES = {"imaginary_coherence": "imcoh", "ppc": "ppc", "pli": "pli", "wpli": "wpli"}


def cpu_seconds(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - start, result


def against_mne():
    from mne_connectivity import spectral_connectivity_epochs

    data = xsync.simulate.field_potentials(n_channels=64, coherence=0.3, lag=0.002, rng=0).lfp
    transform = xsync.Fourier(fmin=5, fmax=100)
    data[:3].sync.connectivity(transform)
    values = np.ascontiguousarray(data.values.swapaxes(1, 2))
    settings = {"sfreq": 500, "mode": "fourier", "fmin": 5, "fmax": 100, "verbose": "error"}
    print("64 channels, 100 trials, 96 frequencies; CPU seconds")
    for names in [*([name] for name in NAMES), list(NAMES)]:
        ours, result = cpu_seconds(data.sync.connectivity, transform, names)
        with warnings.catch_warnings(action="ignore"):
            theirs, peers = cpu_seconds(
                spectral_connectivity_epochs, values, method=[NAMES[n] for n in names], **settings
            )
        for name, peer in zip(names, peers if len(names) > 1 else [peers], strict=True):
            lower = np.tril_indices(64, -1)
            found = result[name].sync.to_matrix().transpose("channel_a", "channel_b", ...)
            np.testing.assert_allclose(
                found.values[lower], peer.get_data("dense")[lower], atol=1e-9
            )
        print(f"  {', '.join(names):40} xsync {ours:6.3f}   MNE-Connectivity {theirs:6.3f}")


def camera_trial(shape, block_id):
    return np.random.default_rng(block_id[0]).integers(3000, 3100, shape, np.uint16)


def power_of_a_stack(gigabytes):
    n_trials, side = 60, round(np.sqrt(gigabytes * 1e9 / (60 * 256 * 2)))
    shape = (1, 256, side, side)
    chunks = ((1,) * n_trials, *((n,) for n in shape[1:]))
    frames = da.map_blocks(camera_trial, shape, chunks=chunks, meta=np.empty((0,) * 4, np.uint16))
    coords = {"time": np.arange(-50, 206) / 100, "condition": ("trial", np.arange(n_trials) % 2)}
    stack = xr.DataArray(frames, coords, ("trial", "time", "y", "x"))
    sliding = xsync.Fourier(window=0.16, step=0.01, taper="hamming")
    options = {"band": (7, 14), "baseline": (-0.5, 0), "by": "condition"}
    with tempfile.TemporaryDirectory() as folder:
        seconds, _ = cpu_seconds(stack.sync.power(sliding, **options).sync.save, f"{folder}/p.zarr")
        found = xsync.open_recording(f"{folder}/p.zarr")[0, :, 5, 7].values
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    pixel = np.array([camera_trial(shape, [t])[0, :, 5, 7] for t in range(0, n_trials, 2)], float)
    alpha = signal.spectrogram(pixel, 100, np.hamming(16), noverlap=15)[2][:, 2].mean(axis=0)
    np.testing.assert_allclose(found, 10 * np.log10(alpha / alpha[:35].mean()), atol=1e-4)
    print(f"power in dB of {stack.nbytes / 1e9:.1f} GB, one trial a chunk: ", end="")
    print(f"{seconds:.1f} CPU seconds, peak memory {peak:.2f} GB")


def main():
    power_of_a_stack(float(sys.argv[1]) if len(sys.argv) > 1 else 2)
    against_mne()


if __name__ == "__main__":
    main()
