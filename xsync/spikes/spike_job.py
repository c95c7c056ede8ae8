"""The checks and labels that measures on spike trains share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Source, Statistic
from xsync.engine.events.events import events_of
from xsync.engine.events.sums import of_one_length, run_sums
from xsync.engine.job import Job
from xsync.engine.missing.trial_lengths import TrialLengths
from xsync.engine.samples import Samples
from xsync.model.errors import listing, refusal
from xsync.model.groups import Groups, Names, as_names, make_groups, trial_codes
from xsync.model.layout import Pairs, RegionPairs, Regions, SeedMap, TraceMap, make_layout
from xsync.model.recording import Recording
from xsync.model.sites import Sites
from xsync.model.time import TimeAxis, tidy
from xsync.spikes.correlograms.ccg import lag_bins

HalfWidth: TypeAlias = float | Sequence[float] | Array | xr.DataArray


@dataclass(frozen=True)
class Counts(Source):
    """Each trial's spikes, counted in runs of ``width`` bins; the last run may be shorter."""

    samples: Samples
    width: int
    depth: int

    dims = (None, None)
    grid = (1, 1)
    dtype = np.dtype(np.float64)
    whole_trial = True

    @classmethod
    def of(
        cls,
        recording: Recording,
        purpose: str | None,
        width: int | None = None,
        *,
        any_scale: bool = False,
    ) -> "Counts":
        """Plan the counts of a recording, by default one for the whole trial."""
        width = width or recording.time.size
        samples = Samples.of(recording, purpose, any_scale=any_scale)
        return cls(samples, width, -(-recording.time.size // width))

    def features(self, samples: Array, steps: slice) -> Array:
        """Return the counts as the depth of one point."""
        checked = self.samples.features(samples, steps)
        starts = range(0, samples.shape[1], self.width)
        runs = [checked[..., start : start + self.width, :] for start in starts]
        return np.stack([run.sum(axis=-2, dtype=np.float64) for run in runs], axis=-2)


class _Counted(Samples):
    """Counts that were summed from events, whose trials' lengths are checked already."""

    whole_trial = False


class _CountsJob(Job):
    """A job on ``Counts``, which takes them from the events if there are any."""

    def values(self) -> Any:
        array, time, source = self.recording.array, self.recording.time, self.source
        events = None if isinstance(self.layout, TraceMap) else events_of(array.data)
        if not isinstance(source, Counts) or events is None:
            return super().values()
        if isinstance(self.layout, RegionPairs):
            leading = np.concatenate(self.layout.members)
        else:
            leading = self.layout.seed if isinstance(self.layout, SeedMap) else self.layout.sites()
        check = TrialLengths.of(self.recording)
        counts = of_one_length(run_sums(events, source.width), events.select(units=leading), check)
        labels = {name: c.variable for name, c in array.coords.items() if "time" not in c.dims}
        coarse = Recording(
            xr.DataArray(counts, labels, array.dims, array.name, array.attrs),
            TimeAxis(time.start, time.rate / source.width, source.depth),
        )
        counted = _Counted(source.depth, source.dtype, None, False)
        return replace(self, recording=coarse, source=counted).values()


@dataclass(frozen=True)
class Widths:
    """Half-widths in bins; a single number gives a result no ``half_width`` dimension."""

    bins: tuple[int, ...]
    single: bool

    @classmethod
    def of(cls, time: TimeAxis, half_width: HalfWidth) -> "Widths":
        """Check one half-width in seconds, or several."""
        single = np.ndim(half_width) == 0
        given: Any = [half_width] if single else half_width
        bins = tuple(lag_bins(time, "half_width", width) for width in given)
        if not bins or len(set(bins)) < len(bins):
            expected = f"half-widths that differ in whole bins of {1 / time.rate:g} s"
            raise refusal(expected, listing(np.asarray(given)), "List each width once.")
        return cls(bins, single)

    @property
    def tail(self) -> dict[str, int]:
        """The dimension that these widths add to a result."""
        return {} if self.single else {"half_width": len(self.bins)}

    def shaped(self, values: Array) -> Array:
        """Drop the last axis, which runs over the widths, if there is a single one."""
        return values[..., 0] if self.single else values

    def coordinates(self, time: TimeAxis) -> dict[str, xr.Variable]:
        """Return the widths that were used, in seconds."""
        values = self.shaped(tidy(np.array(self.bins) / time.rate))
        attrs = {"long_name": "half-width", "units": "s"}
        return {"half_width": xr.Variable(tuple(self.tail), values, attrs)}


def stimuli(recording: Recording, stimulus: Names) -> tuple[str, ...]:
    """Return the trial coordinates that ``stimulus=`` names, refusing others under that name."""
    for name in as_names(stimulus):
        trial_codes(recording.array, name, "stimulus")
    return as_names(stimulus)


def repeated_trials(recording: Recording, by: Names, within: Names, name: str) -> Groups:
    """Group the trials for a measure that subtracts the trial mean."""
    groups = make_groups(recording.array, by, within)
    groups.require(
        lambda trials: min(map(len, trials.split())) > 1,
        f"at least 2 trials in each group for {name}",
        "It measures departures from the trial mean. Cut the recording into several trials.",
    )
    return groups


def spike_job(
    name: str,
    attrs: dict[str, Any],
    recording: Recording,
    source: Source,
    statistic: Statistic,
    sites: tuple[Pairs | None, Sites | None, Regions | None],
    groups: Groups,
    coords: dict[str, xr.Variable] | None = None,
    reversal: str = "same",
) -> Job:
    """Plan a measure; ``sites`` is (pairs, seed, regions)."""
    time, layout = recording.time, make_layout(recording, *sites)
    attrs = {"units": "1", "bin_size": 1 / time.rate, "trial_duration": time.duration, **attrs}
    kind = _CountsJob if isinstance(source, Counts) else Job
    return kind(name, recording, layout, groups, source, statistic, reversal, attrs, coords or {})
