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


@pytest.fixture
def sorted_folder(tmp_path, write):
    """Six templates of 100 spikes each, as Kilosort leaves them."""
    np.save(tmp_path / "spike_times.npy", np.arange(600) * 1000)
    for name in ("clusters", "templates"):
        np.save(tmp_path / f"spike_{name}.npy", np.arange(600) % 6)
    write("params.py", "sample_rate = 30000")
    for name in ("KSLabel", "group"):
        write(f"cluster_{name}.tsv", labels("KSLabel", range(6)))
    return tmp_path


def labels(header, ids, label="good"):
    return f"cluster_id\t{header}\n" + "".join(f"{i}\t{label}\n" for i in ids)


def merge(folder):
    """Merge templates 0 and 1 into cluster 6, as Phy does."""
    np.save(folder / "spike_clusters.npy", np.array([6, 6, 2, 3, 4, 5] * 100))
    (folder / "cluster_group.tsv").write_text(labels("group", [2, 6]))


def good(folder):
    return xsync.read_phy(folder, groups="good").unit.values.tolist()


@pytest.mark.parametrize(
    "rows", ["id\tgroup\tn_spikes\n0\tnoise\t90\n1\tgood\t100", "id\tgroup\n1\tgood\n9\tgood"]
)
def test_a_summary_of_another_sorting_is_ignored(sorted_folder, write, rows):
    write("cluster_info.tsv", rows)
    with pytest.warns(UserWarning, match=r"cluster_info\.tsv is ignored"):
        assert good(sorted_folder) == list(range(6))


def test_a_summary_that_fits_stands_in_for_the_labels(sorted_folder, write):
    merge(sorted_folder)
    write("cluster_group (copy).tsv", labels("group", [3]))
    assert good(sorted_folder) == [2, 6]
    for file in sorted_folder.glob("cluster_group*"):
        file.unlink()
    write("cluster_info.tsv", "id\tgroup\tn_spikes\n2\tgood\t100\n\tgood\t5\n6\tgood\t200\n")
    assert good(sorted_folder) == [2, 6]


@pytest.mark.parametrize(
    ("absent", "message"),
    [
        ("spike_clusters.npy", r"clusters 6.*Without spike_clusters\.npy"),
        ("cluster_group.tsv", r"Clusters 6 .*cluster_group\.tsv is missing"),
    ],
)
def test_a_curated_folder_that_lacks_a_file(sorted_folder, absent, message):
    merge(sorted_folder)
    (sorted_folder / absent).unlink()
    with pytest.warns(UserWarning, match=message):
        good(sorted_folder)


@pytest.mark.parametrize(("header", "count"), [("group", 9), ("KSLabel", 3)])
def test_labels_of_another_sorting(sorted_folder, write, header, count):
    write("cluster_group.tsv", labels(header, range(count)))
    with pytest.warns(UserWarning, match=r"cluster_group\.tsv.*another sorting"):
        xsync.read_phy(sorted_folder)


def test_units_lie_at_their_strongest_channel(sorted_folder):
    merge(sorted_folder)
    places = np.c_[[0, 16, 0, 16], [0, 20, 40, 60]]
    peaks = np.array([3, 3, 0, 1, 2, 1])
    shapes = np.array([-1, 0.5])[:, None] * (np.eye(4)[peaks] + 0.4)[:, None]
    # Whitening has made the last channel the largest in every template.
    np.save(sorted_folder / "templates.npy", shapes * [1, 1, 1, 10])
    np.save(sorted_folder / "whitening_mat_inv.npy", np.diag([1, 1, 1, 0.1]))
    np.save(sorted_folder / "channel_positions.npy", places)
    data = xsync.read_phy(sorted_folder)
    np.testing.assert_array_equal(np.c_[data.x, data.y], places[[0, 1, 2, 1, 3]])
    assert data.y.units == "um"
    np.save(sorted_folder / "templates.npy", np.tile([[1.0, 9], [0, 0]], (6, 1, 1)))
    np.save(sorted_folder / "template_ind.npy", np.c_[peaks, [-1] * 6])
    assert xsync.read_phy(sorted_folder).identical(data)
    np.save(sorted_folder / "templates.npy", shapes[:2])
    with pytest.warns(UserWarning, match="no positions"):
        assert "x" not in xsync.read_phy(sorted_folder).coords
