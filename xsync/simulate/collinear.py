"""A simulated imaging experiment with collinear, orthogonal and blank trials."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.memory.tiles import from_graph
from xsync.io.arrays import from_array
from xsync.model.errors import number, positive, refusal, whole
from xsync.model.rng import Rng, entropy, stream
from xsync.model.time import TimeAxis
from xsync.progress import with_progress
from xsync.simulate.components import checked_band, fraction, mix, trial_axis
from xsync.transforms.band import Band

_CONDITIONS = ("collinear", "orthogonal", "blank")
# Centre (y, x), long and short SD as fractions of the image, and the long axis in degrees.
_PATCHES = (
    (0.68, 0.27, 0.12, 0.08, 30.0),
    (0.68, 0.75, 0.10, 0.08, 120.0),
    (0.20, 0.50, 0.14, 0.06, 0.0),
)
_BRIGHTEST, _HEART_RATE, _BLEACHING_TIME, _RESPONSE_WIDTH = 40_000, 2.4, 60.0, 0.03


@with_progress
def collinear(
    *,
    shape: tuple[int, int] = (40, 40),
    n_trials: int = 30,
    epoch: tuple[float, float] = (-0.5, 0.5),
    sampling_rate: float = 100.0,
    coherence: tuple[float, float] = (0.5, 0.2),
    band: Band = (1.0, 30.0),
    latency: tuple[float, float] = (0.1, 0.13),
    evoked: float = 0.005,
    bleaching: float = 0.02,
    heartbeat: float = 0.003,
    noise: float = 0.001,
    rng: Rng = None,
) -> xr.Dataset:
    """Simulate camera counts of an experiment like that of Gilad et al. (2012).

    A stimulus at time zero activates three Gaussian patches: the central element in V1 (1), a
    flanker in V1 (2), and V2 (3). Collinear, orthogonal and blank trials take turns. The stack is
    lazy, one trial to a chunk, so it may be of any size.

    Parameters
    ----------
    shape, n_trials, epoch, sampling_rate
        (y, x) in pixels, trials of each condition, (start, stop) in seconds, and hertz.
    coherence
        For (collinear, orthogonal): the squared coherence in ``band``, from time zero on and apart
        from the evoked response, of any two pixels that ``patch`` marks.
    band
        (low, high) in hertz.
    latency
        For (collinear, orthogonal): seconds to the peak of patch 1. The other patches peak at the
        mean of the two in both conditions.
    evoked
        ΔF/F at the peak of each patch.
    bleaching
        The fraction of light lost in a second. It differs by up to a half between trials.
    heartbeat
        ΔF/F of a pulse that starts each trial at the same phase and is strongest along vessels.
    noise
        Shot noise of the brightest pixel, as ΔF/F. The image dims towards its corners.
    rng
        An integer or Generator.

    Returns
    -------
    A Dataset with uint16 ``frames(trial, time, y, x)``, and the coordinates ``condition`` and
    ``patch``: 1, 2 or 3 where a patch has at least half its height, and 0 elsewhere.

    Examples
    --------
    >>> stack = xsync.simulate.collinear(rng=0)
    >>> dict(stack.sizes), stack.condition.values[:3].tolist()
    ({'trial': 90, 'time': 100, 'y': 40, 'x': 40}, ['collinear', 'orthogonal', 'blank'])
    """
    from dask.base import tokenize

    height, width = (whole("each side of shape", side, 8) for side in _two("shape", shape))
    start, stop = (number("epoch", end, "seconds") for end in _two("epoch", epoch))
    if not start < 0 < stop:
        raise refusal("an epoch around the stimulus at 0 s", repr(epoch), "Try (-0.5, 0.5).")
    grid = trial_axis(stop - start, sampling_rate)
    time = TimeAxis(start, grid.rate, grid.size)
    cortex = _Cortex(
        (height, width),
        time,
        tuple(fraction("coherence", value) for value in _two("coherence", coherence)),
        checked_band(band, time),
        tuple(positive("latency", value, "seconds") for value in _two("latency", latency)),
        number("evoked", evoked),
        fraction("bleaching", bleaching),
        fraction("heartbeat", heartbeat),
        fraction("noise", noise),
        entropy(rng),
    )
    total = len(_CONDITIONS) * whole("n_trials", n_trials)
    name = f"simulate-collinear-{tokenize(cortex, total)}"
    graph = {(name, trial, 0, 0, 0): (partial(cortex.film, trial),) for trial in range(total)}
    chunks = ((1,) * total, (time.size,), (height,), (width,))
    return from_array(
        from_graph(graph, name, chunks, np.uint16, []),
        sampling_rate=time.rate,
        start=start,
        trials={"condition": np.resize(_CONDITIONS, total)},
        coords={"patch": (("y", "x"), _numbered(cortex.profiles()))},
        name="frames",
        units="counts",
    )


def _two(name: str, value: Any) -> tuple[Any, Any]:
    if np.shape(value) != (2,):
        raise refusal(f"{name} to be two numbers", repr(value), f"Write {name}=(first, second).")
    return value[0], value[1]


def _numbered(profiles: Array) -> Array:
    return np.where(profiles.max(axis=0) >= 0.5, profiles.argmax(axis=0) + 1, 0).astype(np.int8)


@dataclass(frozen=True)
class _Cortex:
    shape: tuple[int, int]
    time: TimeAxis
    coherence: tuple[float, ...]
    band: Band
    latency: tuple[float, ...]
    evoked: float
    bleaching: float
    heartbeat: float
    noise: float
    root: int

    def places(self) -> tuple[Array, Array]:
        """Return y and x as fractions of the image."""
        y, x = ((np.arange(side) + 0.5) / side for side in self.shape)
        return y[:, None], x[None]

    def profiles(self) -> Array:
        (y, x), found = self.places(), []
        for centre_y, centre_x, long, short, angle in _PATCHES:
            turned = (x - centre_x + 1j * (y - centre_y)) * np.exp(-1j * np.radians(angle))
            found.append(np.exp(-0.5 * ((turned.real / long) ** 2 + (turned.imag / short) ** 2)))
        return np.array(found)

    def film(self, trial: int) -> Array:
        random, condition = stream(self.root, trial), trial % len(_CONDITIONS)
        times, profiles = self.time.at(np.arange(self.time.size)), self.profiles()
        shots = random.standard_normal((self.time.size, *self.shape), np.float32)
        responses = np.zeros((self.time.size, len(profiles)))
        if _CONDITIONS[condition] != "blank":
            # Mixing keeps the noise white, so the conditions differ in coherence and not in power.
            active, shared = _numbered(profiles) > 0, random.standard_normal((self.time.size, 1))
            own = shots[:, active]
            mixed = mix(own, shared, self.time, self.band, self.coherence[condition], 0)
            shots[:, active] = np.where(times[:, None] >= 0, mixed, own)
            peaks = np.array([self.latency[condition], *[np.mean(self.latency)] * 2])
            responses = self.evoked * np.exp(
                -0.5 * ((times[:, None] - peaks) / _RESPONSE_WIDTH) ** 2
            )
        elapsed, (y, x) = times - times[0], self.places()
        decay = _BLEACHING_TIME * np.expm1(-elapsed / _BLEACHING_TIME)
        fading = np.exp(self.bleaching * random.uniform(0.5, 1.5) * decay)
        pulse = self.heartbeat * np.exp(4 * (np.cos(2 * np.pi * _HEART_RATE * elapsed - 2) - 1))
        vessels = 0.5 + 0.5 * np.cos(7 * x + 3 * np.sin(4 * y)) ** 8
        light = np.exp(-1.5 * ((y - 0.5) ** 2 + (x - 0.5) ** 2))
        frames = np.empty(shots.shape, np.uint16)
        for i, frame in enumerate(frames):
            change = pulse[i] * vessels + np.tensordot(responses[i], profiles, 1)
            mean = np.maximum(light * fading[i] * (1 + change), 0)
            counts = _BRIGHTEST * (mean + self.noise * np.sqrt(mean) * shots[i])
            frame[...] = np.clip(counts + 0.5, 0, 2**16 - 1)
        return frames[None]
