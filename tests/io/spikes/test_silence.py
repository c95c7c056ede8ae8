import numpy as np
import pytest

import xsync

OPTIONS = {"epoch": (0, 1), "bin_size": 0.1}
ONSETS = np.arange(60) * 2.0


def poisson(start, stop, rate=20, n_units=3, rng=0):
    rng = np.random.default_rng(rng)
    counts = rng.poisson(rate * (stop - start), n_units)
    return {unit: np.sort(rng.uniform(start, stop, n)) for unit, n in enumerate(counts)}


def lost(data):
    return np.flatnonzero(data.spikes.isnull().any(("time", "unit"))).tolist()


def test_trials_beyond_either_end_are_not_recorded(lazily):
    trains = poisson(9.5, 100.55)
    with pytest.warns(UserWarning, match=r"before 9\.5.* or after 100\.5.*0, 1, 2, 3, \.\.\., 59"):
        data = lazily(xsync.from_spike_times(trains, onsets=ONSETS, lazy=True, **OPTIONS))
    assert lost(data) == [*range(5), *range(50, 60)]
    assert data.spikes[50].isnull().all()
    inner = xsync.from_spike_times(trains, onsets=ONSETS[5:50], **OPTIONS)
    np.testing.assert_array_equal(data.spikes[5:50], inner.spikes)
    assert abs(data.sync.noise_correlation()).max() < 0.4


def test_one_of_a_few_long_trials_keeps_its_recorded_part():
    with pytest.warns(UserWarning, match="positions 1\\."):
        data = xsync.from_spike_times(poisson(0, 80.5), onsets=[0, 50], epoch=(0, 50), bin_size=1)
    assert data.spikes.notnull().sum("time").values.tolist() == [[50] * 3, [30] * 3]


def test_a_clock_that_does_not_start_at_zero():
    with pytest.warns(UserWarning, match=r"before 500.*sel\(time="):
        data = xsync.from_spike_times(poisson(500, 600), epoch=(0, 600), bin_size=1)
    assert float(data.spikes.mean()) == pytest.approx(20, abs=1)
    assert data.spikes.sel(time=slice(501, None)).notnull().all()


def test_sparse_tuned_and_bursting_units_are_left_alone():
    for seed in range(15):
        rng = np.random.default_rng(seed)
        answered = ONSETS[rng.random(60) < 0.2]
        for trains in (
            poisson(0, 120, 0.15, 2, seed),
            poisson(0, 120, 100, 20, seed),
            {0: (answered[:, None] + rng.uniform(0, 0.3, (len(answered), 30))).ravel()},
            {0: (rng.uniform(0, 120, (40, 1)) + np.arange(20) * 0.004).ravel()},
        ):
            assert xsync.from_spike_times(trains, onsets=ONSETS, **OPTIONS).spikes.dtype.kind == "i"


def test_units_that_were_left_out_show_that_the_recording_went_on(write):
    trains = {"a": poisson(0, 80)[0], "b": poisson(0, 120)[1]}
    rows = "".join(f"{unit},{time}\n" for unit, times in trains.items() for time in times)
    file, trials = write("spikes.csv", f"unit,time\n{rows}"), {"onset": ONSETS}
    assert not lost(xsync.read_spike_table(file, trials, units="a", time_unit="s", **OPTIONS))


def test_event_codes_do_not(write):
    rows = [f"1 {time}" for time in poisson(0, 99.5)[0]] + [f"9 {onset}" for onset in ONSETS]
    file = write("spikes.gdf", "\n".join(rows))
    with pytest.warns(UserWarning, match="not recorded"):
        data = xsync.read_spike_table(file, onset_code=9, units=[1], time_unit="s", **OPTIONS)
    assert lost(data) == list(range(50, 60))


def test_empty_trials_among_full_ones_are_pointed_out():
    trains = {unit: t[(t < 39.5) | (t > 45.5)] for unit, t in poisson(0, 120).items()}
    with pytest.warns(UserWarning, match="positions 20, 21, 22,.*drop_isel"):
        xsync.from_spike_times(trains, onsets=ONSETS, **OPTIONS)
    cut = {u: [t[(t >= at) & (t < at + 1)] - at for at in ONSETS] for u, t in trains.items()}
    with pytest.warns(UserWarning, match="positions 20, 21, 22,"):
        xsync.from_spike_times(cut, **OPTIONS)


TRAINS = [[0.0, 0.15, 0.35, 0.9], [0.25, 0.45, 0.7], [0.55], []]


def padded(filler):
    return np.array([train + [filler] * (4 - len(train)) for train in TRAINS])


@pytest.mark.parametrize("filler", [np.nan, np.inf, 0, -1, -999])
def test_padding_is_no_spike(filler):
    options = {"epoch": (-1, 1), "bin_size": 0.1}
    expected = xsync.from_spike_times(TRAINS, **options)
    assert xsync.from_spike_times(padded(filler), **options).identical(expected)
    expected = xsync.from_spike_times([TRAINS, TRAINS[::-1]], **options)
    both = np.array([padded(filler), padded(filler)[::-1]])
    assert xsync.from_spike_times(both, **options).identical(expected)


def test_masked_times_are_no_spikes():
    masked = np.ma.masked_equal(padded(0.5), 0.5)
    assert xsync.from_spike_times(masked, **OPTIONS).spikes.sum() == 8


def test_padding_in_a_flattened_array_is_pointed_out():
    times, units = padded(-1).ravel(), np.repeat(np.arange(4), 4)
    with pytest.warns(UserWarning, match="8 spike times are exactly -1 s"):
        data = xsync.from_spike_times(times, units, epoch=(-1, 1), bin_size=0.1)
    assert data.spikes.sum(("trial", "time")).values.tolist() == [4, 3, 1, 0]


def test_real_spikes_at_zero_stay():
    options = {"epoch": (-1, 1), "bin_size": 0.1}
    assert xsync.from_spike_times([[-0.5, -0.2, 0], [0, 0.1, 0.2]], **options).spikes.sum() == 6
    coarse = np.random.default_rng(0).integers(-9, 10, 400) / 10
    assert xsync.from_spike_times(coarse, np.zeros(400), **options).spikes.sum() == 400


def test_columns_of_times_are_trains():
    columns = [np.reshape(train, (-1, 1)) for train in TRAINS]
    expected = xsync.from_spike_times(TRAINS, **OPTIONS)
    assert xsync.from_spike_times(columns, **OPTIONS).identical(expected)


def test_a_refusal_names_the_unit_that_was_given(write):
    file = write("spikes.csv", "unit,time\n1,1500\n")
    with pytest.raises(ValueError, match="read in 'ms'"):
        xsync.read_spike_table(file, {"onset": [9000]}, time_unit="ms", **OPTIONS)
