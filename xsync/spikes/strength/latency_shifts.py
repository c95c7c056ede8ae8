"""The control for responses that come early or late together (Brody 1999; Dong et al. 2008)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.job import Job, measure
from xsync.engine.samples import Samples
from xsync.engine.standardising import Conditions, thinned
from xsync.model.errors import refusal
from xsync.model.groups import Names, Trials
from xsync.model.layout import Pairs, Regions
from xsync.model.recording import Data, as_recording
from xsync.model.sites import Index, Sites
from xsync.model.time import TimeAxis
from xsync.progress import with_progress
from xsync.spikes.correlograms.bounded import bounded
from xsync.spikes.correlograms.ccg import lag_bins
from xsync.spikes.pooled_stimuli import needs_repeats
from xsync.spikes.spike_job import HalfWidth, Widths, repeated_trials, spike_job
from xsync.spikes.strength.peak_area import CentralArea, warn_of_short_trials

_HALF_WIDTH = 0.02


@dataclass(frozen=True)
class Search:
    """Shifts of up to ``reach`` bins, judged by the strength of synchrony at ``width`` bins."""

    reach: int
    width: int
    #: What is left of a trial once ``reach`` bins at each end are set aside to shift into.
    window: TimeAxis

    @classmethod
    def of(cls, time: TimeAxis, max_shift: float, search_half_width: float) -> "Search":
        """Check the search's arguments, which are in seconds."""
        reach = lag_bins(time, "max_shift", max_shift)
        if not 0 < reach < (time.size - 1) / 2:
            expected = f"max_shift from one bin, {1 / time.rate:g} s, to under half the trial"
            raise refusal(expected, f"{max_shift:g} s", "All times are in seconds.")
        window = TimeAxis(time.start + reach / time.rate, time.rate, time.size - 2 * reach)
        return cls(reach, lag_bins(window, "search_half_width", search_half_width), window)

    def attributes(self) -> dict[str, float]:
        """Return the parameters in seconds."""
        rate = self.window.rate
        return {"max_shift": self.reach / rate, "search_half_width": self.width / rate}

    def run(self, block: Block) -> Iterator[tuple[int, Array, Callable[[int], float]]]:
        """Yield each pair that has a strength, its shifts in bins, and the strength by width."""
        from xsync.kernels.spikes.alignment import best_shifts, events, shifted_strength

        a = {site: events(block.a[0, ..., site]) for site in np.unique(block.first)}
        b = {site: events(block.b[0, ..., site]) for site in np.unique(block.second)}
        strata = np.unique(block.trials.strata, return_inverse=True)[1]
        window = (self.window.size, self.reach)
        for pair, (i, j) in enumerate(zip(block.first, block.second, strict=True)):
            shifts = best_shifts(a[i], b[j], strata, *window, self.width)
            if not np.isnan(shifts).any():
                yield pair, shifts, partial(shifted_strength, a[i], b[j], strata, shifts, *window)

    def aligned(self, block: Block, pair: int, shifts: Array) -> Block:
        """Return one pair's shifted windows."""
        both = np.empty((1, len(shifts), self.window.size, 2), block.a.dtype)
        sides = (block.a[0, ..., block.first[pair]], block.b[0, ..., block.second[pair]])
        for site, signal in enumerate(sides):
            windows = np.lib.stride_tricks.sliding_window_view(signal, self.window.size, axis=1)
            both[0, ..., site] = windows[np.arange(len(shifts)), shifts.astype(int) + self.reach]
        return Block(both, both, np.array([0]), np.array([1]), block.trials)


@dataclass(frozen=True)
class Shifts(Statistic):
    """Each trial's shift in seconds, at the trial's place in the recording."""

    search: Search
    n_trials: int

    @property
    def tail(self) -> dict[str, int]:
        """One value for each trial."""
        return {"trial": self.n_trials}

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Room for the shifts."""
        return 24 * self.n_trials

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether any stratum can give a predictor."""
        return len(trials) > trials.n_strata

    def pairs(self, block: Block) -> Array:
        """Return (1, pair, trial)."""
        result = np.full((1, len(block.first), self.n_trials), np.nan)
        for pair, shifts, _ in self.search.run(block):
            result[0, pair, block.trials.index] = shifts / self.search.window.rate
        return result


@dataclass(frozen=True)
class AlignedArea(Statistic):
    """The strength of synchrony of trials that the search has shifted."""

    search: Search
    area: CentralArea

    @property
    def tail(self) -> dict[str, int]:
        """One value for each half-width."""
        return self.area.tail

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Room for the shifts."""
        return 16 * n_trials

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether any stratum can give a predictor."""
        return self.area.enough(trials, depth)

    def pairs(self, block: Block) -> Array:
        """Return (1, pair, half-width)."""
        widths = self.area.widths
        result = np.full((1, len(block.first), len(widths.bins)), np.nan)
        for pair, _, strength in self.search.run(block):
            result[0, pair] = [strength(width) for width in widths.bins]
        return widths.shaped(bounded(result))

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Shuffle the shifted trials, as the paper does; the search is not run again."""
        result = self.blanks(block, len(orders))
        for pair, shifts, _ in self.search.run(block):
            aligned = self.search.aligned(block, pair, shifts)
            result[:, :, pair] = self.area.shuffled(aligned, orders)[:, :, 0]
        return result

    def standardised(self, block: Block, conditions: Conditions) -> Block:
        """Thin the trains to equal rates."""
        return block.mapped(thinned, conditions)

    def standardising_changes_value(self, *, stratified: bool) -> bool:
        """Thinning does."""
        return True


@with_progress
def latency_shifts(
    data: Data,
    *,
    max_shift: float = 0.01,
    search_half_width: float = 0.02,
    pairs: Pairs | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> xr.DataArray:
    """Find the delay of each trial, common to both units, that best explains their synchrony.

    Trials take, in turn and until none moves, the shift that minimises ``synchrony_strength``
    (Dong et al. 2008). That is a local minimum. A trial is judged on all but ``max_shift`` at each
    end, so that shifting brings in recorded spikes. The search also fits noise: a shift means
    something only where a trial has a sharp response of many spikes.

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    max_shift
        The largest shift either way, in seconds.
    search_half_width
        The half-width of the strength that is minimised, in seconds. One much wider than the
        response cannot see its latency.
    pairs, by, within, var
        As for ``ccg``. With ``by``, the trials of other groups are NaN.

    Returns
    -------
    A DataArray over (pair, trial) in seconds, positive for a trial that came late.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(
    ...     n_units=2, duration=0.2, evoked=1000, shared_latency=0.008, rng=0
    ... )
    >>> found = spikes.sync.latency_shifts()
    >>> bool(xr.corr(found, spikes.latency) > 0.8)
    True
    """
    name, recording = "latency_shifts", as_recording(data, var)
    search = Search.of(recording.time, max_shift, search_half_width)
    coords = {str(k): c.variable for k, c in recording.array.coords.items() if c.dims == ("trial",)}
    groups = repeated_trials(recording, by, within, name)
    return spike_job(
        name,
        {"long_name": "shared delay", "units": "s", **search.attributes()},
        recording,
        Samples.of(recording, name),
        Shifts(search, recording.n_trials),
        (pairs, None, None),
        groups,
        {key: c for key, c in coords.items() if key not in groups.labels},
    ).run()


@measure
@needs_repeats
def aligned_strength(
    data: Data,
    half_width: HalfWidth = _HALF_WIDTH,
    *,
    max_shift: float = 0.01,
    search_half_width: float | None = None,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Strength of synchrony that remains once shared response latencies are removed.

    This is ``synchrony_strength`` after each trial has been moved back by its ``latency_shifts``.
    Synchrony that a shared latency made goes; synchrony of single spikes moves with the trial and
    stays. The search also lowers what is real, so use this as a control and not as an estimate.
    ``shuffle_test`` shuffles the shifted trials, which is conservative (Dong et al. 2008).

    Parameters
    ----------
    data
        Spike counts over trial, time and sites.
    half_width
        Of the strength that is returned, in seconds; one or several.
    max_shift
        The largest shift either way, in seconds. This much is set aside at each end of a trial.
    search_half_width
        The half-width of the strength that is minimised, by default ``half_width``. The paper
        minimises at 0.05 s and tests at 0.02 s. That suits a sustained response only: a wide search
        scatters a sharp one, and so makes the narrow peak that it should remove.
    {shared}

    Returns
    -------
    A DataArray over pair, or over (pair, half_width) for several widths.

    Examples
    --------
    >>> spikes = xsync.simulate.spikes(n_units=2, synchrony=0.4, rng=0)
    >>> bool(spikes.sync.aligned_strength() > 0.3)
    True
    """
    name, recording = "aligned_strength", as_recording(data, var)
    if search_half_width is None:
        every = Widths.of(recording.time, half_width).bins
        if len(every) > 1:
            fix = "Name the one to minimise with search_half_width=, or make one call for each."
            raise refusal("one half-width for the search", f"{len(every)} half-widths", fix)
        search_half_width = every[0] / recording.time.rate
    search = Search.of(recording.time, max_shift, search_half_width)
    widths = Widths.of(search.window, half_width)
    warn_of_short_trials(search.window, half_width, _HALF_WIDTH)
    return spike_job(
        name,
        {"long_name": "strength of synchrony after the latency search", **search.attributes()},
        recording,
        Samples.of(recording, name),
        AlignedArea(search, CentralArea(widths, "excitability")),
        (pairs, seed, regions),
        repeated_trials(recording, by, within, name),
        widths.coordinates(recording.time),
    )
