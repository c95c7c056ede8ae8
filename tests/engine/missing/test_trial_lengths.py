import re

import numpy as np
import pytest

import xsync


@pytest.fixture
def spikes():
    data = xsync.simulate.spikes(n_units=2, n_trials=40, duration=0.2, rate=80, rng=0).spikes
    return data.assign_coords(trial=np.arange(100, 140)) * 1.0


def advice(data, measure=xsync.firing_rate):
    with pytest.raises(ValueError, match="start and end together") as error:
        measure(data).compute()
    return str(error.value)


@pytest.mark.parametrize("measure", [xsync.firing_rate, xsync.ccg, xsync.power])
def test_one_short_trial_is_dropped_rather_than_all_cropped(spikes, measure):
    spikes[4, 20:] = np.nan
    for data in (spikes, spikes.chunk(trial=7)):
        text = advice(data, measure)
        assert "drop 1 trial, with data.drop_sel(trial=[104]). " in text
        assert "All trials cover 0.0 to 0.019 s" in text
    assert measure(spikes.drop_sel(trial=[104])).notnull().all()


def test_trials_that_all_end_a_little_early_are_cropped(spikes):
    spikes[::2, 198:] = np.nan
    assert "drop" not in advice(spikes)
    spikes[5, 20:] = np.nan
    assert "data.sel(time=slice(0.0, 0.197)) after data.drop_sel(trial=[105])" in advice(spikes)


def test_the_advice_for_many_trials_runs(spikes):
    spikes[:7, 20:] = spikes[7:14, :150] = np.nan
    text = advice(spikes)
    assert "No range is common to all trials" in text
    code = re.search(r"data\.isel.*\.values\)", text)[0]
    kept = eval(code, {"data": spikes, "signal": spikes, "sites": "unit"})
    assert kept.trial.values.tolist() == list(range(114, 140))
