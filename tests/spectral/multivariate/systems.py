"""Systems whose drives are known, and slow plain formulas."""

import numpy as np
from scipy import signal

import xsync


def chain(rng, n_trials=40, length=200, links=((0, 1),), n_sites=2, strength=0.25):
    """Dhamala's oscillators at 40 Hz, sampled at 200 Hz; each link drives a later site."""
    x = np.random.default_rng(rng).standard_normal((n_trials, length + 100, n_sites))
    for site in range(n_sites):
        for driver in (a for a, b in links if b == site):
            x[:, 1:, site] += strength * x[:, :-1, driver]
        x[..., site] = signal.lfilter([1], [1, -0.55, 0.8], x[..., site], axis=1)
    return (
        xsync.from_array(x[:, 100:], sampling_rate=200).to_dataarray().isel(variable=0, drop=True)
    )


def cross_spectrum(values, n_fft=None, nw=4):
    """Return S (frequency, site, site) over the whole circle."""
    tapers = signal.windows.dpss(values.shape[1], nw, 2 * nw - 1)
    centred = values - values.mean(axis=1, keepdims=True)
    x = np.fft.fft(centred[:, None] * tapers[..., None], n_fft, axis=2)
    return np.einsum("tkfi,tkfj->fij", x, x.conj())


def wilson(spectrum):
    """Return H and Σ."""
    size, n = spectrum.shape[:2]
    psi = np.tile(np.linalg.cholesky(spectrum.mean(0).real), (size, 1, 1)).astype(complex)
    for _ in range(25):
        inverse = np.linalg.inv(psi)
        lags = np.fft.ifft(inverse @ spectrum @ inverse.conj().swapaxes(1, 2) + np.eye(n), axis=0)
        lags[[0, size // 2]] /= 2
        lags[size // 2 + 1 :] = 0
        psi = psi @ np.fft.fft(lags, axis=0)
    first = psi.mean(0).real
    return psi @ np.linalg.inv(first), first @ first.T


def plain_granger(values, a, b, given=(), padding=64):
    spectrum = cross_spectrum(values[..., [b, *given, a]], padding * values.shape[1])
    (h, sigma), (g, gamma) = wilson(spectrum), wilson(spectrum[:, :-1, :-1])
    q = (np.linalg.inv(g) @ h[:, :-1])[:, 0]
    found = np.log(gamma[0, 0] * sigma[0, 0] / np.abs(q @ sigma[:, 0]) ** 2)
    return found[::padding][: values.shape[1] // 2 + 1]
