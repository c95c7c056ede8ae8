import struct
import uuid
import zlib

import h5py
import numpy as np
import pymatreader
import pytest
import scipy.io
import scipy.sparse

import xsync

LFP = np.random.default_rng(0).normal(size=(3, 20, 4))
DIMS = ("channel", "time", "trial")


def cell(*items):
    array = np.empty((1, len(items)), object)
    for i, item in enumerate(items):
        array[0, i] = item
    return array


def put(group, name, value):
    """Write one variable as MATLAB 7.3 does: axes reversed, text as UTF-16, cells by reference."""
    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, field in value.items():
            put(node, key, field)
    elif scipy.sparse.issparse(value):
        node, kind = group.create_group(name), "double"
        node.update(data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
        node.attrs["MATLAB_sparse"] = value.shape[0]
    elif isinstance(value, str):
        codes = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
        node, kind = group.create_dataset(name, data=codes), "char"
    elif np.asarray(value).dtype == object:
        refs = group.file.require_group("#refs#")
        links = [[put(refs, uuid.uuid4().hex, item).ref] for item in value.ravel()]
        node, kind = group.create_dataset(name, data=links, dtype=h5py.ref_dtype), "cell"
    else:
        node = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
        kind = {"float64": "double", "float32": "single"}.get(node.dtype.name, node.dtype.name)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def save_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as root:
        for name, value in variables.items():
            put(root, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(params=["5", "7", "7.3"])
def saved(request, tmp_path):
    def save(**variables):
        path = tmp_path / "données.mat"
        if request.param == "7.3":
            save_73(path, variables)
        else:
            scipy.io.savemat(path, variables, do_compression=request.param == "7")
        return path

    return save


def test_an_array_with_labels_from_other_variables(saved):
    session = {"lfp": LFP, "fs": 250, "names": cell("Fz", "é", "O1"), "kind": cell(*"abba")}
    data = xsync.read_mat(
        saved(session=session, rt=np.arange(4.0)),
        "session.lfp",
        dims=DIMS,
        sampling_rate="session.fs",
        start=-0.02,
        trials={"condition": "session.kind", "rt": "rt", "block": [1, 1, 2, 2]},
        coords={"channel": "session.names"},
    )
    np.testing.assert_array_equal(data.signal, LFP)
    np.testing.assert_array_equal(data.signal.sel(channel="é", time=0), LFP[1, 5])
    assert data.condition.values.tolist() == list("abba")
    assert data.rt.values.tolist() == [0, 1, 2, 3]


def test_cells_lists_vectors_and_sparse_arrays(saved):
    spikes = scipy.sparse.csc_array((LFP[:, :, 0] > 0.5) * 1.0)
    path = saved(
        c=cell(*LFP), a=LFP[0], b=LFP[1], v=LFP[0, :, 0], s=spikes, t=np.arange(20) * 2.0 - 4
    )

    def read(var, *dims):
        return xsync.read_mat(path, var, dims=dims, time="t", time_unit="ms")

    np.testing.assert_array_equal(read("c", *DIMS).signal, LFP)
    pair = read(["a", "b"], "time", "trial")
    np.testing.assert_array_equal(pair.signal.sel(channel="b"), LFP[1])
    assert pair.time.values[:3].tolist() == [-0.004, -0.002, 0]
    np.testing.assert_array_equal(read("v", "time").signal, LFP[0, :, 0])
    assert read("a", "time", "trial", "channel").signal.shape == (20, 4, 1)
    np.testing.assert_array_equal(read("s", "unit", "time").spikes, spikes.toarray())


def test_a_grid_of_cells_is_not_one_row_of_trials(tmp_path):
    cells = cell(*LFP.reshape(6, 40)).reshape(2, 3)
    scipy.io.savemat(path := tmp_path / "a.mat", {"c": cells})
    with pytest.raises(ValueError, match=r"one row or column of cells.*c \(2 × 3 cell"):
        xsync.read_mat(path, "c", dims=("trial", "time"), sampling_rate=1)


def element(kind, *parts):
    content = b"".join(parts)
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def matlab_object(name, kind):
    """A string, table or datetime as version 7 holds it: names and a reference, with no shape."""
    flags, ids = (element(6, struct.pack("<II", code, 0)) for code in (17, 13))
    shape, reference = element(5, struct.pack("<2i", 6, 1)), element(6, bytes(24))
    label = element(1, name) if name[4:] else struct.pack("<HH4s", 1, len(name), name)
    inner = element(14, ids, shape, element(1), reference)
    return element(14, flags, label, element(1, b"MCOS"), element(1, kind), inner)


@pytest.mark.parametrize("compressed", [False, True])
def test_strings_and_tables_beside_an_array_do_not_hide_it(tmp_path, compressed):
    lfp = np.tile(LFP, (1, 1, 500)) * np.arange(2000)
    scipy.io.savemat(path := tmp_path / "a.mat", {"lfp": lfp}, do_compression=compressed)
    objects = [matlab_object(b"subject", b"string"), matlab_object(b"log", b"table")]
    if compressed:
        objects = [struct.pack("<II", 15, len(z)) + z for z in map(zlib.compress, objects)]
    raw = path.read_bytes()
    path.write_bytes(raw[:128] + objects[0] + raw[128:] + objects[1])
    np.testing.assert_array_equal(scipy.io.loadmat(path, variable_names=["lfp"])["lfp"], lfp)
    np.testing.assert_array_equal(xsync.read_mat(path, dims=DIMS, sampling_rate=1).signal, lfp)
    for name in ("subject", "log"):
        with pytest.raises(ValueError, match=f"received {name} .*strings and tables as"):
            xsync.read_mat(path, name, dims=DIMS, sampling_rate=1)


def test_numbered_rows_out_of_order_are_pointed_out(saved, write):
    table = write("t.csv", "trial,kind\n1,a\n3,a\n2,b\n4,b\n")
    with pytest.warns(UserWarning, match="trial 2 follows trial 3"):
        xsync.read_mat(saved(lfp=LFP), dims=DIMS, sampling_rate=1, trials=table)


def test_version_73_is_lazy(tmp_path, small_blocks, lazily):
    save_73(path := tmp_path / "a.mat", {"lfp": LFP, "fs": 10.0})
    data = xsync.read_mat(path, dims=DIMS, sampling_rate=10)
    assert data.signal.data.npartitions > 1
    np.testing.assert_array_equal(lazily(data).signal, pymatreader.read_mat(path)["lfp"])


@pytest.mark.parametrize(
    ("var", "options", "message"),
    [
        (None, {}, "one matrix"),
        ("lpf", {}, "field 'lpf'.*'lfp'"),
        ("lfp", {"dims": ("time", "trial")}, r"2 axes.*lfp \(3 × 20 × 4"),
        ("lfp", {"sampling_rate": None}, "neither"),
        ("lfp", {"sampling_rate": "t"}, "one number as the rate"),
        ("lfp", {"sampling_rate": None, "time": "t"}, "the unit of t"),
        ("lfp", {"sampling_rate": None, "time": "t", "time_unit": "s"}, r"données\.mat.*evenly"),
        (
            "lfp",
            {
                "sampling_rate": None,
                "time": "t",
                "time_unit": "s",
                "dims": DIMS[::-1][1:] + DIMS[2:],
            },
            "order of dims",
        ),
        ("ragged", {}, r"ragged\{2\} \(19 × 4"),
        ("name", {}, "numbers, but received name"),
        ("s", {}, "Name a field among 'x'"),
    ],
)
def test_refusals(saved, var, options, message):
    ragged = cell(LFP[0], LFP[1, 1:])
    path = saved(lfp=LFP, other=LFP, t=np.arange(20) ** 2, ragged=ragged, name="ab", s={"x": 1})
    with pytest.raises(ValueError, match=message):
        xsync.read_mat(path, var, **{"dims": DIMS, "sampling_rate": 1} | options)


@pytest.mark.parametrize("size", [0, 60, 300, -8])
def test_a_file_that_is_cut_short(saved, size):
    path = saved(lfp=LFP)
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(ValueError, match=r"données\.mat"):
        xsync.read_mat(path, "lfp", dims=DIMS, sampling_rate=1)


def test_headers_that_claim_terabytes_and_complex_numbers(tmp_path):
    scipy.io.savemat(old := tmp_path / "old.mat", {"lfp": LFP})
    old.write_bytes(
        old.read_bytes().replace(struct.pack("<3i", 3, 20, 4), struct.pack("<3i", *[10**4] * 3))
    )
    save_73(new := tmp_path / "new.mat", {})
    with h5py.File(new, "r+") as root:
        root.create_dataset("lfp", (10**4,) * 3, "f8", chunks=True).attrs["MATLAB_class"] = "double"
    for path in (old, new):
        with pytest.raises(ValueError, match=rf"whose shape is \(10000.*{path.name}"):
            xsync.read_mat(path, "lfp", dims=DIMS, sampling_rate=1)
    scipy.io.savemat(old, {"lfp": LFP * 1j})
    with pytest.raises(ValueError, match="real numbers"):
        xsync.read_mat(old, dims=DIMS, sampling_rate=1)


@pytest.mark.parametrize(
    ("name", "names", "dims", "clock"),
    [
        ("cohen-mbcs/mouseHippocampus", ["data"], ("time", "trial"), "timevec"),
        ("kramer-eden/ECoG-1", ["E1", "E2"], ("trial", "time"), "t"),
        ("kramer-eden/spikes-LFP-1", ["y", "n"], ("trial", "time"), "t"),
    ],
)
def test_files_that_matlab_wrote(data_folder, name, names, dims, clock):
    path = data_folder / f"{name}.mat"
    data, peer = (
        xsync.read_mat(path, names, dims=dims, time=clock, time_unit="s"),
        pymatreader.read_mat(path),
    )
    np.testing.assert_allclose(data.time, peer[clock], atol=1e-9)
    for key in names:
        np.testing.assert_array_equal(data.signal.sel(channel=key), peer[key])


def trials(**changes):
    return {
        "trial": cell(LFP[:, :, 0], LFP[:, :15, 1]),
        "time": cell(np.arange(-5, 15) / 100, np.arange(-7, 8) / 100),
        "label": cell("Fz", "Cz", "é"),
        "fsample": 100.0,
        "trialinfo": np.array([[1, 0.5], [2, np.nan]]),
        "hdr": {"label": cell("é", "x", "Cz", "Fz"), "chanunit": cell("uV", "T", "uV", "uV")},
    } | changes


def test_fieldtrip_trials_of_different_lengths_are_padded(saved):
    data = xsync.read_fieldtrip(saved(cfg={"x": 1}, clean=trials()))
    expected = np.full((2, 22, 3), np.nan)
    expected[0, 2:], expected[1, :15] = LFP[:, :, 0].T, LFP[:, :15, 1].T
    np.testing.assert_array_equal(data.signal, expected)
    assert data.time.values[[0, 7, -1]].tolist() == [-0.07, 0, 0.14]
    assert data.channel.values.tolist() == ["Fz", "Cz", "é"]
    assert data.trialinfo_1.values.tolist() == [1, 2]
    assert data.signal.units == "uV"


def test_fieldtrip_electrodes_do_not_state_the_unit_of_the_data(saved):
    fields = trials(elec={"label": cell("Fz", "Cz", "é"), "chanunit": cell(*"VVV")})
    del fields["hdr"]
    assert "units" not in xsync.read_fieldtrip(saved(d=fields)).signal.attrs


def test_fieldtrip_channels_of_several_kinds_reach_mne_in_volts(saved):
    hdr = {
        "label": cell("Fz", "Cz", "é"),
        "chanunit": cell("uV", "mV", "unknown"),
        "chantype": cell("eeg", "emg", "trigger"),
    }
    data = xsync.read_fieldtrip(saved(d=trials(hdr=hdr))).isel(trial=[0], time=slice(2, None))
    with pytest.warns(UserWarning, match="'trigger'.*'misc'"):
        epochs = data.sync.to_mne()
    assert epochs.get_channel_types() == ["eeg", "emg", "misc"]
    np.testing.assert_allclose(epochs.get_data()[0].T, LFP[:, :, 0].T * [1e-6, 1e-3, 1], rtol=1e-12)


def test_fieldtrip_with_one_trial_of_one_channel_saved_as_fields(saved):
    fields = {"trial": cell(LFP[:1, :, 0]), "time": cell(np.arange(20) / 100), "label": cell("A")}
    data = xsync.read_fieldtrip(saved(**fields))
    np.testing.assert_array_equal(data.signal.sel(channel="A"), LFP[:1, :, 0])


def test_fieldtrip_time_locked_trials(saved):
    locked = trials(
        trial=LFP.transpose(2, 0, 1)[:2], time=np.arange(20) / 100, dimord="rpt_chan_time"
    )
    np.testing.assert_array_equal(xsync.read_fieldtrip(saved(erp=locked)).signal, LFP.T[:2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trial": cell(LFP[:, :, 0], LFP[:2, :15, 1])}, r"3 channels × 15 times.*d\.trial\{2\}"),
        ({"time": cell(np.arange(20) / 100)}, "a time axis for each of 2"),
        ({"time": cell(np.arange(20) / 100, np.arange(15) / 50)}, r"one grid.*d\.time\{2\}"),
        ({"time": cell(np.arange(20) / 100, np.arange(15) / 100 + 1e6)}, "ft_redefinetrial"),
        ({"trialinfo": np.ones((3, 2))}, r"2 trials.*d\.trialinfo"),
    ],
)
def test_fieldtrip_refusals(saved, changes, message):
    with pytest.raises(ValueError, match=message):
        xsync.read_fieldtrip(saved(d=trials(**changes)))


def test_real_fieldtrip_files_match_pymatreader(data_folder, lazily):
    old, new = (data_folder / "fieldtrip-ctf" / f"epoched_{v}.mat" for v in ("v7", "v73"))
    data, peer = xsync.read_fieldtrip(old), pymatreader.read_mat(old, ["data"])["data"]
    np.testing.assert_array_equal(data.signal.transpose("trial", "channel", "time"), peer["trial"])
    np.testing.assert_allclose(data.time, peer["time"][0], atol=1e-15)
    np.testing.assert_array_equal(data.first_sample, peer["sampleinfo"][:, 0])
    assert data.channel.values.tolist() == peer["label"]
    assert data.channel_type.sel(channel="MLC11") == "meggrad"
    assert lazily(xsync.read_fieldtrip(new, "data")).identical(data)
    cells = xsync.read_mat(
        new, "data.trial", dims=("trial", "channel", "time"), sampling_rate="data.fsample"
    )
    np.testing.assert_array_equal(lazily(cells).signal, peer["trial"])
