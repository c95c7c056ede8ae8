import numpy as np
import pytest
from scipy.io import savemat

import xsync
from xsync.io.cuts import Cuts
from xsync.io.signals import Sampling, Signal, cut_signal, rows_of


def cut(stamps, onsets=None, epoch=None):
    """Return a signal whose values are the positions of its samples, and its rate."""
    sampling = Sampling.of(stamps, "a test")
    signal = Signal(rows_of(np.arange(len(stamps))), sampling, {"channel": 1}, int)
    data = cut_signal(signal, None if onsets is None else Cuts.of(onsets), epoch)
    return data.signal.values[..., 0], sampling.grid.rate


@pytest.mark.parametrize("start", [0, 1234.5678])
@pytest.mark.parametrize("rate", [29.97, 300, 400, 450, 512, 600, 750, 900, 976.5625, 1250, 2000])
def test_stamps_rounded_to_milliseconds_keep_their_rate(rate, start):
    values, found = cut(np.round(start + np.arange(20_000) / rate, 3))
    assert found == pytest.approx(rate, rel=1e-5)
    np.testing.assert_array_equal(values[0], np.arange(20_000))


@pytest.mark.parametrize(("rate", "start"), [(1000, 5000), (1000, 9000), (30_000, 700)])
def test_single_precision_stamps_keep_their_rate(rate, start):
    values, found = cut((start + np.arange(20_000) / rate).astype("f4"))
    assert found == rate
    np.testing.assert_array_equal(values[0], np.arange(20_000))


@pytest.mark.parametrize("rate", [750, 900, 2000])
def test_rounded_times_in_a_matlab_file(tmp_path, rate):
    times = np.round(np.arange(5000) / rate, 3)
    savemat(tmp_path / "a.mat", {"x": np.zeros((2, 5000)), "t": times})
    data = xsync.read_mat(tmp_path / "a.mat", "x", dims=("unit", "time"), time="t", time_unit="s")
    np.testing.assert_allclose(np.diff(data.time), 1 / rate, rtol=1e-5)


def test_a_pause_among_rounded_stamps():
    stamps = np.round(np.r_[0:3000, 4500:7500] / 750, 3)
    values, rate = cut(stamps)
    assert rate == 750
    np.testing.assert_array_equal(values[0], np.r_[0:3000, [np.nan] * 1500, 3000:6000])


@pytest.mark.parametrize("count", [1, 5, 300])
def test_dropped_samples_are_not_taken_for_rounding(count):
    lost = np.random.default_rng(0).choice(np.arange(1, 4999), count, replace=False)
    values, rate = cut(np.delete(np.arange(5000) / 1000, lost))
    assert rate == 1000
    assert np.flatnonzero(np.isnan(values[0])).tolist() == sorted(lost)


def test_stamps_that_are_both_rounded_and_jittered_are_pointed_out():
    jitter = np.random.default_rng(0).uniform(-1.5e-4, 1.5e-4, 3000)
    stamps = np.round(np.arange(3000) / 850 + np.cumsum(jitter) / 2, 3)
    with pytest.warns(UserWarning, match="taken as dropped samples"):
        Sampling.of(stamps, "a test")


@pytest.mark.parametrize("stamp", [np.nan, np.inf, 0, 0.499, 0.501, 0.2, 1e9])
def test_one_faulty_stamp_is_mended(stamp):
    stamps = np.arange(1000) / 1000
    stamps[500] = stamp
    np.testing.assert_array_equal(cut(stamps)[0][0], np.arange(1000))


def test_samples_of_unknown_time_are_left_out():
    stamps = np.r_[np.nan, 0:500, np.nan, 600:1000, np.nan, np.nan] / 1000
    expected = np.r_[1:501, [np.nan] * 100, 502:902]
    np.testing.assert_array_equal(cut(stamps)[0][0], expected)
    stamps[[0, 501]] = 1e9, 0
    np.testing.assert_array_equal(cut(stamps)[0][0], expected)
    twice = np.r_[0:500, 499:1000] / 1000
    np.testing.assert_array_equal(cut(twice)[0][0], np.r_[0:500, 501:1001])


def test_a_clock_that_starts_again_is_refused():
    with pytest.raises(ValueError, match=r"rising time stamps.*position 499"):
        cut(np.r_[0:500, 0:500] / 1000)
