"""Trials that lost their own condition's mean cannot be compared as if they were exchangeable."""

import numpy as np
import pytest

import xsync
from tests.responses.cases import AB, trials

COMPARISONS = [xsync.auc, xsync.roc_curve, xsync.mann_whitney, xsync.divergence_latency]


def recording(sizes=(4, 8)):
    data = trials(np.random.default_rng(0).normal(size=(sum(sizes), 20, 2)), sizes)
    count = np.arange(sum(sizes))
    return data.assign_coords(block=("trial", count // 2), parity=("trial", count % 2))


@pytest.mark.parametrize("by", ["condition", "block", ["parity", "condition"]])
def test_centring_by_the_factor_or_inside_it_is_refused(by):
    centred = recording().sync.subtract_evoked(by)
    for function in [*COMPARISONS, xsync.kuiper_test]:
        with pytest.raises(ValueError, match="subtract_evoked centred by"):
            function(centred, **AB)
    power = centred.sync.power(per_trial=True)
    with pytest.raises(ValueError, match="subtract_evoked centred by"):
        power.sync.neurometric_curve(factor="condition", reference="b")


@pytest.mark.parametrize("by", [None, "parity"])
@pytest.mark.filterwarnings("ignore:There are too few")
def test_centring_across_the_conditions_is_allowed(by):
    assert recording().sync.subtract_evoked(by).sync.mann_whitney(**AB).p_value.notnull().all()


@pytest.mark.filterwarnings("ignore:There are too few")
def test_induced_power_needs_equal_trial_counts():
    options = {"per_trial": True, "remove_evoked": True, "within": "condition", "band": (10, 40)}
    with pytest.raises(ValueError, match="4 and 8 that remove_evoked centred"):
        recording().sync.power(**options).sync.auc(**AB)
    equal = recording().sync.equalize_trials("condition", rng=0).sync.power(**options)
    assert equal.sync.mann_whitney(**AB).p_value.notnull().all()
