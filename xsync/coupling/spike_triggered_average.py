"""The spike-triggered average."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xsync.coupling.coupling_job import (
    NO_PAIRS,
    CouplingJob,
    Meeting,
    coupling_measure,
    field_units,
    trace_as_unit,
)
from xsync.coupling.joint_recording import Choice, Sides
from xsync.coupling.triggered_events import triggered_graph
from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.job import Job
from xsync.engine.samples import Samples
from xsync.engine.standardising import Conditions, equal_noise, thinned
from xsync.model.errors import positive, refusal
from xsync.model.groups import Names, Trials, make_groups
from xsync.model.layout import Pairs
from xsync.model.recording import Data
from xsync.model.sites import Index, Sites
from xsync.model.time import SLACK, TimeAxis, seconds
from xsync.spectral.statistic import centre

# Shorter trials are quicker taken many at a time.
_LONG = 2**15


@dataclass(frozen=True)
class TriggeredAverage(Statistic):
    """The mean of b at each lag from a's spikes."""

    reach: int
    centred: bool

    @property
    def tail(self) -> dict[str, int]:
        """The lags."""
        return {"lag": 2 * self.reach + 1}

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether a trial is left, after one for each mean that is removed."""
        return len(trials) > trials.n_strata * self.centred

    def pairs(self, block: Block) -> Array:
        """Return (1, pair, lag)."""
        return np.asarray(self.shuffled(block, np.arange(len(block.trials))[None])[0])

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Find each unit's spikes once for all orders."""
        from xsync.kernels.spikes.triggered import triggered_sums

        result = self.blanks(block, len(orders))
        for pair, spikes, field, counts in self._each(block):
            for target, order in zip(result[:, 0, pair], orders, strict=True):
                target[...] = triggered_sums(*spikes, field, order, self.reach).sum(axis=0)
            result[:, 0, pair] /= counts.sum(axis=0)
        return result

    def weighted(self, block: Block, weights: Index) -> Array:
        """Multiply weights by each trial's sums, unless each resample has its own mean."""
        from xsync.kernels.spikes.triggered import triggered_sums

        if self.centred:
            return super().weighted(block, weights)
        result, same = self.blanks(block, len(weights)), np.arange(len(block.trials))
        for pair, spikes, field, counts in self._each(block):
            sums = triggered_sums(*spikes, field, same, self.reach)
            result[:, 0, pair] = (weights @ sums) / (weights @ counts)
        return result

    def _each(self, block: Block) -> Iterator[tuple[int, tuple[Array, Array, Array], Array, Array]]:
        """Yield each pair's spikes, its field, and the spikes (trial, lag) with a sample there."""
        from xsync.kernels.spikes.triggered import triggered_sums

        values: Any = centre(block.b.astype(float), block.trials) if self.centred else block.b
        fields = np.ascontiguousarray(values[0].transpose(2, 0, 1))
        ones, same = np.ones_like(fields[0]), np.arange(len(block.trials))
        for unit in np.unique(block.first):
            train = block.a[0, :, :, unit]
            trial, time = (np.ascontiguousarray(index) for index in np.nonzero(train))
            spikes = (trial, time, train[trial, time].astype(float))
            counts = triggered_sums(*spikes, ones, same, self.reach)
            for pair in np.flatnonzero(block.first == unit).tolist():
                yield pair, spikes, fields[block.second[pair]], counts

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Thin the spikes to equal rates; the field's gain is part of the value."""
        field = block.b
        if self.centred:
            field = equal_noise(field, conditions, scale=None, courses=True)
        return replace(block, a=thinned(block.a, conditions, shared_out=True), b=field)

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Thinning does."""
        return True


class _TriggeredJob(CouplingJob):
    """Streams long trials past their events, unless the statistic needs trials whole."""

    def values(self) -> Any:
        events, statistic, pairs = self.sides.events(), self.statistic, self.meeting
        plain = isinstance(statistic, TriggeredAverage) and not statistic.centred
        if not plain or events is None or self.recording.time.size <= _LONG:
            return super().values()
        reach = statistic.tail["lag"] // 2
        means = triggered_graph(self.sides, events, pairs.unit, pairs.channel, self.groups, reach)
        return means[..., None, None, :, :]


def _reach(time: TimeAxis, max_lag: float | None) -> int:
    wanted = 0.1 if max_lag is None else positive("max_lag", max_lag, "seconds")
    reach = math.floor(wanted * time.rate + SLACK)
    if max_lag is not None and reach >= time.size:
        expected = f"max_lag shorter than the trial, {time.duration:g} s"
        raise refusal(expected, f"{max_lag:g} s", "Shorten it; all times are in seconds.")
    return min(reach, time.size - 1)


@coupling_measure
def spike_triggered_average(
    data: Data,
    max_lag: float | None = None,
    *,
    spikes: Choice = None,
    field: Choice = None,
    remove_evoked: bool = False,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: str | None = None,
    by: Names = None,
    within: Names = None,
) -> Job:
    """Mean time course of a field around each unit's spikes.

    For counts n and a field x it is ``Σ n(t) x(t + lag) / Σ n(t)``, over trials and times. At each
    lag, both sums take the spikes for which ``t + lag`` is inside the trial, so no spike is lost to
    the edges. A positive lag is after the spike. The field keeps its mean unless ``remove_evoked``
    is set, which also removes what mere locking to the stimulus gives.

    It grows with the field's amplitude, so ``compare`` finds a change of gain alone;
    ``spike_field_ppc`` does not depend on that.

    Parameters
    ----------
    data
        A Dataset with spikes and a field, or one of the two.
    max_lag
        Seconds either way; by default 0.1, or as much as a trial allows.
    {shared}

    Returns
    -------
    A DataArray over ``pair`` and ``lag``, in the field's units and at its sampling rate. A unit
    without spikes gives NaN.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(n_units=2, rng=0).spikes
    >>> echo = spikes.sel(unit=0, drop=True).shift(time=5, fill_value=0).rename("lfp")
    >>> sta = spikes.sync.spike_triggered_average(0.02, field=echo)
    >>> float(sta.sync.pair(0, 0).idxmax())
    0.005
    """
    spikes, seed = trace_as_unit(spikes, seed)
    sides = Sides.of(data, spikes, field)
    recording = sides.joined()
    statistic = TriggeredAverage(_reach(recording.time, max_lag), bool(remove_evoked))
    groups = make_groups(recording.array, by, within)
    groups.require(
        lambda trials: statistic.enough(trials, 1),
        "more trials in each group than means that remove_evoked subtracts",
        "Leave remove_evoked out, or pool conditions.",
    )
    lags = np.arange(-statistic.reach, statistic.reach + 1) / recording.time.rate
    attrs = {
        "long_name": "spike-triggered average",
        "units": field_units(sides.field),
        "max_lag": lags[-1],
        "remove_evoked": statistic.centred,
    }
    source, coords = Samples.of(recording), {"lag": seconds(lags, "lag")}
    name = "spike_triggered_average"
    job = Job(name, recording, NO_PAIRS, groups, source, statistic, "none", attrs, coords)
    return _TriggeredJob.of(job, sides, Meeting.of(sides, pairs, seed, regions))
