"""A movie: one frame, the map of a seed, and the seed's traces."""

import dataclasses
from functools import partial

import numpy as np
import panel as pn
import xarray as xr

from xsync.coupling.correlation import correlation
from xsync.engine.contract import Array
from xsync.explorer.calls import Call, attempt, coherence_call, coherence_words
from xsync.explorer.figures import Axis, Content, Curves, Picture, colour_scale
from xsync.explorer.scope import FEWEST_SAMPLES, Reader, Scope
from xsync.explorer.view import View
from xsync.imaging.drawing.roi import roi
from xsync.model.bad_sites import bad_sites
from xsync.model.results import labelled
from xsync.model.sites import Sites, select
from xsync.plots import labelling
from xsync.transforms.band import Band
from xsync.transforms.fourier import Fourier

_LONGEST_WINDOW = 10.0
_MOST_TRACES, _MOST_POINTS = 10, 2000


class MovieView(View):
    """The view of a recording over ``y`` and ``x``."""

    def __init__(
        self, reader: Reader, length: int | None, band: Band | None, seed: Sites | None
    ) -> None:
        recording, time = reader.recording, reader.recording.time
        usual = max(FEWEST_SAMPLES, min(time.size // 4, round(_LONGEST_WINDOW * time.rate)))
        super().__init__(reader, length or min(usual, time.size), fixed=length is not None)
        self._add_band(band)
        measure = pn.widgets.Select(
            label="Measure",
            options=["correlation", "coherence"],
            value="coherence" if band else "correlation",
            width=120,
        )
        self._controls = {"measure": measure} | self._controls
        y, x = (reader.array[dim] for dim in "yx")
        self._axes = _axis(y), _axis(x)
        self._bad = self._as_image(bad_sites(recording))
        self._mask = np.zeros(self._bad.shape, bool)
        if seed is not None:
            chosen = np.isin(np.arange(recording.n_sites), select(recording, seed, "seed="))
            self._mask = self._as_image(chosen)
        self._frame, self._map = (
            Picture(name, self._axes, self._pick, aspect=_aspect(y, x), shapes=True)
            for name in ("frame", "map")
        )
        self._traces = Curves("traces", "time (s)", (960, 220))
        self._start([[self._frame, self._map], [self._traces]], self._map, self._map)

    def _as_image(self, flat: Array) -> Array:
        recording = self._reader.recording
        image = xr.Variable(recording.site_dims, flat.reshape(recording.site_shape))
        return image.transpose("y", "x").values

    @property
    def seed(self) -> xr.DataArray | None:
        """The clicked pixel or drawn region, as a mask for ``seed=`` or ``regions=``."""
        if not self._mask.any():
            return None
        array = self._reader.array
        labels = {dim: array[dim].variable for dim in "yx" if dim in array.coords}
        attrs = {"long_name": "region of interest", "units": "1"}
        mask = labelled(self._mask.copy(), ("y", "x"), labels, "roi", attrs)
        return mask.transpose(*self._reader.recording.site_dims)

    def _pick(self, rows: Array, columns: Array) -> None:
        """Make a shape the seed. One that holds no pixel's centre is a click that slipped."""
        mask = np.zeros_like(self._mask)
        try:
            grid = xr.DataArray(mask, dims=("y", "x"))
            mask = roi(grid, polygon={"y": rows, "x": columns}).values
        except ValueError:
            if (cell := self._map.cell(rows[0], columns[0])) is None:
                return
            mask[cell] = True
        self._mask = mask
        self._refresh()

    def _prepare(self, scope: Scope) -> None:
        coherent = self._controls["measure"].value == "coherence"
        self._controls["low"].visible = self._controls["high"].visible = coherent
        call = Call(correlation)
        if coherent:
            call = coherence_call(Fourier(), scope.count, scope.length, self._time.rate)
            call = call.plus(band=self._band)
        reader, seed = self._reader, np.packbits(self._mask).tobytes()
        code = reader.code(scope) + str(call := call.plus(seed=self.seed))
        self._map.prepare((code, seed), partial(self._seed_map, scope, call, code))
        wide = self._surroundings(scope)
        self._traces.prepare((reader.code(wide), seed), partial(self._seed_traces, wide))
        place = int(scope.trials[0]), scope.samples.start + scope.length // 2
        self._frame.prepare(place, partial(self._one_frame, *place))
        self._frame.marked = self._map.marked = self._mask
        start, stop = self._time.at([scope.samples.start, scope.samples.stop])
        self._traces.shaded = start, stop

    def _one_frame(self, trial: int, sample: int) -> Content:
        frame, whole = self._reader.frame(trial, sample)
        array, values = self._reader.recording.array, frame.values.astype(float)
        known = values[np.isfinite(values)]
        low, high = np.percentile(known, (1, 99)) if known.size else (0, 1)
        title = f"{_quantity(array)} at {labelling.show(float(self._time.at(sample)), 6)} s"
        if "trial" in self._reader.array.dims:
            title += f" in trial {labelling.show(array['trial'].values[trial])}"
        if not whole:
            title += ". Only the middle is shown, because the recording is stored in large tiles."
        limits = (low, high) if low < high else (low - 1, low + 1)
        return Content(title, values, style={"colours": "gray", "limits": limits})

    def _seed_map(self, scope: Scope, call: Call, code: str) -> Content:
        if not self._mask.any():
            attempt(partial(self._rehearse, scope, call))
            return Content("Click a pixel or drag over a region, in either image, to see its map.")
        result = call(self._reader.select(scope))
        values, signed = result.transpose("y", "x").values, call.measure is correlation
        measure = "Correlation along time" if signed else coherence_words(result)
        if signed and scope.count > 1:
            measure += ", averaged over trials"
        title = f"{measure}. Seed: {self._seed_words()}. {self._reader.words(scope)}."
        # The seed agrees with itself, which would leave few colours for the rest.
        outside = values if self._mask.all() else values[~self._mask]
        return Content(title, values, code, result, colour_scale(outside, signed=signed))

    def _rehearse(self, scope: Scope, call: Call) -> None:
        """Run a measure on a little noise, so that the first click need not load its kernels."""
        noise = np.random.default_rng(0).integers(100, size=(min(scope.count, 2), scope.length, 2))
        time = {"time": self._time.at(np.arange(scope.length))}
        little = xr.DataArray(noise.astype(self._reader.array.dtype), time, ("trial", "time", "x"))
        call.plus(seed=[0])(little)

    def _seed_words(self) -> str:
        used = self._mask & ~self._bad
        if self._mask.sum() > 1:
            bad = int(self._mask.sum() - used.sum())
            return f"mean over {used.sum()} pixels" + f" ({bad} bad left out)" * bool(bad)
        row, column = np.argwhere(self._mask)[0].tolist()
        return f"the pixel y = {self._axes[0].labels[row]}, x = {self._axes[1].labels[column]}"

    def _surroundings(self, scope: Scope) -> Scope:
        """Widen a scope to the whole trial, or in a long trial by half a window on each side."""
        size, spare = self._time.size, scope.length // 2
        if size <= max(4 * scope.length, 256):
            return dataclasses.replace(scope, samples=slice(0, size))
        start, stop = max(0, scope.samples.start - spare), min(size, scope.samples.stop + spare)
        return dataclasses.replace(scope, samples=slice(start, stop))

    def _seed_traces(self, scope: Scope) -> Content:
        used = self._mask & ~self._bad
        if not used.any():
            return Content("The seed's traces appear here.")
        rows, columns = (slice(at.min(), at.max() + 1) for at in np.nonzero(used))
        box = self._reader.select(scope).isel(y=rows, x=columns).variable
        box = box if "trial" in box.dims else xr.Variable(("trial", *box.dims), box.data[None])
        # In chunks, the mean of a large region needs no copy of the movie.
        box = box if box.chunks else box.chunk({"trial": "auto", "time": "auto"})
        inside = xr.DataArray(box).astype(float)
        inside = inside.where(xr.DataArray(used[rows, columns], dims=("y", "x")))
        step = -(-scope.length // _MOST_POINTS)
        pieces = inside.mean(("y", "x")).coarsen(time=step, boundary="trim")
        each = pieces.reduce(np.nanmean) if step > 1 else pieces.obj
        each = each.transpose("trial", "time").compute()
        times = self._time.at(
            scope.samples.start + step * np.arange(each.shape[1]) + (step - 1) / 2
        )
        title = f"Seed: {self._seed_words()}. Blue: "
        title += "the mean of " * (scope.count > 1) + scope.trial_words
        faint = each.values[: _MOST_TRACES * (scope.count > 1)]
        title += f". Grey: the first {len(faint)} of them" * bool(len(faint))
        title += f". Each point is the mean of {step} frames" * (step > 1)
        values = times, each.mean("trial").values, list(faint)
        label = _quantity(self._reader.array)
        return Content(f"{title}. Shaded: the window.", values, style={"label": label})


def _quantity(array: xr.DataArray) -> str:
    name, units = array.attrs.get("long_name") or array.name or "value", labelling.units_of(array)
    return f"{name} ({units})" if units else str(name)


def _axis(labels: xr.DataArray) -> Axis:
    return Axis(_quantity(labels), labelling.shown(labels.values))


def _aspect(y: xr.DataArray, x: xr.DataArray) -> float:
    """Return an image's width over its height; pixels are square unless the labels tell."""
    if all(axis.dtype.kind in "iuf" and axis.size > 1 for axis in (y, x)):
        down, across = (np.ptp(a.values.astype(float)) / (a.size - 1) for a in (y, x))
        if 0 < down * across < np.inf and labelling.units_of(y) == labelling.units_of(x):
            return float(across * x.size / (down * y.size))
    return x.size / y.size
