"""xsync's public calls beside other tools, on the same data, after checking that they agree.

Peers run with every setting that might be their best, and the fastest counts.
"""

import sys
import tempfile
import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import xsync
from tests.benchmarks.harness import CORES, agree, best, product_limit, report

ALPHA = {"transform": xsync.Fourier(window=0.16, step=0.01, taper="hamming"), "band": (7, 14)}
WAVELETS = np.array([10.0, 15, 20, 30, 40, 60, 80])


def spike_data():
    return xsync.simulate.spikes(n_units=100, n_trials=200, duration=1.28, rate=10, rng=0)


def field_data():
    return xsync.simulate.field_potentials(
        n_channels=64, n_trials=200, sampling_rate=1000, coherence=0.2, rng=0
    )


def stack_data():
    return xsync.simulate.vsdi(shape=(100, 100), n_trials=30, duration=2.56, coherence=0.3, rng=0)


def seed_mask():
    y, x = np.indices((100, 100))
    order = np.argsort(np.hypot(y - 49.6, x - 24.7), axis=None)
    return np.isin(np.arange(10_000), order[:555]).reshape(100, 100)


def raw_ccg(data):
    return data.sync.ccg(0.1, correction="none", normalize="count")


def correlograms():
    import pynapple
    from spikeinterface import NumpySorting
    from spikeinterface.postprocessing import compute_correlograms

    data = spike_data()
    raw, counts = best(partial(raw_ccg, data), 7)
    trial, time, unit = np.nonzero(data.spikes.values)
    repeats = data.spikes.values[trial, time, unit]
    # On one clock with gaps between trials, the peers pair no spikes of different trials.
    ticks, unit = np.repeat(trial * 1500 + time, repeats), np.repeat(unit, repeats)
    a, b = np.triu_indices(100, 1)

    sorting = NumpySorting.from_samples_and_labels([ticks], [unit], 1000.0)
    run = partial(compute_correlograms, sorting, window_ms=202.0, bin_ms=1.0, method="numba")
    theirs, (cube, _) = best(run, 7)
    agree(counts, cube[b, a, 1:], 0)
    report("Raw correlograms", raw, "SpikeInterface", theirs, 3)

    group = pynapple.TsGroup({u: pynapple.Ts(ticks[unit == u] / 1000) for u in range(100)})
    theirs, table = best(
        partial(pynapple.compute_crosscorrelogram, group, 0.001, 0.1, norm=False), 2
    )
    sizes = np.bincount(unit)[a] * 0.001
    agree(counts, table.to_numpy().T * sizes[:, None], 1e-9)
    report("Raw correlograms", raw, "pynapple", theirs, 25)
    scan = best(lambda: np.count_nonzero(data.spikes.values))[0]
    print(f"  limit: one pass over the bins takes {scan:.3f} s")

    shuffled = best(partial(data.sync.ccg, 0.1), 7)[0]
    print(
        f"Shuffle-corrected correlograms: {shuffled:.3f} s; {shuffled / raw:.2f}x raw, at most 2x"
    )


def mne_best(values, **settings):
    from mne_connectivity import spectral_connectivity_epochs

    run = partial(spectral_connectivity_epochs, values, sfreq=1000, verbose="error", **settings)
    trials = [best(partial(run, n_jobs=jobs), 1) for jobs in (1, CORES)]
    time, result = min(trials, key=lambda trial: trial[0])
    return time, result.get_data("dense")[*np.triu_indices(64, 1)[::-1]]


def multitaper():
    data = field_data()
    transform = xsync.Multitaper(nw=4, fmin=5, fmax=100)
    ours, result = best(partial(data.sync.coherence, transform, squared=False), 5)
    values = np.ascontiguousarray(data.lfp.values.swapaxes(1, 2))
    theirs, expected = mne_best(
        values, method="coh", mode="multitaper", mt_bandwidth=8, fmin=5, fmax=100
    )
    # MNE weights its tapers by their eigenvalues and makes them one sample longer.
    agree(result, expected, 5e-3)
    report("Multitaper coherence", ours, "MNE-Connectivity", theirs, 20)
    print(f"  limit: the cross products take {product_limit(96 * 1400 * 128 * 128):.3f} s")


def morlet():
    data = field_data()
    ours, result = best(partial(data.sync.plv, xsync.Morlet(WAVELETS)), 5)
    values = np.ascontiguousarray((data.lfp - data.lfp.mean("time")).values.swapaxes(1, 2))
    theirs, expected = mne_best(values, method="plv", mode="cwt_morlet", cwt_freqs=WAVELETS)
    agree(result, expected, 1e-3)
    report("Morlet PLV", ours, "MNE-Connectivity", theirs, 20)
    print(f"  limit: the cross products take {product_limit(7000 * 200 * 128 * 128):.3f} s")


def plain_map(frames, seed):
    """One window at a time: the band's one frequency, then every seed pixel against every pixel."""
    flat, maps = frames.reshape(*frames.shape[:2], -1).astype(np.float32), []
    wave = np.hamming(16) * np.exp(-2j * np.pi * 2 * np.arange(16) / 16)
    rows = np.array([wave.real, wave.imag], np.float32)
    for start in range(frames.shape[1] - 15):
        window = flat[:, start : start + 16]
        parts = rows @ (window - window.mean(axis=1, keepdims=True))
        spectra = parts[:, 0] + 1j * parts[:, 1]
        spectra /= np.linalg.norm(spectra, axis=0)
        cross = spectra[:, seed.ravel()].conj().T @ spectra
        maps.append((cross.real**2 + cross.imag**2).mean(axis=0))
    return np.reshape(maps, (-1, *seed.shape))


def seed_map():
    stack, seed = stack_data().compute(), seed_mask()
    with tempfile.TemporaryDirectory() as folder:
        stack.sync.save(f"{folder}/stack.zarr")
        stored = partial(xsync.open_recording, f"{folder}/stack.zarr")
        ours, result = best(lambda: stored().sync.coherence(seed=seed, **ALPHA).compute(), 5)
        reading = best(lambda: stored().frames.data.map_blocks(lambda x: x[:1, :1]).compute())[0]
    trials = []
    for threads in (1, CORES):
        with threadpool_limits(threads):
            trials.append(best(partial(plain_map, stack.frames.values, seed), 1))
    theirs, expected = min(trials, key=lambda trial: trial[0])
    agree(result, expected, 1e-4)
    report("Sliding coherence map", ours, "NumPy", theirs, 20)
    products = product_limit(241 * 10_000 * 30 * 30 * 8, np.float32)
    print(f"  limit: reading the store takes {reading:.3f} s, the products {products:.3f} s")


def main(*names):
    warnings.simplefilter("ignore")
    for case in (correlograms, multitaper, morlet, seed_map):
        if not names or case.__name__ in names:
            case()


if __name__ == "__main__":
    main(*sys.argv[1:])
