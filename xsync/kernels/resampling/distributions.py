"""Summaries of rows of resamples. Column 0 is the data as recorded, and NaN is skipped."""

import numpy as np

from xsync.kernels.compiler import Array, compiled, summing


@summing
def _moments(row: Array) -> tuple[int, float, float]:
    """Return the count, the mean and the standard deviation."""
    total, squares, count = 0.0, 0.0, 0
    for i in range(len(row)):
        value = np.float64(row[i])
        total += value if value == value else 0.0
        count += value == value
    mean = total / count
    for i in range(len(row)):
        deviation = row[i] - mean
        squares += deviation * deviation if deviation == deviation else 0.0
    return count, mean, np.sqrt(squares / (count - 1)) if count > 1 else np.nan


@compiled
def spreads(rows: Array, level: float, result: Array) -> None:
    """Fill (recorded, mean, deviation, low, high); a tail's bound has rank ``level * (n + 1)``."""
    tail = np.empty(rows.shape[1])
    # How many deviations from the mean each tail's few candidates begin; learnt as rows go by.
    reach = np.ones(2)
    for r in range(len(rows)):
        row = rows[r, 1:]
        count, mean, deviation = _moments(row)
        if count < 2 or np.isnan(rows[r, 0]):
            result[r] = np.nan
            result[r, 0] = rows[r, 0]
            continue
        result[r, 0], result[r, 1], result[r, 2] = rows[r, 0], mean, deviation
        place = max(level * (count + 1) - 1, 0.0)
        rank = int(place)
        for side in range(2):
            sign = 1.0 - 2 * side
            found = _below(row, sign, sign * mean - reach[side] * deviation, tail)
            if found < rank + 2:
                found = _below(row, sign, sign * mean - (reach[side] - 0.4) * deviation, tail)
                reach[side] -= 0.05
            elif found > 2 * rank + 4:
                reach[side] = min(reach[side] + 0.01, 5.0)
            if found < rank + 2:
                found = _below(row, sign, np.inf, tail)
            low, high = _ranked(tail[:found], rank)
            result[r, 3 + side] = sign * (low + (place - rank) * (high - low))


@compiled
def _below(row: Array, sign: float, limit: float, tail: Array) -> int:
    found = np.uintp(0)
    for i in range(len(row)):
        tail[found] = value = sign * row[i]
        found += np.uintp(value <= limit)
    return int(np.intp(found))


@compiled
def _ranked(values: Array, rank: int) -> tuple[float, float]:
    """Return the values of a rank and of the next."""
    if len(values) > 200:
        values.sort()
        return values[rank], values[rank + 1]
    # Counting has no branches to mispredict, which makes it the faster way for a few values.
    low = high = -np.inf
    for i in range(len(values)):
        value, smaller = values[i], 0
        for j in range(len(values)):
            smaller += values[j] < value
        low = max(low, value if smaller <= rank else -np.inf)
        high = max(high, value if smaller <= rank + 1 else -np.inf)
    return low, high


@compiled
def _standard(row: Array, floor: float) -> tuple[int, float, float]:
    """Return the count, and the offset and factor that standardise a row."""
    count, mean, deviation = _moments(row)
    # What varies by rounding alone does not vary.
    return count, mean, 1 / deviation if deviation > floor + 1e-13 * abs(mean) else 0.0


@compiled
def standardise(rows: Array, floor: float, result: Array) -> None:
    """Fill in each value's signed score, or 0 where it has none."""
    for r in range(len(rows)):
        _, mean, factor = _standard(rows[r], floor)
        factor = 0.0 if np.isnan(rows[r, 0]) else factor
        for i in range(rows.shape[1]):
            score = (rows[r, i] - mean) * factor
            result[r, i] = score if score == score else 0.0


@compiled
def scan(
    rows: Array,
    floor: float,
    sign: float,
    slack: float,
    family: Array,
    maxima: Array,
    result: Array,
) -> None:
    """Fill (recorded, score, p-value), and raise each family's ``maxima``, if any, to its scores.

    ``sign`` directs the scores; 0 takes their size.
    """
    for r in range(len(rows)):
        row = rows[r]
        if np.isnan(row[0]):
            result[r] = np.nan
            continue
        count, mean, factor = _standard(row, floor)
        up, down = (factor, -factor) if sign == 0 else (sign * factor, sign * factor)
        recorded, reached = max((row[0] - mean) * up, (row[0] - mean) * down), 0
        largest = maxima[family[r]] if len(maxima) else maxima.reshape(-1)
        for i in range(len(largest)):
            one, other = (row[i] - mean) * up, (row[i] - mean) * down
            score = one if one > other else other
            largest[i] = score if score > largest[i] else largest[i]
        for i in range(0 if len(maxima) else len(row)):
            one, other = (row[i] - mean) * up, (row[i] - mean) * down
            reached += (one if one > other else other) >= recorded - slack
        result[r, 0], result[r, 1], result[r, 2] = row[0], recorded, reached / count
