import numpy as np
import pytest
import xarray as xr

import xsync


def gaze(steps=((100, (0.3, 0)), (250, (0, -0.2)), (400, (-0.5, 0.5)))):
    values = 0.01 * np.random.default_rng(0).standard_normal((500, 2))
    for start, size in steps:
        values += (
            np.outer(1 - np.cos(np.pi * np.clip((np.arange(500) - start) / 5, 0, 1)), size) / 2
        )
    return xr.DataArray(values, {"time": np.arange(500) / 250}, ("time", "axis"), "gaze")


def samples(table):
    return (250 * table[["onset", "offset"]]).round().values.tolist()


def test_planted_steps_are_found_where_pymovements_finds_them():
    table = gaze().sync.saccades()
    assert samples(table) == [[100, 105], [250, 255], [399, 405]]
    np.testing.assert_allclose(table.duration, [0.024, 0.024, 0.028])
    np.testing.assert_allclose(table.amplitude, [0.3, 0.2, 0.707], atol=0.04)
    np.testing.assert_allclose(table.direction, [0, -90, 135], atol=8)
    np.testing.assert_allclose(table.peak_velocity, [18.4, 12.3, 43.4], rtol=0.15)
    assert samples(gaze().sync.saccades(min_duration=0.025)) == [[399, 405]]
    assert samples(gaze().sync.saccades(threshold=100)) == []


def test_fixation_gives_an_empty_table_with_the_same_columns():
    table = gaze(()).sync.saccades()
    assert table.empty
    assert table.dtypes.equals(gaze().sync.saccades().dtypes)


def test_layout_scale_and_laziness_do_not_matter():
    eye = gaze()
    apart = xr.Dataset({"h": eye[:, 0], "v": eye[:, 1] * 1e-9}).chunk(time=70)
    assert samples(apart.sync.saccades(["h", "v"])) == samples(eye.T.sync.saccades())


def test_trials_keep_their_labels_and_a_blank_one_is_named():
    labels = {"trial": ["p", "q", "r"], "onset": ("trial", [5.0, 9, 13])}
    eye = xr.concat([gaze(()), gaze() * np.nan, gaze()], "trial").assign_coords(labels)
    with pytest.warns(UserWarning, match="no gaze in trial.s. 'q'"):
        table = eye.to_dataset().sync.saccades()
    assert table[["trial", "trial_onset"]].values.tolist() == [["r", 13]] * 3


def test_a_gap_ends_a_run():
    eye = gaze()
    eye[106, 1] = np.nan
    assert samples(eye.sync.saccades())[0] == [100, 103]


def test_reaction_times_follow_from_the_first_saccade():
    raw = xsync.simulate.figure_ground(n_trials=8, sampling_rate=15_000, rng=0)
    table = raw.sync.saccades()
    first = table[table.amplitude > 1].groupby("trial").onset.min().reindex(raw.trial)
    seen = raw.reaction_time.values < 0.28
    np.testing.assert_allclose(first.values[seen], raw.reaction_time[seen], atol=0.006)


@pytest.mark.parametrize(
    ("eye", "options", "message"),
    [
        (gaze().round(1), {}, "too coarse"),
        (gaze(), {"min_duration": 12}, "in seconds"),
        (gaze(), {"threshold": 0}, "above zero"),
        (gaze().expand_dims(eye=2), {}, "one eye"),
        (gaze().rename("lfp"), {}, "gaze among 'time', 'lfp'"),
    ],
)
def test_bad_input_is_refused(eye, options, message):
    with pytest.raises(ValueError, match=message):
        eye.sync.saccades(**options)
