"""A small version of tests/benchmarks/calibration.py."""

import pytest
from scipy import stats

from tests.calibration.trials import NULL, PLANTED


@pytest.mark.parametrize(
    "name",
    [
        "shuffle_test, PLV, shared evoked response",
        "compare, coherence, 20 against 60",
        "compare, coherence, 20 against 60, `remove_evoked`",
    ],
)
def test_null_experiments_are_rarely_rejected(name):
    assert sum(map(NULL[name], range(40))) <= stats.binom.ppf(0.999, 40, 0.05)


@pytest.mark.parametrize("name", PLANTED)
def test_planted_effects_are_found(name):
    assert sum(map(PLANTED[name], range(5))) >= 4
