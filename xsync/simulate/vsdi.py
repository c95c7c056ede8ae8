"""Simulated voltage-sensitive dye imaging."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.tiles import from_graph
from xsync.io.arrays import from_array
from xsync.model.errors import number, whole
from xsync.model.rng import Rng, entropy, stream
from xsync.model.time import TimeAxis
from xsync.progress import with_progress
from xsync.simulate.components import checked_band, fraction, mix, transient, trial_axis
from xsync.transforms.band import Band

_BASELINE = 20_000


@with_progress
def vsdi(
    *,
    shape: tuple[int, int] = (32, 32),
    n_trials: int = 40,
    duration: float = 1.28,
    sampling_rate: float = 100.0,
    coherence: float = 0.0,
    band: Band = (5.0, 20.0),
    lag: float = 0.0,
    evoked: float = 0.0,
    rng: Rng = None,
) -> xr.Dataset:
    """Simulate camera counts with shot noise and two round patches that are coherent in one band.

    The stack is lazy, one trial to a chunk, so it may be of any size.

    Parameters
    ----------
    shape, n_trials, duration, sampling_rate
        The stack's size: (y, x) in pixels, seconds and hertz.
    coherence
        The squared coherence in ``band`` of any two pixels in the patches.
    band
        (low, high) in hertz.
    lag
        Seconds by which patch 1 leads patch 2.
    evoked
        Peak ΔF/F of a transient in the patches, at 30% of the trial.
    rng
        An integer or Generator.

    Returns
    -------
    A Dataset with uint16 ``frames(trial, time, y, x)`` and a coordinate ``patch``: 1, 2 or 0.

    Examples
    --------
    >>> stack = xsync.simulate.vsdi(shape=(1000, 1000), n_trials=4000, rng=0)
    >>> round(stack.frames.nbytes / 1e12)
    1
    """
    from dask.base import tokenize

    time = trial_axis(duration, sampling_rate)
    height, width = (whole("each side of shape", side, 4) for side in shape)
    camera = _Camera(
        (height, width),
        time,
        fraction("coherence", coherence),
        checked_band(band, time),
        number("lag", lag, "seconds"),
        number("evoked", evoked),
        entropy(rng),
    )
    name, trials = f"simulate-vsdi-{tokenize(camera, n_trials)}", range(whole("n_trials", n_trials))
    graph = {(name, trial, 0, 0, 0): (partial(camera.film, trial),) for trial in trials}
    chunks = ((1,) * n_trials, (time.size,), (height,), (width,))
    return from_array(
        from_graph(graph, name, chunks, np.uint16, []),
        sampling_rate=time.rate,
        coords={"patch": (("y", "x"), camera.patches())},
        name="frames",
        units="counts",
    )


@dataclass(frozen=True)
class _Camera:
    shape: tuple[int, int]
    time: TimeAxis
    coherence: float
    band: Band
    lag: float
    evoked: float
    root: int

    def patches(self) -> Array:
        (height, width), (y, x) = self.shape, np.indices(self.shape) + 0.5
        radius = max(0.75, min(self.shape) / 7)
        left, right = (np.hypot(y - height / 2, x - width * at) <= radius for at in (0.25, 0.75))
        return np.asarray(left + 2 * right, np.int8)

    def film(self, trial: int) -> Array:
        random, patch = stream(self.root, trial), self.patches()
        frames = random.standard_normal((self.time.size, *self.shape), np.float32)
        shared = random.standard_normal((self.time.size, 1))
        delays = (patch[patch > 0] - 1) * self.lag
        active = mix(frames[:, patch > 0], shared, self.time, self.band, self.coherence, delays)
        frames[:, patch > 0] = active + self.evoked * _BASELINE**0.5 * transient(self.time)[:, None]
        frames *= _BASELINE**0.5
        frames += _BASELINE + 0.5
        return np.asarray(np.clip(frames, 0, 2**16 - 1, out=frames), np.uint16)[None]
