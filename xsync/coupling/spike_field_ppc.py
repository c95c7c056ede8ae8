"""Pairwise phase consistency of the field's phase at spikes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.coupling.coupling_job import (
    NO_PAIRS,
    CouplingJob,
    Meeting,
    coupling_measure,
    trace_as_unit,
)
from xsync.coupling.frames import Frames
from xsync.coupling.joint_recording import Choice, Sides
from xsync.engine.contract import Array, Block, Source, Statistic
from xsync.engine.job import Job
from xsync.engine.memory.budget import fitting, parts
from xsync.engine.samples import Samples
from xsync.engine.sampling import NO_BIAS, Sampling
from xsync.engine.standardising import Conditions, equal_noise, thinned
from xsync.model.errors import one_of
from xsync.model.groups import Names, Trials, make_groups
from xsync.model.layout import Pairs
from xsync.model.recording import Data
from xsync.model.sites import Index, Sites
from xsync.spectral.band_mean import (
    band_mean,
    frequency_first,
)
from xsync.spectral.spectral_job import phase_transform, spectral_attributes
from xsync.transforms.band import Bands
from xsync.transforms.transform import Spectra, Transform, fit
from xsync.transforms.windows import Windows, unit_tapers


@dataclass(frozen=True)
class Phases:
    """The phase of a field at any sample, under any transform."""

    spectra: Spectra

    def coefficients(self, field: Array) -> Iterator[Array]:
        """Map (trial, time, site) to (trial, time or taper, site) for each frequency in turn."""
        if isinstance(self.spectra, Windows):
            yield from self.spectra.features(field, slice(0, 1))[0]
            return
        count = len(self.spectra.frequencies)
        for some in parts(count, fitting(2**25, field.size * self.spectra.dtype.itemsize, count)):
            yield from self.spectra.features(field, some)[:, :, :, 0].swapaxes(1, 2)

    def at(self, number: int, coefficients: Array, trial: Index, time: Index) -> Array:
        """Return unit phasors (place, site) at one frequency; zero where the field is flat."""
        from xsync.kernels.spectral.cross_spectra import phasors

        spectra = self.spectra
        if not isinstance(spectra, Windows):
            return phasors(coefficients[trial, time].astype(complex, copy=False))[0]
        # The window's narrow-band part: the tapers' sum weighted by their coefficients.
        turns = np.arange(spectra.length) * spectra.frequencies[number] / spectra.time.rate
        shapes = (
            unit_tapers(spectra.taper, spectra.length) if spectra.depth > 1 else np.ones((1, 1))
        )
        waves = (shapes * np.exp(2j * np.pi * turns)).T
        return phasors((waves[time][:, None] @ coefficients[trial])[:, 0])[0]


@dataclass(frozen=True)
class SpikeConsistency(Statistic):
    """The mean cosine of the phase difference of two spikes from different trials."""

    phases: Phases
    by_trial: bool
    centred: bool

    @property
    def sampling(self) -> Sampling:
        """Only spikes of distinct trials are compared, which leaves no bias."""
        return Sampling(NO_BIAS, (-1, 1))

    @property
    def tail(self) -> dict[str, int]:
        """The frequencies."""
        return {"frequency": len(self.phases.spectra.frequencies)}

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return the room for each trial's sums."""
        return 96 * n_trials

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether there are two trials, after one for each mean that is removed."""
        return len(trials) - trials.n_strata * self.centred >= 2

    def pairs(self, block: Block) -> Array:
        """Return (point, pair, frequency)."""
        return np.asarray(self.weighted(block, np.ones((1, len(block.trials)), np.intp))[0])

    def weighted(self, block: Block, weights: Index) -> Array:
        """Weigh each trial's sums; two copies of one trial are still no pair."""
        result = self.blanks(block, len(weights))
        for point, (counts, field) in enumerate(zip(block.a, block.b, strict=True)):
            trial, time = np.nonzero(counts.any(axis=2))
            sums = partial(_trial_sums, _by_trial_and_unit(counts, trial, time), block)
            for number, values in enumerate(self.phases.coefficients(field)):
                for rows in parts(len(weights), 1 if self.centred else len(weights)):
                    own = self._centred(values, block.trials, weights[rows.start])
                    terms = sums(self.phases.at(number, own, trial, time))
                    result[rows, point, :, number] = self._consistency(*terms, weights[rows])
        return result

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Sum each trial's spikes over every trial's phases once, and pick from that table."""
        result, n_trials = self.blanks(block, len(orders)), len(block.trials)
        ones, picks = np.ones((1, n_trials), np.intp), (np.arange(n_trials)[:, None], orders.T)
        for point, (counts, field) in enumerate(zip(block.a, block.b, strict=True)):
            times = np.flatnonzero(counts.any(axis=(0, 2)))
            places = np.tile(np.arange(n_trials), len(times)), np.repeat(times, n_trials)
            trains = [_sparse(counts[:, times, unit]) for unit in range(counts.shape[2])]
            for number, values in enumerate(self.phases.coefficients(field)):
                values = self._centred(values, block.trials, ones[0])
                for site in np.unique(block.second):
                    unit = self.phases.at(number, values[..., site, None], *places)
                    unit = unit.reshape(len(times), n_trials)
                    for pair in np.flatnonzero(block.second == site):
                        z, n = (term[picks] for term in _sums(trains[block.first[pair]], unit))
                        result[:, point, pair, number] = self._consistency(z, n, ones)[0]
        return result

    def _centred(self, values: Array, trials: Trials, weights: Index) -> Array:
        if not self.centred:
            return values
        result = np.zeros_like(values)
        for stratum in trials.split():
            if total := weights[stratum].sum():
                # Starting from a difference leaves exactly zero of identical trials.
                shifted = values[stratum] - values[stratum[np.argmax(weights[stratum])]]
                result[stratum] = shifted - np.tensordot(weights[stratum] / total, shifted, 1)
        return result

    def _consistency(self, sums: Array, counts: Array, weights: Index) -> Array:
        """Map each trial's sum of phasors and spike count (trial, n) to (resample, n)."""
        fired = counts > 0
        if self.by_trial:
            sums, counts = sums / np.where(fired, counts, 1), fired.astype(float)
        once = weights.astype(float)
        squared = once**2
        cosines = (once @ sums.real) ** 2 + (once @ sums.imag) ** 2
        cosines -= squared @ (sums.real**2 + sums.imag**2)
        n_pairs = (once @ counts) ** 2 - squared @ counts**2
        return np.where(np.sign(once) @ fired > 1.5, cosines / n_pairs, np.nan)

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Thin the spikes to equal rates, since fewer give a noisier value."""
        field = equal_noise(block.b, conditions, courses=True) if self.centred else block.b
        return replace(block, a=thinned(block.a, conditions, shared_out=True), b=field)

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Thinning does."""
        return True


def _sparse(*arguments: Any, **options: Any) -> Any:
    from scipy.sparse import csr_array

    return csr_array(*arguments, dtype=float, **options)


def _by_trial_and_unit(counts: Array, trial: Index, time: Index) -> Any:
    """Return a sparse (trial and unit, place) of the counts at some places."""
    there, n_units = counts[trial, time], counts.shape[2]
    place, unit = np.nonzero(there)
    entries = (there[place, unit], (trial[place] * n_units + unit, place))
    return _sparse(entries, shape=(len(counts) * n_units, len(trial)))


def _sums(spikes: Any, phasors: Array) -> tuple[Array, Array]:
    """Return the sums of the phasors at the spikes, and how many of the spikes have one."""
    sums, alive = (spikes @ phasors.view(float)).view(complex), phasors != 0
    if alive.all():
        return sums, np.broadcast_to(spikes.sum(axis=1)[:, None], sums.shape)
    return sums, spikes @ alive.astype(float)


def _trial_sums(spikes: Any, block: Block, phasors: Array) -> tuple[Array, Array]:
    shape = (len(block.trials), block.a.shape[-1], block.b.shape[-1])
    sums, counts = (t.reshape(shape)[:, block.first, block.second] for t in _sums(spikes, phasors))
    return sums, counts


def _finished(band: Bands | None, result: xr.DataArray) -> xr.DataArray:
    return band_mean(frequency_first(result), band)


@coupling_measure
def spike_field_ppc(
    data: Data,
    transform: Transform | None = None,
    *,
    weighting: str = "spikes",
    band: Bands | None = None,
    spikes: Choice = None,
    field: Choice = None,
    remove_evoked: bool = False,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: str | None = None,
    by: Names = None,
    within: Names = None,
) -> Job:
    """How strongly spikes prefer one phase of a field, whatever their number.

    This is the pairwise phase consistency: the mean ``cos(φ - φ')`` of spikes from different
    trials. φ is the field's phase at a spike. With z the sum of ``exp(iφ)`` over a trial's n
    spikes, it is ``(|Σ z|² - Σ |z|²) / ((Σ n)² - Σ n²)``. This estimates the squared phase-locking
    value without bias from the number of spikes, or from bursts, so it may be negative.

    Parameters
    ----------
    data
        A Dataset with spikes and a field, or one of the two.
    transform
        ``Morlet`` and ``Hilbert`` give a phase at every sample. With ``Fourier`` and
        ``Multitaper`` it is that of the trial's or window's component at each frequency, which
        suits a rhythm that keeps its phase so long. The default is that of ``plv``.
    weighting
        ``"spikes"`` weighs all spikes alike (PPC1). ``"trials"`` weighs all trials with a spike
        alike (PPC2), for when locking varies with a trial's spike count.
    band
        (low, high) in hertz. Averages the measure over the frequencies inside, ends included.
        ``{name: (low, high)}`` gives a dimension ``band``.
    {shared}

    Returns
    -------
    A DataArray over ``pair`` and ``frequency``; with a sliding window also ``time``. A unit that
    fired in fewer than two trials gives NaN.

    Notes
    -----
    With ``weighting="trials"``, z / n takes the place of z, and 1 that of n, for each trial that
    has a spike. With ``Multitaper``, the phase is that of the sum of the tapered sinusoids, each
    weighted by its coefficient. A bootstrap never pairs a trial with its own copy.

    References
    ----------
    The formulas are ``ppc1`` and ``ppc2`` of FieldTrip's ``ft_spiketriggeredspectrum_stat``.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=1, rng=0).sync.bandpass((30, 50))
    >>> lfp["spikes"] = lfp.lfp > 0.4
    >>> round(lfp.sync.spike_field_ppc(band=(30, 50)).item(), 1)
    0.8
    """
    one_of("weighting", weighting, ("spikes", "trials"))
    spikes, seed = trace_as_unit(spikes, seed)
    sides = Sides.of(data, spikes, field)
    recording = sides.joined()
    transform = phase_transform(transform, recording.time, band)
    spectra = fit(transform, recording.time, recording.precision, band)
    statistic = SpikeConsistency(Phases(spectra), weighting == "trials", bool(remove_evoked))
    groups = make_groups(recording.array, by, within)
    groups.require(
        lambda trials: statistic.enough(trials, 1),
        f"at least {2 + statistic.centred} trials in each group for spike_field_ppc",
        "Only spikes of different trials are paired. Cut the recording with cut_segments.",
    )
    source: Source = Samples.of(recording)
    if isinstance(spectra, Windows) and spectra.hop is not None:
        source = Frames(spectra, recording.precision)
    attrs = {
        "long_name": "spike-field pairwise phase consistency",
        "units": "1",
        **spectral_attributes(spectra, band),
        "weighting": weighting,
        "remove_evoked": statistic.centred,
    }
    coords = {name: c for name, c in spectra.coordinates().items() if c.dims == ("frequency",)}
    finish = partial(_finished, band)
    name = "spike_field_ppc"
    job = Job(name, recording, NO_PAIRS, groups, source, statistic, "none", attrs, coords, finish)
    return CouplingJob.of(job, sides, Meeting.of(sides, pairs, seed, regions))
