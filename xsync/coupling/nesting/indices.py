"""The two indices of phase-amplitude coupling, each a function of sums over samples.

Phases are (band, trial, time). Sums are (row, phase band, amplitude band, term), and add up over
trials. Amplitudes enter every term but a count.
"""

import itertools
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array
from xsync.engine.memory.budget import fitting, parts
from xsync.model.sites import Index


class Modulation(ABC):
    """An index of how far amplitude depends on phase."""

    #: The terms that are sums of amplitudes.
    scaled: slice

    @abstractmethod
    def phases(self, real: Array, imag: Array) -> Array:
        """Return the phases of an analytic signal, in the form that the sums need."""

    def amplitudes(self, envelopes: Array) -> Array:
        """Return envelopes (band, trial, time) in the form that the sums need."""
        return envelopes

    @abstractmethod
    def part(self, amplitudes: Array, times: slice) -> Array:
        """Return some times of what ``amplitudes`` gave."""

    @abstractmethod
    def of_trials(self, phases: Array, amplitudes: Array) -> Array:
        """Return each trial's sums."""

    @abstractmethod
    def repaired(self, phases: Array, amplitudes: Array, partners: Index) -> Array:
        """Return sums in which trial i meets the amplitudes of ``partners[row, i]``, unless -1."""

    @abstractmethod
    def shifted(self, phases: Array, amplitudes: Array, shifts: Index, used: Array) -> Array:
        """Return sums over the ``used`` trials, with amplitudes turned by ``shifts[row, i]``."""

    @abstractmethod
    def total(self, sums: Array) -> Array:
        """Return the sum of the amplitudes."""

    @abstractmethod
    def value(self, sums: Array) -> Array:
        """Return the index."""


@dataclass(frozen=True)
class TortIndex(Modulation):
    """Its terms are the sum of the amplitudes in each bin, and then each bin's samples."""

    n_bins: int

    def __post_init__(self) -> None:
        vars(self).update(scaled=slice(self.n_bins))

    def phases(self, real: Array, imag: Array) -> Array:
        """Return the bin of each sample."""
        from xsync.kernels.spectral.phase_bins import find_bins

        bins = np.empty(real.shape, np.min_scalar_type(self.n_bins))
        find_bins(real.reshape(-1), imag.reshape(-1), self.n_bins, bins.reshape(-1))
        return bins

    def amplitudes(self, envelopes: Array) -> Array:
        """Return running totals (trial, 1 + time, band)."""
        from xsync.kernels.spectral.phase_bins import running_totals

        n_bands, n_trials, n_times = envelopes.shape
        totals = np.empty((n_trials, 1 + n_times, n_bands))
        running_totals(envelopes, totals)
        return totals

    def part(self, amplitudes: Array, times: slice) -> Array:
        """Return the running totals from a later start."""
        totals = amplitudes[:, times.start : times.stop + 1]
        return np.asarray(totals - totals[:, :1])

    def of_trials(self, phases: Array, amplitudes: Array) -> Array:
        """Return each trial's sums."""
        own = np.arange(len(amplitudes))[None]
        return self._sums(phases, amplitudes, own, 0 * own, apart=True)

    def repaired(self, phases: Array, amplitudes: Array, partners: Index) -> Array:
        """Return the sums of each pairing."""
        return self._sums(phases, amplitudes, partners, 0 * partners)

    def shifted(self, phases: Array, amplitudes: Array, shifts: Index, used: Array) -> Array:
        """Return the sums of each shift."""
        own = np.where(used, np.arange(len(used)), -1)
        return self._sums(phases, amplitudes, np.broadcast_to(own, shifts.shape), shifts)

    def _sums(
        self, bins: Array, totals: Array, partners: Index, shifts: Index, *, apart: bool = False
    ) -> Array:
        from xsync.kernels.spectral.phase_bins import add_binned

        partners, shifts = np.array(partners.T, order="C"), np.array(shifts.T, order="C")
        shape = (len(bins), partners.shape[not apart], self.n_bins)
        sums, counts = np.zeros((*shape, totals.shape[2])), np.zeros(shape)
        for p, i in itertools.product(range(len(bins)), range(len(partners))):
            rows = slice(i, i + 1) if apart else slice(None)
            add_binned(bins[p, i], totals, partners[i], shifts[i], sums[p, rows], counts[p, rows])
        both = np.concatenate([sums, np.broadcast_to(counts[..., None], sums.shape)], axis=2)
        return both.transpose(1, 0, 3, 2)

    def total(self, sums: Array) -> Array:
        """Return the sum of the amplitudes."""
        return np.asarray(sums[..., self.scaled].sum(axis=-1))

    def value(self, sums: Array) -> Array:
        """Return how far the bins' mean amplitudes are from equal, by their entropy."""
        from scipy.special import xlogy

        counts = sums[..., self.n_bins :]
        means = np.maximum(sums[..., self.scaled], 0) / np.where(counts > 0, counts, np.nan)
        shares = means / means.sum(axis=-1, keepdims=True)
        divergence = xlogy(shares, shares * self.n_bins).sum(axis=-1)
        return np.asarray(np.maximum(divergence / np.log(self.n_bins), 0))


@dataclass(frozen=True)
class VectorLength(Modulation):
    """Its terms are the sums of ``A cos φ``, ``A sin φ`` and ``A``."""

    scaled = slice(None)

    def phases(self, real: Array, imag: Array) -> Array:
        """Return the cosine and sine of each sample, in a last axis."""
        size = np.sqrt(real * real + imag * imag)
        size[size == 0] = 1
        return np.stack([real / size, imag / size], axis=-1)

    def part(self, amplitudes: Array, times: slice) -> Array:
        """Return some times."""
        return amplitudes[:, :, times]

    def of_trials(self, phases: Array, amplitudes: Array) -> Array:
        """Return each trial's sums."""
        vectors = (amplitudes.swapaxes(0, 1) @ phases).swapaxes(0, 1)
        return _with_totals(vectors, amplitudes.sum(axis=2).T)

    def repaired(self, phases: Array, amplitudes: Array, partners: Index) -> Array:
        """Pair every trial with every other by matrix products, and pick from those."""
        n_bands, n_trials, _ = amplitudes.shape
        vectors = np.zeros((len(partners), len(phases), n_bands, 2))
        for some in parts(n_trials, fitting(2**23, 16 * max(partners.shape), n_trials)):
            chosen, own = partners[:, some], np.arange(some.stop - some.start)
            for p, phase in enumerate(phases[:, some]):
                columns = phase.swapaxes(0, 1).reshape(phase.shape[1], -1)
                for q, band in enumerate(amplitudes):
                    # A partner of -1 takes the last row.
                    table = np.zeros((n_trials + 1, len(own), 2))
                    table[:-1] = (band @ columns).reshape(n_trials, -1, 2)
                    vectors[:, p, q] += table[chosen, own].sum(axis=1)
        totals = np.pad(amplitudes.sum(axis=2), ((0, 0), (0, 1)))
        return _with_totals(vectors, np.stack([t[partners].sum(axis=1) for t in totals], axis=1))

    def shifted(self, phases: Array, amplitudes: Array, shifts: Index, used: Array) -> Array:
        """Get every shift from one circular correlation, and pick from those."""
        from scipy.fft import fft, ifft

        trials, size = np.flatnonzero(used), amplitudes.shape[2]
        vectors = np.zeros((len(shifts), len(phases), len(amplitudes)), complex)
        for part in parts(len(trials), fitting(2**22, 16 * size, len(trials))):
            some, own = trials[part], np.arange(part.stop - part.start)
            slow = [ifft(phase[some].view(complex)[..., 0]) * size for phase in phases]
            for q, band in enumerate(amplitudes):
                fast = fft(band[some])
                for p, spectrum in enumerate(slow):
                    vectors[:, p, q] += ifft(spectrum * fast)[own, shifts[:, some]].sum(axis=1)
        totals = amplitudes.sum(axis=2)[:, trials].sum(axis=1)
        return _with_totals(vectors[..., None].view(float), totals[None])

    def total(self, sums: Array) -> Array:
        """Return the sum of the amplitudes."""
        return sums[..., 2]

    def value(self, sums: Array) -> Array:
        """Return the length of the mean phasor, weighted by amplitude."""
        return np.asarray(np.hypot(sums[..., 0], sums[..., 1]) / sums[..., 2])


def _with_totals(vectors: Array, totals: Array) -> Array:
    """Put totals (row, amplitude band) behind the two parts of each vector."""
    last = np.broadcast_to(totals[:, None, :, None], (*vectors.shape[:3], 1))
    return np.concatenate([vectors, last], axis=-1)
