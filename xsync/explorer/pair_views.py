"""Spikes and field potentials: a matrix of all pairs, and the curve of the one that is clicked."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np
import panel as pn
import xarray as xr

from xsync.engine.contract import Array
from xsync.explorer.calls import Call, coherence_call, coherence_words
from xsync.explorer.figures import Axis, Content, Curves, Picture, colour_scale
from xsync.explorer.scope import Reader, Scope
from xsync.explorer.view import View, number_box
from xsync.model.bad_sites import bad_sites
from xsync.model.errors import refusal
from xsync.model.groups import Names, make_groups
from xsync.model.sites import label_index
from xsync.plots import labelling
from xsync.spikes.correlograms.ccg import ccg
from xsync.spikes.correlograms.corrections import CORRECTIONS
from xsync.transforms.band import Band
from xsync.transforms.fourier import Multitaper

_MOST_SITES = 2000
# The shift predictor has no mirror image, so it cannot fill both halves of a matrix.
_CORRECTIONS = [name for name in CORRECTIONS if name != "shift"]
# A spectrum is drawn up to this frequency, or further if the band lies higher.
_USUAL_TOP = 100.0


class PairView(View):
    """The view of a recording whose sites lie along one dimension."""

    def __init__(self, reader: Reader, length: int | None) -> None:
        recording = reader.recording
        (self._noun,) = recording.site_dims
        if not 2 <= recording.n_sites <= _MOST_SITES:
            fix = f"Select along {self._noun!r}. The pixels of a movie must be along 'y' and 'x'."
            raise refusal(f"2 to {_MOST_SITES} sites for a matrix", str(recording.n_sites), fix)
        sites = label_index(recording, self._noun)
        self._sites, self._names = sites.tolist(), labelling.shown(sites.values)
        self._cell: tuple[int, int] | None = None
        super().__init__(reader, length or recording.time.size, fixed=length is not None)

    def _lay_out(self, across: str) -> None:
        rows, columns = (Axis(f"{self._noun} {side}", self._names, named=True) for side in "ab")
        self._matrix = Picture("matrix", (rows, columns), self._pick)
        self._curve = Curves("curve", across, (480, 400))
        self._start([[self._matrix, self._curve]], self._matrix, self._curve)

    def _pick(self, rows: Array, columns: Array) -> None:
        if (cell := self._matrix.cell(rows[0], columns[0])) is not None:
            self._cell = cell
            self._matrix.marked = np.zeros_like(self._matrix.marked)
            self._matrix.marked[cell] = True
            self._refresh()

    def _prepare(self, scope: Scope) -> None:
        every, one = self._calls(scope)
        data = self._reader.code(scope)
        self._matrix.prepare(data + str(every), partial(self._all_pairs, scope, every))
        if self._cell is None:
            self._curve.prepare("", lambda: Content("Click a cell of the matrix to see its pair."))
            return
        one = one.plus(pairs=[tuple(self._sites[n] for n in self._cell)])
        names = [f"{self._noun} {self._names[n]}" for n in self._cell]
        self._curve.prepare(data + str(one), partial(self._one_pair, scope, one, *names))

    def _all_pairs(self, scope: Scope, call: Call) -> Content:
        result = call(self._reader.select(scope))
        title, code = self._matrix_words(result), self._reader.code(scope) + str(call)
        if lagged := "lag" in result.dims:
            result, code = result.sum("lag", skipna=False), f"{code}.sum('lag', skipna=False)"
        # Both measures are the same for (b, a), and list the pairs of good sites in their order.
        good = np.flatnonzero(~bad_sites(self._reader.recording))
        a, b = (good[side] for side in np.triu_indices(len(good), 1))
        values = np.full((len(self._sites),) * 2, np.nan)
        values[a, b] = values[b, a] = result.values
        style = colour_scale(values, signed=lagged)
        return Content(f"{title}. {self._reader.words(scope)}.", values, code, style=style)

    def _one_pair(self, scope: Scope, call: Call, a: str, b: str) -> Content:
        result = call(self._reader.select(scope)).isel(pair=0)
        title = f"{self._pair_words(result, a, b)}. {self._reader.words(scope)}."
        code = f"{self._reader.code(scope)}{call}.isel(pair=0)"
        label = labelling.units_of(result) or "squared coherence"
        values: Any = result[result.dims[0]].values, result.values, []
        return Content(title, values, code, result, {"label": label, "including": [0]})

    def _calls(self, scope: Scope) -> tuple[Call, Call]:
        """Return the calls for the matrix and for one pair, and shade what the matrix covers."""
        raise NotImplementedError

    def _matrix_words(self, result: xr.DataArray) -> str:
        raise NotImplementedError

    def _pair_words(self, result: xr.DataArray, a: str, b: str) -> str:
        raise NotImplementedError


class SpikeView(PairView):
    """Correlograms, and their sums around lag zero."""

    def __init__(self, reader: Reader, length: int | None, within: Names) -> None:
        super().__init__(reader, length)
        self._within = list(make_groups(reader.recording.array, None, within).within) or None
        step, scope = 1 / self._time.rate, self._scope()
        reach = min(max(0.1, 10 * step), (scope.length - 1) * step)
        usual = "shuffle" if scope.count > 1 else "interval_jitter"
        self._controls = {
            "correction": pn.widgets.Select(
                label="Correction", options=_CORRECTIONS, value=usual, width=130
            ),
            "peak": number_box("Sum over ± (s)", min(0.005, reach), step),
            "reach": number_box("Largest lag (s)", reach, 10 * step),
        } | self._controls
        self._lay_out("lag (s)")

    def _calls(self, scope: Scope) -> tuple[Call, Call]:
        correction, peak, reach = (self._controls[n].value for n in ("correction", "peak", "reach"))
        call = Call(ccg, {"correction": correction, "within": self._within})
        if "jitter" in correction and self._time.rate < 200:
            # The usual 25 ms would hold only a few of these bins.
            call = call.plus(jitter_window=float(f"{5 / self._time.rate:.6g}"))
        peak = peak or 0
        self._curve.shaded = (-peak, peak) if self._cell else (0, 0)
        return call.plus(max_lag=peak), call.plus(max_lag=reach)

    def _method(self, result: xr.DataArray) -> str:
        attrs = result.attrs
        words = f"{attrs['correction'].replace('_', ' ')} correction".replace("none", "no")
        if "jitter_window" in attrs:
            words += f" in windows of {1000 * attrs['jitter_window']:g} ms"
        return words + (f" within {attrs['within']}" if "within" in attrs else "")

    def _matrix_words(self, result: xr.DataArray) -> str:
        lags = f"±{1000 * result.attrs['max_lag']:g} ms"
        return f"Correlograms summed over {lags} ({result.attrs['units']}), {self._method(result)}"

    def _pair_words(self, result: xr.DataArray, a: str, b: str) -> str:
        if a == b:
            return f"Correlogram of {a} with itself, {self._method(result)}"
        return f"Correlogram of {a} and {b}, {self._method(result)}. At positive lags {a} leads"


class FieldView(PairView):
    """Coherence spectra, and their means over a band."""

    def __init__(self, reader: Reader, length: int | None, band: Band | None) -> None:
        super().__init__(reader, length)
        self._add_band(band)
        self._lay_out("frequency (Hz)")

    def _calls(self, scope: Scope) -> tuple[Call, Call]:
        call = coherence_call(Multitaper(), scope.count, scope.length, self._time.rate)
        low, high = (end or 0 for end in self._band)
        self._curve.shaded = (low, high) if self._cell else (0, 0)
        top, one = max(_USUAL_TOP, 2 * high), call
        if top < self._time.rate / 2:
            one = call.plus(transform=dataclasses.replace(call.keywords["transform"], fmax=top))
        return call.plus(band=self._band), one

    def _matrix_words(self, result: xr.DataArray) -> str:
        return coherence_words(result)

    def _pair_words(self, result: xr.DataArray, a: str, b: str) -> str:
        return f"{coherence_words(result)}, of {a} and {b}"
