"""Windows of clipped spike trains as bits, and the coincidences in them.

The bits are held as whole numbers in float64, so that a window that was not recorded can be NaN.
"""

import numpy as np

from xsync.kernels.compiler import Array, compiled

BITS = 52


@compiled
def pack(counts: Array, width: int, hop: int, words: Array) -> None:
    """Fill (window, trial, word, site) from counts (trial, time, site)."""
    n_windows, n_trials, n_words, n_sites = words.shape
    for w in range(n_windows):
        for i in range(n_trials):
            for k in range(n_words):
                word = words[w, i, k]
                word[:] = 0
                for t in range(w * hop + k * BITS, w * hop + min((k + 1) * BITS, width)):
                    for j in range(n_sites):
                        count = counts[i, t, j]
                        # The last term hands on a NaN.
                        word[j] = 2 * word[j] + (count > 0) + 0.0 * count


@compiled
def _ones(x: np.uint64) -> np.uint64:
    """Count the bits that are set, in the form that compilers turn into one instruction."""
    x -= (x >> np.uint64(1)) & np.uint64(0x5555555555555555)
    x = (x & np.uint64(0x3333333333333333)) + ((x >> np.uint64(2)) & np.uint64(0x3333333333333333))
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (x * np.uint64(0x0101010101010101)) >> np.uint64(56)


@compiled
def coincidences(a: Array, b: Array, first: Array, second: Array, sums: Array) -> None:
    """Fill (window, pair, 2): common bits, and products of the bits' numbers, summed over trials.

    ``a`` and ``b`` are unsigned (window, trial, word, site).
    """
    n_windows, n_trials, n_words, n_a = a.shape
    n_b = b.shape[3]
    common, products = np.empty((n_a, n_b), np.uint64), np.empty((n_a, n_b), np.uint64)
    own = np.empty(n_b, np.uint64)
    for w in range(n_windows):
        common[:] = products[:] = 0
        for i in range(n_trials):
            own[:] = 0
            for k in range(n_words):
                for n in range(n_b):
                    own[n] += _ones(b[w, i, k, n])
            for k in range(n_words):
                for m in range(n_a):
                    word = a[w, i, k, m]
                    if word != 0:
                        size = _ones(word)
                        for n in range(n_b):
                            common[m, n] += _ones(word & b[w, i, k, n])
                            products[m, n] += size * own[n]
        for p in range(len(first)):
            sums[w, p, 0] = common[first[p], second[p]]
            sums[w, p, 1] = products[first[p], second[p]]
