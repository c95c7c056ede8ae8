"""Pearson's correlation of two sites' samples."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Block, Source, Statistic
from xsync.engine.job import Job, measure
from xsync.engine.memory.budget import fitting, parts
from xsync.engine.sampling import CORRELATION, Sampling
from xsync.engine.standardising import Conditions, equal_noise
from xsync.engine.streams.meeting import Meeting, Shared, safe_to_square
from xsync.engine.streams.over_time import OverTime, TimeCourses
from xsync.engine.streams.tally import Observations, Sums, Tally
from xsync.model.bad_sites import bad_sites
from xsync.model.errors import one_of, refusal
from xsync.model.groups import Names, Trials, kept_coordinates, make_groups
from xsync.model.layout import Pairs, Regions, SeedMap, TraceMap, make_layout
from xsync.model.recording import Data, Recording, as_recording
from xsync.model.sites import Index, Sites
from xsync.model.time import TimeAxis

# A spread is only rounding if it is this small a share of the raw squares.
_ROUNDING = 1e-13
# A seed of this many sites is faster as one pooled trace.
_POOLED_FROM = 8


def _scaled(r: Array, fisher: bool) -> Array:
    """Return r, or Fisher's z, which rounding would leave finite for a site with itself."""
    r = np.clip(r, -1, 1)
    return np.arctanh(np.where(np.abs(r) > 1 - _ROUNDING, np.sign(r), r)) if fisher else r


@dataclass(frozen=True)
class _EachSample(Observations):
    count: int
    dtype: np.dtype[Any]

    dim = None
    n_points = 1
    depth = 1

    def span(self, run: slice) -> slice:
        return run

    def values(self, samples: Array, run: slice, points: slice) -> Array:
        return samples[None, :, :, None]


@dataclass(frozen=True)
class Moments(Tally):
    """The count, both means, and the sums of squares and products about those means."""

    fisher: bool
    precision: np.dtype[Any]

    def pair_bytes(self, features: np.dtype[Any], gaps: bool) -> int:
        """Return the size of the products; with gaps, each pair has all the moments."""
        return 48 if gaps else 16

    def sums(self, shared: Shared) -> Sums:
        """Return the moments of one block, about its own means."""
        from xsync.kernels.spectral.moments import deviations

        if shared.valid is not None:
            return _with_gaps(shared, *shared.valid)
        a = deviations(shared.a[:, :, 0], self.precision)
        b = a if shared.b is shared.a else deviations(shared.b[:, :, 0], self.precision)
        x = safe_to_square(a[0], a[2])
        meeting = shared.meeting
        products = meeting.products(x, x if b is a else safe_to_square(b[0], b[2]))
        sides = [(meeting.left(a[n]), meeting.right(b[n])) for n in (1, 2)]
        return shared.count(), *sides[0], *sides[1], products

    def joined(self, earlier: Sums, later: Sums) -> Sums:
        """Move both blocks to their common means (Chan, Golub and LeVeque, 1983)."""
        count = earlier[0] + later[0]
        share = later[0] / np.maximum(count, 1)
        weight, dx, dy = earlier[0] * share, later[1] - earlier[1], later[2] - earlier[2]
        means = (
            np.where(share == 1, later[n], earlier[n] + share * d) for n, d in ((1, dx), (2, dy))
        )
        moves = enumerate(((dx, dx), (dy, dy), (dx, dy)), start=3)
        return count, *means, *(weight * u * v + earlier[n] + later[n] for n, (u, v) in moves)

    def finish(self, sums: Sums, points: Index) -> Array:
        """Return the correlation; two samples always correlate perfectly, and give NaN."""
        count, x, y, xx, yy, xy = sums
        varies = (xx > count * (1e-15 * x) ** 2) & (yy > count * (1e-15 * y) ** 2)
        r = np.where(varies & (count > 2.5), xy / (np.sqrt(xx) * np.sqrt(yy)), np.nan)
        return _scaled(r, self.fisher)


@dataclass(frozen=True)
class _PooledMoments(Moments):
    """The moments with a trace from ``_pooled_trace``, which has its scale already."""

    def finish(self, sums: Sums, points: Index) -> Array:
        count, x, y, xx, yy, xy = sums
        return super().finish((count, x, y, np.ones_like(xx), yy, xy), points)


class _TimeJob(Job):
    def values(self) -> Any:
        """Pool a large seed if that is exact. Resampling replaces the statistic, and never does."""
        layout, statistic = self.layout, self.statistic
        if (
            type(layout) is SeedMap
            and type(statistic) is OverTime
            and type(self.source) is TimeCourses
            and layout.with_self
            and len(layout.seed) >= _POOLED_FROM
            and not self.lazy
            and not bad_sites(self.recording)[layout.seed].any()
            and (trace := _pooled_trace(self.recording, layout.seed)) is not None
        ):
            pooled = replace(statistic, tally=_PooledMoments(False, self.recording.precision))
            traced = TraceMap(np.empty(0, np.intp), trace=trace)
            return replace(self, layout=traced, statistic=pooled).values()
        return super().values()


def _pooled_trace(recording: Recording, seed: Index) -> Recording | None:
    """Return the mean of a seed's traces, each about its own mean and at length one.

    r is linear in such a trace, so one product gives a site's mean r with the whole seed. That
    fails, and gives None, if a trace has gaps or the seed's usable sites differ between trials.
    """
    from xsync.kernels.spectral.moments import deviations

    size, kept = recording.time.size, None
    pooled = np.zeros((recording.n_trials, size, 1))
    for samples, total in zip(recording.array.values, pooled, strict=True):
        if samples.dtype.kind == "f":
            runs = parts(size, fitting(2**22, recording.n_sites, size))
            if any((np.isfinite(samples[run]) != np.isfinite(samples[0])).any() for run in runs):
                return None
        usable = np.empty(len(seed), bool)
        for part in parts(len(seed), fitting(2**23, 8 * size, len(seed))):
            traces = samples[(slice(None), *np.unravel_index(seed[part], recording.site_shape))]
            (about,), (mean,), (squares,) = deviations(traces[None].astype(float), pooled.dtype)
            usable[part] = varies = squares > size * (1e-15 * mean) ** 2
            total[:, 0] += about[:, varies] @ squares[varies] ** -0.5
        if usable.any():
            if kept is not None and (usable != kept).any():
                return None
            kept = usable
        total /= usable.sum() or np.nan
    return Recording(xr.DataArray(pooled, dims=("trial", "time", "trace")), recording.time)


def _with_gaps(shared: Shared, *valid: Array) -> Sums:
    """Return each pair's moments over its own samples, from sums about each site's first."""
    sides, origins = [], []
    for features, there in zip((shared.a, shared.b), valid, strict=True):
        values = features[:, :, 0].astype(float)
        origin = np.take_along_axis(values, there.argmax(axis=1, keepdims=True), axis=1)
        sides.append((values - origin) * there)
        origins.append(origin[:, 0])
    (a, b), meeting, count = sides, shared.meeting, shared.count()
    (x, y), (xx, yy), n = shared.sums(a, b), shared.sums(a * a, b * b), np.maximum(count, 1)
    # A constant gets a spread just below zero, which offsets the rounding of its mean in a join.
    spreads = [
        np.where(q - s * s / n > _ROUNDING * q, q - s * s / n, -(_ROUNDING**2) * q)
        for s, q in [(x, xx), (y, yy)]
    ]
    means = meeting.left(origins[0]) + x / n, meeting.right(origins[1]) + y / n
    return count, *means, *spreads, meeting.products(a, b) - x * y / n


@dataclass(frozen=True)
class _Instants(Source):
    """Each sample as a point of its own."""

    time: TimeAxis

    dims = ("time", None)
    depth = 1
    dtype = np.dtype(np.float64)
    whole_trial = False

    def __post_init__(self) -> None:
        vars(self).update(grid=(self.time.size, 1))

    def span(self, steps: slice) -> slice:
        return steps

    def features(self, samples: Array, steps: slice) -> Array:
        return samples.swapaxes(0, 1).astype(float, order="C")[:, None, :, None]

    def coordinates(self) -> dict[str, xr.Variable]:
        return {"time": self.time.coordinate()}


@dataclass(frozen=True)
class AcrossTrials(Statistic):
    """The correlation over trials, each about its stratum's mean."""

    fisher: bool

    @property
    def sampling(self) -> Sampling:
        """Fisher's z has no limits."""
        return Sampling() if self.fisher else CORRELATION

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether two trials are left after one for each mean; one always correlates perfectly."""
        return len(trials) - trials.n_strata >= 2

    def pairs(self, block: Block) -> Array:
        """Return (point, pair)."""
        units = block.mapped(_unit_residuals, block.trials)
        r = Meeting.of(block.first, block.second).products(units.a, units.b)
        return _scaled(r[:, 0], self.fisher)

    def weighted(self, block: Block, weights: Index) -> Array:
        """Multiply the weights by each trial's products, and take out each stratum's mean."""
        units, result = (
            block.mapped(_unit_residuals, block.trials),
            self.blanks(block, len(weights)),
        )
        table, strata = weights.astype(float), block.trials.split()
        taken = np.stack([table[:, rows].sum(axis=1, keepdims=True) for rows in strata])
        free = (taken - (taken > 0)).sum(axis=0)
        size = fitting(2**23, 8 * len(strata) * len(weights), len(block.first))
        for a, b, target in zip(units.a, units.b, result.swapaxes(0, 1), strict=True):
            for part in parts(len(block.first), size):
                x, y = a[:, block.first[part]], b[:, block.second[part]]
                sx, sy = (
                    np.stack([table[:, rows] @ v[rows] for rows in strata])
                    / np.maximum(taken, 1) ** 0.5
                    for v in (x, y)
                )
                raw = table @ (x * x), table @ (y * y)
                xx, yy = raw[0] - (sx * sx).sum(axis=0), raw[1] - (sy * sy).sum(axis=0)
                r = (table @ (x * y) - (sx * sy).sum(axis=0)) / np.sqrt(xx * yy)
                varies = (xx > _ROUNDING * raw[0]) & (yy > _ROUNDING * raw[1]) & (free >= 2)
                target[:, part] = _scaled(np.where(varies, r, np.nan), self.fisher)
        return result

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Give both conditions the same mean and variance."""
        return block.mapped(equal_noise, conditions, scale="mean")

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Scaling changes the weights of the strata, and nothing else."""
        return stratified


def _unit_residuals(features: Array, trials: Trials) -> Array:
    """Return (point, trial, site) about each stratum's mean, at length one; NaN if constant."""
    values = np.empty_like(features[:, :, 0])
    for stratum in trials.split():
        # Starting from a difference leaves exactly zero of identical trials.
        some = features[:, stratum, 0] - features[:, stratum[:1], 0]
        values[:, stratum] = some - some.mean(axis=1, keepdims=True)
    return np.asarray(values / np.linalg.norm(values, axis=1, keepdims=True))


@measure
def correlation(
    data: Data,
    *,
    over: str = "time",
    fisher: bool = False,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Pearson's correlation r between the traces of two sites, without a lag.

    A sample that is NaN is left out for that site's pairs alone, and a constant site gives NaN.
    Along time, whatever two sites share counts: a drift, bleaching, or the response to a stimulus.
    Remove those first, with ``highpass``, ``dff`` or ``subtract_evoked``.

    Parameters
    ----------
    data
        A recording over time and sites, with or without trials.
    over
        ``"time"`` correlates along each trial and averages the trials' values; ``by="trial"``
        keeps them apart. One trial is enough. ``"trial"`` correlates across trials at each time;
        with ``within``, each sample first loses its own condition's mean.
    fisher
        Return Fisher's ``z = atanh(r)``, taken before any mean over trials or sites. It is infinite
        for a site with itself, and so at the sites of a seed.
    {shared}

    Returns
    -------
    A DataArray over ``pair`` (or the sites, with ``seed``), and ``time`` with ``over="trial"``.

    Examples
    --------
    >>> stack = xsync.simulate.vsdi(shape=(16, 16), coherence=0.8, rng=0)
    >>> trace = stack.frames.isel(y=8, x=8)
    >>> seed_map = stack.sync.correlation(seed=trace).compute()
    >>> seed_map.dims, round(float(seed_map[8, 8]), 4)
    (('y', 'x'), 1.0)
    """
    one_of("over", over, ("time", "trial"))
    recording, fisher = as_recording(data, var), bool(fisher)
    layout = make_layout(recording, pairs, seed, regions)
    groups, size = make_groups(recording.array, by, within), recording.time.size
    source: Source
    statistic: Statistic
    if over == "trial":
        source, statistic = _Instants(recording.time), AcrossTrials(fisher)
        groups.require(
            lambda trials: statistic.enough(trials, 1),
            "at least 3 trials in each group (one more for each further value of within)",
            "Two trials always correlate perfectly. Use more, or over='time'.",
        )
    else:
        if size < 3:
            fix = "Two samples always correlate perfectly. Use more, or over='trial'."
            raise refusal("at least 3 samples in a trial", str(size), fix)
        # Near 1, z needs more digits of r than single precision has.
        precision = np.dtype(np.float64) if fisher else recording.precision
        layout = layout.levelled() if isinstance(layout, TraceMap) else layout
        limit = math.inf if fisher else 1
        source = TimeCourses(_EachSample(size, precision))
        statistic = OverTime(Moments(fisher, precision), 1, False, (-limit, limit))
    name = "correlation" + " (Fisher z)" * fisher
    attrs = {"long_name": name, "units": "1", "over": over, "fisher": fisher}
    coords = kept_coordinates(recording.array, groups)
    job = _TimeJob if over == "time" and not fisher else Job
    return job("correlation", recording, layout, groups, source, statistic, "same", attrs, coords)
