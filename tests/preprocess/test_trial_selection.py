import numpy as np
import pytest
import xarray as xr

import xsync
from tests.contract import forbid_computing


def session(times=(0.2, 0.05, 0.1504, 0.4, 0.1, 0.3)):
    values = np.random.default_rng(0).normal(size=(len(times), 800, 2))
    return xsync.from_array(values, sampling_rate=1000, start=-0.3, trials={"reaction_time": times})


def reasons(data):
    return data.sync.dropped_trials().reason.to_dict()


def test_nothing_after_a_reaction_leaks_backwards():
    quiet = session((0.3, 0.25, np.nan))
    loud = quiet + 1000 * (quiet.time >= quiet.reaction_time)
    with forbid_computing():
        results = [x.chunk(time=99).sync.crop_at_reaction().sync.lowpass(40) for x in (quiet, loud)]
    xr.testing.assert_equal(*results)
    assert (float(results[0].time[-1]), results[0].cropped_at) == (0.249, 0.25)
    with pytest.warns(UserWarning, match="filtered before it was cropped"):
        leaky = loud.sync.lowpass(40).sync.crop_at_reaction()
    assert abs(leaky - results[0]).signal.max() > 100


def test_cropping_options():
    data = session((0.1504, 0.3))
    cropped = data.sync.crop_at_reaction(start=0, margin=0.02)
    assert cropped.time.values[[0, -1]].tolist() == [0, 0.13]
    assert float(data.rename(signal="spikes").sync.crop_at_reaction().time[-1]) == 0.149
    with pytest.raises(ValueError, match="an end at 0.1504 s, set by trial 0"):
        data.sync.crop_at_reaction(start=0.2)


def test_reaction_times_in_milliseconds():
    data = session((150, 300))
    with pytest.raises(ValueError, match="milliseconds"):
        data.sync.crop_at_reaction()
    data.reaction_time.attrs["units"] = "ms"
    assert data.sync.crop_at_reaction().cropped_at == 0.15


def test_limits_of_reaction_time_and_the_record(tmp_path):
    data = session((0.2, 0.05, np.nan, 0.4, 1000.1 - 1000.0 - 1e-13, 0.3))
    with pytest.warns(UserWarning, match=r"no reaction time: trial\(s\) 2"), forbid_computing():
        kept = data.chunk(time=99).sync.exclude_trials(min_reaction_time=0.1)
    kept = kept.sync.exclude_trials(max_reaction_time=0.3).sync.downsample(500)
    xsync.save(kept, tmp_path / "kept.nc")
    assert kept.trial.values.tolist() == [0, 4, 5]
    assert reasons(xsync.open_recording(tmp_path / "kept.nc")) == {
        1: "reaction time below 0.1 s",
        2: "no reaction time",
        3: "reaction time above 0.3 s",
    }
    with pytest.raises(ValueError, match=r"none of 6 .*below 100 s: 6"):
        session().sync.exclude_trials(min_reaction_time=100)


def test_gaze_counts_from_the_mean_position_until_the_reaction():
    data = session((0.2,) * 6)
    gaze = xr.DataArray(np.zeros((6, 800, 2)) + np.array([3, -1]), dims=("trial", "time", "axis"))
    gaze[:, 500:] = 10  # the saccade
    gaze[1, 400] += 0.2  # 0.28 away, though within 0.25 on each axis
    gaze[2, 400, 0] += 0.24
    gaze[3, 100] += 5  # before the epoch
    gaze[4, 350:360] = np.nan
    gaze[5] = np.nan
    data = data.assign(gaze=gaze, h=gaze[..., 0], v=gaze[..., 1]).chunk(trial=2)
    for given in ("gaze", ["h", "v"], data.gaze[::-1]):
        with pytest.warns(UserWarning, match=r"no gaze: trial\(s\) 5"):
            kept = data.sync.exclude_trials(max_gaze_deviation=0.25, epoch=(0, 0.4), gaze=given)
        assert reasons(kept) == {1: "gaze deviation above 0.25", 5: "no gaze"}
    whole = data.isel(trial=slice(5)).sync.exclude_trials(max_gaze_deviation=0.25)
    assert whole.trial.values.tolist() == [0, 2, 4]


def test_equal_counts():
    data = session((0.2,) * 12).assign_coords(side=("trial", list("llrlrlllrlll")))
    kept = data.sync.equalize_trials("side", rng=1)
    assert sorted(kept.side.values) == list("lllrrr")
    assert sorted([*kept.trial.values, *reasons(kept)]) == list(range(12))
    xr.testing.assert_equal(kept, data.sel(trial=np.sort(kept.trial)))
    with forbid_computing():
        lazy = data.chunk(trial=5).sync.equalize_trials("side", rng=1)
    xr.testing.assert_equal(kept, lazy)
    draws = np.concatenate([data.sync.equalize_trials("side", rng=n).trial for n in range(60)])
    assert np.bincount(draws)[data.side == "l"].min() >= 10
    with pytest.raises(ValueError, match="at least 20 trials.*9 trials with side='l'"):
        data.sync.equalize_trials("side", minimum=20)


def test_refusals():
    with pytest.raises(ValueError, match="a limit"):
        session().sync.exclude_trials()
    with pytest.raises(ValueError, match="gaze among"):
        session().sync.exclude_trials(max_gaze_deviation=1)
    with pytest.raises(ValueError, match="reaction times among 'trial', 'reaction_time'"):
        session().sync.crop_at_reaction(reaction_time="rt")


def test_the_record_goes_with_a_variable_and_back():
    data = session()
    kept = data.sync.exclude_trials(min_reaction_time=0.1)
    assert reasons(kept.signal) == reasons(kept.signal.to_dataset()) == reasons(kept) != {}
    assert reasons(data.signal) == {}
