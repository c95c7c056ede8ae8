"""The checks and labels that every spectral measure shares."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Source, Statistic
from xsync.engine.job import SHARED_PARAMETERS, Job, P, measure
from xsync.engine.streams.over_time import OverTime, TimeCourses
from xsync.model.errors import one_of
from xsync.model.groups import Names, Trials, kept_coordinates, make_groups
from xsync.model.layout import Pairs, Regions, TraceMap, make_layout
from xsync.model.recording import Recording
from xsync.model.results import UNBIASED
from xsync.model.sites import Sites
from xsync.model.time import TimeAxis, tidy
from xsync.spectral.band_mean import (
    PASSBAND,
    in_band,
)
from xsync.spectral.statistic import SpectralStatistic, SpectralTally
from xsync.transforms.band import Bands, each_band, inside
from xsync.transforms.hilbert import Analytic, Hilbert
from xsync.transforms.morlet import default_wavelets
from xsync.transforms.observations import observations, wavelets_along, with_window
from xsync.transforms.transform import Spectra, Transform, fit

_OVER = """\
over
    ``"trial"`` takes trials as the observations. ``"time"`` takes the transform's windows, or its
    samples clear of the edges, as in Welch's method, and the result has no ``time``. One trial is
    then enough; the values of several are averaged, unless ``by="trial"``. A transform without a
    window gets one of about 2 s, which the attribute ``window`` gives."""
_SPECTRAL_PARAMETERS = """\
band
    (low, high) in hertz. Averages the measure over the frequencies inside, ends included; the
    attribute ``band_frequencies`` lists them. ``{name: (low, high)}`` gives a dimension ``band``.
remove_evoked
    First subtract the mean of the group's trials.
"""


def spectral_measure(plan: Callable[P, Job]) -> Callable[P, xr.DataArray]:
    """Like ``measure``, with ``band`` and ``remove_evoked`` among the ``{shared}`` parameters."""
    plan.__doc__ = (inspect.getdoc(plan) or "").replace("{over}", _OVER)
    return measure(plan, _SPECTRAL_PARAMETERS + SHARED_PARAMETERS)


def phase_transform(
    transform: Transform | None, time: TimeAxis, band: Bands | None, over: str = "trial"
) -> Transform:
    """Return the default of measures of phase: Hilbert in each band, or else wavelets."""
    if transform is not None:
        return transform
    if isinstance(band, Mapping):
        return Hilbert(list(dict.fromkeys(each_band(band).values())))
    if band is not None:
        return Hilbert([band])
    return wavelets_along(time) if over == "time" else default_wavelets(time)


def fit_over(over: str, transform: Transform, recording: Recording, band: Bands | None) -> Spectra:
    """Fit a transform to a recording; along time it needs a window."""
    one_of("over", over, ("trial", "time"))
    if over == "time":
        transform = with_window(transform, recording.time, band)
    return fit(transform, recording.time, recording.precision, band)


def spectral_job(
    name: str,
    attrs: dict[str, Any],
    recording: Recording,
    transform: Transform,
    statistic: SpectralStatistic,
    band: Bands | None,
    sites: tuple[Pairs | None, Sites | None, Regions | None],
    by: Names,
    within: Names,
    reversal: str = "same",
    shortage: tuple[int, str] | None = None,
    over: str = "trial",
) -> Job:
    """Check a spectral measure's arguments; ``sites`` is (pairs, seed, regions).

    ``shortage`` is the fewest trials and the advice on having fewer, where they are not the usual.
    """
    spectra = fit_over(over, transform, recording, band)
    layout, groups = make_layout(recording, *sites), make_groups(recording.array, by, within)
    layout = layout.levelled() if isinstance(layout, TraceMap) else layout
    attrs = {
        "units": "1",
        **attrs,
        **spectral_attributes(spectra, band),
        "remove_evoked": statistic.centred,
        **({UNBIASED: True} if statistic.unbiased else {}),
    }
    fix = "One observation is always perfectly locked. Use over='time' to take them along time, "
    fix += "cut the recording into several trials"
    fix += ", or use xsync.Multitaper()." if statistic.counts_tapers else "."
    least, fix = shortage or (2 + statistic.centred, fix)
    source: Source = spectra
    reduction: Statistic = statistic
    if over == "time":
        along, centred = replace(statistic, centred=False), statistic.centred
        fewest = next(n for n in count(1) if along.enough(_some_trials(n), spectra.depth))
        of = observations(spectra, fewest)
        source, attrs = TimeCourses(of), {**attrs, "over": over}
        reduction = OverTime(SpectralTally(along, of), of.depth, centred, along.sampling.limits)
        least, fix = 2, "Nothing is left of a single trial."
    groups.require(
        lambda trials: reduction.enough(trials, source.depth),
        f"at least {least} trials in each group for {name}"
        + " with remove_evoked (one more for each further value of within)" * statistic.centred,
        fix,
    )
    coords, finish = kept_coordinates(recording.array, groups), in_band(band)
    return Job(name, recording, layout, groups, source, reduction, reversal, attrs, coords, finish)


def _some_trials(count: int) -> Trials:
    return Trials(np.arange(count), np.zeros(count, np.intp))


def spectral_attributes(source: Spectra, band: Bands | None) -> dict[str, Any]:
    """Return a transform's parameters, and the frequencies that a band used."""
    if band is None:
        return source.attributes()
    used: dict[str, Any] = {"band_frequencies": tidy(source.frequencies)}
    if isinstance(band, Mapping):
        members = [inside(source.frequencies, edges, "") for edges in band.values()]
        used["band_frequencies"] = used["band_frequencies"][np.unique(np.concatenate(members))]
    else:
        used = {"band": [float(edge) for edge in band], **used}
    # The mean over the band drops these coordinates, and a filter may be wider than the band.
    labels = source.bands_coordinates() if isinstance(source, Analytic) else {}
    filters = {name: c.values for name, c in labels.items() if name in PASSBAND}
    return {**source.attributes(), **used, **{f"pass{name}": v for name, v in filters.items()}}


def rounding(recording: Recording) -> float:
    """Return the ratio of imaginary to real part that rounding may leave of a copied signal."""
    return 3e-5 if recording.precision == np.float32 else 1e-10


def nan_in_both_parts(values: Array) -> Array:
    """Keep a missing complex value from reading as an imaginary part of zero."""
    return np.where(np.isnan(values), values.dtype.type(complex(np.nan, np.nan)), values)
