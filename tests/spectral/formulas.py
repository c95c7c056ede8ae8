"""The spectral measures, written plainly for coefficients (trial, taper, ...) of two sites."""

import itertools

import numpy as np

from tests.slow import cross


def coherency(a, b):
    return cross(a, b).mean(0) / np.sqrt(cross(a, a).real.mean(0) * cross(b, b).real.mean(0))


def imaginary_coherence(a, b):
    return coherency(a, b).imag


def ppc(a, b):
    angles = np.angle(cross(a, b))
    return np.mean([np.cos(x - y) for x, y in itertools.combinations(angles, 2)], axis=0)


def products(values):
    return np.array([x * y for x, y in itertools.combinations(values, 2)])


def pli(a, b, debiased=False):
    signs = np.sign(cross(a, b).imag)
    return products(signs).mean(0) if debiased else np.abs(signs.mean(0))


def wpli(a, b, debiased=False):
    lags = cross(a, b).imag
    if debiased:
        return products(lags).sum(0) / np.abs(products(lags)).sum(0)
    return np.abs(lags.mean(0)) / np.abs(lags).mean(0)


def phase_slope_index(a, b):
    c = coherency(a, b)
    return (c[:-1].conj() * c[1:]).sum(axis=0).imag


def correlation(x, y, axis):
    x, y = x - x.mean(axis, keepdims=True), y - y.mean(axis, keepdims=True)
    return (x * y).sum(axis) / np.sqrt((x * x).sum(axis) * (y * y).sum(axis))


def envelope_correlation(a, b, orthogonalize=False, axis=0):
    x, y = np.sqrt(cross(a, a).real), np.sqrt(cross(b, b).real)
    if not orthogonalize:
        return correlation(x, y, axis)
    lag = np.abs(cross(a, b).imag)
    return (correlation(x, lag / x, axis) + correlation(y, lag / y, axis)) / 2
