"""The sums behind an unpaired test of each time against a baseline, under rotations in time."""

import numpy as np

from xsync.kernels.compiler import Array, compiled


@compiled
def unpaired_sums(courses: Array, n_baseline: int, turns: Array) -> Array:
    """Sum over trials the values, and their squares, rotated as in ``rotated_sums``.

    Returns (2, resample, 1 + time after the baseline), with the trials' baseline means first.
    """
    sums = np.zeros((2, len(turns), 1 + courses.shape[1] - n_baseline))
    for trial in range(len(courses)):
        places = np.flatnonzero(~np.isnan(courses[trial]))
        values, early = courses[trial][places], int((places < n_baseline).sum())
        twice, late = np.concatenate((values, values)), places[early:] - n_baseline + 1
        for r in range(len(turns)):
            turned = twice[int(turns[r, trial] * len(places)) :]
            if early:
                mean = turned[:early].mean()
                sums[0, r, 0] += mean
                sums[1, r, 0] += mean**2
            for i in range(len(late)):
                sums[0, r, late[i]] += turned[early + i]
                sums[1, r, late[i]] += turned[early + i] ** 2
    return sums
