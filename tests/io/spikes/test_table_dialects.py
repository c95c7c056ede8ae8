import bz2
import gzip
import lzma
import zipfile

import pytest

import xsync

BINS = {"epoch": (0, 1), "bin_size": 0.5, "time_unit": "s"}
SPIKES = "unit time\n2 10.25\n2 20.5\n3 10.75\n3 30.125\n"
COUNTS = [[[1, 0], [0, 1]], [[0, 0], [1, 0]], [[0, 1], [0, 0]]]
ONSETS = {"onset": [10, 20, 30]}


@pytest.mark.parametrize("separator", " \t,;")
@pytest.mark.parametrize(
    "trials",
    [
        '"onset" "side"\n"1" 10 "left"\n"2" 20 "right"\n"3" 30 "left"\n',
        '"onset" "side"\n"b" 20 "right"\n"a" 10 "left"\n"c" 30 "left"\n',
        '"side" "onset"\n"4" "left" 10\n"9" "right" 20\n"12" "left" 30\n',
    ],
)
def test_row_names_from_r(write, separator, trials):
    spikes = '"unit" "time"\n"1" 2 10.25\n"2" 2 20.5\n"7" 3 10.75\n"8" 3 30.125\n'
    files = [write(f"{i}.txt", t.replace(" ", separator)) for i, t in enumerate((spikes, trials))]
    data = xsync.read_spike_table(*files, **BINS)
    assert data.spikes.values.tolist() == COUNTS
    assert data.side.values.tolist() == ["left", "right", "left"]


@pytest.mark.parametrize(
    "text", ['"onset"\n"1" 10\n"2" 20\n"3" 30\n', "onset\n1\t10\n2\t20\n3\t30\n"]
)
def test_row_names_beside_one_column(write, text):
    data = xsync.read_spike_table(write("s.txt", SPIKES), write("t.txt", text), **BINS)
    assert data.spikes.values.tolist() == COUNTS


@pytest.mark.parametrize(
    "text",
    [
        "trial\tonset\n1\t10\t5\n2\t20\t6\n3\t30\t7\n",
        "onset,side\n1,5,left\n2,5,right\n3,5,left\n",
        "onset\tdose\n10\t1\t5\n20\t2\t6\n30\t3\t7\n",
    ],
)
def test_a_further_cell_that_may_be_no_row_name_is_refused(write, text):
    with pytest.raises(ValueError, match="one more than the header"):
        xsync.read_spike_table(write("s.txt", SPIKES), write("t.txt", text), **BINS)


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_tables(tmp_path, packer, monkeypatch):
    packed = packer.compress(SPIKES.partition("\n")[2].encode() + b"\n" * 500)
    (path := tmp_path / "s.gdf.gz").write_bytes(packed)
    assert xsync.read_spike_table(path, ONSETS, **BINS).spikes.values.tolist() == COUNTS
    monkeypatch.setattr("xsync.io.tables.decoding.MAX_TEXT_BYTES", 400)
    with pytest.raises(ValueError, match="once unpacked"):
        xsync.read_spike_table(path, ONSETS, **BINS)
    monkeypatch.undo()
    path.write_bytes(packed[:-9])
    with pytest.raises(ValueError, match=r"a compressed table.*s\.gdf\.gz"):
        xsync.read_spike_table(path, ONSETS, **BINS)


def test_other_formats_are_named(tmp_path):
    path = tmp_path / "s.csv"
    for raw, message in (
        (b"MATLAB 5.0\0", "read_mat"),
        (gzip.compress(b"RDX3\nX\n\0"), "write.csv"),
    ):
        path.write_bytes(raw)
        with pytest.raises(ValueError, match=message):
            xsync.read_spike_table(path, **BINS)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("spikes.csv", SPIKES)
    with pytest.raises(ValueError, match=r"an archive of 'spikes\.csv'"):
        xsync.read_spike_table(path, **BINS)


def test_row_names_without_quotes_before_trials_and_units(write):
    text = "trial unit time\n1 1 2 0.25\n2 1 3 0.75\n3 2 2 0.5\n4 3 3 0.125\n"
    assert xsync.read_spike_table(write("s.txt", text), **BINS).spikes.values.tolist() == [
        [[1, 0], [0, 1]],
        [[0, 0], [1, 0]],
        [[0, 1], [0, 0]],
    ]


def test_labels_that_look_alike_are_pointed_out(write):
    trials = write("t.csv", "onset,side\n10,far left\n20,far\xa0left\n30,right\n")
    with pytest.warns(UserWarning, match="count as two labels"):
        xsync.read_spike_table(write("s.txt", SPIKES), trials, **BINS)
