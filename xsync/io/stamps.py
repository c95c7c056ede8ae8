"""Time stamps as files hold them: rounded, jittered, with pauses and a few faults."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.model.errors import listing, refusal, warn
from xsync.model.time import TimeAxis, time_axis

# A fault in more than this share of the steps is no accident.
_FEW = 0.01


def coarse_grid(stamps: Array) -> TimeAxis | None:
    """Return the even grid behind stamps that are rounded so coarsely that many repeat."""
    steps = np.diff(stamps)
    if len(steps) < 10 or not (steps >= 0).all() or not 0 < stamps[-1] - stamps[0] < np.inf:
        return None
    tick, period = _single_spacing(stamps), steps.mean()
    if tick < 0.4 * period:
        if (steps == 0).mean() <= _FEW:
            return None
        tick = steps[steps > 0].min()
    rate = _fitted_rate([stamps])
    for digits in range(1, 17):
        short = float(f"{rate:.{digits}g}")
        offsets = stamps - np.arange(len(stamps)) / short
        if np.ptp(offsets) <= 1.05 * tick:
            return TimeAxis(float(offsets.max() + offsets.min()) / 2, short, len(stamps))
        if abs(short / rate - 1) * len(stamps) < 0.01:
            break
    return None


def rounded_grid(stamps: Array) -> TimeAxis | None:
    """Return the even grid behind rounded stamps, if they have no pause and no fault."""
    steps = np.diff(stamps)
    if (grid := coarse_grid(stamps)) is not None or not steps.size or not (steps > 0).all():
        return grid
    found = _rounded_runs(stamps, np.zeros(len(steps), bool))
    if found is None or len(found[0]) > 2:
        return None
    return TimeAxis(float(stamps[0]), found[1], len(stamps))


def _single_spacing(stamps: Array) -> float:
    """Return the step between stamps that were once float32, or zero."""
    largest = np.abs(stamps).max()
    single = largest < 1e30 and np.array_equal(stamps, stamps.astype(np.float32))
    return float(np.spacing(np.float32(largest))) if single else 0.0


def sound(stamps: Array, where: str) -> tuple[Array, Array | None]:
    """Return rising stamps, and their positions if some samples have no known time."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(stamps)
    rising = np.isfinite(steps) & (steps > 0)
    if steps.size and rising.all():
        return stamps, None
    if rising.any():
        mended = _mended(stamps, steps <= 0, float(np.median(steps[rising])))
        rows = np.flatnonzero(np.isfinite(mended))
        own = mended[rows]
        # One stamp far ahead must not put all that follow it out of order.
        ahead = np.r_[(own[:-2] > own[1:-1]) & (own[:-2] > own[2:]), False, False][: len(own)]
        ahead &= np.r_[-np.inf, own[:-1]] < np.r_[own[1:], np.inf]
        rows, own, known = rows[~ahead], own[~ahead], len(rows)
        rows = rows[own > np.maximum.accumulate(np.r_[-np.inf, own[:-1]])]
        faults = max(known - len(rows), int((steps <= 0).sum()))
        if len(rows) > 1 and faults <= max(2, _FEW * known):
            return mended[rows], None if len(rows) == len(stamps) else rows
    at = int(np.argmin(rising)) if steps.size else 0
    received = f"{listing(stamps[at : at + 2])} at position {at} of {where}"
    fix = "Too many repeat or run backwards to tell when the samples were taken; mend them."
    raise refusal("two or more rising time stamps", received, fix if at else "Mend the stamps.")


def _mended(stamps: Array, falls: Array, period: float) -> Array:
    """Replace faulty stamps where the sound ones around them leave room for just those samples."""
    # Either stamp of a step that does not rise may be the wrong one.
    doubtful = ~np.isfinite(stamps) | np.r_[falls, False] | np.r_[False, falls]
    good, bad = np.flatnonzero(~doubtful), np.flatnonzero(doubtful)
    if len(good) < 2:
        return stamps
    bad = bad[(bad > good[0]) & (bad < good[-1])]
    after = np.searchsorted(good, bad)
    low, high = good[after - 1], good[after]
    bad = bad[np.abs((stamps[high] - stamps[low]) / period - (high - low)) < 0.5]
    mended = stamps.copy()
    mended[bad] = np.interp(bad, good, stamps[good])
    return mended


def runs_and_rate(stamps: Array, rows: Array | None, where: str) -> tuple[Array, float]:
    """Return where each run between pauses starts, then the number of stamps; and the rate."""
    skips = np.zeros(len(stamps) - 1, bool) if rows is None else np.diff(rows) > 1
    if (found := _rounded_runs(stamps, skips)) is not None:
        return found
    steps = np.diff(stamps)
    usual = float(np.quantile(steps, 0.5, method="lower"))
    pauses = steps > 1.5 * usual
    if (single := pauses & (steps < 2.2 * usual) & ~skips).sum() > max(3, 0.1 * len(steps)):
        warn(
            f"{single.mean():.0%} of the steps in {where} are about twice the usual {usual:g} s. "
            "They are taken as dropped samples, which are NaN. If the stamps are only imprecise, "
            "replace them with even ones."
        )
    runs = _runs(pauses | skips)
    return runs, _rate(np.split(stamps, runs[1:-1]))


def _rounded_runs(stamps: Array, skips: Array) -> tuple[Array, float] | None:
    """Return runs and rate if the longer steps keep the even rhythm that rounding gives."""
    steps = np.diff(stamps)
    ratios = steps / (usual := float(np.quantile(steps, 0.5, method="lower")))
    longer = (ratios > 1.4) & (ratios < 2.2) & ~skips
    if longer.sum() < max(4, 2 * _FEW * len(steps)):
        return None
    halves = 2 * ratios[ratios < 2.2]
    if np.abs(halves - halves.round()).max() > 0.02 + 8 * _single_spacing(stamps) / usual:
        return None
    runs = _runs((steps > 1.1 * np.median(steps[longer])) | skips)
    parts = np.split(stamps, runs[1:-1])
    rate = _rate(parts)
    even = all(np.ptp(part * rate - np.arange(len(part))) <= 1 for part in parts)
    return (runs, rate) if even else None


def _runs(pauses: Array) -> Array:
    return np.asarray(np.r_[0, np.flatnonzero(pauses) + 1, len(pauses) + 1])


def _rate(runs: Sequence[Array]) -> float:
    """Return the rate that fits all runs between pauses, as a round number where one does."""
    stride = 10 ** max(0, len(str(max(map(len, runs)))) - 6)
    runs = [run[::stride] for run in runs]
    try:
        return float(time_axis(xr.Dataset(coords={"time": max(runs, key=len)})).rate * stride)
    except ValueError:
        # The stamps jitter or drift, which each trial is checked for.
        return float(stride * _fitted_rate(runs))


def _fitted_rate(runs: Sequence[Array]) -> float:
    centred = [(np.arange(len(run)) - (len(run) - 1) / 2, run - run[0]) for run in runs]
    return float(sum(i @ i for i, _ in centred) / sum(i @ t for i, t in centred))
