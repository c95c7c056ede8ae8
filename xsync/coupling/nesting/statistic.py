"""Phase-amplitude coupling of whole trials, as recorded and under every kind of resample."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from xsync.coupling.nesting.bands import analytic, envelopes
from xsync.coupling.nesting.indices import Modulation
from xsync.engine.contract import Array, Block, Statistic
from xsync.engine.memory.budget import fitting, parts
from xsync.engine.sampling import MODULUS, Sampling
from xsync.model.errors import warn_assumption
from xsync.model.groups import Trials
from xsync.model.sites import Index
from xsync.transforms import filter_design
from xsync.transforms.hilbert import Analytic

# Bytes of phases that a task holds at once. Amplitudes come in smaller parts, which reuse memory.
_HELD = 2**26
# Pairings of different trials that are pooled to show what the event alone explains.
_MISPAIRINGS = 16


@dataclass(frozen=True)
class _Meeting:
    """Some bands of one pair, and the trials in which each side is not constant."""

    phases: Array
    amplitudes: Array
    varies_a: Array
    varies_b: Array

    def partners(self, orders: Index) -> Index:
        return np.where(self.varies_a & self.varies_b[orders], orders, -1)


@dataclass(frozen=True)
class Nesting(Statistic):
    """An index of a's phase and b's amplitude, from each site's samples.

    Filtering happens here and not in a source, so that only a few bands exist at a time.
    """

    index: Modulation
    slow: Analytic
    fast: Analytic

    @property
    def tail(self) -> dict[str, int]:
        """The bands of the phase, and those of the amplitude."""
        return {
            "phase_frequency": len(self.slow.bands),
            "amplitude_frequency": len(self.fast.bands),
        }

    @property
    def nulls(self) -> tuple[str, ...]:
        """Amplitudes are shifted by default, which needs no repeats."""
        return ("shift", "trials")

    @property
    def sampling(self) -> Sampling:
        """Both indices are distances from no modulation."""
        return Sampling(MODULUS, (0, 1))

    @property
    def margin(self) -> int:
        """The samples at each end of a trial in which the filters distort an amplitude."""
        reach = max(filter_design.reach(*self.fast.filter(q)) for q in range(len(self.fast.bands)))
        return min(2 * reach, self.fast.time.size // 4)

    def pair_bytes(self, n_trials: int, depth: int) -> int:
        """Return the size of the values; the pairs go one by one."""
        return 8 * len(self.slow.bands) * len(self.fast.bands)

    def enough(self, trials: Trials, depth: int) -> bool:
        """Whether there is a trial."""
        return len(trials) > 0

    def pairs(self, block: Block) -> Array:
        """Return (point, pair, phase band, amplitude band)."""
        return np.asarray(self.weighted(block, np.ones((1, len(block.trials)), np.intp))[0])

    def weighted(self, block: Block, weights: Index) -> Array:
        """Weigh each trial's sums."""
        return self._each(block, len(weights), lambda m: self._value(weights, self._terms(m)))

    def contrast(self, block: Block, first: Index, second: Index) -> Array:
        """Give the conditions, which are the first rows, the same typical amplitude in each band.

        That stands in for ``standardised``, which sees no bands, and changes neither's own value.
        """

        def difference(meeting: _Meeting) -> Array:
            terms = self._terms(meeting)
            totals = self.index.total(terms)
            for rows in (first[0] > 0, second[0] > 0):
                if (there := rows & meeting.varies_a & meeting.varies_b).any():
                    typical = np.exp(np.log(totals[there]).mean(axis=0))
                    terms[there, ..., self.index.scaled] /= typical[..., None]
            return np.asarray(self._value(first, terms) - self._value(second, terms))

        return self._each(block, len(first), difference)

    def shuffled(self, block: Block, orders: Index) -> Array:
        """Filter once for all pairings."""

        def values(m: _Meeting) -> Array:
            return self.index.value(self.index.repaired(m.phases, m.amplitudes, m.partners(orders)))

        return self._each(block, len(orders), values)

    def rotated(self, block: Block, turns: Array, *, wary: bool) -> Array:
        """Turn the amplitudes, but for their ends.

        The filters distort phase and amplitude together there. Over many trials that would pass
        for coupling, unless the null has it too.
        """
        index, size, margin = self.index, block.a.shape[2], self.margin
        inner = slice(margin, size - margin)
        shifts = (turns * (size - 2 * margin)).astype(np.intp)

        def values(m: _Meeting) -> Array:
            phases = np.ascontiguousarray(m.phases[:, :, inner])
            cut = _Meeting(phases, index.part(m.amplitudes, inner), m.varies_a, m.varies_b)
            sums = index.shifted(cut.phases, cut.amplitudes, shifts, m.varies_a & m.varies_b)
            if wary:
                self._warn_if_evoked(cut, block.trials, index.value(sums))
            return index.value(sums - sums[0] + self._terms(m).sum(axis=0))

        return self._each(block, len(turns), values)

    def _warn_if_evoked(self, meeting: _Meeting, trials: Trials, values: Array) -> None:
        """Warn of coupling that stands out from the shifts, and is there between trials too."""
        count = min(_MISPAIRINGS, len(trials) // trials.n_strata - 1)
        stands_out = values[0] > np.quantile(values[1:], 0.95, axis=0)
        if count < 3 or not stands_out.any():
            return
        orders = np.empty((count, len(trials)), np.intp)
        for stratum, row in itertools.product(trials.split(), range(count)):
            orders[row, stratum] = np.roll(stratum, 1 + row)
        partners = np.where(orders == np.arange(len(trials)), -1, meeting.partners(orders))
        sums = self.index.repaired(meeting.phases, meeting.amplitudes, partners)
        evoked = self.index.value(sums.sum(axis=0))
        if (stands_out & (evoked * count > values[1:].mean(axis=0) * _MISPAIRINGS)).any():
            warn_assumption(
                "The phase in one trial also predicts the amplitude in others, so both are locked "
                "to the event, and a shift in time counts that response as coupling. Use "
                "null='trials' to test for coupling beyond it, or null='shift' to include it."
            )

    def _terms(self, meeting: _Meeting) -> Array:
        terms = np.ascontiguousarray(self.index.of_trials(meeting.phases, meeting.amplitudes))
        terms[~(meeting.varies_a & meeting.varies_b)] = 0
        return terms

    def _value(self, weights: Index, terms: Array) -> Array:
        return self.index.value(np.tensordot(weights.astype(float), terms, 1))

    def _each(self, block: Block, count: int, values: Callable[[_Meeting], Array]) -> Array:
        """Return (resample, point, pair, *tail), from the values of each meeting."""
        result = self.blanks(block, count)
        for point in range(len(block.a)):
            for place, meeting in self._meetings(block, point):
                result[(slice(None), point, *place)] = values(meeting)
        return result

    def _meetings(
        self, block: Block, point: int
    ) -> Iterator[tuple[tuple[int, slice, slice], _Meeting]]:
        a, b, (n_slow, n_fast) = block.a[point], block.b[point], self.tail.values()
        band_bytes, sites = 8 * a.shape[0] * a.shape[1], np.unique(block.first)
        slows = parts(n_slow, fitting(_HELD, 2 * band_bytes, n_slow))
        fasts = parts(n_fast, fitting(_HELD / 4, band_bytes, n_fast))
        some = parts(len(sites), fitting(_HELD, 2 * band_bytes * slows[0].stop, len(sites)))
        varies_a, varies_b = ((x != x[:, :1]).any(axis=1).T for x in (a, b))
        for p, part in itertools.product(slows, some):
            phases = {
                site: np.stack(
                    [self.index.phases(*z) for z in analytic(a[..., site], self.slow, p)]
                )
                for site in sites[part]
            }
            rows = np.flatnonzero(np.isin(block.first, sites[part]))
            for other, q in itertools.product(np.unique(block.second[rows]), fasts):
                amplitudes = self.index.amplitudes(envelopes(b[..., other], self.fast, q))
                for row in rows[block.second[rows] == other].tolist():
                    site = block.first[row]
                    sides = phases[site], amplitudes, varies_a[site], varies_b[other]
                    yield (row, p, q), _Meeting(*sides)
