"""Values that only fill up an array of spike times."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from xsync.engine.contract import Array
from xsync.model.errors import warn

# No unit fires this often at one instant.
_REPEATS = 3


def unpadded(trains: Sequence[Array]) -> list[Array]:
    """Cut NaN, infinity, and a filler such as 0 or -1, from the end of each train."""
    lengths = pd.Series([len(train) for train in trains]).duplicated(keep=False)
    fillers = {_filler(train, boxed) for train, boxed in zip(trains, lengths, strict=True)} - {None}
    found = [_before_filler(train, list(fillers)) for train in trains]
    # Trains that hold nothing else were not padded.
    return found if any(map(len, found)) else list(trains)


def _filler(train: Array, boxed: bool) -> float | None:
    """Return the last value if it can be no spike. A ``boxed`` train is as long as another."""
    if train.dtype.kind not in "iuf" or len(train) < 2 or not train[-1] <= 0:
        return None
    last = float(train[-1])
    body = _before_filler(train, [last])
    repeats = len(train) - len(body)
    falls = len(body) > 0 and body[-1] > last and (body[1:] >= body[:-1]).all()
    # Coarse clocks give real repeats, but then at other times too.
    if repeats >= _REPEATS and len(np.unique(body)) == len(body):
        return last
    usual = last in (0, -1) and boxed and (repeats > 1 or (falls and len(body) > 1))
    return last if usual or (falls and repeats > 1) else None


def _before_filler(train: Array, fillers: Sequence[float | None]) -> Array:
    if train.dtype.kind not in "iuf" or not len(train):
        return train
    if np.isfinite(train[-1]) and train[-1] not in fillers:
        return train
    real = np.flatnonzero(np.isfinite(train) & ~np.isin(train, np.array(fillers, float)))
    return train[: real[-1] + 1 if real.size else 0]


def repeated_filler(times: Array, *owners: Array) -> float | None:
    """Find and point out zero, or the lowest negative time, where one train is piled up on it."""
    for value in {0.0, min(float(times.min(initial=0)), 0.0)}:
        there = times == value
        if not _REPEATS <= (count := int(there.sum())) < len(times):
            continue
        table = pd.DataFrame({i: np.broadcast_to(o, times.shape) for i, o in enumerate(owners)})
        piles = table[there].value_counts()
        if piles.iloc[0] < _REPEATS:
            continue
        # Unsorted spikes on a coarse clock pile up at every time.
        others = table.assign(time=times)[~there].value_counts()
        if piles.iloc[0] > 2 * others.iloc[0]:
            warn(
                f"{count:,} spike times are exactly {value:g} s, up to {piles.iloc[0]:,} in "
                "one unit. They are taken as padding and left out; drop them to avoid this warning."
            )
            return value
    return None
