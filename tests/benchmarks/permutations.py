"""10,000 permutations of synchrony strength, against recomputing each correlogram by FFT.

The recording has the size of one condition in Dong et al. (2008): 46 trials of 640 ms at 24 Hz.
Times are CPU time. The FFT's cost is the same for each permutation and pair, so it is timed on a
few permutations and scaled.
"""

import itertools
import time

import numpy as np
from scipy import fft

import xsync
from xsync.model.groups import Trials
from xsync.stats.designs import Repair

N_RESAMPLES, N_TIMED, WIDTH, TARGET = 10_000, 300, 34, 50


def by_fft(counts, orders, *, keep_spectra):
    """Return (pair, permutation). Residuals and autocorrelograms are computed only once."""
    n_fft = fft.next_fast_len(counts.shape[1] + WIDTH, real=True)
    lags = np.arange(-WIDTH, WIDTH + 1)
    residuals = np.ascontiguousarray((counts - counts.mean(axis=0)).transpose(2, 0, 1))
    autos = fft.irfft((abs(fft.rfft(residuals, n_fft)) ** 2).sum(axis=1), n_fft)[:, lags].sum(
        axis=1
    )
    residuals -= residuals.mean(axis=2, keepdims=True)
    spectra = fft.rfft(residuals, n_fft)
    result = []
    for a, b in itertools.combinations(range(len(spectra)), 2):
        left, areas = spectra[a].conj(), []
        for order in orders:
            if keep_spectra:
                right = spectra[b, order]
            else:
                left, right = (
                    fft.rfft(residuals[a], n_fft).conj(),
                    fft.rfft(residuals[b, order], n_fft),
                )
            areas.append(fft.irfft((left * right).sum(axis=0), n_fft)[lags].sum())
        result.append(np.array(areas) / np.sqrt(autos[a] * autos[b]))
    return np.array(result)


def best_of_three(run):
    times = []
    for attempt in range(3):
        start = time.process_time()
        result = run(attempt)
        times.append(time.process_time() - start)
    return min(times), result


def compare(n_units):
    data = xsync.simulate.spikes(
        n_units=n_units, n_trials=46, duration=0.64, rate=24, synchrony=0.05, rng=0
    )
    options = {"half_width": WIDTH / 1000, "n_resamples": N_RESAMPLES, "keep_resamples": True}
    # Each attempt has its own random numbers, so none finds its permutations already drawn.
    ours, result = best_of_three(
        lambda attempt: xsync.shuffle_test(
            data, xsync.synchrony_strength, rng=3 * n_units + attempt, **options
        )
    )
    trials = Trials(np.arange(46), np.zeros(46, np.intp))
    orders = Repair(3 * n_units + 2, N_RESAMPLES, 46).rows(trials)[0][1 : 1 + N_TIMED]
    print(
        f"{result.sizes['pair']} pair(s), {N_RESAMPLES:,} permutations: shuffle_test {ours:.3f} s"
    )
    ratios = []
    for keep, name in ((False, "FFT"), (True, "FFT with the trials' spectra kept")):
        seconds, expected = best_of_three(
            lambda _, keep=keep: by_fft(data.spikes.values, orders, keep_spectra=keep)
        )
        found = result.resamples.transpose("pair", ...)[:, :N_TIMED]
        np.testing.assert_allclose(found, expected, atol=1e-10)
        seconds *= N_RESAMPLES / N_TIMED
        ratios.append(seconds / ours)
        print(f"  {name}: {seconds:.2f} s, {ratios[-1]:.0f} times as long")
    return ratios[0]


def main():
    lowest = min(compare(n_units) for n_units in (2, 9))
    print(f"target of {TARGET} times against the FFT: {'met' if lowest >= TARGET else 'missed'}")


if __name__ == "__main__":
    main()
