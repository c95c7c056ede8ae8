"""The warning about conditions that ran in blocks: when it speaks, and when it keeps quiet."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

import xsync
from tests.calibration import conditions, rate
from tests.contract import forbid_computing
from xsync.engine.trial_order import warn_if_in_blocks

pytestmark = pytest.mark.filterwarnings("error::xsync.AssumptionWarning")
TASK = {"factor": "task", "between": ("A", "B")}
blocks = partial(pytest.warns, xsync.AssumptionWarning, match="run in blocks.*group_test")


def recording(pattern, block=1):
    task = np.repeat(list(pattern), block)
    values = np.random.default_rng(0).normal(size=(len(task), 20, 2))
    trials = {"task": task, "cycle": np.arange(len(task)) // (2 * block)}
    return xsync.from_array(values, sampling_rate=100, trials=trials)


def compare(data, **options):
    return data.sync.compare(xsync.coherence, **TASK, n_resamples=19, **options)


@pytest.mark.parametrize(("pattern", "block"), [("AB", 10), ("ABAB", 10), ("ACB", 20)])
def test_blocks_warn_at_the_call(pattern, block):
    data = recording(pattern, block).chunk()
    with forbid_computing(), blocks():
        compare(data)


def test_the_other_tests_of_two_conditions_warn_too():
    data = recording("AB", 20)
    values = data.isel(time=0, drop=True)
    with blocks():
        values.sync.mann_whitney(**TASK)
    with blocks():
        values.sync.auc(**TASK, n_resamples=39)
    with blocks():
        data.sync.bootstrap_difference(xsync.coherence, **TASK, n_resamples=39)
    with blocks():
        data.sync.compare(lambda d: d.to_dataarray().mean(), **TASK, n_resamples=19)


def test_random_and_alternating_orders_are_quiet():
    rng = np.random.default_rng(0)
    for size in (6, 10, 20, 100, 1000) * 20:
        labels = xr.DataArray(np.arange(size), dims="trial")
        warn_if_in_blocks(labels, "task", rng.random(size) < 0.3)
    for pattern in ("AB" * 20, "ABBA" * 10):
        assert compare(recording(pattern)).p_value.notnull().all()


def test_the_order_of_recording_counts_and_not_that_of_the_array():
    mixed = recording("AB" * 20).sortby("task")
    assert compare(mixed).p_value.notnull().all()
    renumbered = mixed.assign_coords(onset=("trial", mixed.trial.values), trial=np.arange(40))
    assert compare(renumbered).p_value.notnull().all()
    with blocks():
        compare(renumbered.drop_vars("onset"))
    with blocks():
        compare(recording("AB", 20).isel(trial=np.random.default_rng(0).permutation(40)))


def test_joined_arrays_are_blocks_only_if_they_have_onsets():
    joined = xr.concat([recording("A", 20), recording("B", 20)], "trial")
    assert compare(joined).p_value.notnull().all()
    with blocks():
        compare(joined.assign_coords(onset=joined.trial * 2.0))
    with blocks():
        compare(xr.concat([recording("AB", 20)] * 2, "trial"))


def test_relabelling_within_neighbouring_blocks_is_quiet_where_it_cancels_drift():
    for pattern, block in (("ABBA" * 2, 10), ("AB" * 4, 10)):
        with blocks():
            compare(recording(pattern, block))
        assert compare(recording(pattern, block), within="cycle").p_value.notnull().all()
    for pattern, block in (("AB", 10), ("AB" * 4, 30)):
        with blocks():
            compare(recording(pattern, block), within="cycle")
    assert rate(conditions.in_blocks("AB", 40), 100) > 0.4
    assert rate(conditions.in_blocks("ABBA" * 2, 10, within="cycle"), 200) <= 0.08


def test_overlapping_segments():
    rng = np.random.default_rng(0)
    trace = xsync.from_array(rng.normal(size=(500, 2)), ("time", "channel"), sampling_rate=100)
    cut = trace.sync.cut_segments(0.2, step=0.05)
    states = np.where(cut.onset // 0.3 % 2, "A", "B")
    with pytest.warns(xsync.AssumptionWarning, match="overlap.*step="):
        compare(cut.assign_coords(task=("trial", states)))
    # Labels that were dealt at random are exchangeable, whatever the trials share.
    dealt = cut.assign_coords(task=("trial", rng.permutation(states)))
    assert compare(dealt).p_value.notnull().all()
