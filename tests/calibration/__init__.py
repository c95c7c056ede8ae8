"""Simulated and decoupled experiments whose truth is known, one module for each topic.

A module's ``TABLES`` maps a table's headings to its rows, and a row's name to one scenario for each
column. A scenario maps a seed to an outcome, such as whether a test rejected, or to an array of
independent outcomes. ``./run bench calibration`` prints them all.
"""

import numpy as np


def rate(scenario, count, first_seed=0):
    """Return the share of true outcomes among ``count``."""
    outcomes, seed = [], first_seed
    while len(outcomes) < count:
        outcomes.extend(np.ravel(scenario(seed)))
        seed += 1
    return np.mean(outcomes[:count])
