import h5py
import numpy as np
import pymatreader
import pytest
import scipy.io

import xsync
from tests.io.matlab.test_matlab import LFP, cell, put, save_73, trials

SITES = ("trial", "channel", "time")
RAGGED = [LFP[:, :, 0], LFP[:, :15, 1], np.empty((0, 0)), LFP[:, :18, 3]]
PADDED = LFP.transpose(2, 0, 1).copy()
PADDED[1, :, 15:], PADDED[2], PADDED[3, :, 18:] = np.nan, np.nan, np.nan


@pytest.fixture(params=["7", "7.3"])
def structs(request, tmp_path):
    """Save ``dat``, a row of structs, from a list of values for each field."""

    def save(**fields):
        path = tmp_path / "structs.mat"
        if request.param == "7":
            dat = np.empty((1, len(next(iter(fields.values())))), [(k, object) for k in fields])
            for key, values in fields.items():
                dat[key] = cell(*values)
            scipy.io.savemat(path, {"dat": dat})
            return path
        save_73(path, {"dat": {}})
        with h5py.File(path, "r+") as root:
            for key, values in fields.items():
                del put(root["dat"], key, cell(*values)).attrs["MATLAB_class"]
        return path

    return save


def test_a_field_of_a_struct_array_holds_the_trials(structs):
    times = [np.arange(trial.shape[1]) / 50 - 0.1 for trial in RAGGED]
    path = structs(lfp=RAGGED, kind=list("abba"), fs=[50.0] * 4, t=times)
    for name in ("dat.lfp", "dat(:).lfp"):
        data = xsync.read_mat(
            path, name, dims=SITES, sampling_rate="dat.fs", trials={"k": "dat.kind"}
        )
        np.testing.assert_array_equal(data.signal, PADDED)
    assert (data.k.values.tolist(), float(data.time[1])) == (list("abba"), 0.02)
    assert xsync.read_mat(path, "dat.lfp", dims=SITES, time="dat.t", time_unit="s").time[5] == 0
    one = xsync.read_mat(path, "dat(2).lfp", dims=SITES[1:], sampling_rate="dat(2).fs")
    np.testing.assert_array_equal(one.signal, RAGGED[1])
    for name, options, message in (
        ("dat", {}, "Name a field among .*'lfp'"),
        ("dat(5).lfp", {}, r"index within dat \(1 × 4"),
        ("dat(0).lfp", {}, "from one"),
        ("dat(1).lfp(2)", {}, "isel"),
        ("dat.lfp", {"dims": ("trial", "time", "channel")}, r"var='dat\(2\)\.lfp'"),
        ("dat.lfp", {"trials": {"t": "dat.t"}}, r"one label in each cell.*dat\(1\)\.t"),
    ):
        with pytest.raises(ValueError, match=message):
            xsync.read_mat(path, name, **{"dims": SITES, "sampling_rate": 1} | options)


def test_cells_go_by_the_names_that_messages_print(saved):
    path = saved(eeg=cell(LFP, LFP[:, :, :2]), runs=cell(*({"x": trial} for trial in RAGGED)))
    dims = ("channel", "time", "trial")
    with pytest.raises(ValueError, match=r"var='eeg\{2\}'"):
        xsync.read_mat(path, "eeg", dims=("condition", *dims), sampling_rate=1)
    for name in ("eeg{2}", "eeg{1, 2}"):
        data = xsync.read_mat(path, name, dims=dims, sampling_rate=1)
        np.testing.assert_array_equal(data.signal, LFP[:, :, :2])
    data = xsync.read_mat(path, "runs{:}.x", dims=SITES, sampling_rate=1)
    np.testing.assert_array_equal(data.signal, PADDED)


def test_padded_trials_stay_lazy(tmp_path, lazily):
    save_73(path := tmp_path / "a.mat", {"c": cell(*RAGGED)})
    data = xsync.read_mat(path, "c", dims=SITES, sampling_rate=1)
    np.testing.assert_array_equal(lazily(data).signal, PADDED)


def test_a_struct_array_that_matlab_wrote(data_folder):
    path = data_folder / "matlab-trials" / "sample_dat.mat"
    data = xsync.read_mat(path, "dat.spikes", dims=("trial", "unit", "time"), sampling_rate=1000)
    for own, peer in zip(data.spikes, pymatreader.read_mat(path)["dat"]["spikes"], strict=True):
        np.testing.assert_array_equal(own.dropna("time"), peer)


# Milliseconds by unit and trial, and their counts over (trial, time, unit) in bins of 10 ms.
TIMES = [[[1.0, 12, 15], [25.0], []], [[], [3.0, 4], [11.0, 29]]]
COUNTS = np.array([[np.histogram(t, [0, 10, 20, 30])[0] for t in u] for u in TIMES]).transpose(
    1, 2, 0
)
BINS = {"epoch": (0, 0.03), "bin_size": 0.01, "time_unit": "ms"}


def column(times):
    return np.array(times).reshape(-1, 1)


def test_spike_times_in_cells_and_padded_matrices(saved):
    boxed = np.array([[np.r_[t, [np.nan] * (3 - len(t))] for t in unit] for unit in TIMES])
    path = saved(
        nested=cell(*(cell(*map(column, unit)) for unit in TIMES)),
        boxed=boxed.T,
        mixed=cell(*boxed),
        clock=cell(*(column([100 * i + t for i in range(3) for t in u[i]]) for u in TIMES)),
        stim=np.array([0.0, 100, 200]),
    )
    for var, dims, options in (
        ("nested", ("unit", "trial"), {}),
        ("boxed", ("time", "trial", "unit"), {}),
        ("mixed", ("unit", "trial", "time"), {}),
        ("clock", "unit", {"trials": {"onset": "stim"}}),
    ):
        data = xsync.read_mat(path, var, dims=dims, coords={"unit": ["a", "b"]}, **BINS, **options)
        np.testing.assert_array_equal(data.spikes.sel(unit=["a", "b"]), COUNTS)
    with pytest.raises(ValueError, match="spike times, give bin_size="):
        xsync.read_mat(path, "nested{1}", dims=("trial", "time"), sampling_rate=1000)
    with pytest.raises(ValueError, match="cells over"):
        xsync.read_mat(path, "nested", dims="unit", **BINS)


def test_a_grid_of_cells_of_spike_times(tmp_path):
    grid = cell(*(np.array(times) for unit in TIMES for times in unit)).reshape(2, 3)
    scipy.io.savemat(path := tmp_path / "a.mat", {"c": grid})
    data = xsync.read_mat(path, "c", dims=("unit", "trial"), **BINS)
    np.testing.assert_array_equal(data.spikes, COUNTS)
    data = xsync.read_mat(path, "c{2,:}", dims="trial", **BINS)
    np.testing.assert_array_equal(data.spikes, COUNTS[..., 1:])


def test_fieldtrip_spike_structure(saved):
    spike = {
        "label": cell("b", "a"),
        "time": cell(*(np.concatenate(unit) / 1000 for unit in TIMES)),
        "trial": cell(*(np.repeat([1.0, 2, 3], list(map(len, unit))) for unit in TIMES)),
        "trialtime": np.array([[0, 0.02], [0, 0.03], [0.01, 0.03], [0, 0.03]]),
        "trialinfo": column([7.0, 8, 7, 8]),
    }
    data = xsync.read_fieldtrip(path := saved(spike=spike), bin_size=0.01)
    expected = np.concatenate([COUNTS, np.zeros((1, 3, 2))])
    expected[0, 2] = expected[2, 0] = np.nan
    np.testing.assert_array_equal(data.spikes.sel(unit=["b", "a"]), expected)
    assert data.trialinfo.values.tolist() == [7, 8, 7, 8]
    with pytest.raises(ValueError, match=r"spike structure.*bin_size="):
        xsync.read_fieldtrip(path)
    with pytest.raises(ValueError, match="ft_spike_maketrials"):
        xsync.read_fieldtrip(saved(s={"label": spike["label"], "timestamp": spike["time"]}))


@pytest.mark.parametrize("step", [0.2, 0.1])
def test_fieldtrip_segments_are_trials(saved, step):
    times = cell(*(i * step + np.arange(20) / 100 for i in range(4)))
    fields = {"trial": cell(*LFP.transpose(2, 0, 1)), "time": times, "label": cell(*"abc")}
    data = xsync.read_fieldtrip(saved(subjects=cell(trials(), fields)), "subjects{2}")
    np.testing.assert_array_equal(data.signal, LFP.T)
    np.testing.assert_allclose(data.onset, np.arange(4) * step)
    assert data.time[0] == 0


def test_fieldtrip_trials_of_different_lengths_are_realigned_on_request(saved):
    data = xsync.read_fieldtrip(saved(d=trials()), realign=True)
    np.testing.assert_array_equal(data.signal.transpose(*SITES), PADDED[:2])
    assert data.onset.values.tolist() == [-0.05, -0.07]


def test_fieldtrip_positions_go_by_label(saved):
    elec = {"label": cell("Cz", "O1", "Fz"), "chanpos": np.arange(9.0).reshape(3, 3), "unit": "cm"}
    data = xsync.read_fieldtrip(saved(d=trials(elec=elec)))
    np.testing.assert_array_equal([data.x, data.z], [[60, 0, np.nan], [80, 20, np.nan]])
    assert data.y.units == "mm"
