"""Granger causality and canonical coherence against spectral_connectivity and MNE-Connectivity."""

import itertools
import logging
import warnings

import numpy as np
from scipy import signal

import xsync
from tests.benchmarks.harness import agree, best, report

RATE, N_TRIALS, N_SAMPLES, N_CHANNELS = 128, 80, 384, 32
#: The padding at which the peer's values are right to about 1e-4.
PADDING = 16
#: The peer takes each pair apart, so a few of them are timed and scaled.
PEER_CHANNELS = 6


def recording(n_channels=N_CHANNELS):
    """Return (trial, time, channel) of rhythmic channels, each of which drives the next."""
    x = np.random.default_rng(0).standard_normal((N_TRIALS, N_SAMPLES, n_channels))
    for channel in range(n_channels):
        if channel:
            x[:, 1:, channel] += 0.15 * x[:, :-1, channel - 1]
        x[..., channel] = signal.lfilter([1], [1, -0.55, 0.8], x[..., channel], axis=1)
    return x


def granger():
    from spectral_connectivity import Connectivity, Multitaper

    values = recording()
    data = xsync.from_array(values, sampling_rate=RATE)

    def peer(n_channels):
        spectra = Multitaper(
            values[..., :n_channels].swapaxes(0, 1),
            sampling_frequency=RATE,
            time_halfbandwidth_product=4,
            n_fft_samples=PADDING * N_SAMPLES,
        )
        return Connectivity.from_multitaper(spectra).pairwise_spectral_granger_prediction()[0]

    data.isel(channel=[0, 1]).sync.granger()
    ours, result = best(data.sync.granger)
    theirs, expected = best(lambda: peer(PEER_CHANNELS), 1)
    square = result.sync.to_matrix().a_to_b.transpose("frequency", "channel_b", "channel_a")
    found = square.values[:, :PEER_CHANNELS, :PEER_CHANNELS]
    agree(np.nan_to_num(found), np.nan_to_num(expected[::PADDING]), 1e-3)
    scale = result.sizes["pair"] / (PEER_CHANNELS * (PEER_CHANNELS - 1) / 2)
    name = f"spectral_connectivity, scaled from {PEER_CHANNELS} channels"
    report("Granger, 32 channels, 496 pairs", ours, name, theirs * scale, 10)


def canonical():
    from mne_connectivity import spectral_connectivity_epochs

    values = recording()
    data = xsync.from_array(values, sampling_rate=RATE)
    regions = {name: list(range(name, N_CHANNELS, 4)) for name in range(4)}
    seeds, targets = zip(*itertools.combinations(regions.values(), 2), strict=True)
    transform = xsync.Fourier(fmin=2, fmax=62)

    def peer(method):
        found = spectral_connectivity_epochs(
            values.swapaxes(1, 2),
            method=method,
            indices=(list(seeds), list(targets)),
            sfreq=RATE,
            mode="fourier",
            fmin=2,
            fmax=62,
            verbose="error",
        )
        return np.abs(found.get_data())

    for quantity, method in (("mic", "mic"), ("coherence", "cacoh")):
        options = {"regions": regions, "quantity": quantity}
        ours, result = best(lambda o=options: data.sync.canonical_coherence(transform, **o))
        theirs, expected = best(lambda method=method: peer(method), 2)
        if method == "mic":
            agree(result.values, expected, 1e-6)
        else:
            # The peer's search over the phase sometimes stops on a lower peak.
            excess = result.values - expected**2
            assert excess.min() > -1e-9
            assert np.median(excess) < 1e-6
            print(f"cacoh falls short by over 0.001 at {np.mean(excess > 1e-3):.1%} of the points")
        work = f"canonical_coherence's {quantity}, 4 regions of 8 channels"
        report(work, ours, f"MNE-Connectivity's {method}", theirs, 10)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    granger()
    canonical()
