"""MNE's files, and the lazy objects of MNE, Neo and SpikeInterface."""

import pickle

import dask
import edfio
import mne
import neo
import numpy as np
import pybv
import pytest
import spikeinterface.core as si
import xarray as xr
from distributed import Client, LocalCluster

import xsync
from tests.contract import forbid_computing
from tests.io.continuous import writers
from tests.io.continuous.checks import assert_holds, events, opened
from tests.io.continuous.writers import counts

NAMES = ["Fz", "Cz", "Pz"]


def eeg():
    values = np.c_[counts(2000, 3) * 1e-7, np.zeros(2000)]
    values[500:510, 3], values[1200, 3] = 5, 7
    info = mne.create_info([*NAMES, "STI"], 250, ["eeg"] * 3 + ["stim"])
    raw = mne.io.RawArray(values.T, info, first_samp=1000, verbose="error")
    positions = dict(zip(NAMES, [[0, 0.06, 0.07], [0, 0, 0.1], [0, -0.07, 0.08]], strict=True))
    raw.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"), verbose="error")
    raw.info["bads"] = ["Pz"]
    return raw.set_annotations(mne.Annotations([1.0, 3.0], [0.5, 0], ["go", "stop"]))


@pytest.fixture
def fif(tmp_path):
    eeg().save(file := tmp_path / "a_raw.fif", verbose="error")
    return file


def test_fif(fif):
    data, raw = opened(fif), mne.io.read_raw(fif, verbose="error")
    np.testing.assert_array_equal(data.signal.T, raw.get_data())
    assert data.channel_unit.values.tolist() == ["V", "V", "V", ""]
    assert data.bad.values.tolist() == [False, False, True, False]
    np.testing.assert_allclose(data.z, [0.07, 0.1, 0.08, np.nan])
    assert data.z.units == "m"
    assert events(data) == [("go", 1), ("STI: 5", 2), ("stop", 3), ("STI: 7", 4.8)]


def test_events_cut_the_trials_that_mne_cuts(fif, tmp_path):
    data, raw = opened(fif), mne.io.read_raw(fif, verbose="error").crop(0.4)
    epochs = mne.Epochs(raw, tmin=-0.2, tmax=0.396, baseline=None, verbose="error")
    expected = xsync.from_mne(epochs)
    data.sync.save(tmp_path / "raw.zarr")
    for whole in (data, xsync.from_mne(raw), xsync.open_recording(tmp_path / "raw.zarr")):
        onsets = whole.event_onset[whole.event_label.isin(["go", "stop"])]
        trials = whole.sync.cut_trials(onsets, epoch=(-0.2, 0.4))
        np.testing.assert_array_equal(trials.signal, expected.signal)
        assert trials.condition.values.tolist() == ["go", "stop"]
        assert "event" not in trials.dims
    xr.testing.assert_identical(trials.y.variable, expected.y.variable)
    table = data.event.to_dataframe()
    assert data.sync.cut_trials(table.event_onset, epoch=(0, 1), trials=table).sizes["trial"] == 4


def test_positions_are_no_image(fif):
    data = opened(fif).isel(channel=slice(3))
    for result in (
        data.sync.notch(50, width=10).sync.downsample(125).sync.cut_segments(1).sync.coherence(),
        data.sync.envelope_correlation(band=(8, 12), over="time"),
    ):
        assert result.sync.pair("Cz", "Fz").z_a == pytest.approx(0.1)
        assert {"channel_a", "channel_b"} <= set(result.sync.to_matrix().dims)


def test_a_raw_stays_lazy_and_as_it_was(fif):
    raw = mne.io.read_raw(fif, verbose="error").pick(NAMES)
    expected = raw.get_data().T
    with forbid_computing():
        data = xsync.from_mne(raw)
    assert not raw.preload
    raw.crop(2).pick("Cz")
    assert_holds(data, expected, 250, "V")
    assert xsync.from_mne(eeg()).signal.chunks is None


def test_skipped_acquisition_is_not_recorded():
    raw = eeg().set_annotations(mne.Annotations([1.0], [0.4], ["BAD_ACQ_SKIP"]))
    missing = xsync.from_mne(raw).signal.isnull().all("channel")
    assert np.flatnonzero(missing).tolist() == list(range(250, 350))


def test_meg_sensors_move_into_the_heads_frame():
    info = mne.create_info(["MEG1"], 100, "mag")
    info["chs"][0]["loc"][:3] = [0.1, 0, 0]
    info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(0, 0, 0.04))
    data = xsync.from_mne(mne.io.RawArray(np.ones((1, 9)), info, verbose="error"))
    assert (data.x.item(), data.z.item()) == (0.1, 0.04)


def test_edf_with_several_rates(tmp_path):
    fast, slow, file = counts(2000, 2).astype(float), np.linspace(90, 99, 10), tmp_path / "a.edf"
    signals = [
        edfio.EdfSignal(channel, 200, label=name, physical_dimension="uV")
        for name, channel in zip(NAMES, fast.T, strict=False)
    ]
    notes = [edfio.EdfAnnotation(2.5, 1, "spindle")]
    edfio.Edf(signals, annotations=notes).write(file)
    assert_holds(opened(file), mne.io.read_raw(file, verbose="error").get_data().T, 200, "V")
    signals.append(edfio.EdfSignal(slow, 1, label="Temp", physical_dimension="mK"))
    edfio.Edf(signals, annotations=notes).write(file)
    with pytest.raises(ValueError, match=r"'200 Hz'.*'1 Hz'"):
        opened(file)
    data = opened(file, stream="200 Hz")
    np.testing.assert_allclose(data.signal, fast * 1e-6, atol=2e-8)
    assert events(data) == [("spindle", 2.5)]
    assert_holds(opened(file, stream=1), slow[:, None], 1, "mK")
    with pytest.warns(UserWarning, match="different rates"):
        xsync.from_mne(mne.io.read_raw(file, verbose="error"))
    file.write_bytes(file.read_bytes().replace(b"EDF+C", b"EDF+D"))
    with pytest.warns(UserWarning, match="discontinuous"):
        opened(file, stream=0)


def test_brainvision(tmp_path):
    values, marks = counts(1000, 3) * 1e-7, np.array([[250, 1], [600, 2]])
    pybv.write_brainvision(
        data=values.T, sfreq=500, ch_names=NAMES, fname_base="a", folder_out=tmp_path, events=marks
    )
    for path in (tmp_path / "a.vhdr", tmp_path / "a.eeg", tmp_path):
        assert_holds(data := opened(path), values, 500, "V")
    assert events(data) == [("Stimulus/S  1", 0.5), ("Stimulus/S  2", 1.2)]


@pytest.mark.parametrize("options", [{}, {"onsets": [0.1, 0.3], "epoch": (0, 0.1)}])
def test_neos_lazy_signals(tmp_path, options):
    values = counts(900, 2)
    file = writers.blackrock(tmp_path / "a.ns2", [(300, values[:500]), (18300, values[500:])])
    reader = neo.io.BlackrockIO(file, gap_tolerance_ms=1)
    loaded, lazy = (reader.read_block(lazy=flag) for flag in (False, True))
    if options:
        loaded, lazy = loaded.segments[0], lazy.segments[0]
    data = xsync.from_neo(lazy, **options)
    assert data.signal.chunks
    xr.testing.assert_equal(pickle.loads(pickle.dumps(data)), xsync.from_neo(loaded, **options))


def test_a_lazy_signal_keeps_its_segments_when_it_travels(tmp_path):
    writers.neuralynx(tmp_path, counts(1024, 2), [10**9, 10**9 + 10**6], 10**9)
    lazy = neo.io.NeuralynxIO(tmp_path, gap_tolerance_ms=1).read_block(lazy=True)
    data = pickle.loads(pickle.dumps(xsync.from_neo(lazy)))
    np.testing.assert_allclose(data.signal, counts(1024, 2).reshape(2, 512, 2) * -0.5, rtol=1e-6)


def test_neos_lazy_trains():
    reader = neo.io.ExampleIO("a.fake")
    loaded, lazy = (reader.read_segment(lazy=flag) for flag in (False, True))
    xr.testing.assert_equal(*(xsync.from_neo(each, bin_size=0.1).spikes for each in (loaded, lazy)))


@pytest.fixture
def recording(tmp_path):
    counts(3000, 4).tofile(file := tmp_path / "si.raw")
    found = si.read_binary(file, 1000.0, "int16", 4, gain_to_uV=0.5, offset_to_uV=1.0, t_starts=[2])
    found.set_dummy_probe_from_locations(np.array([[0.0, 0], [0, 20], [0, 40], [30, 0]]))
    found.set_property("channel_labels", ["good", "dead", "good", "good"])
    return found


def test_a_spikeinterface_recording(recording):
    data = xsync.from_spikeinterface(recording.select_channels([3, 1]))
    assert_holds(data, counts(3000, 4)[:, [3, 1]] * 0.5 + 1, 1000, "uV", 2)
    assert (data.x.values.tolist(), data.y.values.tolist()) == ([30, 0], [0, 20])
    assert data.bad.values.tolist() == [False, True]
    recording.set_times(np.r_[0:1000, 1500:3500] / 1000)
    assert xsync.from_spikeinterface(recording).signal[:, 0].isnull().sum() == 500
    recording.set_times(np.arange(3000) / 1001)
    assert xsync.from_spikeinterface(recording).time[-1] == pytest.approx(2999 / 1001)
    with pytest.raises(ValueError, match="a sorting for 'bin_size'"):
        xsync.from_spikeinterface(recording, bin_size=0.001)


def test_a_spikeinterface_sorting(recording):
    trains = {"b": np.arange(0, 3000, 30), "silent": np.array([], int), "a": np.arange(7, 3000, 70)}
    sorting = si.NumpySorting.from_unit_dict(trains, 1000.0)
    sorting.set_property("quality", ["good", "noise", "mua"])
    options = {"bin_size": 0.01, "epoch": (0, 0.5), "onsets": [0.2, 1.1], "trials": {"c": [1, 2]}}
    data = xsync.from_spikeinterface(sorting, **options)
    expected = xsync.from_spike_times({k: v / 1000 for k, v in trains.items()}, **options)
    xr.testing.assert_equal(data.drop_vars(["quality", "onset"]), expected)
    assert data.quality.values.tolist() == ["good", "noise", "mua"]
    picked = xsync.from_spikeinterface(sorting, unit_labels=["a", "b"], lazy=True, **options)
    xr.testing.assert_equal(picked, data.sel(unit=["a", "b"]))
    sorting.register_recording(recording)
    late = xsync.from_spikeinterface(sorting, **options | {"onsets": [2.2, 4.8]}).spikes
    np.testing.assert_array_equal(late[0], expected.spikes[0])
    assert late[1, :, 0].isnull().values.tolist() == [False] * 20 + [True] * 30
    two = si.NumpySorting.from_unit_dict([trains, trains], 1000.0)
    with pytest.raises(ValueError, match="segment=0"):
        xsync.from_spikeinterface(two, **options)


def test_graphs_run_in_other_processes(tmp_path, fif, recording, monkeypatch):
    monkeypatch.chdir(tmp_path)
    writers.intan(tmp_path / "a.rhd", counts(1280, 3), np.zeros(1280))
    lazy = neo.io.RawBinarySignalIO("si.raw", "int16", 1000, 4).read_segment(lazy=True)
    sources = [opened("a.rhd"), opened(fif), xsync.from_neo(lazy)]
    sources.append(xsync.from_spikeinterface(recording))
    expected = dask.compute([data.signal.data for data in sources])[0]
    monkeypatch.undo()
    with LocalCluster(n_workers=1, dashboard_address=None) as cluster, Client(cluster):
        np.testing.assert_equal(dask.compute([data.signal.data for data in sources])[0], expected)
