"""A simulated figure / background experiment, as the electrodes record it."""

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.io.arrays import from_array
from xsync.model.errors import number, positive, refusal, whole
from xsync.model.rng import Rng, entropy, stream
from xsync.model.time import TimeAxis, seconds
from xsync.progress import with_progress

_CONDITIONS = ("background", "low", "intermediate", "high")
# By condition. The background has its own salient figure elsewhere, so behaviour there is good.
_STRENGTH = (0.0, 0.45, 0.7, 1.0)
_REACTION = (0.15, 0.19, 0.17, 0.15)
_CORRECT = (0.95, 0.6, 0.8, 0.95)
_START, _DURATION, _GAZE_RATE = -0.3, 0.6, 500.0
_LAPSES = 0.04


@with_progress
def figure_ground(
    *,
    n_trials: int = 50,
    sampling_rate: float = 30_000.0,
    frequency: float = 40.0,
    locked: float = 25.0,
    induced: float = 25.0,
    rng: Rng = None,
) -> xr.Dataset:
    """Simulate wide-band traces while a figure of three saliencies, or none, covers four sites.

    The design is that of Mokri (2012). From 20 ms after the stimulus, a figure adds an oscillation
    that grows with its saliency. On channels 0 and 1 its phase is the same in every trial. On
    channels 2 and 3 they share a phase that is drawn anew for each trial. Both pairs synchronise,
    but only the first still does when trials are shuffled.

    Every trace also has slow and white noise, a slow evoked wave, spikes that are unrelated to the
    oscillation, and a large transient at the saccade. About 4% of trials have a reaction before
    0.1 s, and as many a break of fixation by half a degree.

    Parameters
    ----------
    n_trials
        In each of the four conditions, which come in random order.
    sampling_rate
        Hertz; at least 15,000, to hold the spikes.
    frequency
        Hertz, of the oscillation.
    locked, induced
        Its amplitude in microvolts at high saliency, on each of the two pairs.
    rng
        An integer or Generator.

    Returns
    -------
    A Dataset with ``wideband(trial, time, channel)`` in microvolts from -0.3 to 0.3 s, and
    ``gaze(trial, gaze_time, axis)`` in degrees. Trials have ``condition`` (``"background"``,
    ``"low"``, ``"intermediate"``, ``"high"``), ``reaction_time`` and ``correct``; channels have
    ``effect`` (``"locked"``, ``"induced"``).

    Examples
    --------
    >>> dict(xsync.simulate.figure_ground(n_trials=2, rng=0).wideband.sizes)
    {'trial': 8, 'time': 18000, 'channel': 4}
    """
    if (rate := positive("sampling_rate", sampling_rate, "hertz")) < 15_000:
        fix = "For slower signals use field_potentials, or downsample the result."
        raise refusal("a sampling_rate of at least 15000 Hz", f"{rate:g} Hz", fix)
    if positive("frequency", frequency, "hertz") >= rate / 2:
        raise refusal(f"a frequency below {rate / 2:g} Hz", f"{frequency:g} Hz", "Lower it.")
    amplitudes = np.repeat([number("locked", locked), number("induced", induced)], 2)
    time, root = TimeAxis(_START, rate, round(_DURATION * rate)), entropy(rng)
    random = stream(root)
    kind = random.permutation(np.repeat(np.arange(4), whole("n_trials", n_trials)))
    reactions = _reactions(kind, random)
    values = np.empty((len(kind), time.size, 4), np.float32)
    for i, trial in enumerate(values):
        waves = _STRENGTH[kind[i]] * amplitudes
        trial[...] = _trace(time, frequency, waves, reactions[i], stream(root, i))
    table = {
        "condition": np.take(_CONDITIONS, kind),
        "reaction_time": reactions,
        "correct": random.random(len(kind)) < np.take(_CORRECT, kind),
    }
    data = from_array(
        values,
        sampling_rate=rate,
        start=_START,
        trials=table,
        coords={"effect": ("channel", np.repeat(["locked", "induced"], 2))},
        name="wideband",
        units="µV",
    )
    data["reaction_time"].attrs = {"long_name": "reaction time", "units": "s"}
    return data.assign(gaze=_gaze(reactions, random))


def _reactions(kind: Array, random: np.random.Generator) -> Array:
    means = np.take(_REACTION, kind)
    considered = np.minimum(0.1 + random.gamma(5, (means - 0.1) / 5), 0.29)
    hasty = random.random(len(kind)) < _LAPSES
    return np.where(hasty, random.uniform(0.03, 0.095, len(kind)), considered).round(3)


def _trace(
    time: TimeAxis,
    frequency: float,
    amplitudes: Array,
    reaction: float,
    random: np.random.Generator,
) -> Array:
    """Return one trial, (time, channel)."""
    from scipy.signal import lfilter

    t = time.start + np.arange(time.size)[:, None] / time.rate
    # Noise of 30 µV whose spectrum falls from 10 Hz, started in its steady state.
    pole = np.exp(-2 * np.pi * 10 / time.rate)
    steps, before = random.standard_normal((time.size, 4)), random.standard_normal((1, 4))
    trace: Array = 30 * lfilter([np.sqrt(1 - pole**2)], [1, -pole], steps, 0, pole * before)[0]
    trace += 8 * random.standard_normal(trace.shape)
    trace -= 40 * np.exp(-0.5 * ((t - 0.07) / 0.03) ** 2)
    phases = np.array([0, random.uniform(0, 2 * np.pi)])
    waves = np.clip((t - 0.01) / 0.02, 0, 1) * np.cos(2 * np.pi * frequency * t + phases)
    trace += amplitudes * np.repeat(waves, 2, axis=1)
    after = np.maximum(t - reaction, 0) / 0.005
    trace += 400 * after * np.exp(1 - after)
    lags = np.arange(-round(0.0003 * time.rate), round(0.0007 * time.rate))
    ms = 1000 * lags / time.rate
    shape = 25 * np.exp(-0.5 * ((ms - 0.35) / 0.12) ** 2) - 120 * np.exp(-0.5 * (ms / 0.1) ** 2)
    at, channel = np.nonzero(random.random(trace.shape) < np.where(t > 0.03, 60, 10) / time.rate)
    places = (at[:, None] + lags).clip(0, time.size - 1)
    np.add.at(trace, (places, channel[:, None]), np.broadcast_to(shape, places.shape))
    return trace


def _gaze(reactions: Array, random: np.random.Generator) -> xr.DataArray:
    """Return a fixation that is a little off the target, then a saccade."""
    t = _START + np.arange(round(_DURATION * _GAZE_RATE)) / _GAZE_RATE
    gaze = np.array([0.3, -0.2]) + 0.02 * random.standard_normal((len(reactions), len(t), 2))
    gaze[..., 0] += 5 * np.clip((t - reactions[:, None]) / 0.03, 0, 1)
    broken = random.random((len(reactions), 1)) < _LAPSES
    gaze[..., 1] += 0.5 * (broken & (t > 0.01) & (t < 0.06))
    coords = {"gaze_time": seconds(t, "gaze_time"), "axis": np.array(["x", "y"], object)}
    attrs = {"long_name": "eye position", "units": "degrees"}
    return xr.DataArray(gaze, coords, ("trial", "gaze_time", "axis"), attrs=attrs)
