import numpy as np
import pandas as pd
import pytest

import xsync

CLOCK = 30_000


def counted(ticks, units, onsets, first, width, n_bins, n_units):
    """Counts in whole ticks of the clock, where nothing is rounded."""
    counts = np.zeros((len(onsets), n_bins, n_units), int)
    for trial, onset in enumerate(onsets):
        index = (ticks - onset - first) // width
        kept = (index >= 0) & (index < n_bins)
        np.add.at(counts[trial], (index[kept], units[kept]), 1)
    return counts


@pytest.mark.parametrize("day", [0, 1, -1, 30])
@pytest.mark.parametrize(("unit", "scale"), [("s", 1), ("ms", 1e3), ("us", 1e6)])
def test_spikes_on_and_beside_every_edge_of_a_30_khz_clock(day, unit, scale):
    rng = np.random.default_rng(0)
    onsets = day * 86_400 * CLOCK + np.cumsum(rng.integers(9_000, 40_000, 12))
    edges = (onsets[:, None] + np.arange(-101, 302) * 30).ravel()
    ticks = rng.permutation(np.r_[edges - 1, edges, edges + 1])
    units = rng.integers(0, 30, len(ticks))
    data = xsync.from_spike_times(
        ticks / (CLOCK / scale),
        units,
        onsets=onsets / (CLOCK / scale),
        epoch=(-0.1, 0.3),
        bin_size=0.001,
        time_unit=unit,
    )
    np.testing.assert_array_equal(data.spikes, counted(ticks, units, onsets, -3000, 30, 400, 30))


def test_times_that_were_cut_from_a_day_old_clock_keep_their_bins():
    onset = 86_400 * CLOCK + 7
    times = (onset + np.arange(150) * 30) / CLOCK - onset / CLOCK
    data = xsync.from_spike_times({0: times}, epoch=(0, 0.15), bin_size=0.001)
    assert (data.spikes == 1).all()


@pytest.mark.parametrize(("stop", "count"), [(0.3, 3), (0.7, 7), (0.35, 3), (0.29999, 2)])
def test_only_whole_bins_are_kept_although_floats_divide_badly(stop, count):
    data = xsync.from_spike_times({"a": np.arange(9) * 0.1}, epoch=(0, stop), bin_size=0.1)
    assert data.time.values.tolist() == [i / 10 for i in range(count)]
    assert (data.spikes == 1).all()


def test_negative_unsorted_times_and_overlapping_trials():
    data = xsync.from_spike_times(
        [-0.5, -2.0, -1.0, -1.5], list("baab"), onsets=[-1, -1.5], epoch=(-0.5, 1), bin_size=0.5
    )
    assert data.spikes.sel(unit="a").values.tolist() == [[0, 1, 0], [1, 0, 1]]
    assert data.spikes.sel(unit="b").values.tolist() == [[1, 0, 1], [0, 1, 0]]


def test_the_ways_to_give_times_that_are_already_cut_agree():
    options = {"epoch": (0, 0.3), "bin_size": 0.1}
    nested = xsync.from_spike_times({4: [[0.1], [], [0.0, 0.25]], 9: [[], [], []]}, **options)
    assert nested.spikes.sel(unit=4).values.tolist() == [[0, 1, 0], [0, 0, 0], [1, 0, 1]]
    assert not nested.spikes.sel(unit=9).any()
    flat = xsync.from_spike_times(
        [0.25, 0.1, 0.0],
        [4, 4, 4],
        trial_ids=[2, 0, 2],
        trials={"trial": [0, 1, 2]},
        unit_labels=[4, 9],
        **options,
    )
    assert flat.identical(nested)


def test_a_table_is_matched_to_trial_ids_by_label():
    table = pd.DataFrame({"condition": ["x", "y", "z"]}, pd.Index([30, 10, 20], name="trial"))
    data = xsync.from_spike_times(
        [0.0, 0.1], [1, 1], trial_ids=[10, 30], trials=table, epoch=(0, 0.2), bin_size=0.1
    )
    found = dict(zip(data.condition.values, data.spikes.values[..., 0].tolist(), strict=True))
    assert found == {"x": [0, 1], "y": [1, 0], "z": [0, 0]}


def test_a_numbered_table_is_not_shifted_against_trial_ids_from_one():
    """Trials 1 to 3 with no spikes in the last look like trials 0 to 2 with none in the first."""
    with pytest.raises(ValueError, match="a column named 'trial'"):
        xsync.from_spike_times(
            [0.0, 0.1],
            [1, 1],
            trial_ids=[1, 2],
            trials={"condition": ["x", "y", "z"]},
            epoch=(0, 0.2),
            bin_size=0.1,
        )


def test_timedeltas_and_float32_fall_in_the_bins_that_they_stand_for():
    options = {"epoch": (0, 0.1), "bin_size": 0.001}
    for times in (np.arange(100).astype("m8[ms]"), (np.arange(100) / 1000).astype("f4")):
        assert (xsync.from_spike_times({0: times}, **options).spikes == 1).all()
    mixed = xsync.from_spike_times({0: (np.arange(100) / 1000).astype("f4"), 1: [0.05]}, **options)
    assert (mixed.spikes.sel(unit=0) == 1).all()


def test_counts_too_large_for_int16_are_exact():
    data = xsync.from_spike_times({0: np.full(40_000, 0.5)}, epoch=(0, 2), bin_size=1)
    assert data.spikes.values.ravel().tolist() == [40_000, 0]


def test_lazy_bins_are_the_same(small_blocks, lazily):
    rng = np.random.default_rng(1)
    times, units = rng.uniform(0, 5, 900), rng.integers(0, 3, 900)
    options = {"onsets": [0.5, 3, 0.6], "epoch": (-0.2, 0.5), "bin_size": 0.001}
    lazy = xsync.from_spike_times(times, units, lazy=True, **options)
    assert min(lazy.spikes.data.numblocks) > 1
    assert lazily(lazy).identical(xsync.from_spike_times(times, units, **options))


def test_trials_that_all_hold_every_spike_are_refused_before_they_are_counted():
    times, onsets = np.linspace(0, 1, 20_000), np.linspace(0, 1e-3, 20_000)
    with pytest.raises(ValueError, match=r"overlapping trials.*time_unit="):
        xsync.from_spike_times({0: times}, onsets=onsets, epoch=(0, 1), bin_size=0.1)


def test_a_terabyte_of_bins_is_made_lazy():
    options = {"onsets": np.arange(1000), "epoch": (0, 1000), "bin_size": 0.001}
    spikes = xsync.from_spike_times([1.0], [0], unit_labels=range(500), **options).spikes
    assert spikes.nbytes == 1e12
    assert spikes.sel(unit=0, trial=[0, 1, 2], time=1).values.tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("spike_scale", "onset_scale", "unit", "message"),
    [
        (1000, 1000, "s", "intervals of the busiest unit"),
        (1, 1, "ms", "spikes fall within"),
        (1, 1000, "s", "29 of 30 trials lie outside"),
        (1000, 1, "ms", "all 30 onsets fall within"),
    ],
)
def test_the_wrong_time_unit_is_noticed(spike_scale, onset_scale, unit, message):
    times, onsets = np.random.default_rng(2).uniform(0, 90, 2000), np.arange(30) * 3.0
    options = {"epoch": (0, 2), "bin_size": 0.01}
    with pytest.warns(UserWarning, match=f"{message}.*time_unit"):
        xsync.from_spike_times(
            {0: times * spike_scale}, onsets=onsets * onset_scale, time_unit=unit, **options
        )
    assert xsync.from_spike_times({0: times}, onsets=onsets, **options).spikes.sum() > 1000


@pytest.mark.parametrize(("scale", "unit"), [(1000, "s"), (1, "ms")])
def test_the_wrong_time_unit_is_noticed_in_times_that_are_already_cut(scale, unit):
    times = np.random.default_rng(3).uniform(0, 2, (50, 100)) * scale
    with pytest.warns(UserWarning, match="time_unit"):
        xsync.from_spike_times({0: list(times)}, epoch=(0, 2), bin_size=0.01, time_unit=unit)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([1500.0], {"onsets": [1000.0]}, "read in 's'; check time_unit"),
        ([np.nan], {}, "finite times"),
        ([0.5], {"time_unit": "ticks"}, "a time unit among"),
        ([0.5], {"epoch": (0, 2000), "bin_size": 1e-9}, "bins in a trial"),
        ([0.5], {"bin_size": 5}, "0 bins of 5 s"),
        ([0.5], {"onsets": [0], "trial_ids": [0]}, "either onsets or"),
        ([0.5], {"unit_labels": [2]}, "units among 2"),
        ([0.5, 0.6], {}, "2 values in units"),
        (np.float32([86_400.5]), {"onsets": [86_400]}, "finer than half a bin"),
    ],
)
def test_refusals(times, options, message):
    with pytest.raises(ValueError, match=message):
        xsync.from_spike_times(times, [1], **{"epoch": (0, 1), "bin_size": 0.001} | options)
