import mne
import neo
import numpy as np
import pandas as pd
import pynapple as nap
import pytest
import quantities as pq

import xsync

VALUES = np.random.default_rng(0).normal(size=(100, 2))


def test_real_epochs_go_there_and_back(eeg_epochs, route):
    epochs = eeg_epochs.copy()
    epochs.info["bads"] = ["Cz"]
    epochs.metadata = pd.DataFrame({"rt": np.arange(80) / 100})
    epochs.drop([1, 5])
    data = xsync.from_mne(epochs)
    np.testing.assert_array_equal(data.signal.transpose(..., "time"), epochs.get_data())
    np.testing.assert_array_equal(data.time, epochs.times)
    assert data.rt.sel(trial=6) == 0.06
    assert data.signal.units == "V"
    back = route(data).transpose("channel", ...).sync.to_mne()
    np.testing.assert_array_equal(back.get_data(), epochs.get_data())
    np.testing.assert_array_equal(back.events, epochs.events)
    np.testing.assert_array_equal(back.times, epochs.times)
    np.testing.assert_array_equal(back.metadata.rt, epochs.metadata.rt)
    assert (back.event_id, back.ch_names) == (epochs.event_id, epochs.ch_names)
    assert (back.get_channel_types(), back.info["bads"]) == (epochs.get_channel_types(), ["Cz"])


def test_epochs_that_are_rejected_on_loading_lose_their_labels_too():
    values = np.zeros((1, 100))
    values[0, 42] = 1
    raw = mne.io.RawArray(values, mne.create_info(1, 10, "eeg"), verbose="error")
    events = np.array([[10, 0, 1], [40, 0, 2], [70, 0, 3]])
    epochs = mne.Epochs(
        raw, events, tmin=0, tmax=1, baseline=None, reject={"eeg": 0.5}, verbose="error"
    )
    assert xsync.from_mne(epochs).event_code.to_series().to_dict() == {0: 1, 2: 3}
    with pytest.raises(ValueError, match=r"mne\.Epochs"):
        xsync.from_mne(epochs.average())


def test_to_mne_converts_to_volts_and_says_when_times_move():
    data = xsync.from_array(VALUES[None].copy(), sampling_rate=100, units="µV")
    epochs = data.sync.to_mne(channel_type="eeg")
    np.testing.assert_allclose(epochs.get_data(units="uV")[0].T, VALUES, rtol=1e-12)
    np.testing.assert_array_equal(data.signal[0], VALUES)
    with pytest.warns(UserWarning, match="move by -0.003 s"):
        data.assign_coords(time=data.time + 0.003).sync.to_mne()
    with pytest.raises(ValueError, match="one site dimension"):
        xsync.from_array(np.ones((2, 5, 2, 2)), sampling_rate=1).sync.to_mne()


@pytest.mark.parametrize(("units", "same"), [("microvolts", "uV"), ("Millivolt", "mV")])
def test_to_mne_knows_voltages_spelled_out(units, same):
    data = xsync.from_array(VALUES[None], sampling_rate=100, units=units)
    epochs = data.sync.to_mne(channel_type="eeg")
    np.testing.assert_allclose(epochs.get_data(units=same)[0].T, VALUES, rtol=1e-12)


def segment(start, stop, trains, **annotations):
    made = neo.Segment(**annotations)
    for name, times in trains.items():
        span = {"t_start": start * 1000, "t_stop": stop * 1000}
        made.spiketrains.append(neo.SpikeTrain(times, units="ms", name=name, area=name * 2, **span))
    values = VALUES[: round((stop - start) * 100)]
    options = {"sampling_rate": 0.1 * pq.kHz, "t_start": start * pq.s, "name": "lfp"}
    names = {"channel_names": np.array(["x", "y"])}
    made.analogsignals.append(neo.AnalogSignal(values, "mV", array_annotations=names, **options))
    return made


def test_neo_segments_on_one_clock_are_measured_from_their_starts(route):
    block = neo.Block()
    block.segments.append(segment(10, 10.4, {"a": [10_100], "b": []}, kind="go", rt=250 * pq.ms))
    block.segments.append(segment(20, 20.3, {"b": [20_200], "a": [20_000]}, kind="stop"))
    data = route(xsync.from_neo(block, bin_size=100 * pq.ms))
    np.testing.assert_array_equal(data.spikes.sel(unit="a"), [[0, 1, 0, 0], [1, 0, 0, np.nan]])
    np.testing.assert_array_equal(data.spikes.sel(unit="b"), [[0, 0, 0, 0], [0, 0, 1, np.nan]])
    np.testing.assert_array_equal(data.rt, [0.25, np.nan])
    assert data.kind.values.tolist() == ["go", "stop"]
    assert data.area.values.tolist() == ["aa", "bb"]
    assert data.onset.values.tolist() == [10, 20]
    lfp = xsync.from_neo(block, signal="lfp", trials={"side": ["l", "r"]})
    np.testing.assert_array_equal(
        lfp.signal, [VALUES[:40], np.r_[VALUES[:30], np.full((10, 2), np.nan)]]
    )
    assert (lfp.signal.units, lfp.channel.values.tolist(), lfp.side[1]) == ("mV", ["x", "y"], "r")


def test_neo_trials_around_an_event_keep_their_times():
    trials = [segment(-0.2, 0.2, {"a": [-100]}), segment(-0.1, 0.2, {"a": [0]})]
    data = xsync.from_neo([trial.spiketrains for trial in trials], bin_size=0.1)
    assert data.time.values.tolist() == [-0.2, -0.1, 0, 0.1]
    np.testing.assert_array_equal(data.spikes[..., 0], [[0, 1, 0, 0], [np.nan, 0, 1, 0]])
    lfp = xsync.from_neo([trial.analogsignals[0] for trial in trials], epoch=(0, 0.1))
    np.testing.assert_array_equal(lfp.signal, [VALUES[20:30], VALUES[10:20]])


@pytest.mark.filterwarnings("ignore:The 'copy' argument in Quantity")
def test_neo_counts_match_elephant():
    from elephant.conversion import BinnedSpikeTrain

    times = np.sort(np.random.default_rng(1).integers(0, 2000, (3, 150)))
    for dtype in ("f8", "f4"):
        trains = [neo.SpikeTrain((t / 1000).astype(dtype), units="s", t_stop=2) for t in times]
        exact = [neo.SpikeTrain(t * 1.0, units="ms", t_stop=2000) for t in times]
        expected = BinnedSpikeTrain(exact, bin_size=5 * pq.ms).to_array()
        np.testing.assert_array_equal(xsync.from_neo(trains, bin_size=0.005).spikes[0].T, expected)


def test_a_neo_segment_is_cut_by_its_events():
    whole = segment(5, 6, {"a": [5250, 5950]})
    events = neo.Event([5200, 5900] * pq.ms, labels=np.array(["l", "r"]))
    data = xsync.from_neo(whole, onsets=events, epoch=(0, 0.2), bin_size=0.1)
    np.testing.assert_array_equal(data.spikes[..., 0], [[1, 0], [1, np.nan]])
    assert data.condition.values.tolist() == ["l", "r"]
    lfp = xsync.from_neo(whole, onsets=neo.Epoch([5.2, 5.5] * pq.s, [100, 100] * pq.ms))
    np.testing.assert_array_equal(lfp.signal, [VALUES[20:30], VALUES[50:60]])


@pytest.mark.parametrize("epoch", [(0 * pq.s, 200 * pq.ms), [0, 200] * pq.ms])
def test_neo_epochs_and_lists_of_onsets_keep_their_unit(epoch):
    whole, onsets = segment(0, 1, {"a": [250, 550]}), [200 * pq.ms, 0.4 * pq.s]
    spikes = xsync.from_neo(whole, onsets=onsets, epoch=epoch, bin_size=0.1)
    np.testing.assert_array_equal(spikes.spikes[..., 0], [[1, 0], [0, 1]])
    lfp = xsync.from_neo(whole, onsets=onsets, epoch=epoch)
    np.testing.assert_array_equal(lfp.signal, [VALUES[20:40], VALUES[40:60]])


def test_spikes_picked_one_by_one_from_a_train_keep_their_unit():
    picked = [time for time in neo.SpikeTrain([1, 2, 1500], units="ms", t_stop=3000) if time > 1]
    data = xsync.from_spike_times({"a": picked}, epoch=(0, 3), bin_size=1)
    assert data.spikes.values.ravel().tolist() == [1, 1, 0]


def test_neo_refusals():
    one, two = segment(0, 1, {"a": [1]}), segment(0, 1, {"a": [1], "b": [2]})
    two.analogsignals.append(two.analogsignals[0].copy())
    for source, options, message in [
        (one.spiketrains, {}, "bin_size= for spike trains"),
        ([one, two], {"bin_size": 0.1}, "the same units"),
        ([one, segment(0, 1, {"c": [1]}), one], {"bin_size": 0.1}, "in trial 1"),
        (two, {}, "signal="),
        (np.zeros(3), {}, "Neo spike trains or analog signals"),
    ]:
        with pytest.raises(ValueError, match=message):
            xsync.from_neo(source, **options)


def test_pynapple_counts_match_its_own(lazily):
    rng = np.random.default_rng(2)
    units = {k: nap.Ts(np.sort(rng.uniform(0, 9, 80))) for k in (3, 8)}
    group = nap.TsGroup(units, nap.IntervalSet(0, 6.5), metadata={"area": ["V1", "V4"]})
    trials = nap.IntervalSet([1, 3, 6], [2, 3.5, 7], metadata={"kind": list("aba")})
    data = lazily(xsync.from_pynapple(group, trials, bin_size=0.25, lazy=True))
    expected = group.trial_count(trials, 0.25).transpose(1, 2, 0)
    expected[2, 2:] = np.nan
    np.testing.assert_array_equal(data.spikes, expected)
    assert data.area.to_series().to_dict() == {3: "V1", 8: "V4"}
    assert data.kind.values.tolist() == list("aba")
    whole = xsync.from_pynapple(group, bin_size=0.25)
    np.testing.assert_array_equal(whole.spikes[0], group.count(0.25).values)


def test_pynapples_default_support_blanks_nothing():
    spikes = nap.Ts(np.array([1.3, 1.4]))
    data = xsync.from_pynapple(spikes, nap.Ts(np.array([1.0, 2.0])), epoch=(0, 0.5), bin_size=0.25)
    assert data.spikes.values[..., 0].tolist() == [[0, 2], [0, 0]]


def test_pynapple_signals_with_a_pause():
    stamps = np.r_[0:50, 80:130] / 100
    frame = nap.TsdFrame(stamps, VALUES, columns=["a", "b"], metadata={"depth": [1, 2]})
    data = xsync.from_pynapple(frame, [0.1, 0.75], epoch=(0, 0.1))
    np.testing.assert_array_equal(
        data.signal, [VALUES[10:20], np.r_[np.full((5, 2), np.nan), VALUES[50:55]]]
    )
    assert data.depth.to_series().to_dict() == {"a": 1, "b": 2}
    movie = xsync.from_pynapple(nap.TsdTensor(stamps, VALUES[..., None]))
    np.testing.assert_array_equal(movie.frames.dropna("time").time, stamps)
    with pytest.raises(ValueError, match="no bin_size="):
        xsync.from_pynapple(frame, bin_size=0.1)
