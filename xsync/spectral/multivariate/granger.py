"""Spectral Granger causality, from the factorised cross-spectrum."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.job import SHARED_PARAMETERS, Job
from xsync.engine.joint_job import QUANTITY, Quantity, chosen, several
from xsync.engine.memory.budget import fitting, parts, require_room
from xsync.engine.sampling import SMOOTH, Sampling
from xsync.engine.standardising import Conditions, equal_noise, equal_power
from xsync.model.errors import refusal
from xsync.model.groups import Names, Trials
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Index, Sites
from xsync.spectral.band_mean import (
    band_mean,
    frequency_first,
)
from xsync.spectral.multivariate.along_time import joint_job
from xsync.spectral.multivariate.factorisation import working_bytes
from xsync.spectral.multivariate.geweke import Drives
from xsync.spectral.multivariate.given import given_attributes, given_sites
from xsync.spectral.multivariate.statistic import JointStatistic
from xsync.spectral.spectral_job import fit_over, spectral_job
from xsync.spectral.statistic import as_rows, centre
from xsync.spectral.weighted_sums import taken_rows
from xsync.transforms.band import Bands
from xsync.transforms.fourier import Multitaper
from xsync.transforms.transform import Spectra, Transform
from xsync.transforms.views import View, Viewed
from xsync.transforms.windows import Windows, unit_tapers

_QUANTITIES = {
    "a_to_b": Quantity("Granger causality from a to b", "nats", "swap"),
    "b_to_a": Quantity("Granger causality from b to a", "nats", "swap"),
    "net": Quantity("net Granger causality from a to b", "nats", "negate"),
}
# Beyond this, resamples transform their windows again instead of keeping the coefficients.
_MOST_HELD = 2**27


@dataclass(frozen=True)
class Frames(View):
    """Each window's samples less their mean, since the factorisation needs every frequency."""

    inner: Windows

    @classmethod
    def of(cls, inner: Spectra) -> "Frames":
        """Check that the transform has windows."""
        if not isinstance(inner, Windows):
            fix = "It needs every frequency up to Nyquist; for a time course give it window=."
            raise refusal("Fourier or Multitaper for granger", inner.attributes()["transform"], fix)
        if np.ptp(unit_tapers(inner.taper, inner.length)) == 0:
            fix = "Without its mean such a window has no power at 0 Hz. Use taper='hann'."
            raise refusal("a taper for granger", repr(inner.taper), fix)
        return cls(inner.time, np.dtype(float), inner.frequencies, inner)

    def __post_init__(self) -> None:
        inner = self.inner
        vars(self).update(dims=(inner.dims[0], None), grid=(inner.grid[0], 1))
        vars(self).update(depth=inner.length, whole_trial=inner.whole_trial)

    def span(self, steps: slice) -> slice:
        """Return the samples under some windows."""
        return self.inner.span(steps)

    def features(self, samples: Array, steps: slice) -> Array:
        """Return (window, 1, trial, sample, site)."""
        frames = sliding_window_view(samples, self.depth, axis=1)[:, :: self.inner.hop or 1]
        frames = frames.transpose(1, 0, 3, 2)
        # Starting from a difference makes a constant window exactly zero.
        values = np.subtract(frames, frames[:, :, :1], dtype=float, order="C")
        return np.asarray(values - values.mean(axis=2, keepdims=True))[:, None]

    def coordinates(self) -> dict[str, xr.Variable]:
        """Return the frequencies and the window centres."""
        return self.inner.coordinates()


@dataclass(frozen=True)
class Granger(JointStatistic):
    """Granger causality of ``Frames``, given the last ``n_given`` sites of a block.

    A shuffle moves the driver against the driven site and the given ones.
    """

    windows: Windows
    n_given: int
    #: Sites in each factorisation.
    n_sites: int
    reverse_time: bool
    averaged: bool
    quantities: tuple[str, ...]

    @property
    def tail(self) -> dict[str, int]:
        """The frequencies unless a band averages them, and the quantities if there are several."""
        sizes = {} if self.averaged else {"frequency": len(self.windows.frequencies)}
        return sizes | ({QUANTITY: len(self.quantities)} if len(self.quantities) > 1 else {})

    @property
    def sampling(self) -> Sampling:
        """Near zero it is a square, like coherence."""
        return Sampling(SMOOTH, (-math.inf if "net" in self.quantities else 0, math.inf))

    @property
    def smoothing_leaks(self) -> bool:
        """A smoothed spectrum has a trace of the opposite direction and of indirect paths."""
        return bool(self.n_given) or self.quantities != ("net",)

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return room for a pair's covariances and factors."""
        return 128 * depth

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether there are more observations than sites; otherwise S is singular somewhere."""
        return self.observations(trials, self.windows.depth) > self.n_sites

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Scale each site as a whole. A gain for each frequency would be a filter, and alter it."""
        if self.centred:
            return block.mapped(equal_noise, conditions, courses=True)
        return block.mapped(equal_power, conditions)

    def estimate(self, block: Block) -> Array:
        """Return (point, pair, *tail)."""
        both = block.a if block.b is block.a else np.concatenate([block.a, block.b], axis=3)
        some = parts(both.shape[1], fitting(2**22, self._bytes(both[0, :1]), both.shape[1]))
        spectra = (sum(_products(self._coefficients(x[part])) for part in some) for x in both)
        return self._values(spectra, block, moved=block.b is not block.a)

    def weighted(self, block: Block, weights: Index) -> Array:
        """Transform once, and gather each resample's trials."""
        if self._bytes(block.a[0]) > _MOST_HELD:
            return Statistic.weighted(self, block, weights)
        rows = taken_rows(weights, block.trials.strata)

        def spectra(frames: Array) -> Iterator[Array]:
            x = self._coefficients(frames)
            for row in rows:
                yield _products(centre(x[:, row], block.trials[row]) if self.centred else x[:, row])

        return np.stack([self._values(spectra(x), block, moved=False) for x in block.a], axis=1)

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Transform once, and pair the trials anew."""
        if 2 * self._bytes(block.a[0]) > _MOST_HELD:
            return Statistic.shuffled(self, block, orders)

        def spectra(frames: Array) -> Iterator[Array]:
            x = self._coefficients(frames)
            own, left = _products(x), np.ascontiguousarray(as_rows(x).conj().swapaxes(1, 2))
            for order in orders:
                cross = (left @ as_rows(np.take(x, order, axis=1))).conj()
                yield np.block([[own, cross], [cross.conj().swapaxes(1, 2), own]])

        frames = self._centred(block).a
        return np.stack([self._values(spectra(x), block, moved=True) for x in frames], axis=1)

    @property
    def _size(self) -> int:
        """A length of transform at which no lag wraps round."""
        from scipy.fft import next_fast_len

        return 2 * int(next_fast_len(self.windows.length, real=True))

    def _bytes(self, frames: Array) -> int:
        return 2 * self.windows.depth * frames.nbytes

    def _coefficients(self, frames: Array) -> Array:
        """Map (trial, sample, site) to (frequency, trial, taper, site)."""
        from scipy.fft import rfft

        tapers = unit_tapers(self.windows.taper, self.windows.length)
        tapered = frames.swapaxes(0, 1)[:, :, None] * tapers.T[:, None, :, None]
        return np.ascontiguousarray(rfft(tapered, self._size, axis=0))

    def _values(self, spectra: Iterable[Any], block: Block, *, moved: bool) -> Array:
        """Map cross-spectra to (spectrum, pair, *tail); if ``moved``, b's sites follow a's."""
        from scipy.fft import irfft

        windows, n_sites, a, b = self.windows, block.a.shape[3], block.first, block.second
        shift, given = n_sites * moved, np.arange(n_sites - self.n_given, n_sites)
        forth = [(i, j + shift, given[given != i] + shift) for i, j in zip(a, b, strict=True)]
        back = [(j + shift, i, given[given != j]) for i, j in zip(a, b, strict=True)]
        wanted = {"a_to_b": forth, "b_to_a": back, "net": forth + back}[self.quantities[-1]]
        bins = windows.first_bin + np.arange(len(windows.frequencies))
        drives, found, spectra = Drives(wanted, windows.n_fft, bins), [], iter(spectra)
        each = 16 * windows.length * (len(wanted) * self.n_sites**2 + (n_sites + shift) ** 2)
        while batch := list(islice(spectra, max(1, 2**22 // each))):
            lags = irfft(np.stack(batch), self._size, axis=1)[:, : windows.length]
            values = drives(lags.swapaxes(2, 3) if self.reverse_time else lags)
            found.append(values.mean(axis=2) if self.averaged else values)
        values = np.concatenate(found)
        if len(wanted) == len(a):
            return values
        one, other = np.split(values, 2, axis=1)
        return np.stack([one, other, one - other], -1) if self.quantities[1:] else one - other


def _products(coefficients: Array) -> Array:
    """Return the sum of ``A conj(B)``, (frequency, site, site)."""
    rows = as_rows(coefficients)
    return np.asarray(rows.swapaxes(1, 2) @ rows.conj())


@several(_QUANTITIES, SHARED_PARAMETERS)
def granger(
    data: Data,
    transform: Transform | None = None,
    *,
    given: Sites | None = None,
    reverse_time: bool = False,
    over: str = "trial",
    band: Bands | None = None,
    quantity: str | None = None,
    remove_evoked: bool = False,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Granger causality at each frequency: how much a's past adds to the prediction of b.

    The cross-spectrum is factorised from 0 Hz to Nyquist (Wilson 1972; Dhamala et al. 2008), so no
    model order is needed, and ``fmin``, ``fmax`` and ``band`` only select what is reported. The
    measure is that of Geweke (1982, 1984), in nats. Unrelated signals give small positive values.
    Pass unfiltered signals: a filter changes the result even inside its passband. Smoothing
    across a sharp peak leaves a little in a direction that has none, which a test may call
    significant; check such a finding with ``Fourier()``.

    A site against itself is NaN, and is left out of the means of ``seed`` and ``regions``. Sites
    that are exact mixtures of each other, and a factorisation that does not converge, give NaN
    and an ``AssumptionWarning``. The grid of frequencies is doubled until the factor also fits the
    spectrum between its points, to 1 part in 10,000.

    ``given="all"`` factorises a matrix of all sites once for each site. Tests factorise anew in
    each resample, and ``baseline_test`` also repeats the transform.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform
        ``Multitaper`` (the default) or ``Fourier``; with ``window=`` for a time course.
    given
        Sites whose past is taken into account too, or ``"all"`` for all others not marked bad.
        A pair then uses the trials that these sites have too. One that holds a listed site is NaN.
    reverse_time
        Play the recording backwards. A true lead then changes direction, while the false one of a
        common source in unequal noise stays (Haufe et al. 2013).
    over
        As for ``coherence``: ``"time"`` takes the windows of each trial as the observations.
    band
        (low, high) in hertz. Averages over the frequencies inside, ends included.
        ``{name: (low, high)}`` gives a dimension ``band``.
    quantity
        ``"a_to_b"``, ``"b_to_a"`` or ``"net"`` returns that variable alone, which is what
        ``shuffle_test``, ``bootstrap``, ``compare`` and ``baseline_test`` need.
    remove_evoked
        First subtract the mean of the group's trials.
    {shared}

    Returns
    -------
    A Dataset with ``a_to_b``, ``b_to_a`` and their difference ``net``, over ``pair`` (or the sites,
    with ``seed``), ``frequency`` and, with a window, ``time``.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=2, coherence=0.6, lag=0.01, rng=0)
    >>> result = lfp.sync.granger(band=(25, 35))
    >>> bool(result.sync.pair(0, 1).net > 0.1), bool(result.sync.pair(1, 0).net < -0.1)
    (True, True)
    """
    recording, transform = as_recording(data, var), Multitaper() if transform is None else transform
    windows = Frames.of(fit_over(over, transform, recording, band)).inner
    company, names = given_sites(recording, given), chosen(_QUANTITIES, quantity)
    n_given, centred, backwards = len(company.given), bool(remove_evoked), bool(reverse_time)
    averaged = band is not None and not isinstance(band, Mapping)
    n_sites = max(2, n_given + 2 * (not company.every))
    fix = "Give fewer sites, downsample, or give the transform a window=."
    require_room(working_bytes(windows.length, n_sites), f"factorising {n_sites} sites", fix)
    statistic = Granger(centred, windows, n_given, n_sites, backwards, averaged, names)
    job = spectral_job(
        "granger",
        {"long_name": "Granger causality", "reverse_time": backwards}
        | given_attributes(recording, company),
        recording,
        Viewed(transform, Frames.of),
        statistic,
        band,
        (pairs, seed, regions),
        by,
        within,
        shortage=(
            n_sites // windows.depth + 1 + centred,
            f"Trials × tapers must exceed the {n_sites} sites of a pair and given=. Use "
            "over='time', cut trials with cut_segments, use more tapers, or give fewer sites.",
        ),
        over=over,
    )
    company = replace(company, with_self=False, costly=True)
    job = replace(job, finish=partial(_finished, None if averaged else band))
    return joint_job(job, statistic, company)


def _finished(band: Bands | None, result: xr.DataArray) -> xr.DataArray:
    return band_mean(frequency_first(result), band)
