"""Sliding analyses of a long recording, as the same analysis of one stretch after another."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xsync.engine.contract import Array, Source
from xsync.engine.memory.budget import Budget, parts
from xsync.engine.memory.tiles import is_lazy, regular
from xsync.model.recording import Recording


@dataclass(frozen=True)
class Stretch(Source):
    """Some steps of a sliding source, for a recording that starts where they do."""

    inner: Source
    first: int
    count: int

    whole_trial = False

    def __post_init__(self) -> None:
        kept = {name: getattr(self.inner, name) for name in ("dims", "depth", "dtype")}
        vars(self).update(kept, grid=(self.count, self.inner.grid[1]))

    def _moved(self, steps: slice) -> slice:
        return slice(self.first + steps.start, self.first + steps.stop)

    def span(self, steps: slice) -> slice:
        """Return the samples that some steps need."""
        span, start = (self.inner.span(self._moved(s)) for s in (steps, slice(0, 1)))
        return slice(span.start - start.start, span.stop - start.start)

    def features(self, samples: Array, steps: slice) -> Array:
        """Return the inner source's features."""
        return self.inner.features(samples, self._moved(steps))

    def of(self, recording: Recording) -> Recording:
        """Return the samples under these steps, without labels."""
        span, array = self.inner.span(self._moved(slice(0, self.count))), recording.array
        time = replace(recording.time, start=float(recording.time.at(span.start)))
        values = xr.DataArray(array.data[:, span], dims=array.dims, name=array.name)
        return Recording(values, replace(time, size=span.stop - span.start))


def in_stretches(
    recording: Recording,
    source: Source,
    budget: Budget,
    axis: int,
    graph: Callable[[Stretch], Any],
) -> Any:
    """Join the graphs of stretches along ``axis``; None if tiles of whole trials do as well.

    They do unless the recording is large and comes in chunks of time, each of which holds a part
    of every tile.
    """
    import dask.array as da

    data, n_steps = recording.array.data, source.grid[0]
    slides = source.dims[0] == "time" and not source.whole_trial and n_steps > 1
    in_pieces = is_lazy(data) and data.numblocks[1] > 1
    if not (slides and in_pieces and budget.outgrown_by(2 * data.nbytes)):
        return None
    one, two = source.span(slice(0, 1)), source.span(slice(0, 2))
    if one.stop is None:
        return None
    frame_bytes = data.nbytes / data.shape[1]
    # A long stretch repeats less overlap, and a short one can be tiled without scratch files.
    length = max(2 * budget.block / frame_bytes, 2 * one.stop, data.chunksize[1] / 2)
    column_bytes = frame_bytes * math.prod(data.chunksize[2:]) / recording.n_sites
    if 2 * length > data.shape[1] or budget.outgrown_by(2 * length * column_bytes):
        return None
    size = max(1, int((length - one.stop) // (two.stop - one.stop)) + 1)
    each = [Stretch(source, s.start, s.stop - s.start) for s in parts(n_steps, size)]
    return regular(da.concatenate([graph(stretch) for stretch in each], axis))
