import pickle

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xsync
from tests.contract import forbid_computing, uneven_chunks
from xsync.preprocess.stretches import take_stretches


def ramp(n=1000, rate=100, start=0.0):
    """Each sample holds its own number, plus 10,000 on the second channel."""
    values = np.arange(n, dtype=np.int16)[:, None] + np.array([0, 10_000], np.int16)
    return xsync.from_array(values, ("time", "channel"), sampling_rate=rate, start=start, units="V")


@settings(max_examples=25)
@given(drawn=st.data())
def test_stretches_in_any_order_and_chunking(drawn):
    values = np.arange(120).reshape(40, 3)
    starts = np.array(drawn.draw(st.lists(st.integers(-30, 60), min_size=1, max_size=6)))
    length = drawn.draw(st.integers(1, 30))
    padded = np.pad(values.astype(float), ((100, 100), (0, 0)), constant_values=np.nan)
    expected = [padded[100 + start : 100 + start + length] for start in starts]
    chunks = tuple(uneven_chunks(drawn.draw, {0: 40, 1: 3}).values())
    with dask.config.set({"xsync.block-size": drawn.draw(st.sampled_from(["100B", "1MB"]))}):
        lazy = take_stretches(da.from_array(values, chunks), starts, length)
    np.testing.assert_array_equal(take_stretches(values, starts, length), expected)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)).compute(), expected)


def test_only_the_chunks_under_a_trial_are_read():
    read = []

    def note(block):
        read.append(int(block[0]))
        return block

    trace = da.arange(1000, chunks=100).map_blocks(note, meta=np.array([], int))
    take_stretches(trace, np.array([190, 700]), 100).compute()
    assert sorted(read) == [100, 200, 700]


def test_trials_are_labelled_and_keep_everything_else(tmp_path):
    data = ramp().assign(gain=("channel", [2, 3])).assign_attrs(subject="A")
    table = pd.DataFrame({"side": pd.Categorical(["l", "r"]), "n": pd.array([1, None], "Int64")})
    with forbid_computing():
        lazy = (
            data.chunk(time=64)
            .transpose()
            .sync.cut_trials([5, 1.004], epoch=(-0.1, 0.2), trials=table)
        )
    assert lazy.signal.dims == ("trial", "time", "channel")
    assert lazy.signal.dtype == np.int16
    assert lazy.signal.sel(time=0, channel=0).values.tolist() == [500, 100]
    assert (lazy.time.values[[0, -1]].tolist(), lazy.onset.values.tolist()) == (
        [-0.1, 0.19],
        [5, 1.004],
    )
    assert (lazy.attrs, lazy.signal.attrs) == ({"subject": "A"}, {"units": "V"})
    assert (lazy.gain.values.tolist(), lazy.side.values.tolist()) == ([2, 3], ["l", "r"])
    np.testing.assert_array_equal(lazy.n, [1, np.nan])
    lazy.to_zarr(tmp_path / "trials.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "trials.zarr"), lazy)


def test_onsets_on_a_fast_clock_a_day_into_the_recording():
    samples = np.arange(30, 2900, 7)
    onsets = (86_400 * 30_000 + samples) / 30_000
    trials = ramp(3000, 30_000, 86_400).signal.sync.cut_trials(onsets, epoch=(-0.001, 0.001))
    assert trials.sizes["time"] == 60
    np.testing.assert_array_equal(trials.sel(time=0, channel=0), samples)


def test_onsets_that_carry_their_unit():
    expected = ramp().sync.cut_trials([2.5], epoch=(0, 1))
    for onsets in (pd.to_timedelta([2500], "ms"), xr.DataArray([2500], attrs={"units": "ms"}), 2.5):
        xr.testing.assert_identical(ramp().sync.cut_trials(onsets, epoch=(0, 1)), expected)


def test_each_variable_is_cut_on_its_own_clock():
    data = ramp().assign(eye=ramp(100, 10).signal.rename(time="eye_time"))
    trials = data.sync.cut_trials([3, 4], epoch=(0, 0.5))
    assert trials.eye.sel(channel=0).values.tolist() == [list(range(30, 35)), list(range(40, 45))]
    assert trials.signal.shape == (2, 50, 2)
    assert data.sync.cut_segments(3).eye.shape == (3, 30, 2)


def test_an_event_near_the_edge_gets_the_numbers():
    message = r"from 0.5 to 9 s.*\(0, 10\) s.*2 of 3 outside: 0.2, 9.5 s at position\(s\) 0, 2, by"
    options = {"onsets": [0.2, 5, 9.5], "epoch": (-0.5, 1), "trials": {"name": list("abc")}}
    with pytest.raises(ValueError, match=message + " up to 0.5 s"):
        ramp().sync.cut_trials(**options)
    with pytest.warns(UserWarning, match=message):
        kept = ramp().sync.cut_trials(**options, incomplete="drop")
    assert (kept.trial.values.tolist(), kept.name.values.tolist()) == ([1], ["b"])
    assert kept.sync.dropped_trials().index.tolist() == [0, 2]
    padded = ramp().sync.cut_trials(**options, incomplete="pad").signal.sel(channel=0)
    assert padded.isnull().sum("time").values.tolist() == [30, 0, 50]
    assert padded.sel(time=0).values.tolist() == [20, 500, 950]
    assert ramp().sync.cut_trials([0.5, 9], epoch=(-0.5, 1)).sizes["trial"] == 2


def test_segments():
    segments = ramp(start=7).expand_dims("trial").sync.cut_segments(3, step=2)
    assert segments.onset.values.tolist() == [7, 9, 11, 13]
    assert segments.attrs["seconds_left_over"] == 1
    expected = np.arange(300) + np.array([[0], [200], [400], [600]])
    np.testing.assert_array_equal(segments.signal.sel(channel=0), expected)
    assert ramp(1000, 762.94).sync.cut_segments(0.1).signal.shape == (13, 76, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"onsets": [2000, 3000], "incomplete": "pad"}, "in seconds on the recording's clock"),
        ({"onsets": [1, np.nan]}, r"position\(s\) 1"),
        ({"onsets": []}, "a row of times"),
        ({"onsets": np.float32([1e6])}, "finer than a sample"),
        ({"epoch": (0, 500)}, "Give it in seconds"),
        ({"trials": {"side": [1, 2, 3]}}, "2 values in column 'side'"),
        ({"trials": {"channel": [1, 2]}}, "not in use"),
        ({"incomplete": "skip"}, "'raise', 'pad', 'drop'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        ramp().sync.cut_trials(**{"onsets": [1, 2], "epoch": (0, 1), **options})


def test_trials_are_not_cut_again():
    with pytest.raises(ValueError, match="cut already"):
        ramp().sync.cut_segments(2).sync.cut_segments(1)


def test_a_table_keeps_mixed_labels_as_text_and_does_not_replace_the_onsets(tmp_path):
    trace = xsync.from_array(np.zeros(50), ["time"], sampling_rate=10)
    table = {"angle": [45, "blank"], "onset": [1000, 2000]}
    trace.sync.cut_trials([1, 2], epoch=(0, 0.5), trials=table).to_netcdf(tmp_path / "cut.nc")
    cut = xr.load_dataset(tmp_path / "cut.nc")
    assert cut.angle.values.tolist() == ["45", "blank"]
    assert (cut.onset.values.tolist(), cut.trial_onset.values.tolist()) == ([1, 2], [1000, 2000])
