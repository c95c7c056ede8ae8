"""1,000 resamples of PLV against 1,000 plain NumPy runs, of which 10 are timed, and of maps."""

import tempfile

import numpy as np
from scipy import signal

import xsync
from tests.benchmarks.harness import agree, best, report
from tests.benchmarks.peers import plain_map, seed_mask

BAND = (25, 35)


def plain_plv(values):
    sos = signal.butter(4, BAND, "bandpass", fs=500, output="sos")
    analytic = signal.hilbert(signal.sosfiltfilt(sos, values))
    phasors = np.ascontiguousarray((analytic / np.abs(analytic)).transpose(2, 1, 0))
    sums = phasors @ phasors.conj().swapaxes(1, 2)
    return np.abs(sums[:, *np.triu_indices(values.shape[1], 1)]).T / len(values)


def locking():
    data = xsync.simulate.field_potentials(n_channels=32, coherence=0.2, rng=0)
    data = data.assign_coords(condition=("trial", np.arange(100) % 2))
    values = np.ascontiguousarray(data.lfp.values.swapaxes(1, 2))
    once, expected = best(lambda: plain_plv(values), 10)
    halves = plain_plv(values[::2]) - plain_plv(values[1::2])
    for name, options, variable, reference, floor in [
        ("bootstrap", {}, "estimate", expected, 30),
        ("compare", {"factor": "condition", "between": (0, 1)}, "difference", halves, 30),
        ("shuffle_test", {}, "estimate", expected, 5),
    ]:
        run = getattr(data.sync, name)
        ours, result = best(lambda: run(xsync.plv, band=BAND, rng=0, **options), 2)  # noqa: B023
        agree(result[variable], reference, 1e-9)
        report(f"{name} of PLV", ours, "NumPy", 1000 * once, floor)


def maps():
    """Four windows of the sliding coherence map, in two conditions of 30 trials, from Zarr."""
    stack = xsync.simulate.vsdi(shape=(100, 100), n_trials=60, duration=0.64, coherence=0.3, rng=0)
    stack, seed = stack.assign_coords(condition=("trial", np.arange(60) % 2)), seed_mask()
    frames = stack.frames.values
    expected = np.array([plain_map(frames[first::2], seed)[::16] for first in (0, 1)])
    windows = xsync.Fourier(window=0.16, step=0.16, taper="hamming")
    shared = {"transform": windows, "band": (7, 14), "seed": seed, "rng": 0}
    with tempfile.TemporaryDirectory() as folder:
        stack.sync.save(f"{folder}/stack.zarr")
        stored = xsync.open_recording(f"{folder}/stack.zarr")
        for name, options, variable, reference in [
            ("bootstrap", {"by": "condition"}, "estimate", expected),
            (
                "compare",
                {"factor": "condition", "between": (0, 1)},
                "difference",
                expected[0] - expected[1],
            ),
        ]:
            lazy = getattr(stored.sync, name)(xsync.coherence, **shared, **options)
            seconds, result = best(lazy.compute, 2)
            agree(result[variable], reference, 1e-4)
            print(f"{name} of a coherence map: {seconds / result.sizes['time']:.2f} s a window")


if __name__ == "__main__":
    locking()
    maps()
