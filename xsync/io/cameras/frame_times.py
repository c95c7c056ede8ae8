"""Holding the times that a camera noted for its frames against the rate that was given."""

from dataclasses import dataclass

import numpy as np

from xsync.engine.contract import Array

# A dropped frame puts a step of one frame into the times. Jitter stays below this many.
_JITTER = 0.8
#: A movie is not stretched to more than this many times its frames.
MOST_GAPS = 10


@dataclass(frozen=True)
class Timing:
    """Each frame's place on the time axis, the file's own rate, and what speaks against them."""

    slots: Array
    rate: float | None = None
    doubt: str | None = None

    @classmethod
    def of(cls, numbers: Array, times: Array, interval: float | None, rate: float) -> "Timing":
        """Place frames by their numbers, and by their times where these show frames to be lost."""
        slots = numbers - numbers[0]
        if len(times) > 2 and np.isfinite(times).all() and times[-1] > times[0]:
            return cls._stamped(slots, times - times[0], rate)
        # Programs write one second where they do not know the interval.
        if not interval or interval == 1:
            return cls(slots)
        # The interval is often rounded, or is the one that was asked of the camera.
        wrong = abs(interval * rate - 1) > 0.02
        return cls(slots, 1 / interval, f"states {1 / interval:.6g} Hz" if wrong else None)

    @classmethod
    def _stamped(cls, slots: Array, times: Array, rate: float) -> "Timing":
        period, spread = _fitted(slots, times)
        if spread > _JITTER and (usual := np.median(np.diff(times) / np.diff(slots))) > 0:
            steps = np.maximum(np.rint(np.diff(times) / usual), np.diff(slots))
            spaced = np.r_[0, np.cumsum(steps)].astype(np.int64)
            finer, rest = _fitted(spaced, times)
            if rest <= _JITTER and spaced[-1] < MOST_GAPS * len(slots):
                slots, period, spread = spaced, finer, rest
        errors = times - slots / rate
        if spread <= _JITTER:
            wrong = abs(period * rate - 1) * slots[-1] > 1
            doubt = f"has frame times at {1 / period:.6g} Hz" if wrong else None
        else:
            worst = np.abs(errors - np.median(errors)).max()
            wrong = worst * rate > 1
            doubt = f"has uneven frame times, at {1 / period:.6g} Hz on average" if wrong else None
        if doubt:
            doubt += f", so that frames are labelled up to {np.abs(errors).max():.3g} s off"
        return cls(slots, 1 / period, doubt)


def _fitted(slots: Array, times: Array) -> tuple[float, float]:
    """Return the period of the even grid that fits best, and the range of the errors in frames."""
    centred = slots - slots.mean()
    period = float(centred @ times / (centred @ centred))
    if period <= 0:
        return float(times[-1] / slots[-1]), np.inf
    return period, float(np.ptp(times / period - slots))
