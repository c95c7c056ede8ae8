"""A few Fourier coefficients of short sliding windows, for many sites at a time."""

from xsync.kernels.compiler import Array, compiled
from xsync.kernels.spectral.simd import load_run, store_zipped


@compiled
def sliding_dft(samples: Array, matrix: Array, hop: int, result: Array) -> None:
    """Apply rows (frequency, taper, part, sample) that sum to zero to each window.

    ``samples`` is (trial, time, site) and ``result`` (step, frequency, trial, taper, 2 * site),
    both contiguous and of at least 32 sites. Taking off each window's first sample keeps a faint
    signal on a large baseline accurate.
    """
    n_steps, n_frequencies, n_trials, n_tapers, _ = result.shape
    _, n_times, n_sites = samples.shape
    run = 128 // samples.itemsize
    for t in range(n_trials):
        for step in range(n_steps):
            for f in range(n_frequencies):
                for k in range(n_tapers):
                    row = ((step * n_frequencies + f) * n_trials + t) * n_tapers + k
                    for start in range(0, n_sites, run):
                        # The last run overlaps the one before it, so as not to pass the end.
                        site = min(start, n_sites - run)
                        at = (t * n_times + step * hop) * n_sites + site
                        origin = load_run(samples, at)
                        real = imag = origin - origin
                        for w in range(1, matrix.shape[3]):
                            value = load_run(samples, at + w * n_sites) - origin
                            real = real + value * matrix[f, k, 0, w]
                            imag = imag + value * matrix[f, k, 1, w]
                        store_zipped(result, 2 * (row * n_sites + site), real, imag)
