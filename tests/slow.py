"""The formulas, written plainly for one pair of (trial, time) signals."""

import numpy as np
from scipy import signal


def star(a, b, reach):
    return np.correlate(b, a, "full")[len(a) - 1 - reach : len(a) + reach]


def mean_star(a, b, reach):
    return np.mean([star(x, y, reach) for x, y in zip(a, b, strict=True)], axis=0)


def spread(x, window, even):
    result = np.zeros(x.shape)
    for start in range(0, x.shape[1], window):
        part = x[:, start : start + window]
        profile = np.ones(part.shape[1]) if even else part.mean(axis=0)
        if profile.sum():
            result[:, start : start + window] = np.outer(part.sum(axis=1), profile / profile.sum())
    return result


def corrected(a, b, reach, correction, window):
    if correction == "excitability":
        a, b = a - a.mean(axis=1, keepdims=True), b - b.mean(axis=1, keepdims=True)
    raw, trials = mean_star(a, b, reach), range(len(a))
    if correction == "none":
        return raw
    if correction == "shuffle":
        return raw - np.mean([star(a[i], b[j], reach) for i in trials for j in trials if i != j], 0)
    if correction == "shift":
        return raw - mean_star(a[:-1], b[1:], reach)
    if correction in ("psth", "excitability"):
        return raw - star(a.mean(axis=0), b.mean(axis=0), reach)
    if correction == "gain":
        models = [np.outer(x.sum(axis=1) / x.sum(axis=1).mean(), x.mean(axis=0)) for x in (a, b)]
        return raw - mean_star(*models, reach)
    return raw - mean_star(*(spread(x, window, correction != "jitter") for x in (a, b)), reach)


def ccg(a, b, reach, correction, normalize, window=25, strata=None):
    a, b = np.asarray(a, float), np.asarray(b, float)
    strata = np.zeros(len(a)) if strata is None else np.asarray(strata)

    def pooled(x, y):
        total = 0
        for value in set(strata):
            u, v = x[strata == value], y[strata == value]
            if (correction, normalize) == ("none", "coefficient"):
                u, v = u - u.mean(), v - v.mean()
            total = total + len(u) * corrected(u, v, reach, correction, window)
        return total / len(x)

    if normalize == "coefficient":
        return pooled(a, b) / np.sqrt(pooled(a, a)[reach] * pooled(b, b)[reach])
    if normalize == "geometric":
        overlap = a.shape[1] - np.abs(np.arange(-reach, reach + 1))
        return pooled(a, b) / (overlap * np.sqrt(a.mean() * b.mean()))
    return pooled(a, b) * (len(a) if normalize == "count" else 1)


def tapered(x, tapers, n_fft=None):
    """(trial, taper, frequency)"""
    x = np.asarray(x, float)
    return np.fft.rfft((x - x.mean(axis=1, keepdims=True))[:, None] * np.atleast_2d(tapers), n_fft)


def morlet(x, rate, frequency, cycles):
    """(trial, 1, time)"""
    sigma = cycles / (2 * np.pi * frequency)
    t = np.arange(0, 5 * sigma, 1 / rate)
    t = np.r_[-t[:0:-1], t]
    envelope, wave = np.exp(-(t**2) / (2 * sigma**2)), np.exp(2j * np.pi * frequency * t)
    wavelet = envelope * (wave - (wave * envelope).sum() / envelope.sum())
    return np.array([signal.convolve(row - row.mean(), wavelet, "same") for row in x])[:, None]


def hilbert(x, rate, band):
    """(trial, 1, time)"""
    sos = signal.butter(4, band, "bandpass", fs=rate, output="sos")
    return signal.hilbert(signal.sosfiltfilt(sos, x))[:, None]


def cross(a, b):
    return (a * b.conj()).mean(axis=1)


def coherence(a, b):
    return np.abs(cross(a, b).mean(0)) ** 2 / (cross(a, a).real.mean(0) * cross(b, b).real.mean(0))


def plv(a, b):
    return np.abs(np.mean(cross(a, b) / np.abs(cross(a, b)), axis=0))
