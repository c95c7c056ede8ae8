import numpy as np
import pytest

import xsync


@pytest.fixture
def folder(tmp_path, write):
    np.save(tmp_path / "spike_times.npy", np.array([[20], [39], [40], [2020], [2060]], "uint64"))
    np.save(tmp_path / "spike_clusters.npy", np.array([4, 4, 9, 11, 4], "int32"))
    np.save(tmp_path / "spike_templates.npy", np.zeros(5, "uint32"))
    trap = f"open({str(tmp_path / 'ran')!r}, 'w')"
    write(
        "params.py",
        f"dat_path = 'C:\\Users\\é'\r\n{trap}\r\nsample_rate = 20000.  # Hz\r\n",
        "cp1252",
    )
    write("cluster_group.tsv", "cluster_id\tgroup\n9\tnoise\n4\tgood\n77\tgood\n")
    write("cluster_KSLabel.tsv", "cluster_id\tKSLabel\n4\tmua\n9\tgood\n11\tgood\n")
    write("cluster_info.tsv", "cluster_id\tdepth\tgroup\n4\t20.5\tmua\n9\t40\t\n11\t60\t\n")
    return tmp_path


def test_clusters_with_their_labels(folder):
    data = xsync.read_phy(folder)
    assert np.argwhere(data.spikes.values[0]).tolist() == [[1, 0], [2, 1], [101, 2], [103, 0]]
    assert data.spikes.values[0, 1, 0] == 2
    assert data.sizes["time"] == 104
    assert data.group.to_series().to_dict() == {4: "good", 9: "noise", 11: "unsorted"}
    assert data.kslabel.values.tolist() == ["mua", "good", "good"]
    assert data.depth.values.tolist() == [20.5, 40, 60]
    assert not (folder / "ran").exists()
    assert xsync.read_phy(folder, groups="good").unit.values.tolist() == [4]


def test_without_curation_kilosorts_labels_pick(folder, write):
    write("cluster_group.tsv", "cluster_id\tgroup\n")
    write("cluster_info.tsv", "id\tch\tgroup\n4\t1\t\n9\t1\t\n11\t2\t\n")
    write("cluster_pairs.csv", "a,b\n4,9\n4,11\n")
    assert xsync.read_phy(folder, groups="good").ch.to_series().to_dict() == {9: 1, 11: 2}


def test_kilosort_fills_cluster_group_with_its_own_labels(folder, write):
    (folder / "cluster_info.tsv").unlink()
    write("cluster_group.tsv", (folder / "cluster_KSLabel.tsv").read_text())
    write("cluster_ContamPct.tsv", "cluster_id\tContamPct\n4\tInf\n9\t0.0\n11\t12.345\n")
    data = xsync.read_phy(folder, groups="good")
    assert data.contampct.to_series().to_dict() == {9: 0, 11: 12.345}


def test_the_ways_to_give_trials_agree(folder, write, lazily):
    options = {"epoch": (0, 0.004), "bin_size": 0.002}
    data = xsync.read_phy(folder, {"kind": ["a", "b"]}, onsets=[0, 0.1], **options)
    assert data.spikes.sel(unit=4).values.tolist() == [[2, 0], [0, 1]]
    table = write("trials.csv", "onset,kind\n2000,b\n0,a\n")
    lazy = xsync.read_phy(folder, table, time_unit="samples", lazy=True, **options)
    assert lazily(lazy).identical(data)
    assert xsync.read_phy(folder, {"onset": [0, 0.1], "kind": ["a", "b"]}, **options).identical(
        data
    )
    with pytest.raises(ValueError, match=r"time unit of column 'onset'.*trials\.csv"):
        xsync.read_phy(folder, table, **options)


def test_the_rate_is_never_guessed_or_computed(folder, write):
    with pytest.raises(ValueError, match="within 1% of the 20000 Hz"):
        xsync.read_phy(folder, sampling_rate=30_000)
    write("params.py", "sample_rate = 2 * 10000\n")
    with pytest.raises(ValueError, match=r"2 \* 10000 in .*params\.py.*sampling_rate="):
        xsync.read_phy(folder)
    (folder / "params.py").unlink()
    with pytest.raises(ValueError, match=r"no params\.py"):
        xsync.read_phy(folder)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (np.array([1, 2, 3, 2**64 - 5, 4], "uint64"), "sample 18446744073709551611 at position 3"),
        (np.array([1, 2, 3, 4, 2 * 10**9]), "sample 2000000000 at position 4"),
        (np.arange(4), "5 clusters for 4 times"),
        (np.arange(5) / 10, "0.1 at position 1"),
        (np.arange(5).astype(object), "cannot be read"),
        (np.zeros((5, 2), int), "one number for each spike"),
    ],
)
def test_bad_times(folder, times, message):
    np.save(folder / "spike_times.npy", times)
    with pytest.raises(ValueError, match=message):
        xsync.read_phy(folder)


def test_a_header_that_claims_a_terabyte_and_a_missing_part(folder):
    with (folder / "spike_times.npy").open("wb") as file:
        header = {"descr": "<u8", "fortran_order": False, "shape": (2**37,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match=r"spike_times\.npy, which cannot be read"):
        xsync.read_phy(folder)
    (folder / "spike_times.npy").unlink()
    with pytest.raises(FileNotFoundError, match=r"spike_times\.npy"):
        xsync.read_phy(folder)


def test_real_kilosort_output(data_folder):
    folder = data_folder / "phy-bme410"
    data = xsync.read_phy(folder, sampling_rate=30_000, bin_size=0.01)
    ticks, clusters = (np.load(folder / f"spike_{n}.npy").ravel() for n in ("times", "clusters"))
    expected = np.zeros((6000, 297), int)
    np.add.at(expected, (ticks // 300, clusters), 1)
    assert data.sizes["unit"] == 295
    assert data.spikes.sum() == 58_544
    np.testing.assert_array_equal(data.spikes[0], expected[:, data.unit])
