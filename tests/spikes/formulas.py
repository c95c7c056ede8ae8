"""The measures on spike trains, written plainly for one pair of (trial, time) counts."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tests import slow


def noise_correlation(a, b, strata, outlier_sd=None):
    scores = []
    for value in set(strata):
        both = np.array([a[strata == value].sum(axis=1), b[strata == value].sum(axis=1)], float).T
        if outlier_sd:
            both = both[
                (abs(both - both.mean(axis=0)) <= outlier_sd * both.std(axis=0)).all(axis=1)
            ]
        if both.std(axis=0).all():
            scores.append((both - both.mean(axis=0)) / both.std(axis=0))
    return np.corrcoef(np.concatenate(scores).T)[0, 1]


def area(a, b, width, correction, strata=None):
    return slow.ccg(a, b, width, correction, "none", strata=strata).sum()


def scale(a, b, width, strata):
    return np.sqrt(area(a, a, width, "psth", strata) * area(b, b, width, "psth", strata))


def strength(a, b, width, correction="excitability", strata=None):
    return area(a, b, width, correction, strata) / scale(a, b, width, strata)


def correlation_strength(a, b, width, search, sigma, strata=None):
    n = a.shape[1]
    lags = np.pad(slow.ccg(a, b, n - 1, "excitability", "none", strata=strata), n)
    zero = len(lags) // 2
    smoothed = gaussian_filter1d(lags, sigma, mode="constant")
    peak = zero - search + smoothed[zero - search : zero + search + 1].argmax()
    return lags[peak - width : peak + width + 1].sum() / scale(a, b, width, strata)


def windows(x, shifts, reach):
    return np.array(
        [row[reach + s : len(row) - reach + s] for row, s in zip(x, shifts, strict=True)]
    )


def latency_shifts(a, b, reach, width, strata):
    shifts = np.zeros(len(a), int)

    def score(trial, shift):
        tried = np.where(np.arange(len(a)) == trial, shift, shifts)
        return strength(windows(a, tried, reach), windows(b, tried, reach), width, strata=strata)

    while True:
        before = shifts.copy()
        for trial in range(len(a)):
            options = [shifts[trial], *sorted(range(-reach, reach + 1), key=abs)]
            shifts[trial] = min(options, key=lambda shift: round(score(trial, shift), 10))
        if (shifts == before).all():
            return shifts


def sttc(a, b, width, strata):
    def excess(x, y):
        tiles = np.array([np.convolve(row, np.ones(2 * width + 1), "same") > 0 for row in y])
        near = x[tiles].sum() / x.sum()
        chance = (
            sum(x[strata == s].sum() * tiles[strata == s].mean() for s in set(strata)) / x.sum()
        )
        return (near - chance) / (1 - near * chance)

    return (excess(a, b) + excess(b, a)) / 2
