"""Statistics of single trials under many resamples at once. The inner loops run over resamples."""

import numpy as np

from xsync.kernels.compiler import Array, compiled


@compiled
def weighted_areas(values: Array, order: Array, is_first: Array, weights: Array) -> Array:
    """Return the weighted share of pairs that the first condition wins, (point, resample).

    ``values`` and the ``order`` that sorts them are (point, trial); ``weights`` is (trial,
    resample). A tie is half a win.
    """
    n_trials, count = weights.shape
    wins = np.zeros((len(values), count))
    below, tied = np.empty(count), np.zeros((2, count))
    for point in range(len(values)):
        below[:] = 0
        for rank in range(n_trials):
            trial = order[point, rank]
            side = tied[0] if is_first[trial] else tied[1]
            for r in range(count):
                side[r] += weights[trial, r]
            if rank + 1 == n_trials or values[point, order[point, rank + 1]] > values[point, trial]:
                for r in range(count):
                    wins[point, r] += tied[0, r] * (below[r] + tied[1, r] / 2)
                    below[r] += tied[1, r]
                tied[:] = 0
    n_first = is_first.sum()
    return np.asarray(wins / (n_first * (n_trials - n_first)))


@compiled
def largest_gaps(values: Array, order: Array, steps: Array, above: bool, below: bool) -> Array:
    """Return how far a running sum of ``steps`` (trial, resample) strays, (point, resample).

    The sum goes through the trials by rising value and is read after each set of equal values.
    ``above`` and ``below`` say which sides of zero count.
    """
    n_trials, count = steps.shape
    gaps, total = np.zeros((len(values), count), steps.dtype), np.empty(count, steps.dtype)
    for point in range(len(values)):
        total[:], gap = 0, gaps[point]
        for rank in range(n_trials - 1):
            trial = order[point, rank]
            for r in range(count):
                total[r] += steps[trial, r]
            if values[point, order[point, rank + 1]] > values[point, trial]:
                for r in range(count):
                    gap[r] = max(gap[r], total[r] * above, -total[r] * below)
    return gaps


@compiled
def rotated_sums(courses: Array, n_baseline: int, turns: Array) -> Array:
    """Sum over trials each sample less its trial's baseline mean, and the squares of that.

    ``courses`` is (trial, time), with the baseline first. In each resample a trial's recorded
    samples rotate by the fraction ``turns[resample, trial]`` among the places that are recorded.
    Returns (2, resample, time after the baseline).
    """
    sums = np.zeros((2, len(turns), courses.shape[1] - n_baseline))
    for trial in range(len(courses)):
        places = np.flatnonzero(~np.isnan(courses[trial]))
        size, early = len(places), int((places < n_baseline).sum())
        if early == 0 or early == size:
            continue
        # Taking off one sample keeps a faint signal on a large baseline exact.
        once = courses[trial][places] - courses[trial, places[0]]
        twice = np.concatenate((once, once))
        running = np.concatenate((np.zeros(1), np.cumsum(twice)))
        late = places[early:] - n_baseline
        unbroken = late[-1] == len(late) - 1
        for r in range(len(turns)):
            shift = int(turns[r, trial] * size)
            mean = (running[shift + early] - running[shift]) / early
            after, plain, squares = twice[shift + early :], sums[0, r], sums[1, r]
            if unbroken:
                for i in range(len(late)):
                    plain[i] += after[i] - mean
                    squares[i] += (after[i] - mean) ** 2
            else:
                for i in range(len(late)):
                    plain[late[i]] += after[i] - mean
                    squares[late[i]] += (after[i] - mean) ** 2
    return sums
