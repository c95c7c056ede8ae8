"""The height, lag, width and prominence of a correlogram's peak."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.tiles import apart
from xsync.model.errors import interval, listing, number, refusal
from xsync.model.results import REVERSAL, flat_attributes
from xsync.model.time import time_axis
from xsync.progress import with_progress
from xsync.spikes.correlograms.chance_peaks import beyond_chance
from xsync.spikes.derived import along, as_result, derived, mirror, per_pair

_PAPER_FLANKS = (0.95, 1.0)


@with_progress
def correlogram_peak(
    result: xr.DataArray,
    *,
    search: float = 0.01,
    flanks: tuple[float, float] | None = None,
    threshold: float = 5.0,
    same_electrode: bool | str | xr.DataArray = False,
    blind: float = 0.001,
    interpolate: bool = False,
) -> xr.Dataset:
    """Measure the height, lag and width of each correlogram's peak near lag zero.

    The highest bin is held against the flanks (Kohn & Smith 2005). The paper smooths first: see
    ``smooth_correlogram``. Bins that are NaN are skipped.

    Parameters
    ----------
    result
        Correlograms over ``lag``.
    search
        The largest lag of the peak, in seconds. Of equal bins the one nearest zero wins.
    flanks
        The range of absolute lags, ends included, that gives the baseline and the noise. By default
        the paper's 0.95 to 1 s where the lags reach that far, and otherwise the outer half of the
        lags beyond the search. Lags past half the trial are not used, since the two trains overlap
        too little there. The attribute ``flanks`` records the range.
    threshold
        The ``z`` that a significant peak exceeds. Few coincidences skew the flanks, and few bins
        make their spread uncertain. So the peak must also be as rare, by the Poisson distribution
        of that skew and by Student's t, as a normal value of 0.8 times the threshold.
    same_electrode
        The pairs whose simultaneous spikes cannot be detected: True for all, a mask over pairs, or
        the name of a site coordinate that the two units then share.
    blind
        For those pairs, the bins up to this many seconds from zero are skipped.
    interpolate
        Measure the width between the points where straight lines between bins cross half height.
        By default it runs between the first bins below half height, as in the paper, which adds
        one bin on average.

    Returns
    -------
    A Dataset without ``lag``: ``height`` above ``baseline``, the flanks' mean; ``peak_lag``;
    ``width``, the full width at half height, NaN if the peak never falls so far; ``z``, the height
    over the flanks' standard deviation; and ``significant``.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(synchrony=0.3, lag=0.005, rng=0)
    >>> smooth = spikes.sync.ccg().sync.smooth_correlogram()
    >>> peak = smooth.sync.correlogram_peak().sync.pair(0, 1)
    >>> float(peak.peak_lag), float(peak.width), bool(peak.significant)
    (0.005, 0.004, True)
    """
    result = as_result(result, "lag", "ccg")
    threshold = number("threshold", threshold)
    finder = _Finder.of(result, search, flanks, blind, interpolate)
    shared = _shared_electrode(result, same_electrode)
    n_trials = result["n_trials"].variable if "n_trials" in result.coords else xr.Variable((), 2)
    measure = partial(finder.measure, threshold)
    height, lag, width, baseline, z, passed = along(result, "lag", measure, 6, shared, n_trials)
    units = result.attrs.get("units", "1")
    found = {
        "height": (height, "peak height above the baseline", units),
        "peak_lag": (lag, "lag of the peak", "s"),
        "width": (width, "full width at half height", "s"),
        "baseline": (baseline, "mean of the flanks", units),
        "z": (apart(z), "peak height in standard deviations of the flanks", "1"),
        "significant": (passed > 0, f"z above {threshold:g}, with enough coincidences", "1"),
    }
    variables = {
        name: derived(result, values, name, {"long_name": text, "units": unit})
        for name, (values, text, unit) in found.items()
    }
    # peak_lag_test needs to know which lags a peak could have had.
    grid = {"bin_size": 1 / time_axis(result, "lag").rate, "search": float(search)}
    variables["peak_lag"].attrs |= {REVERSAL: mirror(result, "negate"), **grid}
    attrs = {
        **{name: result.attrs.get(name) for name in ("correction", "normalize", "smoothing")},
        "search": search,
        "flanks": finder.flank_range,
        "threshold": threshold,
        "blind": None if same_electrode is False else blind,
        "interpolate": interpolate,
    }
    return xr.Dataset(variables, attrs=flat_attributes(attrs))


@dataclass(frozen=True)
class _Finder:
    """Lags in seconds, and which of them play each part."""

    lags: Array
    #: Positions of the lags that are searched, nearest to zero first.
    searched: Array
    flanks: Array
    flank_range: tuple[float, float]
    blind: Array
    interpolate: bool

    @classmethod
    def of(
        cls,
        result: xr.DataArray,
        search: float,
        flanks: tuple[float, float] | None,
        blind: float,
        interpolate: bool,
    ) -> "_Finder":
        axis = time_axis(result, "lag")
        lags, slack = np.round(axis.at(np.arange(axis.size)), 12) + 0.0, 1e-3 / axis.rate
        distance, search = np.abs(lags), number("search", search, "seconds")
        # The next bin would lie here, so any shorter range is covered.
        beyond = min(-lags[0], lags[-1]) + 1 / axis.rate - slack
        received = f"lags from {lags[0]:g} to {lags[-1]:g} s"
        searched = np.flatnonzero(distance <= search + slack)
        if not searched.size or search >= beyond:
            fix = "Change search=, in seconds, or compute ccg with a longer max_lag."
            raise refusal(f"lags that cover the search, ±{search:g} s", received, fix)
        if flanks is None:
            nearest = float(distance[searched].max()) + 1 / axis.rate
            # In a very short trial, a few bins beyond the search are all that there is.
            usable = max(result.attrs.get("trial_duration", np.inf) / 2, nearest + 4 / axis.rate)
            reach = float(min(-lags[0], lags[-1], distance[distance <= usable + slack].max()))
            outer = round(max(reach / 2, nearest), 12)
            paper = _PAPER_FLANKS[1] < reach + 1 / axis.rate - slack
            low, high = _PAPER_FLANKS if paper else (min(outer, reach), reach)
        else:
            low, high = interval("flanks", flanks, "seconds")
        noise = (distance >= low - slack) & (distance <= high + slack)
        if high >= beyond or noise.sum() < 4:
            fix = "Compute ccg with a longer max_lag, or name other lags: flanks=(from, to)."
            expected = f"lags that fill the flanks, ±{low:g} to {high:g} s, with 4 bins or more"
            raise refusal(expected, received, fix)
        if low <= search:
            expected = f"flanks beyond the search, {search:g} s"
            raise refusal(expected, listing([(low, high)]), "Move them outwards.")
        searched = searched[np.argsort(distance[searched], kind="stable")]
        hole = distance <= number("blind", blind, "seconds") + slack
        return cls(lags, searched, noise, (low, high), hole, interpolate)

    def measure(
        self, threshold: float, values: Array, shared: Array, n_trials: Array
    ) -> tuple[Array, ...]:
        """Return height, lag, width, baseline, z and the verdict of correlograms (..., lag)."""
        values = np.where(np.asarray(shared)[..., None] & self.blind, np.nan, values)
        with np.errstate(invalid="ignore", divide="ignore"):
            baseline, noise = self._flanks(values)
            near = values[..., self.searched]
            peak = self.searched[np.where(np.isnan(near), -np.inf, near).argmax(axis=-1)]
            above = values - baseline[..., None]
            height = _at(above, peak)
            width = self._edge(above, peak, 1) - self._edge(above, peak, -1)
            width = np.where(height > 0, np.round(width, 12), np.nan)
            # A flat correlogram has no peak to locate.
            flat = ~(np.fmax.reduce(values, axis=-1) > np.fmin.reduce(values, axis=-1))
            lag = np.where(flat | np.isnan(_at(values, peak)), np.nan, self.lags[peak])
            z = height / noise
            rare = beyond_chance(values[..., self.flanks], z, n_trials, threshold)
            return height, lag, width, baseline, z, ((z > threshold) & rare).astype(float)

    def _flanks(self, values: Array) -> tuple[Array, Array]:
        far = values[..., self.flanks]
        count = (~np.isnan(far)).sum(axis=-1)
        mean = np.asarray(np.nansum(far, axis=-1) / count)
        noise = np.sqrt(np.nansum((far - mean[..., None]) ** 2, axis=-1) / (count - 1))
        return mean, np.where(noise > 1e-12 * np.fmax.reduce(np.abs(values), -1), noise, np.nan)

    def _edge(self, above: Array, peak: Array, side: int) -> Array:
        """Return the lag at which the peak has fallen to half height on one side."""
        steps = side * (np.arange(len(self.lags)) - np.asarray(peak)[..., None])
        half = np.asarray(_at(above, peak) / 2)
        below = (steps > 0) & (above < half[..., None])
        outer = np.where(below, steps, len(self.lags)).argmin(axis=-1)
        lag = self.lags[outer]
        if self.interpolate:
            inside = (steps < _at(steps, outer)[..., None]) & ~np.isnan(above)
            inner = np.where(inside, steps, -1).argmax(axis=-1)
            share = (half - _at(above, outer)) / (_at(above, inner) - _at(above, outer))
            lag = lag + share * (self.lags[inner] - lag)
        return np.where(below.any(axis=-1), lag, np.nan)


def _at(values: Array, position: Array) -> Array:
    return np.take_along_axis(values, np.asarray(position)[..., None], -1)[..., 0]


def _shared_electrode(result: xr.DataArray, which: bool | str | xr.DataArray) -> xr.Variable:
    if isinstance(which, bool | np.bool_):
        return xr.Variable((), bool(which))
    if isinstance(which, str):
        if not {f"{which}_a", f"{which}_b"} <= set(result.coords):
            known = [str(name)[:-2] for name in result.coords if str(name).endswith("_a")]
            expected = f"same_electrode= to name a site coordinate ({listing(known)})"
            fix = "Attach it before ccg: data.assign_coords(electrode=('unit', values))."
            raise refusal(expected, repr(which), fix)
        a, b = (result[f"{which}_{side}"] for side in "ab")
        return xr.Variable(a.dims, a.values == b.values)
    mask = per_pair(result, which, "same_electrode", "lag")
    if mask.dtype != bool:
        fix = "Make it boolean, or name the site coordinate."
        raise refusal("a boolean mask in same_electrode=", f"dtype {mask.dtype}", fix)
    return mask
