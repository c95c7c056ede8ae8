"""When a response begins, and when two conditions part."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.conditions import Between, comparison
from xsync.engine.contract import Array
from xsync.engine.graphs.points import Points, trial_groups
from xsync.model.errors import one_of, probability, refusal, warn_assumption
from xsync.model.groups import Names
from xsync.model.recording import Data
from xsync.model.rng import Rng, entropy
from xsync.model.time import TimeAxis, seconds, time_axis
from xsync.progress import with_progress
from xsync.responses import window_tests
from xsync.responses.arguments import ALTERNATIVES
from xsync.responses.contrasts import Contrast, as_distribution
from xsync.responses.features import as_period, epoch_samples
from xsync.responses.p_values import corrected, family_axes, verdict
from xsync.responses.reach import warn_if_relabellings_too_few
from xsync.responses.runs import in_runs, run_length
from xsync.responses.values import described, values_along
from xsync.stats.significance import Decision, assess


@with_progress
def onset_latency(
    data: Data,
    *,
    baseline: tuple[float, float],
    epoch: tuple[float, float] | None = None,
    paired: bool = True,
    min_duration: float = 0.01,
    by: Names = None,
    alternative: str = "greater",
    adjust: str = "max",
    family: Names = None,
    alpha: float = 0.05,
    n_resamples: int = 1000,
    rng: Rng = None,
    var: str | None = None,
) -> xr.Dataset:
    """Time at which a response begins to differ from its baseline.

    This is the start of the first run of samples at which it differs. Each sample is held against
    the mean of its own trial's baseline, by a paired t test over trials. The null of the maximum
    statistic comes from rotating each trial in time by a random amount, through baseline and epoch,
    so skewed values such as power are allowed. A latency by significance gets earlier with more
    trials, and a window smears it by up to half its length.

    Parameters
    ----------
    data
        Any array over ``trial`` and ``time``, such as power per trial.
    baseline
        (start, stop) in seconds, the stop excluded.
    epoch
        Where to search. By default, everything after the baseline.
    paired
        False holds the trials' values against all trials' baseline means, by Welch's t test. That
        is less sensitive where trials differ in level. Each baseline counts once, not once for
        each sample, since overlapping windows are not independent.
    min_duration
        The shortest run in seconds; 0.01 is ten windows in steps of 1 ms. A run has at least one.
    by
        Trial coordinate(s). Gives a separate result for each value.
    alternative
        ``"greater"`` for a rise, ``"less"`` for a fall, or ``"two-sided"``.
    adjust
        ``"max"`` (maximum statistic), or the t test's own p-values with ``"fdr"`` or ``"none"``.
        A run is no correction, because neighbouring windows are not independent.
    family, alpha, n_resamples, rng
        As in ``compare``. ``family="time"`` treats each site on its own.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset of ``latency`` in seconds, NaN where there is no run, and, also over the epoch's
    ``time``, ``p_value`` and ``significant``, which is true inside runs.

    References
    ----------
    Mokri (2012), section 3.3.1, uses ``paired=False, adjust="none", alpha=0.001``.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=2, rng=0).lfp
    >>> stepped = lfp + (lfp.time >= 0.3)
    >>> stepped.sync.onset_latency(baseline=(0, 0.2), rng=0).latency.values
    array([0.3, 0.3])
    """
    array = values_along(data, var, ["trial", "time"])
    time = time_axis(array)
    before, after = _baseline_and_epoch(time, baseline, epoch)
    rule = _Rule(time, after, min_duration, alternative, adjust, family, alpha, n_resamples)
    root, groups = entropy(rng), trial_groups(array, by)
    groups.require(lambda trials: len(trials) > 1, "at least 2 trials", "A t test needs several.")
    n_before, n_after = before.stop - before.start, after.stop - after.start
    width = 1 + n_resamples if rule.permutes else 1
    extra = n_after * width * len(groups.members)
    points = Points.of(array.isel(time=np.r_[before, after]), ["trial", "time"], extra)
    if rule.permutes:
        fewest = min(len(trials) for trials in groups.members if len(trials))
        if (n_before + n_after) ** fewest < 1 / alpha:
            warn_assumption(
                f"{fewest} trials of {n_before + n_after} samples are too few to reach "
                f"alpha={alpha:g} by rotating them. Use a longer baseline, or more trials."
            )
        size = n_resamples, array.sizes["trial"]
        scores = partial(window_tests.rotation_scores, bool(paired), n_before, size, root)
        values = points.map_groups(scores, groups, [n_after, width], "rotated-t")
        values = np.moveaxis(values, len(groups.shape) + 1, -1)
    else:
        p_values = partial(window_tests.baseline_p_values, bool(paired), n_before, alternative)
        values = points.map_groups(p_values, groups, [n_after], "baseline-t")
    attrs = {
        "baseline": as_period(time, before),
        "test": "t",
        "paired": bool(paired),
        **groups.attributes(),
    }
    coords = {**_along_time(array, after), **groups.coordinates()}
    return rule.result(points, tuple(groups.labels), values, "onset", attrs, coords, root)


def _baseline_and_epoch(
    time: TimeAxis, baseline: tuple[float, float], epoch: tuple[float, float] | None
) -> tuple[slice, slice]:
    before = time.span("baseline", baseline)
    after = slice(before.stop, time.size) if epoch is None else time.span("epoch", epoch)
    if after.start == after.stop or (after.start < before.stop and before.start < after.stop):
        received = f"baseline={tuple(baseline)} and epoch={epoch}"
        fix = "End the baseline earlier, or give an epoch beside it."
        raise refusal("samples to search outside the baseline", received, fix)
    return before, after


def _along_time(array: xr.DataArray, samples: slice) -> dict[str, xr.Variable]:
    """Return the coordinates that vary in time, such as ``edge``, but not by trial."""
    return {
        str(name): coordinate.isel(time=samples).variable
        for name, coordinate in array.coords.items()
        if "time" in coordinate.dims and "trial" not in coordinate.dims and not coordinate.chunks
    }


@with_progress
def divergence_latency(
    data: Data,
    *,
    factor: str,
    between: Between,
    test: str = "ks",
    epoch: tuple[float, float] | None = None,
    min_duration: float = 0.01,
    by: Names = None,
    alternative: str = "two-sided",
    adjust: str = "max",
    family: Names = None,
    alpha: float = 0.05,
    n_resamples: int = 1000,
    rng: Rng = None,
    var: str | None = None,
) -> xr.Dataset:
    """Time at which the responses to two conditions begin to differ.

    This is the start of the first run of samples at which they differ. The null of the maximum
    statistic comes from permuting the trials' labels. A latency by significance gets earlier with
    more trials, and a window smears it by up to half its length.

    Parameters
    ----------
    data
        Any array over ``trial`` and ``time``, such as power per trial.
    factor
        A trial coordinate.
    between
        Its two values, (first, second).
    test
        ``"ks"`` (Kolmogorov-Smirnov, for any difference of distribution) or ``"t"`` (Welch's).
    epoch
        Where to search: (start, stop) in seconds, the stop excluded. By default, all of ``time``.
    min_duration
        The shortest run in seconds; 0.01 is ten windows in steps of 1 ms. A run has at least one.
    by
        Trial coordinate(s). Gives a separate result for each value.
    alternative
        ``"two-sided"``, or ``"greater"`` or ``"less"`` for the first condition's values.
    adjust
        ``"max"`` (maximum statistic), or the test's own p-values with ``"fdr"`` or ``"none"``.
        A run is no correction, because neighbouring windows are not independent.
    family, alpha, n_resamples, rng
        As in ``compare``. ``family="time"`` treats each site on its own.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A Dataset of ``latency`` in seconds, NaN where there is no run, and, also over the epoch's
    ``time``, ``p_value`` and ``significant``, which is true inside runs.

    References
    ----------
    Mokri (2012), section 3.3.4, uses ``adjust="none"``.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=2, rng=0).lfp
    >>> lfp = lfp.assign_coords(figure=("trial", [True, False] * 50))
    >>> parted = lfp + 3 * lfp.figure * (lfp.time >= 0.3)
    >>> parted.sync.divergence_latency(factor="figure", between=(True, False), rng=0).latency.values
    array([0.3, 0.3])
    """
    one_of("test", test, ("ks", "t"))
    array = values_along(data, var, ["trial", "time"])
    time = time_axis(array)
    samples = epoch_samples(time, epoch)
    rule = _Rule(time, samples, min_duration, alternative, adjust, family, alpha, n_resamples)
    contrast = Contrast.of(array.isel(time=samples).transpose("time", ...), factor, between, by)
    root, groups = entropy(rng), contrast.groups
    width = 1 + n_resamples if rule.permutes else 1
    points = Points.of(contrast.array, ["trial"], width * len(groups.members))
    if not rule.permutes:
        p_values = window_tests.ks_p_values if test == "ks" else window_tests.welch_p_values
        values = contrast.map(points, partial(p_values, alternative), 1, test)[..., 0]
    else:
        ks = partial(window_tests.ks_scores, alternative)
        scores: Any = ks if test == "ks" else window_tests.welch_scores
        design = contrast.relabelling(root, n_resamples)
        values = contrast.map(points, partial(scores, design), width, f"permuted-{test}")
    attrs = {**comparison(factor, between), "test": test, **groups.attributes()}
    coords = {**_along_time(array, samples), **contrast.coordinates()}
    sites = replace(points, core=("trial", "time"))
    result = rule.result(sites, tuple(groups.labels), values, "divergence", attrs, coords, root)
    if test == "ks" or rule.permutes:
        warn_if_relabellings_too_few(contrast, result, by_ranks=test == "ks")
    return result


@dataclass(frozen=True)
class _Rule:
    """What makes a run of significant samples."""

    time: TimeAxis
    samples: slice
    min_duration: float
    alternative: str
    adjust: str
    family: Names
    alpha: float
    n_resamples: int

    def __post_init__(self) -> None:
        one_of("alternative", self.alternative, ALTERNATIVES)
        # Cluster mass speaks for a cluster as a whole, so its first sample is no latency.
        one_of("adjust", self.adjust, ("max", "fdr", "none"))
        probability("alpha", self.alpha)
        if self.permutes:
            self._decision(self.alternative)

    @property
    def permutes(self) -> bool:
        return self.adjust == "max"

    def _decision(self, alternative: str) -> Decision:
        return Decision(alternative, self.adjust, self.family, self.alpha, self.n_resamples)

    def result(
        self,
        sites: Points,
        by: tuple[str, ...],
        values: Any,
        name: str,
        attrs: dict[str, Any],
        coords: dict[str, xr.Variable],
        root: int,
    ) -> xr.Dataset:
        """Label the runs of p-values (*by, time, *sites), or of scores with resamples last."""
        times = self.time.at(np.arange(self.time.size))[self.samples]
        length = run_length(self.time, self.min_duration, len(times))
        dims = (*by, "time", *sites.dims)
        axes = family_axes(self.family, dims)
        if self.permutes:
            # A Kolmogorov-Smirnov distance already has its direction.
            decision = self._decision("greater" if attrs["test"] == "ks" else self.alternative)
            p = assess(as_distribution(values, dims), decision)[1]["p_value"][0]
            attrs = {**attrs, "n_resamples": self.n_resamples, "rng": root}
        else:
            p = corrected(values, self.adjust, axes)
        significant = in_runs(p <= self.alpha, len(by), length)
        latency = significant.map_blocks(
            partial(_first, times, len(by)), drop_axis=len(by), dtype=float
        )
        variables = {
            "latency": (by, latency, described(f"{name} latency", "s")),
            **verdict((*by, "time"), p, significant),
        }
        attrs = attrs | {
            "epoch": as_period(self.time, self.samples),
            "min_duration": length / self.time.rate,
            "alternative": self.alternative,
            "adjust": self.adjust,
            "alpha": self.alpha,
            "family": ", ".join(str(dims[axis]) for axis in axes),
        }
        return sites.dataset(variables, attrs, {**coords, "time": seconds(times)})


def _first(times: Array, axis: int, flags: Array) -> Array:
    return np.where(flags.any(axis=axis), times[flags.argmax(axis=axis)], np.nan)
