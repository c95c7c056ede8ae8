"""Power: how strong each site's signal is at each frequency."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.site_graph import MeanOverTime
from xsync.engine.streams.meeting import Shared
from xsync.engine.streams.over_time import OverTime, TimeCourses
from xsync.engine.streams.tally import Sums, Tally
from xsync.model.errors import one_of, refusal
from xsync.model.groups import Names
from xsync.model.recording import Data
from xsync.model.results import flat_attributes
from xsync.model.sites import Index
from xsync.progress import with_progress
from xsync.spectral.band_mean import band_mean
from xsync.spectral.single_site.baselines import COMPARISONS, against_baseline
from xsync.spectral.single_site.signals import Signals, SpectralStep, mean_squares
from xsync.spectral.spectral_job import fit_over, phase_transform
from xsync.spectral.statistic import as_rows
from xsync.transforms.band import Bands
from xsync.transforms.fourier import Fourier, Multitaper
from xsync.transforms.observations import observations
from xsync.transforms.periods import Period, clean_points, points_inside
from xsync.transforms.transform import Spectra, Transform, fit
from xsync.transforms.windows import Windows


@dataclass(frozen=True)
class Power(SpectralStep):
    """A one-sided density for windows; otherwise the mean square of the band's signal."""

    def values(self, coefficients: Array) -> Array:
        """Return the power."""
        squares = mean_squares(coefficients, per_trial=self.per_trial)
        if isinstance(self.source, Windows):
            squares *= self.along_frequency(sides(self.source) / self.source.time.rate)
        else:
            squares /= 2
        return squares


@dataclass(frozen=True)
class _MeanSquare(Tally):
    """The mean of ``|B|²`` over the observations, times a scale for each frequency."""

    scales: tuple[float, ...]

    def pair_bytes(self, features: np.dtype[Any], gaps: bool) -> int:
        return 16

    def sums(self, shared: Shared) -> Sums:
        from xsync.kernels.spectral.moments import energies

        count = shared.count() if shared.valid is None else shared.valid[1].sum(axis=1)[:, None]
        return energies(as_rows(shared.b))[:, None], count

    def finish(self, sums: Sums, points: Index) -> Array:
        return np.asarray(sums[0] / sums[1] * np.take(self.scales, points)[:, None, None])


def sides(source: Spectra) -> Array:
    """Return 2 for each frequency with a negative twin, and 1 for 0 Hz and Nyquist."""
    turns = np.divide(source.frequencies, source.time.rate)
    return np.where((turns == 0) | (np.abs(turns - 0.5) < 1e-12), 1.0, 2.0)


def power_units(signals: Signals, source: Spectra) -> str:
    """Return the unit of absolute power."""
    return signals.units("2") + "/Hz" * isinstance(source, Windows)


@with_progress
def power(
    data: Data,
    transform: Transform | None = None,
    *,
    per_trial: bool = False,
    baseline: Period | None = None,
    normalize: str | None = None,
    over: str = "trial",
    band: Bands | None = None,
    remove_evoked: bool = False,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> xr.DataArray:
    """Power of each site, averaged over tapers and trials.

    ``Fourier`` and ``Multitaper`` give a one-sided density in the data's unit squared per hertz, as
    ``scipy.signal.periodogram`` does. ``Morlet`` and ``Hilbert`` give half the squared envelope, in
    the data's unit squared: a sinusoid of amplitude A has power A² / 2.

    Parameters
    ----------
    data
        A recording over time, with or without trials and sites.
    transform
        ``Fourier``, ``Multitaper`` (the default), ``Morlet`` or ``Hilbert``. With a ``baseline``
        the default is that of ``plv``.
    per_trial
        Keep the ``trial`` dimension and its coordinates.
    baseline
        (start, stop) in seconds. Each time course of the result (the trial mean, or one trial) is
        compared with its own mean B over the windows wholly inside this period, or over the
        period's samples that edge effects do not reach. If they reach all, all are used, with a
        warning.
    normalize
        With a ``baseline``: ``"db"`` (the default) is ``10 log10(P / B)``, ``"difference"`` is
        ``P - B``, and ``"zscore"`` divides that by the baseline's standard deviation (n - 1).
    over
        ``"time"`` also averages over each trial's windows, or its samples clear of the edges, as in
        Welch's method. A transform without a window gets one as for ``coherence``.
    band
        (low, high) in hertz. Averages over the frequencies inside, after any comparison.
        ``{name: (low, high)}`` gives a dimension ``band``.
    remove_evoked
        First subtract the mean of the group's trials, which leaves the induced power. The mean of
        M trials takes 1 / M of that with it.
    by
        Trial coordinate(s). Gives a separate mean for each value.
    within
        Trial coordinate(s). ``remove_evoked`` subtracts a mean for each value.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A DataArray over ``trial`` or the ``by`` dimensions, the transform's dimensions, and the sites.

    References
    ----------
    Gilad, Meirovithz, Leshem, Arieli and Slovin (2012), PLoS ONE 7, e49391, eq. 2-5.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(evoked=3, rng=0)
    >>> round(float(lfp.sync.power(remove_evoked=True).integrate("frequency").mean()), 1)
    1.0
    >>> sliding = xsync.Fourier(window=0.1, step=0.02)
    >>> change = lfp.sync.power(sliding, band=(25, 35), baseline=(0.6, 1))
    >>> change.dims, change.units, round(float(change.mean("channel").idxmax()), 1)
    (('time', 'channel'), 'dB', 0.3)
    """
    signals = Signals.of(data, var)
    time, how = signals.recording.time, _comparison(baseline, normalize)
    if transform is None:
        transform = Multitaper() if baseline is None else phase_transform(None, time, band)
    source = fit_over(over, transform, signals.recording, band)
    units = power_units(signals, source)
    long_name, units = {
        None: ("power", units),
        "db": ("power relative to baseline", "dB"),
        "zscore": ("power as a z-score of the baseline", "1"),
        "difference": ("power less baseline", units),
    }[how]
    attrs = {"long_name": long_name, "units": units, "baseline": baseline, "normalize": how}
    step = Power(source, bool(remove_evoked), bool(per_trial))
    along = _along_time(step, baseline) if over == "time" else None
    attrs |= {"over": over} if along else {}
    result = signals.graph("power", attrs, step, band, by, within, along)
    if baseline is not None and how is not None:
        marks = clean_points(source, "baseline", baseline, 2 if how == "zscore" else 1)
        result = against_baseline(result, marks, how)
    return signals.run(band_mean(result, band))


@with_progress
def power_response(
    data: Data,
    transform: Transform | None = None,
    *,
    baseline: Period,
    epoch: Period,
    band: Bands | None = None,
    remove_evoked: bool = False,
    within: Names = None,
    var: str | None = None,
) -> xr.DataArray:
    """Each trial's power above its baseline, summed over a period.

    For power P and baseline B it is ``Σ (P(t) - B)``. The sum runs over the windows that lie wholly
    inside ``epoch``, so it grows with their number, which the attribute ``n_windows`` gives. A
    trial with a missing sample there gives NaN.

    Mokri (2012) leaves open whose spontaneous power is subtracted; here it is the trial's own. The
    thesis analyses 20, 40, 60 and 80 Hz one by one. It starts the evoked period at the response's
    onset, which ``onset_latency`` finds.

    Parameters
    ----------
    data
        A recording over time, with or without trials and sites.
    transform
        By default Hann windows of 50 ms, every millisecond or every sample if that is longer. They
        give a frequency every 20 Hz.
    baseline
        (start, stop) of the spontaneous activity in seconds. B is the trial's own mean power there.
    epoch
        (start, stop) of the evoked response in seconds.
    band, remove_evoked, within, var
        As for ``power``.

    Returns
    -------
    A DataArray over ``trial``, ``frequency`` and the sites, in the unit of ``power``.

    References
    ----------
    Mokri (2012), doctoral thesis, chapter 3.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(evoked=3, band=(30, 50), rng=0)
    >>> response = lfp.sync.power_response(baseline=(0.8, 1), epoch=(0.2, 0.4))
    >>> response.dims, float(response.mean(["trial", "channel"]).idxmax())
    (('trial', 'frequency', 'channel'), 40.0)
    """
    signals = Signals.of(data, var)
    time = signals.recording.time
    if transform is None:
        transform = Fourier(window=0.05, step=max(0.001, 1 / time.rate))
    source = fit(transform, time, signals.recording.precision, band)
    marks = clean_points(source, "baseline", baseline)
    times = np.flatnonzero(points_inside(source, "epoch", epoch))
    attrs = {"long_name": "power response", "units": power_units(signals, source)}
    attrs |= flat_attributes({"baseline": baseline, "epoch": epoch, "n_windows": len(times)})
    step = Power(source, bool(remove_evoked), per_trial=True)
    courses = signals.graph("power_response", attrs, step, band, None, within)
    evoked = against_baseline(courses, marks, "difference").isel(
        time=slice(times[0], times[-1] + 1)
    )
    result = evoked.sum("time", skipna=False, keep_attrs=True)
    return signals.run(band_mean(result, band))


def _along_time(step: Power, baseline: Period | None) -> tuple[TimeCourses, MeanOverTime]:
    if baseline is not None:
        fix = "Select each period with .sel(time=...), and compare their powers."
        raise refusal("no baseline with over='time', which leaves no time", str(baseline), fix)
    if step.centred and step.per_trial:
        fix = "Call subtract_evoked first, and leave remove_evoked out."
        raise refusal("at most one of per_trial and remove_evoked with over='time'", "both", fix)
    source = step.source
    windowed, of = isinstance(source, Windows), observations(source, 1)
    scales = sides(source) / source.time.rate if windowed else np.full(of.n_points, 0.5)
    tally = _MeanSquare(tuple((scales / of.depth).tolist()))
    return TimeCourses(of), MeanOverTime(OverTime(tally, of.depth, step.centred))


def _comparison(baseline: Period | None, normalize: str | None) -> str | None:
    if normalize is None:
        return None if baseline is None else "db"
    one_of("normalize", normalize, COMPARISONS)
    if baseline is None:
        fix = "Give baseline=(start, stop) in seconds."
        raise refusal(f"a baseline to go with normalize={normalize!r}", "none", fix)
    return normalize
